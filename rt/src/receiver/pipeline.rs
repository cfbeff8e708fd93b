//! Folds the stages onto pinned threads, and gives their events to the caller.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Instant;

use btrunc_hw::{MAX_CHANNELS, Source};
use btrunc_phy::downlink::Decoder;
use btrunc_phy::sync::{ConfigError, Diagnosis, FrontEnd};
use core_affinity::CoreId;

use super::decoding::Work;
use super::protocol::Protocol;
use super::queue::{Accept, Queue};
use super::ring::{self, ring};
use super::stages::{
    Chunk, DecoderStage, Frame, FrontEndStage, GUIDANCE_LAG, ProtocolStage, RADIO_READ_S, RadioStage, Shared,
};
use super::{Config, Event, EventKind, Summary};
use crate::latency::Stage;
use crate::threads::{self, Awake, Placement};

/// What may wait between a radio and the front end: more than a cell search takes.
const RADIO_QUEUE_S: f64 = 0.12;
/// A file's pieces fit the cache.
const FILE_READ_SAMPLES: usize = 8192;
const FILE_QUEUE_READS: usize = 16;
/// Events that may wait for the caller: a second of 150 calls from a radio, and from a file just
/// enough to keep both sides busy.
const RADIO_EVENTS: usize = 8192;
const FILE_EVENTS: usize = 512;
/// SCHED_FIFO priorities. The radio's is the higher, so that it is read in time on a shared core.
const RADIO_PRIORITY: i32 = 60;
const STAGE_PRIORITY: i32 = 50;

/// Why a [`Receiver`] could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The stream or the search cannot be worked with.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The system refused a thread.
    #[error("cannot start a thread: {0}")]
    Thread(#[from] std::io::Error),
}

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
        let info = source.info();
        let (rate, antennas, live) = (info.rate, info.channels.min(MAX_CHANNELS), info.live);
        let search = config.search(rate, antennas);
        let front_end = FrontEnd::new(search)?;
        let shared = Arc::new(Shared::new(&*source));
        let mut folding = Folding::new(live, config);

        let (event_sender, events) = ring(if live { RADIO_EVENTS } else { FILE_EVENTS });
        let (guidance_sender, guidance) = ring(GUIDANCE_LAG);
        let protocol = ProtocolStage {
            protocol: Protocol::new(config, rate),
            guidance: guidance_sender,
            events: event_sender,
            shared: shared.clone(),
        };
        let decoder = DecoderStage {
            decoder: Decoder::new(),
            catching_up: 0,
            work: Box::new(Work::new()),
            next: folding.lead_to(Stage::Protocol, protocol, 1, Work::new)?,
            shared: shared.clone(),
        };
        let front_end = FrontEndStage {
            front_end,
            antennas,
            expected: 0,
            tracking: false,
            subframe_samples: rate * 1e-3,
            subframe_end: 0.0,
            diagnosis: Some(Diagnosis::new(search)),
            guidance,
            unanswered: 0,
            frame: Box::new(Frame::new(antennas)),
            next: folding.lead_to(Stage::Decoder, decoder, GUIDANCE_LAG, || Frame::new(antennas))?,
            shared: shared.clone(),
        };
        let (length, depth) = if live {
            ((rate * RADIO_READ_S).ceil() as usize, (RADIO_QUEUE_S / RADIO_READ_S) as usize)
        } else {
            (FILE_READ_SAMPLES, FILE_QUEUE_READS)
        };
        let radio = RadioStage {
            source,
            antennas,
            chunk: Box::new(Chunk::new(antennas, length)),
            next: folding.lead_to(Stage::FrontEnd, front_end, depth, || Chunk::new(antennas, length))?,
            shared: shared.clone(),
        };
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

fn join<T>(thread: JoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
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
