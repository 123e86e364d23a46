//! The YAML in which astropy describes a table, in ECSV, Parquet, HDF5 and FITS files alike.

use super::Column;
use super::document::Node;
use crate::error::Result;
use crate::header::Header;

/// The Julian date of J2000.
const J2000: f64 = 2_451_545.0;

/// Gives the columns their units and keys, and returns the keys of the table.
pub fn apply(yaml: &str, columns: &mut [Column]) -> Result<Header> {
    let root = Node::parse(yaml)?;
    let mut change = |name: Option<&str>, change: &dyn Fn(&mut Column)| {
        columns.iter_mut().filter(|own| Some(own.name.as_str()) == name).for_each(change);
    };
    let add = |column: &mut Column, keys: &Header| column.keys = column.keys.clone().or(keys);
    for entry in root.get("datatype").into_iter().flat_map(Node::items) {
        change(entry.text_of("name"), &|column| {
            let unit = entry.text_of("unit").filter(|unit| !unit.is_empty());
            column.unit = unit.map(Into::into).or(column.unit.take());
            entry.get("meta").iter().for_each(|meta| add(column, &meta.header()));
        });
    }
    let Some(meta) = root.get("meta") else { return Ok(Header::default()) };
    for (name, object) in meta.get("__serialized_columns__").into_iter().flat_map(Node::entries) {
        let Some(keys) = frame_keys(object) else { continue };
        for (part, _) in object.entries() {
            change(Some(&format!("{name}.{part}")), &|column| add(column, &keys));
        }
    }
    // Tables that came from text keep their keywords one level down.
    Ok(meta.header().or(&meta.get("keywords").map(Node::header).unwrap_or_default()))
}

/// The frame of a `SkyCoord`, in the words of FITS.
fn frame_keys(object: &Node) -> Option<Header> {
    let mut keys = Header::default();
    keys.insert("COORDSYS", object.text_of("frame")?.into());
    let days = |key| object.get("equinox")?.text_of(key)?.parse::<f64>().ok();
    let date = days("jd1").zip(days("jd2")).map_or(J2000, |(whole, rest)| whole + rest);
    keys.insert("EQUINOX", format!("{:.2}", 2000.0 + (date - J2000) / 365.25));
    // No key of the whole table has a say beside these.
    keys.insert("RADESYS", String::new());
    Some(keys)
}
