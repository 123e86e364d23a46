//! The FITS container: headers and the walk from one HDU to the next.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result, bad};
use crate::header::Header;
use crate::stream::{Stream, head};
use crate::{names, number};

pub const BLOCK: usize = 2880;
pub const CARD: usize = 80;
/// The limit on the cards of one header.
const MAX_CARDS: usize = 1_000_000;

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

/// A header as it is read, card by card.
#[derive(Default)]
struct Cards {
    values: Vec<(String, String)>,
    comments: Vec<String>,
    is_from_astropy: bool,
}

impl Cards {
    /// Says whether there are more.
    fn add(&mut self, card: &[u8]) -> bool {
        let (key, rest) = (number::decode(&card[..8]), number::decode(&card[8..]));
        match (key.trim(), rest.strip_prefix('=')) {
            ("END", _) => return false,
            ("COMMENT", _) => self.comments.push(rest.trim_end().into()),
            ("CONTINUE", _) => {
                if let Some((_, value)) = self.values.last_mut().filter(|own| own.1.ends_with('&'))
                {
                    value.pop();
                    value.push_str(&card_value(&rest));
                }
            }
            ("HIERARCH", _) => self
                .values
                .extend(rest.split_once('=').map(|(key, value)| (key.into(), card_value(value)))),
            (key, Some(value)) => {
                self.is_from_astropy |= key == "BITPIX" && value.contains("/ array data type");
                self.values.push((key.into(), card_value(value)));
            }
            _ => {}
        }
        true
    }

    fn header(&self) -> Header {
        let mut header = Header::default();
        self.values.iter().for_each(|(key, value)| header.insert(key, value.clone()));
        header
    }

    /// The YAML that astropy keeps in comments. A backslash in column 71 continues a line.
    fn astropy_yaml(&self) -> String {
        let lines = self.comments.iter().skip_while(|line| !line.starts_with("--BEGIN-ASTROPY"));
        let lines = lines.skip(1).take_while(|line| !line.starts_with("--END-ASTROPY"));
        let whole = |line: &String| match line.strip_suffix('\\') {
            Some(start) if start.len() == 70 => start.to_string(),
            _ => format!("{line}\n"),
        };
        lines.map(whole).collect()
    }
}

/// A header that another format keeps as text.
pub fn header_in(text: &str) -> Header {
    let mut cards = Cards::default();
    text.as_bytes().chunks_exact(CARD).all(|card| cards.add(card));
    cards.header()
}

fn read_cards(stream: &mut Stream, is_first: bool) -> Result<Option<Cards>> {
    let mut cards = Cards::default();
    for index in 0..MAX_CARDS * CARD / BLOCK {
        let block = head(stream, BLOCK as u64)?;
        let starts_extension = b"XTENSION".iter().zip(&block).all(|(a, b)| a == b);
        if index == 0 && !is_first && (block.is_empty() || !starts_extension) {
            return Ok(None);
        } else if block.len() < BLOCK {
            return Err(Error::damaged("it ends within a header"));
        } else if !block.chunks_exact(CARD).all(|card| cards.add(card)) {
            return Ok(Some(cards));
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
    /// The header of the file's first HDU, which speaks for all.
    pub primary: Arc<Header>,
    /// Whether astropy wrote it, and what that says of its columns.
    pub is_from_astropy: bool,
    pub astropy_yaml: String,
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
        let mut elements = header.elements("")?;
        if header.flag("GROUPS") == Some(true) {
            // Random groups have NAXIS1 = 0, which does not count.
            let axis = |n| header.need::<u64>(&format!("NAXIS{n}"));
            let axes = (2..=header.need::<u16>("NAXIS")?).map(axis).collect::<Result<Vec<_>>>()?;
            elements = axes.into_iter().fold(1, u64::saturating_mul);
        }
        let elements = elements.saturating_add(header.get("PCOUNT")?.unwrap_or(0));
        let elements = elements.saturating_mul(header.get("GCOUNT")?.unwrap_or(1).max(1));
        let bytes = elements.saturating_mul(header.need::<i64>("BITPIX")?.unsigned_abs() / 8);
        Ok(self.start.saturating_add(bytes))
    }
}

/// Adds the HDUs of a file up to the first that is `wanted`, and says whether there was one.
pub fn walk(path: &Path, hdus: &mut Vec<Hdu>, wanted: impl Fn(&Hdu) -> bool) -> Result<bool> {
    let mut stream = Stream::open(path)?;
    while let Some(cards) = read_cards(&mut stream, hdus.is_empty())? {
        let header = cards.header();
        let hdu = Hdu {
            index: hdus.len(),
            primary: hdus.first().map_or_else(|| header.clone().into(), |own| own.primary.clone()),
            header,
            start: stream.position(),
            is_from_astropy: cards.is_from_astropy,
            astropy_yaml: cards.astropy_yaml(),
        };
        let (end, found) = (hdu.end()?, wanted(&hdu));
        stream.require(end)?;
        hdus.push(hdu);
        if found {
            return Ok(true);
        }
        stream.advance_to(end.next_multiple_of(BLOCK as u64))?;
    }
    Ok(false)
}

/// The HDUs before the first that is damaged.
pub fn readable(path: &Path) -> Vec<Hdu> {
    let mut hdus = Vec::new();
    _ = walk(path, &mut hdus, |_| false);
    hdus
}

/// The HDU with a name or a number from 0, or else the first that `fits`.
pub fn find(path: &Path, wanted: Option<&str>, fits: fn(&Hdu) -> bool) -> Result<Hdu> {
    let mut hdus = Vec::new();
    let found = walk(path, &mut hdus, |hdu| match wanted {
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
