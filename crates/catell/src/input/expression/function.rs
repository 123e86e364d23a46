//! The operators and functions of expressions, on whole columns.
//!
//! NaN is a missing value, and spreads as such. Infinity marks a result that is not a number, like
//! log(−1) or 1/0: that is an error wherever it counts, and is never dropped as missing.

use serde::Serialize;

const INVALID: f64 = f64::INFINITY;
/// Every integer below this is an exact `f64`.
pub(super) const EXACT: f64 = (1u64 << 53) as f64;

/// Stored realisations are found by a hash of these, so new ones go at the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Function {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Negate,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
    Not,
    BitAnd,
    BitOr,
    ShiftLeft,
    ShiftRight,
    Abs,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Arcsin,
    Arccos,
    Arctan,
    Arctan2,
    Hypot,
    Radians,
    Degrees,
    Floor,
    Ceil,
    Minimum,
    Maximum,
    IsFinite,
    Where,
}

use Function::*;

/// Those that are called by name, with their numbers of arguments.
pub(super) const NAMED: [(&str, Function, usize); 21] = [
    ("abs", Abs, 1),
    ("sqrt", Sqrt, 1),
    ("exp", Exp, 1),
    ("log", Log, 1),
    ("log10", Log10, 1),
    ("sin", Sin, 1),
    ("cos", Cos, 1),
    ("tan", Tan, 1),
    ("arcsin", Arcsin, 1),
    ("arccos", Arccos, 1),
    ("arctan", Arctan, 1),
    ("arctan2", Arctan2, 2),
    ("hypot", Hypot, 2),
    ("radians", Radians, 1),
    ("degrees", Degrees, 1),
    ("floor", Floor, 1),
    ("ceil", Ceil, 1),
    ("minimum", Minimum, 2),
    ("maximum", Maximum, 2),
    ("isfinite", IsFinite, 1),
    ("where", Where, 3),
];

/// Each comparison, and the one that holds once its sides are swapped.
pub(super) const COMPARISONS: [(&str, Function, Function); 6] = [
    ("==", Equal, Equal),
    ("!=", Unequal, Unequal),
    ("<", Less, Greater),
    ("<=", AtMost, AtLeast),
    (">", Greater, Less),
    (">=", AtLeast, AtMost),
];

/// `result`, unless that or an argument is not finite.
#[inline(always)]
fn checked(a: f64, b: f64, result: f64) -> f64 {
    let size = 0.5 * a.abs() + 0.5 * b.abs();
    let result = if result.abs() < INVALID { result } else { INVALID };
    if size < INVALID { result } else { size }
}

fn is_true(value: f64) -> bool {
    (value != 0.0) & value.is_finite()
}

fn on_integers(a: f64, b: f64, f: impl Fn(i64, i64) -> Option<i64>) -> f64 {
    let is_exact = |x: &f64| x.fract() == 0.0 && x.abs() < EXACT;
    let result = (is_exact(&a) && is_exact(&b)).then(|| f(a as i64, b as i64)).flatten();
    result.map(|result| result as f64).filter(is_exact).unwrap_or(INVALID)
}

fn pairs(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect()
}

fn two(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    pairs(a, b, |a, b| checked(a, b, f(a, b)))
}

fn one(a: &[f64], f: impl Fn(f64) -> f64) -> Vec<f64> {
    a.iter().map(|&a| checked(a, 0.0, f(a))).collect()
}

impl Function {
    /// Its value on each row, from a column for each argument.
    pub fn apply(self, arguments: &[&[f64]]) -> Vec<f64> {
        let (a, b) = (arguments[0], arguments[arguments.len() - 1]);
        let places = |b: i64| u32::try_from(b).ok().filter(|&b| b < 63);
        match self {
            Add => two(a, b, |a, b| a + b),
            Subtract => two(a, b, |a, b| a - b),
            Multiply => two(a, b, |a, b| a * b),
            Divide => two(a, b, |a, b| a / b),
            // As in Python, it has the sign of the divisor.
            Remainder => two(a, b, |a, b| match a % b {
                rest if rest * b < 0.0 => rest + b,
                rest => rest,
            }),
            Power => two(a, b, |a, b| if b == 2.0 { a * a } else { a.powf(b) }),
            Negate => one(a, |a| -a),
            Equal => two(a, b, |a, b| f64::from(a == b)),
            Unequal => two(a, b, |a, b| f64::from(a != b)),
            Less => two(a, b, |a, b| f64::from(a < b)),
            AtMost => two(a, b, |a, b| f64::from(a <= b)),
            Greater => two(a, b, |a, b| f64::from(a > b)),
            AtLeast => two(a, b, |a, b| f64::from(a >= b)),
            // Where one side decides, the other may be anything.
            And => {
                pairs(a, b, |a, b| if (a == 0.0) | (b == 0.0) { 0.0 } else { checked(a, b, 1.0) })
            }
            Or => {
                pairs(a, b, |a, b| if is_true(a) | is_true(b) { 1.0 } else { checked(a, b, 0.0) })
            }
            Not => one(a, |a| f64::from(a == 0.0)),
            BitAnd => two(a, b, |a, b| on_integers(a, b, |a, b| Some(a & b))),
            BitOr => two(a, b, |a, b| on_integers(a, b, |a, b| Some(a | b))),
            ShiftLeft => two(a, b, |a, b| on_integers(a, b, |a, b| a.checked_mul(1 << places(b)?))),
            ShiftRight => two(a, b, |a, b| on_integers(a, b, |a, b| Some(a >> places(b)?))),
            Abs => one(a, f64::abs),
            Sqrt => one(a, f64::sqrt),
            Exp => one(a, f64::exp),
            Log => one(a, f64::ln),
            Log10 => one(a, f64::log10),
            Sin => one(a, f64::sin),
            Cos => one(a, f64::cos),
            Tan => one(a, f64::tan),
            Arcsin => one(a, f64::asin),
            Arccos => one(a, f64::acos),
            Arctan => one(a, f64::atan),
            Arctan2 => two(a, b, f64::atan2),
            Hypot => two(a, b, f64::hypot),
            Radians => one(a, f64::to_radians),
            Degrees => one(a, f64::to_degrees),
            Floor => one(a, f64::floor),
            Ceil => one(a, f64::ceil),
            Minimum => two(a, b, f64::min),
            Maximum => two(a, b, f64::max),
            IsFinite => a.iter().map(|a| f64::from(a.is_finite())).collect(),
            Where => {
                let chosen = |i: usize| match a[i] {
                    0.0 => b[i],
                    test if test.is_finite() => arguments[1][i],
                    test => test,
                };
                (0..a.len()).map(chosen).collect()
            }
        }
    }

    pub(super) fn of_numbers(self, arguments: &[f64]) -> f64 {
        self.apply(&Vec::from_iter(arguments.iter().map(std::slice::from_ref)))[0]
    }

    /// Its exact value for two integers, if that is an integer in range.
    pub(super) fn of_integers(self, a: i128, b: i128) -> Option<i128> {
        let count = u32::try_from(b).ok().filter(|&b| b < 127);
        match self {
            Add => a.checked_add(b),
            Subtract => a.checked_sub(b),
            Multiply => a.checked_mul(b),
            Power => a.checked_pow(count?),
            Negate => a.checked_neg(),
            BitAnd => Some(a & b),
            BitOr => Some(a | b),
            ShiftLeft => a.checked_mul(1 << count?),
            ShiftRight => Some(a >> count?),
            _ => None,
        }
    }
}
