//! The self-pair rule: whenever two sums over the same sources are correlated, their i = j terms
//! are dropped.
//!
//! This one rule gives the paper's Ñ_w (eq. 16), Ñ_a (eq. 17, 42 and A1) and its four-point
//! correction (eq. 39). It also covers two different fields on one catalogue.

use std::f64::consts::PI;

use ndarray::{Array2, Array3, Axis, array, s};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::rows::{Factor, Pending, Requests, RowExpr, Sum};

/// Where self-pairs are dropped. catell uses the first; pymaster also has the others.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub(crate) enum SelfPairRule {
    /// At ℓ ≥ s, where a field of spin s has modes.
    #[default]
    FromSpin,
    EveryEll,
    Nowhere,
}

/// The i = j terms of one spectrum.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct SelfPairs {
    /// The spin of both fields. Unequal spins have no self-pairs.
    pub spin: usize,
    /// Σ_i z_a z*_b, where z = Q + iU, or the scalar itself.
    pub sum: Complex64,
    pub rule: SelfPairRule,
}

impl SelfPairs {
    pub fn new(spin: usize, sum: Complex64) -> Self {
        Self { spin, sum, rule: SelfPairRule::FromSpin }
    }

    /// Those of two sums.
    pub fn request(
        requests: &mut Requests,
        [a, b]: [&Sum; 2],
        rule: SelfPairRule,
    ) -> Pending<Self> {
        let spin = a.first().map_or(0, |term| term.1.spin);
        let mut terms = Vec::new();
        if rule != SelfPairRule::Nowhere {
            terms.extend(
                shared_terms(a, b).map(|(c, pair)| (requests.factor(&c), requests.dot(pair))),
            );
        }
        Pending::new(move |done| {
            let sum = terms.iter().map(|(factor, dot)| dot.get(done) * factor.get(done)).sum();
            Self { spin, sum, rule }
        })
    }

    /// These, and further noise that is white.
    #[must_use]
    pub fn plus(self, noise: f64) -> Self {
        Self { sum: self.sum + noise, ..self }
    }

    /// Their spectrum, which is the same at each ℓ. With spin, EE and BB each get half the dot
    /// product, and EB and BE the antisymmetric part.
    pub fn spectrum(&self) -> Array2<f64> {
        let Complex64 { re, im } = self.sum / (4.0 * PI);
        if self.spin == 0 { array![[re]] } else { array![[re, -im], [im, re]] * 0.5 }
    }

    /// Their power in a scalar, or in each of EE and BB.
    pub fn power(&self) -> f64 {
        self.spectrum()[[0, 0]]
    }

    pub(super) fn subtract_from(&self, spectrum: &mut Array3<f64>) {
        if self.sum != Complex64::ZERO {
            let first = if self.rule == SelfPairRule::EveryEll { 0 } else { self.spin };
            let first = first.min(spectrum.dim().2);
            let mut resolved = spectrum.slice_mut(s![.., .., first..]);
            resolved -= &self.spectrum().insert_axis(Axis(2));
        }
    }
}

/// The terms of two sums that lie on one catalogue with one spin, with their joint factor.
fn shared_terms<'a>(a: &'a Sum, b: &'a Sum) -> impl Iterator<Item = (Factor, [&'a RowExpr; 2])> {
    let pairs = a.iter().flat_map(move |(x, p)| b.iter().map(move |(y, q)| (x.times(y), [p, q])));
    pairs.filter(|(_, [p, q])| p.rows.has_sources() && p.rows == q.rows && p.spin == q.spin)
}

/// The self-pairs source by source: a_i b_i on each catalogue that two sums share (eq. 37 and 41).
/// With spin that is half the dot product (eq. A14).
pub(crate) fn products_on_sources(a: &Sum, b: &Sum) -> Sum {
    shared_terms(a, b).map(|(factor, [p, q])| (factor, p.times(q))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pymasters_rule_reaches_below_the_spin() {
        let after = |rule| {
            let mut spectrum = Array3::zeros((2, 2, 3));
            SelfPairs { spin: 2, sum: Complex64::new(8.0 * PI, 16.0 * PI), rule }
                .subtract_from(&mut spectrum);
            [1, 2].map(|ell| spectrum.slice(s![.., .., ell]).to_owned())
        };
        let removed = array![[-1.0, 2.0], [-2.0, -1.0]];
        assert_eq!(after(SelfPairRule::FromSpin), [Array2::zeros((2, 2)), removed.clone()]);
        assert_eq!(after(SelfPairRule::EveryEll), [removed.clone(), removed]);
    }
}
