//! The blocks and PHICHs of uplink subframes to come, and the choice of a PUSCH's width and MCS
//! (TS 36.213 8.1, 8.6, 9.1.2).

use std::collections::BTreeMap;
use std::ops::Range;

use btrunc_phy::Tti;
use btrunc_phy::downlink::{BlockSet, PhichIndex, UplinkDci, riv};
use btrunc_phy::uplink::{self, PRACH_BLOCKS, Pusch};

use super::pucch_edge_blocks;
use crate::scheduler::transport::CRC_BITS;

/// Every terminal has 16QAM; higher values would reuse it at rates that leave no room for control.
const MAX_UPLINK_MCS: u8 = 20;
const MAX_QPSK_MCS: u8 = 10;
/// Leaves room for an acknowledgement and a CQI report among the data.
const MAX_CODE_RATE: f32 = 0.8;

/// The place and format of a PUSCH.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Format {
    pub(super) blocks: Range<usize>,
    pub(super) mcs: u8,
    pub(super) bytes: usize,
}

impl Format {
    /// A grant of it, with every other field zero.
    pub(super) fn dci(&self, config: &uplink::Config) -> UplinkDci {
        let mut dci = UplinkDci::default();
        (dci.riv, dci.mcs) = (riv(config.bandwidth.prb(), self.blocks.start, self.blocks.len()), self.mcs);
        dci
    }
}

#[derive(Clone, Debug, Default)]
struct Booked {
    blocks: BlockSet,
    phichs: Vec<PhichIndex>,
}

/// What has been granted.
#[derive(Clone, Debug)]
pub(super) struct Grid {
    pub(super) config: uplink::Config,
    edge: usize,
    booked: BTreeMap<u64, Booked>,
}

impl Grid {
    pub(super) fn new(config: uplink::Config) -> Self {
        Self { config, edge: pucch_edge_blocks(&config), booked: BTreeMap::new() }
    }

    pub(super) fn reconfigure(&mut self, config: uplink::Config) {
        (self.config, self.edge) = (config, pucch_edge_blocks(&config));
    }

    pub(super) fn forget_before(&mut self, now: u64) {
        self.booked.retain(|&at, _| at >= now);
    }

    /// The blocks of subframe `at` that neither the PUCCH, the PRACH nor a grant has.
    fn free(&self, at: u64) -> BlockSet {
        let mut taken = self.booked.get(&at).map_or(BlockSet::default(), |booked| booked.blocks);
        for occasion in self.config.prach_in_progress(Tti::from_count(at)) {
            taken |= BlockSet::span(occasion.first_prb, PRACH_BLOCKS);
        }
        BlockSet(!taken.0)
            & BlockSet::span(self.edge, self.config.bandwidth.prb().saturating_sub(2 * self.edge))
    }

    /// Books the blocks and the PHICH of `pusch` in subframe `at`, unless either is taken.
    pub(super) fn book(&mut self, at: u64, pusch: &Pusch) -> bool {
        let blocks = BlockSet::span(pusch.first_prb[0], pusch.prbs);
        let Some((_, phich)) = pusch.phich(&self.config).filter(|_| blocks & self.free(at) == blocks) else {
            return false;
        };
        let booked = self.booked.entry(at).or_default();
        if booked.phichs.contains(&phich) {
            return false;
        }
        booked.blocks |= blocks;
        booked.phichs.push(phich);
        true
    }

    /// The free spans of up to `width` blocks that begin a run, shortest first.
    pub(super) fn spans(&self, at: u64, width: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        self.free(at).runs().flat_map(move |run| run.clone().take(width).map(move |last| run.start..last + 1))
    }

    /// The first span that holds `bytes` at no more than `efficiency` bits in a resource element, or else
    /// the one that holds the most.
    pub(super) fn fit(&self, at: u64, width: usize, efficiency: f32, bytes: usize) -> Option<Format> {
        let mut largest: Option<Format> = None;
        for format in self.spans(at, width).filter_map(|blocks| self.densest(blocks, efficiency)) {
            if format.bytes >= bytes {
                return Some(format);
            }
            largest = largest.filter(|largest| largest.bytes >= format.bytes).or(Some(format));
        }
        largest
    }

    fn densest(&self, blocks: Range<usize>, efficiency: f32) -> Option<Format> {
        (0..=MAX_UPLINK_MCS).rev().find_map(|mcs| {
            let bytes = Pusch::block_bytes(mcs, blocks.len())?;
            let bits = if mcs <= MAX_QPSK_MCS { 2.0 } else { 4.0 };
            let density = (8 * bytes + CRC_BITS) as f32 / self.elements(blocks.len()) as f32;
            (mcs == 0 || density <= efficiency.min(MAX_CODE_RATE * bits)).then(|| Format {
                blocks: blocks.clone(),
                mcs,
                bytes,
            })
        })
    }

    /// Without the reference signals, and without the symbol that may be kept for sounding.
    fn elements(&self, blocks: usize) -> usize {
        12 * blocks * (self.config.cp.symbols() - 2 - usize::from(self.config.srs.is_some()))
    }
}
