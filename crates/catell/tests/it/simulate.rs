//! The simulator against closed forms and the exact covariance; and its checks against wrong input.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::Mutex;

use catell::sht::{Instructions, Workers};
use catell::{
    Analysis, Bins, Cache, Catalog, Context, Density, Exact, Executor, Field, Method, Output, Pair,
    Sample, Simulated, Simulations, Size, SkyMap, Task, Theory, Validation,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const NONE: [f64; 0] = [];
const NKA: Method = Method::NarrowKernel;

fn uniform(count: usize, [low, high]: [f64; 2], seed: u64) -> Vec<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(|_| random.random_range(low..high)).collect()
}

/// Points with sin(latitude) above `edge`.
fn cap(count: usize, edge: f64, seed: u64) -> Catalog {
    let lat: Vec<f64> =
        uniform(count, [edge, 1.0], seed).iter().map(|z| z.asin().to_degrees()).collect();
    Catalog::new(uniform(count, [0.0, 360.0], seed + 1000), lat).unwrap()
}

fn full_sky(nside: usize) -> SkyMap {
    SkyMap::new(vec![1.0; 12 * nside * nside]).unwrap()
}

fn bins() -> Bins {
    Bins::from_edges(&[2, 8, 14, 20]).unwrap()
}

fn falling(amplitude: f64, length: usize) -> Vec<f64> {
    (0..length).map(|ell| f64::from(ell >= 2) * amplitude / (10.0 + ell as f64)).collect()
}

#[track_caller]
fn assert_agrees(simulated: &Simulated) {
    for check in simulated.checks() {
        assert!(check.faults.is_empty(), "{}: {}", check.name, check.verdict());
    }
}

#[track_caller]
fn assert_within(pulls: Vec<f64>, limit: f64) {
    assert!(pulls.iter().all(|pull| pull.abs() < limit), "{pulls:?}");
}

/// Var = 2 Σ (C + N/b²)² / (2ℓ+1) / Δℓ², and no part of the analytic covariance is used.
#[test]
fn a_noisy_full_sky_map_has_the_knox_variance_and_an_unbiased_mean() {
    let (cl, noise) = (falling(1.0, 20), 10.0);
    let field = Field::map(NONE, full_sky(16)).noise_variance(noise).beam(vec![0.5; 20]);
    let analysis = Analysis::new([("m", field)], bins()).unwrap();
    let theory = Theory::default().with(["m", "m"], vec![cl.clone()]);
    let check =
        analysis.simulate(NKA, &theory, &Simulations::new(2000)).unwrap().checks().remove(0);
    let white = noise * 4.0 * PI / 3072.0 / 0.25;
    for (bin, ells) in [2..8, 8..14, 14..20].into_iter().enumerate() {
        let term = |ell: usize| 2.0 * (cl[ell] + white).powi(2) / (2 * ell + 1) as f64 / 36.0;
        let variance = ells.clone().map(term).sum::<f64>();
        let mean = ells.map(|ell| cl[ell] / 6.0).sum::<f64>();
        assert_within(
            vec![(check.variance.sample[bin] - variance) / check.variance.error[bin]],
            3.5,
        );
        assert_within(vec![(check.mean.sample[bin] - mean) / check.mean.error[bin]], 3.5);
    }
}

/// Weights, a column of variances, E and B, a cross-spectrum, and signal far past the bins.
#[test]
fn sampled_fields_have_the_exact_covariance_and_the_windowed_mean() {
    let sources = Sample::new(&cap(400, 0.2, 1)).weights(uniform(400, [0.5, 1.5], 2));
    let scalar = Field::sampled(sources.clone(), NONE).noise_variance(uniform(400, [0.1, 2.0], 3));
    let shear = Field::sampled(sources, NONE).spin(2).noise_variance(0.5);
    let analysis = Analysis::new([("s", scalar), ("p", shear)], bins()).unwrap();
    let cl = |amplitude| falling(amplitude, 40);
    let theory = Theory::default()
        .with(["s", "s"], vec![cl(1.0)])
        .with(["s", "p"], vec![cl(0.5), cl(0.2)])
        .with(["p", "p"], vec![cl(1.0), cl(0.1), cl(0.1), cl(0.3)]);
    let simulated = analysis
        .simulate(Method::Exact(Exact::default()), &theory, &Simulations::new(3000))
        .unwrap();
    let all = simulated.checks().pop().unwrap();
    for compared in [&all.variance, &all.neighbours, &all.mean] {
        assert_within(compared.pulls(), 4.0);
    }
    assert!(all.leak < 0.02);

    let short = analysis.window_lmax(19).unwrap();
    let short = short.simulate(NKA, &theory, &Simulations::new(10)).unwrap();
    assert!(short.leak[2] > 6.0 * all.mean.error[2], "the last bin needs its long window");
    assert_within(
        ((&short.theory + &short.leak - &simulated.theory - &simulated.leak) / simulated.theory[0])
            .to_vec(),
        1e-5,
    );
}

/// Shot noise alone: Var = 2 (4π/N)² Σ 1/(2ℓ+1) / Δℓ², times (⟨w²⟩/⟨w⟩²)² for weights.
#[test]
fn weighted_poisson_sources_have_the_variance_of_shot_noise() {
    let weights: Vec<f64> = (0..3000).map(|i| f64::from(1 + 2 * (i % 2))).collect();
    let field = Field::clustering(Sample::new(&cap(3000, -1.0, 4)).weights(weights), full_sky(16));
    let analysis = Analysis::new([("g", field)], bins()).unwrap();
    let theory = Theory::default().with(["g", "g"], vec![vec![0.0; 20]]);
    let simulated = analysis.simulate(NKA, &theory, &Simulations::new(600)).unwrap();
    assert_eq!(simulated.results.fields[0].count, 3000);
    let check = simulated.checks().remove(0);
    for (bin, ells) in [2..8, 8..14, 14..20].into_iter().enumerate() {
        let term =
            |ell: i32| 2.0 * (1.25 * 4.0 * PI / 3000.0).powi(2) / f64::from(2 * ell + 1) / 36.0;
        let variance = ells.map(term).sum::<f64>();
        assert_within(
            vec![(check.variance.sample[bin] - variance) / check.variance.error[bin]],
            3.5,
        );
    }
    assert_within(check.mean.pulls(), 3.5);
}

/// δ has a scatter of 0.6, so that both the lognormal and the momentum spectrum are far from linear.
#[test]
fn lognormal_and_momentum_fields_have_their_predicted_means() {
    let (sources, randoms) = (cap(4000, -1.0, 5), cap(8000, -1.0, 6));
    let fields = [
        ("g", Field::clustering(&sources, &randoms)),
        ("v", Field::momentum(&sources, NONE, &randoms).spin(2).noise_variance(0.1)),
        ("m", Field::map(NONE, full_sky(16)).noise_variance(0.0)),
    ];
    let pairs = [["g", "g"], ["v", "v"], ["g", "m"]].map(|[a, b]| Pair::new(a, b));
    let analysis = Analysis::new(fields, bins()).unwrap().pairs(pairs).unwrap();
    let theory = [(["g", "g"], 0.25), (["v", "v"], 1.0), (["m", "m"], 1.0), (["g", "m"], 0.2)]
        .into_iter()
        .fold(Theory::default(), |all, (pair, amplitude)| {
            all.with(pair, vec![falling(amplitude, 20)])
        });
    let simulated = analysis.simulate(NKA, &theory, &Simulations::new(400)).unwrap();
    assert_within(simulated.checks().pop().unwrap().mean.pulls(), 4.0);
    let asked = (8..14).map(|ell| falling(0.25, 20)[ell]).sum::<f64>() / 6.0;
    assert!(
        (simulated.theory[1] / asked - 1.0).abs() < 0.03,
        "{} for {asked}",
        simulated.theory[1]
    );

    let mut gaussian = Simulations::new(10);
    gaussian.density = Density::Gaussian;
    assert!(
        analysis
            .simulate(NKA, &theory, &gaussian)
            .unwrap_err()
            .to_string()
            .contains("use a lognormal")
    );
}

fn noisy(variance: f64) -> (Analysis, Theory) {
    let field = Field::sampled(&cap(5000, -0.5, 7), NONE).noise_variance(variance);
    let analysis = Analysis::new([("f", field)], Bins::linear(2, 50, 6).unwrap()).unwrap();
    (analysis, Theory::default().with(["f", "f"], vec![falling(0.05, 50)]))
}

#[test]
fn a_covariance_that_is_scaled_or_lacks_its_noise_is_flagged() {
    let (analysis, theory) = noisy(1.0);
    let simulated = analysis.simulate(NKA, &theory, &Simulations::new(1000)).unwrap();
    assert_agrees(&simulated);
    let verdict = |matrix: catell::ndarray::Array2<f64>| {
        simulated.checks_of(matrix.view()).unwrap()[0].verdict()
    };
    assert!(verdict(simulated.analytic() * 1.2).contains("errors are too large"));
    assert!(verdict(simulated.analytic() / 1.2).contains("errors are too small"));
    let noiseless = noisy(0.0).0.run(NKA, &theory).unwrap();
    let flagged = verdict(noiseless.covariance_of(&noiseless.data_vector()).unwrap());
    assert!(
        flagged.contains("errors are too small") && flagged.contains("variance is off"),
        "{flagged}"
    );

    let mut biased = simulated.clone();
    biased.theory *= 1.1;
    assert!(biased.checks()[0].verdict().contains("off the theory"));
}

/// Fused transforms for a field with values, and whole runs for a mask alone, draw the same skies.
#[test]
fn both_ways_of_estimating_give_the_same_deprojected_bandpowers() {
    let field =
        Field::sampled(Sample::new(&cap(500, 0.0, 8)).weights(uniform(500, [0.5, 1.5], 9)), NONE);
    let field = field.noise_variance(uniform(500, [1.0, 2.0], 10)).subtract_mean(true);
    let field = field.template([uniform(500, [-1.0, 1.0], 11)]);
    let theory = Theory::default().with(["f", "f"], vec![falling(1.0, 20)]);
    let [fused, whole] =
        [field.clone().values([uniform(500, [-1.0, 1.0], 12)]), field].map(|field| {
            let analysis = Analysis::new([("f", field)], bins()).unwrap().epsilon(1e-9).unwrap();
            analysis.simulate(NKA, &theory, &Simulations::new(10)).unwrap().bandpowers
        });
    assert!((&fused - &whole).abs().sum() < 1e-6 * whole.abs().sum(), "{fused} {whole}");
}

#[derive(Default)]
struct Memory(Mutex<HashMap<u128, Vec<u8>>>);

impl Cache for Memory {
    fn get(&self, key: u128) -> Option<Vec<u8>> {
        self.0.lock().unwrap().get(&key).cloned()
    }

    fn put(&self, key: u128, bytes: &[u8]) -> catell::Result<()> {
        self.0.lock().unwrap().insert(key, bytes.to_vec());
        Ok(())
    }
}

/// Three workers, who get their tasks as bytes.
struct Remote<'a>(&'a Analysis);

impl Executor for Remote<'_> {
    fn workers(&self) -> usize {
        3
    }

    fn run(&self, tasks: Vec<Task>) -> catell::Result<Output> {
        let outputs = tasks.iter().map(|task| self.0.execute(&Task::from_bytes(&task.to_bytes())?));
        outputs.reduce(|all, next| all?.merge(next?)).unwrap()
    }
}

#[test]
fn realisations_depend_on_the_seed_and_the_analysis_alone() {
    let fields = [
        ("f", Field::sampled(&cap(500, 0.0, 13), NONE).noise_variance(1.0)),
        ("g", Field::clustering(&cap(500, 0.0, 14), &cap(1000, 0.0, 15))),
    ];
    let theory = |names: &[&str], amplitude| {
        names
            .iter()
            .fold(Theory::default(), |all, name| all.with([name; 2], vec![falling(amplitude, 20)]))
    };
    for names in [&["f"][..], &["f", "g"]] {
        let analysis = Analysis::new(fields[..names.len()].to_vec(), bins()).unwrap();
        let (archive, local, remote) = (Memory::default(), Context::default(), Remote(&analysis));
        let run = |threads,
                   context: &Context,
                   (count, seed, amplitude),
                   archive: Option<&Memory>| {
            let mut options = Simulations::new(count);
            options.seed = seed;
            let (theory, archive) =
                (theory(names, amplitude), archive.map(|archive| archive as &dyn Cache));
            let work = || {
                analysis.simulate_in(context, NKA, &theory, &options, archive).unwrap().bandpowers
            };
            Workers::new(threads, Instructions::Best).unwrap().run(work).unwrap()
        };
        let long = run(1, &local, (37, 0, 0.05), None);
        assert_eq!(run(3, &local, (37, 0, 0.05), None), long);
        assert_eq!(run(2, &local.executor(&remote), (37, 0, 0.05), None), long);
        run(2, &local, (11, 0, 0.05), Some(&archive));
        assert_eq!(run(2, &local, (37, 0, 0.05), Some(&archive)), long);
        assert_eq!(run(2, &local, (12, 0, 0.05), Some(&archive)).row(11), long.row(11));
        for other in [(10, 1, 0.05), (10, 0, 0.06)] {
            assert_eq!(run(1, &local, other, Some(&archive)), run(1, &local, other, None));
        }
        assert_eq!(archive.0.lock().unwrap().len(), 3);
        archive.0.lock().unwrap().values_mut().for_each(|bytes| bytes[40] ^= 1);
        assert_eq!(run(2, &local, (37, 0, 0.05), Some(&archive)), long);
    }
}

/// The cases with these names that miss a target, at the quick size.
fn misses(names: &[&str], sims: usize, method: Option<Method>) -> Vec<String> {
    let mut validation = Validation::default();
    (validation.size, validation.sims, validation.method) = (Size::Quick, Some(sims), method);
    let outcomes = validation.run(&Validation::find(names).unwrap(), &Context::default(), None);
    let missed = outcomes.unwrap().into_iter().filter(|outcome| !outcome.misses.is_empty());
    missed.map(|outcome| outcome.case.name).collect()
}

#[test]
fn the_quick_table_meets_its_targets() {
    assert_eq!(Validation::find(&["table1"]).unwrap().len(), 32);
    assert_eq!(misses(&["table1"], 200, None), [""; 0]);
}

#[test]
fn every_other_quick_case_meets_its_targets() {
    let cases = Validation::cases();
    let names =
        cases.iter().map(|case| case.name.as_str()).filter(|name| !name.starts_with("table1"));
    assert_eq!(misses(&Vec::from_iter(names), 1000, None), [""; 0]);
}

#[test]
fn the_narrow_kernel_alone_misses_what_the_default_meets() {
    let names = ["sparse", "e-only-auto-eb"];
    assert_eq!(misses(&names, 1000, Some(NKA)), names);
}
