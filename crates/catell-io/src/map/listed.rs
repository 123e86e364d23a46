//! Maps that are tables: of every pixel, or of some with their indices.

use super::is_unseen;
use super::sink::Sink;
use crate::error::{Result, bad};
use crate::formats::sentinels::{Sentinels, numbers};
use crate::formats::{Cells, Numbers, Pick, Source};
use crate::names;

/// The column that is named like a pixel index.
pub fn index_column(all: &[&str]) -> Option<usize> {
    const NAMES: [&str; 10] = [
        "pixel", "pixels", "hpix", "ipix", "pix", "healpix", "hpxpixel", "hpx", "pixel_id",
        "hpix_id",
    ];
    all.iter()
        .position(|name| NAMES.contains(&names::fold(name).as_str()))
        .filter(|_| all.len() > 1)
}

/// The nside of a full sky of `pixels`.
pub fn nside_of(pixels: u64) -> Option<usize> {
    let nside = (pixels / 12).isqrt();
    (nside > 0 && 12 * nside * nside == pixels).then_some(nside as usize)
}

/// The numbers in a map's cells, with NaN for UNSEEN and for the file's own `blank`.
pub fn pixel_values(cells: &Cells, blank: Option<f64>) -> Result<Numbers> {
    let read = numbers(cells, &Sentinels::default()).map_err(|cell| bad!("in the map, {}", cell.1));
    let mut numbers = read?.into_owned();
    let blank = blank.map(|blank| numbers.stored(blank.into()).value);
    let blanks =
        numbers.values.iter_mut().filter(|value| Some(**value) == blank || is_unseen(**value));
    blanks.for_each(|value| *value = f64::NAN);
    Ok(numbers)
}

/// The values in a column. They are counted where its rows or their lengths are not known.
pub fn count(source: &dyn Source, column: usize) -> Result<u64> {
    let rows = source.rows();
    if let (Some(width), true) = (source.columns()[column].width, rows.exact) {
        return Ok(rows.count.saturating_mul(width as u64));
    }
    let mut count = 0;
    source.for_each(&[Pick { column, element: None }], &mut |batch| {
        count += pixel_values(&batch.cells[0], None)?.values.len() as u64;
        Ok(())
    })?;
    Ok(count)
}

/// Reads columns, each with its blank, of a map of so many pixels.
pub fn read(
    source: &dyn Source,
    index: Option<usize>,
    columns: &[(usize, Option<f64>)],
    pixels: u64,
    sink: &mut dyn Sink,
) -> Result<()> {
    let all = [columns, index.map(|column| (column, None)).as_slice()].concat();
    let picks: Vec<Pick> = all.iter().map(|&(column, _)| Pick { column, element: None }).collect();
    let (mut seen, mut done) = (Seen::default(), 0);
    let uneven = || bad!("the columns do not have one value for each pixel");
    source.for_each(&picks, &mut |batch| {
        let read =
            batch.cells.iter().zip(&all).map(|(cells, own)| Ok(pixel_values(cells, own.1)?.values));
        let mut values: Vec<Vec<f64>> = read.collect::<Result<_>>()?;
        let count = values[0].len();
        let is_long = index.is_none() && done + count as u64 > pixels;
        if is_long || values.iter().any(|column| column.len() != count) {
            return Err(uneven());
        }
        let listed = index.and_then(|_| values.pop());
        listed.iter().flatten().try_for_each(|&pixel| seen.add(pixel, pixels))?;
        for (column, mut values) in values.iter().map(Vec::as_slice).enumerate() {
            let Some(listed) = &listed else {
                sink.set(column, done, values)?;
                continue;
            };
            for run in listed.chunk_by(|a, b| a + 1.0 == *b) {
                sink.set(column, run[0] as u64, values.split_off(..run.len()).unwrap_or_default())?;
            }
        }
        done += count as u64;
        Ok(())
    })?;
    if index.is_none() && done != pixels { Err(uneven()) } else { Ok(()) }
}

/// A bit for each pixel, in pages that exist only where one is set.
#[derive(Default)]
struct Seen(Vec<Option<Box<[u64; 64]>>>);

impl Seen {
    fn add(&mut self, value: f64, pixels: u64) -> Result<()> {
        let pixel = value as u64;
        if pixel as f64 != value || pixel >= pixels {
            return Err(bad!(
                "pixel index {value} is not among the {pixels} of the map; is nside right?"
            ));
        }
        let page = pixel as usize / 4096;
        self.0.resize(self.0.len().max(page + 1), None);
        let word =
            &mut self.0[page].get_or_insert_with(|| Box::new([0; 64]))[pixel as usize / 64 % 64];
        if *word >> (pixel % 64) & 1 == 1 {
            return Err(bad!("pixel {pixel} is listed twice"));
        }
        *word |= 1 << (pixel % 64);
        Ok(())
    }
}
