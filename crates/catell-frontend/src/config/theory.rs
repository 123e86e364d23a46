//! The `[[theory]]` tables.

use catell::{Result, Theory};
use catell_io::component_names;

use super::fields::Described;
use super::inputs::{Inputs, TABLE_KEYS, columns};
use super::node::Node;
use super::two_fields;

const KEYS: [&str; 6] = ["fields", "ell", "column", "columns", "d_ell", "scale"];

pub(super) fn add(
    theory: Theory,
    node: &Node,
    fields: &[Described],
    inputs: &mut Inputs,
) -> Result<Theory> {
    node.allow(&[&KEYS[..], &TABLE_KEYS].concat())?;
    let [first, second] = two_fields(node, fields)?;
    let pairs: Vec<String> = component_names(first.spin)
        .iter()
        .flat_map(|a| component_names(second.spin).iter().map(move |b| format!("{a}{b}")))
        .collect();

    // `columns = { ee = "EE", bb = "BB" }` names the pair of components that each column holds.
    let named = node.get("columns").filter(|columns| columns.value.is_table());
    let (places, picked): (Vec<&str>, Vec<String>) = match &named {
        Some(named) => {
            named.allow(&pairs.iter().map(String::as_str).collect::<Vec<_>>())?;
            let entries = named.entries()?.into_iter();
            entries.map(|(pair, column)| Ok((pair, column.name()?))).collect::<Result<_>>()?
        }
        None => (pairs.iter().map(String::as_str).collect(), columns(node)?),
    };
    let spectra = inputs.spectra(node, &KEYS, picked)?;
    if spectra.values.len() > places.len() {
        return Err(node.error(format_args!(
            "{} has the columns {}, but {} × {} takes at most {} ({}): pick them with `columns`",
            spectra.path.display(),
            spectra.names.join(", "),
            first.name,
            second.name,
            places.len(),
            places.join(", ")
        )));
    }

    let scale = node.read("scale", Node::number)?.unwrap_or(1.0);
    let find = |pair: &str| spectra.values.get(places.iter().position(|place| *place == pair)?);
    let row = |pair: &String| {
        // In an auto-spectrum, a column named as EB is BE too.
        let twin = || find(&pair.chars().rev().collect::<String>());
        let found =
            find(pair).or_else(|| twin().filter(|_| named.is_some() && first.name == second.name));
        found.map_or(vec![0.0; spectra.lmax + 1], |row| row.iter().map(|c| scale * c).collect())
    };
    Ok(theory.with([first.name, second.name], pairs.iter().map(row).collect()))
}
