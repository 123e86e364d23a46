//! `catell_sht`, by the name that `catell` gives it.

use std::fmt::{Debug, Display};

use catell::sht::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Auto;

constants! {
    Interrupted: Interrupted;
    MAX_LMAX: usize;
    MAX_SPIN: usize;
}

aliases! {
    Complex64 = num_complex::Complex<f64>;
    Result<u8> = std::result::Result<u8, Error>;
}

literals! {
    Quadrature { nodes: Vec<f64>, weights: Vec<f64> }
}

variants! {
    Error {
        Tolerance(f64), Limit { what: &'static str, value: usize, limit: usize },
        Shape { what: &'static str, expected: usize, got: usize },
        Position { index: usize, theta: f64, phi: f64 }, NotFinite(usize),
    }
    Instructions { Best, Avx2, Portable }
}

implements! {
    Accumulator: Debug, Auto;
    Alm: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    Batch: Debug, Auto;
    Error: Debug, Clone, PartialEq, std::error::Error, Display, Auto;
    Grid: Debug, Clone, Auto;
    Instructions: Debug, Clone, Copy, PartialEq, Eq, Default, Auto;
    Interrupted: Debug, Clone, Copy, PartialEq, Eq, std::error::Error, Display, Auto;
    Points: Debug, Clone, Auto;
    Quadrature: Debug, Clone, PartialEq, Auto;
    Rings: Debug, Auto;
    Wigner: Debug, Auto;
    Workers: Debug, Send, Sync, Unpin;
}

functions! {
    Accumulator::new(grid: &Grid, spins: &[usize]) -> Result<Accumulator>;
    Accumulator::add(
        this: &mut Accumulator, theta: &[f64], phi: &[f64], columns: &[&[f64]],
    ) -> Result<()>;
    Accumulator::batch(
        this: &Accumulator, theta: &[f64], phi: &[f64], columns: &[&[f64]],
    ) -> Result<Batch>;
    Accumulator::add_batches(this: &mut Accumulator, batches: &[Batch]) -> Result<()>;
    Accumulator::bytes(this: &Accumulator) -> usize;
    Accumulator::finish(this: Accumulator) -> Vec<Alm>;
    Alm::count(lmax: usize) -> usize;
    Alm::zeros(lmax: usize) -> Alm;
    Alm::from_vec(lmax: usize, values: Vec<Complex64>) -> Result<Alm>;
    Alm::lmax(this: &Alm) -> usize;
    Alm::as_slice(this: &Alm) -> &[Complex64];
    Alm::into_vec(this: Alm) -> Vec<Complex64>;
    Alm::order(this: &Alm, m: usize) -> &[Complex64];
    Alm::order_mut(this: &mut Alm, m: usize) -> &mut [Complex64];
    Alm::orders_mut(this: &mut Alm) -> impl Iterator<Item = &mut [Complex64]>;
    Alm::get(this: &Alm, ell: usize, m: usize) -> Complex64;
    Alm::resized(this: &Alm, lmax: usize) -> Alm;
    Alm::filter(this: &mut Alm, f: impl Fn(usize) -> f64);
    Alm::add_scaled(this: &mut Alm, factor: f64, other: &Alm);
    Alm::add_filtered(this: &mut Alm, f: impl Fn(usize) -> f64, other: &Alm);
    Grid::new(lmax: usize, epsilon: f64) -> Result<Grid>;
    Grid::lmax(this: &Grid) -> usize;
    Grid::batch_len(this: &Grid) -> usize;
    Grid::bytes_per_column(this: &Grid) -> usize;
    Points::new(grid: &Grid, theta: &[f64], phi: &[f64]) -> Result<Points>;
    Points::len(this: &Points) -> usize;
    Points::is_empty(this: &Points) -> bool;
    Points::analyse(this: &Points, spins: &[usize], columns: &[&[f64]]) -> Result<Vec<Alm>>;
    Points::synthesise(this: &Points, spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>>;
    Quadrature::exact_to(degree: usize) -> Quadrature;
    Rings::healpix(nside: usize, epsilon: f64) -> Result<Rings>;
    Rings::gauss_legendre(degree: usize, epsilon: f64) -> Result<Rings>;
    Rings::pixels(this: &Rings) -> usize;
    Rings::positions(this: &Rings) -> impl Iterator<Item = (f64, f64)>;
    Rings::synthesise(this: &Rings, spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>>;
    Rings::analyse(
        this: &Rings, spins: &[usize], maps: &[&[f64]], lmax: usize, iterations: usize,
    ) -> Result<Vec<Alm>>;
    Wigner::new(s: isize, t: isize, lmax: usize) -> Wigner;
    Wigner::sum_over_ell(this: &Wigner, nodes: &[f64], rows: &[&[f64]]) -> Vec<Vec<f64>>;
    Wigner::sum_over_nodes(this: &Wigner, nodes: &[f64], rows: &[&[f64]]) -> Vec<Vec<f64>>;
    Wigner::sum_in_bins(
        this: &Wigner, nodes: &[f64], bin_of: &[Option<usize>], bins: usize, rows: &[&[f64]],
    ) -> Vec<Vec<f64>>;
    Workers::new(threads: usize, instructions: Instructions) -> std::io::Result<Workers>;
    Workers::threads(this: &Workers) -> usize;
    Workers::run[R: Send](
        this: &Workers, work: impl FnOnce() -> R + Send,
    ) -> std::result::Result<R, Interrupted>;
    Workers::interrupt(this: &Workers);
    Workers::timings(this: &Workers) -> Vec<(&'static str, f64)>;
    checkpoint();
    components(spin: usize) -> usize;
    cross_spectra(alms: &[&Alm], pairs: &[[usize; 2]], lmax: usize) -> Vec<Vec<f64>>;
    products(factors: &[&Alm], pairs: &[[usize; 2]], lmax: usize, epsilon: f64) -> Result<Vec<Alm>>;
    timed[R](stage: &'static str, work: impl FnOnce() -> R) -> R;
}
