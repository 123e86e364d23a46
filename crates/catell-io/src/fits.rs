//! The FITS container: headers and the walk from one HDU to the next.

use std::path::Path;
use std::str::FromStr;

use crate::error::{Error, Result, bad};
use crate::stream::{Stream, head};
use crate::{names, number};

pub const BLOCK: usize = 2880;
pub const CARD: usize = 80;
/// The limit on the cards of one header.
const MAX_CARDS: usize = 1_000_000;

/// Keywords and their values, without quotes. HDF5 attributes are kept in the same way.
#[derive(Clone, Default)]
pub struct Header(std::collections::HashMap<String, String>);

impl Header {
    pub fn insert(&mut self, key: &str, value: String) {
        self.0.entry(key.trim().to_uppercase()).or_insert(value);
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        match self.text(key)?.to_lowercase().as_str() {
            "t" | "true" | "1" => Some(true),
            "f" | "false" | "0" => Some(false),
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

/// The value of a card: a string with doubled quotes, or whatever precedes the comment.
fn card_value(text: &str) -> String {
    let Some(mut rest) = text.trim_start().strip_prefix('\'') else {
        return text.split('/').next().unwrap_or("").trim().into();
    };
    let mut value = String::new();
    while let Some((part, after)) = rest.split_once('\'') {
        value.push_str(part);
        let Some(after) = after.strip_prefix('\'') else {
            break;
        };
        value.push('\'');
        rest = after;
    }
    value.trim().into()
}

fn read_header(stream: &mut Stream, is_first: bool) -> Result<Option<Header>> {
    let mut header = Header::default();
    let mut last_key = String::new();
    for index in 0..MAX_CARDS * CARD / BLOCK {
        let block = head(stream, BLOCK as u64)?;
        let starts_extension = b"XTENSION".iter().zip(&block).all(|(a, b)| a == b);
        if index == 0 && !is_first && (block.is_empty() || !starts_extension) {
            return Ok(None);
        } else if block.len() < BLOCK {
            return Err(Error::damaged("it ends within a header"));
        }
        for card in block.chunks_exact(CARD) {
            let (key, rest) = (number::decode(&card[..8]), number::decode(&card[8..]));
            match (key.trim(), rest.strip_prefix('=')) {
                ("END", _) => return Ok(Some(header)),
                ("CONTINUE", _) => {
                    if let Some(value) = header.0.get_mut(&last_key).filter(|v| v.ends_with('&')) {
                        value.pop();
                        value.push_str(&card_value(&rest));
                    }
                }
                ("HIERARCH", _) => {
                    if let Some((key, value)) = rest.split_once('=') {
                        header.insert(key, card_value(value));
                    }
                }
                (key, Some(value)) => {
                    header.insert(key, card_value(value));
                    last_key = key.into();
                }
                _ => {}
            }
        }
    }
    Err(bad!("a FITS header is past the limit of {MAX_CARDS} cards"))
}

/// A header and the place of its data.
#[derive(Clone)]
pub struct Hdu {
    pub index: usize,
    pub header: Header,
    pub start: u64,
}

impl Hdu {
    pub fn is_table(&self) -> bool {
        matches!(self.header.text("XTENSION"), Some("BINTABLE" | "A3DTABLE" | "TABLE"))
    }

    /// Its name, or else its number.
    pub fn label(&self) -> String {
        self.header.text("EXTNAME").map_or_else(|| self.index.to_string(), Into::into)
    }

    fn end(&self) -> Result<u64> {
        let header = &self.header;
        let elements = header.elements("")?.saturating_add(header.get("PCOUNT")?.unwrap_or(0));
        let bytes = elements.saturating_mul(header.need::<i64>("BITPIX")?.unsigned_abs() / 8);
        Ok(self.start.saturating_add(bytes))
    }
}

/// The HDUs of a file up to the first that is `wanted`, and whether there was one.
pub fn walk(path: &Path, wanted: impl Fn(&Hdu) -> bool) -> Result<(Vec<Hdu>, bool)> {
    let mut stream = Stream::open(path)?;
    let mut hdus = Vec::new();
    while let Some(header) = read_header(&mut stream, hdus.is_empty())? {
        let hdu = Hdu { index: hdus.len(), header, start: stream.position() };
        let (end, found) = (hdu.end()?, wanted(&hdu));
        stream.require(end)?;
        hdus.push(hdu);
        if found {
            return Ok((hdus, true));
        }
        stream.advance_to(end.next_multiple_of(BLOCK as u64))?;
    }
    Ok((hdus, false))
}

/// The HDU with a name or a number from 0, or else the first that `fits`.
pub fn find(path: &Path, wanted: Option<&str>, fits: fn(&Hdu) -> bool) -> Result<Hdu> {
    let (mut hdus, found) = walk(path, |hdu| match wanted {
        Some(wanted) => match wanted.trim().parse::<usize>() {
            Ok(index) => index == hdu.index,
            Err(_) => names::fold(wanted) == names::fold(&hdu.label()),
        },
        None => fits(hdu),
    })?;
    let labels: Vec<_> = hdus.iter().map(Hdu::label).collect();
    match (hdus.pop(), wanted) {
        (Some(hdu), _) if found && fits(&hdu) => Ok(hdu),
        (_, Some(wanted)) if found => Err(bad!("HDU {wanted:?} holds no table")),
        (_, Some(wanted)) => {
            Err(bad!("no HDU {wanted:?}; counted from 0, the file has {}", names::list(&labels)))
        }
        _ => Err(bad!("the FITS file holds no table; it may be an image, or truncated")),
    }
}
