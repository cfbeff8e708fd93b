//! Folds the stages onto pinned threads, and gives their events to the caller.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Instant;

use btrunc_hw::Source;
use core_affinity::CoreId;

use super::protocol::Protocol;
use super::stages::{
    Accept, Chunk, DecoderStage, Frame, FrontEndStage, GUIDANCE_LAG, ProtocolStage, Queue, RADIO_READ_S,
    RadioStage, Shared,
};
use super::work::Work;
use super::{Config, Event, EventKind, RADIO_EVENTS, Summary};
use crate::latency::Stage;
use crate::ring::{self, ring};
use crate::threads::{self, Awake, Placement, RADIO_PRIORITY, STAGE_PRIORITY, join};
use crate::{StartError, samples};

/// What may wait between a radio and the front end: more than a cell search takes.
const RADIO_QUEUE_READS: usize = (0.12 / RADIO_READ_S) as usize;
/// The reads and the events of a file that may wait: just enough to keep both sides busy.
const FILE_QUEUE_READS: usize = 16;
const FILE_EVENTS: usize = 512;

/// A listening terminal on threads of its own. Iterate over its events, then [`finish`](Self::finish) it.
///
/// A file gives the same events on every run and on any number of threads, but for the latencies in them.
pub struct Receiver {
    events: ring::Receiver<Event>,
    pub(super) shared: Arc<Shared>,
    radio: Option<JoinHandle<Box<dyn Source>>>,
    workers: Vec<JoinHandle<()>>,
    warnings: Vec<String>,
    _awake: Option<Awake>,
    /// When the caller was last given an event.
    given: Option<Instant>,
}

impl Receiver {
    /// Starts reading `source`, of which the first two channels are used.
    pub fn start(source: Box<dyn Source>, config: &Config) -> Result<Self, StartError> {
        let info = source.info().clone();
        let antennas = samples::antennas(&info);
        let shared = Arc::new(Shared::new(&*source));
        let mut folding = Folding::new(info.live, config);
        let (reads, events) =
            if info.live { (RADIO_QUEUE_READS, RADIO_EVENTS) } else { (FILE_QUEUE_READS, FILE_EVENTS) };
        let ((event_sender, events), (guidance_sender, guidance)) = (ring(events), ring(GUIDANCE_LAG));

        let protocol = ProtocolStage::new(
            Protocol::new(config, info.rate),
            guidance_sender,
            event_sender,
            shared.clone(),
        );
        let protocol = folding.lead_to(Stage::Protocol, protocol, 1, Work::new)?;
        let decoder = DecoderStage::new(protocol, shared.clone());
        let decoder = folding.lead_to(Stage::Decoder, decoder, GUIDANCE_LAG, || Frame::new(antennas))?;
        let front_end =
            FrontEndStage::new(config.search(info.rate, antennas), guidance, decoder, shared.clone())?;
        let front_end = folding.lead_to(Stage::FrontEnd, front_end, reads, || Chunk::new(&info))?;
        let radio = RadioStage::new(source, front_end, shared.clone());
        let radio = Some(folding.spawn(Stage::Radio, || radio.run())?);
        let Folding { workers, warnings, awake, .. } = folding;
        Ok(Self { events, shared, radio, workers, warnings, _awake: awake, given: None })
    }

    /// What the system refused, such as real-time scheduling, each with its mend.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A flag that ends the input once any thread or a signal handler sets it. The events under way still come.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.shared.stop.clone()
    }

    /// Ends the input if it has not ended, drops the events that are left, and tells how the run went.
    ///
    /// # Panics
    /// If a stage did.
    pub fn finish(mut self) -> Summary {
        self.shared.stop.store(true, Relaxed);
        while self.events.recv().is_ok() {}
        let source = self.radio.take().map(join);
        self.workers.drain(..).for_each(join);
        let mut summary = std::mem::take(&mut *self.shared.summary());
        self.shared.complete(&mut summary.status);
        if summary.status.counters.cells == 0 {
            summary.causes = source.map_or_else(Vec::new, |source| source.diagnose());
        }
        summary
    }
}

impl Iterator for Receiver {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.given.inspect(|&since| self.shared.check_stall(Stage::Output, since));
        let mut event = self.events.recv().ok()?;
        if let EventKind::Status(status) = &mut event.kind {
            self.shared.complete(status);
        }
        self.given = Some(Instant::now());
        Some(event)
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
    }
}

/// Which stages begin a thread, and the threads started so far, from the last stage backwards.
struct Folding {
    live: bool,
    cuts: &'static [Stage],
    cores: Vec<CoreId>,
    awake: Option<Awake>,
    workers: Vec<JoinHandle<()>>,
    warnings: Vec<String>,
}

impl Folding {
    fn new(live: bool, config: &Config) -> Self {
        let mut cores = threads::cores();
        // The protocol takes microseconds, so its own thread is worth a core only where they abound.
        let by_cores = if live && cores.len() > 5 { 4 } else { cores.len().min(3) };
        let cuts: &[Stage] = match config.threads.unwrap_or(by_cores) {
            0..=2 if live => &[Stage::FrontEnd],
            0 | 1 => &[],
            2 => &[Stage::Decoder],
            3 => &[Stage::FrontEnd, Stage::Decoder],
            _ => &[Stage::FrontEnd, Stage::Decoder, Stage::Protocol],
        };
        if cuts.is_empty() {
            cores.clear();
        }
        let awake = (live && config.keep_awake).then(Awake::default);
        Self { live, cuts, cores, awake, workers: Vec::new(), warnings: Vec::new() }
    }

    /// The way to `stage`: itself, or a queue of `depth` buffers to a new thread.
    fn lead_to<T: Send + 'static>(
        &mut self,
        name: Stage,
        stage: impl Accept<T> + 'static,
        depth: usize,
        buffer: impl Fn() -> T,
    ) -> std::io::Result<Box<dyn Accept<T>>> {
        if !self.cuts.contains(&name) {
            return Ok(Box::new(stage));
        }
        let pool = (0..depth).map(|_| Box::new(buffer())).collect();
        let (queue, serve) = Queue::to(stage, pool, name == Stage::Protocol);
        let worker = self.spawn(name, serve)?;
        self.workers.push(worker);
        Ok(Box::new(queue))
    }

    /// Each thread takes the last core that is free; the first core takes all that are left over.
    fn spawn<T: Send + 'static>(
        &mut self,
        stage: Stage,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> std::io::Result<JoinHandle<T>> {
        let core = if self.cores.len() > 1 { self.cores.pop() } else { self.cores.first().copied() };
        let priority =
            self.live.then_some(if stage == Stage::Radio { RADIO_PRIORITY } else { STAGE_PRIORITY });
        if let Some((awake, core)) = self.awake.as_ref().zip(core) {
            awake.add(core)?;
        }
        let (thread, warnings) = Placement { core, priority }.spawn(stage.name(), work)?;
        for warning in warnings {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        Ok(thread)
    }
}
