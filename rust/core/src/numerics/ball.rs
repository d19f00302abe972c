//! Seeded, uniform points of a ball.

use rand_xoshiro::{
    Xoshiro256PlusPlus,
    rand_core::{Rng, SeedableRng},
};

use super::vector::norm;

/// The points that follow from one seed.
pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// Writes a uniform point of the ball: a Box–Muller direction, then a length.
    pub fn draw(&mut self, radius: f64, point: &mut [f64]) {
        // Strictly between 0 and 1. `libm` gives the same bits on every platform.
        let mut uniform = || ((self.0.next_u64() >> 12) as f64 + 0.5) * f64::EPSILON;
        for pair in point.chunks_mut(2) {
            let length = (-2.0 * libm::log(uniform())).sqrt();
            let (sin, cos) = libm::sincos(std::f64::consts::TAU * uniform());
            pair.iter_mut().zip([cos, sin]).for_each(|(entry, unit)| *entry = length * unit);
        }
        let stretch = radius * libm::pow(uniform(), 1.0 / point.len() as f64) / norm(point);
        point.iter_mut().for_each(|entry| *entry *= stretch);
    }
}
