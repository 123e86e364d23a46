//! Gets transforms and sums: from memory, else from the cache, else from the rows.

use std::sync::Arc;

use catell_sht::Alm;

use super::Run;
use crate::encoding::{Key, key};
use crate::error::Result;
use crate::quantity::Quantity;
use crate::rows::{self, Census, Part};
use crate::store::{Needs, Store};
use crate::task::{Done, Task, Work, mismatch};

/// A worker's share is at least this many rows, since each pays for a whole transform.
const ROWS_PER_PART: u64 = 20_000;

impl Run<'_> {
    /// The census of a weight, after the main pass.
    pub fn census(&self, weight: &Quantity) -> &Census {
        self.store.census(weight).expect("every weight is counted")
    }

    fn cache_key(&self, entry: Key) -> Key {
        key(&(entry, self.survey.epsilon))
    }

    pub fn fetch(&mut self, mut needs: Needs) -> Result<()> {
        self.asked.dots.extend(needs.dots.clone());
        self.asked.censuses.extend(needs.censuses.clone());
        self.store.strike(&mut needs);
        if self.context.cache.is_some() {
            self.recall(&needs);
            self.store.strike(&mut needs);
        }
        for (index, needs) in needs.by_source() {
            let source = &self.survey.sources[index];
            let read = match self.context.executor {
                None => {
                    rows::pass(source, &needs, Part::WHOLE, self.survey.epsilon, &self.context)?
                }
                Some(executor) => {
                    self.context
                        .progress
                        .stage(&format!("transforming {} on the workers", source.name), None);
                    let most = if Part::suits(source) {
                        (source.rows / ROWS_PER_PART) as usize
                    } else {
                        1
                    };
                    let count = executor.workers().min(most).max(1);
                    let task = |part| {
                        Task(Work::Rows {
                            source: index,
                            needs: needs.clone(),
                            part: Part { index: part, count },
                        })
                    };
                    let Done::Store(read) = executor.run((0..count).map(task).collect())?.0 else {
                        return Err(mismatch());
                    };
                    read
                }
            };
            self.remember(&read)?;
            self.store.extend(read);
        }
        Ok(())
    }

    fn recall(&mut self, needs: &Needs) {
        fn found<T: serde::de::DeserializeOwned>(run: &Run, key: &Key) -> Option<(Key, T)> {
            Some((*key, run.context.recall(run.cache_key(*key))?))
        }
        let recalled = Store {
            alms: needs.transforms.keys().filter_map(|key| found(self, key)).collect(),
            dots: needs.dots.keys().filter_map(|key| found(self, key)).collect(),
            censuses: needs.censuses.keys().filter_map(|key| found(self, key)).collect(),
        };
        self.store.extend(recalled);
    }

    fn remember(&self, Store { alms, dots, censuses }: &Store) -> Result<()> {
        alms.iter()
            .try_for_each(|(key, value)| self.context.remember(self.cache_key(*key), value))?;
        dots.iter()
            .try_for_each(|(key, value)| self.context.remember(self.cache_key(*key), value))?;
        censuses
            .iter()
            .try_for_each(|(key, value)| self.context.remember(self.cache_key(*key), value))
    }

    /// The products of pairs of factors, up to the masks' band limit. `keys` name the factors,
    /// which are made only if some product is not in the cache.
    pub fn products(
        &self,
        keys: &[Key],
        pairs: &[[usize; 2]],
        factors: impl FnOnce() -> Vec<Alm>,
    ) -> Result<Vec<Arc<Alm>>> {
        let lmax = self.survey.mask_lmax;
        let name = |[a, b]: [usize; 2]| self.cache_key(key(&("product", keys[a], keys[b], lmax)));
        let recalled: Vec<Option<Alm>> =
            pairs.iter().map(|&pair| self.context.recall(name(pair))).collect();
        let missing: Vec<[usize; 2]> = pairs
            .iter()
            .zip(&recalled)
            .filter(|entry| entry.1.is_none())
            .map(|entry| *entry.0)
            .collect();
        let computed = match self.context.executor {
            _ if missing.is_empty() => Vec::new(),
            None => catell_sht::products(
                &factors().iter().collect::<Vec<_>>(),
                &missing,
                lmax,
                self.survey.epsilon,
            )?,
            Some(executor) => {
                let factors = factors();
                let task = |pairs: &[[usize; 2]]| {
                    Task(Work::Products { factors: factors.clone(), pairs: pairs.to_vec() })
                };
                let tasks = missing
                    .chunks(missing.len().div_ceil(executor.workers().max(1)))
                    .map(task)
                    .collect();
                let Done::Alms(computed) = executor.run(tasks)?.0 else { return Err(mismatch()) };
                computed
            }
        };
        missing
            .iter()
            .zip(&computed)
            .try_for_each(|(&pair, alm)| self.context.remember(name(pair), alm))?;
        let mut computed = computed.into_iter();
        recalled
            .into_iter()
            .map(|alm| alm.or_else(|| computed.next()).map(Arc::new).ok_or_else(mismatch))
            .collect()
    }
}
