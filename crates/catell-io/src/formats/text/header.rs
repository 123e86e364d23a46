//! The ways in which text tables name their columns, units and keys.

use super::split::Splitter;
use crate::error::Result;
use crate::formats::{Column, astropy};
use crate::header::Header;
use crate::{AngleUnit, names, number};

/// Names and units by place in the row. An empty name marks a place that is no column.
#[derive(Default)]
pub struct Heading {
    pub names: Vec<String>,
    pub units: Vec<String>,
    pub nulls: Vec<String>,
}

/// Joins `ra`, `(deg)` into `ra (deg)`: spaces have split a name from its unit.
pub fn join_units(words: &[String]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for word in words {
        let is_open =
            |name: &str| name.matches(['(', '[']).count() > name.matches([')', ']']).count();
        match names.last_mut() {
            Some(name) if word.starts_with(['(', '[']) || is_open(name) => name.extend([" ", word]),
            _ => names.push(word.clone()),
        }
    }
    names
}

/// Whether a row gives types, like `float64` or RDB's `8N`.
pub fn is_type_row(cells: &[String]) -> bool {
    const TYPES: [&str; 9] = ["N", "S", "float", "double", "int", "long", "char", "str", "string"];
    let is_type = |cell: &String| TYPES.contains(&cell.trim_matches(char::is_numeric));
    cells.len() > 1 && cells.iter().all(is_type)
}

/// Whether a row gives units or types.
pub fn is_unit_row(cells: &[String]) -> bool {
    const UNITS: [&str; 22] = [
        "arcsec", "arcmin", "mas", "mag", "s", "ms", "yr", "m", "km", "pc", "kpc", "mpc", "jy",
        "mjy", "k", "uk", "hz", "mhz", "ghz", "unit", "units", "none",
    ];
    let is_angle = |cell: &String| cell.len() > 2 && cell.parse::<AngleUnit>().is_ok();
    let is_unit = |cell: &&String| {
        is_angle(cell)
            || cell.starts_with(['[', '('])
            || cell.contains(['/', '^'])
            || UNITS.contains(&names::fold(cell).as_str())
    };
    let filled = || cells.iter().filter(|cell| !number::is_missing(cell));
    is_type_row(cells)
        || cells.iter().any(is_angle)
        || 2 * filled().filter(is_unit).count() > filled().count()
}

/// IPAC: up to four rows between bars (names, types, units, nulls), then data without bars.
/// Returns the first line of data too.
pub fn ipac(sample: &[Vec<u8>]) -> Option<(Splitter, Heading, usize)> {
    let is_preamble = |line: &Vec<u8>| line.starts_with(b"\\") || line.trim_ascii().is_empty();
    let start = sample.iter().position(|line| !is_preamble(line))?;
    let count = sample[start..].iter().take_while(|line| line.starts_with(b"|")).count();
    let data = sample[start + count..].iter().find(|line| !super::split::is_filler(line))?;
    let bars: Vec<usize> = memchr::memchr_iter(b'|', &sample[start]).collect();
    if !(1..=4).contains(&count) || bars.len() < 2 || !data.starts_with(b" ") {
        return None;
    }
    let row = |i: usize| -> Vec<String> {
        let Some(line) = sample[start..start + count].get(i) else {
            return Vec::new();
        };
        let cells = line.split(|&b| b == b'|').skip(1).take(bars.len() - 1);
        let padding: &[char] = if i == 3 { &[' '] } else { &[' ', '-'] };
        cells.map(|cell| number::decode(cell).trim_matches(padding).into()).collect()
    };
    let heading = Heading { names: row(0), units: row(2), nulls: row(3) };
    Some((Splitter::Bars(bars), heading, start + count))
}

/// SExtractor: a comment like `#   2 ALPHA_J2000   Right ascension   [deg]` for each column.
pub fn numbered(comments: &[Vec<u8>], width: usize) -> Option<Heading> {
    let blank = vec![String::new(); width];
    let mut heading = Heading { names: blank.clone(), units: blank, nulls: Vec::new() };
    let mut last = 0;
    for line in comments {
        let line = number::decode(line);
        let mut words = line.trim_start_matches('#').split_whitespace();
        let (Some(Ok(place)), Some(name)) = (words.next().map(str::parse::<usize>), words.next())
        else {
            continue;
        };
        if place <= last || place > width || last == 0 && place != 1 {
            return None;
        }
        last = place;
        heading.names[place - 1] = name.into();
        let unit = line.trim_end().strip_suffix(']').and_then(|text| text.rsplit_once('['));
        heading.units[place - 1] = unit.map_or("", |(_, unit)| unit).into();
    }
    (last > 1).then_some(heading)
}

/// The keys in the lines above a table: ECSV's, which give units too, or else those like
/// `# ORDERING = 'NESTED'` and IPAC's `\EQUINOX = 2000`.
pub fn keys(lines: &[Vec<u8>], columns: &mut [Column]) -> Result<Header> {
    let lines = lines.iter().map(|line| number::decode(line));
    let comments: Vec<String> =
        lines.filter_map(|line| Some(line.strip_prefix(['#', '\\'])?.into())).collect();
    if comments.first().is_some_and(|line| line.trim_start().starts_with("%ECSV")) {
        // A line that starts with two marks is a comment on the YAML.
        let yaml = comments[1..].iter().filter(|line| !line.starts_with('#'));
        let yaml: Vec<&str> = yaml.map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
        return astropy::apply(&yaml.join("\n"), columns);
    }
    let mut header = Header::default();
    for (key, value) in comments.iter().filter_map(|line| line.split_once(['=', ':'])) {
        let value =
            value.split(" /").next().unwrap_or(value).trim().trim_matches(['\'', '"']).trim();
        // Anything longer is prose.
        if !key.trim().contains(' ') && !value.contains([' ', ',']) {
            header.insert(key, value.into());
        }
    }
    Ok(header)
}
