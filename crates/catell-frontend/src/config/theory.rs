//! The `[[theory]]` tables.

use catell::{Error, Result, Theory};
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
    let (mut places, picked): (Vec<&str>, Vec<String>) = match &named {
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

    let headed = if named.is_none() { node.blame(headed(&spectra.names, &pairs))? } else { None };
    let is_by_name = named.is_some() || headed.is_some();
    places = headed.unwrap_or(places);
    let scale = node.read("scale", Node::number)?.unwrap_or(1.0);
    let find = |pair: &str| spectra.values.get(places.iter().position(|place| *place == pair)?);
    let row = |pair: &String| {
        // In an auto-spectrum, a column named as EB is BE too.
        let twin = || find(&pair.chars().rev().collect::<String>());
        let found =
            find(pair).or_else(|| twin().filter(|_| is_by_name && first.name == second.name));
        found.map_or(vec![0.0; spectra.lmax + 1], |row| row.iter().map(|c| scale * c).collect())
    };
    Ok(theory.with([first.name, second.name], pairs.iter().map(row).collect()))
}

/// The pair of components that a column's name ends with, like `bb` for `Cl_BB` or `0e` for `TE`.
fn components_in<'p>(name: &str, pairs: &'p [String]) -> Option<&'p str> {
    let name = name.to_lowercase();
    let word = name.split(|c: char| !c.is_alphanumeric()).rfind(|word| !word.is_empty())?;
    let word = ["cl", "dl"]
        .iter()
        .find_map(|start| word.strip_prefix(start))
        .unwrap_or(word)
        .replace('t', "0");
    let is_named = |pair: &&String| {
        **pair == word || (pair.contains('0') && pair.chars().rev().eq(word.chars()))
    };
    pairs.iter().find(is_named).map(String::as_str)
}

/// The pair of components of each column, if their names tell any. The others keep their places.
fn headed<'p>(names: &[String], pairs: &'p [String]) -> Result<Option<Vec<&'p str>>> {
    let told: Vec<Option<&str>> = names.iter().map(|name| components_in(name, pairs)).collect();
    let places: Vec<&str> = told.iter().zip(pairs).map(|(told, own)| told.unwrap_or(own)).collect();
    let repeats = (1..places.len()).any(|i| places[..i].contains(&places[i]));
    // A whole list may name a column twice, as for EB and BE.
    if told.iter().all(Option::is_none) || (repeats && names.len() == pairs.len()) {
        return Ok(None);
    }
    if repeats {
        let names = names.join(", ");
        return Err(Error::Input(format!(
            "the names of the columns {names} disagree with their order: say which is which, like columns = {{ ee = \"EE\", bb = \"BB\" }}"
        )));
    }
    Ok(Some(places))
}
