//! Handing long vectors to the caller, with the copying shared between threads.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Extension;
use crate::{
    ENTRY_LIMIT, Result,
    numerics::{vector::sum, workers::Workers},
};

/// The entries that one thread copies at a time.
const PIECE: usize = 1 << 14;

impl Extension {
    /// As [`answer`](Self::answer), but faster for a long gradient.
    pub fn report(&mut self, query: usize, gradient: &mut [f64]) -> Result<f64> {
        if gradient.len() <= PIECE || self.ledger.settings.strong_convexity > 0.0 {
            return Ok(self.answer(query, gradient));
        }
        // Without a quadratic, an untouched answer's slope is the raw one.
        let slope = &self.ledger.arena[self.ledger.queries[query].outcome.slope];
        let pieces = gradient.chunks_mut(PIECE).zip(slope.chunks(PIECE));
        self.model.engine.for_each(2 * slope.len(), pieces, |(out, piece)| {
            out.copy_from_slice(piece);
            Ok(())
        })?;
        Ok(self.value(query))
    }

    /// Checks a point and writes it to two arrays of its length, in one pass, if it is plainly
    /// new and sound. Otherwise returns false, and [`ask`](crate::Stored::ask) must be asked.
    pub fn hand_out(&mut self, x: &[f64], [first, second]: [&mut [f64]; 2]) -> Result<bool> {
        let ledger = &mut self.ledger;
        if ledger.journal.is_some()
            || x.len() != ledger.dimension()
            || ledger.find_unchecked(x)?.is_some()
        {
            return Ok(false);
        }
        let pieces = first.chunks_mut(PIECE).zip(second.chunks_mut(PIECE)).zip(x.chunks(PIECE));
        let sound = AtomicBool::new(true);
        self.model.engine.for_each(
            4 * x.len(),
            pieces,
            #[inline(always)]
            |((first, second), piece)| {
                first.copy_from_slice(piece);
                second.copy_from_slice(first);
                sound.fetch_and(sum([first], |[x]| x.abs()) <= ENTRY_LIMIT, Relaxed);
                Ok(())
            },
        )?;
        Ok(sound.into_inner())
    }
}
