//! All that a realisation needs, as plain data: what to draw, and what to expect of it.

use std::sync::Arc;

use catell_sht::components;
use ndarray::{Array2, Array3, s};
use serde::{Deserialize, Serialize};

use super::poisson::Contrast;
use super::sky::{Seed, Sky};
use super::spectra::{modulated, resized, transformed};
use super::{Density, Simulations};
use crate::coupling::{Coupling, Nodes};
use crate::error::{Result, refuse};
use crate::estimate::Run;
use crate::model::{self, Model};
use crate::store::Needs;
use crate::theory::{Spectra, point_variance};
use crate::{Kind, PairSpectrum, Results, Theory};

/// A drawn spectrum that is this far from the theory, over √(C_aa C_cc), draws a warning.
const ALTERED: f64 = 0.02;
/// A Gaussian δ with more scatter than this is below −1 too often.
const MOST_SCATTER: f64 = 0.35;

/// Sources that are drawn anew for each realisation, with the fields that they carry.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Population {
    /// The first is a density field, whose completeness they follow.
    pub fields: Vec<usize>,
    /// Their clustering, if the first field gives them any.
    pub contrast: Option<Contrast>,
    /// For each two fields, the part of the model's variance on a source that the sky gives.
    pub from_sky: Array2<f64>,
    /// 1/α of each field.
    pub scales: Vec<f64>,
}

/// From the binned pseudo-spectrum of a pair to its bandpowers less their windowed theory.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Estimator {
    pub inverse: Array2<f64>,
    /// The windowed theory and the bias of deprojection, in every bin.
    pub offset: Array3<f64>,
    /// The self-pairs of a map's known noise.
    pub pixel_noise: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub(super) model: Model,
    pub(super) sky: Sky,
    pub(super) populations: Vec<Population>,
    /// The spectra that the fields have in the simulations, without beams.
    pub(super) drawn: Spectra,
    pub(super) estimators: Vec<Estimator>,
    /// Whether each realisation goes through a whole run, and not through the estimators.
    pub(super) whole_runs: bool,
    pub(super) completeness: Option<Vec<f64>>,
    pub(super) seed: Seed,
}

/// The mean data vector of the simulations, in two parts.
pub(super) struct Expected {
    pub windowed: Vec<f64>,
    /// What the signal past the bins' lmax adds.
    pub leak: Vec<f64>,
}

/// The elements of one pair's bandpowers that are in the data vector, in order.
pub(super) fn data_points(fields: [usize; 2], values: ndarray::ArrayView3<f64>) -> Vec<f64> {
    let is_kept =
        |&((i, j, _), _): &((usize, usize, usize), &f64)| fields[0] != fields[1] || i <= j;
    values.indexed_iter().filter(is_kept).map(|entry| *entry.1).collect()
}

/// Groups the fields whose sources are drawn. Fields with one catalogue and weight share them.
fn populations(run: &mut Run, options: &Simulations) -> Result<Vec<Vec<usize>>> {
    let mut fields: Vec<usize> = run.fields().into_iter().collect();
    let tracers = &run.survey.tracers;
    fields.sort_by_key(|&field| {
        (tracers[field].kind != Kind::Clustering, !tracers[field].is_density())
    });
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for &field in &fields {
        let tracer = &tracers[field];
        let fits = |group: &&mut Vec<usize>| {
            let first = &tracers[group[0]];
            let one_footprint = first.mask.key == tracer.mask.key || options.completeness.is_some();
            first.weight.key == tracer.weight.key && (one_footprint || !tracer.is_density())
        };
        match groups.iter_mut().find(fits) {
            Some(group) => group.push(field),
            None if tracer.is_density() => groups.push(vec![field]),
            None => {}
        }
    }
    let group = |field: usize| groups.iter().position(|group| group.contains(&field));
    let used = |leg: [usize; 2]| run.tracers(leg).map(|tracer| tracer.weight.non_zero());
    let apart = run.legs().into_iter().filter(|&[a, c]| group(a) != group(c));
    let apart: Vec<_> =
        apart.map(|leg| (leg, used(leg))).filter(|(_, [a, c])| a.home == c.home).collect();
    let mut needs = Needs::default();
    apart.iter().for_each(|(_, [a, c])| needs.dot([a, c]));
    run.fetch(needs)?;
    for (leg, _) in apart.iter().filter(|(_, [a, c])| run.store.dot([a, c]).re > 0.0) {
        run.log.warn(format!("the fields of {} share sources, but differ in weights, selection or completeness, so the simulations give each its own sources", run.name(*leg)));
    }
    Ok(groups)
}

/// Which fields are no Gaussian fields, and how they follow from some.
struct Nonlinear {
    spins: Vec<usize>,
    lognormal: Vec<bool>,
    /// For a momentum field, the clustering field of its sources.
    carrier: Vec<Option<usize>>,
}

impl Nonlinear {
    fn new(run: &Run, groups: &[Vec<usize>], density: Density) -> Self {
        let tracers = &run.survey.tracers;
        let is_clustering = |field: &usize| tracers[*field].kind == Kind::Clustering;
        let carrier = |field: usize| {
            let group = groups.iter().find(|group| group.contains(&field))?;
            Some(group[0]).filter(is_clustering).filter(|_| tracers[field].kind == Kind::Momentum)
        };
        let fields = 0..tracers.len();
        Self {
            spins: tracers.iter().map(|tracer| tracer.spin).collect(),
            lognormal: fields
                .clone()
                .map(|f| is_clustering(&f) && density == Density::Lognormal)
                .collect(),
            carrier: fields.map(carrier).collect(),
        }
    }

    /// From the spectra of the measured fields to those of the Gaussian ones, or `forward`.
    fn convert(&self, legs: &[[usize; 2]], given: &Spectra, forward: bool) -> Spectra {
        let density = |leg: [usize; 2]| {
            let spectrum = given.get(leg)?;
            Some(match (leg.map(|field| self.lognormal[field]), forward) {
                ([true, true], true) => transformed(spectrum, f64::exp_m1),
                ([true, true], false) => transformed(spectrum, f64::ln_1p),
                _ => spectrum.to_owned(),
            })
        };
        let mut spectra = Spectra::default();
        for &leg in legs {
            let Some(spectrum) = density(leg) else { continue };
            let carriers = self.carrier[leg[0]].zip(self.carrier[leg[1]]).map(<[usize; 2]>::from);
            let measured =
                |leg| if forward { density(leg) } else { Some(given.get(leg)?.to_owned()) };
            let (spins, power) = (leg.map(|field| self.spins[field]), if forward { 1 } else { -1 });
            let carried = carriers.and_then(measured);
            let carried =
                carried.map(|delta| modulated(spectrum.view(), spins, delta.view(), power));
            spectra.insert(leg, carried.unwrap_or(spectrum));
        }
        spectra
    }
}

fn collect(legs: &[[usize; 2]], spectrum: impl Fn([usize; 2]) -> Option<Array3<f64>>) -> Spectra {
    let mut spectra = Spectra::default();
    legs.iter().for_each(|&leg| spectrum(leg).into_iter().for_each(|c| spectra.insert(leg, c)));
    spectra
}

impl Recipe {
    /// For a run that has made its `estimate`.
    pub(super) fn new(
        run: &mut Run,
        estimate: &Results,
        options: &Simulations,
    ) -> Result<(Self, Expected)> {
        let (lmax, legs) = (run.survey.lmax, run.legs());
        let margin = options.signal_lmax.unwrap_or(lmax + lmax / 2 + 32);
        if run.theory.lmax() > margin {
            run.log.note(format!(
                "the simulations treat signal past ℓ = {margin} as white variance on each source"
            ));
        }
        let mut needs = Needs::default();
        model::needs(run, &mut needs);
        run.fetch(needs)?;
        let (model, groups) = (Model::new(run, margin)?, populations(run, options)?);

        // Products of fields have power past the end of their factors' spectra.
        let top = if groups.is_empty() { model.signal.lmax().max(lmax) } else { margin };
        let nonlinear = Nonlinear::new(run, &groups, options.density);
        let wanted = collect(&legs, |leg| Some(resized(model.signal.get(leg)?, top)));
        let gaussian = nonlinear.convert(&legs, &wanted, false);
        if let Some(&leg) =
            legs.iter().find(|&&leg| gaussian.get(leg).is_some_and(|c| !c.sum().is_finite()))
        {
            refuse!(
                "the correlation function of {} falls below −1, which no density's can: give it a theory, or check that",
                run.name(leg)
            );
        }
        let sky = Sky::new(&nonlinear.spins, &gaussian, top);
        let gaussian = collect(&legs, |leg| Some(sky.spectrum(leg)));
        let seen = nonlinear.convert(&legs, &gaussian, true);
        warn_of_changes(run, &wanted, &seen, &nonlinear);
        let drawn = collect(&legs, |leg| {
            let ([a, c], mut spectrum) = (run.tracers(leg), seen.get(leg)?.to_owned());
            for ((i, j, ell), value) in spectrum.indexed_iter_mut() {
                let beams = a.beam(ell) * c.beam(ell);
                *value = if beams == 0.0 { 0.0 } else { *value / beams };
                if leg[0] == leg[1] && i == j {
                    *value = value.max(0.0);
                }
            }
            Some(spectrum)
        });

        let population =
            |fields| Population::new(run, fields, [&model.signal, &gaussian], options.density);
        let populations: Vec<_> = groups.into_iter().map(population).collect::<Result<_>>()?;
        let (mut estimators, mut expected) =
            (Vec::new(), Expected { windowed: vec![], leak: vec![] });
        for PairSpectrum { fields, bins, deprojection_bias, .. } in &estimate.spectra {
            let (decoupling, cut) = (run.decoupling(*fields)?, s![.., .., bins.clone()]);
            let mut offset = decoupling.windowed(drawn.get(*fields).expect("every leg is drawn"));
            let leak = leak(run, *fields, &seen)?;
            expected.windowed.extend(data_points(*fields, offset.slice(cut)));
            let leak = decoupling.decouple(&run.binning, leak.view());
            expected.leak.extend(data_points(*fields, leak.slice(cut)));
            offset.slice_mut(cut).scaled_add(1.0, deprojection_bias);
            estimators.push(Estimator {
                inverse: decoupling.inverse.clone(),
                offset,
                pixel_noise: run.pixel_noise(*fields),
            });
        }
        // The bias of a fit is known only once there are values.
        let tracers = || run.fields().into_iter().map(|field| &run.survey.tracers[field]);
        let whole_runs =
            !populations.is_empty() || tracers().any(|t| t.fit.is_some() && !t.has_data());
        let completeness = options.completeness.as_ref().map(|map| map.values().to_vec());
        let seed = Seed(options.seed);
        Ok((
            Self { model, sky, populations, drawn, estimators, whole_runs, completeness, seed },
            expected,
        ))
    }

    /// The drawn spectra, as the theory of an analysis with these fields.
    pub(super) fn theory(&self, names: &[&str]) -> Theory {
        let pairs = (0..names.len()).flat_map(|a| (a..names.len()).map(move |c| [a, c]));
        pairs.fold(Theory::default(), |theory, pair @ [a, c]| {
            let Some(spectrum) = self.drawn.get(pair) else { return theory };
            let (m, n, _) = spectrum.dim();
            // An auto-spectrum must have EB = BE to the last digit.
            let order = |i: usize, j: usize| if a == c { (i.min(j), i.max(j)) } else { (i, j) };
            let rows = (0..m * n).map(|p| order(p / n, p % n));
            theory.with(
                [names[a], names[c]],
                rows.map(|(i, j)| spectrum.slice(s![i, j, ..]).to_vec()).collect(),
            )
        })
    }
}

impl Population {
    fn new(
        run: &Run,
        fields: Vec<usize>,
        [wanted, gaussian]: [&Spectra; 2],
        density: Density,
    ) -> Result<Self> {
        let first = &run.survey.tracers[fields[0]];
        let contrast = gaussian.get([fields[0]; 2]).filter(|_| first.kind == Kind::Clustering);
        let contrast = contrast.map(|spectrum| Contrast::new(density, spectrum));
        let scatter = contrast.map_or(0.0, |contrast| contrast.variance.sqrt());
        if density == Density::Gaussian && scatter > MOST_SCATTER {
            refuse!(
                "field {} has a density contrast of scatter {scatter:.2}, so a Gaussian density would often be negative: use a lognormal one",
                first.name
            );
        }
        let count = run.census(&first.weight).count as f64;
        let bytes = contrast.map_or(0.0, |contrast| contrast.resolution(count).1);
        if let Some(limit) = run.context.memory.filter(|&limit| bytes > limit as f64) {
            refuse!(
                "drawing the sources of field {} needs {:.1} GB, past the memory limit of {:.1} GB: lower signal_lmax or the bins' lmax, or use a larger machine",
                first.name,
                bytes / 1e9,
                limit as f64 / 1e9
            );
        }
        let from_sky = Array2::from_shape_fn((fields.len(), fields.len()), |(i, j)| {
            let (leg, [a, c]) = ([fields[i], fields[j]], run.tracers([fields[i], fields[j]]));
            if a.spin != c.spin || (a.kind == Kind::Sampled && c.kind == Kind::Sampled) {
                return 0.0;
            }
            // The model's variance is that of the data where it has to be, and else the theory's.
            let from_theory = !run.has_data(leg)
                || (i == j && a.variance.is_some() && run.theory.get(leg).is_some());
            (if from_theory { wanted } else { gaussian })
                .get(leg)
                .map_or(0.0, |c| point_variance(c, 0))
        });
        let scale = |&field: &usize| run.survey.tracers[field].normalisation(&run.store);
        Ok(Self { scales: fields.iter().map(scale).collect(), fields, contrast, from_sky })
    }
}

/// Says where the simulations cannot have the spectra that were asked for.
fn warn_of_changes(run: &Run, wanted: &Spectra, seen: &Spectra, nonlinear: &Nonlinear) {
    let binned = |spectra: &Spectra, leg| spectra.get(leg).map(|c| run.binning.bin(c));
    for leg @ [a, c] in run.legs() {
        let [Some(first), Some(second), Some(got)] =
            [[a, a], [c, c], leg].map(|leg| binned(seen, leg))
        else {
            continue;
        };
        let size = |auto: &Array3<f64>, bin: usize| auto.slice(s![.., .., bin]).diag().sum();
        let largest = |values: &Array3<f64>| {
            let relative = |((_, _, bin), value): (_, &f64)| {
                value.abs() / (size(&first, bin) * size(&second, bin)).sqrt()
            };
            values.indexed_iter().map(relative).fold(0.0, f64::max)
        };
        let change = binned(wanted, leg).map_or(0.0, |asked| largest(&(asked - &got)));
        if change > ALTERED && run.theory.get(leg).is_some() {
            run.log.warn(format!("no fields of these kinds can have all the spectra asked for, so the simulations' {} is up to {:.0}% off its theory. Their mean is compared with what they have", run.name(leg), 100.0 * change));
        }
        if (nonlinear.carrier[a] == Some(c) || nonlinear.carrier[c] == Some(a))
            && largest(&got) > ALTERED
        {
            run.log.warn(format!("the fields of {} are correlated, which the predicted spectrum of the momentum field leaves out", run.name(leg)));
        }
    }
}

/// The pseudo-spectrum that the signal past lmax gives to a pair. The windows end before it.
fn leak(run: &mut Run, pair: [usize; 2], seen: &Spectra) -> Result<Array3<f64>> {
    let (lmax, spins) = (run.survey.lmax, run.tracers(pair).map(|tracer| tracer.spin));
    let mut beyond = seen.get(pair).expect("every leg is drawn").to_owned();
    beyond.slice_mut(s![.., .., ..=lmax]).fill(0.0);
    if beyond.iter().all(|&value| value == 0.0) {
        return Ok(Array3::zeros((components(spins[0]), components(spins[1]), lmax + 1)));
    }
    let top = beyond.dim().2 - 1;
    let (masks, reach) =
        (run.tracers(pair).map(|t| t.mask.alone()), (lmax + top).min(catell_sht::MAX_LMAX));
    let mut needs = Needs::default();
    needs.spectrum([&masks[0], &masks[1]], reach);
    run.fetch(needs)?;
    let masks = run.store.spectra(&masks, &[[0, 1]], reach).remove(0).into_flat();
    let coupling = Coupling::new(Arc::new(Nodes::new(top, reach)), spins, masks.view(), |_| 1.0);
    Ok(resized(coupling.couple(beyond.view()).view(), lmax))
}
