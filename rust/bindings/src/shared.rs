//! Sharing Rust state with Python's threads, signal handlers and forks.

use std::{
    cell::{Cell, OnceCell},
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use exactify_core::{Error, Interrupt, Result, uninterrupted};
use pyo3::{exceptions::PyRuntimeError, prelude::*};

use crate::errors::raise;

/// Work of up to this many multiply-adds keeps the GIL: with other threads running, taking it
/// back can cost milliseconds.
const BRIEF: usize = 1 << 16;
/// The cost to state for work of unknown length.
pub const LONG: usize = usize::MAX;
/// How often long work looks for signals.
pub const PATIENCE: Duration = Duration::from_millis(50);

/// Threads that hold or await some lock without the GIL, and threads that are about to fork.
static BUSY: AtomicUsize = AtomicUsize::new(0);
static FORKING: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// This thread's own share of those two counts.
    static OWN_BUSY: Cell<usize> = const { Cell::new(0) };
    static OWN_FORKING: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work` without the GIL. Its interrupt runs Python's signal handlers now and then.
pub fn detached<T: Send>(
    py: Python,
    work: impl FnOnce(Interrupt) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let (checked, raised) = (Cell::new(None), OnceCell::new());
        let interrupt = || {
            let now = Instant::now();
            let last = checked.get().unwrap_or(now);
            checked.set(Some(last));
            if now - last > PATIENCE {
                checked.set(Some(now));
                if let Some(Err(error)) = Python::try_attach(|py| py.check_signals()) {
                    raised.get_or_init(|| error);
                    return Err(Error::Interrupted);
                }
            }
            Ok(())
        };
        let result = work(&interrupt);
        result.map_err(|error| raised.into_inner().unwrap_or_else(|| raise(error)))
    })
}

/// State behind a lock. No Python code runs while it is held, signal handlers apart.
pub struct Shared<T> {
    state: Mutex<T>,
    /// Identifies the thread that holds the lock without the GIL, or is 0.
    holder: AtomicUsize,
}

/// Runs a closure when it goes out of scope.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

impl<T: Send> Shared<T> {
    pub fn new(state: T) -> Self {
        Self { state: Mutex::new(state), holder: AtomicUsize::new(0) }
    }

    /// Runs `work`, which costs about `cost` multiply-adds, on the state.
    pub fn with<R: Send>(
        &self,
        py: Python,
        cost: impl FnOnce(&T) -> usize,
        work: impl FnOnce(&mut T, Interrupt) -> Result<R> + Send,
    ) -> PyResult<R> {
        if let Some(mut state) = self.state.try_lock().ok().filter(|state| cost(state) <= BRIEF) {
            return work(&mut state, &uninterrupted).map_err(raise);
        }
        let thread = OWN_BUSY.with(|cell| std::ptr::from_ref(cell).addr());
        if self.holder.load(SeqCst) == thread {
            return Err(PyRuntimeError::new_err(
                "a signal handler cannot use the extension that it interrupted",
            ));
        }
        if OWN_BUSY.get() == 0 && OWN_FORKING.get() == 0 {
            wait(py, || FORKING.load(SeqCst) == 0);
        }
        BUSY.fetch_add(1, SeqCst);
        OWN_BUSY.set(OWN_BUSY.get() + 1);
        let _busy = Finally(|| {
            BUSY.fetch_sub(1, SeqCst);
            OWN_BUSY.set(OWN_BUSY.get() - 1);
        });
        detached(py, |interrupt| {
            let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
            self.holder.store(thread, SeqCst);
            let _held = Finally(|| self.holder.store(0, SeqCst));
            work(&mut state, interrupt)
        })
    }

    /// Runs brief `work` on the state.
    pub fn read<R: Send>(&self, py: Python, work: impl FnOnce(&mut T) -> R + Send) -> PyResult<R> {
        self.with(py, |_| 0, |state, _| Ok(work(state)))
    }
}

/// Lets other threads run until `done`, which is judged with the GIL held.
fn wait(py: Python, done: impl Fn() -> bool) {
    while !done() {
        py.detach(|| std::thread::sleep(Duration::from_micros(200)));
    }
}

/// Waits until no other thread is inside a lock, and keeps them out. A child would otherwise
/// inherit a lock that nobody releases, around half of an update.
#[pyfunction]
pub fn before_fork(py: Python) {
    FORKING.fetch_add(1, SeqCst);
    OWN_FORKING.set(OWN_FORKING.get() + 1);
    wait(py, || BUSY.load(SeqCst) == OWN_BUSY.get());
}

#[pyfunction]
pub fn after_fork_in_parent() {
    FORKING.fetch_sub(OWN_FORKING.take(), SeqCst);
}

#[pyfunction]
pub fn after_fork_in_child() {
    OWN_FORKING.set(0);
    FORKING.store(0, SeqCst);
}
