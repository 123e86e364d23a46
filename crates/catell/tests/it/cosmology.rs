//! The theory and the terms of a cosmology, for tables whose projections have closed forms.

use std::f64::consts::PI;

use catell::ndarray::{Array2, Array3};
use catell::{Analysis, Bins, Cosmology, Field, MatterTable, Method, Results, SkyMap, Theory};

/// The slab that the galaxies fill evenly, and their bias.
const NEAR: f64 = 1000.0;
const FAR: f64 = 1500.0;
const BIAS: f64 = 2.0;

fn axes() -> (Vec<f64>, Vec<f64>) {
    (vec![0.0, 700.0, 1400.0, 2100.0], (0..9).map(|i| 10f64.powi(i - 6)).collect())
}

/// amplitude / k.
fn table(amplitude: f64) -> MatterTable {
    let (chi, k) = axes();
    let values = Array2::from_shape_fn((chi.len(), k.len()), |(_, i)| amplitude / k[i]);
    MatterTable::new(chi, k, values)
}

fn cosmology() -> Cosmology {
    let (chi, k) = axes();
    let values =
        Array3::from_shape_fn((chi.len(), k.len(), k.len()), |(_, i, j)| 7e6 / (k[i] * k[j]));
    let slab = vec![NEAR, 1100.0, 1300.0, FAR];
    Cosmology::new(table(100.0))
        .and_then(|own| own.kernel("g", slab, vec![1.0 / (FAR - NEAR); 4]))
        .and_then(|own| own.super_sample(table(50.0), table(900.0), table(110.0)))
        .and_then(|own| own.connected(MatterTable::new(chi, k, values)))
        .unwrap()
}

/// Three single multipoles on the whole sky.
fn run(cosmology: Cosmology) -> catell::Result<Results> {
    let field = Field::map([0.0], SkyMap::new(vec![1.0; 12 * 32 * 32])?)
        .quantity("galaxy_density")
        .redshifts(vec![0.1, 0.2, 0.3, 0.4, 0.5], vec![1.0; 5])
        .bias(BIAS);
    let analysis = Analysis::new([("g", field)], Bins::from_edges(&[10, 11, 12, 13])?)?;
    analysis.run(Method::NarrowKernel, &Theory::default().with_cosmology(cosmology))
}

#[test]
fn projections_have_their_closed_forms() {
    let results = run(cosmology()).unwrap();
    let (kernel, terms) = (BIAS / (FAR - NEAR), results.covariance_terms().unwrap());
    // ∫ dχ χ^−n.
    let integral = |n: i32| (NEAR.powi(1 - n) - FAR.powi(1 - n)) / f64::from(n - 1);
    let is_close = |found: f64, expected: f64, within: f64| (found / expected - 1.0).abs() < within;
    for (i, ell) in [10.5, 11.5, 12.5].into_iter().enumerate() {
        let theory = results.spectra[0].theory.as_ref().unwrap()[[0, 0, i]];
        assert!(is_close(theory, kernel.powi(2) * 100.0 / ell * (FAR / NEAR).ln(), 1e-4));
        // The whole sky has only the monopole, at k = ½/χ.
        let common = kernel.powi(4) / (4.0 * PI * 10.5 * ell);
        let response = 900.0 - 2.0 * BIAS * 110.0;
        assert!(is_close(
            terms[1].1[[0, i]],
            common * response * response * 100.0 * integral(3),
            2e-3
        ));
        assert!(is_close(terms[2].1[[0, i]], common * 7e6 * integral(4), 2e-3));
    }
    assert_eq!(Results::from_bytes(&results.to_bytes()).unwrap(), results);
}

#[test]
fn bad_tables_are_refused() {
    let (chi, k) = axes();
    let far = cosmology().kernel("g", vec![0.0, 1.0, 2.0, 5000.0], vec![1.0; 4]).unwrap();
    let cases = [
        (Cosmology::new(table(-1.0)).err(), "above 0"),
        (Cosmology::new(MatterTable::new(chi, k, Array2::ones((4, 4)))).err(), "needs [4, 9]"),
        (cosmology().connected(table(1.0)).err(), "needs [4, 9, 9]"),
        (cosmology().kernel("g", vec![3.0, 2.0, 1.0, 0.0], vec![1.0; 4]).err(), "that rise"),
        (run(Cosmology::new(table(1.0)).unwrap()).err(), "no kernel for field g"),
        (run(far).err(), "beyond the power spectrum"),
    ];
    for (error, words) in cases {
        assert!(error.as_ref().is_some_and(|own| own.to_string().contains(words)), "{error:?}");
    }
}
