//! The threads that transforms run on: their number, instruction set, timers and stop switch.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use pulp::Arch;
use rayon::prelude::*;

/// The widest vector instructions that the kernels may use.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Instructions {
    /// The best that the processor has: AVX-512, AVX2 or NEON.
    #[default]
    Best,
    /// AVX2 where the processor has it, and portable code elsewhere.
    Avx2,
    /// Plain Rust, for any processor.
    Portable,
}

impl Instructions {
    fn arch(self) -> Arch {
        match self {
            Self::Best => Arch::new(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
            _ => Arch::Scalar,
        }
    }
}

/// The work was stopped by [`Workers::interrupt`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

#[derive(Debug)]
struct Shared {
    arch: Arch,
    interrupted: AtomicBool,
    timings: Mutex<Vec<(&'static str, f64)>>,
}

thread_local! {
    static SHARED: RefCell<Option<Arc<Shared>>> = const { RefCell::new(None) };
}

/// A pool of threads. Outside [`Workers::run`], work goes to rayon's current pool.
#[derive(Debug)]
pub struct Workers {
    pool: rayon::ThreadPool,
    shared: Arc<Shared>,
    /// Dropped after the pool, which tells the threads to end.
    _threads: Joined,
}

/// Waits for threads when dropped, so that none holds an allocator's lock across a later fork.
#[derive(Debug)]
struct Joined(Vec<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let others = self.0.drain(..).filter(|t| t.thread().id() != std::thread::current().id());
        others.for_each(|thread| drop(thread.join()));
    }
}

impl Workers {
    /// Starts `threads` threads. Zero means `RAYON_NUM_THREADS`, else `OMP_NUM_THREADS`, else one
    /// per core.
    pub fn new(threads: usize, instructions: Instructions) -> std::io::Result<Self> {
        let from = |name| std::env::var(name).ok()?.trim().parse().ok().filter(|&n| n > 0);
        let threads = Some(threads)
            .filter(|&n| n > 0)
            .or_else(|| from("RAYON_NUM_THREADS"))
            .or_else(|| from("OMP_NUM_THREADS"));
        let shared = Arc::new(Shared {
            arch: instructions.arch(),
            interrupted: AtomicBool::new(false),
            timings: Mutex::default(),
        });
        let for_threads = shared.clone();
        let mut spawned = Joined(Vec::new());
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.unwrap_or(0))
            .start_handler(move |_| SHARED.set(Some(for_threads.clone())))
            .spawn_handler(|thread| {
                spawned.0.push(std::thread::Builder::new().spawn(|| thread.run())?);
                Ok(())
            })
            .build()
            .map_err(std::io::Error::other)?;
        Ok(Self { pool, shared, _threads: spawned })
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Runs `work`, and all that it starts, on these threads.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> Result<R, Interrupted> {
        catch_unwind(AssertUnwindSafe(|| self.pool.install(work))).map_err(|cause| {
            if cause.is::<Interrupted>() { Interrupted } else { resume_unwind(cause) }
        })
    }

    /// Stops the running work, and any later work, at its next [`checkpoint`].
    pub fn interrupt(&self) {
        self.shared.interrupted.store(true, Ordering::Relaxed);
    }

    /// Seconds spent in each [`timed`] stage so far, in order of first use.
    pub fn timings(&self) -> Vec<(&'static str, f64)> {
        self.shared.timings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn shared<R>(read: impl FnOnce(&Shared) -> R) -> Option<R> {
    SHARED.with_borrow(|shared| shared.as_deref().map(read))
}

/// Unwinds to [`Workers::run`] if the work was interrupted. Long loops call this.
pub fn checkpoint() {
    if shared(|shared| shared.interrupted.load(Ordering::Relaxed)) == Some(true) {
        resume_unwind(Box::new(Interrupted));
    }
}

/// Runs `work` and adds its wall time to `stage` in [`Workers::timings`].
pub fn timed<R>(stage: &'static str, work: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = work();
    let seconds = start.elapsed().as_secs_f64();
    shared(|shared| {
        let mut timings = shared.timings.lock().unwrap_or_else(PoisonError::into_inner);
        match timings.iter_mut().find(|(name, _)| *name == stage) {
            Some((_, total)) => *total += seconds,
            None => timings.push((stage, seconds)),
        }
    });
    result
}

pub(crate) fn arch() -> Arch {
    shared(|shared| shared.arch).unwrap_or_default()
}

/// Zeros that all threads write. The kernel clears a fresh page for whoever touches it first, and
/// one thread alone would keep the others waiting.
#[doc(hidden)]
pub fn shared_zeros<T: Default + Clone + Send>(count: usize) -> Vec<T> {
    let per_task = (2 << 20) / size_of::<T>();
    rayon::iter::repeat_n(T::default(), count)
        .with_min_len(per_task)
        .with_max_len(4 * per_task)
        .collect()
}

/// Hands out `tasks` in order to the threads, each of which makes its scratch space once.
/// A queue balances tasks of very uneven cost better than splitting the list would.
pub(crate) fn share<Task, Scratch>(
    tasks: impl Iterator<Item = Task> + Send,
    scratch: impl Fn() -> Scratch + Sync,
    work: impl Fn(&mut Scratch, Task) + Sync,
) {
    let queue = Mutex::new(tasks);
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    (0..rayon::current_num_threads()).into_par_iter().with_max_len(1).for_each(|_| {
        let mut own = None;
        while let Some(task) = next() {
            checkpoint();
            work(own.get_or_insert_with(&scratch), task);
        }
    });
}
