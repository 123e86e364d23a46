//! The signal of the model.

use ndarray::{Array1, Array2, Array3};
use rayon::prelude::*;

use crate::base::linalg::{eigen, product};
use crate::base::spectra::{FieldPair, Spectra};
use crate::estimator::field::{ResolvedField, both};

/// Rounds of [`nearest_possible`]. Without a theory, the first is the last.
const ROUNDS: usize = 50;

/// Moves the `free` elements of a matrix with a diagonal of order one, until no eigenvalue is
/// negative.
fn nearest_possible(matrix: &mut Array2<f64>, free: &Array2<f64>) {
    for _ in 0..ROUNDS {
        let Some((values, vectors)) = eigen(matrix.view()).filter(|e| e.0[0] < -1e-9) else {
            return;
        };
        let lacking: Array1<f64> = values.iter().map(|value| (-value).max(0.0)).collect();
        *matrix += &(product((&vectors * &lacking).view(), vectors.t()) * free);
    }
}

/// The signal of each leg, before any beam: its theory, or else what is `fitted` to its data.
///
/// Fits are made pair by pair, so no fields may have them all. They are then moved by as little as
/// it takes, in units of each field's signal plus its `noise`.
pub(crate) fn whole_signal(
    fields: &[ResolvedField],
    legs: &[FieldPair],
    theory: &Spectra,
    fitted: &Spectra,
    noise: &[f64],
) -> Spectra {
    let autos = legs.iter().filter(|[a, c]| a == c);
    let rows: Vec<[usize; 2]> =
        autos.flat_map(|&[a, _]| (0..fields[a].components()).map(move |i| [a, i])).collect();
    let shape = (rows.len(), rows.len());
    let free =
        Array2::from_shape_fn(shape, |(p, q)| f64::from(fitted.has([rows[p][0], rows[q][0]])));
    let at_ell = |ell: usize| {
        let seen = Array2::from_shape_fn(shape, |(p, q)| {
            let ([a, i], [c, j]) = (rows[p], rows[q]);
            match theory.get([a, c]) {
                Some(theory) => theory[[i, j, ell]] * fields[a].beam(ell) * fields[c].beam(ell),
                None => fitted.get([a, c]).map_or(0.0, |fitted| fitted[[i, j, ell]]),
            }
        });
        let size = |p: usize| (seen[[p, p]] + noise[rows[p][0]]).abs().sqrt();
        let scales = Array2::from_shape_fn(shape, |(p, q)| size(p) * size(q));
        let mut scaled =
            &seen * &scales.mapv(|scale| if scale > 0.0 { scale.recip() } else { 0.0 });
        nearest_possible(&mut scaled, &free);
        scaled * scales
    };
    let length = if fitted.entries().is_empty() { 0 } else { fitted.lmax() + 1 };
    let matrices: Vec<Array2<f64>> = (0..length).into_par_iter().map(at_ell).collect();
    Spectra::from_fn(legs, |leg| {
        let Some(fitted) = fitted.get(leg) else { return theory.get(leg).map(|c| c.to_owned()) };
        let [p, q] = leg.map(|field| rows.partition_point(|row| row[0] < field));
        let [a, c] = both(fields, leg);
        Some(Array3::from_shape_fn(fitted.dim(), |(i, j, ell)| {
            let beams = a.beam(ell) * c.beam(ell);
            let has_modes = beams != 0.0 && ell >= a.spin.max(c.spin);
            if has_modes { matrices[ell][[p + i, q + j]] / beams } else { 0.0 }
        }))
    })
}

/// The signal as the rows see it: times the beams, and up to `signal_lmax` where pixels resolve that.
pub(crate) fn seen_signal(
    fields: &[ResolvedField],
    whole: &Spectra,
    signal_lmax: usize,
) -> Spectra {
    let seen = |(leg, spectrum): &(FieldPair, Array3<f64>)| {
        let ([a, c], (m, n, length)) = (both(fields, *leg), spectrum.dim());
        let top =
            (length - 1).min(signal_lmax).min(a.mask.rows.band_limit).min(c.mask.rows.band_limit);
        let value =
            |(i, j, ell): (usize, usize, usize)| spectrum[[i, j, ell]] * a.beam(ell) * c.beam(ell);
        (*leg, Array3::from_shape_fn((m, n, top + 1), value))
    };
    whole.entries().iter().map(seen).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn only_what_is_fitted_moves_to_make_spectra_possible() {
        let moved = |free: Array2<f64>| {
            let mut matrix = array![[1.0, 1.2], [1.2, 1.0]];
            nearest_possible(&mut matrix, &free);
            matrix
        };
        assert!((moved(Array2::ones((2, 2))) - 1.1).abs().sum() < 1e-12);
        assert!((moved(array![[0.0, 1.0], [1.0, 0.0]]) - 1.0).abs().sum() < 1e-8);
    }
}
