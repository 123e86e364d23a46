//! The `[[theory]]` tables.

use catell::{Error, Result, Theory, matching_pairs};
use catell_io::{Spectra, component_names, goes_by_fields, read_spectra, read_theory};

use super::fields::Described;
use super::inputs::{Inputs, TABLE_KEYS, columns};
use super::node::Node;
use super::{names, two_fields};

const KEYS: [&str; 7] = ["fields", "auto_only", "ell", "column", "columns", "d_ell", "scale"];

pub(super) fn read(node: &Node, fields: &[Described], inputs: &mut Inputs) -> Result<Theory> {
    let entries = node.list(|node| {
        node.allow(&[&KEYS[..], &TABLE_KEYS].concat())?;
        Ok((two_fields(node, fields)?, node.read("auto_only", Node::flag)?.unwrap_or(false)))
    })?;
    let (all, mut theory) =
        (node.blame(matching_pairs(&names(fields), &entries))?, Theory::default());
    for (entry, node) in node.items().iter().enumerate() {
        let own = all.iter().filter(|pair| pair.1 == entry);
        let pairs: Vec<[&Described; 2]> =
            own.map(|pair| pair.0.map(|field| &fields[field])).collect();
        for (pair, spectra) in spectra_of(node, &pairs, inputs)? {
            node.blame(spectra.require(inputs.lmax))?;
            theory =
                theory.with(pair.map(|field| field.name.as_str()), rows(node, pair, &spectra)?);
        }
    }
    Ok(theory)
}

/// `columns = { ee = "EE", bb = "BB" }` names the pair of components that each column holds.
fn named_columns<'a>(node: &Node<'a>) -> Option<Node<'a>> {
    node.get("columns").filter(|columns| columns.value.is_table())
}

/// What one table has for its pairs, each in the order that its file has it.
fn spectra_of<'f>(
    node: &Node,
    pairs: &[[&'f Described; 2]],
    inputs: &mut Inputs,
) -> Result<Vec<([&'f Described; 2], Spectra)>> {
    let picked = match named_columns(node) {
        Some(named) => {
            named.entries()?.iter().map(|entry| entry.1.name()).collect::<Result<_>>()?
        }
        None => columns(node)?,
    };
    let (path, options) = inputs.spectra_file(node, &KEYS, picked)?;
    if !goes_by_fields(&path, &options.columns) {
        let spectra = node.blame(read_spectra(path, &options))?;
        return Ok(pairs.iter().map(|&pair| (pair, spectra.clone())).collect());
    }
    let names: Vec<[&str; 2]> =
        pairs.iter().map(|pair| pair.map(|field| field.name.as_str())).collect();
    let (mut found, mut lacking) = (Vec::new(), Vec::new());
    for (&[a, b], own) in pairs.iter().zip(node.blame(read_theory(&path, &names, &options))?) {
        match own {
            Some((spectra, is_swapped)) => {
                found.push((if is_swapped { [b, a] } else { [a, b] }, spectra))
            }
            None => lacking.push(format!("{} × {}", a.name, b.name)),
        }
    }
    if !lacking.is_empty() {
        inputs.notes.push(format!(
            "{}: {} has no theory for {}",
            node.key,
            path.display(),
            lacking.join(", ")
        ));
    }
    Ok(found)
}

/// A row for each pair of components.
fn rows(node: &Node, [first, second]: [&Described; 2], spectra: &Spectra) -> Result<Vec<Vec<f64>>> {
    let pairs: Vec<String> = component_names(first.spin)
        .iter()
        .flat_map(|a| component_names(second.spin).iter().map(move |b| format!("{a}{b}")))
        .collect();
    let (named, mut places) =
        (named_columns(node), Vec::from_iter(pairs.iter().map(String::as_str)));
    if let Some(named) = &named {
        named.allow(&places)?;
        places = named.entries()?.into_iter().map(|entry| entry.0).collect();
    }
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
    Ok(pairs.iter().map(row).collect())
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
