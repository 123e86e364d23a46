//! A model with its rows in memory, as operators on batches of vectors.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use catell_sht::{Alm, Grid, Points, Rings};
use ndarray::Array1;
use rayon::prelude::*;

use super::{Model, Projection};
use crate::base::error::{Result, mismatch};
use crate::base::key::Key;
use crate::base::linalg::{complex_dot, dot};
use crate::base::spectra::{FieldPair, sorted};
use crate::estimator::self_pairs::SelfPairs;
use crate::rows::{RowExpr, RowSet, RowSetId, RowShape, Terms, collect_for_integrals};

/// Values of a field on its rows, as `[row set][component][row]`.
pub(crate) type Vector = Vec<Vec<Vec<f64>>>;

/// The rows of one row set.
pub(crate) struct LoadedRows {
    pub count: usize,
    /// Empty for whole pixels.
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    /// For pixels: their rings, area and Jacobi iterations.
    pixels: Option<(Rings, f64, usize)>,
    /// For points within pixels: the fraction of its pixel that each counts for, and a pixel's area.
    shares: Option<(Vec<f64>, f64)>,
    /// The points, sorted for each band limit so far.
    sorted: Mutex<HashMap<usize, Arc<Points>>>,
    epsilon: f64,
}

/// A model, and the rows of the fields that it uses.
pub(crate) struct LoadedModel<'a> {
    pub model: &'a Model,
    pub sets: BTreeMap<usize, LoadedRows>,
    /// Per field, its mask on its first row set.
    pub masks: Vec<Vec<f64>>,
    pub projections: Vec<Option<Projection<Vector>>>,
    /// By pair a ≤ c and row set.
    white: HashMap<([usize; 2], usize), Vec<f64>>,
}

impl LoadedRows {
    fn new(set: &RowSet, theta: Vec<f64>, phi: Vec<f64>, shares: Vec<f64>) -> Result<Self> {
        let shares = (set.id.shape == RowShape::Steps).then_some((shares, set.id.area()));
        let rings = set
            .id
            .nside
            .filter(|_| shares.is_none())
            .map(|nside| Rings::healpix(nside, set.epsilon))
            .transpose()?;
        let count = rings.as_ref().map_or(theta.len(), Rings::pixels);
        let pixels = rings.map(|rings| (rings, set.id.area(), set.iterations));
        Ok(Self {
            count,
            theta,
            phi,
            pixels,
            shares,
            sorted: Mutex::default(),
            epsilon: set.epsilon,
        })
    }

    fn points(&self, lmax: usize) -> Result<Arc<Points>> {
        let sorted = || self.sorted.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(points) = sorted().get(&lmax) {
            return Ok(points.clone());
        }
        let points =
            Arc::new(Points::new(&Grid::new(lmax, self.epsilon)?, &self.theta, &self.phi)?);
        sorted().insert(lmax, points.clone());
        Ok(points)
    }

    /// Multiplies values at points within pixels by their shares, and with `as_area` by Ω too.
    fn weigh(&self, columns: &mut [Vec<f64>], as_area: bool) {
        let Some((shares, area)) = &self.shares else { return };
        let scale = if as_area { *area } else { 1.0 };
        columns.par_iter_mut().for_each(|column| {
            column.iter_mut().zip(shares).for_each(|(x, share)| *x *= scale * share)
        });
    }

    /// Y a.
    fn synthesise(&self, spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>> {
        Ok(match &self.pixels {
            Some((rings, ..)) => rings.synthesise(spins, alms)?,
            None => self
                .points(alms.iter().map(|alm| alm.lmax()).max().unwrap_or(0))?
                .synthesise(spins, alms)?,
        })
    }

    /// The estimator's transform A x; or with `plain`, Yᵀ x.
    fn analyse(
        &self,
        spins: &[usize],
        columns: &[&[f64]],
        lmax: usize,
        plain: bool,
    ) -> Result<Vec<Alm>> {
        if self.shares.is_some() && !plain {
            let mut weighted: Vec<Vec<f64>> =
                columns.iter().map(|column| column.to_vec()).collect();
            self.weigh(&mut weighted, true);
            return self.analyse(
                spins,
                &Vec::from_iter(weighted.iter().map(Vec::as_slice)),
                lmax,
                true,
            );
        }
        let Some((rings, area, iterations)) = &self.pixels else {
            return Ok(self.points(lmax)?.analyse(spins, columns)?);
        };
        let mut alms = rings.analyse(spins, columns, lmax, if plain { 0 } else { *iterations })?;
        alms.iter_mut().filter(|_| plain).for_each(|alm| alm.filter(|_| area.recip()));
        Ok(alms)
    }

    /// Aᵀ z. For pixels that is Ω Y Σ_k (1 − Ω YᵀY)^k z, over the iterations up to `lmax`.
    fn transposed(&self, spins: &[usize], alms: &[&Alm], lmax: usize) -> Result<Vec<Vec<f64>>> {
        let mut values = self.synthesise(spins, alms)?;
        self.weigh(&mut values, true);
        let Some((rings, area, iterations)) = &self.pixels else { return Ok(values) };
        let mut sums: Vec<Alm> = alms.iter().map(|alm| alm.resized(lmax)).collect();
        for _ in 0..*iterations {
            let back = rings.analyse(
                spins,
                &values.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                lmax,
                0,
            )?;
            for ((sum, back), alm) in sums.iter_mut().zip(back).zip(alms) {
                sum.add_scaled(1.0, alm);
                sum.add_scaled(-1.0, &back);
            }
            values = rings.synthesise(spins, &sums.iter().collect::<Vec<_>>())?;
        }
        values.iter_mut().flatten().for_each(|value| *value *= area);
        Ok(values)
    }
}

fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl<'a> LoadedModel<'a> {
    /// Reads each row set that the model needs, once.
    pub fn load(model: &'a Model, row_sets: &[RowSet]) -> Result<Self> {
        Self::load_to(model, row_sets, model.bins.lmax() + model.signal.lmax())
    }

    /// The same, with completeness maps resolved only up to `steps_lmax`.
    pub fn load_to(model: &'a Model, row_sets: &[RowSet], steps_lmax: usize) -> Result<Self> {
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
        let (mut sets, mut values) = (BTreeMap::new(), HashMap::new());
        for (index, exprs) in wanted {
            let set = row_sets.get(index).ok_or_else(mismatch)?;
            let read =
                collect_for_integrals(set, &Vec::from_iter(exprs.values().copied()), steps_lmax)?;
            sets.insert(index, LoadedRows::new(set, read.theta, read.phi, read.shares)?);
            values.extend(exprs.into_keys().zip(read.columns));
        }

        let count = model.fields.len();
        let (masks, projections) = (vec![Vec::new(); count], vec![None; count]);
        let mut loaded = Self { model, sets, masks, projections, white: HashMap::new() };
        for field in model.used_fields() {
            let vector = |terms: &Terms| loaded.evaluate(field, terms, &values);
            let dual = |terms: &Terms| {
                let mut dual = vector(terms);
                loaded.rows(&loaded.row_sets(field)[0]).weigh(&mut dual[0], false);
                dual
            };
            let load = |p: &Projection<Terms>| Projection {
                templates: p.templates.iter().map(vector).collect(),
                duals: p.duals.iter().map(dual).collect(),
                inverse: p.inverse.clone(),
            };
            loaded.projections[field] = model.fields[field].projection.as_ref().map(load);
            loaded.masks[field].clone_from(&values[&model.fields[field].mask.key][0]);
        }
        for (leg, terms) in &model.white {
            for (factor, term) in terms {
                let values = &values[&term.key][0];
                let sum = loaded.white.entry((*leg, term.rows.index));
                add_scaled(sum.or_insert_with(|| vec![0.0; values.len()]), *factor, values);
            }
        }
        Ok(loaded)
    }

    /// A sum on the rows of a field, given the `values` of its terms.
    fn evaluate(
        &self,
        field: usize,
        terms: &Terms,
        values: &HashMap<Key, Vec<Vec<f64>>>,
    ) -> Vector {
        let mut vector = self.zeros(field);
        for (columns, rows) in vector.iter_mut().zip(self.row_sets(field)) {
            for (factor, term) in terms.iter().filter(|term| term.1.rows == *rows) {
                for (sum, values) in columns.iter_mut().zip(&values[&term.key]) {
                    add_scaled(sum, *factor, values);
                }
            }
        }
        vector
    }

    pub fn row_sets(&self, field: usize) -> &'a [RowSetId] {
        &self.model.fields[field].row_sets
    }

    pub fn rows(&self, rows: &RowSetId) -> &LoadedRows {
        &self.sets[&rows.index]
    }

    pub fn zeros(&self, field: usize) -> Vector {
        self.row_sets(field)
            .iter()
            .map(|rows| vec![vec![0.0; self.rows(rows).count]; self.model.components(field)])
            .collect()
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
        let vector = |columns| {
            std::iter::once(columns).chain(self.zeros(field).into_iter().skip(1)).collect()
        };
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
        let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
        Ok(self.unfuse(
            field,
            self.rows(&self.row_sets(field)[0]).analyse(
                &self.spins(field, batch.len()),
                &columns,
                lmax,
                true,
            )?,
        ))
    }

    /// The coefficients that the estimator would find for each vector of a batch.
    pub fn transform(&self, field: usize, batch: &[Vector]) -> Result<Vec<Vec<Alm>>> {
        let mut total: Vec<Alm> = Vec::new();
        for (index, rows) in self.row_sets(field).iter().enumerate() {
            let columns: Vec<&[f64]> =
                batch.iter().flat_map(|x| x[index].iter().map(Vec::as_slice)).collect();
            let alms = self.rows(rows).analyse(
                &self.spins(field, batch.len()),
                &columns,
                self.model.bins.lmax(),
                false,
            )?;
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
            let columns = self.rows(rows).transposed(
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
