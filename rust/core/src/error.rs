//! Every way a call can fail. A failed call leaves its object as it was.

use std::{collections::TryReserveError, fmt, io};

/// Why a call failed.
#[derive(Debug)]
pub enum Error {
    /// A point or an oracle's answer cannot be used.
    Oracle {
        /// The position that the query would have had in the history.
        query: usize,
        /// What is wrong with it.
        cause: String,
    },
    /// A setting or an argument is out of range.
    Argument(String),
    /// Stored answers cannot be trusted, or are not ours to write.
    Journal(String),
    /// The operating system refused a read or a write.
    Io(io::Error),
    /// An allocation failed. It may say of what.
    Memory(Option<&'static str>),
    /// The caller's [`Interrupt`] asked to stop.
    Interrupted,
}

/// The result of a fallible call.
pub type Result<T> = std::result::Result<T, Error>;

/// Polled inside long computations, which stop if it returns an error.
pub type Interrupt<'a> = &'a dyn Fn() -> Result<()>;

/// The [`Interrupt`] that never stops anything.
pub fn uninterrupted() -> Result<()> {
    Ok(())
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Oracle { query, cause } => write!(f, "query {query}: {cause}"),
            Self::Argument(cause) | Self::Journal(cause) => f.write_str(cause),
            Self::Io(error) => error.fmt(f),
            Self::Memory(what) => {
                write!(f, "out of memory while allocating {}", what.unwrap_or("working space"))
            }
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl std::error::Error for Error {}

impl From<TryReserveError> for Error {
    fn from(_: TryReserveError) -> Self {
        Self::Memory(None)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}
