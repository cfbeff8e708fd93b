//! Finds what a PUCCH resource says, or that it is silent: every word is tried, with the channel of
//! each slot and antenna unknown.

use super::signal::MAX_SYMBOLS;
use super::{Layout, Pucch};
use crate::C32;
use crate::uplink::Quality;
use crate::uplink::scfdma::Grid;
use crate::uplink::statistics::{chance_of, correlate, delay_ts, energy, slope, to_db};

/// How often silence may pass for a signal. TS 36.104 8.3.1 allows 1%.
const FALSE_ALARMS: f64 = 1e-4;
/// Multipath leaks other terminals' cyclic shifts into ours, so this much of the block's power counts
/// as noise when we ask whether there is a signal.
const LEAKAGE: f32 = 0.25;
/// The share of the block's power that must be one terminal's for its delay to be measured.
const ALONE: f32 = 0.7;
/// The orthogonal sequence of length four that no terminal is given.
const UNUSED_COVER: [f32; 4] = [1.0, 1.0, -1.0, -1.0];
const MAX_BRANCHES: usize = 4;

type Weights = [[C32; MAX_SYMBOLS / 2]; 2];

/// One slot at one antenna.
#[derive(Clone, Copy, Default)]
struct Branch {
    slot: usize,
    symbols: usize,
    /// Each symbol's elements, with the resource's sequence taken out.
    elements: [[C32; 12]; MAX_SYMBOLS / 2],
    /// Their sums, scaled so that noise keeps its power.
    despread: [C32; MAX_SYMBOLS / 2],
}

impl Branch {
    fn new(layout: &Layout, grid: &Grid, slot: usize) -> Self {
        let mut branch = Self { slot, symbols: layout.slots[slot].symbols, ..Self::default() };
        for symbol in 0..branch.symbols {
            let block = grid.blocks(slot * layout.cp.slot_symbols() + symbol, layout.slots[slot].prb, 1);
            let sequence = layout.sequence(slot, symbol);
            branch.elements[symbol] = std::array::from_fn(|n| block[n] * sequence[n].conj());
            branch.despread[symbol] = branch.elements[symbol].iter().sum::<C32>() / 12f32.sqrt();
        }
        branch
    }

    /// The energy that a word with these weights explains.
    fn explained(&self, weights: &Weights) -> f32 {
        correlate(&self.despread, &weights[self.slot]).norm_sqr() / self.symbols as f32
    }

    fn channel(&self, weights: &Weights) -> [C32; 12] {
        let symbols = || self.elements.iter().zip(&weights[self.slot]);
        std::array::from_fn(|n| symbols().map(|(elements, weight)| elements[n] * weight.conj()).sum())
    }
}

/// Listens on `layout` for a PUCCH with the same fields as `shape`, and any values in them.
pub(in crate::uplink) fn detect(
    layout: &Layout,
    shape: &Pucch,
    antennas: &[Grid],
) -> Option<(Pucch, Quality)> {
    let mut branches = [Branch::default(); MAX_BRANCHES];
    let branches = &mut branches[..2 * antennas.len()];
    for (index, branch) in branches.iter_mut().enumerate() {
        *branch = Branch::new(layout, &antennas[index / 2], index % 2);
    }
    let words: u8 = if shape.cqi.is_some() { 16 } else { 1 } << shape.ack_bits;
    let (pucch, weights, explained) = (0..words)
        .map(|word| {
            let cqi = shape.cqi.map(|_| word >> shape.ack_bits);
            let pucch = Pucch { ack: word % (1 << shape.ack_bits), cqi, ..*shape };
            let weights = layout.weights(&pucch);
            (pucch, weights, branches.iter().map(|branch| branch.explained(&weights)).sum::<f32>())
        })
        .max_by(|a, b| a.2.total_cmp(&b.2))?;

    let symbols: usize = branches.iter().map(|branch| branch.symbols).sum();
    let (noise_energy, estimates) = match layout.format1_shifts {
        Some(shifts) => unused_cover_energy(layout, shifts, antennas),
        None => {
            let total: f32 = branches.iter().map(|branch| energy(&branch.despread)).sum();
            ((total - explained).max(0.0), symbols - branches.len())
        }
    };
    let noise = noise_energy / estimates as f32;
    let block_energy: f32 = branches.iter().map(|branch| energy(branch.elements.as_flattened())).sum();
    let elements = (12 * symbols) as f32;
    let floor = noise.max(LEAKAGE * block_energy / elements);
    (chance_of(explained / floor, branches.len(), estimates) * f64::from(words) < FALSE_ALARMS).then(|| {
        let slope = branches.iter().map(|branch| slope(&branch.channel(&weights))).sum();
        let signal = (explained - noise * branches.len() as f32) / elements * antennas.len() as f32;
        let alone = explained > ALONE * (block_energy - noise * elements) && signal > noise;
        let timing_error = if alone { delay_ts(slope) } else { 0.0 };
        (pucch, Quality { snr_db: to_db(signal / noise), timing_error })
    })
}

/// The energy under the unused cover on format 1's cyclic shifts, and how many values hold it.
fn unused_cover_energy(layout: &Layout, shifts: usize, antennas: &[Grid]) -> (f32, usize) {
    let (mut total, mut count) = (0.0, 0);
    for slot in (0..2).filter(|&slot| layout.data_symbols(slot).count() == UNUSED_COVER.len()) {
        for (grid, shift) in antennas.iter().flat_map(|grid| (0..shifts).map(move |shift| (grid, shift))) {
            let despread = layout.data_symbols(slot).zip(UNUSED_COVER).map(|(symbol, sign)| {
                let block = grid.blocks(slot * layout.cp.slot_symbols() + symbol, layout.slots[slot].prb, 1);
                correlate(block, &layout.sequences.pucch(layout.first_slot + slot, symbol, shift)) * sign
            });
            total += despread.sum::<C32>().norm_sqr() / (12 * UNUSED_COVER.len()) as f32;
            count += 1;
        }
    }
    (total, count)
}
