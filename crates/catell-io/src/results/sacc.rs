//! Results in the terms of SACC.

use catell::ndarray::s;
use catell::{FieldSummary, Kind, PairSpectrum, Results};

use super::generic_type;
use crate::error::{Result, bad};
use crate::{DataPoint, Sacc, Tracer, TracerKind, Value, Window, names};

/// The quantities that have physical types, with their spins. In a pair the earlier comes first.
const QUANTITIES: [(&str, usize); 6] = [
    ("cmb_temperature", 0),
    ("cmb_polarization", 2),
    ("cmb_convergence", 0),
    ("galaxy_shear", 2),
    ("galaxy_convergence", 0),
    ("galaxy_density", 0),
];

/// The type of the E modes of two [`QUANTITIES`], in their order, like `galaxy_shearDensity_cl_e`.
fn physical_type(quantities: [usize; 2]) -> String {
    let [first, second] = quantities.map(|i| QUANTITIES[i].0.split_once('_').unwrap_or_default());
    let joined = |a: &str, b: &str, alike: bool| {
        if alike { a.to_string() } else { format!("{a}{}{}", b[..1].to_uppercase(), &b[1..]) }
    };
    let modes: String = quantities.iter().filter(|&&i| QUANTITIES[i].1 > 0).map(|_| 'e').collect();
    let sources = joined(first.0, second.0, first.0 == second.0);
    let properties = joined(first.1, second.1, first.1 == second.1);
    format!("{sources}_{properties}_cl_{modes}").trim_end_matches('_').into()
}

fn quantity_index(name: &str, quantity: Option<&str>, spin: usize) -> Result<usize> {
    QUANTITIES.iter().position(|known| Some(*known) == quantity.zip(Some(spin))).ok_or_else(|| {
        let fitting: Vec<_> = QUANTITIES.iter().filter(|q| q.1 == spin).map(|q| q.0).collect();
        let advice = match fitting[..] {
            [] => "no physical type has that spin".into(),
            _ => format!("set it to one of {}", names::list(&fitting)),
        };
        bad!("the export for likelihoods needs the `quantity` of field {name}, of spin {spin}: {advice}")
    })
}

fn tracer(field: &FieldSummary, lmax: usize) -> Tracer {
    let kind = match &field.redshifts {
        Some([z, nz]) => TracerKind::Nz { z: z.clone(), nz: nz.clone() },
        // The beam is already divided out: a likelihood must not apply it again.
        None if field.kind == Kind::Map => {
            TracerKind::Map { spin: field.spin, unit: "none".into(), beam: vec![1.0; lmax + 1] }
        }
        None => TracerKind::Misc,
    };
    let quantity = field.quantity.clone().unwrap_or("generic".into());
    Tracer { name: field.name.clone(), quantity, kind }
}

/// Text in JSON's quotes.
fn quoted(text: &str) -> String {
    let spell = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        '\0'..' ' => format!("\\u{:04x}", c as u32),
        _ => c.to_string(),
    };
    format!("\"{}\"", text.chars().map(spell).collect::<String>())
}

/// What each field was made from, as JSON: `{"shear": {"values": ["e1", "-e2"], …}, …}`.
fn columns(fields: &[FieldSummary]) -> String {
    let entry = |(key, texts): &(String, Vec<String>)| {
        let texts: Vec<String> = texts.iter().map(|text| quoted(text)).collect();
        format!("{}: [{}]", quoted(key), texts.join(", "))
    };
    let of_field = |field: &FieldSummary| {
        let entries: Vec<String> = field.columns.iter().map(entry).collect();
        format!("{}: {{{}}}", quoted(&field.name), entries.join(", "))
    };
    format!("{{{}}}", fields.iter().map(of_field).collect::<Vec<_>>().join(", "))
}

/// The means in each field's expressions, as JSON: `{"shear": {"mean(e1)": 0.0012}, …}`.
fn means(fields: &[FieldSummary]) -> String {
    let of_field = |field: &FieldSummary| {
        let entries = field.means.iter().map(|(text, mean)| format!("{}: {mean:e}", quoted(text)));
        format!("{}: {{{}}}", quoted(&field.name), entries.collect::<Vec<_>>().join(", "))
    };
    format!("{{{}}}", fields.iter().map(of_field).collect::<Vec<_>>().join(", "))
}

fn metadata(results: &Results) -> Vec<(String, Value)> {
    let edges: Vec<String> = results.bins.edges().iter().map(usize::to_string).collect();
    let mut keys: Vec<(&str, Value)> = vec![
        ("catell_version", env!("CARGO_PKG_VERSION").into()),
        ("d_ell", Value::Boolean(results.d_ell)),
        ("bin_edges", Value::Text(edges.join(" "))),
        ("bin_weighting", results.bins.weighting().name().into()),
        ("mask_lmax", results.mask_lmax.into()),
        ("epsilon", results.epsilon.into()),
        ("covariance", results.joint.as_ref().map_or("none", |joint| &joint.method).into()),
        ("field_columns", Value::Text(columns(&results.fields))),
        ("field_means", Value::Text(means(&results.fields))),
        ("warnings", Value::Text(results.warnings.join(" | "))),
    ];
    if let Some(joint) = &results.joint {
        keys.push(("lowest_eigenvalue", joint.lowest_eigenvalue.into()));
        keys.extend(joint.error.map(|error| ("covariance_error", error.into())));
        let terms: Vec<String> = joint.term_names().into_iter().map(quoted).collect();
        keys.push(("covariance_terms", Value::Text(format!("[{}]", terms.join(", ")))));
        if let Some(jackknife) = &joint.jackknife {
            keys.push(("jackknife_regions", jackknife.regions.into()));
            keys.push(("jackknife_shrinkage", jackknife.shrinkage.into()));
        }
        if let Some(comparison) = &joint.comparison {
            keys.push(("covariance_exact_lmax", comparison.exact_lmax.into()));
            keys.extend(comparison.disagreement.map(|off| ("covariance_disagreement", off.into())));
        }
    }
    keys.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

impl Sacc {
    /// The whole data vector, with generic types like `cl_ee`. Each window takes a pair of
    /// components to itself.
    pub fn from_results(results: &Results) -> Self {
        Self::of_points(results, &results.data_vector(), |spectrum, components| {
            (generic_type(results, spectrum, components), spectrum.fields)
        })
    }

    /// Only scalars and E modes of the pairs that are no null tests, with the physical types and the
    /// order of tracers that likelihoods expect. Their fields must pass [`Self::check_quantity`].
    pub fn for_likelihood(results: &Results) -> Result<Self> {
        let mut points = results.data_vector();
        points
            .retain(|point| point.components == [0, 0] && !results.spectra[point.spectrum].is_null);
        if points.is_empty() {
            return Err(bad!("every pair is a null test, which leaves nothing for a likelihood"));
        }
        let mut quantities = vec![0; results.fields.len()];
        for field in results.spectra.iter().filter(|own| !own.is_null).flat_map(|own| own.fields) {
            let FieldSummary { name, quantity, spin, .. } = &results.fields[field];
            quantities[field] = quantity_index(name, quantity.as_deref(), *spin)?;
        }
        Ok(Self::of_points(results, &points, |spectrum, _| {
            let mut fields = spectrum.fields;
            fields.sort_by_key(|&field| quantities[field]);
            (physical_type(fields.map(|field| quantities[field])), fields)
        }))
    }

    /// Refuses a field whose quantity and spin have no physical type.
    pub fn check_quantity(field: &str, quantity: Option<&str>, spin: usize) -> Result<()> {
        quantity_index(field, quantity, spin).map(drop)
    }

    fn of_points(
        results: &Results,
        points: &[catell::DataPoint],
        label: impl Fn(&PairSpectrum, [usize; 2]) -> (String, [usize; 2]),
    ) -> Self {
        let lmax = results.spectra.iter().map(PairSpectrum::window_lmax).fold(0, usize::max);
        let mut sacc = Self {
            tracers: results.fields.iter().map(|f| tracer(f, lmax)).collect(),
            covariance: results.covariance_of(points).map(|all| all.into_raw_vec_and_offset().0),
            metadata: metadata(results),
            ..Self::default()
        };
        let ell = results.ell();
        for of_pair in points.chunk_by(|a, b| a.spectrum == b.spectrum) {
            let spectrum = &results.spectra[of_pair[0].spectrum];
            let windows = spectrum.long_windows();
            for run in of_pair.chunk_by(|a, b| a.components == b.components) {
                let [i, j] = run[0].components;
                let (data_type, tracers) = label(spectrum, [i, j]);
                sacc.points.extend(run.iter().enumerate().map(|(bin, point)| DataPoint {
                    data_type: data_type.clone(),
                    tracers,
                    ell: ell[point.bin],
                    value: point.value,
                    window: Some((sacc.windows.len(), bin)),
                }));
                let weights = windows.slice(s![i, j, .., i, j, ..]).iter().copied().collect();
                sacc.windows.push(Window { bins: run.len(), weights });
            }
        }
        sacc
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn physical_types_have_the_names_of_the_sacc_package() {
        for (pair, name) in [
            ([0, 1], "cmb_temperaturePolarization_cl_e"),
            ([1, 3], "cmbGalaxy_polarizationShear_cl_ee"),
            ([2, 2], "cmb_convergence_cl"),
            ([2, 3], "cmbGalaxy_convergenceShear_cl_e"),
            ([2, 4], "cmbGalaxy_convergence_cl"),
            ([2, 5], "cmbGalaxy_convergenceDensity_cl"),
            ([3, 3], "galaxy_shear_cl_ee"),
            ([3, 5], "galaxy_shearDensity_cl_e"),
            ([5, 5], "galaxy_density_cl"),
        ] {
            assert_eq!(super::physical_type(pair), name);
        }
    }
}
