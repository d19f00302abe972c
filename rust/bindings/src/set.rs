//! The set extension. Methods with an underscore serve its wrapper.

use std::path::PathBuf;

use exactify_core::{Interrupt, Method, Result, SetExtension as Core, Stored};
use pyo3::prelude::*;

use crate::{
    arrays::{Floats, Input, Refusal, build, copy},
    stored::{AccuracyParts, Handle, LabelParts, Reduced},
};

/// Exact answers of a separation oracle for one convex set.
///
/// A normal is turned as little as keeps every point reported feasible. A feasible point that
/// an earlier answer has cut off gets that answer's normal.
///
/// For an η-approximate oracle of C, the set lies in C and holds every point that is η deep
/// in C. Kerger, Molinaro, Jiang and Basu (2024), Theorems 3 and 4 and Procedure 5.
#[pyclass(module = "exactify", frozen, weakref)]
pub struct SetExtension(Handle<Core>);

impl SetExtension {
    /// The answer to the query that `choose` makes or finds, shaped like `point`.
    fn report<'py>(
        &self,
        py: Python<'py>,
        point: &Input,
        choose: impl FnOnce(&mut Core, Interrupt) -> Result<usize> + Send,
    ) -> PyResult<Option<Floats<'py>>> {
        let (outside, normal) = build(py, &point.shape, |out| {
            self.0.shared.with(py, Handle::scan_cost, |core, interrupt| {
                let query = choose(core, interrupt)?;
                Ok(core.answer(query).map(|normal| out.copy_from_slice(normal)))
            })
        })?;
        Ok(outside.map(|()| normal))
    }

    /// Records an answer. Unless `repeats` are allowed, a point asked before keeps its answer.
    fn record<'py>(
        &self,
        x: &Bound<'py, PyAny>,
        normal: Option<&Bound<PyAny>>,
        repeats: bool,
    ) -> PyResult<Option<Floats<'py>>> {
        let read = || -> std::result::Result<_, Refusal> {
            let point = Input::named("point", x)?;
            let normal = normal.map(|normal| point.slope("normal", normal)).transpose()?;
            Ok((point, normal))
        };
        let (point, normal) = read().map_err(|refusal| self.0.refuse(x.py(), refusal))?;
        self.report(x.py(), &point, |core, interrupt| {
            let earlier = if repeats { None } else { core.ledger_mut().find(&point.data)? };
            earlier.map_or_else(
                || {
                    core.update(
                        &point.data,
                        normal.as_ref().map(|normal| &normal.data[..]),
                        interrupt,
                    )
                },
                Ok,
            )
        })
    }
}

#[pymethods]
impl SetExtension {
    #[new]
    #[pyo3(signature = (*, threads = None))]
    fn new(threads: Option<&Bound<PyAny>>) -> PyResult<Self> {
        Handle::new(Method::Set, threads).map(Self)
    }

    /// Repair the oracle's answer at `x`: None for a feasible point, or a normal of any length.
    ///
    /// Returns None or a unit normal.
    fn update<'py>(
        &self,
        x: &Bound<'py, PyAny>,
        normal: Option<&Bound<PyAny>>,
    ) -> PyResult<Option<Floats<'py>>> {
        self.record(x, normal, true)
    }

    /// How many half-spaces bound the set.
    #[getter]
    fn cuts(&self, py: Python) -> PyResult<usize> {
        self.0.shared.read(py, |core| core.cuts())
    }

    fn __len__(&self, py: Python) -> PyResult<usize> {
        Ok(self.0.size(py)?.0)
    }

    fn __bool__(&self) -> bool {
        true
    }

    fn __repr__(&self, py: Python) -> PyResult<String> {
        self.0.describe(py, Core::cuts)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Reduced<'py>> {
        self.0.reduce(py, "_load_set_extension")
    }

    /// A checked copy of `x` if it is new; else None and its answer.
    fn _recall<'py>(
        &self,
        x: &Bound<'py, PyAny>,
    ) -> PyResult<(Option<Floats<'py>>, Option<Floats<'py>>)> {
        match self.0.find(x)? {
            (point, Some(query)) => Ok((None, self.report(x.py(), &point, |_, _| Ok(query))?)),
            (point, None) => Ok((Some(copy(x.py(), &point.shape, &point.data)?), None)),
        }
    }

    /// As `update`, but if another thread has answered `x` meanwhile, its answer stands.
    fn _record<'py>(
        &self,
        x: &Bound<'py, PyAny>,
        normal: Option<&Bound<PyAny>>,
    ) -> PyResult<Option<Floats<'py>>> {
        self.record(x, normal, false)
    }

    fn _open_journal(
        &self,
        py: Python,
        path: PathBuf,
        declared: AccuracyParts,
        label: LabelParts,
    ) -> PyResult<()> {
        self.0.open_journal(py, &path, declared, label)
    }

    fn _close_journal(&self, py: Python) -> PyResult<()> {
        self.0.close_journal(py)
    }
}

/// Rebuilds a pickled set extension.
#[pyfunction]
pub fn _load_set_extension(
    py: Python,
    bytes: &[u8],
    threads: Option<&Bound<PyAny>>,
) -> PyResult<SetExtension> {
    Handle::load(py, bytes, threads).map(SetExtension)
}
