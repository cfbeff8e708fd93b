//! A terminal's PUSCH: grants and synchronous HARQ (TS 36.321 5.4, TS 36.213 8, 9.1.2).

use btrunc_phy::downlink::{Dci, Phich, UplinkDci};
use btrunc_phy::uplink::{Pusch, Timing};
use btrunc_phy::{Bandwidth, Tti};

use super::grid::{Format, Grid};
use super::terminal::{Stage, Terminal};
use crate::mac::timing::{UPLINK_PROCESSES, uplink_process};
use crate::scheduler::subframe::Subframe;
use crate::scheduler::{Counters, MAX_TRANSMISSIONS};

/// The answer to a scheduling request: a short message, or during a call a speech frame, with reports.
const REQUEST_BYTES: usize = 32;
const SPEECH_REQUEST_BYTES: usize = 96;
/// Subheaders, RLC headers and reports, which a buffer status leaves out.
const HEADER_BYTES: usize = 10;
/// Subband reports are asked for this often while this much waits in the downlink.
const SUBBAND_PERIOD_MS: u64 = 80;
const SUBBAND_BACKLOG_BYTES: usize = 1000;
/// A terminal that has been silent for this long gets no grant until it asks.
const SILENCE_MS: u64 = 100;
const CYCLIC_SHIFTS: u8 = 8;

/// What became of a transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Decoded,
    /// It failed its CRC.
    Failed,
    /// Nothing came.
    Unheard,
    /// The receiver has not said yet.
    Pending,
}

/// A transport block that has been granted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Flight {
    /// The subframe of its first transmission.
    pub(super) built: u64,
    /// Its latest transmission, and the subframe of that.
    pub(super) pusch: Pusch,
    at: u64,
    mcs: u8,
    /// The transmissions that the terminal has counted, those that it was told to skip included.
    rounds: u8,
    verdict: Verdict,
}

/// The uplink HARQ processes of a terminal.
#[derive(Clone, Debug, Default)]
pub(super) struct Flights {
    flights: [Option<Flight>; UPLINK_PROCESSES],
    ndi: [bool; UPLINK_PROCESSES],
}

impl Flights {
    fn open(&self) -> impl Iterator<Item = &Flight> {
        self.flights.iter().flatten().filter(|flight| flight.verdict != Verdict::Decoded)
    }

    /// The bytes of the blocks after subframe `at` that are granted and have not come.
    pub(super) fn bytes_after(&self, at: u64) -> usize {
        self.open().filter(|flight| flight.built > at).map(|flight| flight.pusch.bytes).sum()
    }

    /// Notes what became of the transmission in `at`.
    pub(super) fn judge(&mut self, at: u64, verdict: Verdict) -> Option<Flight> {
        let flight = self.flights.iter_mut().flatten().find(|flight| flight.at == at)?;
        flight.verdict = verdict;
        Some(*flight)
    }
}

impl Terminal {
    /// Notes the first transmission of a block, granted by DCI or by a random access response.
    pub(super) fn launch(&mut self, timing: Timing, at: u64, pusch: Pusch, mcs: u8) {
        self.flights.flights[uplink_process(timing, at)] =
            Some(Flight { built: at, pusch, at, mcs, rounds: 1, verdict: Verdict::Pending });
        self.due.entry(at).or_default().pusch = Some(pusch);
    }

    /// Answers the last transmission of the process that sends next in `at`. A block that failed is sent
    /// again in place by a NACK where that can be; an ACK holds it back for [`Self::grant`],
    /// or until the receiver has reported.
    pub(super) fn answer_pusch(
        &mut self,
        now: u64,
        at: u64,
        grid: &mut Grid,
        phichs: &mut Vec<Phich>,
        counters: &mut Counters,
    ) {
        let config = grid.config;
        let slot = &mut self.flights.flights[uplink_process(config.timing(), at)];
        let Some(flight) = slot.as_mut().filter(|flight| flight.at < now) else { return };
        let index = flight
            .pusch
            .phich(&config)
            .filter(|&(tti, _)| tti == Tti::from_count(now))
            .map(|(_, index)| index);
        let mut ack = true;
        if flight.verdict == Verdict::Decoded {
            *slot = None;
        } else if flight.verdict == Verdict::Pending {
            flight.rounds += 1;
        } else if flight.rounds >= MAX_TRANSMISSIONS {
            counters.harq_failures += 1;
            *slot = None;
            // The block may have held a report, which the terminal will be slow to repeat.
            if now < self.last_heard + SILENCE_MS {
                self.buffers.requested = true;
            } else {
                self.buffers = Default::default();
            }
        } else {
            flight.rounds += 1;
            // A terminal that has only a Temporary C-RNTI has no other grant that it could have missed.
            let in_place =
                index.is_some() && (flight.verdict == Verdict::Failed || self.stage == Stage::Answered);
            let again = flight.pusch.again(&config, Tti::from_count(at), None);
            if let Some(pusch) = again.filter(|pusch| in_place && grid.book(at, pusch)) {
                (flight.pusch, flight.at, flight.verdict, ack) = (pusch, at, Verdict::Pending, false);
                self.due.entry(at).or_default().pusch = Some(pusch);
                counters.uplink_retransmissions += 1;
            }
        }
        phichs.extend(index.map(|index| Phich { index, ack }));
    }

    /// Whether it should get a DCI 0 for subframe `at`.
    pub(super) fn wants_grant(&self, timing: Timing, now: u64, at: u64, bandwidth: Bandwidth) -> bool {
        match self.flights.flights[uplink_process(timing, at)] {
            Some(flight) => flight.at < now && flight.verdict != Verdict::Pending,
            None => {
                self.stage == Stage::Active
                    && (self.buffers.requested || self.backlog() > 0 || self.wants_subbands(now, bandwidth))
            }
        }
    }

    /// A cell of six blocks has no aperiodic reports (TS 36.213 7.2.1).
    fn wants_subbands(&self, now: u64, bandwidth: Bandwidth) -> bool {
        bandwidth > Bandwidth::Mhz1_4
            && now >= self.link.subbands_asked + SUBBAND_PERIOD_MS
            && self.pending().map(|(.., bytes)| bytes).sum::<usize>() >= SUBBAND_BACKLOG_BYTES
    }

    /// Grants subframe `at` to a block that was held back or to a new one, if there is room.
    /// `index` is the DCI's field of that name.
    pub(super) fn grant(
        &mut self,
        at: u64,
        index: u8,
        grid: &mut Grid,
        subframe: &mut Subframe,
        counters: &mut Counters,
    ) {
        let (now, config) = (subframe.now, grid.config);
        let Some(candidate) = subframe.find_pdcch(Some(self.rnti), self.link.aggregation()) else {
            counters.waits_for_pdcch += 1;
            return;
        };
        let process = uplink_process(config.timing(), at);
        let held = self.flights.flights[process];
        let report = held.is_none() && self.wants_subbands(now, config.cell.bandwidth);
        let booked = self.format(at, held, grid).and_then(|format| {
            let mut dci = format.dci(&config);
            (dci.ndi, dci.index, dci.cqi_request) =
                (self.flights.ndi[process] ^ held.is_none(), index, report);
            book(at, dci, held, grid)
        });
        let Some((mut dci, pusch)) = booked else {
            counters.waits_for_blocks += 1;
            return;
        };
        dci.tpc = self.link.pusch.command(now);
        subframe.add_pdcch(self.rnti, Dci::Uplink(dci), candidate);

        self.launch(config.timing(), at, pusch, dci.mcs);
        if let (Some(held), Some(flight)) = (held, &mut self.flights.flights[process]) {
            (flight.built, flight.rounds) = (held.built, held.rounds);
            counters.uplink_retransmissions += 1;
        } else {
            self.buffers.requested = false;
        }
        if report {
            self.link.subbands_asked = now;
        }
        (self.flights.ndi[process], self.last_granted) = (dci.ndi, now);
    }

    /// A block that was held back keeps its width and its MCS, so that a terminal that missed the first
    /// grant can take this one as new.
    fn format(&self, at: u64, held: Option<Flight>, grid: &Grid) -> Option<Format> {
        if let Some(Flight { pusch, mcs, .. }) = held {
            let blocks = grid.spans(at, pusch.prbs).find(|blocks| blocks.len() == pusch.prbs)?;
            return Some(Format { blocks, mcs, bytes: pusch.bytes });
        }
        let least = if self.buffers.requested && self.call_urgency().is_some() {
            SPEECH_REQUEST_BYTES
        } else {
            REQUEST_BYTES
        };
        grid.fit(at, self.link.width, self.link.uplink_efficiency(), least.max(self.backlog() + HEADER_BYTES))
    }
}

/// Books a grant under the first cyclic shift that gives it a PHICH of its own.
fn book(at: u64, mut dci: UplinkDci, held: Option<Flight>, grid: &mut Grid) -> Option<(UplinkDci, Pusch)> {
    let (config, tti) = (grid.config, Tti::from_count(at));
    (0..CYCLIC_SHIFTS).find_map(|cyclic_shift| {
        dci.cyclic_shift = cyclic_shift;
        let pusch = held.map_or_else(
            || Pusch::new(&config, tti, &dci),
            |held| held.pusch.again(&config, tti, Some(&dci)),
        )?;
        grid.book(at, &pusch).then_some((dci, pusch))
    })
}
