//! What metadata says that numbers mean. Every format gives its keys as a [`Header`], and only this
//! module interprets them. A value that is not understood is refused by name.

use catell::Frame;

use crate::error::{Result, bad};
use crate::header::Header;
use crate::names;

/// The first of these keys that says something, and its value.
fn stated<'a>(header: &'a Header, keys: &[&'a str]) -> Option<(&'a str, &'a str)> {
    const NOTHING: [&str; 7] = ["unknown", "undefined", "none", "null", "n/a", "na", "~"];
    let says = |text: &&str| !NOTHING.contains(&names::fold(text).as_str());
    keys.iter().find_map(|&key| Some((key, header.text(key).filter(says)?)))
}

fn unknown_frame(key: &str, value: &str) -> crate::Error {
    bad!(
        "{key} = {value:?} is no frame that catell knows. It takes equatorial (ICRS or J2000), galactic and ecliptic: convert the positions, or set `frame` if they are in one of those"
    )
}

/// The frame of a map's pixels, or of a catalogue's positions. `likely` is the one that the names
/// of their columns suggest.
pub fn frame(header: &Header, likely: Option<Frame>) -> Result<Option<Frame>> {
    const KEYS: [&str; 9] = [
        "COORDSYS",
        "SKYCOORD",
        "COORD_SYS",
        "COORDTYPE",
        "COORDINATE_SYSTEM",
        "COORD",
        "COORDS",
        "FRAME",
        "HIPS_FRAME",
    ];
    // Elsewhere FRAME counts exposures.
    let named = stated(header, &KEYS).filter(|(_, value)| value.parse::<f64>().is_err());
    let parse = |(key, value): (&str, &str)| value.parse().map_err(|_| unknown_frame(key, value));
    let system = stated(header, &["RADESYS", "RADECSYS"]);
    let frame = match named.map(parse).transpose()? {
        Some(frame) => frame,
        // These keys say only which kind of equatorial coordinates a file has, if it has any.
        None if likely != Some(Frame::Equatorial) => return Ok(None),
        None if system.is_none() && header.text("EQUINOX").is_none() => return Ok(None),
        None => Frame::Equatorial,
    };
    if frame == Frame::Galactic {
        return Ok(Some(frame));
    }
    system.map(parse).transpose()?;
    let is_icrs = [named, system].iter().flatten().any(|own| names::fold(own.1) == "icrs");
    let is_j2000 = |year: &str| year.trim_start_matches(['J', 'j']).parse() == Ok(2000.0);
    match stated(header, &["EQUINOX"]) {
        Some((key, year)) if !is_icrs && !is_j2000(year) => Err(unknown_frame(key, year)),
        _ => Ok(Some(frame)),
    }
}

/// What is said of the sign of U. A field judges it, since only that knows which column is U.
pub fn polarisation(header: &Header) -> Option<String> {
    stated(header, &["POLCCONV", "POLCONV", "POL_CONV"]).map(|(_, value)| value.into())
}

/// Whether pixels are in NESTED order.
pub fn is_nested(header: &Header) -> Result<Option<bool>> {
    let word = |text: &str| match names::fold(text).as_str() {
        "ring" => Some(false),
        "nest" | "nested" => Some(true),
        _ => None,
    };
    let mut found: Option<(&str, bool)> = None;
    for key in ["ORDERING", "NEST", "NESTED", "IS_NESTED", "ORDER", "SCHEME"] {
        let Some((_, text)) = stated(header, &[key]) else { continue };
        let is_nested =
            match (word(text).or(header.flag(key).filter(|_| key.contains("NEST"))), key) {
                (Some(is_nested), _) => is_nested,
                // These have other uses, such as log₂ nside.
                (None, "ORDER" | "SCHEME") => continue,
                (None, _) => {
                    return Err(bad!(
                        "{key} = {text:?} is no pixel ordering; it must be RING or NESTED"
                    ));
                }
            };
        let (first, theirs) = *found.get_or_insert((key, is_nested));
        if theirs != is_nested {
            return Err(bad!("{first} and {key} give different pixel orderings; mend one of them"));
        }
    }
    Ok(found.map(|own| own.1))
}

/// Refuses pixels that are not HEALPix's.
pub fn check_pixel_type(header: &Header) -> Result<()> {
    match stated(header, &["PIXTYPE", "PIXELIZATION"]) {
        Some((key, value)) if !names::fold(value).starts_with("heal") => {
            Err(bad!("{key} = {value:?}, but a map must have HEALPix pixels; reproject it"))
        }
        _ => Ok(()),
    }
}

/// Refuses a matrix that catell wrote in D_ℓ.
pub fn check_c_ell(header: &Header) -> Result<()> {
    if header.flag("D_ELL") == Some(true) {
        return Err(bad!(
            "D_ELL says that it is for D_ℓ, but a term must be for C_ℓ: write it again without `d_ell`"
        ));
    }
    Ok(())
}

pub fn unit(keys: &Header) -> Option<String> {
    ["UNIT", "UNITS", "TUNIT", "BUNIT"].iter().find_map(|key| keys.text(key)).map(Into::into)
}

/// A number, for which true and false are 1 and 0.
pub fn number(header: &Header, keys: &[&str]) -> Result<Option<f64>> {
    let Some((key, text)) = stated(header, keys) else { return Ok(None) };
    let value = header.flag(key).map(f64::from).or(header.get(key).ok().flatten());
    value.map(Some).ok_or_else(|| bad!("{key} = {text:?} is not a number"))
}

/// How a column is packed: value = zero + scale × stored. Stored numbers that are among `nulls` or
/// outside `valid` are missing.
#[derive(Clone, Debug, PartialEq)]
pub struct Packing {
    pub scale: f64,
    pub zero: f64,
    pub nulls: Vec<f64>,
    pub valid: [f64; 2],
}

impl Packing {
    /// Whether it has so many nulls, and changes nothing else.
    pub fn has_only_nulls(&self, count: usize) -> bool {
        let is_unbounded = self.valid == [f64::NEG_INFINITY, f64::INFINITY];
        (self.scale, self.zero, self.nulls.len()) == (1.0, 0.0, count) && is_unbounded
    }
}

/// The packing that a column's attributes declare, in the words of netCDF or of FITS.
pub fn packing(keys: &Header) -> Result<Option<Packing>> {
    let list = |key: &str| {
        let items = keys.text(key).into_iter().flat_map(|text| text.split(','));
        let parse =
            |item: &str| item.trim().parse().map_err(|_| bad!("{key} = {item:?} is not a number"));
        items.map(parse).collect::<Result<Vec<f64>>>()
    };
    let (range, all) = (list("VALID_RANGE")?, [f64::NEG_INFINITY, f64::INFINITY]);
    let end = |key, i: usize| {
        Ok::<_, crate::Error>(number(keys, &[key])?.or(range.get(i).copied()).unwrap_or(all[i]))
    };
    let packing = Packing {
        scale: number(keys, &["SCALE_FACTOR", "TSCAL", "BSCALE"])?.unwrap_or(1.0),
        zero: number(keys, &["ADD_OFFSET", "TZERO", "BZERO"])?.unwrap_or(0.0),
        nulls: [list("_FILLVALUE")?, list("MISSING_VALUE")?, list("TNULL")?].concat(),
        valid: [end("VALID_MIN", 0)?, end("VALID_MAX", 1)?],
    };
    Ok(Some(packing).filter(|own| !own.has_only_nulls(0)))
}
