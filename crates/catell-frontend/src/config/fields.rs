//! The `[fields.*]` tables.

use catell::{Column, Completeness, Field, Kind, Result, Sample, SkyMap, Split};
use toml::Value;

use super::inputs::{Inputs, MAP_KEYS, Opened, drops_missing};
use super::node::Node;
use super::split;

/// A field, with what the rest of the file must know of it.
pub(super) struct Described {
    pub name: String,
    /// Its key in the file.
    pub key: String,
    pub field: Field,
    pub spin: usize,
    pub quantity: Option<String>,
}

/// Names for numbers, in the expressions of one field.
type Constants = [(String, f64)];

const KINDS: [Kind; 4] = [Kind::Sampled, Kind::Clustering, Kind::Momentum, Kind::Map];

fn keys(kind: Kind) -> Vec<&'static str> {
    let sources = ["catalog", "weight", "select", "split", "constants"];
    let density = ["randoms", "completeness", "lmax_deproj", "iterations"];
    let valued = ["spin", "noise_variance", "subtract_mean"];
    let own = match kind {
        Kind::Sampled => [&sources[..], &["values", "pixel_window"], &valued].concat(),
        Kind::Clustering => [&sources[..], &density].concat(),
        Kind::Momentum => [&sources[..], &["values"], &valued, &density].concat(),
        _ => [
            &[
                "map",
                "mask",
                "missing",
                "beam",
                "pixel_window",
                "transfer",
                "noise_spectrum",
                "iterations",
            ][..],
            &valued,
        ]
        .concat(),
    };
    [&["kind"][..], &own, &["templates", "quantity", "nz", "bias", "calibration_error"]].concat()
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

/// Reads the keys of one field, or of one part of it.
struct Reader<'a> {
    inputs: &'a mut Inputs,
    constants: &'a Constants,
    part: split::Part,
}

/// A field before its options, with the catalogues that its data and its mask lie on.
struct Bare {
    field: Field,
    components: usize,
    on_data: Option<Opened>,
    on_mask: Option<Opened>,
}

impl Reader<'_> {
    /// Columns on a catalogue's sources, or without one on pixels. On sources text is a column or
    /// an expression, and a table is a map to look up.
    fn columns(&mut self, node: &Node, on: Option<&Opened>) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        for item in node.items() {
            match on.filter(|_| !item.value.is_table()) {
                Some(Opened { catalog, .. }) => {
                    let column = item.name()?.into();
                    item.blame(catalog.check(&column, self.constants))?;
                    columns.push(column);
                }
                None => columns.extend(self.inputs.maps(&item)?.into_iter().map(Column::from)),
            }
        }
        if columns.is_empty() { Err(node.expected("at least one column")) } else { Ok(columns) }
    }

    fn one_column(&mut self, node: &Node, on: Option<&Opened>) -> Result<Column> {
        let columns: std::result::Result<[_; 1], _> = self.columns(node, on)?.try_into();
        columns.map(|[column]| column).map_err(|_| node.expected("one column"))
    }

    /// The sources of `catalog`, `weight` and `select`; or of a catalogue's bare name.
    fn sample(&mut self, node: &Node) -> Result<(Sample, Opened)> {
        let name = if node.value.is_str() { node.clone() } else { node.need("catalog")? };
        let opened = self.inputs.catalog(&name)?;
        let mut sample = Sample::new(&opened.catalog);
        if let Some(weight) = node.get("weight") {
            if weight.number().is_ok() {
                return Err(
                    weight.expected("a column in quotes (leave `weight` out for equal weights)")
                );
            }
            sample = sample.weights(self.one_column(&weight, Some(&opened))?);
        }
        if let Some(select) = node.get("select").filter(|select| !select.items().is_empty()) {
            let conditions = Column::Conditions(select.list(|own| own.text().map(String::from))?);
            select.blame(opened.catalog.check(&conditions, self.constants))?;
            sample = sample.select(conditions);
        }
        Ok((sample, opened))
    }

    /// The completeness, and the randoms that give it, if any do.
    fn completeness(&mut self, node: &Node) -> Result<(Completeness, Option<Opened>)> {
        let (key, node) = node.one_of(&["randoms", "completeness"])?;
        if key == "completeness" {
            return Ok((self.inputs.mask(&node)?.into(), None));
        }
        if !node.value.is_str() {
            node.allow(&["catalog", "weight", "select"])?;
        }
        self.sample(&node).map(|(randoms, opened)| (randoms.into(), Some(opened)))
    }

    /// Maps or a_ℓm, under a mask that is the whole sky by default.
    fn of_maps(&mut self, node: &Node) -> Result<Bare> {
        let (mut maps, mut alms) = (Vec::new(), Vec::new());
        for item in node.get("map").iter().flat_map(Node::items) {
            match self.inputs.alm(&item)? {
                Some(alm) => alms.push(alm),
                None => maps.extend(self.inputs.maps(&item)?),
            }
        }
        let mask = match (node.get("mask"), maps.first()) {
            (Some(mask), _) => self.inputs.mask(&mask)?,
            (None, Some(map)) => map.ones()?,
            (None, None) if !alms.is_empty() => SkyMap::new(vec![1.0; 12])?.named("the whole sky"),
            (None, None) => {
                return Err(node.error("give a `map`, or a `mask` alone for a forecast"));
            }
        };
        let components = maps.len() + alms.len();
        let field = match (maps.is_empty(), alms.is_empty()) {
            (_, true) => Field::map(maps, mask),
            (true, false) => Field::from_alms(alms, mask),
            (false, false) => {
                return Err(node.error("`map` has both a map and a_ℓm: give Q and U, or E and B"));
            }
        };
        Ok(Bare {
            field: field.drop_missing(drops_missing(node)?),
            components,
            on_data: None,
            on_mask: None,
        })
    }

    fn of_sources(&mut self, node: &Node, kind: Kind) -> Result<Bare> {
        let (sample, data) = self.sample(node)?;
        let values =
            node.read("values", |values| self.columns(values, Some(&data)))?.unwrap_or_default();
        let (components, on_data) = (values.len(), Some(data));
        if kind == Kind::Sampled {
            return Ok(Bare {
                field: Field::sampled(sample, values),
                components,
                on_mask: on_data.clone(),
                on_data,
            });
        }
        let (completeness, on_mask) = self.completeness(node)?;
        let field = match kind {
            Kind::Clustering => Field::clustering(sample, completeness),
            _ => Field::momentum(sample, values, completeness),
        };
        Ok(Bare { field, components, on_data, on_mask })
    }

    /// Its beam, pixel window, transfer and noise spectrum.
    fn response(&mut self, node: &Node, mut field: Field) -> Result<Field> {
        if let Some(beam) = node.get("beam") {
            field = match beam.number() {
                Ok(arcminutes) => field.beam_fwhm(arcminutes),
                Err(_) => field.beam(self.inputs.function_of_ell(&beam, &[])?),
            };
        }
        if let Some(window) = node.get("pixel_window") {
            field = match (window.value, window.get("nside")) {
                (Value::Boolean(false), _) => field,
                (Value::Boolean(true), _) => field.healpix_window(None),
                (_, Some(nside)) => {
                    window.allow(&["nside"])?;
                    field.healpix_window(Some(nside.count()?))
                }
                _ => field.pixel_window(self.inputs.function_of_ell(&window, &[])?),
            };
        }
        if let Some(transfer) = node.get("transfer") {
            field = field.transfer(self.inputs.function_of_ell(&transfer, &[])?);
        }
        if let Some(noise) = node.get("noise_spectrum") {
            field = field.noise_spectrum(self.inputs.function_of_ell(&noise, &["d_ell"])?);
        }
        Ok(field)
    }

    fn field(&mut self, name: String, node: &Node, kind: Kind) -> Result<Described> {
        // Values and their noise lie on the data; templates lie where the mask does.
        let Bare { mut field, components, on_data, on_mask } =
            if kind == Kind::Map { self.of_maps(node)? } else { self.of_sources(node, kind)? };
        let spin = node.read("spin", Node::count)?.unwrap_or(if components == 2 { 2 } else { 0 });
        let (key, needed) =
            (if kind == Kind::Map { "map" } else { "values" }, catell::sht::components(spin));
        if components == 0 && kind != Kind::Clustering {
            self.inputs.notes.push(format!(
                "field {name} has no `{key}`, so its spectra are a forecast, not a measurement"
            ));
        } else if components > 0 && components != needed {
            return Err(node.error(format_args!(
                "spin {spin} takes {needed} column(s), but `{key}` has {components}"
            )));
        }

        field = field
            .spin(spin)
            .subtract_mean(node.read("subtract_mean", Node::flag)?.unwrap_or(false));
        field =
            self.constants.iter().fold(field, |field, (name, value)| field.constant(name, *value));
        if let Some(variance) = node.get("noise_variance") {
            field = match variance.value {
                Value::Integer(_) | Value::Float(_) => field.noise_variance(variance.number()?),
                _ => field.noise_variance(self.one_column(&variance, on_data.as_ref())?),
            };
        }
        for template in node.get("templates").iter().flat_map(Node::items) {
            field = field.template(self.columns(&template, on_mask.as_ref())?);
        }
        field = node.read("lmax_deproj", Node::count)?.into_iter().fold(field, Field::lmax_deproj);
        field = node.read("iterations", Node::count)?.into_iter().fold(field, Field::iterations);
        field = self.response(node, field)?;
        if let Some([z, nz]) = node.read("nz", |nz| self.inputs.redshifts(nz))? {
            field = field.redshifts(z, nz);
        }
        let of_part = |key| node.read(key, |own| split::number(own, self.part));
        field = of_part("bias")?.into_iter().fold(field, Field::bias);
        field = of_part("calibration_error")?.into_iter().fold(field, Field::calibration_error);
        let quantity = node.read("quantity", Node::text)?;
        field = quantity.into_iter().fold(field, Field::quantity);
        Ok(Described {
            name,
            key: node.key.clone(),
            field,
            spin,
            quantity: quantity.map(Into::into),
        })
    }

    /// The split of a field, with this part's constants.
    fn split(&mut self, node: &Node) -> Result<Split> {
        let (split, opened) = (node.need("split")?, self.inputs.catalog(&node.need("catalog")?)?);
        split::read(&split, self.one_column(&split.need("column")?, Some(&opened))?)
    }
}

/// The field of one table, or the parts that it is split into.
pub(super) fn read(name: &str, node: &Node, inputs: &mut Inputs) -> Result<Vec<Described>> {
    let Some(kind) =
        node.read("kind", |kind| kind.choice(&KINDS.map(|kind| (kind.name(), kind))))?
    else {
        node.allow(&KINDS.map(keys).concat())?;
        return Err(
            node.error("set `kind` to \"sampled\", \"clustering\", \"momentum\" or \"map\"")
        );
    };
    check_keys(node, kind)?;
    let Some(count) = node.read("split", split::count)? else {
        let constants = &split::constants(node, None)?;
        return Ok(vec![Reader { inputs, constants, part: None }.field(
            name.into(),
            node,
            kind,
        )?]);
    };
    let part = |index: usize| {
        let value = split::numbered(node.value, index);
        let node = Node { value: &value, key: node.key.clone() };
        let part = Some([index, count]);
        let constants = &split::constants(&node, part)?;
        let mut reader = Reader { inputs, constants, part };
        let whole = reader.field(format!("{name}{index}"), &node, kind)?;
        Ok(Described { field: whole.field.part(&reader.split(&node)?, index)?, ..whole })
    };
    (0..count).map(part).collect()
}
