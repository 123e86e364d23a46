//! Bytes with a version in front and a checksum behind. Each format brings its own version.

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

use super::error::{Error, Result};

/// A hash of this build's source code: the version of all that is safe to compute again, which is
/// the cache and the tasks of workers.
pub(crate) const REVISION: u32 = match u32::from_str_radix(env!("CATELL_REVISION"), 10) {
    Ok(revision) => revision,
    Err(_) => panic!("build.rs writes a number"),
};

/// The version, the value, and a checksum of both.
pub(crate) fn seal(version: u32, value: &impl Serialize) -> Vec<u8> {
    let mut bytes = postcard::to_extend(value, version.to_le_bytes().to_vec())
        .expect("plain data always serialises");
    bytes.extend(xxh3_128(&bytes).to_le_bytes());
    bytes
}

/// Undoes [`seal`].
pub(crate) fn open<T: DeserializeOwned>(version: u32, bytes: &[u8]) -> Result<T> {
    let unreadable =
        || Error::Other("these bytes are damaged, or come from another version of catell".into());
    let (body, checksum) = bytes.split_last_chunk().ok_or_else(unreadable)?;
    if xxh3_128(body).to_le_bytes() != *checksum {
        return Err(unreadable());
    }
    let value = body.strip_prefix(&version.to_le_bytes()).ok_or_else(unreadable)?;
    postcard::from_bytes(value).map_err(|_| unreadable())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_version_or_a_changed_bit_is_refused() {
        let mut bytes = seal(7, &[1.5, 2.5]);
        assert_eq!(open::<[f64; 2]>(7, &bytes), Ok([1.5, 2.5]));
        assert!(open::<[f64; 2]>(8, &bytes).is_err());
        bytes[6] ^= 1;
        assert!(open::<[f64; 2]>(7, &bytes).is_err());
    }
}
