//! The front end's stage: finds and tracks the cell, and transforms its symbols.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use btrunc_hw::Read;
use btrunc_phy::ofdm::Grid;
use btrunc_phy::sync::{self, ConfigError, Diagnosis, FrontEnd, Output};

use super::{Accept, Chunk, GUIDANCE_LAG, RADIO_READ_S, Shared};
use crate::latency::{Stage, Stamps};
use crate::receiver::protocol::Guidance;
use crate::ring::{Closed, Receiver};

/// The longest that the front end spins for a subframe's last samples. Real-time threads that spin
/// all the time are throttled by the kernel.
const VIGIL: Duration = Duration::from_micros(200);
/// How far, in milliseconds, the end of a subframe may lie from where it is expected.
const TIMING_SLACK_MS: f64 = 0.005;

/// One output of the front end, on its way to the decoder; none at the end of the input.
pub(in crate::receiver) struct Frame {
    pub(super) output: Option<Output>,
    pub(super) grid: Grid,
    pub(super) stamps: Stamps,
}

impl Frame {
    pub(in crate::receiver) fn new(antennas: usize) -> Self {
        Self { output: None, grid: Grid::new(antennas), stamps: Stamps::new(Instant::now()) }
    }
}

pub(in crate::receiver) struct FrontEndStage {
    front_end: FrontEnd,
    /// The index of the sample that should come next.
    expected: u64,
    tracking: bool,
    subframe_samples: f64,
    /// The index at which the subframe under way ends.
    subframe_end: f64,
    /// Kept until a cell is found.
    diagnosis: Option<Diagnosis>,
    guidance: Receiver<Guidance>,
    /// The outputs whose guidance has not been heeded yet.
    unanswered: usize,
    frame: Box<Frame>,
    next: Box<dyn Accept<Frame>>,
    shared: Arc<Shared>,
}

impl FrontEndStage {
    pub(in crate::receiver) fn new(
        search: sync::Config,
        guidance: Receiver<Guidance>,
        next: Box<dyn Accept<Frame>>,
        shared: Arc<Shared>,
    ) -> Result<Self, ConfigError> {
        Ok(Self {
            front_end: FrontEnd::new(search)?,
            expected: 0,
            tracking: false,
            subframe_samples: search.rate * 1e-3,
            subframe_end: 0.0,
            diagnosis: Some(Diagnosis::new(search)),
            guidance,
            unanswered: 0,
            frame: Box::new(Frame::new(search.antennas)),
            next,
            shared,
        })
    }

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

impl Accept<Chunk> for FrontEndStage {
    fn accept(&mut self, chunk: &mut Box<Chunk>) -> Result<(), Closed> {
        match chunk.read {
            Read::Samples { first, count } => {
                if first > self.expected {
                    self.shared.lost_samples.fetch_add(first - self.expected, Relaxed);
                    self.front_end.skip(first - self.expected);
                }
                self.expected = first + count as u64;
                let samples = chunk.samples.channels();
                self.front_end.push(&samples);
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
        (self.shared.live && (0.0..RADIO_READ_S * 1e3 + TIMING_SLACK_MS).contains(&left_ms)).then_some(VIGIL)
    }
}
