//! Conditions that select rows.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::error::{Error, bad};
use crate::number::{self, Number};

/// One comparison of a column with a constant, parsed from text like `z < 1.2` or
/// `survey == 'CHIME'`. After a name in backticks, `& 4` takes some of its bits.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub(crate) column: String,
    pub(crate) bits: Option<i128>,
    pub(crate) operator: Operator,
    pub(crate) constant: Constant,
    text: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operator {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Constant {
    Number(Number),
    Text(String),
}

impl Operator {
    pub fn tests_equality(self) -> bool {
        matches!(self, Self::Equal | Self::Unequal)
    }

    /// 1 or 0, and NaN where the cell could not be compared.
    #[inline]
    pub fn verdict(self, order: Option<Ordering>) -> f64 {
        order.map_or(f64::NAN, |order| {
            f64::from(match self {
                Self::Equal => order.is_eq(),
                Self::Unequal => order.is_ne(),
                Self::Less => order.is_lt(),
                Self::AtMost => order.is_le(),
                Self::Greater => order.is_gt(),
                Self::AtLeast => order.is_ge(),
            })
        })
    }
}

/// The text between a leading quote and its match, and what follows.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let quote = text.chars().next().filter(|c| matches!(c, '\'' | '"' | '`'))?;
    text[1..].split_once(quote)
}

impl FromStr for Condition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        const OPERATORS: [(&str, Operator); 7] = [
            ("==", Operator::Equal),
            ("!=", Operator::Unequal),
            ("<=", Operator::AtMost),
            (">=", Operator::AtLeast),
            ("=", Operator::Equal),
            ("<", Operator::Less),
            (">", Operator::Greater),
        ];
        let text = text.trim();
        let refuse = |why: &str| bad!("cannot read the selection {text:?}: {why}");
        let (column, rest) = quoted(text)
            .unwrap_or_else(|| text.split_at(text.find(['=', '!', '<', '>']).unwrap_or(0)));
        let masked = rest.trim().strip_prefix('&').and_then(|rest| {
            let (bits, rest) = rest.split_at(rest.find(['=', '!', '<', '>'])?);
            Some((Some(bits.trim().parse().ok()?), rest))
        });
        let (bits, rest) = masked.unwrap_or((None, rest));
        let (operator, constant) = OPERATORS
            .iter()
            .find_map(|&(sign, operator)| Some((operator, rest.trim().strip_prefix(sign)?.trim())))
            .filter(|_| !column.trim().is_empty())
            .ok_or_else(|| refuse("expected a column, one of == != < <= > >=, and a value"))?;
        let constant = match (quoted(constant), number::parse(constant.as_bytes(), false)) {
            (Some((word, "")), _) if operator.tests_equality() && bits.is_none() => {
                Constant::Text(word.trim().into())
            }
            (Some((_, "")), _) => return Err(refuse("text can be compared only with == or !=")),
            (_, Some(number)) if !number.value.is_nan() => Constant::Number(number),
            _ => {
                return Err(refuse(
                    "the value must be one number, true, false or text in quotes; list several conditions separately, as in [\"z > 0.2\", \"z < 1\"]",
                ));
            }
        };
        Ok(Self { column: column.trim().into(), bits, operator, constant, text: text.into() })
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
