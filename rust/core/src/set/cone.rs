//! Projection onto the cone of normals that keep a set of points, by non-negative least squares.
//!
//! The projection of g onto {n : ⟨n, aⱼ⟩ ≤ 0} is g − Σ yⱼ aⱼ for the y ≥ 0 that makes it
//! shortest. This module keeps Lawson and Hanson's working set. Its caller finds the
//! directions aⱼ that should enter.

use crate::{
    Result,
    numerics::{memory::Grow, qr::Qr},
};

/// A unit direction this close to the span of the working set lies in it.
const DEPENDENT: f64 = 8.0 * f64::EPSILON;

#[derive(Default)]
pub struct Cone {
    qr: Qr,
    /// y, for the working set.
    weights: Vec<f64>,
    /// The projection onto the cone of the working set, and its length.
    pub projection: Vec<f64>,
    pub length: f64,
    along: Vec<f64>,
}

impl Cone {
    /// Starts on a new unit `normal`, with no constraints.
    pub fn start(&mut self, normal: &[f64]) -> Result<()> {
        self.qr.clear();
        self.weights.clear();
        self.length = 1.0;
        self.projection.try_assign(normal)
    }

    /// Adds the constraint of a unit `direction` that the projection violates. Overwrites it.
    pub fn enter(&mut self, normal: &[f64], direction: &mut [f64]) -> Result<()> {
        let length = self.qr.split(direction, &mut self.along)?;
        if length <= DEPENDENT || self.qr.columns() == normal.len() {
            return Ok(());
        }
        self.qr.push(direction, &self.along, length)?;
        self.weights.try_push(0.0)?;
        loop {
            self.projection.copy_from_slice(normal);
            self.length = self.qr.split(&mut self.projection, &mut self.along)?;
            // Move towards the unconstrained least-squares weights, until one would go negative.
            self.qr.solve(&mut self.along);
            let (mut step, mut leaving) = (1.0, None);
            for (at, (weight, target)) in self.weights.iter().zip(&self.along).enumerate() {
                if *target < 0.0 && weight / (weight - target) <= step {
                    (step, leaving) = (weight / (weight - target), Some(at));
                }
            }
            for (weight, target) in self.weights.iter_mut().zip(&self.along) {
                *weight = (*weight + step * (target - *weight)).max(0.0);
            }
            let Some(at) = leaving else { return Ok(()) };
            self.weights.remove(at);
            self.qr.remove(at);
        }
    }
}
