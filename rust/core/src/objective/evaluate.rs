//! The model so far, at a point that is not recorded.

use super::{Extension, Procedure};
use crate::{Error, Interrupt, Result, numerics::limits::check_vector, table::Goal};

impl Extension {
    /// The value of the model so far at `x`. Writes its gradient to `gradient`. Records nothing.
    pub fn evaluate(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        interrupt: Interrupt,
    ) -> Result<f64> {
        self.ledger.require(check_vector("point", x, self.ledger.dimension()))?;
        let empty =
            || Error::Argument("the model is empty: update it with a finite answer first".into());
        if self.cuts() == 0 {
            return Err(empty());
        }
        let (model, arena) = (&mut self.model, &self.ledger.arena);
        let (value, slope) = match &mut self.procedure {
            Procedure::Lipschitz(_) => {
                let (top, value) = model.top(arena, x, Goal::TOP)?.ok_or_else(empty)?;
                (value, &arena[top.slope])
            }
            Procedure::Smooth(smooth) => smooth.evaluate(model, arena, x, interrupt)?,
            Procedure::MonteCarlo(monte_carlo) => {
                monte_carlo.evaluate(model, arena, x, interrupt)?
            }
        };
        gradient.copy_from_slice(slope);
        self.add_quadratic_slope(x, 1.0, gradient);
        Ok(value + self.quadratic(x))
    }

    /// The standard errors of what [`evaluate`](Self::evaluate) gives: 0 but for Monte Carlo.
    pub fn standard_error(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        interrupt: Interrupt,
    ) -> Result<f64> {
        self.evaluate(x, gradient, interrupt)?;
        gradient.fill(0.0);
        Ok(match &self.procedure {
            Procedure::MonteCarlo(monte_carlo) => {
                monte_carlo.standard_error(&self.ledger.arena, gradient)
            }
            _ => 0.0,
        })
    }
}
