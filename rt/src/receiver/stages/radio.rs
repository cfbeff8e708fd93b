//! The radio's stage: reads samples, and stamps them with their arrival.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use btrunc_hw::{Read, Source, StreamInfo};

use super::{Accept, RADIO_READ_S, Shared};
use crate::latency::{SampleClock, Stage, Stamps};
use crate::ring::Closed;
use crate::samples::{Buffers, FILE_READ_SAMPLES};

/// One read, on its way to the front end.
pub(in crate::receiver) struct Chunk {
    pub(super) read: Read,
    pub(super) samples: Buffers,
    pub(super) stamps: Stamps,
}

impl Chunk {
    pub(in crate::receiver) fn new(info: &StreamInfo) -> Self {
        let samples = if info.live {
            Buffers::lasting(info, RADIO_READ_S)
        } else {
            Buffers::new(info, FILE_READ_SAMPLES)
        };
        Self { read: Read::Idle, samples, stamps: Stamps::new(Instant::now()) }
    }
}

pub(in crate::receiver) struct RadioStage {
    source: Box<dyn Source>,
    chunk: Box<Chunk>,
    next: Box<dyn Accept<Chunk>>,
    shared: Arc<Shared>,
}

impl RadioStage {
    pub(in crate::receiver) fn new(
        source: Box<dyn Source>,
        next: Box<dyn Accept<Chunk>>,
        shared: Arc<Shared>,
    ) -> Self {
        Self { chunk: Box::new(Chunk::new(source.info())), source, next, shared }
    }

    /// Reads to the end, then hands the source back.
    pub(in crate::receiver) fn run(mut self) -> Box<dyn Source> {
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
            self.chunk.read = match self.chunk.samples.read(&mut *self.source) {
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
