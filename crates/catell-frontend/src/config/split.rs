//! A field's `split`, and what differs between its parts.

use catell::{Column, Result, Split};
use toml::Value;

use super::node::Node;

pub(super) fn read(node: &Node, column: Column) -> Result<Split> {
    node.allow(&["column", "values", "edges"])?;
    let (form, numbers) = node.one_of(&["values", "edges"])?;
    let make = if form == "values" { Split::values } else { Split::edges };
    numbers.blame(make(column, &numbers.list(Node::number)?))
}

/// The number of parts.
pub(super) fn count(node: &Node) -> Result<usize> {
    Ok(read(node, 0.0.into())?.count())
}

/// A copy, with the number of a part for each `{i}` in its text.
pub(super) fn numbered(value: &Value, index: usize) -> Value {
    match value {
        Value::String(text) => text.replace("{i}", &index.to_string()).into(),
        Value::Array(items) => Value::Array(items.iter().map(|own| numbered(own, index)).collect()),
        Value::Table(table) => Value::Table(
            table.iter().map(|(key, own)| (key.clone(), numbered(own, index))).collect(),
        ),
        other => other.clone(),
    }
}

/// Part `index` of `count`, or a field that is not split.
pub(super) type Part = Option<[usize; 2]>;

/// One number for all parts, or this part's from a list.
pub(super) fn number(node: &Node, part: Part) -> Result<f64> {
    match (node.value.as_array(), part) {
        (None, _) => node.number(),
        (Some(all), Some([index, count])) if all.len() == count => node.items()[index].number(),
        (_, Some([_, count])) => {
            Err(node.expected(&format!("a number, or one for each of the {count} parts")))
        }
        (_, None) => Err(node.expected("one number, since the field has no `split`")),
    }
}

/// The `constants` of a field.
pub(super) fn constants(field: &Node, part: Part) -> Result<Vec<(String, f64)>> {
    let entries = field.read("constants", Node::entries)?.unwrap_or_default();
    entries.iter().map(|(name, node)| Ok((name.to_string(), number(node, part)?))).collect()
}
