//! Raw cuts, loosened by their declared errors until they are true.
//!
//! Each is written about one reference point: y ↦ height + ⟨slope, y⟩ + (κ/2)‖y‖² at the offset y.
//! A function's is under f on the domain, and a set's is at most 0 on the set. The slope is
//! g + κ (reference − x), which is read from the ledger whenever it is needed, and never stored.

use super::{Domain, Evidence, domain::check_dimension};
use crate::{
    Accuracy, Error, Ledger, Result,
    history::{Query, times},
    numerics::{
        memory::Grow,
        vector::{add_scaled, distance, dot, larger, length, norm, rise, rise_and_size, rounding},
    },
};

/// One loosened cut.
#[derive(Clone, Copy, Debug)]
pub struct Plane {
    query: usize,
    /// Its value at the reference point, rounded down.
    pub height: f64,
    /// κ.
    pub curvature: f64,
    /// The length of its slope.
    pub steepness: f64,
    /// How far its query is from the reference point.
    pub distance: f64,
    /// Σ|gᵢ (referenceᵢ − xᵢ)|: a scale of values that does not depend on the variables' units.
    pub swing: f64,
    /// How far it was lowered for the error of its value or depth.
    pub value_loss: f64,
    /// How far it was lowered for the error of its gradient or normal.
    pub slope_loss: f64,
}

/// The cuts of one ledger that are worth anything on a domain. Methods take that same ledger.
pub struct Planes {
    reference: Vec<f64>,
    planes: Vec<Plane>,
    /// How many cuts were left out, because their loss has no bound on the domain.
    pub lost: usize,
}

/// How a raw cut is made true: it gains (curvature/2)‖y − x‖², and is lowered by the losses.
#[derive(Clone, Copy)]
struct Loosening {
    curvature: f64,
    value_loss: f64,
    slope_loss: f64,
}

impl Loosening {
    /// For f with strong convexity `m`, which may be 0. It is tightest at `radius` from the query,
    /// and holds up to `farthest`.
    ///
    /// For any share θ, c·r ≤ c²/(2mθ) + θmr²/2, which trades curvature for the error
    /// of a gradient. A minorant gains the same (1 − θ)m at the cost of gap·(1 − θ)/θ.
    /// At most half is traded, so that every plane keeps some curvature.
    fn new(accuracy: Accuracy, m: f64, radius: f64, farthest: f64) -> Self {
        let (_, value, gradient) = accuracy.parts();
        let share = |error: f64| larger(f64::EPSILON, error / (m * radius)).min(0.5);
        let kept = |share: f64| m * (1.0 - share) * (1.0 - 4.0 * f64::EPSILON);
        let (curvature, value_loss, slope_loss) = match accuracy {
            Accuracy::Minorant { gap } if m == 0.0 || gap == 0.0 => (m, 0.0, 0.0),
            Accuracy::Minorant { gap } => {
                let share = share(accuracy.gradient_error(m));
                (kept(share), gap * ((1.0 - share) / share), 0.0)
            }
            _ => {
                let (share, bounded) = (share(gradient), times(gradient, farthest));
                match 0.5 * gradient * (gradient / m / share) {
                    traded if traded < bounded => (kept(share), value, traded),
                    _ => (m, value, bounded),
                }
            }
        };
        Self { curvature, value_loss, slope_loss }
    }
}

impl Evidence<'_> {
    /// The minorants of f on `domain`. With a `radius` they use the declared strong convexity, and
    /// are tightest at about that distance from `reference`.
    pub fn planes(&self, domain: Domain, reference: &[f64], radius: Option<f64>) -> Result<Planes> {
        let ledger = &self.extension.ledger;
        let mut planes = Planes::about(ledger, domain, reference)?;
        let m = radius.map_or(0.0, |_| ledger.settings.strong_convexity);
        for (number, query) in self.declared() {
            let x = &ledger.arena[query.point];
            let radius = radius.map_or(0.0, |radius| radius.max(distance(x, reference)));
            let loosening = Loosening::new(query.accuracy, m, radius, domain.farthest(x));
            planes.push(ledger, number, query.raw_value, loosening)?;
        }
        Ok(planes)
    }

    /// The best bound on the least f anywhere that one answer gives through strong convexity,
    /// v − a − (‖g‖ + c)²/(2m), and the distance from its query at which that is attained.
    pub fn floor(&self) -> Option<(f64, f64)> {
        let ledger = &self.extension.ledger;
        let m = Some(ledger.settings.strong_convexity).filter(|m| *m > 0.0)?;
        let alone = |(_, query): (usize, Query)| {
            let (lift, error) = match query.accuracy {
                Accuracy::Minorant { gap } => (gap, query.accuracy.gradient_error(m)),
                accuracy => (-accuracy.shortfall(), accuracy.gradient_error(m)),
            };
            let steepness = norm(&ledger.arena[query.raw_slope]) + error;
            let fall = 0.5 * steepness * (steepness / m);
            let size = query.raw_value.abs() + lift.abs() + 2.0 * fall;
            (query.raw_value + lift - fall - rounding(ledger.dimension()) * size, steepness / m)
        };
        self.declared().map(alone).max_by(|a, b| a.0.total_cmp(&b.0))
    }
}

impl Planes {
    /// The cuts of a separation oracle, whose depths and unit normals have this `accuracy`.
    pub fn of_set(
        ledger: &Ledger,
        accuracy: Accuracy,
        domain: Domain,
        reference: &[f64],
    ) -> Result<Self> {
        let mut planes = Self::about(ledger, domain, reference)?;
        for number in ledger.held() {
            let query = &ledger.queries[number];
            let size = norm(&ledger.arena[query.raw_slope]);
            if size == 0.0 {
                continue;
            } else if accuracy == Accuracy::Unknown {
                planes.lost += 1;
                continue;
            }
            let farthest = domain.farthest(&ledger.arena[query.point]);
            let Loosening { curvature, value_loss, slope_loss } =
                Loosening::new(accuracy, 0.0, 0.0, farthest);
            let loosening = Loosening {
                curvature,
                value_loss: size * value_loss,
                slope_loss: size * slope_loss,
            };
            planes.push(ledger, number, query.raw_depth.unwrap_or(0.0), loosening)?;
        }
        Ok(planes)
    }

    fn about(ledger: &Ledger, domain: Domain, point: &[f64]) -> Result<Self> {
        domain.check(ledger)?;
        check_dimension(ledger, "the reference point", point)?;
        let mut reference = Vec::new();
        reference.try_assign(point)?;
        Ok(Self { reference, planes: Vec::new(), lost: 0 })
    }

    fn push(&mut self, ledger: &Ledger, query: usize, value: f64, how: Loosening) -> Result<()> {
        let Loosening { curvature, value_loss, slope_loss } = how;
        let (x, gradient, reference) = (ledger.point(query), ledger.raw(query).1, &self.reference);
        let ([rise, swing], distance) =
            (rise_and_size(gradient, x, reference), distance(x, reference));
        let (bend, loss) = (times(0.5 * curvature, distance * distance), value_loss + slope_loss);
        let rounded = rounding(x.len()) * (value.abs() + swing + 2.0 * bend + loss);
        let height = value + rise + bend - loss - rounded;
        if !height.is_finite() {
            self.lost += 1;
            return Ok(());
        }
        let steepness = length([gradient, reference, x], |[g, to, x]| g + curvature * (to - x));
        let plane =
            Plane { query, height, curvature, steepness, distance, swing, value_loss, slope_loss };
        self.planes.try_push(plane)
    }

    /// The cuts, in the order that `rows` refer to.
    pub fn all(&self) -> &[Plane] {
        &self.planes
    }

    /// The length of a slope.
    pub fn dimension(&self) -> usize {
        self.reference.len()
    }

    /// The raw gradient, the query's point and κ of one row.
    fn parts<'a>(&self, ledger: &'a Ledger, row: usize) -> Result<(&'a [f64], &'a [f64], f64)> {
        match self.planes.get(row) {
            Some(plane) if ledger.held().contains(&plane.query) => {
                Ok((ledger.raw(plane.query).1, ledger.point(plane.query), plane.curvature))
            }
            Some(_) => Err(Error::Argument(
                "another thread made the extension forget answers that a certificate was reading"
                    .into(),
            )),
            None => Err(Error::Argument(format!("there is no plane {row}"))),
        }
    }

    /// Writes ⟨slope, step⟩ for each of `rows`.
    pub fn rises(
        &self,
        ledger: &Ledger,
        rows: &[usize],
        step: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        check_dimension(ledger, "the step", step)?;
        for (row, out) in rows.iter().zip(out) {
            let (gradient, x, curvature) = self.parts(ledger, *row)?;
            *out = dot(gradient, step);
            if curvature > 0.0 {
                *out += curvature * rise(step, x, &self.reference);
            }
        }
        Ok(())
    }

    /// Adds the weighted slopes of `rows` to `total`.
    pub fn add(
        &self,
        ledger: &Ledger,
        rows: &[usize],
        weights: &[f64],
        total: &mut [f64],
    ) -> Result<()> {
        for (row, weight) in rows.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            match self.parts(ledger, *row)? {
                (gradient, _, 0.0) => add_scaled(total, *weight, gradient),
                parts => {
                    self.visit(parts, 0, total, |total, g, bend| *total += weight * (g + bend))
                }
            }
        }
        Ok(())
    }

    /// As [`add`](Self::add), with the magnitudes of all terms: what its rounding is relative to.
    pub fn add_sizes(
        &self,
        ledger: &Ledger,
        rows: &[usize],
        weights: &[f64],
        total: &mut [f64],
    ) -> Result<()> {
        for (row, weight) in rows.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            let add =
                |total: &mut f64, g: f64, bend: f64| *total += weight * (g.abs() + bend.abs());
            self.visit(self.parts(ledger, *row)?, 0, total, add);
        }
        Ok(())
    }

    /// Writes `width` entries of the slope of each of `rows`, from the entry `start` on.
    pub fn block(
        &self,
        ledger: &Ledger,
        rows: &[usize],
        (start, width): (usize, usize),
        out: &mut [f64],
    ) -> Result<()> {
        if start.saturating_add(width) > self.dimension() {
            return Err(Error::Argument("the block ends beyond the slopes".into()));
        }
        for (row, out) in rows.iter().zip(out.chunks_exact_mut(width.max(1))) {
            match self.parts(ledger, *row)? {
                (gradient, _, 0.0) => out.copy_from_slice(&gradient[start..][..width]),
                parts => self.visit(parts, start, out, |out, g, bend| *out = g + bend),
            }
        }
        Ok(())
    }

    /// Hands `each` the entries of `out`, with the two terms of a slope's entries from `start` on.
    #[inline(always)]
    fn visit(
        &self,
        (gradient, x, curvature): (&[f64], &[f64], f64),
        start: usize,
        out: &mut [f64],
        each: impl Fn(&mut f64, f64, f64),
    ) {
        let offsets = self.reference[start..].iter().zip(&x[start..]).map(|(to, x)| to - x);
        for ((out, g), offset) in out.iter_mut().zip(&gradient[start..]).zip(offsets) {
            each(out, *g, curvature * offset);
        }
    }
}
