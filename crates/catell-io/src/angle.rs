//! Angles in their units and spellings.

use std::str::FromStr;

use crate::error::{Error, bad};
use crate::{names, number};

/// The unit of a longitude or latitude.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AngleUnit {
    /// Decimal degrees, or d:m:s.
    Degrees,
    /// Radians.
    Radians,
    /// Decimal hours or h:m:s for a longitude. The latitude is in degrees.
    Hours,
    /// h:m:s for a longitude and d:m:s for a latitude.
    Sexagesimal,
}

impl AngleUnit {
    /// The name that `parse` reads back.
    pub fn name(self) -> &'static str {
        match self {
            Self::Degrees => "degrees",
            Self::Radians => "radians",
            Self::Hours => "hours",
            Self::Sexagesimal => "sexagesimal",
        }
    }
}

impl FromStr for AngleUnit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match names::fold(text).trim_matches(['"', '\'', '[', ']', '(', ')', '.']) {
            "deg" | "degs" | "degree" | "degrees" | "decimaldegrees" | "°" | "d" | "d:m:s"
            | "dms" | "dd:mm:ss" => Ok(Self::Degrees),
            "rad" | "radian" | "radians" => Ok(Self::Radians),
            "h" | "hr" | "hrs" | "hour" | "hours" | "hourangle" | "h:m:s" | "hms" | "hh:mm:ss" => {
                Ok(Self::Hours)
            }
            "sexagesimal" => Ok(Self::Sexagesimal),
            _ => Err(bad!(
                "unknown angle unit {text:?}; set `unit` to \"degrees\", \"radians\", \"hours\" or \"sexagesimal\""
            )),
        }
    }
}

/// How the cells of one column become degrees.
#[derive(Clone, Copy)]
pub struct Angle {
    pub is_longitude: bool,
    /// `None` where neither the caller nor the file gave one.
    pub unit: Option<AngleUnit>,
}

impl Angle {
    /// Degrees from a plain number.
    #[inline]
    pub fn decimal(self, value: f64) -> Result<f64, &'static str> {
        match self.unit {
            Some(AngleUnit::Radians) => Ok(value.to_degrees()),
            Some(AngleUnit::Hours) if self.is_longitude => Ok(15.0 * value),
            Some(AngleUnit::Sexagesimal) if self.is_longitude && !value.is_nan() => {
                Err("is not sexagesimal; set `unit` to \"degrees\" or \"hours\"")
            }
            _ => Ok(value),
        }
    }

    /// Degrees from a cell that is no plain number.
    pub fn spelled(self, cell: &[u8]) -> Result<f64, &'static str> {
        let (value, marked) = sexagesimal(&number::decode(cell))
            .ok_or("is no angle: expected a number, or a form like 12:30:45.6 or -00d09m37s")?;
        match (marked.or(self.unit), self.is_longitude) {
            (Some(AngleUnit::Radians), _) => Err("is sexagesimal, but the unit is radians"),
            (_, false) if marked == Some(AngleUnit::Hours) => Err("is a latitude in hours"),
            (Some(AngleUnit::Degrees), _) | (_, false) => Ok(value),
            (Some(_), true) => Ok(15.0 * value),
            (None, true) => Err(
                "may be in hours or in degrees; set `unit` to \"sexagesimal\" for h:m:s or to \"degrees\" for d:m:s",
            ),
        }
    }
}

/// ±(a + b/60 + c/3600), and the unit of `a` where a mark gives it. The sign belongs to the
/// whole, so that -00:09:37 is negative.
pub fn sexagesimal(text: &str) -> Option<(f64, Option<AngleUnit>)> {
    const MARKS: [&[&str]; 3] = [
        &[":", "", "h", "d", "deg", "°", "º"],
        &[":", "", "m", "'", "′", "’"],
        &["", "s", "\"", "''", "″", "”"],
    ];
    let text = text.trim();
    let (sign, mut rest) = match text.strip_prefix(['-', '−', '–']) {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    rest = rest.trim_start();
    let (mut sum, mut unit) = (0.0, None);
    for (place, marks) in MARKS.iter().enumerate() {
        let in_number = |c: char| c.is_ascii_digit() || c == '.' || c == ',';
        let (digits, tail) = rest.split_at(rest.find(|c| !in_number(c)).unwrap_or(rest.len()));
        let (mark, tail) = tail.split_at(tail.find(in_number).unwrap_or(tail.len()));
        let mark = mark.trim().to_lowercase();
        let whole = digits.find(['.', ',']).unwrap_or(digits.len());
        let value: f64 = digits.replace(',', ".").parse().ok()?;
        // A last field of 60 is what rounding 59.999 prints.
        let fits = match place {
            0 => (1..=3).contains(&whole),
            _ => (1..=2).contains(&whole) && (value < 60.0 || value == 60.0 && tail.is_empty()),
        };
        if !fits || !marks.contains(&mark.as_str()) || digits.ends_with(',') {
            return None;
        }
        if place == 0 && !matches!(mark.as_str(), ":" | "") {
            unit = Some(if mark == "h" { AngleUnit::Hours } else { AngleUnit::Degrees });
        }
        sum += value / 60f64.powi(place as i32);
        if tail.is_empty() {
            return (mark != ":" && (place > 0 || unit.is_some())).then_some((sign * sum, unit));
        }
        if whole < digits.len() {
            return None;
        }
        rest = tail;
    }
    None
}
