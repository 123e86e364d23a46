//! Quantities: formulae for a number on each source of a catalogue, or on each pixel.
//!
//! Every field, mask and variance map is a sum of them. Each has a key made from the content of its
//! inputs, so that equal quantities are transformed once, in one run or across runs.

use std::sync::Arc;

use catell_sht::Alm;
use serde::{Deserialize, Serialize};

use crate::encoding::{Key, key, key_of_values};

/// Which rows count, and how much. Numbers are indices into the source's inputs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Weight {
    pub weight: Option<usize>,
    pub select: Option<usize>,
    /// Rows where one of these is missing get no weight.
    pub drop_unless: Vec<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Formula {
    Weight(Weight),
    /// One input per component, with zero where it is missing.
    Inputs(Vec<usize>),
    /// Columns that the quantity holds itself, one per component.
    Given(Vec<Vec<f64>>),
    Combination(Sum),
    /// A scalar times anything, or half the dot product of two quantities with spin.
    Product([Quantity; 2]),
    /// The field with these coefficients.
    Synthesised(Vec<Alm>),
    /// One where a scalar is not zero.
    NonZero(Quantity),
    /// One where an input holds a number that often stands for a missing value.
    Sentinel(usize),
}

/// The rows that a quantity lives on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Home {
    /// An index into the survey's sources.
    pub source: usize,
    pub key: Key,
    /// The resolution, if the rows are pixels.
    pub nside: Option<usize>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Quantity {
    pub key: Key,
    pub home: Home,
    pub spin: usize,
    /// For plans and messages.
    pub label: String,
    pub formula: Arc<Formula>,
}

/// A linear combination of quantities of one spin. They may live on different sources.
pub(crate) type Sum = Vec<(f64, Quantity)>;

impl Quantity {
    /// `content` must tell this quantity from every other on its home.
    pub fn new(
        home: Home,
        spin: usize,
        label: String,
        formula: Formula,
        content: &impl Serialize,
    ) -> Self {
        Self { key: key(&(home.key, spin, content)), home, spin, label, formula: Arc::new(formula) }
    }

    pub fn one(home: Home) -> Self {
        let rule = Weight { weight: None, select: None, drop_unless: Vec::new() };
        Self::new(home, 0, "1".into(), Formula::Weight(rule), &"one")
    }

    /// The field of these coefficients, on the rows of `home`.
    pub fn synthesised(home: Home, spin: usize, alms: Vec<Alm>, label: String) -> Self {
        let content: Vec<_> =
            alms.iter().map(|alm| key_of_values(bytemuck::cast_slice(alm.as_slice()))).collect();
        Self::new(home, spin, label, Formula::Synthesised(alms), &("synthesised", content))
    }

    /// Whether the rows are sources, to which the self-pair rule applies.
    pub fn on_points(&self) -> bool {
        self.home.nside.is_none()
    }

    pub fn times(&self, other: &Self) -> Self {
        debug_assert_eq!(self.home, other.home);
        if self.key == other.key && self.is_binary() {
            return self.clone();
        }
        let spin = if self.spin == other.spin { 0 } else { self.spin.max(other.spin) };
        let (label, keys) = (
            format!("{} · {}", self.label, other.label),
            [self.key.min(other.key), self.key.max(other.key)],
        );
        Self::new(
            self.home,
            spin,
            label,
            Formula::Product([self.clone(), other.clone()]),
            &("product", keys),
        )
    }

    /// This quantity less a sum of others on its home.
    pub fn less(&self, others: impl Iterator<Item = (f64, Self)>) -> Self {
        let terms: Sum = self.alone().into_iter().chain(others.map(|(c, q)| (-c, q))).collect();
        let content: Vec<_> = terms.iter().map(|(c, q)| (*c, q.key)).collect();
        let label = format!("({} − fit)", self.label);
        Self::new(
            self.home,
            self.spin,
            label,
            Formula::Combination(terms),
            &("combination", content),
        )
    }

    pub fn non_zero(&self) -> Self {
        if self.is_binary() {
            return self.clone();
        }
        Self::new(
            self.home,
            0,
            format!("[{} ≠ 0]", self.label),
            Formula::NonZero(self.clone()),
            &("non-zero", self.key),
        )
    }

    /// The same coefficients, evaluated on other rows.
    pub fn moved_to(&self, home: Home) -> Self {
        debug_assert!(home == self.home || matches!(*self.formula, Formula::Synthesised(_)));
        if home == self.home {
            return self.clone();
        }
        Self { key: key(&(home.key, "moved", self.key)), home, ..self.clone() }
    }

    pub fn alone(&self) -> Sum {
        vec![(1.0, self.clone())]
    }

    fn is_binary(&self) -> bool {
        matches!(*self.formula, Formula::Weight(Weight { weight: None, .. }) | Formula::NonZero(_))
    }

    /// Calls `visit` on this quantity and all that it is made of.
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match &*self.formula {
            Formula::Combination(terms) => terms.iter().for_each(|(_, term)| term.visit(visit)),
            Formula::Product(factors) => factors.iter().for_each(|factor| factor.visit(visit)),
            Formula::NonZero(inner) => inner.visit(visit),
            _ => {}
        }
    }
}

/// The terms of two sums that lie on one catalogue with one spin, with their joint coefficient.
pub(crate) fn shared_terms<'a>(
    a: &'a Sum,
    b: &'a Sum,
) -> impl Iterator<Item = (f64, [&'a Quantity; 2])> {
    let pairs = a.iter().flat_map(move |(x, p)| b.iter().map(move |(y, q)| (x * y, [p, q])));
    pairs.filter(|(_, [p, q])| p.on_points() && p.home == q.home && p.spin == q.spin)
}
