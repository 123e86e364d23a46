//! Theory spectra.

use catell_sht::components;
use ndarray::Array3;

use super::cosmology::Cosmology;
use super::patterns::matching_pairs;
use super::setup::Setup;
use crate::base::error::{Result, refuse};
use crate::base::spectra::{FieldPair, Spectra};

type Rows = [Vec<f64>];

/// Spectra of the signal for some pairs of fields, without noise or beam.
#[derive(Debug, Clone, Default)]
pub struct Theory {
    entries: Vec<([String; 2], Vec<Vec<f64>>)>,
    pub(crate) cosmology: Option<Cosmology>,
}

impl Theory {
    /// Adds C_ℓ from ℓ = 0, one row per pair of components (EE, EB, BE, BB). Rows left off the end
    /// are zero. Power past lmax still reaches the bins, so give the table to its end. A name may be a
    /// pattern, as in a [`Pair`](crate::Pair).
    #[must_use]
    pub fn with(mut self, fields: [&str; 2], rows: Vec<Vec<f64>>) -> Self {
        self.entries.push((fields.map(String::from), rows));
        self
    }

    /// Takes the spectra of all [tracers](crate::Analysis::tracers) from a cosmology, but for the
    /// pairs that have their own. The covariance gets its terms.
    #[must_use]
    pub fn with_cosmology(self, cosmology: Cosmology) -> Self {
        Self { cosmology: Some(cosmology), ..self }
    }

    /// The same spectra, with no terms for the covariance.
    pub(crate) fn without_terms(&self) -> Self {
        let plain = |own| Cosmology { super_sample: None, connected: None, ..own };
        Self { entries: self.entries.clone(), cosmology: self.cosmology.clone().map(plain) }
    }

    /// Each pair of fields that has a table, with its rows.
    pub(crate) fn of_pairs(&self, setup: &Setup) -> Result<Vec<(FieldPair, &Rows)>> {
        let names: Vec<&str> = setup.fields.iter().map(|field| field.0.as_str()).collect();
        let entries: Vec<_> = self
            .entries
            .iter()
            .map(|entry| (entry.0.each_ref().map(String::as_str), false))
            .collect();
        let pairs = matching_pairs(&names, &entries)?.into_iter();
        Ok(pairs.map(|(pair, entry)| (pair, &self.entries[entry].1[..])).collect())
    }

    /// Checks the tables against the fields and bins.
    pub(crate) fn resolve(&self, setup: &Setup) -> Result<Spectra> {
        let mut spectra = Spectra::default();
        for (pair, rows) in self.of_pairs(setup)? {
            let [first, second] = pair.map(|field| &setup.fields[field].0);
            let spins = pair.map(|field| setup.fields[field].1.true_spin());
            let (name, [m, n]) =
                (format!("the theory for {first} × {second}"), spins.map(components));
            let (length, lmax) = (rows.first().map_or(0, Vec::len), setup.bins.lmax());
            if spectra.has(pair) {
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
