//! Transforms of HEALPix maps, plain and purified, and Gaussian coefficients.

use std::f64::consts::FRAC_1_SQRT_2;

use catell_sht::{Alm, Rings};
use ndarray::{Array2, ArrayView2};
use num_complex::Complex64;

use super::columns::{MAP_EPSILON, pixel_rows, weighted};
use super::{check_finite, slices};
use crate::base::error::{Error, Result};
use crate::base::healpix::nside_of;
use crate::estimator::coupling::{ladder, pure_weight};
use crate::rows::{Alms, RowSetId};

/// The pixels of one resolution.
#[derive(Debug)]
pub struct Pixels {
    pub(super) rings: Rings,
    pub(super) nside: usize,
}

impl Pixels {
    /// The pixels of a map of this length.
    pub fn new(count: usize) -> Result<Self> {
        let nside = nside_of(count)?;
        Ok(Self { rings: Rings::healpix(nside, MAP_EPSILON)?, nside })
    }

    pub(super) fn rows(&self) -> (RowSetId, usize) {
        (pixel_rows(self.nside), self.rings.pixels())
    }

    /// The coefficients of one field, after some Jacobi iterations.
    pub fn analyse(
        &self,
        spin: usize,
        maps: &[&[f64]],
        lmax: usize,
        iterations: usize,
    ) -> Result<Vec<Alm>> {
        self.rings.analyse(&[spin], maps, lmax, iterations).map_err(|error| match error {
            catell_sht::Error::NotFinite(_) => {
                Error::Input("a map holds a NaN or an infinity".into())
            }
            error => error.into(),
        })
    }

    /// The maps of one field.
    pub fn synthesise(
        &self,
        spin: usize,
        alms: &[impl std::borrow::Borrow<Alm>],
    ) -> Result<Vec<Vec<f64>>> {
        Ok(self
            .rings
            .synthesise(&[spin], &alms.iter().map(|alm| alm.borrow()).collect::<Vec<_>>())?)
    }
}

pub(super) fn shared(alms: Vec<Alm>) -> Alms {
    alms.into_iter().map(std::sync::Arc::new).collect()
}

/// A mask with its first two derivatives, which take ambiguous modes out of E or B.
pub(super) struct Purifier<'a> {
    pixels: &'a Pixels,
    mask: &'a [f64],
    derivatives: Vec<Vec<f64>>,
    pure: [bool; 2],
}

impl<'a> Purifier<'a> {
    pub fn new(
        pixels: &'a Pixels,
        mask: &'a [f64],
        mask_alm: &Alm,
        pure: [bool; 2],
    ) -> Result<Self> {
        let [mut first, mut second] = [mask_alm.clone(), mask_alm.clone()];
        first.filter(|ell| -ladder(ell, 1));
        second.filter(|ell| ladder(ell, 2));
        let zeros = Alm::zeros(mask_alm.lmax());
        let derivatives = pixels.rings.synthesise(&[1, 2], &[&first, &zeros, &second, &zeros])?;
        Ok(Self { pixels, mask, derivatives, pure })
    }

    /// The coefficients of (Q, U) under the mask. The maps are not masked yet.
    pub fn analyse(&self, maps: &[Vec<f64>], lmax: usize, iterations: usize) -> Result<Vec<Alm>> {
        let mut products = weighted(maps, self.mask);
        for derivative in self.derivatives.chunks(2) {
            let at = |p: usize| {
                Complex64::new(maps[0][p], maps[1][p])
                    * Complex64::new(derivative[0][p], -derivative[1][p])
            };
            let (q, u) = (0..self.mask.len()).map(at).map(|z| (z.re, z.im)).unzip();
            products.extend([q, u]);
        }
        let mut alms =
            self.pixels.rings.analyse(&[2, 1, 0, 0], &slices(&products), lmax, iterations)?;
        for (index, term) in
            alms.split_off(2).iter().enumerate().filter(|term| self.pure[term.0 % 2])
        {
            alms[index % 2].add_filtered(|ell| pure_weight(ell, 1 + index / 2), term);
        }
        Ok(alms)
    }
}

/// Turns unit normal deviates into Gaussian coefficients, in the way of `healpy.synalm`.
/// `spectra` lists the upper triangle of their covariance, row by row.
pub fn correlate(deviates: Vec<Alm>, spectra: ArrayView2<f64>) -> Result<Vec<Alm>> {
    let (count, lmax) = (deviates.len(), deviates.first().map_or(0, Alm::lmax));
    let spectra = super::up_to(spectra, count * (count + 1) / 2, lmax)?;
    check_finite(spectra)?;
    // A Cholesky factor, with a zero column where the covariance is singular.
    let factor = |ell: usize| {
        let mut lower = Array2::<f64>::zeros((count, count));
        let entries = (0..count).flat_map(|j| (j..count).map(move |i| (i, j)));
        for ((i, j), value) in entries.zip(spectra.column(ell)) {
            let rest = value - (0..j).map(|k| lower[[i, k]] * lower[[j, k]]).sum::<f64>();
            let pivot = lower[[j, j]];
            lower[[i, j]] = if i == j {
                rest.max(0.0).sqrt()
            } else if pivot > 0.0 {
                rest / pivot
            } else {
                0.0
            };
        }
        lower
    };
    let factors: Vec<_> = (0..=lmax).map(factor).collect();
    let field = |i: usize| {
        let mut alm = Alm::zeros(lmax);
        (0..=i).for_each(|j| {
            alm.add_filtered(|ell| factors[ell][[i, j]] * FRAC_1_SQRT_2, &deviates[j])
        });
        alm.order_mut(0).iter_mut().for_each(|a| *a = (a.re / FRAC_1_SQRT_2).into());
        alm
    };
    Ok((0..count).map(field).collect())
}
