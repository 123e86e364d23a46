use catell_sht::{Quadrature, Wigner};

use crate::direct::{Random, error, slices, wigner_d};

#[test]
fn sums_match_jacobi_polynomials() {
    let (lmax, mut random) = (150, Random::new(1));
    let nodes = [random.values(900), vec![1.0, -1.0, 0.0]].concat();
    let (over_ell, over_nodes) =
        (random.columns(&[2, 2, 0], lmax + 1), random.columns(&[2, 2, 0], nodes.len()));
    let bin_of: Vec<_> = (0..=lmax).map(|l| (l % 50 > 3).then_some(l / 50)).collect();
    for (s, t) in [(0, 0), (2, 0), (0, 2), (2, 2), (2, -2), (-1, 2), (-3, -2), (40, 1), (151, 0)] {
        let d: Vec<_> = nodes.iter().map(|x: &f64| wigner_d(s, t, lmax, x.acos())).collect();
        let wigner = Wigner::new(s as isize, t as isize, lmax);
        let sum = |f: &[f64], keep: &dyn Fn(usize) -> bool| -> Vec<f64> {
            d.iter().map(|d| (0..=lmax).filter(|&l| keep(l)).map(|l| f[l] * d[l]).sum()).collect()
        };
        let want: Vec<_> = over_ell.iter().map(|f| sum(f, &|_| true)).collect();
        assert!(error(&wigner.sum_over_ell(&nodes, &slices(&over_ell)), &want) < 1e-12, "{s} {t}");
        let want: Vec<_> =
            (0..15).map(|i| sum(&over_ell[i / 3], &|l| bin_of[l] == Some(i % 3))).collect();
        assert!(error(&wigner.sum_in_bins(&nodes, &bin_of, 3, &slices(&over_ell)), &want) < 1e-12);
        let row = |f: &Vec<f64>| {
            (0..=lmax).map(|l| f.iter().zip(&d).map(|(f, d)| f * d[l]).sum()).collect()
        };
        let want: Vec<_> = over_nodes.iter().map(row).collect();
        assert!(error(&wigner.sum_over_nodes(&nodes, &slices(&over_nodes)), &want) < 1e-12);
    }
}

#[test]
fn quadrature_is_exact_to_its_degree() {
    for degree in [0, 1, 8, 30_000] {
        let Quadrature { nodes, weights } = Quadrature::exact_to(degree);
        let integrals = Wigner::new(0, 0, degree).sum_over_nodes(&nodes, &[&weights]).remove(0);
        assert!(
            (integrals[0] - 2.0).abs() < 1e-13 && integrals[1..].iter().all(|i| i.abs() < 1e-12)
        );
    }
}
