//! Fields, and what two of them give.

use std::sync::Arc;

use catell::pymaster::{self as core, Contaminants, ExpectedDensity, Sampling, Settings, Sources};
use catell::sht::{Alm, Complex64};
use numpy::{PyArray1, PyArray2, ToPyArray};
use pyo3::prelude::*;

use super::{Matrix, Reduced, compute, matrix, reduced};
use crate::arrays::{Floats, slices, stack};
use crate::error::Result;
use crate::job::{self, Job};
use crate::sht::alm_rows;

/// A `catell.pymaster._field.Recipe`.
#[derive(FromPyObject)]
struct Recipe {
    spin: usize,
    lmax: usize,
    lmax_mask: usize,
    n_iter: usize,
    n_iter_mask: usize,
    pure: [bool; 2],
    retain: bool,
    values: Option<Vec<Floats>>,
    values_weighted: bool,
    variance: Option<Floats>,
    templates: Vec<Vec<Floats>>,
    templates_weighted: bool,
    tol_pinv: f64,
    lmax_deproj: usize,
}

impl Recipe {
    fn build(
        &self,
        job: &Job<'_>,
        make: impl FnOnce(&Sampling, &Contaminants, Settings) -> catell::Result<core::NmtField> + Send,
    ) -> Result<Field> {
        let data = Sampling {
            spin: self.spin,
            values: self.values.as_deref().map(slices),
            weighted: self.values_weighted,
            variance: self.variance.as_deref(),
        };
        let contaminants = Contaminants {
            templates: self.templates.iter().map(|columns| slices(columns)).collect(),
            weighted: self.templates_weighted,
            tolerance: self.tol_pinv,
            lmax: self.lmax_deproj,
        };
        let settings = Settings {
            lmax: self.lmax,
            mask_lmax: self.lmax_mask,
            iterations: self.n_iter,
            mask_iterations: self.n_iter_mask,
            pure: self.pure,
            retain: self.retain,
        };
        job::run(job, |relay| {
            let field = make(&data, &contaminants, settings)?;
            field.check(&contaminants, relay)?;
            Ok(Field(field))
        })
    }
}

/// Positions, whether they are longitudes and latitudes, and weights.
type Catalog = ([Floats; 2], bool, Floats);

fn sources(([first, second], lonlat, _): &Catalog, name: &str) -> catell::Result<Sources> {
    Sources::new([first, second], *lonlat, name)
}

type Alms<'py> = Bound<'py, PyArray2<Complex64>>;

fn copied<'a, 'py>(py: Python<'py>, alms: impl IntoIterator<Item = &'a Arc<Alm>>) -> Alms<'py> {
    alm_rows(py, alms.into_iter().map(|alm| Alm::clone(alm)).collect())
}

#[pyclass(frozen, module = "catell.pymaster._native")]
pub(super) struct Field(pub core::NmtField);

#[pymethods]
impl Field {
    #[new]
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(core::from_bytes(bytes)?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> Reduced<'py> {
        reduced(this, &core::to_bytes(&this.get().0))
    }

    #[staticmethod]
    fn map(job: &Job<'_>, recipe: Recipe, mask: Floats) -> Result<Self> {
        recipe.build(job, |data, templates, settings| {
            core::NmtField::map(&mask, data, templates, settings)
        })
    }

    #[staticmethod]
    fn sampled(job: &Job<'_>, recipe: Recipe, catalog: Catalog) -> Result<Self> {
        recipe.build(job, |data, templates, settings| {
            core::NmtField::sampled(
                sources(&catalog, "positions")?,
                &catalog.2,
                data,
                templates,
                settings,
            )
        })
    }

    #[staticmethod]
    fn density(
        job: &Job<'_>,
        recipe: Recipe,
        catalog: Catalog,
        randoms: Option<Catalog>,
        mask: Option<Floats>,
    ) -> Result<Self> {
        recipe.build(job, |data, templates, settings| {
            let density = match &randoms {
                Some(randoms) => {
                    ExpectedDensity::Randoms(sources(randoms, "positions_rand")?, &randoms.2)
                }
                None => ExpectedDensity::Map(mask.as_deref().unwrap_or_default()),
            };
            let catalog = (sources(&catalog, "positions")?, &*catalog.2);
            core::NmtField::density(catalog, density, data, templates, settings)
        })
    }

    fn mask<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.mask().to_pyarray(py)
    }

    fn weights<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.weights().to_pyarray(py)
    }

    /// θ and φ of the data, or of the rows of the mask.
    fn angles<'py>(&self, py: Python<'py>, of_mask: bool) -> Option<Bound<'py, PyArray2<f64>>> {
        let catalogs = self.0.catalogs();
        Some(stack(py, if of_mask { catalogs.last() } else { catalogs.first() }?.angles()))
    }

    fn values<'py>(&self, job: &Job<'py>) -> Matrix<'py> {
        Ok(stack(job.py(), job::run(job, |_| Ok(self.0.values()?))?))
    }

    fn templates<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        stack(py, self.0.templates().cloned().collect())
    }

    fn alms<'py>(&self, py: Python<'py>) -> Alms<'py> {
        copied(py, self.0.alms())
    }

    fn template_alms<'py>(&self, py: Python<'py>) -> Alms<'py> {
        copied(py, self.0.template_alms())
    }

    fn mask_alms<'py>(&self, job: &Job<'py>) -> Result<Alms<'py>> {
        Ok(copied(job.py(), [&job::run(job, |_| Ok(self.0.mask_alm()?))?]))
    }

    fn smoothed_mask<'py>(&self, job: &Job<'py>) -> Result<Alms<'py>> {
        Ok(alm_rows(job.py(), vec![job::run(job, |_| Ok(self.0.smoothed_mask()?))?]))
    }

    fn mask_self_pairs<'py>(&self, job: &Job<'py>) -> Result<Alms<'py>> {
        Ok(alm_rows(job.py(), vec![job::run(job, |_| Ok(self.0.mask_self_pairs()?))?]))
    }

    fn variance_alms<'py>(&self, job: &Job<'py>) -> Result<Alms<'py>> {
        Ok(copied(job.py(), [&job::run(job, |_| Ok(self.0.variance_alm()?))?]))
    }

    fn amplitudes<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        Some(self.0.fitted()?.0.to_pyarray(py))
    }

    fn normal_inverse<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray2<f64>>> {
        Some(self.0.fitted()?.1.to_pyarray(py))
    }

    fn alpha(&self) -> f64 {
        self.0.alpha()
    }

    fn shot_noise(&self, job: &Job<'_>) -> Result<[f64; 2]> {
        job::run(job, |_| Ok(self.0.shot_noise()?))
    }

    fn cloud(&self, job: &Job<'_>) -> Result<f64> {
        job::run(job, |_| Ok(self.0.cloud()?))
    }

    fn overlap(&self, job: &Job<'_>, other: &Self) -> Result<f64> {
        job::run(job, |_| Ok(self.0.overlap(&other.0)?))
    }

    fn coupled_spectra<'py>(&self, job: &Job<'py>, other: &Self) -> Matrix<'py> {
        let spectra = job::run(job, |relay| {
            self.0.check_with(&other.0, relay)?;
            Ok(self.0.coupled_spectra(&other.0)?)
        })?;
        Ok(spectra.to_pyarray(job.py()))
    }

    fn signal_bias<'py>(
        &self,
        job: &Job<'py>,
        other: &Self,
        guess: Vec<Floats>,
        n_iter: usize,
    ) -> Matrix<'py> {
        compute(job, || Ok(core::signal_bias([&self.0, &other.0], matrix(&guess)?.view(), n_iter)?))
    }

    fn map_noise_bias<'py>(&self, job: &Job<'py>, variance: Floats, n_iter: usize) -> Matrix<'py> {
        compute(job, || Ok(core::map_noise_bias(&self.0, &variance, n_iter)?))
    }

    fn catalog_noise_bias<'py>(&self, job: &Job<'py>) -> Matrix<'py> {
        compute(job, || Ok(core::catalog_noise_bias(&self.0)?))
    }
}
