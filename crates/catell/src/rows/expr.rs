//! Formulae for a number on each row, such as w·a or w².
//!
//! Each has a key made from the content of its inputs, so that equal expressions are transformed
//! once, in one run or across runs.

use std::sync::Arc;

use catell_sht::Alm;
use serde::{Deserialize, Serialize};

use super::regions::Regions;
use super::sum::Terms;
use crate::base::healpix::pixel_area;
use crate::base::key::{Key, key, key_of_values};

/// Harmonic coefficients, one set for each component.
pub(crate) type Alms = Vec<Arc<Alm>>;

/// Which rows count, and how much. Numbers are indices into the inputs of the row set.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Weight {
    pub weight: Option<usize>,
    pub select: Option<usize>,
    /// Rows where one of these is missing get no weight.
    pub drop_unless: Vec<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Formula {
    Weight(Weight),
    /// One in this component of the catalogue's own frame, and zero in the other.
    Unit(usize),
    /// One input per component, with zero where it is missing.
    Inputs(Vec<usize>),
    /// Columns that the expression holds itself, one per component.
    Given(Vec<Vec<f64>>),
    Combination(Terms),
    /// A scalar times anything, or half the dot product of two expressions with spin.
    Product([RowExpr; 2]),
    /// The field with these coefficients.
    Synthesised(Vec<Alm>),
    /// One where a scalar is not zero.
    NonZero(RowExpr),
    /// One where an input holds a number that often stands for a missing value.
    Sentinel(usize),
    /// An expression within one region, and zero elsewhere.
    Within(RowExpr, Region),
}

/// One of some regions, by its number.
pub(crate) type Region = (Arc<Regions>, usize);

/// What the rows stand for in a transform.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RowShape {
    /// Sources, or the centres of pixels.
    Points,
    /// A function that is constant within each pixel: see [`super::steps`].
    Steps,
    /// Samples of a band-limited function, found by Jacobi iterations.
    Iterated,
}

/// Names the rows that an expression lies on: a catalogue, or the pixels of one resolution.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RowSetId {
    /// The place of the row set among those of its analysis.
    pub index: usize,
    pub key: Key,
    /// The resolution, if the rows are pixels.
    pub nside: Option<usize>,
    pub shape: RowShape,
    /// Transforms of these rows end at this multipole.
    pub band_limit: usize,
    /// Whether the rows are only those pixels that sparse masks cover: see [`super::tiles`].
    pub is_sparse: bool,
}

impl RowSetId {
    /// Whether the rows are sources, to which the self-pair rule applies.
    pub fn has_sources(self) -> bool {
        self.nside.is_none()
    }

    /// What one row counts for in an integral over the sky: Ω for a pixel, and 1 for a source.
    pub fn area(self) -> f64 {
        self.nside.map_or(1.0, pixel_area)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RowExpr {
    pub key: Key,
    pub rows: RowSetId,
    pub spin: usize,
    /// For plans and messages.
    pub label: String,
    pub formula: Arc<Formula>,
    /// Its transform, where that is already made, so that no pass need make it.
    pub transform: Option<Alms>,
}

impl RowExpr {
    /// `content` must tell this expression from every other on its rows.
    pub fn new(
        rows: RowSetId,
        spin: usize,
        label: String,
        formula: Formula,
        content: &impl Serialize,
    ) -> Self {
        let key = key(&(rows.key, spin, content));
        Self { key, rows, spin, label, formula: Arc::new(formula), transform: None }
    }

    /// A constant for each component of a field of this spin.
    pub fn units(rows: RowSetId, spin: usize) -> Vec<Self> {
        (0..catell_sht::components(spin)).map(|i| Self::unit(rows, spin, i)).collect()
    }

    pub fn unit(rows: RowSetId, spin: usize, component: usize) -> Self {
        Self::new(rows, spin, "1".into(), Formula::Unit(component), &("unit", component))
    }

    /// The expression that holds these columns.
    pub fn given(rows: RowSetId, spin: usize, columns: Vec<Vec<f64>>) -> Self {
        let content: Vec<Key> = columns.iter().map(|column| key_of_values(column)).collect();
        Self::new(rows, spin, String::new(), Formula::Given(columns), &("given", content))
    }

    /// The field of these coefficients, on `rows`.
    pub fn synthesised(rows: RowSetId, spin: usize, alms: Vec<Alm>, label: String) -> Self {
        let content: Vec<_> =
            alms.iter().map(|alm| key_of_values(bytemuck::cast_slice(alm.as_slice()))).collect();
        Self::new(rows, spin, label, Formula::Synthesised(alms), &("synthesised", content))
    }

    #[must_use]
    pub fn with_transform(self, alms: Alms) -> Self {
        Self { transform: Some(alms), ..self }
    }

    pub fn times(&self, other: &Self) -> Self {
        debug_assert_eq!(self.rows, other.rows);
        if other.is_one() || (self.key == other.key && self.is_binary()) {
            return self.clone();
        }
        let spin = if self.spin == other.spin { 0 } else { self.spin.max(other.spin) };
        let label = format!("{} · {}", self.label, other.label);
        let keys = [self.key.min(other.key), self.key.max(other.key)];
        let formula = Formula::Product([self.clone(), other.clone()]);
        Self::new(self.rows, spin, label, formula, &("product", keys))
    }

    /// This expression minus multiples of others on its rows.
    pub fn minus(&self, others: impl Iterator<Item = (f64, Self)>) -> Self {
        let mut terms = vec![(1.0, self.clone())];
        terms.extend(others.map(|(factor, other)| (-factor, other)));
        let content: Vec<_> = terms.iter().map(|(factor, term)| (*factor, term.key)).collect();
        let label = format!("({} − fit)", self.label);
        let formula = Formula::Combination(terms);
        Self::new(self.rows, self.spin, label, formula, &("combination", content))
    }

    pub fn non_zero(&self) -> Self {
        if self.is_binary() {
            return self.clone();
        }
        let label = format!("[{} ≠ 0]", self.label);
        Self::new(self.rows, 0, label, Formula::NonZero(self.clone()), &("non-zero", self.key))
    }

    pub fn within(&self, regions: &Arc<Regions>, region: usize) -> Self {
        let label = format!("{} in region {region}", self.label);
        let formula = Formula::Within(self.clone(), (regions.clone(), region));
        Self::new(self.rows, self.spin, label, formula, &("within", self.key, regions.key, region))
    }

    /// The region that it is confined to.
    pub(super) fn region(&self) -> Option<&Region> {
        if let Formula::Within(_, region) = &*self.formula { Some(region) } else { None }
    }

    /// The same as a key.
    pub(super) fn region_key(&self) -> Option<(Key, usize)> {
        self.region().map(|(regions, region)| (regions.key, *region))
    }

    /// A constant or a synthesised field, evaluated on other rows.
    pub fn moved_to(&self, rows: RowSetId) -> Self {
        if rows == self.rows {
            return self.clone();
        }
        if let Formula::Unit(component) = *self.formula {
            return Self::unit(rows, self.spin, component);
        }
        debug_assert!(matches!(*self.formula, Formula::Synthesised(_)));
        Self { key: key(&(rows.key, "moved", self.key)), rows, ..self.clone() }
    }

    fn is_one(&self) -> bool {
        self.spin == 0 && matches!(*self.formula, Formula::Unit(_))
    }

    /// Whether it is 0 or 1 on every row.
    fn is_binary(&self) -> bool {
        match &*self.formula {
            Formula::Weight(Weight { weight: None, .. }) | Formula::NonZero(_) => true,
            Formula::Product(factors) => factors.iter().all(Self::is_binary),
            _ => false,
        }
    }

    /// The highest multipole of any synthesised field in it.
    pub(super) fn synthesised_lmax(&self) -> usize {
        let mut lmax = 0;
        self.visit(&mut |inner| {
            if let Formula::Synthesised(alms) = &*inner.formula {
                lmax = lmax.max(alms[0].lmax());
            }
        });
        lmax
    }

    /// Calls `visit` on this expression and all that it is made of.
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match &*self.formula {
            Formula::Combination(terms) => terms.iter().for_each(|(_, term)| term.visit(visit)),
            Formula::Product(factors) => factors.iter().for_each(|factor| factor.visit(visit)),
            Formula::NonZero(inner) | Formula::Within(inner, _) => inner.visit(visit),
            _ => {}
        }
    }
}
