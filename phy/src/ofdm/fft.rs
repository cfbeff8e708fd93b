//! The receiver's FFT, with the corrections before and after it done in the same passes.
//!
//! With L lanes and N = L M, sample `L m + l` goes to lane `l` of vector `m`. Each lane then takes an
//! M-point transform by decimation in frequency, which needs no shuffles. A last pass transposes L
//! vectors at a time and transforms across what were the lanes, which leaves the bins in order.

use std::f64::consts::TAU;
use std::hint::black_box;

use num_complex::Complex64;

use super::butterflies::{eight, get, set, transform};
use super::{Correction, Row};
use crate::C32;
use crate::isa::Isa;
use crate::simd::{Aligned, Complex, Floats, MAX_LANES, dispatch, unrolled};

/// The radix of the pass that reads the samples.
const FIRST_RADIX: usize = 8;

/// Complex vectors on cache lines, each as its real lanes and then its imaginary ones.
struct Vectors(Vec<Aligned<[f32; MAX_LANES]>>);

impl Vectors {
    fn new(values: usize) -> Self {
        Self(vec![Aligned([0.0; MAX_LANES]); (2 * values).div_ceil(MAX_LANES)])
    }

    #[inline(always)]
    fn floats(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// One pass of decimation in frequency.
struct Pass {
    radix: usize,
    /// The distance between the points of a butterfly.
    span: usize,
    /// For each butterfly of a block, the factors on its outputs.
    twiddles: Vec<C32>,
}

impl Pass {
    fn new(radix: usize, span: usize) -> Self {
        let twiddles = (0..span * radix).map(|n| root(n / radix * (n % radix), span * radix)).collect();
        Self { radix, span, twiddles }
    }
}

/// `power` steps clockwise round a circle of `order`.
fn root(power: usize, order: usize) -> C32 {
    let root = Complex64::cis(-TAU * power as f64 / order as f64);
    C32::new(root.re as f32, root.im as f32)
}

/// A transform of one size.
pub(super) struct Fft {
    isa: Isa,
    lanes: usize,
    /// M.
    vectors: usize,
    first: Pass,
    later: Vec<Pass>,
    /// The vector in which the passes leave each output of the M-point transforms.
    places: Vec<u16>,
    /// The factors on those outputs, in the same places.
    twiddles: Vectors,
    carrier: Carrier,
    work: Vectors,
    transposed: Vectors,
}

/// The phasors that take out a carrier error, in two factors.
struct Carrier {
    /// The radians a sample for which they were made.
    step: f64,
    /// Those of the samples of the first butterfly.
    inputs: Vectors,
    /// The first pass's twiddles, each butterfly's turned by as much as its samples lie later.
    twiddles: Vec<C32>,
}

impl Fft {
    /// `None` unless `size` is a multiple of 128 with no prime factor above 5.
    pub(super) fn new(isa: Isa, size: usize) -> Option<Self> {
        // The last pass needs as many vectors as lanes.
        let isa = if size < MAX_LANES * MAX_LANES { isa.min(Isa::Avx2) } else { isa };
        let lanes = dispatch!(isa, _B, F => F::LANES);
        if !size.is_multiple_of(FIRST_RADIX * MAX_LANES) || !(1..=1 << 16).contains(&size) {
            return None;
        }
        let vectors = size / lanes;
        let first = Pass::new(FIRST_RADIX, vectors / FIRST_RADIX);
        let (mut later, mut span) = (Vec::new(), first.span);
        while span > 1 {
            // Sixteen points need 32 registers, and 4 by 4 is quicker than 8 by 2.
            let fits = |radix: usize| {
                span.is_multiple_of(radix) && (radix < 8 || radix <= lanes.max(8) && span != 2 * radix)
            };
            let radix = [16, 8, 4, 2, 3, 5].into_iter().find(|&radix| fits(radix))?;
            span /= radix;
            later.push(Pass::new(radix, span));
        }
        let place = |bin: usize| {
            let passes = std::iter::once(&first).chain(&later);
            passes
                .fold((0, bin), |(place, bin), pass| (place + bin % pass.radix * pass.span, bin / pass.radix))
                .0 as u16
        };
        let places: Vec<u16> = (0..vectors).map(place).collect();
        let mut twiddles = Vectors::new(size);
        for (bin, &place) in places.iter().enumerate() {
            let vector = &mut twiddles.floats()[2 * lanes * usize::from(place)..];
            for lane in 0..lanes {
                C32 { re: vector[lane], im: vector[lanes + lane] } = root(bin * lane, size);
            }
        }
        let carrier = Carrier {
            step: f64::NAN,
            inputs: Vectors::new(FIRST_RADIX * lanes),
            twiddles: first.twiddles.clone(),
        };
        Some(Self {
            isa,
            lanes,
            vectors,
            first,
            later,
            places,
            twiddles,
            carrier,
            work: Vectors::new(size),
            transposed: Vectors::new(lanes * lanes),
        })
    }

    /// Writes the `half` bins below and above DC to `row`, and perhaps a few more after them.
    pub(super) fn demodulate(&mut self, window: &[C32], correction: Correction, half: usize, row: &mut Row) {
        if correction.step != self.carrier.step {
            self.set_carrier(correction.step);
        }
        dispatch!(self.isa, _B, F => self.first_pass::<F, { F::LANES }>(window));
        for pass in &self.later {
            let (work, twiddles) = (self.work.floats(), &*self.twiddles.floats());
            dispatch!(self.isa, _B, F => match pass.radix {
                2 => pass.run::<F, 2>(work, twiddles),
                3 => pass.run::<F, 3>(work, twiddles),
                4 => pass.run::<F, 4>(work, twiddles),
                5 => pass.run::<F, 5>(work, twiddles),
                16 if F::LANES == 16 => pass.run::<F, 16>(work, twiddles),
                _ => pass.run::<F, 8>(work, twiddles),
            });
        }
        dispatch!(self.isa, _B, F => self.last_pass::<F, { F::LANES }>(correction, half, row));
    }

    fn set_carrier(&mut self, step: f64) {
        let Carrier { inputs, twiddles, .. } = &mut self.carrier;
        let turns = |samples: usize| (-step / TAU * samples as f64) as f32;
        dispatch!(self.isa, _B, F => for point in 0..FIRST_RADIX {
            let first = turns(point * self.first.span * F::LANES);
            set(inputs.floats(), point, Complex::from_turns(F::ramp(first, turns(1))));
        });
        let (mut phasor, turn) = (Complex64::ONE, Complex64::cis(-step * self.lanes as f64));
        for (turned, plain) in twiddles.chunks_mut(FIRST_RADIX).zip(self.first.twiddles.chunks(FIRST_RADIX)) {
            let factor = C32::new(phasor.re as f32, phasor.im as f32);
            turned.iter_mut().zip(plain).for_each(|(turned, plain)| *turned = plain * factor);
            phasor *= turn;
        }
        self.carrier.step = step;
    }

    #[inline(always)]
    fn first_pass<F: Floats, const LANES: usize>(&mut self, window: &[C32]) {
        let span = self.first.span;
        let carrier = &self.carrier.inputs.floats()[..2 * LANES * FIRST_RADIX];
        let twiddles = &self.carrier.twiddles.as_chunks::<FIRST_RADIX>().0[..span];
        // Slices of one known length leave the loop with no bounds to check.
        let inputs = unrolled!(n in 0..8 => &window.as_chunks::<LANES>().0[n * span..][..span]);
        let mut work = self.work.floats().as_chunks_mut::<LANES>().0.as_chunks_mut::<2>().0;
        let outputs =
            unrolled!(_k in 0..8 => work.split_off_mut(..span).expect("the work has room for M vectors"));
        for butterfly in 0..span {
            let x =
                unrolled!(n in 0..8 => Complex::load_samples(&inputs[n][butterfly]) * get::<F>(carrier, n));
            let y = eight(x);
            unrolled!(k in 0..8 => {
                set(outputs[k][butterfly].as_flattened_mut(), 0, y[k] * Complex::splat(twiddles[butterfly][k]));
            });
        }
    }

    #[inline(always)]
    fn last_pass<F: Floats, const LANES: usize>(
        &mut self,
        correction: Correction,
        half: usize,
        row: &mut Row,
    ) {
        let (vectors, size) = (self.vectors, self.vectors * LANES);
        let work = &*self.work.floats();
        let slope = (correction.delay / size as f64) as f32;
        let phase = (correction.phase / TAU).fract() as f32;

        // The phasor of a bin is that of the start of its stretch of M bins, times that of the rest.
        assert!(2 * half + LANES <= row.re.len());
        let mut stretches = Aligned([0.0; 2 * MAX_LANES]);
        let turns = vectors as f32 * slope;
        let lowest = Complex::from_turns(F::ramp(-turns * (LANES / 2) as f32 - phase, turns));
        set(&mut *stretches, 0, lowest.scaled(F::splat((size as f32).sqrt().recip())));
        let (mut rest, stride) =
            (Complex::from_turns(F::ramp(0.0, slope)), Complex::from_turns(F::splat(LANES as f32 * slope)));
        // The vector that holds the lowest subcarrier may start before the row.
        let (mut edge, mut before_row) = (Aligned([0.0; 2 * MAX_LANES]), LANES);

        for mut first in (0..vectors).step_by(LANES) {
            if first + LANES > vectors {
                first = vectors - LANES;
                rest = Complex::from_turns(F::ramp(first as f32 * slope, slope));
            }
            let transposed = &mut self.transposed.floats()[..2 * LANES * LANES];
            transpose::<F>(work, &self.places[first..first + LANES], transposed);
            // Going through memory is cheaper than the spills of doing both steps as one.
            black_box(&mut *transposed);
            transform::<F, LANES>(
                transposed,
                1,
                #[inline(always)]
                |_, k, bins| {
                    let stretch = (k + LANES / 2) % LANES;
                    let phasor = Complex::splat(C32::new(stretches[stretch], stretches[LANES + stretch]));
                    // DC falls on the highest subcarrier below it, which the last output of all puts right.
                    let at =
                        (stretch * vectors + first + half).wrapping_sub(size / 2 + stretch / (LANES / 2));
                    if at < 2 * half {
                        (bins * (rest * phasor)).store(&mut row.re, &mut row.im, at);
                    } else if stretch < LANES / 2 && at.wrapping_neg() < LANES {
                        set(&mut *edge, 0, bins * (rest * phasor));
                        before_row = at.wrapping_neg();
                    }
                },
            );
            rest = rest * stride;
        }
        row.re[..LANES - before_row].copy_from_slice(&edge[before_row..LANES]);
        row.im[..LANES - before_row].copy_from_slice(&edge[LANES + before_row..2 * LANES]);
    }
}

impl Pass {
    /// The pass that ends the M-point transforms has no twiddles of its own, and applies `last`.
    #[inline(always)]
    fn run<F: Floats, const RADIX: usize>(&self, work: &mut [f32], last: &[f32]) {
        let (span, size) = (self.span, 2 * F::LANES * RADIX);
        if span == 1 {
            for (block, twiddles) in work.chunks_exact_mut(size).zip(last.chunks_exact(size)) {
                transform::<F, RADIX>(
                    block,
                    1,
                    #[inline(always)]
                    |block, k, output| set(block, k, output * get(twiddles, k)),
                );
            }
            return;
        }
        for block in work.chunks_exact_mut(size * span) {
            for (butterfly, twiddles) in self.twiddles.as_chunks::<RADIX>().0.iter().enumerate() {
                transform::<F, RADIX>(
                    &mut block[2 * F::LANES * butterfly..],
                    span,
                    #[inline(always)]
                    |block, k, output| {
                        set(
                            block,
                            k * span,
                            if k == 0 { output } else { output * Complex::splat(twiddles[k]) },
                        );
                    },
                );
            }
        }
    }
}

/// Transposes the vectors of `work` at `places`: first within blocks of 4 by 4, then the blocks.
#[inline(always)]
fn transpose<F: Floats>(work: &[f32], places: &[u16], transposed: &mut [f32]) {
    let vectors = unrolled!(n in 0..16 => {
        let start = 2 * F::LANES * usize::from(places[n % F::LANES]);
        &work[start..start + 2 * F::LANES]
    });
    unrolled!(part in 0..2 => {
        let part = part * F::LANES;
        let blocks = unrolled!(block in 0..4 => {
            let [a, b, c, d] = unrolled!(row in 0..4 => F::load(&vectors[4 * block + row][part..]));
            let (even, odd) = (a.zip_quads(c), b.zip_quads(d));
            let pairs = unrolled!(half in 0..2 => even[half].zip_quads(odd[half]));
            unrolled!(column in 0..4 => pairs[column / 2][column % 2])
        });
        unrolled!(column in 0..4 => {
            let rows = F::transpose_quads(unrolled!(block in 0..4 => blocks[block][column]));
            unrolled!(block in 0..4 => if 4 * block < F::LANES {
                rows[block].store(&mut transposed[2 * F::LANES * (4 * block + column) + part..]);
            })
        });
    });
}
