//! Harmonic coefficients of a real field.

use num_complex::Complex64;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::{Result, check_count, check_limit, check_spins};

/// The a_ℓm with 0 ≤ m ≤ ℓ ≤ lmax, in healpy's order: m runs slowest.
/// Negative m follow from a_ℓ,−m = (−1)^m a*_ℓm.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alm {
    lmax: usize,
    values: Vec<Complex64>,
}

impl Alm {
    /// The number of coefficients up to `lmax`.
    pub fn count(lmax: usize) -> usize {
        (lmax + 1) * (lmax + 2) / 2
    }

    /// Coefficients that are all zero.
    pub fn zeros(lmax: usize) -> Self {
        Self { lmax, values: bytemuck::zeroed_vec(Self::count(lmax)) }
    }

    /// Takes coefficients that are already in order.
    pub fn from_vec(lmax: usize, values: Vec<Complex64>) -> Result<Self> {
        check_limit("lmax", lmax, crate::MAX_LMAX)?;
        check_count("coefficients", Self::count(lmax), values.len())?;
        Ok(Self { lmax, values })
    }

    /// The band limit.
    pub fn lmax(&self) -> usize {
        self.lmax
    }

    /// All coefficients, in order.
    pub fn as_slice(&self) -> &[Complex64] {
        &self.values
    }

    /// All coefficients, in order.
    pub fn into_vec(self) -> Vec<Complex64> {
        self.values
    }

    fn range(&self, m: usize) -> std::ops::Range<usize> {
        if m > self.lmax {
            return 0..0;
        }
        let start = m * (2 * self.lmax + 3 - m) / 2;
        start..start + self.lmax + 1 - m
    }

    /// The coefficients of order `m`, for ℓ = m…lmax; none if m > lmax.
    pub fn order(&self, m: usize) -> &[Complex64] {
        &self.values[self.range(m)]
    }

    /// The coefficients of order `m`, for ℓ = m…lmax; none if m > lmax.
    pub fn order_mut(&mut self, m: usize) -> &mut [Complex64] {
        let range = self.range(m);
        &mut self.values[range]
    }

    /// Every order in turn, from m = 0.
    pub fn orders_mut(&mut self) -> impl Iterator<Item = &mut [Complex64]> {
        let mut rest = self.values.as_mut_slice();
        (1..=self.lmax + 1).rev().map_while(move |len| rest.split_off_mut(..len))
    }

    /// a_ℓm, which is zero for m > ℓ and past the band limit.
    pub fn get(&self, ell: usize, m: usize) -> Complex64 {
        let value = ell.checked_sub(m).and_then(|index| self.order(m).get(index));
        value.copied().unwrap_or_default()
    }

    /// A copy with another band limit: cut, or extended with zeros.
    pub fn resized(&self, lmax: usize) -> Self {
        let mut resized = Self::zeros(lmax);
        resized.add_scaled(1.0, self);
        resized
    }

    /// a_ℓm ← f(ℓ) a_ℓm.
    pub fn filter(&mut self, f: impl Fn(usize) -> f64) {
        let factors: Vec<f64> = (0..=self.lmax).map(f).collect();
        self.for_each_order(|m, order| {
            order.iter_mut().zip(&factors[m..]).for_each(|(a, f)| *a *= f);
        });
    }

    /// a_ℓm ← a_ℓm + factor · b_ℓm, where both have coefficients.
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.add_filtered(|_| factor, other);
    }

    /// a_ℓm ← a_ℓm + f(ℓ) b_ℓm, where both have coefficients.
    pub fn add_filtered(&mut self, f: impl Fn(usize) -> f64, other: &Self) {
        let factors: Vec<f64> = (0..=self.lmax).map(f).collect();
        self.for_each_order(|m, order| {
            for ((a, b), f) in order.iter_mut().zip(other.order(m)).zip(&factors[m..]) {
                *a += b * f;
            }
        });
    }

    fn for_each_order(&mut self, work: impl Fn(usize, &mut [Complex64]) + Sync) {
        let orders: Vec<_> = self.orders_mut().collect();
        orders.into_par_iter().enumerate().with_min_len(128).for_each(|(m, order)| work(m, order));
    }
}

pub(crate) fn check_alms(spins: &[usize], alms: &[&Alm], lmax: usize) -> Result<()> {
    check_spins(spins, alms.len())?;
    alms.iter().try_for_each(|alm| check_limit("lmax of the coefficients", alm.lmax(), lmax))
}
