//! Windows past the last bin. A real sky goes on there, and the masks couple it down.
//!
//! M[ℓ ≤ L, ℓ′ ≤ L_s] is exact with the masks' spectrum to L + L_s. A theory may go on far past
//! what matters, so the masks go only as far as an estimate of the rest demands, and the windows
//! are then cut where the rest of the theory is negligible.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use ndarray::{Array1, Array3, Array6, ArrayView3, ArrayView6, Axis, s};

use super::bandpowers::PairEstimator;
use super::mask_work::{MaskWork, made_once, mask_key_to};
use super::measurements::Observed;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings;
use crate::base::error::Result;
use crate::base::key::{Key, key};
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, resized, sorted};
use crate::estimator::coupling::Coupling;
use crate::estimator::decoupling::Windows;
use crate::estimator::field::both;
use crate::estimator::leak::MaskTail;
use crate::estimator::masks::{mask_spectra, share_pixels};
use crate::estimator::rough_errors::most_sigmas;
use crate::input::field::Kind;
use crate::input::setup::ChosenPair;
use crate::rows::{Pending, RowShape};

/// The σ that may be lost by the end of the masks, and again by that of the windows.
const NEGLIGIBLE: f64 = 0.01;

/// Unless asked, masks go no further than this, where a transform takes gigabytes.
fn farthest(lmax: usize) -> usize {
    (4 * lmax).clamp(6144, 12_288)
}

/// The last multipole of a pair's theory, or of its noise, that its windows and its covariance can use.
fn signal_end(prepared: &Prepared, pair: FieldPair) -> usize {
    let Some(theory) = prepared.theory.get(pair).or(prepared.noise.get(pair)) else {
        return prepared.lmax();
    };
    let last = theory.axis_iter(Axis(2)).rposition(|at_ell| at_ell.iter().any(|&c| c != 0.0));
    let limits = both(&prepared.survey.fields, pair).map(|field| field.band_limit());
    let end =
        limits.into_iter().chain(prepared.setup.window_lmax).fold(last.unwrap_or(0), usize::min);
    end.max(prepared.lmax())
}

/// How far the masks may have to go, whatever the rows show.
pub(super) fn farthest_needed(prepared: &Prepared) -> usize {
    let (setup, lmax) = (prepared.setup, prepared.lmax());
    let ends = prepared.pairs.iter().chain(&prepared.legs).map(|&pair| signal_end(prepared, pair));
    match setup.window_lmax {
        _ if setup.is_mask_lmax_fixed => setup.mask_lmax,
        Some(window_lmax) => lmax + window_lmax,
        None => (lmax + ends.max().unwrap_or(lmax)).min(farthest(lmax)),
    }
}

/// What the masks of one pair may leave out.
struct Outlook {
    /// The size of its signal as the rows see it, to the end that counts.
    signal: Vec<f64>,
    /// The last ℓ of each bin, with the smallest error of its pseudo-spectra.
    rows: Vec<(usize, f64)>,
    is_noisy: bool,
    lattice: Option<[f64; 2]>,
}

impl Outlook {
    fn new(
        prepared: &Prepared,
        Observed { masks, measured, powers }: Observed,
        pair: FieldPair,
    ) -> Self {
        let ([a, b], overlap) = (both(&prepared.survey.fields, pair), masks.get(pair).overlap);
        let errors = powers.variances(prepared, masks, pair).sqrt();
        let mut signal = vec![0.0; signal_end(prepared, pair) + 1];
        if let Some(theory) = prepared.theory.get(pair).or(prepared.noise.get(pair)) {
            for (ell, (size, at_ell)) in
                signal.iter_mut().zip(theory.axis_iter(Axis(2))).enumerate()
            {
                *size = at_ell.iter().map(|c| (c * a.beam(ell) * b.beam(ell)).abs()).sum();
            }
        }
        if let Some(measured) = measured.get(pair).filter(|_| !prepared.theory.has(pair)) {
            let binned = prepared.binning.bin(measured.coupled.view()).abs();
            for entry in prepared
                .binning
                .entries()
                .filter(|e| binned[[0, 0, e.bin]] > 4.0 * errors[[0, 0, e.bin]])
            {
                signal[entry.ell] = binned[[0, 0, entry.bin]] / overlap;
            }
        }
        let least = |bin: usize| {
            errors.slice(s![.., .., bin]).fold(f64::INFINITY, |least, &e| least.min(e))
        };
        let rows =
            prepared.setup.bins.ranges().enumerate().map(|(bin, ells)| (ells.end - 1, least(bin)));
        // The self-pairs of a lattice are its mean level, once it is resolved.
        let are_maps = a.kind == Kind::Map && share_pixels([&a.mask, &b.mask]);
        let lattice = a
            .mask
            .rows
            .nside
            .filter(|_| are_maps)
            .map(|nside| [3.0 * nside as f64, a.mask.rows.area() * overlap]);
        let is_noisy =
            [a, b].iter().any(|field| field.kind.is_density() && field.mask.rows.has_sources());
        Self { signal, rows: rows.collect(), is_noisy, lattice }
    }

    /// The σ that masks with this spectrum leave out, and how far they should go.
    fn rest(&self, spectrum: &Array1<f64>) -> (f64, usize) {
        let known = spectrum.len() - 1;
        let effects = MaskTail::new(spectrum.view(), self.is_noisy, self.lattice).effects(
            known,
            &self.signal,
            &self.rows,
        );
        // Each further step reads the rows again, so there are few, and they are the same in every run.
        let next = match effects.iter().find(|effect| effect.1 > NEGLIGIBLE) {
            None => known,
            Some(&(ell, _)) if 10 * ell < 13 * known => (7 * known).div_ceil(5),
            Some(_) => 2 * known,
        };
        let exact = self.signal.len() - 1 + self.rows.last().map_or(0, |row| row.0);
        (effects.last().map_or(0.0, |effect| effect.1), next.min(exact))
    }
}

/// The spectra of masks past `mask_lmax`, and the windows that they give, by content.
#[derive(Debug, Clone, Default)]
pub(super) struct LongWork {
    spectra: HashMap<Key, Arc<Array1<f64>>>,
    windows: HashMap<Key, Arc<Windows>>,
}

pub(super) struct LongCouplings {
    /// The longest spectrum of the masks of each chosen pair, and of each leg.
    masks: BTreeMap<FieldPair, Arc<Array1<f64>>>,
    earlier: LongWork,
    pub used: LongWork,
}

impl LongCouplings {
    /// Transforms the masks further, for as long as any pair needs that.
    pub fn new(
        prepared: &Prepared,
        observed: Observed,
        earlier: &MaskWork,
        reducer: &mut Reducer,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let (setup, fields, masks) = (prepared.setup, &prepared.survey.fields, observed.masks);
        let legs = prepared
            .legs
            .iter()
            .filter(|&&leg| prepared.theory.has(leg) && !masks.are_disjoint(leg));
        let pairs: BTreeSet<FieldPair> =
            prepared.pairs.iter().chain(legs).map(|&pair| sorted(pair)).collect();
        let all = pairs.iter().chain(&prepared.legs);
        let spectra = all.map(|&pair| (pair, Arc::new(masks.get(pair).spectrum.clone())));
        let mut long = Self {
            masks: spectra.collect(),
            earlier: earlier.long.clone(),
            used: LongWork::default(),
        };

        // A mask with Jacobi iterations ends where it does.
        let can_go_on = |pair: &FieldPair| {
            both(fields, *pair).iter().all(|field| field.mask.rows.shape != RowShape::Iterated)
        };
        let outlook = |pair| (pair, Outlook::new(prepared, observed, pair));
        let outlooks: BTreeMap<_, _> = pairs.into_iter().filter(can_go_on).map(outlook).collect();
        let count =
            BTreeSet::from_iter(outlooks.keys().flatten().map(|&field| fields[field].mask.key))
                .len();
        let fits = |lmax: usize, reducer: &Reducer| {
            let set = &prepared.survey.sets[0];
            let grid = set.grid(lmax).map_or(0, |grid| grid.bytes_per_column());
            reducer.has_room(count as f64 * (set.alm_bytes(lmax) + grid as f64))
        };
        loop {
            let next = |(&pair, outlook): (&FieldPair, &Outlook)| {
                let lmax = match setup.window_lmax {
                    Some(window_lmax) => prepared.lmax() + window_lmax,
                    None => Some(outlook.rest(&long.masks[&pair]).1.min(farthest(prepared.lmax())))
                        .filter(|&lmax| fits(lmax, reducer))?,
                };
                (lmax >= long.masks[&pair].len()).then_some((pair, lmax))
            };
            let wanted: Vec<_> = outlooks.iter().filter_map(next).collect();
            if wanted.is_empty() || setup.is_mask_lmax_fixed {
                break;
            }
            long.extend(prepared, &wanted, reducer)?;
        }
        for &pair in prepared.pairs.iter().filter(|_| !setup.is_realisation) {
            if let Some(outlook) = outlooks.get(&sorted(pair)) {
                let spectrum = &long.masks[&sorted(pair)];
                warnings::of_short_masks(
                    prepared,
                    pair,
                    spectrum.len() - 1,
                    outlook.rest(spectrum).0,
                    progress,
                );
            }
        }
        Ok(long)
    }

    /// Takes the masks of these pairs to these multipoles, in one pass.
    fn extend(
        &mut self,
        prepared: &Prepared,
        wanted: &[(FieldPair, usize)],
        reducer: &mut Reducer,
    ) -> Result<()> {
        let masks: Vec<_> = prepared.survey.fields.iter().map(|field| field.mask.clone()).collect();
        let mut new = BTreeMap::new();
        for &(pair, lmax) in wanted {
            let key = mask_key_to(prepared, pair, lmax);
            match self.used.spectra.get(&key).or(self.earlier.spectra.get(&key)).cloned() {
                Some(known) => _ = self.used.spectra.insert(key, known),
                None => _ = new.insert(key, (pair, lmax)),
            }
        }
        let spectra = reducer.get(|requests| {
            Pending::from_iter(
                new.values().map(|&(pair, lmax)| mask_spectra(requests, &masks, &[pair], lmax)),
            )
        })?;
        self.used.spectra.extend(new.into_keys().zip(spectra.into_iter().flatten().map(Arc::new)));
        for &(pair, lmax) in wanted {
            self.masks.insert(pair, self.used.spectra[&mask_key_to(prepared, pair, lmax)].clone());
        }
        Ok(())
    }

    /// The last multipole that the known masks of a pair couple to its bins.
    pub fn reach(&self, prepared: &Prepared, pair: FieldPair) -> usize {
        prepared.lmax() + self.masks[&sorted(pair)].len() - 1
    }

    /// M of a pair for a signal up to `signal_lmax`, without beams.
    pub fn coupling(&self, prepared: &Prepared, pair: FieldPair, signal_lmax: usize) -> Coupling {
        let spins = both(&prepared.survey.fields, pair).map(|field| field.spin);
        Coupling::from_above(prepared.lmax(), signal_lmax, spins, self.masks[&sorted(pair)].view())
    }

    fn with_beams(&self, prepared: &Prepared, pair: FieldPair, signal_lmax: usize) -> Coupling {
        let [a, b] = both(&prepared.survey.fields, pair);
        self.coupling(prepared, pair, signal_lmax).with_beams(|ell| a.beam(ell) * b.beam(ell))
    }

    /// The mean pseudo-spectrum of a pair's theory, or of a signal up to lmax if it has none.
    pub fn couple(
        &self,
        prepared: &Prepared,
        pair: FieldPair,
        theory: ArrayView3<f64>,
    ) -> Array3<f64> {
        let end =
            signal_end(prepared, pair).min(self.reach(prepared, pair)).min(theory.dim().2 - 1);
        self.with_beams(prepared, pair, end).couple(theory)
    }

    /// The key of a pair's uncut windows and their last multipole, if they go past lmax.
    fn uncut(
        &self,
        prepared: &Prepared,
        pair: FieldPair,
        estimator: &PairEstimator,
    ) -> Option<(Key, usize)> {
        let reach = self.reach(prepared, pair);
        let end = prepared.setup.window_lmax.unwrap_or(signal_end(prepared, pair).min(reach));
        (end != prepared.lmax()).then(|| (key(&(estimator.key, reach, end)), end))
    }

    /// Makes the uncut windows of the chosen pairs, which have these estimators.
    pub fn make_windows(&mut self, prepared: &Prepared, estimators: &[Arc<PairEstimator>]) {
        let wanted = prepared.pairs.iter().zip(estimators).filter_map(|(&pair, estimator)| {
            let (key, end) = self.uncut(prepared, pair, estimator)?;
            Some((key, (pair, estimator, end)))
        });
        self.used.windows =
            made_once(wanted, &self.earlier.windows, |_, (pair, estimator, end)| {
                let rows = self.with_beams(prepared, pair, end).binned_rows(&prepared.binning);
                estimator.decoupling.windows(&rows)
            });
    }

    /// A pair's windows past lmax, in all bins, after [`Self::make_windows`]. `errors` are those of
    /// its bandpowers.
    pub fn windows_above(
        &self,
        prepared: &Prepared,
        chosen: &ChosenPair,
        estimator: &PairEstimator,
        errors: &Array3<f64>,
    ) -> Array6<f64> {
        let (pair, lmax, (m, n, bins)) = (chosen.fields, prepared.lmax(), errors.dim());
        let Some((key, end)) = self.uncut(prepared, pair, estimator) else {
            return Array6::zeros((m, n, bins, m, n, 0));
        };
        let whole = &self.used.windows[&key];
        let whole = whole.0.to_shape((m, n, bins, m, n, end + 1)).expect("windows have this size");
        let last = match prepared.theory.get(pair) {
            Some(theory) if prepared.setup.window_lmax.is_none() => {
                let kept = chosen.bins.clone();
                last_needed(
                    whole.slice(s![.., .., kept.clone(), .., .., ..]),
                    theory,
                    errors.slice(s![.., .., kept]),
                )
            }
            _ => end,
        };
        whole.slice(s![.., .., .., .., .., lmax + 1..last.max(lmax) + 1]).to_owned()
    }
}

/// The first ℓ past which no end of the windows would lose more than [`NEGLIGIBLE`].
fn last_needed(
    windows: ArrayView6<f64>,
    theory: ArrayView3<f64>,
    errors: ArrayView3<f64>,
) -> usize {
    let theory = resized(theory, windows.dim().5 - 1);
    let mut rest = Array3::zeros(errors.dim());
    let is_needed = |&ell: &usize| {
        for ((k, l), &c) in theory.index_axis(Axis(2), ell).indexed_iter() {
            rest.scaled_add(c, &windows.slice(s![.., .., .., k, l, ell]));
        }
        most_sigmas(&rest, errors) > NEGLIGIBLE
    };
    (0..theory.dim().2).rev().find(is_needed).unwrap_or(0)
}
