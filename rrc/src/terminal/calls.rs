//! The calls that a terminal follows: which of them, by priority, and whose block is whose
//! (YD/T 2741 12.3.1.3, 12.3.3.3, 13.1).

use std::collections::{BTreeMap, HashMap};

use btrunc_phy::Rnti;
use btrunc_phy::downlink::{Dci, Received, Watch};

use super::Config;
use super::call::{Call, Context, Listening};
use super::event::{EndCause, Events};
use super::paging::{GroupPage, Indexed, Rank};
use crate::Tgid;
use crate::messages::{ReconfigurationTrunking, TrunkingReconfig};

/// For this long after its release, a page with a call's `callSeqNumber` is taken for a straggler.
const STRAGGLER_MS: u64 = 1500;

/// This terminal's individual call, which takes the place of one group call.
#[derive(Clone, Copy, Debug)]
struct Individual {
    rank: Rank,
    paged_at: u64,
    /// The first trunking bearer that was set up after the page.
    drb: Option<u8>,
}

#[derive(Debug, Default)]
pub(super) struct Calls {
    calls: BTreeMap<Tgid, Call>,
    /// Whose each G-RNTI and SPS G-RNTI is.
    owners: HashMap<Rnti, Tgid>,
    /// The `callSeqNumber` of each call lately released, and the time.
    released: BTreeMap<Tgid, (u8, u64)>,
    individual: Option<Individual>,
}

impl Calls {
    pub(super) fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    pub(super) fn tgids(&self) -> impl Iterator<Item = Tgid> {
        self.calls.keys().copied()
    }

    /// The G-RNTIs that are listened to.
    pub(super) fn g_rntis(&self) -> impl Iterator<Item = Rnti> {
        self.calls.values().filter_map(Call::g_rnti)
    }

    /// The group that a measurement report names.
    pub(super) fn most_urgent(&self) -> Option<Tgid> {
        self.calls.iter().min_by_key(|(_, call)| (call.rank, call.started_at)).map(|(&tgid, _)| tgid)
    }

    /// Takes the group records of one paging message, the most urgent first.
    pub(super) fn handle_pages(&mut self, mut pages: Vec<GroupPage>, config: &Config, context: &mut Context) {
        pages.retain(|page| page.g_rnti.is_assignable());
        self.yield_reused_rntis(&pages, context.events);
        pages.retain(|page| config.groups.contains(page.tgid));
        pages.sort_by_key(|page| page.rank);
        for page in pages {
            let tgid = page.tgid;
            let renumbered =
                |call: &Call| call.sequence.zip(page.sequence).is_some_and(|(old, new)| old != new);
            if self.calls.get(&tgid).is_some_and(renumbered) {
                self.end(tgid, EndCause::Superseded, context.events);
            }
            if self.calls.contains_key(&tgid) {
                self.change(tgid, |call| call.handle_page(page, context));
            } else if !self.is_straggler(&page, context.clock.now())
                && self.make_room(page.rank, config, context.events)
            {
                self.insert(tgid, Call::start(page, context));
            }
        }
    }

    /// Whether an individual call of that `rank` may be taken. It then holds its place until its bearer
    /// or the connection goes, or it has waited too long for a bearer.
    pub(super) fn admit_individual(
        &mut self,
        rank: Rank,
        now: u64,
        config: &Config,
        events: &mut Events,
    ) -> bool {
        if self.make_room(rank, config, events) {
            self.individual = Some(Individual { rank, paged_at: now, drb: None });
        }
        self.individual.is_some()
    }

    pub(super) fn has_individual(&self) -> bool {
        self.individual.is_some()
    }

    /// Notes a new trunking bearer.
    pub(super) fn handle_drb_setup(&mut self, drb: u8) {
        if let Some(call) = &mut self.individual {
            call.drb.get_or_insert(drb);
        }
    }

    /// An individual call is over when its bearer goes, though the connection may stay.
    pub(super) fn handle_drb_release(&mut self, drb: u8) {
        self.individual.take_if(|call| call.drb == Some(drb));
    }

    pub(super) fn end_individual(&mut self) {
        self.individual = None;
    }

    /// Suspends every call, as the terminal has gone to another cell.
    pub(super) fn change_cell(&mut self, events: &mut Events) {
        self.owners.clear();
        self.released.clear();
        for call in self.calls.values_mut() {
            call.suspend(events);
            call.unconfigure();
        }
    }

    /// Suspends every call but the one that the handover command names. The G-RNTI of another may
    /// be a different group's in the target cell.
    pub(super) fn hand_over(
        &mut self,
        command: ReconfigurationTrunking,
        config: &Config,
        context: &mut Context,
    ) {
        let tgid = command.trunking_group_id.map(Tgid::from_bcd);
        let carried = tgid.and_then(|tgid| self.remove(tgid));
        self.change_cell(context.events);
        let (Some(tgid), Some(mut call)) = (tgid, carried) else {
            return self.reconfigure(command, config, context);
        };
        let g_rnti = command.g_rnti.or(call.g_rnti().map(|rnti| rnti.0));
        call.suspend(context.events);
        if command.trunking_reconfig.is_some() {
            call.unconfigure();
        }
        self.insert(tgid, call);
        self.reconfigure(ReconfigurationTrunking { g_rnti, ..command }, config, context);
    }

    /// Applies the trunking part of a reconfiguration, in either of its forms. It serves as a page.
    pub(super) fn reconfigure(
        &mut self,
        command: ReconfigurationTrunking,
        config: &Config,
        context: &mut Context,
    ) {
        let (Some(tgid), Some(g_rnti)) = (command.trunking_group_id, command.g_rnti) else { return };
        let mut page = GroupPage::bare(tgid, g_rnti);
        let mut explicit = None;
        match command.trunking_reconfig {
            Some(TrunkingReconfig::TrunkingGroupInfo(info)) => {
                (page.resources, page.nas) = Indexed::new(info.sps_g_rnti, info.group_resource_index_list);
            }
            Some(TrunkingReconfig::GroupCallConfigInfo(info)) => explicit = Some(info),
            Some(TrunkingReconfig::Unknown(_)) | None => {}
        }
        self.handle_pages(vec![page], config, context);
        if let Some(info) = explicit {
            self.change(Tgid::from_bcd(tgid), |call| call.handle_config(info, None, context));
        }
    }

    pub(super) fn watch(&self, listening: &Listening, watch: &mut Watch) {
        self.calls.values().for_each(|call| call.watch(listening, watch));
    }

    pub(super) fn handle_sps_releases(&mut self, received: &Received, events: &mut Events) {
        for release in received.pdcch.iter().filter(|pdcch| pdcch.dci == Dci::SpsRelease) {
            if let Some(&tgid) = self.owners.get(&release.rnti) {
                self.change(tgid, |call| call.release_sps(events));
            }
        }
    }

    /// Hands each block to its call, and then ends the calls that were released.
    pub(super) fn handle_blocks(&mut self, received: &Received, context: &mut Context) {
        let mut released = Vec::new();
        for block in received.blocks() {
            let Some(&tgid) = self.owners.get(&block.rnti) else { continue };
            self.change(tgid, |call| {
                call.handle_block(&block, context);
                released.extend(call.released.then_some((tgid, call.sequence)));
            });
        }
        let now = context.clock.now();
        for (tgid, sequence) in released {
            self.released.retain(|_, (_, at)| now - *at < STRAGGLER_MS);
            self.released.extend(sequence.map(|sequence| (tgid, (sequence, now))));
            self.end(tgid, EndCause::Released, context.events);
        }
    }

    /// Runs the timers, and ends the calls that have been silent for `timeout_ms`.
    pub(super) fn handle_time(&mut self, now: u64, timeout_ms: u64, events: &mut Events) {
        self.individual.take_if(|call| call.drb.is_none() && now - call.paged_at >= timeout_ms);
        let mut silent = Vec::new();
        for (&tgid, call) in &mut self.calls {
            call.handle_time(now, events);
            silent.extend((now - call.heard_at >= timeout_ms).then_some(tgid));
        }
        silent.into_iter().for_each(|tgid| self.end(tgid, EndCause::TimedOut, events));
    }

    pub(super) fn flush(&mut self, events: &mut Events) {
        self.calls.values_mut().for_each(|call| call.flush(events));
    }

    pub(super) fn end(&mut self, tgid: Tgid, cause: EndCause, events: &mut Events) {
        if let Some(call) = self.remove(tgid) {
            call.end(cause, events);
        }
    }

    /// A call whose RNTI another group is paged with has moved, or has ended unseen. That holds even
    /// if the other group is not ours, whose packets would else be delivered as the call's.
    fn yield_reused_rntis(&mut self, pages: &[GroupPage], events: &mut Events) {
        for page in pages {
            for rnti in [page.g_rnti].into_iter().chain(page.resources.sps_rnti) {
                let Some(&owner) = self.owners.get(&rnti).filter(|&&owner| owner != page.tgid) else {
                    continue;
                };
                match pages.iter().find(|other| other.tgid == owner) {
                    Some(moved) if moved.g_rnti == rnti => {}
                    Some(_) => self.change(owner, |call| call.suspend(events)),
                    None => self.end(owner, EndCause::Superseded, events),
                }
            }
        }
    }

    fn is_straggler(&self, page: &GroupPage, now: u64) -> bool {
        let released = self.released.get(&page.tgid);
        released.is_some_and(|&(sequence, at)| page.sequence == Some(sequence) && now - at < STRAGGLER_MS)
    }

    /// Whether a call of that `rank` has a place, if need be that of the least urgent and latest call.
    fn make_room(&mut self, rank: Rank, config: &Config, events: &mut Events) -> bool {
        if self.calls.len() + usize::from(self.individual.is_some()) < config.max_calls {
            return true;
        }
        let weakest = self.calls.iter().max_by_key(|(_, call)| (call.rank, call.started_at));
        let Some((&victim, _)) = weakest.filter(|(_, call)| rank < call.rank) else {
            // Only NAS can end an individual call, so a more urgent group is heard beside it.
            return self.calls.len() < config.max_calls && self.individual.is_some_and(|own| rank < own.rank);
        };
        self.end(victim, EndCause::Preempted, events);
        true
    }

    /// Changes a call, and follows any change of its RNTIs.
    fn change(&mut self, tgid: Tgid, change: impl FnOnce(&mut Call)) {
        let Some(call) = self.calls.get_mut(&tgid) else { return };
        let (before, compared) = (call.rntis(), call.rntis());
        change(call);
        if call.rntis().ne(compared) {
            before.for_each(|rnti| disown(&mut self.owners, rnti, tgid));
            self.owners.extend(call.rntis().map(|rnti| (rnti, tgid)));
        }
    }

    fn insert(&mut self, tgid: Tgid, call: Call) {
        self.owners.extend(call.rntis().map(|rnti| (rnti, tgid)));
        self.calls.insert(tgid, call);
    }

    fn remove(&mut self, tgid: Tgid) -> Option<Call> {
        let call = self.calls.remove(&tgid)?;
        call.rntis().for_each(|rnti| disown(&mut self.owners, rnti, tgid));
        Some(call)
    }
}

fn disown(owners: &mut HashMap<Rnti, Tgid>, rnti: Rnti, tgid: Tgid) {
    if owners.get(&rnti) == Some(&tgid) {
        owners.remove(&rnti);
    }
}
