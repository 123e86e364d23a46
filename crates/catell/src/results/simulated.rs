//! What simulations give.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::Results;

/// Simulated bandpowers, beside the analytic covariance. Vectors and matrices run over
/// [`Results::data_vector`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Simulated {
    /// The run whose covariance is checked: that of the data, or of one mock survey where the
    /// simulations draw their own sources. Its warnings and notes include the simulations'.
    pub results: Results,
    /// `[realisation, point]`.
    pub bandpowers: Array2<f64>,
    /// The spectra that were drawn, through the long windows.
    pub theory: Array1<f64>,
    /// What the signal past the end of those windows adds to the mean. With a theory and the default
    /// `window_lmax` it is negligible.
    pub leak: Array1<f64>,
}

impl Simulated {
    /// Scales everything as [`Results::into_d_ell`] does.
    #[must_use]
    pub fn into_d_ell(mut self) -> Self {
        if !self.results.d_ell {
            let all = self.results.d_ell_factors();
            let factors: Array1<f64> =
                self.results.data_vector().iter().map(|point| all[point.bin]).collect();
            self.bandpowers *= &factors;
            self.theory *= &factors;
            self.leak *= &factors;
        }
        Self { results: self.results.into_d_ell(), ..self }
    }
}
