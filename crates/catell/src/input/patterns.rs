//! Names of fields with wildcards, like `src*`.

use std::collections::HashMap;

use crate::base::error::{Result, refuse};
use crate::base::spectra::{FieldPair, sorted};

pub(crate) fn index_of<'a>(names: impl Iterator<Item = &'a str>, name: &str) -> Result<usize> {
    let names: Vec<&str> = names.collect();
    match names.iter().position(|known| *known == name) {
        Some(index) => Ok(index),
        None => refuse!("there is no field named {name:?}: the fields are {}", names.join(", ")),
    }
}

/// The fields that a name or a pattern stands for.
fn matches(names: &[&str], pattern: &str) -> Result<Vec<usize>> {
    if names.contains(&pattern) || !pattern.contains(['*', '?', '[']) {
        return Ok(vec![index_of(names.iter().copied(), pattern)?]);
    }
    let wildcards = match glob::Pattern::new(pattern) {
        Ok(wildcards) => wildcards,
        Err(why) => refuse!("cannot read the pattern {pattern:?}: {}", why.msg),
    };
    let found: Vec<usize> = (0..names.len()).filter(|&i| wildcards.matches(names[i])).collect();
    if found.is_empty() {
        refuse!("the pattern {pattern:?} matches no field: the fields are {}", names.join(", "));
    }
    Ok(found)
}

/// The pairs that a list of entries names, each with the index of its entry. An entry is two
/// patterns, and whether it takes only each field with itself.
///
/// A pair keeps the place where it first comes, and goes to the entry that says most about it: by
/// exact names, then by other letters than wildcards, then by coming later. One that two entries
/// name exactly comes twice.
#[doc(hidden)]
pub fn matching_pairs(
    names: &[&str],
    entries: &[([&str; 2], bool)],
) -> Result<Vec<(FieldPair, usize)>> {
    let (mut pairs, mut known) = (Vec::new(), HashMap::new());
    for (entry, &(patterns @ [first, second], auto_only)) in entries.iter().enumerate() {
        let exact = patterns.iter().filter(|pattern| names.contains(pattern)).count();
        let letters = patterns.concat().chars().filter(|c| !matches!(c, '*' | '?')).count();
        let (rank, others) = ((exact, letters), matches(names, second)?);
        let all =
            matches(names, first)?.into_iter().flat_map(|a| others.iter().map(move |&b| [a, b]));
        let own: Vec<FieldPair> = all.filter(|[a, b]| !auto_only || a == b).collect();
        if own.is_empty() {
            refuse!(
                "no field matches both {first:?} and {second:?}, so `auto_only` leaves no pair"
            );
        }
        for pair in own {
            let (place, best) = known.entry(sorted(pair)).or_insert((pairs.len(), rank));
            if *place == pairs.len() || (exact == 2 && best.0 == 2) {
                pairs.push((pair, entry));
            } else if rank >= *best && pairs[*place].1 != entry {
                (pairs[*place], *best) = ((pair, entry), rank);
            }
        }
    }
    Ok(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_entry_that_says_most_gets_a_pair() {
        let entries = [(["s*", "s*"], true), (["*", "*"], false), (["k", "s1"], false)];
        let found = matching_pairs(&["s0", "s1", "k"], &entries).unwrap();
        let expected =
            [([0, 0], 0), ([1, 1], 0), ([0, 1], 1), ([0, 2], 1), ([2, 1], 2), ([2, 2], 1)];
        assert_eq!(found, expected);
        assert_eq!(matching_pairs(&["s*", "s1"], &entries[..1]).unwrap(), [([0, 0], 0)]);
    }
}
