//! Inputs that are expressions of other inputs.

use std::borrow::Cow;

use super::set::{Origin, RowSet};
use crate::base::healpix::is_unseen;
use crate::input::expression::Term;

/// Rows at a time, so that the steps of an expression stay in the cache.
const PIECE: usize = 1024;

fn evaluate<'a>(
    term: &Term<usize>,
    rows: usize,
    leaf: &impl Fn(usize) -> Cow<'a, [f64]>,
) -> Cow<'a, [f64]> {
    match term {
        Term::Number(number) => vec![number.value; rows].into(),
        Term::Leaf(input) => leaf(*input),
        Term::Call(function, arguments) => {
            let arguments: Vec<_> = arguments.iter().map(|own| evaluate(own, rows, leaf)).collect();
            function.apply(&Vec::from_iter(arguments.iter().map(AsRef::as_ref))).into()
        }
    }
}

/// An expression on a block of `rows`, given the inputs before it and whether each is `whole`. It is
/// NaN where it is missing, and infinite where it has no value. Until its means are known, it is
/// zero wherever it is not missing.
pub(super) fn values(
    set: &RowSet,
    term: &Term<usize>,
    rows: usize,
    (inputs, whole): (&[Cow<[f64]>], &[bool]),
) -> Vec<f64> {
    let mut values = Vec::with_capacity(rows);
    for start in (0..rows).step_by(PIECE) {
        let end = rows.min(start + PIECE);
        let leaf = |input: usize| match &set.inputs[input].origin {
            Origin::Mean(mean) => vec![mean.get().copied().unwrap_or(1.0); end - start].into(),
            origin if whole[input] || matches!(origin, Origin::Computed(_)) => {
                Cow::Borrowed(&inputs[input][start..end])
            }
            _ => inputs[input][start..end]
                .iter()
                .map(|&x| if is_unseen(x) { f64::NAN } else { x })
                .collect(),
        };
        values.extend_from_slice(&evaluate(term, end - start, &leaf));
    }
    let is_awaited = |&&input: &&usize| matches!(&set.inputs[input].origin, Origin::Mean(own) if own.get().is_none());
    if term.leaves().iter().any(is_awaited) {
        values.iter_mut().filter(|value| !value.is_nan()).for_each(|value| *value = 0.0);
    }
    values
}
