//! The blocks of one table: keeping their codes up to date, and sharing them between threads.

use std::sync::{
    Mutex, PoisonError,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use super::{
    block::{BLOCK, Block, Scratch},
    engine::Engine,
    frame::Focus,
    search::{Highest, Scan, Sink},
    simd::Kernel,
};
use crate::Result;

/// Even a block that new frames do not help gets one after this many times their cost.
const MOST_PATIENCE: usize = 32;

/// Codes for a prefix of a table's rows. They catch up when a search needs them.
#[derive(Default)]
pub struct Blocks {
    blocks: Vec<Block>,
    /// The order to screen them in: the one that last held a winner comes first.
    order: Vec<usize>,
    /// Which have been taken by a thread in the present scan.
    taken: Vec<AtomicBool>,
    focus: Focus,
}

impl Blocks {
    /// Codes the rows that have no codes yet, and codes again the blocks that need a new frame.
    pub fn catch_up(&mut self, scan: &Scan, engine: &mut Engine) -> Result<()> {
        let (kernel, scratch) = (engine.kernel, engine.scratch());
        scratch.prepare(scan.arena.dimension())?;
        let (coded, needed) = (self.blocks.len(), scan.rows.len().div_ceil(BLOCK));
        self.blocks.try_reserve(needed - coded)?;
        self.order.try_reserve(needed - coded)?;
        self.taken.try_reserve(needed - coded)?;
        kernel.run(
            #[inline(always)]
            || {
                self.focus.follow(scan.pairing, scan.probe)?;
                for at in 0..needed {
                    let (start, end) = (at * BLOCK, scan.rows.len().min((at + 1) * BLOCK));
                    let patience = match self.blocks.get(at) {
                        Some(block) if block.is_wasteful() => MOST_PATIENCE.min(2 * block.patience),
                        Some(block) if block.outgrows_frame(end) => 1,
                        Some(_) if at + 1 < coded => continue,
                        Some(_) => {
                            self.blocks[at].extend(scan, end, scratch)?;
                            continue;
                        }
                        None => 1,
                    };
                    let mut block = Block::open(scan, &self.focus, start, end, patience)?;
                    block.extend(scan, end, scratch)?;
                    if at < coded {
                        self.blocks[at] = block;
                    } else {
                        self.blocks.push(block);
                        self.order.insert(0, at);
                        self.taken.push(AtomicBool::new(false));
                    }
                }
                Ok(())
            },
        )
    }

    /// Screens every block on this thread.
    pub fn screen(&self, scan: &Scan, engine: &mut Engine, sink: &mut impl Sink) -> Result<()> {
        for &at in &self.order {
            if !screen(&self.blocks[at], engine.kernel, scan, engine.scratch(), sink)? {
                break;
            }
        }
        Ok(())
    }

    /// Screens every block, on as many threads as are worth it.
    pub fn search(&mut self, engine: &mut Engine, sink: &mut Highest) -> Result<()> {
        let scan = sink.scan;
        match engine.workers(scan.rows.len() * (scan.arena.dimension() + 24)).min(self.blocks.len())
        {
            1 => self.screen(&scan, engine, sink)?,
            workers => self.search_together(workers, engine, sink)?,
        }
        let winner = sink.best.map(|best| best.row / BLOCK);
        if let Some(place) = self.order.iter().position(|&at| Some(at) == winner) {
            self.order[..=place].rotate_right(1);
        }
        Ok(())
    }

    fn search_together(
        &mut self,
        workers: usize,
        engine: &mut Engine,
        sink: &mut Highest,
    ) -> Result<()> {
        let (kernel, scan) = (engine.kernel, sink.scan);
        self.taken.iter_mut().for_each(|taken| *taken.get_mut() = false);
        let shared = Mutex::new(sink.best);
        engine.share(workers, |worker, scratch| {
            scratch.prepare(scan.arena.dimension())?;
            let mut own = *sink;
            // A worker has the same blocks in every scan, so that they stay in its cache.
            // When it has done those, it takes what others have not reached.
            let habitual = self.order.iter().filter(|&at| at % workers == worker);
            for &at in habitual.chain(self.order.iter().rev()) {
                if self.taken[at].load(Relaxed) || self.taken[at].swap(true, Relaxed) {
                    continue;
                }
                screen(&self.blocks[at], kernel, &scan, scratch, &mut own)?;
                let mut best = shared.lock().unwrap_or_else(PoisonError::into_inner);
                own.best = own.best.filter(|found| found.beats(*best)).or(*best);
                *best = own.best;
                if own.satisfied() {
                    break;
                }
            }
            Ok(())
        })?;
        sink.best = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(())
    }
}

/// Screens one block with the kernel's instructions. Returns whether to go on.
fn screen(
    block: &Block,
    kernel: Kernel,
    scan: &Scan,
    scratch: &mut Scratch,
    sink: &mut impl Sink,
) -> Result<bool> {
    kernel.run(
        #[inline(always)]
        || block.screen(kernel, scan, scratch, sink),
    )
}
