//! Transposition of byte matrices that have 32 columns.

use super::{Bytes, LANES, unrolled};

/// The rows that are moved at once. A matrix with fewer is read and written as if it had this many.
pub(crate) const TILE: usize = 16;

/// Reads the columns that begin at `starts` in `source`, and hands each row to `put`.
///
/// A row may be handed over twice.
#[inline(always)]
pub(crate) fn columns_to_rows<B: Bytes>(
    source: &[u8],
    starts: &[u16; LANES],
    rows: usize,
    mut put: impl FnMut(usize, B),
) {
    for first in tiles(rows) {
        let source = &source[first..];
        let tile = transpose(unrolled!(i in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] => {
            let (low, high) = (usize::from(starts[i]), usize::from(starts[i + TILE]));
            B::load_halves(&source[low..low + TILE], &source[high..high + TILE])
        }));
        unrolled!(i in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] => put(first + i, tile[i]));
    }
}

/// Takes each row from `get`, and writes the columns so that they begin at `starts` in `target`.
#[inline(always)]
pub(crate) fn rows_to_columns<B: Bytes>(
    target: &mut [u8],
    starts: &[u16; LANES],
    rows: usize,
    get: impl Fn(usize) -> B,
) {
    for first in tiles(rows) {
        let target = &mut target[first..];
        let tile = transpose(unrolled!(i in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] => get(first + i)));
        unrolled!(i in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] => {
            let (low, high, halves) = (usize::from(starts[i]), usize::from(starts[i + TILE]), tile[i].to_halves());
            target[low..low + TILE].copy_from_slice(&halves[0]);
            target[high..high + TILE].copy_from_slice(&halves[1]);
        });
    }
}

/// The first row of each tile. The last one overlaps its neighbour, so as to end with the matrix.
#[inline(always)]
fn tiles(rows: usize) -> impl Iterator<Item = usize> {
    (0..rows.div_ceil(TILE)).map(move |tile| (tile * TILE).min(rows.saturating_sub(TILE)))
}

/// Transposes two 16 by 16 matrices that lie side by side, by four perfect shuffles.
#[inline(always)]
fn transpose<B: Bytes>(tile: [B; TILE]) -> [B; TILE] {
    shuffle(shuffle(shuffle(shuffle(tile))))
}

#[inline(always)]
fn shuffle<B: Bytes>(tile: [B; TILE]) -> [B; TILE] {
    let pairs = unrolled!(i in [0 1 2 3 4 5 6 7] => tile[i].zip_halves(tile[i + TILE / 2]));
    unrolled!(i in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] => pairs[i / 2][i % 2])
}
