//! One query, as the ledger hands it to the format and gets it back.

use super::Accuracy;

/// Why the answers should not be trusted. Most kinds name an earlier query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conflict {
    /// The two answers contradict the declared accuracy, smoothness or strong convexity.
    Accuracy(usize),
    /// Theorem 2's assumptions fail: the paper's shift did not protect the earlier query's ball.
    Protection(usize),
    /// The two answers fit a convex function, but only with at least this smoothness.
    Smoothness(usize, f64),
    /// The two answers fit a convex function, but only with at most this strong convexity.
    Convexity(usize, f64),
    /// The best value so far was repaired by this share of the fall since the earlier query.
    Progress(usize, f64),
    /// The journal has answers that were given for other arguments of the oracle.
    Arguments,
}

/// One query as it is stored.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub point: &'a [f64],
    pub raw_value: f64,
    pub raw_slope: &'a [f64],
    pub raw_depth: Option<f64>,
    pub accuracy: Accuracy,
    pub height: Option<f64>,
    pub value: f64,
    pub slope: &'a [f64],
    pub depth: Option<f64>,
    pub source: Option<usize>,
    pub conflict: Option<Conflict>,
    /// e after this query. Format 1 does not have it.
    pub error: Option<f64>,
    /// Whether the run had answers for other arguments when this was written.
    pub mixed: bool,
}
