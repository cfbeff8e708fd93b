//! The receiver's stages in a row on the caller's thread.

use std::time::Instant;

use btrunc_hw::Read;
use btrunc_phy::C32;
use btrunc_phy::downlink::Decoder;
use btrunc_phy::ofdm::Grid;
use btrunc_phy::sync::{FrontEnd, Output};
use btrunc_rrc::terminal::Terminal;

use super::protocol::Protocol;
use super::work::{Job, Work};
use super::{Config, Event, Summary};
use crate::StartError;
use crate::latency::{Stage, Stamps};
use crate::samples::Channels;

/// A listening terminal that owns no thread: push samples, then poll until there are no more events.
pub struct Listener {
    front_end: FrontEnd,
    grid: Grid,
    decoder: Decoder,
    work: Box<Work>,
    protocol: Protocol,
    /// Samples pushed or skipped.
    received: u64,
}

impl Listener {
    /// A terminal for samples at `rate` from 1 or 2 `antennas`.
    pub fn new(rate: f64, antennas: usize, config: &Config) -> Result<Self, StartError> {
        Ok(Self {
            front_end: FrontEnd::new(config.search(rate, antennas))?,
            grid: Grid::new(antennas),
            decoder: Decoder::new(),
            work: Box::new(Work::new()),
            protocol: Protocol::new(config, rate),
            received: 0,
        })
    }

    /// Takes a read of a [`Source`](btrunc_hw::Source), whatever it gave, with the buffers that it filled.
    pub fn handle_read(&mut self, read: Read, buffers: &[&[C32]]) {
        match read {
            Read::Samples { first, count } => {
                if first > self.received {
                    self.skip(first - self.received);
                }
                self.push(&Channels::front(buffers, count));
            }
            Read::Break => self.interrupt(),
            Read::Idle => {}
            Read::End => self.finish(),
        }
    }

    /// Adds the next samples, a slice for each antenna.
    pub fn push(&mut self, channels: &[&[C32]]) {
        self.received += channels.first().map_or(0, |samples| samples.len() as u64);
        self.front_end.push(channels);
    }

    /// Passes over `count` samples that were lost.
    pub fn skip(&mut self, count: u64) {
        self.received += count;
        self.protocol.counters.lost_samples += count;
        self.front_end.skip(count);
    }

    /// Says that the next samples bear no known relation in time to the last.
    pub fn interrupt(&mut self) {
        self.front_end.interrupt();
    }

    /// The next event in the samples so far.
    pub fn poll(&mut self) -> Option<Event> {
        loop {
            if let Some(event) = self.take_event() {
                return Some(event);
            }
            self.step()?;
        }
    }

    /// Ends the input. [`Self::poll`] then gives the last events, such as packets held for reordering.
    pub fn finish(&mut self) {
        self.front_end.finish();
        while self.step().is_some() {}
        self.run(Job::Finish);
    }

    /// The counts and latencies so far. Latency here is the time spent on each subframe.
    pub fn summary(&self) -> Summary {
        self.protocol.summary()
    }

    /// The protocol, to change its groups or to use its connection.
    pub fn terminal_mut(&mut self) -> &mut Terminal {
        &mut self.protocol.terminal
    }

    /// The index of the sample that should come next.
    pub(crate) fn received(&self) -> u64 {
        self.received
    }

    /// An event that is ready without more work.
    pub(crate) fn take_event(&mut self) -> Option<Event> {
        self.protocol.collect();
        self.protocol.events.pop_front()
    }

    /// Takes the front end's next output through all stages; `None` if that needs more samples.
    pub(crate) fn step(&mut self) -> Option<Output> {
        let mut stamps = Stamps::new(Instant::now());
        stamps.done(Stage::Radio);
        let output = self.front_end.poll(&mut self.grid)?;
        stamps.done(Stage::FrontEnd);
        if let Some(job) = self.work.preparation(&output) {
            self.run(job);
        }
        self.work.decode(&mut self.decoder, output, &self.grid);
        stamps.done(Stage::Decoder);
        self.protocol.handle(&mut self.work);
        stamps.done(Stage::Protocol);
        if self.work.received.cfi.is_some() {
            self.protocol.latency.record(&stamps);
        }
        self.protocol.follow_up(&mut self.work);
        self.protocol.guidance().apply(&mut self.front_end);
        Some(output)
    }

    fn run(&mut self, job: Job) {
        self.work.job = job;
        self.protocol.handle(&mut self.work);
    }
}
