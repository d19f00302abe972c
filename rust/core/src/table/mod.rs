//! An append-only table with an exact search for its highest row.
//!
//! [`pair`] defines the score and decides every comparison. [`block`] only rules rows out,
//! by true bounds. The result is therefore that of a plain f64 scan, to the bit, whatever the
//! instruction set, the thread count or the order of the rows tried.

mod block;
mod engine;
mod frame;
mod pair;
mod search;
mod simd;
#[cfg(test)]
mod tests;

use std::sync::{
    Mutex, PoisonError,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use block::{BLOCK, Block, MOST_COLUMNS, Scratch, Sink};
pub use engine::Engine;
pub use pair::{Entry, FORGIVEN, Pairing, Probe, Role};
use search::{Every, Highest, Scan};
pub use search::{Found, Goal};
pub use simd::Kernel;

use crate::{Result, arena::Arena};

/// Tables this short are not worth coding.
const SHORT: usize = 12;
/// How many recent winners a search tries first.
const REMEMBERED: usize = 2;

pub struct Table {
    pub pairing: Pairing,
    rows: Vec<Entry>,
    /// Codes for a prefix of the rows. They catch up when a search needs them.
    blocks: Vec<Block>,
    recent: [Option<usize>; REMEMBERED],
}

impl Table {
    pub fn new(pairing: Pairing) -> Self {
        Self { pairing, rows: Vec::new(), blocks: Vec::new(), recent: [None; REMEMBERED] }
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
        if !is_screened(arena, rows) {
            offer_each(kernel, 0..rows.len(), &mut sink)?;
        } else if offer_each(
            kernel,
            hints.iter().chain(recent.iter().flatten()).copied(),
            &mut sink,
        )? {
            catch_up(blocks, &sink.scan, engine)?;
            screen_in_parallel(blocks, engine, &mut sink)?;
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
        if is_screened(arena, &self.rows) {
            catch_up(&mut self.blocks, &scan, engine)?;
            screen(engine.kernel, self.blocks.iter(), &scan, &mut engine.scratch, &mut sink)?;
        } else {
            offer_each(engine.kernel, 0..self.rows.len(), &mut sink)?;
        }
        found.sort_unstable();
        Ok(())
    }
}

fn is_screened(arena: &Arena, rows: &[Entry]) -> bool {
    rows.len() > SHORT && arena.dimension() <= MOST_COLUMNS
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

/// Screens `blocks` on this thread. Returns whether to go on.
fn screen<'a>(
    kernel: Kernel,
    blocks: impl Iterator<Item = &'a Block>,
    scan: &Scan,
    scratch: &mut Scratch,
    sink: &mut impl Sink,
) -> Result<bool> {
    scratch.prepare(scan.arena.dimension())?;
    kernel.run(
        #[inline(always)]
        || {
            for block in blocks {
                if !block.screen(kernel, scan.pairing, scan.probe, scratch, sink)? {
                    return Ok(false);
                }
            }
            Ok(true)
        },
    )
}

/// Screens all blocks, newest first, since the winner is usually among recent rows.
fn screen_in_parallel(blocks: &[Block], engine: &mut Engine, sink: &mut Highest) -> Result<()> {
    let (kernel, scan) = (engine.kernel, sink.scan);
    let workers = engine.workers(scan.rows.len() * (scan.arena.dimension() + 24));
    // The newest blocks often end the search, and otherwise give every thread a high bar.
    let alone = if workers > 1 { 2 } else { blocks.len() };
    let (shared, alone) = blocks.split_at(blocks.len().saturating_sub(alone));
    if !screen(kernel, alone.iter().rev(), &scan, &mut engine.scratch, sink)? || shared.is_empty() {
        return Ok(());
    }
    let (taken, best) = (AtomicUsize::new(0), Mutex::new(sink.best));
    engine.share(workers, |scratch| {
        let mut own = *sink;
        let queue = std::iter::from_fn(|| shared.iter().nth_back(taken.fetch_add(1, Relaxed)));
        if !screen(kernel, queue, &scan, scratch, &mut own)? {
            taken.store(shared.len(), Relaxed);
        }
        let mut best = best.lock().unwrap_or_else(PoisonError::into_inner);
        *best = own.best.filter(|found| found.beats(*best)).or(*best);
        Ok(())
    })?;
    sink.best = best.into_inner().unwrap_or_else(PoisonError::into_inner);
    Ok(())
}

/// Codes the rows that have no codes yet.
///
/// The last block is coded row by row in a provisional frame. It is coded again, in a frame
/// of its own, each time it has grown eightfold and when it is full.
fn catch_up(blocks: &mut Vec<Block>, scan: &Scan, engine: &mut Engine) -> Result<()> {
    let Scan { pairing, arena, rows, .. } = *scan;
    let scratch = &mut engine.scratch;
    scratch.prepare(arena.dimension())?;
    engine.kernel.run(
        #[inline(always)]
        || {
            for at in blocks.len().saturating_sub(1)..rows.len().div_ceil(BLOCK) {
                let (start, end) = (at * BLOCK, rows.len().min((at + 1) * BLOCK));
                let stale = |block: &Block| end - start >= BLOCK.min(8 * block.fitted);
                if blocks.get(at).is_none_or(|block| block.fitted < BLOCK && stale(block)) {
                    blocks.truncate(at);
                    blocks.try_reserve(1)?;
                    blocks.push(Block::open(pairing, arena, &rows[..end], start)?);
                }
                let block = &mut blocks[at];
                block.reserve(end - start, arena.dimension())?;
                for row in &rows[start + block.len..end] {
                    block.push(pairing, arena, row, scratch);
                }
            }
            Ok(())
        },
    )
}
