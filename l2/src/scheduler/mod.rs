//! The cell's MAC scheduler (TS 36.321 5, YD/T 2741 9): it gives out control channel elements and
//! blocks, first to system information and paging, then by call priority.
//!
//! Time is a count of subframes that never runs backwards and equals `10 * SFN + subframe` modulo 10240.
//!
//! ```
//! use btrunc_l2::bearer::GroupBearer;
//! use btrunc_l2::mac::Lcid;
//! use btrunc_l2::scheduler::{GroupConfig, Scheduler, Settings};
//! use btrunc_l2::{pdcp, rlc};
//! use btrunc_phy::downlink::Schedule;
//! use btrunc_phy::{Bandwidth, Cell, Pci, Ports, Rnti};
//!
//! let cell = Cell::new(Pci::default(), Bandwidth::Mhz5, Ports::One, None);
//! let mut scheduler = Scheduler::new(Settings::new(cell));
//! let mut config = GroupConfig::new(Rnti(0x4601));
//! config.bearers.push((Lcid::new(12).unwrap(), GroupBearer::new(rlc::SnLength::Five, pdcp::SnLength::Seven)));
//! let group = scheduler.add_group(0, config);
//! group.open(0);
//! group.push_sdu(0, 0, b"speech");
//!
//! let mut schedule = Schedule::default();
//! scheduler.schedule(0, &mut [], &mut schedule);
//! assert_eq!(schedule.pdsch().next().unwrap().rnti, Rnti(0x4601));
//! ```

mod broadcast;
mod capacity;
mod group;
mod period;
mod pucch;
mod sps;
mod subframe;
mod transport;

use std::collections::BTreeMap;

use btrunc_phy::downlink::{Aggregation, Schedule};
use btrunc_phy::{Cell, Rnti};

pub use broadcast::{Broadcast, CommonFormat, common_places};
pub use capacity::{Budget, Load, Overload, Resources, Usage};
use group::Want;
pub use group::{Group, GroupConfig};
pub use period::Period;
pub use pucch::pucch_edge_blocks;
pub use sps::{SpsAssignment, SpsConfig};
use subframe::Subframe;
use transport::Region;

/// Subframes after which a terminal has acted on what it received.
pub const REACTION_TIME: u64 = 4;
/// How often HARQ sends a block, in either direction.
pub const MAX_TRANSMISSIONS: u8 = 4;
/// The longest MAC subheader.
const SUBHEADER_BYTES: usize = 3;

/// The subframes of SIB1.
pub fn sib1_period() -> Period {
    Period::new(20, 5)
}

/// What the scheduler knows of its cell.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The physical parameters, with the TDD pattern if it is TDD.
    pub cell: Cell,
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
        Self { cell, cfi: None, paging: Period::new(20, 1), p_t: None }
    }

    /// Whether the semi-persistent assignment of `config`, if it has one, finds room in an empty cell.
    pub fn has_room_for_sps(&self, config: &GroupConfig) -> bool {
        config.sps_request().is_none_or(|request| request.place(self, 0, &[]).is_some())
    }

    fn smallest_region(&self, subframe: u8) -> Region {
        Region::smallest(self.cell, subframe, self.cfi)
    }
}

/// What was sent, and what did not fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Subframes that had room for a PDSCH.
    pub subframes: u64,
    /// Pairs of resource blocks given out in them.
    pub resource_blocks: u64,
    /// Control channel elements given out.
    pub cces: u64,
    /// Transport blocks of groups that a DCI announced.
    pub dynamic_blocks: u64,
    /// Semi-persistent transport blocks.
    pub sps_blocks: u64,
    /// Semi-persistent blocks that gave way to something more urgent, or found no PDCCH for their activation.
    pub sps_blocks_lost: u64,
    /// Times that a semi-persistent call found no room for an assignment, and went on dynamically.
    pub sps_unplaced: u64,
    /// Times that something waited a subframe for want of a PDCCH.
    pub waits_for_pdcch: u64,
    /// Times that something waited a subframe for want of blocks.
    pub waits_for_blocks: u64,
    /// Pages and system information that were due and did not fit.
    pub broadcasts_missed: u64,
}

/// The scheduler of one cell.
#[derive(Debug)]
pub struct Scheduler {
    settings: Settings,
    groups: BTreeMap<Rnti, Group>,
    counters: Counters,
}

impl Scheduler {
    /// A scheduler with nothing to send.
    pub fn new(settings: Settings) -> Self {
        Self { settings, groups: BTreeMap::new(), counters: Counters::default() }
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Changes the settings. Semi-persistent assignments stay where they are.
    pub fn set_settings(&mut self, settings: Settings) {
        self.settings = settings;
    }

    /// What was sent so far, and what did not fit.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Whether a group or a terminal has `rnti`.
    pub fn uses(&self, rnti: Rnti) -> bool {
        self.groups.contains_key(&rnti)
            || self.groups.values().any(|group| group.config.sps.is_some_and(|sps| sps.rnti == rnti))
    }

    /// Adds a group, in place of any with the same G-RNTI. An assignment for `tgsps-Setup` is placed at once.
    pub fn add_group(&mut self, now: u64, config: GroupConfig) -> &mut Group {
        let mut group = Group::new(config);
        if let Some(request) = group.config.sps_request().filter(|request| !request.config.by_dci) {
            // The call is paged, then configured, and then its traffic begins.
            let traffic = self.settings.paging.next(now) + 2 * REACTION_TIME;
            group.assignment = request.place(&self.settings, traffic, &self.assignments());
            self.counters.sps_unplaced += u64::from(group.assignment.is_none());
        }
        self.groups.entry(group.config.g_rnti).insert_entry(group).into_mut()
    }

    /// The group with this G-RNTI.
    pub fn group(&self, g_rnti: Rnti) -> Option<&Group> {
        self.groups.get(&g_rnti)
    }

    /// The same, to change.
    pub fn group_mut(&mut self, g_rnti: Rnti) -> Option<&mut Group> {
        self.groups.get_mut(&g_rnti)
    }

    /// Forgets a group, with whatever it still has queued.
    pub fn remove_group(&mut self, g_rnti: Rnti) {
        self.groups.remove(&g_rnti);
    }

    /// Fills `schedule` for subframe `now`: the `broadcasts` in order, then the calls. Call it for every
    /// subframe, those of the uplink included.
    pub fn schedule(&mut self, now: u64, broadcasts: &mut [Broadcast], schedule: &mut Schedule) {
        let (cell, number) = (self.settings.cell, (now % 10) as u8);
        self.groups.values_mut().for_each(|group| group.handle_time(now));
        self.place_assignments(now);

        let mut turns: Vec<_> =
            self.groups.values().filter_map(|group| Some((group, group.want(now)?))).collect();
        turns.retain(|_| cell.carries_pdsch(number));
        turns.sort_by_key(|(group, want)| {
            (group.urgency(), !matches!(want, Want::Occasion { .. }), group.last_served)
        });
        let occasions = turns.iter().filter(|(_, want)| matches!(want, Want::Occasion { .. }));
        let reserved =
            occasions.filter_map(|(group, _)| Some((group.urgency(), group.assignment?.blocks))).collect();
        let cces = broadcasts.len() * Aggregation::Four.cces()
            + turns.iter().map(|(group, want)| group.cces(*want)).sum::<usize>();
        let turns: Vec<_> = turns.into_iter().map(|(group, want)| (group.config.g_rnti, want)).collect();

        let region = Region::new(cell, number, self.settings.cfi, with_headroom(cces));
        let mut subframe = Subframe::new(now, region, reserved, schedule);
        let beside_compact = broadcasts.iter().any(|broadcast| broadcast.format == CommonFormat::Dci1C);
        for broadcast in broadcasts {
            broadcast.send(&mut subframe, beside_compact);
            self.counters.broadcasts_missed += u64::from(!broadcast.sent && !broadcast.can_wait);
        }
        for (g_rnti, want) in turns {
            if let Some(group) = self.groups.get_mut(&g_rnti) {
                group.serve(want, &mut subframe, self.settings.p_t, &mut self.counters);
            }
        }
        self.count(&subframe);
    }

    fn assignments(&self) -> Vec<SpsAssignment> {
        self.groups.values().filter_map(Group::assignment).collect()
    }

    fn place_assignments(&mut self, now: u64) {
        let asking = self
            .groups
            .iter_mut()
            .filter_map(|(&g_rnti, group)| Some((g_rnti, group.take_sps_request(now)?)));
        for (g_rnti, request) in asking.collect::<Vec<_>>() {
            let assignment = request.place(&self.settings, now, &self.assignments());
            self.counters.sps_unplaced += u64::from(assignment.is_none());
            self.groups.entry(g_rnti).and_modify(|group| group.assignment = assignment);
        }
    }

    fn count(&mut self, subframe: &Subframe) {
        let blocks =
            subframe.schedule.pdsch().map(|pdsch| pdsch.grant.allocation.count(subframe.bandwidth()) as u64);
        self.counters.subframes += u64::from(subframe.carries_pdsch());
        self.counters.resource_blocks += blocks.sum::<u64>();
        self.counters.cces +=
            subframe.schedule.pdcch.iter().map(|pdcch| pdcch.candidate.level.cces() as u64).sum::<u64>();
    }
}

/// The control channel elements to provide so that DCIs of `cces` in all find places in their search spaces.
fn with_headroom(cces: usize) -> usize {
    cces + cces.saturating_sub(Aggregation::Four.cces())
}
