//! The tree of an expression.

use std::fmt;

use serde::Serialize;

use super::Expression;
use super::function::{COMPARISONS, EXACT, Function};
use crate::base::key::key;
use crate::input::catalog::Request;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Number {
    pub value: f64,
    /// The same as an integer, which may be past the last that `value` can hold.
    pub exact: Option<i128>,
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self {
            value,
            exact: (value.fract() == 0.0 && value.abs() < EXACT).then_some(value as i128),
        }
    }
}

impl From<i128> for Number {
    fn from(exact: i128) -> Self {
        Self { value: exact as f64, exact: Some(exact) }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.exact {
            Some(exact) => write!(f, "{exact}"),
            None => write!(f, "{:?}", self.value),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) enum Leaf {
    /// A column of the table, or a test that the table makes on the numbers as it stores them.
    Read(Request),
    /// A weighted mean over the rows, with the text of its argument.
    Mean(String, Box<Expression>),
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) enum Term<L> {
    Number(Number),
    Leaf(L),
    Call(Function, Vec<Self>),
}

impl<L> Term<L> {
    pub fn leaves(&self) -> Vec<&L> {
        match self {
            Self::Number(_) => Vec::new(),
            Self::Leaf(leaf) => vec![leaf],
            Self::Call(_, arguments) => arguments.iter().flat_map(Self::leaves).collect(),
        }
    }

    /// The same term on other leaves.
    pub fn map<M>(&self, f: &mut impl FnMut(&L) -> M) -> Term<M> {
        match self {
            Self::Number(number) => Term::Number(*number),
            Self::Leaf(leaf) => Term::Leaf(f(leaf)),
            Self::Call(function, arguments) => {
                Term::Call(*function, arguments.iter().map(|own| own.map(f)).collect())
            }
        }
    }
}

impl Expression {
    /// A call, which is made at once if all its arguments are numbers.
    pub fn call(function: Function, mut arguments: Vec<Self>) -> Self {
        let number = |term: &Self| if let Self::Number(own) = term { Some(*own) } else { None };
        if let Some(numbers) = arguments.iter().map(number).collect::<Option<Vec<_>>>() {
            let integers = numbers[0].exact.zip(numbers[numbers.len() - 1].exact);
            let exact = integers.and_then(|(a, b)| function.of_integers(a, b));
            let values: Vec<f64> = numbers.iter().map(|own| own.value).collect();
            return Self::Number(
                exact.map_or_else(|| function.of_numbers(&values).into(), Into::into),
            );
        }
        let conditions = match function {
            Function::And | Function::Or => 2,
            Function::Not | Function::Where => 1,
            _ => 0,
        };
        for argument in &mut arguments[..conditions] {
            *argument = argument.truth();
        }
        Self::exact_test(function, &arguments).unwrap_or(Self::Call(function, arguments))
    }

    /// The term as a condition. Bits are tested on exact integers.
    fn truth(&self) -> Self {
        let sides = [self.clone(), Self::Number(0.0.into())];
        let is_bits = matches!(self, Self::Call(Function::BitAnd, _));
        Self::exact_test(Function::Unequal, &sides).filter(|_| is_bits).unwrap_or(self.clone())
    }

    /// One where none of the conditions is zero.
    pub fn all(conditions: Vec<Self>) -> Self {
        let both = |a, b| Self::call(Function::And, vec![a, b]);
        conditions.iter().map(Self::truth).reduce(both).unwrap_or(Self::Number(1.0.into()))
    }

    /// A column, or some of its bits, as the left side of a condition that a table can test.
    pub(super) fn as_tested(&self) -> Option<String> {
        match self {
            Self::Leaf(Leaf::Read(Request::Number(name))) => {
                (!name.contains('`') && !name.starts_with('-')).then(|| format!("`{name}`"))
            }
            Self::Call(Function::BitAnd, sides) => match &sides[..] {
                [column @ Self::Leaf(_), Self::Number(mask)]
                | [Self::Number(mask), column @ Self::Leaf(_)] => {
                    Some(format!("{} & {}", column.as_tested()?, mask.exact?))
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// A comparison with a number is left to the table, which knows all the digits of an integer,
    /// and the values that mean "missing".
    fn exact_test(function: Function, sides: &[Self]) -> Option<Self> {
        let (tested, number, comparison) = match sides {
            [left, Self::Number(number)] => {
                (left, number, COMPARISONS.iter().find(|own| own.1 == function)?)
            }
            [Self::Number(number), right] => {
                (right, number, COMPARISONS.iter().find(|own| own.2 == function)?)
            }
            _ => return None,
        };
        let condition = format!("{} {} {number}", tested.as_tested()?, comparison.0);
        number
            .value
            .is_finite()
            .then(|| Self::Leaf(Leaf::Read(Request::Selection(vec![condition]))))
    }

    /// All that it reads, within its means too.
    pub fn requests(&self) -> Vec<&Request> {
        let requests = self.leaves().into_iter().flat_map(|leaf| match leaf {
            Leaf::Read(request) => vec![request],
            Leaf::Mean(_, inner) => inner.requests(),
        });
        requests.collect()
    }

    pub fn has_mean(&self) -> bool {
        self.leaves().iter().any(|leaf| matches!(leaf, Leaf::Mean(..)))
    }

    /// Whether its weighted mean is zero for any data, as that of `x / mean(x) - 1` is.
    pub fn is_centred(&self) -> bool {
        let (mean, size) = self.trial_mean();
        self.has_mean() && mean.abs() < 1e-9 * size
    }

    /// Its mean, if each part that is not linear had an arbitrary one, and the size of its terms.
    fn trial_mean(&self) -> (f64, f64) {
        let is_fixed =
            |term: &Self| term.leaves().iter().all(|leaf| matches!(leaf, Leaf::Mean(..)));
        let arbitrary = || 1.0 + key(self) as u32 as f64 / f64::from(u32::MAX);
        let mean = match self {
            Self::Number(number) => number.value,
            Self::Leaf(Leaf::Mean(_, inner)) => return inner.trial_mean(),
            Self::Leaf(Leaf::Read(_)) => arbitrary(),
            Self::Call(function, arguments) => {
                let (means, sizes): (Vec<_>, Vec<_>) =
                    arguments.iter().map(Self::trial_mean).unzip();
                let mean = function.of_numbers(&means);
                match function {
                    Function::Add | Function::Subtract | Function::Negate => {
                        return (mean, sizes.iter().sum());
                    }
                    Function::Multiply if arguments.iter().any(is_fixed) => {
                        return (mean, sizes[0] * sizes[1]);
                    }
                    Function::Divide if is_fixed(&arguments[1]) => {
                        return (mean, sizes[0] / means[1].abs());
                    }
                    _ => arbitrary(),
                }
            }
        };
        (mean, mean.abs())
    }
}
