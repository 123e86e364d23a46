//! The columns that one dataset holds, and the attributes of any object.

use std::path::PathBuf;

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{Attribute, ByteOrder, CompoundField, Dataset, Datatype, StringSize, VarLenKind};

use super::file::{Object, decode};
use crate::error::{Result, bad, in_decoder};
use crate::formats::records::{Field, Scalar};
use crate::formats::{Cells, Column, ColumnType};
use crate::header::Header;
use crate::number;

/// The limit on the items of an attribute that is read as a key.
const MAX_ITEMS: usize = 16;

/// Where and how a column is stored.
#[derive(Clone)]
pub struct Store {
    pub file: PathBuf,
    pub dataset: String,
    pub field: Field,
    /// The field holds references to strings on the file's heap.
    pub on_heap: bool,
    /// The row of a two-dimensional dataset that is this column, where it is stored so.
    pub plane: Option<u64>,
    /// The unpacked size of the chunks that one row lies in.
    pub chunk_bytes: usize,
}

/// A column of some table of the file.
#[derive(Clone)]
pub struct Entry {
    pub column: Column,
    /// Its rows and its place, unless its dataset cannot be opened.
    pub stored: Option<(u64, Store)>,
}

impl Entry {
    pub fn unreadable(name: &str, why: impl ToString) -> Self {
        let mut column = Column::new(name, ColumnType::Other);
        column.refuse(why);
        Self { column, stored: None }
    }

    pub fn rows(&self) -> Option<u64> {
        self.stored.as_ref().map(|stored| stored.0)
    }

    /// One element of a vector, as a column of its own.
    pub fn element(&self, index: usize, name: &str) -> Self {
        let mut entry = self.clone();
        (entry.column.name, entry.column.width) = (name.into(), Some(1));
        match &mut entry.stored {
            Some((_, Store { field, .. })) if index < field.count => {
                (field.offset, field.count) = (field.offset + index * field.size, 1);
                entry
            }
            _ => Self::unreadable(name, "it holds Python objects; save it with format=\"table\""),
        }
    }
}

fn text_of(attribute: &Attribute) -> Result<Option<String>> {
    let Some((field, false)) = field(&attribute.datatype) else {
        return Ok(in_decoder("HDF5", || attribute.read_string())?.ok());
    };
    let (size, data) = (field.bytes(), &attribute.raw_data[..]);
    if field.column("").kind == ColumnType::Other || data.len() / size > MAX_ITEMS {
        return Ok(None);
    }
    let mut cells = field.cells();
    field.decode(data, size, None, &mut cells);
    let items: Vec<String> = match &cells {
        Cells::Numbers(numbers) => numbers.values.iter().map(f64::to_string).collect(),
        Cells::Texts(texts) => texts.iter().map(|text| number::decode(text).into()).collect(),
    };
    Ok(Some(items.join(",")))
}

pub fn keys(attributes: &[Attribute]) -> Result<Header> {
    let mut header = Header::default();
    for attribute in attributes {
        text_of(attribute)?.into_iter().for_each(|text| header.insert(&attribute.name, text));
    }
    Ok(header)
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

pub fn product(dims: &[u64]) -> usize {
    dims.iter().fold(1, |n, &d| n.saturating_mul(d as usize))
}

/// A dataset that is open.
pub struct Opened {
    pub object: Object,
    pub dataset: Dataset,
    pub keys: Header,
}

impl Opened {
    pub fn new(object: Object) -> Result<Self> {
        let dataset = decode(|| object.file.dataset(&object.path))?;
        let keys = keys(&in_decoder("HDF5", || dataset.attributes())?)?;
        Ok(Self { object, dataset, keys })
    }

    pub fn is_compound(&self) -> bool {
        matches!(self.dataset.dtype(), Datatype::Compound { .. })
    }

    /// Whether it is a few long rows, as a stack of maps is. `lengths` are those of the
    /// one-dimensional datasets beside it.
    pub fn is_transposed(&self, lengths: &[u64]) -> bool {
        matches!(*self.dataset.shape(), [few, many]
            if few <= 8 && !lengths.contains(&few) && (many >= 48 || lengths.contains(&many)))
    }

    /// Refuses what the library would misread, or cannot reach.
    fn check(&self) -> Result<()> {
        let (shape, most) = (self.dataset.shape(), self.dataset.max_dims());
        for message in self.object.messages()? {
            match message {
                HdfMessage::ExternalFiles(_) => {
                    return Err(bad!(
                        "its values are in a raw file outside the HDF5 file; copy it into a plain dataset"
                    ));
                }
                // These indices count chunks on the grid of the largest shape, and the library
                // takes that of the present one.
                HdfMessage::DataLayout(layout) => {
                    let DataLayout::Chunked {
                        dims,
                        chunk_indexing:
                            Some(ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit),
                        ..
                    } = &layout.layout
                    else {
                        continue;
                    };
                    let mut axes = shape.iter().zip(most.unwrap_or(shape)).zip(dims).skip(1);
                    let chunks = |length: u64, chunk: u32| length.div_ceil(chunk.max(1).into());
                    if axes.any(|((&now, &most), &chunk)| chunks(now, chunk) != chunks(most, chunk))
                    {
                        return Err(bad!(
                            "its maxshape is wider than its shape, and such chunks are not read; copy it without a maxshape"
                        ));
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Its columns: the members of a compound, each row if it is transposed, or else itself.
    pub fn entries(&self, name: &str, is_transposed: bool) -> Vec<Entry> {
        let (dataset, axis, refusal) =
            (&self.dataset, usize::from(is_transposed), self.check().err());
        let mut extent = dataset.shape().to_vec();
        let Some(along_rows) = extent.get_mut(axis) else { return Vec::new() };
        let in_chunk = dataset.chunks().and_then(|chunk| chunk.get(axis).copied()).unwrap_or(0);
        let rows = std::mem::replace(along_rows, in_chunk.into());
        let chunk_bytes = product(&extent).saturating_mul(dataset.raw_element_size().unwrap_or(0));
        let entry = |name: &str, datatype, offset, count: usize, plane| {
            let (field, on_heap) =
                field(datatype).unwrap_or((Field::new(Scalar::Opaque, 0, false), false));
            let null = self
                .keys
                .text("_FILLVALUE")
                .filter(|_| field.scalar == Scalar::Text)
                .map(Into::into);
            let field = Field { offset, null, count: field.count.saturating_mul(count), ..field };
            let mut column = Column { keys: self.keys.clone(), ..field.column(name) };
            if on_heap && field.count > 1 {
                column.kind = ColumnType::Other;
            }
            refusal.iter().for_each(|why| column.refuse(why));
            let (file, dataset) = (self.object.file_path.clone(), self.object.path.clone());
            let store = Store { file, dataset, field, on_heap, plane, chunk_bytes };
            Entry { column, stored: Some((rows, store)) }
        };
        match (dataset.dtype(), dataset.shape()) {
            (Datatype::Compound { fields, .. }, [_]) => {
                let members = members(fields, "", 0).into_iter();
                members
                    .map(|(name, datatype, offset)| entry(&name, datatype, offset, 1, None))
                    .collect()
            }
            (datatype, &[planes, _]) if is_transposed => (0..planes)
                .map(|i| entry(&format!("{name}[{i}]"), datatype, 0, 1, Some(i)))
                .collect(),
            (datatype, shape) => vec![entry(name, datatype, 0, product(&shape[1..]), None)],
        }
    }
}

/// The name, type and offset of each member. Those of an inner compound are named `outer.inner`.
fn members<'a>(
    fields: &'a [CompoundField],
    prefix: &str,
    start: usize,
) -> Vec<(String, &'a Datatype, usize)> {
    let of_field = |field: &'a CompoundField| {
        let (name, offset) =
            (format!("{prefix}{}", field.name), start + field.byte_offset as usize);
        match &field.datatype {
            Datatype::Compound { fields, .. } => members(fields, &format!("{name}."), offset),
            datatype => vec![(name, datatype, offset)],
        }
    };
    fields.iter().flat_map(of_field).collect()
}
