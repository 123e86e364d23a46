use std::f64::consts::PI;

use catell_sht::{Error, Instructions, Rings, Workers, cross_spectra, products};

use crate::direct::{self, Random, error, reals, refs, slices};

#[test]
fn healpix_matches_direct_sums() {
    for (nside, lmax, spin) in [(1, 5, 0), (3, 8, 1), (4, 30, 2), (8, 12, 0), (9, 20, 3)] {
        let mut random = Random::new(1);
        let (alms, maps) =
            (random.alms(&[spin], lmax), random.columns(&[spin], 12 * nside * nside));
        let (theta, phi): (Vec<f64>, Vec<f64>) =
            Rings::healpix(nside, 1e-5).unwrap().positions().unzip();
        let mut want = direct::analyse(spin, &maps, lmax, &theta, &phi);
        want.iter_mut().for_each(|alm| alm.filter(|_| 4.0 * PI / theta.len() as f64));
        for epsilon in [1e-5, 1e-11] {
            let rings = Rings::healpix(nside, epsilon).unwrap();
            let values = rings.synthesise(&[spin], &refs(&alms)).unwrap();
            assert!(error(&values, &direct::synthesise(spin, &alms, &theta, &phi)) < epsilon);
            let got = rings.analyse(&[spin], &slices(&maps), lmax, 0).unwrap();
            assert!(error(&reals(&got), &reals(&want)) < epsilon);
        }
    }
}

#[test]
fn healpix_centres_are_the_standard_ones() {
    let centres: Vec<_> = Rings::healpix(2, 1e-5).unwrap().positions().collect();
    for (pixel, z, phi) in [
        (0, 11.0 / 12.0, 0.25),
        (4, 2.0 / 3.0, 0.125),
        (12, 1.0 / 3.0, 0.0),
        (21, 0.0, 0.375),
        (47, -11.0 / 12.0, 1.75),
    ] {
        assert!(
            (centres[pixel].0.cos() - z).abs() < 1e-14
                && (centres[pixel].1 - phi * PI).abs() < 1e-14
        );
    }
}

#[test]
fn jacobi_iterations_converge() {
    let (rings, spins) = (Rings::healpix(16, 1e-10).unwrap(), [0, 2]);
    let alms = Random::new(2).alms(&spins, 24);
    let maps = rings.synthesise(&spins, &refs(&alms)).unwrap();
    let after = |steps| {
        error(&reals(&rings.analyse(&spins, &slices(&maps), 24, steps).unwrap()), &reals(&alms))
    };
    assert!(after(0) > 1e-4 && after(3) < 1e-5 && after(10) < 1e-10);
}

#[test]
fn a_jacobi_step_is_the_analysis_of_the_residual_map() {
    let off = |rings: Rings, spins: &[usize], lmax: usize, steps: usize| {
        let mut maps = Random::new(8).columns(spins, rings.pixels());
        maps.iter_mut().for_each(|map| map[..rings.pixels() / 5].fill(0.0));
        let [mut want, got] = [steps - 1, steps]
            .map(|steps| rings.analyse(spins, &slices(&maps), lmax, steps).unwrap());
        let values = rings.synthesise(spins, &refs(&want)).unwrap();
        maps.iter_mut().flatten().zip(values.concat()).for_each(|(f, value)| *f -= value);
        let steps = rings.analyse(spins, &slices(&maps), lmax, 0).unwrap();
        want.iter_mut().zip(&steps).for_each(|(alm, step)| alm.add_scaled(1.0, step));
        error(&reals(&got), &reals(&want))
    };
    for (nside, lmax) in [(1, 0), (1, 1), (1, 4), (5, 14), (8, 40)] {
        let off = off(Rings::healpix(nside, 1e-11).unwrap(), &[2, 0], lmax, 1);
        assert!(off < 1e-13, "{nside} {lmax}: {off:e}");
    }
    // With so many rings the sums between them are interpolated, and meet only the tolerance.
    for (nside, lmax, spins) in
        [(128, 383, &[0, 2][..]), (100, 9, &[1, 7]), (41, 200, &[3, 0]), (64, 70, &[64])]
    {
        for (epsilon, instructions) in [
            (1e-11, Instructions::Best),
            (1e-11, Instructions::Portable),
            (1e-5, Instructions::Avx2),
        ] {
            let work = || off(Rings::healpix(nside, epsilon).unwrap(), spins, lmax, 3);
            let off = Workers::new(2, instructions).unwrap().run(work).unwrap();
            println!("{nside} {lmax} {epsilon:e}: {off:e}");
            assert!(off < epsilon, "{nside} {lmax} {instructions:?}: {off:e}");
        }
    }
    for rings in [Rings::gauss_legendre(301, 1e-11), Rings::polar(400, 1e-11, 0.9)] {
        assert!(off(rings.unwrap(), &[0, 2], 170, 2) < 1e-11);
    }
}

#[test]
fn iterations_that_overflow_are_refused() {
    for epsilon in [1e-5, 1e-11] {
        let rings = Rings::healpix(1, epsilon).unwrap();
        let maps = Random::new(9).columns(&[0], 12);
        let refusal = Error::Diverged { lmax: 40, iterations: 400 };
        assert_eq!(rings.analyse(&[0], &slices(&maps), 40, 400), Err(refusal));
    }
}

#[test]
fn gauss_legendre_analysis_undoes_synthesis() {
    let spins = [0, 1, 2, 5];
    for (lmax, epsilon) in [(0, 1e-11), (1, 1e-11), (64, 1e-11), (1500, 1e-5), (1001, 1e-11)] {
        let rings = Rings::gauss_legendre(2 * lmax, epsilon).unwrap();
        let alms = Random::new(3).alms(&spins, lmax);
        let maps = rings.synthesise(&spins, &refs(&alms)).unwrap();
        let back = rings.analyse(&spins, &slices(&maps), lmax, 0).unwrap();
        assert!(
            error(&reals(&back), &reals(&alms)) < epsilon,
            "{lmax}: {:e}",
            error(&reals(&back), &reals(&alms))
        );
    }
}

#[test]
fn products_are_exact() {
    let (theta, phi) = Random::new(4).points(20);
    for (band, epsilon) in [(20, 1e-5), (21, 1e-11)] {
        let factors = Random::new(5).alms(&[0, 0], band);
        let values = [0, 1].map(|i| direct::synthesise(0, &factors[i..=i], &theta, &phi).remove(0));
        let pairs = [[0, 1], [1, 1]];
        let whole = products(&refs(&factors), &pairs, 2 * band, epsilon).unwrap();
        let cut = products(&refs(&factors), &pairs, band, epsilon).unwrap();
        for (i, [a, b]) in pairs.into_iter().enumerate() {
            let want = values[a].iter().zip(&values[b]).map(|(a, b)| a * b).collect();
            assert!(error(&direct::synthesise(0, &whole[i..=i], &theta, &phi), &[want]) < epsilon);
            assert!(error(&reals(&cut[i..=i]), &reals(&[whole[i].resized(band)])) < epsilon);
        }
    }
}

#[test]
fn cross_spectra_match_their_definition() {
    let (a, b) =
        (Random::new(6).alms(&[0], 300).remove(0), Random::new(7).alms(&[0], 200).remove(0));
    let term =
        |l: usize, m: usize| (a.get(l, m) * b.get(l, m).conj()).re * if m == 0 { 1.0 } else { 2.0 };
    let want =
        (0..=250).map(|l| (0..=l).map(|m| term(l, m)).sum::<f64>() / (2 * l + 1) as f64).collect();
    assert!(error(&cross_spectra(&[&a, &b], &[[0, 1]], 250), &[want]) < 1e-14);
}
