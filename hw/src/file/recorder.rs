//! Recording a source while it is read, on a thread of its own, so that the disk cannot delay a radio.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::SigmfWriter;
use crate::{Complex32, Error, Fault, MAX_CHANNELS, Monitor, Read, Result, Sink, Source, StreamInfo};

/// Samples a channel in one block.
const BLOCK: usize = 32_768;
/// Blocks in the pool: 32 MiB a channel, or 180 ms at 23.04 Msps.
const BLOCKS: usize = 128;

struct Block {
    first: u64,
    follows_break: bool,
    channels: Vec<Vec<Complex32>>,
}

impl Block {
    fn len(&self) -> usize {
        self.channels[0].len()
    }
}

struct Recorder {
    source: Box<dyn Source>,
    free: Receiver<Block>,
    /// The queue to the writing thread, and that thread, until the recording is closed.
    writer: Option<(Sender<Block>, JoinHandle<Result<()>>)>,
    filling: Option<Block>,
    broken: bool,
}

/// Gives the samples of `source` unchanged, and saves them through `writer` with gaps and breaks marked.
///
/// A live source never waits for the disk: what does not fit is counted and marked as a gap. If the disk
/// fails, reception goes on, and the error takes the place of [`Read::End`].
pub fn record(source: Box<dyn Source>, writer: SigmfWriter) -> Box<dyn Source> {
    let (to_writer, full) = bounded(BLOCKS);
    let (to_pool, free) = bounded(BLOCKS);
    for _ in 0..BLOCKS {
        // Filled now, so that the radio's thread meets no page fault.
        let channels = vec![vec![Complex32::ONE; BLOCK]; source.info().channels];
        let _ = to_pool.send(Block { first: 0, follows_break: false, channels });
    }
    let monitor = source.monitor().clone();
    let thread = thread::spawn(move || save(writer, &full, &to_pool, &monitor));
    Box::new(Recorder { source, free, writer: Some((to_writer, thread)), filling: None, broken: false })
}

fn save(
    mut writer: SigmfWriter,
    full: &Receiver<Block>,
    pool: &Sender<Block>,
    monitor: &Monitor,
) -> Result<()> {
    let mut outcome = Ok(());
    for block in full {
        if outcome.is_ok() {
            if block.follows_break {
                writer.mark_break();
            }
            let channels: [&[Complex32]; MAX_CHANNELS] =
                std::array::from_fn(|channel| &block.channels[channel.min(block.channels.len() - 1)][..]);
            outcome = writer.write(block.first, &channels, false);
            monitor.add(Fault::DiskFull, outcome.is_err().into());
        }
        if outcome.is_err() {
            monitor.add(Fault::UnrecordedSamples, block.len() as u64);
        }
        let _ = pool.send(block);
    }
    outcome
}

impl Recorder {
    fn keep(&mut self, first: u64, channels: &[&mut [Complex32]], count: usize) {
        if self.filling.as_ref().is_some_and(|block| block.first + block.len() as u64 != first) {
            self.flush();
        }
        let mut done = 0;
        while done < count {
            let Some(mut block) = self.filling.take().or_else(|| self.fresh_block(first + done as u64))
            else {
                return self.monitor().add(Fault::UnrecordedSamples, (count - done) as u64);
            };
            let (size, end) =
                ((BLOCK - block.len()).min(count - done), BLOCK.min(block.len() + count - done));
            for (channel, stored) in block.channels.iter_mut().enumerate() {
                stored.extend_from_slice(
                    channels.get(channel).map_or(&[], |samples| &samples[done..done + size]),
                );
                stored.resize(end, Complex32::ZERO);
            }
            done += size;
            self.filling = Some(block);
            if end == BLOCK {
                self.flush();
            }
        }
    }

    fn fresh_block(&mut self, first: u64) -> Option<Block> {
        let mut block = if self.info().live { self.free.try_recv().ok() } else { self.free.recv().ok() }?;
        block.first = first;
        block.follows_break = std::mem::take(&mut self.broken);
        block.channels.iter_mut().for_each(Vec::clear);
        Some(block)
    }

    fn flush(&mut self) {
        if let Some((block, (queue, _))) = self.filling.take().zip(self.writer.as_ref()) {
            let _ = queue.send(block);
        }
    }

    fn close(&mut self) -> Result<()> {
        self.flush();
        let Some((queue, thread)) = self.writer.take() else { return Ok(()) };
        drop(queue);
        thread.join().unwrap_or_else(|_| Err(Error::Output("the recording thread failed".into())))
    }
}

impl Source for Recorder {
    fn info(&self) -> &StreamInfo {
        self.source.info()
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Read> {
        let read = self.source.read(channels)?;
        match read {
            Read::Samples { first, count } => self.keep(first, channels, count),
            Read::Break => {
                self.flush();
                self.broken = true;
            }
            Read::Idle => self.flush(),
            Read::End => self.close()?,
        }
        Ok(read)
    }

    fn monitor(&self) -> &Arc<Monitor> {
        self.source.monitor()
    }

    fn diagnose(&self) -> Vec<String> {
        self.source.diagnose()
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // A failure has been counted in the monitor.
        let _ = self.close();
    }
}
