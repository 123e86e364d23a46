//! The units in the YAML that astropy writes into ECSV, Parquet and HDF5 files.

use super::Column;

/// The value of `key` in one entry, in flow or block style.
fn value<'a>(entry: &'a str, key: &str) -> Option<&'a str> {
    let starts_key =
        |at: &usize| entry[..*at].trim_end_matches(' ').ends_with(['{', ',', '\n', '-']);
    let at = entry.match_indices(key).map(|(at, _)| at).find(starts_key)?;
    let rest = entry[at + key.len()..].trim_start();
    match rest.chars().next()? {
        quote @ ('\'' | '"') => rest[1..].split(quote).next(),
        _ => rest.split([',', '}', '\n']).next().map(str::trim),
    }
}

/// Gives the columns the units that the `datatype` list declares.
pub fn apply_units<'a>(lines: impl Iterator<Item = &'a str>, columns: &mut [Column]) {
    let mut entries: Vec<String> = Vec::new();
    let list = lines.skip_while(|line| !line.starts_with("datatype:")).skip(1);
    for line in list.take_while(|line| line.starts_with(['-', ' '])) {
        match entries.last_mut() {
            Some(entry) if !line.starts_with('-') => entry.extend(["\n", line]),
            _ => entries.push(line.into()),
        }
    }
    for entry in &entries {
        let name = value(entry, "name: ");
        if let Some(column) = columns.iter_mut().find(|column| Some(column.name.as_str()) == name) {
            column.unit = value(entry, "unit: ").filter(|unit| !unit.is_empty()).map(Into::into);
        }
    }
}
