//! Where the FFT window starts, and what the timing follows, when echoes fill much of the prefix
//! (TS 36.211 6.12).
//!
//! The reference signals cannot tell an echo from one that is 22 µs earlier. The secondary signal has
//! every subcarrier, and is the cell's own, so the paths are read from that.

use std::f32::consts::PI;

use super::signals::{LENGTH, sss};
use super::{SEARCH_FFT, bin};
use crate::downlink::{Measurement, sync_symbols};
use crate::ofdm::Grid;
use crate::transform::Transform;
use crate::{C32, Cell, CyclicPrefix, SUBCARRIER_HZ};

/// The delays that are told apart, across one symbol: 0.26 µs each.
pub(super) const BINS: usize = 2 * SEARCH_FFT;
const BIN_S: f32 = 1.0 / (BINS as f32 * SUBCARRIER_HZ as f32);
/// The secondary signals over which the powers are averaged.
const MEMORY: f32 = 8.0;
/// A path stands so far above the noise, and has this share of the strongest one's power.
const ABOVE_NOISE: f32 = 6.0;
const WEAKEST: f32 = 0.005;
/// The bins by which a path may lie beside its peak.
const MARGIN: f32 = 1.5;
/// Echoes matter if they leave neighbouring reference signals less alike than this, at an SNR above that.
const ALIKE: f32 = 0.9;
const LEAST_SNR: f32 = 4.0;
/// A path within so many bins is the one that the timing is on.
const NEAR: f32 = 5.0;
/// Paths rival each other unless one has less than this share of the other's power.
const RIVAL: f32 = 0.1;
/// A stray path stands so far above the mean of all delays, which other cells' signals do not reach, and
/// so far above every delay that is within reach.
const STRAY_ABOVE_MEAN: f32 = 15.0;
const STRAY_ABOVE_REST: f32 = 4.0;

/// A peak of a [`Profile`].
#[derive(Clone, Copy, Default)]
struct Path {
    /// In bins.
    delay: f32,
    power: f32,
}

/// The channel's power by delay from the tracked timing.
#[derive(Clone, Debug)]
struct Profile([f32; BINS]);

impl Profile {
    /// The profile that `signal` shows in `symbol`, with a sum of 1, so that the receiver's gain does not count.
    fn of(grid: &Grid, symbol: usize, signal: &[f32; LENGTH], inverse: &mut Transform) -> Option<Self> {
        let lowest = (grid.bandwidth().subcarriers() - LENGTH) / 2;
        let mut power = [0.0; BINS];
        for antenna in 0..grid.antennas() {
            let mut response = [C32::ZERO; BINS];
            for (index, chip) in signal.iter().enumerate() {
                let place = (bin(index) + SEARCH_FFT / 2) % SEARCH_FFT;
                let taper = (PI * (index as f32 + 0.5) / LENGTH as f32).sin();
                response[place] = grid.element(antenna, symbol, lowest + index) * (chip * taper);
            }
            inverse.run(&mut response);
            power.iter_mut().zip(response).for_each(|(power, path)| *power += path.norm_sqr());
        }
        let total: f32 = power.iter().sum();
        total.is_normal().then(|| Self(power.map(|power| power / total)))
    }

    /// The paths within [`reach`].
    fn paths(&self, prefix: usize) -> impl Iterator<Item = Path> {
        let reach = reach(prefix);
        let noise = self.0[reach..BINS - reach].iter().sum::<f32>() / (BINS - 2 * reach) as f32;
        let least = (ABOVE_NOISE * noise).max(WEAKEST * self.0.iter().copied().fold(0.0, f32::max));
        (BINS - reach..BINS + reach).filter_map(move |bin| {
            let [before, power, after] = [bin - 1, bin, bin + 1].map(|bin| self.0[bin % BINS]);
            (power > least.max(before) && power >= after).then(|| {
                let vertex = 0.5 * (after - before) / ((power - before) + (power - after));
                Path { delay: bin as f32 - BINS as f32 + vertex, power }
            })
        })
    }
}

/// The bins on either side of the timing in which paths are expected.
fn reach(prefix: usize) -> usize {
    prefix + prefix / 4
}

/// The delay, in seconds, at which subframe 0 in `grid` shows the cell, if that is plainly out of reach.
/// The reference signals look the same every 11 µs, so after a slip they can hold the timing there.
pub(super) fn stray_delay(cell: &Cell, grid: &Grid, inverse: &mut Transform) -> Option<f32> {
    let Profile(power) = Profile::of(grid, sync_symbols(cell, 0).0?, &sss(cell.pci, 0), inverse)?;
    let reach = reach(cell.cp.samples(1, BINS));
    let bin = (reach..BINS - reach).max_by(|&a, &b| power[a].total_cmp(&power[b]))?;
    let rest = power[..reach].iter().chain(&power[BINS - reach..]).copied().fold(0.0, f32::max);
    (power[bin] > (STRAY_ABOVE_MEAN / BINS as f32).max(STRAY_ABOVE_REST * rest))
        .then(|| (((bin + BINS / 2) % BINS) as f32 - (BINS / 2) as f32) * BIN_S)
}

/// Of `paths`, the strongest that the timing is on, and the strongest that is far from it.
fn near_and_far(paths: impl Iterator<Item = Path>) -> [Path; 2] {
    let mut strongest = [Path::default(); 2];
    for path in paths.filter(|path| !(NEAR..2.0 * NEAR).contains(&path.delay.abs())) {
        let best = &mut strongest[usize::from(path.delay.abs() >= NEAR)];
        if path.power > best.power {
            *best = path;
        }
    }
    strongest
}

/// What the secondary signals have shown of the channel's paths.
#[derive(Clone, Debug)]
pub(super) struct Echoes {
    mean: Profile,
    /// The bins by which the window starts earlier than usual.
    advance: f32,
    /// Whether the path that the timing is on has a distant rival. Their mean delay then swings by
    /// microseconds as they fade, which would pass for a clock error.
    rivalled: bool,
}

impl Echoes {
    pub(super) fn new() -> Self {
        Self { mean: Profile([0.0; BINS]), advance: 0.0, rivalled: false }
    }

    /// The samples by which a window starts before the end of the prefix. As a rule that is a quarter of
    /// the prefix, since echoes trail more than they lead.
    pub(super) fn lead(&self, cp: CyclicPrefix, fft_size: usize) -> f64 {
        cp.samples(1, fft_size) as f64 / 4.0 + f64::from(self.advance) * (fft_size as f64 / BINS as f64)
    }

    /// Learns from a subframe that gave `measurement`, unless that shows no echo to matter. Gives the
    /// delay to steer by, in seconds, if the subframe has one. `inverse` is a transform of [`BINS`].
    pub(super) fn observe(
        &mut self,
        (cell, subframe): (&Cell, u8),
        grid: &Grid,
        measurement: &Measurement,
        inverse: &mut Transform,
    ) -> Option<f32> {
        let Measurement { rsrp, noise, coherence, delay_s, .. } = *measurement;
        let dispersed = rsrp > LEAST_SNR * noise && coherence * (rsrp + noise) < ALIKE * rsrp;
        if (dispersed || self.rivalled || self.advance != 0.0 || cell.cp == CyclicPrefix::Extended)
            && let (Some(symbol), _) = sync_symbols(cell, subframe)
            && let Some(profile) = Profile::of(grid, symbol, &sss(cell.pci, subframe), inverse)
        {
            let prefix = cell.cp.samples(1, BINS);
            self.learn(&profile, prefix);
            let [near, far] = near_and_far(profile.paths(prefix));
            if self.rivalled && near.power > RIVAL * far.power {
                return Some(near.delay * BIN_S);
            }
        }
        (!self.rivalled).then_some(delay_s)
    }

    fn learn(&mut self, profile: &Profile, prefix: usize) {
        self.mean.0.iter_mut().zip(profile.0).for_each(|(mean, new)| *mean += (new - *mean) / MEMORY);
        let mut paths = [Path::default(); BINS / 2];
        let count = paths.iter_mut().zip(self.mean.paths(prefix)).map(|(slot, path)| *slot = path).count();
        let [near, far] = near_and_far(paths[..count].iter().copied());
        self.rivalled = near.power > RIVAL * far.power && far.power > RIVAL * near.power;
        self.advance = best_advance(&paths[..count], prefix as f32);
    }
}

/// The advance that lets in least of the neighbouring symbols, and among equals the nearest to none.
/// The tracked timing stays within the `prefix`.
fn best_advance(paths: &[Path], prefix: f32) -> f32 {
    let usual = prefix / 4.0;
    let cost = |advance: f32| -> f32 {
        let leak = |path: &Path| {
            let place = usual + advance + path.delay;
            path.power * overhang((-place).max(place - prefix))
        };
        paths.iter().map(leak).sum()
    };
    let advances = (1 - usual as i16..(prefix - usual) as i16).map(f32::from);
    let best = advances
        .map(|advance| (advance, cost(advance)))
        .min_by(|a, b| a.1.total_cmp(&b.1).then(a.0.abs().total_cmp(&b.0.abs())));
    best.map_or(0.0, |(advance, _)| advance)
}

/// By how much, on average, a path lies outside the prefix if its peak lies so many bins `outside`.
fn overhang(outside: f32) -> f32 {
    if outside > MARGIN { outside } else { (outside + MARGIN).max(0.0).powi(2) / (4.0 * MARGIN) }
}
