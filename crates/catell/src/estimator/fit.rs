//! The fit of templates.
//!
//! Each fit is ã ← ã − Σ T_t α_t, with weighted templates T and α = G⁺ p. Here p_t = Σ_i d_t(i) ã_i
//! for some *duals* d_t, and G is the same sum with T_u in place of ã.

use std::f64::consts::PI;

use catell_sht::{Alm, components};
use ndarray::{Array1, Array2, ArrayView2, s};

use super::self_pairs::{SelfPairRule, SelfPairs};
use super::spectra::Correlations;
use crate::base::error::{Result, check_finite};
use crate::base::spectra::{modes, sum_over_modes};
use crate::rows::{Alms, Pending, Requests, RowExpr, RowSetId, Sum};

/// What a fit sums over.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Basis {
    /// The rows, for sampled and map fields.
    Rows,
    /// The modes up to this multipole, without self-pairs, for clustering and momentum. Sums over
    /// pixels are then integrals.
    Modes(usize),
}

#[derive(Debug, Clone)]
pub(crate) struct Fit {
    pub basis: Basis,
    pub templates: Vec<RowExpr>,
    pub duals: Vec<RowExpr>,
    /// G⁺, times the integral of `divisor` if there is one. That is known only after a pass.
    pub inverse: Array2<f64>,
    pub divisor: Option<RowExpr>,
    /// Of the first templates. The mean density has none, since α stands for it.
    pub amplitudes: Array1<f64>,
    /// For the first templates, what each adds to its own dual at the same source: d_t(i) holds
    /// this times T_t(i). The self-pair rule leaves that out.
    pub self_terms: Vec<f64>,
}

/// G α = p.
#[derive(Debug, Clone)]
pub(crate) struct NormalEquations {
    basis: Basis,
    templates: Vec<RowExpr>,
    duals: Vec<RowExpr>,
    matrix: Array2<f64>,
    projections: Array1<f64>,
    /// The power of each template's self-pairs, in a fit to modes.
    shot_noise: Vec<f64>,
}

/// The elements (t, u) of G on and below its diagonal.
fn lower_triangle(count: usize) -> Vec<[usize; 2]> {
    (0..count).flat_map(|t| (0..=t).map(move |u| [t, u])).collect()
}

/// The dual of a template in a fit to modes: its field, cut at `lmax`.
pub(crate) fn dual_in_modes(template: &RowExpr, alms: &Alms, lmax: usize) -> RowExpr {
    let alms = alms.iter().map(|alm| alm.resized(lmax)).collect();
    RowExpr::synthesised(template.rows, template.spin, alms, template.label.clone())
}

impl NormalEquations {
    /// `sums` lists the [`lower_triangle`] of G, and then p unless the field has no values.
    fn new(basis: Basis, templates: Vec<RowExpr>, duals: Vec<RowExpr>, sums: &[f64]) -> Self {
        let count = templates.len();
        let (lower, p) = sums.split_at(count * (count + 1) / 2);
        let element = |(t, u): (usize, usize)| lower[t.max(u) * (t.max(u) + 1) / 2 + t.min(u)];
        let matrix = Array2::from_shape_fn((count, count), element);
        let projections = (0..count).map(|t| p.get(t).copied().unwrap_or(0.0)).collect();
        Self { basis, templates, duals, matrix, projections, shot_noise: Vec::new() }
    }

    /// Over the rows. Duals equal to the templates give least squares, and constant ones the
    /// weighted mean.
    pub fn in_rows(
        requests: &mut Requests,
        value: &Sum,
        templates: Vec<RowExpr>,
        duals: Vec<RowExpr>,
    ) -> Pending<Self> {
        let mut sums: Vec<_> = lower_triangle(templates.len())
            .into_iter()
            .map(|[t, u]| requests.real_dot([&duals[t], &templates[u]]))
            .collect();
        sums.extend(duals.iter().map(|dual| requests.weighted_total(value, |_| dual.clone())));
        Pending::from_iter(sums)
            .map(move |sums| Self::new(Basis::Rows, templates.clone(), duals.clone(), &sums))
    }

    /// Over the modes up to `fit_lmax`, of transforms that reach `lmax`.
    pub fn in_modes(
        requests: &mut Requests,
        value: &Sum,
        templates: Vec<RowExpr>,
        [fit_lmax, lmax]: [usize; 2],
        rule: SelfPairRule,
    ) -> Pending<Self> {
        let count = templates.len();
        let mut sums: Vec<Sum> = templates.iter().map(RowExpr::alone).collect();
        let mut pairs = lower_triangle(count);
        if !value.is_empty() {
            sums.push(value.clone());
            pairs.extend((0..count).map(|t| [t, count]));
        }
        Correlations::request(requests, &sums, &pairs, lmax, rule).map(move |correlations| {
            let correlations = Correlations { lmax: fit_lmax, ..correlations };
            let sums: Vec<f64> =
                correlations.one_by_one().map(|c| sum_over_modes(c.view(), 0)).collect();
            let duals = templates.iter().zip(&correlations.harmonics);
            let duals = duals.map(|(template, own)| dual_in_modes(template, &own.alms, fit_lmax));
            let autos = correlations.pairs.iter().filter(|([t, u], _)| t == u);
            Self {
                shot_noise: autos.map(|(_, own)| SelfPairs::power(own)).collect(),
                ..Self::new(Basis::Modes(fit_lmax), templates.clone(), duals.collect(), &sums)
            }
        })
    }

    /// The templates, by index, whose power is within 5σ of the shot noise of their randoms.
    pub fn weak_templates(&self) -> Vec<usize> {
        let Basis::Modes(lmax) = self.basis else { return Vec::new() };
        let modes = components(self.templates[0].spin) * (lmax + 1).pow(2);
        // Shot noise N in ν modes leaves a scatter of N √(2ν) once its mean is removed.
        let scatter = |t: usize| self.shot_noise[t] * (2.0 * modes as f64).sqrt();
        (0..self.templates.len()).filter(|&t| self.matrix[[t, t]] < 5.0 * scatter(t)).collect()
    }

    /// `invert` gives G⁺.
    pub fn solve(self, invert: impl FnOnce(ArrayView2<f64>) -> Result<Array2<f64>>) -> Result<Fit> {
        check_finite(self.matrix.iter().chain(&self.projections))?;
        let Self { basis, templates, duals, matrix, projections, .. } = self;
        let inverse = invert(matrix.view())?;
        let amplitudes = inverse.dot(&projections);
        let self_term = |template: &RowExpr| match basis {
            Basis::Modes(lmax) if template.rows.has_sources() => {
                Some(modes(&(template.spin.min(lmax + 1)..lmax + 1)) as f64 / (4.0 * PI))
            }
            _ => None,
        };
        let self_terms = templates.iter().map_while(self_term).collect();
        Ok(Fit { basis, templates, duals, inverse, divisor: None, amplitudes, self_terms })
    }
}

impl Fit {
    /// Taking α from the data makes ∫ã zero, as a fit of the mask with a constant dual would.
    pub fn of_mean_density(mask: &RowExpr) -> Self {
        Self {
            basis: Basis::Modes(0),
            templates: vec![mask.clone()],
            duals: RowExpr::units(mask.rows, 0),
            inverse: Array2::eye(1),
            divisor: Some(mask.clone()),
            amplitudes: Array1::zeros(0),
            self_terms: Vec::new(),
        }
    }

    /// G⁺.
    pub fn request_inverse(&self, requests: &mut Requests) -> Pending<Array2<f64>> {
        let (inverse, divisor) = (self.inverse.clone(), self.divisor.as_ref());
        Pending::from(divisor.map(|mask| requests.integral(mask)))
            .map(move |total| &inverse / total.unwrap_or(1.0))
    }

    /// What one of these rows counts for in a sum with a dual.
    pub fn measure(&self, rows: RowSetId) -> f64 {
        if self.basis == Basis::Rows { 1.0 } else { rows.area() }
    }

    /// Dual t on these rows.
    pub fn dual(&self, t: usize, rows: RowSetId) -> RowExpr {
        let (dual, template) = (self.duals[t].moved_to(rows), &self.templates[t]);
        match self.self_terms.get(t) {
            Some(&own) if template.rows == rows => {
                dual.minus([(own, template.clone())].into_iter())
            }
            _ => dual,
        }
    }

    /// This fit after an `earlier` one, as a single fit. `overlaps[t, u]` is the sum of this one's
    /// dual t with the earlier one's template u.
    pub fn after(
        mut self,
        earlier: Self,
        earlier_inverse: &Array2<f64>,
        overlaps: &Array2<f64>,
    ) -> Self {
        let (own, all) = (self.templates.len(), self.templates.len() + earlier.templates.len());
        let mut inverse = Array2::zeros((all, all));
        inverse.slice_mut(s![..own, ..own]).assign(&self.inverse);
        inverse
            .slice_mut(s![..own, own..])
            .assign(&-self.inverse.dot(overlaps).dot(earlier_inverse));
        inverse.slice_mut(s![own.., own..]).assign(earlier_inverse);
        self.templates.extend(earlier.templates);
        self.duals.extend(earlier.duals);
        let amplitudes = self.amplitudes.iter().chain(&earlier.amplitudes).copied().collect();
        Self { inverse, amplitudes, ..self }
    }

    /// Each α_t with its T_t.
    pub fn terms(&self) -> impl Iterator<Item = (f64, RowExpr)> {
        self.amplitudes.iter().copied().zip(self.templates.iter().cloned())
    }

    /// Weighted values minus Σ T_t α_t, row by row.
    pub fn subtracted_from(&self, values: &RowExpr) -> RowExpr {
        values.minus(self.terms())
    }

    /// A fit with no amplitudes, which serves to list the work that a real one leads to. In a fit
    /// to modes, `duals` give only their labels.
    pub fn placeholder(basis: Basis, templates: Vec<RowExpr>, mut duals: Vec<RowExpr>) -> Self {
        if basis != Basis::Rows {
            // Each has a band limit of its own, so that their keys differ.
            for (t, dual) in duals.iter_mut().enumerate() {
                *dual = dual_in_modes(dual, &vec![Alm::zeros(0).into(); components(dual.spin)], t);
            }
        }
        let count = templates.len();
        Self {
            basis,
            templates,
            duals,
            inverse: Array2::zeros((count, count)),
            divisor: None,
            amplitudes: Array1::zeros(count),
            self_terms: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::linalg::inverse;
    use crate::rows::testing::{TenSources, assert_close};

    #[test]
    fn both_bases_find_the_amplitudes_of_a_pure_contaminant() {
        let sources = TenSources::new();
        let templates = vec![sources.column(|_| 1.0), sources.column(|i| i as f64)];
        let value = sources.column(|i| 3.0 - 0.5 * i as f64).alone();
        let in_rows = sources.get(|requests| {
            NormalEquations::in_rows(requests, &value, templates.clone(), templates.clone())
        });
        let in_modes = sources.get(|requests| {
            NormalEquations::in_modes(requests, &value, templates, [2, 5], SelfPairRule::FromSpin)
        });
        assert_close(
            in_modes.matrix[[1, 0]],
            sources.over_pairs(|i, _, p| i as f64 * (p(0) + 3.0 * p(1) + 5.0 * p(2))),
        );
        for equations in [in_rows, in_modes] {
            let fit = equations.solve(|matrix| Ok(inverse(matrix).0)).unwrap();
            assert_close(fit.amplitudes[0], 3.0);
            assert_close(fit.amplitudes[1], -0.5);
        }
    }
}
