//! The results of an analysis, as files.

mod sacc;

use std::collections::HashSet;
use std::io::{self, Write};

use catell::{PairSpectrum, Results};

use crate::{CsvCell, Image, Value, write_csv, write_images};

/// The names of a field's components, as SACC's generic types spell them: `0`, or `e` and `b`.
pub fn component_names(spin: usize) -> &'static [&'static str] {
    if spin == 0 { &["0"] } else { &["e", "b"] }
}

/// Like `cl_0e`.
fn generic_type(results: &Results, spectrum: &PairSpectrum, components: [usize; 2]) -> String {
    let name = |i: usize| component_names(results.fields[spectrum.fields[i]].spin)[components[i]];
    format!("cl_{}{}", name(0), name(1))
}

/// Writes a row for each point of the data vector, in the order of the SACC file.
pub fn write_spectra_csv(out: impl Write, results: &Results) -> io::Result<()> {
    let (points, ell, edges) = (results.data_vector(), results.ell(), results.bins.edges());
    let variances = results.covariance_of(&points).map(|matrix| matrix.diag().to_vec());
    let types: Vec<String> = points
        .iter()
        .map(|point| generic_type(results, &results.spectra[point.spectrum], point.components))
        .collect();
    let value = if results.d_ell { "d_ell" } else { "c_ell" };
    let header =
        ["field_1", "field_2", "type", "ell_min", "ell_max", "ell", value, "error", "theory"];
    let rows = points.iter().enumerate().map(|(row, point)| {
        let spectrum = &results.spectra[point.spectrum];
        let [first, second] = spectrum.fields.map(|i| CsvCell::Text(&results.fields[i].name));
        let at = [point.components[0], point.components[1], point.bin - spectrum.bins.start];
        let variance = variances.as_ref().map(|all| all[row]).filter(|&variance| variance >= 0.0);
        [
            first,
            second,
            CsvCell::Text(&types[row]),
            CsvCell::Integer(edges[point.bin] as i64),
            CsvCell::Integer(edges[point.bin + 1] as i64 - 1),
            CsvCell::Float(ell[point.bin]),
            CsvCell::Float(point.value),
            variance.map_or(CsvCell::Empty, |variance| CsvCell::Float(variance.sqrt())),
            spectrum.theory.as_ref().map_or(CsvCell::Empty, |theory| CsvCell::Float(theory[at])),
        ]
    });
    write_csv(out, &header, rows)
}

/// Writes the long windows with their E/B mixing: a FITS image for each pair, of shape
/// `(component, component, bin, component, component, ℓ)`.
pub fn write_windows(out: impl Write, results: &Results) -> io::Result<()> {
    let mut taken = HashSet::new();
    let images = results.spectra.iter().map(|spectrum| {
        let [first, second] = spectrum.fields.map(|i| results.fields[i].name.as_str());
        let name = free_name(format!("{first} x {second}"), &mut taken);
        let windows = spectrum.long_windows();
        Image {
            name,
            shape: windows.shape().to_vec(),
            values: windows.into_iter().collect(),
            keys: vec![
                ("FIELD1", first.into()),
                ("FIELD2", second.into()),
                ("FIRSTBIN", spectrum.bins.start.into()),
            ],
        }
    });
    let keys = [("LMAX", results.bins.lmax().into()), ("D_ELL", Value::Boolean(results.d_ell))];
    write_images(out, &keys, images)
}

/// Writes each term of the covariance as a FITS image, whose rows are those of the CSV file.
pub fn write_covariance_terms(out: impl Write, results: &Results) -> io::Result<()> {
    let mut taken = HashSet::new();
    let images =
        results.covariance_terms().unwrap_or_default().into_iter().map(|(name, matrix)| Image {
            name: free_name(name.clone(), &mut taken),
            shape: matrix.shape().to_vec(),
            values: matrix.into_iter().collect(),
            keys: vec![("TERM", name.as_str().into())],
        });
    write_images(out, &[("D_ELL", Value::Boolean(results.d_ell))], images)
}

/// A name for an HDU. Readers find one whatever its case.
fn free_name(mut name: String, taken: &mut HashSet<String>) -> String {
    while !taken.insert(name.to_lowercase()) {
        name.push('+');
    }
    name
}
