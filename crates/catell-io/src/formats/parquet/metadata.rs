//! What the writers of Parquet say in its keys and values.

use super::arrow;
use crate::error::Result;
use crate::fits;
use crate::formats::document::Node;
use crate::formats::{Column, Filling, astropy};
use crate::header::Header;

/// An index that pandas stores as its ends alone.
pub struct RangeIndex {
    pub name: String,
    pub rows: f64,
    pub filling: Filling,
}

/// Gives the columns their keys. Returns those of the table, and its named ranges.
pub fn apply<'a>(
    pairs: impl Iterator<Item = (&'a str, &'a str)>,
    columns: &mut [Column],
) -> Result<(Header, Vec<RangeIndex>)> {
    let (mut header, mut ranges) = (Header::default(), Vec::new());
    for (key, text) in pairs {
        match key {
            "table_meta_yaml" => header = header.or(&astropy::apply(text, columns)?),
            "healsparse::header" => header = header.or(&fits::header_in(text)),
            "PANDAS_ATTRS" => header = header.or(&json(text)?.header()),
            "pandas" => {
                let about = json(text)?;
                let indices = about.get("index_columns").into_iter().flat_map(Node::items);
                ranges.extend(indices.filter_map(range_index));
                header = header.or(&about.get("attributes").map(Node::header).unwrap_or_default());
            }
            "ARROW:schema" => add_keys(arrow::field_keys(text).unwrap_or_default(), columns),
            "IVOA.VOTable-Parquet.content" => add_keys(votable_fields(text), columns),
            _ => header.insert(key, text.into()),
        }
    }
    Ok((header, ranges))
}

/// JSON is YAML, but for the halves in which it spells the rarest characters.
fn json(text: &str) -> Result<Node> {
    Node::parse(text).or_else(|_| Node::parse(&text.replace("\\ud", "\\u0")))
}

fn add_keys(fields: Vec<(String, Header)>, columns: &mut [Column]) {
    let fields: std::collections::HashMap<_, _> = fields.into_iter().collect();
    for column in columns {
        fields.get(&column.name).iter().for_each(|keys| column.keys = column.keys.clone().or(keys));
    }
}

fn range_index(index: &Node) -> Option<RangeIndex> {
    let number = |key| index.text_of(key)?.parse::<f64>().ok();
    let (start, stop, step) = (number("start")?, number("stop")?, number("step")?);
    let name = index.text_of("name").filter(|&name| name != "null")?.into();
    let filling = Filling::Range { start, step };
    Some(RangeIndex { name, rows: ((stop - start) / step).ceil(), filling })
}

/// The units and frames of the `FIELD` elements in the header of a VOTable.
fn votable_fields(xml: &str) -> Vec<(String, Header)> {
    let elements = |name: &'static str| {
        let tags = xml.split('<').filter_map(move |tag| tag.split('>').next()?.strip_prefix(name));
        tags.filter(|rest| rest.starts_with(char::is_whitespace)).map(attributes)
    };
    let systems: Vec<Header> = elements("COOSYS").take(100).collect();
    let field = |mut keys: Header| {
        let id = keys.text("REF");
        if let Some(system) = systems.iter().find(|own| id.is_some() && own.text("ID") == id) {
            let name = system.text("SYSTEM").unwrap_or("ICRS");
            keys.insert("COORDSYS", name.replace("eq_", "").replace("ecl_FK5", "ecliptic"));
            keys.insert("EQUINOX", system.text("EQUINOX").unwrap_or("").into());
        }
        Some((keys.text("NAME")?.into(), keys))
    };
    elements("FIELD").filter_map(field).collect()
}

/// `name="value"`, again and again.
fn attributes(mut text: &str) -> Header {
    let mut keys = Header::default();
    while let Some((key, rest)) = text.split_once('=')
        && let Some(quote) = rest.trim_start().chars().next().filter(|c| matches!(c, '"' | '\''))
        && let Some((value, after)) = rest.trim_start()[1..].split_once(quote)
    {
        keys.insert(key, value.into());
        text = after;
    }
    keys
}
