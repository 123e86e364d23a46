//! A field once it is transformed, and what two of them give.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use catell_sht::{Alm, components};
use ndarray::{Array1, Array2};

use super::columns::{MAP_EPSILON, held};
use super::{Pixels, Settings, Sources, by_pairs, slices};
use crate::base::error::{Error, Result, check_magnitude, largest, refuse};
use crate::base::sums::dot;
use crate::covariance::narrow_kernel::{CloudyMask, cloud_product};
use crate::estimator::masks::{self, MaskPair, mask_spectra, share_pixels};
use crate::estimator::self_pairs::{SelfPairRule, SelfPairs, products_on_sources};
use crate::estimator::spectra::Correlations;
use crate::rows::{
    Alms, PassOptions, Pending, Reductions, Requests, RowExpr, RowSet, RowSetId, Sum, pass,
};

/// What a field keeps of its templates.
#[derive(Debug, Clone)]
pub(super) struct KeptTemplates {
    /// G⁺, where G is an integral: on pixels it includes their area.
    pub inverse: Array2<f64>,
    pub amplitudes: Array1<f64>,
    /// The weighted templates and their coefficients, unless the field is light.
    pub templates: Vec<RowExpr>,
    pub alms: Vec<Alms>,
    /// The band limit of a fit in harmonic space.
    pub lmax: Option<usize>,
}

/// A map or a catalogue, with its mask and its coefficients.
#[derive(Debug, Clone)]
pub struct NmtField {
    pub(super) spin: usize,
    pub(super) settings: Settings,
    /// The data, then any randoms.
    pub(super) catalogs: Vec<Sources>,
    pub(super) mask: RowExpr,
    /// The weights of the data, where they are not the mask.
    pub(super) weights: Option<RowExpr>,
    /// ã, minus any fit that is made row by row. Empty for a mask alone, and for a light map.
    pub(super) on_rows: Sum,
    /// The variance of the noise in ã on each row, if it is known.
    pub(super) noise: Sum,
    pub(super) alms: Alms,
    pub(super) fit: Option<KeptTemplates>,
    /// Transforms and sums over the catalogues, for later workspaces.
    pub(super) reductions: Reductions,
    /// The coefficients of the mask, and of its square, once they are asked for.
    pub(super) mask_alm: OnceLock<Arc<Alm>>,
    pub(super) mask_square: OnceLock<Arc<Alm>>,
}

/// The value in `cell`, made if need be. No lock is held while threads work on it.
pub(super) fn cached(
    cell: &OnceLock<Arc<Alm>>,
    make: impl FnOnce() -> Result<Arc<Alm>>,
) -> Result<Arc<Alm>> {
    let alm = cell.get().cloned().map_or_else(make, Ok)?;
    Ok(cell.get_or_init(|| alm).clone())
}

/// Meets requests from what some fields hold, and else from their rows.
pub(super) struct FieldReducer<'a> {
    fields: &'a [&'a NmtField],
    /// For transforms of maps.
    pub iterations: usize,
    pub done: Reductions,
}

impl<'a> FieldReducer<'a> {
    pub fn new(fields: &'a [&'a NmtField]) -> Self {
        let mut done = Reductions::default();
        fields.iter().for_each(|field| done.extend(field.reductions.clone()));
        Self { fields, iterations: 0, done }
    }

    pub fn row_set(&self, id: RowSetId) -> RowSet {
        if let Some(nside) = id.nside {
            let set = RowSet::new(id, "the maps".into(), 12 * (nside * nside) as u64, MAP_EPSILON);
            return RowSet { iterations: self.iterations, ..set };
        }
        let mut catalogs = self.fields.iter().flat_map(|field| &field.catalogs);
        catalogs.find(|sources| sources.id == id).expect("a field holds its catalogues").row_set()
    }

    pub fn get<T: 'static>(
        &mut self,
        request: impl FnOnce(&mut Requests) -> Pending<T>,
    ) -> Result<T> {
        let mut requests = Requests::default();
        let pending = request(&mut requests);
        requests.strike(&self.done);
        for requests in requests.by_row_set().into_values() {
            let rows = requests.expressions().next().expect("a row set has a request").rows;
            let read = pass(&self.row_set(rows), &requests, PassOptions::default());
            self.done.extend(read.map_err(|error| self.explain(error))?);
        }
        Ok(pending.get(&self.done))
    }

    /// For a number that is not finite, names the argument whose size explains it, if one does.
    pub fn explain(&self, error: Error) -> Error {
        let check = |field: &&NmtField| {
            check_magnitude(
                "the mask, or a weight,",
                largest(field.mask()).max(largest(field.weights())),
            )?;
            let columns = field.on_rows.iter().flat_map(|term| held(&term.1));
            check_magnitude("a weighted field", largest(columns.flatten()))
        };
        if error == Error::NotFinite {
            self.fields.iter().try_for_each(check).err().unwrap_or(error)
        } else {
            error
        }
    }
}

impl NmtField {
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
        self.weights().iter().sum::<f64>()
            / (self.mask.rows.area() * self.mask().iter().sum::<f64>())
    }

    /// ã on the pixels, or on the data.
    pub fn values(&self) -> Result<Vec<Vec<f64>>> {
        let Some((factor, values)) = self.on_rows.first() else { return Ok(Vec::new()) };
        if self.settings.is_pure() {
            return self.pixels()?.synthesise(self.spin, &self.alms);
        }
        Ok(held(values)
            .iter()
            .map(|column| column.iter().map(|value| factor.number * value).collect())
            .collect())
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
        if self.mask.rows.has_sources() {
            refuse!("this needs a field whose mask is a map");
        }
        Pixels::new(self.mask().len())
    }

    fn reduce<T: 'static>(&self, request: impl FnOnce(&mut Requests) -> Pending<T>) -> Result<T> {
        FieldReducer::new(&[self]).get(request)
    }

    /// The coefficients of a scalar on the catalogues, up to the mask's band limit.
    fn transform_sources(&self, sum: &Sum) -> Result<Arc<Alm>> {
        let lmax = self.settings.mask_lmax;
        Ok(self.reduce(|requests| requests.transform(sum, lmax))?.into_alms(lmax).remove(0))
    }

    /// The coefficients of the mask.
    pub fn mask_alm(&self) -> Result<Arc<Alm>> {
        cached(&self.mask_alm, || match self.mask.rows.has_sources() {
            true => self.transform_sources(&self.mask.alone()),
            false => self.analyse_as_mask(held(&self.mask)),
        })
    }

    /// The mask, with its coefficients.
    pub(super) fn transformed_mask(&self) -> Result<RowExpr> {
        Ok(self.mask.clone().with_transform(vec![self.mask_alm()?]))
    }

    pub(super) fn analyse_as_mask(&self, map: &[Vec<f64>]) -> Result<Arc<Alm>> {
        let Settings { mask_lmax, mask_iterations, .. } = self.settings;
        Ok(Arc::new(self.pixels()?.analyse(0, &slices(map), mask_lmax, mask_iterations)?.remove(0)))
    }

    /// θ_c, the size of the cloud that stands for each source of the mask. A map has none.
    pub fn cloud(&self) -> Result<f64> {
        self.reduce(|requests| masks::cloud(requests, &self.mask, self.settings.mask_lmax))
    }

    /// The coefficients of w̄, the mask with a cloud for each source (eq. 35).
    pub fn smoothed_mask(&self) -> Result<Alm> {
        let (mask, lmax) = (self.transformed_mask()?, self.settings.mask_lmax);
        Ok(self.reduce(|requests| CloudyMask::request(requests, &mask, lmax))?.smoothed(lmax))
    }

    /// The coefficients of the self-pairs of w̄² (eq. 36).
    pub fn mask_self_pairs(&self) -> Result<Alm> {
        if !self.mask.rows.has_sources() {
            refuse!("a mask that is a map has no self-pairs");
        }
        let mut squares =
            Arc::unwrap_or_clone(self.transform_sources(&self.mask.times(&self.mask).alone())?);
        squares.filter(cloud_product([self.cloud()?; 2]));
        Ok(squares)
    }

    /// The coefficients of ã_i² on the sources (eq. 37).
    pub fn variance_alm(&self) -> Result<Arc<Alm>> {
        let squares = self.products(self);
        if squares.is_empty() {
            refuse!("only a field with values on a catalogue has this variance");
        }
        self.transform_sources(&squares)
    }

    /// Ñ_w and Ñ_a: the white spectra of the self-pairs of the mask, and of the masked field.
    pub fn shot_noise(&self) -> Result<[f64; 2]> {
        let power = |sum: &Sum| {
            let own = self.reduce(|requests| {
                SelfPairs::request(requests, [sum, sum], SelfPairRule::EveryEll)
            });
            own.map(|own| own.power())
        };
        Ok([power(&self.mask.alone())?, power(&self.on_rows)?])
    }

    /// The pseudo-spectra of two fields.
    pub fn coupled_spectra(&self, other: &Self) -> Result<Array2<f64>> {
        if self.alms.is_empty() || other.alms.is_empty() {
            refuse!("a field that is only a mask has no alms");
        }
        let sums = [&self.on_rows, &other.on_rows];
        let own = FieldReducer::new(&[self, other])
            .get(|requests| SelfPairs::request(requests, sums, SelfPairRule::EveryEll))?;
        let correlations = Correlations {
            harmonics: vec![self.alms.clone().into(), other.alms.clone().into()],
            pairs: vec![([0, 1], own)],
            lmax: self.settings.lmax.min(other.settings.lmax),
        };
        Ok(by_pairs(correlations.spectra().remove(0)))
    }

    /// The spectrum of two masks, without self-pairs.
    pub(super) fn mask_spectrum(&self, other: &Self) -> Result<Array1<f64>> {
        let (masks, lmax) =
            ([self.transformed_mask()?, other.transformed_mask()?], self.settings.mask_lmax);
        Ok(FieldReducer::new(&[self, other])
            .get(|requests| mask_spectra(requests, &masks, &[[0, 1]], lmax))?
            .remove(0))
    }

    /// ⟨w_a w_b⟩ of two maps, or Σ w_a w_b / 4π on one catalogue: the FKP normalisation.
    pub(super) fn mask_product(&self, other: &Self) -> Result<f64> {
        if self.mask.rows != other.mask.rows {
            refuse!(
                "the FKP normalisation needs masks on the same pixels, or on the same catalogue"
            );
        }
        Ok(dot(self.mask(), other.mask()) * self.mask.rows.area() / (4.0 * PI))
    }

    /// ⟨w̄_a w̄_b⟩ over the sky.
    pub fn overlap(&self, other: &Self) -> Result<f64> {
        if share_pixels([&self.mask, &other.mask]) {
            return self.mask_product(other);
        }
        let (masks, lmax) =
            ([self.transformed_mask()?, other.transformed_mask()?], self.settings.mask_lmax);
        Ok(FieldReducer::new(&[self, other])
            .get(|requests| MaskPair::request(requests, &masks, &[[0, 1]], lmax))?[0]
            .overlap)
    }

    /// The map N of a leg: ã_i c̃_i on each catalogue that the two fields share.
    pub(super) fn products(&self, other: &Self) -> Sum {
        products_on_sources(&self.on_rows, &other.on_rows)
    }

    pub(super) fn components(&self) -> usize {
        components(self.spin)
    }
}
