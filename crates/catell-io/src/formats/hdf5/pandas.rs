//! The tables of pandas' `to_hdf`, which keep columns of one type together in a block.

use hdf5_reader::Datatype;

use super::dataset::{Entry, Opened};
use super::file::decode;
use crate::error::{Result, bad};
use crate::formats::literal::pickled_texts;
use crate::header::Header;

/// The limit on the columns of one block.
const MAX_NAMES: u64 = 100_000;

/// The columns of a group, if pandas wrote it. A named index comes after them.
pub fn entries(keys: &Header, datasets: &[(String, Opened)]) -> Result<Option<Vec<Entry>>> {
    let find = |name: &str| {
        let found = datasets.iter().find(|own| own.0 == name).map(|own| &own.1);
        found.ok_or_else(|| bad!("pandas' dataset {name:?} cannot be read; save the frame with plain column names, and with zlib or no compression"))
    };
    match keys.text("PANDAS_TYPE") {
        Some("frame") => fixed(keys, &find).map(Some),
        Some("frame_table" | "series_table") => appendable(keys, find("table")?).map(Some),
        _ => Ok(None),
    }
}

fn labels(Opened { dataset, .. }: &Opened) -> Result<Vec<String>> {
    if decode(|| dataset.num_elements())? > MAX_NAMES {
        return Err(bad!("the frame is past the limit of {MAX_NAMES} columns"));
    }
    match dataset.dtype() {
        Datatype::String { .. } => decode(|| dataset.read_strings()),
        Datatype::FixedPoint { .. } => {
            Ok(decode(|| dataset.read_array::<i64>())?.iter().map(i64::to_string).collect())
        }
        _ => Err(bad!("the frame's columns must be named by text or integers")),
    }
}

/// Puts the columns in the order of the frame.
fn sort(entries: &mut [Entry], order: &[String]) {
    entries.sort_by_cached_key(|entry| order.iter().position(|name| *name == entry.column.name));
}

fn fixed<'a>(keys: &Header, find: &dyn Fn(&str) -> Result<&'a Opened>) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for block in 0..keys.need::<usize>("NBLOCKS")? {
        let names = labels(find(&format!("block{block}_items"))?)?;
        let values = find(&format!("block{block}_values"));
        let whole = match &values {
            Ok(values) => values.entries(
                "",
                values.keys.flag("TRANSPOSED") != Some(true) && values.dataset.ndim() == 2,
            ),
            Err(_) => Vec::new(),
        };
        for (i, name) in names.iter().enumerate() {
            entries.push(match (&whole[..], &values) {
                (_, Err(why)) => Entry::unreadable(name, why),
                (_, Ok(values)) if values.keys.text("VALUE_TYPE").is_some_and(is_no_number) => {
                    Entry::unreadable(
                        name,
                        "it holds times or Python objects; text is read only with format=\"table\"",
                    )
                }
                ([block], _) => block.element(i, name),
                (planes, _) => planes.get(i).map_or_else(
                    || Entry::unreadable(name, "its block is empty"),
                    |plane| plane.element(0, name),
                ),
            });
        }
    }
    sort(&mut entries, &find("axis0").and_then(labels).unwrap_or_default());
    let levels = (0..keys.get("AXIS1_NLEVELS")?.unwrap_or(0usize).min(64)).filter_map(|i| {
        let name = find(&format!("axis1_level{i}")).ok()?.keys.text("NAME")?;
        Some(Entry::unreadable(
            name,
            "it is a level of a MultiIndex; save the frame after reset_index()",
        ))
    });
    entries.extend(levels);
    if let Ok(index) = find("axis1")
        // "N." is the pickle of None.
        && let Some(name) = index.keys.text("NAME").filter(|&name| name != "N.")
    {
        entries.extend(index.entries(name, false));
    }
    Ok(entries)
}

fn is_no_number(dtype: &str) -> bool {
    ["datetime", "timedelta", "str", "object"].iter().any(|start| dtype.starts_with(start))
}

fn appendable(keys: &Header, table: &Opened) -> Result<Vec<Entry>> {
    let texts = |keys: &Header, key: &str| keys.text(key).and_then(pickled_texts);
    let (mut entries, mut index) = (Vec::new(), None);
    for mut member in table.entries("", false) {
        let field = member.column.name.clone();
        let about = |what: &str| table.keys.text(&format!("{field}_{what}").to_uppercase());
        if about("meta") == Some("category") {
            member.column.refuse("it holds the codes of categories; save it with a plain type");
        }
        if field == "index" {
            index = Some(member);
        } else if field.starts_with("values_block_") {
            let names = about("kind").and_then(pickled_texts);
            // Names that are tuples have several texts each.
            let names = names.filter(|names| Some(names.len()) == member.column.width);
            let names = names
                .ok_or_else(|| bad!("the frame's columns must be named by text or integers"))?;
            entries.extend(names.iter().enumerate().map(|(i, name)| member.element(i, name)));
        } else {
            entries.push(member);
        }
    }
    // A list of one pair: the axis, and its names.
    let order = texts(keys, "NON_INDEX_AXES");
    sort(&mut entries, order.as_deref().and_then(|order| order.get(1..)).unwrap_or_default());
    let info = texts(keys, "INFO").unwrap_or_default();
    let name = info.iter().skip_while(|text| *text != "index_name").nth(1);
    entries.extend(
        index.zip(name.filter(|name| !name.is_empty())).map(|(index, name)| index.element(0, name)),
    );
    Ok(entries)
}
