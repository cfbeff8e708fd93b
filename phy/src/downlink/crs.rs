//! Cell-specific reference signals, both ways (TS 36.211 6.10.1).

use std::f32::consts::FRAC_1_SQRT_2;

use super::layout::crs_offset;
use super::pilots::Pilots;
use crate::coding::Gold;
use crate::isa::Isa;
use crate::ofdm::Grid;
use crate::simd::{Complex, Floats, MAX_LANES, dispatch, unrolled};
use crate::{Bandwidth, C32, CyclicPrefix, Pci};

/// The sequence is defined for 110 blocks, and a cell uses its middle.
const SEQUENCE: usize = 220;
const SYMBOLS: usize = CyclicPrefix::Normal.symbols();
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

/// Whether the `row`-th of those symbols has them on the lower comb, 0, or on the upper, 1.
pub(super) fn comb(pci: Pci, port: usize, row: usize) -> usize {
    (usize::from(pci.get()) / 3 + port + row) % 2
}

#[derive(Clone)]
struct Sequence {
    made_for: Option<(Pci, CyclicPrefix)>,
    /// The signs of the real and of the imaginary parts, with room for a vector past them.
    signs: [[i8; SEQUENCE + MAX_LANES]; 2],
}

impl Sequence {
    #[cold]
    fn make(&mut self, Place { pci, cp, subframe, symbol, .. }: Place) {
        self.made_for = Some((pci, cp));
        let (slot, l) = cp.slot_and_symbol(symbol);
        let (slot, l, pci) = (2 * u32::from(subframe % 10) + slot as u32, l as u32, u32::from(pci.get()));
        let normal = u32::from(cp == CyclicPrefix::Normal);
        let mut bits = [0; 2 * SEQUENCE];
        Gold::new((((7 * (slot + 1) + l + 1) * (2 * pci + 1)) << 10) + 2 * pci + normal).fill(&mut bits);
        for (m, pair) in bits.as_chunks::<2>().0.iter().enumerate() {
            [self.signs[0][m], self.signs[1][m]] = pair.map(|bit| 1 - 2 * bit as i8);
        }
    }
}

/// The sequences of a frame, each made when first needed.
pub(super) struct Crs {
    sequences: Vec<Sequence>,
}

impl Crs {
    pub(super) fn new() -> Self {
        Self { sequences: vec![Sequence { made_for: None, signs: [[0; _]; 2] }; 10 * SYMBOLS] }
    }

    /// The signs of the real and imaginary parts, from the cell's lowest reference signal on.
    #[inline]
    fn signs(&mut self, place: Place, bandwidth: Bandwidth) -> [&[i8]; 2] {
        let sequence = &mut self.sequences[usize::from(place.subframe % 10) * SYMBOLS + place.symbol];
        if sequence.made_for != Some((place.pci, place.cp)) {
            sequence.make(place);
        }
        unrolled!(part in 0..2 => &sequence.signs[part][SEQUENCE / 2 - bandwidth.prb()..])
    }

    /// Writes the reference signals into the elements of their symbol.
    pub(super) fn insert(&mut self, place: Place, bandwidth: Bandwidth, elements: &mut [C32]) {
        let [re, im] = self.signs(place, bandwidth);
        for ((element, &re), &im) in elements[place.offset()..].iter_mut().step_by(SPACING).zip(re).zip(im) {
            *element = C32::new(re.into(), im.into()) * FRAC_1_SQRT_2;
        }
    }

    /// Reads the channel at the reference signals, noise included.
    pub(super) fn extract(&mut self, place: Place, grid: &Grid, antenna: usize, pilots: &mut Pilots) {
        let signs = self.signs(place, grid.bandwidth());
        let (row, count) = (grid.row(antenna, place.symbol), 2 * grid.bandwidth().prb());
        let offset = place.offset();
        dispatch!(Isa::detect(), _B, F => {
            for at in (0..count).step_by(F::LANES) {
                let [re, im] = unrolled!(part in 0..2 => F::load_sixths(&[&row.re, &row.im][part][SPACING * at..], offset));
                let heard = Complex { re, im };
                let [re, im] = unrolled!(part in 0..2 => {
                    let signs = &signs[part][at..at + F::LANES];
                    F::from_fn(#[inline(always)] |lane| signs[lane].into())
                });
                let channel = heard.mul_conj(Complex { re, im }).scaled(F::splat(FRAC_1_SQRT_2));
                channel.store(&mut pilots.re, &mut pilots.im, at);
            }
            pilots.re[count..][..MAX_LANES].fill(0.0);
            pilots.im[count..][..MAX_LANES].fill(0.0);
        });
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
