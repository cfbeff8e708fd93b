//! A terminal's PDSCH: new blocks, HARQ and the downlink assignment index (TS 36.321 5.3.2,
//! TS 36.213 7.1.6, 7.3).

use btrunc_phy::Tti;
use btrunc_phy::downlink::{Allocation, Assignment, Candidate, Dci, Grant, MAX_MCS, SearchSpace};
use btrunc_phy::uplink;

use super::bitmap;
use super::terminal::{Stage, Terminal};
use crate::mac::{Control, DownlinkControl, Lcid, Multiplexer, block_bytes};
use crate::scheduler::subframe::{SIGNALLING, Subframe, Urgency};
use crate::scheduler::transport::{MAX_QPSK_MCS, MIN_BLOCK_BYTES, Mapping, Region, Taken, Transport};
use crate::scheduler::{Counters, MAX_TRANSMISSIONS};

/// The redundancy version after each (TS 36.321 5.4.2.2).
const NEXT_RV: [u8; 4] = [2, 0, 3, 1];
/// A block that has found no room for its retransmission in this time is left to RLC.
const RETRANSMISSION_DEADLINE_MS: u64 = 60;
/// A retransmission may be this many MCS steps denser than the first, to find the same size again.
const MCS_LEEWAY: u8 = 2;

/// One HARQ process.
#[derive(Clone, Debug, Default)]
pub(super) struct Process {
    ndi: bool,
    block: Option<Block>,
}

#[derive(Clone, Debug)]
struct Block {
    data: Vec<u8>,
    mcs: u8,
    rv: u8,
    transmissions: u8,
    urgency: Urgency,
    /// When it was found to need another transmission.
    failed_at: Option<u64>,
}

impl Process {
    fn failed(&self) -> Option<&Block> {
        self.block.as_ref().filter(|block| block.failed_at.is_some())
    }
}

impl Terminal {
    /// How urgent its downlink is, if it has anything to send.
    pub(super) fn downlink_want(&self, now: u64) -> Option<Urgency> {
        let again = self.processes.iter().filter_map(Process::failed).map(|block| block.urgency).min();
        let new =
            self.new_urgency(now).filter(|_| self.processes.iter().any(|process| process.block.is_none()));
        again.into_iter().chain(new).min()
    }

    fn new_urgency(&self, now: u64) -> Option<Urgency> {
        match self.stage {
            Stage::Contending(_) => self.ccch.as_ref().map(|_| SIGNALLING),
            Stage::Active if self.link.advance(now).is_some() => Some(SIGNALLING),
            Stage::Active => self.pending().map(|(urgency, ..)| urgency).min(),
            _ => None,
        }
    }

    /// The channels that have something to send, with how much.
    pub(super) fn pending(&self) -> impl Iterator<Item = (Urgency, Lcid, usize)> {
        let open = self.channels.iter().filter(|(_, channel)| !channel.suspended);
        open.map(|(&lcid, channel)| (channel.service.urgency(), lcid, channel.bearer.pending_bytes()))
            .filter(|&(.., bytes)| bytes > 0)
    }

    fn control(&self, now: u64) -> Option<DownlinkControl> {
        match self.stage {
            Stage::Contending(identity) => Some(DownlinkControl::ContentionResolution(identity)),
            _ => self.link.advance(now).map(DownlinkControl::TimingAdvance),
        }
    }

    /// Sends a retransmission if one is due and fits, or else a new block.
    pub(super) fn serve_downlink(
        &mut self,
        subframe: &mut Subframe,
        config: &uplink::Config,
        counters: &mut Counters,
    ) {
        let Some(candidate) = subframe.find_pdcch(Some(self.rnti), self.link.aggregation()) else {
            counters.waits_for_pdcch += 1;
            return;
        };
        let own_space = SearchSpace::Specific(self.rnti).contains(
            candidate,
            subframe.region.subframe,
            subframe.region.cces(),
        );
        let again = self.retransmission(subframe, own_space);
        counters.unicast_retransmissions += u64::from(again.is_some());
        match again.or_else(|| self.new_block(subframe, own_space, counters)) {
            Some((process, transport)) => self.transmit(process, transport, candidate, subframe, config),
            None => counters.waits_for_blocks += 1,
        }
    }

    /// The failed block that has waited longest, on blocks that give its size again.
    fn retransmission(&self, subframe: &Subframe, own_space: bool) -> Option<(usize, Transport)> {
        let failed =
            self.processes.iter().enumerate().filter_map(|(process, state)| Some((process, state.failed()?)));
        let (process, block) = failed.min_by_key(|(_, block)| (block.urgency, block.failed_at))?;
        let (region, bandwidth) = (&subframe.region, subframe.bandwidth());
        let highest = (block.mcs + MCS_LEEWAY).min(MAX_MCS);
        let same_size = |allocation| {
            let grants = (0..=highest).filter_map(|mcs| {
                Some(Transport {
                    grant: Grant::from_mcs(&region.cell, region.subframe, allocation, mcs)?,
                    mcs,
                })
            });
            grants
                .filter(|transport| transport.grant.bytes == block.data.len())
                .find(|transport| region.suits(&transport.grant, highest))
        };
        let search = |taken: Taken| {
            let free = taken.free(bandwidth);
            let spans = free.runs().flat_map(|run| {
                run.clone().map(move |last| Mapping::Localized.allocation(run.start..last + 1))
            });
            let groups = bitmap::growing_groups(bandwidth, free, &self.link.cqi).filter(|_| own_space);
            let as_robust = |transport: &Transport| transport.mcs <= block.mcs;
            let all: Vec<_> = spans.chain(groups).filter_map(same_size).collect();
            all.iter().copied().find(as_robust).or(all.first().copied())
        };
        Some((process, search(subframe.taken()).or_else(|| search(subframe.taken_against(block.urgency)))?))
    }

    fn new_block(
        &mut self,
        subframe: &Subframe,
        own_space: bool,
        counters: &mut Counters,
    ) -> Option<(usize, Transport)> {
        let now = subframe.now;
        let urgency = self.new_urgency(now)?;
        let process = self.processes.iter().position(|process| process.block.is_none())?;
        let control = self.control(now);
        let control_bytes = control.map_or(0, |control| control.pdu_bytes());
        let transport = match &self.ccch {
            // A message on the CCCH cannot be cut up.
            Some(message) => {
                let bytes = control_bytes + block_bytes([message.len()]);
                let whole = |mcs| {
                    subframe
                        .fit(Mapping::Localized, urgency, mcs, bytes)
                        .filter(|found| found.grant.bytes >= bytes)
                };
                (self.link.downlink_mcs().min(MAX_QPSK_MCS)..=MAX_QPSK_MCS).find_map(whole)?
            }
            None => {
                let bytes = control_bytes + block_bytes(self.pending().map(|(.., bytes)| bytes));
                self.fit(subframe, urgency, bytes, own_space)
                    .filter(|found| found.grant.bytes >= bytes.min(MIN_BLOCK_BYTES))?
            }
        };
        let data = self.fill(now, control, transport.grant.bytes);
        counters.unicast_blocks += 1;
        counters.timing_advances += u64::from(matches!(control, Some(DownlinkControl::TimingAdvance(_))));
        let block = Block { data, mcs: transport.mcs, rv: 0, transmissions: 0, urgency, failed_at: None };
        self.processes[process] = Process { ndi: !self.processes[process].ndi, block: Some(block) };
        Some((process, transport))
    }

    /// Adjacent blocks for a little, by format 1A; for more, whatever holds it best, by format 1 too.
    fn fit(&self, subframe: &Subframe, urgency: Urgency, bytes: usize, own_space: bool) -> Option<Transport> {
        let (mcs, bandwidth) = (self.link.downlink_mcs(), subframe.bandwidth());
        let adjacent = subframe.fit(Mapping::Localized, urgency, mcs, bytes);
        let small = |found: Transport| {
            found.grant.bytes >= bytes
                && found.grant.allocation.count(bandwidth) <= bitmap::subband_size(bandwidth)
        };
        if !own_space || adjacent.is_some_and(small) {
            return adjacent;
        }
        let free = subframe.taken().free(bandwidth);
        let groups = first_that_holds(
            &subframe.region,
            bitmap::growing_groups(bandwidth, free, &self.link.cqi),
            mcs,
            bytes,
        );
        let enough = |found: &Transport| {
            found.grant.bytes >= bytes || found.grant.allocation.count(bandwidth) >= free.len()
        };
        let mut choices = groups.into_iter().chain(adjacent);
        choices.clone().find(enough).or_else(|| {
            let subset =
                first_that_holds(&subframe.region, bitmap::growing_subset(bandwidth, free), mcs, bytes);
            choices.by_ref().chain(subset).max_by_key(|found| found.grant.bytes)
        })
    }

    fn fill(&mut self, now: u64, control: Option<DownlinkControl>, bytes: usize) -> Vec<u8> {
        let mut multiplexer = Multiplexer::new(bytes);
        if control.is_some_and(|control| multiplexer.push_control(control)) {
            self.link.handle_advance_sent(now);
        }
        if self.ccch.take().is_some_and(|message| multiplexer.push_sdu(Lcid::CCCH, &message)) {
            self.stage = Stage::Resolving;
            return multiplexer.finish();
        }
        let mut order: Vec<_> = self.pending().collect();
        order.sort_unstable();
        for (_, lcid, _) in order {
            if let Some(channel) = self.channels.get_mut(&lcid) {
                multiplexer.fill(lcid, 0, |room, pdu| channel.bearer.pull(now, room, pdu));
            }
        }
        multiplexer.finish()
    }

    fn transmit(
        &mut self,
        process: usize,
        transport: Transport,
        candidate: Candidate,
        subframe: &mut Subframe,
        config: &uplink::Config,
    ) {
        let (now, tti) = (subframe.now, Tti::from_count(subframe.now));
        let Process { ndi, block: Some(block) } = &mut self.processes[process] else { return };
        (block.transmissions, block.failed_at) = (block.transmissions + 1, None);
        let ack_at = config.timing().ack_for_pdsch(tti).map_or(now, |ack| ack.count_from(now));
        let due = self.due.entry(ack_at).or_default();

        let mut assignment = Assignment::new(transport.grant.allocation, transport.mcs);
        (assignment.harq_process, assignment.ndi, assignment.rv) = (process as u8, *ndi, block.rv);
        assignment.tpc = self.link.pucch.command(now);
        assignment.dai = if config.cell.tdd.is_some() { due.ack.next_dai() } else { 0 };
        subframe.add_pdcch(self.rnti, Dci::Downlink(assignment), candidate);
        subframe.add_pdsch(self.rnti, transport.grant.with_rv(block.rv), 0.0, &block.data);

        due.ack.add_sent(config, tti, candidate.cce.into());
        due.processes.push(process);
        self.last_served = now;
        if self.stage == Stage::Resolving {
            self.seated_from.get_or_insert(ack_at + 1);
        }
    }

    /// Takes the verdict on the `processes` of a bundle; `None` if the terminal was silent.
    pub(super) fn handle_ack(
        &mut self,
        now: u64,
        processes: &[usize],
        ack: Option<bool>,
        counters: &mut Counters,
    ) {
        for &process in processes {
            let slot = &mut self.processes[process].block;
            let Some(block) = slot else { continue };
            if block.transmissions == 1 {
                self.link.downlink.handle_first_transmission(ack == Some(true));
            }
            if ack == Some(true) || block.transmissions >= MAX_TRANSMISSIONS {
                counters.harq_failures += u64::from(ack != Some(true));
                *slot = None;
                continue;
            }
            // After silence the terminal may have nothing to combine with.
            block.rv = if ack.is_some() { NEXT_RV[usize::from(block.rv)] } else { 0 };
            block.failed_at = Some(now);
        }
    }

    /// Gives up the blocks whose retransmission is overdue, and ends random access once Msg4 is done with.
    pub(super) fn expire_blocks(&mut self, now: u64, counters: &mut Counters) {
        for process in &mut self.processes {
            let overdue =
                |block: &mut Block| block.failed_at.is_some_and(|at| now > at + RETRANSMISSION_DEADLINE_MS);
            counters.harq_failures += u64::from(process.block.take_if(overdue).is_some());
        }
        if self.stage == Stage::Resolving && self.processes.iter().all(|process| process.block.is_none()) {
            self.stage = Stage::Active;
        }
    }
}

/// The first of ever larger `allocations` that holds `bytes`, or else the last.
fn first_that_holds(
    region: &Region,
    allocations: impl Iterator<Item = Allocation>,
    mcs: u8,
    bytes: usize,
) -> Option<Transport> {
    let mut largest = None;
    for allocation in allocations {
        if let whole @ Some(_) = region.transport(allocation, mcs, bytes) {
            return whole;
        }
        largest = Some(allocation);
    }
    region.transport(largest?, mcs, 1)
}
