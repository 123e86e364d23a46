//! The cells of one column, as the file has them.

use crate::number::{EXACT, Number};

pub enum Cells {
    Numbers(Numbers),
    Texts(Texts),
}

/// Numbers, with NaN for the missing ones.
#[derive(Clone, Default)]
pub struct Numbers {
    pub values: Vec<f64>,
    /// `Number::rest`, up to the last row where it is not zero.
    rests: Vec<f64>,
    /// The file holds `f32`, so constants are rounded likewise before they are compared.
    pub single: bool,
}

impl Numbers {
    pub fn from_values(values: Vec<f64>) -> Self {
        Self { values, ..Self::default() }
    }

    #[inline]
    pub fn push(&mut self, number: Number) {
        if number.rest != 0.0 {
            self.rests.resize(self.values.len(), 0.0);
            self.rests.push(number.rest);
        }
        self.values.push(number.value);
    }

    #[inline]
    pub fn push_integer(&mut self, integer: i128) {
        if integer.unsigned_abs() < EXACT as u128 {
            self.values.push(integer as i64 as f64);
        } else {
            self.push(integer.into());
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> Number {
        Number { value: self.values[row], rest: self.rests.get(row).copied().unwrap_or(0.0) }
    }

    /// `constant` as this column would store it.
    pub fn stored(&self, constant: Number) -> Number {
        if self.single { f64::from(constant.value as f32).into() } else { constant }
    }
}

/// Trimmed byte strings, empty for the missing ones.
#[derive(Default)]
pub struct Texts {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    pub decimal_comma: bool,
}

impl Texts {
    #[inline]
    pub fn push(&mut self, cell: &[u8]) {
        self.bytes.extend_from_slice(cell.trim_ascii());
        self.ends.push(self.bytes.len());
    }

    pub fn append(&mut self, more: &Self) {
        self.ends.extend(more.ends.iter().map(|end| self.bytes.len() + end));
        self.bytes.extend_from_slice(&more.bytes);
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }
}

impl Cells {
    pub fn new(is_text: bool) -> Self {
        if is_text { Self::Texts(Texts::default()) } else { Self::Numbers(Numbers::default()) }
    }

    pub fn push_missing(&mut self) {
        match self {
            Self::Numbers(numbers) => numbers.values.push(f64::NAN),
            Self::Texts(texts) => texts.push(b""),
        }
    }

    /// Makes the rows missing where `mask` is 1.
    pub fn hide(&mut self, mask: &[f64]) {
        match self {
            Self::Numbers(numbers) => {
                let hidden = numbers.values.iter_mut().zip(mask).filter(|(_, m)| **m == 1.0);
                hidden.for_each(|(value, _)| *value = f64::NAN);
            }
            Self::Texts(texts) => {
                let mut kept = Texts { decimal_comma: texts.decimal_comma, ..Texts::default() };
                for (cell, &m) in texts.iter().zip(mask) {
                    kept.push(if m == 1.0 { b"" } else { cell });
                }
                *texts = kept;
            }
        }
    }
}
