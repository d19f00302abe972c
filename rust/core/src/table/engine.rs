//! What a scan runs on: an instruction set, threads and scratch space.

use std::{
    num::NonZeroUsize,
    sync::{
        Mutex, OnceLock, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use super::{block::Scratch, simd::Kernel};
use crate::Result;

/// Multiply-adds that repay waking one more thread.
const GRAIN: usize = 1 << 19;
/// Scans are limited by memory traffic, so further threads seldom help.
const DEFAULT_THREADS: usize = 8;
const MOST_THREADS: usize = 256;

/// The resources of one extension. None of them changes an answer.
pub struct Engine {
    pub(crate) kernel: Kernel,
    threads: usize,
    pub(super) grain: usize,
    /// The helper threads, and the process that they live in.
    pool: Option<(u32, ThreadPool)>,
    pub(super) scratch: Scratch,
    spare: Mutex<Vec<Scratch>>,
}

impl Default for Engine {
    fn default() -> Self {
        Self::new(Kernel::fastest(), None)
    }
}

impl Engine {
    /// `threads = None` takes the available cores, up to eight. They start when first needed.
    pub fn new(kernel: Kernel, threads: Option<NonZeroUsize>) -> Self {
        static CORES: OnceLock<usize> = OnceLock::new();
        let cores =
            || *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from));
        let threads = threads.map_or_else(|| cores().min(DEFAULT_THREADS), usize::from);
        Self {
            kernel,
            threads: threads.min(MOST_THREADS),
            grain: GRAIN,
            pool: None,
            scratch: Scratch::default(),
            spare: Mutex::default(),
        }
    }

    /// Another engine with the same settings.
    pub(crate) fn twin(&self) -> Self {
        Self::new(self.kernel, NonZeroUsize::new(self.threads))
    }

    /// How many threads, the caller included, should share `work` multiply-adds.
    pub(crate) fn workers(&self, work: usize) -> usize {
        (work / self.grain).clamp(1, self.threads)
    }

    /// Runs `task` once on each of up to `workers` threads. Tasks take work from a shared queue.
    pub(crate) fn share(
        &mut self,
        workers: usize,
        task: impl Fn(&mut Scratch) -> Result<()> + Sync,
    ) -> Result<()> {
        if workers > 1 {
            self.start_pool();
        }
        let Some((_, pool)) = self.pool.as_ref().filter(|_| workers > 1) else {
            return task(&mut self.scratch);
        };
        let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
        spare().try_reserve(self.threads)?;
        let (running, failure) = (AtomicUsize::new(workers - 1), OnceLock::new());
        let help = || {
            let mut scratch = spare().pop().unwrap_or_default();
            if let Err(error) = task(&mut scratch) {
                failure.get_or_init(|| error);
            }
            spare().push(scratch);
            running.fetch_sub(1, Ordering::Release);
        };
        pool.in_place_scope(|scope| {
            (1..workers).for_each(|_| scope.spawn(|_| help()));
            let own = task(&mut self.scratch);
            // The helpers are microseconds from done, and sleeping would cost more than that.
            let mut patience = 0..2000;
            while running.load(Ordering::Acquire) > 0 && patience.next().is_some() {
                std::hint::spin_loop();
            }
            own
        })?;
        failure.into_inner().map_or(Ok(()), Err)
    }

    /// Starts the helpers unless this process has them. If it cannot, the caller works alone.
    fn start_pool(&mut self) {
        self.forget_inherited_pool();
        // Starting a thread allocates in ways that abort on failure, so first see that there is room.
        let room = || Vec::<u8>::new().try_reserve((self.threads + 16) << 21).is_ok();
        if self.pool.is_none() && std::hint::black_box(room)() {
            let pool = ThreadPoolBuilder::new().num_threads(self.threads - 1).build();
            self.pool = pool.ok().map(|pool| (std::process::id(), pool));
        }
    }

    /// A forked child inherits the pool's memory but not its threads: it must not touch it.
    fn forget_inherited_pool(&mut self) {
        std::mem::forget(self.pool.take_if(|(owner, _)| *owner != std::process::id()));
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.forget_inherited_pool();
    }
}
