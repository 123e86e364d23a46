//! Progress, warnings and notes.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Hears how a run is going. Every method does nothing by default.
pub trait Progress: Sync {
    /// A stage begins, and ends the one before. `total` is its size in steps, if known; it may be
    /// an estimate.
    fn stage(&self, _name: &str, _total: Option<u64>) {}

    /// More steps of the stage are done.
    fn advance(&self, _steps: u64) {}

    /// A choice was made that the user should know of. The results list it too.
    fn note(&self, _message: &str) {}

    /// Something looks wrong. The results list it too.
    fn warn(&self, _message: &str) {}
}

/// Hears nothing.
pub(crate) struct Silent;

impl Progress for Silent {}

/// The warnings and notes of a run, each in the order in which they came.
#[derive(Debug, Clone, Default)]
pub(crate) struct Messages {
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

impl Messages {
    pub fn tell(&self, listener: &dyn Progress) {
        self.notes.iter().for_each(|note| listener.note(note));
        self.warnings.iter().for_each(|warning| listener.warn(warning));
    }
}

/// Passes progress on, and keeps the warnings and notes. Each is told once.
pub(crate) struct Log<'a> {
    listener: &'a dyn Progress,
    messages: Mutex<Messages>,
}

impl<'a> Log<'a> {
    /// `told` are messages that the listener has heard already.
    pub fn new(listener: &'a dyn Progress, told: Messages) -> Self {
        Self { listener, messages: Mutex::new(told) }
    }

    fn lock(&self) -> MutexGuard<'_, Messages> {
        self.messages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn messages(&self) -> Messages {
        self.lock().clone()
    }
}

/// Adds `message` if it is new, and says whether it was.
fn add_new(list: &mut Vec<String>, message: &str) -> bool {
    let is_new = list.iter().all(|known| known != message);
    list.extend(is_new.then(|| message.to_string()));
    is_new
}

impl Progress for Log<'_> {
    fn stage(&self, name: &str, total: Option<u64>) {
        self.listener.stage(name, total);
    }

    fn advance(&self, steps: u64) {
        self.listener.advance(steps);
    }

    fn note(&self, message: &str) {
        if add_new(&mut self.lock().notes, message) {
            self.listener.note(message);
        }
    }

    fn warn(&self, message: &str) {
        if add_new(&mut self.lock().warnings, message) {
            self.listener.warn(message);
        }
    }
}
