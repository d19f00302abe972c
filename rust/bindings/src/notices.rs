//! The warnings that updates give rise to. They are issued after the lock is released.

use std::ffi::CString;

use exactify_core::{Accuracy, Conflict, Extension as Core, Interrupt, Method, Result, Stored};
use pyo3::{PyTypeInfo, exceptions::PyUserWarning, prelude::*};

use crate::errors::AccuracyWarning;

/// What the user should hear about the queries since the last look.
#[derive(Default)]
pub struct Notices {
    conflict: Option<(usize, Conflict)>,
    unprotected: Option<(usize, usize)>,
    past_horizon: Option<u64>,
}

impl Notices {
    /// Updates `core`, noting anything that this update is the first to show.
    pub fn update(
        &mut self,
        core: &mut Core,
        (x, value, gradient): (&[f64], f64, &[f64]),
        declared: Accuracy,
        interrupt: Interrupt,
    ) -> Result<usize> {
        let query = core.update(x, value, gradient, declared, interrupt)?;
        self.conflict = self.conflict.or(core.conflict().filter(|(later, _)| *later == query));
        self.unprotected =
            self.unprotected.or(core.unprotected().filter(|(later, _)| *later == query));
        if let Method::MonteCarlo(smoothing) = core.ledger().settings().method
            && value.is_finite()
            && core.finite_answers() as u64 - 1 == smoothing.horizon
        {
            self.past_horizon = Some(smoothing.horizon);
        }
        Ok(query)
    }

    /// `depth` is the number of Python frames to the user's.
    pub fn warn(self, py: Python, depth: i32) -> PyResult<()> {
        if let Some(conflict) = self.conflict {
            PyErr::warn(
                py,
                &AccuracyWarning::type_object(py),
                &CString::new(explain(conflict))?,
                depth,
            )?;
        }
        if let Some((later, earlier)) = self.unprotected {
            let message = format!(
                "eta is too small for the errors of queries {earlier} and {later} at their \
                 distance, so the later cut was shifted further: Theorem 2's worst case no longer \
                 applies, but certificates do"
            );
            PyErr::warn(py, &PyUserWarning::type_object(py), &CString::new(message)?, depth)?;
        }
        if let Some(horizon) = self.past_horizon {
            let message = format!(
                "more queries than horizon={horizon}: answers stay convex, but the smoothness \
                 given to the solver no longer holds; raise horizon"
            );
            PyErr::warn(py, &PyUserWarning::type_object(py), &CString::new(message)?, depth)?;
        }
        Ok(())
    }
}

/// A contradiction in words.
pub fn explain((later, conflict): (usize, Conflict)) -> String {
    let (earlier, fault, causes) = match conflict {
        Conflict::Accuracy(earlier) => (
            earlier,
            "contradict what was declared",
            "smoothness is too low or strong_convexity too high; accuracy understates the error",
        ),
        Conflict::Protection(earlier) => (
            earlier,
            "break Theorem 2's assumptions, so the later cut was shifted further",
            "alpha is too low; eta understates the error over the region queried",
        ),
    };
    format!(
        "queries {earlier} and {later} {fault}. Likely causes: the gradient has the wrong sign; \
         the function is not convex; {causes}. The answers stay consistent, but may be far from f."
    )
}
