//! The test for contradictions, on answers whose accuracy was declared after the run.
//!
//! A step tests the pairs that forced its repair. Those are not recorded, so here every pair is
//! tested while that is cheap, and the likeliest pairs of a longer run.

use super::Evidence;
use crate::{Accuracy, Conflict, Interrupt, Result, history::Query, numerics::memory::Grow};

/// The work, in entries of vectors, that is spent on testing queries against their neighbours.
const BUDGET: usize = 1 << 26;
/// What a pair costs besides its vectors, in the same units.
const OVERHEAD: usize = 32;
/// So many of the last queries at which e grew are tested against all before them.
const RECORDS: usize = 8;

impl Evidence<'_> {
    /// Why the answers should not be trusted, and the query that showed it.
    pub fn conflict(&self, interrupt: Interrupt) -> Result<Option<(usize, Conflict)>> {
        let seen = self.extension.conflict();
        if self.late == Accuracy::Unknown {
            return Ok(seen);
        }
        // These signs are read only for want of an accuracy, which may now explain them.
        let pair = match seen {
            None => None,
            Some((later, Conflict::Progress(earlier, _))) => {
                self.extension.ledger.held().contains(&earlier).then_some((later, earlier))
            }
            // A constant enters the bounds, so a doubt that cannot be tested any more stands.
            Some((later, Conflict::Smoothness(earlier, _) | Conflict::Convexity(earlier, _)))
                if self.extension.ledger.held().contains(&earlier) =>
            {
                Some((later, earlier))
            }
            Some(_) => return Ok(seen),
        };
        let found = match pair.filter(|(later, earlier)| self.clash(*later, *earlier)) {
            None => self.search(interrupt)?,
            found => found,
        };
        Ok(found.map(|(later, earlier)| (later, Conflict::Accuracy(earlier))))
    }

    fn clash(&self, later: usize, earlier: usize) -> bool {
        let (later, earlier) = (self.query(later), self.query(earlier));
        later.is_modelled() && earlier.is_modelled() && self.extension.contradicts(&earlier, &later)
    }

    /// A later and an earlier query that contradict each other.
    fn search(&self, interrupt: Interrupt) -> Result<Option<(usize, usize)>> {
        let ledger = &self.extension.ledger;
        let held = ledger.held();
        let window = 1 + BUDGET / (held.len().max(1) * (ledger.dimension() + OVERHEAD));
        let (mut records, mut error) = (Vec::new(), 0.0);
        let mut best: Option<(usize, Query)> = None;
        for (later, query) in self.declared() {
            interrupt()?;
            let neighbours = (held.start..later).rev().take(window);
            let rivals = [query.outcome.source, best.map(|(number, _)| number)];
            let rivals = rivals.into_iter().flatten().filter(|at| (held.start..later).contains(at));
            if let Some(earlier) = neighbours.chain(rivals).find(|at| self.clash(later, *at)) {
                return Ok(Some((later, earlier)));
            }
            if query.outcome.error > error {
                error = query.outcome.error;
                records.try_push(later)?;
            }
            best =
                best.filter(|(_, best)| best.raw_value <= query.raw_value).or(Some((later, query)));
        }
        for &later in records.iter().rev().take(RECORDS) {
            interrupt()?;
            let mut rest = (held.start..later).rev().skip(window);
            if let Some(earlier) = rest.find(|at| self.clash(later, *at)) {
                return Ok(Some((later, earlier)));
            }
        }
        Ok(None)
    }
}
