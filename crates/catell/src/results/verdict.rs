//! The first questions of a result: is there a signal, does the theory fit, and do the null tests pass?

use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::{DataPoint, Results};
use crate::base::linalg::quadratic_form;

/// The chance that anything fails, if the theory and the covariance are right.
const FALSE_ALARM: f64 = 0.01;

/// How one spectrum, or several together, came out.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// Like `shear × shear BB`; or `all spectra`, or `all null tests`.
    pub name: String,
    /// An index into [`Results::spectra`], unless it is for several.
    pub spectrum: Option<usize>,
    /// Whether it is a null test: a spectrum with a B mode, or one of a pair that is marked so.
    pub is_null: bool,
    /// The number of bandpowers, which are the degrees of freedom of χ².
    pub dof: usize,
    /// √(dᵀC⁻¹d − dof) of the bandpowers d, or √(dᵀC⁻¹d) in a forecast. A null test has none.
    pub signal_to_noise: Option<f64>,
    /// χ² against the windowed theory. A null test without a theory is held against zero.
    pub chi2: Option<f64>,
    /// The chance of a larger χ².
    pub probability: Option<f64>,
    /// Whether that is below 1% over the number of verdicts that have one.
    pub fails: bool,
}

impl Results {
    /// A verdict for each spectrum of the data vector, and then for all spectra and all null tests
    /// where there are several. Without a covariance that is positive definite, they have no numbers.
    pub fn verdicts(&self) -> Vec<Verdict> {
        let points = self.data_vector();
        let runs = points.chunk_by(|a, b| (a.spectrum, a.components) == (b.spectrum, b.components));
        let of_run =
            |run: &[DataPoint]| self.verdict(self.name_of(&run[0]), Some(run[0].spectrum), run);
        let mut verdicts: Vec<Verdict> = runs.map(of_run).collect();
        for (name, is_null) in [("all spectra", false), ("all null tests", true)] {
            if verdicts.iter().filter(|verdict| verdict.is_null == is_null).count() > 1 {
                let own = points.iter().filter(|point| self.is_null(point) == is_null);
                verdicts.push(self.verdict(name.into(), None, &Vec::from_iter(own.copied())));
            }
        }
        let tests = verdicts.iter().filter(|verdict| verdict.probability.is_some()).count();
        for verdict in &mut verdicts {
            verdict.fails = verdict.probability.is_some_and(|p| p < FALSE_ALARM / tests as f64);
        }
        verdicts
    }

    fn is_null(&self, point: &DataPoint) -> bool {
        point.components != [0, 0] || self.spectra[point.spectrum].is_null
    }

    /// What a point should be, if that is known.
    fn expected(&self, point: &DataPoint) -> Option<f64> {
        let (spectrum, [i, j]) = (&self.spectra[point.spectrum], point.components);
        let theory =
            spectrum.theory.as_ref().map(|own| own[[i, j, point.bin - spectrum.bins.start]]);
        theory.or(self.is_null(point).then_some(0.0))
    }

    fn verdict(&self, name: String, spectrum: Option<usize>, points: &[DataPoint]) -> Verdict {
        let is_measured = |point: &&DataPoint| {
            self.spectra[point.spectrum].fields.iter().all(|&field| self.fields[field].has_data)
        };
        let form = |points: &[DataPoint], vector: Vec<f64>| {
            let covariance = self.covariance_of(points).filter(|_| !points.is_empty())?;
            quadratic_form(covariance.view(), &vector)
        };
        let (is_null, measured) = (self.is_null(&points[0]), points.iter().filter(is_measured));
        let power =
            (!is_null).then(|| form(points, points.iter().map(|point| point.value).collect()));
        let excess = power.flatten().map(|power| power - measured.clone().count() as f64);
        let residual = |point: &DataPoint| Some((*point, point.value - self.expected(point)?));
        let (tested, residuals): (Vec<_>, Vec<_>) = measured.filter_map(residual).unzip();
        let (chi2, law) = (form(&tested, residuals), ChiSquared::new(tested.len() as f64).ok());
        Verdict {
            name,
            spectrum,
            is_null,
            dof: if chi2.is_some() { tested.len() } else { points.len() },
            signal_to_noise: excess.map(|excess| excess.max(0.0).sqrt()),
            chi2,
            probability: chi2.zip(law).map(|(chi2, law)| law.sf(chi2)),
            fails: false,
        }
    }
}
