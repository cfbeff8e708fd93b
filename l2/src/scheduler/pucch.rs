//! The PUCCH's share of the band (TS 36.213 10.1).

use btrunc_phy::{Tti, uplink};

use super::transport::Region;

/// The blocks at each edge of the band that the PUCCH takes when every control channel element is acknowledged.
pub fn pucch_edge_blocks(config: &uplink::Config) -> usize {
    let highest = (0..10).filter(|&subframe| config.cell.carries_pdsch(subframe)).map(|subframe| {
        let last_cce = Region::smallest(config.cell, subframe, None).cces().saturating_sub(1);
        config.ack_resource(Tti::new(0, subframe), last_cce)
    });
    config.pucch_edge_blocks(highest.max().unwrap_or(0))
}
