//! FITS files of catalogues, maps and images.

use std::io::{self, Write};

use super::hdu::{self, Cards, Data, Form};
use super::{Value, ensure};
use crate::map::{self, Frame};

/// Writes a FITS table of `f64` columns chunk by chunk.
#[derive(Debug)]
pub struct FitsTableWriter<W> {
    out: W,
    columns: usize,
    rows: usize,
    written: usize,
}

impl<W: Write> FitsTableWriter<W> {
    /// Writes the header for `rows` rows. Each column is a name and a unit, which may be empty.
    pub fn new(mut out: W, columns: &[(&str, &str)], rows: usize) -> io::Result<Self> {
        let forms: Vec<_> = columns.iter().map(|&(name, _)| (name, Form::Float)).collect();
        let mut cards = Cards::table(&forms, rows)?;
        for (n, &(_, unit)) in (1..).zip(columns).filter(|(_, (_, unit))| !unit.is_empty()) {
            cards = cards.with(&format!("TUNIT{n}"), unit);
        }
        Cards::primary().write(&mut out)?;
        cards.write(&mut out)?;
        Ok(Self { out, columns: columns.len(), rows, written: 0 })
    }

    /// Appends rows, given as a slice for each column.
    pub fn write(&mut self, columns: &[impl AsRef<[f64]>]) -> io::Result<()> {
        let columns: Vec<&[f64]> = columns.iter().map(AsRef::as_ref).collect();
        let rows = columns.first().map_or(0, |column| column.len());
        ensure(columns.len() == self.columns && columns.iter().all(|c| c.len() == rows), || {
            format!("a chunk must have {} columns of one length", self.columns)
        })?;
        let mut bytes = Vec::new();
        for start in (0..rows).step_by(4096) {
            bytes.clear();
            for row in start..rows.min(start + 4096) {
                columns.iter().for_each(|column| bytes.extend(column[row].to_be_bytes()));
            }
            self.out.write_all(&bytes)?;
        }
        self.written += rows;
        Ok(())
    }

    /// Ends the file, which must have all its rows.
    pub fn finish(mut self) -> io::Result<()> {
        ensure(self.written == self.rows, || {
            format!("the table got {} of its {} rows", self.written, self.rows)
        })?;
        hdu::pad(&mut self.out, 8 * self.columns * self.rows)?;
        self.out.flush()
    }
}

/// Writes named full-sky columns in RING order as a HEALPix FITS file. NaN becomes UNSEEN.
pub fn write_map(
    mut out: impl Write,
    columns: &[(&str, &[f64])],
    frame: Option<Frame>,
) -> io::Result<()> {
    let pixels = columns.first().map_or(0, |(_, values)| values.len());
    let nside = map::nside_of(pixels as u64).unwrap_or(0);
    ensure(nside > 0, || format!("{pixels} values are no HEALPix map"))?;
    let mut keys = vec![
        ("PIXTYPE", "HEALPIX".into()),
        ("ORDERING", "RING".into()),
        ("NSIDE", nside.into()),
        ("FIRSTPIX", 0.into()),
        ("LASTPIX", (pixels - 1).into()),
        ("INDXSCHM", "IMPLICIT".into()),
        ("OBJECT", "FULLSKY".into()),
    ];
    let letters = [(Frame::Equatorial, "C"), (Frame::Galactic, "G"), (Frame::Ecliptic, "E")];
    let letter = letters.iter().find(|(known, _)| frame == Some(*known));
    keys.extend(letter.map(|&(_, letter)| ("COORDSYS", letter.into())));
    let marked = |&value: &f64| if value.is_nan() { map::UNSEEN } else { value };
    let columns: Vec<_> = columns
        .iter()
        .map(|&(name, values)| (name, Data::Floats(values.iter().map(marked).collect())))
        .collect();
    Cards::primary().write(&mut out)?;
    hdu::write_table(&mut out, &columns, &keys)
}

/// A named array of any number of dimensions.
#[derive(Clone, Debug)]
pub struct Image<'a> {
    /// The name of its HDU.
    pub name: String,
    /// Its shape as NumPy gives it, with the fastest axis last.
    pub shape: Vec<usize>,
    /// Its values in that order.
    pub values: std::borrow::Cow<'a, [f64]>,
    /// Further header keywords, of up to 8 characters each.
    pub keys: Vec<(&'a str, Value)>,
}

/// Writes an HDU for each image, after a primary HDU with `keys` and the format's version.
/// The images may be made one at a time.
pub fn write_images<'a>(
    mut out: impl Write,
    keys: &[(&str, Value)],
    images: impl IntoIterator<Item = Image<'a>>,
) -> io::Result<()> {
    Cards::primary().with_all(keys).write(&mut out)?;
    for Image { name, mut shape, values, keys } in images {
        ensure(!shape.is_empty() && shape.iter().product::<usize>() == values.len(), || {
            format!("image {name:?} has {} values for the shape {shape:?}", values.len())
        })?;
        shape.reverse();
        Cards::extension("IMAGE", -64, &shape)
            .with("EXTNAME", name.as_str())
            .with_all(&keys)
            .write(&mut out)?;
        hdu::write_floats(&mut out, values.iter().copied())?;
        hdu::pad(&mut out, 8 * values.len())?;
    }
    Ok(())
}
