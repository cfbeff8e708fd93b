//! The decoder's stage: decodes each subframe that is still worth it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use btrunc_phy::downlink::Decoder;
use btrunc_phy::sync::Output;

use super::{Accept, Frame, Shared};
use crate::latency::{LATE, Stage};
use crate::receiver::work::{Job, Pace, Work};
use crate::ring::Closed;

/// A radio's subframe that is older is not decoded.
const TOO_OLD: Duration = Duration::from_millis(80);
/// The subframes after a search within which the pipeline must have caught up.
const CATCH_UP: u32 = 300;

pub(in crate::receiver) struct DecoderStage {
    decoder: Decoder,
    /// The subframes for which being behind is still the search's doing.
    catching_up: u32,
    work: Box<Work>,
    next: Box<dyn Accept<Work>>,
    shared: Arc<Shared>,
}

impl DecoderStage {
    pub(in crate::receiver) fn new(next: Box<dyn Accept<Work>>, shared: Arc<Shared>) -> Self {
        Self { decoder: Decoder::new(), catching_up: 0, work: Box::new(Work::new()), next, shared }
    }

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
