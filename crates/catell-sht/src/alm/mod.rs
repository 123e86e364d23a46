//! Harmonic coefficients of a real field.

mod compact;

use std::borrow::Cow;
use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;
use serde::{Deserialize, Serialize, Serializer};

use crate::MAX_SPIN;
use crate::error::{Result, check_count, check_limit, check_spins};
use crate::simd::{magnitude, vectorised};
use crate::workers::shared_zeros;
use compact::Compact;
pub(crate) use compact::{Room, Slot};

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
#[derive(Debug, Clone, Deserialize)]
#[serde(from = "Stored")]
pub struct Alm {
    lmax: usize,
    values: Values,
    /// Empty, unless it came from [`Alm::polar`] or [`Alm::empty`]. Then it has where each order
    /// starts and where the last ends, and an order holds only its last multipoles.
    starts: Vec<usize>,
}

#[derive(Debug, Clone)]
enum Values {
    Double(Vec<Complex64>),
    Single(Compact),
}

impl PartialEq for Alm {
    fn eq(&self, other: &Self) -> bool {
        (self.lmax, &self.starts, self.as_slice()) == (other.lmax, &other.starts, other.as_slice())
    }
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
        let values = match (&self.values, self.starts.len()) {
            (Values::Double(values), 0) => Cow::Borrowed(&values[..]),
            (_, 0) => self.widened().into(),
            (_, count) => (0..count - 1).flat_map(order).collect(),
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
        Self { lmax, values: Values::Double(values.into_owned()), starts }
    }
}

/// [`Alm::starts`], where each order in turn holds the coefficients from one multipole on.
fn starts(lmax: usize, firsts: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut starts = vec![0];
    for first in firsts.take_while(|&first| first <= lmax) {
        starts.push(starts[starts.len() - 1] + lmax + 1 - first);
    }
    if starts.last() == Some(&Alm::count(lmax)) { Vec::new() } else { starts }
}

/// The same for the harmonics that reach rings up to this sin θ.
fn polar_starts(lmax: usize, sin: f64) -> Vec<usize> {
    let first = |ell: &mut usize, m: usize| {
        *ell = (*ell..=lmax).find(|&ell| last_polar_order(ell, sin) >= m)?;
        Some(*ell)
    };
    starts(lmax, (0..=lmax).scan(0, first))
}

impl Alm {
    /// The number of coefficients up to `lmax`.
    pub fn count(lmax: usize) -> usize {
        (lmax + 1) * (lmax + 2) / 2
    }

    /// Coefficients that are all zero.
    pub fn zeros(lmax: usize) -> Self {
        Self::with_starts(lmax, Vec::new(), bytemuck::zeroed_vec)
    }

    fn with_starts(lmax: usize, starts: Vec<usize>, zeros: fn(usize) -> Vec<Complex64>) -> Self {
        let count = starts.last().copied().unwrap_or(Self::count(lmax));
        Self { lmax, values: Values::Double(zeros(count)), starts }
    }

    /// Zeros that take no memory, until something is added to them.
    #[doc(hidden)]
    pub fn empty(lmax: usize) -> Self {
        Self::with_starts(lmax, vec![0], bytemuck::zeroed_vec)
    }

    /// Zeros, with room only for the harmonics that reach rings up to this sin θ.
    #[doc(hidden)]
    pub fn polar(lmax: usize, sin: f64) -> Self {
        Self::with_starts(lmax, polar_starts(lmax, sin), bytemuck::zeroed_vec)
    }

    /// Zeros for the columns of a transform, which have these scales, to fill through [`Self::slots`].
    pub(crate) fn outputs(lmax: usize, room: Room, scales: &[f64]) -> Vec<Self> {
        let starts = polar_starts(lmax, room.widest);
        let output = |&scale: &f64| {
            if !room.is_compact {
                return Self::with_starts(lmax, starts.clone(), shared_zeros);
            }
            let orders = vec![Vec::new(); starts.len().checked_sub(1).unwrap_or(lmax + 1)];
            let compact = Compact { orders, scale, widened: Default::default() };
            Self { lmax, values: Values::Single(compact), starts: starts.clone() }
        };
        scales.iter().map(output).collect()
    }

    /// That of every order in turn.
    pub(crate) fn slots(&mut self, scale: f64) -> Vec<Slot<'_>> {
        if let Values::Double(_) = self.values {
            return self.orders_mut().map(|order| Slot::Double(order, scale)).collect();
        }
        let lengths = self.lengths();
        let Values::Single(compact) = &mut self.values else { unreachable!("it is not double") };
        compact
            .orders
            .iter_mut()
            .zip(lengths)
            .map(|(out, count)| Slot::Single(out, count))
            .collect()
    }

    /// The memory of its coefficients.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        match &self.values {
            Values::Double(values) => size_of_val(&values[..]),
            Values::Single(own) => own.orders.iter().map(|order| size_of_val(&order[..])).sum(),
        }
    }

    /// The [`magnitude`] of its coefficients.
    pub(crate) fn magnitude(&self) -> Option<f64> {
        let of_order = |order: &mut Vec<Complex64>, m: usize| {
            order.resize(self.range(m).len(), Complex64::ZERO);
            self.read(m, self.lmax + 1 - order.len(), order);
            magnitude(bytemuck::cast_slice(order))
        };
        let orders = (0..self.mmax() + 1).into_par_iter().with_min_len(256);
        orders.map_init(Vec::new, of_order).try_reduce(|| 0.0, |a, b| Some(a.max(b)))
    }

    /// The last order that it holds any of.
    pub(crate) fn mmax(&self) -> usize {
        if self.starts.is_empty() { self.lmax } else { self.starts.len().saturating_sub(2) }
    }

    /// The multipole that [`Self::order`] starts with; past any if that is empty.
    #[doc(hidden)]
    pub fn first(&self, m: usize) -> usize {
        match self.range(m).len() {
            0 => usize::MAX,
            count => self.lmax + 1 - count,
        }
    }

    /// The number of orders, from m = 0, that it holds any multipole below `end` of.
    #[doc(hidden)]
    pub fn orders_below(&self, end: usize) -> usize {
        (0..end.min(self.mmax() + 1)).rfind(|&m| self.first(m) < end).map_or(0, |m| m + 1)
    }

    /// Writes a_ℓm of one order from multipole `ell` on, with zeros where it holds none.
    #[doc(hidden)]
    #[inline(always)]
    pub fn read(&self, m: usize, ell: usize, out: &mut [Complex64]) {
        let end = self.lmax + 1;
        match &self.values {
            Values::Double(values) => copy(&values[self.range(m)], [ell, end], out, |a| a),
            Values::Single(own) => copy(own.order(m), [ell, end], out, |a| own.widen(a)),
        }
    }

    /// Takes coefficients that are already in order.
    pub fn from_vec(lmax: usize, values: Vec<Complex64>) -> Result<Self> {
        check_limit("lmax", lmax, crate::MAX_LMAX)?;
        check_count("coefficients", Self::count(lmax), values.len())?;
        Ok(Self { lmax, values: Values::Double(values), starts: Vec::new() })
    }

    /// The band limit.
    pub fn lmax(&self) -> usize {
        self.lmax
    }

    /// All coefficients, in order.
    pub fn as_slice(&self) -> &[Complex64] {
        match &self.values {
            Values::Double(values) => values,
            Values::Single(compact) => compact.widened.get_or_init(|| self.widened()),
        }
    }

    /// All coefficients, in order.
    pub fn into_vec(mut self) -> Vec<Complex64> {
        std::mem::take(self.doubles())
    }

    fn widened(&self) -> Vec<Complex64> {
        let mut values = bytemuck::zeroed_vec(self.lengths().iter().sum());
        for m in 0..=self.mmax() {
            self.read(m, self.first(m), &mut values[self.range(m)]);
        }
        values
    }

    /// All coefficients, which from here on it holds in double precision.
    fn doubles(&mut self) -> &mut Vec<Complex64> {
        if let Values::Single(_) = self.values {
            self.values = Values::Double(self.widened());
        }
        let Values::Double(values) = &mut self.values else { unreachable!("it was widened") };
        values
    }

    fn lengths(&self) -> Vec<usize> {
        (0..=self.mmax()).map(|m| self.range(m).len()).collect()
    }

    #[inline]
    fn range(&self, m: usize) -> Range<usize> {
        if m > self.lmax || !self.starts.is_empty() {
            return self.starts.get(m..m.saturating_add(2)).map_or(0..0, |ends| ends[0]..ends[1]);
        }
        let start = m * (2 * self.lmax + 3 - m) / 2;
        start..start + self.lmax + 1 - m
    }

    /// The coefficients of order `m`, for ℓ = m…lmax; none if m > lmax.
    pub fn order(&self, m: usize) -> &[Complex64] {
        &self.as_slice()[self.range(m)]
    }

    /// The coefficients of order `m`, for ℓ = m…lmax; none if m > lmax.
    pub fn order_mut(&mut self, m: usize) -> &mut [Complex64] {
        let range = self.range(m);
        &mut self.doubles()[range]
    }

    /// Every order in turn, from m = 0.
    pub fn orders_mut(&mut self) -> impl Iterator<Item = &mut [Complex64]> {
        let (lengths, mut rest) = (self.lengths(), self.doubles().as_mut_slice());
        lengths.into_iter().map_while(move |length| rest.split_off_mut(..length))
    }

    /// a_ℓm, which is zero for m > ℓ and past the band limit.
    pub fn get(&self, ell: usize, m: usize) -> Complex64 {
        let mut value = [Complex64::ZERO];
        self.read(m, ell, &mut value);
        value[0]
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
        self.for_each_order(|_, first, order, _| {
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
            let firsts = (0..=lmax).map(|m| self.first(m).min(other.first(m)));
            let wider = Self::with_starts(lmax, starts(lmax, firsts), shared_zeros);
            let old = std::mem::replace(self, wider);
            self.add_scaled(1.0, &old);
        }
        let factors: Vec<f64> = (0..=lmax).map(f).collect();
        self.for_each_order(|m, first, order, terms| {
            let ells = first.max(other.first(m))..lmax.min(other.lmax) + 1;
            if ells.is_empty() {
                return;
            }
            terms.resize(ells.len(), Complex64::ZERO);
            vectorised!(|simd| {
                other.read(m, ells.start, terms);
                for ((a, f), b) in
                    order[ells.start - first..].iter_mut().zip(&factors[ells]).zip(&*terms)
                {
                    *a += b * f;
                }
            });
        });
    }

    /// `work` gets m, the first multipole, the coefficients, and scratch space.
    fn for_each_order(
        &mut self,
        work: impl Fn(usize, usize, &mut [Complex64], &mut Vec<Complex64>) + Sync,
    ) {
        let (end, orders) = (self.lmax + 1, Vec::from_iter(self.orders_mut()));
        let orders = orders.into_par_iter().enumerate().with_min_len(128);
        orders
            .for_each_init(Vec::new, |spare, (m, order)| work(m, end - order.len(), order, spare));
    }
}

/// From an order whose last multipole is just below `end`, to one that starts at `ell`.
#[inline(always)]
fn copy<T: Copy>(
    order: &[T],
    [ell, end]: [usize; 2],
    out: &mut [Complex64],
    widen: impl Fn(T) -> Complex64,
) {
    let first = end - order.len();
    let (below, rest) = out.split_at_mut(first.saturating_sub(ell).min(out.len()));
    let order = order.get(ell.saturating_sub(first)..).unwrap_or_default();
    let (held, above) = rest.split_at_mut(order.len().min(rest.len()));
    for (out, &value) in held.iter_mut().zip(order) {
        *out = widen(value);
    }
    below.fill(Complex64::ZERO);
    above.fill(Complex64::ZERO);
}

pub(crate) fn check_alms(spins: &[usize], alms: &[&Alm], lmax: usize) -> Result<()> {
    check_spins(spins, alms.len())?;
    alms.iter().try_for_each(|alm| check_limit("lmax of the coefficients", alm.lmax(), lmax))
}
