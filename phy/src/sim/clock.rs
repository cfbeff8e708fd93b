//! A sample clock that runs a few parts per million off, and delays of less than a sample.

use std::sync::LazyLock;

use super::{HALF_WIDTH, interpolator};
use crate::C32;
use crate::isa::vectorised;

const TAPS: usize = 2 * HALF_WIDTH;
/// Fractions of a sample for which the filter is tabled.
const PHASES: usize = 1024;
/// Samples that share one fraction. At 100 ppm they are at most 0.002 samples off.
const RUN: usize = 32;

static FILTERS: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    let filter = |phase: usize| {
        let peak = (HALF_WIDTH - 1) as f64 + (phase as f64 + 0.5) / PHASES as f64;
        std::array::from_fn(|tap| interpolator(tap as f64 - peak) as f32)
    };
    (0..PHASES).map(filter).collect()
});

/// Resamples one antenna's stream.
#[derive(Clone)]
pub(super) struct Clock {
    /// Input samples for each output sample.
    step: f64,
    /// Where in `pending` the filter of the next output sample begins.
    position: f64,
    pending: Vec<C32>,
}

impl Clock {
    /// Samples by which the output lags the input, before the fraction.
    pub(super) const LATENCY: usize = HALF_WIDTH;

    /// `fraction`, 0 to 1, is a further delay in samples.
    pub(super) fn new(error_ppm: f64, fraction: f64) -> Self {
        Self { step: 1.0 + error_ppm * 1e-6, position: 1.0 - fraction, pending: vec![C32::ZERO; TAPS] }
    }

    /// Appends to `output` all that `input` completes.
    pub(super) fn resample(&mut self, input: &[C32], output: &mut Vec<C32>) {
        self.pending.extend_from_slice(input);
        let filled = self.pending.len();
        // A run is always computed whole, and cut afterwards.
        self.pending.resize(filled + RUN, C32::ZERO);
        let filters = &*FILTERS;
        vectorised(
            #[inline(always)]
            || {
                loop {
                    let middle = (self.position + (self.step - 1.0) * (RUN / 2) as f64).max(0.0);
                    let first = middle as usize;
                    let count = (filled + 1).saturating_sub(first + TAPS).min(RUN);
                    if count == 0 {
                        break;
                    }
                    let filter = &filters[((middle - first as f64) * PHASES as f64) as usize];
                    output.extend_from_slice(&filter_run(filter, &self.pending[first..])[..count]);
                    self.position += self.step * count as f64;
                }
            },
        );
        let spent = (self.position as usize).saturating_sub(1).min(filled);
        self.pending.truncate(filled);
        self.pending.drain(..spent);
        self.position -= spent as f64;
    }
}

#[inline(always)]
fn filter_run(filter: &[f32; TAPS], input: &[C32]) -> [C32; RUN] {
    let input: &[f32] = bytemuck::cast_slice(&input[..RUN + TAPS - 1]);
    let mut sums = [0.0; 2 * RUN];
    for (tap, &weight) in filter.iter().enumerate() {
        for (sum, &value) in sums.iter_mut().zip(&input[2 * tap..][..2 * RUN]) {
            *sum += weight * value;
        }
    }
    bytemuck::cast(sums)
}
