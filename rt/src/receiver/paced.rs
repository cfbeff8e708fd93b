//! Makes any source behave as a radio does: its samples come by the clock.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use btrunc_hw::{Monitor, Read, Result, Source, StreamInfo};
use btrunc_phy::C32;

use crate::ring::{Receiver, Sender, ring};
use crate::samples::{self, Buffers};

const BLOCK_S: f64 = 1e-3;
/// Blocks that are read ahead, to ride out a slow disk or a busy host.
const BLOCKS: usize = 64;
/// The longest that one read waits, so that the reader can stop in the middle of a gap.
const PATIENCE: Duration = Duration::from_millis(100);

struct Block {
    read: Result<Read>,
    samples: Buffers,
    /// Samples already given.
    used: usize,
}

/// A live source that replays another in real time. That one is read ahead on an ordinary thread, so
/// a read here costs a copy and a sleep, as with a radio's driver.
pub struct Paced {
    info: StreamInfo,
    monitor: Arc<Monitor>,
    filled: Receiver<Block>,
    emptied: Sender<Block>,
    block: Option<Block>,
    /// When sample 0 was due.
    epoch: Option<Instant>,
    /// What the other source had to say once it had ended.
    diagnosis: Arc<OnceLock<Vec<String>>>,
}

impl Paced {
    /// Starts reading `source` ahead. The clock starts at the first read.
    pub fn new(mut source: Box<dyn Source>) -> std::io::Result<Self> {
        let (mut info, monitor) = (source.info().clone(), source.monitor().clone());
        (info.live, info.channels) = (true, samples::antennas(&info));
        let ((emptied, mut empty), (mut fill, filled)) = (ring::<Block>(BLOCKS), ring(BLOCKS));
        let diagnosis = Arc::<OnceLock<_>>::default();
        let last_words = diagnosis.clone();
        let mut refill = move |mut block: Block| {
            (block.read, block.used) = (block.samples.read(&mut *source), 0);
            let more = !matches!(block.read, Ok(Read::End) | Err(_));
            if !more {
                last_words.get_or_init(|| source.diagnose());
            }
            fill.send(block).is_ok() && more
        };
        let block = || Block { read: Ok(Read::Idle), samples: Buffers::lasting(&info, BLOCK_S), used: 0 };
        if (0..BLOCKS).all(|_| refill(block())) {
            std::thread::Builder::new()
                .name("read_ahead".to_owned())
                .spawn(move || std::iter::from_fn(|| empty.recv().ok()).all(refill))?;
        }
        Ok(Self { info, monitor, filled, emptied, block: None, epoch: None, diagnosis })
    }
}

impl Source for Paced {
    fn info(&self) -> &StreamInfo {
        &self.info
    }

    fn read(&mut self, channels: &mut [&mut [C32]]) -> Result<Read> {
        let Some(mut block) = self.block.take().or_else(|| self.filled.recv().ok()) else {
            return Ok(Read::End);
        };
        let Ok(Read::Samples { first, count: length }) = block.read else {
            let read = block.read.clone();
            let _ = self.emptied.send(block);
            return read;
        };
        let first = first + block.used as u64;
        let count = channels.iter().map(|buffer| buffer.len()).fold(length - block.used, usize::min);
        let elapsed = Duration::from_secs_f64((first + count as u64) as f64 / self.info.rate);
        let due = *self.epoch.get_or_insert_with(Instant::now) + elapsed;
        if due > Instant::now() + PATIENCE {
            self.block = Some(block);
            std::thread::sleep(PATIENCE);
            return Ok(Read::Idle);
        }
        for (buffer, samples) in channels.iter_mut().zip(&*block.samples.channels().after(block.used)) {
            buffer[..count].copy_from_slice(&samples[..count]);
        }
        block.used += count;
        if block.used < length {
            self.block = Some(block);
        } else {
            let _ = self.emptied.send(block);
        }
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        Ok(Read::Samples { first, count })
    }

    fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }

    fn diagnose(&self) -> Vec<String> {
        self.diagnosis.get().cloned().unwrap_or_default()
    }
}
