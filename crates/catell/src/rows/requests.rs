//! What stages ask of the rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use catell_sht::Alm;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::census::Census;
use super::expr::{Alms, RowExpr, RowShape};
use super::reductions::Reductions;
use super::sum::{Factor, Sum, Terms};
use crate::base::key::{Key, key};

/// A value that can be had once the rows are read.
pub(crate) struct Pending<T>(Box<dyn Fn(&Reductions) -> T>);

impl<T: 'static> Pending<T> {
    pub fn new(get: impl Fn(&Reductions) -> T + 'static) -> Self {
        Self(Box::new(get))
    }

    /// The value. `done` must have met the requests that this came from.
    pub fn get(&self, done: &Reductions) -> T {
        (self.0)(done)
    }

    pub fn map<U: 'static>(self, f: impl Fn(T) -> U + 'static) -> Pending<U> {
        Pending::new(move |done| f(self.get(done)))
    }
}

impl<T: 'static> FromIterator<Pending<T>> for Pending<Vec<T>> {
    fn from_iter<I: IntoIterator<Item = Pending<T>>>(values: I) -> Self {
        let values = Vec::from_iter(values);
        Pending::new(move |done| values.iter().map(|value| value.get(done)).collect())
    }
}

impl<T: 'static> From<Option<Pending<T>>> for Pending<Option<T>> {
    fn from(value: Option<Pending<T>>) -> Self {
        Pending::new(move |done| value.as_ref().map(|value| value.get(done)))
    }
}

/// Harmonic coefficients times a factor, which spares a copy.
#[derive(Debug, Clone, Default)]
pub(crate) struct Harmonics {
    pub factor: f64,
    pub alms: Alms,
}

impl From<Alms> for Harmonics {
    fn from(alms: Alms) -> Self {
        Self { factor: 1.0, alms }
    }
}

impl Harmonics {
    /// Σ of some harmonics of one spin, up to `lmax`.
    pub fn total(terms: &[Self], lmax: usize) -> Self {
        let component = |i: usize| {
            let mut total = Alm::empty(lmax);
            terms.iter().for_each(|term| total.add_scaled(term.factor, &term.alms[i]));
            Arc::new(total)
        };
        Vec::from_iter((0..terms.first().map_or(0, |term| term.alms.len())).map(component)).into()
    }

    /// The coefficients with their factor, up to just `lmax`.
    pub fn into_alms(self, lmax: usize) -> Alms {
        if self.factor == 1.0 && self.alms.iter().all(|alm| alm.lmax() == lmax) {
            return self.alms;
        }
        Self::total(&[self], lmax).alms
    }
}

/// The transforms and sums that are wanted, by content. Asking twice costs nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    pub transforms: BTreeMap<Key, (RowExpr, usize)>,
    pub dots: BTreeMap<Key, [RowExpr; 2]>,
    pub censuses: BTreeMap<Key, RowExpr>,
}

impl Requests {
    /// Σ_i z_a z*_b over the rows, where z = Q + iU, or the scalar itself.
    pub fn dot(&mut self, [a, b]: [&RowExpr; 2]) -> Pending<Complex64> {
        let is_swapped = a.key > b.key;
        let ordered = if is_swapped { [b, a] } else { [a, b] };
        let key = key(&("dot", ordered[0].key, ordered[1].key));
        self.dots.entry(key).or_insert_with(|| ordered.map(Clone::clone));
        Pending::new(move |done| if is_swapped { done.dots[&key].conj() } else { done.dots[&key] })
    }

    /// The real part of [`Self::dot`].
    pub fn real_dot(&mut self, pair: [&RowExpr; 2]) -> Pending<f64> {
        self.dot(pair).map(|dot| dot.re)
    }

    /// The counts of the rows that have this weight.
    pub fn census(&mut self, weight: &RowExpr) -> Pending<Arc<Census>> {
        let key = key(&("census", weight.key));
        self.censuses.insert(key, weight.clone());
        Pending::new(move |done| done.censuses[&key].clone())
    }

    /// ∫w over the sky.
    pub fn integral(&mut self, weight: &RowExpr) -> Pending<f64> {
        let area = weight.rows.area();
        self.census(weight).map(move |census| census.total * area)
    }

    /// The value of a factor.
    pub fn factor(&mut self, factor: &Factor) -> Pending<f64> {
        let mut integral = |weight: &RowExpr| self.integral(weight);
        let ratios: Vec<_> =
            factor.ratios.iter().map(|pair| pair.each_ref().map(&mut integral)).collect();
        let number = factor.number;
        Pending::new(move |done| {
            ratios
                .iter()
                .fold(number, |all, [mask, weight]| all * (mask.get(done) / weight.get(done)))
        })
    }

    /// A sum with the values of its factors.
    pub fn terms(&mut self, sum: &Sum) -> Pending<Terms> {
        let term = |(factor, expr): (Factor, RowExpr)| {
            self.factor(&factor).map(move |factor| (factor, expr.clone()))
        };
        sum.iter().cloned().map(term).collect()
    }

    /// Σ_i of a sum times another expression, where `other` gives that on the rows of each term.
    pub fn weighted_total(
        &mut self,
        sum: &Sum,
        other: impl Fn(&RowExpr) -> RowExpr,
    ) -> Pending<f64> {
        let terms: Vec<_> = sum
            .iter()
            .map(|(factor, term)| (self.factor(factor), self.real_dot([term, &other(term)])))
            .collect();
        Pending::new(move |done| terms.iter().map(|(c, dot)| c.get(done) * dot.get(done)).sum())
    }

    /// The harmonic coefficients of a sum (eq. 15), to at least `lmax` where its rows resolve that.
    /// An empty sum has none.
    pub fn transform(&mut self, sum: &Sum, lmax: usize) -> Pending<Harmonics> {
        let terms: Vec<_> =
            sum.iter().map(|(factor, expr)| (self.factor(factor), self.alms(expr, lmax))).collect();
        Pending::new(move |done| {
            let mut terms: Vec<_> = terms
                .iter()
                .map(|(factor, alms)| Harmonics { factor: factor.get(done), alms: alms.get(done) })
                .collect();
            if terms.len() == 1 { terms.remove(0) } else { Harmonics::total(&terms, lmax) }
        })
    }

    /// [`Self::transform`] of one expression.
    pub fn alms(&mut self, expr: &RowExpr, lmax: usize) -> Pending<Alms> {
        if let Some(alms) = expr.transform.clone() {
            return Pending::new(move |_| alms.clone());
        }
        // A transform serves any lower band limit, unless it has Jacobi iterations.
        let lmax = lmax.min(expr.rows.band_limit);
        let key =
            if expr.rows.shape == RowShape::Iterated { key(&(expr.key, lmax)) } else { expr.key };
        let entry = self.transforms.entry(key).or_insert_with(|| (expr.clone(), lmax));
        entry.1 = entry.1.max(lmax);
        Pending::new(move |done| done.alms[&key].clone())
    }

    /// Adds other requests to these.
    pub fn extend(&mut self, other: Self) {
        other.transforms.values().for_each(|(expr, lmax)| _ = self.alms(expr, *lmax));
        self.dots.extend(other.dots);
        self.censuses.extend(other.censuses);
    }

    /// Strikes out what `done` has already.
    pub fn strike(&mut self, done: &Reductions) {
        self.transforms
            .retain(|key, (_, lmax)| done.alms.get(key).is_none_or(|alms| alms[0].lmax() < *lmax));
        self.dots.retain(|key, _| !done.dots.contains_key(key));
        self.censuses.retain(|key, _| !done.censuses.contains_key(key));
    }

    /// The requests for each row set, by its index.
    pub fn by_row_set(self) -> BTreeMap<usize, Self> {
        let mut split = BTreeMap::<usize, Self>::new();
        for (key, entry) in self.transforms {
            split.entry(entry.0.rows.index).or_default().transforms.insert(key, entry);
        }
        for (key, pair) in self.dots {
            split.entry(pair[0].rows.index).or_default().dots.insert(key, pair);
        }
        for (key, weight) in self.censuses {
            split.entry(weight.rows.index).or_default().censuses.insert(key, weight);
        }
        split
    }

    pub fn expressions(&self) -> impl Iterator<Item = &RowExpr> {
        let transformed = self.transforms.values().map(|entry| &entry.0);
        transformed.chain(self.dots.values().flatten()).chain(self.censuses.values())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::testing::{TenSources, assert_close};

    #[test]
    fn a_normalised_sum_has_the_monopole_of_its_mask() {
        let sources = TenSources::new();
        let (mask, weight) = (sources.column(|_| 2.0), sources.column(|i| i as f64));
        let sum = vec![(Factor::normalisation(&mask, &weight), weight)];
        let alms = sources.get(|requests| requests.transform(&sum, 3)).into_alms(3);
        assert_close(alms[0].get(0, 0).re, 20.0 / (4.0 * std::f64::consts::PI).sqrt());
    }

    #[test]
    fn equal_requests_merge_at_the_higher_band_limit() {
        let (sources, mut requests) = (TenSources::new(), Requests::default());
        let [a, b] = [1.0, 2.0].map(|value| sources.column(|_| value));
        requests.alms(&a.times(&b), 9);
        requests.alms(&b.times(&a), 4);
        assert_eq!(Vec::from_iter(requests.transforms.values().map(|entry| entry.1)), [9]);
    }

    #[test]
    fn swapping_a_dot_product_with_spin_conjugates_it() {
        let sources = TenSources::new();
        let [q, u] = [[1.0, 0.0], [0.0, 1.0]]
            .map(|z| RowExpr::given(sources.set.id, 2, z.map(|part| vec![part; 10]).into()));
        assert_eq!(sources.get(|requests| requests.dot([&u, &q])), Complex64::new(0.0, 10.0));
        assert_eq!(sources.get(|requests| requests.dot([&q, &u])), Complex64::new(0.0, -10.0));
    }
}
