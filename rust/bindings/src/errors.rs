//! The core's errors as Python exceptions.

use exactify_core::Error;
use pyo3::{
    create_exception,
    exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyUserWarning, PyValueError},
    prelude::*,
};

create_exception!(
    exactify,
    OracleError,
    PyValueError,
    "A point or an oracle's answer cannot be used. The history is unchanged."
);
create_exception!(
    exactify,
    JournalError,
    PyOSError,
    "Stored answers cannot be used. The file is untouched."
);
create_exception!(
    exactify,
    AccuracyWarning,
    PyUserWarning,
    "The oracle's answers contradict what was declared about them."
);

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Oracle { .. } => OracleError::new_err(error.to_string()),
        Error::Argument(cause) => PyValueError::new_err(cause),
        Error::Journal(cause) => JournalError::new_err(cause),
        Error::Io(error) => match error.raw_os_error().filter(|_| cfg!(unix)) {
            // Given the number, Python fills in `errno` and picks the subclass.
            Some(number) => PyOSError::new_err((number, format!("journal: {error}"))),
            None => error.into(),
        },
        Error::Memory(_) => PyMemoryError::new_err(error.to_string()),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// Says what could not be opened, if that is the error.
pub fn opening(what: &str, error: Error) -> Error {
    match error {
        Error::Journal(cause) => Error::Journal(format!("cannot open {what}: {cause}")),
        other => other,
    }
}
