//! A grid that stands for rows, so that a draw costs the same for any number of them.
//!
//! Multipoles up to L see a signal that ends at L_s only through the mask's multipoles up to
//! K = L + L_s. With that mask, a Gauss–Legendre grid of degree 2K gives their signal exactly. Their
//! noise is a draw on the map of its variance, and self-pairs are a weighted sum over the same
//! pixels. All of these maps come from transforms of the rows, which need not fit in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Model;
use super::grid_maps::{EMPTY, Maps, divide, multiply, peak};
use super::loaded::LoadedModel;
use super::loaded_rows::{LoadedRows, Pixels};
use crate::base::error::Result;
use crate::base::spectra::{FieldPair, point_variance};
use crate::base::view::View;
use crate::estimator::field::{ResolvedField, both};
use crate::input::setup::pairs_among;
use crate::rows::{Alms, Pending, Requests, RowExpr, RowSetId, Terms};

/// The transforms of one field on one row set.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct FieldSums {
    field: usize,
    rows: RowSetId,
    /// Of w, and for sources of w².
    weights: Alms,
    squares: Alms,
    /// Of each template, and of w d for each dual. One that is zero here is empty.
    templates: Vec<Alms>,
    duals: Vec<Alms>,
}

/// All that the grid takes from the rows, as plain data.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct GridSums {
    /// K.
    lmax: usize,
    fields: Vec<FieldSums>,
    /// By leg and row set: the transform of the white covariance, and Σ w_a w_c for sources.
    white: BTreeMap<(FieldPair, usize), Alms>,
    overlaps: BTreeMap<(FieldPair, usize), f64>,
}

/// The self-pairs of a catalogue that the grid stands for. For values x and y of fields a and c,
///
/// ```text
/// Σ_sources x y = ρ_ac Σ_pixels (r_a x)(r_c y) + rest,       r = Ω √κ
/// ```
///
/// where 1/κ is the effective number of sources in a pixel. The rest comes from scales that no
/// pixel resolves, so it is independent of all else.
#[derive(Debug, Default)]
pub(crate) struct GriddedSources {
    /// The pixels that have sources.
    pub pixels: Vec<usize>,
    /// By field: r at those, and the variance of the rest, for a scalar.
    pub factors: BTreeMap<usize, Vec<f64>>,
    pub rest: BTreeMap<usize, f64>,
    /// By leg: ρ, and the correlation of the two fields' values on a source.
    pub overlaps: BTreeMap<FieldPair, f64>,
    pub correlations: BTreeMap<FieldPair, f64>,
}

/// The transform of those terms that lie on `rows`, each as `term` changes it.
fn transform_on(
    requests: &mut Requests,
    terms: &Terms,
    rows: RowSetId,
    lmax: usize,
    term: impl Fn(f64, &RowExpr) -> (f64, RowExpr),
) -> Pending<Alms> {
    let own = terms.iter().filter(|own| own.1.rows == rows).map(|own| term(own.0, &own.1));
    let sum = own.map(|(factor, expr)| (factor.into(), expr)).collect();
    requests.transform(&sum, lmax).map(move |sum| sum.into_alms(lmax))
}

impl GridSums {
    /// Where the footprints reach less than this fraction of the pixels, those are quicker as points.
    pub const AS_POINTS: f64 = 0.4;

    /// K for a signal up to `signal_lmax` and bins up to `lmax`. Noise needs 2 lmax, and templates
    /// a grid that is not too coarse.
    pub fn band_limit(lmax: usize, signal_lmax: usize) -> usize {
        (lmax + signal_lmax.max(lmax)).max(64)
    }

    /// How far from the pole of a view a grid goes. Smoothing widens a footprint by about 20/K.
    pub fn radius(view: View, band_limit: usize) -> f64 {
        view.radius + 40.0 / band_limit as f64
    }

    /// The pixels of one over the whole sky.
    pub fn pixels(band_limit: usize) -> f64 {
        2.1 * (band_limit * band_limit) as f64
    }

    /// Asks an earlier pass for the transforms that grids are likely to need of large catalogues, so
    /// that those are not read again.
    pub fn request_ahead(
        requests: &mut Requests,
        fields: &[ResolvedField],
        legs: &[FieldPair],
        lmax: usize,
    ) {
        for &leg in legs {
            let [a, c] = both(fields, leg);
            for (x, y) in [(&a.mask, &c.mask), (&a.weight, &c.weight)] {
                if x.rows == y.rows && x.rows.has_sources() && a.spin == c.spin {
                    requests.real_dot([x, y]);
                    requests.alms(x, lmax);
                    requests.alms(&x.times(y), lmax);
                }
            }
        }
    }

    /// For the row sets with these indices.
    pub fn request(
        requests: &mut Requests,
        model: &Model,
        sets: &BTreeSet<usize>,
    ) -> Pending<Self> {
        let lmax = Self::band_limit(model.bins.lmax(), model.signal.lmax());
        let (mut fields, mut white, mut overlaps) = (Vec::new(), Vec::new(), Vec::new());
        let gridded = |field: usize| {
            model.fields[field].weights().filter(|weight| sets.contains(&weight.rows.index))
        };
        for field in model.used_fields() {
            for weight in gridded(field) {
                fields.push(FieldSums::request(requests, model, field, weight, lmax));
            }
        }
        for leg in pairs_among(&model.used_fields()) {
            for (a, c) in gridded(leg[0]).flat_map(|a| gridded(leg[1]).map(move |c| (a, c))) {
                let (rows, key) = (a.rows, (leg, a.rows.index));
                if rows != c.rows || model.fields[leg[0]].spin != model.fields[leg[1]].spin {
                    continue;
                }
                // A pixel is a point of weight Ω, and its transform has one Ω already.
                let as_points = |factor, expr: &RowExpr| (factor * rows.area(), expr.clone());
                for (_, terms) in model.white.iter().filter(|white| white.0 == leg) {
                    let alms = transform_on(requests, terms, rows, lmax, as_points);
                    white.push(alms.map(move |alms| (key, alms)));
                }
                if rows.has_sources() {
                    overlaps.push(requests.real_dot([a, c]).map(move |sum| (key, sum)));
                }
            }
        }
        Pending::new(move |done| Self {
            lmax,
            fields: fields.iter().map(|sums| sums.get(done)).collect(),
            white: white.iter().map(|sum| sum.get(done)).filter(|sum| !sum.1.is_empty()).collect(),
            overlaps: overlaps.iter().map(|sum| sum.get(done)).collect(),
        })
    }

    /// The grid, under the index of each row set that it stands for.
    pub(super) fn rows(
        &self,
        epsilon: f64,
        view: Option<View>,
    ) -> Result<BTreeMap<usize, Arc<LoadedRows>>> {
        if self.fields.is_empty() {
            return Ok(BTreeMap::new());
        }
        let radius = view.map(|view| Self::radius(view, self.lmax));
        let pixels = Pixels::gauss_legendre(2 * self.lmax, epsilon, radius)?;
        let rows = Arc::new(LoadedRows::of_pixels(pixels));
        Ok(self.fields.iter().map(|sums| (sums.rows.index, rows.clone())).collect())
    }

    /// Gives a model its masks, noise, templates and self-pairs on the grid.
    pub(super) fn fill(
        &self,
        loaded: &mut LoadedModel,
        epsilon: f64,
        is_turned: bool,
    ) -> Result<()> {
        let first = self.fields.first().map(|sums| loaded.sets[&sums.rows.index].clone());
        let Some(pixels) = first.as_ref().and_then(|rows| rows.pixels.as_ref()) else {
            return Ok(());
        };
        let areas = pixels.areas().take(pixels.rings.pixels()).copied().collect();
        let maps = Maps { rings: &pixels.rings, areas, lmax: self.lmax };
        let mut roots = BTreeMap::<usize, BTreeMap<usize, Vec<f64>>>::new();
        let mut reached = BTreeMap::<usize, Vec<bool>>::new();
        self.fill_white(loaded, &maps)?;
        for sums in &self.fields {
            let density = maps.smoothed(0, &sums.weights)?.remove(0);
            let empty = EMPTY * peak(&density);
            let is_reached = reached.entry(sums.rows.index).or_insert(vec![false; density.len()]);
            is_reached.iter_mut().zip(density).for_each(|(is, w)| *is |= w.abs() > empty);
            let weights = maps.sharp(0, &sums.weights)?.remove(0);
            sums.fill_projection(loaded, &maps, &weights)?;
            let has_sources = sums.rows.has_sources();
            let self_pairs = has_sources.then(|| sums.self_pairs(loaded, &maps, &weights));
            let sources = loaded.gridded.entry(sums.rows.index).or_default();
            if let Some((root, rest)) = self_pairs.transpose()? {
                roots.entry(sums.rows.index).or_default().insert(sums.field, root);
                sources.get_or_insert_default().rest.insert(sums.field, rest);
            }
            if sums.rows == loaded.row_sets(sums.field)[0] {
                loaded.masks[sums.field] = weights;
            }
        }
        for (set, roots) in roots {
            let Some(Some(sources)) = loaded.gridded.get_mut(&set) else { continue };
            let has_sources =
                |&p: &usize| reached[&set][p] && roots.values().any(|root| root[p] > 0.0);
            sources.pixels = (0..maps.areas.len()).filter(has_sources).collect();
            for (field, root) in roots {
                let factors = sources.pixels.iter().map(|&p| root[p] * maps.areas[p]);
                sources.factors.insert(field, factors.collect());
            }
            self.fill_correlations(set, sources);
        }
        // Small footprints share one set of points, so that data and randoms take one transform.
        let on_sky = if is_turned { Self::pixels(self.lmax) } else { maps.areas.len() as f64 };
        let most = (Self::AS_POINTS * on_sky) as usize;
        reached.retain(|_, own| own.iter().filter(|&&is| is).count() < most);
        let kept: Vec<usize> =
            (0..maps.areas.len()).filter(|&p| reached.values().any(|own| own[p])).collect();
        if !kept.is_empty() && kept.len() < most {
            keep_as_points(
                loaded,
                &maps,
                &reached.into_keys().collect(),
                &kept,
                (epsilon, is_turned),
            );
        }
        Ok(())
    }

    fn fill_correlations(&self, set: usize, sources: &mut GriddedSources) {
        let monopole = |leg| self.white.get(&(leg, set)).map_or(0.0, |sum| sum[0].get(0, 0).re);
        for (&(leg @ [a, c], _), sum) in self.overlaps.iter().filter(|entry| entry.0.1 == set) {
            let own = [a, c].map(|field| self.overlaps[&([field; 2], set)]);
            sources.overlaps.insert(leg, coefficient(*sum, own));
            let own = [a, c].map(|field| monopole([field; 2]));
            let correlation = if a == c { 1.0 } else { coefficient(monopole(leg), own) };
            sources.correlations.insert(leg, correlation);
        }
    }

    /// The white covariance of the values of each pixel.
    fn fill_white(&self, loaded: &mut LoadedModel, maps: &Maps) -> Result<()> {
        let mut variances = BTreeMap::new();
        for (&([a, _], set), alms) in self.white.iter().filter(|(([a, c], _), _)| a == c) {
            let sharp = maps.sharp(0, alms)?.remove(0);
            variances.insert((a, set), (maps.positive(&sharp, alms)?, sharp));
        }
        for (&(leg, set), alms) in &self.white {
            let [Some(a), Some(c)] = leg.map(|field| variances.get(&(field, set))) else {
                continue;
            };
            let of_cross = (leg[0] != leg[1]).then(|| maps.sharp(0, alms)).transpose()?;
            let sharp = of_cross.as_ref().map_or(&a.1, |columns| &columns[0]);
            let covariance = |p: usize| {
                let correlation = coefficient(sharp[p], [a.1[p], c.1[p]]);
                correlation * a.0[p].sqrt() * c.0[p].sqrt() / maps.areas[p]
            };
            loaded.white.insert((leg, set), (0..sharp.len()).map(covariance).collect());
        }
        Ok(())
    }
}

/// Keeps only some ascending pixels of the grid for these row sets, as points. A point's value is that of its pixel
/// times Ω. What the mask has outside them rings at ℓ = K, which couples nothing to the bins.
fn keep_as_points(
    loaded: &mut LoadedModel,
    maps: &Maps,
    sets: &BTreeSet<usize>,
    kept: &[usize],
    (epsilon, is_turned): (f64, bool),
) {
    let keep = |map: &mut Vec<f64>, power: i32| {
        *map = kept.iter().map(|&p| map[p] * maps.areas[p].powi(power)).collect();
    };
    let positions =
        maps.rings.positions().enumerate().filter(|(p, _)| kept.binary_search(p).is_ok());
    let (theta, phi): (Vec<f64>, _) = positions.map(|(_, position)| position).unzip();
    let radius = if is_turned { peak(&theta) } else { std::f64::consts::PI };
    let points = Arc::new(LoadedRows::of_points(theta, phi, epsilon, radius));
    for field in loaded.model.used_fields() {
        for (place, rows) in loaded.row_sets(field).iter().enumerate() {
            if !sets.contains(&rows.index) {
                continue;
            }
            if place == 0 {
                keep(&mut loaded.masks[field], 1);
            }
            if let Some(projection) = &mut loaded.projections[field] {
                projection
                    .templates
                    .iter_mut()
                    .flat_map(|t| &mut t[place])
                    .for_each(|t| keep(t, 1));
                projection.duals.iter_mut().flat_map(|d| &mut d[place]).for_each(|d| keep(d, -1));
            }
        }
    }
    for (&set, sources) in loaded.gridded.iter_mut().filter(|entry| sets.contains(entry.0)) {
        loaded.sets.insert(set, points.clone());
        loaded.white.iter_mut().filter(|white| white.0.1 == set).for_each(|white| keep(white.1, 2));
        let Some(GriddedSources { pixels, factors, .. }) = sources else { continue };
        for factors in factors.values_mut() {
            factors.iter_mut().zip(&*pixels).for_each(|(factor, &p)| *factor /= maps.areas[p]);
        }
        pixels.iter_mut().for_each(|p| *p = kept.partition_point(|other| other < p));
    }
}

/// The correlation coefficient for a covariance and two variances.
fn coefficient(covariance: f64, [a, c]: [f64; 2]) -> f64 {
    if a > 0.0 && c > 0.0 { (covariance / (a.sqrt() * c.sqrt())).clamp(-1.0, 1.0) } else { 0.0 }
}

impl FieldSums {
    fn request(
        requests: &mut Requests,
        model: &Model,
        field: usize,
        weight: &RowExpr,
        lmax: usize,
    ) -> Pending<Self> {
        let (rows, projection) = (weight.rows, &model.fields[field].projection);
        let plain = |factor, expr: &RowExpr| (factor, expr.clone());
        let weighted = |factor: f64, dual: &RowExpr| (factor / rows.area(), weight.times(dual));
        let mut alone = |expr| transform_on(requests, &vec![(1.0, expr)], rows, lmax, plain);
        let weights = alone(weight.clone());
        let squares = Pending::from(rows.has_sources().then(|| alone(weight.times(weight))));
        let templates = projection.iter().flat_map(|projection| &projection.templates);
        let templates: Pending<Vec<_>> =
            templates.map(|terms| transform_on(requests, terms, rows, lmax, plain)).collect();
        let duals = projection.iter().flat_map(|projection| &projection.duals);
        let duals: Pending<Vec<_>> =
            duals.map(|terms| transform_on(requests, terms, rows, lmax, weighted)).collect();
        Pending::new(move |done| Self {
            field,
            rows,
            weights: weights.get(done),
            squares: squares.get(done).unwrap_or_default(),
            templates: templates.get(done),
            duals: duals.get(done),
        })
    }

    fn fill_projection(
        &self,
        loaded: &mut LoadedModel,
        maps: &Maps,
        weights: &[f64],
    ) -> Result<()> {
        let spin = loaded.model.fields[self.field].spin;
        let place = usize::from(self.rows != loaded.row_sets(self.field)[0]);
        let Some(projection) = &mut loaded.projections[self.field] else { return Ok(()) };
        for (template, alms) in projection.templates.iter_mut().zip(&self.templates) {
            if !alms.is_empty() {
                template[place] = maps.sharp(spin, alms)?;
            }
        }
        let weights = maps.weights(weights, &self.weights)?;
        for (dual, alms) in projection.duals.iter_mut().zip(&self.duals) {
            dual[place] = maps.local_mean(spin, alms, &weights)?;
            dual[place].iter_mut().for_each(|column| multiply(column, &maps.areas));
        }
        Ok(())
    }

    /// √κ on each pixel, and the variance that the pixels leave out: Σ κ (1 − κ) Λ², where Λ is the
    /// variance that a pixel's sources have on their own.
    fn self_pairs(
        &self,
        loaded: &LoadedModel,
        maps: &Maps,
        weights: &[f64],
    ) -> Result<(Vec<f64>, f64)> {
        let auto = [self.field; 2];
        let squares = maps.smoothed(0, &self.squares)?.remove(0);
        let squared = maps.smoothed_map(0, &[weights.iter().map(|w| w * w).collect()])?.remove(0);
        let signal =
            loaded.model.signal.get(auto).filter(|_| self.rows == loaded.row_sets(self.field)[0]);
        let signal = signal.map_or(0.0, |signal| point_variance(signal, 0));
        let (mut roots, mut rest) = (squares.clone(), 0.0);
        divide(&mut roots, &squared);
        let (white, empty) = (loaded.white(auto, &self.rows), EMPTY * peak(&squares));
        for (p, root) in roots.iter_mut().enumerate() {
            let area = maps.areas[p];
            let kappa = if squares[p] > empty { *root / area } else { 0.0 };
            let variance =
                area * (white.map_or(0.0, |white| area * white[p]) + signal * squares[p]);
            rest += kappa * (1.0 - kappa) * variance * variance;
            *root = kappa.sqrt();
        }
        Ok((roots, rest.max(0.0)))
    }
}
