//! A covariance as a sum of named terms.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Results;
use crate::base::error::{Result, refuse};

/// The name of a term, and its matrix over [`Results::data_vector`].
pub(crate) type Term = (String, Array2<f64>);

/// The regions of a jackknife, and how it came out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JackknifeSummary {
    /// The number of regions.
    pub regions: usize,
    /// The share of the analytic correlations in its own, from 0 to 1.
    pub shrinkage: f64,
    /// For each of [`Results::spectra`], the multipole of waves as long as a region. Variances are
    /// low in the bins that start below it.
    pub min_ell: Vec<f64>,
    /// For each point of [`Results::data_vector`], the analytic variance of all that it measures.
    pub analytic_variances: Vec<f64>,
    /// Some rows, for plots: longitude and latitude in degrees, and the region from 0.
    pub points: Vec<([f64; 2], usize)>,
}

impl Results {
    /// The terms that the covariance of [`Self::data_vector`] is the sum of. The first is `gaussian`
    /// or `jackknife`. Then come any of `ssc`, `connected` and `calibration`, and the
    /// [added](crate::Analysis::added) ones.
    pub fn covariance_terms(&self) -> Result<Vec<(String, Array2<f64>)>> {
        let Some(joint) = &self.joint else { refuse!("{}", super::NO_COVARIANCE) };
        if !joint.terms.is_empty() {
            return Ok(joint.terms.clone());
        }
        let name = joint.term_names()[0].into();
        Ok(vec![(name, self.covariance_of(&self.data_vector()).unwrap_or_default())])
    }

    /// Makes the covariance the sum of one or more terms.
    pub(crate) fn set_terms(&mut self, terms: Vec<Term>) {
        let sum = terms[1..].iter().fold(terms[0].1.clone(), |sum, term| sum + &term.1);
        // For each bandpower, its place in the data vector. The BE of an auto-spectrum is its EB.
        let (mut places, mut count) = (Vec::new(), 0);
        for spectrum in &self.spectra {
            for ((i, j, _), _) in spectrum.bandpowers.indexed_iter() {
                let is_repeated = spectrum.fields[0] == spectrum.fields[1] && i > j;
                places.push(if is_repeated {
                    places[places.len() - spectrum.bins.len()]
                } else {
                    count
                });
                count += usize::from(!is_repeated);
            }
        }
        if let Some(joint) = &mut self.joint {
            joint.matrix =
                Array2::from_shape_fn([places.len(); 2], |(i, j)| sum[[places[i], places[j]]]);
            joint.terms = if terms.len() > 1 { terms } else { Vec::new() };
        }
    }
}

impl super::Covariance {
    /// The names of [`Results::covariance_terms`].
    pub fn term_names(&self) -> Vec<&str> {
        match (&self.terms[..], &self.jackknife) {
            ([], None) => vec!["gaussian"],
            ([], Some(_)) => vec!["jackknife"],
            (terms, _) => terms.iter().map(|term| term.0.as_str()).collect(),
        }
    }
}
