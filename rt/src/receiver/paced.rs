//! Makes any source behave as a radio does: its samples come by the clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use btrunc_hw::{Monitor, Read, Result, Source, StreamInfo};
use btrunc_phy::C32;

use super::ring::{Receiver, Sender, ring};

const BLOCK_S: f64 = 1e-3;
/// Blocks that are read ahead, to ride out a slow disk or a busy host.
const BLOCKS: usize = 64;

struct Block {
    read: Result<Read>,
    channels: Vec<Vec<C32>>,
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
}

impl Paced {
    /// Starts reading `source` ahead. The clock starts at the first read.
    pub fn new(mut source: Box<dyn Source>) -> std::io::Result<Self> {
        let (mut info, monitor) = (source.info().clone(), source.monitor().clone());
        info.live = true;
        let ((emptied, mut empty), (mut fill, filled)) = (ring::<Block>(BLOCKS), ring(BLOCKS));
        let channels = vec![vec![C32::ZERO; (info.rate * BLOCK_S).ceil() as usize]; info.channels];
        let mut refill = move |mut block: Block| {
            let mut buffers: Vec<&mut [C32]> = block.channels.iter_mut().map(Vec::as_mut_slice).collect();
            (block.read, block.used) = (source.read(&mut buffers), 0);
            let more = !matches!(block.read, Ok(Read::End) | Err(_));
            fill.send(block).is_ok() && more
        };
        if (0..BLOCKS).all(|_| refill(Block { read: Ok(Read::Idle), channels: channels.clone(), used: 0 })) {
            std::thread::Builder::new()
                .name("read_ahead".to_owned())
                .spawn(move || std::iter::from_fn(|| empty.recv().ok()).all(refill))?;
        }
        Ok(Self { info, monitor, filled, emptied, block: None, epoch: None })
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
        for (buffer, samples) in channels.iter_mut().zip(&block.channels) {
            buffer[..count].copy_from_slice(&samples[block.used..][..count]);
        }
        block.used += count;
        if block.used < length {
            self.block = Some(block);
        } else {
            let _ = self.emptied.send(block);
        }
        let elapsed = Duration::from_secs_f64((first + count as u64) as f64 / self.info.rate);
        let due = *self.epoch.get_or_insert_with(Instant::now) + elapsed;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        Ok(Read::Samples { first, count })
    }

    fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }
}
