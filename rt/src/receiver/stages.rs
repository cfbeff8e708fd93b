//! The four stages of the pipeline: what each does with a buffer, and what it does when it is behind.
//!
//! A file pushes back on its reader. A radio cannot wait, so under overload two things give: the
//! decoder passes over subframes that are too old, and if the queue fills even so, the radio's stage
//! drops samples. Both are counted, and the front end keeps its timing through either.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use btrunc_hw::{MAX_CHANNELS, Monitor, Read, Source};
use btrunc_phy::C32;
use btrunc_phy::downlink::Decoder;
use btrunc_phy::ofdm::Grid;
use btrunc_phy::sync::{Diagnosis, FrontEnd, Output};
use btrunc_rrc::terminal;

use super::decoding::{Job, Pace, Work};
use super::protocol::{Guidance, Protocol};
use super::queue::Accept;
use super::ring::{Closed, Receiver, Sender};
use super::{Event, EventKind, Summary};
use crate::latency::{LATE, SampleClock, Stage, Stamps};

/// A radio is read in pieces of under two symbols, so that little is left when a subframe ends.
pub(super) const RADIO_READ_S: f64 = 125e-6;
/// A stage that stands still for longer has stalled.
const STALL: Duration = Duration::from_millis(50);
/// A radio's subframe that is older is not decoded.
const TOO_OLD: Duration = Duration::from_millis(80);
/// The longest that the front end spins for a subframe's last samples. Real-time threads that spin
/// all the time are throttled by the kernel.
const VIGIL: Duration = Duration::from_micros(200);
/// The subframes after a search within which the pipeline must have caught up.
const CATCH_UP: u32 = 300;
/// The outputs that the front end may give before it must heed the protocol's answer to the first.
/// For a file it heeds it no sooner either, so that the events do not depend on the threads.
pub(super) const GUIDANCE_LAG: usize = 4;

/// What the stages and the consumer share. Only the end of a run takes the lock.
#[derive(Default)]
pub(super) struct Shared {
    pub live: bool,
    pub monitor: Arc<Monitor>,
    pub stop: Arc<AtomicBool>,
    lost_samples: AtomicU64,
    overrun_samples: AtomicU64,
    stalls: [AtomicU64; 5],
    summary: Mutex<Summary>,
    #[cfg(test)]
    pub stall_once: Mutex<Option<Stage>>,
}

impl Shared {
    pub(super) fn new(source: &dyn Source) -> Self {
        Self { live: source.info().live, monitor: source.monitor().clone(), ..Self::default() }
    }

    /// Counts a stall if `stage` has been at one thing `since` too long ago.
    pub(super) fn check_stall(&self, stage: Stage, since: Instant) {
        #[cfg(test)]
        if self
            .stall_once
            .try_lock()
            .is_ok_and(|mut stall| stall.take_if(|&mut which| which == stage).is_some())
        {
            std::thread::sleep(Duration::from_millis(200));
        }
        if self.live && since.elapsed() > STALL {
            self.stalls[stage as usize].fetch_add(1, Relaxed);
        }
    }

    /// Adds the counts that are kept outside the protocol's stage.
    pub(super) fn complete(&self, status: &mut super::Status) {
        status.counters.lost_samples = self.lost_samples.load(Relaxed);
        status.counters.overrun_samples = self.overrun_samples.load(Relaxed);
        status.counters.stalls = self.stalls.each_ref().map(|count| count.load(Relaxed));
        status.faults = self.monitor.faults().collect();
    }

    pub(super) fn summary(&self) -> std::sync::MutexGuard<'_, Summary> {
        self.summary.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One read, on its way to the front end.
pub(super) struct Chunk {
    read: Read,
    samples: [Vec<C32>; MAX_CHANNELS],
    stamps: Stamps,
}

impl Chunk {
    pub(super) fn new(antennas: usize, length: usize) -> Self {
        let samples =
            std::array::from_fn(|antenna| vec![C32::ZERO; if antenna < antennas { length } else { 0 }]);
        Self { read: Read::Idle, samples, stamps: Stamps::new(Instant::now()) }
    }
}

/// One output of the front end, on its way to the decoder; none at the end of the input.
pub(super) struct Frame {
    output: Option<Output>,
    grid: Grid,
    stamps: Stamps,
}

impl Frame {
    pub(super) fn new(antennas: usize) -> Self {
        Self { output: None, grid: Grid::new(antennas), stamps: Stamps::new(Instant::now()) }
    }
}

pub(super) struct RadioStage {
    pub source: Box<dyn Source>,
    pub antennas: usize,
    pub chunk: Box<Chunk>,
    pub next: Box<dyn Accept<Chunk>>,
    pub shared: Arc<Shared>,
}

impl RadioStage {
    /// Reads to the end, then hands the source back.
    pub(super) fn run(mut self) -> Box<dyn Source> {
        let _ = self.pump();
        self.chunk.read = Read::End;
        let _ = self.next.accept(&mut self.chunk);
        self.source
    }

    fn pump(&mut self) -> Result<(), Closed> {
        let rate = self.source.info().rate;
        let mut clock = SampleClock::new(rate);
        let mut last_read = None;
        while !self.shared.stop.load(Relaxed) {
            let mut buffers = self.chunk.samples.each_mut().map(Vec::as_mut_slice);
            self.chunk.read = match self.source.read(&mut buffers[..self.antennas]) {
                Ok(Read::Idle) => continue,
                Ok(Read::End) => break,
                Ok(read) => read,
                Err(error) => {
                    self.shared.summary().error = Some(error);
                    break;
                }
            };
            last_read.inspect(|&since| self.shared.check_stall(Stage::Radio, since));
            let mut arrival = Instant::now();
            last_read = Some(arrival);
            match self.chunk.read {
                Read::Samples { first, count } if self.shared.live => {
                    arrival = clock.due(first + count as u64, count, arrival);
                    if !self.next.has_room() {
                        self.shared.overrun_samples.fetch_add(count as u64, Relaxed);
                        continue;
                    }
                }
                Read::Break => clock = SampleClock::new(rate),
                _ => {}
            }
            self.chunk.stamps = Stamps::new(arrival);
            self.chunk.stamps.done(Stage::Radio);
            self.next.accept(&mut self.chunk)?;
        }
        Ok(())
    }
}

pub(super) struct FrontEndStage {
    pub front_end: FrontEnd,
    pub antennas: usize,
    /// The index of the sample that should come next.
    pub expected: u64,
    pub tracking: bool,
    pub subframe_samples: f64,
    /// The index at which the subframe under way ends.
    pub subframe_end: f64,
    /// Kept until a cell is found.
    pub diagnosis: Option<Diagnosis>,
    pub guidance: Receiver<Guidance>,
    pub unanswered: usize,
    pub frame: Box<Frame>,
    pub next: Box<dyn Accept<Frame>>,
    pub shared: Arc<Shared>,
}

impl Accept<Chunk> for FrontEndStage {
    fn accept(&mut self, chunk: &mut Box<Chunk>) -> Result<(), Closed> {
        match chunk.read {
            Read::Samples { first, count } => {
                if first > self.expected {
                    self.shared.lost_samples.fetch_add(first - self.expected, Relaxed);
                    self.front_end.skip(first - self.expected);
                }
                self.expected = first + count as u64;
                let samples =
                    chunk.samples.each_ref().map(|samples| samples.get(..count).unwrap_or_default());
                self.front_end.push(&samples[..self.antennas]);
                if let Some(diagnosis) = &mut self.diagnosis {
                    diagnosis.push(samples[0]);
                }
            }
            Read::Break => self.front_end.interrupt(),
            Read::End => self.front_end.finish(),
            Read::Idle => {}
        }
        while self.pass_on(chunk.stamps)? {}
        if chunk.read == Read::End {
            let wanted = !self.shared.stop.load(Relaxed) || self.shared.live;
            let hint = self.diagnosis.take().filter(|_| wanted).and_then(|diagnosis| diagnosis.hint());
            self.shared.summary().hint = hint;
            self.frame.output = None;
            self.next.accept(&mut self.frame)?;
        }
        Ok(())
    }

    /// Stays awake for the read that will complete a subframe.
    fn vigil(&self) -> Option<Duration> {
        let left_ms = (self.subframe_end - self.expected as f64) / self.subframe_samples;
        (self.shared.live && (0.0..RADIO_READ_S * 1e3 + 0.005).contains(&left_ms)).then_some(VIGIL)
    }
}

impl FrontEndStage {
    /// Hands on the front end's next output, and tells whether it had one.
    fn pass_on(&mut self, stamps: Stamps) -> Result<bool, Closed> {
        let began = Instant::now();
        let output = self.front_end.poll(&mut self.frame.grid);
        if self.tracking {
            self.shared.check_stall(Stage::FrontEnd, began);
        }
        let Some(output) = output else { return Ok(false) };
        self.note(&output);
        (self.frame.output, self.frame.stamps) = (Some(output), stamps);
        self.frame.stamps.done(Stage::FrontEnd);
        self.next.accept(&mut self.frame)?;

        self.unanswered += 1;
        while self.unanswered >= GUIDANCE_LAG || self.shared.live && self.guidance.is_ready() {
            self.guidance.recv()?.apply(&mut self.front_end);
            self.unanswered -= 1;
        }
        Ok(true)
    }

    fn note(&mut self, output: &Output) {
        self.tracking = matches!(output, Output::Subframe(_) | Output::Neighbour(_));
        match output {
            Output::Found(found) => {
                self.diagnosis = None;
                // A file is read to its end, but a radio has none.
                self.shared.stop.fetch_or(self.shared.live && !found.readable, Relaxed);
            }
            Output::Subframe(subframe) => {
                self.subframe_end = subframe.start + 2.0 * self.subframe_samples;
                if subframe.tti.subframe() == 0 {
                    self.shared.monitor.set_frame_start(Some(subframe.start as u64));
                }
            }
            Output::Lost(_) => self.shared.monitor.set_frame_start(None),
            _ => {}
        }
    }
}

pub(super) struct DecoderStage {
    pub decoder: Decoder,
    /// The subframes for which being behind is still the search's doing.
    pub catching_up: u32,
    pub work: Box<Work>,
    pub next: Box<dyn Accept<Work>>,
    pub shared: Arc<Shared>,
}

impl Accept<Frame> for DecoderStage {
    fn accept(&mut self, frame: &mut Box<Frame>) -> Result<(), Closed> {
        let Some(output) = frame.output else {
            self.work.job = Job::Finish;
            return self.next.accept(&mut self.work);
        };
        if let Some(job) = self.work.preparation(&output) {
            self.work.job = job;
            self.next.accept(&mut self.work)?;
        }
        let began = Instant::now();
        self.work.pace = self.pace(&output, began.saturating_duration_since(frame.stamps.arrival()));
        self.work.decode(&mut self.decoder, output, &frame.grid);
        self.shared.check_stall(Stage::Decoder, began);
        self.work.stamps = frame.stamps;
        self.work.stamps.done(Stage::Decoder);
        self.next.accept(&mut self.work)
    }
}

impl DecoderStage {
    fn pace(&mut self, output: &Output, age: Duration) -> Pace {
        self.catching_up = match output {
            Output::Found(_) => CATCH_UP,
            _ if age < LATE / 2 => 0,
            _ => self.catching_up.saturating_sub(1),
        };
        if self.catching_up > 0 {
            Pace::CatchingUp
        } else if self.shared.live && age > TOO_OLD {
            Pace::Dropped
        } else {
            Pace::Timed
        }
    }
}

pub(super) struct ProtocolStage {
    pub protocol: Protocol,
    pub guidance: Sender<Guidance>,
    pub events: Sender<Event>,
    pub shared: Arc<Shared>,
}

impl Accept<Work> for ProtocolStage {
    fn accept(&mut self, work: &mut Box<Work>) -> Result<(), Closed> {
        let began = Instant::now();
        self.protocol.handle(work);
        self.shared.check_stall(Stage::Protocol, began);
        self.hand_on()?;
        match work.job {
            Job::Prepare(_) => {}
            Job::Handle(_) => {
                work.stamps.done(Stage::Protocol);
                if work.pace == Pace::Timed && work.received.cfi.is_some() {
                    let late = self.protocol.latency.record(&work.stamps) > LATE && self.shared.live;
                    self.protocol.counters.late_subframes += u64::from(late);
                }
                self.protocol.follow_up(work);
                self.hand_on()?;
                // The front end is gone before the last subframes are done.
                let _ = self.guidance.send(self.protocol.guidance());
            }
            Job::Finish => {
                let Summary { time, tti, status, latency, .. } = self.protocol.summary();
                let mut summary = self.shared.summary();
                (summary.time, summary.tti, summary.status, summary.latency) = (time, tti, status, latency);
            }
        }
        Ok(())
    }
}

impl ProtocolStage {
    fn hand_on(&mut self) -> Result<(), Closed> {
        while let Some(event) = self.protocol.events.pop_front() {
            if !self.shared.live {
                self.events.send(event)?;
            } else if let Some(event) = self.events.try_send(event)? {
                let is_sdu = matches!(event.kind, EventKind::Terminal(terminal::Event::Sdu { .. }));
                self.protocol.counters.dropped_events += 1;
                self.protocol.counters.dropped_sdus += u64::from(is_sdu);
            }
        }
        Ok(())
    }
}
