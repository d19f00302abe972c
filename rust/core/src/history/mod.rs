//! The history of a run: in memory, as records, and in a journal.

mod accuracy;
mod format;
mod frames;
mod header;
mod journal;
mod ledger;
mod past;
mod query;
mod reader;
mod record;
pub(crate) mod replay;
mod settings;
mod stored;

pub use accuracy::Accuracy;
pub(crate) use accuracy::times;
pub use header::Label;
pub use ledger::Ledger;
pub use past::{Brief, Past};
pub use query::{Outcome, Query};
pub use record::{Conflict, Record};
pub use replay::Stray;
pub(crate) use settings::check_constant;
pub use settings::{Method, Schedule, Settings, Smoothing};
pub use stored::Stored;
