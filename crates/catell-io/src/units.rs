//! FITS files as named images and tables of numbers, for layouts that other programs fix.
//! Not a stable API.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::Value;
use crate::error::{Result, bad, in_file};
use crate::fits::{self, Hdu};
use crate::formats::cells::Cells;
use crate::formats::{self, Pick, Source};
pub use crate::write::hdu::Data;
use crate::write::hdu::{self, Cards};

/// The HDUs of a file.
pub struct Reader {
    path: PathBuf,
    hdus: Vec<Hdu>,
}

impl Reader {
    /// Reads the headers.
    pub fn open(path: &Path) -> Result<Self> {
        let read = || match formats::sniff(path)? {
            formats::Format::Fits => {
                let mut hdus = Vec::new();
                fits::walk(path, &mut hdus, |_| false).map(|_| hdus)
            }
            _ => Err(bad!("this is not a FITS file")),
        };
        Ok(Self { path: path.into(), hdus: in_file(path, read)? })
    }

    /// Whether an HDU has this name.
    pub fn has(&self, name: &str) -> bool {
        self.hdus.iter().any(|hdu| hdu.label() == name)
    }

    fn with<T>(&self, name: &str, read: impl FnOnce(&Hdu) -> Result<T>) -> Result<T> {
        let hdu = self.hdus.iter().find(|hdu| hdu.label() == name);
        in_file(&self.path, || read(hdu.ok_or_else(|| bad!("it has no HDU {name}"))?))
    }

    /// A count in the header of an HDU, or `default` if it is not there.
    pub fn key(&self, name: &str, key: &str, default: Option<usize>) -> Result<usize> {
        self.with(name, |hdu| {
            hdu.header.get(key)?.or(default).map_or_else(|| hdu.header.need(key), Ok)
        })
    }

    /// A column of a table, counted from 0. An image is one column.
    pub fn column(&self, name: &str, column: usize) -> Result<Vec<f64>> {
        self.with(name, |hdu| {
            let open = if hdu.is_table() { formats::fits::table } else { formats::fits::image };
            let (records, mut values) = (open(&self.path, hdu)?, Vec::new());
            let missing = || bad!("HDU {name} has no numbers in column {column}");
            records.columns().get(column).ok_or_else(missing)?;
            records.for_each(&[Pick { column, element: None }], &mut |batch| {
                let Cells::Numbers(numbers) = &batch.cells[0] else { return Err(missing()) };
                values.extend(&numbers.values);
                Ok(())
            })?;
            Ok(values)
        })
    }
}

/// Writes HDUs one after the other. The first must be an image.
pub struct Writer<'a> {
    out: &'a mut dyn Write,
    started: bool,
}

/// The name of an HDU, and counts under keys of any length.
fn cards(name: &str, keys: &[(&str, usize)]) -> Vec<(String, Value)> {
    let card = |&(key, count): &(&str, usize)| {
        (if key.len() > 8 { format!("HIERARCH {key}") } else { key.into() }, count.into())
    };
    std::iter::once(("EXTNAME".into(), name.into())).chain(keys.iter().map(card)).collect()
}

impl<'a> Writer<'a> {
    /// Starts a file.
    pub fn new(out: &'a mut dyn Write) -> Self {
        Self { out, started: false }
    }

    /// An image whose `shape` has the fastest axis last, with as many values.
    pub fn image(
        &mut self,
        name: &str,
        keys: &[(&str, usize)],
        shape: &[usize],
        values: impl IntoIterator<Item = f64>,
    ) -> io::Result<()> {
        let axes: Vec<usize> = shape.iter().rev().copied().collect();
        let header = match std::mem::replace(&mut self.started, true) {
            true => Cards::extension("IMAGE", -64, &axes),
            false => Cards::primary_image(&axes),
        };
        let add = |header: Cards, (key, value): (String, Value)| header.with(&key, value);
        cards(name, keys).into_iter().fold(header, add).write(&mut self.out)?;
        hdu::write_floats(&mut self.out, values)?;
        hdu::pad(&mut self.out, 8 * shape.iter().product::<usize>())
    }

    /// A binary table.
    pub fn table(
        &mut self,
        name: &str,
        keys: &[(&str, usize)],
        columns: &[(&str, Data)],
    ) -> io::Result<()> {
        let cards = cards(name, keys);
        let keys: Vec<_> = cards.iter().map(|(key, value)| (key.as_str(), value.clone())).collect();
        hdu::write_table(&mut self.out, columns, &keys)
    }
}
