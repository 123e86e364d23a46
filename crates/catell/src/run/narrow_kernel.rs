//! The steps of the narrow kernel.

use std::f64::consts::PI;

use catell_sht::timed;
use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::reducer::Reducer;
use crate::base::cost::real_bytes;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, Spectra};
use crate::covariance::narrow_kernel::{
    self, LegMaps, LegPower, Legs, first_band_limit, has_converged, least_band_limit,
};
use crate::estimator::field::{ResolvedField, both};
use crate::input::field::Kind;
use crate::rows::{Pending, Requests};

/// That of the maps in the main pass.
pub(super) fn usual_band_limit(prepared: &Prepared) -> usize {
    let (lmax, mask_lmax) = (prepared.lmax(), prepared.setup.mask_lmax);
    // The lattice of a map's pixels has its first peaks near ℓ = 5 nside, and they always count.
    let is_coarse = |field: &ResolvedField| {
        field.kind == Kind::Map && field.mask.rows.nside.is_some_and(|nside| 2 * lmax > 5 * nside)
    };
    match prepared.used_fields.iter().any(|&field| is_coarse(&prepared.survey.fields[field])) {
        true => mask_lmax,
        false => first_band_limit(lmax, mask_lmax),
    }
}

pub(super) fn request(
    requests: &mut Requests,
    prepared: &Prepared,
    fields: &[ResolvedField],
    band_limit: usize,
) -> Pending<LegMaps> {
    let Prepared { pairs, theory, setup, .. } = prepared;
    narrow_kernel::request_maps(requests, fields, pairs, theory, [setup.mask_lmax, band_limit])
}

/// The bytes beyond the transforms of the rows, for products of masks up to `band_limit`.
pub(super) fn bytes(prepared: &Prepared, fields: &[ResolvedField], band_limit: usize) -> f64 {
    let masks = prepared.legs.iter().map(|&leg| both(fields, leg).map(|field| &field.mask));
    let real = real_bytes(prepared.setup.epsilon);
    narrow_kernel::bytes(&prepared.workload(), &Vec::from_iter(masks), band_limit, real)
}

/// C̄ of each leg: the coupled spectrum over ⟨w̄_a w̄_c⟩ (eq. 34).
fn signals(
    prepared: &Prepared,
    Estimate { masks, long, .. }: &Estimate,
    signal: &Spectra,
) -> Spectra {
    let of_leg = |&leg| {
        let signal = signal.get(leg).filter(|_| !masks.are_disjoint(leg))?;
        let coupled = long.couple(prepared, leg, signal) / masks.get(leg).overlap;
        coupled.iter().any(|&c| c != 0.0).then_some((leg, coupled))
    };
    let signals: Vec<_> =
        timed("coupling", || prepared.legs.par_iter().filter_map(of_leg).collect());
    Spectra::from_iter(signals)
}

fn leg_power<'a>(
    prepared: &Prepared,
    Estimate { fields, statistics, masks, powers, .. }: &'a Estimate,
    (maps, signals): (&LegMaps, &Spectra),
    leg @ [a, c]: FieldPair,
) -> LegPower<'a> {
    let signal = signals.get(leg).filter(|_| a == c && fields[a].mask.rows.has_sources());
    let shot_noise = signal.map(|signal| {
        let share = |at_ell: ArrayView2<f64>| {
            let power = at_ell.diag().fold(f64::MIN_POSITIVE, |most, own| most.max(own.abs()));
            power / (power + powers.0[a].noise.abs())
        };
        let mut shares: Vec<f64> = signal.axis_iter(Axis(2)).map(share).collect();
        (1..shares.len()).rev().for_each(|ell| shares[ell - 1] = shares[ell - 1].max(shares[ell]));
        (statistics[a].mask.squares / (4.0 * PI), shares)
    });
    let spectrum = masks.get(leg).spectrum.view();
    LegPower { spectrum, clouds: maps.clouds(leg), shot_noise, lmax: prepared.lmax() }
}

/// Maps that go far enough, which may take one more pass, and the band limit of their products.
fn converged(
    prepared: &Prepared,
    estimate: &Estimate,
    (mut maps, signals): (LegMaps, &Spectra),
    reducer: &mut Reducer,
) -> Result<(LegMaps, usize)> {
    let (lmax, mask_lmax) = (prepared.lmax(), prepared.setup.mask_lmax);
    let of_leg = |&leg: &FieldPair| {
        let power = leg_power(prepared, estimate, (&maps, signals), leg);
        (power.allows(maps.lmax), power.product_band_limit().filter(|_| signals.has(leg)))
    };
    let legs = prepared.legs.par_iter().filter(|&&leg| !estimate.masks.are_disjoint(leg));
    let (allowed, needed): (Vec<bool>, Vec<_>) = legs.map(of_leg).unzip();
    let suffice = maps.lmax == mask_lmax
        || !allowed.contains(&false)
            && maps.own_spectra().iter().all(|own| has_converged(own.view(), lmax));
    if !suffice {
        drop(maps);
        maps = reducer.get(|requests| request(requests, prepared, &estimate.fields, mask_lmax))?;
    }
    let band_limit = needed.into_iter().flatten().max().unwrap_or(0).min(maps.lmax);
    Ok((maps, band_limit))
}

/// It frees the transforms of the rows, but for the scalars up to `kept`.
pub(super) fn solve(
    prepared: &Prepared,
    estimate: &Estimate,
    signal: &Spectra,
    maps: LegMaps,
    (reducer, kept): (&mut Reducer, Option<usize>),
    progress: &dyn Progress,
) -> Result<Array2<f64>> {
    progress.stage("covariance: legs", None);
    let signals = signals(prepared, estimate, signal);
    let (maps, band_limit) = converged(prepared, estimate, (maps, &signals), reducer)?;
    reducer.keep_transforms(kept);
    // The plan has made sure only of the least.
    if band_limit > least_band_limit(prepared.setup.mask_lmax) {
        reducer
            .require("the products of the masks", bytes(prepared, &estimate.fields, band_limit))?;
    }
    let spectra = maps.spectra(
        |leg| signals.has(leg),
        |masks, pairs| reducer.products(masks, pairs, band_limit),
    )?;
    Ok(timed("contraction", || {
        let legs = Legs::new(
            prepared.spins(),
            &signals,
            &spectra,
            &prepared.nodes,
            Some(&prepared.binning),
        );
        let decouplings = estimate.estimators.iter().map(|estimator| &estimator.decoupling);
        narrow_kernel::covariance(
            &legs,
            &Vec::from_iter(prepared.pairs.iter().copied().zip(decouplings)),
            progress,
        )
    }))
}
