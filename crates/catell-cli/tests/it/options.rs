//! Each key of the configuration does what its counterpart in the library does.

use catell::{Analysis, Bins, Catalog, Exact, Field, Method, Pair, Sample, SkyMap, Solver, Theory};

use super::*;

fn bins() -> Bins {
    Bins::from_edges(&[2, 10, 20, 30]).unwrap()
}

fn catalog(columns: &Columns) -> Catalog {
    Catalog::new(columns.get("ra"), columns.get("dec")).unwrap()
}

#[track_caller]
fn assert_gives(project: &Project, config: &str, results: &Results) {
    let points = results.data_vector();
    let (found, covariance) = (project.bandpowers(config), results.covariance_of(&points).unwrap());
    assert_eq!(found.len(), points.len());
    for (i, error) in project.column("error").into_iter().enumerate() {
        let sigma = covariance[[i, i]].sqrt();
        assert!((error / sigma - 1.0).abs() < 1e-6, "row {i}: {error} is not {sigma}");
        assert!((found[i] - points[i].value).abs() < 1e-6 * sigma, "row {i}");
    }
}

#[test]
fn every_kind_of_field_with_every_option() {
    let (project, r, pixels) =
        (Project::new(), Columns::random(8000, 2), Columns::random(PIXELS, 3));
    let c = &project.sources;
    project.write("r.fits", r.fits());
    let [q, u, w] = ["e1", "e2", "w"].map(|name| pixels.get(name));
    project.map("m.fits", &[("w", &w), ("Q", &q), ("U", &u)], None);
    let beam = |ell: f64| (-ell * ell / 4000.0).exp();
    project.table("beam.txt", "b p", 90, |ell| format!("{} {}", beam(ell), beam(ell).sqrt()));
    let config = format!(
        "[bins]\nlinear = {{ min = 2, max = 30, width = 14 }}\n{CATALOG}
        [catalogs.r]\npath = 'r.fits'\nlon = 'ra'\nlat = 'dec'
        [fields.s]\nkind = 'sampled'\ncatalog = 'c'\nvalues = ['e1', '-e2']\nweight = 'w'
        select = ['zbin == 1']\nsubtract_mean = true\ntemplates = [['dec', 'ra']]\nnoise_variance = 'w'
        [fields.g]\nkind = 'clustering'\ncatalog = 'c'\ntemplates = ['ra', 'dec']\nlmax_deproj = 20
        randoms = {{ catalog = 'r', weight = 'w', select = ['zbin == 1'] }}
        [fields.v]\nkind = 'momentum'\ncatalog = 'c'\nvalues = ['e2', 'e1']\nspin = 1\nnoise_variance = 0.08
        completeness = 'm.fits'\ntemplates = [{{ path = 'm.fits', columns = ['Q', 'U'] }}]
        [fields.p]\nkind = 'map'\nmap = {{ path = 'm.fits', columns = ['Q', '-U'] }}\nmask = 'm.fits'
        noise_variance = 'm.fits'\niterations = 1\nbeam = {{ path = 'beam.txt', column = 'b' }}
        pixel_window = {{ path = 'beam.txt', column = 2 }}
        [accuracy]\nmask_lmax = 40\nepsilon = 1e-9"
    );

    let minus = |values: Vec<f64>| Vec::from_iter(values.iter().map(|value| -value));
    let sample =
        |all: &Columns| Sample::new(&catalog(all)).weights(all.get("w")).select(all.get("zbin"));
    let map = |values: &Vec<f64>| SkyMap::new(values.clone()).unwrap();
    let table = |power: f64| (0..=90).map(|ell| beam(f64::from(ell)).powf(power)).collect();
    let fields = [
        Field::sampled(sample(c), [c.get("e1"), minus(c.get("e2"))])
            .subtract_mean(true)
            .template([c.get("dec"), c.get("ra")])
            .noise_variance(c.get("w")),
        Field::clustering(&catalog(c), sample(&r))
            .template([r.get("ra")])
            .template([r.get("dec")])
            .lmax_deproj(20),
        Field::momentum(&catalog(c), [c.get("e2"), c.get("e1")], map(&w))
            .spin(1)
            .noise_variance(0.08)
            .template([map(&q), map(&u)]),
        Field::map([map(&q), map(&minus(u.clone()))], map(&w))
            .noise_variance(map(&w))
            .iterations(1)
            .beam(table(1.0))
            .pixel_window(table(0.5)),
    ];
    let analysis = Analysis::new(
        ["s", "g", "v", "p"].into_iter().zip(fields),
        Bins::from_edges(&[2, 16, 30]).unwrap(),
    );
    let analysis = analysis.unwrap().mask_lmax(40).unwrap().epsilon(1e-9).unwrap();
    assert_gives(
        &project,
        &(config + "\n[covariance]\nmethod = 'nka'"),
        &analysis.run(Method::NarrowKernel, &Theory::default()).unwrap(),
    );
}

#[test]
fn a_forecast_with_theory_by_components_and_a_scale_cut() {
    let project = Project::new();
    project.table("dl.txt", "BB EE", 60, |_| "1 4".into());
    let config = basic("spin = 2\nnoise_variance = 0.08
        [[theory]]\nfields = ['f', 'f']\npath = 'dl.txt'\nell = 0\ncolumns = { ee = 'EE', bb = 'BB' }
        d_ell = true\nscale = 0.01\n[[pairs]]\nfields = ['f', 'f']\nmin_ell = 10\nmax_ell = 25");
    let row = |d_ell: f64| {
        (0..=60).map(|l| d_ell * std::f64::consts::TAU / f64::from(l * (l + 1)).max(1.0)).collect()
    };
    let theory = Theory::default().with(["f", "f"], [0.04, 0.0, 0.0, 0.01].map(row).into());
    let field = Field::sampled(&catalog(&project.sources), [0.0; 0]).spin(2).noise_variance(0.08);
    let analysis = Analysis::new([("f", field)], bins())
        .unwrap()
        .pairs([Pair::new("f", "f").min_ell(10).max_ell(25)]);
    let results = analysis.unwrap().run(Method::default(), &theory).unwrap();
    assert_gives(&project, &config.replace("values = ['e1']", ""), &results);
    assert_eq!(project.column("ell"), [14.5; 3]);
    assert!(project.read("out/report.html").contains("a forecast"));
}

#[test]
fn the_settings_of_the_exact_covariance() {
    let project = Project::new();
    let mut exact = Exact::default();
    (exact.solver, exact.tolerance, exact.seed, exact.max_probes) = (Solver::Probe, 0.05, 7, 500);
    let field = Field::sampled(&catalog(&project.sources), [project.sources.get("e1")]);
    let results = Analysis::new([("f", field)], bins())
        .unwrap()
        .run(Method::Exact(exact), &Theory::default());
    let config = "[covariance]\nmethod = 'exact'\nsolver = 'probe'\ntolerance = 0.05\nseed = 7\nmax_probes = 500\nmemory_gb = 1";
    assert_gives(&project, &basic(config), &results.unwrap());
    let report = project.read("out/report.html");
    assert!(report.contains("exact (probe)") && report.contains("random error of a variance"));
}

#[test]
fn threads_and_instructions_change_nothing() {
    let project = Project::new();
    let expected = project.bandpowers(&basic(""));
    for (threads, instructions) in [("1", "portable"), ("3", "avx2")] {
        let outcome = project
            .run(&basic(""), &["--threads", threads, "--instructions", instructions, "--timings"]);
        assert!(outcome.succeeded().stderr.contains(&format!("seconds on {threads} threads")));
        assert_close(&project.column("c_ell"), &expected, 1e-4, instructions);
    }
}
