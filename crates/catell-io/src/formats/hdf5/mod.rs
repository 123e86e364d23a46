//! HDF5: a group with a dataset for each column, or a dataset of compound rows.

mod raw;

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::group::Group;
use hdf5_reader::{
    Attribute, ByteOrder, Dataset, Datatype, FilterRegistry, Hdf5File, OpenOptions, SliceInfo,
    SliceInfoElem, StringSize, VarLenKind,
};

use super::records::{Field, Scalar};
use super::{Batch, Cells, Column, ColumnType, Pick, RowCount, Scan, Source, Texts, yaml};
use crate::error::{Error, Result, bad, in_decoder};
use crate::fits::Header;
use crate::names;
use crate::stream::Stream;

/// The limit on the groups of a file.
const MAX_GROUPS: usize = 10_000;
/// The limit on the bytes of a row of one dataset.
const MAX_ROW_BYTES: usize = 1 << 26;
const SLAB_BYTES: usize = 1 << 23;
/// astropy keeps a table's units in a dataset whose name ends so.
const ASTROPY_META: &str = ".__table_column_meta__";

pub struct Hdf5 {
    path: PathBuf,
    rows: u64,
    columns: Vec<Column>,
    stores: Vec<Store>,
    /// The attributes of the table and of the groups above it.
    pub attributes: Header,
}

#[derive(Clone)]
struct Store {
    dataset: String,
    field: Field,
    /// The field holds references to strings on the file's heap.
    on_heap: bool,
    /// The row of a two-dimensional dataset that is this column, where it is stored so.
    plane: Option<u64>,
    /// The unpacked size of the chunks that one row lies in.
    chunk_bytes: usize,
}

fn failure(cause: Hdf5Error) -> Error {
    match cause.to_string() {
        text if text.contains("unsupported filter") => {
            bad!("cannot read this HDF5 compression ({text}); save it with gzip or LZF")
        }
        text => Error::damaged(text),
    }
}

/// Makes a call into hdf5-reader, which panics on some damaged files.
fn decode<T>(call: impl FnOnce() -> Result<T, Hdf5Error>) -> Result<T> {
    in_decoder("HDF5", call)?.map_err(failure)
}

/// As [`decode`], for something that a sound file may lack.
fn look_up<T>(call: impl FnOnce() -> Result<T, Hdf5Error>) -> Result<Option<T>> {
    in_decoder("HDF5", call).map(Result::ok)
}

fn open_file(path: &Path, cache_bytes: usize) -> Result<Hdf5File> {
    let mut filters = FilterRegistry::new();
    let unpack = |data: &[u8]| raw::lzf(data).ok_or(Hdf5Error::InvalidData("bad LZF data".into()));
    filters.register(32000, Box::new(move |_, data, _| unpack(data)));
    let options =
        OpenOptions::default().with_filter_registry(filters).with_chunk_cache_bytes(cache_bytes);
    let file = decode(|| Hdf5File::open_with_options(path, options))?;
    Stream::open(path)?.require(file.superblock().eof_address)?;
    Ok(file)
}

fn join(group: &str, name: &str) -> String {
    format!("{}/{name}", group.trim_end_matches('/'))
}

fn is_compound(dataset: &Dataset) -> bool {
    matches!(dataset.dtype(), Datatype::Compound { .. })
}

/// Whether a dataset can be a column of its group.
fn is_column(dataset: &Dataset) -> bool {
    dataset.ndim() > 0 && !is_compound(dataset) && !dataset.name().ends_with(ASTROPY_META)
}

/// The paths of all tables in a file.
pub fn tables(path: &Path) -> Result<Vec<String>> {
    let file = open_file(path, 0)?;
    let mut pending = vec![("/".to_string(), decode(|| file.root_group())?)];
    let (mut seen, mut found) = (HashSet::new(), Vec::new());
    while let Some((name, group)) = pending.pop() {
        if !seen.insert(group.address()) {
            continue;
        } else if seen.len() > MAX_GROUPS {
            return Err(bad!(
                "the file is past the limit of {MAX_GROUPS} groups; name the table with `hdu`"
            ));
        }
        let (groups, datasets) = decode(|| group.members())?;
        found.extend(datasets.iter().filter(|d| is_compound(d)).map(|d| join(&name, d.name())));
        pending.extend(groups.into_iter().map(|group: Group| (join(&name, group.name()), group)));
        if datasets.iter().any(is_column) {
            found.push(name);
        }
    }
    found.sort();
    Ok(found)
}

fn add_attributes(header: &mut Header, attributes: &[Attribute]) -> Result<()> {
    for attribute in attributes {
        let number = || {
            let (field, _) = field(&attribute.datatype)?;
            let mut cells = field.cells();
            let readable = field.column("").kind != ColumnType::Other;
            field.decode(
                attribute.raw_data.get(..field.bytes()).filter(|_| readable)?,
                field.bytes(),
                None,
                &mut cells,
            );
            let Cells::Numbers(numbers) = cells else {
                return None;
            };
            Some(numbers.values.first()?.to_string())
        };
        if let Some(value) = look_up(|| attribute.read_string())?.or_else(number) {
            header.insert(&attribute.name, value);
        }
    }
    Ok(())
}

/// The field of a type, and whether it is a string on the heap.
fn field(datatype: &Datatype) -> Option<(Field, bool)> {
    let fixed = |scalar, size: u8, order: &ByteOrder| {
        Some((Field::new(scalar, size.into(), matches!(order, ByteOrder::BigEndian)), false))
    };
    match datatype {
        Datatype::FixedPoint { size, signed: true, byte_order } => {
            fixed(Scalar::Signed, *size, byte_order)
        }
        Datatype::FixedPoint { size, byte_order, .. } | Datatype::Bitfield { size, byte_order } => {
            fixed(Scalar::Unsigned, *size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => fixed(Scalar::Float, *size, byte_order),
        Datatype::Enum { base, .. } => field(base),
        Datatype::String { size: StringSize::Fixed(size), .. } => {
            Some((Field::new(Scalar::Text, *size as usize, false), false))
        }
        Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. } => {
            Some((Field::new(Scalar::Text, 16, false), true))
        }
        Datatype::Array { base, dims } => field(base).map(|(field, on_heap)| {
            (Field { count: field.count.saturating_mul(product(dims)), ..field }, on_heap)
        }),
        _ => None,
    }
}

fn product(dims: &[u64]) -> usize {
    dims.iter().fold(1, |n, &d| n.saturating_mul(d as usize))
}

impl Hdf5 {
    pub fn open(path: &Path, wanted: Option<&str>) -> Result<Self> {
        let file = open_file(path, 0)?;
        let exists =
            |name| look_up(|| file.group(name).map(drop).or_else(|_| file.dataset(name).map(drop)));
        let name = match wanted {
            Some(name) if exists(name)?.is_some() => name.to_string(),
            _ => {
                let all = tables(path)?;
                let ending = wanted.map(|name| join("", name)).unwrap_or_default();
                match all.iter().filter(|name| name.ends_with(&ending)).collect::<Vec<_>>()[..] {
                    [name] => name.clone(),
                    _ if all.is_empty() => return Err(bad!("the HDF5 file holds no table")),
                    _ => {
                        return Err(bad!(
                            "set `hdu` to one of the file's tables: {}",
                            names::list(&all)
                        ));
                    }
                }
            }
        };
        let mut table = Self {
            path: path.into(),
            rows: 0,
            columns: Vec::new(),
            stores: Vec::new(),
            attributes: Header::default(),
        };
        if let Some(dataset) = look_up(|| file.dataset(&name))? {
            table.rows = rows(&dataset);
            table.add(&name, &dataset)?;
            add_attributes(&mut table.attributes, &in_decoder("HDF5", || dataset.attributes())?)?;
            if let Some(meta) = look_up(|| file.dataset(&format!("{name}{ASTROPY_META}")))? {
                let lines = decode(|| meta.read_strings())?;
                yaml::apply_units(lines.iter().map(String::as_str), &mut table.columns);
            }
        } else {
            let mut datasets = decode(|| file.group(&name)?.datasets())?;
            datasets.retain(is_column);
            datasets.sort_by(|a, b| a.name().cmp(b.name()));
            // The table has the commonest length; other datasets are no columns of it.
            let lengths: Vec<u64> = datasets.iter().map(rows).collect();
            let votes = |n: &u64| (lengths.iter().filter(|&m| m == n).count(), *n);
            table.rows = lengths.iter().copied().max_by_key(votes).ok_or_else(|| {
                let all = tables(path).unwrap_or_default();
                bad!("group {name:?} has no columns; set `hdu` to one of {}", names::list(&all))
            })?;
            for dataset in &datasets {
                table.add(&join(&name, dataset.name()), dataset)?;
            }
        }
        for group in Path::new(&name).ancestors().filter_map(Path::to_str).chain(["/"]) {
            let attributes = look_up(|| file.group(group)?.attributes())?;
            add_attributes(&mut table.attributes, &attributes.unwrap_or_default())?;
        }
        Ok(table)
    }

    /// Adds the columns of a dataset.
    fn add(&mut self, path: &str, dataset: &Dataset) -> Result<()> {
        let mut attributes = Header::default();
        add_attributes(&mut attributes, &in_decoder("HDF5", || dataset.attributes())?)?;
        let unit = attributes.text("UNIT").or(attributes.text("UNITS"));
        let fits = rows(dataset) == self.rows;
        let mut add = |name: &str, datatype, offset, count: usize, plane| {
            let (field, on_heap) =
                field(datatype).unwrap_or((Field::new(Scalar::Float, 0, false), false));
            let null = attributes.text("_FILLVALUE").map(Into::into);
            let field = Field { offset, null, count: field.count.saturating_mul(count), ..field };
            let mut column = Column { unit: unit.map(Into::into), ..field.column(name) };
            if !fits || on_heap && field.count > 1 {
                column.kind = ColumnType::Other;
            }
            self.columns.push(column);
            self.stores.push(Store {
                dataset: path.into(),
                field,
                on_heap,
                plane,
                chunk_bytes: chunk_bytes(dataset),
            });
        };
        let name = path.rsplit('/').next().unwrap_or(path);
        match (dataset.dtype(), dataset.shape()) {
            (Datatype::Compound { fields, .. }, [_]) => {
                fields
                    .iter()
                    .for_each(|f| add(&f.name, &f.datatype, f.byte_offset as usize, 1, None));
            }
            (datatype, &[planes, _]) if is_transposed(dataset) => {
                (0..planes).for_each(|i| add(&format!("{name}[{i}]"), datatype, 0, 1, Some(i)));
            }
            (datatype, shape) => {
                add(name, datatype, 0, product(shape.get(1..).unwrap_or(&[0])), None)
            }
        }
        Ok(())
    }
}

/// Whether a dataset is a few long rows, as a stack of maps is.
fn is_transposed(dataset: &Dataset) -> bool {
    matches!(*dataset.shape(), [few, many] if few <= 8 && many >= 48)
}

fn chunk_bytes(dataset: &Dataset) -> usize {
    let axis = usize::from(is_transposed(dataset));
    let mut extent = dataset.shape().to_vec();
    if let Some(rows) = extent.get_mut(axis) {
        *rows = dataset.chunks().and_then(|chunk| chunk.get(axis).copied()).unwrap_or(0).into();
    }
    product(&extent).saturating_mul(dataset.raw_element_size().unwrap_or(0))
}

fn rows(dataset: &Dataset) -> u64 {
    dataset.shape().get(usize::from(is_transposed(dataset))).copied().unwrap_or(0)
}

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
        let data = raw::read(&self.dataset, &slice)?;
        if data.len() != (end - start) as usize * self.row_bytes {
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

impl Source for Hdf5 {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn rows(&self) -> RowCount {
        RowCount { count: self.rows, exact: true }
    }

    fn scan(&self, picks: &[Pick], mut rows: Range<u64>) -> Result<Scan> {
        // The cache holds the chunks that rows are being read from, so each is unpacked once.
        let mut chunks: Vec<_> = picks.iter().map(|pick| &self.stores[pick.column]).collect();
        chunks.sort_by_key(|store| &store.dataset);
        chunks.dedup_by_key(|store| &store.dataset);
        let cache = chunks
            .iter()
            .fold(SLAB_BYTES, |sum, store| sum.saturating_add(store.chunk_bytes.saturating_mul(2)));
        let file = open_file(&self.path, cache)?;
        let mut readings: Vec<Reading> = Vec::new();
        let mut fields = Vec::new();
        for (place, pick) in picks.iter().enumerate() {
            let store = self.stores[pick.column].clone();
            let dataset = decode(|| file.dataset(&store.dataset))?;
            let (address, plane) = (dataset.address(), store.plane);
            let inner =
                if plane.is_some() { 1 } else { product(dataset.shape().get(1..).unwrap_or(&[])) };
            let row_bytes = decode(|| dataset.raw_element_size())?.saturating_mul(inner);
            if row_bytes > MAX_ROW_BYTES {
                return Err(bad!(
                    "a row of {row_bytes} bytes is past the limit of {MAX_ROW_BYTES}"
                ));
            } else if store.field.offset.saturating_add(store.field.bytes()) > row_bytes {
                return Err(Error::damaged("its columns do not fit in its rows"));
            }
            fields.push(store.field.clone());
            let pick = (place, store, pick.element);
            match readings.iter_mut().find(|r| (r.dataset.address(), r.plane) == (address, plane)) {
                Some(reading) => reading.picks.push(pick),
                None => readings.push(Reading { dataset, plane, row_bytes, picks: vec![pick] }),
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
}
