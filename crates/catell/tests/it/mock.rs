//! Seeded mock data.

use std::f64::consts::FRAC_1_SQRT_2;

use catell::ndarray::Array2;
use catell::sht::{Alm, Complex64, Grid, Points, Rings, components};
use catell::{Catalog, Exact, Method, Results, SkyMap, Solver};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub struct Mock(Xoshiro256PlusPlus);

/// Longitudes and latitudes, in degrees.
#[derive(Clone)]
pub struct Sky(pub Vec<f64>, pub Vec<f64>);

impl Sky {
    pub fn catalog(&self) -> Catalog {
        Catalog::new(self.0.clone(), self.1.clone()).unwrap()
    }

    pub fn points(&self, lmax: usize, epsilon: f64) -> Points {
        let theta: Vec<f64> = self.1.iter().map(|lat| (90.0 - lat).to_radians()).collect();
        let phi: Vec<f64> = self.0.iter().map(|lon| lon.to_radians()).collect();
        Points::new(&Grid::new(lmax, epsilon).unwrap(), &theta, &phi).unwrap()
    }
}

impl Mock {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn uniform(&mut self, count: usize, low: f64, high: f64) -> Vec<f64> {
        (0..count).map(|_| self.0.random_range(low..high)).collect()
    }

    pub fn normal(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.0.sample(StandardNormal)).collect()
    }

    pub fn noise(&mut self, spin: usize, count: usize) -> Vec<Vec<f64>> {
        (0..components(spin)).map(|_| self.normal(count)).collect()
    }

    /// Sources spread evenly over a northern cap that is this share of the sky.
    pub fn cap(&mut self, count: usize, share: f64) -> Sky {
        let z = self.uniform(count, 1.0 - 2.0 * share, 1.0);
        Sky(self.uniform(count, 0.0, 360.0), z.iter().map(|z| z.asin().to_degrees()).collect())
    }

    pub fn alm(&mut self, spectrum: &[f64]) -> Alm {
        let lmax = spectrum.len() - 1;
        let values = self.normal(2 * Alm::count(lmax));
        let values = values.chunks(2).map(|z| Complex64::new(z[0], z[1]) * FRAC_1_SQRT_2);
        let mut alm = Alm::from_vec(lmax, values.collect()).unwrap();
        alm.order_mut(0).iter_mut().for_each(|a| *a = (a.re / FRAC_1_SQRT_2).into());
        alm.filter(|ell| spectrum[ell].sqrt());
        alm
    }
}

/// A map of a function of (θ, φ).
pub fn map(nside: usize, f: impl Fn(f64, f64) -> f64) -> SkyMap {
    let values: Vec<f64> = Rings::healpix(nside, 1e-5)
        .unwrap()
        .positions()
        .map(|(theta, phi)| f(theta, phi))
        .collect();
    SkyMap::new(values).unwrap()
}

pub fn red(amplitude: f64, lmax: usize) -> Vec<f64> {
    (0..=lmax).map(|ell| amplitude / (ell as f64 + 10.0)).collect()
}

pub fn exact(solver: Solver, change: impl FnOnce(&mut Exact)) -> Method {
    let mut options = Exact::default();
    options.solver = solver;
    change(&mut options);
    Method::Exact(options)
}

pub fn joint(results: &Results) -> Array2<f64> {
    results.covariance_of(&results.data_vector()).unwrap()
}

pub fn values(results: &Results) -> Vec<f64> {
    results.data_vector().iter().map(|point| point.value).collect()
}

/// The largest |got − want| over √(C_ii C_jj).
pub fn worst(got: &Array2<f64>, want: &Array2<f64>) -> f64 {
    assert_eq!(got.dim(), want.dim());
    let error = |((i, j), value): ((usize, usize), &f64)| {
        (got[[i, j]] - value).abs() / (want[[i, i]] * want[[j, j]]).sqrt()
    };
    want.indexed_iter().map(error).inspect(|error| assert!(error.is_finite())).fold(0.0, f64::max)
}
