//! A transmitter that keeps time by reading, and dropping, what its radio receives.

use std::sync::Arc;

use crate::{Complex32, Monitor, Read, Result, Sink, Source};

/// How far ahead of the air samples are written, in seconds. With nothing to answer, it can be generous.
const LEAD: f64 = 0.03;

pub(super) struct Paced {
    sink: Box<dyn Sink>,
    source: Box<dyn Source>,
    scratch: Vec<Complex32>,
    lead: u64,
    /// The radio's index just past the newest sample received.
    now: u64,
    /// The radio's index of the caller's sample 0.
    origin: Option<u64>,
}

impl Paced {
    pub(super) fn new(source: Box<dyn Source>, sink: Box<dyn Sink>) -> Self {
        let rate = source.info().rate;
        let scratch = vec![Complex32::ZERO; (rate / 1000.0) as usize];
        Self { sink, source, scratch, lead: (rate * LEAD) as u64, now: 0, origin: None }
    }

    /// Reads up to `index`; false if the radio was told to stop first.
    fn wait_for(&mut self, index: u64) -> Result<bool> {
        while self.now < index {
            match self.source.read(&mut [&mut self.scratch])? {
                Read::Samples { first, count } => self.now = first + count as u64,
                Read::Break | Read::Idle => {}
                Read::End => return Ok(false),
            }
        }
        Ok(true)
    }
}

impl Sink for Paced {
    fn write(&mut self, first: u64, channels: &[&[Complex32]], ends_burst: bool) -> Result<()> {
        if self.wait_for(1)? {
            let first = first + *self.origin.get_or_insert(self.now + self.lead);
            if self.wait_for(first - self.lead)? {
                return self.sink.write(first, channels, ends_burst);
            }
        }
        self.sink.finish()
    }

    fn finish(&mut self) -> Result<()> {
        self.sink.finish()
    }

    fn monitor(&self) -> &Arc<Monitor> {
        self.sink.monitor()
    }
}
