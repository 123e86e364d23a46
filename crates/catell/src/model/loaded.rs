//! A model with its rows in memory, as operators on batches of vectors.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use catell_sht::Alm;
use ndarray::Array1;
use rayon::prelude::*;

use super::grid::{GridSums, GriddedSources};
use super::loaded_rows::LoadedRows;
use super::{Model, Projection};
use crate::base::error::{Result, mismatch};
use crate::base::key::Key;
use crate::base::spectra::{FieldPair, sorted};
use crate::base::sums::{complex_dot, dot};
use crate::base::view::widest;
use crate::estimator::self_pairs::SelfPairs;
use crate::rows::{RowExpr, RowSet, RowSetId, Terms, collect};

/// Values of a field on its rows, as `[row set][component][row]`.
pub(crate) type Vector = Vec<Vec<Vec<f64>>>;

/// A model, and the rows of the fields that it uses.
pub(crate) struct LoadedModel<'a> {
    pub model: &'a Model,
    pub(super) sets: BTreeMap<usize, Arc<LoadedRows>>,
    /// Per field, its mask on its first row set.
    pub masks: Vec<Vec<f64>>,
    pub projections: Vec<Option<Projection<Vector>>>,
    /// By pair a ≤ c and row set.
    pub(super) white: HashMap<([usize; 2], usize), Vec<f64>>,
    /// The row sets that the grid stands for. Catalogues have self-pairs there.
    pub gridded: BTreeMap<usize, Option<GriddedSources>>,
}

pub(super) fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl<'a> LoadedModel<'a> {
    /// Reads each row set that the model needs, once.
    pub fn load(model: &'a Model, row_sets: &[RowSet]) -> Result<Self> {
        let epsilon = row_sets.first().ok_or_else(mismatch)?.epsilon;
        Self::load_beside(model, row_sets, &GridSums::default(), epsilon)
    }

    /// The same, but for those that a `grid` stands for. Transforms have the tolerance `epsilon`.
    pub fn load_beside(
        model: &'a Model,
        row_sets: &[RowSet],
        grid: &GridSums,
        epsilon: f64,
    ) -> Result<Self> {
        let mut wanted = BTreeMap::<usize, BTreeMap<Key, &RowExpr>>::new();
        let mut exprs: Vec<&RowExpr> =
            model.white.iter().flat_map(|leg| &leg.1).map(|term| &term.1).collect();
        for field in model.used_fields().into_iter().map(|field| &model.fields[field]) {
            field.row_sets.iter().for_each(|rows| _ = wanted.entry(rows.index).or_default());
            let projected =
                field.projection.iter().flat_map(|p| p.templates.iter().chain(&p.duals));
            exprs.extend(projected.flatten().map(|term| &term.1).chain([&field.mask]));
        }
        for expr in exprs {
            wanted.entry(expr.rows.index).or_default().insert(expr.key, expr);
        }
        let view = row_sets.first().and_then(|set| set.view);
        let (mut sets, mut values) = (grid.rows(epsilon, view)?, HashMap::new());
        wanted.retain(|index, _| !sets.contains_key(index));
        for (index, exprs) in wanted {
            let set = row_sets.get(index).ok_or_else(mismatch)?;
            let read = collect(set, &Vec::from_iter(exprs.values().copied()))?;
            sets.insert(index, LoadedRows::new(set, read.theta, read.phi, epsilon)?.into());
            values.extend(exprs.into_keys().zip(read.columns));
        }

        let count = model.fields.len();
        let (masks, projections) = (vec![Vec::new(); count], vec![None; count]);
        let (white, gridded) = Default::default();
        let mut loaded = Self { model, sets, masks, projections, white, gridded };
        for field in model.used_fields() {
            let vector = |terms: &Terms| loaded.evaluate(field, terms, &values);
            let load = |p: &Projection<Terms>| Projection {
                templates: p.templates.iter().map(vector).collect(),
                duals: p.duals.iter().map(vector).collect(),
                inverse: p.inverse.clone(),
            };
            loaded.projections[field] = model.fields[field].projection.as_ref().map(load);
            if let Some(mask) = values.get(&model.fields[field].mask.key) {
                loaded.masks[field].clone_from(&mask[0]);
            }
        }
        for (leg, terms) in &model.white {
            for (factor, term) in terms {
                let Some(values) = values.get(&term.key) else { continue };
                let sum = loaded.white.entry((*leg, term.rows.index));
                add_scaled(sum.or_insert_with(|| vec![0.0; values[0].len()]), *factor, &values[0]);
            }
        }
        grid.fill(&mut loaded, epsilon, view.is_some())?;
        Ok(loaded)
    }

    /// A sum on the rows of a field, given the `values` of those of its terms that are read.
    fn evaluate(
        &self,
        field: usize,
        terms: &Terms,
        values: &HashMap<Key, Vec<Vec<f64>>>,
    ) -> Vector {
        let mut vector = self.zeros(field);
        for (columns, rows) in vector.iter_mut().zip(self.row_sets(field)) {
            for (factor, term) in terms.iter().filter(|term| term.1.rows == *rows) {
                for (sum, values) in
                    columns.iter_mut().zip(values.get(&term.key).into_iter().flatten())
                {
                    add_scaled(sum, *factor, values);
                }
            }
        }
        vector
    }

    /// The largest sin θ of any row. Harmonics that do not reach it count for nothing.
    pub fn widest(&self) -> f64 {
        widest(self.sets.values().map(|rows| rows.radius).fold(0.0, f64::max))
    }

    pub fn row_sets(&self, field: usize) -> &'a [RowSetId] {
        &self.model.fields[field].row_sets
    }

    pub fn rows(&self, rows: &RowSetId) -> &LoadedRows {
        &self.sets[&rows.index]
    }

    fn zeros_on(&self, field: usize, rows: &RowSetId) -> Vec<Vec<f64>> {
        (0..self.model.components(field)).map(|_| vec![0.0; self.rows(rows).count]).collect()
    }

    pub fn zeros(&self, field: usize) -> Vector {
        self.row_sets(field).iter().map(|rows| self.zeros_on(field, rows)).collect()
    }

    /// The white covariance of two fields on each row of a row set.
    pub fn white(&self, pair: [usize; 2], rows: &RowSetId) -> Option<&[f64]> {
        self.white.get(&(sorted(pair), rows.index)).map(Vec::as_slice)
    }

    /// The row sets that two fields of one spin share, as indices into the row sets of each.
    pub fn shared(
        &self,
        [a, c]: [usize; 2],
    ) -> impl Iterator<Item = (&'a RowSetId, [usize; 2])> + use<'a> {
        let (first, second) = (&self.model.fields[a], &self.model.fields[c]);
        let own = first.row_sets.iter().enumerate().filter(move |_| first.spin == second.spin);
        own.filter_map(move |(i, rows)| {
            Some((rows, [i, second.row_sets.iter().position(|other| other == rows)?]))
        })
    }

    /// x ← P x, or Pᵀ x.
    pub fn project(&self, field: usize, x: &mut Vector, transposed: bool) {
        let Some(Projection { templates, duals, inverse }) = &self.projections[field] else {
            return;
        };
        let (templates, duals, inverse) = match transposed {
            true => (duals, templates, inverse.t()),
            false => (templates, duals, inverse.view()),
        };
        let along = |dual: &Vector| {
            dual.iter().flatten().zip(x.iter().flatten()).map(|(d, x)| dot(d, x)).sum::<f64>()
        };
        let amplitudes = inverse.dot(&duals.iter().map(along).collect::<Array1<f64>>());
        for (template, amplitude) in templates.iter().zip(amplitudes) {
            for (x, t) in x.iter_mut().flatten().zip(template.iter().flatten()) {
                add_scaled(x, -amplitude, t);
            }
        }
    }

    fn spins(&self, field: usize, count: usize) -> Vec<usize> {
        vec![self.model.fields[field].spin; count]
    }

    /// Splits fused columns or coefficients by the member of the batch.
    fn unfuse<T>(&self, field: usize, fused: Vec<T>) -> Vec<Vec<T>> {
        let (count, mut fused) = (self.model.components(field), fused.into_iter());
        (0..fused.len() / count).map(|_| fused.by_ref().take(count).collect()).collect()
    }

    fn apply_mask(&self, field: usize, columns: &mut [Vec<f64>]) {
        columns.par_iter_mut().for_each(|column| {
            column.iter_mut().zip(&self.masks[field]).for_each(|(x, w)| *x *= w)
        });
    }

    /// w · Y a, for each set of coefficients of a batch.
    pub fn observe(&self, field: usize, batch: &[Vec<Alm>]) -> Result<Vec<Vector>> {
        let alms: Vec<&Alm> = batch.iter().flatten().collect();
        let mut columns = self
            .rows(&self.row_sets(field)[0])
            .synthesise(&self.spins(field, batch.len()), &alms)?;
        self.apply_mask(field, &mut columns);
        let others = || self.row_sets(field)[1..].iter().map(|rows| self.zeros_on(field, rows));
        let vector = |columns| std::iter::once(columns).chain(others()).collect();
        Ok(self.unfuse(field, columns).into_iter().map(vector).collect())
    }

    /// The adjoint of [`Self::observe`].
    pub fn observe_adjoint(
        &self,
        field: usize,
        batch: &[Vector],
        lmax: usize,
    ) -> Result<Vec<Vec<Alm>>> {
        let mut columns: Vec<Vec<f64>> = batch.par_iter().flat_map_iter(|x| x[0].clone()).collect();
        self.apply_mask(field, &mut columns);
        let (rows, spins) = (self.rows(&self.row_sets(field)[0]), self.spins(field, batch.len()));
        Ok(self.unfuse(field, rows.synthesise_adjoint(&spins, columns, lmax)?))
    }

    /// The coefficients that the estimator would find for each vector of a batch.
    pub fn transform(&self, field: usize, mut batch: Vec<Vector>) -> Result<Vec<Vec<Alm>>> {
        let mut row_sets = self.row_sets(field);
        if let [mask, data] = row_sets
            && Arc::ptr_eq(&self.sets[&mask.index], &self.sets[&data.index])
        {
            // Data and mask lie on one grid, so one transform serves both.
            batch.par_iter_mut().for_each(|vector| {
                let second = vector.pop().unwrap_or_default();
                vector[0].iter_mut().zip(second).for_each(|(sum, x)| add_scaled(sum, 1.0, &x));
            });
            row_sets = &row_sets[..1];
        }
        let (spins, lmax) = (self.spins(field, batch.len()), self.model.bins.lmax());
        let mut total: Vec<Alm> = Vec::new();
        for (index, rows) in row_sets.iter().enumerate() {
            let columns: Vec<&[f64]> =
                batch.iter().flat_map(|x| x[index].iter().map(Vec::as_slice)).collect();
            let alms = self.rows(rows).analyse(&spins, &columns, lmax)?;
            match index {
                0 => total = alms,
                _ => {
                    total.iter_mut().zip(&alms).for_each(|(total, alm)| total.add_scaled(1.0, alm))
                }
            }
        }
        Ok(self.unfuse(field, total))
    }

    /// The adjoint of [`Self::transform`].
    pub fn transform_adjoint(&self, field: usize, batch: &[Vec<Alm>]) -> Result<Vec<Vector>> {
        let (alms, mut vectors): (Vec<&Alm>, _) =
            (batch.iter().flatten().collect(), vec![Vector::new(); batch.len()]);
        for rows in self.row_sets(field) {
            let columns = self.rows(rows).analyse_adjoint(
                &self.spins(field, batch.len()),
                &alms,
                self.model.bins.lmax(),
            )?;
            vectors
                .iter_mut()
                .zip(self.unfuse(field, columns))
                .for_each(|(vector, columns)| vector.push(columns));
        }
        Ok(vectors)
    }

    /// The self-pairs of two fields with these values.
    pub fn self_pairs(&self, pair: FieldPair, [x, y]: [&Vector; 2]) -> SelfPairs {
        let on_sources = self.shared(pair).filter(|(rows, _)| rows.has_sources());
        let sum = on_sources.map(|(_, [i, j])| complex_dot(&x[i], &y[j])).sum();
        SelfPairs::new(self.model.fields[pair[0]].spin, sum)
    }
}
