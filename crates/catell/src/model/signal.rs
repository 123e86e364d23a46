//! The signal of the model.

use ndarray::Array3;

use crate::base::spectra::{FieldPair, Spectra};
use crate::estimator::binning::{BinEntry, Binning};
use crate::estimator::field::{ResolvedField, both};

/// The signal of each leg: its theory, or else its bandpowers as steps. Those are held to what a
/// spectrum can be: no negative power, and no correlation above one.
pub(crate) fn whole_signal(
    legs: &[FieldPair],
    spins: &[usize],
    theory: &Spectra,
    bandpowers: &Spectra,
    binning: &Binning,
) -> Spectra {
    let length = binning.layers[0].b.len();
    // The power of one component of a field, which limits its correlations.
    let power = |field: usize, i: usize, BinEntry { bin, ell, u, .. }: BinEntry| {
        let measured =
            bandpowers.get([field; 2]).map_or(0.0, |auto| (u * auto[[i, i, bin]]).max(0.0));
        theory.get([field; 2]).map_or(measured, |auto| auto[[i, i, ell]])
    };
    Spectra::from_fn(legs, |leg @ [a, c]| {
        if let Some(theory) = theory.get(leg) {
            return Some(theory.to_owned());
        }
        let measured = bandpowers.get(leg)?;
        let (m, n, _) = measured.dim();
        let mut steps = Array3::zeros((m, n, length));
        for entry in binning.entries().filter(|entry| entry.ell >= spins[a].max(spins[c])) {
            for (i, j) in ndarray::indices((m, n)) {
                let most = (power(a, i, entry) * power(c, j, entry)).sqrt();
                let least = if a == c && i == j { 0.0 } else { -most };
                steps[[i, j, entry.ell]] =
                    (entry.u * measured[[i, j, entry.bin]]).max(least).min(most);
            }
        }
        Some(steps)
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
    use crate::input::bins::Bins;

    #[test]
    fn bandpowers_are_held_to_what_a_spectrum_can_be() {
        let legs = [[0, 0], [0, 1], [1, 1]];
        let theory = Spectra::from_iter([([1, 1], Array3::from_elem((1, 1, 3), 9.0))]);
        let measured =
            Spectra::from_iter([([0, 0], array![[[4.0, -1.0]]]), ([0, 1], array![[[-7.0, 2.0]]])]);
        let binning = Binning::of(&Bins::from_edges(&[1, 2, 3]).unwrap());
        let signal = whole_signal(&legs, &[0, 0], &theory, &measured, &binning);
        assert_eq!(
            legs.map(|leg| signal.get(leg).unwrap().flatten().to_vec()),
            [[0.0, 4.0, 0.0], [0.0, -6.0, 0.0], [9.0; 3]]
        );
    }
}
