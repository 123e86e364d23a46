use std::f64::consts::PI;

use catell::ndarray::Array2;
use catell::sht::{Instructions, Rings, Workers};
use catell::{
    Analysis, Bins, Context, Executor, Field, Method, Output, Sample, SkyMap, Solver, Task, Theory,
};

use crate::mock::{Mock, Sky, exact, joint, map, red, values, worst};
use crate::oracle::{Oracle, Toy, inverse};

const NONE: [f64; 0] = [];
const EDGES: [usize; 4] = [2, 4, 8, 13];

#[test]
fn dense_is_the_four_fold_sum() {
    let (count, mut mock) = (30, Mock::new(1));
    let (sky, w, cl) = (mock.cap(count, 0.7), mock.uniform(count, 0.5, 1.5), red(3.0, 25));
    let cosine = |i: usize, j: usize| {
        let [a, b, apart] = [sky.1[i], sky.1[j], sky.0[i] - sky.0[j]].map(f64::to_radians);
        a.sin() * b.sin() + a.cos() * b.cos() * apart.cos()
    };
    let series = |f: &dyn Fn(usize) -> f64| {
        Array2::from_shape_fn((count, count), |(i, j)| {
            let (x, mut before, mut p, mut sum) = (cosine(i, j), 0.0, 1.0, 0.0);
            for ell in 0..=25 {
                sum += f(ell) * p / (4.0 * PI);
                (before, p) =
                    (p, ((2 * ell + 1) as f64 * x * p - ell as f64 * before) / (ell + 1) as f64);
            }
            sum
        })
    };
    let s = series(&|ell| (2 * ell + 1) as f64 * cl[ell]) + Array2::<f64>::eye(count) * 0.4;
    let inside = |bin: usize, ell: usize| f64::from((EDGES[bin]..EDGES[bin + 1]).contains(&ell));
    let p: Vec<_> = (0..3)
        .map(|bin| series(&|ell| inside(bin, ell) / (EDGES[bin + 1] - EDGES[bin]) as f64))
        .collect();
    let steps: Vec<_> =
        (0..3).map(|bin| series(&|ell| inside(bin, ell) * (2 * ell + 1) as f64)).collect();
    let pairs = || (0..count).flat_map(|i| (0..count).map(move |j| (i, j))).filter(|(i, j)| i != j);
    let m = Array2::from_shape_fn((3, 3), |(a, b)| {
        pairs().map(|(i, j)| w[i] * w[j] * p[a][[i, j]] * steps[b][[i, j]]).sum()
    });
    let coupled = Array2::from_shape_fn((3, 3), |(a, b)| {
        let term = |(i, j): (usize, usize), (k, l): (usize, usize)| {
            w[i] * w[j] * w[k] * w[l] * p[a][[i, j]] * p[b][[k, l]] * s[[i, k]] * s[[j, l]]
        };
        2.0 * pairs().map(|ij| pairs().map(|kl| term(ij, kl)).sum::<f64>()).sum::<f64>()
    });
    let want = inverse(&m).dot(&coupled).dot(&inverse(&m).t());

    let field = Field::sampled(
        catell::Sample::new(&sky.catalog()).weights(w.clone()),
        [mock.normal(count)],
    )
    .noise_variance(0.4);
    let analysis = Analysis::new([("a", field)], Bins::from_edges(&EDGES).unwrap())
        .unwrap()
        .epsilon(1e-11)
        .unwrap();
    let got = analysis
        .run(exact(Solver::Dense, |_| ()), &Theory::default().with(["a", "a"], vec![cl.clone()]))
        .unwrap();
    println!("four-fold sum: {:e}", worst(&joint(&got), &want));
    assert!(worst(&joint(&got), &want) < 1e-12);
}

/// Fields of these (catalogue, spin), with a repeated position, an antipode and a pole.
pub fn toys(fields: &[(usize, usize)], count: usize) -> Vec<Toy> {
    let mut mock = Mock::new(2);
    let mut skies = [mock.cap(count, 0.6), mock.cap(count + 7, 0.8)];
    for sky in &mut skies {
        (sky.0[11], sky.1[11], sky.1[12]) = (sky.0[10], sky.1[10], 90.0);
        (sky.0[14], sky.1[14]) = (sky.0[13] + 180.0, -sky.1[13]);
    }
    fields
        .iter()
        .map(|&(catalog, spin)| Toy::new(&mut mock, catalog, &skies[catalog], spin))
        .collect()
}

pub fn with_fits(mut toys: Vec<Toy>) -> Vec<Toy> {
    let mut mock = Mock::new(3);
    toys[0].templates = (0..2).map(|_| mock.noise(toys[0].spin, toys[0].weights.len())).collect();
    toys.iter_mut().for_each(|toy| toy.subtract_mean = true);
    toys
}

#[test]
fn dense_matches_explicit_harmonics() {
    let cases: [&[(usize, usize)]; 7] = [
        &[(0, 0)],
        &[(0, 1)],
        &[(0, 2)],
        &[(0, 0), (0, 2)],
        &[(0, 2), (1, 0)],
        &[(0, 2), (0, 2)],
        &[(0, 1), (1, 2)],
    ];
    for (fields, fitted) in cases.into_iter().flat_map(|fields| [(fields, false), (fields, true)]) {
        let toys = toys(fields, 45);
        let oracle = Oracle::new(&if fitted { with_fits(toys) } else { toys }, &EDGES, 20, 1.0);
        // Whole matrices, with the first bin of low rank; and tiles of a few sources.
        for memory in [1 << 30, 200_000] {
            let got = oracle
                .analysis
                .run(exact(Solver::Dense, |options| options.memory = memory), &oracle.theory)
                .unwrap();
            let error = worst(&joint(&got), &oracle.covariance);
            println!("{fields:?}, fitted {fitted}, memory {memory}: {error:e}");
            assert!(error < 1e-12);
        }
    }
}

#[test]
fn probes_match_explicit_harmonics_within_their_error() {
    let cases: [&[(usize, usize)]; 4] =
        [&[(0, 0), (0, 0)], &[(0, 1)], &[(0, 2), (0, 2)], &[(0, 2), (1, 0)]];
    for fields in cases {
        let oracle = Oracle::new(&with_fits(toys(fields, 100)), &EDGES, 20, 1.0);
        // The toys' values do not follow the theory, and would be read as shared noise.
        let masks = oracle.analysis.with_values("f0", [0.0; 0]).unwrap();
        let got =
            masks.epsilon(1e-5).unwrap().run(exact(Solver::Probe, |_| ()), &oracle.theory).unwrap();
        let (error, stated) =
            (worst(&joint(&got), &oracle.covariance), got.joint.unwrap().error.unwrap());
        println!("{fields:?}: {error:e}, stated {stated:e}");
        assert!(stated <= 0.01 && error < 3.0 * stated);
    }
}

fn bursts(count: usize) -> (Analysis, Theory) {
    let field = Field::sampled(&Mock::new(4).cap(count, 0.5).catalog(), [0.0]).noise_variance(0.5);
    let analysis =
        Analysis::new([("a", field)], Bins::from_edges(&[2, 5, 15, 30, 45]).unwrap()).unwrap();
    (analysis, Theory::default().with(["a", "a"], vec![red(0.1, 60)]))
}

/// Half of the second catalogue lies in a twentieth of its footprint.
#[test]
fn the_stated_error_is_the_scatter_over_seeds() {
    let mut mock = Mock::new(10);
    let (wide, cluster) = (mock.cap(500, 0.5), mock.cap(500, 0.025));
    let uneven = Sky([wide.0, cluster.0].concat(), [wide.1, cluster.1].concat());
    for sky in [mock.cap(1000, 0.5), uneven] {
        let field = Field::sampled(&sky.catalog(), [0.0]).noise_variance(0.5);
        let analysis =
            Analysis::new([("a", field)], Bins::from_edges(&[20, 30, 45]).unwrap()).unwrap();
        let theory = Theory::default().with(["a", "a"], vec![red(0.1, 45)]);
        let want = joint(&analysis.run(exact(Solver::Dense, |_| ()), &theory).unwrap());
        let (mut squares, mut sum) =
            (Array2::<f64>::zeros(want.dim()), Array2::<f64>::zeros(want.dim()));
        let (seeds, mut stated) = (200, 0.0);
        for seed in 0..seeds {
            let method =
                exact(Solver::Probe, |options| (options.seed, options.tolerance) = (seed, 0.05));
            let got = analysis.run(method, &theory).unwrap();
            squares += &((joint(&got) - &want).pow2() / seeds as f64);
            sum += &(joint(&got) / seeds as f64);
            stated += got.joint.unwrap().error.unwrap() / seeds as f64;
        }
        let scatter = worst(&(squares.sqrt() + &want), &want);
        println!("stated {stated:e}, scatter {scatter:e}, bias {:e}", worst(&sum, &want));
        assert!((scatter / stated - 1.0).abs() < 0.2);
        assert!(worst(&sum, &want) < 3.5 * stated / (seeds as f64).sqrt());
    }
}

/// With two sources or so in each of its pixels, this is as sparse as the grid takes a catalogue.
#[test]
fn the_grid_gives_the_covariance_of_the_rows() {
    let (count, mut mock) = (2400, Mock::new(11));
    let sky = mock.cap(count, 0.06);
    let (catalog, weights) = (sky.catalog(), mock.uniform(count, 0.5, 1.5));
    let half: Vec<f64> = (0..count).map(|i| (i % 2) as f64).collect();
    let wave: Vec<f64> = sky.0.iter().map(|lon| (2.0 * lon.to_radians()).sin()).collect();
    let whole = Field::sampled(Sample::new(&catalog).weights(weights), NONE).noise_variance(3.0);
    let part = Field::sampled(Sample::new(&catalog).select(half), NONE).noise_variance(0.0);
    let fields = [("a", whole.template([wave]).subtract_mean(true)), ("b", part)];
    let analysis = Analysis::new(fields, Bins::from_edges(&[2, 14, 27]).unwrap()).unwrap();
    let pairs = [["a", "a"], ["a", "b"], ["b", "b"]].into_iter();
    let theory = pairs.fold(Theory::default(), |all, pair| all.with(pair, vec![red(0.1, 36)]));
    let [got, want] = [Solver::Probe, Solver::Dense].map(|solver| {
        joint(&analysis.run(exact(solver, |own| own.tolerance = 0.003), &theory).unwrap())
    });
    println!("{}", &got.diag() / &want.diag());
    assert!(worst(&got, &want) < 0.02);
}

#[test]
fn draws_depend_on_neither_threads_nor_the_scale_of_the_weights() {
    let mut mock = Mock::new(12);
    let (catalog, weights) = (mock.cap(30_000, 0.3).catalog(), mock.uniform(30_000, 0.5, 1.5));
    let run = |threads, scale: f64| {
        let sample =
            Sample::new(&catalog).weights(Vec::from_iter(weights.iter().map(|w| w * scale)));
        let field = Field::sampled(sample, NONE).spin(2).noise_variance(10.0);
        let analysis =
            Analysis::new([("a", field)], Bins::from_edges(&[2, 8, 30, 70]).unwrap()).unwrap();
        let theory = Theory::default().with(["a", "a"], vec![red(0.1, 90)]);
        let work = || {
            joint(&analysis.run(exact(Solver::Probe, |own| own.tolerance = 0.03), &theory).unwrap())
        };
        Workers::new(threads, Instructions::Best).unwrap().run(work).unwrap()
    };
    let one = run(1, 1.0);
    assert_eq!(run(3, 1.0), one);
    assert!(worst(&run(2, 3e-21), &one) < 1e-3);
}

#[test]
fn groups_that_fit_a_small_memory_reach_the_tolerance() {
    let (analysis, theory) = bursts(1500);
    let want = joint(&analysis.run(exact(Solver::Dense, |_| ()), &theory).unwrap());
    let got = analysis.run(exact(Solver::Probe, |own| own.memory = 200_000), &theory).unwrap();
    assert!(
        got.joint.as_ref().unwrap().error.unwrap() <= 0.01 && worst(&joint(&got), &want) < 0.035
    );
}

/// A repeated source shares the signal at every multipole, far past where any solver stops.
#[test]
fn the_tail_that_is_not_transformed_is_folded() {
    let sky = Mock::new(8).cap(500, 0.5);
    let repeated = Sky([&sky.0, &sky.0[..100]].concat(), [&sky.1, &sky.1[..100]].concat());
    let field = Field::sampled(&repeated.catalog(), NONE).noise_variance(0.1);
    let analysis = Analysis::new([("a", field)], Bins::from_edges(&EDGES).unwrap()).unwrap();
    let theory = Theory::default().with(["a", "a"], vec![red(0.1, 600)]);
    let run = |top| {
        joint(&analysis.run(exact(Solver::Dense, |own| own.signal_lmax = top), &theory).unwrap())
    };
    let whole = run(Some(600));
    println!("{} {}", worst(&run(None), &whole), worst(&run(Some(30)), &whole));
    assert!(worst(&run(None), &whole) < 0.01 && worst(&run(Some(30)), &whole) > 0.05);
}

#[test]
fn a_limit_on_probes_is_reported() {
    let (analysis, theory) = bursts(1500);
    let got = analysis
        .run(
            exact(Solver::Probe, |options| (options.max_probes, options.tolerance) = (150, 1e-4)),
            &theory,
        )
        .unwrap();
    assert!(got.joint.unwrap().error.unwrap() > 1e-4);
    assert!(got.warnings.iter().any(|warning| warning.contains("limit of 150 probes")));
}

#[test]
fn auto_picks_by_cost_and_the_narrow_kernel_warns() {
    let (analysis, theory) = bursts(500);
    let got = analysis.run(exact(Solver::Auto, |_| ()), &theory).unwrap();
    assert!(got.notes.iter().any(|note| note.contains("dense solver, and should take")));
    let warnings = analysis.run(Method::NarrowKernel, &theory).unwrap().warnings;
    assert!(
        warnings.iter().any(|warning| warning.contains("sparse") && warning.contains("would take"))
    );
    let (analysis, theory) = bursts(40_000);
    assert_eq!(
        analysis.run(exact(Solver::Auto, |_| ()), &theory).unwrap().joint.unwrap().method,
        "exact (probe)"
    );
}

#[test]
fn signal_past_the_margin_is_white() {
    let (analysis, _) = bursts(1500);
    let theory = Theory::default().with(["a", "a"], vec![red(0.1, 600)]);
    let whole = joint(&analysis.run(exact(Solver::Dense, |_| ()), &theory).unwrap());
    let cut = analysis
        .run(exact(Solver::Dense, |options| options.signal_lmax = Some(98)), &theory)
        .unwrap();
    assert!(
        worst(&joint(&cut), &whole) < 0.02
            && cut.notes.iter().any(|note| note.contains("past ℓ = 98"))
    );
}

#[test]
fn a_white_tail_on_repeated_positions_draws_a_warning() {
    let sky = Mock::new(8).cap(200, 0.5);
    let field = Field::sampled(&Sky(sky.0.repeat(2), sky.1.repeat(2)).catalog(), [0.0]);
    let analysis = Analysis::new([("a", field)], Bins::from_edges(&EDGES).unwrap()).unwrap();
    let theory = Theory::default().with(["a", "a"], vec![red(0.1, 100)]);
    let warned = |top| {
        let got =
            analysis.run(exact(Solver::Dense, |options| options.signal_lmax = Some(top)), &theory);
        got.unwrap().warnings.iter().any(|warning| warning.contains("raise signal_lmax"))
    };
    assert!(warned(50) && !warned(100));
}

#[test]
fn signal_and_shared_noise_come_from_the_data_when_not_given() {
    let (count, mut mock, cl) = (30_000, Mock::new(5), red(0.02, 59));
    let sky = mock.cap(count, 0.8);
    let signal = sky.points(59, 1e-5).synthesise(&[0], &[&mock.alm(&cl)]).unwrap().remove(0);
    let (common, own) = (mock.normal(count), mock.normal(count));
    let a: Vec<f64> = (0..count).map(|i| signal[i] + common[i]).collect();
    let b: Vec<f64> = (0..count).map(|i| 0.8 * common[i] + 0.6 * own[i]).collect();
    let fields =
        [("a", Field::sampled(&sky.catalog(), [a])), ("b", Field::sampled(&sky.catalog(), [b]))];
    let analysis =
        Analysis::new(fields, Bins::from_edges(&[0, 10, 20, 30, 40, 50, 60]).unwrap()).unwrap();
    let got = analysis.run(exact(Solver::Probe, |_| ()), &Theory::default()).unwrap();
    assert!(got.notes.iter().any(|note| note.contains("a × b is correlated")));
    // The narrow kernel takes the same things from the data, by another route.
    let narrow = analysis.run(Method::NarrowKernel, &Theory::default()).unwrap();
    for (p, q) in [
        (["a", "a"], ["a", "a"]),
        (["b", "b"], ["b", "b"]),
        (["a", "b"], ["a", "b"]),
        (["a", "a"], ["b", "b"]),
    ] {
        let [x, y] =
            [&got, &narrow].map(|results| results.covariance(p, q).unwrap()[[0, 0, 4, 0, 0, 4]]);
        assert!((x / y - 1.0).abs() < 0.2, "{p:?} {q:?}: {}", x / y);
    }
}

/// Compares variances with those of simulations, to 4σ of their sampling error.
fn assert_matches_simulations(want: &Array2<f64>, sims: &[Vec<f64>]) {
    let count = sims.len() as f64;
    for i in 0..want.nrows() {
        let mean = sims.iter().map(|x| x[i]).sum::<f64>() / count;
        let moment = |power| sims.iter().map(|x| (x[i] - mean).powi(power)).sum::<f64>() / count;
        let error = ((moment(4) - moment(2).powi(2)) / count).sqrt();
        println!("{i}: {:.3} ± {:.3}", want[[i, i]] / moment(2), error / moment(2));
        assert!((want[[i, i]] - moment(2)).abs() < 4.0 * error);
    }
}

#[test]
fn bursts_times_a_deprojected_map_match_simulations() {
    let (nside, count, mut mock, cl) = (8, 400, Mock::new(6), red(0.3, 20));
    let (sky, rings) = (mock.cap(count, 0.6), Rings::healpix(nside, 1e-5).unwrap());
    let beam: Vec<f64> = (0..=20).map(|ell| (-0.001 * f64::from(ell * ell)).exp()).collect();
    let mask = map(nside, |theta, phi| f64::from(theta < 2.0) * (1.2 + phi.cos()));
    let galaxies = Field::map([0.0], mask)
        .beam(beam.clone())
        .noise_variance(0.5)
        .template([map(nside, |theta, _| (5.0 * theta).sin())]);
    let fields =
        [("dm", Field::sampled(&sky.catalog(), [0.0]).noise_variance(1.0)), ("g", galaxies)];
    let analysis = Analysis::new(fields, Bins::from_edges(&[2, 6, 12, 21]).unwrap()).unwrap();
    let theory = [["dm", "dm"], ["dm", "g"], ["g", "g"]]
        .into_iter()
        .fold(Theory::default(), |all, pair| all.with(pair, vec![cl.clone()]));
    let want = analysis.run(exact(Solver::Probe, |_| ()), &theory).unwrap();
    let simulate = |_| {
        let mut alm = mock.alm(&cl);
        let dm = sky.points(20, 1e-5).synthesise(&[0], &[&alm]).unwrap().remove(0);
        alm.filter(|ell| beam[ell]);
        let g = rings.synthesise(&[0], &[&alm]).unwrap().remove(0);
        let mut noisy = |x: Vec<f64>, sigma: f64| -> Vec<f64> {
            x.iter().zip(mock.normal(x.len())).map(|(x, n)| x + sigma * n).collect()
        };
        let drawn = analysis
            .with_values("dm", [noisy(dm, 1.0)])
            .unwrap()
            .with_values("g", [SkyMap::new(noisy(g, 0.5f64.sqrt())).unwrap()])
            .unwrap();
        values(&drawn.run(Method::None, &theory).unwrap())
    };
    let sims: Vec<_> = (0..1500).map(simulate).collect();
    assert_matches_simulations(&joint(&want), &sims);
    // The map's own spectrum is unbiased, with its noise and its deprojection bias removed.
    for bin in 0..3 {
        let (mean, theory) = (
            sims.iter().map(|x| x[6 + bin]).sum::<f64>() / 1500.0,
            want.spectra[2].theory.as_ref().unwrap()[[0, 0, bin]],
        );
        assert!(
            (mean - theory).abs() < 3.5 * (joint(&want)[[6 + bin, 6 + bin]] / 1500.0).sqrt(),
            "{mean} {theory}"
        );
    }
}

#[test]
fn clustering_and_momentum_match_poisson_simulations() {
    let (count, mut mock) = (3000, Mock::new(7));
    let (density, velocity, depth) = (red(0.012, 20), red(0.03, 20), map(16, |_, _| 1.0));
    let mut draw = |with_randoms: bool| {
        let sky = mock.cap(2 * count, 1.0);
        let delta = sky
            .points(20, 1e-5)
            .synthesise(&[0, 0], &[&mock.alm(&density), &mock.alm(&velocity)])
            .unwrap();
        let kept: Vec<f64> = delta[0]
            .iter()
            .zip(mock.uniform(2 * count, 0.0, 2.0))
            .map(|(delta, u)| f64::from(u < 1.0 + delta))
            .collect();
        let v: Vec<f64> = delta[1].iter().zip(mock.normal(2 * count)).map(|(v, n)| v + n).collect();
        let sample = catell::Sample::new(&sky.catalog()).select(kept);
        let mask: catell::Completeness = if with_randoms {
            (&mock.cap(3 * count, 1.0).catalog()).into()
        } else {
            depth.clone().into()
        };
        let fields = [
            ("g", Field::clustering(sample.clone(), mask.clone())),
            ("p", Field::momentum(sample, [v], mask).noise_variance(1.0)),
        ];
        Analysis::new(fields, Bins::from_edges(&[3, 8, 14, 21]).unwrap()).unwrap()
    };
    let theory = Theory::default()
        .with(["g", "g"], vec![density.clone()])
        .with(["p", "p"], vec![velocity.clone()])
        .with(["g", "p"], vec![vec![0.0; 21]]);
    for with_randoms in [false, true] {
        let want = draw(with_randoms).run(exact(Solver::Probe, |_| ()), &theory).unwrap();
        let sims: Vec<_> = (0..500)
            .map(|_| values(&draw(with_randoms).run(Method::None, &theory).unwrap()))
            .collect();
        assert_matches_simulations(&joint(&want), &sims);
    }
}

/// Runs each task from its bytes, as a worker would.
struct ThroughBytes<'a>(&'a Analysis);

impl Executor for ThroughBytes<'_> {
    fn workers(&self) -> usize {
        3
    }

    fn run(&self, tasks: Vec<Task>) -> catell::Result<Output> {
        let run = |task: &Task| {
            Output::from_bytes(&self.0.execute(&Task::from_bytes(&task.to_bytes())?)?.to_bytes())
        };
        tasks.iter().map(run).reduce(|a, b| a?.merge(b?)).unwrap()
    }
}

#[test]
fn workers_give_the_local_result() {
    for method in [Method::NarrowKernel, exact(Solver::Probe, |_| ())] {
        let (analysis, theory) = bursts(70_000);
        let shared = analysis
            .run_in(&Context::default().executor(&ThroughBytes(&analysis)), method, &theory)
            .unwrap();
        assert!(
            worst(&joint(&shared), &joint(&bursts(70_000).0.run(method, &theory).unwrap())) < 1e-4
        );
    }
}

#[test]
fn fields_that_no_pair_uses_change_nothing() {
    let mut mock = Mock::new(9);
    let sampled = Field::sampled(&mock.cap(60, 0.5).catalog(), [mock.normal(60)]);
    let unused = [
        ("map", Field::map([mock.normal(192)], map(4, |_, _| 1.0)).subtract_mean(true)),
        ("counts", Field::clustering(&mock.cap(50, 0.5).catalog(), map(4, |_, _| 1.0))),
    ];
    for solver in [Solver::Auto, Solver::Probe] {
        let run = |others: &[(&str, Field)]| {
            let fields = [("a", sampled.clone())].into_iter().chain(others.iter().cloned());
            let analysis = Analysis::new(fields, Bins::from_edges(&[2, 5, 9]).unwrap()).unwrap();
            let analysis = analysis.pairs([catell::Pair::new("a", "a")]).unwrap();
            joint(
                &analysis
                    .run(exact(solver, |options| options.tolerance = 0.1), &Theory::default())
                    .unwrap(),
            )
        };
        assert_eq!(run(&unused), run(&[]));
    }
}
