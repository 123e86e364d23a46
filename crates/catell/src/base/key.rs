//! Content keys: hashes that name rows, columns and results by what they hold.
//!
//! Stored realisations are found by the keys of their fields, so the hash is fixed for good. The
//! cache adds [`super::envelope::REVISION`] to it.

use rayon::prelude::*;
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_128;

/// A hash of all that a result depends on.
pub(crate) type Key = u128;

/// The key of a small description.
pub(crate) fn key(description: &impl Serialize) -> Key {
    xxh3_128(&postcard::to_extend(description, vec![1]).expect("plain data always serialises"))
}

/// The key of an array's content.
pub(crate) fn key_of_values(values: &[f64]) -> Key {
    let pieces = values.par_chunks(1 << 17).map(|piece| xxh3_128(bytemuck::cast_slice(piece)));
    key(&pieces.collect::<Vec<_>>())
}
