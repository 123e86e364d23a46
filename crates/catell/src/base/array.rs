//! Numbers that are shared, not copied.

use std::fmt::{self, Debug};
use std::ops::Deref;
use std::sync::Arc;

/// Shared numbers. Whatever owns them is kept alive, and they are never copied.
#[derive(Clone)]
pub struct Array(Arc<dyn AsRef<[f64]> + Send + Sync>);

impl Array {
    /// Wraps any owner of a slice.
    pub fn new(owner: impl AsRef<[f64]> + Send + Sync + 'static) -> Self {
        Self(Arc::new(owner))
    }
}

impl Deref for Array {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        (*self.0).as_ref()
    }
}

impl Debug for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Array({} values)", self.len())
    }
}

impl From<Vec<f64>> for Array {
    fn from(values: Vec<f64>) -> Self {
        Self::new(values)
    }
}
