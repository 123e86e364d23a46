//! A table of sources, as an analysis reads it.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use xxhash_rust::xxh3::Xxh3;

use super::{Request, Table};
use crate::AngleUnit;
use crate::error::{Result, in_file};
use crate::formats::TableOptions;

/// A [`Table`] with its position columns. `catell::Catalog::from_table` takes it.
#[derive(Clone, Debug)]
pub struct CatalogFile {
    table: Table,
    options: TableOptions,
    positions: [String; 2],
    unit: Option<AngleUnit>,
}

impl CatalogFile {
    /// Reads the headers, as [`Table::open`] does, and checks that the positions are there.
    pub fn open(
        paths: &[impl AsRef<Path>],
        lon: &str,
        lat: &str,
        unit: Option<AngleUnit>,
        options: &TableOptions,
    ) -> Result<Self> {
        let table = Table::with_column(paths, options, Some(lon))?;
        table.read(&[Request::longitude(lon, unit), Request::latitude(lat, unit)])?;
        Ok(Self { table, options: options.clone(), positions: [lon, lat].map(String::from), unit })
    }

    /// The table.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// Its files, and those that they link to.
    #[doc(hidden)]
    pub fn all_files(&self) -> impl Iterator<Item = &Path> {
        let linked = self.table.sources().flat_map(|(_, source)| source.linked_files());
        self.table.files().chain(linked.map(AsRef::as_ref))
    }

    /// How the files are read, as text. Stored realisations are found by its hash, so this text is
    /// fixed for good, and "0.1.0" is only a label. Add a new option to it only where it is set. If
    /// a release reads some files as other numbers than before, add a label for those files alone.
    fn settings(&self) -> String {
        let TableOptions { hdu, missing_values, delimiter, decimal_comma } = &self.options;
        let options = format!(
            "hdu: {hdu:?}, missing_values: {missing_values:?}, delimiter: {delimiter:?}, decimal_comma: {decimal_comma:?}"
        );
        let unit = match self.unit {
            None => "None",
            Some(AngleUnit::Degrees) => "Some(Degrees)",
            Some(AngleUnit::Radians) => "Some(Radians)",
            Some(AngleUnit::Hours) => "Some(Hours)",
            Some(AngleUnit::Sexagesimal) => "Some(Sexagesimal)",
        };
        format!("(\"0.1.0\", TableOptions {{ {options} }}, {:?}, {unit})", self.positions)
    }

    fn request(&self, request: &catell::Request) -> Result<Request> {
        let [lon, lat] = &self.positions;
        Ok(match request {
            catell::Request::Longitude => Request::longitude(lon, self.unit),
            catell::Request::Latitude => Request::latitude(lat, self.unit),
            catell::Request::Number(column) => Request::number(column),
            catell::Request::Selection(conditions) => Request::selection(conditions)?,
        })
    }
}

fn hash_content(path: &Path) -> io::Result<u128> {
    let (mut hash, mut file) = (Xxh3::new(), BufReader::with_capacity(1 << 20, File::open(path)?));
    while let bytes @ [_, ..] = file.fill_buf()? {
        hash.update(bytes);
        let used = bytes.len();
        file.consume(used);
    }
    Ok(hash.digest128())
}

impl catell::Table for CatalogFile {
    fn name(&self) -> String {
        let mut files = self.table.files();
        let first = files.next().unwrap_or(Path::new("")).display();
        match files.count() {
            0 => first.to_string(),
            more => format!("{first} and {more} more"),
        }
    }

    fn label(&self, request: &catell::Request) -> String {
        match request {
            catell::Request::Longitude => format!("column {:?}", self.positions[0]),
            catell::Request::Latitude => format!("column {:?}", self.positions[1]),
            catell::Request::Number(name) => {
                format!("column {:?}", name.strip_prefix('-').unwrap_or(name))
            }
            catell::Request::Selection(conditions) => {
                format!("a column of select = {conditions:?}")
            }
        }
    }

    fn rows(&self) -> u64 {
        self.table.rows().count
    }

    fn fingerprint(&self, by_content: bool) -> catell::Result<u128> {
        let mut hash = Xxh3::new();
        hash.update(self.settings().as_bytes());
        for file in self.table.files.iter() {
            if !file.partition.is_empty() {
                hash.update(format!("{:?}", file.partition).as_bytes());
            }
            if file.source.columns().iter().any(|column| column.was_misread && !column.is_aside) {
                hash.update(b"corrected");
            }
        }
        for path in self.all_files() {
            let identity = in_file(path, || {
                if by_content {
                    return Ok(format!("({})", hash_content(path)?));
                }
                let about = path.metadata()?;
                Ok(format!("{:?}", (path.canonicalize()?, about.len(), about.modified().ok())))
            })?;
            hash.update(identity.as_bytes());
        }
        Ok(hash.digest128())
    }

    fn revision(&self) -> u64 {
        env!("CATELL_REVISION").parse().expect("build.rs writes a number")
    }

    fn frame(&self) -> catell::Result<Option<catell::Frame>> {
        Ok(self.table.frame([&self.positions[0], &self.positions[1]])?)
    }

    fn polarisation(&self, column: &str) -> catell::Result<Option<String>> {
        Ok(self.table.polarisation(column)?)
    }

    fn read(
        &self,
        requests: &[catell::Request],
        part: usize,
        parts: usize,
    ) -> catell::Result<catell::Chunks<'_>> {
        let requests: Vec<_> = requests.iter().map(|r| self.request(r)).collect::<Result<_>>()?;
        Ok(Box::new(self.table.read_part(&requests, part, parts)?.map(|chunk| {
            let super::Chunk { file, first_row, columns, .. } = chunk?;
            Ok(catell::Chunk { file: file.display().to_string(), first_row, columns })
        })))
    }
}
