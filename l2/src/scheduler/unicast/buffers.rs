//! The cell's estimate of what a terminal has to send (TS 36.321 5.4.5, YD/T 2741 9.8).

use crate::mac::{Bsr, BsrKind};

const GROUPS: usize = 4;
/// The logical channel group of LTE that holds the SRBs, and the one that holds data.
const SIGNALLING_GROUP: usize = 0;
const DATA_GROUP: usize = 3;
/// The groups in the order in which a terminal serves them; those of trunking follow the four of LTE.
const SERVING_ORDER: [usize; 2 * GROUPS] = [SIGNALLING_GROUP, 4, 5, 6, 7, 1, 2, DATA_GROUP];

/// The most urgent kind of thing that a terminal has to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Waiting {
    Signalling,
    Speech,
    Data,
}

/// The bytes in each logical channel group.
#[derive(Clone, Debug, Default)]
pub(super) struct Buffers {
    bytes: [usize; 2 * GROUPS],
    /// The subframe for which the last block that they allow for was built.
    pub(super) as_of: u64,
    /// Whether it has asked for a grant without saying for what.
    pub(super) requested: bool,
}

impl Buffers {
    pub(super) fn total(&self) -> usize {
        self.bytes.iter().sum()
    }

    /// A bare request may be for anything.
    pub(super) fn waiting(&self) -> Waiting {
        match self.first_group() {
            _ if self.requested => Waiting::Signalling,
            Some(SIGNALLING_GROUP) => Waiting::Signalling,
            Some(DATA_GROUP) | None => Waiting::Data,
            Some(_) => Waiting::Speech,
        }
    }

    fn first_group(&self) -> Option<usize> {
        SERVING_ORDER.into_iter().find(|&group| self.bytes[group] > 0)
    }

    /// Takes a block of `size` that was `built` for that subframe, with its `reports`. One that HARQ has
    /// delayed past a later one says nothing new.
    pub(super) fn handle_block(&mut self, built: u64, size: usize, reports: &[(BsrKind, Bsr)]) {
        if built < self.as_of {
            return;
        }
        self.as_of = built;
        let (first, mut left) = (self.first_group(), size);
        for group in SERVING_ORDER {
            let taken = left.min(self.bytes[group]);
            (self.bytes[group], left) = (self.bytes[group] - taken, left - taken);
        }
        // Any padding would have held a report. What came after the last one asks for no grant by itself.
        if reports.is_empty() && self.total() == 0 {
            self.bytes[first.unwrap_or(DATA_GROUP)] = size;
        }
        for &(kind, report) in reports {
            let groups = &mut self.bytes[GROUPS * usize::from(kind == BsrKind::Trunking)..][..GROUPS];
            match report {
                Bsr::Long(sizes) => groups.copy_from_slice(&sizes.map(|size| size.bytes())),
                Bsr::Short { group, size } => {
                    groups.fill(0);
                    groups[usize::from(group) % GROUPS] = size.bytes();
                }
                Bsr::Truncated { group, size } => groups[usize::from(group) % GROUPS] = size.bytes(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mac::BufferSize;

    fn short(kind: BsrKind, group: u8, bytes: usize) -> (BsrKind, Bsr) {
        (kind, Bsr::Short { group, size: BufferSize::from_bytes(bytes) })
    }

    #[test]
    fn trunking_reports_count_beside_those_of_lte() {
        let mut buffers = Buffers::default();
        buffers.handle_block(10, 30, &[short(BsrKind::Lte, 3, 200), short(BsrKind::Trunking, 0, 78)]);
        assert_eq!((buffers.total(), buffers.waiting()), (278, Waiting::Speech));
        buffers.handle_block(20, 100, &[]);
        assert_eq!((buffers.total(), buffers.waiting()), (178, Waiting::Data));
    }

    #[test]
    fn a_late_report_is_ignored_and_a_full_block_earns_another() {
        let mut buffers = Buffers::default();
        buffers.handle_block(20, 30, &[short(BsrKind::Trunking, 1, 78)]);
        buffers.handle_block(10, 30, &[short(BsrKind::Trunking, 1, 0)]);
        assert_eq!(buffers.total(), 78);
        buffers.handle_block(30, 90, &[]);
        assert_eq!((buffers.total(), buffers.waiting()), (90, Waiting::Speech));
        buffers.handle_block(40, 100, &[short(BsrKind::Lte, 0, 0)]);
        assert_eq!(buffers.total(), 0);
    }
}
