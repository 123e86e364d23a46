//! A model with its rows in memory, as operators on batches of vectors.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use catell_sht::{Alm, Grid, Points, Rings};
use ndarray::Array1;
use num_complex::Complex64;
use rayon::prelude::*;

use super::{Model, Projection};
use crate::encoding::Key;
use crate::error::Result;
use crate::estimate::sorted;
use crate::healpix::pixel_area;
use crate::linalg::dot;
use crate::quantity::{Home, Quantity, Sum};
use crate::rows::collect;
use crate::survey::Survey;
use crate::task::mismatch;

/// Values of a field on its rows, as `[home][component][row]`.
pub(crate) type Vector = Vec<Vec<Vec<f64>>>;

/// The rows of one source.
pub(crate) struct Site {
    pub rows: usize,
    /// Empty for pixels.
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    /// For pixels: their rings, area and Jacobi iterations.
    pixels: Option<(Rings, f64, usize)>,
    /// The points, sorted for each band limit so far.
    sorted: Mutex<HashMap<usize, Arc<Points>>>,
    epsilon: f64,
}

pub(crate) struct Resident<'a> {
    pub model: &'a Model,
    pub sites: BTreeMap<usize, Site>,
    /// Per field, its mask on its first home.
    pub masks: Vec<Vec<f64>>,
    pub projections: Vec<Vec<Projection<Vector>>>,
    /// By pair a ≤ c and source.
    white: HashMap<([usize; 2], usize), Vec<f64>>,
}

impl Site {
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

impl<'a> Resident<'a> {
    /// Reads each source once.
    pub fn load(model: &'a Model, survey: &Survey) -> Result<Self> {
        let mut wanted = BTreeMap::<usize, BTreeMap<Key, &Quantity>>::new();
        for member in &model.members {
            member.homes.iter().for_each(|home| _ = wanted.entry(home.source).or_default());
        }
        let projected = model
            .members
            .iter()
            .flat_map(|member| &member.projections)
            .flat_map(|p| p.templates.iter().chain(&p.duals));
        let terms =
            projected.chain(model.white.iter().map(|entry| &entry.1)).flatten().map(|term| &term.1);
        for quantity in terms.chain(model.members.iter().map(|member| &member.mask)) {
            wanted.entry(quantity.home.source).or_default().insert(quantity.key, quantity);
        }
        let (mut sites, mut values) = (BTreeMap::new(), HashMap::new());
        for (index, quantities) in wanted {
            let source = survey.sources.get(index).ok_or_else(mismatch)?;
            let read =
                collect(source, &quantities.values().copied().collect::<Vec<_>>(), survey.epsilon)?;
            let pixels = |nside| {
                Rings::healpix(nside, survey.epsilon)
                    .map(|rings| (rings, pixel_area(nside), source.iterations))
            };
            let pixels = source.home.nside.map(pixels).transpose()?;
            let rows = pixels.as_ref().map_or(read.theta.len(), |pixels| pixels.0.pixels());
            sites.insert(
                index,
                Site {
                    rows,
                    theta: read.theta,
                    phi: read.phi,
                    pixels,
                    sorted: Mutex::default(),
                    epsilon: survey.epsilon,
                },
            );
            values.extend(quantities.into_keys().zip(read.columns));
        }
        let masks =
            model.members.iter().map(|member| values[&member.mask.key][0].clone()).collect();
        let mut resident =
            Self { model, sites, masks, projections: Vec::new(), white: HashMap::new() };
        for (field, member) in model.members.iter().enumerate() {
            let vector = |sum: &Sum| {
                let mut vector = resident.zeros(field);
                for (columns, home) in vector.iter_mut().zip(&member.homes) {
                    for (factor, term) in sum.iter().filter(|term| term.1.home == *home) {
                        columns
                            .iter_mut()
                            .zip(&values[&term.key])
                            .for_each(|(sum, values)| add_scaled(sum, *factor, values));
                    }
                }
                vector
            };
            let loaded = |p: &Projection<Sum>| Projection {
                templates: p.templates.iter().map(vector).collect(),
                duals: p.duals.iter().map(vector).collect(),
                inverse: p.inverse.clone(),
            };
            let projections = member.projections.iter().map(loaded).collect();
            resident.projections.push(projections);
        }
        for (leg, sum) in &model.white {
            for (factor, term) in sum {
                let values = &values[&term.key][0];
                add_scaled(
                    resident
                        .white
                        .entry((*leg, term.home.source))
                        .or_insert_with(|| vec![0.0; values.len()]),
                    *factor,
                    values,
                );
            }
        }
        Ok(resident)
    }

    pub fn homes(&self, field: usize) -> &'a [Home] {
        &self.model.members[field].homes
    }

    pub fn site(&self, home: &Home) -> &Site {
        &self.sites[&home.source]
    }

    pub fn zeros(&self, field: usize) -> Vector {
        self.homes(field)
            .iter()
            .map(|home| vec![vec![0.0; self.site(home).rows]; self.model.components(field)])
            .collect()
    }

    /// The white covariance of two fields on each row of a home.
    pub fn white(&self, pair: [usize; 2], home: &Home) -> Option<&[f64]> {
        self.white.get(&(sorted(pair), home.source)).map(Vec::as_slice)
    }

    /// The homes that two fields of one spin share, as indices into the homes of each.
    pub fn shared(
        &self,
        [a, c]: [usize; 2],
    ) -> impl Iterator<Item = (&'a Home, [usize; 2])> + use<'a> {
        let (first, second) = (&self.model.members[a], &self.model.members[c]);
        let homes = first.homes.iter().enumerate().filter(move |_| first.spin == second.spin);
        homes.filter_map(move |(i, home)| {
            Some((home, [i, second.homes.iter().position(|other| other == home)?]))
        })
    }

    /// x ← P x, or Pᵀ x.
    pub fn project(&self, field: usize, x: &mut Vector, transposed: bool) {
        let mut steps: Vec<_> = self.projections[field].iter().collect();
        if transposed {
            steps.reverse();
        }
        for Projection { templates, duals, inverse } in steps {
            let (templates, duals) =
                if transposed { (duals, templates) } else { (templates, duals) };
            let along = |dual: &Vector| {
                dual.iter().flatten().zip(x.iter().flatten()).map(|(d, x)| dot(d, x)).sum::<f64>()
            };
            for (template, amplitude) in
                templates.iter().zip(inverse.dot(&duals.iter().map(along).collect::<Array1<f64>>()))
            {
                x.iter_mut()
                    .flatten()
                    .zip(template.iter().flatten())
                    .for_each(|(x, t)| add_scaled(x, -amplitude, t));
            }
        }
    }

    fn spins(&self, field: usize, count: usize) -> Vec<usize> {
        vec![self.model.members[field].spin; count]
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
        let mut columns =
            self.site(&self.homes(field)[0]).synthesise(&self.spins(field, batch.len()), &alms)?;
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
            self.site(&self.homes(field)[0]).analyse(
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
        for (index, home) in self.homes(field).iter().enumerate() {
            let columns: Vec<&[f64]> =
                batch.iter().flat_map(|x| x[index].iter().map(Vec::as_slice)).collect();
            let alms = self.site(home).analyse(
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
        for home in self.homes(field) {
            let columns = self.site(home).transposed(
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

    /// Σ z_a z*_b over the sources that two fields share.
    pub fn self_pairs(&self, pair: [usize; 2], [x, y]: [&Vector; 2]) -> Complex64 {
        let on_points = self.shared(pair).filter(|(home, _)| home.nside.is_none());
        on_points.map(|(_, [i, j])| crate::linalg::complex_dot(&x[i], &y[j])).sum()
    }
}
