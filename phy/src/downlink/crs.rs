//! Cell-specific reference signals, both ways (TS 36.211 6.10.1).

use std::f32::consts::FRAC_1_SQRT_2;

use super::lanes::{Complexes, LANES, Reals, masked};
use super::layout::crs_offset;
use crate::coding::Gold;
use crate::isa::vectorised;
use crate::ofdm::Grid;
use crate::{Bandwidth, C32, CyclicPrefix, Pci};

/// The sequence is defined for 110 blocks, and a cell uses its middle.
const SEQUENCE: usize = 220;
/// The reference signals of a port in one symbol of the widest cell, and room for whole vectors past them.
const COMB: usize = (2 * Bandwidth::Mhz20.prb()).next_multiple_of(LANES) + LANES;
/// Subcarriers from one reference signal to the next.
pub(super) const SPACING: usize = 6;

/// The symbols among the first `symbols` of a subframe that carry reference signals of `port`.
pub(super) fn crs_symbols(
    cp: CyclicPrefix,
    port: usize,
    symbols: usize,
) -> impl Iterator<Item = usize> + Clone {
    let slot = cp.slot_symbols();
    let all =
        if port < 2 { [0, slot - 3, slot, 2 * slot - 3] } else { [1, slot + 1, usize::MAX, usize::MAX] };
    all.into_iter().take_while(move |&symbol| symbol < symbols)
}

#[derive(Clone)]
struct Sequence {
    made_for: Option<(Pci, CyclicPrefix)>,
    re: [i8; SEQUENCE],
    im: [i8; SEQUENCE],
}

/// The sequences of a frame, each made when first needed.
pub(super) struct Crs {
    sequences: Vec<Sequence>,
}

impl Crs {
    pub(super) fn new() -> Self {
        Self { sequences: vec![Sequence { made_for: None, re: [0; SEQUENCE], im: [0; SEQUENCE] }; 10 * 14] }
    }

    /// The signs of the real and imaginary parts.
    fn signs(&mut self, place: Place, bandwidth: Bandwidth) -> (&[i8], &[i8]) {
        let Place { pci, cp, subframe, symbol, .. } = place;
        let sequence = &mut self.sequences[usize::from(subframe % 10) * 14 + symbol];
        if sequence.made_for.replace((pci, cp)) != Some((pci, cp)) {
            let slot = 2 * u32::from(subframe % 10) + (symbol / cp.slot_symbols()) as u32;
            let (l, pci) = ((symbol % cp.slot_symbols()) as u32, u32::from(pci.get()));
            let normal = u32::from(cp == CyclicPrefix::Normal);
            let mut bits = [0; 2 * SEQUENCE];
            Gold::new((((7 * (slot + 1) + l + 1) * (2 * pci + 1)) << 10) + 2 * pci + normal).fill(&mut bits);
            for (m, pair) in bits.as_chunks::<2>().0.iter().enumerate() {
                [sequence.re[m], sequence.im[m]] = pair.map(|bit| 1 - 2 * bit as i8);
            }
        }
        let used = SEQUENCE / 2 - bandwidth.prb()..SEQUENCE / 2 + bandwidth.prb();
        (&sequence.re[used.clone()], &sequence.im[used])
    }

    /// Writes the reference signals into the elements of their symbol.
    pub(super) fn insert(&mut self, place: Place, bandwidth: Bandwidth, elements: &mut [C32]) {
        let (re, im) = self.signs(place, bandwidth);
        for ((element, &re), &im) in elements[place.offset()..].iter_mut().step_by(SPACING).zip(re).zip(im) {
            *element = C32::new(re.into(), im.into()) * FRAC_1_SQRT_2;
        }
    }

    /// Reads the channel at the reference signals, noise included.
    pub(super) fn extract(&mut self, place: Place, grid: &Grid, antenna: usize, pilots: &mut Pilots) {
        let (re, im) = self.signs(place, grid.bandwidth());
        let (row, offset, count) = (grid.row(antenna, place.symbol), place.offset(), re.len());
        for (to, from) in [(&mut pilots.re, &row.re), (&mut pilots.im, &row.im)] {
            let groups = from[offset..].as_chunks::<SPACING>().0;
            to[..count].iter_mut().zip(groups).for_each(|(to, group)| *to = group[0]);
            to[count..count + LANES].fill(0.0);
        }
        vectorised(
            #[inline(always)]
            || {
                for ((y_re, y_im), (&re, &im)) in
                    pilots.re.iter_mut().zip(&mut pilots.im).zip(re.iter().zip(im))
                {
                    let (re, im) = (f32::from(re) * FRAC_1_SQRT_2, f32::from(im) * FRAC_1_SQRT_2);
                    (*y_re, *y_im) = (*y_re * re + *y_im * im, *y_im * re - *y_re * im);
                }
            },
        );
        pilots.count = count;
    }
}

/// Names the reference signals of one port in one of its [`crs_symbols`].
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) pci: Pci,
    pub(super) cp: CyclicPrefix,
    pub(super) subframe: u8,
    pub(super) symbol: usize,
    pub(super) port: usize,
}

impl Place {
    /// The first subcarrier.
    pub(super) fn offset(self) -> usize {
        crs_offset(self.pci, self.cp, self.port, self.symbol).unwrap_or(0)
    }
}

/// The channel at every sixth subcarrier of one symbol. A vector of zeros follows the values.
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
    pub(super) fn lanes(&self, at: usize) -> Complexes {
        Complexes::load(&self.re, &self.im, at)
    }

    pub(super) fn get(&self, index: usize) -> C32 {
        C32::new(self.re[index], self.im[index])
    }

    /// The mean of each value times the conjugate of the one `shift` places lower in `other`.
    pub(super) fn correlation(&self, other: &Self, shift: usize) -> C32 {
        let sum = vectorised(
            #[inline(always)]
            || {
                let mut sum = Complexes::ZERO;
                for (at, _) in masked(self.count - shift) {
                    sum = sum + self.lanes(at + shift).mul_conj(other.lanes(at));
                }
                sum.sum()
            },
        );
        sum / (self.count - shift) as f32
    }

    /// The mean power.
    pub(super) fn power(&self) -> f32 {
        mean_power(
            self.count,
            #[inline(always)]
            |at| self.lanes(at),
        )
    }

    /// Half the mean power of the difference from `other`: the noise, and what the channel changed.
    pub(super) fn distance(&self, other: &Self) -> f32 {
        0.5 * mean_power(
            self.count,
            #[inline(always)]
            |at| self.lanes(at) - other.lanes(at),
        )
    }

    /// The noise power: what is left after a second difference across frequency, about the mean `turn`
    /// from one value to the next, and a difference from the same subcarriers half a millisecond `earlier`.
    /// The channel gets through only in so far as it varies in both.
    pub(super) fn noise(&self, earlier: Option<&Self>, turn: C32) -> f32 {
        let (earlier, gain) = earlier.map_or((&Self::EMPTY, 6.0), |earlier| (earlier, 12.0));
        mean_power(
            self.count - 2,
            #[inline(always)]
            |at| {
                let below = self.lanes(at) - earlier.lanes(at);
                let middle = self.lanes(at + 1) - earlier.lanes(at + 1);
                let above = self.lanes(at + 2) - earlier.lanes(at + 2);
                below * turn + above * turn.conj() - middle * 2.0
            },
        ) / gain
    }
}

/// The mean power of the first `count` values that `lanes` gives.
#[inline(always)]
pub(super) fn mean_power(count: usize, lanes: impl Fn(usize) -> Complexes) -> f32 {
    vectorised(
        #[inline(always)]
        || {
            let mut sum = Reals::ZERO;
            for (at, mask) in masked(count) {
                sum = sum + lanes(at).norm_sqr() * mask;
            }
            sum.sum() / count as f32
        },
    )
}

/// The phasor of unit length in the direction of `value`, or 1 if it has none.
pub(super) fn direction(value: C32) -> C32 {
    let length = value.norm_sqr().sqrt();
    if length.is_normal() { value / length } else { C32::ONE }
}
