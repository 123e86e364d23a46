//! Mock surveys: the fields of an analysis with new values and, for density fields, with new
//! sources and randoms. Each is an analysis of its own, which goes through a whole run.

use std::collections::BTreeMap;

use catell_sht::{Alm, components, timed};
use ndarray::Array2;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::fixed::FixedRows;
use super::plan::SimulationPlan;
use super::poisson::{Footprint, Scatter, values_at};
use super::population::Population;
use crate::base::error::Result;
use crate::base::frame::Rotation;
use crate::base::key::Key;
use crate::base::mask::turn_components;
use crate::base::seed::Seed;
use crate::base::sky_map::SkyMap;
use crate::estimator::field::{ResolvedField, Variance};
use crate::estimator::survey::Survey;
use crate::input::catalog::{Catalog, Column};
use crate::input::field::{Completeness, Field, Kind, Sample};
use crate::input::method::Method;
use crate::input::response::PixelWindow;
use crate::input::setup::Setup;
use crate::input::theory::Theory;
use crate::model::LoadedModel;
use crate::model::draw::Noise;
use crate::results::in_data_vector;
use crate::rows::{RowExpr, RowSetId, collect};
use crate::run::Analysis;

/// A mock with an exact count draws this many times too many sources, and drops the rest at random.
const SURPLUS: f64 = 1.5;

/// How the number of mock sources follows that of the real ones.
#[derive(Clone, Copy, PartialEq)]
enum Count {
    Poisson,
    Exact,
}

/// The weights of real sources. Each mock source takes those of one of them, picked at random.
struct Pool {
    /// The rows of non-zero weight.
    rows: Vec<usize>,
    weights: Vec<f64>,
    is_even: bool,
}

impl Pool {
    fn new(weights: Vec<f64>) -> Self {
        let rows: Vec<usize> = (0..weights.len()).filter(|&row| weights[row] != 0.0).collect();
        Self { is_even: rows.iter().all(|&row| weights[row] == 1.0), rows, weights }
    }

    /// The mock sources as a sample, and the row that each takes after.
    fn sample(&self, positions: &Scatter, seed: Seed) -> Result<(Sample, Vec<usize>)> {
        let mut random = seed.child("rows", 0).generator();
        let rows: Vec<usize> = (0..positions.len())
            .map(|_| self.rows[random.random_range(0..self.rows.len())])
            .collect();
        let weights = (!self.is_even).then(|| picked(&self.weights, &rows));
        Ok((Sample { weights, ..Sample::new(&positions.catalog()?) }, rows))
    }
}

fn picked(column: &[f64], rows: &[usize]) -> Column {
    rows.iter().map(|&row| column[row]).collect::<Vec<_>>().into()
}

/// A population, ready to draw.
struct LoadedPopulation {
    footprint: Footprint,
    pool: Pool,
    /// Indices into the population's fields, by spin, and their noise.
    noises: Vec<(Vec<usize>, Noise)>,
    /// Each field's column of noise variances, if it has one.
    variances: Vec<Option<Vec<f64>>>,
}

/// All that is needed to draw mock surveys.
pub(super) struct Mocks<'a> {
    plan: &'a SimulationPlan,
    fixed: FixedRows<'a>,
    /// The analysis with all that is the same in each mock, in memory.
    template: Analysis,
    theory: Theory,
    /// For each map field in another frame, its nside and its rotation.
    rotated: BTreeMap<usize, (usize, Rotation)>,
    sources: Vec<LoadedPopulation>,
    /// The fields that share each set of randoms.
    randoms: Vec<(Vec<usize>, Footprint, Pool)>,
}

/// Reads expressions of one row set, as `[expression][component][row]`.
fn read(survey: &Survey, exprs: &[&RowExpr]) -> Result<Vec<Vec<Vec<f64>>>> {
    let Some(first) = exprs.first() else { return Ok(Vec::new()) };
    Ok(collect(&survey.sets[first.rows.index], exprs)?.columns)
}

fn variance_column(survey: &Survey, resolved: &ResolvedField) -> Result<Option<Vec<f64>>> {
    let Some(Variance::Column(variance)) = &resolved.variance else { return Ok(None) };
    Ok(read(survey, &[variance])?.into_iter().flatten().next())
}

fn positions(loaded: &LoadedModel, rows: &RowSetId) -> Scatter {
    let loaded = loaded.rows(rows);
    Scatter { theta: loaded.theta.clone(), phi: loaded.phi.clone() }
}

impl<'a> Mocks<'a> {
    pub fn new(setup: &Setup, survey: &Survey, plan: &'a SimulationPlan) -> Result<Self> {
        let fixed = FixedRows::new(survey, plan)?;
        let loaded = &fixed.loaded;
        let (mut template, mut rotated) = (setup.clone(), BTreeMap::new());
        let is_turned = |field: &(String, Field)| {
            field.1.maps().any(|map| Rotation::between(map.frame, survey.frame).is_some())
        };
        template.regions = None;
        template.mock_frame = survey.frame.filter(|_| setup.fields.iter().any(is_turned));
        let mut catalogs = BTreeMap::<usize, Catalog>::new();
        let mut footprints = BTreeMap::<Key, (Vec<usize>, Footprint)>::new();
        for index in plan.model.used_fields() {
            let (resolved, field) = (&survey.fields[index], &mut template.fields[index].1);
            let (rows, mask) = (&resolved.mask.rows, &read(survey, &[&resolved.mask])?[0][0]);
            let moves = !fixed.fields.contains(&index) && rows.has_sources();
            let mut templates = read(
                survey,
                &resolved.templates[..field.templates.len()].iter().collect::<Vec<_>>(),
            )?;
            let mut completeness = mask.clone();
            if moves && (plan.completeness.is_none() || !templates.is_empty()) {
                // Points that move take their completeness and templates from maps of the real ones.
                let points = positions(loaded, rows);
                let nside = points.resolved_nside();
                completeness = points.binned(nside, |i| mask[i]);
                for column in templates.iter_mut().flatten() {
                    let sums = points.binned(nside, |i| mask[i] * column[i]);
                    *column = sums
                        .iter()
                        .zip(&completeness)
                        .map(|(x, &w)| if w == 0.0 { 0.0 } else { x / w })
                        .collect();
                }
            }
            let mut own_frame = None;
            if let Some((nside, rotation)) = rows.nside.zip(survey.sets[rows.index].rotation) {
                let frame = resolved.mask_map.as_ref().and_then(|mask| mask.frame);
                if resolved.kind == Kind::Map {
                    own_frame = frame;
                    rotated.insert(index, (nside, rotation));
                    templates
                        .iter_mut()
                        .for_each(|own| turn_components(own, resolved.spin, nside, rotation));
                } else {
                    // Sources are drawn in the frame of the sky, so their maps are taken there.
                    for column in templates.iter_mut().flatten().chain([&mut completeness]) {
                        let map = frame
                            .into_iter()
                            .fold(SkyMap::new(std::mem::take(column))?, SkyMap::frame);
                        *column = map.sampled_in(nside, survey.frame);
                    }
                }
            }
            let column = |values: Vec<f64>| {
                Ok(if moves { SkyMap::new(values)?.into() } else { values.into() })
            };
            let columns = |template: Vec<Vec<f64>>| template.into_iter().map(column).collect();
            field.templates = templates.into_iter().map(columns).collect::<Result<_>>()?;
            (field.spin, field.noise_spectrum) = (Some(resolved.spin), None);
            field.subtract_mean = resolved.loses_mean && resolved.kind != Kind::Clustering;
            if field.pixel_window.is_some() && resolved.kind != Kind::Map {
                field.pixel_window = Some(PixelWindow::Table(resolved.beam.clone()));
            }
            if resolved.kind.is_density() {
                let footprint =
                    Footprint::new(plan.completeness.as_ref().unwrap_or(&completeness))?;
                footprints
                    .entry(resolved.mask.key)
                    .or_insert((Vec::new(), footprint))
                    .0
                    .push(index);
            }
            if rows.nside.is_some() {
                field.mask =
                    own_frame.into_iter().fold(SkyMap::new(completeness)?, SkyMap::frame).into();
            } else if !moves {
                let catalog =
                    catalogs.entry(rows.index).or_insert(positions(loaded, rows).catalog()?);
                let sample = Sample::new(catalog).weights(mask.clone());
                (field.data, field.mask) = (Some(sample.clone()), sample.into());
            }
            if fixed.fields.contains(&index)
                && let Some(variance) = variance_column(survey, resolved)?
            {
                field.noise_variance = Some(variance.into());
            }
        }
        let sources = |population: &Population| {
            let footprint = &footprints[&survey.fields[population.fields[0]].mask.key].1;
            LoadedPopulation::new(population, survey, loaded, footprint)
        };
        let sources = plan.populations.iter().map(sources).collect::<Result<_>>()?;
        let randoms = footprints
            .into_values()
            .filter(|(fields, _)| survey.fields[fields[0]].mask.rows.has_sources());
        let with_pool = |(fields, footprint): (Vec<usize>, _)| {
            let pool = Pool::new(loaded.masks[fields[0]].clone());
            (fields, footprint, pool)
        };
        let randoms = randoms.map(with_pool).collect();
        let names: Vec<&str> = setup.fields.iter().map(|field| field.0.as_str()).collect();
        Ok(Self {
            plan,
            theory: plan.theory(&names),
            template: Analysis::of(template),
            rotated,
            sources,
            randoms,
            fixed,
        })
    }

    /// The spectra that the mocks have.
    pub fn theory(&self) -> &Theory {
        &self.theory
    }

    /// The mock that stands for the data. It has just as many sources as they do, since the variance
    /// of shot noise goes as the inverse square of their number.
    pub fn data(&self) -> Result<Analysis> {
        self.draw(self.plan.seed_of_data(), Count::Exact)
    }

    /// One mock survey. All share their mask work.
    fn draw(&self, seed: Seed, count: Count) -> Result<Analysis> {
        let (mut mock, mut skies) = (self.template.clone(), [self.plan.sky.draw(seed)]);
        let mut observed = self.fixed.observe(&mut skies, &[seed])?.remove(0);
        for &index in &self.fixed.fields {
            let weights = &self.fixed.loaded.masks[index];
            let unweighted = |column: Vec<f64>| {
                let values =
                    column.iter().zip(weights).map(|(x, &w)| if w == 0.0 { 0.0 } else { x / w });
                values.collect::<Vec<_>>()
            };
            let field = &mut mock.setup.fields[index].1;
            let mut values: Vec<_> =
                observed[index].remove(0).into_iter().map(unweighted).collect();
            if let Some(&(nside, rotation)) = self.rotated.get(&index) {
                turn_components(&mut values, field.true_spin(), nside, rotation);
            }
            field.values = values.into_iter().map(Column::from).collect();
        }
        for (population, sources) in self.plan.populations.iter().zip(&self.sources) {
            sources.draw(
                population,
                &skies[0],
                &mut mock.setup,
                seed.child("sources", population.fields[0]),
                count,
            )?;
        }
        for (fields, footprint, pool) in &self.randoms {
            let seed = seed.child("randoms", fields[0]);
            let (randoms, _) = pool.sample(&footprint.draw(pool.rows.len() as f64, seed), seed)?;
            fields
                .iter()
                .for_each(|&field| mock.setup.fields[field].1.mask = randoms.clone().into());
        }
        Ok(mock)
    }

    /// The data vector of one mock, minus the theory through that mock's own windows up to lmax.
    pub fn residual(&self, seed: Seed) -> Result<Vec<f64>> {
        let mut mock = timed("mock surveys", || self.draw(seed, Count::Poisson))?;
        (mock.setup.window_lmax, mock.setup.is_realisation) = (Some(mock.bins().lmax()), true);
        let results = mock.run(Method::None, &self.theory)?;
        let residuals = results.spectra.iter().flat_map(|spectrum| {
            let theory = spectrum.theory.as_ref().expect("every leg is drawn");
            let mut residual = &spectrum.bandpowers - theory;
            if self.plan.defers_bias {
                residual += &spectrum.deprojection_bias;
            }
            in_data_vector(spectrum.fields, residual.view())
        });
        Ok(residuals.map(|point| point.1).collect())
    }
}

impl LoadedPopulation {
    fn new(
        population: &Population,
        survey: &Survey,
        loaded: &LoadedModel,
        footprint: &Footprint,
    ) -> Result<Self> {
        let Population { fields, contrast, from_sky, scales } = population;
        let resolved: Vec<&ResolvedField> =
            fields.iter().map(|&field| &survey.fields[field]).collect();
        let pool = Pool::new(read(survey, &[&resolved[0].weight])?.remove(0).remove(0));
        // The model's white variance is that of ã = w a / α, and this one that of a.
        let covariances = Array2::from_shape_fn(from_sky.dim(), |(i, j)| {
            let white = loaded.white([fields[i], fields[j]], &resolved[0].weight.rows)?;
            let unweighted = |(white, &w): (&f64, &f64)| {
                let total = if w == 0.0 { 0.0 } else { white / (scales[i] * scales[j] * w * w) };
                let noise = total - from_sky[[i, j]];
                if noise.abs() > 1e-9 * total.abs() { noise } else { 0.0 }
            };
            Some(white.iter().zip(&pool.weights).map(unweighted).collect::<Vec<f64>>())
        });
        let mut by_spin = BTreeMap::<usize, Vec<usize>>::new();
        for (i, resolved) in resolved.iter().enumerate().filter(|t| t.1.kind != Kind::Clustering) {
            by_spin.entry(resolved.spin).or_default().push(i);
        }
        let noise = |group: Vec<usize>| {
            let noise =
                Noise::new(group.len(), |pair| covariances[pair.map(|i| group[i])].as_deref());
            (group, noise)
        };
        Ok(Self {
            footprint: footprint
                .refined(contrast.map_or(1, |c| c.resolution(pool.rows.len() as f64).0))?,
            noises: by_spin.into_values().map(noise).collect(),
            variances: resolved
                .iter()
                .map(|resolved| variance_column(survey, resolved))
                .collect::<Result<_>>()?,
            pool,
        })
    }

    /// Gives the population's fields in `mock` their sources and values.
    fn draw(
        &self,
        population: &Population,
        sky: &[Vec<Alm>],
        mock: &mut Setup,
        seed: Seed,
        kind: Count,
    ) -> Result<()> {
        let (fields, real) = (&population.fields, self.pool.rows.len());
        let count = real as f64 * if kind == Count::Exact { SURPLUS } else { 1.0 };
        let spin = |field: &Field| (field.kind != Kind::Clustering).then(|| field.true_spin());
        let spins: Vec<Option<usize>> =
            fields.iter().map(|&field| spin(&mock.fields[field].1)).collect();
        let measured = fields.iter().zip(&spins).filter(|entry| entry.1.is_some());
        let alms: Vec<&Alm> = measured.flat_map(|(&field, _)| &sky[field]).collect();
        let listed: Vec<usize> = spins.iter().flatten().copied().collect();
        let (mut positions, mut columns) = match population.contrast {
            Some(contrast) => contrast.draw(
                (&self.footprint, count),
                &sky[fields[0]][0],
                (&listed, &alms),
                mock.epsilon,
                seed,
            )?,
            None => {
                let positions = self.footprint.draw(count, seed);
                let columns = values_at(&positions, &listed, &alms, mock.epsilon)?;
                (positions, columns)
            }
        };
        if kind == Count::Exact && positions.len() > real {
            let mut kept: Vec<usize> = (0..positions.len()).collect();
            kept.shuffle(&mut seed.child("surplus", 0).generator());
            kept.truncate(real);
            kept.sort_unstable();
            positions.keep(&kept, &mut columns);
        }
        let ((sample, rows), mut columns) =
            (self.pool.sample(&positions, seed)?, columns.into_iter());
        let mut values: Vec<Vec<Vec<f64>>> = spins
            .iter()
            .map(|spin| columns.by_ref().take(spin.map_or(0, components)).collect())
            .collect();
        for (group, noise) in &self.noises {
            let members = values.iter_mut().enumerate().filter(|entry| group.contains(&entry.0));
            let mut members: Vec<_> = members.map(|entry| entry.1).collect();
            noise.add(&mut members, |source| rows[source], seed.child("values", group[0]));
        }
        for ((&index, values), variance) in fields.iter().zip(values).zip(&self.variances) {
            let field = &mut mock.fields[index].1;
            (field.data, field.values) =
                (Some(sample.clone()), values.into_iter().map(Column::from).collect());
            if field.kind == Kind::Sampled {
                field.mask = Completeness::Randoms(sample.clone());
            }
            if let Some(variance) = variance {
                field.noise_variance = Some(picked(variance, &rows));
            }
        }
        Ok(())
    }
}
