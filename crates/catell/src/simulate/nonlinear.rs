//! Fields that are not Gaussian, and the Gaussian fields that they are made from.

use super::options::Density;
use super::spectra::{modulated, transformed};
use crate::base::spectra::{FieldPair, Spectra};
use crate::estimator::field::ResolvedField;
use crate::input::field::Kind;

pub(super) struct Nonlinear {
    spins: Vec<usize>,
    lognormal: Vec<bool>,
    /// For a momentum field, the clustering field of its sources.
    carrier: Vec<Option<usize>>,
}

impl Nonlinear {
    pub fn new(fields: &[ResolvedField], groups: &[Vec<usize>], density: Density) -> Self {
        let carrier = |field: usize| {
            let first = groups.iter().find(|group| group.contains(&field))?[0];
            (fields[first].kind == Kind::Clustering && fields[field].kind == Kind::Momentum)
                .then_some(first)
        };
        let is_lognormal =
            |field: &ResolvedField| field.kind == Kind::Clustering && density == Density::Lognormal;
        Self {
            spins: fields.iter().map(|field| field.spin).collect(),
            lognormal: fields.iter().map(is_lognormal).collect(),
            carrier: (0..fields.len()).map(carrier).collect(),
        }
    }

    /// Whether one field of a leg is momentum, and the other the density of its sources.
    pub fn carries(&self, [a, c]: FieldPair) -> bool {
        self.carrier[a] == Some(c) || self.carrier[c] == Some(a)
    }

    /// The spectra that the Gaussian fields need, for the measured ones to have these.
    pub fn gaussian(&self, measured: &Spectra) -> Spectra {
        self.modulate(&self.transform(measured, f64::ln_1p), measured, -1)
    }

    /// The spectra of the measured fields, given those of the Gaussian ones.
    pub fn measured(&self, gaussian: &Spectra) -> Spectra {
        let densities = self.transform(gaussian, f64::exp_m1);
        self.modulate(&densities, &densities, 1)
    }

    /// ξ → f(ξ), for each leg of two lognormal fields.
    fn transform(&self, spectra: &Spectra, f: fn(f64) -> f64) -> Spectra {
        let entries = spectra.entries().iter().map(|(leg, spectrum)| {
            let is_lognormal = leg.iter().all(|&field| self.lognormal[field]);
            (*leg, if is_lognormal { transformed(spectrum.view(), f) } else { spectrum.clone() })
        });
        entries.collect()
    }

    /// ξ → (1 + ξ_δδ')^power ξ, for each leg of two momentum fields.
    fn modulate(&self, spectra: &Spectra, densities: &Spectra, power: i32) -> Spectra {
        let entries = spectra.entries().iter().map(|(leg, spectrum)| {
            let carriers = self.carrier[leg[0]].zip(self.carrier[leg[1]]);
            match carriers.and_then(|(a, c)| densities.get([a, c])) {
                Some(delta) => {
                    (*leg, modulated(spectrum.view(), leg.map(|f| self.spins[f]), delta, power))
                }
                None => (*leg, spectrum.clone()),
            }
        });
        entries.collect()
    }
}
