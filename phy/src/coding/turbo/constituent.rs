//! One max-log-MAP pass over a constituent code, in all windows at once.
//!
//! Metrics are unsigned 8-bit costs: a branch costs the magnitudes of the soft bits that it
//! contradicts. The best path stays near zero, so saturation touches only hopeless ones.

use super::windows::{MAX_ROWS, Rows, Windows};
use super::{STATES, feedback, transition};
use crate::simd::{Aligned, Bytes, LANE_NUMBERS, LANES, Row, unrolled};

/// The steps that a recursion runs in the neighbouring window before it enters its own.
const TRAINING: usize = 24;
/// The steps after which the least cost is taken back to zero.
const NORMALISE_EVERY: usize = 8;
/// The costs where the encoder is known to be in state zero.
const STATE_ZERO: [u8; STATES] = [0, 255, 255, 255, 255, 255, 255, 255];

type StoredCosts = [Row; STATES];

/// What one constituent decoder keeps from one iteration to the next.
pub(super) struct Constituent {
    pub systematic: Rows,
    pub parity: Rows,
    /// The forward costs [`TRAINING`] steps before the end of each window.
    forward: StoredCosts,
    /// The backward costs as many steps after its start.
    backward: StoredCosts,
    /// The backward costs at the end of the block.
    termination: [u8; STATES],
}

/// The input, output and working memory of a pass, which both decoders share.
pub(super) struct Workspace {
    /// The systematic soft bits plus what the other decoder has learnt.
    pub prior: Rows,
    /// What the pass adds to that, scaled by 3/4 to make up for the max-log approximation.
    pub extrinsic: Rows,
    pub posterior: Rows,
    forward: Aligned<[StoredCosts; MAX_ROWS]>,
}

impl Workspace {
    pub(super) fn new() -> Self {
        let rows = Aligned([[0; LANES]; MAX_ROWS]);
        Self {
            prior: rows,
            extrinsic: rows,
            posterior: rows,
            forward: Aligned([[[0; LANES]; STATES]; MAX_ROWS]),
        }
    }
}

impl Constituent {
    pub(super) fn new() -> Self {
        let (rows, costs) = (Aligned([[0; LANES]; MAX_ROWS]), [[0; LANES]; STATES]);
        Self { systematic: rows, parity: rows, forward: costs, backward: costs, termination: STATE_ZERO }
    }

    /// Starts a new block, whose termination steps have these input and parity soft bits, halved.
    pub(super) fn reset(&mut self, tail: [[i8; 2]; 3]) {
        let mut costs = [0u16; STATES];
        for [input, parity] in tail.into_iter().rev() {
            let [input, parity] = [input, parity].map(|soft| [(-soft).max(0) as u16, soft.max(0) as u16]);
            costs = unrolled!(state in 0..8 => {
                let (next, parity_bit) = transition(state, feedback(state));
                costs[next] + input[feedback(state)] + parity[parity_bit]
            });
        }
        let least = costs.into_iter().fold(u16::MAX, u16::min);
        self.termination = costs.map(|cost| (cost - least).min(255) as u8);
        (self.forward, self.backward) = ([[0; LANES]; STATES], [[0; LANES]; STATES]);
    }

    /// Turns `work.prior` into `work.extrinsic` and `work.posterior`.
    #[inline(always)]
    pub(super) fn pass<B: Bytes>(&mut self, windows: &Windows, work: &mut Workspace) {
        let rows = windows.rows.clamp(TRAINING, MAX_ROWS);
        let training = if windows.lanes > 1 { TRAINING } else { 0 };

        let mut costs = Costs::<B>::load(&self.forward);
        for row in rows - training..rows {
            costs = costs.forward(&Branches::new(&work.prior[row], &self.parity[row])).normalised_at(row);
        }
        costs = costs.handed_on(-1, 0, &STATE_ZERO);
        for row in 0..rows {
            costs.store(&mut work.forward[row]);
            costs = costs.forward(&Branches::new(&work.prior[row], &self.parity[row])).normalised_at(row);
        }
        self.forward = work.forward[rows - TRAINING];

        costs = Costs::load(&self.backward);
        for row in (0..training).rev() {
            let onward = costs.onward(&Branches::new(&work.prior[row], &self.parity[row]));
            costs = Costs::backward(&onward).normalised_at(row);
        }
        costs = costs.handed_on(1, windows.lanes - 1, &self.termination);
        for row in (0..rows).rev() {
            let branches = Branches::new(&work.prior[row], &self.parity[row]);
            let onward = costs.onward(&branches);
            let best = unrolled!(bit in 0..2 => onward[bit].plus(Costs::load(&work.forward[row])).least());
            difference(best).store(&mut work.posterior[row]);
            difference(unrolled!(bit in 0..2 => three_quarters(best[bit].wrapping_sub(branches.input[bit]))))
                .store(&mut work.extrinsic[row]);
            costs = Costs::backward(&onward).normalised_at(row);
            if row == TRAINING {
                costs.store(&mut self.backward);
            }
        }
    }
}

/// The soft bit that the costs of a zero and of a one amount to.
#[inline(always)]
fn difference<B: Bytes>([zero, one]: [B; 2]) -> B {
    let offset = B::splat(0x80);
    one.xor(offset).signed_saturating_sub(zero.xor(offset))
}

#[inline(always)]
fn three_quarters<B: Bytes>(cost: B) -> B {
    cost.average(cost.average(B::splat(0)))
}

/// The costs of the branches of one trellis step.
struct Branches<B> {
    /// By input bit, of that bit alone.
    input: [B; 2],
    /// By input bit and parity bit.
    both: [[B; 2]; 2],
}

impl<B: Bytes> Branches<B> {
    /// Parity soft bits are within ±64, so the sums cannot overflow.
    #[inline(always)]
    fn new(prior: &Row, parity: &Row) -> Self {
        let (input, parity) = (B::load(prior).split_signs(), B::load(parity).split_signs());
        let both = unrolled!(bit in 0..2 => [input[bit].wrapping_add(parity[0]), input[bit].wrapping_add(parity[1])]);
        Self { input, both }
    }

    #[inline(always)]
    fn leaving(&self, state: usize, bit: usize) -> B {
        self.both[bit][transition(state, bit).1]
    }
}

/// A cost for each state.
#[derive(Clone, Copy)]
struct Costs<B>([B; STATES]);

macro_rules! each_state {
    ($state:ident => $cost:expr) => {
        Costs(unrolled!($state in 0..8 => $cost))
    };
}

impl<B: Bytes> Costs<B> {
    #[inline(always)]
    fn load(stored: &StoredCosts) -> Self {
        each_state!(state => B::load(&stored[state]))
    }

    #[inline(always)]
    fn store(self, stored: &mut StoredCosts) {
        unrolled!(state in 0..8 => self.0[state].store(&mut stored[state]));
    }

    #[inline(always)]
    fn forward(self, branches: &Branches<B>) -> Self {
        each_state!(next => {
            let [a, b] = unrolled!(oldest in 0..2 => {
                let state = next >> 1 | oldest << 2;
                self.0[state].saturating_add(branches.leaving(state, next & 1 ^ feedback(state)))
            });
            a.min(b)
        })
    }

    /// From the backward costs after a step: the cost of going on from each state with each input bit.
    #[inline(always)]
    fn onward(self, branches: &Branches<B>) -> [Self; 2] {
        unrolled!(bit in 0..2 => each_state!(state => {
            self.0[transition(state, bit).0].saturating_add(branches.leaving(state, bit))
        }))
    }

    #[inline(always)]
    fn backward([zero, one]: &[Self; 2]) -> Self {
        each_state!(state => zero.0[state].min(one.0[state]))
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        each_state!(state => self.0[state].saturating_add(other.0[state]))
    }

    #[inline(always)]
    fn least(self) -> B {
        let [a, b, c, d] = unrolled!(pair in 0..4 => self.0[2 * pair].min(self.0[2 * pair + 1]));
        a.min(b).min(c.min(d))
    }

    #[inline(always)]
    fn normalised_at(self, row: usize) -> Self {
        if !row.is_multiple_of(NORMALISE_EVERY) {
            return self;
        }
        let least = self.least();
        each_state!(state => self.0[state].wrapping_sub(least))
    }

    /// Gives each window the costs of the one `offset` from it, and window `edge` the `known` ones.
    #[inline(always)]
    fn handed_on(self, offset: i8, edge: usize, known: &[u8; STATES]) -> Self {
        let neighbours =
            B::load(&LANE_NUMBERS).wrapping_add(B::splat(offset as u8)).and(B::splat(LANES as u8 - 1));
        let edge = B::from_mask(1 << edge);
        each_state!(state => self.0[state].permute(neighbours).replace(edge, B::splat(known[state])))
    }
}
