//! The limits of a cosmology, of the terms beyond the Gaussian covariance, and of the jackknife.

use crate::base::progress::Progress;
use crate::base::spectra::sorted;
use crate::input::cosmology::Probe;
use crate::input::method::Method;
use crate::input::setup::ChosenPair;
use crate::results::JackknifeSummary;
use crate::run::Prepared;

/// With fewer regions than this, in effect, a variance scatters by half.
const FEW_REGIONS: f64 = 7.5;
/// Labels that differ from those of their neighbours more often than this are no regions.
const STRAYS: f64 = 0.4;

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

/// `strays` is the fraction of rows whose label is not that of their neighbours.
pub(in crate::run) fn of_labels(strays: f64, log: &dyn Progress) {
    if strays > STRAYS {
        log.warn(&format!("{:.0}% of the labels of `regions` differ from those of the rows nearby, so they are not patches of sky, and the jackknife misses the variance of the signal: give compact regions, or a number", 100.0 * strays));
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
