//! All that a realisation needs, as plain data: what to draw, and what to expect of it.

use ndarray::{Array3, ArrayView3, s};
use serde::{Deserialize, Serialize};

use super::nonlinear::Nonlinear;
use super::options::Simulations;
use super::population::{self, Population, PopulationSpectra};
use crate::base::error::{Result, refuse};
use crate::base::progress::Progress;
use crate::base::seed::Seed;
use crate::base::spectra::{FieldPair, Spectra, resized};
use crate::estimator::coupling::Coupling;
use crate::estimator::decoupling::Decoupling;
use crate::estimator::field::{ResolvedField, both};
use crate::estimator::masks::mask_spectra;
use crate::input::field::Kind;
use crate::input::setup::{ChosenPair, pairs_among};
use crate::input::theory::Theory;
use crate::model::draw::Sky;
use crate::model::{Model, RowMoments, seen_signal};
use crate::results::in_data_vector;
use crate::rows::{Pending, Requests};
use crate::run::{self, Context, Prepared, Reducer};

/// A drawn spectrum that is this far from the theory, over √(C_aa C_cc), draws a warning.
const ALTERED: f64 = 0.02;

/// From the pseudo-spectrum of a pair to its bandpowers minus their windowed theory.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Residual {
    pub decoupling: Decoupling,
    /// The windowed theory plus the bias of deprojection, in every bin.
    pub offset: Array3<f64>,
    /// The self-pairs of a map's known noise.
    pub pixel_noise: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SimulationPlan {
    pub model: Model,
    pub sky: Sky,
    pub populations: Vec<Population>,
    /// The spectra that the fields have in the simulations, without beams.
    pub drawn: Spectra,
    /// For each chosen pair.
    pub residuals: Vec<Residual>,
    /// Whether each realisation goes through a whole run, and not through `residuals`.
    pub whole_runs: bool,
    /// Whether those runs leave the bias of α in their residuals, for that of the data to be
    /// subtracted later. It hardly varies between mocks, and realisations stored without it stay valid.
    pub defers_bias: bool,
    pub completeness: Option<Vec<f64>>,
    pub seed: Seed,
}

/// The mean data vector of the simulations, in parts.
#[derive(Default)]
pub(super) struct Expected {
    /// What the windows give up to the bins' lmax.
    pub windowed: Vec<f64>,
    /// What the signal past the bins' lmax adds.
    pub from_above: Vec<f64>,
    /// What is still to be subtracted from each residual: the signal that fits to catalogues take,
    /// or see [`SimulationPlan::defers_bias`].
    /// It is kept out of them, so that realisations stored without it stay valid.
    pub bias: Vec<f64>,
}

/// The part of the data vector that a pair gives, from its bandpowers in all bins.
pub(super) fn data_points(chosen: &ChosenPair, bandpowers: ArrayView3<f64>) -> Vec<f64> {
    let points = in_data_vector(chosen.fields, bandpowers.slice(s![.., .., chosen.bins.clone()]));
    points.into_iter().map(|point| point.1).collect()
}

impl SimulationPlan {
    /// Runs the estimator on the real data, and models them.
    pub fn new(
        prepared: &Prepared,
        context: &Context,
        options: &Simulations,
    ) -> Result<(Self, Expected)> {
        let (Prepared { legs, theory, .. }, log) = (prepared, context.progress);
        run::check_memory(prepared, context)?;
        let groups = population::groups(
            &prepared.survey.fields,
            &prepared.used_fields,
            options.completeness.is_some(),
        );
        let mut reducer = Reducer::new(prepared, context)?;
        let request = |requests: &mut Requests, fields: &[ResolvedField]| {
            let moments = RowMoments::request(requests, fields, legs);
            let separated = population::separated(requests, fields, legs, &groups);
            Pending::new(move |done| (moments.get(done), separated.get(done)))
        };
        let (estimate, (moments, separated)) = run::estimate(prepared, &mut reducer, log, request)?;
        let fields = &estimate.fields;

        let signal_lmax =
            options.signal_lmax.unwrap_or(estimate.default_signal_lmax(prepared.lmax()));
        if theory.lmax() > signal_lmax {
            log.note(&format!("the simulations treat signal past ℓ = {signal_lmax} as white variance on each source"));
        }
        let whole = run::signal(prepared, &estimate);
        let (seen, bins) = (seen_signal(fields, &whole, signal_lmax), prepared.setup.bins.clone());
        let model = run::model(prepared, &estimate, &moments, [&whole, &seen], bins, log);
        for leg in separated {
            log.warn(&format!("the fields of {} share sources, but differ in weights, selection or completeness, so the simulations give each its own sources", prepared.name(leg)));
        }

        // Products of fields have power past the end of their factors' spectra.
        let top =
            if groups.is_empty() { model.signal.lmax().max(prepared.lmax()) } else { signal_lmax };
        let nonlinear = Nonlinear::new(fields, &groups, options.density);
        let wanted = Spectra::from_fn(legs, |leg| Some(resized(model.signal.get(leg)?, top)));
        let sky = sky_for(prepared, &nonlinear.gaussian(&wanted), top)?;
        let gaussian = Spectra::from_fn(legs, |leg| Some(sky.spectrum(leg)));
        let seen = nonlinear.measured(&gaussian);
        warn_of_changes(prepared, &wanted, &seen, &nonlinear, log);
        let drawn = Spectra::from_fn(legs, |leg| Some(without_beams(fields, leg, seen.get(leg)?)));

        let spectra = PopulationSpectra {
            theory,
            signal: &model.signal,
            gaussian: &gaussian,
            density: options.density,
        };
        let population =
            |group| Population::new(group, fields, &estimate.statistics, &spectra, context.memory);
        let populations: Vec<_> = groups.into_iter().map(population).collect::<Result<_>>()?;

        // The bias of a fit is known only once there are values.
        let lacks_bias =
            |&field: &usize| fields[field].masked.fit.is_some() && !fields[field].has_data();
        let whole_runs = !populations.is_empty() || prepared.used_fields.iter().any(lacks_bias);

        let fits_only_alpha = |&field: &usize| {
            let field = &fields[field];
            let is_plain_clustering =
                field.kind == Kind::Clustering && field.mean_only && field.mask.rows.has_sources();
            field.has_data() && (field.masked.fit.is_none() || is_plain_clustering)
        };
        let defers_bias = whole_runs && prepared.used_fields.iter().all(fits_only_alpha);

        let (mut residuals, mut expected) = (Vec::new(), Expected::default());
        for (p, chosen) in prepared.setup.chosen.iter().enumerate() {
            let ([a, b], estimator) = (chosen.fields, &estimate.estimators[p]);
            let [drawn, seen] =
                [&drawn, &seen].map(|all| all.get([a, b]).expect("every leg is drawn"));
            let mut offset = estimator.windows.apply(drawn);
            let from_above =
                coupled_from_above(both(fields, [a, b]), seen, prepared.lmax(), &mut reducer)?;
            expected.windowed.extend(data_points(chosen, offset.view()));
            expected.from_above.extend(data_points(
                chosen,
                estimator.decoupling.decouple(from_above.view()).view(),
            ));
            offset
                .slice_mut(s![.., .., chosen.bins.clone()])
                .scaled_add(1.0, &estimate.spectra[p].deprojection_bias);
            let mut later = Array3::zeros(offset.dim());
            let are_maps = fields[a].kind == Kind::Map && fields[b].kind == Kind::Map;
            if let Some(bias) =
                estimate.signal_biases[p].as_ref().filter(|_| !whole_runs && !are_maps)
            {
                later = estimator.decoupling.decouple(bias.view());
            }
            if defers_bias {
                later
                    .slice_mut(s![.., .., chosen.bins.clone()])
                    .assign(&estimate.spectra[p].deprojection_bias);
            }
            offset -= &later;
            expected.bias.extend(data_points(chosen, later.view()));
            let pixel_noise =
                if a == b { reducer.get(|requests| fields[a].pixel_noise(requests))? } else { 0.0 };
            residuals.push(Residual {
                decoupling: estimator.decoupling.clone(),
                offset,
                pixel_noise,
            });
        }

        if whole_runs || options.mock_data {
            log.note("the simulations are mock surveys, so the analytic covariance is that of one more mock");
        }
        if options.completeness.is_none()
            && populations.iter().any(|p| fields[p.fields[0]].mask.rows.has_sources())
        {
            log.note("mock sources and randoms follow a map of the real randoms, with 200 or more in a pixel: finer structure in the footprint is not simulated");
        }
        let completeness = options.completeness.as_ref().map(|map| map.values().to_vec());
        let seed = Seed(options.seed);
        Ok((
            Self {
                model,
                sky,
                populations,
                drawn,
                residuals,
                whole_runs,
                defers_bias,
                completeness,
                seed,
            },
            expected,
        ))
    }

    /// The seed of the one mock that stands for the data. No realisation has it.
    pub fn seed_of_data(&self) -> Seed {
        self.seed.child("data", 0)
    }

    /// The drawn spectra, as the theory of an analysis with these fields.
    pub fn theory(&self, names: &[&str]) -> Theory {
        let pairs = pairs_among(&Vec::from_iter(0..names.len())).into_iter();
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

/// The Gaussian fields with these spectra, up to `lmax`.
fn sky_for(prepared: &Prepared, gaussian: &Spectra, lmax: usize) -> Result<Sky> {
    if let Some((leg, _)) =
        gaussian.entries().iter().find(|(_, spectrum)| !spectrum.sum().is_finite())
    {
        refuse!(
            "the correlation function of {} falls below −1, which no density's can: give it a theory, or check that",
            prepared.name(*leg)
        );
    }
    Ok(Sky::new(&prepared.spins(), gaussian, lmax))
}

/// The spectrum of a leg before its beams, with no power made negative by rounding.
fn without_beams(fields: &[ResolvedField], leg: FieldPair, seen: ArrayView3<f64>) -> Array3<f64> {
    let [a, c] = both(fields, leg);
    Array3::from_shape_fn(seen.dim(), |(i, j, ell)| {
        let beams = a.beam(ell) * c.beam(ell);
        let value = if beams == 0.0 { 0.0 } else { seen[[i, j, ell]] / beams };
        if leg[0] == leg[1] && i == j { value.max(0.0) } else { value }
    })
}

/// Says where the simulations cannot have the spectra that were asked for.
fn warn_of_changes(
    prepared: &Prepared,
    wanted: &Spectra,
    seen: &Spectra,
    nonlinear: &Nonlinear,
    log: &dyn Progress,
) {
    let binned = |spectra: &Spectra, leg| spectra.get(leg).map(|c| prepared.binning.bin(c));
    for &leg @ [a, c] in &prepared.legs {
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
        let (name, change) =
            (prepared.name(leg), binned(wanted, leg).map_or(0.0, |asked| largest(&(asked - &got))));
        if change > ALTERED && prepared.theory.has(leg) {
            log.warn(&format!("no fields of these kinds can have all the spectra asked for, so the simulations' {name} is up to {:.0}% off its theory. Their mean is compared with what they have", 100.0 * change));
        }
        if nonlinear.carries(leg) && largest(&got) > ALTERED {
            log.warn(&format!("the fields of {name} are correlated, which the predicted spectrum of the momentum field leaves out"));
        }
    }
}

/// The pseudo-spectrum that the signal past `lmax` gives to a pair.
fn coupled_from_above(
    pair: [&ResolvedField; 2],
    seen: ArrayView3<f64>,
    lmax: usize,
    reducer: &mut Reducer,
) -> Result<Array3<f64>> {
    let mut above = seen.to_owned();
    above.slice_mut(s![.., .., ..=lmax]).fill(0.0);
    if above.iter().any(|&value| value != 0.0) {
        let top = above.dim().2 - 1;
        let (masks, reach) =
            (pair.map(|field| field.mask.clone()), (lmax + top).min(catell_sht::MAX_LMAX));
        let masks =
            reducer.get(|requests| mask_spectra(requests, &masks, &[[0, 1]], reach))?.remove(0);
        let coupling = Coupling::from_above(lmax, top, pair.map(|field| field.spin), masks.view());
        above = coupling.couple(above.view());
    }
    Ok(resized(above.view(), lmax))
}
