//! Bands, and the workspaces of spectra and of covariances.

use std::path::PathBuf;

use catell::pymaster::{self as core, Normalisation};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::field::Field;
use super::{Matrix, Reduced, compute, files, matrix, reduced};
use crate::arrays::Floats;
use crate::error::Result;
use crate::job::{self, Job};

#[pyclass(frozen, module = "catell.pymaster._native")]
pub(super) struct Bands(core::Bands);

#[pymethods]
impl Bands {
    #[new]
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(core::from_bytes(bytes)?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> Reduced<'py> {
        reduced(this, &core::to_bytes(&this.get().0))
    }

    /// From the band, ℓ, weight and f_ℓ of each multipole.
    #[staticmethod]
    fn of(columns: [Floats; 4], lmax: usize) -> Result<Self> {
        Ok(Self(files::bands(columns.each_ref().map(|column| &**column), lmax)?))
    }

    #[getter]
    fn n_bands(&self) -> usize {
        self.0.count()
    }

    #[getter]
    fn ell_max(&self) -> usize {
        self.0.lmax()
    }

    /// The multipoles of a band, and their weights.
    fn members(&self, band: usize) -> (Vec<usize>, Vec<f64>) {
        let members = self.0.members().iter().filter(|member| member.band == band);
        members.map(|member| (member.ell, member.weight)).unzip()
    }

    fn effective_ells(&self) -> Vec<f64> {
        self.0.effective_ells()
    }

    fn bin<'py>(&self, job: &Job<'py>, spectra: Vec<Floats>) -> Matrix<'py> {
        compute(job, || Ok(self.0.bin(matrix(&spectra)?.view())?))
    }

    fn unbin<'py>(&self, job: &Job<'py>, bandpowers: Vec<Floats>) -> Matrix<'py> {
        compute(job, || Ok(self.0.unbin(matrix(&bandpowers)?.view())?))
    }
}

#[pyclass(frozen, module = "catell.pymaster._native")]
pub(super) struct Workspace(core::Workspace);

/// The product of two beams, as far as both go.
fn beam_product([a, b]: &[Floats; 2]) -> catell::ndarray::Array1<f64> {
    a.iter().zip(b.iter()).map(|(a, b)| a * b).collect()
}

#[pymethods]
impl Workspace {
    #[new]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> Result<Self> {
        // Its coupling is made again, which needs threads of its own like any other work.
        let job = py.import("catell._job")?.call_method0("Job")?;
        job::run(&job, |_| Ok(Self(core::from_bytes(bytes)?)))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> Reduced<'py> {
        reduced(this, &core::to_bytes(&this.get().0))
    }

    #[staticmethod]
    fn of(
        job: &Job<'_>,
        fields: [Py<Field>; 2],
        bands: &Bands,
        beams: [Floats; 2],
        teb: bool,
        fkp: bool,
    ) -> Result<Self> {
        let bands = bands.0.clone();
        job::run_owned(job, move |_| {
            let fields = fields.each_ref().map(|field| &field.get().0);
            Ok(Self(core::Workspace::new(fields, bands, beam_product(&beams), teb, fkp)?))
        })
    }

    #[staticmethod]
    fn read(job: &Job<'_>, path: PathBuf, unbinned: bool) -> Result<Self> {
        job::run_owned(job, move |_| files::read_workspace(&path, unbinned).map(Self))
    }

    fn write(&self, job: &Job<'_>, path: PathBuf) -> Result<()> {
        job::run(job, |_| files::write_workspace(&path, &self.0))
    }

    #[getter]
    fn lmax(&self) -> usize {
        self.0.layout().bands.lmax()
    }

    #[getter]
    fn lmax_fields(&self) -> usize {
        self.0.layout().beams.len() - 1
    }

    #[getter]
    fn lmax_mask(&self) -> usize {
        self.0.layout().masks.len().saturating_sub(1)
    }

    #[getter]
    fn ncls(&self) -> usize {
        self.0.layout().pairs
    }

    #[getter]
    fn is_teb(&self) -> usize {
        usize::from(self.ncls() == 7)
    }

    #[getter]
    fn norm_type(&self) -> usize {
        usize::from(self.0.layout().normalisation != Normalisation::Master)
    }

    #[getter]
    fn bin(&self) -> Bands {
        Bands(self.0.layout().bands.clone())
    }

    fn with_bands(this: Py<Self>, job: &Job<'_>, bands: Py<Bands>) -> Result<Self> {
        job::run_owned(job, move |_| Ok(Self(this.get().0.with_bands(bands.get().0.clone())?)))
    }

    fn with_beams(this: Py<Self>, job: &Job<'_>, beams: [Floats; 2]) -> Result<Self> {
        job::run_owned(job, move |_| Ok(Self(this.get().0.with_beams(beam_product(&beams))?)))
    }

    fn with_matrix(this: Py<Self>, job: &Job<'_>, rows: Vec<Floats>) -> Result<Self> {
        job::run_owned(job, move |_| Ok(Self(this.get().0.with_matrix(matrix(&rows)?)?)))
    }

    fn matrix<'py>(&self, job: &Job<'py>) -> Matrix<'py> {
        compute(job, || Ok(self.0.matrix()?.into_owned()))
    }

    fn windows<'py>(this: Py<Self>, job: &Job<'py>) -> Matrix<'py> {
        Ok(job::run_owned(job, move |_| Ok(this.get().0.windows()?))?.into_pyarray(job.py()))
    }

    fn couple<'py>(&self, job: &Job<'py>, spectra: Vec<Floats>) -> Matrix<'py> {
        compute(job, || Ok(self.0.couple(matrix(&spectra)?.view())?))
    }

    fn decouple<'py>(&self, job: &Job<'py>, spectra: Vec<Floats>) -> Matrix<'py> {
        compute(job, || Ok(self.0.decouple(matrix(&spectra)?.view())?))
    }
}

#[pyclass(frozen, module = "catell.pymaster._native")]
pub(super) struct CovarianceWorkspace(core::CovarianceWorkspace);

#[pymethods]
impl CovarianceWorkspace {
    #[new]
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(core::from_bytes(bytes)?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> Reduced<'py> {
        reduced(this, &core::to_bytes(&this.get().0))
    }

    #[staticmethod]
    fn of(job: &Job<'_>, fields: [Py<Field>; 4]) -> Result<Self> {
        let fields = fields.each_ref().map(|field| &field.get().0);
        job::run(job, |_| Ok(Self(core::CovarianceWorkspace::new(fields)?)))
    }

    /// The workspace in a file, and whether it serves all spins.
    #[staticmethod]
    fn read(job: &Job<'_>, path: PathBuf) -> Result<(Self, bool)> {
        job::run(job, |_| {
            files::read_covariance(&path).map(|(read, all_spins)| (Self(read), all_spins))
        })
    }

    fn write(&self, job: &Job<'_>, path: PathBuf, all_spins: bool) -> Result<()> {
        job::run(job, |_| files::write_covariance(&path, &self.0, all_spins))
    }

    #[getter]
    fn lmax(&self) -> usize {
        self.0.lmax()
    }

    #[getter]
    fn lmax_mask(&self) -> usize {
        self.0.spectra().dim().3 - 1
    }

    #[getter]
    fn spins(&self) -> [usize; 4] {
        self.0.spins()
    }

    /// For each Wick pairing, whether its legs have these maps: 0 for signal, and 1 for noise.
    fn has(&self, first: usize, second: usize) -> Vec<bool> {
        let pairings = self.0.spectra().outer_iter();
        pairings
            .map(|spectra| {
                spectra.indexed_iter().any(|((i, j, _), &c)| (i, j) == (first, second) && c != 0.0)
            })
            .collect()
    }

    /// Of the bandpowers of two workspaces, or without them of the pseudo-spectra.
    fn covariance<'py>(
        this: Py<Self>,
        job: &Job<'py>,
        spins: [usize; 4],
        signals: [Vec<Floats>; 4],
        workspaces: Option<[Py<Workspace>; 2]>,
    ) -> Matrix<'py> {
        let covariance = job::run_owned(job, move |_| {
            let [a, b, c, d] = signals.each_ref().map(|rows| matrix(rows));
            let signals = [a?, b?, c?, d?];
            let signals = signals.each_ref().map(|signal| signal.view());
            Ok(match &workspaces {
                Some([a, b]) => this.get().0.decoupled(spins, signals, [&a.get().0, &b.get().0])?,
                None => this.get().0.coupled(spins, signals)?,
            })
        });
        Ok(covariance?.into_pyarray(job.py()))
    }
}
