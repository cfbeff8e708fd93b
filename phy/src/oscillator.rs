//! Shifts samples in frequency, with no step in phase when the frequency changes.

use std::f64::consts::TAU;

use crate::C32;
use crate::isa::vectorised;

/// Samples that are turned from one exactly computed phase.
const RUN: usize = 128;

#[derive(Clone)]
pub(crate) struct Oscillator {
    /// The phase, and its step for each sample, in cycles.
    phase: f64,
    step: f64,
    run: [C32; RUN],
}

impl Oscillator {
    pub(crate) fn new() -> Self {
        Self { phase: 0.0, step: 0.0, run: [C32::ONE; RUN] }
    }

    pub(crate) fn tune(&mut self, cycles_per_sample: f64) {
        self.step = cycles_per_sample;
        self.run = std::array::from_fn(|n| C32::cis((TAU * (self.step * n as f64).fract()) as f32));
    }

    /// Turns the next samples of each of `channels`, all of one length, and scales them by `amplitude`.
    pub(crate) fn mix(&mut self, amplitude: f32, channels: &mut [Vec<C32>]) {
        if amplitude == 1.0 && self.step == 0.0 && self.phase == 0.0 {
            return;
        }
        let samples = channels.first().map_or(0, Vec::len);
        let phase_at = |sample: usize| (self.phase + self.step * sample as f64).fract();
        vectorised(
            #[inline(always)]
            || {
                for start in (0..samples).step_by(RUN) {
                    let gain = C32::from_polar(amplitude, (TAU * phase_at(start)) as f32);
                    for channel in &mut *channels {
                        for (sample, &turn) in channel[start..].iter_mut().zip(&self.run) {
                            *sample *= turn * gain;
                        }
                    }
                }
            },
        );
        self.phase = phase_at(samples);
    }
}
