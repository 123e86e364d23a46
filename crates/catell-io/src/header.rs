//! What a file says about its numbers, as keys and text.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::error::{Error, Result};

/// Keywords and their values, without quotes: FITS cards, HDF5 attributes, or any other metadata.
/// Keys have no case, and the first value of each counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Header(BTreeMap<String, String>);

impl Header {
    pub fn of(key: &str, value: &str) -> Self {
        Self([(key.to_uppercase(), value.into())].into())
    }

    pub fn insert(&mut self, key: &str, value: String) {
        self.0.entry(key.trim().to_uppercase()).or_insert(value);
    }

    /// Adds the keys of a header that is further from the numbers, such as that of a whole file.
    pub fn or(mut self, outer: &Self) -> Self {
        outer.0.iter().for_each(|(key, value)| self.insert(key, value.clone()));
        self
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        match self.text(key)?.to_lowercase().as_str() {
            "t" | "true" | "1" | "yes" => Some(true),
            "f" | "false" | "0" | "no" => Some(false),
            _ => None,
        }
    }

    /// A number, if the keyword is there.
    pub fn get<T: FromStr>(&self, key: &str) -> Result<Option<T>> {
        let parse = |text: &str| {
            let value = text.trim_end_matches(".0").replace(['D', 'd'], "E").parse();
            value.map_err(|_| Error::damaged(format!("{key} = {text:?} in its header")))
        };
        self.text(key).map(parse).transpose()
    }

    /// A number that must be there.
    pub fn need<T: FromStr>(&self, key: &str) -> Result<T> {
        self.get(key)?.ok_or_else(|| Error::damaged(format!("its header lacks {key}")))
    }

    /// The product of NAXISn, or of ZNAXISn with the prefix `Z`.
    pub fn elements(&self, prefix: &str) -> Result<u64> {
        let axes: u16 = self.need(&format!("{prefix}NAXIS"))?;
        (1..=axes).try_fold(u64::from(axes > 0), |product, axis| {
            Ok(product.saturating_mul(self.need(&format!("{prefix}NAXIS{axis}"))?))
        })
    }
}
