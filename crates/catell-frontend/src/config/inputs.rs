//! The files that an analysis.toml names: catalogues, maps and small tables.

use std::path::{Path, PathBuf};

use catell::ndarray::Array2;
use catell::{Catalog, Frame, Result, SkyAlm, SkyMap};
use catell_io::{
    CatalogFile, MapOptions, SpectraOptions, Table, TableOptions, holds_alm, read_alm,
    read_columns, read_matrix, read_sky_maps, read_spectra,
};
use toml::Value;

use super::node::{Node, nearest};

/// The keys that say where a table is, and how it is written.
pub(super) const TABLE_KEYS: [&str; 5] =
    ["path", "hdu", "delimiter", "decimal_comma", "missing_values"];
/// The keys of a map.
pub(super) const MAP_KEYS: [&str; 7] =
    ["path", "column", "columns", "hdu", "nside", "ordering", "frame"];

/// A catalogue, with its table.
#[derive(Clone)]
pub(super) struct Opened {
    pub catalog: Catalog,
    pub table: Table,
}

type MapSource = (PathBuf, MapOptions, Option<Frame>);

pub(super) struct Inputs {
    directory: PathBuf,
    pub lmax: usize,
    catalogs: Vec<(String, Opened)>,
    /// Maps that were read, so that fields share them.
    maps: Vec<(MapSource, Vec<SkyMap>)>,
    /// The bytes that are left for further maps.
    pub memory: Option<u64>,
    pub files: Vec<PathBuf>,
    pub notes: Vec<String>,
    /// Files that stand for the paths and patterns of some catalogues.
    pub pinned: CatalogFiles,
}

/// The files of each catalogue, by its name.
pub(super) type CatalogFiles = Vec<(String, Vec<PathBuf>)>;

/// The separator of a text table, from one character, "tab" or "space".
pub fn parse_delimiter(text: &str) -> std::result::Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => {
            text.parse().map_err(|_| format!("{text:?} is not one character, \"tab\" or \"space\""))
        }
    }
}

/// Whether `missing` says to drop.
pub(super) fn drops_missing(node: &Node) -> Result<bool> {
    let drop = node.read("missing", |node| node.choice(&[("error", false), ("drop", true)]))?;
    Ok(drop.unwrap_or(false))
}

/// The names under `columns`, or under `column`.
pub(super) fn columns(node: &Node) -> Result<Vec<String>> {
    match node.get("columns").or(node.get("column")) {
        Some(_) => node.one_of(&["column", "columns"])?.1.list(Node::name),
        None => Ok(Vec::new()),
    }
}

fn table_options(node: &Node) -> Result<TableOptions> {
    let sentinel = |node: &Node| match node.value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(_) | Value::Float(_) => Ok(node.value.to_string()),
        _ => Err(node.expected("a number, or a word in quotes")),
    };
    Ok(TableOptions {
        hdu: node.read("hdu", Node::name)?,
        missing_values: node
            .read("missing_values", |node| node.list(sentinel))?
            .unwrap_or_default(),
        delimiter: node.read("delimiter", |node| node.blame(parse_delimiter(node.text()?)))?,
        decimal_comma: node.read("decimal_comma", Node::flag)?,
    })
}

impl Inputs {
    pub fn new(directory: &Path, lmax: usize, memory: Option<u64>) -> Self {
        let (catalogs, maps, files, notes, pinned) = Default::default();
        Self { directory: directory.into(), lmax, catalogs, maps, memory, files, notes, pinned }
    }

    fn resolve(&self, node: &Node) -> Result<PathBuf> {
        let path = node.text()?;
        Ok(match path.strip_prefix("~/").zip(std::env::home_dir()) {
            Some((rest, home)) => home.join(rest),
            None => self.directory.join(path),
        })
    }

    /// A file, given as a path or as a table of `keys` with a `path`.
    fn file(&mut self, node: &Node, keys: &[&str]) -> Result<PathBuf> {
        let path = match node.value {
            Value::String(_) => self.resolve(node)?,
            Value::Table(_) => node.allow(keys).and_then(|()| self.resolve(&node.need("path")?))?,
            _ => return Err(node.expected("a path in quotes, or { path = \"…\" }")),
        };
        self.files.push(path.clone());
        Ok(path)
    }

    pub fn open_catalog(&mut self, name: &str, node: &Node) -> Result<()> {
        node.allow(&[&TABLE_KEYS[..], &["lon", "lat", "unit", "frame", "missing"]].concat())?;
        let listed = self.pinned.iter().find(|own| own.0 == name).map(|own| Ok(own.1.clone()));
        let paths = listed.unwrap_or_else(|| node.need("path")?.list(|path| self.resolve(path)))?;
        let (lon, lat) = (node.need("lon")?.name()?, node.need("lat")?.name()?);
        if lon == lat {
            return Err(node.error(format_args!("`lon` and `lat` are both {lon:?}")));
        }
        let (unit, frame) = (node.read("unit", Node::parse)?, node.read("frame", Node::parse)?);
        let file =
            node.blame(CatalogFile::open(&paths, &lon, &lat, unit, &table_options(node)?))?;
        let table = file.table().clone();
        self.files.extend(file.all_files().map(PathBuf::from));
        let catalog = Catalog::from_table(file).drop_missing(drops_missing(node)?);
        let catalog = frame.into_iter().fold(catalog, Catalog::frame);
        self.catalogs.push((name.into(), Opened { catalog, table }));
        Ok(())
    }

    pub fn catalog_files(&self) -> CatalogFiles {
        let files = |own: &Opened| own.table.files().map(PathBuf::from).collect();
        self.catalogs.iter().map(|(name, own)| (name.clone(), files(own))).collect()
    }

    pub fn catalog(&self, node: &Node) -> Result<Opened> {
        let name = node.text()?;
        let found = self.catalogs.iter().find(|known| known.0 == name);
        found.map(|known| known.1.clone()).ok_or_else(|| {
            let names: Vec<&str> = self.catalogs.iter().map(|known| known.0.as_str()).collect();
            node.error(format_args!("there is no [catalogs.{name}]; {}", nearest(name, &names)))
        })
    }

    /// The columns of a map file.
    pub fn maps(&mut self, node: &Node) -> Result<Vec<SkyMap>> {
        self.maps_with(node, &[])
    }

    /// The same, where `keys` are allowed beside those of any map.
    fn maps_with(&mut self, node: &Node, keys: &[&str]) -> Result<Vec<SkyMap>> {
        let path = self.file(node, &[&MAP_KEYS[..], keys].concat())?;
        let options = MapOptions {
            columns: columns(node)?,
            hdu: node.read("hdu", Node::name)?,
            nside: node.read("nside", Node::count)?,
            ordering: node.read("ordering", Node::parse)?,
        };
        let source = (path, options, node.read("frame", Node::parse)?);
        if let Some((_, maps)) = self.maps.iter().find(|known| known.0 == source) {
            return Ok(maps.clone());
        }
        let (path, options, frame) = &source;
        let (info, maps) = in_settings(node, read_sky_maps(path, options, *frame, self.memory))?;
        let bytes = maps.iter().map(SkyMap::bytes).sum();
        self.memory = self.memory.map(|left| left.saturating_sub(bytes));
        let file = path.display();
        if options.columns.is_empty() && info.names.len() > 1 {
            let names = info.names.join(", ");
            self.notes.push(format!("{}: {file} has the columns {names}; the default is read, and `columns` picks others", node.key));
        }
        self.maps.push((source, maps.clone()));
        Ok(maps)
    }

    /// A mask or a completeness: one map, or the product of a list.
    pub fn mask(&mut self, node: &Node) -> Result<SkyMap> {
        let factors = node.list(|node| {
            let maps: std::result::Result<[_; 1], _> =
                self.maps_with(node, &["threshold", "apodize"])?.try_into();
            let [mut mask] = maps.map_err(|_| node.expected("a map of one column"))?;
            if let Some(threshold) = node.get("threshold") {
                mask = threshold.blame(mask.threshold(threshold.number()?))?;
            }
            if let Some(degrees) = node.get("apodize") {
                mask = degrees.blame(mask.apodize(degrees.number()?))?;
            }
            Ok(mask)
        })?;
        factors
            .into_iter()
            .reduce(|a, b| a.times(&b))
            .ok_or_else(|| node.expected("at least one map"))
    }

    /// The a_ℓm in a file, unless it holds a map.
    pub fn alm(&mut self, node: &Node) -> Result<Option<SkyAlm>> {
        let (path, hdu) = (self.file(node, &MAP_KEYS)?, node.read("hdu", Node::name)?);
        if !holds_alm(&path, hdu.as_deref()) {
            return Ok(None);
        }
        self.file(node, &["path", "hdu", "frame"])?;
        let frame = node.read("frame", Node::parse)?;
        node.blame(read_alm(path, hdu.as_deref(), frame, self.memory)).map(Some)
    }

    /// A table of functions of ℓ, and how to read it. `keys` are allowed beside those of any table.
    pub fn spectra_file(
        &mut self,
        node: &Node,
        keys: &[&str],
        columns: Vec<String>,
    ) -> Result<(PathBuf, SpectraOptions)> {
        let path =
            self.file(node, &[&TABLE_KEYS[..], &["ell", "column", "columns"], keys].concat())?;
        let (ell, d_ell) = (node.read("ell", Node::name)?, node.read("d_ell", Node::flag)?);
        Ok((path, SpectraOptions { ell, columns, d_ell, table: table_options(node)? }))
    }

    /// One function of ℓ that reaches lmax, such as a beam.
    pub fn function_of_ell(&mut self, node: &Node, keys: &[&str]) -> Result<Vec<f64>> {
        let (path, options) = self.spectra_file(node, keys, columns(node)?)?;
        let mut spectra = in_settings(node, read_spectra(path, &options))?;
        node.blame(spectra.require(self.lmax))?;
        if spectra.values.len() != 1 {
            let names = spectra.names.join(", ");
            return Err(
                node.error(format_args!("pick one of {names}: {{ path = \"…\", column = \"…\" }}"))
            );
        }
        Ok(spectra.values.remove(0))
    }

    pub fn matrix(&mut self, node: &Node) -> Result<Array2<f64>> {
        in_settings(node, read_matrix(self.file(node, &TABLE_KEYS)?, &table_options(node)?))
    }

    /// z and n(z).
    pub fn redshifts(&mut self, node: &Node) -> Result<[Vec<f64>; 2]> {
        let path = self.file(node, &[&TABLE_KEYS[..], &["columns"]].concat())?;
        let (mut names, options) = (columns(node)?, table_options(node)?);
        if names.is_empty() {
            let table = in_settings(node, Table::open(&[&path], &options))?;
            names = table.columns().iter().map(|column| column.name.clone()).collect();
        }
        let columns = in_settings(node, read_columns(&path, &names, &options))?;
        columns.try_into().map_err(|_| {
            let names = names.join(", ");
            node.error(format_args!(
                "pick z and n(z) among {names}: {{ path = \"…\", columns = [\"…\", \"…\"] }}"
            ))
        })
    }
}

/// Blames `node`. Where a reader asks for a setting and `node` is a bare path, shows where it goes.
fn in_settings<T>(node: &Node, result: catell_io::Result<T>) -> Result<T> {
    result.map_err(|error| {
        let message = error.to_string();
        match (node.value, message.split('`').nth(1)) {
            (Value::String(_), Some(key)) => {
                node.error(format_args!("{message}. Write {{ path = {}, {key} = … }}", node.value))
            }
            _ => node.error(message),
        }
    })
}
