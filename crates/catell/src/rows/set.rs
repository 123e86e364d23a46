//! A catalogue or a pixelisation, with the columns that are read from it.

use std::sync::{Arc, OnceLock};

use catell_sht::Grid;

use super::expr::{Formula, RowExpr, RowSetId, RowShape, Weight};
use super::regions::WholePixels;
use crate::base::array::Array;
use crate::base::cost::{polar_alm_bytes, real_bytes};
use crate::base::error::Result;
use crate::base::frame::Rotation;
use crate::base::key::{Key, key};
use crate::base::sky_map::SkyMap;
use crate::base::sparse::TILE;
use crate::base::view::{View, radius_of};
use crate::input::catalog::{Request, Table};
use crate::input::expression::Term;

/// The inputs of a catalogue start with its longitudes and latitudes.
pub(crate) const POSITIONS: [usize; 2] = [0, 1];

/// Where the numbers of an input come from.
#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Array(Array),
    Constant(f64),
    /// A column of one of the row set's tables.
    Table(usize, Request),
    /// A map, read at each source, with the rotation to its frame.
    Lookup(SkyMap, Option<Rotation>),
    /// An expression of earlier inputs.
    Computed(Term<usize>),
    /// A weighted mean over the rows, once a pass has found it. Its key is that of its definition.
    Mean(OnceLock<f64>),
    /// A map on the pixels of a sparse mask.
    Tiles(SkyMap),
}

/// One number for each row.
#[derive(Debug, Clone)]
pub(crate) struct Input {
    pub origin: Origin,
    pub key: Key,
    pub label: String,
    /// Whether its sign is flipped as it is read.
    pub is_negated: bool,
}

impl Input {
    pub fn new(origin: Origin, key: Key, label: String) -> Self {
        Self { origin, key, label, is_negated: false }
    }
}

/// What one field demands of the rows that it gives weight to. Numbers are indices of inputs.
#[derive(Debug, Clone)]
pub(crate) struct RowCheck {
    pub weight: RowExpr,
    pub present: Vec<usize>,
    pub non_negative: Option<usize>,
}

/// One catalogue, or the pixels of one resolution.
#[derive(Debug)]
pub(crate) struct RowSet {
    pub id: RowSetId,
    pub name: String,
    /// The number of rows: exact for arrays, and an estimate for some tables.
    pub count: u64,
    pub tables: Vec<(Key, Arc<dyn Table>)>,
    pub inputs: Vec<Input>,
    pub checks: Vec<RowCheck>,
    /// For pixels, the inputs that are masks. Every expression is zero where all of them are.
    pub masks: Vec<usize>,
    /// From the frame of its sources or pixels to that of the analysis.
    pub rotation: Option<Rotation>,
    /// The frame of its transforms, if that is not the frame of the analysis.
    pub view: Option<View>,
    /// The tolerance of its transforms and, for pixels, their Jacobi iterations.
    pub epsilon: f64,
    pub iterations: usize,
}

impl RowSet {
    /// A row set with no inputs yet.
    pub fn new(id: RowSetId, name: String, count: u64, epsilon: f64) -> Self {
        let (tables, inputs, checks, masks) = Default::default();
        Self {
            id,
            name,
            count,
            tables,
            inputs,
            checks,
            masks,
            rotation: None,
            view: None,
            epsilon,
            iterations: 0,
        }
    }

    /// Makes two arrays its longitudes and latitudes. `content` is their key.
    pub fn set_positions(&mut self, positions: [Array; 2], content: Key) {
        for (axis, array) in positions.into_iter().enumerate() {
            let label = format!("the {} of {}", ["longitude", "latitude"][axis], self.name);
            self.inputs.push(Input::new(Origin::Array(array), key(&(content, axis)), label));
        }
    }

    /// The index of an input, which is added if it is new.
    pub fn add(&mut self, input: Input) -> usize {
        self.inputs.iter().position(|known| known.key == input.key).unwrap_or_else(|| {
            self.inputs.push(input);
            self.inputs.len() - 1
        })
    }

    /// The index of an expression of inputs.
    pub fn computed(&mut self, term: Term<usize>, label: String) -> usize {
        if let Term::Leaf(input) = term {
            return input;
        }
        let key = key(&("computed", term.map(&mut |&input| self.inputs[input].key)));
        self.add(Input::new(Origin::Computed(term), key, label))
    }

    /// The places of its means, in the order of the inputs.
    pub fn means(&self) -> impl Iterator<Item = &OnceLock<f64>> {
        self.inputs.iter().filter_map(|input| match &input.origin {
            Origin::Mean(mean) => Some(mean),
            _ => None,
        })
    }

    /// The nside of its pixels, if they are a whole sky in the frame of the analysis.
    pub fn rings(&self) -> Option<usize> {
        self.id.nside.filter(|_| !self.id.is_sparse && self.rotation.is_none())
    }

    /// Whether it is transformed as points, which any frame suits.
    pub fn can_turn(&self) -> bool {
        self.rings().is_none() || self.id.shape == RowShape::Steps
    }

    /// The largest θ of its transforms.
    pub fn radius(&self) -> f64 {
        radius_of(self.view)
    }

    /// Bytes of the coefficients that one of its columns gives.
    pub fn alm_bytes(&self, lmax: usize) -> f64 {
        polar_alm_bytes(lmax, self.radius()) * real_bytes(self.epsilon) / 8.0
    }

    /// For its transforms as points.
    pub fn grid(&self, lmax: usize) -> Result<Grid> {
        Ok(Grid::polar(lmax, self.epsilon, self.radius())?)
    }

    /// The pixels of its maps, or the cells that neighbours with one value are merged into.
    pub fn whole_pixels(&self) -> Option<WholePixels> {
        let nside = self.id.nside?;
        let merged = if self.id.is_sparse { TILE.isqrt() } else { 1 };
        Some(WholePixels((nside / merged).max(1), self.rotation))
    }

    /// The index of minus an input.
    pub fn negated(&mut self, input: usize) -> usize {
        let plain = self.inputs[input].clone();
        self.add(Input { key: key(&("minus", plain.key)), is_negated: !plain.is_negated, ..plain })
    }

    fn keys(&self, inputs: impl IntoIterator<Item = usize>) -> Vec<Key> {
        inputs.into_iter().map(|input| self.inputs[input].key).collect()
    }

    /// The expression whose components are these inputs.
    pub fn columns(&self, spin: usize, inputs: &[usize], label: String) -> RowExpr {
        let keys = self.keys(inputs.iter().copied());
        RowExpr::new(self.id, spin, label, Formula::Inputs(inputs.to_vec()), &("inputs", keys))
    }

    /// One where an input holds a number like −999.
    pub fn sentinels(&self, input: usize) -> RowExpr {
        let Input { label, key, .. } = &self.inputs[input];
        RowExpr::new(self.id, 0, label.clone(), Formula::Sentinel(input), &("sentinel", key))
    }

    pub fn weight(&self, weight: Weight, label: String) -> RowExpr {
        let keys = [
            self.keys(weight.weight),
            self.keys(weight.select),
            self.keys(weight.drop_unless.clone()),
        ];
        RowExpr::new(self.id, 0, label, Formula::Weight(weight), &("weight", keys))
    }
}
