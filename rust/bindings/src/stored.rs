//! What the function and set extensions do alike: start, describe themselves, save and load.

use std::{num::NonZeroUsize, ops::Range, path::Path};

use exactify_core::{
    Accuracy, Engine, Kernel, Label, Ledger, Settings, Stored, memory::Allocating,
};
use pyo3::{
    exceptions::{PyTypeError, PyValueError},
    prelude::*,
    types::PyBytes,
};

use crate::{
    arrays::{Floats, Lent, Refusal, build},
    errors::{opening, raise},
    shared::{LONG, Shared, detached},
};

/// An accuracy as Python passes it: the three numbers of the record format.
pub type AccuracyParts = (u64, f64, f64);
/// A journal's tag, and the digest of the oracle's further arguments.
pub type LabelParts = (String, u64);
/// What `__reduce__` returns.
pub type Reduced<'py> = (Bound<'py, PyAny>, (Bound<'py, PyBytes>, Option<usize>));

pub fn accuracy((kind, value, gradient): AccuracyParts) -> PyResult<Accuracy> {
    Accuracy::from_parts(kind, value, gradient).map_err(raise)
}

/// Reads the whole number called `name`, which may not be under `least`.
pub fn whole(name: &str, object: &Bound<PyAny>, least: u64) -> PyResult<u64> {
    if !object.hasattr("__index__")? {
        return Err(PyTypeError::new_err(format!("{name} must be an integer; got {object:?}")));
    }
    let number = object.extract().ok().filter(|number| *number >= least);
    number.ok_or_else(|| {
        PyValueError::new_err(format!("{name} must be from {least} to 2**64 - 1; got {object}"))
    })
}

/// The `threads` argument.
#[derive(Clone, Copy, Default)]
pub struct Threads(Option<NonZeroUsize>);

impl Threads {
    pub fn read(object: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let count = object.map(|object| whole("threads", object, 1)).transpose()?;
        Ok(Self(count.and_then(|count| NonZeroUsize::new(count.try_into().unwrap_or(usize::MAX)))))
    }

    /// An engine on the fastest instruction set, or the one that `EXACTIFY_KERNEL` names.
    pub fn engine(self) -> PyResult<Engine> {
        let kernel = match std::env::var("EXACTIFY_KERNEL") {
            Ok(name) if !name.is_empty() => Kernel::named(&name)
                .map_err(|error| PyValueError::new_err(format!("EXACTIFY_KERNEL: {error}")))?,
            _ => Kernel::fastest(),
        };
        Ok(Engine::new(kernel, self.0))
    }
}

/// The Rust side of one Python extension object.
pub struct Handle<T> {
    pub shared: Shared<T>,
    threads: Threads,
}

impl<T: Stored + Send> Handle<T> {
    pub fn new(settings: impl Into<Settings>, threads: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let threads = Threads::read(threads)?;
        Ok(Self {
            shared: Shared::new(T::new(settings.into(), threads.engine()?).map_err(raise)?),
            threads,
        })
    }

    pub fn load(py: Python, bytes: &[u8], threads: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let threads = Threads::read(threads)?;
        let engine = threads.engine()?;
        let load = |interrupt: exactify_core::Interrupt| {
            T::from_bytes(bytes, engine, interrupt)
                .allocating("the history of a pickle")
                .map_err(|error| opening("the pickle", error))
        };
        Ok(Self { shared: Shared::new(detached(py, load)?), threads })
    }

    /// Pickles name `loader`, a function of this module, so it can never be renamed.
    pub fn reduce<'py>(&self, py: Python<'py>, loader: &str) -> PyResult<Reduced<'py>> {
        let bytes = self.shared.with(
            py,
            |_| LONG,
            |state, _| state.to_bytes().allocating("a pickle of the history"),
        )?;
        let bytes = PyBytes::new_with(py, bytes.len(), |out| {
            out.copy_from_slice(&bytes);
            Ok(())
        })?;
        Ok((
            py.import("exactify._core")?.getattr(loader)?,
            (bytes, self.threads.0.map(usize::from)),
        ))
    }

    /// The cost of one scan of the history.
    pub fn scan_cost(state: &T) -> usize {
        state.ledger().held().len() * state.ledger().dimension()
    }

    /// The number of queries and the dimension.
    pub fn size(&self, py: Python) -> PyResult<(usize, usize)> {
        self.shared.read(py, |state| (state.ledger().len(), state.ledger().dimension()))
    }

    pub fn describe(&self, py: Python, cuts: fn(&T) -> usize) -> PyResult<String> {
        self.shared.read(py, |state| {
            let (ledger, cuts) = (state.ledger(), cuts(state));
            match ledger.len() {
                0 => format!("<{}: no queries>", ledger.settings()),
                len => format!(
                    "<{}: queries={len}, cuts={cuts}, dimension={}>",
                    ledger.settings(),
                    ledger.dimension()
                ),
            }
        })
    }

    /// A refused input as an error about the next query.
    pub fn refuse(&self, py: Python, refusal: Refusal) -> PyErr {
        self.size(py)
            .map_or_else(|error| error, |(len, _)| refusal.about(py, &format!("query {len}")))
    }

    /// Reads a point that a solver asks, and looks for the query that answers it.
    pub fn find<'py>(&self, x: &Bound<'py, PyAny>) -> PyResult<(Lent<'py>, Option<usize>)> {
        let point = Lent::named("point", x).map_err(|error| self.refuse(x.py(), error.into()))?;
        let data = point.data()?;
        let cost = |state: &T| if state.ledger().is_rereading() { LONG } else { 0 };
        let query =
            self.shared.with(x.py(), cost, |state, interrupt| state.ask(data, interrupt))?;
        Ok((point, query))
    }

    pub fn distinct(&self, py: Python) -> PyResult<usize> {
        self.shared.with(py, |_| 0, |state, _| state.ledger_mut().distinct())
    }

    /// An array with one row for each of `queries`, which `fill` writes. Rows have `width` entries.
    /// The queries must be among those that `known` gives.
    pub fn gather<'py>(
        &self,
        py: Python<'py>,
        queries: impl ExactSizeIterator<Item = usize> + Send,
        known: fn(&Ledger) -> Range<usize>,
        width: usize,
        fill: impl Fn(&T, usize, &mut [f64]) + Send,
    ) -> PyResult<Floats<'py>> {
        let shape = [queries.len(), width];
        let fill = |out: &mut [f64]| {
            self.shared.with(
                py,
                |_| shape[0] * width,
                move |state, _| {
                    for (query, row) in queries.zip(out.chunks_exact_mut(width.max(1))) {
                        if !known(state.ledger()).contains(&query) {
                            return Err(exactify_core::Error::Argument(format!(
                                "there is no query {query}"
                            )));
                        }
                        fill(state, query, row);
                    }
                    Ok(())
                },
            )
        };
        Ok(build(py, &shape, fill)?.1)
    }

    /// Opens a journal. Returns why it could not be locked, if it could not.
    pub fn open_journal(
        &self,
        py: Python,
        path: &Path,
        declared: AccuracyParts,
        (tag, digest): LabelParts,
    ) -> PyResult<Option<String>> {
        let (declared, label) = (accuracy(declared)?, Label { tag, digest });
        self.shared.with(
            py,
            |_| LONG,
            |state, interrupt| {
                let opened = state
                    .open_journal(path, declared, label, interrupt)
                    .allocating("the history of a journal");
                opened
                    .map_err(|error| opening(&format!("the journal {}", path.display()), error))?;
                Ok(state.ledger().unlocked())
            },
        )
    }

    /// The query at which a resumed solver left its journal, and how many answers it left unused.
    pub fn stray(&self, py: Python) -> PyResult<Option<(usize, usize)>> {
        let stray = self.shared.read(py, |state| state.ledger_mut().take_stray())?;
        Ok(stray.map(|stray| (stray.query, stray.unused)))
    }

    pub fn close_journal(&self, py: Python) -> PyResult<()> {
        self.shared.with(py, |_| LONG, |state, _| state.close_journal())
    }
}
