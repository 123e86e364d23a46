//! What each kind of field fits, in two steps that each take a pass over the rows.
//!
//! | kind | first | then, in modes |
//! |---|---|---|
//! | sampled, map | templates and mean together, row by row | |
//! | momentum | the mean of the values, row by row | templates |
//! | clustering | (α, which needs no pass) | templates |
//!
//! A density field that loses its mean has its templates centred in the first step. Otherwise their
//! offsets would look like the mask, which is gone from the data, and dilute the fit.

use ndarray::Array2;

use super::field::ResolvedField;
use super::fit::{Basis, Fit, NormalEquations};
use super::self_pairs::SelfPairRule;
use super::spectra::Correlations;
use crate::base::spectra::sum_over_modes;
use crate::input::field::Kind;
use crate::rows::{Pending, Requests, RowExpr, Sum};

/// A template whose variance is below this fraction of its mean square is a constant.
const CONSTANT: f64 = 1e-13;

/// How a fit to modes follows the fit of a mean: see [`Fit::after`].
pub(crate) struct AfterMean {
    inverse: Array2<f64>,
    overlaps: Array2<f64>,
}

/// A template minus these multiples of the constants.
fn centred(template: &RowExpr, means: Vec<f64>) -> RowExpr {
    let units = RowExpr::units(template.rows, template.spin);
    RowExpr { label: template.label.clone(), ..template.minus(means.into_iter().zip(units)) }
}

impl ResolvedField {
    fn weighted_templates(&self) -> Vec<RowExpr> {
        self.templates.iter().map(|template| self.mask.times(template)).collect()
    }

    /// The weighted templates and the duals of the first step, if it has any.
    fn in_rows(&self) -> Option<[Vec<RowExpr>; 2]> {
        if self.kind == Kind::Momentum && self.loses_mean {
            let units = RowExpr::units(self.weight.rows, self.spin);
            return Some([units.iter().map(|unit| self.weight.times(unit)).collect(), units]);
        }
        if self.kind.is_density() || self.templates.is_empty() {
            return None;
        }
        let duals = if self.mean_only { self.templates.clone() } else { self.weighted_templates() };
        Some([self.weighted_templates(), duals])
    }

    pub fn row_equations(&self, requests: &mut Requests) -> Option<Pending<NormalEquations>> {
        let [templates, duals] = self.in_rows()?;
        // The weighted values, without 1/α.
        let values = self.masked.whole.first().map_or(Sum::new(), |(_, values)| values.alone());
        Some(NormalEquations::in_rows(requests, &values, templates, duals))
    }

    /// Subtracts the solution of [`Self::row_equations`].
    pub fn subtract_in_rows(&mut self, fit: Fit) {
        self.masked.subtract(fit);
        if let Some(fit) = self.masked.fit.as_mut().filter(|_| self.kind.is_density()) {
            // The signal of a density field lies on its mask, where the mean is an integral.
            fit.basis = Basis::Modes(0);
        }
    }

    /// The templates minus their means over the mask, if the field needs that.
    pub fn centred_templates(&self, requests: &mut Requests) -> Option<Pending<Vec<RowExpr>>> {
        if !(self.has_mode_fit() && self.loses_mean) {
            return None;
        }
        let (mask, units) = (&self.mask, RowExpr::units(self.mask.rows, self.spin));
        let centre = |template: &RowExpr| {
            let weighted = mask.times(template);
            let total = requests.real_dot([mask, &RowExpr::unit(mask.rows, 0, 0)]);
            let sums: Pending<Vec<f64>> =
                units.iter().map(|unit| requests.real_dot([&weighted, unit])).collect();
            let (squares, template) = (requests.real_dot([&weighted, template]), template.clone());
            Pending::new(move |done| {
                let total = total.get(done);
                let means: Vec<f64> = sums.get(done).iter().map(|sum| sum / total).collect();
                let mean_square = squares.get(done) / total;
                let variance = mean_square - means.iter().map(|mean| mean * mean).sum::<f64>();
                if variance.abs() < CONSTANT * mean_square {
                    // Exactly zero, so that the fit leaves it out.
                    return template.minus([(1.0, template.clone())].into_iter());
                }
                centred(&template, means)
            })
        };
        Some(self.templates.iter().map(centre).collect())
    }

    pub fn has_mode_fit(&self) -> bool {
        self.kind.is_density() && !self.templates.is_empty()
    }

    /// The equations of the second step, whose transforms reach `lmax`.
    pub fn mode_equations(
        &self,
        requests: &mut Requests,
        lmax: usize,
    ) -> Pending<(NormalEquations, Option<AfterMean>)> {
        let (templates, fit_lmax, rule) =
            (self.weighted_templates(), self.lmax_deproj, SelfPairRule::FromSpin);
        let equations = NormalEquations::in_modes(
            requests,
            &self.masked.whole,
            templates.clone(),
            [fit_lmax, lmax],
            rule,
        );
        let after_mean = Pending::from(self.masked.fit.as_ref().map(|mean| {
            let shape = (templates.len(), mean.templates.len());
            let sums: Vec<Sum> =
                templates.iter().chain(&mean.templates).map(RowExpr::alone).collect();
            let pairs: Vec<_> =
                ndarray::indices(shape).into_iter().map(|(t, u)| [t, shape.0 + u]).collect();
            let correlations = Correlations::request(requests, &sums, &pairs, lmax, rule);
            let inverse = mean.request_inverse(requests);
            Pending::new(move |done| {
                let correlations = Correlations { lmax: fit_lmax, ..correlations.get(done) };
                let sums = correlations.one_by_one().map(|c| sum_over_modes(c.view(), 0)).collect();
                let overlaps = Array2::from_shape_vec(shape, sums).expect("one for each pair");
                AfterMean { inverse: inverse.get(done), overlaps }
            })
        }));
        Pending::new(move |done| (equations.get(done), after_mean.get(done)))
    }

    /// Subtracts the solution of [`Self::mode_equations`].
    pub fn subtract_in_modes(&mut self, fit: Fit, after_mean: Option<AfterMean>) {
        let mean = self.masked.fit.take();
        self.masked.subtract(fit.clone());
        if let Some((mean, AfterMean { inverse, overlaps })) = mean.zip(after_mean) {
            self.masked.fit = Some(fit.after(mean, &inverse, &overlaps));
        }
    }

    /// The first step with no amplitudes, which serves to list the work that follows it.
    pub fn pretend_in_rows(&mut self) {
        if let Some([templates, duals]) = self.in_rows() {
            self.subtract_in_rows(Fit::placeholder(Basis::Rows, templates, duals));
        }
        if self.has_mode_fit() && self.loses_mean {
            self.templates =
                self.templates.iter().map(|template| centred(template, vec![0.0])).collect();
        }
    }

    /// The same for the second step.
    pub fn pretend_in_modes(&mut self) {
        let fit = Fit::placeholder(
            Basis::Modes(self.lmax_deproj),
            self.weighted_templates(),
            self.templates.clone(),
        );
        let after_mean = self.masked.fit.as_ref().map(|mean| AfterMean {
            inverse: mean.inverse.clone(),
            overlaps: Array2::zeros((self.templates.len(), mean.templates.len())),
        });
        self.subtract_in_modes(fit, after_mean);
    }
}
