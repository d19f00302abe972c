//! The passes over the history that a certificate needs. `docs/guarantees.md` proves each bound.

use crate::{
    Accuracy, Error, Extension, Method, Result,
    history::times,
    numerics::vector::{distance, dot, length, rise_and_size, rounding},
};

/// Where the minimum is taken.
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
    fn farthest(&self, x: &[f64]) -> f64 {
        let farthest = match *self {
            Self::Ball { centre, radius } => distance(x, centre) + radius,
            Self::Box { lower, upper } => {
                length([x, lower, upper], |[x, lower, upper]| (x - lower).max(upper - x))
            }
        };
        farthest * (1.0 + rounding(x.len()))
    }
}

impl Extension {
    /// An upper bound on f at a query's point: +∞ if it has no declared accuracy.
    pub fn upper(&self, query: usize) -> f64 {
        let (raw_value, accuracy) = (self.ledger.raw_value(query), self.ledger.accuracy(query));
        match accuracy.shortfall() {
            0.0 => raw_value,
            shortfall => (raw_value + shortfall).next_up(),
        }
    }

    /// The least upper bound on f at a query's point that any one query gives.
    ///
    /// f(x) ≤ f(y) + ⟨∇f(x), x − y⟩, so a value that was too high is corrected by its neighbours.
    pub fn least_upper(&self, query: usize) -> f64 {
        let (own, (value, slope)) = (self.upper(query), self.ledger.raw(query));
        let (Accuracy::TwoSided { gradient: error, .. }, true) =
            (self.accuracy(query), value.is_finite())
        else {
            return own;
        };
        let x = self.ledger.point(query);
        let through = |other: usize| {
            let (y, upper) = (self.ledger.point(other), self.upper(other));
            let ([rise, size], tilt) = (rise_and_size(slope, y, x), error * distance(x, y));
            upper + rise + tilt + rounding(x.len()) * (upper.abs() + size + tilt)
        };
        self.ledger.held().map(through).fold(own, f64::min)
    }

    /// The declared accuracy of a query.
    pub fn accuracy(&self, query: usize) -> Accuracy {
        self.ledger.queries[query].accuracy
    }

    /// For each query, the height at `reference` of a plane with the raw slope that is surely
    /// under f on `domain`. It is −∞ where nothing is sure.
    pub fn minorants(&self, domain: Domain, reference: &[f64], heights: &mut [f64]) -> Result<()> {
        self.check_domain(domain, reference)?;
        let arena = &self.ledger.arena;
        for (query, height) in self.ledger.queries.iter().zip(heights) {
            *height = f64::NEG_INFINITY;
            if query.raw_value.is_finite() && query.accuracy != Accuracy::Unknown {
                let x = &arena[query.point];
                let overshoot = query.accuracy.overshoot(domain.farthest(x));
                let [rise, size] = rise_and_size(&arena[query.raw_slope], x, reference);
                let rounded = rounding(x.len()) * (query.raw_value.abs() + size + overshoot);
                *height = query.raw_value + rise - overshoot - rounded;
            }
        }
        Ok(())
    }

    /// Moves finite `heights` of the raw slopes' planes from one point to another, `step` away.
    pub fn slide(&self, step: &[f64], heights: &mut [f64]) -> Result<()> {
        self.check_dimension("the step", step)?;
        for (query, height) in
            self.ledger.queries.iter().zip(heights).filter(|(_, height)| height.is_finite())
        {
            *height += dot(&self.ledger.arena[query.raw_slope], step);
        }
        Ok(())
    }

    /// o: the most that the function behind the answers exceeds f on `domain`.
    ///
    /// It is NaN if a kept cut has no declared accuracy. It relies on the declared constants.
    pub fn overshoot(&self, domain: Domain) -> Result<f64> {
        let (settings, arena) = (self.ledger.settings, &self.ledger.arena);
        let m = settings.strong_convexity;
        let mut worst = f64::NEG_INFINITY;
        for cut in self.model.cuts.rows() {
            let (query, x) = (&self.ledger.queries[cut.query], &arena[cut.point]);
            self.check_domain(domain, x)?;
            let farthest = domain.farthest(x);
            // A minorant stops being one when the quadratic is taken out.
            let accuracy = match (query.accuracy, settings.method) {
                (Accuracy::Unknown, _) => return Ok(f64::NAN),
                (Accuracy::Minorant { gap }, Method::Smooth { smoothness, .. }) if m > 0.0 => {
                    Accuracy::TwoSided {
                        value: gap,
                        gradient: query.accuracy.gradient_error(smoothness + m),
                    }
                }
                (Accuracy::Minorant { gap }, _) if m > 0.0 => {
                    Accuracy::TwoSided { value: 0.0, gradient: (2.0 * m).sqrt() * gap.sqrt() }
                }
                (accuracy, _) => accuracy,
            };
            let error = match (settings.method, accuracy) {
                (Method::Smooth { smoothness, .. }, Accuracy::TwoSided { gradient, .. }) => {
                    accuracy.overshoot(farthest) + 0.5 * gradient / smoothness * gradient
                }
                (Method::MonteCarlo(smoothing), _) => {
                    accuracy.overshoot(farthest + smoothing.radius()) + 0.5 * smoothing.eta
                }
                _ => accuracy.overshoot(farthest),
            };
            let quadratic = self.quadratic(x);
            let shift = query.raw_value - quadratic - cut.height;
            let mut size = query.raw_value.abs() + quadratic + cut.height.abs() + error;
            if m > 0.0 {
                // Taking the quadratic out rounded the slope.
                let steep = length([&arena[cut.slope], &arena[query.raw_slope]], |[a, b]| {
                    a.abs() + b.abs()
                });
                size += times(steep, farthest);
            }
            worst = worst.max(error - shift + rounding(x.len()) * size);
        }
        Ok(worst)
    }

    fn check_domain(&self, domain: Domain, point: &[f64]) -> Result<()> {
        let (Domain::Ball { centre: first, .. } | Domain::Box { lower: first, .. }) = domain;
        let (Domain::Ball { centre: second, .. } | Domain::Box { upper: second, .. }) = domain;
        [first, second, point]
            .into_iter()
            .try_for_each(|vector| self.check_dimension("domain", vector))
    }

    fn check_dimension(&self, name: &str, vector: &[f64]) -> Result<()> {
        let (given, dimension) = (vector.len(), self.ledger.dimension());
        if given == dimension {
            return Ok(());
        }
        Err(Error::Argument(format!(
            "{name} has dimension {given}, but the queries have {dimension}"
        )))
    }
}
