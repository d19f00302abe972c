//! Handing long vectors to the caller, with the copying shared between threads.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Extension;
use crate::{
    ENTRY_LIMIT, Result,
    numerics::{pages::PIECE, vector::sum, workers::Workers},
};

/// The entries that a thread takes at a time.
const SHARE: usize = 1 << 14;

impl Extension {
    /// As [`answer`](Self::answer), but faster for a long gradient.
    pub fn report(&mut self, query: usize, gradient: &mut [f64]) -> Result<f64> {
        if gradient.len() <= SHARE || self.ledger.settings.strong_convexity > 0.0 {
            return Ok(self.answer(query, gradient));
        }
        // Without a quadratic, an untouched answer's slope is the raw one.
        let slope = &self.ledger.arena[self.ledger.queries[query].outcome.slope];
        let shares = gradient.chunks_mut(SHARE).zip(slope.chunks(SHARE));
        self.model.engine.for_each(2 * slope.len(), shares, |(out, share)| {
            for (out, piece) in out.chunks_mut(PIECE).zip(share.chunks(PIECE)) {
                out.copy_from_slice(piece);
            }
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
        let shares = first.chunks_mut(SHARE).zip(second.chunks_mut(SHARE)).zip(x.chunks(SHARE));
        let sound = AtomicBool::new(true);
        self.model.engine.for_each(
            4 * x.len(),
            shares,
            #[inline(always)]
            |((first, second), share)| {
                let (copies, mut extent) =
                    (first.chunks_mut(PIECE).zip(second.chunks_mut(PIECE)), 0.0);
                for ((first, second), piece) in copies.zip(share.chunks(PIECE)) {
                    first.copy_from_slice(piece);
                    second.copy_from_slice(first);
                    extent += sum([first], |[x]| x.abs());
                }
                sound.fetch_and(extent <= ENTRY_LIMIT, Relaxed);
                Ok(())
            },
        )?;
        Ok(sound.into_inner())
    }
}
