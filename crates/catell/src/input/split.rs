//! Tomographic bins: the parts of one sample.

use super::catalog::Column;
use super::expression::{Expression, Function, Term};
use crate::base::error::{Result, refuse};

/// The sources of one part.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Part {
    Value(f64),
    /// From the first edge up to, but without, the second.
    Between([f64; 2]),
}

impl Part {
    /// Its comparisons of the column with a number.
    pub fn tests(self) -> Vec<(Function, f64)> {
        match self {
            Self::Value(value) => vec![(Function::Equal, value)],
            Self::Between([low, high]) => vec![(Function::AtLeast, low), (Function::Less, high)],
        }
    }

    /// One where `column` lies in it.
    pub fn of(self, column: &Expression) -> Expression {
        let test = |(function, number): (_, f64)| {
            Term::call(function, vec![column.clone(), Term::Number(number.into())])
        };
        Term::all(self.tests().into_iter().map(test).collect())
    }

    pub fn describe(self, column: &str) -> String {
        match self {
            Self::Value(value) => format!("{column} == {value}"),
            Self::Between([low, high]) => format!("{low} <= {column} < {high}"),
        }
    }
}

/// How to cut a field's sources into parts, which are all read in one pass.
///
/// ```
/// use catell::{Catalog, Field, Split};
///
/// let catalog = Catalog::new(vec![10.0, 20.0], vec![0.0, 5.0])?;
/// let field = Field::sampled(&catalog, [vec![0.1, -0.2]]);
/// let split = Split::edges(vec![0.3, 0.8], &[0.0, 0.5, 1.0])?;
/// let parts = (0..split.count()).map(|i| field.clone().part(&split, i));
/// assert_eq!(parts.collect::<catell::Result<Vec<_>>>()?.len(), 2);
/// # Ok::<(), catell::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Split {
    pub(crate) column: Column,
    pub(crate) parts: Vec<Part>,
}

impl Split {
    /// A part for each of these values of a column.
    pub fn values(column: impl Into<Column>, values: &[f64]) -> Result<Self> {
        let is_new = |i: usize| values[i].is_finite() && !values[..i].contains(&values[i]);
        if values.is_empty() || !(0..values.len()).all(is_new) {
            refuse!("the values of a split must be finite and distinct, but are {values:?}");
        }
        Ok(Self { column: column.into(), parts: values.iter().copied().map(Part::Value).collect() })
    }

    /// A part between each two edges, with the lower edge and without the upper.
    pub fn edges(column: impl Into<Column>, edges: &[f64]) -> Result<Self> {
        let rise = edges.is_sorted_by(|a, b| a < b) && edges.iter().all(|edge| edge.is_finite());
        if edges.len() < 2 || !rise {
            refuse!("a split needs two edges or more, finite and rising, but has {edges:?}");
        }
        let parts = edges.windows(2).map(|ends| Part::Between([ends[0], ends[1]])).collect();
        Ok(Self { column: column.into(), parts })
    }

    /// The number of parts.
    pub fn count(&self) -> usize {
        self.parts.len()
    }
}
