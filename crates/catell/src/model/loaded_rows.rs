//! The rows of one row set in memory, with their transforms.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use catell_sht::{Alm, Grid, Points, Rings};
use rayon::prelude::*;

use crate::base::error::Result;
use crate::rows::RowSet;

/// Pixels on rings.
pub(super) struct Pixels {
    pub rings: Rings,
    /// Ω of each pixel, or one for all.
    areas: Vec<f64>,
    /// Jacobi iterations.
    iterations: usize,
}

impl Pixels {
    /// The Gauss–Legendre grid that integrates fields of this band limit exactly, or its part
    /// within a `radius` of the poles.
    pub fn gauss_legendre(degree: usize, epsilon: f64, radius: Option<f64>) -> Result<Self> {
        let rings = match radius {
            Some(radius) => Rings::polar(degree, epsilon, radius)?,
            None => Rings::gauss_legendre(degree, epsilon)?,
        };
        Ok(Self { areas: rings.areas().collect(), rings, iterations: 0 })
    }

    pub fn areas(&self) -> impl Iterator<Item = &f64> {
        self.areas.iter().cycle()
    }

    /// Multiplies each column by Ω, or divides it.
    fn weigh(&self, columns: &mut [Vec<f64>], apply: impl Fn(f64, f64) -> f64 + Sync) {
        columns.par_iter_mut().for_each(|column| {
            column.iter_mut().zip(self.areas()).for_each(|(x, &area)| *x = apply(*x, area))
        });
    }
}

pub(crate) struct LoadedRows {
    pub count: usize,
    /// Empty for pixels on rings.
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    pub(super) pixels: Option<Pixels>,
    /// What a point counts for: 1 for a source, and Ω for a pixel that is rotated off its ring.
    area: [f64; 1],
    /// The points, sorted for each band limit so far.
    sorted: Mutex<HashMap<usize, Arc<Points>>>,
    epsilon: f64,
    /// No row has a larger θ.
    pub radius: f64,
}

fn slices(columns: &[Vec<f64>]) -> Vec<&[f64]> {
    columns.iter().map(Vec::as_slice).collect()
}

impl LoadedRows {
    pub(super) fn new(set: &RowSet, theta: Vec<f64>, phi: Vec<f64>, epsilon: f64) -> Result<Self> {
        let Some(nside) = set.id.nside.filter(|_| set.rotation.is_none()) else {
            return Ok(Self {
                area: [set.id.area()],
                ..Self::of_points(theta, phi, epsilon, set.radius())
            });
        };
        let (rings, areas) = (Rings::healpix(nside, epsilon)?, vec![set.id.area()]);
        Ok(Self::of_pixels(Pixels { rings, areas, iterations: set.iterations }))
    }

    pub(super) fn of_points(theta: Vec<f64>, phi: Vec<f64>, epsilon: f64, radius: f64) -> Self {
        let (count, sorted) = (theta.len(), Mutex::default());
        Self { count, theta, phi, pixels: None, area: [1.0], sorted, epsilon, radius }
    }

    pub(super) fn of_pixels(pixels: Pixels) -> Self {
        let (theta, phi, sorted, epsilon) = Default::default();
        Self {
            count: pixels.rings.pixels(),
            theta,
            phi,
            pixels: Some(pixels),
            area: [1.0],
            sorted,
            epsilon,
            radius: std::f64::consts::PI,
        }
    }

    /// What each row counts for in a transform: Ω for a pixel, and 1 for a source.
    pub fn areas(&self) -> impl Iterator<Item = &f64> {
        self.pixels.as_ref().map_or(&self.area[..], |pixels| &pixels.areas).iter().cycle()
    }

    fn points(&self, lmax: usize) -> Result<Arc<Points>> {
        let sorted = || self.sorted.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(points) = sorted().get(&lmax) {
            return Ok(points.clone());
        }
        let points = Arc::new(Points::new(
            &Grid::polar(lmax, self.epsilon, self.radius)?,
            &self.theta,
            &self.phi,
        )?);
        sorted().insert(lmax, points.clone());
        Ok(points)
    }

    /// Y a.
    pub(super) fn synthesise(&self, spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>> {
        Ok(match &self.pixels {
            Some(pixels) => pixels.rings.synthesise(spins, alms)?,
            None => self
                .points(alms.iter().map(|alm| alm.lmax()).max().unwrap_or(0))?
                .synthesise(spins, alms)?,
        })
    }

    /// Yᵀ x.
    pub(super) fn synthesise_adjoint(
        &self,
        spins: &[usize],
        mut columns: Vec<Vec<f64>>,
        lmax: usize,
    ) -> Result<Vec<Alm>> {
        let Some(pixels) = &self.pixels else {
            return Ok(self.points(lmax)?.analyse(spins, &slices(&columns))?);
        };
        pixels.weigh(&mut columns, |x, area| x / area);
        Ok(pixels.rings.analyse(spins, &slices(&columns), lmax, 0)?)
    }

    /// The estimator's transform, A x.
    pub(super) fn analyse(
        &self,
        spins: &[usize],
        columns: &[&[f64]],
        lmax: usize,
    ) -> Result<Vec<Alm>> {
        Ok(match &self.pixels {
            Some(pixels) => pixels.rings.analyse(spins, columns, lmax, pixels.iterations)?,
            None => {
                let mut alms = self.points(lmax)?.analyse(spins, columns)?;
                if self.area != [1.0] {
                    alms.iter_mut().for_each(|alm| alm.filter(|_| self.area[0]));
                }
                alms
            }
        })
    }

    /// Aᵀ z. For pixels that is Ω Y Σ_k (1 − Ω YᵀY)^k z, over the iterations up to `lmax`.
    pub(super) fn analyse_adjoint(
        &self,
        spins: &[usize],
        alms: &[&Alm],
        lmax: usize,
    ) -> Result<Vec<Vec<f64>>> {
        let mut values = self.synthesise(spins, alms)?;
        let Some(pixels) = &self.pixels else {
            if self.area != [1.0] {
                values.iter_mut().flatten().for_each(|value| *value *= self.area[0]);
            }
            return Ok(values);
        };
        let mut sums: Vec<Alm> = alms.iter().map(|alm| alm.resized(lmax)).collect();
        for _ in 0..pixels.iterations {
            let back = pixels.rings.analyse(spins, &slices(&values), lmax, 0)?;
            for ((sum, back), alm) in sums.iter_mut().zip(back).zip(alms) {
                sum.add_scaled(1.0, alm);
                sum.add_scaled(-1.0, &back);
            }
            values = pixels.rings.synthesise(spins, &sums.iter().collect::<Vec<_>>())?;
        }
        pixels.weigh(&mut values, |x, area| x * area);
        Ok(values)
    }
}
