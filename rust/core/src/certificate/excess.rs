//! How far the function that the solver saw can be above f.

use super::{Domain, Evidence};
use crate::{
    Accuracy, Extension, Method, Result,
    history::times,
    numerics::vector::{length, rounding},
};

impl Evidence<'_> {
    /// o: the most that the function behind the answers exceeds f on `domain`.
    ///
    /// It is NaN if a kept cut has no declared accuracy. It relies on the declared constants.
    pub fn overshoot(&self, domain: Domain) -> Result<f64> {
        let Extension { ledger, model, .. } = self.extension;
        let (settings, arena) = (ledger.settings, &ledger.arena);
        domain.check(ledger)?;
        let m = settings.strong_convexity;
        let mut worst = f64::NEG_INFINITY;
        for cut in model.cuts.rows() {
            let (query, x) = (self.query(cut.query), &arena[cut.point]);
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
            let quadratic = self.extension.quadratic(x);
            // Denoising may have raised the cut, and then the shift is negative.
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
}
