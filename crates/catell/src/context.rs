//! What an analysis may use of the world outside.

use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::encoding::{Key, decode, encode};
use crate::{Executor, Result};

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

/// Keeps bytes between runs. They carry a version and a checksum, so a stale or damaged entry is
/// only recomputed.
pub trait Cache: Sync {
    /// The bytes under `key`, if there are any.
    fn get(&self, key: u128) -> Option<Vec<u8>>;

    /// Keeps `bytes` under `key`.
    fn put(&self, key: u128, bytes: &[u8]) -> Result<()>;
}

struct Silent;

impl Progress for Silent {}

/// The surroundings of a run. The default is silent, local, and without cache or memory limit.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub(crate) progress: &'a dyn Progress,
    pub(crate) cache: Option<&'a dyn Cache>,
    pub(crate) executor: Option<&'a dyn Executor>,
    pub(crate) memory: Option<u64>,
}

impl Default for Context<'_> {
    fn default() -> Self {
        Self { progress: &Silent, cache: None, executor: None, memory: None }
    }
}

impl<'a> Context<'a> {
    /// Reports to `progress`.
    #[must_use]
    pub fn progress(self, progress: &'a dyn Progress) -> Self {
        Self { progress, ..self }
    }

    /// Keeps transforms in `cache`.
    #[must_use]
    pub fn cache(self, cache: &'a dyn Cache) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// Sends the heavy work to `executor`.
    #[must_use]
    pub fn executor(self, executor: &'a dyn Executor) -> Self {
        Self { executor: Some(executor), ..self }
    }

    /// Refuses work that cannot fit in this many bytes.
    #[must_use]
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// The progress that is reported to.
    pub fn listener(&self) -> &'a dyn Progress {
        self.progress
    }

    pub(crate) fn recall<T: DeserializeOwned>(&self, key: Key) -> Option<T> {
        let (stored, value): (Key, T) = decode(&self.cache?.get(key)?).ok()?;
        (stored == key).then_some(value)
    }

    pub(crate) fn remember(&self, key: Key, value: &impl Serialize) -> Result<()> {
        self.cache.map_or(Ok(()), |cache| cache.put(key, &encode(&(key, value))))
    }
}

/// Warnings and notes: told to the progress once each, and kept for the results.
pub(crate) struct Log<'a> {
    progress: &'a dyn Progress,
    messages: Mutex<[Vec<String>; 2]>,
}

impl<'a> Log<'a> {
    pub fn new(context: &Context<'a>) -> Self {
        Self { progress: context.progress, messages: Mutex::default() }
    }

    fn add(&self, list: usize, message: String, tell: impl Fn(&str)) {
        let list = &mut self.messages.lock().unwrap_or_else(PoisonError::into_inner)[list];
        if !list.contains(&message) {
            tell(&message);
            list.push(message);
        }
    }

    pub fn warn(&self, message: String) {
        self.add(0, message, |message| self.progress.warn(message));
    }

    pub fn note(&self, message: String) {
        self.add(1, message, |message| self.progress.note(message));
    }

    /// The warnings, and the notes.
    pub fn messages(&self) -> [Vec<String>; 2] {
        self.messages.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
