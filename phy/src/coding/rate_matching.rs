//! Rate matching of turbo-coded blocks (TS 36.212 5.1.4.1).

use super::segmentation::CodeBlock;

/// The columns of the sub-block interleaver.
pub(super) const COLUMNS: usize = 32;

/// The original position of the `index`-th column that is read out (table 5.1.4-1).
pub(super) const fn column(index: usize) -> usize {
    (index as u8).reverse_bits() as usize >> 3
}

/// How the coded bits of a transport block are chosen for one transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateMatching {
    bits_per_symbol: usize,
    layers: usize,
    redundancy_version: usize,
    soft_limit: usize,
}

impl RateMatching {
    /// For a modulation of Q_m bits a symbol, on one layer, with no limit on the soft buffer.
    pub fn new(bits_per_symbol: usize, redundancy_version: u8) -> Self {
        Self {
            bits_per_symbol: bits_per_symbol.max(1),
            layers: 1,
            redundancy_version: usize::from(redundancy_version % 4),
            soft_limit: usize::MAX,
        }
    }

    /// Sets N_L, which is 2 for transmit diversity on either 2 or 4 ports.
    pub fn with_layers(self, layers: usize) -> Self {
        Self { layers: layers.max(1), ..self }
    }

    /// Sets N_IR, the soft bits that the terminal keeps for one transport block.
    pub fn with_soft_limit(self, soft_limit: usize) -> Self {
        Self { soft_limit, ..self }
    }

    /// E: the share of `total` coded bits that falls to code block `index` of `blocks`.
    pub(super) fn share(self, total: usize, blocks: usize, index: usize) -> usize {
        let unit = self.layers * self.bits_per_symbol;
        let symbols = total / unit;
        unit * (symbols / blocks + usize::from(index >= blocks - symbols % blocks))
    }

    /// The stream and position of each bit that is sent, without end.
    pub(super) fn selection(self, block: CodeBlock, blocks: usize) -> impl Iterator<Item = (usize, usize)> {
        let rows = (block.size.bits() + 4).div_ceil(COLUMNS);
        let padded = rows * COLUMNS;
        let dummies = padded - block.size.bits() - 4;
        let length = (self.soft_limit / blocks).clamp(padded, 3 * padded);
        let start = rows * (2 * length.div_ceil(8 * rows) * self.redundancy_version + 2);
        (start..).filter_map(move |n| {
            let n = n % length;
            let (stream, k) = n.checked_sub(padded).map_or((0, n), |n| (1 + n % 2, n / 2));
            let place = (column(k / rows) + COLUMNS * (k % rows) + stream / 2) % padded;
            let position = place.checked_sub(dummies)?;
            (stream == 2 || position >= 8 * block.filler_bytes).then_some((stream, position))
        })
    }
}
