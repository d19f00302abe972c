//! One answer of a separation oracle: its checks, and its form with a unit normal.

use crate::numerics::{
    limits::{Check, check_value, check_vector},
    vector::{self, max_abs, norm},
};

/// A normal n and a depth δ at x, for ⟨n, y − x⟩ + δ ≤ 0. A bare normal has no depth.
pub type Cut<'a> = (&'a [f64], Option<f64>);

/// A length under this may have lost digits to underflow.
const TINY: f64 = 1e-280;

/// Checks a cut at a point of this dimension.
pub fn check_cut((normal, depth): Cut, dimension: usize) -> Check {
    check_vector("normal", normal, dimension)?;
    if max_abs(normal) == 0.0 {
        return Err("the normal is zero; return None for a feasible point".into());
    }
    let Some(depth) = depth else { return Ok(()) };
    if depth < 0.0 {
        return Err(format!(
            "the depth is {depth:e}, but a cut's depth is at least 0; \
             return None for a feasible point"
        ));
    }
    check_value("depth", depth)?;
    check_value("depth divided by the normal's length", per_unit(normal, depth))
}

/// Scales a nonzero vector to length 1. One that has it already keeps its bits.
pub fn normalise(vector: &mut [f64]) {
    let mut length = norm(vector);
    if length < TINY {
        let largest = max_abs(vector);
        vector.iter_mut().for_each(|entry| *entry /= largest);
        length = norm(vector);
    }
    if !is_one(length) {
        vector.iter_mut().for_each(|entry| *entry /= length);
    }
}

/// The depth that goes with `normal` once that is [`normalise`]d.
pub fn per_unit(normal: &[f64], mut depth: f64) -> f64 {
    let mut length = norm(normal);
    if length < TINY {
        let largest = max_abs(normal);
        (depth, length) = (depth / largest, vector::length([normal], |[entry]| entry / largest));
    }
    if is_one(length) { depth } else { depth / length }
}

fn is_one(length: f64) -> bool {
    (length - 1.0).abs() <= 2.0 * f64::EPSILON
}
