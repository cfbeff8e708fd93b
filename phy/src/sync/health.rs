//! Tells when a tracked cell is no longer where the tracker has it.

use super::Loss;
use super::loops::evidence;
use super::tracker::{Tools, Tracker};
use crate::downlink::{Measurement, PbchDecoder};
use crate::ofdm::Grid;
use crate::{Bandwidth, Cell, Tti};

/// Evidence above `BREAK_EVEN` earns credit and evidence below it spends some, for each subframe.
/// Noise spends 1, so the tracker coasts through a fade or an outage of about `FULL_CREDIT` ms.
const FULL_CREDIT: f32 = 80.0;
const BREAK_EVEN: f32 = 2.0;
const MOST_EVIDENCE: f32 = 8.0;
/// Frames from a MIB that agrees to the next look at one.
const MIB_PERIOD: u32 = 4;
/// Above this SNR the MIB is expected to decode.
const MIB_SNR_DB: f32 = 5.0;
/// After a slip, much of the cell's power passes for noise, and what is left of its reference signals can
/// still pass for evidence. So the MIB is also expected once the noise has risen by this much.
const NOISE_RISE_DB: f32 = 4.0;
/// What a MIB counts for if it is too faint, missing though expected, or contradicting, and the count
/// that ends the lock. Noise can pass a CRC, so one contradiction is not enough.
const FAINT: u32 = 1;
const MISSING: u32 = 8;
const CONTRADICTING: u32 = 32;
const DOUBT_LIMIT: u32 = 64;
/// Two sightings of the cell agree to within this.
const SAME_DELAY_S: f32 = 3e-6;

/// Watches the reference signals and, since they repeat every frame and every sixth of a symbol, the MIB.
pub(super) struct Health {
    credit: f32,
    /// The evidence in the last measurement.
    evidence: f32,
    frames_to_wait: u32,
    doubt: u32,
    /// The noise when the MIB last agreed, in dB.
    usual_noise_db: f32,
    /// Where the last look showed the cell, if that was far from the timing.
    stray_s: Option<f32>,
    /// The centre of a subframe 0 that awaits [`Health::check_mib`], and its time.
    centre: Grid,
    pending: Option<Tti>,
    pbch: PbchDecoder,
}

impl Health {
    pub(super) fn new(antennas: usize) -> Self {
        let (centre, pbch) = (Grid::new(antennas), PbchDecoder::new());
        Self {
            credit: 0.0,
            evidence: 0.0,
            frames_to_wait: 0,
            doubt: 0,
            usual_noise_db: f32::INFINITY,
            stray_s: None,
            centre,
            pending: None,
            pbch,
        }
    }

    /// Starts afresh, or after a gap.
    pub(super) fn reset(&mut self) {
        (self.credit, self.evidence, self.frames_to_wait, self.doubt) = (FULL_CREDIT, BREAK_EVEN, 0, 0);
        (self.pending, self.stray_s, self.usual_noise_db) = (None, None, f32::INFINITY);
        self.pbch.reset();
    }

    /// Takes note of a subframe. The costly part is left until the subframe has been handed on.
    pub(super) fn observe(&mut self, tti: Tti, grid: &Grid, measurement: Option<&Measurement>) {
        self.evidence =
            measurement.map_or(self.evidence, |measurement| evidence(measurement).min(MOST_EVIDENCE));
        self.credit = (self.credit + self.evidence - BREAK_EVEN).min(FULL_CREDIT);
        if tti.subframe() == 0 {
            self.frames_to_wait = self.frames_to_wait.saturating_sub(1);
            if self.frames_to_wait == 0 || self.credit < FULL_CREDIT {
                self.centre.copy_centre(grid, Bandwidth::Mhz1_4);
                self.pending = Some(tti);
            }
        }
    }

    /// Mends a short slip. Tells why the cell counts as lost, if it does.
    pub(super) fn verdict(&mut self, tracker: &mut Tracker, tools: &mut Tools) -> Option<Loss> {
        if let Some(tti) = self.pending.take() {
            self.check_mib(tti, tracker);
            self.check_timing(tracker, tools);
        }
        if self.credit < 0.0 {
            Some(Loss::NoSignal)
        } else {
            (self.doubt >= DOUBT_LIMIT).then_some(Loss::Mismatch)
        }
    }

    /// Moves the timing to where two frames in a row have shown the cell.
    fn check_timing(&mut self, tracker: &mut Tracker, tools: &mut Tools) {
        let before = std::mem::replace(&mut self.stray_s, tracker.stray_delay(tools, &self.centre));
        let Some(now) = self.stray_s else { return };
        self.frames_to_wait = 0;
        if before.is_some_and(|before| (now - before).abs() < SAME_DELAY_S) {
            tracker.jump(now);
            self.stray_s = None;
        }
    }

    fn check_mib(&mut self, tti: Tti, tracker: &Tracker) {
        let Cell { pci, bandwidth, ports, phich, .. } = tracker.cell;
        let quality = tracker.quality();
        let noisier = quality.noise_dbfs() > self.usual_noise_db + NOISE_RISE_DB;
        match self.pbch.decode(&self.centre, pci) {
            Some(mib)
                if (mib.sfn, mib.bandwidth, mib.ports, mib.phich) == (tti.sfn(), bandwidth, ports, phich) =>
            {
                // Far below the noise the MIB still decodes when the reference signals prove nothing.
                (self.credit, self.doubt, self.frames_to_wait) = (FULL_CREDIT, 0, MIB_PERIOD);
                self.usual_noise_db = quality.noise_dbfs();
                self.pbch.reset();
            }
            Some(_) => self.doubt += CONTRADICTING,
            None if self.evidence == MOST_EVIDENCE && quality.snr_db > MIB_SNR_DB => self.doubt += MISSING,
            None if noisier && self.credit > FULL_CREDIT / 2.0 => self.doubt += MISSING,
            None => self.doubt += FAINT,
        }
    }
}
