//! The resource elements of a PUCCH and of its reference signal (TS 36.211 5.4.1 to 5.4.3, 5.5.2.2).

use std::f32::consts::FRAC_1_SQRT_2;

use super::Pucch;
use crate::coding::Gold;
use crate::uplink::scfdma::Grid;
use crate::uplink::sequence::{Sequences, turn};
use crate::uplink::{Config, block_code, cqi};
use crate::{C32, CyclicPrefix, Rnti, Tti};

pub(super) const MAX_SYMBOLS: usize = 14;
/// Table 5.4.1-2.
const WALSH: [[f32; 4]; 3] = [[1.0, 1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0], [1.0, -1.0, -1.0, 1.0]];

/// What one slot of a resource is made of.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) prb: usize,
    /// Symbols sent.
    pub(super) symbols: usize,
    /// The cyclic shift, beyond the cell's own.
    shift: usize,
    /// Format 1: which orthogonal sequence, and whether S(n_s) turns the data.
    cover: usize,
    turned: bool,
}

/// One resource in one subframe, whatever it says.
pub(in crate::uplink) struct Layout<'a> {
    pub(super) cp: CyclicPrefix,
    pub(super) sequences: &'a Sequences,
    /// The number of the subframe's first slot.
    pub(super) first_slot: usize,
    pub(super) slots: [Slot; 2],
    /// N' of format 1: the cyclic shifts that it has in this block. `None` for format 2.
    pub(super) format1_shifts: Option<usize>,
    /// Format 2's scrambling, the first bit lowest.
    scrambling: u32,
}

impl<'a> Layout<'a> {
    /// `None` if the resource lies outside the band.
    pub(in crate::uplink) fn new(
        config: &Config,
        sequences: &'a Sequences,
        (tti, rnti): (Tti, Rnti),
        pucch: &Pucch,
    ) -> Option<Self> {
        let resource = usize::from(pucch.resource);
        let region = if pucch.cqi.is_some() { resource / 12 } else { config.format1_region(pucch.resource) };
        let edges = [region / 2, config.bandwidth.prb().checked_sub(1 + region / 2)?];
        let mut slots = [region, region + 1].map(|parity| Slot {
            prb: edges[parity % 2],
            symbols: config.cp.slot_symbols(),
            shift: 0,
            cover: 0,
            turned: false,
        });
        let format1_shifts = if pucch.cqi.is_some() {
            place_format2(config, resource, &mut slots);
            None
        } else {
            let shortened = config.sounds_in(tti) && config.srs.is_some_and(|srs| srs.shortened_pucch);
            slots[1].symbols -= usize::from(shortened);
            Some(place_format1(config, resource, &mut slots))
        };
        let (subframe, pci) = (u32::from(tti.subframe()), u32::from(config.cell.pci.get()));
        let scrambling = Gold::new(((subframe + 1) * (2 * pci + 1)) << 16 | u32::from(rnti.0)).next_bits(20);
        Some(Self {
            cp: config.cp,
            sequences,
            first_slot: 2 * subframe as usize,
            slots,
            format1_shifts,
            scrambling,
        })
    }

    /// The symbols of a slot that carry the reference signal (table 5.5.2.2.2-1).
    fn reference_symbols(&self) -> &'static [usize] {
        match (self.format1_shifts, self.cp) {
            (Some(_), CyclicPrefix::Normal) => &[2, 3, 4],
            (Some(_), CyclicPrefix::Extended) => &[2, 3],
            (None, CyclicPrefix::Normal) => &[1, 5],
            (None, CyclicPrefix::Extended) => &[3],
        }
    }

    /// The symbols of `slot` that carry data.
    pub(super) fn data_symbols(&self, slot: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let reference = self.reference_symbols();
        (0..self.slots[slot].symbols).filter(|symbol| !reference.contains(symbol))
    }

    /// The sequence that `symbol` of `slot` modulates.
    pub(super) fn sequence(&self, slot: usize, symbol: usize) -> [C32; 12] {
        self.sequences.pucch(self.first_slot + slot, symbol, self.slots[slot].shift)
    }

    /// What multiplies the sequence of each symbol of each slot, when the resource says `pucch`.
    pub(super) fn weights(&self, pucch: &Pucch) -> [[C32; MAX_SYMBOLS / 2]; 2] {
        // Tables 5.4.1-1 and 5.4.2-1.
        let ack = match (pucch.ack_bits, pucch.ack) {
            (0, _) | (_, 0) => C32::ONE,
            (2, 0b01) => -C32::I,
            (2, 0b10) => C32::I,
            _ => -C32::ONE,
        };
        [0, 1].map(|slot| match pucch.cqi {
            None => self.format1_weights(slot, ack),
            Some(cqi) if self.cp == CyclicPrefix::Normal => {
                self.format2_weights(slot, cqi, cqi::WIDEBAND_BITS, ack)
            }
            Some(cqi) => {
                let joint = cqi << pucch.ack_bits | pucch.ack;
                self.format2_weights(slot, joint, cqi::WIDEBAND_BITS + pucch.ack_bits, C32::ONE)
            }
        })
    }

    fn format1_weights(&self, slot: usize, ack: C32) -> [C32; MAX_SYMBOLS / 2] {
        let Slot { cover, turned, .. } = self.slots[slot];
        let mut weights = [C32::ZERO; MAX_SYMBOLS / 2];
        let reference = self.reference_symbols();
        for (m, &symbol) in reference.iter().enumerate() {
            weights[symbol] = turn(m * cover, reference.len());
        }
        let data_cover = if self.cp == CyclicPrefix::Normal { cover } else { 2 * cover };
        let shortened = self.data_symbols(slot).count() == 3;
        for (m, symbol) in self.data_symbols(slot).enumerate() {
            let spreading = if shortened { turn(m * data_cover, 3) } else { WALSH[data_cover][m].into() };
            weights[symbol] = spreading * ack * if turned { C32::I } else { C32::ONE };
        }
        weights
    }

    fn format2_weights(
        &self,
        slot: usize,
        word: u8,
        len: usize,
        second_reference: C32,
    ) -> [C32; MAX_SYMBOLS / 2] {
        let mut weights = [C32::ZERO; MAX_SYMBOLS / 2];
        for (&symbol, value) in self.reference_symbols().iter().zip([C32::ONE, second_reference]) {
            weights[symbol] = value;
        }
        let level = |index: usize| {
            let bit = block_code::coded_bit(word.into(), len, index) ^ (self.scrambling >> index & 1) as u8;
            FRAC_1_SQRT_2 * (1.0 - 2.0 * f32::from(bit))
        };
        for (n, symbol) in (5 * slot..).zip(self.data_symbols(slot)) {
            weights[symbol] = C32::new(level(2 * n), level(2 * n + 1));
        }
        weights
    }

    /// Writes `pucch` into `grid`.
    pub(in crate::uplink) fn map(&self, pucch: &Pucch, grid: &mut Grid) {
        for (slot, weights) in self.weights(pucch).iter().enumerate() {
            for (symbol, weight) in weights.iter().enumerate().take(self.slots[slot].symbols) {
                let block = grid.blocks_mut(slot * self.cp.slot_symbols() + symbol, self.slots[slot].prb, 1);
                block.copy_from_slice(&self.sequence(slot, symbol).map(|element| element * weight));
            }
        }
    }
}

/// 5.4.1. Returns N'.
fn place_format1(config: &Config, resource: usize, slots: &mut [Slot; 2]) -> usize {
    let (covers, delta) = (config.covers(), usize::from(config.pucch.delta_shift));
    let normal = config.cp == CyclicPrefix::Normal;
    let shared_shifts = usize::from(config.pucch.n_cs_an);
    let (shared, full) = (config.format1_resources(shared_shifts), config.format1_resources(12));
    let (shifts, indices) = if resource < shared {
        let h = (resource + if normal { 2 } else { 0 }) % shared;
        (shared_shifts, [resource, h / covers + h % covers * shared_shifts / delta])
    } else {
        let first = (resource - shared) % full;
        (12, [first, covers * (first + 1) % (full + 1) - 1])
    };
    for (slot, index) in slots.iter_mut().zip(indices) {
        slot.cover = index * delta / shifts;
        slot.shift = (index * delta + if normal { slot.cover % delta } else { slot.cover }) % shifts;
        slot.turned = index % 2 == 1;
    }
    shifts
}

/// 5.4.2.
fn place_format2(config: &Config, resource: usize, slots: &mut [Slot; 2]) {
    let own = resource % 12;
    [slots[0].shift, slots[1].shift] = if resource < 12 * usize::from(config.pucch.n_rb_cqi) {
        [own, 12 * (own + 1) % 13 - 1]
    } else {
        [(own + usize::from(config.pucch.n_cs_an) + 1) % 12, (22 - own) % 12]
    };
}
