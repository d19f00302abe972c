//! What can be proved from recorded answers: bounds on f, and the audit.

mod audit;
mod bounds;
mod lowest;

pub use audit::{Audit, audit};
pub use bounds::Domain;
pub use lowest::{Lowest, lowest_in_ball};
