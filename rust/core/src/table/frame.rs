//! A block's own coordinates.
//!
//! About the block's mean point x̄ and mean slope ḡ, the score of a pair splits into a number
//! for the plane, a number for the point, and one dot product of two residuals:
//!
//! ```text
//! plane (x, g):  −⟨g, x − x̄⟩ + (μ/2)‖g − ḡ‖² + ρ‖g − ḡ‖      residual g − ḡ
//! point (y, z):   ⟨ḡ, y − x̄⟩ + (μ/2)‖z − ḡ‖² + ρ‖z − ḡ‖      residual y − x̄ − μ(z − ḡ)
//! ```
//!
//! This is an identity but for the ρ terms, which bound ρ‖g − z‖ from above. Only the dot
//! product is approximated, and both residuals shrink as a solver converges.

use super::pair::{Entry, Pairing, Probe, Role};
use crate::{
    Result,
    arena::Arena,
    memory::filled,
    vector::{combine, distance, half_square, larger, rounding, sums},
};

/// The least unit of a column, so that its reciprocal is finite.
const LEAST_UNIT: f64 = 1e-280;
/// Rows that a frame is fitted to. Any frame is valid, so a sample serves.
const SAMPLE: usize = 64;

pub struct Frame {
    point: Vec<f64>,
    slope: Vec<f64>,
    /// The size of the rows' residuals in each column. Rows are divided by it and probes
    /// multiplied, which keeps Cauchy–Schwarz tight when columns have different units.
    pub unit: Vec<f64>,
    pub per_unit: Vec<f64>,
}

impl Frame {
    /// The frame that suits `rows`, of which there is at least one.
    #[inline(always)]
    pub fn fit(pairing: &Pairing, arena: &Arena, rows: &[Entry]) -> Result<Self> {
        let zeros = || filled(arena.dimension(), 0.0);
        let mut frame =
            Self { point: zeros()?, slope: zeros()?, unit: zeros()?, per_unit: zeros()? };
        let sample = || rows.iter().rev().step_by(rows.len().div_ceil(SAMPLE));
        for (seen, row) in sample().enumerate() {
            // A running mean is exact when the rows are equal.
            let share = 1.0 / (seen + 1) as f64;
            for (mean, vector) in [(&mut frame.point, row.point), (&mut frame.slope, row.slope)] {
                for (mean, entry) in mean.iter_mut().zip(&arena[vector]) {
                    *mean += share * (entry - *mean);
                }
            }
        }
        let mut residual = zeros()?;
        for row in sample() {
            frame.residual(pairing, pairing.rows, row.probe(arena), &mut residual);
            for (unit, entry) in frame.unit.iter_mut().zip(&residual) {
                *unit += entry.abs();
            }
        }
        let positive = frame.unit.iter().copied().filter(|unit| *unit > 0.0);
        let least = positive.reduce(f64::min).unwrap_or(1.0).max(LEAST_UNIT);
        for (unit, per_unit) in frame.unit.iter_mut().zip(&mut frame.per_unit) {
            *unit = larger(*unit, least);
            *per_unit = 1.0 / *unit;
        }
        Ok(frame)
    }

    /// Writes the residual of one side of a pair.
    #[inline(always)]
    pub fn residual(&self, pairing: &Pairing, role: Role, side: Probe, out: &mut [f64]) {
        let slope = side.slope.unwrap_or(&self.slope);
        if role == Role::Plane {
            return combine(out, slope, &self.slope, |g, mean| g - mean);
        }
        combine(out, side.point, &self.point, |x, mean| x - mean);
        if pairing.curvature > 0.0 {
            for ((out, z), mean) in out.iter_mut().zip(slope).zip(&self.slope) {
                *out -= pairing.curvature * (z - mean);
            }
        }
    }

    /// The number of one side of a pair, raised by its share of every rounding error:
    /// those made here and those of the deciding routine.
    #[inline(always)]
    pub fn number(&self, pairing: &Pairing, role: Role, side: Probe) -> f64 {
        let slope = side.slope.unwrap_or(&self.slope);
        let (along, from, to) = match role {
            Role::Plane => (slope, side.point, &self.point[..]),
            Role::Point => (&self.slope[..], &self.point[..], side.point),
        };
        let [mut number, mut size] = sums([along, from, to], |[g, from, to]| {
            let term = g * (to - from);
            [term, term.abs()]
        });
        if pairing.curvature > 0.0 {
            let bend = half_square(pairing.curvature, slope, &self.slope);
            number += bend;
            // The factor covers cancellation inside the point's residual.
            size += 8.0 * bend;
        }
        if pairing.reach > 0.0 {
            let tilt = pairing.reach * distance(slope, &self.slope);
            number += tilt;
            size += tilt;
        }
        number + rounding(slope.len()) * size + 1e-300
    }
}
