//! The `[fields.*]` tables.

use catell::{Column, Completeness, Field, Kind, Result, Sample, SkyMap};
use catell_io::Request;
use toml::Value;

use super::inputs::{Inputs, MAP_KEYS, Opened, drops_missing};
use super::node::Node;

/// A field, with what the rest of the file must know of it.
pub(super) struct Described<'a> {
    pub name: &'a str,
    pub field: Field,
    pub spin: usize,
    pub quantity: Option<&'a str>,
}

const KINDS: [Kind; 4] = [Kind::Sampled, Kind::Clustering, Kind::Momentum, Kind::Map];

fn keys(kind: Kind) -> Vec<&'static str> {
    let sources = ["catalog", "weight", "select"];
    let density = ["randoms", "completeness", "lmax_deproj", "iterations"];
    let valued = ["spin", "noise_variance", "subtract_mean"];
    let own = match kind {
        Kind::Sampled => [&sources[..], &["values"], &valued].concat(),
        Kind::Clustering => [&sources[..], &density].concat(),
        Kind::Momentum => [&sources[..], &["values"], &valued, &density].concat(),
        _ => [&["map", "mask", "missing", "beam", "pixel_window", "iterations"][..], &valued]
            .concat(),
    };
    [&["kind"][..], &own, &["templates", "quantity", "nz"]].concat()
}

fn check_keys(node: &Node, kind: Kind) -> Result<()> {
    let known = keys(kind);
    for (key, _) in node.entries()?.iter().filter(|(key, _)| !known.contains(key)) {
        if kind == Kind::Map && *key != "path" && MAP_KEYS.contains(key) {
            return Err(node.error(format_args!(
                "`{key}` belongs to one map: write map = {{ path = \"…\", {key} = … }}"
            )));
        } else if KINDS.iter().any(|&other| keys(other).contains(key)) {
            let (kind, known) = (kind.name(), known.join(", "));
            return Err(
                node.error(format_args!("a {kind} field takes no `{key}`; its keys are {known}"))
            );
        }
    }
    node.allow(&known)
}

/// Columns on a catalogue's sources, or without one on pixels. On sources text names a column,
/// and a table is a map to look up.
fn columns(node: &Node, on: Option<&Opened>, inputs: &mut Inputs) -> Result<Vec<Column>> {
    let mut columns = Vec::new();
    for item in node.items() {
        match on.filter(|_| !item.value.is_table()) {
            Some(Opened { table, .. }) => {
                let name = item.name()?;
                item.blame(table.read(&[Request::number(&name)]))?;
                columns.push(name.into());
            }
            None => columns.extend(inputs.maps(&item)?.into_iter().map(Column::from)),
        }
    }
    if columns.is_empty() { Err(node.expected("at least one column")) } else { Ok(columns) }
}

/// One column, or a constant.
fn column(node: &Node, on: Option<&Opened>, inputs: &mut Inputs) -> Result<Column> {
    if matches!(node.value, Value::Integer(_) | Value::Float(_)) {
        return Ok(node.number()?.into());
    }
    let columns: std::result::Result<[_; 1], _> = columns(node, on, inputs)?.try_into();
    columns.map(|[column]| column).map_err(|_| node.expected("one column"))
}

/// The sources of `catalog`, `weight` and `select`; or of a catalogue's bare name.
fn sample(node: &Node, inputs: &mut Inputs) -> Result<(Sample, Opened)> {
    let name = if node.value.is_str() { node.clone() } else { node.need("catalog")? };
    let opened = inputs.catalog(&name)?;
    let mut sample = Sample::new(&opened.catalog);
    if let Some(weight) = node.get("weight") {
        if weight.number().is_ok() {
            return Err(
                weight.expected("a column in quotes (leave `weight` out for equal weights)")
            );
        }
        sample = sample.weights(column(&weight, Some(&opened), inputs)?);
    }
    if let Some(select) = node.get("select").filter(|select| !select.items().is_empty()) {
        let conditions = select.list(|condition| condition.text().map(String::from))?;
        select.blame(Request::selection(&conditions).and_then(|all| opened.table.read(&[all])))?;
        sample = sample.select(Column::Conditions(conditions));
    }
    Ok((sample, opened))
}

/// The completeness, and the randoms that give it, if any do.
fn completeness(node: &Node, inputs: &mut Inputs) -> Result<(Completeness, Option<Opened>)> {
    let (key, node) = node.one_of(&["randoms", "completeness"])?;
    if key == "completeness" {
        return Ok((inputs.map(&node)?.into(), None));
    }
    if !node.value.is_str() {
        node.allow(&["catalog", "weight", "select"])?;
    }
    sample(&node, inputs).map(|(randoms, opened)| (randoms.into(), Some(opened)))
}

/// The mask of a map field: the whole sky by default.
fn mask(node: &Node, maps: &[SkyMap], inputs: &mut Inputs) -> Result<SkyMap> {
    let mask = match (node.get("mask"), maps.first()) {
        (Some(mask), _) => inputs.map(&mask)?,
        (None, Some(map)) => map.ones()?,
        (None, None) => return Err(node.error("give a `map`, or a `mask` alone for a forecast")),
    };
    if let Some(map) = maps.iter().find(|map| map.nside() != mask.nside()) {
        let (own, other) = (map.nside(), mask.nside());
        return Err(node.error(format_args!(
            "a map has nside {own}, but its mask has nside {other}: regrade one of them"
        )));
    }
    Ok(mask)
}

pub(super) fn read<'a>(
    name: &'a str,
    node: &Node<'a>,
    inputs: &mut Inputs,
) -> Result<Described<'a>> {
    let Some(kind) =
        node.read("kind", |kind| kind.choice(&KINDS.map(|kind| (kind.name(), kind))))?
    else {
        node.allow(&KINDS.map(keys).concat())?;
        return Err(
            node.error("set `kind` to \"sampled\", \"clustering\", \"momentum\" or \"map\"")
        );
    };
    check_keys(node, kind)?;

    // Values and their noise lie on the data; templates lie where the mask does.
    let (mut field, components, on_data, on_mask) = if kind == Kind::Map {
        let maps = node.read("map", |maps| maps.list(|map| inputs.maps(map)))?;
        let maps = maps.unwrap_or_default().concat();
        let field = Field::map(maps.clone(), mask(node, &maps, inputs)?);
        (field.drop_missing(drops_missing(node)?), maps.len(), None, None)
    } else {
        let (sample, data) = sample(node, inputs)?;
        let values = node.read("values", |values| columns(values, Some(&data), inputs))?;
        let values = values.unwrap_or_default();
        let count = values.len();
        if kind == Kind::Sampled {
            (Field::sampled(sample, values), count, Some(data.clone()), Some(data))
        } else {
            let (completeness, randoms) = completeness(node, inputs)?;
            let field = match kind {
                Kind::Clustering => Field::clustering(sample, completeness),
                _ => Field::momentum(sample, values, completeness),
            };
            (field, count, Some(data), randoms)
        }
    };
    let spin = node.read("spin", Node::count)?.unwrap_or(if components == 2 { 2 } else { 0 });
    let (key, needed) =
        (if kind == Kind::Map { "map" } else { "values" }, catell::sht::components(spin));
    if components == 0 && kind != Kind::Clustering {
        inputs.notes.push(format!(
            "field {name} has no `{key}`, so its spectra are a forecast, not a measurement"
        ));
    } else if components > 0 && components != needed {
        return Err(node.error(format_args!(
            "spin {spin} takes {needed} column(s), but `{key}` has {components}"
        )));
    }

    field =
        field.spin(spin).subtract_mean(node.read("subtract_mean", Node::flag)?.unwrap_or(false));
    if let Some(variance) = node.get("noise_variance") {
        field = field.noise_variance(column(&variance, on_data.as_ref(), inputs)?);
    }
    for template in node.get("templates").iter().flat_map(Node::items) {
        field = field.template(columns(&template, on_mask.as_ref(), inputs)?);
    }
    field = node.read("lmax_deproj", Node::count)?.into_iter().fold(field, Field::lmax_deproj);
    field = node.read("iterations", Node::count)?.into_iter().fold(field, Field::iterations);
    field = node.read("beam", |beam| inputs.transfer(beam))?.into_iter().fold(field, Field::beam);
    if let Some(window) = node.get("pixel_window") {
        field = field.pixel_window(inputs.transfer(&window)?);
    }
    if let Some([z, nz]) = node.read("nz", |nz| inputs.redshifts(nz))? {
        field = field.redshifts(z, nz);
    }
    let quantity = node.read("quantity", Node::text)?;
    Ok(Described { name, field: quantity.into_iter().fold(field, Field::quantity), spin, quantity })
}
