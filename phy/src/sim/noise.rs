//! White Gaussian noise: the Box-Muller transform of xoshiro128+, sixteen lanes at a time.

use std::f32::consts::{LN_2, PI};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::C32;
use crate::isa::vectorised;

const LANES: usize = 16;
/// Samples made in one go.
const BATCH: usize = 16 * LANES;

type Lanes = [u32; LANES];

/// A seeded source of complex white Gaussian noise. How a stream is cut into calls does not change it.
pub struct Noise {
    state: [Lanes; 4],
    batch: [C32; BATCH],
    used: usize,
}

impl Noise {
    /// The stream that belongs to `seed`.
    pub fn new(seed: u64) -> Self {
        let mut seeds = ChaCha8Rng::seed_from_u64(seed);
        let state = [[0; LANES]; 4].map(|word| word.map(|_| seeds.next_u32()));
        Self { state, batch: [C32::ZERO; BATCH], used: BATCH }
    }

    /// Adds noise of mean `power` to `samples`.
    pub fn add(&mut self, mut samples: &mut [C32], power: f32) {
        let amplitude = power.sqrt();
        vectorised(
            #[inline(always)]
            || {
                while !samples.is_empty() {
                    if self.used == BATCH {
                        self.refill();
                    }
                    let count = samples.len().min(BATCH - self.used);
                    let (now, later) = std::mem::take(&mut samples).split_at_mut(count);
                    for (sample, noise) in now.iter_mut().zip(&self.batch[self.used..]) {
                        *sample += noise * amplitude;
                    }
                    self.used += count;
                    samples = later;
                }
            },
        );
    }

    #[inline(always)]
    fn refill(&mut self) {
        let mut words = [[0; LANES]; 2 * BATCH / LANES];
        let [mut a, mut b, mut c, mut d] = self.state;
        for word in &mut words {
            for lane in 0..LANES {
                word[lane] = a[lane].wrapping_add(d[lane]);
                let shifted = b[lane] << 9;
                c[lane] ^= a[lane];
                d[lane] ^= b[lane];
                b[lane] ^= c[lane];
                a[lane] ^= d[lane];
                c[lane] ^= shifted;
                d[lane] = d[lane].rotate_left(11);
            }
        }
        self.state = [a, b, c, d];
        let (radii, angles) = words.as_flattened().split_at(BATCH);
        for ((sample, &radius), &angle) in self.batch.iter_mut().zip(radii).zip(angles) {
            *sample = direction(angle) * exponential(radius).sqrt();
        }
        self.used = 0;
    }
}

/// An exponential variate of mean 1: minus the logarithm of a uniform one.
#[inline(always)]
fn exponential(word: u32) -> f32 {
    let bits = (((word >> 1) | 1) as i32 as f32).to_bits();
    let octaves = (127 + 31 - (bits >> 23) as i32) as f32;
    let mantissa = f32::from_bits(bits & 0x007F_FFFF | 0x3F80_0000);
    // ln m = 2 artanh z. The cut series errs low, so the result is never negative.
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let z2 = z * z;
    octaves * LN_2 - 2.0 * z * (1.0 + z2 * (1.0 / 3.0 + z2 * (1.0 / 5.0 + z2 * (1.0 / 7.0))))
}

/// A point drawn evenly from the unit circle, from the series for half its angle.
#[inline(always)]
fn direction(word: u32) -> C32 {
    let x = word as i32 as f32 * (PI / 2f32.powi(32));
    let x2 = x * x;
    let sin = x * (1.0 - x2 * (1.0 / 6.0 - x2 * (1.0 / 120.0 - x2 * (1.0 / 5040.0))));
    let cos = 1.0 - x2 * (0.5 - x2 * (1.0 / 24.0 - x2 * (1.0 / 720.0 - x2 * (1.0 / 40320.0))));
    C32::new(cos * cos - sin * sin, 2.0 * sin * cos)
}
