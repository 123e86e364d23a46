//! From a cosmology to the sky, in Limber's approximation: k = (ℓ + ½)/χ, and
//!
//! ```text
//! C^{ab}_ℓ = F^a_ℓ F^b_ℓ ∫ dχ χ⁻² W_a W_b P(k, χ)
//! ```
//!
//! Tables are smooth, so they are taken only on [`Shells`] and at [`EllNodes`].

mod nodes;
mod shells;
mod tables;

use std::sync::Arc;

use catell_sht::components;
use ndarray::Array3;
use rayon::prelude::*;

use crate::base::error::{Result, refuse};
use crate::base::spectra::FieldPair;
use crate::input::cosmology::{Cosmology, Probe, Tracer};
use crate::input::field::Field;
use crate::input::setup::Setup;
pub(crate) use nodes::EllNodes;
pub(crate) use shells::Shells;
pub(crate) use tables::{on_shells, trispectra};

/// Steps in ln χ and in ln ℓ that keep spectra to 10⁻⁴, baryon wiggles included.
const SHELL_STEP: f64 = 0.005;
const ELL_STEP: f64 = 0.02;

/// How one field weights the matter along the line of sight.
#[derive(Debug, Clone)]
pub(crate) struct Kernel {
    probe: Probe,
    bias: f64,
    /// χ, and W without the bias.
    table: Arc<[Vec<f64>; 2]>,
}

impl Kernel {
    /// F_ℓ, which the two derivatives of a lensing potential bring.
    pub fn angular_factor(&self, ell: usize) -> f64 {
        let l = ell as f64;
        match self.probe {
            Probe::Density => 1.0,
            Probe::CmbLensing => l * (l + 1.0) / (l + 0.5).powi(2),
            Probe::Shear => {
                ((l - 1.0) * l * (l + 1.0) * (l + 2.0)).max(0.0).sqrt() / (l + 0.5).powi(2)
            }
        }
    }

    /// By how much a long mode changes the mean that the field is divided by.
    pub fn bias_of_mean(&self) -> f64 {
        if self.probe == Probe::Density { self.bias } else { 0.0 }
    }

    /// For a density, the mean distance of its sources over their spread. Limber's approximation
    /// is about 10% low at that multipole, and worse below.
    pub fn thinness(&self) -> Option<f64> {
        let [chi, kernel] = &*self.table;
        let moment = |power: i32| -> f64 {
            (1..chi.len()).map(|i| (chi[i] - chi[i - 1]) * kernel[i] * chi[i].powi(power)).sum()
        };
        let mean = moment(1) / moment(0);
        let spread = (moment(2) / moment(0) - mean * mean).sqrt();
        (self.probe == Probe::Density).then_some(mean / spread)
    }
}

/// A cosmology, with the kernel of each field that it predicts.
#[derive(Debug)]
pub(crate) struct LightCone {
    pub cosmology: Cosmology,
    pub kernels: Vec<Option<Kernel>>,
}

impl LightCone {
    pub fn new(cosmology: &Cosmology, setup: &Setup) -> Result<Self> {
        Tracer::all(setup)?;
        let kernel = |(name, field): &(String, Field)| {
            let Some(probe) = Probe::of(field) else { return Ok(None) };
            let Some((_, table)) = cosmology.kernels.iter().find(|known| known.0 == *name) else {
                refuse!("the cosmology has no kernel for field {name}: add one");
            };
            let (chi, covered) = (&table[0], &cosmology.power.chi);
            // A rounding error must not count.
            if chi[0] < covered[0] || chi[chi.len() - 1] > covered[covered.len() - 1] * (1.0 + 1e-6)
            {
                refuse!(
                    "the kernel of field {name} reaches beyond the power spectrum: extend that in χ"
                );
            }
            Ok(Some(Kernel { probe, bias: field.bias.unwrap_or(1.0), table: table.clone() }))
        };
        let kernels = setup.fields.iter().map(kernel).collect::<Result<_>>()?;
        Ok(Self { cosmology: cosmology.clone(), kernels })
    }

    /// The kernels of a pair, if it has both.
    pub fn of_pair(&self, [a, b]: FieldPair) -> Option<[&Kernel; 2]> {
        Some([self.kernels[a].as_ref()?, self.kernels[b].as_ref()?])
    }

    /// The spectra of some pairs that it predicts, up to `lmax`. They have no B modes.
    pub fn spectra(&self, pairs: &[FieldPair], spins: &[usize], lmax: usize) -> Vec<Array3<f64>> {
        let (shells, nodes) =
            (Shells::new(&self.kernels, SHELL_STEP), EllNodes::new(lmax, ELL_STEP));
        let power = on_shells(&self.cosmology.power, &shells, &nodes);
        let of_pair = |&pair: &FieldPair| {
            let [a, b] = self.of_pair(pair).expect("it predicts the pair");
            let at_nodes = power.t().dot(&shells.weights(&pair));
            let [m, n] = pair.map(|field| components(spins[field]));
            let mut spectrum = Array3::zeros((m, n, lmax + 1));
            for (ell, value) in nodes.at_each_ell(at_nodes.view()).enumerate() {
                // The cubic may dip below zero where the table ends.
                let value = if pair[0] == pair[1] { value.max(0.0) } else { value };
                spectrum[[0, 0, ell]] = value * a.angular_factor(ell) * b.angular_factor(ell);
            }
            spectrum
        };
        pairs.par_iter().map(of_pair).collect()
    }
}
