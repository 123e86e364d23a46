//! The covariance of each row with itself: noise, shot noise, and signal past the band limit.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, Spectra, point_variance};
use crate::estimator::field::{ResolvedField, Variance, both, pair_name};
use crate::estimator::masks::Masks;
use crate::input::field::Kind;
use crate::rows::{Pending, Requests, Sum, Terms};

/// Noise of two fields counts as correlated once the data show it at this many σ.
const SIGNIFICANT: f64 = 4.0;

/// Sums over the sources on which two fields have values of one spin, or could have.
#[derive(Debug, Clone)]
struct SharedValues {
    /// (w_i/α)(w'_i/α'), which a variance of the values multiplies.
    weights: Terms,
    /// The effective number of sources.
    count: f64,
    /// The weighted mean of a_i c_i per component, if both fields have data.
    mean_product: Option<f64>,
    /// The weighted mean of a field's noise variance, in its leg with itself.
    mean_noise: Option<f64>,
}

/// What the rows say of one leg.
#[derive(Debug, Clone)]
struct LegMoments {
    /// The white covariance that needs no signal: given noise, and the shot noise of clustering.
    known: Terms,
    values: Option<SharedValues>,
}

/// What the rows say of the white covariance of each leg a ≤ c.
#[derive(Debug, Clone)]
pub(crate) struct RowMoments(BTreeMap<FieldPair, LegMoments>);

impl SharedValues {
    fn request(
        requests: &mut Requests,
        [a, c]: [&ResolvedField; 2],
        is_auto: bool,
    ) -> Pending<Self> {
        let weights = requests.terms(&vec![a.weight_products(c, 1.0)]);
        let product = a.weight.times(&c.weight);
        let total = requests.real_dot([&a.weight, &c.weight]);
        let squares = requests.real_dot([&product, &product]);
        let values = a.masked.on_rows.first().zip(c.masked.on_rows.first());
        let values = Pending::from(values.map(|((_, x), (_, y))| requests.real_dot([x, y])));
        let (constant, column) = match a.variance.as_ref().filter(|_| is_auto) {
            None => (None, None),
            Some(Variance::Constant(variance)) => (Some(*variance), None),
            Some(Variance::Column(variance)) => {
                (None, Some(requests.real_dot([&product, variance])))
            }
        };
        let components = a.components() as f64;
        Pending::new(move |done| {
            let total = total.get(done);
            Self {
                weights: weights.get(done),
                count: total * total / squares.get(done),
                mean_product: values
                    .get(done)
                    .filter(|_| total != 0.0)
                    .map(|sum| sum / (total * components)),
                mean_noise: constant.or(column.as_ref().map(|sum| sum.get(done) / total)),
            }
        })
    }
}

fn signal_variance(spectra: &Spectra, leg: FieldPair) -> f64 {
    spectra.get(leg).map_or(0.0, |spectrum| point_variance(spectrum, 0))
}

/// The signal of a model, and where it comes from.
pub(crate) struct ModelSignal<'a> {
    /// The theory that the user gave.
    pub theory: &'a Spectra,
    /// See [`super::whole_signal`] and [`super::seen_signal`].
    pub whole: &'a Spectra,
    pub seen: &'a Spectra,
}

impl RowMoments {
    pub fn request(
        requests: &mut Requests,
        fields: &[ResolvedField],
        legs: &[FieldPair],
    ) -> Pending<Self> {
        let of_leg = |&leg: &FieldPair| {
            let ([a, c], is_auto) = (both(fields, leg), leg[0] == leg[1]);
            let known = match [a.kind, c.kind] {
                [Kind::Clustering, Kind::Clustering] => a.masked.products(&c.masked),
                _ if is_auto => a.expected_squares(0.0).unwrap_or_default(),
                _ => Sum::new(),
            };
            let known = requests.terms(&known);
            let have_values =
                [a, c].iter().all(|field| matches!(field.kind, Kind::Sampled | Kind::Momentum));
            let share_values = have_values && a.weight.rows == c.weight.rows && a.spin == c.spin;
            let values = Pending::from(
                share_values.then(|| SharedValues::request(requests, [a, c], is_auto)),
            );
            Pending::new(move |done| {
                (leg, LegMoments { known: known.get(done), values: values.get(done) })
            })
        };
        Pending::from_iter(legs.iter().map(of_leg)).map(|legs| Self(legs.into_iter().collect()))
    }

    /// ⟨ã_i c̃_i⟩ on the shared rows of each leg, minus the part that the seen signal gives.
    pub fn white(
        &self,
        fields: &[ResolvedField],
        signal: &ModelSignal,
        masks: &Masks,
        progress: &dyn Progress,
    ) -> Vec<(FieldPair, Terms)> {
        let of_leg = |(&leg, moments): (&FieldPair, &LegMoments)| {
            let ([a, c], mut terms) = (both(fields, leg), moments.known.clone());
            if let Some(values) = &moments.values {
                let noise = if leg[0] == leg[1] {
                    let excess = self.excess_noise(leg[0], signal);
                    if a.has_data() && a.variance.is_none() {
                        progress.note(&format!("field {} has no noise_variance, so the covariance takes {excess:.4e} from the data", a.name));
                    }
                    excess
                } else if let Some([shared, most]) =
                    self.shared_noise(leg, signal, masks.get(leg).sky_fraction())
                {
                    let (name, coefficient) = (pair_name(fields, leg), shared / most);
                    progress.note(&format!("the noise of {name} is correlated in the data, with coefficient {coefficient:.3}"));
                    shared
                } else {
                    0.0
                };
                let variance = signal_variance(signal.whole, leg) + noise;
                terms.extend(
                    values
                        .weights
                        .iter()
                        .map(|(scale, weights)| (scale * variance, weights.clone())),
                );
            }
            if a.mask.rows == c.mask.rows && a.mask.rows.has_sources() && a.spin == c.spin {
                terms.push((-signal_variance(signal.seen, leg), a.mask.times(&c.mask)));
            }
            (leg, terms)
        };
        self.0.iter().map(of_leg).collect()
    }

    /// The mean variance of a field's values, with their noise; 1 if it can have none.
    pub fn variance(&self, field: usize, signal: &ModelSignal) -> f64 {
        self.values([field; 2]).map_or(1.0, |values| {
            let noise = values.mean_noise.unwrap_or(0.0) + self.excess_noise(field, signal);
            signal_variance(signal.whole, [field; 2]) + noise
        })
    }

    fn values(&self, leg: FieldPair) -> Option<&SharedValues> {
        self.0.get(&leg)?.values.as_ref()
    }

    /// The variance that a field's data have beyond its signal and its given noise. It is zero if
    /// both of those are given.
    fn excess_noise(&self, field: usize, signal: &ModelSignal) -> f64 {
        let Some(&SharedValues { mean_product: Some(total), mean_noise, .. }) =
            self.values([field; 2])
        else {
            return 0.0;
        };
        if mean_noise.is_some() && signal.theory.has([field; 2]) {
            return 0.0;
        }
        (total - mean_noise.unwrap_or(0.0) - signal_variance(signal.whole, [field; 2])).max(0.0)
    }

    /// The covariance of the noise of two fields on one catalogue, if the data show one, and the
    /// most that it could be.
    fn shared_noise(
        &self,
        leg: FieldPair,
        signal: &ModelSignal,
        sky_fraction: f64,
    ) -> Option<[f64; 2]> {
        let (values, whole) = (self.values(leg)?, signal.whole);
        let excess = values.mean_product? - signal_variance(whole, leg);
        let given =
            |field: usize| self.values([field; 2]).and_then(|own| own.mean_noise).unwrap_or(0.0);
        let noises = leg.map(|field| given(field) + self.excess_noise(field, signal));
        let totals = [0, 1].map(|i| noises[i] + signal_variance(whole, [leg[i]; 2]));

        // The mean product has a variance from the finite number of sources, and one from that of modes.
        let from_sources = totals[0] * totals[1] / values.count;
        let mut from_modes = 0.0;
        if let [Some(x), Some(y)] = leg.map(|field| whole.get([field; 2])) {
            for (i, ell) in ndarray::indices((x.dim().0, x.dim().2.min(y.dim().2))) {
                from_modes += 2.0 * (2 * ell + 1) as f64 * x[[i, i, ell]] * y[[i, i, ell]];
            }
        }
        let error = (from_sources + from_modes / (4.0 * PI).powi(2) / sky_fraction).sqrt();
        let most = (noises[0] * noises[1]).sqrt();
        (excess.abs() >= SIGNIFICANT * error && most > 0.0)
            .then(|| [excess.max(-most).min(most), most])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two fields whose values have variance 1, of which the signal gives none.
    fn moments(mean_product: f64, count: f64) -> RowMoments {
        let leg = |product| {
            let values = SharedValues {
                weights: Vec::new(),
                count,
                mean_product: Some(product),
                mean_noise: None,
            };
            LegMoments { known: Vec::new(), values: Some(values) }
        };
        RowMoments([([0, 0], leg(1.0)), ([0, 1], leg(mean_product)), ([1, 1], leg(1.0))].into())
    }

    #[test]
    fn noise_is_shared_only_where_the_data_show_it() {
        let none = Spectra::default();
        let signal = ModelSignal { theory: &none, whole: &none, seen: &none };
        assert_eq!(moments(0.3, 400.0).shared_noise([0, 1], &signal, 1.0), Some([0.3, 1.0]));
        assert_eq!(moments(0.3, 100.0).shared_noise([0, 1], &signal, 1.0), None);
    }
}
