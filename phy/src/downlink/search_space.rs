//! Where a PDCCH may lie (TS 36.213 9.1.1, YD/T 2741 7.5.1).

use crate::Rnti;

/// The number of control channel elements in a PDCCH.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Aggregation {
    /// 72 bits.
    One = 1,
    /// 144 bits.
    Two = 2,
    /// 288 bits.
    Four = 4,
    /// 576 bits.
    Eight = 8,
}

impl Aggregation {
    /// Every level, smallest first.
    pub const ALL: [Self; 4] = [Self::One, Self::Two, Self::Four, Self::Eight];

    /// `None` unless `cces` is 1, 2, 4 or 8.
    pub fn from_cces(cces: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|level| level.cces() == cces)
    }

    /// 1, 2, 4 or 8.
    pub const fn cces(self) -> usize {
        self as usize
    }
}

/// The place of a PDCCH.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Candidate {
    /// Its size.
    pub level: Aggregation,
    /// Its first control channel element, n_CCE.
    pub cce: u8,
}

impl Candidate {
    /// Its control channel elements; bit n stands for element n.
    pub const fn mask(self) -> u128 {
        ((1u128 << self.level.cces()) - 1).unbounded_shl(self.cce as u32)
    }
}

/// A set of PDCCH candidates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SearchSpace {
    /// The common space: the first 16 elements, at levels 4 and 8.
    Common,
    /// The space of a terminal (by its C-RNTI) or of a group (by its G-RNTI, also for its SPS G-RNTI).
    Specific(Rnti),
}

const HASH_MODULUS: u64 = 65_537;

/// A^(k + 1) mod D, so that Y_k takes one multiplication.
const HASH_POWERS: [u64; 10] = {
    let mut powers = [39_827; 10];
    let mut k = 1;
    while k < 10 {
        powers[k] = powers[k - 1] * powers[0] % HASH_MODULUS;
        k += 1;
    }
    powers
};

impl SearchSpace {
    /// The distinct candidates of `level` in a `subframe` that has `cces` control channel elements.
    pub fn candidates(
        self,
        level: Aggregation,
        subframe: u8,
        cces: usize,
    ) -> impl Iterator<Item = Candidate> {
        let (hash, count) = match (self, level) {
            (Self::Common, Aggregation::One | Aggregation::Two) => (0, 0),
            (Self::Common, _) => (0, 16 / level.cces()),
            (Self::Specific(rnti), _) => {
                let hash = u64::from(rnti.0) * HASH_POWERS[usize::from(subframe % 10)] % HASH_MODULUS;
                (hash as usize, if level <= Aggregation::Two { 6 } else { 2 })
            }
        };
        let places = cces / level.cces();
        (0..count.min(places))
            .map(move |m| Candidate { level, cce: ((hash + m) % places * level.cces()) as u8 })
    }

    /// Whether `candidate` is one of its candidates.
    pub fn contains(self, candidate: Candidate, subframe: u8, cces: usize) -> bool {
        self.candidates(candidate.level, subframe, cces).any(|other| other == candidate)
    }
}
