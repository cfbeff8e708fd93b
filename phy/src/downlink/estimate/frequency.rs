//! The Wiener filter across frequency: from every sixth subcarrier to the twelve of a block.

use num_complex::Complex64;

use super::solve::Cholesky;
use crate::C32;
use crate::downlink::BlockSet;
use crate::downlink::crs::{Pilots, SPACING};
use crate::downlink::lanes::{Complexes, Reals};
use crate::isa::vectorised;
use crate::ofdm::Row;

/// The most blocks whose reference signals enter the estimate of one.
pub(super) const MAX_WINDOW: usize = 7;
const MAX_TAPS: usize = 2 * MAX_WINDOW;
/// The subcarriers of a window, and three more, by which the upper comb is shifted.
const OUTPUTS: usize = 12 * MAX_WINDOW + 3;
/// The lags, in subcarriers, whose correlation the design needs.
pub(super) const LAGS: usize = OUTPUTS + 3;

pub(super) struct FrequencyFilter {
    /// By the block's place in the window, then by tap, then by comb; a lane for each subcarrier.
    weights: Box<[[[Complexes; 2]; MAX_TAPS]; MAX_WINDOW]>,
    window: usize,
    /// The share of one reference signal's noise that is left in the estimate.
    pub(super) noise_gain: f32,
}

impl FrequencyFilter {
    pub(super) fn new() -> Self {
        Self { weights: Box::new([[[Complexes::ZERO; 2]; MAX_TAPS]; MAX_WINDOW]), window: 1, noise_gain: 1.0 }
    }

    /// Designs it for `window` blocks and `noise` relative to the channel's power. The lower comb of
    /// reference signals starts at subcarrier `offset`, 0 to 2.
    pub(super) fn design(
        &mut self,
        correlation: &[Complex64; LAGS],
        noise: f32,
        window: usize,
        offset: usize,
    ) {
        let taps = 2 * window;
        let between =
            |a: usize, b: usize| if a >= b { correlation[a - b] } else { correlation[b - a].conj() };
        let mut solution = [[Complex64::ZERO; OUTPUTS]; MAX_TAPS];
        for (tap, row) in solution[..taps].iter_mut().enumerate() {
            *row = std::array::from_fn(|output| between(SPACING * tap + offset + 3, output));
        }
        vectorised(
            #[inline(always)]
            || {
                Cholesky::<_, MAX_TAPS>::new(taps, noise.into(), |i, j| correlation[SPACING * (i - j)])
                    .solve(&mut solution)
            },
        );
        for (place, weights) in self.weights[..window].iter_mut().enumerate() {
            for (weights, row) in weights.iter_mut().zip(&solution[..taps]) {
                for (comb, weights) in weights.iter_mut().enumerate() {
                    for (lane, weight) in row[12 * place + 3 * (1 - comb)..][..12].iter().enumerate() {
                        (weights.re.0[lane], weights.im.0[lane]) = (weight.re as f32, -weight.im as f32);
                    }
                }
            }
        }
        self.window = window;
        let middle =
            self.weights[window / 2][..taps].iter().fold(Reals::ZERO, |sum, tap| sum + tap[0].norm_sqr());
        self.noise_gain = middle.sum() / 12.0;
    }

    /// Writes the channel on `blocks`: the sum of what the lower and the upper comb give.
    pub(super) fn apply(&self, combs: &[Pilots; 2], blocks: BlockSet, channel: &mut Row) {
        let last_start = combs[0].count / 2 - self.window;
        vectorised(
            #[inline(always)]
            || {
                for run in blocks.runs() {
                    // Each block's vector spills into the next block, which may already have its estimate.
                    let after = Complexes::load(&channel.re, &channel.im, 12 * run.end);
                    for block in run.clone() {
                        let start = block.saturating_sub(self.window / 2).min(last_start);
                        let taps = 2 * start..2 * (start + self.window);
                        let [lower, upper] =
                            combs.each_ref().map(|comb| (&comb.re[taps.clone()], &comb.im[taps.clone()]));
                        let mut sums = [Complexes::ZERO; 2];
                        for (tap, weights) in self.weights[block - start][..taps.len()].iter().enumerate() {
                            sums[0] = sums[0] + weights[0] * C32::new(lower.0[tap], lower.1[tap]);
                            sums[1] = sums[1] + weights[1] * C32::new(upper.0[tap], upper.1[tap]);
                        }
                        (sums[0] + sums[1]).store(&mut channel.re, &mut channel.im, 12 * block);
                    }
                    after.store(&mut channel.re, &mut channel.im, 12 * run.end);
                }
            },
        );
    }
}
