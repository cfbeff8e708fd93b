//! Layer mapping and precoding on one port or with transmit diversity, and the equaliser that undoes
//! them with maximum-ratio combining (TS 36.211 6.3.3, 6.3.4.1, 6.3.4.3).

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::{AddAssign, Range};

use super::estimate::{Estimator, Moment};
use super::lanes::{Complexes, LANES, Reals, masked};
use super::layout::{Holes, Run};
use crate::isa::{Isa, vectorised};
use crate::modulation::Matched;
use crate::ofdm::{Grid, Row};
use crate::simd::{Floats, dispatch};
use crate::{Bandwidth, C32, CyclicPrefix, Ports};

/// No channel has more resource elements than this.
pub(super) const MAX_ELEMENTS: usize = Bandwidth::Mhz20.subcarriers() * CyclicPrefix::Normal.symbols();

/// Which ports send a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scheme {
    /// Port 0 alone.
    Single,
    /// Each pair of symbols from two ports, as a space-frequency block code.
    Pair(usize, usize),
    /// Pairs from ports 0 and 2 and from ports 1 and 3 in turn.
    Alternating,
}

impl Scheme {
    pub(super) fn of(ports: Ports) -> Self {
        match ports {
            Ports::One => Self::Single,
            Ports::Two => Self::Pair(0, 1),
            Ports::Four => Self::Alternating,
        }
    }

    /// The amplitude at each port of a control channel whose ports together match one reference signal.
    pub(super) fn control_amplitude(self) -> f32 {
        if self == Self::Single { 1.0 } else { FRAC_1_SQRT_2 }
    }

    /// The two ports that send the `pair`-th pair of a channel's symbols.
    fn ports(self, pair: usize) -> (usize, usize) {
        match self {
            Self::Single => (0, 0),
            Self::Pair(first, second) => (first, second),
            Self::Alternating => (pair % 2, pair % 2 + 2),
        }
    }
}

/// The resource elements of a subframe to be sent, port by port.
pub(super) struct Elements {
    values: Vec<C32>,
    subcarriers: usize,
    symbols: usize,
}

impl Elements {
    pub(super) fn new(ports: Ports, bandwidth: Bandwidth, cp: CyclicPrefix) -> Self {
        let (subcarriers, symbols) = (bandwidth.subcarriers(), cp.symbols());
        Self { values: vec![C32::ZERO; ports.count() * symbols * subcarriers], subcarriers, symbols }
    }

    pub(super) fn clear(&mut self) {
        self.values.fill(C32::ZERO);
    }

    pub(super) fn row(&mut self, port: usize, symbol: usize) -> &mut [C32] {
        &mut self.values[(port * self.symbols + symbol) * self.subcarriers..][..self.subcarriers]
    }

    /// Adds `symbols`, which start at index `first` of their channel, to the elements of `run`.
    pub(super) fn add(&mut self, scheme: Scheme, run: &Run, first: usize, symbols: &[C32]) {
        let (stride, row) = (self.symbols * self.subcarriers, run.symbol * self.subcarriers);
        let span = |port: usize| {
            port * stride + row + run.subcarriers.start..port * stride + row + run.subcarriers.end
        };
        // Most of a subframe goes this way.
        if let (Holes::None, Scheme::Pair(a, b)) = (run.holes, scheme)
            && let Ok([a, b]) = self.values.get_disjoint_mut([span(a), span(b)])
        {
            let pairs = a.as_chunks_mut().0.iter_mut().zip(b.as_chunks_mut().0).zip(symbols.as_chunks().0);
            return vectorised(
                #[inline(always)]
                || {
                    for (([a0, a1], [b0, b1]), &[x0, x1]) in pairs {
                        let [y0, y1] = block_code([x0, x1]);
                        (*a0, *a1, *b0, *b1) = (*a0 + x0, *a1 + x1, *b0 + y0, *b1 + y1);
                    }
                },
            );
        }
        let mut places = run.subcarriers.clone().filter(|&k| !run.holes.takes(k)).map(|k| row + k);
        if scheme == Scheme::Single {
            places.zip(symbols).for_each(|(place, symbol)| self.values[place] += symbol);
            return;
        }
        for (index, &pair) in symbols.as_chunks().0.iter().enumerate() {
            let (Some(even), Some(odd)) = (places.next(), places.next()) else { return };
            let (a, b) = scheme.ports(first / 2 + index);
            for (port, [first, second]) in [(a, pair), (b, block_code(pair))] {
                self.values[port * stride + even] += first;
                self.values[port * stride + odd] += second;
            }
        }
    }
}

/// What the second port sends while the first sends a pair of symbols.
#[inline(always)]
fn block_code([x0, x1]: [C32; 2]) -> [C32; 2] {
    [-x1.conj(), x0.conj()]
}

/// Collects the matched-filter outputs of one channel, run by run.
pub(super) struct Equalizer {
    output: Output,
    /// The signal and each port's channel with the holes closed, and a row to work in.
    packed: Box<[Row; 6]>,
}

struct Output {
    re: Vec<f32>,
    im: Vec<f32>,
    gain: Vec<f32>,
    len: usize,
}

/// Sums over matched-filter outputs, from which the power that they were sent with follows.
#[derive(Clone, Copy, Default)]
pub(super) struct Moments {
    pub(super) count: f32,
    pub(super) gain: f32,
    pub(super) gain_squared: f32,
    /// Of each output's power over its gain. Noise adds 1 to each, and the signal its power times the gain.
    pub(super) energy: f32,
}

impl Moments {
    pub(super) fn mean_gain(self) -> f32 {
        self.gain / self.count
    }
}

impl AddAssign for Moments {
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.gain += other.gain;
        self.gain_squared += other.gain_squared;
        self.energy += other.energy;
    }
}

/// Values along a run: those of `rows[0]` from `start` on, moved `fraction` of the way to those of `rows[1]`.
#[derive(Clone, Copy)]
struct Track<'a> {
    rows: [&'a Row; 2],
    fraction: f32,
    start: usize,
}

impl<'a> Track<'a> {
    fn fixed(row: &'a Row, start: usize) -> Self {
        Self { rows: [row; 2], fraction: 0.0, start }
    }

    #[inline(always)]
    fn first(self, at: usize) -> Complexes {
        Complexes::load(&self.rows[0].re, &self.rows[0].im, self.start + at)
    }

    #[inline(always)]
    fn lanes(self, at: usize) -> Complexes {
        let (before, after) =
            (self.first(at), Complexes::load(&self.rows[1].re, &self.rows[1].im, self.start + at));
        before + (after - before) * self.fraction
    }

    /// Writes the values of `run`, less its holes, to the start of `packed`.
    fn pack(self, run: &Run, work: &mut Row, packed: &mut Row) {
        let count = run.subcarriers.len();
        let (row, start) = if self.fraction == 0.0 {
            (self.rows[0], self.start)
        } else {
            vectorised(
                #[inline(always)]
                || {
                    for at in (0..count).step_by(LANES) {
                        self.lanes(at).store(&mut work.re, &mut work.im, at);
                    }
                },
            );
            (&*work, 0)
        };
        for (from, to) in [(&row.re, &mut packed.re), (&row.im, &mut packed.im)] {
            let from = &from[start..];
            match run.holes {
                Holes::None => to[..count].copy_from_slice(&from[..count]),
                Holes::Sixth(hole) => close_holes::<6>(from, count, hole, to),
                Holes::Third(hole) => close_holes::<3>(from, count, hole, to),
            }
        }
    }
}

/// Copies all but the value at `hole` of each `PERIOD` of the first `count`, and perhaps a few more.
fn close_holes<const PERIOD: usize>(from: &[f32], count: usize, hole: usize, to: &mut [f32]) {
    let kept = PERIOD - 1;
    let places: [u32; 2 * LANES] =
        std::array::from_fn(|n| (n / kept * PERIOD + n % kept + usize::from(n % kept >= hole)) as u32);
    dispatch!(Isa::detect(), _B, F => {
        // Each step takes as many whole periods as one vector holds, or one period in two vectors.
        let periods = (F::LANES / kept).max(1);
        let (mut read, mut written) = (0, 0);
        while read < count {
            for part in (0..periods * kept).step_by(F::LANES) {
                F::gather(&from[read..], &places[part..]).store(&mut to[written + part..]);
            }
            (read, written) = (read + periods * PERIOD, written + periods * kept);
        }
    });
}

impl Equalizer {
    pub(super) fn new() -> Self {
        let buffer = || vec![0.0; MAX_ELEMENTS + LANES];
        Self {
            output: Output { re: buffer(), im: buffer(), gain: buffer(), len: 0 },
            packed: Box::new([Row::ZERO; 6]),
        }
    }

    /// Starts another channel.
    pub(super) fn clear(&mut self) {
        self.output.len = 0;
    }

    /// The number of symbols collected.
    pub(super) fn len(&self) -> usize {
        self.output.len
    }

    /// Some of the symbols collected.
    pub(super) fn symbols(&self, range: Range<usize>) -> Matched<'_> {
        let Output { re, im, gain, .. } = &self.output;
        Matched { re: &re[range.clone()], im: &im[range.clone()], gain: &gain[range] }
    }

    /// Sums over some of the symbols collected.
    pub(super) fn moments(&self, range: Range<usize>) -> Moments {
        let Output { re, im, gain, .. } = &self.output;
        vectorised(
            #[inline(always)]
            || {
                let mut sums = [Reals::ZERO; 3];
                for (at, mask) in masked(range.len()) {
                    let at = range.start + at;
                    let (power, gain) = (Complexes::load(re, im, at).norm_sqr(), Reals::load(gain, at));
                    // A choice, not a product: the lanes past the end may hold anything.
                    let used = |lane: usize| mask.0[lane] * gain.0[lane] > f32::MIN_POSITIVE;
                    let energy =
                        Reals::from_fn(|lane| if used(lane) { power.0[lane] / gain.0[lane] } else { 0.0 });
                    let gain = Reals::from_fn(|lane| if used(lane) { gain.0[lane] } else { 0.0 });
                    sums = [sums[0] + gain, sums[1] + gain * gain, sums[2] + energy];
                }
                let [gain, gain_squared, energy] = sums.map(Reals::sum);
                Moments { count: range.len() as f32, gain, gain_squared, energy }
            },
        )
    }

    /// Appends the symbols of `run`, on whose blocks the channel at `moment` has been estimated.
    pub(super) fn push(
        &mut self,
        grid: &Grid,
        estimator: &Estimator,
        moment: Moment,
        scheme: Scheme,
        run: &Run,
    ) {
        let (count, start) = (run.len(), run.subcarriers.start);
        let (first, second) = (scheme.ports(self.len() / 2), scheme.ports(self.len() / 2 + 1));
        let ports = [first.0, first.1, second.0, second.1];
        let used = match scheme {
            Scheme::Single => 1,
            Scheme::Pair(..) => 2,
            Scheme::Alternating => 4,
        };
        for antenna in 0..grid.antennas() {
            let mut signal = Track::fixed(grid.row(antenna, run.symbol), start);
            let mut channels = ports.map(|port| Track {
                rows: estimator.channel(moment, antenna, port),
                fraction: moment.fraction,
                start,
            });
            if run.holes != Holes::None {
                let [work, packed @ ..] = &mut *self.packed;
                for (track, packed) in std::iter::once(&mut signal).chain(&mut channels[..used]).zip(packed) {
                    track.pack(run, work, packed);
                    *track = Track::fixed(packed, 0);
                }
            }
            let weight = estimator.noise(antenna).recip();
            let output = &mut self.output;
            match scheme {
                Scheme::Single => output.add(
                    count,
                    antenna,
                    weight,
                    #[inline(always)]
                    |at| {
                        let channel = channels[0].lanes(at);
                        (signal.first(at).mul_conj(channel), channel.norm_sqr())
                    },
                ),
                Scheme::Pair(..) => output.add(
                    count,
                    antenna,
                    weight,
                    #[inline(always)]
                    |at| combine_pairs(signal.first(at), channels[0].lanes(at), channels[1].lanes(at)),
                ),
                Scheme::Alternating => output.add(
                    count,
                    antenna,
                    weight,
                    #[inline(always)]
                    |at| {
                        let a = alternate(channels[0].lanes(at), channels[2].lanes(at));
                        combine_pairs(
                            signal.first(at),
                            a,
                            alternate(channels[1].lanes(at), channels[3].lanes(at)),
                        )
                    },
                ),
            }
        }
        self.output.len += count;
    }
}

impl Output {
    /// Writes `count` symbols and gains of the first antenna after those collected, or adds those of another.
    #[inline(always)]
    fn add(
        &mut self,
        count: usize,
        antenna: usize,
        weight: f32,
        lanes: impl Fn(usize) -> (Complexes, Reals),
    ) {
        let (re, im, gains) =
            (&mut self.re[self.len..], &mut self.im[self.len..], &mut self.gain[self.len..]);
        vectorised(
            #[inline(always)]
            || {
                for at in (0..count).step_by(LANES) {
                    let (symbols, gain) = lanes(at);
                    let (mut symbols, mut gain) = (symbols * weight, gain * weight);
                    if antenna > 0 {
                        (symbols, gain) =
                            (symbols + Complexes::load(re, im, at), gain + Reals::load(gains, at));
                    }
                    symbols.store(re, im, at);
                    gain.store(gains, at);
                }
            },
        );
    }
}

/// Undoes the block code, given the channels `a` and `b` of its two ports.
#[inline(always)]
fn combine_pairs(signal: Complexes, a: Complexes, b: Complexes) -> (Complexes, Reals) {
    let signs = Reals::from_fn(|lane| if lane % 2 == 0 { 1.0 } else { -1.0 });
    (signal.mul_conj(a) + b.mul_conj(signal).swap_pairs() * signs, a.norm_sqr() + b.norm_sqr().swap_pairs())
}

/// Two lanes of `first`, two of `second`, and so on.
#[inline(always)]
fn alternate(first: Complexes, second: Complexes) -> Complexes {
    let pick = |first: Reals, second: Reals| {
        Reals::from_fn(|lane| if lane % 4 < 2 { first.0[lane] } else { second.0[lane] })
    };
    Complexes { re: pick(first.re, second.re), im: pick(first.im, second.im) }
}
