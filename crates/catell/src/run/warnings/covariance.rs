//! What each covariance assumes, and where that is in doubt.

use crate::base::cost::duration;
use crate::base::progress::Progress;
use crate::base::spectra::point_variance;
use crate::covariance::exact;
use crate::covariance::narrow_kernel::expects_noise;
use crate::estimator::field::have_data;
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::rows::Neighbours;
use crate::run::Prepared;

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
    statistics: &[FieldStatistics],
    log: &dyn Progress,
) {
    let work = prepared.workload(|field| Some(statistics[field].data.count));
    let instead = format!(
        "method = \"exact\" would take {}",
        duration(exact::choose(&work, Default::default()).1.seconds())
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

/// Says what the exact covariance assumes. Signal past `signal_lmax` counts as white, which is wrong
/// for sources at one position, since they share it.
pub(in crate::run) fn of_exact_model(
    prepared: &Prepared,
    statistics: &[FieldStatistics],
    signal_lmax: usize,
    log: &dyn Progress,
) {
    for &index in &prepared.used_fields {
        let (field, census) = (&prepared.survey.fields[index], &statistics[index].data);
        let Some(theory) = prepared.theory.get([index; 2]) else { continue };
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
    } else {
        "Look for fields that repeat each other, give theory spectra, widen the bins, or use the exact method".into()
    };
    log.warn(&format!("the covariance is not positive definite: the lowest eigenvalue of its correlation matrix is {lowest:.3e}. It is written unchanged. {advice}"));
}
