//! The cell: system information, paging, group calls and connections, with the scheduler inside
//! (YD/T 2741 12, TS 36.331 5).
//!
//! A [`Network`] takes commands at any time, and is asked for every subframe in order.
//!
//! ```
//! use btrunc_phy::downlink::Schedule;
//! use btrunc_phy::{Bandwidth, Cell, Pci, Ports, TddConfig, Tti};
//! use btrunc_rrc::network::{Call, Config, Network};
//!
//! let cell = Cell::new(Pci::default(), Bandwidth::Mhz5, Ports::Two, TddConfig::new(2, 7));
//! let mut network = Network::new(Config::new(cell))?;
//! let tgid = "46001234567".parse()?;
//! let g_rnti = network.start_call(Call::new(tgid))?;
//! network.send_sdu(tgid, 0, b"speech")?;
//!
//! let mut schedule = Schedule::default();
//! let mut blocks = 0;
//! for count in 0..20 {
//!     network.schedule(Tti::from_count(count), &mut schedule);
//!     blocks += schedule.pdsch().filter(|block| block.rnti == g_rnti).count();
//! }
//! assert_eq!(blocks, 2, "GroupCallConfig, and then the SDU");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod call;
mod config;
mod connection;
mod dedicated;
mod error;
mod event;
mod group_call;
mod groups;
mod mobility;
mod paging;
mod peer;
mod plan;
mod setup;
mod sibs;
mod signalling;
mod system;
mod terminals;

use std::collections::{BTreeMap, HashMap};

use btrunc_l2::scheduler::{self, Scheduler};
pub use btrunc_l2::scheduler::{CommonFormat, Load, Overload, Usage};
use btrunc_phy::downlink::Schedule;
use btrunc_phy::{Rnti, Tti};

pub use call::{Bearers, Call, PagingChannel, Scheduling};
pub use config::{Config, Connections, Paging, Reselection, SiSchedule};
use connection::Connection;
pub use error::{ConfigError, Error};
use error::{ensure, within};
use event::Events;
pub use event::{DisconnectCause, Event};
use group_call::GroupCall;
use paging::{Notices, Page, Pager, Record, TerminalPage};
pub use peer::DEFAULT_DRB;
use setup::Setup;
use system::System;

use crate::common::{EMERGENCY, occasions};
use crate::messages::SibType;
use crate::warning::Broadcaster;
use crate::{STmsi, Tgid};

/// Terminals that may be waiting for a page.
const MAX_TERMINAL_PAGES: usize = 1024;

/// What a cell has sent, and what did not fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// SDUs of group calls that were queued.
    pub sdus: u64,
    /// Those that were refused, for their size or for a full queue.
    pub sdus_refused: u64,
    /// Those that were queued and then dropped; see [`Event::Discarded`].
    pub sdus_discarded: u64,
    /// Paging records sent.
    pub paging_records: u64,
    /// The use of the air.
    pub air: scheduler::Counters,
}

/// New system information that waits for its modification period.
#[derive(Debug)]
struct Change {
    setup: Setup,
    announce_from: u64,
    apply_at: u64,
}

/// One cell.
#[derive(Debug)]
pub struct Network {
    setup: Setup,
    change: Option<Change>,
    /// The next subframe to be scheduled, counted from a whole frame cycle before the first.
    now: u64,
    scheduler: Scheduler,
    system: System,
    calls: Vec<GroupCall>,
    sequence_numbers: HashMap<Tgid, u8>,
    next_g_rnti: u16,
    terminal_pages: Vec<TerminalPage>,
    connections: BTreeMap<Rnti, Connection>,
    events: Events,
    counters: Counters,
}

impl Network {
    /// A cell with no call.
    pub fn new(config: Config) -> Result<Self, ConfigError> {
        let setup = Setup::new(config)?;
        Ok(Self {
            change: None,
            now: (Tti::PERIOD + setup.config.first_tti.count()).into(),
            scheduler: Scheduler::new(setup.settings.clone()),
            system: System::new(&setup),
            calls: Vec::new(),
            sequence_numbers: HashMap::new(),
            next_g_rnti: Self::first_g_rnti(&setup.config),
            terminal_pages: Vec::new(),
            connections: BTreeMap::new(),
            events: Events::default(),
            counters: Counters::default(),
            setup,
        })
    }

    /// The configuration in force.
    pub fn config(&self) -> &Config {
        &self.setup.config
    }

    /// Changes anything but the physical cell. A change of system information is announced by paging
    /// through one whole modification period, and holds from the next; any other holds at once.
    pub fn reconfigure(&mut self, config: Config) -> Result<(), Error> {
        let setup = Setup::new(config)?;
        ensure(setup.config.cell == self.setup.config.cell, "cell", || {
            "it cannot change while the cell runs".into()
        })?;
        ensure(self.system.warnings.fits(setup.warning_room()), "si.window_ms", || {
            "the windows would no longer hold the segments of a warning that is on the air: cancel it first"
                .into()
        })?;
        self.calls.iter().try_for_each(|call| call.plan.check_page(&setup))?;
        // A warning that is started meanwhile has to suit the windows before the change and after it.
        self.system.warnings.set_max_si_bytes(setup.warning_room().min(self.setup.warning_room()));
        let period = u64::from(occasions::modification_period(&self.setup.sibs.sib2));
        match &mut self.change {
            Some(change) => change.setup = setup,
            None if setup.sibs == self.setup.sibs => self.apply(setup),
            None => {
                let announce_from = self.now.next_multiple_of(period);
                self.change = Some(Change { setup, announce_from, apply_at: announce_from + period });
            }
        }
        Ok(())
    }

    /// The public warnings, to start, update and cancel. The cell schedules and pages for them.
    pub fn warnings(&mut self) -> &mut Broadcaster {
        &mut self.system.warnings
    }

    /// Pages a terminal a few times, or until it connects: for an individual call of `priority` on the
    /// TPCCH, or without one on the PCCH as LTE does.
    pub fn page_terminal(&mut self, s_tmsi: STmsi, priority: Option<u8>) -> Result<(), Error> {
        priority.map_or(Ok(()), |priority| within("priority", priority, EMERGENCY..=u8::MAX))?;
        self.terminal_pages.retain(|page| page.s_tmsi != s_tmsi);
        if self.terminal_pages.len() >= MAX_TERMINAL_PAGES {
            return Err(Error::Full("page"));
        }
        self.terminal_pages.push(TerminalPage::new(s_tmsi, priority, &self.setup));
        Ok(())
    }

    /// Fills `schedule` for subframe `tti`. Call it for every subframe in order, those of the uplink
    /// included; subframes that are left out pass in silence.
    pub fn schedule(&mut self, tti: Tti, schedule: &mut Schedule) {
        let now = tti.count_from(self.now);
        self.now = now;
        if let Some(change) = self.change.take_if(|change| change.apply_at <= now) {
            self.apply(change.setup);
            self.system.handle_change();
            self.events.push(Event::SystemInformationChanged { value_tag: self.system.value_tag });
        }
        self.expire_connections();
        self.welcome_arrivals();
        self.advance_calls();

        let mut broadcasts = Vec::from_iter(self.system.sib1(now, &self.setup));
        let pager = Pager {
            now,
            setup: &self.setup,
            calls: &self.calls,
            terminals: &self.terminal_pages,
            notices: self.notices(),
        };
        let (pages, records): (Vec<_>, Vec<_>) =
            pager.pages().into_iter().map(|Page { broadcast, records, .. }| (broadcast, records)).unzip();
        let page_places = broadcasts.len()..broadcasts.len() + pages.len();
        broadcasts.extend(pages);
        broadcasts.extend(self.system.message(now, &self.setup));

        self.scheduler.schedule(now, &mut broadcasts, schedule);
        schedule.p_b = self.setup.config.p_b;

        if broadcasts.get(page_places.end).is_some_and(|message| message.sent) {
            self.system.handle_sent(now);
        }
        let sent = broadcasts[page_places].iter().zip(records).filter(|(page, _)| page.sent);
        sent.flat_map(|(_, records)| records).for_each(|record| self.handle_paged(record));
        self.terminal_pages.retain(|page| page.left > 0);
        self.now += 1;
    }

    /// The next event. Of events that nobody collects, the oldest are dropped.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// What was sent so far, and what did not fit.
    pub fn counters(&self) -> Counters {
        Counters { air: self.scheduler.counters(), ..self.counters }
    }

    fn apply(&mut self, setup: Setup) {
        self.system.warnings.set_max_si_bytes(setup.warning_room());
        self.scheduler.set_settings(setup.settings.clone());
        self.setup = setup;
    }

    fn notices(&self) -> Notices {
        let on_air = |sib| self.system.schedules(sib);
        Notices {
            modification: self.change.as_ref().is_some_and(|change| change.announce_from <= self.now),
            etws: self.system.warnings.etws_indication()
                && (on_air(SibType::SibType10) || on_air(SibType::SibType11)),
            cmas: self.system.warnings.cmas_indication() && on_air(SibType::SibType12),
        }
    }

    fn advance_calls(&mut self) {
        let limited_calls = self.limited_calls();
        let Self { now, setup, scheduler, calls, events, counters, .. } = self;
        calls.retain_mut(|call| {
            let limited = limited_calls.contains(&call.g_rnti());
            let Some(group) = scheduler.group_mut(call.g_rnti()) else { return false };
            let before = call.discarded;
            let goes_on = call.handle_time(*now, &setup.config.cell, limited, group, events);
            counters.sdus_discarded += call.discarded - before;
            if !goes_on {
                scheduler.remove_group(call.g_rnti());
            }
            goes_on
        });
    }

    fn handle_paged(&mut self, record: Record) {
        self.counters.paging_records += 1;
        match record {
            Record::Terminal(index) => self.terminal_pages[index].handle_paged(self.now),
            Record::Call(index) => {
                let call = &mut self.calls[index];
                if let Some(group) = self.scheduler.group_mut(call.g_rnti()) {
                    call.handle_paged(self.now, group, &mut self.events);
                }
            }
        }
    }
}
