//! A scenario's cells and terminals over simulated air, sample by sample, on the caller's thread.
//!
//! ```
//! use btrunc_rt::lab::Lab;
//!
//! let scenario = "
//!     version = 1
//!     cell.bandwidth_mhz = 1.4
//!     group = { id = 46001234567 }
//!     step = { at_ms = 200, call = 46001234567, for_ms = 100 }
//! ".parse()?;
//! let report = Lab::new(&scenario, |_, _| {})?.run()?;
//! assert_eq!((report.receptions[0].heard, report.receptions[0].lost), (5, 0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod air;
mod handset;
mod ledger;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

pub use air::Air;
use btrunc_hw::Result;
use btrunc_rrc::Tgid;
use btrunc_rrc::terminal::{self, DisconnectCause, EndCause};
pub use ledger::{Origin, Reception};

use self::air::Uplink;
use self::handset::{Handset, Speech};
use self::ledger::Ledger;
use crate::cell::{self, Feed, Site};
use crate::receiver::{self, EventKind, Summary};
use crate::scenario::{Action, Scenario};

/// Something that happened in the lab.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// On the network's side, at the start of the latest subframe.
    Site(cell::Event),
    /// At the terminal with this place in the scenario. Its time is on the lab's clock.
    Terminal(usize, receiver::Event),
    /// A terminal got its first SDU of a call.
    Entered(Reception),
}

/// How a scenario went.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report {
    /// What each terminal heard of each call, in order of the first SDU.
    pub receptions: Vec<Reception>,
    /// SDUs that were delivered damaged, twice or out of order.
    pub wrong_sdus: u64,
    /// For each terminal, in the scenario's order.
    pub terminals: Vec<TerminalReport>,
}

/// How a scenario went for one terminal.
#[derive(Debug)]
#[non_exhaustive]
pub struct TerminalReport {
    /// Its counts and latencies. The time is on the lab's clock.
    pub summary: Summary,
    /// The processor time that it took, without that of the simulated air.
    pub work: Duration,
}

/// A scenario being played.
pub struct Lab {
    site: Site,
    handsets: Vec<Handset>,
    /// For each cell, or none.
    uplinks: Vec<Uplink>,
    ledger: Ledger,
    /// The calls that each terminal lost to a more urgent one.
    preempted: Vec<(usize, Tgid)>,
    /// The terminals that have read a trunking SIB.
    camped: BTreeSet<usize>,
    events: VecDeque<Event>,
}

impl Lab {
    /// A lab at the start of `scenario`. `configure` may change each terminal's receiver.
    pub fn new(scenario: &Scenario, mut configure: impl FnMut(usize, &mut receiver::Config)) -> Result<Self> {
        let site = Site::new(scenario, Site::default_rate(scenario))?;
        let handsets = scenario.terminals().iter().enumerate().map(|(terminal, plan)| {
            let mut config = receiver::Config::new(plan.config.clone());
            configure(terminal, &mut config);
            Handset::new(&site, terminal, config)
        });
        Ok(Self {
            handsets: handsets.collect::<Result<_>>()?,
            uplinks: (0..scenario.cells().len()).filter_map(|cell| Uplink::new(&site, cell)).collect(),
            site,
            ledger: Ledger::default(),
            preempted: Vec::new(),
            camped: BTreeSet::new(),
            events: VecDeque::new(),
        })
    }

    /// The network's side, with the clock.
    pub fn site(&self) -> &Site {
        &self.site
    }

    /// Plays the next subframe. Events that were not collected are dropped.
    pub fn step(&mut self) -> Result<()> {
        self.events.clear();
        let (scenario, now_ms) = (self.site.scenario().clone(), self.site.now_ms());
        for (terminal, handset) in self.handsets.iter_mut().enumerate() {
            for (origin, sdu) in handset.speak(now_ms) {
                self.ledger.send(now_ms as f64, origin, Some(terminal), &sdu);
            }
        }
        self.site.step()?;
        for action in self.site.taken().to_vec() {
            self.act(now_ms as f64, &scenario, &action)?;
        }
        for (group, sdu) in self.site.sent() {
            self.ledger.send(now_ms as f64, Origin::Group(scenario.groups()[*group].tgid()), None, sdu);
        }
        self.events.extend(std::iter::from_fn(|| self.site.poll_event()).map(Event::Site));
        for terminal in 0..self.handsets.len() {
            self.handsets[terminal]
                .listen(&self.site)
                .into_iter()
                .for_each(|event| self.handle(terminal, event));
        }
        let mut uplinks = self.uplinks.iter_mut().enumerate();
        uplinks.try_for_each(|(cell, uplink)| {
            self.site.receive(cell, uplink.carry(cell, now_ms, &self.handsets))
        })
    }

    /// The next event of the latest subframe, or after [`Self::finish`] of the end.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Switches the terminals off.
    pub fn finish(&mut self) -> Report {
        for terminal in 0..self.handsets.len() {
            self.handsets[terminal].finish().into_iter().for_each(|event| self.handle(terminal, event));
        }
        Report {
            receptions: self.ledger.receptions.clone(),
            wrong_sdus: self.ledger.wrong,
            terminals: self.handsets.iter().map(Handset::report).collect(),
        }
    }

    /// Plays a scenario to its end, without its events. It must have a `duration_ms`.
    pub fn run(mut self) -> Result<Report> {
        while !self.site.is_done() {
            self.step()?;
        }
        Ok(self.finish())
    }

    /// The terminals' part in a step.
    fn act(&mut self, now_ms: f64, scenario: &Scenario, action: &Action) -> Result<()> {
        let tgid = |group: usize| scenario.groups()[group].tgid();
        match *action {
            Action::Call { group, .. } => self.ledger.request(now_ms, Origin::Group(tgid(group)), None),
            Action::Join { terminal, group } => {
                self.handsets[terminal].join(tgid(group));
                self.ledger.ready(now_ms, terminal, Some(Origin::Group(tgid(group))));
            }
            Action::Connect { terminal } => self.handsets[terminal].connect(),
            Action::Talk { terminal, group, for_ms } => {
                let feed = self.site.feed(group, terminal)?;
                self.prepare(now_ms, terminal, Speech { origin: Origin::Group(tgid(group)), feed, for_ms });
                self.handsets[terminal].connect();
            }
            Action::Dial { caller, callee, ref traffic, for_ms, .. } => {
                for terminal in [caller, callee] {
                    let feed = Feed::of_terminal(traffic, terminal)?;
                    self.prepare(
                        now_ms,
                        terminal,
                        Speech { origin: Origin::Terminal(terminal), feed, for_ms },
                    );
                }
                self.handsets[caller].connect();
            }
            _ => {}
        }
        Ok(())
    }

    fn prepare(&mut self, now_ms: f64, terminal: usize, speech: Speech) {
        self.ledger.request(now_ms, speech.origin, Some(terminal));
        self.handsets[terminal].prepare(speech);
    }

    fn handle(&mut self, terminal: usize, event: receiver::Event) {
        // News comes at the end of its subframe, or later from samples that a search held back.
        let now_ms = (event.time * 1e3 + 1.0).max(self.site.now_ms() as f64 - 1.0);
        if let EventKind::Terminal(terminal::Event::Sdu { data, .. }) = &event.kind
            && self.ledger.talker_of(data) == Some(terminal)
        {
            // A terminal does not play its own voice back.
            return;
        }
        if let EventKind::Terminal(terminal::Event::Disconnected(cause)) = event.kind
            && cause != DisconnectCause::Released
        {
            self.site.withdraw(terminal);
        }
        let known = self.ledger.receptions.len();
        if let EventKind::Terminal(news) = &event.kind {
            self.account(now_ms, terminal, news);
        }
        self.events.push_back(Event::Terminal(terminal, event));
        self.events.extend(self.ledger.receptions.get(known).cloned().map(Event::Entered));
    }

    fn account(&mut self, now_ms: f64, terminal: usize, news: &terminal::Event) {
        match *news {
            terminal::Event::Trunking(_) if self.camped.insert(terminal) => {
                self.ledger.ready(now_ms, terminal, None)
            }
            terminal::Event::Sdu { ref data, .. } | terminal::Event::DedicatedSdu { ref data, .. } => {
                self.ledger.hear(now_ms, terminal, data);
            }
            terminal::Event::Disconnected(_) => {
                (0..self.handsets.len())
                    .for_each(|other| self.ledger.leave(terminal, Origin::Terminal(other), true));
            }
            terminal::Event::CallEnd { tgid, cause, .. } => {
                let goes_on = matches!(cause, EndCause::Preempted | EndCause::Left);
                self.ledger.leave(terminal, Origin::Group(tgid), !goes_on);
                if cause == EndCause::Preempted {
                    self.preempted.push((terminal, tgid));
                } else {
                    for (_, waiting) in self.preempted.extract_if(.., |(who, _)| *who == terminal) {
                        self.ledger.ready(now_ms, terminal, Some(Origin::Group(waiting)));
                    }
                }
            }
            _ => {}
        }
    }
}
