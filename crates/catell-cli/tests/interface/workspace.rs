//! `catell::workspace`.

use std::borrow::{Borrow, Cow};
use std::fmt::Debug;
use std::sync::Arc;

use catell::ndarray::{Array1, Array2, Array4, ArrayView1, ArrayView2};
use catell::workspace::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Auto;

aliases! {
    Columns<'static> = Vec<&'static [f64]>;
}

literals! {
    Contaminants<'static> {
        templates: Vec<Columns<'static>>, weighted: bool, tolerance: f64, lmax: usize,
    }
    Layout {
        bands: Bands, pairs: usize, beams: Array1<f64>, masks: Array1<f64>,
        normalisation: Normalisation,
    }
    Member { band: usize, ell: usize, weight: f64, factor: f64 }
    Sampling<'static> {
        spin: usize, values: Option<Columns<'static>>, weighted: bool,
        variance: Option<&'static [f64]>,
    }
    Settings {
        lmax: usize, mask_lmax: usize, iterations: usize, mask_iterations: usize, pure: [bool; 2],
        retain: bool,
    }
}

all_variants! {
    Density<'static> { Randoms(Sources, &'static [f64]), Map(&'static [f64]) }
    Normalisation { Master, Fkp(f64) }
    Taper { C1, C2, Smooth }
}

implements! {
    Bands: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    Contaminants<'static>: Debug, Clone, Auto;
    CovarianceWorkspace: Debug, Clone, Serialize, DeserializeOwned, Auto;
    Density<'static>: Debug, Clone, Auto;
    Field: Debug, Clone, Serialize, DeserializeOwned, Auto;
    Layout: Debug, Clone, Serialize, DeserializeOwned, Auto;
    Member: Debug, Clone, Copy, PartialEq, Serialize, DeserializeOwned, Auto;
    Normalisation: Debug, Clone, Copy, PartialEq, Serialize, DeserializeOwned, Auto;
    Pixels: Debug, Auto;
    Sampling<'static>: Debug, Clone, Auto;
    Settings: Debug, Clone, Copy, Serialize, DeserializeOwned, Auto;
    Sources: Debug, Clone, Serialize, DeserializeOwned, Auto;
    Taper: Debug, Clone, Copy, PartialEq, Eq, Auto;
    Workspace: Debug, Clone, Serialize, DeserializeOwned, Auto;
}

functions! {
    Bands::new(rows: impl IntoIterator<Item = [f64; 4]>, lmax: usize) -> catell::Result<Bands>;
    Bands::lmax(this: &Bands) -> usize;
    Bands::count(this: &Bands) -> usize;
    Bands::members(this: &Bands) -> &[Member];
    Bands::effective_ells(this: &Bands) -> Vec<f64>;
    Bands::bin(this: &Bands, spectra: ArrayView2<'_, f64>) -> catell::Result<Array2<f64>>;
    Bands::unbin(this: &Bands, bandpowers: ArrayView2<'_, f64>) -> catell::Result<Array2<f64>>;
    CovarianceWorkspace::new(fields: [&Field; 4]) -> catell::Result<CovarianceWorkspace>;
    CovarianceWorkspace::from_spectra(
        lmax: usize, spins: [usize; 4], spectra: Array4<f64>,
    ) -> catell::Result<CovarianceWorkspace>;
    CovarianceWorkspace::spectra(this: &CovarianceWorkspace) -> &Array4<f64>;
    CovarianceWorkspace::lmax(this: &CovarianceWorkspace) -> usize;
    CovarianceWorkspace::spins(this: &CovarianceWorkspace) -> [usize; 4];
    CovarianceWorkspace::coupled(
        this: &CovarianceWorkspace, spins: [usize; 4], signals: [ArrayView2<'_, f64>; 4],
    ) -> catell::Result<Array2<f64>>;
    CovarianceWorkspace::decoupled(
        this: &CovarianceWorkspace, spins: [usize; 4], signals: [ArrayView2<'_, f64>; 4],
        workspaces: [&Workspace; 2],
    ) -> catell::Result<Array2<f64>>;
    Field::map(
        mask: &[f64], data: &Sampling<'_>, contaminants: &Contaminants<'_>, settings: Settings,
    ) -> catell::Result<Field>;
    Field::sampled(
        sources: Sources, weights: &[f64], data: &Sampling<'_>, contaminants: &Contaminants<'_>,
        settings: Settings,
    ) -> catell::Result<Field>;
    Field::density(
        sources: (Sources, &[f64]), density: Density<'_>, data: &Sampling<'_>,
        contaminants: &Contaminants<'_>, settings: Settings,
    ) -> catell::Result<Field>;
    Field::spin(this: &Field) -> usize;
    Field::alms(this: &Field) -> &[Arc<catell::sht::Alm>];
    Field::catalogs(this: &Field) -> &[Sources];
    Field::mask(this: &Field) -> &[f64];
    Field::weights(this: &Field) -> &[f64];
    Field::alpha(this: &Field) -> f64;
    Field::values(this: &Field) -> catell::Result<Vec<Vec<f64>>>;
    Field::fitted(this: &Field) -> Option<(&Array1<f64>, &Array2<f64>)>;
    Field::templates(this: &Field) -> impl Iterator<Item = &Vec<f64>>;
    Field::template_alms(this: &Field) -> impl Iterator<Item = &Arc<catell::sht::Alm>>;
    Field::mask_alm(this: &Field) -> catell::Result<Arc<catell::sht::Alm>>;
    Field::cloud(this: &Field) -> catell::Result<f64>;
    Field::shot_noise(this: &Field) -> catell::Result<[f64; 2]>;
    Field::coupled_spectra(this: &Field, other: &Field) -> catell::Result<Array2<f64>>;
    Field::overlap(this: &Field, other: &Field) -> catell::Result<f64>;
    Pixels::new(count: usize) -> catell::Result<Pixels>;
    Pixels::analyse(
        this: &Pixels, spin: usize, maps: &[&[f64]], lmax: usize, iterations: usize,
    ) -> catell::Result<Vec<catell::sht::Alm>>;
    Pixels::synthesise(
        this: &Pixels, spin: usize, alms: &[impl Borrow<catell::sht::Alm>],
    ) -> catell::Result<Vec<Vec<f64>>>;
    Sources::new(positions: [&[f64]; 2], lonlat: bool, name: &str) -> catell::Result<Sources>;
    Sources::angles(this: &Sources) -> Vec<Vec<f64>>;
    Workspace::new(
        fields: [&Field; 2], bands: Bands, beams: Array1<f64>, teb: bool, fkp: bool,
    ) -> catell::Result<Workspace>;
    Workspace::from_factors(
        layout: Layout, factors: (Array2<f64>, Vec<usize>), matrix: Option<Array2<f64>>,
    ) -> catell::Result<Workspace>;
    Workspace::factors(this: &Workspace) -> (Array2<f64>, Vec<usize>);
    Workspace::layout(this: &Workspace) -> &Layout;
    Workspace::with_bands(this: &Workspace, bands: Bands) -> catell::Result<Workspace>;
    Workspace::with_beams(this: &Workspace, beams: Array1<f64>) -> catell::Result<Workspace>;
    Workspace::with_matrix(this: &Workspace, matrix: Array2<f64>) -> catell::Result<Workspace>;
    Workspace::matrix(this: &Workspace) -> catell::Result<Cow<'_, Array2<f64>>>;
    Workspace::couple(
        this: &Workspace, spectra: ArrayView2<'_, f64>,
    ) -> catell::Result<Array2<f64>>;
    Workspace::decouple(
        this: &Workspace, spectra: ArrayView2<'_, f64>,
    ) -> catell::Result<Array2<f64>>;
    Workspace::windows(this: &Workspace) -> catell::Result<Array2<f64>>;
    apodize(mask: &[f64], degrees: f64, taper: Taper) -> catell::Result<Vec<f64>>;
    catalog_noise_bias(field: &Field) -> catell::Result<Array2<f64>>;
    correlate(
        deviates: Vec<catell::sht::Alm>, spectra: ArrayView2<'_, f64>,
    ) -> catell::Result<Vec<catell::sht::Alm>>;
    from_bytes[T: DeserializeOwned](bytes: &[u8]) -> catell::Result<T>;
    general_coupling_matrix(
        masks: ArrayView1<'_, f64>, s: [isize; 2], n: [isize; 2], parity: isize,
    ) -> catell::Result<Array2<f64>>;
    map_noise_bias(
        field: &Field, variance: &[f64], iterations: usize,
    ) -> catell::Result<Array2<f64>>;
    pseudo_inverse(matrix: ArrayView2<'_, f64>, tolerance: f64) -> catell::Result<Array2<f64>>;
    signal_bias(
        fields: [&Field; 2], guess: ArrayView2<'_, f64>, iterations: usize,
    ) -> catell::Result<Array2<f64>>;
    to_bytes(object: &impl Serialize) -> Vec<u8>;
}
