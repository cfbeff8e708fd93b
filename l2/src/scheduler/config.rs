//! What RRC tells the scheduler of its cell and of each group call (YD/T 2741 12.5).

use btrunc_phy::downlink::Aggregation;
use btrunc_phy::{Cell, Rnti, uplink};

use super::sps::{Request, SpsConfig};
use super::transport::{Mapping, Region};
use super::{Load, Period};
use crate::bearer::GroupBearer;
use crate::mac::Lcid;
use crate::rlc;

/// What the scheduler knows of its cell.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The physical parameters, with the TDD pattern if it is TDD.
    pub cell: Cell,
    /// The uplink. It seats a connected terminal for each PUCCH resource below `n1PUCCH-AN`.
    pub uplink: uplink::Config,
    /// A fixed CFI. Without one it follows the load.
    pub cfi: Option<u8>,
    /// The trunking paging occasions, which semi-persistent assignments avoid.
    pub paging: Period,
    /// `p-t` in dB.
    pub p_t: Option<f32>,
}

impl Settings {
    /// A cell that pages in subframe 1 of even frames.
    pub fn new(cell: Cell) -> Self {
        Self { cell, uplink: uplink::Config::new(cell), cfi: None, paging: Period::new(20, 1), p_t: None }
    }

    /// Whether the semi-persistent assignment of `config`, if it has one, finds room in an empty cell.
    pub fn has_room_for_sps(&self, config: &GroupConfig) -> bool {
        config.sps_request().is_none_or(|request| request.place(self, 0, &[]).is_some())
    }

    pub(super) fn smallest_region(&self, subframe: u8) -> Region {
        Region::smallest(self.cell, subframe, self.cfi)
    }
}

/// How a group call is sent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupConfig {
    /// The G-RNTI.
    pub g_rnti: Rnti,
    /// 1 is served first and 255 last.
    pub priority: u8,
    /// The traffic channels, the most important first.
    pub bearers: Vec<(Lcid, GroupBearer)>,
    /// The traffic to expect.
    pub load: Load,
    /// The MCS in a whole subframe.
    pub mcs: u8,
    /// The preferred size of the PDCCH.
    pub aggregation: Aggregation,
    /// Distributed rather than localised virtual blocks.
    pub distributed: bool,
    /// Semi-persistent scheduling.
    pub sps: Option<SpsConfig>,
    /// The power offset of its PDSCH in dB, unless the cell has a `p-t`.
    pub p_a: f32,
}

impl GroupConfig {
    /// A dynamically scheduled speech call of middling priority, as yet without a bearer.
    pub fn new(g_rnti: Rnti) -> Self {
        Self {
            g_rnti,
            priority: 100,
            bearers: Vec::new(),
            load: Load::AMR_12_2,
            mcs: 8,
            aggregation: Aggregation::Four,
            distributed: false,
            sps: None,
            p_a: 0.0,
        }
    }

    pub(super) fn mapping(&self) -> Mapping {
        if self.distributed { Mapping::Distributed } else { Mapping::Localized }
    }

    /// The transport block that holds `sdus` SDUs of the load on the first bearer.
    pub(super) fn block_bytes(&self, sdus: usize) -> usize {
        let Some((_, bearer)) = self.bearers.first() else { return 0 };
        1 + bearer.rlc_sn.header_bytes()
            + rlc::indicator_bytes(sdus.saturating_sub(1))
            + sdus * (bearer.pdcp_sn.header_bytes() + self.load.sdu_bytes)
    }

    pub(super) fn sps_request(&self) -> Option<Request> {
        let config = self.sps?;
        let sdus = (config.interval as f32 / self.load.interval_ms).ceil() as usize;
        Some(Request { config, mapping: self.mapping(), mcs: self.mcs, bytes: self.block_bytes(sdus) })
    }
}
