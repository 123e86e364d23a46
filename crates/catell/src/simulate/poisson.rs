//! Poisson processes on the sphere.

use std::f64::consts::PI;

use catell_sht::{Alm, Grid, Points, Rings};
use ndarray::ArrayView3;
use rand::RngExt;
use rand_distr::Exp1;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::options::Density;
use crate::base::error::{Result, refuse};
use crate::base::healpix::{is_unseen, pixel, pixel_area, within_pixel};
use crate::base::seed::Seed;
use crate::base::sky_map::SkyMap;
use crate::base::spectra::point_variance;
use crate::input::catalog::Catalog;

/// Randoms are binned in pixels that hold at least this many, on average.
const RANDOMS_PER_PIXEL: usize = 200;

/// Points that were drawn.
#[derive(Debug, Clone, Default)]
pub(crate) struct Scatter {
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
}

impl Scatter {
    pub fn len(&self) -> usize {
        self.theta.len()
    }

    /// Keeps only these points, here and in `columns`.
    pub fn keep(&mut self, kept: &[usize], columns: &mut [Vec<f64>]) {
        for column in [&mut self.theta, &mut self.phi].into_iter().chain(columns) {
            *column = kept.iter().map(|&i| column[i]).collect();
        }
    }

    pub fn catalog(&self) -> Result<Catalog> {
        let lon: Vec<f64> = self.phi.iter().map(|phi| phi.to_degrees()).collect();
        let lat: Vec<f64> = self.theta.iter().map(|theta| 90.0 - theta.to_degrees()).collect();
        Catalog::new(lon, lat)
    }

    /// The finest resolution whose occupied pixels hold enough of these points.
    pub fn resolved_nside(&self) -> usize {
        let is_filled = |nside: usize| {
            let counts = self.binned(nside, |_| 1.0);
            RANDOMS_PER_PIXEL * counts.iter().filter(|&&count| count > 0.0).count() <= self.len()
        };
        (1..13).map(|p| 1 << p).take_while(|&nside| is_filled(nside)).last().unwrap_or(1)
    }

    /// The sum of `value` over the points in each pixel.
    pub fn binned(&self, nside: usize, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut map = vec![0.0; 12 * nside * nside];
        (0..self.len()).for_each(|i| map[pixel(nside, self.theta[i], self.phi[i])] += value(i));
        map
    }
}

/// Points with a mean of `rate(p)` in each RING pixel p, and uniform within it.
fn scatter(nside: usize, rate: impl Fn(usize) -> f64 + Sync, seed: Seed) -> Scatter {
    let ring = |ring: usize| {
        let i = ring.min(4 * nside - ring);
        let (length, cap) = (4 * i.min(nside), i.min(nside));
        let before = 2 * cap * (cap - 1) + 4 * nside * (i - cap);
        let first = if i == ring { before } else { 12 * nside * nside - before - length };
        let (mut random, mut points) = (seed.child("ring", ring).generator(), Scatter::default());
        // Along the running sum of the rates, the gaps between points are exponential.
        let mut gap: f64 = random.sample(Exp1);
        for j in 0..length {
            gap -= rate(first + j);
            while gap < 0.0 {
                let [theta, phi] = within_pixel(nside, [i, j], [random.random(), random.random()]);
                points.theta.push(if i == ring { theta } else { PI - theta });
                points.phi.push(phi);
                gap += random.sample::<f64, _>(Exp1);
            }
        }
        (points.theta, points.phi)
    };
    let (theta, phi): (Vec<_>, Vec<_>) = (1..4 * nside).into_par_iter().map(ring).unzip();
    Scatter { theta: theta.concat(), phi: phi.concat() }
}

/// A completeness map, as the fraction of the sources that each pixel should get.
#[derive(Debug, Clone)]
pub(crate) struct Footprint(SkyMap);

impl Footprint {
    /// Missing and negative pixels get no sources.
    pub fn new(completeness: &[f64]) -> Result<Self> {
        let values = completeness.iter().map(|&w| if is_unseen(w) { 0.0 } else { w.max(0.0) });
        let total: f64 = values.clone().sum();
        if total <= 0.0 {
            refuse!("a completeness map has no pixel above zero to draw sources in");
        }
        Ok(Self(SkyMap::new(values.map(|w| w / total).collect::<Vec<_>>())?))
    }

    /// The same footprint in pixels of at least this resolution.
    pub fn refined(&self, nside: usize) -> Result<Self> {
        match nside.div_ceil(self.0.nside()).next_power_of_two() {
            1 => Ok(self.clone()),
            factor => Self::new(self.0.refined(factor).values()),
        }
    }

    /// Unclustered points, `count` of them on average.
    pub fn draw(&self, count: f64, seed: Seed) -> Scatter {
        let shares = self.0.values();
        scatter(self.0.nside(), |p| count * shares[p], seed)
    }
}

/// How 1 + δ follows from a Gaussian field g.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Contrast {
    density: Density,
    /// σ², and the variance of ∂g in one direction.
    pub variance: f64,
    slope_variance: f64,
}

impl Contrast {
    pub fn new(density: Density, spectrum: ArrayView3<f64>) -> Self {
        let mut slopes = spectrum.to_owned();
        slopes.indexed_iter_mut().for_each(|((_, _, ell), c)| *c *= (ell * (ell + 1) / 2) as f64);
        let [variance, slope_variance] = [spectrum, slopes.view()].map(|c| point_variance(c, 0));
        Self { density, variance, slope_variance }
    }

    fn of(&self, g: f64) -> f64 {
        match self.density {
            Density::Gaussian => (1.0 + g).max(0.0),
            Density::Lognormal => (g - 0.5 * self.variance).exp(),
        }
    }

    /// How far g can rise within a pixel: 4σ of its slope, as far as the corners.
    fn margin(&self, nside: usize) -> f64 {
        4.0 * (0.5 * pixel_area(nside) * self.slope_variance).sqrt()
    }

    /// The nside at which a draw takes the fewest bytes, and those bytes. Finer pixels waste fewer
    /// candidates.
    pub fn resolution(&self, count: f64) -> (usize, f64) {
        let bytes = |nside: usize| {
            let candidates = count * self.of(self.margin(nside) + 0.5 * self.variance);
            (nside, 24.0 * (12 * nside * nside) as f64 + 64.0 * candidates)
        };
        (0..=14).map(|p| bytes(1 << p)).min_by(|a, b| a.1.total_cmp(&b.1)).expect("some resolution")
    }

    /// Points that follow the footprint times 1 + δ, and `fields` at those points.
    ///
    /// Candidates follow a bound on 1 + δ in each pixel, and are then thinned by its value at their
    /// own positions. So the sources have no pixel window.
    pub fn draw(
        &self,
        (footprint, count): (&Footprint, f64),
        g: &Alm,
        (spins, fields): (&[usize], &[&Alm]),
        epsilon: f64,
        seed: Seed,
    ) -> Result<(Scatter, Vec<Vec<f64>>)> {
        let (nside, shares) = (footprint.0.nside(), footprint.0.values());
        let margin = self.margin(nside);
        let mut bounds = Rings::healpix(nside, epsilon)?.synthesise(&[0], &[g])?.remove(0);
        bounds.par_iter_mut().for_each(|g| *g = self.of(*g + margin));
        let mut candidates = scatter(nside, |p| count * shares[p] * bounds[p], seed);
        let (spins, alms) = ([&[0], spins].concat(), [&[g], fields].concat());
        let mut columns = values_at(&candidates, &spins, &alms, epsilon)?;
        let (g, mut random) = (columns.remove(0), seed.child("thinning", 0).generator());
        let is_kept = |&i: &usize| {
            let bound = bounds[pixel(nside, candidates.theta[i], candidates.phi[i])];
            random.random::<f64>() * bound < self.of(g[i])
        };
        let kept: Vec<usize> = (0..candidates.len()).filter(is_kept).collect();
        candidates.keep(&kept, &mut columns);
        Ok((candidates, columns))
    }
}

/// The fields of these coefficients at each point.
pub(crate) fn values_at(
    positions: &Scatter,
    spins: &[usize],
    alms: &[&Alm],
    epsilon: f64,
) -> Result<Vec<Vec<f64>>> {
    let Some(lmax) = alms.iter().map(|alm| alm.lmax()).max() else { return Ok(Vec::new()) };
    let points = Points::new(&Grid::new(lmax, epsilon)?, &positions.theta, &positions.phi)?;
    Ok(points.synthesise(spins, alms)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_fall_in_their_own_pixel_and_fill_it_evenly() {
        for chosen in 0..12 * 4 * 4 {
            let points =
                scatter(4, |p| if p == chosen { 4000.0 } else { 0.0 }, Seed(chosen as u64));
            assert_eq!(points.binned(4, |_| 1.0)[chosen], points.len() as f64);
            let quarters: Vec<f64> =
                points.binned(8, |_| 1.0).into_iter().filter(|&n| n > 0.0).collect();
            assert_eq!(quarters.len(), 4);
            assert!(
                quarters.iter().all(|n| (n - 1000.0).abs() < 4.5 * 1000f64.sqrt()),
                "{quarters:?}"
            );
        }
    }
}
