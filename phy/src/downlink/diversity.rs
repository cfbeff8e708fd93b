//! Layer mapping and precoding on one port or with transmit diversity (TS 36.211 6.3.3, 6.3.4.1, 6.3.4.3).

use std::f32::consts::FRAC_1_SQRT_2;

use super::layout::{Holes, Run};
use crate::isa::vectorised;
use crate::{Bandwidth, C32, CyclicPrefix, Ports};

/// No channel has more resource elements than this.
pub(super) const MAX_ELEMENTS: usize = Bandwidth::Mhz20.subcarriers() * CyclicPrefix::Normal.symbols();

/// Which ports send a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scheme {
    /// Port 0 alone.
    Single,
    /// Each pair of symbols from two ports, as a space-frequency block code.
    Pair(usize, usize),
    /// Pairs from ports 0 and 2 and from ports 1 and 3 in turn.
    Alternating,
}

impl Scheme {
    pub(super) fn of(ports: Ports) -> Self {
        match ports {
            Ports::One => Self::Single,
            Ports::Two => Self::Pair(0, 1),
            Ports::Four => Self::Alternating,
        }
    }

    /// The amplitude at each port of a control channel whose ports together match one reference signal.
    pub(super) fn control_amplitude(self) -> f32 {
        if self == Self::Single { 1.0 } else { FRAC_1_SQRT_2 }
    }

    /// The two ports that send the `pair`-th pair of a channel's symbols.
    pub(super) fn ports(self, pair: usize) -> (usize, usize) {
        match self {
            Self::Single => (0, 0),
            Self::Pair(first, second) => (first, second),
            Self::Alternating => (pair % 2, pair % 2 + 2),
        }
    }
}

/// The resource elements of a subframe to be sent, port by port.
pub(super) struct Elements {
    values: Vec<C32>,
    subcarriers: usize,
    symbols: usize,
}

impl Elements {
    pub(super) fn new(ports: Ports, bandwidth: Bandwidth, cp: CyclicPrefix) -> Self {
        let (subcarriers, symbols) = (bandwidth.subcarriers(), cp.symbols());
        Self { values: vec![C32::ZERO; ports.count() * symbols * subcarriers], subcarriers, symbols }
    }

    pub(super) fn clear(&mut self) {
        self.values.fill(C32::ZERO);
    }

    pub(super) fn row(&mut self, port: usize, symbol: usize) -> &mut [C32] {
        &mut self.values[(port * self.symbols + symbol) * self.subcarriers..][..self.subcarriers]
    }

    /// Adds `symbols`, which start at index `first` of their channel, to the elements of `run`.
    pub(super) fn add(&mut self, scheme: Scheme, run: &Run, first: usize, symbols: &[C32]) {
        let (stride, row) = (self.symbols * self.subcarriers, run.symbol * self.subcarriers);
        let span = |port: usize| {
            port * stride + row + run.subcarriers.start..port * stride + row + run.subcarriers.end
        };
        // Most of a subframe goes this way.
        if let (Holes::None, Scheme::Pair(a, b)) = (run.holes, scheme)
            && let Ok([a, b]) = self.values.get_disjoint_mut([span(a), span(b)])
        {
            let pairs = a.as_chunks_mut().0.iter_mut().zip(b.as_chunks_mut().0).zip(symbols.as_chunks().0);
            return vectorised(
                #[inline(always)]
                || {
                    for (([a0, a1], [b0, b1]), &[x0, x1]) in pairs {
                        let [y0, y1] = block_code([x0, x1]);
                        (*a0, *a1, *b0, *b1) = (*a0 + x0, *a1 + x1, *b0 + y0, *b1 + y1);
                    }
                },
            );
        }
        let mut places = run.subcarriers.clone().filter(|&k| !run.holes.takes(k)).map(|k| row + k);
        if scheme == Scheme::Single {
            places.zip(symbols).for_each(|(place, symbol)| self.values[place] += symbol);
            return;
        }
        for (index, &pair) in symbols.as_chunks().0.iter().enumerate() {
            let (Some(even), Some(odd)) = (places.next(), places.next()) else { return };
            let (a, b) = scheme.ports(first / 2 + index);
            for (port, [first, second]) in [(a, pair), (b, block_code(pair))] {
                self.values[port * stride + even] += first;
                self.values[port * stride + odd] += second;
            }
        }
    }
}

/// What the second port sends while the first sends a pair of symbols.
#[inline(always)]
fn block_code([x0, x1]: [C32; 2]) -> [C32; 2] {
    [-x1.conj(), x0.conj()]
}
