//! The rows of some columns, a slab of each dataset at a time.

use std::collections::HashMap;
use std::ops::Range;

use hdf5_reader::{Dataset, SliceInfo, SliceInfoElem};

use super::dataset::{Store, product};
use super::file::{self, decode};
use super::raw;
use crate::error::{Error, Result, bad};
use crate::formats::records::Field;
use crate::formats::{Batch, Cells, Scan, Texts};

/// The limit on the bytes of a row of one dataset.
const MAX_ROW_BYTES: usize = 1 << 26;
const SLAB_BYTES: usize = 1 << 23;

/// A dataset and the picks, by their place in the batch, that it serves.
struct Reading {
    dataset: Dataset,
    plane: Option<u64>,
    row_bytes: usize,
    picks: Vec<(usize, Store, Option<usize>)>,
}

impl Reading {
    fn read(&self, start: u64, end: u64, cells: &mut [Cells]) -> Result<()> {
        let mut slice = SliceInfo::all(self.dataset.ndim());
        slice.selections[usize::from(self.plane.is_some())] =
            SliceInfoElem::Slice { start, end, step: 1 };
        if let Some(plane) = self.plane {
            slice.selections[0] = SliceInfoElem::Index(plane);
        }
        let bytes = (end - start) as usize * self.row_bytes;
        let data = raw::read(&self.dataset, &slice, bytes)?;
        if data.len() != bytes {
            return Err(Error::damaged(format!("dataset {:?} is incomplete", self.dataset.name())));
        }
        for (place, Store { field, on_heap, .. }, element) in &self.picks {
            match &mut cells[*place] {
                Cells::Texts(out) if *on_heap => self.strings(&data, field, out)?,
                out => field.decode(&data, self.row_bytes, *element, out),
            }
        }
        Ok(())
    }

    fn strings(&self, data: &[u8], field: &Field, out: &mut Texts) -> Result<()> {
        for row in data.chunks_exact(self.row_bytes) {
            match &row[field.offset..][..field.size] {
                [0, 0, 0, 0, ..] => out.push(b""),
                reference => {
                    out.push(&decode(|| self.dataset.resolve_vlen_reference_bytes(reference, 1))?)
                }
            }
        }
        Ok(())
    }
}

/// Reads these stores, each whole or one element of it.
pub fn scan(picks: Vec<(Store, Option<usize>)>, mut rows: Range<u64>) -> Result<Scan> {
    // The cache holds the chunks that rows are being read from, so each is unpacked once.
    let chunks: HashMap<_, _> =
        picks.iter().map(|(own, _)| ((&own.file, &own.dataset), own.chunk_bytes)).collect();
    let cache =
        chunks.values().fold(SLAB_BYTES, |sum, bytes| sum.saturating_add(bytes.saturating_mul(2)));
    let fields: Vec<Field> = picks.iter().map(|pick| pick.0.field.clone()).collect();
    let (mut files, mut readings) = (HashMap::new(), Vec::<Reading>::new());
    for (place, (store, element)) in picks.into_iter().enumerate() {
        if !files.contains_key(&store.file) {
            files.insert(store.file.clone(), file::open(&store.file, cache)?);
        }
        let (dataset, plane) =
            (decode(|| files[&store.file].dataset(&store.dataset))?, store.plane);
        let inner =
            if plane.is_some() { 1 } else { product(dataset.shape().get(1..).unwrap_or(&[])) };
        let row_bytes = decode(|| dataset.raw_element_size())?.saturating_mul(inner);
        if row_bytes > MAX_ROW_BYTES {
            return Err(bad!("a row of {row_bytes} bytes is past the limit of {MAX_ROW_BYTES}"));
        } else if row_bytes == 0
            || store.field.offset.saturating_add(store.field.bytes()) > row_bytes
        {
            return Err(Error::damaged("its columns do not fit in its rows"));
        }
        let is_same = |reading: &&mut Reading| {
            let other = &reading.picks[0].1;
            (&other.file, &other.dataset, other.plane) == (&store.file, &store.dataset, plane)
        };
        match readings.iter_mut().find(is_same) {
            Some(reading) => reading.picks.push((place, store, element)),
            None => readings.push(Reading {
                dataset,
                plane,
                row_bytes,
                picks: vec![(place, store, element)],
            }),
        }
    }
    Ok(Box::new(move |most| {
        let (start, end) = (rows.start, rows.end.min(rows.start.saturating_add(most as u64)));
        rows.start = end;
        let mut cells: Vec<_> = fields.iter().map(Field::cells).collect();
        for reading in &readings {
            let step = (SLAB_BYTES / reading.row_bytes).max(1);
            for from in (start..end).step_by(step) {
                reading.read(from, end.min(from + step as u64), &mut cells)?;
            }
        }
        Ok(Batch { rows: (end - start) as usize, cells, lines: Vec::new() })
    }))
}
