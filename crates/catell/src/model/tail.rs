//! The signal past L_s, which the exact solvers do not transform.
//!
//! What it gives each row on its own is white, and [`super::white`] has that. But holes in a mask,
//! repeated positions and a map's pixels also couple it down to the bins, where it is nearly flat.
//! So it is *folded*: a flat spectrum below L_s, with the same pseudo-spectrum, stands for it.

use std::collections::BTreeMap;
use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView3, Axis, s};

use crate::base::spectra::{FieldPair, Spectra, modes, point_variance, resized};
use crate::estimator::binning::{BinEntry, Binning};
use crate::estimator::coupling::Coupling;
use crate::estimator::field::ResolvedField;
use crate::estimator::masks::Masks;
use crate::estimator::rough_errors::Power;

/// The most of a field's power that is folded. A fold spreads it evenly over the footprint, while
/// what the edges couple down stays near them.
const FOLDED: f64 = 0.02;

/// What the signal gives to the pseudo-spectra in some octaves.
pub(crate) struct Tails<'a> {
    fields: &'a [ResolvedField],
    /// As the rows see it, to its end.
    signal: Spectra,
    octaves: Vec<Range<usize>>,
    /// By leg, M over ⟨w̄_a w̄_c⟩ in each octave, as `[(spectrum, octave), (spectrum, ℓ′)]`.
    couplings: BTreeMap<FieldPair, Array2<f64>>,
}

impl<'a> Tails<'a> {
    /// For bins that end at each of `ends`. `coupling` gives M of a leg, for its signal up to some
    /// multipole, unless the leg has no tail.
    pub fn new(
        fields: &'a [ResolvedField],
        signal: Spectra,
        masks: &Masks,
        ends: &[usize],
        coupling: impl Fn(FieldPair, usize) -> Option<Coupling>,
    ) -> Self {
        let octaves: Vec<_> = ends.iter().map(|&lmax| lmax / 2..lmax + 1).collect();
        let entries = octaves.iter().enumerate().flat_map(|(bin, ells)| {
            let count = modes(ells) as f64;
            ells.clone().map(move |ell| BinEntry {
                bin,
                ell,
                b: (2 * ell + 1) as f64 / count,
                u: 1.0,
            })
        });
        let binning = Binning::new(ends.len(), ends.iter().copied().fold(0, usize::max), entries);
        let of_leg = |(leg, spectrum): &(FieldPair, Array3<f64>)| {
            let rows = coupling(*leg, spectrum.dim().2 - 1)?.binned_rows(&binning);
            Some((*leg, rows.dense() / masks.get(*leg).overlap))
        };
        let couplings = signal.entries().iter().filter_map(of_leg).collect();
        Self { fields, signal, octaves, couplings }
    }

    /// What the multipoles `ells` of a leg's `spectrum` give in an octave, by component.
    fn coupled(
        &self,
        leg: FieldPair,
        octave: usize,
        spectrum: ArrayView3<f64>,
        ells: Range<usize>,
    ) -> Array2<f64> {
        let (m, n, _) = spectrum.dim();
        let Some(matrix) = self.couplings.get(&leg) else { return Array2::zeros((m, n)) };
        let length = matrix.ncols() / (m * n);
        let ells = ells.start.min(length)..ells.end.min(length);
        Array2::from_shape_fn((m, n), |(i, j)| {
            let row = matrix.row((i * n + j) * self.octaves.len() + octave);
            let term = |q: usize| {
                let own = row.slice(s![q * length + ells.start..q * length + ells.end]);
                own.dot(&spectrum.slice(s![q / n, q % n, ells.clone()]))
            };
            (0..m * n).map(term).sum()
        })
    }

    fn above(&self, leg: FieldPair, octave: usize, signal_lmax: usize) -> Option<Array2<f64>> {
        Some(self.coupled(leg, octave, self.signal.get(leg)?, signal_lmax + 1..usize::MAX))
    }

    /// The first L_s from `least` on that leaves little to fold into an octave, or else `most`.
    pub fn signal_lmax(&self, octave: usize, powers: &[Power], [least, most]: [usize; 2]) -> usize {
        let ells = &self.octaves[octave];
        let is_enough = |signal_lmax: &usize| {
            self.couplings.keys().filter(|[a, c]| a == c).all(|&auto| {
                let tail = self.above(auto, octave, *signal_lmax).unwrap_or_default();
                let totals = powers[auto[0]].total.slice(s![.., ells.clone()]).mean_axis(Axis(1));
                tail.diag()
                    .iter()
                    .zip(totals.iter().flatten())
                    .all(|(tail, total)| tail.abs() <= FOLDED * total)
            })
        };
        let steps = std::iter::successors(Some(least), |step| Some(step + step / 4 + 1));
        let end = most.min(self.signal.lmax());
        steps.take_while(|&step| step < end).find(is_enough).unwrap_or(end)
    }

    /// The flat spectrum that stands for a leg's tail.
    fn flat(&self, leg: FieldPair, octave: usize, signal_lmax: usize) -> Option<Array2<f64>> {
        let signal = self.signal.get(leg)?;
        let unit = Array3::from_shape_fn(signal.dim(), |(i, j, _)| f64::from(i == j));
        // It is about one, but the few close pairs of a sparse catalogue can take it to zero.
        let gain = self.coupled(leg, octave, unit.view(), 0..signal_lmax + 1)[[0, 0]].max(0.5);
        Some(self.above(leg, octave, signal_lmax)? / gain)
    }

    /// The signal up to `signal_lmax`, with its tail folded as the bins of an octave see it.
    pub fn folded(&self, octave: usize, signal_lmax: usize) -> Spectra {
        // A field's fold has no negative power, and gives a source no more variance than its tail.
        let power = |field: usize| {
            let auto = [field; 2];
            let power = self.flat(auto, octave, signal_lmax)?.diag().mapv(|power| power.max(0.0));
            let variance =
                power.mean()? * modes(&(0..signal_lmax + 1)) as f64 / (4.0 * std::f64::consts::PI);
            let most = point_variance(self.signal.get(auto)?, signal_lmax + 1);
            let is_capped = self.fields[field].mask.rows.has_sources() && variance > most;
            Some(if is_capped { power * (most / variance) } else { power })
        };
        let powers: Vec<_> = (0..self.fields.len()).map(power).collect();
        let fold = |(leg, signal): &(FieldPair, Array3<f64>)| {
            let mut folded = resized(signal.view(), signal_lmax.min(signal.dim().2 - 1));
            let flat = self.flat(*leg, octave, signal_lmax);
            if let (Some(flat), [Some(a), Some(c)]) =
                (flat, leg.map(|field| powers[field].as_ref()))
            {
                let spin = self.fields[leg[0]].spin.max(self.fields[leg[1]].spin);
                for ((i, j, _), value) in
                    folded.indexed_iter_mut().filter(|entry| entry.0.2 >= spin)
                {
                    let most = a[i].sqrt() * c[j].sqrt();
                    *value += flat[[i, j]].clamp(-most, most);
                }
            }
            (*leg, folded)
        };
        self.signal.entries().iter().map(fold).collect()
    }
}
