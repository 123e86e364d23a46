//! Content keys, and bytes for caches and workers.

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

use crate::{Error, Result};

/// A hash of all that a result depends on.
pub(crate) type Key = u128;

/// Raise this whenever cached or exchanged bytes, or the numbers in them, change meaning.
/// Pickles of `catell.pymaster` carry it too, so raising it needs a migration for those.
const VERSION: u32 = 1;

fn serialise(value: &impl Serialize, prefix: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, prefix).expect("plain data always serialises")
}

/// The key of a small description.
pub(crate) fn key(description: &impl Serialize) -> Key {
    xxh3_128(&serialise(&(VERSION, description), Vec::new()))
}

/// The key of an array's content.
pub(crate) fn key_of_values(values: &[f64]) -> Key {
    let pieces = values.par_chunks(1 << 17).map(|piece| xxh3_128(bytemuck::cast_slice(piece)));
    key(&pieces.collect::<Vec<_>>())
}

/// The version, the value, and a checksum of both.
pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = serialise(value, VERSION.to_le_bytes().to_vec());
    bytes.extend(xxh3_128(&bytes).to_le_bytes());
    bytes
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let whole =
        bytes.split_last_chunk().filter(|(body, sum)| xxh3_128(body).to_le_bytes() == **sum);
    let body = whole.and_then(|(body, _)| body.strip_prefix(&VERSION.to_le_bytes()));
    body.and_then(|body| postcard::from_bytes(body).ok()).ok_or_else(|| {
        Error::Other("these bytes are damaged, or come from another version of catell".into())
    })
}
