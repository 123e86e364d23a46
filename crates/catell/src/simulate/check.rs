//! An analytic covariance against the scatter of simulations.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};
use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use crate::base::error::{Result, refuse};
use crate::base::linalg::{product, pseudo_inverse};
use crate::results::{DataPoint, Simulated};

/// The chance that a right covariance fails one kind of test anywhere in an analysis.
pub(crate) const FALSE_ALARM: f64 = 0.01;
/// Errors smaller than these are no fault, however many simulations show them: of a variance, of
/// the mean χ², and of a mean in units of one realisation's σ.
const VARIANCE: f64 = 0.1;
const CHI2: f64 = 0.05;
const BIAS: f64 = 0.1;

/// Predicted numbers, and what the simulations give for them.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Compared {
    /// The prediction.
    pub analytic: Vec<f64>,
    /// The estimate from the simulations.
    pub sample: Vec<f64>,
    /// Its standard error. For a covariance that comes from the fourth moments.
    pub error: Vec<f64>,
}

fn over(numerator: f64, denominator: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator / denominator }
}

impl Compared {
    /// Adds the mean of one number from each realisation.
    pub(crate) fn push(&mut self, analytic: f64, values: ArrayView1<f64>) {
        self.analytic.push(analytic);
        self.sample.push(values.sum() / values.len() as f64);
        self.error.push(values.std(1.0) / (values.len() as f64).sqrt());
    }

    /// Analytic over sample.
    pub fn ratios(&self) -> Vec<f64> {
        let ratio = |(a, s): (&f64, &f64)| if a == s { 1.0 } else { a / s };
        self.analytic.iter().zip(&self.sample).map(ratio).collect()
    }

    /// Sample less analytic, over the error.
    pub fn pulls(&self) -> Vec<f64> {
        (0..self.sample.len())
            .map(|i| over(self.sample[i] - self.analytic[i], self.error[i]))
            .collect()
    }

    /// The pulls of the logarithms, which for a variance are nearer to normal.
    pub(crate) fn log_pulls(&self) -> Vec<f64> {
        let pull =
            |(i, ratio): (usize, f64)| over(-ratio.max(0.0).ln() * self.sample[i], self.error[i]);
        self.ratios().into_iter().enumerate().map(pull).collect()
    }
}

/// The element of largest magnitude, and that magnitude.
pub(crate) fn worst(values: impl IntoIterator<Item = f64>) -> (usize, f64) {
    values
        .into_iter()
        .map(f64::abs)
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap_or((0, 0.0))
}

/// The pull that one of `tests` passes with a chance of [`FALSE_ALARM`].
pub(crate) fn limit(tests: usize, realisations: usize) -> f64 {
    let student =
        StudentsT::new(0.0, 1.0, realisations as f64 - 1.0).expect("several realisations");
    student.inverse_cdf(1.0 - 0.5 * FALSE_ALARM / tests.max(1) as f64)
}

/// The checks of one spectrum, or of several together.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// Like `shear × shear EE`.
    pub name: String,
    /// The mean multipole of each bin.
    pub ell: Vec<f64>,
    /// The diagonal of the covariance.
    pub variance: Compared,
    /// Its first off-diagonal.
    pub neighbours: Compared,
    /// The mean bandpowers. Their prediction is the windowed theory plus the leak.
    pub mean: Compared,
    /// The largest leak from past the windows, in units of one realisation's σ.
    pub leak: f64,
    /// χ² of each realisation about the mean, with the analytic covariance.
    pub chi2: Vec<f64>,
    /// The same with the sample covariance; empty unless there are twice as many realisations as
    /// bins.
    pub sample_chi2: Vec<f64>,
    /// The degrees of freedom.
    pub dof: usize,
    /// What is wrong beyond both sampling error and a tolerance; empty if nothing is.
    pub faults: Vec<String>,
}

impl Check {
    /// The mean χ² over the degrees of freedom, and its standard error.
    pub fn chi2_per_dof(&self) -> [f64; 2] {
        let (chi2, count) = (ArrayView1::from(&self.chi2), self.chi2.len() as f64);
        [chi2.sum() / count, chi2.std(1.0) / count.sqrt()].map(|value| over(value, self.dof as f64))
    }

    fn share_in_tail(&self, chi2: &[f64]) -> Option<f64> {
        let edge = ChiSquared::new(self.dof as f64).ok()?.inverse_cdf(0.95);
        (!chi2.is_empty())
            .then(|| chi2.iter().filter(|&&value| value > edge).count() as f64 / chi2.len() as f64)
    }

    /// The share of realisations past the 5% tail of the χ² distribution.
    pub fn tail(&self) -> f64 {
        self.share_in_tail(&self.chi2).unwrap_or(0.0)
    }

    /// That share with the sample covariance. Bandpowers are not Gaussian, so it need not be 5%.
    pub fn sample_tail(&self) -> Option<f64> {
        self.share_in_tail(&self.sample_chi2)
    }

    /// The Kolmogorov–Smirnov probability that [`Self::chi2`] follows [`Self::sample_chi2`].
    pub fn ks(&self) -> Option<f64> {
        let steps =
            self.chi2.iter().map(|&x| (x, 1)).chain(self.sample_chi2.iter().map(|&x| (x, -1)));
        let mut steps: Vec<(f64, i32)> = steps.collect();
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let gaps = steps.chunk_by(|a, b| a.0 == b.0).scan(0, |gap, tied| {
            *gap += tied.iter().map(|step| step.1).sum::<i32>();
            Some(f64::from(*gap))
        });
        let root = (self.chi2.len() as f64).sqrt();
        (!self.sample_chi2.is_empty())
            .then(|| kolmogorov(worst(gaps).1 / (root * root) * (root + 0.12 + 0.11 / root)))
    }

    /// The density of the χ² distribution that [`Self::chi2`] would have for Gaussian bandpowers.
    pub fn chi2_density(&self, chi2: f64) -> f64 {
        ChiSquared::new(self.dof as f64)
            .map_or(0.0, |law| statrs::distribution::Continuous::pdf(&law, chi2))
    }

    /// One plain sentence.
    pub fn verdict(&self) -> String {
        let precision = 100.0 * (2.0 / (self.chi2.len() - 1) as f64).sqrt();
        let mut verdict = match self.faults.is_empty() {
            true => format!(
                "agrees with the simulations, which fix each variance to about {precision:.0}%"
            ),
            false => format!("DISAGREES: {}", self.faults.join("; ")),
        };
        if self.leak > BIAS {
            verdict += &format!(
                ". Signal past the end of the windows shifts the mean from the windowed theory by up to {:.2}σ: give a theory that goes on, or raise window_lmax",
                self.leak
            );
        }
        verdict
    }

    fn find_faults(&mut self, tests: [usize; 2]) {
        let [each_bin, each_spectrum] = tests.map(|tests| limit(tests, self.chi2.len()));
        let (ratios, pulls) = (self.variance.ratios(), self.variance.log_pulls());
        let is_off = |&i: &usize| pulls[i].abs() > each_bin && (ratios[i] - 1.0).abs() > VARIANCE;
        let off: Vec<usize> = (0..ratios.len()).filter(is_off).collect();
        if let Some(&i) = off.get(worst(off.iter().map(|&i| ratios[i].max(0.0).ln())).0) {
            let (count, ratio, ell) = (off.len(), ratios[i], self.ell[i]);
            self.faults.push(format!("the variance is off in {count} of {} bins, and is {ratio:.2} times the simulations' at ℓ = {ell}", ratios.len()));
        }
        let [chi2, error] = self.chi2_per_dof();
        if self.dof > 0
            && (chi2 - 1.0).abs() > CHI2
            && chi2.ln().abs() > each_spectrum * error / chi2
        {
            let cause = match (chi2 > 1.0, off.iter().any(|&i| (ratios[i] > 1.0) == (chi2 > 1.0))) {
                (_, true) => "other bins or the correlations are off as well",
                (true, false) => "the errors are too small",
                (false, false) => "the errors are too large",
            };
            self.faults.push(format!("χ²/dof is {chi2:.3} ± {error:.3}, so {cause}"));
        }
        let (i, pull) = worst(self.mean.pulls());
        let bias = pull / (self.chi2.len() as f64).sqrt();
        if pull > each_bin && bias > BIAS {
            self.faults
                .push(format!("the mean is {bias:.2}σ off the theory at ℓ = {}", self.ell[i]));
        }
        if self.dof < self.variance.sample.iter().filter(|&&variance| variance > 0.0).count() {
            self.faults.push("the covariance is not positive definite".into());
        }
    }
}

/// Q(λ) = 2 Σ (−1)^(k−1) exp(−2k²λ²).
fn kolmogorov(lambda: f64) -> f64 {
    let term = |k: i32| (-1f64).powi(k - 1) * (-2.0 * (f64::from(k) * lambda).powi(2)).exp();
    if lambda < 0.2 { 1.0 } else { (2.0 * (1..=40).map(term).sum::<f64>()).clamp(0.0, 1.0) }
}

/// xᵀ C⁺ x for each row x, and the rank of C.
fn chi2(rows: &Array2<f64>, covariance: ArrayView2<f64>) -> (Vec<f64>, usize) {
    let (inverse, rank) =
        pseudo_inverse(covariance, 1e-12).unwrap_or((Array2::zeros(covariance.dim()), 0));
    ((product(rows.view(), inverse.view()) * rows).sum_axis(Axis(1)).to_vec(), rank)
}

/// The mean of xxᵀ over rows x.
fn mean_square(rows: &Array2<f64>) -> Array2<f64> {
    product(rows.t(), rows.view()) / rows.nrows() as f64
}

impl Simulated {
    /// Some columns less their mean, and scaled so that their mean square is unbiased.
    pub(crate) fn deviations(&self, points: &[usize]) -> Array2<f64> {
        let (rows, count) =
            (self.bandpowers.select(Axis(1), points), self.bandpowers.nrows() as f64);
        let mean: Array1<f64> = rows.sum_axis(Axis(0)) / count;
        (rows - mean) * (count / (count - 1.0)).sqrt()
    }

    /// The sample covariance.
    pub fn covariance(&self) -> Array2<f64> {
        mean_square(&self.deviations(&(0..self.theory.len()).collect::<Vec<_>>()))
    }

    /// The analytic covariance.
    pub fn analytic(&self) -> Array2<f64> {
        self.results.covariance_of(&self.results.data_vector()).unwrap_or_default()
    }

    /// The name of each spectrum, with its indices in the data vector.
    pub(crate) fn spectra(&self) -> Vec<(String, Vec<usize>)> {
        let points: Vec<(usize, DataPoint)> =
            self.results.data_vector().into_iter().enumerate().collect();
        let runs = points
            .chunk_by(|(_, a), (_, b)| (a.spectrum, a.components) == (b.spectrum, b.components));
        runs.map(|run| (self.results.name_of(&run[0].1), run.iter().map(|point| point.0).collect()))
            .collect()
    }

    /// The checks of each spectrum in the order of the data vector, and last, if there are several,
    /// of all together.
    pub fn checks(&self) -> Vec<Check> {
        self.checks_of(self.analytic().view()).expect("the covariance is that of the data vector")
    }

    /// [`Self::checks`] of any other covariance.
    pub fn checks_of(&self, covariance: ArrayView2<f64>) -> Result<Vec<Check>> {
        let size = self.theory.len();
        if covariance.dim() != (size, size) || covariance.iter().any(|value| !value.is_finite()) {
            refuse!(
                "the covariance to check must be finite and {size} × {size}, but is {} × {}",
                covariance.nrows(),
                covariance.ncols()
            );
        }
        let mut spectra = self.spectra();
        if spectra.len() > 1 {
            spectra.push(("all spectra".into(), (0..size).collect()));
        }
        let tests = [size, spectra.len()];
        Ok(spectra
            .into_iter()
            .map(|(name, points)| self.check(name, &points, covariance, tests))
            .collect())
    }

    /// `tests` counts the bins and the spectra that are judged in all.
    pub(crate) fn check(
        &self,
        name: String,
        points: &[usize],
        covariance: ArrayView2<f64>,
        tests: [usize; 2],
    ) -> Check {
        let (rows, vector, ell) =
            (self.deviations(points), self.results.data_vector(), self.results.ell());
        let covariance = covariance.select(Axis(0), points).select(Axis(1), points);
        let band = |offset: usize| {
            let mut band = Compared::default();
            for i in offset..points.len() {
                band.push(
                    covariance[[i - offset, i]],
                    (&rows.column(i - offset) * &rows.column(i)).view(),
                );
            }
            band
        };
        let (variance, mut mean) = (band(0), Compared::default());
        points
            .iter()
            .for_each(|&p| mean.push(self.theory[p] + self.leak[p], self.bandpowers.column(p)));
        let leaks = points.iter().zip(&variance.sample).map(|(&p, v)| over(self.leak[p], v.sqrt()));
        let ((analytic, dof), is_resolved) =
            (chi2(&rows, covariance.view()), rows.nrows() >= 2 * points.len());
        let mut check = Check {
            name,
            ell: points.iter().map(|&p| ell[vector[p].bin]).collect(),
            leak: worst(leaks).1,
            neighbours: band(1),
            chi2: analytic,
            sample_chi2: if is_resolved {
                chi2(&rows, mean_square(&rows).view()).0
            } else {
                Vec::new()
            },
            faults: Vec::new(),
            variance,
            mean,
            dof,
        };
        check.find_faults(tests);
        check
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distributions_match_their_tables() {
        assert!(
            (kolmogorov(1.3581) - 0.05).abs() < 1e-4 && (kolmogorov(0.5) - 0.9639).abs() < 1e-4
        );
        assert!((limit(1, 11) - 3.169).abs() < 1e-3);
    }
}
