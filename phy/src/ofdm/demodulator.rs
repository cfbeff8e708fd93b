//! The samples of one symbol to a row of the grid (TS 36.211 6.12).

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::Grid;
use crate::C32;
use crate::isa::vectorised;

const LANES: usize = 16;

/// What to take out of one symbol's window.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Correction {
    /// The carrier's phase at the window's first sample, in radians.
    pub phase: f64,
    /// What that phase gains from one sample to the next.
    pub step: f64,
    /// The samples, with their fraction, by which the window starts before the end of the prefix.
    pub delay: f64,
}

/// Transforms one symbol at a time.
pub struct Demodulator {
    fft: Arc<dyn Fft<f32>>,
    bins: Vec<C32>,
    scratch: Vec<C32>,
}

impl Demodulator {
    /// A demodulator for `fft_size` samples a symbol, a multiple of 128.
    pub fn new(fft_size: usize) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(fft_size);
        Self { bins: vec![C32::ZERO; fft_size], scratch: vec![C32::ZERO; fft.get_inplace_scratch_len()], fft }
    }

    /// Samples in a window.
    pub fn fft_size(&self) -> usize {
        self.bins.len()
    }

    /// Fills the row of `grid` for `antenna` and `symbol` from `window`.
    ///
    /// # Panics
    /// Unless `window` has [`fft_size`](Self::fft_size) samples, and that exceeds the grid's subcarriers.
    pub fn demodulate(
        &mut self,
        window: &[C32],
        correction: Correction,
        grid: &mut Grid,
        antenna: usize,
        symbol: usize,
    ) {
        let (size, half) = (self.fft_size(), grid.bandwidth().subcarriers() / 2);
        assert!(window.len() == size && size > 2 * half, "the window does not suit the FFT or the grid");
        vectorised(
            #[inline(always)]
            || {
                let mut carrier = Ramp::new(Complex64::ONE, -correction.step);
                for (bins, samples) in self.bins.chunks_mut(LANES).zip(window.chunks(LANES)) {
                    let (re, im) = carrier.next();
                    for ((bin, sample), (re, im)) in bins.iter_mut().zip(samples).zip(re.into_iter().zip(im))
                    {
                        *bin = sample * C32::new(re, im);
                    }
                }
            },
        );
        self.fft.process_with_scratch(&mut self.bins, &mut self.scratch);

        let slope = TAU * correction.delay / size as f64;
        let row = grid.row_mut(antenna, symbol);
        for (first, lowest, bins) in
            [(0, -(half as f64), &self.bins[size - half..]), (half, 1.0, &self.bins[1..=half])]
        {
            let start =
                Complex64::from_polar((size as f64).sqrt().recip(), slope * lowest - correction.phase);
            let outputs = row.re[first..].chunks_mut(LANES).zip(row.im[first..].chunks_mut(LANES));
            vectorised(
                #[inline(always)]
                || {
                    let mut ramp = Ramp::new(start, slope);
                    for (bins, (out_re, out_im)) in bins.chunks(LANES).zip(outputs) {
                        let (re, im) = ramp.next();
                        for (lane, bin) in bins.iter().enumerate() {
                            let element = bin * C32::new(re[lane], im[lane]);
                            (out_re[lane], out_im[lane]) = (element.re, element.im);
                        }
                    }
                },
            );
        }
    }
}

/// A phasor that turns by a fixed angle, given a vector at a time.
struct Ramp {
    re: [f32; LANES],
    im: [f32; LANES],
    base: Complex64,
    stride: Complex64,
}

impl Ramp {
    #[inline(always)]
    fn new(start: Complex64, angle: f64) -> Self {
        let turn = Complex64::cis(angle);
        let mut ramp = Self { re: [0.0; LANES], im: [0.0; LANES], base: start, stride: Complex64::ONE };
        for lane in 0..LANES {
            (ramp.re[lane], ramp.im[lane]) = (ramp.stride.re as f32, ramp.stride.im as f32);
            ramp.stride *= turn;
        }
        ramp
    }

    #[inline(always)]
    fn next(&mut self) -> ([f32; LANES], [f32; LANES]) {
        let (re, im) = (self.base.re as f32, self.base.im as f32);
        self.base *= self.stride;
        (
            std::array::from_fn(|lane| re * self.re[lane] - im * self.im[lane]),
            std::array::from_fn(|lane| re * self.im[lane] + im * self.re[lane]),
        )
    }
}
