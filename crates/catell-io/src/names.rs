//! Finding a column by the name that a user typed.

use crate::error::{Result, bad};

/// A name without case and spaces.
pub fn fold(name: &str) -> String {
    let visible = |c: &char| !c.is_whitespace() && !matches!(c, '\u{feff}' | '\u{200b}');
    name.chars().filter(visible).flat_map(char::to_lowercase).collect()
}

/// Splits `RA (deg)` or `ra[deg]` into name and unit.
pub fn split_unit(name: &str) -> Option<(&str, &str)> {
    let open = match name.chars().last()? {
        ')' => '(',
        ']' => '[',
        _ => return None,
    };
    let (bare, unit) = name[..name.len() - 1].split_once(open)?;
    let is_index = unit.bytes().all(|b| b.is_ascii_digit());
    (!is_index && !bare.is_empty()).then(|| (bare.trim(), unit.trim()))
}

/// A folded name without its unit.
pub fn bare(name: &str) -> String {
    fold(split_unit(name).map_or(name, |(bare, _)| bare))
}

/// The index of `wanted`: spelled exactly, else up to case and spaces, else without its unit.
pub fn lookup(names: &[&str], wanted: &str) -> Result<Option<usize>> {
    let folded = fold(wanted);
    let rules: [&dyn Fn(&str) -> bool; 3] =
        [&|name| name == wanted, &|name| fold(name) == folded, &|name| bare(name) == folded];
    for matches in rules {
        let found: Vec<usize> = (0..names.len()).filter(|&i| matches(names[i])).collect();
        match found[..] {
            [] => {}
            [index] => return Ok(Some(index)),
            _ => {
                let all = found.iter().map(|&i| format!("{:?} (number {i})", names[i]));
                return Err(bad!(
                    "the name {wanted:?} is ambiguous: it matches {}; give the exact name or the number",
                    all.collect::<Vec<_>>().join(" and ")
                ));
            }
        }
    }
    Ok(None)
}

/// As `lookup`, but a number from 0 is accepted too, and a miss lists the nearest names.
pub fn find(names: &[&str], wanted: &str) -> Result<usize> {
    let number = wanted.trim().parse().ok().filter(|&i| i < names.len());
    lookup(names, wanted)?.or(number).ok_or_else(|| {
        if names.iter().enumerate().all(|(i, name)| *name == i.to_string()) {
            return bad!(
                "no column {wanted:?}: no header has exactly one name for each of the {} columns; add one (with quotes round names that hold spaces), or pick columns by number, from 0",
                names.len()
            );
        }
        let folded = fold(wanted);
        let likeness = |name: &str| {
            let name = fold(name);
            strsim::jaro_winkler(&name, &folded) + f64::from(name.contains(&folded))
        };
        let mut nearest = names.to_vec();
        nearest.sort_by(|a, b| likeness(b).total_cmp(&likeness(a)));
        nearest.truncate(6);
        bad!("no column {wanted:?}; the nearest of {} names are {}", names.len(), list(&nearest))
    })
}

/// Quoted names with commas between them.
pub fn list(names: &[impl AsRef<str>]) -> String {
    let quoted: Vec<_> = names.iter().map(|name| format!("{:?}", name.as_ref())).collect();
    quoted.join(", ")
}
