//! The physical downlink control channel: sending one DCI, and the soft bits and evidence that a
//! blind search works from (TS 36.211 6.8, TS 36.212 5.3.3).

use std::f32::consts::{LN_2, SQRT_2};

use super::diversity::{Elements, Equalizer, Scheme};
use super::reg_map::{MAX_REGS, Reg};
use super::region::CCE_REGS;
use super::{Aggregation, Candidate};
use crate::coding::{Crc, Gold, LLR_SCALE, Llr, convolutional_encode};
use crate::isa::vectorised;
use crate::modulation::Modulation;
use crate::{C32, Cell, Rnti};

pub(super) const CRC_BITS: usize = 16;
const REG_BITS: usize = 8;
const CCE_BITS: usize = CCE_REGS * REG_BITS;
const MAX_BITS: usize = Aggregation::Eight.cces() * CCE_BITS;
/// Sets of control channel elements are the bits of a `u128`.
pub(super) const MAX_CCES: usize = 128;

fn scrambling(cell: &Cell, subframe: u8, first_cce: usize) -> Gold {
    let mut gold = Gold::new((u32::from(subframe) << 9) + u32::from(cell.pci.get()));
    gold.skip(first_cce * CCE_BITS);
    gold
}

/// The RNTI with which `block`, a payload of `size` bits and its masked CRC, is valid.
pub(super) fn rnti_of(block: u128, size: usize) -> Rnti {
    Rnti(Crc::C16.of_word(block >> CRC_BITS, size) as u16 ^ block as u16)
}

/// `payload` and its CRC under the mask of `rnti`.
pub(super) fn attach_crc(payload: u64, size: usize, rnti: Rnti) -> u128 {
    let block = u128::from(payload) << CRC_BITS;
    block | u128::from(rnti_of(block, size).0 ^ rnti.0)
}

fn scrambled_bits(
    cell: &Cell,
    subframe: u8,
    block: u128,
    size: usize,
    candidate: Candidate,
) -> [u8; MAX_BITS] {
    let (mut bits, count) = ([0; MAX_BITS], candidate.level.cces() * CCE_BITS);
    convolutional_encode(block, size + CRC_BITS, &mut bits[..count]);
    scrambling(cell, subframe, candidate.cce.into()).scramble(&mut bits[..count]);
    bits
}

/// The control channel elements of one subframe.
#[derive(Clone, Copy)]
pub(super) struct Cces<'a> {
    pub(super) cell: &'a Cell,
    pub(super) subframe: u8,
    pub(super) regs: &'a [[Reg; CCE_REGS]],
}

impl Cces<'_> {
    fn regs_of(&self, candidate: Candidate) -> &[Reg] {
        self.regs[candidate.cce.into()..][..candidate.level.cces()].as_flattened()
    }

    /// Adds a PDCCH, whose `block` is a payload of `size` bits and its CRC.
    pub(super) fn transmit(&self, block: u128, size: usize, candidate: Candidate, elements: &mut Elements) {
        let scheme = Scheme::of(self.cell.ports);
        let bits = scrambled_bits(self.cell, self.subframe, block, size, candidate);
        let mut symbols = [C32::ZERO; MAX_BITS / 2];
        Modulation::Qpsk.map(
            &bits[..candidate.level.cces() * CCE_BITS],
            scheme.control_amplitude(),
            &mut symbols,
        );
        for (reg, symbols) in self.regs_of(candidate).iter().zip(symbols.chunks(4)) {
            elements.add(scheme, &reg.run(self.cell), 0, symbols);
        }
    }

    /// The log of the odds that `candidate` holds the code word of `block`, against the likelier of
    /// silence and random QPSK symbols, which is what other PDCCHs look like. By chance it exceeds
    /// t with a probability under exp(-t) for any one code word.
    pub(super) fn evidence(
        &self,
        block: u128,
        size: usize,
        candidate: Candidate,
        equalizer: &Equalizer,
    ) -> f32 {
        let bits = scrambled_bits(self.cell, self.subframe, block, size, candidate);
        let evidence = vectorised(
            #[inline(always)]
            || {
                // Sums are kept for each bit of a group, so that the loops vectorise.
                let (mut agreeing, mut total, mut gains) =
                    ([[0.0; REG_BITS]; MAX_BITS / REG_BITS], [0.0; REG_BITS], [0.0; 4]);
                let regs = self.regs_of(candidate);
                for ((reg, bits), agreeing) in
                    regs.iter().zip(bits.as_chunks::<REG_BITS>().0).zip(&mut agreeing)
                {
                    let symbols = equalizer.symbols(4 * reg.index()..4 * reg.index() + 4);
                    for i in 0..REG_BITS {
                        agreeing[i] =
                            [symbols.re, symbols.im][i % 2][i / 2] * (1.0 - 2.0 * f32::from(bits[i]));
                        total[i] += agreeing[i];
                    }
                    (0..4).for_each(|i| gains[i] += symbols.gain[i]);
                }
                // The cell may give each PDCCH its own power: take the amplitude that fits best.
                let total_gain: f32 = gains.iter().sum();
                let amplitude = total.iter().sum::<f32>().max(0.0) / (SQRT_2 * total_gain);
                let against_silence = amplitude * amplitude * total_gain;
                let mut against_symbols = [0.0; REG_BITS];
                for agreeing in &agreeing[..regs.len()] {
                    for (sum, soft) in against_symbols.iter_mut().zip(agreeing) {
                        // ln(2 / (1 + exp(-llr))), with the curve near zero as a parabola that is within 0.07 of it.
                        let llr = 2.0 * SQRT_2 * amplitude * soft;
                        *sum += LN_2 + llr.min(0.0) - LN_2 * (1.0 - llr.abs() * (1.0 / 3.4)).max(0.0).powi(2);
                    }
                }
                amplitude.is_finite().then(|| against_symbols.iter().sum::<f32>().min(against_silence))
            },
        );
        evidence.filter(|evidence| evidence.is_finite()).unwrap_or(0.0)
    }
}

/// Sums over resource elements from which their power follows.
#[derive(Clone, Copy, Default)]
struct Energy {
    /// The power at the matched filter's output, less the noise.
    excess: f32,
    /// What a PDCCH of unit amplitude would make of `excess`. For noise alone it is also its variance.
    full: f32,
}

/// The soft bits of a control region.
pub(super) struct SoftCces {
    by_reg: Vec<[Llr; REG_BITS]>,
    energy: Vec<Energy>,
    by_cce: Vec<Llr>,
    /// The soft bits' units in one natural unit.
    scale: f32,
}

impl SoftCces {
    pub(super) fn new() -> Self {
        Self {
            by_reg: vec![[0; REG_BITS]; MAX_REGS],
            energy: vec![Energy::default(); MAX_REGS],
            by_cce: vec![0; MAX_CCES * CCE_BITS],
            scale: LLR_SCALE,
        }
    }

    /// Demaps the control region that `equalizer` holds.
    pub(super) fn demap(&mut self, equalizer: &Equalizer, amplitude: f32) {
        /// Where the usual scale would saturate or lose the soft bits, their mean is held within these.
        const MEAN_MAGNITUDE: [f32; 2] = [10.0, 32.0];
        let symbols = equalizer.symbols(0..equalizer.len());
        let mean_llr = 2.0 * amplitude * amplitude * equalizer.moments(0..equalizer.len()).mean_gain();
        let scale = (LLR_SCALE * mean_llr).clamp(MEAN_MAGNITUDE[0], MEAN_MAGNITUDE[1]) / mean_llr;
        self.scale = scale;
        Modulation::Qpsk.demap(symbols, amplitude, scale, self.by_reg.as_flattened_mut());
        let [re, im, gain] = [symbols.re, symbols.im, symbols.gain].map(|values| values.as_chunks::<4>().0);
        vectorised(
            #[inline(always)]
            || {
                for (energy, ((re, im), gain)) in self.energy.iter_mut().zip(re.iter().zip(im).zip(gain)) {
                    let excess = |i: usize| re[i] * re[i] + im[i] * im[i] - gain[i];
                    let full = |i: usize| gain[i] * gain[i];
                    *energy = Energy {
                        excess: (excess(0) + excess(1)) + (excess(2) + excess(3)),
                        full: (full(0) + full(1)) + (full(2) + full(3)),
                    };
                }
            },
        );
    }

    /// Sorts and descrambles the `wanted` elements, and returns those that are not plainly empty.
    pub(super) fn sort(&mut self, cces: Cces<'_>, wanted: u128) -> u128 {
        /// An element is empty if its power is surely below this share of the usual.
        const WEAKEST: f32 = 0.08;
        let amplitude = Scheme::of(cces.cell.ports).control_amplitude();
        let mut occupied = 0;
        for (cce, regs) in cces.regs.iter().enumerate().filter(|(cce, _)| wanted >> cce & 1 == 1) {
            let (mut excess, mut full) = (0.0, 0.0);
            for (reg, soft) in regs.iter().zip(self.by_cce[cce * CCE_BITS..].as_chunks_mut().0) {
                *soft = self.by_reg[reg.index()];
                excess += self.energy[reg.index()].excess;
                full += self.energy[reg.index()].full;
            }
            // Noise alone is allowed for by its deviation; a strong PDCCH is sure to exceed the rest.
            let weakest = WEAKEST * amplitude * amplitude * full;
            let usual = 0.4 * amplitude * amplitude * full - 4.0 * f32::sqrt(full);
            occupied |= u128::from(excess > weakest.min(usual)) << cce;
        }
        let count = (u128::BITS - occupied.leading_zeros()) as usize;
        scrambling(cces.cell, cces.subframe, 0).descramble(&mut self.by_cce[..count * CCE_BITS]);
        occupied
    }

    /// The log of the odds of `block`, of format 1A, against the likeliest block that differs from it
    /// in a short burst. Those are the errors that the code lets through, and one in the CRC turns a DCI
    /// for another RNTI into a perfectly valid one for ours.
    pub(super) fn lead(&self, block: u128, size: usize, candidate: Candidate) -> f32 {
        const BURST: usize = 6;
        const MAX_LEN: usize = 48;
        type Word = [u8; 3 * MAX_LEN];
        let len = size + CRC_BITS;
        let encode = |block| {
            let mut word: Word = [0; _];
            convolutional_encode(block, len, &mut word[..3 * len]);
            word
        };
        let (sent, mut agreeing) = (encode(block), [0i16; 3 * MAX_LEN]);
        for lap in self.candidate(candidate).chunks(3 * len) {
            for ((sum, &soft), &bit) in agreeing.iter_mut().zip(lap).zip(&sent) {
                *sum += i16::from(soft) * (1 - 2 * i16::from(bit));
            }
        }
        // The code is linear: a burst flips the sum of the code bits that each of its bits flips.
        let singles: [Word; MAX_LEN] = std::array::from_fn(|bit| encode(1 << (bit % len)));
        let least = vectorised(
            #[inline(always)]
            || {
                let mut least = i32::MAX;
                for first in 0..len {
                    let mut flipped: Word = [0; _];
                    // In the order of a Gray code, each burst differs from the last in one bit.
                    for step in 0..1usize << (BURST - 1) {
                        let offset = if step == 0 { 0 } else { 1 + step.trailing_zeros() as usize };
                        let (single, mut cost) = (&singles[(first + offset) % len], 0);
                        for i in 0..flipped.len() {
                            flipped[i] ^= single[i];
                            cost += i32::from(flipped[i]) * i32::from(agreeing[i]);
                        }
                        least = least.min(cost);
                    }
                }
                least
            },
        );
        least as f32 / self.scale
    }

    pub(super) fn candidate(&self, candidate: Candidate) -> &[Llr] {
        &self.by_cce[usize::from(candidate.cce) * CCE_BITS..][..candidate.level.cces() * CCE_BITS]
    }
}
