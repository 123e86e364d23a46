//! What passes over the rows are asked for, and what they bring back.

use std::collections::{BTreeMap, HashMap};
use std::f64::consts::PI;
use std::sync::Arc;

use catell_sht::{Alm, components, cross_spectra};
use ndarray::{Array2, Array3, ArrayView1, array, s};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::encoding::{Key, key};
use crate::quantity::{Quantity, Sum, shared_terms};
use crate::rows::Census;

/// A request for transforms and sums. Asking twice costs nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Needs {
    pub transforms: BTreeMap<Key, (Quantity, usize)>,
    pub dots: BTreeMap<Key, [Quantity; 2]>,
    pub censuses: BTreeMap<Key, Quantity>,
}

/// The key and band limit of a transform. Pixels resolve ℓ < 3 nside; and their iterations depend on
/// the band limit, whereas a transform of points serves any lower one too.
fn transform_key(quantity: &Quantity, lmax: usize) -> (Key, usize) {
    match quantity.home.nside {
        None => (quantity.key, lmax),
        Some(nside) => (key(&(quantity.key, lmax.min(3 * nside - 1))), lmax.min(3 * nside - 1)),
    }
}

fn dot_key([a, b]: [&Quantity; 2]) -> Key {
    key(&("dot", a.key.min(b.key), a.key.max(b.key)))
}

impl Needs {
    pub fn transform(&mut self, sum: &Sum, lmax: usize) {
        for (_, quantity) in sum {
            let (key, lmax) = transform_key(quantity, lmax);
            let entry = self.transforms.entry(key).or_insert_with(|| (quantity.clone(), lmax));
            entry.1 = entry.1.max(lmax);
        }
    }

    pub fn dot(&mut self, [a, b]: [&Quantity; 2]) {
        let ordered = if a.key <= b.key { [a, b] } else { [b, a] };
        self.dots.entry(dot_key([a, b])).or_insert_with(|| ordered.map(Clone::clone));
    }

    pub fn census(&mut self, weight: &Quantity) {
        self.censuses.insert(key(&("census", weight.key)), weight.clone());
    }

    /// All that [`Store::spectra`] needs for one pair.
    pub fn spectrum(&mut self, [a, b]: [&Sum; 2], lmax: usize) {
        self.transform(a, lmax);
        self.transform(b, lmax);
        shared_terms(a, b).for_each(|(_, pair)| self.dot(pair));
    }

    /// The needs of each source, by its index.
    pub fn by_source(self) -> BTreeMap<usize, Self> {
        let mut split = BTreeMap::<usize, Self>::new();
        for (key, entry) in self.transforms {
            split.entry(entry.0.home.source).or_default().transforms.insert(key, entry);
        }
        for (key, pair) in self.dots {
            split.entry(pair[0].home.source).or_default().dots.insert(key, pair);
        }
        for (key, weight) in self.censuses {
            split.entry(weight.home.source).or_default().censuses.insert(key, weight);
        }
        split
    }

    pub fn quantities(&self) -> impl Iterator<Item = &Quantity> {
        let transformed = self.transforms.values().map(|entry| &entry.0);
        transformed.chain(self.dots.values().flatten()).chain(self.censuses.values())
    }
}

/// Harmonic coefficients, one set per component, times a factor.
#[derive(Debug, Clone)]
pub(crate) struct Harmonics {
    pub factor: f64,
    pub alms: Vec<Arc<Alm>>,
}

/// Transforms and sums, under the keys of [`Needs`]. All are additive over rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Store {
    pub alms: HashMap<Key, Vec<Arc<Alm>>>,
    pub dots: HashMap<Key, Complex64>,
    pub censuses: HashMap<Key, Arc<Census>>,
}

impl Store {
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

    /// Strikes from `needs` what is here already.
    pub fn strike(&self, needs: &mut Needs) {
        needs
            .transforms
            .retain(|key, (_, lmax)| self.alms.get(key).is_none_or(|alms| alms[0].lmax() < *lmax));
        needs.dots.retain(|key, _| !self.dots.contains_key(key));
        needs.censuses.retain(|key, _| !self.censuses.contains_key(key));
    }

    /// Frees every transform that `needs` does not list.
    pub fn keep_only(&mut self, needs: &Needs) {
        self.alms.retain(|key, _| needs.transforms.contains_key(key));
    }

    pub fn census(&self, weight: &Quantity) -> Option<&Census> {
        self.censuses.get(&key(&("census", weight.key))).map(Arc::as_ref)
    }

    /// Σ_i z_a z*_b over the rows, where z = Q + iU, or the scalar itself.
    pub fn dot(&self, [a, b]: [&Quantity; 2]) -> Complex64 {
        let dot = self.dots[&dot_key([a, b])];
        if a.key <= b.key { dot } else { dot.conj() }
    }

    /// The transform of a sum, to at least `lmax` where its rows resolve that.
    pub fn harmonics(&self, sum: &Sum, lmax: usize) -> Harmonics {
        let alms = |quantity: &Quantity| &self.alms[&transform_key(quantity, lmax).0];
        if let [(factor, quantity)] = &sum[..] {
            return Harmonics { factor: *factor, alms: alms(quantity).clone() };
        }
        let component = |i: usize| {
            let mut total = Alm::zeros(lmax);
            sum.iter().for_each(|(factor, quantity)| total.add_scaled(*factor, &alms(quantity)[i]));
            Arc::new(total)
        };
        Harmonics { factor: 1.0, alms: (0..components(sum[0].1.spin)).map(component).collect() }
    }

    /// The i = j terms of two sums, Σ z_a z*_b.
    pub fn self_pairs(&self, [a, b]: [&Sum; 2]) -> Complex64 {
        shared_terms(a, b).map(|(factor, pair)| self.dot(pair) * factor).sum()
    }

    /// The spectra of pairs of sums, without their self-pairs, as `[component, component, ℓ]`.
    pub fn spectra(&self, sums: &[Sum], pairs: &[[usize; 2]], lmax: usize) -> Vec<Array3<f64>> {
        let used = |(index, sum): (usize, &Sum)| match pairs.as_flattened().contains(&index) {
            true => self.harmonics(sum, lmax),
            false => Harmonics { factor: 0.0, alms: Vec::new() },
        };
        let mut spectra =
            spectra_of(&sums.iter().enumerate().map(used).collect::<Vec<_>>(), pairs, lmax);
        for (spectrum, &[a, b]) in spectra.iter_mut().zip(pairs) {
            remove_self_pairs(spectrum, sums[a][0].1.spin, self.self_pairs([&sums[a], &sums[b]]));
        }
        spectra
    }
}

/// The spectra of pairs of harmonics, as `[component, component, ℓ]`.
pub(crate) fn spectra_of(
    fields: &[Harmonics],
    pairs: &[[usize; 2]],
    lmax: usize,
) -> Vec<Array3<f64>> {
    let alms: Vec<&Alm> =
        fields.iter().flat_map(|field| field.alms.iter().map(Arc::as_ref)).collect();
    let starts: Vec<usize> = fields
        .iter()
        .scan(0, |next, field| Some(std::mem::replace(next, *next + field.alms.len())))
        .collect();
    let of = |field: usize| starts[field]..starts[field] + fields[field].alms.len();
    let by_component =
        pairs.iter().flat_map(|&[a, b]| of(a).flat_map(move |i| of(b).map(move |j| [i, j])));
    let mut spectra = cross_spectra(&alms, &by_component.collect::<Vec<_>>(), lmax).into_iter();
    let pair = |&[a, b]: &[usize; 2]| {
        let mut spectrum = Array3::zeros((of(a).len(), of(b).len(), lmax + 1));
        for (mut row, values) in spectrum.rows_mut().into_iter().zip(&mut spectra) {
            row.scaled_add(fields[a].factor * fields[b].factor, &ArrayView1::from(&values));
        }
        spectrum
    };
    pairs.iter().map(pair).collect()
}

/// The white spectrum of self-pairs whose sum is Σ z_a z*_b: for spin, half the dot product in EE
/// and BB, and the antisymmetric part in EB and BE.
pub(crate) fn self_pair_spectrum(spin: usize, sum: Complex64) -> Array2<f64> {
    let Complex64 { re, im } = sum / (4.0 * PI);
    if spin == 0 { array![[re]] } else { array![[re, -im], [im, re]] * 0.5 }
}

/// Subtracts [`self_pair_spectrum`] at ℓ ≥ s.
pub(crate) fn remove_self_pairs(spectrum: &mut Array3<f64>, spin: usize, sum: Complex64) {
    if sum != Complex64::ZERO {
        let first = spin.min(spectrum.dim().2);
        let mut resolved = spectrum.slice_mut(s![.., .., first..]);
        resolved -= &self_pair_spectrum(spin, sum).insert_axis(ndarray::Axis(2));
    }
}
