//! What users add to the covariance: their own matrices, and errors of calibration.

use std::sync::Arc;

use catell_sht::components;
use ndarray::{Array2, Axis};

use super::cosmology::Cosmology;
use super::patterns::matching_pairs;
use super::setup::Setup;
use crate::base::error::{Result, refuse};
use crate::base::linalg::eigenvalues;

/// The asymmetry that rounding to single precision may leave.
const ROUNDING: f64 = 1e-6;

/// A user's matrix, which is square, finite and symmetric.
#[derive(Debug, Clone)]
pub(crate) struct AddedTerm {
    pub name: String,
    matrix: Arc<Array2<f64>>,
}

impl AddedTerm {
    pub fn new(name: &str, matrix: Array2<f64>) -> Result<Self> {
        let (rows, columns) = matrix.dim();
        if name.trim().is_empty() {
            refuse!("an added term needs a name");
        }
        if rows != columns {
            refuse!("the added term {name} is {rows} × {columns}, but must be square");
        }
        if let Some(((i, j), value)) = matrix.indexed_iter().find(|own| !own.1.is_finite()) {
            refuse!("the added term {name} is {value} at [{i}, {j}], but must be finite");
        }
        for ((i, j), &value) in matrix.indexed_iter() {
            let size = (matrix[[i, i]].abs().sqrt() * matrix[[j, j]].abs().sqrt()).max(value.abs());
            if (value - matrix[[j, i]]).abs() > ROUNDING * size {
                refuse!(
                    "the added term {name} must be symmetric, but is {value:e} at [{i}, {j}] and {:e} at [{j}, {i}], counting from 0",
                    matrix[[j, i]]
                );
            }
        }
        Ok(Self { name: name.into(), matrix: Arc::new((&matrix + &matrix.t()) * 0.5) })
    }

    /// The rows of it that the data vector has.
    fn kept(&self, setup: &Setup) -> Result<Vec<usize>> {
        let (mut kept, mut all) = (Vec::new(), 0);
        for chosen in &setup.chosen {
            let [m, n] = chosen.fields.map(|field| components(setup.fields[field].1.true_spin()));
            let is_auto = chosen.fields[0] == chosen.fields[1];
            for _ in 0..if is_auto { m * (m + 1) / 2 } else { m * n } {
                kept.extend(chosen.bins.clone().map(|bin| all + bin));
                all += setup.bins.count();
            }
        }
        let (name, size, wanted) = (&self.name, self.matrix.nrows(), kept.len());
        if size == all {
            return Ok(kept);
        }
        if size == wanted {
            return Ok((0..size).collect());
        }
        let uncut =
            if all > wanted { format!(", or {all} before scale cuts") } else { String::new() };
        refuse!(
            "the added term {name} is {size} × {size}, but the data vector has {wanted} bandpowers{uncut}. Give a row for each row of spectra.csv, B modes too"
        )
    }

    /// Over the data vector.
    pub fn after_cuts(&self, setup: &Setup) -> Result<Array2<f64>> {
        let kept = self.kept(setup)?;
        Ok(self.matrix.select(Axis(0), &kept).select(Axis(1), &kept))
    }
}

/// The correlation of each two fields' calibration, from entries of names or patterns.
pub(crate) fn calibration_correlations(
    setup: &Setup,
    entries: &[([&str; 2], f64)],
) -> Result<Array2<f64>> {
    let names: Vec<&str> = setup.fields.iter().map(|field| field.0.as_str()).collect();
    let has_error = |field: usize| setup.fields[field].1.calibration_error.is_some();
    for &(patterns @ [first, second], value) in entries {
        if !(-1.0..=1.0).contains(&value) {
            refuse!(
                "the correlation of the calibrations of {first} and {second} is {value}, but must lie from −1 to 1"
            );
        }
        let pairs = matching_pairs(&names, &[(patterns, false)])?;
        if !pairs.iter().any(|&([a, b], _)| a != b && has_error(a) && has_error(b)) {
            refuse!(
                "to correlate the calibrations of {first} and {second}, they must be two fields that each have a `calibration_error`"
            );
        }
    }
    let (mut matrix, mut seen) =
        (Array2::eye(names.len()), Array2::from_elem([names.len(); 2], false));
    let patterns: Vec<_> = entries.iter().map(|entry| (entry.0, false)).collect();
    for ([a, b], entry) in matching_pairs(&names, &patterns)? {
        if std::mem::replace(&mut seen[[a.min(b), a.max(b)]], true) {
            refuse!(
                "the calibrations of {} and {} are correlated twice: keep one",
                names[a],
                names[b]
            );
        }
        if a != b && has_error(a) && has_error(b) {
            (matrix[[a, b]], matrix[[b, a]]) = (entries[entry].1, entries[entry].1);
        }
    }
    let lowest = eigenvalues(matrix.view())[0];
    if lowest < -1e-9 {
        refuse!(
            "no calibrations can have all these correlations: their matrix has an eigenvalue of {lowest:.3}"
        );
    }
    Ok(matrix)
}

impl Setup {
    /// Cov(m_a, m_b) of the fields' multiplicative biases, unless none has one.
    pub fn calibration(&self) -> Option<Array2<f64>> {
        let errors: Vec<f64> =
            self.fields.iter().map(|field| field.1.calibration_error.unwrap_or(0.0)).collect();
        let mut matrix =
            self.calibration_correlations.clone().unwrap_or_else(|| Array2::eye(errors.len()));
        matrix.indexed_iter_mut().for_each(|((a, b), value)| *value *= errors[a] * errors[b]);
        errors.iter().any(|&error| error > 0.0).then_some(matrix)
    }

    /// The names of all terms beside the Gaussian one, in order.
    pub fn terms<'a>(&'a self, cosmology: Option<&Cosmology>) -> Vec<&'a str> {
        let mut names = cosmology.map_or(Vec::new(), Cosmology::terms);
        names.extend(self.calibration().map(|_| "calibration"));
        names.into_iter().chain(self.added.iter().map(|term| term.name.as_str())).collect()
    }

    /// Refuses an added term of the wrong size, or whose name is taken.
    pub fn check_terms(&self, cosmology: Option<&Cosmology>) -> Result<()> {
        let names = [vec!["gaussian", "jackknife"], self.terms(cosmology)].concat();
        if let Some(i) = (0..names.len()).find(|&i| names[..i].contains(&names[i])) {
            refuse!("the covariance has a term named {} already: rename the added one", names[i]);
        }
        self.added.iter().try_for_each(|term| term.kept(self).map(drop))
    }

    /// The same with a Gaussian covariance alone.
    pub fn without_terms(&self) -> Self {
        let mut plain = Self { added: Vec::new(), ..self.clone() };
        plain.fields.iter_mut().for_each(|field| field.1.calibration_error = None);
        plain
    }
}
