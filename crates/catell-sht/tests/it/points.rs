use std::f64::consts::PI;

use catell_sht::{
    Accumulator, Alm, Complex64, Error, Grid, Instructions, Points, Workers, cross_spectra,
};

use crate::direct::{self, Random, error, reals, refs, slices};

const TOLERANCES: [f64; 11] = [1e-3, 1e-4, 1e-5, 4e-6, 1e-6, 1e-7, 1e-8, 3e-9, 1e-9, 1e-10, 1e-11];

fn points(lmax: usize, epsilon: f64, theta: &[f64], phi: &[f64]) -> Points {
    Points::new(&Grid::new(lmax, epsilon).unwrap(), theta, phi).unwrap()
}

/// Both directions against direct sums, at each tolerance.
fn check(spin: usize, lmax: usize, tolerances: &[f64], theta: &[f64], phi: &[f64]) {
    let mut random = Random::new(lmax as u64);
    let (columns, alms) = (random.columns(&[spin], theta.len()), random.alms(&[spin], lmax));
    let want_alms = reals(&direct::analyse(spin, &columns, lmax, theta, phi));
    let want_values = direct::synthesise(spin, &alms, theta, phi);
    for &epsilon in tolerances {
        let points = points(lmax, epsilon, theta, phi);
        let analysis =
            error(&reals(&points.analyse(&[spin], &slices(&columns)).unwrap()), &want_alms);
        let synthesis = error(&points.synthesise(&[spin], &refs(&alms)).unwrap(), &want_values);
        println!(
            "spin {spin}, lmax {lmax}, {epsilon:e}: {:.3} {:.3}",
            analysis / epsilon,
            synthesis / epsilon
        );
        assert!(
            analysis < epsilon && synthesis < epsilon,
            "spin {spin}, lmax {lmax}, {epsilon:e}: {analysis:e}, {synthesis:e}"
        );
    }
}

#[test]
fn every_tolerance_is_met() {
    let (theta, phi) = Random::new(1).points(60);
    for (spin, lmax) in [(0, 47), (0, 280), (1, 100), (2, 33), (2, 255), (3, 90), (7, 40)] {
        check(spin, lmax, &TOLERANCES, &theta, &phi);
    }
}

#[test]
fn poles_equator_and_date_line() {
    let theta = [0.0, PI, 0.0, PI / 2.0, PI / 2.0, 1.0, 1e-9, PI - 1e-9, 2.0, 2.0];
    let phi = [0.0, 0.0, 2.0 * PI, 0.0, 2.0 * PI, 2.0 * PI, 3.0, 5.0, -1e-20, 9.0];
    for spin in 0..=3 {
        check(spin, 150, &[1e-3, 1e-5, 1e-11], &theta, &phi);
    }
}

#[test]
fn surveys_only_at_a_pole_or_on_the_equator() {
    let mut random = Random::new(2);
    let (offsets, phi) = (random.values(24), random.points(24).1);
    for (centre, spin) in [(0.01, 2), (0.26, 2), (PI / 2.0, 0), (PI / 2.0 - 0.1, 2)] {
        let theta: Vec<f64> = offsets.iter().map(|x| centre + 0.01 * x).collect();
        check(spin, 600, &[1e-5, 4e-6], &theta, &phi);
    }
}

#[test]
fn lowest_band_limits() {
    let (theta, phi) = Random::new(3).points(30);
    for spin in 0..=3 {
        for lmax in 0..=4 {
            check(spin, lmax, &[1e-5, 1e-11], &theta, &phi);
        }
    }
}

#[test]
fn synthesis_is_the_adjoint_of_analysis() {
    let (spins, lmax, mut random) = ([0, 2, 1, 0, 4], 130, Random::new(4));
    let (theta, phi) = random.points(3000);
    let (columns, alms) = (random.columns(&spins, 3000), random.alms(&spins, lmax));
    for (epsilon, rounding) in [(1e-3, 1e-6), (1e-7, 1e-13)] {
        let points = points(lmax, epsilon, &theta, &phi);
        let (values, analysed) = (
            points.synthesise(&spins, &refs(&alms)).unwrap().concat(),
            points.analyse(&spins, &slices(&columns)).unwrap(),
        );
        let on_sky: f64 = values.iter().zip(columns.concat()).map(|(a, b)| a * b).sum();
        let dot = |(a, b)| {
            cross_spectra(&[a, b], &[[0, 1]], lmax)[0]
                .iter()
                .enumerate()
                .map(|(l, c)| (2 * l + 1) as f64 * c)
                .sum::<f64>()
        };
        let in_harmonics: f64 = alms.iter().zip(&analysed).map(dot).sum();
        let size = values.iter().map(|v| v * v).sum::<f64>().sqrt();
        assert!((on_sky - in_harmonics).abs() < 10.0 * rounding * size, "{on_sky} {in_harmonics}");
    }
}

#[test]
fn single_modes_where_recurrences_underflow() {
    let (lmax, mut random) = (10_000, Random::new(5));
    // sin^m θ is below 1e-1500 here for m = 3600, which turns on only near ℓ = 10,000.
    let theta: Vec<f64> = random.values(12).iter().map(|x| 0.38 + 0.01 * x).collect();
    let theta = [theta, vec![1.3, 1.45, PI / 2.0]].concat();
    let phi = random.points(theta.len()).1;
    for spin in [0, 2] {
        let mut alms = vec![Alm::zeros(lmax); catell_sht::components(spin)];
        for m in [3600, 9500, 9999, 10_000] {
            alms[0].order_mut(m)[lmax - m] = Complex64::new(1.0, 0.5);
        }
        let got = points(lmax, 1e-5, &theta, &phi).synthesise(&[spin], &refs(&alms)).unwrap();
        let want = direct::synthesise(spin, &alms, &theta, &phi);
        assert!(want[0][..12].iter().any(|v| v.abs() > 0.1));
        assert!(error(&got, &want) < 1e-5, "{:e}", error(&got, &want));
    }
}

#[test]
fn fused_columns_match_separate_ones_at_any_scale() {
    let (spins, lmax, mut random) = ([0, 2, 0, 0, 1], 70, Random::new(6));
    let (theta, phi) = random.points(40);
    let mut columns = random.columns(&spins, 40);
    for (column, scale) in columns.iter_mut().zip([1e56, 1e-56, 1e-56, 0.0, 1e-14, 1e14, 1e14]) {
        column.iter_mut().for_each(|v| *v *= scale);
    }
    let points = points(lmax, 1e-5, &theta, &phi);
    let alms = points.analyse(&spins, &slices(&columns)).unwrap();
    let values = points.synthesise(&spins, &refs(&alms)).unwrap();
    for (spin, field) in spins.into_iter().zip([0..1, 1..3, 3..4, 4..5, 5..7]) {
        let want = direct::analyse(spin, &columns[field.clone()], lmax, &theta, &phi);
        assert!(error(&reals(&alms[field.clone()]), &reals(&want)) < 1e-5);
        assert!(
            error(&values[field.clone()], &direct::synthesise(spin, &alms[field], &theta, &phi))
                < 1e-5
        );
    }
}

#[test]
fn chunks_threads_and_instructions_change_nothing() {
    let (spins, lmax, count, mut random) = ([0, 2, 3], 90, 100_000, Random::new(7));
    let (theta, phi) = random.points(count);
    let mut columns = random.columns(&spins, count);
    // Later chunks outgrow the scale of the first.
    columns[0][..50_000].iter_mut().for_each(|v| *v *= 1e-60);
    for epsilon in [1e-5, 1e-7, 1e-11] {
        let grid = Grid::new(lmax, epsilon).unwrap();
        let run = |threads, instructions, chunk: usize| {
            let work = || {
                let mut sum = Accumulator::new(&grid, &spins).unwrap();
                for start in (0..count).step_by(chunk) {
                    let rows = start..count.min(start + chunk);
                    let columns: Vec<_> =
                        columns.iter().map(|column| &column[rows.clone()]).collect();
                    sum.add(&theta[rows.clone()], &phi[rows], &columns).unwrap();
                }
                let alms = sum.finish();
                let points = Points::new(&grid, &theta[..500], &phi[..500]).unwrap();
                (reals(&alms), points.synthesise(&spins, &refs(&alms)).unwrap())
            };
            Workers::new(threads, instructions).unwrap().run(work).unwrap()
        };
        let want = run(1, Instructions::Best, count);
        assert_eq!(want, run(3, Instructions::Best, count));
        for (instructions, chunk) in [
            (Instructions::Best, 777),
            (Instructions::Avx2, count),
            (Instructions::Portable, 40_000),
        ] {
            let got = run(2, instructions, chunk);
            assert!(
                error(&got.0, &want.0) < epsilon && error(&got.1, &want.1) < epsilon,
                "{instructions:?}"
            );
        }
    }
}

#[test]
fn a_batch_is_the_same_in_pieces_of_any_size_and_scale() {
    let (spins, mut random) = ([0, 2], Random::new(8));
    let ((theta, phi), mut columns) = (random.points(999), random.columns(&spins, 999));
    columns[0][..400].fill(0.0);
    columns[2][700..].iter_mut().for_each(|v| *v *= 1e6);
    for epsilon in [1e-5, 1e-11] {
        let [want, got] = [999, 37].map(|piece| {
            let mut sum = Accumulator::new(&Grid::new(40, epsilon).unwrap(), &spins).unwrap();
            let mut unsorted = sum.unsorted(0);
            for start in (0..999).step_by(piece) {
                let columns = Vec::from_iter(columns.iter().map(|own| &own[start..][..piece]));
                unsorted
                    .add([&theta, &phi].map(|own| &own[start..][..piece]), &columns, start)
                    .unwrap();
            }
            let batch = unsorted.sort();
            sum.add_batches(&[batch]).unwrap();
            sum.finish()
        });
        assert!(got == want);
    }
}

#[test]
fn millions_of_equal_weights_in_one_place_add_up() {
    let count = 3_000_000;
    let points = points(8, 1e-5, &vec![1.0; count], &vec![2.0; count]);
    let got = points.analyse(&[0], &[&vec![0.7; count]]).unwrap();
    let want = direct::analyse(0, &[vec![0.7 * count as f64]], 8, &[1.0], &[2.0]);
    assert!(error(&reals(&got), &reals(&want)) < 1e-5, "{:e}", error(&reals(&got), &reals(&want)));
}

#[test]
fn no_points_give_zeros() {
    let points = points(5, 1e-5, &[], &[]);
    assert_eq!(points.analyse(&[0], &[&[]]).unwrap(), [Alm::zeros(5)]);
    assert_eq!(points.synthesise(&[0], &[&Alm::zeros(5)]).unwrap(), [[]]);
}

#[test]
fn bad_input_is_refused() {
    let grid = Grid::new(4, 1e-5).unwrap();
    assert!(matches!(Grid::new(4, 1e-13), Err(Error::Tolerance(_))));
    assert!(matches!(Grid::new(1 << 30, 1e-5), Err(Error::Limit { .. })));
    for (theta, phi) in [(3.2, 0.0), (-0.1, 0.0), (f64::NAN, 0.0), (1.0, f64::INFINITY)] {
        assert!(matches!(
            Points::new(&grid, &[1.0, theta], &[1.0, phi]),
            Err(Error::Position { index: 1, .. })
        ));
    }
    let points = Points::new(&grid, &[1.0], &[1.0]).unwrap();
    assert_eq!(points.analyse(&[0, 0], &[&[1.0], &[f64::NAN]]), Err(Error::NotFinite(1)));
    assert!(matches!(points.analyse(&[2], &[&[1.0]]), Err(Error::Shape { .. })));
}

#[test]
fn interrupted_work_stops() {
    let workers = Workers::new(2, Instructions::Best).unwrap();
    workers.interrupt();
    assert!(workers.run(|| points(8, 1e-5, &[1.0], &[1.0])).is_err());
}
