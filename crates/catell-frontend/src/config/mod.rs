//! The analysis.toml. `docs/configuration.md` describes each key.

mod covariance;
mod fields;
mod inputs;
mod node;
mod split;
mod theory;

use std::io::Read;
use std::path::{Path, PathBuf};

use catell::{
    Analysis, Bins, Context, Cosmology, Error, Method, Pair, Progress, Result, Results, Theory,
    Weighting, matching_pairs,
};
use catell_io::Sacc;

pub use covariance::CosmologyRequest;
use fields::Described;
pub use inputs::parse_delimiter;
use inputs::{CatalogFiles, Inputs};
use node::{Node, nearest};

/// The version of the format, which a file may state as `version`.
const VERSION: usize = 1;
const MAX_BYTES: u64 = 1 << 22;

/// What an analysis.toml asks for. Maps and theory are read; catalogues are only opened.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// Fields, bins and pairs.
    pub analysis: Analysis,
    /// How to compute the covariance.
    pub method: Method,
    /// The theory spectra.
    pub theory: Theory,
    /// What to write.
    pub output: OutputOptions,
    /// The directory of the file, from which its paths start.
    pub directory: PathBuf,
    /// The text of the file.
    pub text: String,
    /// Likely mistakes in the files.
    pub warnings: Vec<String>,
    /// Choices that were made in reading them.
    pub notes: Vec<String>,
    /// The bytes of the limit that the maps have left.
    pub memory: Option<u64>,
    /// Every file that is read.
    pub(crate) inputs: Vec<PathBuf>,
    /// The files of each catalogue, with patterns and directories expanded.
    #[doc(hidden)]
    pub catalog_files: CatalogFiles,
    /// The `[cosmology]`, until [`Self::set_cosmology`] has its tables.
    #[doc(hidden)]
    pub cosmology: Option<CosmologyRequest>,
}

/// The `[output]` table of an analysis.toml. Start from `OutputOptions::default()`.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct OutputOptions {
    /// Write D_ℓ = ℓ(ℓ+1)C_ℓ/2π.
    pub d_ell: bool,
    /// Write the windows with their E/B mixing. By default, whenever a field has spin.
    pub full_windows: Option<bool>,
    /// Write a SACC file of E modes alone, with physical types.
    pub likelihood: bool,
}

impl Config {
    /// Reads an analysis.toml. Maps, and later the run, must fit in `memory` bytes.
    pub fn load(path: impl AsRef<Path>, memory: Option<u64>) -> Result<Self> {
        Self::load_with(path.as_ref(), memory, Vec::new())
    }

    /// As [`Self::load`], but with the [`Self::catalog_files`] that another process found.
    #[doc(hidden)]
    pub fn load_with(path: &Path, memory: Option<u64>, files: CatalogFiles) -> Result<Self> {
        read_text(path).and_then(|text| Self::parse(text, path, memory, files)).map_err(|error| {
            match error {
                Error::Input(message) => Error::Input(format!("{}: {message}", path.display())),
                other => other,
            }
        })
    }

    /// Runs the analysis. The results, and the context's progress, get [`Self::warnings`] and
    /// [`Self::notes`] too.
    pub fn run(&self, context: &Context) -> Result<Results> {
        self.check_cosmology()?;
        self.announce(context.listener());
        let context = self.memory.into_iter().fold(*context, Context::memory);
        let mut results = self.analysis.run_in(&context, self.method, &self.theory)?;
        results.warnings.splice(0..0, self.warnings.clone());
        results.notes.splice(0..0, self.notes.clone());
        Ok(results)
    }

    /// Gives the tables that a `[cosmology]` stands for. The Python package makes them with pyccl.
    pub fn set_cosmology(&mut self, tables: Cosmology) {
        (self.theory, self.cosmology) =
            (std::mem::take(&mut self.theory).with_cosmology(tables), None);
    }

    /// Refuses a `[cosmology]` that has no tables yet.
    #[doc(hidden)]
    pub fn check_cosmology(&self) -> Result<()> {
        if self.cosmology.is_some() {
            refuse!(
                "[cosmology] needs pyccl, which this standalone program cannot call: run `pip install \"catell[ccl]\"`, and use the `catell` command that it installs"
            );
        }
        Ok(())
    }

    /// Passes on [`Self::warnings`] and [`Self::notes`]. [`Self::run`] does this itself.
    pub fn announce(&self, progress: &dyn Progress) {
        self.warnings.iter().for_each(|warning| progress.warn(warning));
        self.notes.iter().for_each(|note| progress.note(note));
    }

    fn parse(text: String, path: &Path, memory: Option<u64>, files: CatalogFiles) -> Result<Self> {
        let value = toml::Value::Table(text.parse().or_else(|error| refuse!("{error}"))?);
        let root = Node { value: &value, key: String::new() };
        if let Some(version) = root.read("version", Node::count)?.filter(|&v| v != VERSION) {
            refuse!("`version` is {version}, but this release reads {VERSION}: upgrade catell");
        }
        root.allow(&[
            "bins",
            "catalogs",
            "fields",
            "pairs",
            "theory",
            "cosmology",
            "covariance",
            "accuracy",
            "output",
            "version",
        ])?;
        let bins = bins(&root.need("bins")?)?;
        let method = root.read("covariance", covariance::method)?.unwrap_or_default();
        let output = root.read("output", output)?.unwrap_or_default();
        root.read("accuracy", |node| node.allow(&["mask_lmax", "window_lmax", "epsilon"]))?;

        let directory = path.parent().unwrap_or(Path::new("")).to_path_buf();
        let mut inputs = Inputs::new(&directory, bins.lmax(), memory);
        inputs.pinned = files;
        for (name, node) in root.read("catalogs", Node::entries)?.unwrap_or_default() {
            inputs.open_catalog(name, &node)?;
        }
        let mut fields = Vec::new();
        for (name, node) in root.need("fields")?.entries()? {
            fields.extend(fields::read(name, &node, &mut inputs)?);
        }
        let theory = root
            .read("theory", |node| theory::read(node, &fields, &mut inputs))?
            .unwrap_or_default();

        let mut analysis = Analysis::new(fields.iter().map(|f| (&f.name, f.field.clone())), bins)?;
        if let Some(node) = root.get("pairs") {
            analysis = node.blame(analysis.pairs(node.list(|node| pair(node, &fields))?))?;
        }
        for field in analysis.measured_fields().into_iter().filter(|_| output.likelihood) {
            let Described { name, key, quantity, spin, .. } = &fields[field];
            Sacc::check_quantity(name, quantity.as_deref(), *spin)
                .or_else(|error| refuse!("{key}: {error}"))?;
        }
        let accuracy = |key| root.get("accuracy")?.get(key);
        if let Some(node) = accuracy("mask_lmax") {
            analysis = node.blame(analysis.mask_lmax(node.count()?))?;
        }
        if let Some(node) = accuracy("window_lmax") {
            analysis = node.blame(analysis.window_lmax(node.count()?))?;
        }
        if let Some(node) = accuracy("epsilon") {
            analysis = node.blame(analysis.epsilon(node.number()?))?;
        }
        if let Some(node) = root.get("covariance") {
            analysis = covariance::extend(analysis, &node, &fields, &mut inputs)?;
        }
        let cosmology = covariance::cosmology(&root, &analysis)?;
        let catalog_files = inputs.catalog_files();
        let Inputs { notes, memory, files: inputs, .. } = inputs;
        Ok(Self {
            analysis,
            method,
            theory,
            output,
            directory,
            text,
            warnings: Vec::new(),
            notes,
            memory,
            inputs,
            catalog_files,
            cosmology,
        })
    }
}

/// The file as text, in UTF-8 or in the UTF-16 that PowerShell's `>` writes.
fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|f| f.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if let Err(cause) = read {
        refuse!("cannot read the file: {cause}");
    }
    let advice = "`catell inspect FILE` writes an analysis.toml for a data file";
    if bytes.len() as u64 > MAX_BYTES {
        refuse!("the file is past the limit of {MAX_BYTES} bytes for a configuration; {advice}");
    }
    match encoding_rs::UTF_8.decode(&bytes) {
        (text, _, false) if !text.contains('\0') => Ok(text.into()),
        _ => refuse!("the file is not text in UTF-8; save it so, or {advice}"),
    }
}

fn bins(node: &Node) -> Result<Bins> {
    node.allow(&["edges", "linear", "log", "weighting"])?;
    let weightings =
        [Weighting::CEll, Weighting::DEll].map(|weighting| (weighting.name(), weighting));
    let weighting = node.read("weighting", |node| node.choice(&weightings))?.unwrap_or_default();
    node.blame(edges(node)?.with_weighting(weighting))
}

fn edges(node: &Node) -> Result<Bins> {
    let (form, node) = node.one_of(&["edges", "linear", "log"])?;
    if form == "edges" {
        return node.blame(Bins::from_edges(&node.list(Node::count)?));
    }
    let keys = ["min", "max", if form == "log" { "count" } else { "width" }];
    node.allow(&keys)?;
    let [min, max, step] = keys.map(|key| node.need(key)?.count());
    let make = if form == "log" { Bins::log } else { Bins::linear };
    node.blame(make(min?, max?, step?))
}

fn output(node: &Node) -> Result<OutputOptions> {
    node.allow(&["d_ell", "full_windows", "likelihood"])?;
    Ok(OutputOptions {
        d_ell: node.read("d_ell", Node::flag)?.unwrap_or(false),
        full_windows: node.read("full_windows", Node::flag)?,
        likelihood: node.read("likelihood", Node::flag)?.unwrap_or(false),
    })
}

/// The two names or patterns of `fields`.
fn two_fields<'a>(node: &Node<'a>, fields: &[Described]) -> Result<[&'a str; 2]> {
    let (node, names) = (node.need("fields")?, names(fields));
    let check = |item: &Node<'a>| {
        let name = item.text()?;
        if !names.contains(&name) && !name.contains(['*', '?', '[']) {
            return Err(
                node.error(format_args!("no field is named {name:?}; {}", nearest(name, &names)))
            );
        }
        node.blame(matching_pairs(&names, &[([name; 2], true)])).map(|_| name)
    };
    node.list(check)?
        .try_into()
        .map_err(|_| node.expected("two names, like [\"shear\", \"shear\"]"))
}

fn names(fields: &[Described]) -> Vec<&str> {
    fields.iter().map(|field| field.name.as_str()).collect()
}

fn pair(node: &Node, fields: &[Described]) -> Result<Pair> {
    node.allow(&["fields", "min_ell", "max_ell", "auto_only", "null"])?;
    let [first, second] = two_fields(node, fields)?;
    Ok(Pair::new(first, second)
        .min_ell(node.read("min_ell", Node::count)?.unwrap_or(0))
        .max_ell(node.read("max_ell", Node::count)?.unwrap_or(usize::MAX))
        .auto_only(node.read("auto_only", Node::flag)?.unwrap_or(false))
        .null(node.read("null", Node::flag)?.unwrap_or(false)))
}
