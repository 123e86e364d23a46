use std::sync::Mutex;

use catell::{
    Analysis, Bins, Catalog, Context, Field, Method, Pair, Progress, Results, Sample, Theory,
};

use crate::exact::{toys, with_fits};
use crate::mock::{Mock, Sky, joint, map, red, values, worst};
use crate::oracle::Oracle;

#[test]
fn bins_of_each_kind() {
    assert_eq!(Bins::linear(2, 25, 10).unwrap().edges(), [2, 12, 22, 25]);
    assert_eq!(Bins::log(10, 1000, 2).unwrap().edges(), [10, 100, 1000]);
    assert_eq!(Bins::from_edges(&[2, 5, 7]).unwrap().ell(), [3.0, 5.5]);
    for (min, max, count) in (1..5).flat_map(|min| (1..60).map(move |count| (min, 64, count))) {
        let bins = Bins::log(min, max, count).unwrap();
        assert_eq!((bins.count(), bins.edges()[0], bins.lmax()), (count, min, max - 1));
    }
    for bad in [
        Bins::from_edges(&[2]),
        Bins::from_edges(&[2, 2]),
        Bins::linear(2, 9, 0),
        Bins::log(0, 9, 2),
        Bins::log(2, 5, 4),
    ] {
        assert!(bad.is_err());
    }
    assert!(Bins::linear(0, usize::MAX, 1).unwrap_err().to_string().contains("limit"));
}

fn windowed_theory(results: &Results) -> Vec<f64> {
    let value = |p: &catell::DataPoint| {
        results.spectra[p.spectrum].theory.as_ref().unwrap()
            [[p.components[0], p.components[1], p.bin]]
    };
    results.data_vector().iter().map(value).collect()
}

#[test]
fn bandpowers_and_windows_match_explicit_harmonics() {
    let oracle =
        Oracle::new(&toys(&[(0, 0), (0, 2), (0, 2), (1, 1), (1, 3)], 30), &[3, 6, 13], 12, 1.0);
    let got = oracle.analysis.run(Method::None, &oracle.theory).unwrap();
    assert!(oracle.off(&values(&got), &oracle.bandpowers) < 1e-8);
    assert!(oracle.off(&windowed_theory(&got), &oracle.from_signal) < 1e-8);
}

#[test]
fn the_noise_and_the_signal_that_a_fit_takes_are_restored_exactly() {
    let oracle = Oracle::new(&with_fits(toys(&[(0, 2), (1, 0)], 40)), &[2, 6, 13], 12, 1.0);
    let got = oracle.analysis.run(Method::None, &oracle.theory).unwrap();
    let theory = windowed_theory(&got);
    assert!(oracle.off(&theory, &oracle.from_signal) > 0.01);
    let restored = |i: usize| {
        oracle.bandpowers[i] - oracle.from_noise[i] - (oracle.from_signal[i] - theory[i])
    };
    let want: Vec<f64> = (0..theory.len()).map(restored).collect();
    assert!(oracle.off(&want, &oracle.bandpowers) > 0.01);
    assert!(oracle.off(&values(&got), &want) < 1e-8);
}

/// Shear and a scalar on one catalogue, and the clustering of its sources.
fn survey(sky: &Sky, columns: &[Vec<f64>], randoms: &Sky, scale: f64) -> Analysis {
    let sample = Sample::new(&sky.catalog())
        .weights(columns[0].iter().map(|w| w * scale).collect::<Vec<_>>());
    let fields = [
        ("shear", Field::sampled(sample.clone(), columns[1..3].to_vec())),
        ("size", Field::sampled(sample.clone(), [columns[3].clone()]).subtract_mean(true)),
        ("density", Field::clustering(sample, Sample::new(&randoms.catalog()).weights(scale))),
    ];
    Analysis::new(fields, Bins::from_edges(&[2, 10, 20, 40]).unwrap()).unwrap()
}

fn drawn(count: usize) -> (Sky, Vec<Vec<f64>>, Sky) {
    let mut mock = Mock::new(1);
    let columns = vec![
        mock.uniform(count, 0.5, 1.5),
        mock.normal(count),
        mock.normal(count),
        mock.normal(count),
    ];
    (mock.cap(count, 0.4), columns, mock.cap(2 * count, 0.4))
}

fn assert_same(got: &Results, want: &Results, tolerance: f64) {
    let covariance = joint(want);
    assert!(worst(&joint(got), &covariance) < tolerance, "{:e}", worst(&joint(got), &covariance));
    for (i, (got, want)) in values(got).iter().zip(values(want)).enumerate() {
        assert!(
            (got - want).abs() < 3.0 * tolerance * covariance[[i, i]].sqrt(),
            "{i}: {got} {want}"
        );
    }
}

#[test]
fn weight_scale_row_order_and_longitude_change_nothing() {
    let (sky, columns, randoms) = drawn(40_000);
    let run = |analysis: Analysis| analysis.run(Method::NarrowKernel, &Theory::default()).unwrap();
    let want = run(survey(&sky, &columns, &randoms, 1.0));
    for scale in [1e-14, 3e-4, 1e14] {
        assert_same(&run(survey(&sky, &columns, &randoms, scale)), &want, 3e-5);
    }
    let shuffled = |column: &Vec<f64>| {
        (0..column.len()).map(|i| column[i * 7919 % column.len()]).collect::<Vec<_>>()
    };
    let moved = Sky(shuffled(&sky.0), shuffled(&sky.1));
    assert_same(
        &run(survey(&moved, &columns.iter().map(shuffled).collect::<Vec<_>>(), &randoms, 1.0)),
        &want,
        3e-5,
    );
    for shift in [-360.0, 90.0, 37.3] {
        let shifted = |sky: &Sky| Sky(sky.0.iter().map(|lon| lon + shift).collect(), sky.1.clone());
        let got = run(survey(&shifted(&sky), &columns, &shifted(&randoms), 1.0));
        println!("shift {shift}: {:e}", worst(&joint(&got), &joint(&want)));
        assert_same(&got, &want, 1e-4);
    }
}

#[test]
fn a_huge_mean_costs_no_digits() {
    let (sky, mut columns, randoms) = drawn(3000);
    let want = survey(&sky, &columns, &randoms, 1.0)
        .run(Method::NarrowKernel, &Theory::default())
        .unwrap();
    columns[3].iter_mut().for_each(|value| *value += 1e7);
    assert_same(
        &survey(&sky, &columns, &randoms, 1.0)
            .run(Method::NarrowKernel, &Theory::default())
            .unwrap(),
        &want,
        3e-5,
    );
}

#[derive(Default)]
struct Stages(Mutex<Vec<String>>);

impl Progress for Stages {
    fn stage(&self, name: &str, _: Option<u64>) {
        self.0.lock().unwrap().push(name.into());
    }
}

#[test]
fn new_values_repeat_no_mask_work() {
    let (sky, mut columns, randoms) = drawn(3000);
    let first = survey(&sky, &columns, &randoms, 1.0);
    first.run(Method::None, &Theory::default()).unwrap();
    columns[1..3].clone_from_slice(&Mock::new(2).noise(2, 3000));
    let (stages, workers) =
        (Stages::default(), catell::sht::Workers::new(2, Default::default()).unwrap());
    let second = first.with_values("shear", columns[1..3].to_vec()).unwrap();
    let got = workers
        .run(|| {
            second.run_in(&Context::default().progress(&stages), Method::None, &Theory::default())
        })
        .unwrap()
        .unwrap();
    assert!(stages.0.lock().unwrap().iter().all(|stage| !stage.contains("randoms")));
    assert!(workers.timings().iter().all(|(stage, _)| *stage != "coupling"));
    let want = survey(&sky, &columns, &randoms, 1.0)
        .run(Method::NarrowKernel, &Theory::default())
        .unwrap();
    let variances = joint(&want).diag().to_vec();
    assert!(
        values(&got)
            .iter()
            .zip(values(&want))
            .zip(variances)
            .all(|((a, b), v)| (a - b).abs() < 1e-4 * v.sqrt())
    );
}

#[test]
fn the_plan_makes_each_transform_once() {
    let (sky, columns, _) = drawn(100);
    let plan = |fields: Vec<(&str, Field)>| {
        Analysis::new(fields, Bins::linear(2, 20, 9).unwrap())
            .unwrap()
            .plan(Method::NarrowKernel, &Theory::default())
            .unwrap()
    };
    // Equal positions and weights, in arrays of their own: w, w², two values and three products.
    let field = |i: usize| {
        Field::sampled(
            Sample::new(&sky.catalog()).weights(columns[0].clone()),
            [columns[i].clone()],
        )
    };
    let both = plan(vec![("a", field(1)), ("b", field(2))]);
    assert_eq!(
        (both.reads.len(), both.reads[0].transforms.len(), both.legs, both.blocks),
        (1, 7, 3, 6)
    );
    assert_eq!(plan(vec![("a", field(1).subtract_mean(true))]).reads.len(), 2);
}

#[test]
fn a_forecast_needs_no_values() {
    let (sky, columns, _) = drawn(3000);
    let (bins, cl) = (Bins::linear(2, 40, 13).unwrap(), red(0.01, 60));
    let theory = Theory::default()
        .with(["shear", "shear"], vec![cl.clone()])
        .with(["kappa", "kappa"], vec![cl.clone()])
        .with(["kappa", "shear"], vec![cl]);
    let run = |with_values: bool| {
        let shear =
            Field::sampled(&sky.catalog(), columns[1..3].iter().filter(|_| with_values).cloned())
                .spin(2);
        let kappa =
            Field::map(with_values.then_some(1.0), map(16, |theta, _| f64::from(theta < 1.5)));
        Analysis::new(
            [("shear", shear.noise_variance(0.1)), ("kappa", kappa.noise_variance(2.0))],
            bins.clone(),
        )
        .and_then(|analysis| analysis.window_lmax(60))
        .unwrap()
        .run(Method::NarrowKernel, &theory)
        .unwrap()
    };
    assert!(worst(&joint(&run(false)), &joint(&run(true))) < 1e-6);
    assert_eq!(values(&run(false)), windowed_theory(&run(false)));
}

#[test]
fn cuts_and_d_ell_are_views_of_the_same_numbers() {
    let (sky, columns, randoms) = drawn(3000);
    let analysis = survey(&sky, &columns, &randoms, 1.0);
    let all = analysis.run(Method::NarrowKernel, &Theory::default()).unwrap();
    let (p, q) = (["size", "shear"], ["shear", "shear"]);
    let pairs = [Pair::new(p[0], p[1]).min_ell(5), Pair::new(q[0], q[1]).max_ell(25)];
    let cut = analysis
        .pairs(pairs)
        .unwrap()
        .run(Method::NarrowKernel, &Theory::default())
        .unwrap()
        .into_d_ell();
    let cut = Results::from_bytes(&cut.to_bytes()).unwrap();
    assert_eq!(
        (cut.data_vector().len(), cut.spectra[0].bins.clone(), cut.spectra[1].bins.clone()),
        (10, 1..3, 0..2)
    );
    let f = |bin: usize| all.ell()[bin] * (all.ell()[bin] + 1.0) / std::f64::consts::TAU;
    let close = |got: f64, want: f64| assert!((got / want - 1.0).abs() < 1e-5, "{got} {want}");
    close(cut.bandpowers(p).unwrap()[[0, 1, 1]], f(2) * all.bandpowers(p).unwrap()[[0, 1, 2]]);
    close(
        cut.windows(p).unwrap()[[0, 1, 1, 0, 1, 30]],
        f(2) * all.windows(p).unwrap()[[0, 1, 2, 0, 1, 30]],
    );
    close(
        cut.covariance(p, p).unwrap()[[0, 1, 0, 0, 1, 1]],
        f(1) * f(2) * all.covariance(p, p).unwrap()[[0, 1, 1, 0, 1, 2]],
    );
    close(
        cut.covariance(q, q).unwrap()[[1, 1, 1, 1, 1, 1]],
        f(1) * f(1) * all.covariance(q, q).unwrap()[[1, 1, 1, 1, 1, 1]],
    );
}

#[test]
fn bad_input_is_named() {
    let (sky, columns, _) = drawn(500);
    let refused = |field: Field, edges: &[usize]| {
        let analysis = Analysis::new([("a", field)], Bins::from_edges(edges).unwrap());
        analysis
            .and_then(|analysis| analysis.run(Method::NarrowKernel, &Theory::default()))
            .unwrap_err()
            .to_string()
    };
    let with = |column: &[f64], value: f64| [&column[..7], &[value], &column[8..]].concat();
    let plain = |catalog: Catalog| Field::sampled(&catalog, [columns[1].clone()]);
    let cases = [
        (
            Field::sampled(&sky.catalog(), [with(&columns[1], f64::NAN)]),
            "row 7 (counting from 0): values of field a is missing",
        ),
        (plain(Sky(sky.0.clone(), with(&sky.1, 90.5)).catalog()), "is 90.5"),
        (plain(Sky(with(&sky.0, -999.0), sky.1.clone()).catalog()), "is -999"),
        (plain(sky.catalog()).noise_variance(with(&columns[0], -1.0)), "cannot be negative"),
        (plain(sky.catalog()).spin(2), "needs 2 column(s)"),
        (Field::sampled(&sky.catalog(), [vec![1.0; 3]]), "has 3 rows"),
        (
            Field::sampled(Sample::new(&sky.catalog()).select(0.0), [1.0]),
            "0 rows of non-zero weight",
        ),
        (Field::sampled(Sample::new(&sky.catalog()).weights(1e200), [1.0]), "overflow"),
        (
            Field::map([map(4, |theta, _| (theta - 0.3).sqrt())], map(4, |_, _| 1.0)),
            "4 UNSEEN or NaN pixels",
        ),
        (Field::map([1.0], map(2, |_, _| 1.0)), "resolves ℓ ≤ 5"),
    ];
    for (field, message) in cases {
        let got = refused(field, &[2, 5, 9]);
        assert!(got.contains(message), "{got}");
    }
    let tiny = Mock::new(3).cap(5000, 1e-3).catalog();
    assert!(
        refused(Field::sampled(&tiny, [1.0]), &(2..30).collect::<Vec<_>>()).contains("singular")
    );
    // Under zero weight anything goes.
    let sample = Sample::new(&Sky(with(&sky.0, -999.0), sky.1.clone()).catalog())
        .weights(with(&columns[0], 0.0));
    let analysis = Analysis::new(
        [("a", Field::sampled(sample, [with(&columns[1], f64::NAN)]))],
        Bins::linear(2, 9, 4).unwrap(),
    );
    assert_eq!(
        analysis.unwrap().run(Method::NarrowKernel, &Theory::default()).unwrap().fields[0].count,
        499
    );
}

#[test]
fn a_template_that_is_only_shot_noise_draws_a_warning() {
    let (sky, _, randoms) = drawn(3000);
    let warned = |template: Vec<f64>| {
        let field = Field::clustering(&sky.catalog(), &randoms.catalog()).template([template]);
        let analysis = Analysis::new([("g", field)], Bins::linear(2, 20, 9).unwrap()).unwrap();
        let warnings = analysis.run(Method::None, &Theory::default()).unwrap().warnings;
        warnings.iter().any(|warning| warning.contains("g.templates[0] has no clear power"))
    };
    assert!(warned(Mock::new(5).normal(6000)) && !warned(randoms.1.clone()));
}

#[test]
fn iterations_past_twice_nside_draw_a_warning() {
    let warned = |max: usize| {
        let field = Field::map([map(8, |theta, _| theta.cos())], map(8, |_, _| 1.0)).iterations(3);
        let analysis = Analysis::new([("m", field)], Bins::linear(2, max, 5).unwrap()).unwrap();
        let warnings = analysis.run(Method::None, &Theory::default()).unwrap().warnings;
        warnings.iter().any(|warning| warning.contains("above ℓ = 16"))
    };
    assert!(warned(22) && !warned(17));
}

#[test]
fn missing_pixels_can_be_masked_and_counted() {
    let holed = |theta: f64, phi: f64| if theta < 0.3 { f64::NAN } else { (3.0 * phi).sin() };
    let run = |field: Field| {
        let analysis = Analysis::new([("m", field)], Bins::linear(2, 8, 3).unwrap()).unwrap();
        analysis.run(Method::None, &Theory::default()).unwrap()
    };
    let got = run(Field::map([map(4, holed)], map(4, |_, _| 1.0)).drop_missing(true));
    let want = run(Field::map([map(4, holed)], map(4, |theta, _| f64::from(theta > 0.3))));
    assert_eq!(values(&got), values(&want));
    assert_eq!(got.warnings, ["field m: masked 4 pixels with missing values"]);
}

#[test]
fn a_theory_far_from_the_data_draws_a_warning() {
    let mut mock = Mock::new(4);
    let (sky, cl) = (mock.cap(3000, 0.5), red(1.0, 30));
    let signal = sky.points(30, 1e-5).synthesise(&[0], &[&mock.alm(&cl)]).unwrap();
    let analysis = Analysis::new(
        [("a", Field::sampled(&sky.catalog(), signal))],
        Bins::linear(2, 31, 7).unwrap(),
    )
    .unwrap();
    let warned = |cl| {
        let results =
            analysis.run(Method::None, &Theory::default().with(["a", "a"], vec![cl])).unwrap();
        results.warnings.iter().any(|warning| warning.contains("contradict the theory"))
    };
    assert!(warned(red(100.0, 30)) && warned(red(0.01, 30)) && !warned(cl));
}
