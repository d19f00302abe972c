//! e: how far the raw answers have been seen to contradict convexity.
//!
//! Only raw answers are compared. Against reported ones, repairs would feed themselves.

use super::Extension;
use crate::{
    history::Query,
    numerics::{
        arena::Arena,
        vector::{FORGIVEN, rise_and_size, sums},
    },
    table::Entry,
};

/// The earlier queries that a new one is tested against.
pub type Witnesses = [Option<usize>; 3];

/// How far the raw value of each query is above the raw plane of the other.
#[inline(always)]
pub fn slacks(arena: &Arena, a: &Query, b: &Query) -> [f64; 2] {
    let vectors = [a.point, b.point, a.raw_slope, b.raw_slope].map(|row| &arena[row]);
    let [from_b, from_a] = sums(vectors, |[x, y, g, h]| [h * (x - y), g * (y - x)]);
    [(a.raw_value - b.raw_value) - from_b, (b.raw_value - a.raw_value) - from_a]
}

impl Extension {
    /// The two `suspects` and the previous finite answer, each once.
    pub(super) fn witnesses(&self, [first, second]: [Option<usize>; 2]) -> Witnesses {
        let previous = self.model.protected.rows().last().map(|row| row.query);
        let second = second.filter(|_| second != first);
        [first, second, previous.filter(|_| previous != first && previous != second)]
    }

    /// e, once `query`, whose cut is `cut`, has been tested against the `witnesses`.
    pub(super) fn measure(&self, query: &Query, cut: &Entry, witnesses: Witnesses) -> f64 {
        let (arena, mut error) = (&self.ledger.arena, self.error);
        for witness in witnesses.into_iter().flatten() {
            let other = &self.ledger.queries[witness];
            let slacks = self.model.engine.kernel.run(
                #[inline(always)]
                || slacks(arena, query, other),
            );
            for (slack, (point, plane)) in slacks.into_iter().zip([(query, other), (other, query)])
            {
                if -slack > error {
                    // A step forgives as much, so what it leaves alone counts as exact here too.
                    let (from, to) = (&arena[plane.point], &arena[point.point]);
                    let [_, size] = rise_and_size(&arena[plane.raw_slope], from, to);
                    let size = size + point.raw_value.abs() + plane.raw_value.abs();
                    let noise = cut.noise + self.model.protected_row(witness).noise;
                    error = error.max(-slack - noise - FORGIVEN * size);
                }
            }
        }
        error
    }
}
