//! The default covariance: exact up to where the narrow kernel is measured to agree with it.

use catell_sht::timed;
use ndarray::Array2;

use super::covariance::Solution;
use super::groups::Allowance;
use super::levels::{Levels, Solved, join, next_rung};
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings;
use crate::base::cost::Cost;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::covariance::agreement::Agreement;
use crate::covariance::exact::Ladder;
use crate::covariance::narrow_kernel;
use crate::input::field::Kind;
use crate::input::method::Auto;
use crate::results::Comparison;

/// The default budget: so many core-seconds, or so many times the work of the narrow kernel.
const BUDGET: f64 = 300.0;
const BUDGET_FACTOR: f64 = 3.0;

/// The most bytes for one level. The default budget allows 4 GB beside the draws.
pub(super) fn most_bytes(options: Auto) -> f64 {
    options.budget.map_or(options.memory as f64 + 4e9, |_| f64::INFINITY)
}

/// Why `auto` stopped below the last bin without a right covariance above.
pub(super) struct Shortfall<'a> {
    pub exact_lmax: usize,
    pub agreement: Option<Agreement>,
    /// A map whose pixels the bins come close to.
    pub coarse_map: Option<&'a str>,
    pub budget: f64,
    /// The cost of an exact covariance throughout.
    pub to_finish: Cost,
}

/// Agreement at low multipoles says nothing of those above 2 nside, where a map's pixels matter.
fn coarse_map<'a>(prepared: &'a Prepared) -> Option<&'a str> {
    let mut fields = prepared.used_fields.iter().map(|&field| &prepared.survey.fields[field]);
    let is_coarse = |nside: usize| prepared.lmax() > 2 * nside;
    let map = fields
        .find(|field| field.kind == Kind::Map && field.mask.rows.nside.is_some_and(is_coarse));
    map.map(|field| field.name.as_str())
}

/// The next rung to solve, if budget and memory allow any: `wanted`, or a lower one from `first`
/// on, or the last if that costs little more.
fn affordable(
    ladder: &Ladder,
    [first, wanted]: [usize; 2],
    left: Cost,
    reducer: &Reducer,
) -> Option<usize> {
    let cost = |rung| Ladder::cost(&ladder.levels(first, rung));
    let fits = |rung| {
        let Cost { bytes, core_seconds } = cost(rung);
        core_seconds <= left.core_seconds && bytes <= left.bytes && reducer.has_room(bytes)
    };
    let last = ladder.last();
    if fits(last) && cost(last).core_seconds <= 1.5 * cost(wanted).core_seconds {
        return Some(last);
    }
    (first..=wanted).rev().find(|&rung| fits(rung))
}

fn compare(ladder: &Ladder, narrow: &Array2<f64>, top: &Solved) -> Agreement {
    let (bins, octave) = (top.level.bins.end, ladder.octave(top.level.rung));
    timed("joining", || {
        Agreement::new(top.part_of(narrow), &top.sampled, top.samples, bins, octave)
    })
}

/// Climbs the ladder until the `narrow` kernel agrees with it.
pub(super) fn solve(
    prepared: &Prepared,
    levels: &Levels,
    narrow: Array2<f64>,
    options: Auto,
    reducer: &mut Reducer,
    progress: &dyn Progress,
) -> Result<Solution> {
    let (ladder, coarse_map) = (&levels.ladder, coarse_map(prepared));
    let usual = BUDGET.max(BUDGET_FACTOR * narrow_kernel::core_seconds(&ladder.work));
    let budget = options.budget.unwrap_or(usual);
    let mut left = Allowance { core_seconds: budget, draws: usize::MAX };
    let can_finish = Ladder::cost(&ladder.levels(0, ladder.last())).core_seconds <= budget;
    let goes_throughout = coarse_map.is_some() && can_finish;
    let mut wanted = if goes_throughout { ladder.last() } else { ladder.first_comparison() };

    let (mut solved, mut agreement) = (Vec::new(), None);
    let room =
        |left: &Allowance| Cost { bytes: most_bytes(options), core_seconds: left.core_seconds };
    while let Some(rung) = affordable(ladder, [next_rung(&solved), wanted], room(&left), reducer) {
        levels.climb(&mut solved, rung, &mut left, reducer, progress)?;
        agreement = solved.last().map(|top| compare(ladder, &narrow, top));
        wanted = next_rung(&solved);
        if wanted > ladder.last() || agreement.is_some_and(|agreement| agreement.is_close) {
            break;
        }
    }

    let (all, exact_bins) = (prepared.setup.bins.count(), ladder.octave(next_rung(&solved)));
    let exact_lmax = solved.last().map_or(0, |top| ladder.lmax(top.level.rung));
    let error = solved.iter().filter(|own| own.draws > 0).map(Solved::error).reduce(f64::max);
    warnings::of_budget_for_draws(error, options.tolerance, budget, progress);
    let agrees = agreement.is_some_and(|agreement| agreement.is_close) && coarse_map.is_none();
    if exact_bins < all && !agrees {
        let mut to_finish = Ladder::cost(&ladder.levels(next_rung(&solved), ladder.last()));
        to_finish.core_seconds += budget - left.core_seconds;
        warnings::of_shortfall(
            &Shortfall { exact_lmax, agreement, coarse_map, budget, to_finish },
            progress,
        );
    } else {
        warnings::of_switch((exact_bins < all).then_some(exact_lmax), agreement, error, progress);
    }

    let variances = narrow.diag().to_owned();
    let matrix = match solved.pop_if(|_| exact_bins == all) {
        Some(top) => join(top.sampled.matrix, &solved),
        None => join(narrow, &solved),
    };
    let ratio = |(i, exact): (usize, &f64)| {
        (i % all < exact_bins && *exact > 0.0).then(|| variances[i] / exact)
    };
    let comparison = Comparison {
        exact_lmax,
        disagreement: agreement
            .map(|agreement| agreement.variance)
            .filter(|variance| variance.is_finite()),
        ratios: matrix.diag().iter().enumerate().map(ratio).collect(),
    };
    Ok(Solution { matrix, method: "auto", error, comparison: Some(comparison) })
}
