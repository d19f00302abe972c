//! The three function extensions: their constructors, and what only one of them has.

use exactify_core::{Extension as Core, Method, Schedule, Settings, Smoothing, Stored};
use pyo3::{
    exceptions::{PyTypeError, PyValueError},
    prelude::*,
    types::PyBool,
};

use crate::{
    arrays::Floats,
    extension::Extension,
    stored::{Handle, whole},
};

type Argument<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

fn base(
    method: Method,
    (denoise, memory): (bool, Argument),
    threads: Argument,
) -> PyResult<PyClassInitializer<Extension>> {
    if memory.is_some_and(|memory| memory.is_instance_of::<PyBool>()) {
        return Err(PyTypeError::new_err(
            "memory must be the number of answers to keep, such as 5",
        ));
    }
    let memory = memory.map(|memory| whole("memory", memory, 1)).transpose()?;
    let memory = memory.map(|memory| usize::try_from(memory).unwrap_or(usize::MAX));
    Ok(Extension(Handle::new(Settings { denoise, memory, ..method.into() }, threads)?).into())
}

/// Exact answers of one convex, piecewise linear function. Needs no constants.
///
/// Each new cut is lowered until it changes no earlier answer, and the top cut is reported.
/// A cut that is not on top at its own point is dropped, unless `keep_inactive`.
/// `denoise` and `memory` are as for `wrap`.
///
/// After T queries to an η-approximate oracle, the answers are those of a function within
/// 2ηT of f. Kerger, Molinaro, Jiang and Basu (2024), Theorem 1 and Procedure 2.
#[pyclass(module = "exactify", frozen, extends = Extension)]
pub struct LipschitzExtension;

#[pymethods]
impl LipschitzExtension {
    #[new]
    #[pyo3(signature = (*, keep_inactive = false, threads = None, denoise = false, memory = None))]
    fn new(
        keep_inactive: bool,
        threads: Argument,
        denoise: bool,
        memory: Argument,
    ) -> PyResult<PyClassInitializer<Self>> {
        Ok(base(Method::Lipschitz { keep_inactive }, (denoise, memory), threads)?
            .add_subclass(Self))
    }
}

/// Exact answers of one convex function whose gradient is `smoothness`-Lipschitz.
///
/// It reports the Moreau envelope of shifted cuts. A cut with no weight at its own point is
/// dropped, unless `keep_inactive`. `denoise` and `memory` are as for `wrap`.
///
/// The answers are consistent for any `smoothness`. Declare at least twice f's own constant,
/// and guess high when unsure. `bounds.envelope_transfer` gives the worst case.
#[pyclass(module = "exactify", frozen, extends = Extension)]
pub struct SmoothExtension;

#[pymethods]
impl SmoothExtension {
    #[new]
    #[pyo3(signature = (smoothness, *, keep_inactive = false, threads = None, denoise = false, memory = None))]
    fn new(
        smoothness: f64,
        keep_inactive: bool,
        threads: Argument,
        denoise: bool,
        memory: Argument,
    ) -> PyResult<PyClassInitializer<Self>> {
        Ok(base(Method::Smooth { smoothness, keep_inactive }, (denoise, memory), threads)?
            .add_subclass(Self))
    }
}

/// Exact answers of one convex function that is smooth up to sampling error.
///
/// It reports the mean of shifted cuts over a ball of radius √(eta/alpha), on one antithetic
/// sample drawn from `seed`. `alpha` is f's smoothness and `horizon` the number of queries
/// planned. `schedule="minimal"` shifts no more than protecting the earlier balls needs.
///
/// With the paper's schedule, the answers are those of a function within 5η(T + 2) of f.
/// Kerger, Molinaro, Jiang and Basu (2024), Theorem 2 and Procedure 3.
#[pyclass(module = "exactify", frozen, extends = Extension)]
pub struct MonteCarloExtension;

#[pymethods]
impl MonteCarloExtension {
    #[new]
    #[pyo3(
        signature = (*, alpha, eta, horizon, schedule = "paper", samples = None, seed = None, threads = None),
        text_signature = "(*, alpha, eta, horizon, schedule='paper', samples=1024, seed=0, threads=None)"
    )]
    fn new(
        alpha: f64,
        eta: f64,
        horizon: &Bound<PyAny>,
        schedule: &str,
        samples: Argument,
        seed: Argument,
        threads: Argument,
    ) -> PyResult<PyClassInitializer<Self>> {
        let schedule = match schedule {
            "paper" => Schedule::Paper,
            "minimal" => Schedule::Minimal,
            other => {
                return Err(PyValueError::new_err(format!(
                    "schedule must be 'paper' or 'minimal'; got {other:?}"
                )));
            }
        };
        let horizon = whole("horizon", horizon, 1)?;
        let samples = samples.map_or(Ok(1024), |samples| whole("samples", samples, 2))?;
        let seed = seed.map_or(Ok(0), |seed| whole("seed", seed, 0))?;
        let smoothing = Smoothing { alpha, eta, horizon, schedule, samples, seed };
        Ok(base(Method::MonteCarlo(smoothing), (false, None), threads)?.add_subclass(Self))
    }

    /// The standard errors of the value and of each entry of the gradient at `x`.
    ///
    /// At a point already answered they are those of its answer, which never changes.
    /// They are zero where one cut covers the whole ball.
    fn standard_error<'py>(
        slf: &Bound<'py, Self>,
        x: &Bound<'py, PyAny>,
    ) -> PyResult<(f64, Floats<'py>)> {
        slf.as_super().get().at(x, Core::standard_error)
    }
}

/// Rebuilds a pickled function extension.
#[pyfunction]
pub fn _load_extension(py: Python, bytes: &[u8], threads: Argument) -> PyResult<Py<PyAny>> {
    let handle = Handle::<Core>::load(py, bytes, threads)?;
    let method = handle.shared.read(py, |core| core.ledger().settings().method)?;
    let base = PyClassInitializer::from(Extension(handle));
    Ok(match method {
        Method::Smooth { .. } => Py::new(py, base.add_subclass(SmoothExtension))?.into_any(),
        Method::MonteCarlo(_) => Py::new(py, base.add_subclass(MonteCarloExtension))?.into_any(),
        _ => Py::new(py, base.add_subclass(LipschitzExtension))?.into_any(),
    })
}
