//! The four stages of the pipeline: what each does with a buffer, and what it does when it is behind.
//!
//! A file pushes back on its reader. A radio cannot wait, so under overload two things give: the
//! decoder passes over subframes that are too old, and if the queue fills even so, the radio's stage
//! drops samples. Both are counted, and the front end keeps its timing through either.

mod decoder;
mod front_end;
mod protocol;
mod queue;
mod radio;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use btrunc_hw::{Monitor, Source};

use super::{Status, Summary};
use crate::latency::Stage;
pub(super) use decoder::DecoderStage;
pub(super) use front_end::{Frame, FrontEndStage};
pub(super) use protocol::ProtocolStage;
pub(super) use queue::{Accept, Queue};
pub(super) use radio::{Chunk, RadioStage};

/// A radio is read in pieces of under two symbols, so that little is left when a subframe ends.
pub(super) const RADIO_READ_S: f64 = 125e-6;
/// The outputs that the front end may give before it must heed the protocol's answer to the first.
/// For a file it heeds it no sooner either, so that the events do not depend on the threads.
pub(super) const GUIDANCE_LAG: usize = 4;
/// A stage that stands still for longer has stalled.
const STALL: Duration = Duration::from_millis(50);

/// What the stages and the consumer share. Only the end of a run takes the lock.
#[derive(Default)]
pub(super) struct Shared {
    live: bool,
    monitor: Arc<Monitor>,
    pub stop: Arc<AtomicBool>,
    lost_samples: AtomicU64,
    overrun_samples: AtomicU64,
    stalls: [AtomicU64; Stage::ALL.len()],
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
    pub(super) fn complete(&self, status: &mut Status) {
        status.counters.lost_samples = self.lost_samples.load(Relaxed);
        status.counters.overrun_samples = self.overrun_samples.load(Relaxed);
        status.counters.stalls = self.stalls.each_ref().map(|count| count.load(Relaxed));
        status.faults = self.monitor.faults().collect();
    }

    pub(super) fn summary(&self) -> MutexGuard<'_, Summary> {
        self.summary.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
