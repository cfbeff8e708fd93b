//! The turbo code (TS 36.212 5.1.3.2).

mod size;

pub use size::BlockSize;

/// The length of the longest stream, with its tail bits.
pub(super) const STREAM: usize = BlockSize::MAX.bits() + 4;

/// The next state and the parity bit of a constituent encoder.
fn step(state: usize, bit: usize) -> (usize, usize) {
    let fed = (bit ^ state >> 1 ^ state >> 2) & 1;
    ((state << 1 | fed) & 7, (fed ^ state ^ state >> 2) & 1)
}

pub(super) fn encode(size: BlockSize, bytes: &[u8], streams: &mut [[u8; STREAM]; 3]) {
    let k = size.bits();
    let bit = |i: usize| usize::from(bytes[i / 8] >> (7 - i % 8) & 1);
    let mut states = [0; 2];
    for (i, j) in size.interleaver().enumerate() {
        let (first, second) = (step(states[0], bit(i)), step(states[1], bit(j)));
        states = [first.0, second.0];
        [streams[0][i], streams[1][i], streams[2][i]] = [bit(i), first.1, second.1].map(|bit| bit as u8);
    }
    for n in (0..12).step_by(2) {
        let state = &mut states[n / 6];
        let input = (*state >> 1 ^ *state >> 2) & 1;
        let (next, parity) = step(*state, input);
        *state = next;
        streams[n % 3][k + n / 3] = input as u8;
        streams[(n + 1) % 3][k + (n + 1) / 3] = parity as u8;
    }
}

/// Decodes until `accept` takes the bytes; gives the verdict and the half iterations spent.
pub(super) fn decode(
    size: BlockSize,
    streams: &[[i16; STREAM]; 3],
    bytes: &mut [u8],
    accept: impl Fn(&[u8]) -> bool,
) -> (bool, u32) {
    let k = size.bits();
    let mut order = [[0u16; STREAM]; 2];
    for (i, j) in size.interleaver().enumerate() {
        (order[0][i], order[1][i]) = (i as u16, j as u16);
    }
    let mut extrinsic = [0i32; STREAM];
    let mut alphas = [[0i32; 8]; STREAM];
    let start: [i32; 8] = std::array::from_fn(|state| if state == 0 { 0 } else { -1 << 24 });
    for half in 0..16 {
        let code = half % 2;
        let tail = |n: usize| i32::from(streams[n % 3][k + (6 * code + n) / 3]);
        let input = |i: usize, extrinsic: &[i32]| match i.checked_sub(k) {
            Some(t) => (tail(2 * t), tail(2 * t + 1)),
            None => {
                let j = usize::from(order[code][i]);
                (i32::from(streams[0][j]) + extrinsic[j], i32::from(streams[1 + code][i]))
            }
        };
        alphas[0] = start;
        for i in 0..k + 3 {
            let (x, z) = input(i, &extrinsic);
            let mut next = [i32::MIN; 8];
            for branch in 0..16 {
                let (to, parity) = step(branch / 2, branch % 2);
                next[to] = next[to].max(alphas[i][branch / 2] - x * (branch % 2) as i32 - z * parity as i32);
            }
            alphas[i + 1] = next;
        }
        let (mut beta, mut erased) = (start, false);
        bytes.fill(0);
        for i in (0..k + 3).rev() {
            let (x, z) = input(i, &extrinsic);
            let (mut previous, mut best) = ([i32::MIN; 8], [i32::MIN; 2]);
            for branch in 0..16 {
                let (from, bit) = (branch / 2, branch % 2);
                let (to, parity) = step(from, bit);
                let onward = beta[to] - z * parity as i32;
                best[bit] = best[bit].max(alphas[i][from] + onward);
                previous[from] = previous[from].max(onward - x * bit as i32);
            }
            beta = previous;
            if i < k {
                let (j, new) = (usize::from(order[code][i]), best[0] - best[1]);
                extrinsic[j] = (new * 3 / 4).clamp(-2000, 2000);
                bytes[j / 8] |= u8::from(x + new < 0) << (7 - j % 8);
                erased |= x + new == 0;
            }
        }
        if !erased && accept(bytes) {
            return (true, half as u32 + 1);
        }
    }
    (false, 16)
}
