//! Transposition of byte matrices that have 32 columns.

use std::ops::Range;

use super::{Bytes, LANES, unrolled};

/// The rows that are moved at once. A matrix with fewer is read and written as if it had this many.
pub(crate) const TILE: usize = 16;

/// Reads the columns that begin at `starts` in `source`, and hands each tile to `put` with the number
/// of its first row, which is even if `rows` is. Tiles may overlap.
#[inline(always)]
pub(crate) fn columns_to_rows<B: Bytes>(
    source: &[u8],
    starts: &[u16; LANES],
    rows: usize,
    mut put: impl FnMut(usize, [B; TILE]),
) {
    assert!(extent(starts, rows) <= source.len());
    for first in tiles(rows) {
        let tile = transpose(unrolled!(i in 0..16 => {
            // SAFETY: every tile of every column ends within the extent.
            let [low, high] = unrolled!(half in 0..2 => unsafe { source.get_unchecked(piece(starts[i + half * TILE], first)) });
            B::load_halves(low, high)
        }));
        put(first, tile);
    }
}

/// Takes each tile from `get`, and writes the columns so that they begin at `starts` in `target`.
#[inline(always)]
pub(crate) fn rows_to_columns<B: Bytes>(
    target: &mut [u8],
    starts: &[u16; LANES],
    rows: usize,
    get: impl Fn(usize) -> [B; TILE],
) {
    assert!(extent(starts, rows) <= target.len());
    for first in tiles(rows) {
        let tile = transpose(get(first));
        unrolled!(i in 0..16 => unrolled!(half in 0..2 => {
            // SAFETY: every tile of every column ends within the extent.
            let piece = unsafe { target.get_unchecked_mut(piece(starts[i + half * TILE], first)) };
            piece.copy_from_slice(&tile[i].to_halves()[half]);
        }));
    }
}

/// Where the last tile of the last column ends.
#[inline(always)]
fn extent(starts: &[u16; LANES], rows: usize) -> usize {
    usize::from(starts.iter().copied().fold(0, u16::max)).saturating_add(rows.max(TILE))
}

/// The tile from row `first` of the column at `start`.
#[inline(always)]
fn piece(start: u16, first: usize) -> Range<usize> {
    first + usize::from(start)..first + usize::from(start) + TILE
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
    let pairs = unrolled!(i in 0..8 => tile[i].zip_halves(tile[i + TILE / 2]));
    unrolled!(i in 0..16 => pairs[i / 2][i % 2])
}
