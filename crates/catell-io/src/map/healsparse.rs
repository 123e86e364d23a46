//! HealSparse maps: blocks of NESTED pixels, one for each covered pixel of a coarse map.

use std::collections::HashMap;
use std::path::Path;

use super::{Sky, pixel_values, tiles};
use crate::Column;
use crate::error::{Error, Result, bad};
use crate::fits::{self, Hdu};
use crate::formats::fits::{image, image_column, table};
use crate::formats::{Cells, Numbers, Pick, Source};

pub struct HealSparse {
    coverage: Hdu,
    pub values: Hdu,
    pub columns: Vec<Column>,
}

fn is_tiled(hdu: &Hdu) -> bool {
    hdu.header.flag("ZIMAGE") == Some(true)
}

/// Hands consecutive runs of the picked columns to `take`.
fn for_each(
    path: &Path,
    hdu: &Hdu,
    picks: &[Pick],
    take: &mut dyn FnMut(&[&Cells]) -> Result<()>,
) -> Result<()> {
    if is_tiled(hdu) {
        return tiles::for_each(path, hdu, &mut |cells| take(&vec![&cells; picks.len()]));
    }
    let source = if hdu.is_table() { table(path, hdu)? } else { image(path, hdu)? };
    source.for_each(picks, &mut |batch| take(&batch.cells.iter().collect::<Vec<_>>()))
}

impl HealSparse {
    pub fn open(path: &Path) -> Result<Self> {
        let coverage = fits::find(path, Some("COV"), |_| true)?;
        let values = fits::find(path, Some("SPARSE"), |_| true)?;
        if values.header.flag("WIDEMASK") == Some(true) {
            return Err(bad!(
                "a HealSparse wide mask holds flags, not values; turn it into a boolean or float map"
            ));
        }
        let columns = match values.is_table() && !is_tiled(&values) {
            true => table(path, &values)?.columns().to_vec(),
            false => vec![image_column()],
        };
        Ok(Self { coverage, values, columns })
    }

    pub fn read(&self, path: &Path, picks: &[Pick], sky: &mut Sky) -> Result<()> {
        let corrupt = || Error::damaged("its coverage map does not match its values");
        let header = &self.values.header;
        let mut offsets = Vec::new();
        for_each(path, &self.coverage, &[Pick { column: 0, element: None }], &mut |cells| {
            offsets.extend_from_slice(&pixel_values(cells[0])?.values);
            Ok(())
        })?;
        let size = sky
            .pixels
            .checked_div(offsets.len() as u64)
            .filter(|size| size * offsets.len() as u64 == sky.pixels);
        let size = size.ok_or_else(corrupt)?;
        // Pixel p is stored at p + offsets[p / size]. Block 0 stands for all uncovered pixels.
        let mut first_pixels = HashMap::new();
        for (first_pixel, offset) in (0..sky.pixels).step_by(size as usize).zip(offsets) {
            let start = (first_pixel as f64 + offset) as u64;
            if !start.is_multiple_of(size)
                || start > 0 && first_pixels.insert(start / size, first_pixel).is_some()
            {
                return Err(corrupt());
            }
        }
        let is_packed = header.flag("BITPACK") == Some(true);
        let sentinel = match header.flag("SENTINEL") {
            Some(truth) => Some(f64::from(truth)),
            None => header.get("SENTINEL")?,
        };
        // In a table only the primary column says which pixels are valid.
        let primary =
            self.columns.iter().position(|c| Some(c.name.as_str()) == header.text("PRIMARY"));
        let all = [picks, &[Pick { column: primary.unwrap_or(0), element: None }]].concat();
        let mut done = 0;
        for_each(path, &self.values, &all, &mut |cells| {
            let mut columns = Vec::new();
            for cells in cells {
                let mut numbers = pixel_values(cells)?.into_owned();
                if is_packed {
                    let bits =
                        |&byte: &f64| (0..8).map(move |bit| f64::from(byte as u8 >> bit & 1));
                    numbers.values = numbers.values.iter().flat_map(bits).collect();
                }
                columns.push(numbers);
            }
            let primary = &columns[picks.len()];
            let sentinel = sentinel.map(|sentinel| primary.stored(sentinel.into()).value);
            let (count, mut at) = (primary.values.len(), 0);
            while at < count {
                let (block, within) = (done / size, done % size);
                let run = at..count.min(at + (size - within) as usize);
                for (i, column) in columns[..picks.len()].iter().enumerate() {
                    let Some(first_pixel) = first_pixels.get(&block) else {
                        break;
                    };
                    let pairs = column
                        .values
                        .get(run.clone())
                        .ok_or_else(corrupt)?
                        .iter()
                        .zip(&primary.values[run.clone()]);
                    let mut valid = Numbers::default();
                    valid.values.extend(
                        pairs.map(|(&v, &p)| if Some(p) == sentinel { f64::NAN } else { v }),
                    );
                    sky.fill(i, first_pixel + within.., &valid);
                }
                done += run.len() as u64;
                at = run.end;
            }
            Ok(())
        })?;
        if first_pixels.keys().any(|&block| block >= done / size) { Err(corrupt()) } else { Ok(()) }
    }
}
