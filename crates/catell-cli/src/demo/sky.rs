//! The sky of the demo: correlated Gaussian fields.
//!
//! The signals are far stronger than the real sky's, so that few sources show them.

use std::f64::consts::FRAC_1_SQRT_2;

use catell::sht::{Alm, Complex64};
use rand::RngExt;
pub(super) use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand_distr::StandardNormal;

pub(super) const FIELDS: [&str; 6] = ["src0", "src1", "lens0", "lens1", "kappa", "psf"];
pub(super) const LMAX: usize = 191;

/// A_fk in a^f_ℓm = Σ_k A_fk g^k_ℓm, for independent unit Gaussians g. So C_ℓ = A Aᵀ.
fn mixing(ell: usize) -> [[f64; 6]; 6] {
    let power = |at_100: f64, knee: f64, slope: f64| {
        if ell < 2 { 0.0 } else { at_100 * ((ell as f64 + knee) / (100.0 + knee)).powf(-slope) }
    };
    // The first two Gaussians are the matter in the two bins of lenses.
    let fields = [
        (power(1e-6, 25.0, 1.4), [0.6, 0.2, 0.775, 0.0, 0.0, 0.0]),
        (power(2e-6, 25.0, 1.3), [0.5, 0.5, 0.5, 0.5, 0.0, 0.0]),
        (power(1.5e-5, 15.0, 1.2), [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
        (power(1.1e-5, 20.0, 1.1), [0.0, 1.0, 0.0, 0.0, 0.0, 0.0]),
        (power(3e-7, 60.0, 1.5), [0.4, 0.45, 0.35, 0.4, 0.595, 0.0]),
        (power(2e-8, 30.0, 1.0), [0.0, 0.0, 0.0, 0.0, 0.0, 1.0]),
    ];
    fields.map(|(power, shares)| shares.map(|share| share * power.sqrt()))
}

/// C_ℓ of two of the [`FIELDS`].
pub(super) fn spectrum([a, b]: [usize; 2], ell: usize) -> f64 {
    let mixing = mixing(ell);
    mixing[a].iter().zip(mixing[b]).map(|(first, second)| first * second).sum()
}

/// N_ℓ of the lensing map.
pub(super) fn noise(ell: usize) -> f64 {
    2e-7 * (1.0 + (ell as f64 / 150.0).powi(2))
}

pub(super) fn normal(rng: &mut Generator) -> f64 {
    rng.sample(StandardNormal)
}

fn unit_gaussian(rng: &mut Generator) -> Alm {
    let mut unit = Alm::zeros(LMAX);
    for (m, order) in unit.orders_mut().enumerate() {
        order.fill_with(|| match m {
            0 => normal(rng).into(),
            _ => FRAC_1_SQRT_2 * Complex64::new(normal(rng), normal(rng)),
        });
    }
    unit
}

/// Each of the [`FIELDS`]. The lensing map has its noise.
pub(super) fn draw(rng: &mut Generator) -> [Alm; 6] {
    let mixing: Vec<_> = (0..=LMAX).map(mixing).collect();
    let mut fields = FIELDS.map(|_| Alm::zeros(LMAX));
    for k in 0..FIELDS.len() {
        let unit = unit_gaussian(rng);
        for (field, alm) in fields.iter_mut().enumerate() {
            alm.add_filtered(|ell| mixing[ell][field][k], &unit);
        }
    }
    fields[4].add_filtered(|ell| noise(ell).sqrt(), &unit_gaussian(rng));
    fields
}
