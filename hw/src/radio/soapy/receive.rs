//! Reading a SoapySDR stream, with its continuity checked on every read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use soapysdr::{ErrorCode, RxStream};

use super::agc::Agc;
use super::{Driver, Shared, Side, failed, reason};
use crate::stream::{IDLE, room};
use crate::{Complex32, Fault, MAX_CHANNELS, Monitor, Read, Result, Source, StreamInfo};

/// The longest read, in seconds. A LimeSDR joins packets across a loss and stamps only the first, so
/// this bounds how many samples can be given a wrong time.
const LONGEST_READ: f64 = 500e-6;
/// How far ahead a timed start is set; less than [`IDLE`], so that waiting for it is no time-out.
const START_DELAY_NS: i64 = 50_000_000;
/// Time-outs in a row after which the stream is started again.
const TIMEOUTS_TO_RESTART: u32 = 3;
/// Restarts in a row, with no sample between them, after which the device counts as gone.
const RESTARTS_TO_GIVE_UP: u32 = 3;
/// Overflows in a row, with no sample between them, that are borne without a restart.
const OVERFLOWS_TO_RESTART: u32 = 100;
/// A longer jump, in seconds, is a clock that was set and not a gap.
const LONGEST_GAP: f64 = 30.0;

pub(super) struct Receiver {
    stream: RxStream<Complex32>,
    side: Side,
    shared: Arc<Shared>,
    info: StreamInfo,
    agc: Option<Agc>,
    /// Takes the channels that the caller does not want.
    spare: Vec<Complex32>,
    stamped: bool,
    last_stamp: Option<i64>,
    next: u64,
    /// Whether the next jump in time has already been put down to a cause.
    explained: bool,
    /// Whether the next samples bear no known relation to the last.
    broken: bool,
    timeouts: u32,
    overflows: u32,
    restarts: u32,
}

impl Receiver {
    /// The stream starts at the first read, so that nothing overflows while the caller gets ready.
    pub(super) fn new(shared: Arc<Shared>, side: Side, info: StreamInfo, agc: Option<Agc>) -> Result<Self> {
        // A LimeSDR otherwise gathers packets into large USB transfers.
        let args = if shared.driver == Driver::Lime { "latency=0" } else { "" };
        Ok(Self {
            stream: shared
                .device
                .rx_stream_args(&side.channels, args)
                .map_err(failed("open its receiver"))?,
            spare: vec![Complex32::ZERO; (shared.rate * LONGEST_READ) as usize],
            stamped: shared.device.has_hardware_time(None).unwrap_or(false),
            side,
            shared,
            info,
            agc,
            last_stamp: None,
            next: 0,
            explained: false,
            broken: false,
            timeouts: 0,
            overflows: 0,
            restarts: 0,
        })
    }

    fn start(&mut self) -> Result<(), soapysdr::Error> {
        // UHD aligns two channels only from a timed start. A LimeSDR aligns them itself, and calibrates
        // as it starts, which would put any start time in the past.
        let timed = self.stamped && self.side.channels.len() > 1 && self.shared.driver != Driver::Lime;
        let now = timed.then(|| self.shared.device.get_hardware_time(None)).transpose()?;
        self.stream.activate(now.map(|now| now + (START_DELAY_NS << self.restarts)))
    }

    fn restart(&mut self, symptom: &str) -> Result<Read> {
        if self.restarts == RESTARTS_TO_GIVE_UP {
            return Err(self.shared.unplugged(symptom));
        }
        self.shared.monitor.add(Fault::Restart, 1);
        (self.restarts, self.timeouts, self.overflows, self.explained) = (self.restarts + 1, 0, 0, true);
        // Only UHD's clock is known to run on while its streams are stopped.
        self.broken |= self.shared.driver != Driver::Uhd;
        let restarted = self.stream.deactivate(None).and_then(|()| self.start());
        restarted.map(|()| Read::Idle).map_err(|error| self.shared.unplugged(&reason(&error)))
    }

    /// `None` asks for another read at once.
    fn handle_error(&mut self, error: &soapysdr::Error) -> Result<Option<Read>> {
        match error.code {
            ErrorCode::Overflow | ErrorCode::Corruption if self.overflows < OVERFLOWS_TO_RESTART => {
                self.shared.monitor.add(Fault::Overflow, 1);
                (self.overflows, self.explained) = (self.overflows + 1, true);
                self.broken |= !self.stamped;
                Ok(None)
            }
            ErrorCode::Timeout => {
                self.shared.monitor.add(Fault::Timeout, 1);
                self.timeouts += 1;
                // A stream that has just been started gets longer.
                let limit = TIMEOUTS_TO_RESTART * if self.next == 0 { 4 } else { 1 + self.restarts };
                if self.timeouts < limit {
                    Ok(Some(Read::Idle))
                } else {
                    self.restart("reads time out").map(Some)
                }
            }
            // After a start time in the past there would be nothing but time-outs.
            _ => self.restart(&reason(error)).map(Some),
        }
    }

    /// Gives the index of the samples just read, or `None` if they do not follow the last in a known way.
    fn place(&mut self) -> Option<u64> {
        let stamp = self.stream.time_ns();
        // The crate hides whether a read had a time; a driver that gives none leaves it unchanged.
        self.stamped &= self.broken || self.last_stamp.replace(stamp) != Some(stamp);
        let gap = if self.stamped { self.shared.index_at(stamp).saturating_sub(self.next as i64) } else { 0 };
        let explained = std::mem::take(&mut self.explained);
        let known = !std::mem::take(&mut self.broken)
            && (0.0..self.shared.rate * LONGEST_GAP).contains(&(gap as f64));
        if self.next > 0 && gap != 0 && !explained {
            self.shared.monitor.add(Fault::SilentLoss, 1);
        }
        if self.next == 0 || !known {
            self.shared.origin_ns.store(stamp.wrapping_sub(self.shared.nanoseconds(self.next)), Relaxed);
            return (self.next == 0).then_some(0);
        }
        self.shared.monitor.add(Fault::LostSamples, gap as u64);
        Some(self.next + gap as u64)
    }

    fn deliver(&mut self, samples: &[Complex32]) -> Result<Read> {
        (self.timeouts, self.overflows, self.restarts) = (0, 0, 0);
        let placed = self.place();
        self.next = placed.unwrap_or(self.next) + samples.len() as u64;
        self.shared.received.store(self.next, Relaxed);
        let Some(first) = placed else { return Ok(Read::Break) };
        let frame_start = self.shared.monitor.frame_start();
        if let Some(gain) = self.agc.as_mut().and_then(|agc| agc.handle(first, samples, frame_start)) {
            self.side.set_gain(gain).map_err(|error| self.shared.unplugged(&error.to_string()))?;
        }
        Ok(Read::Samples { first, count: samples.len() })
    }
}

/// Keeps what is mapped, the caller's buffers by now included, from being paged out. It may be refused.
fn lock_memory() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes no pointer, and changes the contents of no memory.
    let _ = unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_ONFAULT) };
}

impl Source for Receiver {
    fn info(&self) -> &StreamInfo {
        &self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Read> {
        if self.shared.stop.load(Relaxed) {
            return Ok(Read::End);
        }
        if !self.stream.active() {
            if self.shared.locks_memory && self.next == 0 {
                lock_memory();
            }
            self.start().map_err(failed("start its receiver"))?;
        }
        let room = room(channels)?.min(self.spare.len());
        loop {
            let (first, rest) = channels.split_at_mut(1);
            let second = rest.first_mut().map_or(&mut self.spare[..], |second| &mut **second);
            let mut buffers: [_; MAX_CHANNELS] = [&mut first[0][..room], &mut second[..room]];
            // The time-out is whole milliseconds, since a LimeSDR truncates it to them.
            match self.stream.read(&mut buffers[..self.side.channels.len()], IDLE.as_micros() as i64) {
                Ok(0) => return Ok(Read::Idle),
                Ok(count) => return self.deliver(&channels[0][..count.min(room)]),
                Err(error) => {
                    if let Some(read) = self.handle_error(&error)? {
                        return Ok(read);
                    }
                }
            }
        }
    }

    fn monitor(&self) -> &Arc<Monitor> {
        &self.shared.monitor
    }

    fn diagnose(&self) -> Vec<String> {
        let antenna = self.shared.device.antenna(self.side.direction, 0).unwrap_or_default();
        let gain = self.shared.device.gain(self.side.direction, 0).unwrap_or_default();
        vec![format!(
            "{} listened on {antenna} with {gain} dB of gain: check the cable, --antenna and --gain",
            self.info.name
        )]
    }

    /// The stream is stopped meanwhile, which discards what was buffered at the old frequency.
    fn tune(&mut self, frequency: f64) -> Result<()> {
        if self.stream.active() {
            self.stream.deactivate(None).map_err(failed("stop its receiver"))?;
        }
        self.side.tune(frequency)?;
        self.info.frequency = Some(frequency);
        (self.broken, self.explained) = (true, true);
        Ok(())
    }
}
