//! Guessing which columns are positions.

use std::f64::consts::{FRAC_PI_2, TAU};

use catell::Frame::{Ecliptic, Equatorial, Galactic};

use super::{ColumnSummary, Position};
use crate::{AngleUnit, angle, map, names};

/// The pair of columns whose names differ as a longitude's and a latitude's do. The shortest
/// name wins, so that `ra` beats `ra_err`.
pub fn columns(all: &[&str]) -> Option<(usize, usize, Option<map::Frame>)> {
    const PAIRS: [(&str, &str, Option<map::Frame>); 11] = [
        ("ra", "dec", Some(Equatorial)),
        ("ra", "de", Some(Equatorial)),
        ("rightascension", "declination", Some(Equatorial)),
        ("alpha", "delta", Some(Equatorial)),
        ("glon", "glat", Some(Galactic)),
        ("gl", "gb", Some(Galactic)),
        ("elon", "elat", Some(Ecliptic)),
        ("longitude", "latitude", None),
        ("lon", "lat", None),
        ("ra", "decl", Some(Equatorial)),
        ("l", "b", Some(Galactic)),
    ];
    let plain: Vec<String> = all.iter().map(|name| plain(name)).collect();
    PAIRS.iter().find_map(|&(lon, lat, frame)| {
        let partner = |i: usize| {
            let name = &plain[i];
            let is_error = ["err", "sig", "pm"].iter().any(|word| name.contains(word));
            let mut places = name
                .match_indices(lon)
                .filter(|_| !is_error && (lon.len() > 1 || name == lon || all[i].ends_with(".l")));
            let j = places.find_map(|(at, _)| {
                let other = [&name[..at], lat, &name[at + lon.len()..]].concat();
                plain.iter().position(|name| *name == other)
            });
            Some((i, j?, frame))
        };
        (0..plain.len()).filter_map(partner).min_by_key(|&(i, ..)| plain[i].len())
    })
}

fn plain(name: &str) -> String {
    names::bare(name).replace(['_', '.'], "")
}

/// The columns of positions, and their unit.
pub fn position(all: &[ColumnSummary]) -> Option<Position> {
    let (i, j, frame) = columns(&Vec::from_iter(all.iter().map(|own| own.column.name.as_str())))?;
    let (lon, lat, name) = (&all[i], &all[j], plain(&all[i].column.name));
    let within = |column: &ColumnSummary, limit: f64| {
        column.range.is_some_and(|(low, high)| low.abs().max(high.abs()) <= limit)
    };
    let spans = |width: f64| lon.range.is_some_and(|(low, high)| high - low > width);
    let unit = match lon.column.unit.as_deref().and_then(|unit| unit.parse().ok()) {
        Some(unit) => unit,
        None if lon.example.as_deref().and_then(angle::sexagesimal).is_some() => match frame {
            Some(Equatorial) => AngleUnit::Sexagesimal,
            _ => AngleUnit::Degrees,
        },
        None if name.ends_with("deg") => AngleUnit::Degrees,
        // A small field in degrees fits these ranges too, so only a wide one counts.
        None if within(lon, TAU + 1e-4)
            && within(lat, FRAC_PI_2 + 1e-4)
            && (spans(3.0) || name.ends_with("rad")) =>
        {
            AngleUnit::Radians
        }
        None if within(lon, 24.0) && spans(22.0) && !within(lat, 30.0) => AngleUnit::Hours,
        None => AngleUnit::Degrees,
    };
    Some(Position { lon: lon.column.name.clone(), lat: lat.column.name.clone(), unit, frame })
}
