//! Work off the GIL.
//!
//! Each call has a pool of its own, so a forked process never waits for threads that it lacks.
//! Only the calling thread touches Python: it checks for Ctrl-C and relays what the work reports.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::Builder;
use std::time::{Duration, Instant};

use catell::sht::{Instructions, Workers, checkpoint};
use catell::{Executor, Output, Progress, Task};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::attributes::get;
use crate::error::{Error, Result, guard};

/// The longest wait between two checks for Ctrl-C. The end of the work is noticed at once.
const POLL: Duration = Duration::from_millis(50);
/// How long [`run_owned`] waits for interrupted work to stop.
const GRACE: Duration = Duration::from_millis(500);

enum Event {
    Stage(String, Option<u64>),
    Warning(String),
    Tasks(Vec<Vec<u8>>, Sender<PyBackedBytes>),
}

/// The work's line to the calling thread: its [`Progress`], and its [`Executor`] if it has one.
pub(crate) struct Relay {
    events: Sender<Event>,
    steps: Arc<AtomicU64>,
    remote_workers: Option<usize>,
}

impl Relay {
    /// A context that reports to Python, and sends tasks to the job's executor.
    pub fn context(&self) -> catell::Context<'_> {
        let context = catell::Context::default().progress(self);
        if self.remote_workers.is_some() { context.executor(self) } else { context }
    }

    fn send(&self, event: Event) {
        // The calling thread stops listening only once it has interrupted the work.
        let _ = self.events.send(event);
    }
}

impl Progress for Relay {
    fn stage(&self, name: &str, total: Option<u64>) {
        self.steps.store(0, Ordering::Relaxed);
        self.send(Event::Stage(name.into(), total));
    }

    fn advance(&self, steps: u64) {
        self.steps.fetch_add(steps, Ordering::Relaxed);
    }

    fn warn(&self, message: &str) {
        self.send(Event::Warning(message.into()));
    }
}

impl Executor for Relay {
    fn workers(&self) -> usize {
        self.remote_workers.unwrap_or(1)
    }

    fn run(&self, tasks: Vec<Task>) -> catell::Result<Output> {
        let (reply, answer) = channel();
        self.send(Event::Tasks(tasks.into_iter().map(|task| task.to_bytes()).collect(), reply));
        let bytes = answer.recv();
        checkpoint();
        Output::from_bytes(&bytes.map_err(|_| catell::Error::Other("the tasks failed".into()))?)
    }
}

/// A `catell._job.Job`: threads, instruction set, and the methods that hear how the work goes.
pub(crate) type Job<'py> = Bound<'py, PyAny>;

/// Runs `work` on the job's threads with the GIL released. Ctrl-C stops it at its next
/// `checkpoint`, as does an exception in a callback, and a panic becomes a `RuntimeError`.
pub(crate) fn run<T: Send>(
    job: &Job<'_>,
    work: impl FnOnce(&Relay) -> Result<T> + Send,
) -> Result<T> {
    let (call, relay, inbox) = Call::new(job)?;
    std::thread::scope(|scope| {
        let workers = &call.workers;
        let thread = Builder::new().spawn_scoped(scope, move || perform(workers, relay, work));
        let thread = thread.map_err(PyErr::from)?;
        let heard = call.listen(inbox);
        let outcome = job.py().detach(|| thread.join()).expect("the guard catches panics");
        call.finish(heard)?;
        outcome
    })
}

/// [`run`], for work with long steps that have no checkpoint, such as a large eigenproblem. After
/// Ctrl-C the caller does not wait for such a step: it ends in the background.
pub(crate) fn run_owned<T: Send + 'static>(
    job: &Job<'_>,
    work: impl FnOnce(&Relay) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (call, relay, inbox) = Call::new(job)?;
    let workers = call.workers.clone();
    let thread = Builder::new().spawn(move || perform(&workers, relay, work));
    let thread = thread.map_err(PyErr::from)?;
    let heard = call.listen(inbox);
    let (stopped, start) = (heard.is_err(), Instant::now());
    let outcome = job.py().detach(|| {
        while stopped && !thread.is_finished() {
            if start.elapsed() > GRACE {
                return Err(interrupted());
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        thread.join().expect("the guard catches panics")
    });
    call.finish(heard)?;
    outcome
}

fn interrupted() -> Error {
    PyKeyboardInterrupt::new_err(()).into()
}

/// The relay is dropped as the work ends, which wakes the listener.
fn perform<T: Send>(
    workers: &Workers,
    relay: Relay,
    work: impl FnOnce(&Relay) -> Result<T> + Send,
) -> Result<T> {
    guard(|| workers.run(|| work(&relay)).map_err(|_| interrupted())?)
}

/// The calling thread's side of some work.
struct Call<'a, 'py> {
    job: &'a Job<'py>,
    workers: Arc<Workers>,
    steps: Arc<AtomicU64>,
}

impl<'a, 'py> Call<'a, 'py> {
    fn new(job: &'a Job<'py>) -> PyResult<(Self, Relay, Receiver<Event>)> {
        let instructions = match get::<String>(job, "instructions")?.as_str() {
            "avx2" => Instructions::Avx2,
            "portable" => Instructions::Portable,
            _ => Instructions::Best,
        };
        let workers = Arc::new(Workers::new(get(job, "threads")?, instructions)?);
        let (steps, (events, inbox)) = (Arc::<AtomicU64>::default(), channel());
        let remote_workers = get(job, "remote_workers")?;
        let relay = Relay { events, steps: steps.clone(), remote_workers };
        Ok((Self { job, workers, steps }, relay, inbox))
    }

    /// Passes events to Python until the work ends. An exception interrupts the work.
    fn listen(&self, inbox: Receiver<Event>) -> PyResult<()> {
        self.pass_events(&Mutex::new(inbox)).inspect_err(|_| self.workers.interrupt())
    }

    fn pass_events(&self, inbox: &Mutex<Receiver<Event>>) -> PyResult<()> {
        let (job, py) = (self.job, self.job.py());
        loop {
            let next = || inbox.lock().expect("only this thread locks it").recv_timeout(POLL);
            let event = py.detach(next);
            py.check_signals()?;
            match event {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => {
                    crate::allocator::release_idle_memory();
                    job.call_method1("advance", (self.steps.load(Ordering::Relaxed),))?;
                }
                Ok(Event::Stage(name, total)) => {
                    job.call_method1("stage", (name, total))?;
                }
                Ok(Event::Warning(message)) => {
                    job.call_method1("warn", (message,))?;
                }
                Ok(Event::Tasks(tasks, reply)) => {
                    let tasks: Vec<_> = tasks.into_iter().map(|t| PyBytes::new(py, &t)).collect();
                    let _ = reply.send(job.call_method1("execute", (tasks,))?.extract()?);
                }
            }
        }
    }

    fn finish(&self, heard: PyResult<()>) -> PyResult<()> {
        let finished = self.job.call_method1("finish", (self.workers.timings(),));
        heard.and(finished.map(drop))
    }
}
