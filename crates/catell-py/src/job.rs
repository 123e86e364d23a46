//! Work off the GIL.
//!
//! Each call has a pool of its own, so a forked process never waits for threads that it lacks.
//! Only the calling thread touches Python: it checks for Ctrl-C and relays what the work reports.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use catell::sht::{Instructions, Workers, checkpoint};
use catell::{Executor, Output, Progress, Task};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

use crate::error::{Error, Result, guard};

/// The longest wait between two checks for Ctrl-C. The end of the work is noticed at once.
const POLL: Duration = Duration::from_millis(50);

enum Event {
    Stage(String, Option<u64>),
    Warning(String),
    Tasks(Vec<Vec<u8>>, Sender<PyBackedBytes>),
}

/// The work's line to the calling thread: its [`Progress`], and its [`Executor`] if it has one.
pub(crate) struct Relay<'a> {
    events: Sender<Event>,
    steps: &'a AtomicU64,
    remote_workers: Option<usize>,
}

impl Relay<'_> {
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

impl Progress for Relay<'_> {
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

impl Executor for Relay<'_> {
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
    let instructions = match job.getattr("instructions")?.extract::<String>()?.as_str() {
        "avx2" => Instructions::Avx2,
        "portable" => Instructions::Portable,
        _ => Instructions::Best,
    };
    let threads = job.getattr("threads")?.extract()?;
    let workers = Workers::new(threads, instructions).map_err(PyErr::from)?;
    let (steps, (events, inbox)) = (AtomicU64::new(0), channel());
    let remote_workers = job.getattr("remote_workers")?.extract()?;
    let relay = Relay { events, steps: &steps, remote_workers };

    let outcome = std::thread::scope(|scope| {
        let workers = &workers;
        // The relay is dropped as the work ends, which wakes the listener.
        let thread = std::thread::Builder::new().spawn_scoped(scope, move || {
            let interrupted = |_| Error::from(PyKeyboardInterrupt::new_err(()));
            guard(|| workers.run(|| work(&relay)).map_err(interrupted)?)
        });
        let (thread, inbox) = (thread.map_err(PyErr::from)?, Mutex::new(inbox));
        let heard = listen(job, &inbox, &steps);
        if heard.is_err() {
            workers.interrupt();
        }
        drop(inbox);
        let outcome = job.py().detach(|| thread.join()).expect("the guard catches panics");
        heard?;
        outcome
    });
    job.call_method1("finish", (workers.timings(),))?;
    outcome
}

/// Passes events to Python until the work ends.
fn listen(job: &Job<'_>, inbox: &Mutex<Receiver<Event>>, steps: &AtomicU64) -> PyResult<()> {
    let py = job.py();
    loop {
        let next = || inbox.lock().expect("only this thread locks it").recv_timeout(POLL);
        let event = py.detach(next);
        py.check_signals()?;
        match event {
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) => {
                job.call_method1("advance", (steps.load(Ordering::Relaxed),))?;
            }
            Ok(Event::Stage(name, total)) => {
                job.call_method1("stage", (name, total))?;
            }
            Ok(Event::Warning(message)) => {
                job.call_method1("warn", (message,))?;
            }
            Ok(Event::Tasks(tasks, reply)) => {
                let tasks: Vec<_> = tasks.into_iter().map(|task| PyBytes::new(py, &task)).collect();
                let _ = reply.send(job.call_method1("execute", (tasks,))?.extract()?);
            }
        }
    }
}
