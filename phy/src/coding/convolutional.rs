//! The tail-biting convolutional code and its rate matching (TS 36.212 5.1.3.1 and 5.1.4.2).

use super::Llr;
use super::rate_matching::{COLUMNS, column};
use crate::isa::Isa;

/// The generators, with the newest bit lowest: 133, 171 and 165 (octal) reversed.
const GENERATORS: [usize; 3] = [0o155, 0o117, 0o127];
const MAX_LEN: usize = 128;

/// The stream and position of each bit of the circular buffer.
fn selection(len: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    let padded = len.next_multiple_of(COLUMNS);
    let places = (0..COLUMNS).flat_map(move |index| (column(index ^ 16)..padded).step_by(COLUMNS));
    let positions = places.filter_map(move |place| place.checked_sub(padded - len));
    (0..3).flat_map(move |stream| positions.clone().map(move |position| (stream, position)))
}

fn coded_bit(block: u128, len: usize, stream: usize, position: usize) -> u8 {
    let taps = (0..7).filter(|delay| GENERATORS[stream] >> delay & 1 == 1);
    taps.fold(0, |sum, delay| sum ^ (block >> ((len - 1 - position + delay) % len)) as u8 & 1)
}

/// Encodes the lowest `len` bits of `block`, 7 to 128, and fills `bits` with the rate-matched result.
pub fn convolutional_encode(block: u128, len: usize, bits: &mut [u8]) {
    for (bit, (stream, position)) in bits.iter_mut().zip(selection(len).cycle()) {
        *bit = coded_bit(block, len, stream, position);
    }
}

/// The likeliest block for one candidate.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The block, right-aligned, with its first bit highest.
    pub bits: u128,
    /// The correlation of the soft bits with the block's code word, over the sum of their
    /// magnitudes: 1 when every sign agrees, and 0 when the soft bits are all zero.
    pub quality: f32,
}

/// Decodes a batch of candidates of one block length.
pub struct Viterbi {
    results: Vec<Decoded>,
}

impl Viterbi {
    /// A decoder that needs no more memory for batches of up to 128 candidates.
    pub fn new(_isa: Isa) -> Self {
        Self { results: Vec::with_capacity(128) }
    }

    /// Decodes a block of `len` bits, 7 to 128, from each candidate's rate-matched soft bits.
    pub fn decode<'a>(&mut self, len: usize, candidates: impl IntoIterator<Item = &'a [Llr]>) -> &[Decoded] {
        self.results.clear();
        self.results.extend(candidates.into_iter().map(|soft| decode_one(len, soft)));
        &self.results
    }
}

fn decode_one(len: usize, soft: &[Llr]) -> Decoded {
    let mut streams = [[0i32; 3]; MAX_LEN];
    for (&llr, (stream, position)) in soft.iter().zip(selection(len).cycle()) {
        streams[position][stream] += i32::from(llr);
    }
    let signs =
        GENERATORS.map(|g| std::array::from_fn::<_, 64, _>(|s| 1 - 2 * ((s & g).count_ones() as i32 & 1)));
    let mut metrics = [0i32; 64];
    let mut decisions = [[false; 64]; 3 * MAX_LEN];
    for step in 0..3 * len {
        let [a, b, c] = streams[step % len];
        metrics = std::array::from_fn(|state| {
            let branch = a * signs[0][state] + b * signs[1][state] + c * signs[2][state];
            let (low, high) = (metrics[state / 2] + branch, metrics[state / 2 + 32] - branch);
            decisions[step][state] = high > low;
            low.max(high)
        });
    }
    let mut state = (0..64).max_by_key(|&state| metrics[state]).unwrap_or(0);
    let mut bits = 0;
    for step in (len..3 * len).rev() {
        if step < 2 * len {
            bits |= (state as u128 & 1) << (2 * len - 1 - step);
        }
        state = state / 2 + 32 * usize::from(decisions[step][state]);
    }
    let agreement =
        |(&llr, (stream, i))| i32::from(llr) * (1 - 2 * i32::from(coded_bit(bits, len, stream, i)));
    let correlation: i32 = soft.iter().zip(selection(len).cycle()).map(agreement).sum();
    let magnitude: i32 = soft.iter().map(|&llr| i32::from(llr).abs()).sum();
    Decoded { bits, quality: correlation as f32 / magnitude.max(1) as f32 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trip() {
        let mut bits = [0; 72];
        convolutional_encode(0x12_3456_789a, 43, &mut bits);
        let soft = bits.map(|bit| 20 - 40 * bit as Llr);
        let expected = Decoded { bits: 0x12_3456_789a, quality: 1.0 };
        assert_eq!(Viterbi::new(Isa::detect()).decode(43, [&soft[..]]), [expected]);
    }
}
