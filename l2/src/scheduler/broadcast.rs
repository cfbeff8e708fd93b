//! Blocks for the SI-, P-, TP- and RA-RNTIs, by DCI format 1A or 1C (TS 36.213 7.1.7.2, YD/T 2741 6.2).

use btrunc_phy::downlink::{
    Aggregation, Allocation, Dci, Grant, SearchSpace, compact_block_bytes, compact_step,
    transport_block_bytes,
};
use btrunc_phy::modulation::Modulation;
use btrunc_phy::{Cell, Rnti};

use super::subframe::{SIGNALLING, Subframe};
use super::transport::{CRC_BITS, MAX_CODE_RATE, Mapping, Region, Taken};

/// The code rate aimed at, which reaches the edge of the cell.
pub(super) const TARGET_RATE: f32 = 0.3;
/// The highest rate at which a block that could wait is sent, or that spares a semi-persistent call.
const FAIR_RATE: f32 = 0.5;
/// The rate on the whole band by which messages are sized.
const SIZING_RATE: f32 = 0.65;

/// The DCI format of a block that every terminal may read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CommonFormat {
    /// Format 1A, with localised blocks where they are free.
    #[default]
    Dci1A,
    /// Format 1C, with distributed blocks.
    Dci1C,
}

/// A message for the common search space, offered for one subframe.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Broadcast {
    /// The SI-, P-, TP- or an RA-RNTI.
    pub rnti: Rnti,
    /// The message.
    pub bytes: Vec<u8>,
    /// Its DCI format.
    pub format: CommonFormat,
    /// The redundancy version under format 1A. It is 0 instead where the code rate is so high that
    /// another could not be decoded alone.
    pub rv: u8,
    /// Whether a later subframe would do. Such a message displaces no call and takes no high code rate.
    pub can_wait: bool,
    /// Set by the scheduler: whether it went out.
    pub sent: bool,
}

impl Broadcast {
    /// A message that is due now.
    pub fn new(rnti: Rnti, bytes: Vec<u8>, format: CommonFormat) -> Self {
        Self { rnti, bytes, format, rv: 0, can_wait: false, sent: false }
    }

    /// Sends the message if there is room. `beside_compact` keeps its blocks from cutting up those of format 1C.
    pub(super) fn send(&mut self, subframe: &mut Subframe, beside_compact: bool) {
        let find = |level| subframe.candidates(SearchSpace::Common, level).next();
        let Some(candidate) = find(Aggregation::Four) else { return };
        let Some(size) =
            self.format.sizes().filter(|size| size.bytes >= self.bytes.len()).min_by_key(|size| size.bytes)
        else {
            return;
        };
        let mappings: &[Mapping] = match self.format {
            CommonFormat::Dci1A if !beside_compact => &[Mapping::Localized, Mapping::Distributed],
            _ => &[Mapping::Distributed],
        };
        let place = |taken, limit| {
            let mut grants =
                mappings.iter().filter_map(|&mapping| self.fit(&subframe.region, mapping, taken, size.bytes));
            grants.find(|grant| subframe.region.code_rate(grant) <= limit)
        };
        let insistent =
            || place(subframe.taken_against(SIGNALLING), MAX_CODE_RATE).filter(|_| !self.can_wait);
        let at_home = subframe.taken_or_foreign().and_then(|taken| place(taken, TARGET_RATE));
        let Some(grant) = at_home.or_else(|| place(subframe.taken(), FAIR_RATE)).or_else(insistent) else {
            return;
        };

        let Size { tbs_index, three_blocks, .. } = size;
        let allocation = grant.allocation;
        let (dci, rv) = match self.format {
            CommonFormat::Dci1C => (Dci::Compact { allocation, tbs_index }, 0),
            CommonFormat::Dci1A => {
                let rv = if subframe.region.code_rate(&grant) <= TARGET_RATE { self.rv } else { 0 };
                (Dci::Common { allocation, tbs_index, three_blocks, rv }, rv)
            }
        };
        subframe.add_pdcch(self.rnti, dci, candidate);
        subframe.add_pdsch(self.rnti, grant.with_rv(rv), 0.0, &self.bytes);
        self.sent = true;
    }

    /// The first free blocks that reach the target rate, or else those that come closest.
    fn fit(&self, region: &Region, mapping: Mapping, taken: Taken, bytes: usize) -> Option<Grant> {
        let mut best: Option<Grant> = None;
        for allocation in self.format.allocations(&region.cell, mapping, taken) {
            let grant = Grant::new(allocation, Modulation::Qpsk, bytes);
            let rate = region.code_rate(&grant);
            if rate <= TARGET_RATE {
                return Some(grant);
            }
            best = best.filter(|best| region.code_rate(best) <= rate).or(Some(grant));
        }
        best
    }
}

/// A size that a DCI can name.
#[derive(Clone, Copy)]
struct Size {
    bytes: usize,
    tbs_index: u8,
    three_blocks: bool,
}

impl CommonFormat {
    fn sizes(self) -> impl Iterator<Item = Size> {
        (0..32).flat_map(|index| [(index, false), (index, true)]).filter_map(
            move |(tbs_index, three_blocks)| {
                let bytes = match self {
                    Self::Dci1A => transport_block_bytes(tbs_index, 2 + usize::from(three_blocks)),
                    Self::Dci1C => compact_block_bytes(tbs_index),
                };
                Some(Size { bytes: bytes?, tbs_index, three_blocks })
            },
        )
    }

    /// Every allocation that begins a free run, shortest first.
    fn allocations(self, cell: &Cell, mapping: Mapping, taken: Taken) -> impl Iterator<Item = Allocation> {
        let step = if self == Self::Dci1C { compact_step(cell.bandwidth) } else { 1 };
        mapping.free(cell.bandwidth, taken).runs().flat_map(move |run| {
            let start = run.start.next_multiple_of(step);
            (start + step..=run.end).step_by(step).map(move |end| mapping.allocation(start..end))
        })
    }

    /// The longest message that is sure to fit in `subframe` of `cell` when it comes first, under the
    /// `cfi` if that is fixed. Zero where there is no PDSCH or no common search space.
    pub fn room(self, cell: &Cell, cfi: Option<u8>, subframe: u8) -> usize {
        let region = Region::smallest(*cell, subframe, cfi);
        let mapping = if self == Self::Dci1C { Mapping::Distributed } else { Mapping::Localized };
        let widest = self.allocations(cell, mapping, Taken::default()).last();
        let elements =
            widest.filter(|_| common_places(cell, cfi, subframe) > 0).map_or(0, |all| region.elements(all));
        let bits = (SIZING_RATE * (elements * Modulation::Qpsk.bits()) as f32) as usize;
        self.sizes().map(|size| size.bytes).filter(|bytes| 8 * bytes + CRC_BITS <= bits).max().unwrap_or(0)
    }
}

/// How many DCIs the common search space of `subframe` can hold, under the `cfi` if that is fixed.
pub fn common_places(cell: &Cell, cfi: Option<u8>, subframe: u8) -> usize {
    SearchSpace::Common
        .candidates(Aggregation::Four, subframe, Region::smallest(*cell, subframe, cfi).cces())
        .count()
}
