//! The undecoded bytes of a dataset.

use hdf5_reader::error::Result;
use hdf5_reader::{Dataset, Datatype, H5Type, SliceInfo, dtype_element_size};

/// The elements of a slice, one after another. They should take so many `bytes`.
pub fn read(dataset: &Dataset, slice: &SliceInfo, bytes: usize) -> crate::Result<Vec<u8>> {
    let data = read_as::<true>(dataset, slice)?;
    // A compact dataset is decoded whole before it is sliced, which the bulk path cannot bear.
    if data.len() == bytes { Ok(data) } else { read_as::<false>(dataset, slice) }
}

fn read_as<const BULK: bool>(dataset: &Dataset, slice: &SliceInfo) -> crate::Result<Vec<u8>> {
    let elements = super::file::decode(|| dataset.read_slice::<Raw<BULK>>(slice))?;
    let (elements, _) = elements.into_raw_vec_and_offset();
    let mut pieces = elements.into_iter().filter_map(|raw| raw.0);
    let mut data = pieces.next().map(|first| first.into_vec()).unwrap_or_default();
    pieces.for_each(|piece| data.extend_from_slice(&piece));
    Ok(data)
}

/// Undecoded elements. The library hands out typed arrays only, so in its bulk path the first
/// element takes all the bytes, and the box keeps the others small.
#[derive(Clone)]
struct Raw<const BULK: bool>(Option<Box<Box<[u8]>>>);

impl<const BULK: bool> H5Type for Raw<BULK> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: 1, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> Result<Self> {
        Ok(Self(Some(Box::new(bytes.into()))))
    }

    fn element_size(datatype: &Datatype) -> usize {
        dtype_element_size(datatype).unwrap_or(1)
    }

    fn decode_vec(bytes: &[u8], datatype: &Datatype, count: usize) -> Option<Result<Vec<Self>>> {
        let mut elements = BULK.then(|| vec![Self(None); count])?;
        *elements.first_mut()? = Self::from_bytes(bytes, datatype).ok()?;
        Some(Ok(elements))
    }
}

/// h5py's LZF: runs of literal bytes, and copies of earlier output.
pub fn lzf(data: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = data.iter().map(|&byte| usize::from(byte));
    let mut out = Vec::new();
    while let Some(control) = bytes.next() {
        if control < 32 {
            for _ in 0..=control {
                out.push(bytes.next()? as u8);
            }
        } else {
            let length = 2 + (control >> 5) + if control >> 5 == 7 { bytes.next()? } else { 0 };
            let from = out.len().checked_sub(((control & 31) << 8) + bytes.next()? + 1)?;
            (from..from + length).for_each(|i| out.push(out[i]));
        }
    }
    Some(out)
}
