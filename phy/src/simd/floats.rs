//! Vectors of real and of complex numbers.

use std::f32::consts::PI;
use std::ops::{Add, Mul, Sub};

use crate::C32;

/// The most lanes that [`Floats`] has.
pub(crate) const MAX_LANES: usize = 16;

/// Adding this rounds a small number to an integer.
const ROUNDER: f32 = 12_582_912.0;

/// One register of `f32`.
pub(crate) trait Floats: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// 4, 8 or 16.
    const LANES: usize;

    fn splat(value: f32) -> Self;
    /// The first [`Floats::LANES`] of `values`.
    fn load(values: &[f32]) -> Self;
    /// Writes the first [`Floats::LANES`] of `values`.
    fn store(self, values: &mut [f32]);

    /// Those of `values` that the first [`Floats::LANES`] of `places` name, all within two vectors.
    fn gather(values: &[f32], places: &[u32]) -> Self;

    /// `self + a * b`.
    fn add_product(self, a: Self, b: Self) -> Self;
    /// `self - a * b`.
    fn sub_product(self, a: Self, b: Self) -> Self;

    /// Alternates the lanes of the two, within each quad of four lanes.
    fn zip_quads(self, other: Self) -> [Self; 2];
    /// Transposes the matrix of quads that the first `LANES / 4` of `rows` make up.
    fn transpose_quads(rows: [Self; 4]) -> [Self; 4];
    /// The even lanes of the two, and their odd lanes.
    fn unzip(self, other: Self) -> [Self; 2];

    /// `first`, and `step` more in each further lane.
    #[inline(always)]
    fn ramp(first: f32, step: f32) -> Self {
        const NUMBERS: [f32; MAX_LANES] = super::unrolled!(lane in 0..16 => lane as f32);
        Self::splat(first).add_product(Self::load(&NUMBERS), Self::splat(step))
    }
}

/// One complex number in each lane.
#[derive(Clone, Copy)]
pub(crate) struct Complex<F> {
    pub re: F,
    pub im: F,
}

impl<F: Floats> Complex<F> {
    #[inline(always)]
    pub(crate) fn splat(value: C32) -> Self {
        Self { re: F::splat(value.re), im: F::splat(value.im) }
    }

    /// The values from `at` on.
    #[inline(always)]
    pub(crate) fn load(re: &[f32], im: &[f32], at: usize) -> Self {
        Self { re: F::load(&re[at..at + F::LANES]), im: F::load(&im[at..at + F::LANES]) }
    }

    /// Writes the values from `at` on.
    #[inline(always)]
    pub(crate) fn store(self, re: &mut [f32], im: &mut [f32], at: usize) {
        self.re.store(&mut re[at..at + F::LANES]);
        self.im.store(&mut im[at..at + F::LANES]);
    }

    /// The first of `samples`.
    #[inline(always)]
    pub(crate) fn load_samples(samples: &[C32]) -> Self {
        let parts: &[f32] = bytemuck::cast_slice(&samples[..F::LANES]);
        let [re, im] = F::load(parts).unzip(F::load(&parts[F::LANES..]));
        Self { re, im }
    }

    /// The phasor that has made so many `turns`, to within about 1e-6.
    #[inline(always)]
    pub(crate) fn from_turns(turns: F) -> Self {
        let half = (turns - (turns + F::splat(ROUNDER) - F::splat(ROUNDER))) * F::splat(PI);
        let square = half * half;
        // Taylor's series for half the angle, by Horner's rule.
        let (mut cos, mut sin) = (F::splat(-1.0 / 3_628_800.0), F::splat(-1.0 / 39_916_800.0));
        for (even, odd) in [(40_320.0, 362_880.0), (-720.0, -5040.0), (24.0, 120.0), (-2.0, -6.0), (1.0, 1.0)]
        {
            cos = F::splat(1.0 / even).add_product(cos, square);
            sin = F::splat(1.0 / odd).add_product(sin, square);
        }
        let root = Self { re: cos, im: sin * half };
        root * root
    }

    #[inline(always)]
    pub(crate) fn scaled(self, factor: F) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self + a * b`.
    #[inline(always)]
    pub(crate) fn add_product(self, a: Self, b: Self) -> Self {
        Self {
            re: self.re.add_product(a.re, b.re).sub_product(a.im, b.im),
            im: self.im.add_product(a.re, b.im).add_product(a.im, b.re),
        }
    }

    /// `self + other * factor`.
    #[inline(always)]
    pub(crate) fn add_scaled(self, other: Self, factor: F) -> Self {
        Self { re: self.re.add_product(other.re, factor), im: self.im.add_product(other.im, factor) }
    }
}

impl<F: Floats> Add for Complex<F> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<F: Floats> Sub for Complex<F> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<F: Floats> Mul for Complex<F> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: (self.re * other.re).sub_product(self.im, other.im),
            im: (self.re * other.im).add_product(self.im, other.re),
        }
    }
}
