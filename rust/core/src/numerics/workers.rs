//! Where loops over long vectors run. The choice never changes a bit of their results.

use crate::Result;

/// An instruction set and some threads. A closure gets the former only if it is marked
/// `#[inline(always)]`.
pub trait Workers {
    /// Runs `body` on this thread.
    fn run<T>(&self, body: impl FnOnce() -> T) -> T;

    /// Runs `task` on each of `items`, with as many threads as `work` multiply-adds repay.
    /// If it succeeds, every item has had its turn: `unsafe` code relies on that.
    fn for_each<I>(
        &mut self,
        work: usize,
        items: I,
        task: impl Fn(I::Item) -> Result<()> + Sync,
    ) -> Result<()>
    where
        I: DoubleEndedIterator + ExactSizeIterator + Send;
}
