//! Likely mistakes in the data, and limits that apply. Every front end hears these.

use std::f64::consts::{PI, TAU};

use ndarray::{Array3, s};

use super::prepared::Prepared;
use crate::base::cost::duration;
use crate::base::error::{Result, refuse};
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, point_variance};
use crate::covariance::exact;
use crate::covariance::narrow_kernel::expects_noise;
use crate::estimator::field::{ResolvedField, have_data};
use crate::estimator::masks::Masks;
use crate::estimator::statistics::{FieldStatistics, Mean};
use crate::input::field::Kind;
use crate::results::Results;
use crate::rows::{Census, RowExpr};

/// The fraction of sources outside their completeness map that draws a warning.
const OUTSIDE: f64 = 0.01;
/// The relative overlap below which two masks barely meet.
const SLIGHT: f64 = 0.02;
/// Condition numbers past which bins are doubtful, and past which the transforms' errors decide.
const DOUBTFUL: f64 = 1e3;
const SINGULAR: f64 = 1e8;
/// Fewer effective sources than this, or a larger [`Census::unevenness`], and the narrow kernel is
/// in doubt.
const SPARSE: f64 = 10_000.0;
const UNEVEN: f64 = 3.0;

fn rows_name<'a>(prepared: &'a Prepared, weight: &RowExpr) -> &'a str {
    &prepared.survey.sets[weight.rows.index].name
}

/// Refuses a field with nothing in it, given the censuses of its data and of its mask.
pub(super) fn refuse_empty(
    prepared: &Prepared,
    field: &ResolvedField,
    censuses: [&Census; 2],
) -> Result<()> {
    for (weight, &Census { count, dropped, total, .. }) in
        [&field.weight, &field.mask].into_iter().zip(censuses)
    {
        let (name, rows) = (&field.name, rows_name(prepared, weight));
        if count < 1 + u64::from(weight.rows.has_sources()) {
            refuse!(
                "field {name} has {count} rows of non-zero weight in {rows}, and {dropped} were dropped: check its weights, mask and selection"
            );
        }
        if field.kind.is_density() && total <= 0.0 {
            refuse!("the weights of field {name} in {rows} sum to {total}, but must be positive");
        }
    }
    Ok(())
}

pub(super) fn of_field(
    prepared: &Prepared,
    field: &ResolvedField,
    statistics: &FieldStatistics,
    log: &dyn Progress,
) {
    let name = &field.name;
    if field.dropped_pixels > 0 {
        log.warn(&format!(
            "field {name}: masked {} pixels with missing values",
            field.dropped_pixels
        ));
    }
    for (weight, census) in [(&field.weight, &statistics.data), (&field.mask, &statistics.mask)] {
        of_weights(name, rows_name(prepared, weight), census, log);
        if weight.rows.has_sources() {
            of_positions(name, rows_name(prepared, weight), census, log);
        }
    }
    for (flags, count) in
        field.sentinels.iter().zip(&statistics.sentinels).filter(|entry| *entry.1 > 0.0)
    {
        log.warn(&format!("field {name}: {} has {count} values like −999, which often mean missing. If so, list them in `missing_values`", flags.label));
    }
    let (outside, count) = (statistics.outside, statistics.data.count);
    if outside > OUTSIDE * count as f64 {
        log.warn(&format!("field {name}: {outside} of {count} sources lie where the completeness map is zero. Check the frames of both, and the map's ordering"));
    }
    if let Some(Mean { value, scatter, error }) = statistics.mean
        && value.abs() > (0.5 * scatter).max(4.0 * error)
    {
        log.warn(&format!("field {name} has mean {value:.4e} and scatter {scatter:.4e}. The mask spreads a mean to every multipole: set subtract_mean = true"));
    }
    if let (Kind::Map, Some(nside)) = (field.kind, field.mask.rows.nside)
        && prepared.lmax() > 2 * nside
    {
        log.warn(&format!("field {name} has nside {nside}, and pixels can bias its bandpowers by several per cent above ℓ = {}: cut those bins, or use a finer map", 2 * nside));
    }
}

fn of_weights(
    name: &str,
    rows: &str,
    &Census { count, dropped, negative, .. }: &Census,
    log: &dyn Progress,
) {
    if dropped > 0 {
        log.warn(&format!(
            "field {name}: dropped {dropped} rows of {rows} with missing values, and kept {count}"
        ));
    }
    if negative > 0 {
        log.warn(&format!("field {name}: {negative} of the weights in {rows} are negative"));
    }
}

fn of_positions(name: &str, rows: &str, census: &Census, log: &dyn Progress) {
    if census.reach[0] <= TAU + 1e-6 && census.reach[1] <= PI + 1e-6 {
        log.warn(&format!("all positions in {rows} would fit in radians, but are read as degrees: check their `unit`"));
    }
    if let (repeats @ 1.., exact) = census.repeats() {
        let about = if exact { "" } else { "about " };
        log.warn(&format!("field {name}: {about}{repeats} of {} sources in {rows} repeat the position of another. They count as distinct sources, so noise that they share biases the spectrum", census.count));
    }
}

pub(super) fn of_weak_templates(field: &ResolvedField, weak: &[usize], log: &dyn Progress) {
    for &t in weak {
        log.warn(&format!("{} has no clear power up to lmax_deproj beyond the shot noise of the randoms, so its fit only adds noise, which the covariance lacks: remove it, or lower lmax_deproj", field.templates[t].label));
    }
}

pub(super) fn of_rank(field: &ResolvedField, rank: usize, log: &dyn Progress) {
    let count = field.templates.len();
    if rank < count {
        log.warn(&format!(
            "only {rank} of the {count} templates of field {} are independent",
            field.name
        ));
    }
}

pub(super) fn of_overlap(
    name: &str,
    masks: &Masks,
    pair: FieldPair,
    log: &dyn Progress,
) -> Result<()> {
    if masks.are_disjoint(pair) {
        refuse!(
            "the masks of {name} do not overlap, so it has no spectrum: list the pairs that you want"
        );
    }
    if masks.relative_overlap(pair) < SLIGHT {
        log.warn(&format!("the masks of {name} barely overlap, so its spectrum means little"));
    }
    Ok(())
}

pub(super) fn of_condition(name: &str, condition: f64, log: &dyn Progress) -> Result<()> {
    if condition > SINGULAR {
        refuse!(
            "the coupling matrix of {name} is singular (condition number {condition:.1e}): its footprint or its sources cannot resolve these bins, so widen them"
        );
    }
    if condition > DOUBTFUL {
        log.warn(&format!("the bins are narrow for the footprint of {name}: its coupling matrix has condition number {condition:.1e}, so neighbouring bins are noisy and strongly anticorrelated. Widen them"));
    }
    Ok(())
}

/// Says where the signal of each leg comes from, if not from a theory.
pub(super) fn of_signal_origins(prepared: &Prepared, log: &dyn Progress) {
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
pub(super) fn of_narrow_kernel(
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
pub(super) fn of_exact_model(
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
        if fraction * census.repeats().0 as f64 > 1e-3 * census.count as f64 {
            log.warn(&format!("{tail}. Repeated positions share that signal, so variances may be several per cent low, beyond any stated error: raise signal_lmax"));
        } else {
            log.note(&tail);
        }
    }
    if prepared.used_fields.iter().any(|&field| prepared.survey.fields[field].kind.is_density()) {
        log.note("for clustering and momentum fields, the exact covariance is that of a Gaussian model: signal through the mask, plus shot noise");
    }
}

pub(super) fn of_eigenvalue(lowest: f64, log: &dyn Progress) {
    if lowest <= 1e-12 {
        log.warn(&format!("the covariance is not positive definite: the lowest eigenvalue of its correlation matrix is {lowest:.3e}. It is written unchanged. Look for fields that repeat each other, give theory spectra, widen the bins, or use the exact method"));
    }
}

/// Warns of auto-spectra that lie far below their theory, which noise cannot explain. A table of D_ℓ
/// that is read as C_ℓ looks so.
pub(super) fn of_theory(results: &Results, log: &dyn Progress) {
    let size = |values: &Array3<f64>| values.slice(s![0, 0, ..]).abs().sum();
    for spectrum in
        results.spectra.iter().filter(|s| s.fields[0] == s.fields[1] && s.bins.len() > 2)
    {
        let Some(theory) = &spectrum.theory else { continue };
        let (name, ratio) =
            (&results.fields[spectrum.fields[0]].name, size(theory) / size(&spectrum.bandpowers));
        if ratio > 30.0 {
            log.warn(&format!("the theory for {name} × {name} is {ratio:.0} times the measured bandpowers, and so inflates the covariance: check its `d_ell`, and its units with `scale`"));
        }
    }
}
