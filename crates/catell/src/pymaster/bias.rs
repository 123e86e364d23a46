//! The biases that template fits leave: see [`crate::estimator::bias`].

use ndarray::{Array2, ArrayView2, ArrayView3};

use super::columns::take;
use super::field::{FieldReducer, NmtField};
use super::maps::{Purifier, shared};
use super::{by_pairs, check_finite, up_to};
use crate::base::error::{Result, refuse};
use crate::estimator::bias::{Deprojected, bias, masked_duals, noise_responses, signal_response};
use crate::estimator::fit::{Basis, Fit, dual_in_modes};
use crate::estimator::masks::share_pixels;
use crate::estimator::self_pairs::SelfPairRule;
use crate::rows::{RowExpr, Sum, collect};

/// The fit of a field, whose templates come with their coefficients. With `as_map` a fit to modes
/// counts as one to pixels, as in pymaster's functions for maps.
fn fit(field: &NmtField, as_map: bool) -> Result<Option<Fit>> {
    if !field.settings.retain {
        refuse!("a deprojection bias needs the templates, which a lightweight field does not keep");
    }
    let Some(kept) = &field.fit else { return Ok(None) };
    let transformed = kept.templates.iter().zip(&kept.alms);
    let templates: Vec<RowExpr> =
        transformed.clone().map(|(t, alms)| t.clone().with_transform(alms.clone())).collect();
    let (basis, duals, inverse) = match kept.lmax.filter(|_| !as_map) {
        Some(lmax) => (
            Basis::Modes(lmax),
            transformed.map(|(t, alms)| dual_in_modes(t, alms, lmax)).collect(),
            kept.inverse.clone(),
        ),
        None => (Basis::Rows, templates.clone(), &kept.inverse * field.mask.rows.area()),
    };
    let (amplitudes, self_terms) = (kept.amplitudes.clone(), Vec::new());
    Ok(Some(Fit { basis, templates, duals, inverse, divisor: None, amplitudes, self_terms }))
}

/// V^{a→b} from a signal with spectra `[of a, of b, ℓ]`.
fn signal_responses(
    reducer: &mut FieldReducer,
    [a, b]: [&NmtField; 2],
    fit: Option<&Fit>,
    signal: ArrayView3<f64>,
) -> Result<Vec<Sum>> {
    let (pixels, lmax, rows) = (b.pixels()?, a.settings.lmax, b.mask.rows);
    let duals = reducer.get(|requests| masked_duals(requests, fit, &a.mask, lmax))?;
    let purifier = match b.settings.is_pure() && fit.is_some() {
        true => Some(Purifier::new(&pixels, b.mask(), &*b.mask_alm()?, b.settings.pure)?),
        false => None,
    };
    let response = |dual| {
        let maps = collect(
            &reducer.row_set(rows),
            &[&signal_response(dual, signal, rows.area(), &b.mask, b.spin)],
        )?
        .columns
        .remove(0);
        let pure = purifier
            .as_ref()
            .map(|purifier| purifier.analyse(&maps, lmax, reducer.iterations))
            .transpose()?;
        let masked = b.mask.times(&RowExpr::given(rows, b.spin, maps));
        Ok(RowExpr { transform: pure.map(shared), ..masked }.alone())
    };
    duals.iter().map(response).collect()
}

/// The bias of the pseudo-spectra of two maps whose true spectra are `guess`.
pub fn signal_bias(
    [a, b]: [&NmtField; 2],
    guess: ArrayView2<f64>,
    iterations: usize,
) -> Result<Array2<f64>> {
    if !share_pixels([&a.mask, &b.mask]) || a.settings.lmax != b.settings.lmax {
        refuse!("the two fields need the same pixels and the same lmax");
    }
    let (m, n, lmax) = (a.components(), b.components(), a.settings.lmax);
    let guess = up_to(guess, m * n, lmax)?;
    check_finite(guess)?;
    let signal = guess.to_shape((m, n, lmax + 1)).expect("the same size");
    let (fields, fits) = ([a, b], [fit(a, true)?, fit(b, true)?]);
    let mut reducer = FieldReducer::new(&fields);
    reducer.iterations = iterations;
    let forward = signal_responses(&mut reducer, [a, b], fits[0].as_ref(), signal.view())?;
    let backward = signal_responses(
        &mut reducer,
        [b, a],
        fits[1].as_ref(),
        signal.view().permuted_axes([1, 0, 2]),
    )?;
    // pymaster takes ⟨p^a p^b⟩ from b's responses, which on pixels differs slightly. So b goes first.
    let sides = [
        Deprojected { spin: b.spin, fit: fits[1].as_ref(), responses: backward },
        Deprojected { spin: a.spin, fit: fits[0].as_ref(), responses: forward },
    ];
    let reversed = reducer.get(|requests| bias(requests, sides, lmax, SelfPairRule::Nowhere))?;
    Ok(by_pairs(reversed.permuted_axes([1, 0, 2])))
}

/// The bias of a field's own pseudo-spectra from noise with this variance of ã on each row.
fn noise_bias(
    field: &NmtField,
    fit: Option<Fit>,
    noise: &Sum,
    iterations: usize,
) -> Result<Array2<f64>> {
    let (fit, fields) = (fit.filter(|_| !noise.is_empty()), [field]);
    let side = || Deprojected {
        spin: field.spin,
        fit: fit.as_ref(),
        responses: noise_responses(fit.as_ref(), noise),
    };
    let mut reducer = FieldReducer::new(&fields);
    reducer.iterations = iterations;
    reducer
        .get(|requests| {
            bias(requests, [side(), side()], field.settings.lmax, SelfPairRule::Nowhere)
        })
        .map(by_pairs)
}

/// The bias of a map's own pseudo-spectra from white noise. `variance` is that in one steradian.
pub fn map_noise_bias(
    field: &NmtField,
    variance: &[f64],
    iterations: usize,
) -> Result<Array2<f64>> {
    let masked = take(field.pixels()?.rows(), 0, "map_var", &[variance], Some(field.mask()))?;
    noise_bias(
        field,
        fit(field, true)?,
        &vec![(masked.rows.area().recip().into(), field.mask.times(&masked))],
        iterations,
    )
}

/// The bias of a catalogue's own pseudo-spectra from its noise; zero unless that is known.
pub fn catalog_noise_bias(field: &NmtField) -> Result<Array2<f64>> {
    noise_bias(field, fit(field, false)?, &field.noise, 0)
}
