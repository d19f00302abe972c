//! Where a minimum is taken. A polyhedron comes here as a box that holds it.

use crate::{
    Error, Ledger, Result,
    numerics::vector::{distance, length, rounding},
};

/// A set whose greatest distance from a point has a closed form.
#[derive(Clone, Copy)]
pub enum Domain<'a> {
    /// A Euclidean ball.
    Ball {
        /// Its centre.
        centre: &'a [f64],
        /// Its radius.
        radius: f64,
    },
    /// A box, whose bounds may be infinite.
    Box {
        /// Its lower corner.
        lower: &'a [f64],
        /// Its upper corner.
        upper: &'a [f64],
    },
}

impl Domain<'_> {
    /// D: at least the greatest distance from `x` to the domain.
    pub(super) fn farthest(&self, x: &[f64]) -> f64 {
        let farthest = match *self {
            Self::Ball { centre, radius } => distance(x, centre) + radius,
            Self::Box { lower, upper } => {
                length([x, lower, upper], |[x, lower, upper]| (x - lower).max(upper - x))
            }
        };
        farthest * (1.0 + rounding(x.len()))
    }

    pub(super) fn check(self, ledger: &Ledger) -> Result<()> {
        let (Self::Ball { centre: first, .. } | Self::Box { lower: first, .. }) = self;
        let (Self::Ball { centre: second, .. } | Self::Box { upper: second, .. }) = self;
        [first, second].into_iter().try_for_each(|vector| check_dimension(ledger, "domain", vector))
    }
}

/// Refuses a vector that is not as long as the points asked, if there are any.
pub(super) fn check_dimension(ledger: &Ledger, name: &str, vector: &[f64]) -> Result<()> {
    let (given, dimension) = (vector.len(), ledger.dimension());
    if given == dimension || ledger.is_empty() {
        return Ok(());
    }
    Err(Error::Argument(format!("{name} has dimension {given}, but the queries have {dimension}")))
}
