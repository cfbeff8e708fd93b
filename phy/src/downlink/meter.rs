//! Measurements on the reference signals of one subframe (TS 36.214 5.1.1, 5.1.3).

use std::f32::consts::TAU;

use super::crs::{Crs, Place, SPACING, comb, crs_symbols};
use super::pilots::{self, Pilots};
use crate::isa::Isa;
use crate::ofdm::{Grid, MAX_ANTENNAS, Row};
use crate::simd::{Complex, Floats, dispatch};
use crate::{C32, Pci, Ports, SUBCARRIER_HZ};

const PILOT_SPACING_HZ: f32 = SPACING as f32 * SUBCARRIER_HZ as f32;
const SLOT_S: f32 = 0.5e-3;
/// Echoes have cancelled a correlation across frequency that is below this share of the one across time.
const CANCELLED: f32 = 0.35;
/// The square of a correlation across time, times the reference signals, that noise does not reach.
const CLEAR: f32 = 20.0;

/// What one subframe shows of a cell. Powers are linear, per resource element, in the units of the
/// samples, and averaged over the antennas.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// Reference signal received power.
    pub rsrp: f32,
    /// Reference signal received quality, as a ratio.
    pub rsrq: f32,
    /// Noise and interference.
    pub noise: f32,
    /// The carrier error left in the grid, within ±1 kHz; positive if the signal lies above. `None`
    /// unless the grid reaches into the second slot.
    pub frequency_error_hz: Option<f32>,
    /// The channel's mean delay in the grid, within ±5.5 µs, or ±11 µs among strong echoes; positive
    /// if the signal comes late.
    pub delay_s: f32,
    /// How alike neighbouring reference signals are, 0 to 1: about S / (S + N) if the cell is there,
    /// and about `1 / sqrt(pilots)` if it is not.
    pub coherence: f32,
    /// The number of reference signals measured.
    pub pilots: usize,
}

impl Measurement {
    /// The ratio of [`rsrp`](Self::rsrp) to [`noise`](Self::noise), in dB, within ±60.
    pub fn snr_db(&self) -> f32 {
        10.0 * (self.rsrp / self.noise.max(f32::MIN_POSITIVE)).clamp(1e-6, 1e6).log10()
    }
}

/// Measures any cell whose timing a grid follows.
pub struct Meter {
    crs: Crs,
    /// By antenna and port, then by symbol.
    pilots: Vec<[Pilots; 4]>,
}

impl Default for Meter {
    fn default() -> Self {
        Self::new()
    }
}

impl Meter {
    /// A meter for any cell.
    pub fn new() -> Self {
        Self { crs: Crs::new(), pilots: vec![[Pilots::EMPTY; 4]; 2 * MAX_ANTENNAS] }
    }

    /// Measures port 0, and port 1 if the cell has it, in all the symbols that `grid` holds: so leave
    /// out what is not downlink, and what follows the control region of an MBSFN subframe. A grid
    /// that is empty, silent or not finite measures zero.
    pub fn measure(&mut self, grid: &Grid, pci: Pci, ports: Ports, subframe: u8) -> Measurement {
        let (cp, ports) = (grid.cp(), ports.count().min(2));
        let symbols = crs_symbols(cp, 0, grid.symbols());
        let rows = symbols.clone().count();
        let (mut across, mut along, mut power, mut noise, mut rssi) = (C32::ZERO, C32::ZERO, 0.0, 0.0, 0.0);
        for antenna in 0..grid.antennas() {
            for port in 0..ports {
                let path = &mut self.pilots[2 * antenna + port];
                for (pilots, symbol) in path.iter_mut().zip(symbols.clone()) {
                    self.crs.extract(Place { pci, cp, subframe, symbol, port }, grid, antenna, pilots);
                }
                let heard = &path[..rows];
                let turn = pilots::correlation(heard, heard, 1);
                across += turn;
                along += pilots::correlation(heard, pilots::second_slot(heard), 0);
                power += pilots::power(heard);
                noise += pilots::noise(heard, turn);
            }
            for symbol in symbols.clone() {
                rssi += mean_power(grid.row(antenna, symbol), grid.bandwidth().subcarriers());
            }
        }
        if !(power.is_normal() && rssi.is_normal() && noise.is_finite()) {
            return Measurement::default();
        }
        let paths = (grid.antennas() * ports) as f32;
        let pairs = rows.saturating_sub(2);
        let pilots = grid.antennas() * ports * rows * 2 * grid.bandwidth().prb();
        // Noise drops out of both correlations; delay spread lowers one, and Doppler spread the other.
        let steady = along.norm() * rows as f32 / pairs.max(1) as f32;
        let (mut alike, mut spacing_hz) = (across.norm(), PILOT_SPACING_HZ);
        // Two like paths 5.6 µs apart cancel in neighbouring reference signals, but not at half the spacing.
        if alike < CANCELLED * steady && (steady / power).powi(2) * pilots as f32 > CLEAR {
            let closer = self.staggered(pci, grid.antennas(), ports, rows);
            if closer.norm() > alike {
                (across, alike, spacing_hz) = (closer, closer.norm(), spacing_hz / 2.0);
            }
        }
        let rsrp = alike.max(steady) / rows as f32 / paths;
        Measurement {
            rsrp,
            rsrq: rsrp / (12.0 * rssi / (grid.antennas() * rows) as f32),
            noise: noise / paths,
            frequency_error_hz: (pairs > 0).then(|| along.arg() / (TAU * SLOT_S)),
            delay_s: -across.arg() / (TAU * spacing_hz),
            coherence: (alike / power).min(1.0),
            pilots,
        }
    }

    /// The correlation of the reference signals just read with those three subcarriers lower, in the
    /// symbol before or after: summed over the paths, and scaled as if each of the `rows` gave one.
    fn staggered(&self, pci: Pci, antennas: usize, ports: usize, rows: usize) -> C32 {
        let mut sum = C32::ZERO;
        for (antenna, port) in (0..antennas).flat_map(|antenna| (0..ports).map(move |port| (antenna, port))) {
            for pair in self.pilots[2 * antenna + port][..rows].chunks_exact(2) {
                let (lower, upper) = (&pair[comb(pci, port, 0)..][..1], &pair[comb(pci, port, 1)..][..1]);
                sum += pilots::correlation(lower, upper, 0) + pilots::correlation(upper, lower, 1);
            }
        }
        sum * rows as f32 / (rows / 2 * 2) as f32
    }
}

/// The mean power of the first `subcarriers` of `row`.
fn mean_power(row: &Row, subcarriers: usize) -> f32 {
    dispatch!(Isa::detect(), _B, F => {
        let mut sum = F::splat(0.0);
        for at in (0..subcarriers).step_by(F::LANES) {
            sum = sum + Complex::<F>::load(&row.re, &row.im, at).norm_sqr().first(subcarriers - at);
        }
        sum.sum() / subcarriers as f32
    })
}
