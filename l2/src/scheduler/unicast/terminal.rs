//! One terminal in the cell's MAC: its bearers, its HARQ state and the calls that it has named
//! (TS 36.321 5, YD/T 2741 9.7.2).

use std::collections::BTreeMap;

use btrunc_phy::Rnti;
use btrunc_phy::uplink::{self, AckBundle, Dedicated, Pusch, Resources};

use super::buffers::{Buffers, Waiting};
use super::downlink::Process;
use super::link::Link;
use super::uplink::Flights;
use crate::bearer::Bearer;
use crate::mac::Lcid;
use crate::scheduler::subframe::{SIGNALLING, Urgency};

/// Calls that one terminal may report.
const MAX_GROUPS: usize = 16;
/// Less urgent than any call.
const BEST_EFFORT: Urgency = 256;

/// What a dedicated bearer competes as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Service {
    /// An SRB, which goes before any call.
    Signalling,
    /// A trunking bearer, with the priority of its call.
    Call(u8),
    /// Data, which goes after every call.
    BestEffort,
}

impl Service {
    pub(super) fn urgency(self) -> Urgency {
        match self {
            Self::Signalling => SIGNALLING,
            Self::Call(priority) => priority.into(),
            Self::BestEffort => BEST_EFFORT,
        }
    }
}

/// A logical channel of a terminal.
#[derive(Debug)]
#[non_exhaustive]
pub struct Channel {
    /// PDCP and RLC.
    pub bearer: Bearer,
    /// What it competes as.
    pub service: Service,
    /// Whether its downlink waits, as it must until the terminal has confirmed the bearer.
    pub suspended: bool,
}

impl Channel {
    /// A channel that is not suspended.
    pub fn new(bearer: Bearer, service: Service) -> Self {
        Self { bearer, service, suspended: false }
    }
}

/// How far a terminal has come through random access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// It is to come by handover, with this preamble if one was free.
    Expected(Option<u8>),
    /// It has been sent a random access response.
    Answered,
    /// Its Msg3 began with these bytes, which Msg4 must echo.
    Contending([u8; 6]),
    /// Msg4 is on its way.
    Resolving,
    /// It has its C-RNTI.
    Active,
}

/// What one uplink subframe is to bring from a terminal.
#[derive(Clone, Debug, Default)]
pub(super) struct Due {
    pub(super) pusch: Option<Pusch>,
    pub(super) ack: AckBundle,
    /// The downlink HARQ processes in the bundle.
    pub(super) processes: Vec<usize>,
}

/// A terminal that is connected, or on its way to it.
#[derive(Debug)]
pub struct Terminal {
    pub(super) rnti: Rnti,
    pub(super) stage: Stage,
    /// Its share of the PUCCH. Without one it is forgotten soon after it was `created`.
    pub(super) seat: Option<(u16, Dedicated)>,
    /// The first subframe in which it uses that share.
    pub(super) seated_from: Option<u64>,
    pub(super) created: u64,
    pub(super) last_heard: u64,
    pub(super) channels: BTreeMap<Lcid, Channel>,
    pub(super) ccch: Option<Vec<u8>>,
    pub(super) groups: Vec<Rnti>,
    pub(super) link: Link,
    pub(super) processes: Vec<Process>,
    pub(super) flights: Flights,
    pub(super) due: BTreeMap<u64, Due>,
    pub(super) buffers: Buffers,
    pub(super) last_granted: u64,
    pub(super) last_served: u64,
    /// Subframes in a row that it has given way to a call that it listens to.
    pub(super) yielded: u8,
}

impl Terminal {
    pub(super) fn new(now: u64, rnti: Rnti, stage: Stage, config: &uplink::Config) -> Self {
        Self {
            rnti,
            stage,
            seat: None,
            seated_from: None,
            created: now,
            last_heard: now,
            channels: BTreeMap::new(),
            ccch: None,
            groups: Vec::new(),
            link: Link::new(now),
            processes: vec![Process::default(); config.timing().downlink_processes()],
            flights: Flights::default(),
            due: BTreeMap::new(),
            buffers: Buffers::default(),
            last_granted: 0,
            last_served: 0,
            yielded: 0,
        }
    }

    /// Its logical channels, to add to, fill and drain.
    pub fn channels(&mut self) -> &mut BTreeMap<Lcid, Channel> {
        &mut self.channels
    }

    /// Answers its Msg3 with a message on the CCCH, which goes with the contention resolution.
    pub fn answer(&mut self, message: Vec<u8>) {
        self.ccch = Some(message);
    }

    /// Its PUCCH resources, once it is admitted.
    pub fn dedicated(&self) -> Option<Dedicated> {
        self.seat.map(|(_, dedicated)| dedicated)
    }

    /// The last subframe in which anything came from it.
    pub fn last_heard(&self) -> u64 {
        self.last_heard
    }

    /// The calls that it has named in G-RNTI control elements.
    pub fn groups(&self) -> &[Rnti] {
        &self.groups
    }

    /// Treats it as if it had named this call; false if it had already.
    pub fn add_group(&mut self, g_rnti: Rnti) -> bool {
        let new = !self.groups.contains(&g_rnti);
        if new {
            self.groups.truncate(MAX_GROUPS - 1);
            self.groups.insert(0, g_rnti);
        }
        new
    }

    pub(super) fn resources(&self, at: u64) -> Resources {
        let dedicated = self.dedicated().filter(|_| self.seated_from.is_some_and(|from| from <= at));
        let mut resources = Resources::new(self.rnti, dedicated.unwrap_or_default());
        if let Some(due) = self.due.get(&at) {
            (resources.pusch, resources.ack) = (due.pusch, due.ack);
        }
        resources
    }

    /// What it has reported and has no grant for.
    pub(super) fn backlog(&self) -> usize {
        self.buffers.total().saturating_sub(self.flights.bytes_after(self.buffers.as_of))
    }

    /// The priority of its most urgent call.
    pub(super) fn call_urgency(&self) -> Option<Urgency> {
        let calls = self.channels.values().filter(|channel| matches!(channel.service, Service::Call(_)));
        calls.map(|channel| channel.service.urgency()).min()
    }

    pub(super) fn uplink_urgency(&self) -> Urgency {
        match self.buffers.waiting() {
            Waiting::Signalling => SIGNALLING,
            Waiting::Speech => self.call_urgency().unwrap_or(BEST_EFFORT),
            Waiting::Data => BEST_EFFORT,
        }
    }
}
