//! What each covariance assumes, and where that is in doubt.

use super::figure;
use crate::base::cost::{duration, gigabytes};
use crate::base::progress::Progress;
use crate::base::spectra::point_variance;
use crate::covariance::agreement::Agreement;
use crate::covariance::exact::Ladder;
use crate::covariance::narrow_kernel::expects_noise;
use crate::estimator::field::have_data;
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::input::method::Exact;
use crate::rows::Neighbours;
use crate::run::Prepared;
use crate::run::auto::Shortfall;
use crate::run::pipeline::Estimate;

/// Fewer effective sources than this, or a larger unevenness, and the narrow kernel is in doubt.
const SPARSE: f64 = 10_000.0;
const UNEVEN: f64 = 3.0;

/// Says where the signal of each leg comes from, if not from a theory.
pub(in crate::run) fn of_signal_origins(prepared: &Prepared, log: &dyn Progress) {
    let fields = &prepared.survey.fields;
    let (mut estimated, mut zero) = (Vec::new(), Vec::new());
    for &leg in prepared.legs.iter().filter(|&&leg| !prepared.theory.has(leg)) {
        if have_data(fields, leg) { &mut estimated } else { &mut zero }.push(prepared.name(leg));
    }
    if !estimated.is_empty() {
        log.note(&format!(
            "the covariance takes the signal from the data, for lack of a theory, for {}",
            estimated.join(", ")
        ));
    }
    if !zero.is_empty() {
        log.warn(&format!(
            "the covariance takes the signal as zero, for lack of both theory and data, for {}",
            zero.join(", ")
        ));
    }
    for field in prepared.legs.iter().filter(|[a, c]| a == c).map(|&[a, _]| &fields[a]) {
        if !field.has_data() && field.variance.is_none() {
            log.warn(&format!(
                "field {} has neither values nor a noise_variance, so its forecast has no noise",
                field.name
            ));
        }
    }
}

/// Says where the narrow kernel is in doubt.
pub(in crate::run) fn of_narrow_kernel(
    prepared: &Prepared,
    Estimate { statistics, masks, .. }: &Estimate,
    log: &dyn Progress,
) {
    let work = prepared.workload().measured(statistics, masks);
    let ladder = Ladder::new(work, Exact::default(), prepared.theory.lmax().max(prepared.lmax()));
    let seconds = Ladder::cost(&ladder.levels(0, ladder.last())).seconds();
    let instead = format!(
        "method = \"auto\" measures that and corrects it, and \"exact\" would take {}",
        duration(seconds)
    );
    for &index in &prepared.used_fields {
        let (field, census) = (&prepared.survey.fields[index], &statistics[index].data);
        let (name, spin) = (&field.name, field.spin);
        if spin != 0 && spin != 2 {
            log.warn(&format!("field {name} has spin {spin}, so the narrow kernel treats the E and B of its signal as scalars; {instead}"));
        }
        if field.kind != Kind::Map
            && field.variance.is_some()
            && !expects_noise(field, prepared.theory.has([index; 2]))
        {
            log.note(&format!("the narrow kernel takes the variance of field {name} from its values: it uses a noise_variance only for a sampled field with a theory"));
        }
        let effective = census.total.powi(2) / census.squares;
        if field.kind == Kind::Sampled && (effective < SPARSE || census.unevenness() > UNEVEN) {
            let why = if effective < SPARSE {
                format!("sparse ({effective:.0} effective sources)")
            } else {
                "very uneven".into()
            };
            log.warn(&format!("the catalogue of field {name} is {why}, so narrow-kernel variances may be 20% off where the signal matters; {instead}"));
        }
    }
}

/// Says what the exact covariance assumes. Signal past a given `signal_lmax` counts as white, which
/// is wrong for sources at one position, since they share it.
pub(in crate::run) fn of_exact_model(
    prepared: &Prepared,
    statistics: &[FieldStatistics],
    signal_lmax: Option<usize>,
    log: &dyn Progress,
) {
    for &index in &prepared.used_fields {
        let (field, census) = (&prepared.survey.fields[index], &statistics[index].data);
        let Some((theory, signal_lmax)) = prepared.theory.get([index; 2]).zip(signal_lmax) else {
            continue;
        };
        let fraction = point_variance(theory, signal_lmax + 1) / point_variance(theory, 0);
        if !(field.weight.rows.has_sources() && fraction > 0.0) {
            continue;
        }
        let tail = format!(
            "the exact covariance treats the signal of field {} past ℓ = {signal_lmax}, {:.0}% of its variance, as white on each source",
            field.name,
            100.0 * fraction
        );
        let repeats = Neighbours::new(census).repeats().map_or(0.0, |repeats| repeats.count);
        if fraction * repeats > 1e-3 * census.count as f64 {
            log.warn(&format!("{tail}. Repeated positions share that signal, so variances may be several per cent low, beyond any stated error: raise signal_lmax"));
        } else {
            log.note(&tail);
        }
    }
    if prepared.used_fields.iter().any(|&field| prepared.survey.fields[field].kind.is_density()) {
        log.note("for clustering and momentum fields, the exact covariance is that of a Gaussian model: signal through the mask, plus shot noise");
    }
}

fn percent(fraction: f64) -> String {
    format!("{:.1}%", 100.0 * fraction)
}

/// Says how far the probe solver got.
pub(in crate::run) fn of_draws(draws: usize, error: f64, options: Exact, log: &dyn Progress) {
    log.note(&format!(
        "the probe solver used {draws} draws; its largest error of a variance is {:.2}%",
        100.0 * error
    ));
    if error > options.tolerance {
        log.warn(&format!("the probe solver reached its limit of {} probes with an error of {:.2}%, above the tolerance of {}%: raise max_probes, or use the dense solver", options.max_probes, 100.0 * error, 100.0 * options.tolerance));
    }
}

/// Says if the budget of `auto` ended its draws.
pub(in crate::run) fn of_budget_for_draws(
    error: Option<f64>,
    tolerance: f64,
    budget: f64,
    log: &dyn Progress,
) {
    if let Some(error) = error.filter(|&error| error > tolerance) {
        let enough = budget * (error / tolerance).powi(2);
        log.warn(&format!("the covariance ran out of its budget with a random error of {} in a variance, above the tolerance of {}. A budget of {} should be enough", percent(error), percent(tolerance), enough.ceil()));
    }
}

/// Says where `auto` switched to the narrow kernel, if it did.
pub(in crate::run) fn of_switch(
    exact_lmax: Option<usize>,
    agreement: Option<Agreement>,
    error: Option<f64>,
    log: &dyn Progress,
) {
    let error = error.map_or(String::new(), |error| {
        format!(", with a random error of at most {} in a variance", percent(error))
    });
    log.note(&match exact_lmax.zip(agreement) {
        Some((lmax, agreement)) => format!("the covariance is exact up to ℓ = {lmax}{error}. Above that it is the narrow kernel's, whose variances agree within {} in the octave below", percent(agreement.variance)),
        None => format!("the covariance is exact throughout{error}"),
    });
}

/// Says that `auto` left bins to a narrow kernel that it could not trust.
pub(in crate::run) fn of_shortfall(shortfall: &Shortfall, log: &dyn Progress) {
    let &Shortfall { exact_lmax, agreement, coarse_map, budget, to_finish } = shortfall;
    let state = match (agreement, coarse_map) {
        (None, _) => "is the narrow kernel's throughout, unchecked".into(),
        (Some(Agreement { is_close: true, .. }), Some(map)) => format!(
            "is exact only up to ℓ = {exact_lmax}. The narrow kernel agrees there, but may be 20% low above twice the nside of map {map}"
        ),
        (Some(Agreement { variance, combination, .. }), _) => format!(
            "is exact only up to ℓ = {exact_lmax}, where the narrow kernel is still off by {} in the variances of a spectrum, and by {} in some combination of bandpowers",
            percent(variance),
            percent(combination)
        ),
    };
    let (time, memory) = (duration(to_finish.seconds()), gigabytes(to_finish.bytes as u64));
    let enough = (1.5 * to_finish.core_seconds).ceil();
    log.warn(&format!("within its budget of {} and its memory, the covariance {state}. Finishing needs a budget of about {enough} and {memory}, and takes {time}", figure(budget)));
}

pub(in crate::run) fn of_eigenvalue(prepared: &Prepared, lowest: f64, log: &dyn Progress) {
    if lowest > 1e-12 {
        return;
    }
    let (given, lacking): (Vec<_>, Vec<_>) =
        prepared.legs.iter().partition(|&&leg| prepared.theory.has(leg));
    // Fields that repeat each other give zero, and no less.
    let advice = if lowest < -1e-6 && !given.is_empty() && !lacking.is_empty() {
        let names = Vec::from_iter(lacking.into_iter().map(|leg| prepared.name(leg))).join(", ");
        format!(
            "The likely cause is a partial theory: the signal of {names} does not come from it, and the two need not fit together. Give a theory for every pair of these fields, or for none"
        )
    } else if !prepared.setup.added.is_empty() {
        "Check the added terms, and look for fields that repeat each other".into()
    } else {
        "Look for fields that repeat each other, give theory spectra, widen the bins, or use the exact method".into()
    };
    log.warn(&format!("the covariance is not positive definite: the lowest eigenvalue of its correlation matrix is {lowest:.3e}. It is written unchanged. {advice}"));
}
