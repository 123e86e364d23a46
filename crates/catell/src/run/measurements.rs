//! The pseudo-spectra of a run, and the rough errors that they give.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;
use std::sync::OnceLock;

use ndarray::{Array3, ArrayView3};

use super::bandpowers::coupling;
use super::prepared::Prepared;
use crate::base::spectra::{FieldPair, sorted};
use crate::covariance::narrow_kernel::noise_map;
use crate::estimator::coupling::Coupling;
use crate::estimator::field::{Measured, ResolvedField, have_data, measure};
use crate::estimator::masks::Masks;
use crate::estimator::rough_errors::{Power, binned_variances};
use crate::estimator::signal_fit::{FittedSignal, PairData};
use crate::rows::{Pending, Requests, RowExpr};

pub(super) struct Measurements {
    /// Where both fields have data: the chosen pairs, each field with itself, and the legs without a
    /// theory.
    spectra: BTreeMap<FieldPair, Measured>,
    /// Their signals, each fitted when it is first needed.
    signals: BTreeMap<FieldPair, OnceLock<FittedSignal>>,
    /// The white power that each field without data, or with a known noise, would have.
    expected_white: BTreeMap<usize, f64>,
}

impl Measurements {
    pub fn request(
        requests: &mut Requests,
        prepared: &Prepared,
        fields: &[ResolvedField],
    ) -> Pending<Self> {
        let without_theory = prepared.legs.iter().filter(|&&leg| !prepared.theory.has(leg));
        let autos = prepared.used_fields.iter().map(|&field| [field; 2]);
        let pairs: BTreeSet<_> = prepared
            .pairs
            .iter()
            .chain(without_theory)
            .map(|&pair| sorted(pair))
            .chain(autos)
            .collect();
        let pairs: Vec<_> = pairs.into_iter().filter(|&pair| have_data(fields, pair)).collect();
        let spectra = measure(requests, fields, &pairs, prepared.lmax());
        let expected = |&field: &usize| {
            let (noise, area) =
                (noise_map(fields, &prepared.theory, [field; 2]), fields[field].weight.rows.area());
            let total = requests.weighted_total(&noise, |term| RowExpr::unit(term.rows, 0, 0));
            total.map(move |total| (field, total * area / (4.0 * PI)))
        };
        let is_known =
            |&&field: &&usize| !fields[field].has_data() || fields[field].variance.is_some();
        let expected: Pending<Vec<_>> =
            prepared.used_fields.iter().filter(is_known).map(expected).collect();
        Pending::new(move |done| Self {
            spectra: pairs.iter().copied().zip(spectra.get(done)).collect(),
            signals: pairs.iter().map(|&pair| (pair, OnceLock::new())).collect(),
            expected_white: expected.get(done).into_iter().collect(),
        })
    }

    /// Those of a pair, in its own order.
    pub fn get(&self, pair: FieldPair) -> Option<Measured> {
        let Measured { coupled, white } = self.spectra.get(&sorted(pair))?;
        let axes = if pair == sorted(pair) { [0, 1, 2] } else { [1, 0, 2] };
        Some(Measured {
            coupled: coupled.view().permuted_axes(axes).as_standard_layout().into_owned(),
            white: *white,
        })
    }

    /// The fit to a pair a ≤ b.
    fn fit(&self, prepared: &Prepared, masks: &Masks, pair: FieldPair) -> Option<&FittedSignal> {
        let (measured, kept) = (self.spectra.get(&pair)?, &self.signals[&pair]);
        if let Some(fit) = kept.get() {
            return Some(fit);
        }
        let spins = pair.map(|field| prepared.survey.fields[field].spin);
        let data = PairData {
            measured,
            coupling: Coupling::new(prepared.nodes.clone(), spins, masks.get(pair).spectrum.view()),
            overlap: masks.get(pair).overlap,
            sky_fraction: masks.shared_sky_fraction(pair, prepared.lmax() / 4),
            // What lies below the bins leaks into them, but a monopole or dipole is no signal.
            first_ell: prepared.setup.bins.edges()[0].min(2),
            spin: spins[0].max(spins[1]),
        };
        let own = |field: usize| self.fit(prepared, masks, [field; 2]);
        // No lock is held during the fit, since a thread that waits in it may take up other work.
        let fit = match pair {
            [a, b] if a == b => FittedSignal::of_field(&data),
            [a, b] => FittedSignal::of_pair(&data, [own(a)?, own(b)?]),
        };
        Some(kept.get_or_init(|| fit))
    }

    /// The signal of a pair as its rows see it, fitted to its data.
    pub fn signal(
        &self,
        prepared: &Prepared,
        masks: &Masks,
        pair: FieldPair,
    ) -> Option<ArrayView3<'_, f64>> {
        let axes = if pair == sorted(pair) { [0, 1, 2] } else { [1, 0, 2] };
        Some(self.fit(prepared, masks, sorted(pair))?.signal.view().permuted_axes(axes))
    }

    /// The power of each field: that of its data, or else what its theory and noise would give.
    pub fn powers(&self, prepared: &Prepared, masks: &Masks) -> Powers {
        let power = |field: usize| {
            let auto = [field; 2];
            // Values that are all zero only hold a place, as in a forecast.
            if let Some(Measured { coupled, white }) = self.spectra.get(&auto)
                && coupled.iter().any(|&power| power != 0.0)
            {
                return Power::new(coupled.view(), *white, masks.get(auto).overlap);
            }
            if !prepared.used_fields.contains(&field) {
                return Power::default();
            }
            let white = self.expected_white.get(&field).copied().unwrap_or(0.0);
            let count = prepared.survey.fields[field].components();
            let coupled = match prepared.theory.get(auto) {
                Some(theory) => coupling(prepared, masks, auto).couple(theory),
                None => Array3::zeros((count, count, prepared.lmax() + 1)),
            };
            Power::new(coupled.view(), white, masks.get(auto).overlap)
        };
        Powers((0..prepared.survey.fields.len()).map(power).collect())
    }
}

/// One for each field. Those that no pair has are empty.
pub(super) struct Powers(pub Vec<Power>);

impl Powers {
    /// The rough variance of a pair's binned pseudo-spectrum.
    pub fn variances(&self, prepared: &Prepared, masks: &Masks, pair: FieldPair) -> Array3<f64> {
        binned_variances(&prepared.binning, masks, &self.0, pair)
    }
}

/// What the main pass has shown.
#[derive(Clone, Copy)]
pub(super) struct Observed<'a> {
    pub masks: &'a Masks,
    pub measured: &'a Measurements,
    pub powers: &'a Powers,
}
