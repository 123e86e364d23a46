//! From cells to numbers, given the values that mean "missing".

use std::borrow::Cow;

use super::{Cells, Numbers};
use crate::number::{self, Number, excerpt};

/// The values that a user declared missing.
#[derive(Default)]
pub struct Sentinels {
    pub numbers: Vec<Number>,
    words: Vec<String>,
}

impl Sentinels {
    pub fn new(values: &[String]) -> Self {
        Self {
            numbers: values
                .iter()
                .filter_map(|value| number::parse(value.as_bytes(), false))
                .collect(),
            words: values.iter().map(|value| value.trim().into()).collect(),
        }
    }

    pub fn has_word(&self, cell: &str) -> bool {
        self.words.iter().any(|word| word == cell)
    }

    /// Turns the sentinels into NaN, but for `spared`.
    pub fn apply(&self, numbers: &mut Cow<Numbers>, spared: Option<Number>) {
        for &sentinel in self.numbers.iter().filter(|&&sentinel| Some(sentinel) != spared) {
            let sentinel = numbers.stored(sentinel);
            for row in 0..numbers.values.len() {
                if numbers.get(row) == sentinel {
                    numbers.to_mut().values[row] = f64::NAN;
                }
            }
        }
    }
}

/// A cell that cannot be read: its row in the batch, and what is wrong with it.
pub struct BadCell(pub usize, pub String);

pub fn bad_cell(row: usize, cell: &[u8], why: &str) -> BadCell {
    BadCell(row, format!("{:?} {why}", excerpt(cell)))
}

/// The cells as numbers, with the numeric sentinels still in them.
pub fn numbers<'a>(cells: &'a Cells, sentinels: &Sentinels) -> Result<Cow<'a, Numbers>, BadCell> {
    let texts = match cells {
        Cells::Numbers(numbers) => return Ok(Cow::Borrowed(numbers)),
        Cells::Texts(texts) => texts,
    };
    let mut numbers = Numbers::default();
    numbers.values.reserve(texts.iter().len());
    for (row, cell) in texts.iter().enumerate() {
        numbers.push(match number::parse(cell, texts.decimal_comma) {
            Some(number) => number,
            None if sentinels.has_word(&number::decode(cell)) => f64::NAN.into(),
            None if number::parse(cell, !texts.decimal_comma).is_some() => {
                let why = "has a mark that may be decimal or may group thousands; use one decimal mark throughout, or set `decimal_comma`";
                return Err(bad_cell(row, cell, why));
            }
            None => {
                let why = "is not a number; mend it, or list it in `missing_values`. To compare a column with text, put that text in quotes";
                return Err(bad_cell(row, cell, why));
            }
        });
    }
    Ok(Cow::Owned(numbers))
}
