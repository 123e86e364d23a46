//! The undecoded bytes of a dataset.

use hdf5_reader::error::Result;
use hdf5_reader::{Dataset, Datatype, H5Type, SliceInfo, dtype_element_size};

/// The elements of a slice, one after another.
pub fn read(dataset: &Dataset, slice: &SliceInfo) -> crate::Result<Vec<u8>> {
    let elements = super::decode(|| dataset.read_slice::<Raw>(slice))?;
    let (elements, _) = elements.into_raw_vec_and_offset();
    let mut pieces = elements.into_iter().filter_map(|raw| raw.0);
    let mut data = pieces.next().map(|first| first.into_vec()).unwrap_or_default();
    pieces.for_each(|piece| data.extend_from_slice(&piece));
    Ok(data)
}

/// Undecoded elements. The library hands out typed arrays only, so in its bulk path the first
/// element takes all the bytes, and the box keeps the others small.
#[derive(Clone)]
struct Raw(Option<Box<Box<[u8]>>>);

impl H5Type for Raw {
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
        let mut elements = vec![Self(None); count];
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
