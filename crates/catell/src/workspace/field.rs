//! A field once it is transformed, and what two of them give.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use catell_sht::{Alm, components};
use ndarray::{Array1, Array2, Array3, Axis};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::sources::{fetch, held};
use super::{Pixels, Settings, Sources, slices};
use crate::error::{Result, refuse};
use crate::estimate::smoothed_overlap;
use crate::linalg::dot;
use crate::quantity::{Quantity, Sum, shared_terms};
use crate::store::{Harmonics, Needs, Store, self_pair_spectrum, spectra_of};

/// The coefficients of each component.
pub(super) type Alms = Vec<Arc<Alm>>;

/// A fit of templates.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Fit {
    /// G⁺.
    pub inverse: Array2<f64>,
    pub amplitudes: Array1<f64>,
    /// The weighted templates and their coefficients, if the field keeps them.
    pub templates: Vec<Quantity>,
    pub alms: Vec<Alms>,
    /// The band limit of a fit in harmonic space.
    pub lmax: Option<usize>,
}

/// A map or a catalogue, with its mask and its coefficients.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Field {
    pub(super) spin: usize,
    pub(super) settings: Settings,
    /// The data, then any randoms.
    pub(super) catalogs: Vec<Sources>,
    pub(super) mask: Quantity,
    /// The weights of the data, where they are not the mask.
    pub(super) weights: Option<Quantity>,
    /// ã, less any fit that is made row by row. Empty for a mask alone, and for a light map.
    pub(super) masked: Sum,
    /// The variance of the noise in ã on each row, if it is known.
    pub(super) noise: Sum,
    pub(super) alms: Alms,
    pub(super) fit: Option<Fit>,
    /// Transforms and sums over the catalogues.
    pub(super) store: Store,
    /// The coefficients of the mask, and of the map S of the field's leg with itself.
    #[serde(skip)]
    pub(super) mask_alm: OnceLock<Arc<Alm>>,
    #[serde(skip)]
    pub(super) own_leg: OnceLock<Arc<Alm>>,
}

/// The value in `cell`, made if need be. No lock is held while threads work on it.
pub(super) fn cached(
    cell: &OnceLock<Arc<Alm>>,
    make: impl FnOnce() -> Result<Arc<Alm>>,
) -> Result<Arc<Alm>> {
    let alm = cell.get().cloned().map_or_else(make, Ok)?;
    Ok(cell.get_or_init(|| alm).clone())
}

/// Meets `needs` from what these fields hold, and from their catalogues.
pub(super) fn gather(fields: &[&Field], needs: Needs) -> Result<Store> {
    let mut store = Store::default();
    fields.iter().for_each(|field| store.extend(field.store.clone()));
    fetch(&mut store, fields.iter().flat_map(|field| &field.catalogs), needs)?;
    Ok(store)
}

/// The i = j terms of two sums over the catalogues of these fields.
pub(super) fn self_pairs(fields: &[&Field], [a, b]: [&Sum; 2]) -> Result<Complex64> {
    let mut needs = Needs::default();
    shared_terms(a, b).for_each(|(_, pair)| needs.dot(pair));
    Ok(gather(fields, needs)?.self_pairs([a, b]))
}

pub(super) fn harmonics(alms: &[Arc<Alm>]) -> Harmonics {
    Harmonics { factor: 1.0, alms: alms.to_vec() }
}

pub(super) fn spectrum(pair: [&[Arc<Alm>]; 2], lmax: usize) -> Array3<f64> {
    spectra_of(&pair.map(harmonics), &[[0, 1]], lmax).remove(0)
}

/// From `[component, component, ℓ]` to `[pair, ℓ]`.
pub(super) fn by_pairs(spectrum: Array3<f64>) -> Array2<f64> {
    let (m, n, length) = spectrum.dim();
    spectrum.into_shape_clone((m * n, length)).expect("the same size")
}

impl Field {
    /// The spin.
    pub fn spin(&self) -> usize {
        self.spin
    }

    /// The coefficients of the masked field; none for a mask alone.
    pub fn alms(&self) -> &[Arc<Alm>] {
        &self.alms
    }

    /// The data, then any randoms.
    pub fn catalogs(&self) -> &[Sources] {
        &self.catalogs
    }

    /// The mask: a map, or the weights of the sources or of the randoms.
    pub fn mask(&self) -> &[f64] {
        &held(&self.mask)[0]
    }

    /// The weights of the data.
    pub fn weights(&self) -> &[f64] {
        &held(self.weights.as_ref().unwrap_or(&self.mask))[0]
    }

    /// α = Σ w_d / ∫ w.
    pub fn alpha(&self) -> f64 {
        let area = self.mask.home.nside.map_or(1.0, crate::healpix::pixel_area);
        self.weights().iter().sum::<f64>() / (area * self.mask().iter().sum::<f64>())
    }

    /// ã on the pixels, or on the data.
    pub fn values(&self) -> Result<Vec<Vec<f64>>> {
        if self.settings.is_pure() && !self.masked.is_empty() {
            return self.pixels()?.synthesise(self.spin, &self.alms);
        }
        let scaled = |(factor, values): &(f64, Quantity)| {
            held(values)
                .iter()
                .map(|column| column.iter().map(|value| factor * value).collect())
                .collect()
        };
        Ok(self.masked.first().map(scaled).unwrap_or_default())
    }

    /// The amplitudes of the templates, and the pseudo-inverse of their normal matrix.
    pub fn fitted(&self) -> Option<(&Array1<f64>, &Array2<f64>)> {
        self.fit.as_ref().map(|fit| (&fit.amplitudes, &fit.inverse))
    }

    /// Every column of the weighted templates, if they are kept.
    pub fn templates(&self) -> impl Iterator<Item = &Vec<f64>> {
        self.fit.iter().flat_map(|fit| &fit.templates).flat_map(held)
    }

    /// Their coefficients, if those are kept.
    pub fn template_alms(&self) -> impl Iterator<Item = &Arc<Alm>> {
        self.fit.iter().flat_map(|fit| &fit.alms).flatten()
    }

    pub(super) fn pixels(&self) -> Result<Pixels> {
        if self.mask.on_points() {
            refuse!("this needs a field whose mask is a map");
        }
        Pixels::new(self.mask().len())
    }

    /// The coefficients of the mask.
    pub fn mask_alm(&self) -> Result<Arc<Alm>> {
        let lmax = self.settings.mask_lmax;
        cached(&self.mask_alm, || {
            if self.mask.on_points() {
                let alm = self.store.harmonics(&self.mask.alone(), lmax).alms.remove(0);
                return Ok(if alm.lmax() == lmax { alm } else { Arc::new(alm.resized(lmax)) });
            }
            self.analyse_as_mask(held(&self.mask))
        })
    }

    pub(super) fn analyse_as_mask(&self, map: &[Vec<f64>]) -> Result<Arc<Alm>> {
        let Settings { mask_lmax, mask_iterations, .. } = self.settings;
        Ok(Arc::new(self.pixels()?.analyse(0, &slices(map), mask_lmax, mask_iterations)?.remove(0)))
    }

    /// θ, the size of the cloud that stands for each source of the mask. A map has none.
    pub fn cloud(&self) -> Result<f64> {
        if !self.mask.on_points() {
            return Ok(0.0);
        }
        let mut needs = Needs::default();
        needs.census(&self.mask);
        Ok(gather(&[self], needs)?
            .census(&self.mask)
            .map_or(0.0, |census| census.cloud(self.settings.mask_lmax)))
    }

    /// Ñ_w and Ñ_a: the white spectra of the self-pairs of the mask, and of the masked field.
    pub fn shot_noise(&self) -> Result<[f64; 2]> {
        let level = |sum: &Sum, spin| {
            Ok::<_, crate::Error>(
                self_pair_spectrum(spin, self_pairs(&[self], [sum, sum])?)[[0, 0]],
            )
        };
        Ok([level(&self.mask.alone(), 0)?, level(&self.masked, self.spin)?])
    }

    /// The pseudo-spectra of two fields. Self-pairs are removed at every ℓ, even below the spin.
    pub fn coupled_spectra(&self, other: &Self) -> Result<Array2<f64>> {
        if self.alms.is_empty() || other.alms.is_empty() {
            refuse!("a field that is only a mask has no alms");
        }
        let mut spectra =
            spectrum([&self.alms, &other.alms], self.settings.lmax.min(other.settings.lmax));
        if self.spin == other.spin {
            let sum = self_pairs(&[self, other], [&self.masked, &other.masked])?;
            spectra -= &self_pair_spectrum(self.spin, sum).insert_axis(Axis(2));
        }
        Ok(by_pairs(spectra))
    }

    /// The spectrum of two masks, without self-pairs.
    pub(super) fn mask_spectrum(&self, other: &Self) -> Result<Array1<f64>> {
        let spectrum =
            spectrum([&[self.mask_alm()?], &[other.mask_alm()?]], self.settings.mask_lmax);
        let sum = self_pairs(&[self, other], [&self.mask.alone(), &other.mask.alone()])?;
        Ok(spectrum.into_flat() - sum.re / (4.0 * PI))
    }

    pub(super) fn shares_pixels(&self, other: &Self) -> bool {
        self.mask.home == other.mask.home && !self.mask.on_points()
    }

    /// ⟨w_a w_b⟩ of two maps, or Σ w_a w_b / 4π on one catalogue: the FKP normalisation.
    pub(super) fn mask_product(&self, other: &Self) -> Result<f64> {
        if self.mask.home != other.mask.home {
            refuse!(
                "the FKP normalisation needs masks on the same pixels, or on the same catalogue"
            );
        }
        let total = if self.mask.on_points() { 4.0 * PI } else { self.mask().len() as f64 };
        Ok(dot(self.mask(), other.mask()) / total)
    }

    /// ⟨w̄_a w̄_b⟩ over the sky.
    pub fn overlap(&self, other: &Self) -> Result<f64> {
        if self.shares_pixels(other) {
            return self.mask_product(other);
        }
        Ok(smoothed_overlap(&self.mask_spectrum(other)?, [self.cloud()?, other.cloud()?]))
    }

    /// The map N of a leg: ã_i c̃_i on each catalogue that the two fields share.
    pub(super) fn noise_map(&self, other: &Self) -> Sum {
        shared_terms(&self.masked, &other.masked)
            .map(|(factor, [a, c])| (factor, a.times(c)))
            .collect()
    }

    pub(super) fn components(&self) -> usize {
        components(self.spin)
    }
}
