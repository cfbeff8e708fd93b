//! Sixteen values at a time, in a form that the compiler turns into vector instructions.

use std::ops::{Add, Mul, Sub};

use crate::C32;

pub(super) const LANES: usize = 16;

/// Real values.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(super) struct Reals(pub(super) [f32; LANES]);

impl Reals {
    pub(super) const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub(super) fn from_fn(mut value: impl FnMut(usize) -> f32) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    #[inline(always)]
    pub(super) fn load(values: &[f32], at: usize) -> Self {
        let mut lanes = Self::ZERO;
        lanes.0.copy_from_slice(&values[at..at + LANES]);
        lanes
    }

    #[inline(always)]
    pub(super) fn store(self, values: &mut [f32], at: usize) {
        values[at..at + LANES].copy_from_slice(&self.0);
    }

    /// Exchanges each even lane with the odd one after it.
    #[inline(always)]
    pub(super) fn swap_pairs(self) -> Self {
        Self::from_fn(|lane| self.0[lane ^ 1])
    }

    /// Ones in the first `count` lanes, zeros in the others.
    #[inline(always)]
    pub(super) fn first(count: usize) -> Self {
        const STEP: [[f32; LANES]; 2] = [[1.0; LANES], [0.0; LANES]];
        Self::load(STEP.as_flattened(), LANES - count.min(LANES))
    }

    #[inline(always)]
    pub(super) fn sum(self) -> f32 {
        // Opaque, or the compiler narrows the loop that made the lanes to suit this scalar sum.
        let lanes = std::hint::black_box(self).0;
        let quarter = |i: usize| (lanes[i] + lanes[i + 8]) + (lanes[i + 4] + lanes[i + 12]);
        (quarter(0) + quarter(2)) + (quarter(1) + quarter(3))
    }
}

macro_rules! lanewise {
    ($($operation:ident $method:ident),*) => {$(
        impl $operation for Reals {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane].$method(other.0[lane]))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul);

impl Mul<f32> for Reals {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        Self::from_fn(|lane| self.0[lane] * factor)
    }
}

/// Complex values.
#[derive(Clone, Copy, Debug)]
pub(super) struct Complexes {
    pub(super) re: Reals,
    pub(super) im: Reals,
}

impl Complexes {
    pub(super) const ZERO: Self = Self { re: Reals::ZERO, im: Reals::ZERO };

    #[inline(always)]
    pub(super) fn load(re: &[f32], im: &[f32], at: usize) -> Self {
        Self { re: Reals::load(re, at), im: Reals::load(im, at) }
    }

    #[inline(always)]
    pub(super) fn store(self, re: &mut [f32], im: &mut [f32], at: usize) {
        self.re.store(re, at);
        self.im.store(im, at);
    }

    /// The product with the conjugate of `other`.
    #[inline(always)]
    pub(super) fn mul_conj(self, other: Self) -> Self {
        Self { re: self.re * other.re + self.im * other.im, im: self.im * other.re - self.re * other.im }
    }

    #[inline(always)]
    pub(super) fn norm_sqr(self) -> Reals {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    pub(super) fn swap_pairs(self) -> Self {
        Self { re: self.re.swap_pairs(), im: self.im.swap_pairs() }
    }

    #[inline(always)]
    pub(super) fn sum(self) -> C32 {
        C32::new(self.re.sum(), self.im.sum())
    }
}

impl Add for Complexes {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for Complexes {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul<f32> for Complexes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }
}

impl Mul<Reals> for Complexes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factors: Reals) -> Self {
        Self { re: self.re * factors, im: self.im * factors }
    }
}

impl Mul<C32> for Complexes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: C32) -> Self {
        Self { re: self.re * factor.re - self.im * factor.im, im: self.re * factor.im + self.im * factor.re }
    }
}

/// The start of each vector that covers `count` values, and ones in those of its lanes that are among them.
#[inline(always)]
pub(super) fn masked(count: usize) -> impl Iterator<Item = (usize, Reals)> {
    (0..count.div_ceil(LANES)).map(
        #[inline(always)]
        move |index| (index * LANES, Reals::first(count - index * LANES)),
    )
}
