use catell::ndarray::Array2;
use catell::{Analysis, Bins, Field, Method, Pair, Sample, SkyMap, Theory};

use crate::exact::toys;
use crate::mock::{Mock, joint, map, red, values, worst};
use crate::oracle::{Oracle, inverse};

#[test]
fn pure_noise_matches_the_direct_pair_sum() {
    let cases: [&[(usize, usize)]; 3] = [&[(0, 2)], &[(0, 0), (0, 2), (1, 2)], &[(0, 1), (0, 2)]];
    for fields in cases {
        let oracle = Oracle::new(&toys(fields, 50), &[2, 5, 9, 13], 12, 0.0);
        let got = oracle.analysis.run(Method::NarrowKernel, &oracle.theory).unwrap();
        println!("{fields:?}: {:e}", worst(&joint(&got), &oracle.covariance));
        assert!(worst(&joint(&got), &oracle.covariance) < 1e-12);
    }
}

#[test]
fn full_sky_maps_give_the_knox_formula() {
    let (lmax, nside, variance) = (24, 32, 3.0);
    let whole = || map(nside, |_, _| 1.0);
    let fields = [
        ("t", Field::map([0.0], whole()).noise_variance(variance)),
        ("p", Field::map([0.0, 0.0], map(16, |_, _| 2.0))),
    ];
    let [tt, te, ee, bb] = [1.0, 0.4, 0.7, 0.2].map(|amplitude| red(amplitude, lmax));
    let zero = vec![0.0; lmax + 1];
    let theory =
        Theory::default().with(["t", "t"], vec![tt.clone()]).with(["t", "p"], vec![te.clone()]);
    let theory = theory.with(["p", "p"], vec![ee.clone(), zero.clone(), zero, bb.clone()]);
    // Without iterations the pixels are points, whose lattice the formula does not have.
    let fields = fields.map(|(name, field)| (name, field.iterations(3)));
    let got = Analysis::new(fields, Bins::linear(2, lmax + 1, 4).unwrap())
        .unwrap()
        .mask_lmax(lmax)
        .unwrap()
        .run(Method::NarrowKernel, &theory)
        .unwrap();
    let noise = variance * std::f64::consts::PI / (3 * nside * nside) as f64;
    let c = |x: usize, y: usize, l: usize| {
        [[tt[l] + noise, te[l], 0.0], [te[l], ee[l], 0.0], [0.0, 0.0, bb[l]]][x][y]
    };
    let points = got.data_vector();
    let knox = |(i, j): (usize, usize)| {
        let [[a, b], [x, y]] = [points[i], points[j]]
            .map(|p| [0, 1].map(|k| got.spectra[p.spectrum].fields[k] + p.components[k]));
        let ells = got.bins.edges()[points[i].bin]..got.bins.edges()[points[i].bin + 1];
        let sum: f64 = ells
            .clone()
            .map(|l| (c(a, x, l) * c(b, y, l) + c(a, y, l) * c(b, x, l)) / (2 * l + 1) as f64)
            .sum();
        f64::from(points[i].bin == points[j].bin) * sum / ells.len().pow(2) as f64
    };
    let error = worst(&joint(&got), &Array2::from_shape_fn((points.len(), points.len()), knox));
    println!("Knox: {error:e}");
    assert!(error < 1e-6);
}

#[test]
fn the_order_of_fields_and_pairs_only_permutes_the_covariance() {
    let (count, mut mock) = (2000, Mock::new(1));
    let (sources, lenses, randoms) = (
        mock.cap(count, 0.6).catalog(),
        mock.cap(count, 0.6).catalog(),
        mock.cap(count, 0.6).catalog(),
    );
    let mask = |nside| map(nside, |theta, _| f64::from(theta < 1.8));
    let mut maps = |spin, nside: usize| {
        Field::map(
            mock.noise(spin, 12 * nside * nside).into_iter().map(|v| SkyMap::new(v).unwrap()),
            mask(nside),
        )
    };
    let mut fields = vec![("m0", maps(0, 8)), ("m2", maps(2, 16).noise_variance(0.5))];
    fields.extend([
        ("s0", Field::sampled(&sources, mock.noise(0, count))),
        ("s1", Field::sampled(&sources, mock.noise(1, count)).spin(1)),
        (
            "s2",
            Field::sampled(
                Sample::new(&sources).weights(mock.uniform(count, 0.0, 1.0)),
                mock.noise(2, count),
            ),
        ),
        ("g", Field::clustering(&lenses, &randoms)),
        ("h", Field::clustering(&sources, mask(8))),
        ("p2", Field::momentum(&sources, mock.noise(2, count), &randoms)),
    ]);
    let run = |fields: &[(&str, Field)]| {
        let analysis =
            Analysis::new(fields.to_vec(), Bins::from_edges(&[2, 9, 16]).unwrap()).unwrap();
        analysis.epsilon(1e-11).unwrap().run(Method::NarrowKernel, &Theory::default()).unwrap()
    };
    let forward = run(&fields);
    fields.reverse();
    let backward = run(&fields);
    let pairs: Vec<[&str; 2]> =
        forward.spectra.iter().map(|s| s.fields.map(|f| forward.fields[f].name.as_str())).collect();
    let size =
        |p| forward.covariance(p, p).unwrap().fold(0.0, |most: f64, c| most.max(c.abs())).sqrt();
    for (&p, &q) in pairs.iter().flat_map(|p| pairs.iter().map(move |q| (p, q))) {
        // The reversed analysis computes Cov(dc, ba), by other legs and in another order.
        let other = backward
            .covariance([q[1], q[0]], [p[1], p[0]])
            .unwrap()
            .permuted_axes([4, 3, 5, 1, 0, 2]);
        let difference =
            (forward.covariance(p, q).unwrap() - other).fold(0.0, |most: f64, c| most.max(c.abs()));
        assert!(
            difference < 1e-11 * size(p) * size(q),
            "{p:?} {q:?}: {:e}",
            difference / size(p) / size(q)
        );
    }
}

/// A variance goes as the square of the fitted power, so it is the median that should be right.
#[test]
fn variances_from_the_data_are_unbiased() {
    let (count, lmax, sims, mut mock) = (8000, 63, 400, Mock::new(2));
    let sky = mock.cap(count, 0.3);
    let (points, bins) =
        (sky.points(lmax, 1e-5), Bins::from_edges(&[2, 20, 28, 36, 50, 64]).unwrap());
    for (spin, sigma, slope) in [(0, 0.0, 1), (0, 3.0, 2), (2, 0.3, 2), (2, 3.0, 1)] {
        let cl: Vec<f64> = red(1.0, lmax)
            .iter()
            .enumerate()
            .map(|(ell, c)| c.powi(slope) * f64::from(ell >= 2))
            .collect();
        let field = Field::sampled(&sky.catalog(), vec![0.0; catell::sht::components(spin)])
            .noise_variance(sigma * sigma);
        let analysis = Analysis::new([("a", field)], bins.clone()).unwrap();
        let want = joint(
            &analysis
                .run(Method::NarrowKernel, &Theory::default().with(["a", "a"], vec![cl.clone()]))
                .unwrap(),
        );
        let mut ratios = Array2::<f64>::zeros((sims, want.nrows()));
        for mut ratios in ratios.rows_mut() {
            let alms = [mock.alm(&cl), catell::sht::Alm::zeros(lmax)];
            let mut columns = points
                .synthesise(
                    &[spin],
                    &alms.iter().take(catell::sht::components(spin)).collect::<Vec<_>>(),
                )
                .unwrap();
            columns.iter_mut().for_each(|column| {
                column.iter_mut().zip(mock.normal(count)).for_each(|(x, n)| *x += sigma * n)
            });
            let drawn = analysis.with_values("a", columns).unwrap();
            let got = joint(&drawn.run(Method::NarrowKernel, &Theory::default()).unwrap());
            ratios.assign(&(&got.diag() / &want.diag()));
        }
        for (i, ratios) in ratios.columns().into_iter().enumerate() {
            let mut ratios = ratios.to_vec();
            ratios.sort_by(f64::total_cmp);
            // The first bin's variance leans on a few modes, and scatters by a factor of 1.5.
            let (median, bound) = (ratios[sims / 2], if i % 5 == 0 { 0.15 } else { 0.05 });
            let mean = ratios.iter().sum::<f64>() / sims as f64;
            println!("spin {spin}, noise {sigma}, slope {slope}, bin {i}: {median:.3}, {mean:.3}");
            assert!((median - 1.0).abs() < bound);
        }
    }
}

#[test]
fn correlated_noise_on_one_catalogue_leaves_the_cross_spectrum_unbiased() {
    let (count, sims, mut mock) = (4000, 1000, Mock::new(3));
    let catalog = mock.cap(count, 0.5).catalog();
    let [wa, wb] = [(); 2].map(|()| Sample::new(&catalog).weights(mock.uniform(count, 0.5, 1.5)));
    let fields = [("a", Field::sampled(wa, [0.0, 0.0])), ("b", Field::sampled(wb, [0.0, 0.0]))];
    let analysis = Analysis::new(fields, Bins::linear(5, 45, 10).unwrap())
        .unwrap()
        .pairs([Pair::new("a", "b")])
        .unwrap();
    let theory = [["a", "a"], ["a", "b"], ["b", "b"]]
        .into_iter()
        .fold(Theory::default(), |all, pair| all.with(pair, vec![vec![0.0; 45]]));
    let mut draw = |method| {
        let (a, own) = (mock.noise(2, count), mock.noise(2, count));
        let b =
            [0, 1].map(|k| (0..count).map(|i| 0.8 * a[k][i] + 0.6 * own[k][i]).collect::<Vec<_>>());
        analysis
            .with_values("a", a)
            .unwrap()
            .with_values("b", b)
            .unwrap()
            .run(method, &theory)
            .unwrap()
    };
    let covariance = (0..20)
        .fold(Array2::zeros((16, 16)), |sum, _| sum + joint(&draw(Method::NarrowKernel)) / 20.0);
    let (precision, sims): (_, Vec<_>) = (
        inverse(&covariance),
        (0..sims).map(|_| catell::ndarray::Array1::from(values(&draw(Method::None)))).collect(),
    );
    let chi2 =
        sims.iter().map(|x| x.dot(&precision.dot(x))).sum::<f64>() / (16 * sims.len()) as f64;
    let mean = sims.iter().fold(catell::ndarray::Array1::<f64>::zeros(16), |sum, x| sum + x)
        / sims.len() as f64;
    let pulls = mean / (covariance.diag().to_owned() / sims.len() as f64).sqrt();
    println!("χ²/dof {chi2:.3}, pulls {pulls:.1}");
    assert!((chi2 - 1.0).abs() < 0.07 && pulls.iter().all(|pull| pull.abs() < 3.5));
}

#[test]
fn a_repeated_field_is_reported_and_not_repaired() {
    let mut mock = Mock::new(4);
    let field = Field::sampled(&mock.cap(2000, 0.5).catalog(), [mock.normal(2000)]);
    let analysis =
        Analysis::new([("a", field.clone()), ("b", field)], Bins::linear(2, 20, 9).unwrap())
            .unwrap();
    let got = analysis.run(Method::NarrowKernel, &Theory::default()).unwrap();
    assert!(got.warnings.iter().any(|warning| warning.contains("not positive definite")));
    assert!(got.joint.as_ref().unwrap().lowest_eigenvalue.abs() < 1e-10);
    assert!((joint(&got)[[0, 4]] / joint(&got)[[0, 0]] - 1.0).abs() < 1e-10);
}
