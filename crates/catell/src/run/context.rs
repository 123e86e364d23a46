//! What an analysis may use of the world outside.

use super::task::Executor;
use crate::base::error::Result;
use crate::base::progress::{Progress, Silent};

/// Keeps bytes between runs. They carry a version and a checksum, so a stale or damaged entry is
/// only recomputed.
pub trait Cache: Sync {
    /// The bytes under `key`, if there are any.
    fn get(&self, key: u128) -> Option<Vec<u8>>;

    /// Keeps `bytes` under `key`.
    fn put(&self, key: u128, bytes: &[u8]) -> Result<()>;
}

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
}
