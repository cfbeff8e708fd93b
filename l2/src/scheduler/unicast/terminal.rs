//! One terminal in the cell's MAC: its bearers, and what its uplink blocks say (TS 36.321 5.4.5, 6.1;
//! YD/T 2741 9.7.2, 9.8).

use std::collections::BTreeMap;

use btrunc_phy::Rnti;
use btrunc_phy::uplink::{self, AckBundle, Dedicated, Pusch, Resources};

use super::downlink::Process;
use super::link::Link;
use super::uplink::Flights;
use crate::bearer::Bearer;
use crate::mac::{Bsr, BsrKind, Element, Lcid, UplinkControl};
use crate::scheduler::subframe::{SIGNALLING, Urgency};

/// Calls that one terminal may report.
const MAX_GROUPS: usize = 16;
/// Less urgent than any call.
const BEST_EFFORT: Urgency = 256;

/// What a dedicated bearer competes as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    /// The bytes that it has reported in each logical channel group, of LTE and of trunking.
    buffered: [[usize; 4]; 2],
    pub(super) requested: bool,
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
            buffered: [[0; 4]; 2],
            requested: false,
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
        self.buffered.as_flattened().iter().sum::<usize>().saturating_sub(self.flights.bytes())
    }

    pub(super) fn has_call(&self) -> bool {
        self.channels.values().any(|channel| matches!(channel.service, Service::Call(_)))
    }

    /// How urgent its uplink is. Group 0 of LTE holds the SRBs, and a bare request may be for them.
    pub(super) fn uplink_urgency(&self) -> Urgency {
        let [lte, trunking] = &self.buffered;
        let data = self.channels.values().filter(|channel| channel.service != Service::Signalling);
        let call = data.map(|channel| channel.service.urgency()).min().unwrap_or(BEST_EFFORT);
        match (self.requested || lte[0] > 0, trunking.iter().chain(&lte[1..3]).any(|&bytes| bytes > 0)) {
            (true, _) => SIGNALLING,
            (false, true) => call,
            (false, false) => BEST_EFFORT,
        }
    }

    /// Notes that a block of `bytes` has come, before its own reports are read.
    pub(super) fn handle_delivered(&mut self, mut bytes: usize) {
        let [[signalling, lte @ ..], trunking] = &mut self.buffered;
        for buffered in [signalling].into_iter().chain(trunking).chain(lte) {
            let taken = bytes.min(*buffered);
            (*buffered, bytes) = (*buffered - taken, bytes - taken);
        }
    }

    /// Takes one part of a block that came in `pusch`, unless it concerns random access or a group.
    pub(super) fn handle_element(&mut self, now: u64, element: Element<UplinkControl>, pusch: &Pusch) {
        match element {
            Element::Sdu(lcid, pdu) => self
                .channels
                .get_mut(&lcid)
                .into_iter()
                .for_each(|channel| channel.bearer.handle_pdu(now, pdu)),
            Element::Control(UplinkControl::PowerHeadroom(headroom)) => {
                self.link.handle_headroom(headroom.db(), pusch.prbs)
            }
            Element::Control(UplinkControl::Bsr(kind, report)) => {
                let buffered = &mut self.buffered[usize::from(kind == BsrKind::Trunking)];
                match report {
                    Bsr::Long(sizes) => *buffered = sizes.map(|size| size.bytes()),
                    Bsr::Short { group, size } => {
                        *buffered =
                            std::array::from_fn(|at| if at == group.into() { size.bytes() } else { 0 })
                    }
                    Bsr::Truncated { group, size } => buffered[usize::from(group % 4)] = size.bytes(),
                }
            }
            Element::Control(UplinkControl::CRnti(_) | UplinkControl::GRnti(_)) => {}
        }
    }

    /// Stops granting to a terminal whose blocks no longer come; it reports again when it can.
    pub(super) fn forget_buffers(&mut self) {
        (self.buffered, self.requested) = Default::default();
    }
}
