//! Streaming the samples of a recording in constant memory.

use std::collections::VecDeque;
use std::sync::Arc;

use super::format::Lane;
use super::{Format, Input, Probe, Seam, probe};
use crate::error::usage;
use crate::stream::{clean, room};
use crate::{Complex32, Fault, Monitor, Read, Result, Source, StreamInfo};

/// The most bytes taken in one read.
const BUFFER: usize = 1 << 20;

/// Two frames, in seconds: a shorter recording may not hold both synchronisation signals and a whole PBCH.
const SHORTEST_USEFUL: f64 = 0.02;

/// How the samples lie in the input.
pub(super) struct Layout {
    pub(super) format: Format,
    /// The first of the channels that are read.
    pub(super) lane: Lane,
    /// In order of their starts.
    pub(super) seams: Vec<Seam>,
}

impl Layout {
    /// The index past the last sample of so many `bytes`. It drops the seams beyond them, with a warning.
    fn measure(&mut self, mut bytes: u64, info: &mut StreamInfo) -> Result<u64> {
        let (name, described) = (&info.name, self.seams.len());
        let frame = (self.format.size() * self.lane.channels) as u64;
        self.seams.retain(|seam| {
            let before = seam.start.saturating_mul(frame);
            let within = before.saturating_add(seam.header_bytes) <= bytes;
            bytes = if within { bytes - seam.header_bytes } else { bytes.min(before) };
            within
        });
        if bytes < frame {
            return Err(usage!(
                "{name} holds no whole sample: check that the recording or the copy was completed"
            ));
        }
        if !bytes.is_multiple_of(frame) || self.seams.len() < described {
            let sign =
                if self.seams.len() < described { "before its last capture" } else { "within a sample" };
            info.warnings.push(format!("{name} ends {sign} and may be cut short; reading what is there"));
        }
        Ok(bytes / frame + self.seams.iter().map(|seam| seam.gap).sum::<u64>())
    }
}

pub(super) struct Reader {
    input: Input,
    info: StreamInfo,
    format: Format,
    lane: Lane,
    /// Unknown until there has been more than silence, which is all that the start of a pipe may hold.
    gain: Option<f64>,
    seams: VecDeque<Seam>,
    bytes: Vec<u8>,
    /// How much of `bytes` holds input; not zero between reads only when a pipe has paused.
    filled: usize,
    /// Samples taken from the file.
    stored: u64,
    /// The index of the next one.
    next: u64,
    /// Whether any sample has differed from its neighbour.
    varied: bool,
    suspicions: Vec<String>,
    monitor: Arc<Monitor>,
}

impl Reader {
    /// `doubt` is what speaks against the layout's format.
    pub(super) fn new(
        input: Input,
        mut info: StreamInfo,
        mut layout: Layout,
        probe: &Probe,
        doubt: Option<String>,
    ) -> Result<Self> {
        info.length = input.remaining().map(|bytes| layout.measure(bytes, &mut info)).transpose()?;
        info.warnings.extend(doubt.clone());
        let Layout { format, lane, seams } = layout;
        Ok(Self {
            input,
            info,
            format,
            lane,
            gain: probe.gain(format),
            seams: seams.into(),
            bytes: vec![0; BUFFER],
            filled: 0,
            stored: 0,
            next: 0,
            varied: false,
            suspicions: doubt.into_iter().chain(probe.defect(format)).collect(),
            monitor: Arc::default(),
        })
    }

    /// Passes any seam that is due. `Some` is what the caller must be told first.
    fn cross_seams(&mut self) -> Result<Option<Read>> {
        while let Some(seam) = self.seams.front_mut().filter(|seam| seam.start <= self.stored) {
            while seam.header_bytes > 0 {
                let size = seam.header_bytes.min(BUFFER as u64) as usize;
                match self.input.read(&mut self.bytes[..size])? {
                    None => return Ok(Some(Read::Idle)),
                    Some(0) => return Ok(Some(Read::End)),
                    Some(count) => seam.header_bytes -= count as u64,
                }
            }
            let Seam { gap, breaks, .. } = *seam;
            self.seams.pop_front();
            self.next += gap;
            self.monitor.add(Fault::LostSamples, gap);
            if breaks {
                return Ok(Some(Read::Break));
            }
        }
        Ok(None)
    }
}

impl Source for Reader {
    fn info(&self) -> &StreamInfo {
        &self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Read> {
        if let Some(outcome) = self.cross_seams()? {
            return Ok(outcome);
        }
        let frame = self.format.size() * self.lane.channels;
        let to_seam = self.seams.front().map_or(u64::MAX, |seam| seam.start - self.stored);
        let wanted = to_seam.min(room(channels)?.min(BUFFER / frame) as u64) as usize;
        // Reads are filled, so that a pipe's timing cannot change what the receiver is given.
        while self.filled < wanted * frame {
            match self.input.read(&mut self.bytes[self.filled..wanted * frame])? {
                None => return Ok(Read::Idle),
                Some(0) => break,
                Some(count) => self.filled += count,
            }
        }
        let count = wanted.min(self.filled / frame);
        if count == 0 {
            return Ok(Read::End);
        }
        let bytes = &self.bytes[..count * frame];
        self.varied = self.varied || bytes[frame..] != bytes[..bytes.len() - frame];
        if self.varied && self.gain.is_none() {
            self.gain = probe::gain(self.format, bytes);
        }
        let gain = self.gain.unwrap_or(1.0);
        for (channel, out) in (self.lane.channel..).zip(channels.iter_mut().take(self.info.channels)) {
            self.format.decode(bytes, Lane { channel, ..self.lane }, gain, &mut out[..count]);
            if self.format.is_float() || gain > 1.0 {
                clean(&mut out[..count], &self.monitor);
            }
        }
        self.bytes.copy_within(count * frame..self.filled, 0);
        self.filled -= count * frame;
        let first = self.next;
        self.stored += count as u64;
        self.next += count as u64;
        Ok(Read::Samples { first, count })
    }

    fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }

    fn diagnose(&self) -> Vec<String> {
        let mut causes = self.suspicions.clone();
        let invalid = self.monitor.count(Fault::InvalidSamples);
        let total = self.stored * self.info.channels as u64;
        if invalid > 0 {
            causes.push(format!(
                "{invalid} of {total} samples are NaN, infinite or absurd: check --format, and the program that \
                 wrote them"
            ));
        } else if !self.varied && self.stored > 1 {
            causes.push(
                "every sample is zero or the same value: check that the radio was streaming, and record again".into(),
            );
        }
        let seconds = self.stored as f64 / self.info.rate;
        if seconds < SHORTEST_USEFUL {
            causes.push(format!(
                "the recording is only {:.1} ms long and may be cut short: a cell needs about {} ms, and SIB1 up to 100",
                seconds * 1e3,
                SHORTEST_USEFUL * 1e3
            ));
        }
        causes
    }
}
