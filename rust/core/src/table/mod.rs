//! A table with an exact search for its highest row.
//!
//! [`pair`] defines the score and decides every comparison. [`block`] only rules rows out,
//! by true bounds. The result is therefore that of a plain f64 scan, to the bit, whatever the
//! instruction set, the thread count or the order of the rows tried.
//!
//! All of the crate's `unsafe` is here: in [`simd`] and in [`crew`].

mod block;
mod blocks;
mod codes;
mod crew;
mod engine;
mod floats;
mod frame;
mod nibbles;
mod offsets;
mod pair;
mod search;
mod simd;
#[cfg(test)]
mod tests;

use blocks::Blocks;
pub use engine::Engine;
pub use pair::{Entry, Pairing, Probe, Role};
use search::{Every, Highest, Scan, Sink};
pub use search::{Found, Goal};
pub use simd::Kernel;

use crate::{Result, numerics::arena::Arena};

/// Tables this short are not worth coding.
const SHORT: usize = 12;
/// How many recent winners a search tries first.
const REMEMBERED: usize = 2;

pub struct Table {
    pub pairing: Pairing,
    rows: Vec<Entry>,
    /// A sliding table has none.
    blocks: Option<Blocks>,
    recent: [Option<usize>; REMEMBERED],
}

impl Table {
    pub fn new(pairing: Pairing) -> Self {
        Self { blocks: Some(Blocks::default()), ..Self::sliding(pairing) }
    }

    /// A table for a few recent rows. It keeps no copies of them, so forgetting one is free.
    pub fn sliding(pairing: Pairing) -> Self {
        Self { pairing, rows: Vec::new(), blocks: None, recent: [None; REMEMBERED] }
    }

    /// Drops row 0, if there is one. The others move down, and its vectors are never read again.
    pub fn forget_oldest(&mut self) {
        self.rows.drain(..self.rows.len().min(1));
        self.recent = self.recent.map(|row| row?.checked_sub(1));
        if let Some(blocks) = &mut self.blocks {
            *blocks = Blocks::default();
        }
    }

    pub fn rows(&self) -> &[Entry] {
        &self.rows
    }

    /// Makes sure that the next [`push`](Self::push) does not allocate.
    pub fn reserve(&mut self) -> Result<()> {
        Ok(self.rows.try_reserve(1)?)
    }

    pub fn push(&mut self, row: Entry) {
        self.rows.push(row);
    }

    /// The row that meets `goal`, if any. `hints` are rows to try first; they affect only speed.
    pub fn search(
        &mut self,
        arena: &Arena,
        engine: &mut Engine,
        probe: Probe,
        goal: Goal,
        hints: &[usize],
    ) -> Result<Option<Found>> {
        let kernel = engine.kernel;
        let Self { pairing, rows, blocks, recent } = self;
        let mut sink = Highest { scan: Scan { pairing, arena, rows, probe }, goal, best: None };
        if let Some(blocks) = blocks.as_mut().filter(|_| is_screened(arena, rows)) {
            let likely = hints.iter().chain(recent.iter().flatten()).copied();
            if offer_each(kernel, likely, &mut sink)? {
                blocks.catch_up(&sink.scan, engine)?;
                blocks.search(engine, &mut sink)?;
            }
        } else {
            offer_each(kernel, 0..rows.len(), &mut sink)?;
        }
        if let Some(best) = sink.best.filter(|best| !recent.contains(&Some(best.row))) {
            recent.rotate_right(1);
            recent[0] = Some(best.row);
        }
        Ok(sink.best)
    }

    /// Fills `found` with every row whose score is above `floor`, in order.
    pub fn collect(
        &mut self,
        arena: &Arena,
        engine: &mut Engine,
        probe: Probe,
        floor: f64,
        found: &mut Vec<usize>,
    ) -> Result<()> {
        found.clear();
        let scan = Scan { pairing: &self.pairing, arena, rows: &self.rows, probe };
        let mut sink = Every { scan, floor, found };
        if let Some(blocks) = self.blocks.as_mut().filter(|_| is_screened(arena, &self.rows)) {
            blocks.catch_up(&scan, engine)?;
            blocks.screen(&scan, engine, &mut sink)?;
        } else {
            offer_each(engine.kernel, 0..self.rows.len(), &mut sink)?;
        }
        found.sort_unstable();
        Ok(())
    }
}

fn is_screened(arena: &Arena, rows: &[Entry]) -> bool {
    rows.len() > SHORT && arena.dimension() <= nibbles::MOST_COLUMNS
}

/// Decides `rows` without screening. Returns whether to go on.
fn offer_each(
    kernel: Kernel,
    rows: impl Iterator<Item = usize>,
    sink: &mut impl Sink,
) -> Result<bool> {
    kernel.run(
        #[inline(always)]
        || {
            for row in rows {
                if !sink.offer(row)? {
                    return Ok(false);
                }
            }
            Ok(true)
        },
    )
}
