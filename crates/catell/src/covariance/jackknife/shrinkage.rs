//! Correlations from few regions are noisy, so they are shrunk towards the analytic ones:
//!
//! ```text
//! R ← (1 − λ) R + λ T,     λ = Σ_{i≠j} Var(R_ij) / Σ_{i≠j} (R_ij − T_ij)²
//! ```
//!
//! This λ has the least squared error (Schäfer & Strimmer 2005). The variances stay as measured.

use ndarray::{Array1, Array2, Axis};

use crate::base::linalg::{into_correlations, parallel_product};

pub(crate) struct Shrunk {
    pub matrix: Array2<f64>,
    /// λ.
    pub intensity: f64,
    /// The root mean square of the relative standard errors of the variances.
    pub scatter: f64,
}

/// The sum of the squares of some independent `samples`, which are `[bandpower, sample]`, with its
/// correlations shrunk towards those of `target`.
pub(crate) fn shrunk(mut samples: Array2<f64>, target: &Array2<f64>) -> Shrunk {
    let errors: Array1<f64> = samples.rows().into_iter().map(|row| row.dot(&row).sqrt()).collect();
    samples *=
        &errors.mapv(|error| if error > 0.0 { error.recip() } else { 0.0 }).insert_axis(Axis(1));
    let measured = parallel_product(samples.view(), samples.t());
    let target = into_correlations(target.clone());

    // Σ_s Var(x_si x_sj), where sample s is expected to give its share of every R_ij.
    let (size, squares) = (errors.len() as f64, samples.pow2());
    let (totals, fourth) = (squares.sum_axis(Axis(0)), squares.pow2().sum());
    let off_diagonal = |matrix: &Array2<f64>| matrix.pow2().sum() - matrix.diag().pow2().sum();
    let products = totals.dot(&totals) - fourth;
    let squared_shares = products / (size * (size - 1.0) + 2.0 * off_diagonal(&target));
    let noise = (products - squared_shares * off_diagonal(&measured)) / (1.0 - squared_shares);
    let intensity = noise / off_diagonal(&(&measured - &target));
    // One bandpower has no correlations.
    let intensity = if intensity.is_nan() { 1.0 } else { intensity.clamp(0.0, 1.0) };

    let mut matrix = measured * (1.0 - intensity) + target * intensity;
    matrix.diag_mut().fill(1.0);
    matrix.indexed_iter_mut().for_each(|((i, j), value)| *value *= errors[i] * errors[j]);
    // A Gaussian x² has the variance ⅔ ⟨x⁴⟩.
    let scatter = (2.0 / 3.0 * fourth / size).sqrt();
    Shrunk { matrix: (&matrix + &matrix.t()) * 0.5, intensity, scatter }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
    use rand_distr::StandardNormal;

    use super::*;

    /// 60 samples of 80 numbers, each two of which have this correlation.
    fn samples(correlation: f64) -> Array2<f64> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut draw = |rows| {
            Array2::from_shape_simple_fn((rows, 60), || rng.sample::<f64, _>(StandardNormal))
        };
        draw(80) * (1.0 - correlation).sqrt() + draw(1) * correlation.sqrt()
    }

    #[test]
    fn a_right_target_is_taken_and_a_wrong_one_is_not() {
        let [right, wrong] = [0.0, 0.6].map(|own| shrunk(samples(own), &Array2::eye(80)));
        assert!(
            right.intensity > 0.9 && wrong.intensity < 0.15,
            "{} {}",
            right.intensity,
            wrong.intensity
        );
        assert!((right.scatter / (2.0f64 / 60.0).sqrt() - 1.0).abs() < 0.05);
        let variances = samples(0.6).pow2().sum_axis(Axis(1));
        assert!((&wrong.matrix.diag() / &variances - 1.0).abs().iter().all(|&off| off < 1e-12));
    }
}
