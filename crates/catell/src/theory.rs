//! Theory spectra.

use std::f64::consts::PI;

use catell_sht::components;
use ndarray::{Array3, ArrayView3, s};
use serde::{Deserialize, Serialize};

use crate::Analysis;
use crate::error::{Result, refuse};

/// Spectra of the signal for some pairs of fields, without noise or beam.
#[derive(Debug, Clone, Default)]
pub struct Theory {
    entries: Vec<([String; 2], Vec<Vec<f64>>)>,
}

impl Theory {
    /// Adds C_ℓ from ℓ = 0, one row per pair of components (EE, EB, BE, BB). Rows left off the end
    /// are zero. Power past lmax still adds variance, so give the table to its end.
    #[must_use]
    pub fn with(mut self, fields: [&str; 2], rows: Vec<Vec<f64>>) -> Self {
        self.entries.push((fields.map(String::from), rows));
        self
    }

    /// Checks the spectra against an analysis.
    pub(crate) fn resolve(&self, analysis: &Analysis) -> Result<Spectra> {
        let mut spectra = Spectra::default();
        for ([first, second], rows) in &self.entries {
            let pair = [analysis.index(first)?, analysis.index(second)?];
            let spins = pair.map(|field| analysis.fields[field].1.true_spin());
            let (name, [m, n]) =
                (format!("the theory for {first} × {second}"), spins.map(components));
            let (length, lmax) = (rows.first().map_or(0, Vec::len), analysis.bins.lmax());
            if spectra.get(pair).is_some() {
                refuse!("{name} is given twice: keep one");
            }
            if rows.is_empty() || rows.len() > m * n {
                refuse!(
                    "{name} has {} spectra, but these fields have {} pairs of components",
                    rows.len(),
                    m * n
                );
            }
            if rows.iter().any(|row| row.len() != length) {
                refuse!("{name} has spectra of different lengths");
            }
            if length <= lmax {
                refuse!(
                    "{name} has {length} multipoles from ℓ = 0, but the bins need it up to ℓ = {lmax}"
                );
            }
            let value = |(i, j, ell): (usize, usize, usize)| match rows.get(i * n + j) {
                Some(row) if ell >= spins[0].max(spins[1]) => row[ell],
                _ => 0.0,
            };
            let spectrum = Array3::from_shape_fn((m, n, length), value);
            for ((i, j, ell), &value) in spectrum.indexed_iter() {
                if !value.is_finite() || (pair[0] == pair[1] && i == j && value < 0.0) {
                    refuse!(
                        "{name} is {value} at ℓ = {ell}: it must be finite, and an auto-spectrum cannot be negative"
                    );
                }
                if pair[0] == pair[1] && (value - spectrum[[j, i, ell]]).abs() > 1e-6 * value.abs()
                {
                    refuse!("{name} has EB ≠ BE at ℓ = {ell}: its spectra must run EE, EB, BE, BB");
                }
            }
            spectra.insert(pair, spectrum);
        }
        Ok(spectra)
    }
}

/// Spectra as `[component, component, ℓ]`, for pairs of field indices in either order.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Spectra(Vec<([usize; 2], Array3<f64>)>);

impl Spectra {
    pub fn insert(&mut self, pair: [usize; 2], spectrum: Array3<f64>) {
        self.0.push((pair, spectrum));
    }

    pub fn get(&self, [a, b]: [usize; 2]) -> Option<ArrayView3<'_, f64>> {
        let find = |pair| self.0.iter().find(|entry| entry.0 == pair).map(|entry| entry.1.view());
        find([a, b]).or_else(|| Some(find([b, a])?.permuted_axes([1, 0, 2])))
    }

    /// The highest multipole of any spectrum.
    pub fn lmax(&self) -> usize {
        self.0.iter().map(|(_, spectrum)| spectrum.dim().2 - 1).max().unwrap_or(0)
    }
}

/// The covariance at one point, per component, that multipoles from `first` on give to two fields
/// of equal spin: Σ (2ℓ+1)/4π C_ℓ, with C = ½ (EE + BB) for spin.
pub(crate) fn point_variance(spectrum: ArrayView3<f64>, first: usize) -> f64 {
    let (count, _, length) = spectrum.dim();
    let trace = |ell: usize| spectrum.slice(s![.., .., ell]).diag().sum() / count as f64;
    (first..length).map(|ell| (2 * ell + 1) as f64 / (4.0 * PI) * trace(ell)).sum()
}
