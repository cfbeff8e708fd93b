//! Which control channel elements are plainly empty. Their power tells with no channel estimate, so that
//! one need be made only where there is something to read.

use super::allocation::runs;
use super::crs::SPACING;
use super::diversity::Scheme;
use super::estimate::Estimator;
use super::layout::Holes;
use super::pdcch::Cces;
use super::reg_map::symbol_run;
use super::region::{CCE_REGS, MAX_CONTROL_SYMBOLS, REG_ELEMENTS, reg_span};
use crate::isa::{Isa, vectorised};
use crate::ofdm::Grid;
use crate::simd::{Complex, Floats, MAX_LANES, dispatch, unrolled};
use crate::{Bandwidth, Ports};

/// Shares of a usual PDCCH's power. An element is empty if it has less than the first, or less than the
/// second and is lost in the noise; and in either case only if the noise could not hide the third.
const NEGLIGIBLE: f32 = 0.02;
const FAINT: f32 = 0.08;
const WEAK: f32 = 0.4;
/// The deviations by which the noise may change an element's power.
const DEVIATIONS: f32 = 6.0;

/// The subcarriers that are read for a resource-element group: its own four or six, and a few more.
const REACH: usize = 8;
const SUBCARRIERS: usize = Bandwidth::Mhz20.subcarriers() + MAX_LANES;

/// The power in each resource element of the control region, in units of the noise and summed over the antennas.
pub(super) struct Occupancy {
    power: Box<[[f32; SUBCARRIERS]; MAX_CONTROL_SYMBOLS]>,
    antennas: usize,
}

impl Occupancy {
    pub(super) fn new() -> Self {
        Self { power: Box::new([[0.0; _]; _]), antennas: 1 }
    }

    /// Takes in the first `symbols` of a subframe that `estimator` has observed.
    pub(super) fn measure(&mut self, grid: &Grid, estimator: &Estimator, symbols: usize) {
        let subcarriers = grid.bandwidth().subcarriers();
        self.antennas = grid.antennas();
        for (symbol, power) in self.power[..symbols].iter_mut().enumerate() {
            for antenna in 0..grid.antennas() {
                let (row, weight) = (grid.row(antenna, symbol), estimator.noise(antenna).recip());
                dispatch!(Isa::detect(), _B, F => for at in (0..subcarriers + REACH).step_by(F::LANES) {
                    let others = if antenna == 0 { F::splat(0.0) } else { F::load(&power[at..]) };
                    let own = Complex::<F>::load(&row.re, &row.im, at).norm_sqr().first(subcarriers.saturating_sub(at));
                    others.add_product(own, F::splat(weight)).store(&mut power[at..]);
                });
            }
        }
    }

    /// Those of the `wanted` elements that may hold a PDCCH. Bit n stands for element n.
    pub(super) fn among(&self, cces: Cces<'_>, wanted: u128) -> u128 {
        let cell = cces.cell;
        let mask =
            |is_in: &dyn Fn(usize) -> bool| std::array::from_fn::<_, REACH, _>(|k| f32::from(is_in(k)));
        // Ports 0 and 1 show how strong a PDCCH would be. Of four ports they send half of it.
        let pilots = mask(&|k| k < SPACING && Holes::of(cell, 0).takes(k));
        let share = if cell.ports == Ports::Four { 0.5 } else { 1.0 };
        let per_pilot = share * REG_ELEMENTS as f32 * Scheme::of(cell.ports).control_amplitude().powi(2);
        let elements: [_; MAX_CONTROL_SYMBOLS] = std::array::from_fn(|symbol| {
            let (span, holes) = (reg_span(cell, symbol), symbol_run(cell, symbol).holes);
            mask(&|k| k < span && !holes.takes(k))
        });
        let regs = (self.antennas * CCE_REGS) as f32;
        let (noise, pilots_noise) = (regs * REG_ELEMENTS as f32, regs * pilots.iter().sum::<f32>());
        let doubt = DEVIATIONS * noise.sqrt();

        vectorised(
            #[inline(always)]
            || {
                let mut occupied = 0;
                for cce in runs(wanted).flatten() {
                    let (mut heard, mut reference) = ([0.0; REACH], [0.0; REACH]);
                    for reg in &cces.regs[cce] {
                        add(
                            &mut heard,
                            &self.power[reg.symbol()][reg.subcarrier()..],
                            &elements[reg.symbol()],
                        );
                        add(&mut reference, &self.power[0][reg.subcarrier() / SPACING * SPACING..], &pilots);
                    }
                    let excess = heard.iter().sum::<f32>() - noise;
                    let usual = per_pilot * (reference.iter().sum::<f32>() - pilots_noise);
                    let least = doubt.max(NEGLIGIBLE * usual).min(FAINT * usual).min(WEAK * usual - doubt);
                    occupied |= u128::from(excess > least) << cce;
                }
                occupied
            },
        )
    }
}

#[inline(always)]
fn add(sums: &mut [f32; REACH], values: &[f32], mask: &[f32; REACH]) {
    let values = &values[..REACH];
    *sums = unrolled!(k in 0..8 => sums[k] + values[k] * mask[k]);
}
