//! Expressions of a catalogue's columns, like `(e1 - mean(e1)) / mean(R)`.

mod function;
mod parse;
mod term;

pub(crate) use function::Function;
pub(crate) use term::{Leaf, Term};

use super::catalog::{Column, Request, Table};
use crate::base::error::{Result, refuse};

/// Names for numbers.
pub(crate) type Constants = Vec<(String, f64)>;

pub(crate) type Expression = Term<Leaf>;

/// What gives a text its meaning.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    pub table: &'a dyn Table,
    pub constants: &'a [(String, f64)],
}

impl Names<'_> {
    fn check(&self, request: &Request) -> Result<()> {
        self.table.read(std::slice::from_ref(request), 0, 1).map(drop)
    }

    /// What a column means, if it is given as text.
    pub fn column(&self, column: &Column) -> Result<Option<Expression>> {
        match column {
            Column::Name(text) => self.read(text, Request::Number(text.clone())).map(Some),
            Column::Conditions(all) => self.selection(all).map(Some),
            _ => Ok(None),
        }
    }

    /// One where all conditions hold.
    fn selection(&self, conditions: &[String]) -> Result<Expression> {
        let whole = Request::Selection(conditions.to_vec());
        if self.check(&whole).is_ok() {
            return Ok(Term::Leaf(Leaf::Read(whole)));
        }
        let each = |text: &String| self.read(text, Request::Selection(vec![text.clone()]));
        Ok(Term::all(conditions.iter().map(each).collect::<Result<_>>()?))
    }

    /// Whatever the table can read as it stands, it does.
    fn read(&self, text: &str, literal: Request) -> Result<Expression> {
        let Err(of_table) = self.check(&literal) else {
            return Ok(Term::Leaf(Leaf::Read(literal)));
        };
        let also = match literal {
            Request::Number(_) if text.len() < 80 => format!(". Nor is it a column: {of_table}"),
            _ => String::new(),
        };
        let expression = match parse::parse(text, self.constants) {
            Ok(Term::Leaf(Leaf::Read(request))) if request == literal => return Err(of_table),
            Ok(expression) => expression,
            Err(why) => {
                let text: String = text.chars().take(200).collect();
                refuse!("cannot read the expression {text:?}: {why}{also}")
            }
        };
        let requests = expression.requests();
        let errors = Vec::from_iter(requests.iter().filter_map(|own| self.check(own).err()));
        if let Some(error) = errors.first() {
            // If no part is a column, the whole may be meant as one, like an HDF5 path.
            let also = if errors.len() > 1 && errors.len() == requests.len() { &also } else { "" };
            refuse!("in the expression {text:?}: {error}{also}");
        }
        let is_column = |name: &str| self.check(&Request::Number(name.into())).is_ok();
        match self.constants.iter().find(|own| parse::names(text, &own.0) && is_column(&own.0)) {
            Some((name, _)) => refuse!(
                "in the expression {text:?}, {name} is both a constant and a column: rename the constant, or write `{name}` in backticks for the column"
            ),
            None => Ok(expression),
        }
    }
}

/// Refuses constants that no expression could use.
pub(crate) fn check_constants(field: &str, constants: &[(String, f64)]) -> Result<()> {
    for (name, value) in constants {
        if !parse::is_name(name) {
            refuse!(
                "field {field} has a constant named {name:?}: use letters, digits and _, and start with a letter"
            );
        }
        if !value.is_finite() {
            refuse!("the constant {name} of field {field} is {value}, but must be finite");
        }
    }
    Ok(())
}
