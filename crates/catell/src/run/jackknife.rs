//! The steps of the jackknife.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use catell_sht::timed;
use ndarray::{Array2, Array3, ArrayView3, Axis, s};

use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::regions::SkyRegions;
use super::warnings;
use crate::base::error::{Result, check_finite, mismatch, refuse};
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, Spectra, resized};
use crate::covariance::jackknife::{
    self, FieldPower, PairModel, RegionalField, RegionalPair, Samples, shrunk,
};
use crate::estimator::coupling::Coupling;
use crate::estimator::field::both;
use crate::input::method::Jackknife;
use crate::results::{JackknifeSummary, Results};
use crate::rows::Pending;

/// A pair that lies in fewer regions than this, in effect, has no jackknife.
const FEWEST: f64 = 2.0;

/// What a run knows, with the signal of its covariance.
type Run<'a> = (&'a Prepared<'a>, &'a Estimate, &'a Spectra);

/// The multipole of waves as long as a region, where a pair lies in so many.
fn region_ell(estimate: &Estimate, pair: FieldPair, count: f64) -> f64 {
    let [a, b] = pair.map(|field| estimate.masks.get([field; 2]).sky_fraction());
    2.0 * PI / (4.0 * PI * a.min(b) / count).sqrt()
}

/// A signal that was fitted to the data. A sky goes on past the last bin, so it keeps its last value
/// as far as a region couples, unless a theory says that it ends.
fn continued(prepared: &Prepared, pair: FieldPair, fitted: ArrayView3<f64>) -> Array3<f64> {
    let ((m, n, length), lmax) = (fitted.dim(), prepared.lmax());
    let is_zero =
        |theory: ArrayView3<f64>| theory.slice(s![.., .., lmax + 1..]).iter().all(|&c| c == 0.0);
    let ends = prepared.theory.get(pair).is_some_and(is_zero);
    let last = if ends { lmax } else { jackknife::mask_lmax(prepared.setup).max(lmax) };
    Array3::from_shape_fn((m, n, last + 1), |(i, j, ell)| fitted[[i, j, ell.min(length - 1)]])
}

/// ρ of a field.
fn restoring_factors(
    prepared: &Prepared,
    estimate: &Estimate,
    field: usize,
    regional: &RegionalField,
) -> Result<Array2<f64>> {
    let (Estimate { measured, masks, fields, .. }, auto) = (estimate, [field; 2]);
    let (fitted, own) =
        measured.signal(prepared, masks, auto).zip(measured.get(auto)).ok_or_else(mismatch)?;
    let (signal, mask_lmax) =
        (continued(prepared, auto, fitted), jackknife::mask_lmax(prepared.setup));
    let power = FieldPower {
        spin: fields[field].spin,
        signal: signal.view(),
        white: own.white,
        whole_mask: masks.get(auto).spectrum.slice(s![..=mask_lmax]),
        cut_mask: regional.cut_mask(mask_lmax),
    };
    Ok(power.restoring_factors(&prepared.binning, prepared.lmax()))
}

/// Those of the chosen pair `index`.
fn samples(
    (prepared, estimate, signal): Run,
    index: usize,
    regional: &RegionalPair,
    restoring: [&Array2<f64>; 2],
) -> Samples {
    let (pair, lmax, mask_lmax) =
        (prepared.pairs[index], prepared.lmax(), jackknife::mask_lmax(prepared.setup));
    let [a, b] = both(&estimate.fields, pair);
    let signal = match signal.get(pair) {
        Some(theory) if prepared.theory.has(pair) => {
            resized(theory, (theory.dim().2 - 1).min(lmax + mask_lmax))
        }
        Some(fitted) => continued(prepared, pair, fitted),
        None => Array3::zeros((a.components(), b.components(), lmax + 1)),
    };
    let masks = estimate.masks.get(pair).spectrum.slice(s![..=mask_lmax]).to_owned();
    let coupling = Coupling::from_above(lmax, signal.dim().2 - 1, [a.spin, b.spin], masks.view())
        .with_beams(|ell| a.beam(ell) * b.beam(ell));
    let model = PairModel {
        coupling: &coupling,
        masks: &masks,
        decoupling: &estimate.estimators[index].decoupling,
        signal: signal.view(),
        region_ell: region_ell(estimate, pair, regional.self_pairs.len() as f64),
        restoring,
    };
    Samples::new(regional, &model)
}

/// The samples of each chosen pair, from one more pass over the rows.
fn measure(
    run @ (prepared, estimate, _): Run,
    SkyRegions { by_row_set: regions, .. }: &SkyRegions,
    reducer: &mut Reducer,
    progress: &dyn Progress,
) -> Result<Vec<Samples>> {
    let (Prepared { setup, pairs, used_fields, .. }, fields) = (prepared, &estimate.fields);
    let count = regions[0].count;
    reducer.keep_transforms(None);
    reducer.require(
        &format!("a jackknife of {count} regions"),
        jackknife::cost(setup, fields, count).bytes,
    )?;
    let (regional, self_pairs) = reducer.get(|requests| {
        let of_field = |&field: &usize| {
            RegionalField::request(requests, &fields[field], regions, setup)
                .map(move |own| (field, own))
        };
        let regional: Pending<Vec<_>> = used_fields.iter().map(of_field).collect();
        let of_pair = |&pair| RegionalPair::request_self_pairs(requests, fields, pair, regions);
        let self_pairs: Pending<Vec<_>> = pairs.iter().map(of_pair).collect();
        Pending::new(move |done| (BTreeMap::from_iter(regional.get(done)), self_pairs.get(done)))
    })?;
    reducer.keep_transforms(None);
    let of_field = |(&field, own)| Ok((field, restoring_factors(prepared, estimate, field, own)?));
    let restoring: BTreeMap<usize, _> = regional.iter().map(of_field).collect::<Result<_>>()?;
    progress.stage("jackknife: pairs of regions", Some(pairs.len() as u64));
    let of_pair = |(index, self_pairs)| {
        let pair: FieldPair = pairs[index];
        let restoring = pair.map(|field| &restoring[&field]);
        let regional = RegionalPair { fields: pair.map(|field| &regional[&field]), self_pairs };
        let samples = timed("pairs of regions", || samples(run, index, &regional, restoring));
        progress.advance(1);
        if samples.effective_count().is_nan() || samples.effective_count() < FEWEST {
            refuse!(
                "{} lies within about one of the jackknife's regions: ask for more, or run it apart from the larger fields",
                prepared.name(pair)
            );
        }
        Ok(samples)
    };
    self_pairs.into_iter().enumerate().map(of_pair).collect()
}

/// Gives the results the summary of their jackknife, and returns its matrix. `analytic` is the
/// covariance of all that it measures.
pub(super) fn solve(
    run @ (prepared, estimate, _): Run,
    options: Jackknife,
    results: &mut Results,
    analytic: &Array2<f64>,
    reducer: &mut Reducer,
    progress: &dyn Progress,
) -> Result<Array2<f64>> {
    let regions = SkyRegions::new(prepared, estimate, options, progress)?;
    let samples = measure(run, &regions, reducer, progress)?;
    let mut residuals = Array2::zeros((analytic.nrows(), samples[0].residuals.ncols()));
    for (mut row, point) in residuals.axis_iter_mut(Axis(0)).zip(results.data_vector()) {
        let ([i, j], n) = (point.components, results.spectra[point.spectrum].bandpowers.dim().1);
        row.assign(
            &samples[point.spectrum].residuals.row((i * n + j) * results.bins.count() + point.bin),
        );
    }
    check_finite(&residuals)?;
    let shrunk = timed("shrinkage", || shrunk(residuals, analytic));
    let counts: Vec<f64> = samples.iter().map(Samples::effective_count).collect();
    let of_pair = |(&pair, &count)| region_ell(estimate, pair, count);
    let summary = JackknifeSummary {
        regions: regions.by_row_set[0].count,
        shrinkage: shrunk.intensity,
        min_ell: prepared.pairs.iter().zip(&counts).map(of_pair).collect(),
        analytic_variances: analytic.diag().to_vec(),
        points: regions.points,
    };
    warnings::of_jackknife(prepared, &summary, &counts, shrunk.scatter, progress);
    let variances = [shrunk.matrix.diag(), analytic.diag()];
    warnings::of_jackknife_excess(prepared, results, variances, &counts, progress);
    warnings::of_jackknife_b_modes(prepared, results, analytic.diag(), progress);
    if let Some(joint) = &mut results.joint {
        (joint.method, joint.error) = ("jackknife".into(), Some(shrunk.scatter));
        (joint.comparison, joint.jackknife) = (None, Some(summary));
    }
    Ok(shrunk.matrix)
}
