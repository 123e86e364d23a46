//! Mask work: all that depends on the masks but not on the values. One run leaves it for the next.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, PoisonError};

use catell_sht::timed;
use rayon::prelude::*;

use super::bandpowers::{Estimators, PairEstimator};
use super::fit_biases::{FitOnMask, noise_bias};
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::windows::LongWork;
use crate::base::key::{Key, key};
use crate::base::spectra::{FieldPair, sorted};
use crate::base::view::View;
use crate::estimator::field::ResolvedField;
use crate::estimator::masks::{MaskPair, Masks};
use crate::input::field::Kind;
use crate::rows::{Pending, Reductions, Requests};

#[derive(Debug, Clone, Default)]
pub(super) struct MaskWork {
    epsilon: f64,
    view: Option<View>,
    pub reductions: Reductions,
    pairs: HashMap<Key, Arc<MaskPair>>,
    pub estimators: Estimators,
    pub long: LongWork,
}

/// The key of the [`MaskPair`] of two fields.
pub(super) fn mask_key(prepared: &Prepared, pair: FieldPair) -> Key {
    mask_key_to(prepared, pair, prepared.setup.mask_lmax)
}

/// That of the spectrum of their masks, up to `lmax`.
pub(super) fn mask_key_to(prepared: &Prepared, pair: FieldPair, lmax: usize) -> Key {
    key(&(sorted(pair.map(|field| prepared.survey.fields[field].mask.key)), lmax))
}

/// What each distinct key stands for: as it is `known`, or else made. The threads share those.
pub(super) fn made_once<Recipe: Send, T: Send + Sync>(
    wanted: impl Iterator<Item = (Key, Recipe)>,
    known: &HashMap<Key, Arc<T>>,
    make: impl Fn(Key, Recipe) -> T + Sync,
) -> HashMap<Key, Arc<T>> {
    let (mut all, mut new) = (HashMap::new(), BTreeMap::new());
    for (key, recipe) in wanted {
        match known.get(&key) {
            Some(own) => _ = all.insert(key, own.clone()),
            None => _ = new.insert(key, recipe),
        }
    }
    if !new.is_empty() {
        let one = |(key, recipe)| (key, Arc::new(make(key, recipe)));
        let made = Vec::from_iter(new).into_par_iter().with_max_len(1).map(one);
        timed("coupling", || all.par_extend(made));
    }
    all
}

impl MaskWork {
    /// What the last run left, if it had the same tolerance and view.
    pub fn recall(prepared: &Prepared) -> Self {
        let work = prepared.mask_work.lock().unwrap_or_else(PoisonError::into_inner);
        if (work.epsilon, work.view) == (prepared.setup.epsilon, prepared.survey.view()) {
            work.clone()
        } else {
            Self::default()
        }
    }

    /// The masks of the chosen pairs, of the legs, and of each field with itself. Only those that
    /// are not here already are asked of the rows.
    pub fn request_masks(&self, requests: &mut Requests, prepared: &Prepared) -> Pending<Masks> {
        let autos = prepared.used_fields.iter().map(|&field| [field; 2]);
        let pairs =
            prepared.pairs.iter().chain(&prepared.legs).map(|&pair| sorted(pair)).chain(autos);
        let keys: BTreeMap<FieldPair, Key> =
            pairs.map(|pair| (pair, mask_key(prepared, pair))).collect();
        let unknown = keys.iter().rev().filter(|(_, key)| !self.pairs.contains_key(key));
        let new: BTreeMap<Key, FieldPair> = unknown.map(|(&pair, &key)| (key, pair)).collect();

        let masks: Vec<_> = prepared.survey.fields.iter().map(|field| field.mask.clone()).collect();
        let measured = MaskPair::request(
            requests,
            &masks,
            &Vec::from_iter(new.values().copied()),
            prepared.setup.mask_lmax,
        );
        let earlier = self.pairs.clone();
        measured.map(move |measured| {
            let mut known = earlier.clone();
            known.extend(new.keys().copied().zip(measured.into_iter().map(Arc::new)));
            Masks(keys.iter().map(|(&pair, key)| (pair, known[key].clone())).collect())
        })
    }

    /// Leaves this run's mask work with the analysis. Of the transforms it keeps those in a density
    /// field's ã that new values would not change, and those of `lasting` that lie on its mask.
    pub fn keep(
        prepared: &Prepared,
        fields: &[ResolvedField],
        masks: &Masks,
        estimators: &[Arc<PairEstimator>],
        long: &LongWork,
        mut lasting: Requests,
        reducer: &Reducer,
    ) {
        let densities = || fields.iter().filter(|field| field.kind.is_density());
        lasting
            .transforms
            .retain(|_, (expr, _)| densities().any(|field| field.mask.rows == expr.rows));
        for field in densities() {
            FitOnMask::request(&mut lasting, field, prepared.lmax());
            // The first term of a momentum field has its values.
            for (_, term) in
                field.masked.whole.iter().skip(usize::from(field.kind == Kind::Momentum))
            {
                lasting.alms(term, prepared.lmax());
            }
        }
        // So do those that the bias of taking α from the data needs.
        for &pair in prepared
            .pairs
            .iter()
            .filter(|pair| pair.iter().all(|&field| fields[field].kind == Kind::Clustering))
        {
            noise_bias(&mut lasting, fields, pair, prepared.lmax());
        }
        let work = Self {
            epsilon: prepared.setup.epsilon,
            view: prepared.survey.view(),
            reductions: reducer.sums_and(&lasting),
            pairs: masks
                .0
                .iter()
                .map(|(&pair, masks)| (mask_key(prepared, pair), masks.clone()))
                .collect(),
            estimators: estimators.iter().map(|own| (own.key, own.clone())).collect(),
            long: long.clone(),
        };
        *prepared.mask_work.lock().unwrap_or_else(PoisonError::into_inner) = work;
    }
}
