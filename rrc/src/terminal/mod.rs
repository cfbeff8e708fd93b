//! The terminal's RRC, with its layer 2 (YD/T 2741 12 and 13, TS 36.331 5, TS 36.304).
//!
//! For each subframe in order, ask the [`Terminal`] what to [`watch`](Terminal::watch), have the
//! physical layer decode that, and hand back what was received. Subframes may be skipped.
//!
//! ```
//! use btrunc_phy::downlink::{Received, Watch};
//! use btrunc_phy::{Bandwidth, Cell, Pci, Ports, Rnti, Tti};
//! use btrunc_rrc::terminal::{Config, Event, Groups, Terminal};
//!
//! let mut terminal = Terminal::new(Config::new(Groups::All));
//! terminal.handle_cell(Cell::new(Pci::default(), Bandwidth::Mhz5, Ports::One, None));
//!
//! let (mut watch, received) = (Watch::default(), Received::default());
//! terminal.watch(Tti::new(0, 5), &mut watch);
//! assert!(watch.targets.iter().any(|target| target.rnti == Rnti::SI));
//! // A `downlink::Decoder` fills `received` here.
//! terminal.handle_subframe(Tti::new(0, 5), &received);
//! while let Some(event) = terminal.poll_event() {
//!     if let Event::Sdu { tgid, data, .. } = event {
//!         println!("{tgid}: {} bytes", data.len());
//!     }
//! }
//! ```

mod call;
mod calls;
mod clock;
mod config;
mod event;
mod paging;
mod reselection;
mod system_info;

use btrunc_phy::downlink::{Received, Role, Watch};
use btrunc_phy::{Cell, Duplex, Pci, Rnti, SubframeKind, Tti};

use self::call::{Context, Listening};
use self::calls::Calls;
use self::clock::Clock;
pub use self::config::{Capability, Config, Groups, Subscriber};
use self::event::Events;
pub use self::event::{CellAccess, DisconnectCause, EndCause, Event, LinkFailure, TrunkingInfo};
use self::paging::Pages;
use self::reselection::{Level, Reselection};
use self::system_info::SystemInfo;
use crate::common::occasions;
use crate::warning;

/// A call outlasts at least this many missed pages.
const TIMEOUT_CYCLES: u64 = 4;
/// When SIB1 has been sought again for this long, the TDD pattern that we hold is in doubt.
const PATTERN_DOUBT_MS: u64 = 160;
/// Paging messages kept until SIB1 says how to read them.
const MAX_EARLY_PAGES: usize = 16;

/// A B-TrunC terminal. It owns no thread, clock or radio.
#[derive(Debug)]
pub struct Terminal {
    config: Config,
    clock: Clock,
    events: Events,
    /// The serving cell, or while there is none the last one.
    cell: Option<Cell>,
    in_sync: bool,
    info: SystemInfo,
    early_pages: Vec<Vec<u8>>,
    calls: Calls,
    reselection: Reselection,
    warnings: warning::Receiver,
}

impl Terminal {
    /// A terminal that has no cell yet.
    pub fn new(config: Config) -> Self {
        Self {
            clock: Clock::default(),
            events: Events::new(config.trace),
            cell: None,
            in_sync: false,
            info: SystemInfo::default(),
            early_pages: Vec::new(),
            calls: Calls::default(),
            reselection: Reselection::default(),
            warnings: warning::Receiver::default(),
            config,
        }
    }

    /// The serving cell, with its TDD pattern once SIB1 has been read.
    pub fn cell(&self) -> Option<Cell> {
        self.cell.filter(|_| self.in_sync)
    }

    /// The next thing that has happened. Poll until there is none, after every other call.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// Changes the terminal's groups. A call in progress is joined at its next page.
    pub fn set_groups(&mut self, groups: Groups) {
        let left: Vec<_> = self.calls.tgids().filter(|&tgid| !groups.contains(tgid)).collect();
        left.into_iter().for_each(|tgid| self.calls.end(tgid, EndCause::Left, &mut self.events));
        self.config.groups = groups;
    }

    /// Takes the cell that the physical layer has synchronised to.
    ///
    /// If it is the cell that was lost, calls go on at once. In another cell they go on when that
    /// cell pages them.
    pub fn handle_cell(&mut self, cell: Cell) {
        self.in_sync = true;
        let now = self.clock.now();
        if self.cell.is_some_and(|last| is_same_cell(last, cell)) {
            self.info.reacquire(now);
            return;
        }
        self.reselection.change_cell(self.cell.map(|last| last.pci), cell.pci, now);
        self.cell = Some(cell);
        self.clock.change_cell();
        self.info = SystemInfo::default();
        self.early_pages.clear();
        self.warnings.enter_cell();
        self.calls.change_cell(&mut self.events);
    }

    /// Notes that the physical layer has lost the cell.
    pub fn handle_sync_lost(&mut self) {
        self.in_sync = false;
    }

    /// Lets time pass while there is no cell, and so no subframe.
    pub fn handle_outage(&mut self, milliseconds: u32) {
        self.clock.wait(milliseconds);
        self.handle_time();
    }

    /// Takes a measurement of the serving cell or of a neighbour on its frequency.
    pub fn handle_measurement(&mut self, pci: Pci, rsrp_dbm: f32, rsrq_db: f32) {
        if !(rsrp_dbm.is_finite() && rsrq_db.is_finite()) {
            return;
        }
        let now = self.clock.now();
        self.reselection.handle_measurement(pci, Level { rsrp_dbm, rsrq_db }, now);
        let Some(serving) = self.cell() else { return };
        if let Some(better) = self.reselection.evaluate(serving.pci, &self.info, self.config.plmn, now) {
            self.events.push(Event::CampOn(better));
        }
    }

    /// Whether neighbour cells are worth the work of measuring.
    pub fn wants_neighbours(&self) -> bool {
        self.cell()
            .is_some_and(|cell| self.reselection.wants_neighbours(cell.pci, &self.info, self.config.plmn))
    }

    /// Says what to decode in subframe `tti`, and moves the terminal's clock there. When the watch
    /// is empty, [`handle_subframe`](Self::handle_subframe) may be left out.
    pub fn watch(&mut self, tti: Tti, watch: &mut Watch) {
        watch.reset(self.cell());
        let Some(cell) = self.cell() else { return };
        self.clock.advance(tti);
        self.handle_time();
        self.info.handle_time(&self.clock, !self.calls.is_empty());
        if matches!(cell.subframe_kind(tti.subframe()), None | Some(SubframeKind::Uplink)) {
            return;
        }
        if let Some(sib2) = self.info.sib2() {
            watch.p_b = Some(sib2.radio_resource_config_common.pdsch_config_common.p_b);
            let mbsfn = sib2.mbsfn_subframe_config_list.as_deref().unwrap_or_default();
            watch.mbsfn = occasions::is_mbsfn(mbsfn, cell.duplex, tti);
        }
        let has_pdsch = cell.carries_pdsch(tti.subframe()) && !watch.mbsfn;
        if has_pdsch {
            self.watch_broadcasts(cell, tti, watch);
        }
        let p_t = self.info.trunking().and_then(|trunking| trunking.p_t);
        self.calls.watch(
            &Listening { cell: &cell, count: self.clock.count(), p_t, own_space: true, has_pdsch },
            watch,
        );
    }

    /// Takes what was decoded in subframe `tti`.
    pub fn handle_subframe(&mut self, tti: Tti, received: &Received) {
        let Some(cell) = self.cell() else { return };
        self.clock.advance(tti);
        self.calls.handle_subframe(
            received,
            &mut Context { cell: &cell, clock: &self.clock, events: &mut self.events },
        );
        for (rnti, bytes) in received.blocks().filter_map(|block| Some((block.rnti, block.data()?))) {
            match rnti {
                Rnti::SI => self.handle_system_information(bytes),
                Rnti::P => self.handle_pcch(bytes),
                Rnti::TP => {
                    self.events.trace("tpcch", bytes);
                    self.handle_pages(Pages::from_tpcch(bytes, self.config.subscriber.as_ref()));
                }
                _ => {}
            }
        }
    }

    /// Delivers the packets that are held for reordering. Call it at the end of the input.
    pub fn finish(&mut self) {
        self.calls.flush(&mut self.events);
    }

    fn handle_time(&mut self) {
        let cycle =
            self.info.trunking().map_or(0, |trunking| occasions::trunking_cycle(&trunking.tpcch_config));
        let timeout_ms = u64::from(self.config.call_timeout_ms).max(TIMEOUT_CYCLES * 10 * u64::from(cycle));
        self.calls.handle_time(self.clock.now(), timeout_ms, &mut self.events);
    }

    /// Until the paging occasions are known for certain, every subframe may be one.
    fn watch_broadcasts(&self, cell: Cell, tti: Tti, watch: &mut Watch) {
        let everything = !self.config.drx;
        if let Some(role) = self.info.role(tti, everything) {
            watch.add(Rnti::SI, role, 0.0);
        }
        // A cell that was restarted with another pattern would otherwise never be read again.
        if occasions::is_sib1_occasion(tti) && self.info.sib1_overdue_ms(self.clock.now()) > PATTERN_DOUBT_MS
        {
            watch.cell = Some(without_pattern(cell));
        }
        let trunking_occasion = self.info.is_trunking_cell() != Some(false)
            && self.info.fresh_trunking().is_none_or(|trunking| {
                everything || occasions::is_trunking_occasion(&trunking.tpcch_config, tti)
            });
        let identity =
            self.config.subscriber.as_ref().map(|subscriber| occasions::paging_identity(&subscriber.imsi));
        let lte_occasion = self.info.fresh_sib2().is_none_or(|sib2| {
            occasions::is_paging_occasion(
                &sib2.radio_resource_config_common.pcch_config,
                cell.duplex,
                identity,
                tti,
            )
        });
        if trunking_occasion {
            watch.add(Rnti::TP, Role::Common, 0.0);
        }
        if everything || trunking_occasion || lte_occasion {
            watch.add(Rnti::P, Role::Common, 0.0);
        }
    }

    fn handle_system_information(&mut self, bytes: &[u8]) {
        self.events.trace("bcch-dl-sch", bytes);
        for sib in self.info.handle_block(bytes, &self.clock, &mut self.events) {
            if let Some(warning) = self.warnings.handle_sib(&sib, self.clock.now()) {
                self.events.push(Event::Alert(warning));
            }
        }
        let (Some(sib1), Some(cell)) = (self.info.sib1(), &mut self.cell) else { return };
        if cell.duplex == Duplex::Tdd {
            cell.tdd = sib1.tdd_config.as_ref().and_then(system_info::tdd_config).or(cell.tdd);
        }
        for page in std::mem::take(&mut self.early_pages) {
            self.read_pcch(&page);
        }
    }

    fn handle_pcch(&mut self, bytes: &[u8]) {
        self.events.trace("pcch", bytes);
        if self.info.sib1().is_some() {
            self.read_pcch(bytes);
        } else if self.early_pages.len() < MAX_EARLY_PAGES {
            self.early_pages.push(bytes.to_vec());
        }
    }

    fn read_pcch(&mut self, bytes: &[u8]) {
        let trunking_cell = self.info.is_trunking_cell() == Some(true);
        self.handle_pages(Pages::from_pcch(bytes, trunking_cell, self.config.subscriber.as_ref()));
    }

    fn handle_pages(&mut self, pages: Option<Pages>) {
        let (Some(pages), Some(cell)) = (pages, self.cell) else { return };
        if pages.system_change {
            self.info.announce_change(&self.clock);
        }
        if pages.warning {
            self.info.reread_sib1(self.clock.now());
        }
        let mut context = Context { cell: &cell, clock: &self.clock, events: &mut self.events };
        self.calls.handle_pages(pages.groups, &self.config, &mut context);
        if pages.individual.is_some() || pages.lte {
            self.events.push(Event::Paged { priority: pages.individual });
        }
    }
}

fn without_pattern(mut cell: Cell) -> Cell {
    cell.tdd = None;
    cell
}

fn is_same_cell(one: Cell, other: Cell) -> bool {
    without_pattern(one) == without_pattern(other)
}
