//! A value of the analysis.toml that knows its key, so that every error can name it.

use std::fmt::Display;

use catell::{Error, Result};
use toml::Value;

#[derive(Debug, Clone)]
pub(super) struct Node<'a> {
    pub value: &'a Value,
    /// Like `fields.shear.values[1]`; empty for the whole file.
    pub key: String,
}

/// `the nearest is "x"`, among `known`.
pub(super) fn nearest(wanted: &str, known: &[&str]) -> String {
    let wanted = wanted.to_lowercase();
    let likeness = |name: &str| {
        let part = name.contains(&wanted) || wanted.contains(name);
        strsim::normalized_damerau_levenshtein(name, &wanted) + 0.4 * f64::from(part)
    };
    match known.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(name) if known.len() > 1 => {
            format!("the nearest is `{name}`, of {}", known.join(", "))
        }
        Some(name) => format!("there is only `{name}`"),
        None => "there is none".into(),
    }
}

impl<'a> Node<'a> {
    pub fn error(&self, message: impl Display) -> Error {
        match self.key.as_str() {
            "" => Error::Input(message.to_string()),
            key => Error::Input(format!("{key}: {message}")),
        }
    }

    /// Puts this key before the error, if there is one.
    pub fn blame<T>(&self, result: std::result::Result<T, impl Display>) -> Result<T> {
        result.map_err(|error| self.error(error))
    }

    pub fn expected(&self, what: &str) -> Error {
        let found: String = self.value.to_string().chars().take(80).collect();
        self.error(format_args!("expected {what}, but found {found}"))
    }

    fn child(&self, name: &str, value: &'a Value) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        Self { value, key: format!("{}{dot}{name}", self.key) }
    }

    /// The entries of a table, in the order of the file.
    pub fn entries(&self) -> Result<Vec<(&'a str, Self)>> {
        let table = self.value.as_table().ok_or_else(|| self.expected("a table"))?;
        Ok(table.iter().map(|(name, value)| (name.as_str(), self.child(name, value))).collect())
    }

    /// Refuses anything but a table with only these keys.
    pub fn allow(&self, known: &[&str]) -> Result<()> {
        match self.entries()?.iter().find(|(name, _)| !known.contains(name)) {
            Some((name, _)) => {
                Err(self.error(format_args!("unknown key `{name}`; {}", nearest(name, known))))
            }
            None => Ok(()),
        }
    }

    pub fn get(&self, name: &str) -> Option<Self> {
        self.value.get(name).map(|value| self.child(name, value))
    }

    pub fn need(&self, name: &str) -> Result<Self> {
        self.get(name).ok_or_else(|| self.error(format_args!("the key `{name}` is missing")))
    }

    /// Reads a key, if it is there.
    pub fn read<T>(&self, name: &str, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.get(name).as_ref().map(read).transpose()
    }

    /// The one key of `names` that is there.
    pub fn one_of<'n>(&self, names: &[&'n str]) -> Result<(&'n str, Self)> {
        let mut found = names.iter().filter_map(|&name| Some((name, self.get(name)?)));
        match (found.next(), found.next()) {
            (Some(only), None) => Ok(only),
            _ => Err(self.error(format_args!("give exactly one of `{}`", names.join("`, `")))),
        }
    }

    /// The items of a list. Anything else is a list of one.
    pub fn items(&self) -> Vec<Self> {
        let item = |(i, value)| Self { value, key: format!("{}[{i}]", self.key) };
        match self.value.as_array() {
            Some(values) => values.iter().enumerate().map(item).collect(),
            None => vec![self.clone()],
        }
    }

    pub fn list<T>(&self, read: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        self.items().iter().map(read).collect()
    }

    pub fn text(&self) -> Result<&'a str> {
        self.value.as_str().ok_or_else(|| self.expected("text in quotes"))
    }

    /// A column or an HDU, by name or by number.
    pub fn name(&self) -> Result<String> {
        match self.value {
            Value::String(name) => Ok(name.clone()),
            Value::Integer(number @ 0..) => Ok(number.to_string()),
            _ => Err(self.expected("a name in quotes, or a number from 0")),
        }
    }

    pub fn parse<T: std::str::FromStr<Err: Display>>(&self) -> Result<T> {
        self.blame(self.text()?.parse())
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text));
        found.map(|choice| choice.1).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
            self.error(format_args!("unknown value {text:?}; {}", nearest(text, &names)))
        })
    }

    pub fn flag(&self) -> Result<bool> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false"))
    }

    pub fn number(&self) -> Result<f64> {
        match *self.value {
            Value::Integer(number) => Ok(number as f64),
            Value::Float(number) if number.is_finite() => Ok(number),
            _ => Err(self.expected("a finite number")),
        }
    }

    pub fn positive(&self) -> Result<f64> {
        self.number().ok().filter(|&x| x > 0.0).ok_or_else(|| self.expected("a number above 0"))
    }

    /// A whole number from 0, however it is spelled.
    pub fn count(&self) -> Result<usize> {
        match *self.value {
            Value::Integer(number @ 0..) => Ok(number as usize),
            Value::Float(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
            _ => Err(self.expected("a whole number from 0")),
        }
    }
}
