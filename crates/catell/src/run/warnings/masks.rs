//! Pairs of masks that cannot give good bandpowers or windows.

use super::{NOTABLE, figure};
use crate::base::error::{Result, refuse};
use crate::base::progress::Progress;
use crate::base::spectra::FieldPair;
use crate::estimator::masks::Masks;
use crate::run::Prepared;

/// The relative overlap below which two masks barely meet.
const SLIGHT: f64 = 0.02;
/// Condition numbers past which bins are doubtful, and past which the transforms' errors decide.
const DOUBTFUL: f64 = 1e3;
const SINGULAR: f64 = 1e8;

pub(in crate::run) fn of_overlap(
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

pub(in crate::run) fn of_condition(name: &str, condition: f64, log: &dyn Progress) -> Result<()> {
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

/// For masks that end at `mask_lmax`, and so leave out about `rest` σ.
pub(in crate::run) fn of_short_masks(
    prepared: &Prepared,
    pair: FieldPair,
    mask_lmax: usize,
    rest: f64,
    log: &dyn Progress,
) {
    let advice = match prepared.setup.is_mask_lmax_fixed {
        true => "raise mask_lmax, or leave it out",
        false => "set window_lmax to the end of its theory, which takes more time and memory",
    };
    let message = || {
        format!(
            "the masks of {} end at ℓ = {mask_lmax}, and their finer structure may shift its bandpowers from the windowed theory by about {}σ: {advice}",
            prepared.name(pair),
            figure(rest)
        )
    };
    if rest > NOTABLE {
        log.warn(&message());
    } else if rest > 0.1 * NOTABLE {
        log.note(&message());
    }
}
