//! The biases that template fits leave: see [`crate::deprojection`] for the formula.

use std::sync::Arc;

use catell_sht::Alm;
use ndarray::{Array2, Array3, ArrayView2, ArrayView3};

use super::construction::integral;
use super::field::{Field, by_pairs, gather, harmonics};
use super::maps::Purifier;
use super::sources::{held, take, weighted};
use super::{check_finite, slices, up_to};
use crate::deprojection::{bias_terms, noise_leak, projected};
use crate::error::{Result, refuse};
use crate::quantity::Quantity;
use crate::store::{Harmonics, Needs, spectra_of};

fn owned(alms: Vec<Alm>) -> Harmonics {
    Harmonics { factor: 1.0, alms: alms.into_iter().map(Arc::new).collect() }
}

fn templates(field: &Field) -> Result<&[Quantity]> {
    if !field.settings.retain {
        refuse!("a deprojection bias needs the templates, which a lightweight field does not keep");
    }
    Ok(field.fit.as_ref().map_or(&[], |fit| &fit.templates))
}

/// The bias, given V^{a→b}, V^{b→a} and ⟨p^a p^b⟩.
fn total(
    fields: [&Field; 2],
    leaks: [&[Harmonics]; 2],
    both: impl FnMut((usize, usize)) -> f64,
) -> Array2<f64> {
    let (lmax, fits) = (fields[0].settings.lmax, fields.map(|field| field.fit.as_ref()));
    let templates = fits.iter().flatten().flat_map(|fit| &fit.alms).map(|alms| harmonics(alms));
    let all: Vec<Harmonics> = templates.chain(leaks.concat()).collect();
    let terms = bias_terms(fits.map(|fit| Some(&fit?.inverse)), leaks.map(<[_]>::len), both);
    let mut total = Array3::zeros((fields[0].components(), fields[1].components(), lmax + 1));
    // A few spectra at a time, as their number grows with the square of the templates'.
    for terms in terms.chunks(64) {
        let pairs: Vec<_> = terms.iter().map(|term| term.0).collect();
        spectra_of(&all, &pairs, lmax)
            .iter()
            .zip(terms)
            .for_each(|(spectrum, term)| total.scaled_add(term.1, spectrum));
    }
    by_pairs(total)
}

/// V^{a→b} from a signal with spectra `[of a, of b, ℓ]`, and ⟨p^a_t p^b_u⟩ as `[t][u]`.
fn signal_leaks(
    [a, b]: [&Field; 2],
    signal: ArrayView3<f64>,
    iterations: usize,
) -> Result<(Vec<Harmonics>, Vec<Vec<f64>>)> {
    let (pixels, lmax, others) = (a.pixels()?, a.settings.lmax, templates(b)?);
    let purifier = match b.settings.is_pure() && a.fit.is_some() {
        true => Some(Purifier::new(&pixels, b.mask(), &*b.mask_alm()?, b.settings.pure)?),
        false => None,
    };
    let leak = |template: &Quantity| {
        let dual = pixels.analyse(
            a.spin,
            &slices(&weighted(held(template), a.mask())),
            lmax,
            iterations,
        )?;
        let mut alms = vec![Alm::zeros(lmax); b.components()];
        for (j, to) in alms.iter_mut().enumerate() {
            dual.iter()
                .enumerate()
                .for_each(|(i, from)| to.add_filtered(|ell| signal[[i, j, ell]], from));
        }
        let maps = pixels.synthesise(b.spin, &alms)?;
        let masked = weighted(&maps, b.mask());
        let alms = match &purifier {
            Some(purifier) => purifier.analyse(&maps, lmax, iterations)?,
            None => pixels.analyse(b.spin, &slices(&masked), lmax, iterations)?,
        };
        Ok((owned(alms), others.iter().map(|other| integral(other, &masked)).collect::<Vec<_>>()))
    };
    templates(a)?.iter().map(leak).collect()
}

/// The bias of the pseudo-spectra of two maps whose true spectra are `guess`.
pub fn signal_bias(
    [a, b]: [&Field; 2],
    guess: ArrayView2<f64>,
    iterations: usize,
) -> Result<Array2<f64>> {
    if !a.shares_pixels(b) || a.settings.lmax != b.settings.lmax {
        refuse!("the two fields need the same pixels and the same lmax");
    }
    let (m, n, lmax) = (a.components(), b.components(), a.settings.lmax);
    let guess = up_to(guess, m * n, lmax)?;
    check_finite(guess)?;
    let signal = guess.to_shape((m, n, lmax + 1)).expect("the same size");
    let (forward, _) = signal_leaks([a, b], signal.view(), iterations)?;
    let (backward, both) =
        signal_leaks([b, a], signal.view().permuted_axes([1, 0, 2]), iterations)?;
    Ok(total([a, b], [&forward, &backward], |(t, u)| both[u][t]))
}

/// The bias of a map's own pseudo-spectra from white noise. `variance` is that in one steradian.
pub fn map_noise_bias(field: &Field, variance: &[f64], iterations: usize) -> Result<Array2<f64>> {
    let (pixels, templates) = (field.pixels()?, templates(field)?);
    let noise = take(pixels.rows(), 0, "map_var", &[variance], Some(field.mask()))?;
    let noise = weighted(held(&noise), field.mask()).remove(0);
    let leak = |template: &Quantity| {
        let maps = weighted(held(template), &noise);
        let alms = pixels.analyse(field.spin, &slices(&maps), field.settings.lmax, iterations)?;
        Ok((owned(alms), templates.iter().map(|other| integral(other, &maps)).collect()))
    };
    let (leaks, both): (Vec<Harmonics>, Vec<Vec<f64>>) =
        templates.iter().map(leak).collect::<Result<_>>()?;
    Ok(total([field; 2], [&leaks; 2], |(t, u)| both[t][u]))
}

/// The bias of a catalogue's own pseudo-spectra from its noise; zero unless that is known.
pub fn catalog_noise_bias(field: &Field) -> Result<Array2<f64>> {
    let (lmax, templates) = (field.settings.lmax, templates(field)?);
    let Some(fit) = field.fit.as_ref().filter(|_| !field.noise.is_empty()) else {
        return Ok(Array2::zeros((field.components().pow(2), lmax + 1)));
    };
    let dual = |(template, alms): (&Quantity, &Vec<Arc<Alm>>)| match fit.lmax {
        Some(top) => Quantity::synthesised(
            template.home,
            field.spin,
            alms.iter().map(|alm| alm.resized(top)).collect(),
            String::new(),
        ),
        None => template.clone(),
    };
    let duals: Vec<Quantity> = templates.iter().zip(&fit.alms).map(dual).collect();
    let leaks: Vec<_> = duals.iter().map(|dual| noise_leak(&field.noise, dual)).collect();
    let mut needs = Needs::default();
    for leak in &leaks {
        needs.transform(leak, lmax);
        for dual in &duals {
            projected(leak, dual, |pair| {
                needs.dot(pair);
                0.0
            });
        }
    }
    let store = gather(&[field], needs)?;
    let alms: Vec<_> = leaks.iter().map(|leak| store.harmonics(leak, lmax)).collect();
    Ok(total([field; 2], [&alms; 2], |(t, u)| {
        projected(&leaks[t], &duals[u], |pair| store.dot(pair).re)
    }))
}
