//! Spectra of pairs of fields. One spectrum is an array `[component, component, ℓ]`.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::Range;

use ndarray::{Array3, ArrayView3, s};
use serde::{Deserialize, Serialize};

/// Two fields, by their indices.
pub(crate) type FieldPair = [usize; 2];

pub(crate) fn sorted<T: Ord>([a, b]: [T; 2]) -> [T; 2] {
    if a <= b { [a, b] } else { [b, a] }
}

/// Spectra that can be asked for with their fields in either order.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Spectra {
    /// In the order in which they came.
    entries: Vec<(FieldPair, Array3<f64>)>,
    index: BTreeMap<FieldPair, usize>,
}

impl Spectra {
    pub fn insert(&mut self, pair: FieldPair, spectrum: Array3<f64>) {
        self.index.insert(sorted(pair), self.entries.len());
        self.entries.push((pair, spectrum));
    }

    pub fn get(&self, pair: FieldPair) -> Option<ArrayView3<'_, f64>> {
        let (stored, spectrum) = &self.entries[*self.index.get(&sorted(pair))?];
        Some(spectrum.view().permuted_axes(if *stored == pair { [0, 1, 2] } else { [1, 0, 2] }))
    }

    pub fn has(&self, pair: FieldPair) -> bool {
        self.index.contains_key(&sorted(pair))
    }

    pub fn entries(&self) -> &[(FieldPair, Array3<f64>)] {
        &self.entries
    }

    /// The highest multipole of any spectrum.
    pub fn lmax(&self) -> usize {
        self.entries.iter().map(|(_, spectrum)| spectrum.dim().2 - 1).max().unwrap_or(0)
    }

    /// The spectra of those `pairs` for which `spectrum` gives one.
    pub fn from_fn(
        pairs: &[FieldPair],
        spectrum: impl Fn(FieldPair) -> Option<Array3<f64>>,
    ) -> Self {
        pairs.iter().filter_map(|&pair| Some((pair, spectrum(pair)?))).collect()
    }
}

impl FromIterator<(FieldPair, Array3<f64>)> for Spectra {
    fn from_iter<I: IntoIterator<Item = (FieldPair, Array3<f64>)>>(entries: I) -> Self {
        let mut spectra = Self::default();
        entries.into_iter().for_each(|(pair, spectrum)| spectra.insert(pair, spectrum));
        spectra
    }
}

/// Σ (2ℓ+1) over a range of multipoles.
pub(crate) fn modes(ells: &Range<usize>) -> usize {
    ells.end.pow(2) - ells.start.pow(2)
}

/// Σ (2ℓ+1) tr C_ℓ, from ℓ = `first` on.
pub(crate) fn sum_over_modes(spectrum: ArrayView3<f64>, first: usize) -> f64 {
    let trace = |ell: usize| spectrum.slice(s![.., .., ell]).diag().sum();
    (first..spectrum.dim().2).map(|ell| (2 * ell + 1) as f64 * trace(ell)).sum()
}

/// The covariance at one point, per component, that multipoles from `first` on give to two fields
/// of equal spin: Σ (2ℓ+1)/4π C_ℓ (eq. 46), with C = ½ (EE + BB) for spin.
pub(crate) fn point_variance(spectrum: ArrayView3<f64>, first: usize) -> f64 {
    sum_over_modes(spectrum, first) / (4.0 * PI * spectrum.dim().0 as f64)
}

/// A spectrum cut at `lmax`, or extended to it with zeros.
pub(crate) fn resized(spectrum: ArrayView3<f64>, lmax: usize) -> Array3<f64> {
    let (m, n, _) = spectrum.dim();
    Array3::from_shape_fn((m, n, lmax + 1), |(i, j, ell)| {
        spectrum.get([i, j, ell]).map_or(0.0, |c| *c)
    })
}
