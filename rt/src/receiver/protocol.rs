//! Drives the terminal's protocol, and turns what happens into events.

use std::collections::VecDeque;

use btrunc_phy::downlink::Outcome;
use btrunc_phy::sync::{FrontEnd, Output, Quality, Subframe};
use btrunc_phy::{C32, Cell, Pci, Tti};
use btrunc_rrc::terminal::{self, Terminal};

use super::work::{Job, Pace, Work};
use super::{Block, Config, Counters, Event, EventKind, Snapshot, Status, Summary};
use crate::latency::Latency;

const STATUS_PERIOD_S: f64 = 0.1;
/// The terminal hears of its cell's level in one subframe of so many.
const MEASUREMENT_PERIOD: u32 = 10;

/// What the protocol asks of the front end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Guidance {
    cell: Option<Cell>,
    neighbours: bool,
    camp: Option<Pci>,
}

impl Guidance {
    pub(super) fn apply(self, front_end: &mut FrontEnd) {
        if let Some(cell) = &self.cell {
            front_end.configure(cell);
        }
        front_end.measure_neighbours(self.neighbours);
        if let Some(pci) = self.camp {
            front_end.camp(pci);
        }
    }
}

pub(super) struct Protocol {
    pub terminal: Terminal,
    pub events: VecDeque<Event>,
    pub counters: Counters,
    pub latency: Latency,
    rate: f64,
    full_scale_dbm: f32,
    blocks: bool,
    snapshots: bool,
    /// The air time and the number of the subframe that new events belong to.
    time: f64,
    tti: Option<Tti>,
    /// The cell's last subframe, which outlasts its loss.
    last: Option<Subframe>,
    serving: Option<Pci>,
    camp: Option<Pci>,
    next_status: f64,
    constellation: Vec<C32>,
}

impl Protocol {
    pub(super) fn new(config: &Config, rate: f64) -> Self {
        Self {
            terminal: Terminal::new(config.terminal.clone()),
            events: VecDeque::new(),
            counters: Counters::default(),
            latency: Latency::default(),
            rate,
            full_scale_dbm: config.full_scale_dbm,
            blocks: config.blocks,
            snapshots: config.snapshots,
            time: 0.0,
            tti: None,
            last: None,
            serving: None,
            camp: None,
            next_status: 0.0,
            constellation: Vec::new(),
        }
    }

    /// Does the part of the job whose events are awaited.
    pub(super) fn handle(&mut self, work: &mut Work) {
        match work.job {
            Job::Prepare(tti) => self.prepare(tti, work),
            Job::Handle(output) => self.handle_output(output, work),
            Job::Finish => self.terminal.finish(),
        }
        self.collect();
    }

    /// Does the part that can wait until those events have been handed on.
    pub(super) fn follow_up(&mut self, work: &mut Work) {
        let Job::Handle(output) = work.job else { return };
        if self.time >= self.next_status {
            self.next_status = ((self.time / STATUS_PERIOD_S).floor() + 1.0) * STATUS_PERIOD_S;
            let quality = self.tti.and(self.last).map(|last| last.quality);
            self.emit(EventKind::Status(Box::new(Status { quality, ..self.status() })));
            if self.snapshots && self.tti.is_some() {
                self.snapshot(work);
            }
        }
        if let Output::Subframe(subframe) = output {
            self.prepare(subframe.tti + 1, work);
            self.collect();
        }
    }

    pub(super) fn guidance(&mut self) -> Guidance {
        Guidance {
            cell: self.terminal.cell(),
            neighbours: self.terminal.wants_neighbours(),
            camp: self.camp.take(),
        }
    }

    pub(super) fn summary(&self) -> Summary {
        let time = self.time + if self.tti.is_some() { 1e-3 } else { 0.0 };
        Summary {
            time,
            tti: self.tti.or(self.last.map(|last| last.tti)),
            status: self.status(),
            latency: self.latency.clone(),
            ..Summary::default()
        }
    }

    /// Moves the terminal's news to the events.
    pub(super) fn collect(&mut self) {
        while let Some(event) = self.terminal.poll_event() {
            match event {
                terminal::Event::CampOn(pci) => self.camp = Some(pci),
                terminal::Event::Sdu { .. } => self.counters.sdus += 1,
                _ => {}
            }
            self.emit(EventKind::Terminal(event));
        }
    }

    fn emit(&mut self, kind: EventKind) {
        self.events.push_back(Event { time: self.time, tti: self.tti, kind });
    }

    fn prepare(&mut self, tti: Tti, work: &mut Work) {
        self.terminal.watch(tti, &mut work.watch);
        work.watch.constellation = self.snapshots && self.constellation.is_empty();
        work.watch_for = Some(tti);
    }

    fn handle_output(&mut self, output: Output, work: &mut Work) {
        match output {
            Output::Found(found) => {
                (self.time, self.tti) = (self.time.max(found.start / self.rate), Some(found.tti));
                (self.serving, self.last, work.watch_for) = (Some(found.cell.pci), None, None);
                self.counters.cells += 1;
                self.emit(EventKind::Cell(found));
                if found.readable {
                    self.terminal.handle_cell(found.cell);
                    self.measure(found.cell.pci, found.quality);
                }
            }
            Output::Subframe(subframe) => self.handle_subframe(subframe, work),
            Output::Neighbour(neighbour) => {
                self.emit(EventKind::Neighbour(neighbour));
                self.measure(neighbour.pci, neighbour.quality);
            }
            Output::Lost(cause) => {
                self.counters.sync_losses += 1;
                self.emit(EventKind::SyncLost(cause));
                (self.tti, work.watch_for) = (None, None);
                self.terminal.handle_sync_lost();
            }
            Output::Searching { ms } => {
                (self.time, self.tti) = (self.time + f64::from(ms) * 1e-3, None);
                self.terminal.handle_outage(ms);
            }
            _ => {}
        }
    }

    fn handle_subframe(&mut self, subframe: Subframe, work: &Work) {
        if let Some(last) = self.last.replace(subframe) {
            self.counters.missed_subframes += u64::from(subframe.tti.since(last.tti).saturating_sub(1));
        }
        (self.time, self.tti) = (self.time.max(subframe.start / self.rate), Some(subframe.tti));
        self.counters.subframes += 1;
        if let Some(pci) = self.serving.filter(|_| subframe.tti.count().is_multiple_of(MEASUREMENT_PERIOD)) {
            self.measure(pci, subframe.quality);
        }
        if work.pace == Pace::Dropped {
            self.counters.dropped_subframes += 1;
            return;
        }
        self.counters.decoded_subframes += u64::from(work.received.cfi.is_some());
        self.report_blocks(work);
        if self.constellation.is_empty() {
            self.constellation.extend_from_slice(&work.received.constellation);
        }
        self.terminal.handle_subframe(subframe.tti, &work.received);
    }

    fn report_blocks(&mut self, work: &Work) {
        for block in work.received.blocks() {
            match block.outcome {
                Outcome::Decoded(_) => self.counters.blocks += 1,
                Outcome::Failed if block.pdcch.is_some() => self.counters.crc_failures += 1,
                Outcome::Failed => self.counters.empty_sps_occasions += 1,
                Outcome::Duplicate => continue,
            }
            if self.blocks {
                let target = work.watch.targets.iter().find(|target| target.rnti == block.rnti);
                self.emit(EventKind::Block(Block {
                    rnti: block.rnti,
                    role: target.map(|target| target.role),
                    cfi: work.received.cfi.unwrap_or_default(),
                    grant: block.grant,
                    pdcch: block.pdcch,
                    data: block.data().map(<[u8]>::to_vec),
                }));
            }
        }
    }

    fn measure(&mut self, pci: Pci, quality: Quality) {
        self.terminal.handle_measurement(pci, quality.rsrp_dbfs + self.full_scale_dbm, quality.rsrq_db);
    }

    fn status(&self) -> Status {
        Status {
            quality: self.last.map(|last| last.quality),
            carrier_error_hz: self.last.map_or(0.0, |last| last.carrier_error_hz),
            clock_error_ppm: self.last.map_or(0.0, |last| last.clock_error_ppm),
            counters: self.counters,
            faults: Vec::new(),
            latency: self.latency.total().percentiles(),
            stage_latency: self.latency.stages().map(|(stage, times)| (stage, times.percentiles())).collect(),
        }
    }

    fn snapshot(&mut self, work: &mut Work) {
        let mean = work.spectrum.iter().sum::<f32>() / work.spectrum.len() as f32;
        let spectrum_db =
            work.spectrum.drain(..).map(|power| 10.0 * (power / mean).max(1e-9).log10()).collect();
        work.wants_spectrum = true;
        let constellation = std::mem::take(&mut self.constellation);
        self.emit(EventKind::Snapshot(Snapshot { constellation, spectrum_db }));
    }
}
