//! Strong convexity: (m/2)‖x − x₁‖² is taken out of each raw answer and added to each reported one.

use super::Extension;
use crate::{Error, Result, Settings, numerics::vector::half_square};

impl Extension {
    /// Declares the strong convexity, which cannot change once there are answers.
    pub fn set_strong_convexity(&mut self, strong_convexity: f64) -> Result<()> {
        let settings = Settings { strong_convexity, ..self.ledger.settings };
        settings.check()?;
        if settings != self.ledger.settings
            && (!self.ledger.is_empty() || self.ledger.journal.is_some())
        {
            let old = self.ledger.settings.strong_convexity;
            return Err(Error::Argument(format!(
                "the extension is already in use with strong_convexity={old:?}"
            )));
        }
        self.ledger.settings = settings;
        Ok(())
    }

    /// (m/2)‖x − x₁‖².
    pub(crate) fn quadratic(&self, x: &[f64]) -> f64 {
        let m = self.ledger.settings.strong_convexity;
        self.centre
            .filter(|_| m > 0.0)
            .map_or(0.0, |centre| half_square(m, x, &self.ledger.arena[centre]))
    }

    /// slope += sign · m (x − x₁).
    pub(super) fn add_quadratic_slope(&self, x: &[f64], sign: f64, slope: &mut [f64]) {
        let m = self.ledger.settings.strong_convexity;
        if let Some(centre) = self.centre.filter(|_| m > 0.0) {
            for ((slope, x), centre) in slope.iter_mut().zip(x).zip(&self.ledger.arena[centre]) {
                *slope += sign * m * (x - centre);
            }
        }
    }
}
