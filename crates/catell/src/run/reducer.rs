//! Meets requests: from memory, else from the cache, else from the rows, here or on workers.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use catell_sht::Alm;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::context::Context;
use super::prepared::Prepared;
use super::task::{Done, Remote, Work};
use crate::base::cost::{out_of_memory, with_overhead};
use crate::base::envelope::{REVISION, open, seal};
use crate::base::error::{Result, mismatch, refuse};
use crate::base::key::{Key, key};
use crate::covariance::narrow_kernel::{CloudyMask, mask_products};
use crate::rows::{PassCost, PassOptions, Pending, Reductions, Requests, RowSet, Share, pass};

/// A worker's share is at least this many rows, since each pays for a whole transform.
const ROWS_PER_SHARE: u64 = 20_000;

pub(crate) struct Reducer<'a> {
    sets: &'a [RowSet],
    context: Context<'a>,
    pub(super) remote: Option<Remote<'a>>,
    epsilon: f64,
    /// All that a cache entry depends on beyond its content: the tolerance, the view and the code.
    salt: Key,
    done: Reductions,
    /// The keys of the sums that this run has asked for.
    asked: HashSet<Key>,
    cache_failed: OnceLock<()>,
}

impl<'a> Reducer<'a> {
    pub fn new(prepared: &'a Prepared, context: &Context<'a>) -> Result<Self> {
        let (sets, epsilon) = (&prepared.survey.sets, prepared.setup.epsilon);
        let tables = sets.iter().flat_map(|set| &set.tables);
        let readers = BTreeSet::from_iter(tables.map(|(_, table)| table.revision()));
        Ok(Self {
            sets,
            context: *context,
            remote: Remote::new(context.executor, prepared.setup, &prepared.survey)?,
            epsilon,
            salt: key(&(epsilon, prepared.survey.view(), REVISION, readers)),
            done: Reductions::default(),
            asked: HashSet::new(),
            cache_failed: OnceLock::new(),
        })
    }

    /// Takes in what an earlier run has left.
    pub(super) fn start_from(&mut self, earlier: Reductions) {
        self.done.extend(earlier);
    }

    /// The value of one stage that needs a pass of its own.
    pub fn get<T: 'static>(
        &mut self,
        request: impl FnOnce(&mut Requests) -> Pending<T>,
    ) -> Result<T> {
        let mut requests = Requests::default();
        let pending = request(&mut requests);
        Ok(pending.get(self.meet(requests)?))
    }

    /// Reads each row set at most once.
    pub fn meet(&mut self, mut requests: Requests) -> Result<&Reductions> {
        self.asked.extend(requests.dots.keys().chain(requests.censuses.keys()));
        requests.strike(&self.done);
        let recalled = Reductions {
            alms: self.recall(requests.transforms.keys()),
            dots: self.recall(requests.dots.keys()),
            censuses: self.recall(requests.censuses.keys()),
        };
        self.done.extend(recalled);
        requests.strike(&self.done);
        for (index, requests) in requests.by_row_set() {
            let read = self.read(&self.sets[index], requests)?;
            self.remember(&read.alms);
            self.remember(&read.dots);
            self.remember(&read.censuses);
            self.done.extend(read);
        }
        Ok(&self.done)
    }

    fn read(&self, set: &RowSet, requests: Requests) -> Result<Reductions> {
        let Context { progress, memory, .. } = self.context;
        let Some(remote) = &self.remote else {
            let cost = PassCost::new(set, &requests);
            let beside = self.held() + cost.kept + cost.rows;
            let memory = memory.map(|limit| [limit, with_overhead(beside)]);
            return pass(set, &requests, PassOptions { share: Share::WHOLE, progress, memory });
        };
        progress.stage(&format!("transforming {} on the workers", set.name), None);
        let most = if Share::suits(set) { (set.count / ROWS_PER_SHARE) as usize } else { 1 };
        let count = remote.workers().min(most).max(1);
        let work = |index| Work::Rows {
            set: set.id.index,
            requests: requests.clone(),
            share: Share { index, count },
        };
        let Done::Reductions(read) = remote.run((0..count).map(work))? else {
            return Err(mismatch());
        };
        Ok(read)
    }

    /// The entries that the cache has.
    fn recall<'k, T: DeserializeOwned>(
        &self,
        keys: impl IntoIterator<Item = &'k Key>,
    ) -> HashMap<Key, T> {
        let entry = |&content: &Key| {
            let name = key(&(content, self.salt));
            let (stored, value): (Key, T) = open(REVISION, &self.context.cache?.get(name)?).ok()?;
            (stored == name).then_some((content, value))
        };
        keys.into_iter().filter_map(entry).collect()
    }

    /// A cache that cannot be written, as on a full disk, costs only itself.
    fn remember(&self, entries: &HashMap<Key, impl Serialize>) {
        let Some(cache) = self.context.cache.filter(|_| self.cache_failed.get().is_none()) else {
            return;
        };
        let written = entries.iter().try_for_each(|(content, value)| {
            let name = key(&(content, self.salt));
            cache.put(name, &seal(REVISION, &(name, value)))
        });
        if let Err(error) = written {
            self.cache_failed.get_or_init(|| ());
            let message = format!("{error}. The run goes on, but adds no more to the cache");
            self.context.progress.warn(&message);
        }
    }

    /// The sums that this run has asked for, and the transforms that `lasting` lists.
    pub(super) fn sums_and(&self, lasting: &Requests) -> Reductions {
        let mut kept = self.done.clone();
        kept.alms.retain(|key, _| lasting.transforms.contains_key(key));
        kept.dots.retain(|key, _| self.asked.contains(key));
        kept.censuses.retain(|key, _| self.asked.contains(key));
        kept
    }

    /// Bytes of the transforms so far.
    fn held(&self) -> f64 {
        self.done.alms.values().flatten().map(|alm| alm.bytes() as f64).sum()
    }

    /// Whether so many more bytes are within the memory limit.
    pub(super) fn has_room(&self, bytes: f64) -> bool {
        self.require("", bytes).is_ok()
    }

    /// Refuses a step, named `what`, whose bytes are not.
    pub(super) fn require(&self, what: &str, bytes: f64) -> Result<()> {
        let bytes = with_overhead(self.held() + bytes);
        match self.context.memory {
            Some(limit) if bytes > limit => refuse!("{}", out_of_memory(what, bytes, limit)),
            _ => Ok(()),
        }
    }

    /// Frees each transform that no stage holds, but for the scalars up to `lmax`.
    pub(super) fn keep_transforms(&mut self, lmax: Option<usize>) {
        let Some(lmax) = lmax else { return self.done.alms.clear() };
        self.done.alms.retain(|_, alms| alms.len() == 1);
        for alm in self.done.alms.values_mut().flatten().filter(|alm| alm.lmax() > lmax) {
            *alm = Arc::new(alm.resized(lmax));
        }
    }

    /// The products of pairs of smoothed masks, up to `lmax`.
    pub(super) fn products(
        &self,
        masks: Vec<CloudyMask>,
        pairs: &[[usize; 2]],
        lmax: usize,
    ) -> Result<Vec<Arc<Alm>>> {
        let keys: Vec<Key> = pairs
            .iter()
            .map(|&[a, b]| key(&("product", [a, b].map(|i| (masks[i].mask, masks[i].cloud)), lmax)))
            .collect();
        let mut known: HashMap<Key, Alm> = self.recall(&keys);
        let (new, missing): (Vec<Key>, Vec<[usize; 2]>) =
            keys.iter().zip(pairs).filter(|(key, _)| !known.contains_key(key)).unzip();
        if !missing.is_empty() {
            let masks: Vec<Alm> = masks.into_iter().map(|mask| mask.smoothed(lmax)).collect();
            let computed = match &self.remote {
                None => mask_products(&masks, &missing, lmax, self.epsilon)?,
                Some(remote) => {
                    let work = |pairs: &[[usize; 2]]| Work::Products {
                        masks: masks.clone(),
                        pairs: pairs.to_vec(),
                        lmax,
                    };
                    let Done::Alms(alms) = remote.run(remote.shares(&missing).map(work))? else {
                        return Err(mismatch());
                    };
                    alms
                }
            };
            let computed = new.into_iter().zip(computed).collect();
            self.remember(&computed);
            known.extend(computed);
        }
        keys.iter().map(|key| known.remove(key).map(Arc::new).ok_or_else(mismatch)).collect()
    }
}
