//! Turns the protocol's transmissions into bursts at their time, level and frequency
//! (TS 36.211 8.1; TS 36.101 6.5.1).

use std::collections::VecDeque;

use btrunc_phy::C32;
use btrunc_phy::sync::Subframe;
use btrunc_phy::uplink::{InvalidConfig, Transmission, Transmitter};
use btrunc_rrc::terminal::Terminal;

use super::Config;
use crate::receiver::{Counters, Event, EventKind};

/// Subframes from one that is received to the one that may answer it.
const TURNAROUND: u32 = 4;
const TS_S: f64 = 1.0 / 30.72e6;
/// Bursts that may wait for a caller who takes none.
const MAX_WAITING: usize = 16;

/// Samples to send without a break.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// The index of the first, among the received samples. Bursts never overlap.
    pub first: u64,
    /// The samples.
    pub samples: Vec<C32>,
}

impl Burst {
    fn end(&self) -> u64 {
        self.first + self.samples.len() as u64
    }
}

pub(super) struct Uplink {
    rate: f64,
    offset_hz: f64,
    frequency_ratio: f64,
    reports_blocks: bool,
    transmission: Transmission,
    transmitter: Transmitter,
    /// The last fault, which is reported once.
    fault: Option<InvalidConfig>,
    waiting: VecDeque<Burst>,
    spare: Vec<Burst>,
    /// The end of the last burst made, and of the last sample given by `fill`.
    made: u64,
    given: u64,
    sent_bursts: u64,
    late_bursts: u64,
}

impl Uplink {
    pub(super) fn new(rate: f64, fft_size: usize, config: &Config) -> Self {
        let mut transmitter = Transmitter::new(fft_size);
        transmitter.set_level(config.level);
        Self {
            rate,
            offset_hz: config.receiver.offset_hz,
            frequency_ratio: config.frequency_ratio,
            reports_blocks: config.receiver.blocks,
            transmission: Transmission::default(),
            transmitter,
            fault: None,
            waiting: VecDeque::with_capacity(MAX_WAITING),
            spare: Vec::new(),
            made: 0,
            given: 0,
            sent_bursts: 0,
            late_bursts: 0,
        }
    }

    pub(super) fn count(&self, counters: &mut Counters) {
        (counters.sent_bursts, counters.late_bursts) = (self.sent_bursts, self.late_bursts);
    }

    /// Makes the burst that follows downlink `subframe`, unless its time lies before sample `now`.
    pub(super) fn answer(&mut self, subframe: &Subframe, terminal: &mut Terminal, now: u64) -> Option<Event> {
        let tti = subframe.tti + TURNAROUND;
        terminal.handle_snr(subframe.quality.snr_db);
        terminal.poll_uplink(tti, &mut self.transmission);
        let event = |time, kind| Event::new(time, Some(tti), kind);
        let time = subframe.start / self.rate;
        if !self.transmission.is_silent() {
            self.transmitter
                .set_frequency_hz(self.offset_hz + subframe.carrier_error_hz * self.frequency_ratio);
        }
        let made = match self.transmitter.transmit(&self.transmission) {
            Ok(made) => made?,
            Err(fault) => {
                return (self.fault.replace(fault) != Some(fault))
                    .then(|| event(time, EventKind::CannotTransmit(fault)));
            }
        };
        let ahead_s = f64::from(TURNAROUND) * 1e-3 + f64::from(made.start_ts) * TS_S;
        let first =
            (subframe.start + ahead_s * self.rate / (1.0 + subframe.clock_error_ppm * 1e-6)).round() as u64;
        // A timing advance that has grown takes the head off the next burst (TS 36.213 4.2.3).
        let overlap = self.made.saturating_sub(first) as usize;
        if first < now || overlap >= made.samples.len() {
            self.late_bursts += 1;
            return None;
        }
        if self.waiting.len() == MAX_WAITING {
            self.spare.extend(self.waiting.pop_front());
        }
        let mut burst = self.spare.pop().unwrap_or_default();
        burst.first = first + overlap as u64;
        burst.samples.clear();
        burst.samples.extend_from_slice(&made.samples[overlap..]);
        self.made = burst.end();
        self.waiting.push_back(burst);
        self.sent_bursts += 1;
        self.new_block().map(|block| event(time, block))
    }

    fn new_block(&self) -> Option<EventKind> {
        let Transmission { resources, data, .. } = &self.transmission;
        let reported = self.reports_blocks && resources.pusch?.round == 0 && !data.is_empty();
        reported.then(|| EventKind::Uplink { rnti: resources.rnti, data: data.clone() })
    }

    pub(super) fn pop(&mut self) -> Option<&Burst> {
        self.spare.push(self.waiting.pop_front()?);
        self.spare.last()
    }

    pub(super) fn fill(&mut self, samples: &mut [C32]) {
        let (start, end) = (self.given, self.given + samples.len() as u64);
        samples.fill(C32::ZERO);
        for burst in self.waiting.iter().filter(|burst| burst.first < end && burst.end() > start) {
            let (from, to) = (burst.first.max(start), burst.end().min(end));
            let part = &burst.samples[(from - burst.first) as usize..(to - burst.first) as usize];
            samples[(from - start) as usize..][..part.len()].copy_from_slice(part);
        }
        while self.waiting.front().is_some_and(|burst| burst.end() <= end) {
            self.pop();
        }
        self.given = end;
    }
}
