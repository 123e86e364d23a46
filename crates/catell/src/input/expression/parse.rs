//! From text to an expression. Operators bind as in Python.

use std::ops::Range;

use super::Expression;
use super::function::{COMPARISONS, Function, NAMED};
use super::term::{Leaf, Number, Term};
use crate::input::catalog::Request;

const MAX_LENGTH: usize = 1000;
const MAX_DEPTH: usize = 32;

type Result<T> = std::result::Result<T, String>;

/// The binary operators that bind tighter than comparisons, from the loosest.
const LEVELS: [&[(&str, Function)]; 5] = [
    &[("|", Function::BitOr)],
    &[("&", Function::BitAnd)],
    &[("<<", Function::ShiftLeft), (">>", Function::ShiftRight)],
    &[("+", Function::Add), ("-", Function::Subtract), ("−", Function::Subtract)],
    &[("*", Function::Multiply), ("/", Function::Divide), ("%", Function::Remainder)],
];
const LONG_SIGNS: [&str; 9] = ["**", "==", "!=", "<=", ">=", "<<", ">>", "&&", "||"];

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

pub(super) fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_') && text.chars().all(is_in_name)
}

/// The length of the token that `rest` starts with.
fn token_length(rest: &str, first: char) -> Result<usize> {
    let word = |from: usize| {
        rest[from..].find(|c| !is_in_name(c) && c != '.').map_or(rest.len(), |end| from + end)
    };
    Ok(match first {
        '`' | '\'' | '"' => 2 + rest[1..].find(first).ok_or(format!("a {first} is not closed"))?,
        '0'..='9' | '.' => {
            let (start, end) = rest.split_at(word(0));
            let has_exponent = start.ends_with(['e', 'E']) && !start.starts_with("0x");
            if has_exponent && end.starts_with(['+', '-']) {
                word(start.len() + 1)
            } else {
                start.len()
            }
        }
        _ if is_in_name(first) => word(0),
        _ if LONG_SIGNS.iter().any(|sign| rest.starts_with(sign)) => 2,
        _ => first.len_utf8(),
    })
}

fn tokens(text: &str) -> Result<Vec<Range<usize>>> {
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let end = start + token_length(&text[start..], first)?;
        tokens.extend((!first.is_whitespace()).then_some(start..end));
        start = end;
    }
    Ok(tokens)
}

/// Whether an expression has this word.
pub(super) fn names(text: &str, word: &str) -> bool {
    tokens(text).is_ok_and(|all| all.into_iter().any(|token| &text[token] == word))
}

fn number(token: &str) -> Option<Number> {
    let digits = token.replace('_', "");
    let integer = match digits.get(..2) {
        Some("0x") => i128::from_str_radix(&digits[2..], 16),
        Some("0b") => i128::from_str_radix(&digits[2..], 2),
        _ => digits.parse(),
    };
    integer.ok().map(Number::from).or_else(|| digits.parse::<f64>().ok().map(Number::from))
}

pub(super) fn parse(text: &str, constants: &[(String, f64)]) -> Result<Expression> {
    if text.chars().count() > MAX_LENGTH {
        return Err(format!("it is past the limit of {MAX_LENGTH} characters"));
    }
    let mut parser = Parser { text, tokens: tokens(text)?, next: 0, depth: 0, constants };
    let expression = parser.disjunction()?;
    if parser.peek().is_empty() { Ok(expression) } else { Err(parser.unexpected("an operator")) }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Range<usize>>,
    next: usize,
    depth: usize,
    constants: &'a [(String, f64)],
}

/// A call, unless it is one on numbers alone that has no value.
fn call(function: Function, arguments: Vec<Expression>) -> Result<Expression> {
    match Term::call(function, arguments) {
        Term::Number(number) if !number.value.is_finite() => {
            Err("a part of it is not a finite number, whatever the row".into())
        }
        term => Ok(term),
    }
}

impl<'a> Parser<'a> {
    /// The next token; empty at the end.
    fn peek(&self) -> &'a str {
        self.tokens.get(self.next).map_or("", |token| &self.text[token.clone()])
    }

    fn takes(&mut self, token: &str) -> bool {
        let is_next = self.peek() == token;
        self.next += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.takes(token) { Ok(()) } else { Err(self.unexpected(&format!("a {token}"))) }
    }

    fn unexpected(&self, wanted: &str) -> String {
        let advice = match self.peek() {
            "" => return format!("it ends where {wanted} should follow"),
            "^" => "; write ** for a power",
            "&&" | "||" | "!" | "~" => "; write and, or and not",
            "=" => "; write == to compare",
            _ => "",
        };
        format!("it has {} where {wanted} should be{advice}", self.peek())
    }

    fn nested(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("it is nested past the limit of {MAX_DEPTH} levels"));
        }
        let expression = parse(self);
        self.depth -= 1;
        expression
    }

    /// Operands with any of these operators between them, from left to right.
    fn chain(
        &mut self,
        operators: &[(&str, Function)],
        operand: &dyn Fn(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        let mut left = operand(self)?;
        while let Some(&(_, function)) = operators.iter().find(|own| self.takes(own.0)) {
            left = call(function, vec![left, operand(self)?])?;
        }
        Ok(left)
    }

    fn disjunction(&mut self) -> Result<Expression> {
        self.chain(&[("or", Function::Or)], &|own| {
            own.chain(&[("and", Function::And)], &Self::negation)
        })
    }

    fn negation(&mut self) -> Result<Expression> {
        match self.takes("not") {
            true => call(Function::Not, vec![self.nested(Self::negation)?]),
            false => self.comparison(),
        }
    }

    /// `a < b < c` is `a < b and b < c`.
    fn comparison(&mut self) -> Result<Expression> {
        let (mut left, mut tests) = (self.binary(0)?, Vec::new());
        while let Some(&(sign, function, _)) = COMPARISONS.iter().find(|own| self.takes(own.0)) {
            if self.peek().starts_with(['\'', '"']) {
                let is_equality = matches!(function, Function::Equal | Function::Unequal);
                let column = left.as_tested().filter(|_| is_equality && tests.is_empty());
                let column =
                    column.ok_or("text can be compared only with a column, by == or !=")?;
                let condition = format!("{column} {sign} {}", self.peek());
                self.next += 1;
                return Ok(Term::Leaf(Leaf::Read(Request::Selection(vec![condition]))));
            }
            let right = self.binary(0)?;
            // A part that is compared twice is copied, so nesting such parts would double the work.
            if !tests.is_empty() && left.leaves().len() > MAX_LENGTH {
                return Err("its chained comparisons are nested too deeply; use `and`".into());
            }
            tests.push(call(function, vec![left, right.clone()])?);
            left = right;
        }
        Ok(if tests.is_empty() { left } else { Term::all(tests) })
    }

    fn binary(&mut self, level: usize) -> Result<Expression> {
        match LEVELS.get(level) {
            Some(operators) => self.chain(operators, &|own| own.binary(level + 1)),
            None => self.signed(),
        }
    }

    fn signed(&mut self) -> Result<Expression> {
        if self.takes("-") || self.takes("−") {
            return call(Function::Negate, vec![self.nested(Self::signed)?]);
        } else if self.takes("+") {
            return self.nested(Self::signed);
        }
        let base = self.atom()?;
        match self.takes("**") {
            true => call(Function::Power, vec![base, self.nested(Self::signed)?]),
            false => Ok(base),
        }
    }

    fn atom(&mut self) -> Result<Expression> {
        let token = self.peek();
        let Some(first) = token.chars().next().filter(|&c| is_in_name(c) || "(`.".contains(c))
        else {
            return Err(self.unexpected("a column or a number"));
        };
        self.next += 1;
        let constant = self.constants.iter().rev().find(|own| own.0 == token);
        match (first, token, constant) {
            ('(', ..) => {
                let inner = self.nested(Self::disjunction)?;
                self.expect(")").map(|()| inner)
            }
            ('`', ..) => self.column(&token[1..token.len() - 1]),
            ('0'..='9' | '.', ..) => number(token)
                .filter(|number| number.value.is_finite())
                .map(Term::Number)
                .ok_or(format!("{token} is not a number; put a name that starts so in backticks")),
            _ if self.takes("(") => self.function(token),
            (_, _, Some((_, value))) => Ok(Term::Number((*value).into())),
            (_, "pi", _) => Ok(Term::Number(std::f64::consts::PI.into())),
            (_, "true" | "True", _) => Ok(Term::Number(1.0.into())),
            (_, "false" | "False", _) => Ok(Term::Number(0.0.into())),
            _ => self.column(token),
        }
    }

    fn column(&mut self, name: &str) -> Result<Expression> {
        let mut name = name.to_string();
        if self.takes("[") {
            let index: usize = self.peek().parse().map_err(|_| self.unexpected("an index"))?;
            self.next += 1;
            self.expect("]")?;
            name = format!("{name}[{index}]");
        }
        Ok(Term::Leaf(Leaf::Read(Request::Number(name))))
    }

    /// The rest of a call, after its opening bracket.
    fn function(&mut self, name: &str) -> Result<Expression> {
        let (start, mut arguments) = (self.tokens[self.next - 1].end, Vec::new());
        while arguments.is_empty() || self.takes(",") {
            arguments.push(self.nested(Self::disjunction)?);
        }
        self.expect(")")?;
        let text = self.text[start..self.tokens[self.next - 1].start].trim();
        match (name, NAMED.iter().find(|own| own.0 == name), &arguments[..]) {
            ("mean", _, [inner]) if inner.has_mean() => Err("a mean cannot hold another".into()),
            ("mean", _, [inner]) => Ok(Term::Leaf(Leaf::Mean(text.into(), inner.clone().into()))),
            ("mean", ..) => Err("mean takes 1 argument".into()),
            (_, Some(&(_, function, count)), _) if count == arguments.len() => {
                call(function, arguments)
            }
            (_, Some((.., count)), _) => Err(format!("{name} takes {count} argument(s)")),
            _ => {
                let known = NAMED.map(|own| own.0).join(", ");
                Err(format!("there is no function {name}; the functions are mean, {known}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operators_bind_as_in_python() {
        for (text, expected) in [
            ("1 + 2 * 3 - 4 / 8", 6.5),
            ("-2 ** 2", -4.0),
            ("2 ** -1 ** 2", 0.5),
            ("-7 % 3", 2.0),
            ("6 & 3 == 2", 1.0),
            ("1 | 1 << 2 + 1", 9.0),
            ("not 1 < 2 < 2 and 0x10 == 0b10000", 1.0),
            ("(2 ** 60 + 1) & 1", 1.0),
            ("where(0, 1, 1e-3 * 1_000) + hypot(3, m)", 6.0),
        ] {
            let found = parse(text, &[("m".into(), 4.0)]);
            assert_eq!(found, Ok(Term::Number(Number::from(expected))), "{text}");
        }
    }

    #[test]
    fn only_what_has_no_mean_for_any_data_is_centred() {
        for (text, is_centred) in [
            ("e - mean(e)", true),
            ("-(e - mean( e )) / mean(R) / 1.02", true),
            ("e / mean(R) - mean(e) / mean(R)", true),
            ("x / mean(x) - 1", true),
            ("(e / R - mean(e / R)) / sqrt(1 - mean(x))", true),
            ("(e - mean(e)) / R", false),
            ("e - mean(f)", false),
            ("e - 0.9 * mean(e)", false),
            ("1e-20 * e / mean(R)", false),
            ("(e - mean(e)) ** 2", false),
        ] {
            assert_eq!(parse(text, &[]).unwrap().is_centred(), is_centred, "{text}");
        }
    }

    #[test]
    fn no_text_panics_or_takes_long() {
        let pieces = [
            "a", "`", "'", "(", ")", "[", "]", "1", "e", "-", "−", "**", "<", ".", ",", " ", "é",
            "0x", "mean(", "not ", "&", "where(", "<<", "9e99", "\u{a0}",
        ];
        for seed in 0..20_000u64 {
            let picks = crate::base::key::key(&seed).to_le_bytes();
            let text: String =
                picks[..1 + seed as usize % 9].iter().map(|&i| pieces[i as usize % 25]).collect();
            assert!(parse(&text, &[]).err().is_none_or(|why| !why.is_empty()));
        }
        let chained = (0..30).fold("a".to_string(), |inner, _| format!("(b < {inner} < c)"));
        for text in ["(".repeat(900), "-".repeat(900), "a+".repeat(600), chained] {
            assert!(parse(&text, &[]).is_err());
        }
        assert!(parse(&("a+".repeat(499) + "a"), &[]).is_ok_and(|sum| !sum.is_centred()));
    }
}
