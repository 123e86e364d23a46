//! What passes over the rows bring back.

use std::collections::HashMap;
use std::sync::Arc;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::census::Census;
use super::expr::Alms;
use crate::base::key::Key;

/// Transforms and sums, under the keys of their requests. All are additive over rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Reductions {
    pub alms: HashMap<Key, Alms>,
    pub dots: HashMap<Key, Complex64>,
    pub censuses: HashMap<Key, Arc<Census>>,
}

impl Reductions {
    /// Adds the results of other rows.
    pub fn add(&mut self, other: Self) {
        for (key, alms) in other.alms {
            match self.alms.get_mut(&key) {
                Some(sums) => sums
                    .iter_mut()
                    .zip(alms)
                    .for_each(|(sum, alm)| Arc::make_mut(sum).add_scaled(1.0, &alm)),
                None => _ = self.alms.insert(key, alms),
            }
        }
        other.dots.into_iter().for_each(|(key, dot)| *self.dots.entry(key).or_default() += dot);
        other.censuses.into_iter().for_each(|(key, census)| {
            Arc::make_mut(self.censuses.entry(key).or_default()).add(&census)
        });
    }

    /// Takes in further results, which replace any under the same keys.
    pub fn extend(&mut self, other: Self) {
        self.alms.extend(other.alms);
        self.dots.extend(other.dots);
        self.censuses.extend(other.censuses);
    }
}
