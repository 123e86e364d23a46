//! The limits of a cosmology, of the terms beyond the Gaussian covariance, and of the jackknife.

use std::collections::HashMap;

use ndarray::{Array1, ArrayView1};

use crate::base::progress::Progress;
use crate::base::spectra::sorted;
use crate::covariance::terms::NEARBY;
use crate::input::cosmology::Probe;
use crate::input::method::Method;
use crate::input::setup::ChosenPair;
use crate::results::{JackknifeSummary, Results};
use crate::run::Prepared;

/// With fewer regions than this, in effect, a variance scatters by half.
const FEW_REGIONS: f64 = 7.5;
/// Labels that differ from those of their neighbours more often than this are no regions.
const STRAYS: f64 = 0.4;
/// The share of a variance that may come from nearby matter.
const NEARBY_SHARE: f64 = 0.05;
/// A jackknife may be this many times the analytic variance, or this many of its own errors above it.
const EXCESS: f64 = 1.5;
const EXCESS_SIGMAS: f64 = 4.0;
/// E dominates where a bandpower without B has so many times the variance of one with B. For noise
/// alone that ratio is 1 or 2.
const E_DOMINATES: f64 = 6.0;

/// Some names, for a message.
fn listed(names: &[String]) -> String {
    match names {
        [a, b, c, rest @ ..] if rest.len() > 1 => format!("{a}, {b}, {c} and {} more", rest.len()),
        _ => names.join(", "),
    }
}

fn first_ell(prepared: &Prepared, chosen: &ChosenPair) -> f64 {
    prepared.setup.bins.edges()[chosen.bins.start] as f64
}

pub(in crate::run) fn of_terms(prepared: &Prepared, log: &dyn Progress) {
    let (setup, cone) = (prepared.setup, prepared.cone.as_ref());
    let terms = setup.terms(cone.map(|cone| &cone.cosmology));
    if prepared.method == Method::None && !terms.is_empty() {
        log.note(&format!(
            "no covariance is computed, so these terms are left out too: {}",
            terms.join(", ")
        ));
    }
    let Some(cone) = cone else { return };
    let (mut thin, mut limit) = (Vec::new(), 0.0f64);
    for chosen in setup.chosen.iter().filter(|own| prepared.predicted.contains(&sorted(own.fields)))
    {
        let thinness =
            cone.of_pair(chosen.fields).and_then(|[a, b]| Some(a.thinness()?.min(b.thinness()?)));
        if let Some(ell) = thinness.filter(|&ell| first_ell(prepared, chosen) < ell) {
            thin.push(prepared.name(chosen.fields));
            limit = limit.max(ell);
        }
    }
    if !thin.is_empty() {
        log.warn(&format!("the cosmology's theory is in Limber's approximation, which may be off by 10% or more for {} below ℓ = {limit:.0}: cut those bins with min_ell, or give tables for these pairs", listed(&thin)));
    }

    let own_terms = cone.cosmology.terms().join(" and ");
    if own_terms.is_empty() || prepared.method == Method::None {
        return;
    }
    let lacking =
        setup.chosen.iter().filter(|own| !own.is_null && cone.of_pair(own.fields).is_none());
    let lacking: Vec<String> = lacking.map(|own| prepared.name(own.fields)).collect();
    if !lacking.is_empty() {
        log.warn(&format!("the covariance has no {own_terms} for {}, since the cosmology predicts only fields whose `quantity` is one of {}", listed(&lacking), Probe::listed()));
    }
    if prepared.jackknife.is_some() {
        log.note(&format!("the jackknife measures {own_terms} itself, as far as modes within the survey cause them, so they are added only to the analytic covariance that it is compared with"));
    }
}

/// `nearby` is the part of each variance that the cosmology's terms take from within [`NEARBY`].
pub(in crate::run) fn of_nearby_matter(
    prepared: &Prepared,
    results: &Results,
    nearby: &Array1<f64>,
    variances: &Array1<f64>,
    log: &dyn Progress,
) {
    let shares = (nearby / variances).into_iter().zip(results.data_vector());
    let large: Vec<_> = shares.filter(|own| own.0 > NEARBY_SHARE).collect();
    let mut names: Vec<String> =
        large.iter().map(|own| prepared.name(results.spectra[own.1.spectrum].fields)).collect();
    names.dedup();
    if !names.is_empty() {
        let most = large.iter().map(|own| own.0).fold(0.0, f64::max);
        log.warn(&format!("up to {:.0}% of a variance of {} is the cosmology's terms from within {NEARBY} Mpc, where a few halos matter and their average does not hold: let the n(z) of galaxy densities fall to zero as z², or start it at the nearest galaxy", 100.0 * most, listed(&names)));
    }
}

/// `strays` is the fraction of the `rows` whose label is not that of their neighbours.
pub(in crate::run) fn of_labels(rows: &str, strays: f64, log: &dyn Progress) {
    if strays > STRAYS {
        log.warn(&format!("on {rows}, {:.0}% of the labels of `regions` differ from those of the rows nearby, so they are not patches of sky, and the jackknife misses the variance of the signal: give compact regions, or a number. If they are for another catalogue, list its field first", 100.0 * strays));
    }
}

/// `counts` are the effective numbers of regions of each pair.
pub(in crate::run) fn of_jackknife(
    prepared: &Prepared,
    summary: &JackknifeSummary,
    counts: &[f64],
    scatter: f64,
    log: &dyn Progress,
) {
    log.note(&format!(
        "the jackknife has {} regions. Each variance scatters by about {:.0}%, which raises χ² by {:.0}% or more, and the correlations are {:.0}% those of the analytic covariance above",
        summary.regions,
        100.0 * scatter,
        100.0 * scatter * scatter,
        100.0 * summary.shrinkage
    ));
    let (mut few, mut wide, mut limit) = (Vec::new(), Vec::new(), 0.0f64);
    for ((chosen, &count), &ell) in prepared.setup.chosen.iter().zip(counts).zip(&summary.min_ell) {
        if count < FEW_REGIONS {
            few.push(format!("{} ({count:.0})", prepared.name(chosen.fields)));
        }
        if first_ell(prepared, chosen) < ell {
            wide.push(prepared.name(chosen.fields));
            limit = limit.max(ell);
        }
    }
    if !few.is_empty() {
        log.warn(&format!("the jackknife rests on few regions, in effect, for {}, whose variances scatter by 50% or more: ask for more regions, or make them more even", listed(&few)));
    }
    if !wide.is_empty() {
        log.warn(&format!("the jackknife's variances are low in the bins below ℓ = {limit:.0} of {}, whose modes are larger than a region: cut them with min_ell, or take the analytic covariance there", listed(&wide)));
    }
}

/// A jackknife cannot tell chance from power that differs between regions in every realisation.
/// `counts` are the effective numbers of regions of each pair.
pub(in crate::run) fn of_jackknife_excess(
    prepared: &Prepared,
    results: &Results,
    [measured, analytic]: [ArrayView1<f64>; 2],
    counts: &[f64],
    log: &dyn Progress,
) {
    let mut ratios = vec![Vec::new(); counts.len()];
    for (i, point) in results.data_vector().into_iter().enumerate() {
        ratios[point.spectrum].extend((analytic[i] > 0.0).then(|| measured[i] / analytic[i]));
    }
    let excess = |((ratios, count), &pair): ((&Vec<f64>, &f64), _)| {
        let points = ratios.len() as f64;
        let (mean, error) = (ratios.iter().sum::<f64>() / points, (2.0 / (count * points)).sqrt());
        (mean > EXCESS.max(1.0 + EXCESS_SIGMAS * error))
            .then(|| format!("{} ({mean:.1} times)", prepared.name(pair)))
    };
    let high: Vec<String> =
        ratios.iter().zip(counts).zip(&prepared.pairs).filter_map(excess).collect();
    if !high.is_empty() {
        log.warn(&format!("the jackknife's variances are far above the analytic ones for {}. Either the model lacks a term, or the power differs between regions for a fixed reason, which the jackknife wrongly counts as scatter: give a map with uneven noise its noise_variance, and look for uneven calibration or contaminants", listed(&high)));
    }
}

/// The edges of regions turn E modes into B modes. Their scaling mends that for E, but not for B.
pub(in crate::run) fn of_jackknife_b_modes(
    prepared: &Prepared,
    results: &Results,
    analytic: ArrayView1<f64>,
    log: &dyn Progress,
) {
    let (mut without_b, mut names) = (HashMap::new(), Vec::new());
    for (point, &variance) in results.data_vector().into_iter().zip(analytic) {
        // A pair's components start with those that have no B.
        let first = *without_b.entry((point.spectrum, point.bin)).or_insert(variance);
        if first > E_DOMINATES * variance {
            names.push(prepared.name(prepared.pairs[point.spectrum]));
        }
    }
    names.dedup();
    if !names.is_empty() {
        log.warn(&format!("E modes dominate {}, so the jackknife's variances of spectra with a B mode may be 50% off, and more at low ℓ: take the analytic covariance for null tests", listed(&names)));
    }
}
