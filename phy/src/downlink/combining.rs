//! Soft buffers: the HARQ processes of a terminal, and the repeats of system information
//! (TS 36.321 5.3.1, 5.3.2).

use super::{Assignment, Grant, mcs_entry, system_information_rv};
use crate::coding::SoftBuffer;
use crate::{Cell, Rnti, Tti};

/// The largest transport block, and the largest that the SI-RNTI can be given.
pub(super) const MAX_BLOCK_BYTES: usize = 75_376 / 8;
const MAX_SYSTEM_INFORMATION_BYTES: usize = 2216 / 8;
/// The values of the widest HARQ process field.
const PROCESSES: usize = 16;
/// Frames in which SIB1 keeps its content.
const SIB1_PERIOD: u16 = 8;

/// A buffer for one message at a time.
pub(super) struct Repeats {
    pub(super) buffer: SoftBuffer,
    /// The start of the period whose failed transmissions it holds.
    pub(super) holds: Option<Tti>,
}

/// Where a transmission of system information belongs.
pub(super) struct Repeat<'a> {
    /// Its redundancy version if its DCI has none.
    pub(super) rv: u8,
    pub(super) period: Tti,
    pub(super) repeats: &'a mut Repeats,
}

pub(super) struct Process {
    pub(super) buffer: SoftBuffer,
    /// The new data indicator and the size of the block in progress.
    block: Option<(bool, usize)>,
    pub(super) delivered: bool,
}

pub(super) struct Combining {
    sib1: Repeats,
    message: Repeats,
    /// Made when the first unicast assignment arrives: a listener never needs their megabytes.
    processes: Vec<Process>,
    owner: Option<(Rnti, u32)>,
}

impl Combining {
    pub(super) fn new() -> Self {
        let repeats = || Repeats { buffer: SoftBuffer::new(MAX_SYSTEM_INFORMATION_BYTES), holds: None };
        Self { sib1: repeats(), message: repeats(), processes: Vec::new(), owner: None }
    }

    pub(super) fn flush(&mut self) {
        (self.sib1.holds, self.message.holds, self.owner) = (None, None, None);
    }

    pub(super) fn system_information(&mut self, tti: Tti, window: Option<Tti>) -> Repeat<'_> {
        if tti.subframe() == 5 && tti.sfn().is_multiple_of(2) {
            let period = Tti::new(tti.sfn() / SIB1_PERIOD * SIB1_PERIOD, 0);
            return Repeat {
                rv: system_information_rv((tti.sfn() / 2).into()),
                period,
                repeats: &mut self.sib1,
            };
        }
        let period = window.unwrap_or(tti);
        Repeat { rv: system_information_rv(tti.since(period)), period, repeats: &mut self.message }
    }

    /// The grant of a unicast `assignment`, and its process, emptied if the data is new. `None` for a
    /// retransmission that leaves its size to a first transmission that was missed.
    pub(super) fn harq(
        &mut self,
        owner: (Rnti, u32),
        cell: &Cell,
        subframe: u8,
        assignment: Assignment,
    ) -> Option<(Grant, &mut Process)> {
        self.processes.resize_with(PROCESSES, || Process {
            buffer: SoftBuffer::new(MAX_BLOCK_BYTES),
            block: None,
            delivered: false,
        });
        if self.owner.replace(owner) != Some(owner) {
            self.processes.iter_mut().for_each(|process| process.block = None);
        }
        let Assignment { allocation, mcs, ndi, rv, .. } = assignment;
        let process = self.processes.get_mut(usize::from(assignment.harq_process))?;
        let grant = Grant::from_mcs(cell, subframe, allocation, mcs).or_else(|| {
            let (_, bytes) = process.block.filter(|block| block.0 == ndi)?;
            Some(Grant::new(allocation, mcs_entry(mcs).0, bytes))
        })?;
        if process.block.replace((ndi, grant.bytes)) != Some((ndi, grant.bytes)) {
            process.buffer.clear();
            process.delivered = false;
        }
        Some((grant.with_rv(rv), process))
    }
}
