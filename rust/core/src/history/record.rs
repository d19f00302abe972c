//! One query, as the ledger hands it to the format and gets it back.

use super::Accuracy;

/// What an answer was found to contradict, together with an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conflict {
    /// The declared accuracy, smoothness or strong convexity, with this earlier query.
    Accuracy(usize),
    /// Theorem 2's assumptions: the paper's shift did not protect this earlier query's ball.
    Protection(usize),
}

/// One query as it is stored.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub point: &'a [f64],
    pub raw_value: f64,
    pub raw_slope: &'a [f64],
    pub accuracy: Accuracy,
    pub height: Option<f64>,
    pub value: f64,
    pub slope: &'a [f64],
    pub source: Option<usize>,
    pub conflict: Option<Conflict>,
}
