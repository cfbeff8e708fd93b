//! The channel as the reference signals of one symbol show it, and statistics over several symbols.

use crate::isa::Isa;
use crate::simd::{Complex, Floats, MAX_LANES, dispatch, unrolled};
use crate::{Bandwidth, C32};

/// The reference signals of a port in one symbol of the widest cell, and room for whole vectors past them.
const COMB: usize = (2 * Bandwidth::Mhz20.prb()).next_multiple_of(MAX_LANES) + MAX_LANES;

/// The channel at every sixth subcarrier of one symbol, noise included. A vector of zeros follows the values.
#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Pilots {
    pub(super) re: [f32; COMB],
    pub(super) im: [f32; COMB],
    pub(super) count: usize,
}

impl Pilots {
    pub(super) const EMPTY: Self = Self { re: [0.0; COMB], im: [0.0; COMB], count: 0 };

    #[inline(always)]
    pub(super) fn lanes<F: Floats>(&self, at: usize) -> Complex<F> {
        Complex::load(&self.re, &self.im, at)
    }

    pub(super) fn get(&self, index: usize) -> C32 {
        C32::new(self.re[index], self.im[index])
    }
}

/// The sum over pairs of symbols of the mean of `term`, which leaves out the last `unused` places.
#[inline(always)]
fn sum_of_means<F: Floats>(
    (earlier, later): (&[Pilots], &[Pilots]),
    unused: usize,
    term: impl Fn(&Pilots, &Pilots, usize) -> F,
) -> f32 {
    let terms = later.first().map_or(1, |first| first.count.min(COMB - MAX_LANES) - unused);
    let mut sum = F::splat(0.0);
    for (earlier, later) in earlier.iter().zip(later) {
        for at in (0..terms).step_by(F::LANES) {
            sum = sum + term(earlier, later, at);
        }
    }
    sum.sum() / terms as f32
}

/// The sum over `symbols` of the mean power.
pub(super) fn power(symbols: &[Pilots]) -> f32 {
    dispatch!(Isa::detect(), _B, F => {
        sum_of_means((symbols, symbols), 0, #[inline(always)] |symbol, _, at| symbol.lanes::<F>(at).norm_sqr())
    })
}

/// The sum over pairs of symbols of the mean of each later value times the conjugate of the earlier one
/// that lies `shift` places lower.
pub(super) fn correlation(earlier: &[Pilots], later: &[Pilots], shift: usize) -> C32 {
    dispatch!(Isa::detect(), _B, F => {
        let [re, im] = unrolled!(part in 0..2 => sum_of_means((earlier, later), shift, #[inline(always)] |earlier, later, at| {
            let product = later.lanes::<F>(at + shift).mul_conj(earlier.lanes(at));
            [product.re, product.im][part]
        }));
        C32::new(re, im)
    })
}

/// The sum over pairs of symbols of half the mean power of their difference: the noise, and what the
/// channel changed.
pub(super) fn distance(earlier: &[Pilots], later: &[Pilots]) -> f32 {
    dispatch!(Isa::detect(), _B, F => 0.5 * sum_of_means((earlier, later), 0, #[inline(always)] |earlier, later, at| {
        (later.lanes::<F>(at) - earlier.lanes(at)).norm_sqr()
    }))
}

/// Those of a subframe's `symbols` of port 0 or 1 that come a slot after another, on the same subcarriers.
pub(super) fn second_slot(symbols: &[Pilots]) -> &[Pilots] {
    symbols.get(2..).unwrap_or_default()
}

/// The noise power in a subframe's `symbols` of port 0 or 1: what is left after a difference between
/// the slots, and a second difference across frequency about the direction of `turn`, a
/// [`correlation`] of neighbours. The channel gets through only in so far as it varies in both.
pub(super) fn noise(symbols: &[Pilots], turn: C32) -> f32 {
    let length = turn.norm_sqr().sqrt();
    let turn = if length.is_normal() { turn / length } else { C32::ONE };
    let (earlier, later, gain) = match second_slot(symbols) {
        [] => (std::slice::from_ref(&Pilots::EMPTY), symbols, 6.0),
        later => (symbols, later, 12.0 * later.len() as f32),
    };
    dispatch!(Isa::detect(), _B, F => sum_of_means((earlier, later), 2, #[inline(always)] |earlier, later, at| {
        let [below, middle, above] = unrolled!(n in 0..3 => later.lanes::<F>(at + n) - earlier.lanes(at + n));
        let (turn, twice) = (Complex::splat(turn), F::splat(-2.0));
        let bend = above.mul_conj(turn).add_product(below, turn).add_scaled(middle, twice);
        bend.norm_sqr().first(later.count - 2 - at)
    })) / gain
}
