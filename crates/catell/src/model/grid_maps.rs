//! Maps on the grid, from transforms that end at K.

use std::sync::Arc;

use catell_sht::{Alm, Rings};

use super::loaded::add_scaled;
use crate::base::error::Result;
use crate::rows::Alms;

/// Local means are taken with exp(−SMOOTHING (ℓ/K)²). That ends below the error of a transform, so
/// it keeps a positive map positive.
const SMOOTHING: f64 = 12.0;
/// Below this fraction of its peak, a smoothed map is empty.
pub(super) const EMPTY: f64 = 3e-5;
/// Steps that bring back what smoothing takes from a map.
const SHARPENINGS: usize = 4;

pub(super) fn peak(map: &[f64]) -> f64 {
    map.iter().copied().fold(0.0, f64::max)
}

pub(super) fn multiply(map: &mut [f64], by: &[f64]) {
    map.iter_mut().zip(by).for_each(|(value, by)| *value *= by);
}

/// Divides by a smoothed map, and leaves zero where that is empty.
pub(super) fn divide(map: &mut [f64], by: &[f64]) {
    let empty = EMPTY * peak(by);
    map.iter_mut()
        .zip(by)
        .for_each(|(value, &by)| *value = if by > empty { *value / by } else { 0.0 });
}

/// Makes maps on the grid, as `[component][pixel]`.
pub(super) struct Maps<'a> {
    pub rings: &'a Rings,
    pub areas: Vec<f64>,
    pub lmax: usize,
}

impl Maps<'_> {
    pub fn sharp(&self, spin: usize, alms: &Alms) -> Result<Vec<Vec<f64>>> {
        Ok(self.rings.synthesise(&[spin], &Vec::from_iter(alms.iter().map(Arc::as_ref)))?)
    }

    pub fn smoothed(&self, spin: usize, alms: &Alms) -> Result<Vec<Vec<f64>>> {
        let smoothed = |alm: &Arc<Alm>| {
            let mut alm = Alm::clone(alm);
            alm.filter(|ell| (-SMOOTHING * (ell as f64 / self.lmax as f64).powi(2)).exp());
            Arc::new(alm)
        };
        self.sharp(spin, &alms.iter().map(smoothed).collect())
    }

    pub fn smoothed_map(&self, spin: usize, map: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let columns = Vec::from_iter(map.iter().map(Vec::as_slice));
        let alms = self.rings.analyse(&[spin], &columns, self.lmax, 0)?;
        self.smoothed(spin, &alms.into_iter().map(Arc::new).collect())
    }

    /// A variance rings below zero once it is cut at K. This clips it, and takes what that adds
    /// from the pixels nearby.
    pub fn positive(&self, sharp: &[f64], alms: &Alms) -> Result<Vec<f64>> {
        let mut map = [sharp.iter().map(|value| value.max(0.0)).collect::<Vec<_>>()];
        let mut wanted = self.smoothed(0, alms)?.remove(0);
        let empty = EMPTY * peak(&wanted);
        wanted.iter_mut().filter(|value| **value < empty).for_each(|value| *value = 0.0);
        for _ in 0..SHARPENINGS {
            let smoothed = self.smoothed_map(0, &map)?.remove(0);
            multiply(&mut map[0], &wanted);
            divide(&mut map[0], &smoothed);
        }
        let [map] = map;
        Ok(map)
    }

    pub fn weights(&self, sharp: &[f64], alms: &Alms) -> Result<Weights> {
        let positive = self.positive(sharp, alms)?;
        Ok(Weights {
            smoothed: self.smoothed(0, alms)?.remove(0),
            smoothed_positive: self.smoothed_map(0, std::slice::from_ref(&positive))?.remove(0),
            positive,
        })
    }

    /// The map d̄ for which w d̄ has the large scales of w d, whose transform is `weighted`.
    pub fn local_mean(
        &self,
        spin: usize,
        weighted: &Alms,
        weights: &Weights,
    ) -> Result<Vec<Vec<f64>>> {
        let mut wanted = self.smoothed(spin, weighted)?;
        wanted.iter_mut().for_each(|column| divide(column, &weights.smoothed));
        let mut mean = wanted.clone();
        for _ in 0..SHARPENINGS {
            let mut product = mean.clone();
            product.iter_mut().for_each(|column| multiply(column, &weights.positive));
            let sums = self.smoothed_map(spin, &product)?;
            for ((mean, mut got), wanted) in mean.iter_mut().zip(sums).zip(&wanted) {
                divide(&mut got, &weights.smoothed_positive);
                add_scaled(mean, 1.0, wanted);
                add_scaled(mean, -1.0, &got);
            }
        }
        Ok(mean)
    }
}

/// The forms of w that a local mean takes.
pub(super) struct Weights {
    positive: Vec<f64>,
    smoothed: Vec<f64>,
    smoothed_positive: Vec<f64>,
}
