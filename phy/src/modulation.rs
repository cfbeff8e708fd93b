//! Bits to constellation points and back (TS 36.211 7.1).

/// A modulation scheme of the shared channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Modulation {
    /// Two bits a symbol.
    Qpsk = 2,
    /// Four bits a symbol.
    Qam16 = 4,
    /// Six bits a symbol.
    Qam64 = 6,
}

impl Modulation {
    /// Bits in a symbol, Q_m.
    pub const fn bits(self) -> usize {
        self as usize
    }
}
