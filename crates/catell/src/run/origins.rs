//! What a field was made from, in words that outputs keep.

use crate::input::catalog::{Column, Request};
use crate::input::field::{Completeness, Field, Sample};

type Entry = (String, Vec<String>);

fn describe(column: &Column) -> Vec<String> {
    vec![match column {
        Column::Name(name) => name.clone(),
        Column::Conditions(all) => return all.clone(),
        Column::Array(_) => "(an array)".into(),
        Column::Constant(value) => format!("{value:?}"),
        Column::Map(map) => match (map.name.as_deref().unwrap_or("(an array)"), &map.column) {
            (file, Some(column)) => format!("{file}[{column}]"),
            (file, None) => file.into(),
        },
    }]
}

fn of_sample(sample: &Sample, prefix: &str) -> Vec<Entry> {
    let mut entries = Vec::new();
    if let Some(table) = sample.catalog.table() {
        let positions = [Request::Longitude, Request::Latitude].map(|own| table.label(&own));
        entries.extend([("catalog", vec![table.name()]), ("positions", positions.into())]);
    }
    entries.extend(sample.catalog.frame.map(|frame| ("frame", vec![frame.name().into()])));
    entries.extend(sample.weights.as_ref().map(|weights| ("weight", describe(weights))));
    entries.extend(sample.select.as_ref().map(|select| ("select", describe(select))));
    let parts = sample.parts.iter().map(|(column, part)| part.describe(&describe(column).concat()));
    entries.push(("split", parts.collect()));
    entries.into_iter().map(|(key, texts)| (format!("{prefix}{key}"), texts)).collect()
}

/// The entries of [`crate::FieldSummary::columns`]. `flipped_u` are files whose U had the IAU's sign.
pub(super) fn of_field(field: &Field, flipped_u: &[String]) -> Vec<Entry> {
    let all = |columns: &[Column]| columns.iter().flat_map(describe).collect::<Vec<_>>();
    let mut entries = vec![("values".to_string(), all(&field.values))];
    entries.push(("u_flipped_for_iau".into(), flipped_u.to_vec()));
    entries.extend(field.data.iter().flat_map(|data| of_sample(data, "")));
    match (&field.mask, field.kind.is_density()) {
        (Completeness::Randoms(randoms), true) => entries.extend(of_sample(randoms, "randoms.")),
        (Completeness::Randoms(_), false) => {}
        (Completeness::Map(map), is_density) => {
            let key = if is_density { "completeness" } else { "mask" };
            entries.push((key.into(), describe(&map.clone().into())));
        }
    }
    entries.push(("noise_variance".into(), all(field.noise_variance.as_slice())));
    entries.push(("templates".into(), all(&field.templates.concat())));
    let constants = field.constants.iter().map(|(name, value)| format!("{name} = {value}"));
    entries.push(("constants".into(), constants.collect()));
    for (key, value) in [("bias", field.bias), ("calibration_error", field.calibration_error)] {
        entries.extend(value.map(|value| (key.into(), vec![value.to_string()])));
    }
    entries.retain(|entry| !entry.1.is_empty());
    entries
}
