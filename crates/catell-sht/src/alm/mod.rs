//! Harmonic coefficients of a real field.

use std::borrow::Cow;
use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;
use serde::{Deserialize, Serialize, Serializer};

use crate::MAX_SPIN;
use crate::error::{Result, check_count, check_limit, check_spins};

/// The highest order that is not negligible on a ring with this sin θ, in either precision.
pub(crate) fn last_order(lmax: usize, spin: usize, sin: f64, is_single: bool) -> usize {
    // Past m = ℓ sin θ + s the harmonics fall like an Airy function of width (m/2)^⅓.
    let (turning, widths) = ((lmax + 1) as f64 * sin, if is_single { 9.0 } else { 14.0 });
    (turning + widths * (0.5 * turning).cbrt()) as usize + spin + 6
}

/// The last order of multipole `ell` that any field has on rings up to this sin θ.
#[doc(hidden)]
pub fn last_polar_order(ell: usize, sin: f64) -> usize {
    if sin < 1.0 { last_order(ell, MAX_SPIN, sin, false).min(ell) } else { ell }
}

/// The a_ℓm with 0 ≤ m ≤ ℓ ≤ lmax, in healpy's order: m runs slowest.
/// Negative m follow from a_ℓ,−m = (−1)^m a*_ℓm.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "Stored")]
pub struct Alm {
    lmax: usize,
    values: Vec<Complex64>,
    /// Empty, unless it came from [`Alm::polar`] or [`Alm::empty`]. Then it has where each order
    /// starts and where the last ends, and an order holds only its last multipoles.
    starts: Vec<usize>,
}

/// Whole orders, though perhaps not all.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Alm")]
struct Stored<'a> {
    lmax: usize,
    values: Cow<'a, [Complex64]>,
}

impl Serialize for Alm {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let order = |m: usize| (m..=self.lmax).map(move |ell| self.get(ell, m));
        let values = match self.starts.len() {
            0 => Cow::Borrowed(&self.values[..]),
            count => (0..count - 1).flat_map(order).collect(),
        };
        Stored { lmax: self.lmax, values }.serialize(serializer)
    }
}

impl From<Stored<'_>> for Alm {
    fn from(Stored { lmax, values }: Stored) -> Self {
        let ends = (0..=lmax).map(|m| (m + 1) * (2 * lmax + 2 - m) / 2);
        let mut starts =
            Vec::from_iter([0].into_iter().chain(ends.take_while(|&end| end <= values.len())));
        if starts.len() == lmax + 2 {
            starts.clear();
        }
        Self { lmax, values: values.into_owned(), starts }
    }
}

impl Alm {
    /// The number of coefficients up to `lmax`.
    pub fn count(lmax: usize) -> usize {
        (lmax + 1) * (lmax + 2) / 2
    }

    /// Coefficients that are all zero.
    pub fn zeros(lmax: usize) -> Self {
        Self { lmax, values: bytemuck::zeroed_vec(Self::count(lmax)), starts: Vec::new() }
    }

    /// Zeros, of which each order in turn holds those from one multipole on.
    fn from_firsts(lmax: usize, firsts: impl Iterator<Item = usize>) -> Self {
        let mut starts = vec![0];
        for first in firsts.take_while(|&first| first <= lmax) {
            starts.push(starts[starts.len() - 1] + lmax + 1 - first);
        }
        match starts[starts.len() - 1] {
            count if count == Self::count(lmax) => Self::zeros(lmax),
            count => Self { lmax, values: bytemuck::zeroed_vec(count), starts },
        }
    }

    /// Zeros that take no memory, until something is added to them.
    #[doc(hidden)]
    pub fn empty(lmax: usize) -> Self {
        Self::from_firsts(lmax, std::iter::empty())
    }

    /// Zeros, with room only for the harmonics that reach rings up to this sin θ.
    #[doc(hidden)]
    pub fn polar(lmax: usize, sin: f64) -> Self {
        if sin >= 1.0 {
            return Self::zeros(lmax);
        }
        let first = |ell: &mut usize, m: usize| {
            *ell = (*ell..=lmax).find(|&ell| last_polar_order(ell, sin) >= m)?;
            Some(*ell)
        };
        Self::from_firsts(lmax, (0..=lmax).scan(0, first))
    }

    /// The last order that it holds any of.
    pub(crate) fn mmax(&self) -> usize {
        if self.starts.is_empty() { self.lmax } else { self.starts.len().saturating_sub(2) }
    }

    /// The multipole that [`Self::order`] starts with; past any if that is empty.
    fn first(&self, m: usize) -> usize {
        match self.range(m).len() {
            0 => usize::MAX,
            count => self.lmax + 1 - count,
        }
    }

    /// The coefficients that it holds of one order from multipole `ell` on, and where they start.
    #[doc(hidden)]
    #[inline]
    pub fn order_from(&self, m: usize, ell: usize) -> (usize, &[Complex64]) {
        let order = self.order(m);
        let first = self.lmax + 1 - order.len();
        (first.max(ell), order.get(ell.saturating_sub(first)..).unwrap_or_default())
    }

    /// Takes coefficients that are already in order.
    pub fn from_vec(lmax: usize, values: Vec<Complex64>) -> Result<Self> {
        check_limit("lmax", lmax, crate::MAX_LMAX)?;
        check_count("coefficients", Self::count(lmax), values.len())?;
        Ok(Self { lmax, values, starts: Vec::new() })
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

    fn range(&self, m: usize) -> Range<usize> {
        if m > self.lmax || !self.starts.is_empty() {
            return self.starts.get(m..m.saturating_add(2)).map_or(0..0, |ends| ends[0]..ends[1]);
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
        let lengths: Vec<usize> = (0..=self.mmax()).map(|m| self.range(m).len()).collect();
        let mut rest = self.values.as_mut_slice();
        lengths.into_iter().map_while(move |length| rest.split_off_mut(..length))
    }

    /// a_ℓm, which is zero for m > ℓ and past the band limit.
    pub fn get(&self, ell: usize, m: usize) -> Complex64 {
        let value = ell.checked_sub(self.first(m)).and_then(|index| self.order(m).get(index));
        value.copied().unwrap_or_default()
    }

    /// A copy with another band limit: cut, or extended with zeros.
    pub fn resized(&self, lmax: usize) -> Self {
        let mut resized =
            if self.starts.is_empty() { Self::zeros(lmax) } else { Self::empty(lmax) };
        resized.add_scaled(1.0, self);
        resized
    }

    /// a_ℓm ← f(ℓ) a_ℓm.
    pub fn filter(&mut self, f: impl Fn(usize) -> f64) {
        let factors: Vec<f64> = (0..=self.lmax).map(f).collect();
        self.for_each_order(|_, first, order| {
            order.iter_mut().zip(&factors[first..]).for_each(|(a, f)| *a *= f);
        });
    }

    /// a_ℓm ← a_ℓm + factor · b_ℓm, where both have coefficients.
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.add_filtered(|_| factor, other);
    }

    /// a_ℓm ← a_ℓm + f(ℓ) b_ℓm, where both have coefficients.
    pub fn add_filtered(&mut self, f: impl Fn(usize) -> f64, other: &Self) {
        let (lmax, orders) = (self.lmax, 0..=self.lmax.min(other.mmax()));
        if !self.starts.is_empty()
            && orders.into_iter().any(|m| other.first(m) < self.first(m).min(lmax + 1))
        {
            let wider =
                Self::from_firsts(lmax, (0..=lmax).map(|m| self.first(m).min(other.first(m))));
            let old = std::mem::replace(self, wider);
            self.add_scaled(1.0, &old);
        }
        let factors: Vec<f64> = (0..=lmax).map(f).collect();
        self.for_each_order(|m, first, order| {
            let (start, terms) = other.order_from(m, first);
            let sums = order.iter_mut().zip(&factors[first..]).skip(start - first);
            sums.zip(terms).for_each(|((a, f), b)| *a += b * f);
        });
    }

    /// `work` gets m, the first multipole and the coefficients.
    fn for_each_order(&mut self, work: impl Fn(usize, usize, &mut [Complex64]) + Sync) {
        let (end, orders) = (self.lmax + 1, Vec::from_iter(self.orders_mut()));
        let orders = orders.into_par_iter().enumerate().with_min_len(128);
        orders.for_each(|(m, order)| work(m, end - order.len(), order));
    }
}

pub(crate) fn check_alms(spins: &[usize], alms: &[&Alm], lmax: usize) -> Result<()> {
    check_spins(spins, alms.len())?;
    alms.iter().try_for_each(|alm| check_limit("lmax of the coefficients", alm.lmax(), lmax))
}
