//! Mask work: all that depends on the masks but not on the values.

use std::collections::{BTreeSet, HashMap};
use std::f64::consts::PI;
use std::sync::{Arc, PoisonError};

use catell_sht::timed;
use ndarray::{Array1, Array2, Array3, ArrayView3, s};

use super::{Run, sorted};
use crate::Kind;
use crate::bins::Binning;
use crate::coupling::Coupling;
use crate::encoding::{Key, key};
use crate::error::{Result, refuse};
use crate::linalg;
use crate::store::{Needs, Store};

/// Condition numbers past which bins are doubtful, and past which the transforms' errors decide.
const DOUBTFUL: f64 = 1e3;
const SINGULAR: f64 = 1e8;
/// Relative overlaps below which two masks barely meet, and do not meet.
const SLIGHT: f64 = 0.02;
const DISJOINT: f64 = 1e-4;

/// φ_ℓ = exp(−ℓ(ℓ+1)θ²/2).
pub(crate) fn smoothing(theta: f64) -> impl Fn(usize) -> f64 + Copy {
    move |ell| (-0.5 * (ell * (ell + 1)) as f64 * theta * theta).exp()
}

/// ⟨w̄_a w̄_b⟩ over the sky, from the spectrum of two masks and each θ.
pub(crate) fn smoothed_overlap(spectrum: &Array1<f64>, [a, b]: [f64; 2]) -> f64 {
    let phi = smoothing(a.hypot(b));
    spectrum.indexed_iter().map(|(ell, c)| (2 * ell + 1) as f64 / (4.0 * PI) * c * phi(ell)).sum()
}

/// Two masks together, without their self-pairs.
#[derive(Debug)]
pub(crate) struct MaskPair {
    pub spectrum: Array1<f64>,
    /// ⟨w̄_a w̄_b⟩ over the sky.
    pub overlap: f64,
}

impl MaskPair {
    /// ⟨w_a⟩⟨w_b⟩ / ⟨w̄_a w̄_b⟩: the share of the sky that the masks cover, in effect.
    pub fn sky_fraction(&self) -> f64 {
        (self.spectrum[0] / (4.0 * PI * self.overlap)).clamp(1e-6, 1.0)
    }
}

/// From pseudo-spectra to bandpowers. Matrices run over (pair of components, bin or ℓ).
#[derive(Debug)]
pub(crate) struct Decoupling {
    /// (B M U)⁻¹.
    pub inverse: Array2<f64>,
    /// (B M U)⁻¹ B M.
    pub windows: Array2<f64>,
    pub condition: f64,
}

impl Decoupling {
    fn apply(matrix: &Array2<f64>, values: ArrayView3<f64>) -> Array3<f64> {
        let (m, n, _) = values.dim();
        let result = matrix.dot(&values.flatten());
        result
            .into_shape_with_order((m, n, matrix.nrows() / (m * n)))
            .expect("whole pairs of components")
    }

    /// (B M U)⁻¹ B C̃.
    pub fn decouple(&self, binning: &Binning, coupled: ArrayView3<f64>) -> Array3<f64> {
        Self::apply(&self.inverse, binning.bin(coupled).view())
    }

    /// The mean bandpowers of a true spectrum.
    pub fn windowed(&self, theory: ArrayView3<f64>) -> Array3<f64> {
        let length = self.windows.ncols() / (theory.dim().0 * theory.dim().1);
        Self::apply(&self.windows, theory.slice(s![.., .., ..length]))
    }
}

/// What one run leaves for the next.
#[derive(Debug, Clone, Default)]
pub(crate) struct MaskWork {
    epsilon: f64,
    pub store: Store,
    pairs: HashMap<Key, Arc<MaskPair>>,
    decouplings: HashMap<Key, Arc<Decoupling>>,
}

impl MaskWork {
    pub fn usable_at(&self, epsilon: f64) -> Self {
        if self.epsilon == epsilon { self.clone() } else { Self::default() }
    }
}

impl Run<'_> {
    fn mask_key(&self, pair: [usize; 2]) -> Key {
        let [a, b] = self.tracers(pair).map(|tracer| tracer.mask.key);
        key(&(a.min(b), a.max(b), self.survey.mask_lmax))
    }

    /// The pairs whose masks are correlated.
    fn mask_pairs(&self) -> BTreeSet<[usize; 2]> {
        let autos = self.fields().into_iter().map(|field| [field; 2]);
        self.chosen().map(sorted).chain(self.legs()).chain(autos).collect()
    }

    pub fn forget_mask_work(&mut self) {
        self.before = MaskWork::default();
    }

    pub(super) fn mask_needs(&self, needs: &mut Needs) {
        for pair in self
            .mask_pairs()
            .into_iter()
            .filter(|&pair| !self.before.pairs.contains_key(&self.mask_key(pair)))
        {
            let [a, b] = self.tracers(pair).map(|tracer| &tracer.mask);
            needs.spectrum([&a.alone(), &b.alone()], self.survey.mask_lmax);
            if self.share_pixels(pair) {
                needs.dot([a, b]);
            }
        }
    }

    /// Whether both masks are maps of one resolution, and so multiply pixel by pixel.
    pub fn share_pixels(&self, pair: [usize; 2]) -> bool {
        let [a, b] = self.tracers(pair).map(|tracer| &tracer.mask);
        a.home == b.home && !a.on_points()
    }

    /// θ of a field's mask.
    pub fn cloud(&self, field: usize) -> f64 {
        self.census(&self.survey.tracers[field].mask).cloud(self.survey.mask_lmax)
    }

    pub(super) fn measure_masks(&mut self) {
        let mut new = Vec::new();
        for pair in self.mask_pairs() {
            let key = self.mask_key(pair);
            match self.before.pairs.get(&key) {
                Some(known) => _ = self.masks.pairs.insert(key, known.clone()),
                None => new.push(pair),
            }
        }
        let masks: Vec<_> = self.survey.tracers.iter().map(|tracer| tracer.mask.alone()).collect();
        for (&pair, spectrum) in
            new.iter().zip(self.store.spectra(&masks, &new, self.survey.mask_lmax))
        {
            let spectrum = spectrum.into_flat();
            let [a, b] = self.tracers(pair).map(|tracer| &tracer.mask);
            let overlap = if self.share_pixels(pair) {
                self.store.dot([a, b]).re / self.survey.sources[a.home.source].rows as f64
            } else {
                smoothed_overlap(&spectrum, pair.map(|field| self.cloud(field)))
            };
            self.masks.pairs.insert(self.mask_key(pair), Arc::new(MaskPair { spectrum, overlap }));
        }
    }

    pub fn masks(&self, pair: [usize; 2]) -> &MaskPair {
        &self.masks.pairs[&self.mask_key(pair)]
    }

    /// ⟨w̄_a w̄_b⟩ / √(⟨w̄_a²⟩⟨w̄_b²⟩), which is 1 for masks alike.
    fn relative_overlap(&self, [a, b]: [usize; 2]) -> f64 {
        let [own, other, both] = [[a, a], [b, b], [a, b]].map(|pair| self.masks(pair).overlap);
        if self.mask_key([a, a]) == self.mask_key([b, b]) {
            1.0
        } else {
            both / (own.abs().sqrt() * other.abs().sqrt())
        }
    }

    pub fn are_disjoint(&self, pair: [usize; 2]) -> bool {
        self.relative_overlap(pair) < DISJOINT
    }

    pub fn coupling(&self, pair: [usize; 2]) -> Coupling {
        let [a, b] = self.tracers(pair);
        Coupling::new(
            self.nodes.clone(),
            [a.spin, b.spin],
            self.masks(pair).spectrum.view(),
            |ell| a.beam(ell) * b.beam(ell),
        )
    }

    pub fn decoupling(&mut self, pair: [usize; 2]) -> Result<Arc<Decoupling>> {
        let name = self.name(pair);
        if self.are_disjoint(pair) {
            refuse!(
                "the masks of {name} do not overlap, so it has no spectrum: list the pairs that you want"
            );
        }
        if self.relative_overlap(pair) < SLIGHT {
            self.log
                .warn(format!("the masks of {name} barely overlap, so its spectrum means little"));
        }
        let key = key(&(
            self.mask_key(pair),
            self.tracers(pair).map(|tracer| (tracer.spin, &tracer.beam)),
            &self.analysis.bins,
        ));
        let known = self.masks.decouplings.get(&key).or(self.before.decouplings.get(&key)).cloned();
        let decoupling = known.unwrap_or_else(|| {
            timed("coupling", || {
                let coupling = self.coupling(pair);
                let (inverse, condition) = linalg::inverse(coupling.binned(&self.binning).view());
                Arc::new(Decoupling {
                    windows: coupling.windows(&self.binning, inverse.view()),
                    inverse,
                    condition,
                })
            })
        });
        let condition = decoupling.condition;
        if condition > SINGULAR {
            refuse!(
                "the coupling matrix of {name} is singular (condition number {condition:.1e}): its footprint or its sources cannot resolve these bins, so widen them"
            );
        }
        if condition > DOUBTFUL {
            self.log.warn(format!("the bins are narrow for the footprint of {name}: its coupling matrix has condition number {condition:.1e}, so neighbouring bins are noisy and strongly anticorrelated. Widen them"));
        }
        self.masks.decouplings.insert(key, decoupling.clone());
        Ok(decoupling)
    }

    /// Leaves the mask work with the analysis, with the transforms that a density field's masked
    /// value takes from its mask.
    pub(super) fn keep_mask_work(&mut self) {
        let mut lasting = Needs::default();
        for tracer in self.survey.tracers.iter().filter(|tracer| tracer.is_density()) {
            let masked = tracer.masked(&self.store);
            lasting.transform(
                &masked.into_iter().skip(usize::from(tracer.kind == Kind::Momentum)).collect(),
                self.survey.lmax,
            );
        }
        let mut store = self.store.clone();
        store.keep_only(&lasting);
        store.dots.retain(|key, _| self.asked.dots.contains_key(key));
        store.censuses.retain(|key, _| self.asked.censuses.contains_key(key));
        let work = MaskWork { epsilon: self.survey.epsilon, store, ..self.masks.clone() };
        *self.analysis.mask_work.lock().unwrap_or_else(PoisonError::into_inner) = work;
    }
}
