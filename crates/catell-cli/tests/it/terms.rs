//! The keys for terms of the covariance, and for the jackknife.

use super::{Project, assert_close, basic};

const NKA: &str = "[covariance]\nmethod = 'nka'\n";

#[test]
fn an_added_term_raises_the_errors_and_gets_a_file() {
    let project = Project::new();
    project.run(&basic(NKA), &[]).succeeded();
    let expected: Vec<f64> = project.column("error").iter().map(|e| e.hypot(1e-3)).collect();
    project.write("m.txt", "1e-6 0 0\n0 1e-6 0\n0 0 1e-6\n");
    project.run(&basic(&format!("{NKA}added.mine = 'm.txt'")), &[]).succeeded();
    assert_close(&project.column("error"), &expected, 1e-12, "errors");

    // That file serves as an input, once it is said which term is meant.
    std::fs::rename(project.path("out/spectra_covariance.fits"), project.path("terms.fits"))
        .unwrap();
    project.refuses(&basic(&format!("{NKA}added.x = 'terms.fits'")), &["gaussian", "mine", "hdu"]);
    let named = format!("{NKA}added.x = {{ path = 'terms.fits', hdu = 'mine' }}");
    project.run(&basic(&named), &[]).succeeded();
    assert_close(&project.column("error"), &expected, 1e-12, "errors");
}

#[test]
fn the_jackknife_takes_a_number_or_a_column() {
    let project = Project::new();
    for (regions, words) in [("8", "has 8 regions"), ("'floor(ra / 30)'", "has 12 regions")] {
        let config = basic(&format!("[covariance]\nmethod = 'jackknife'\nregions = {regions}"));
        assert!(project.run(&config, &[]).succeeded().stderr.contains(words));
    }
}

#[test]
fn bad_keys_are_refused() {
    let project = Project::new();
    project.write("small.txt", "1 0\n0 1\n");
    project.write("lopsided.txt", "1 0 0\n0.5 1 0\n0 0 1\n");
    let cases: [(&str, &[&str]); 11] = [
        ("quantity = 'cmb_convergence'\n[cosmology]\nh = 0.7", &["pip install", "catell[ccl]"]),
        ("[cosmology]\nh = 0.7", &["cosmology:", "`quantity`"]),
        ("[covariance]\nterms = ['ssc']", &["covariance.terms", "[cosmology]"]),
        ("[covariance]\nterms = ['cng']", &["covariance.terms[0]", "connected"]),
        ("[covariance]\nregions = 8", &["jackknife"]),
        ("[covariance]\nmethod = 'jackknife'\nregions = 8.5", &["covariance.regions"]),
        ("[covariance]\nmethod = 'jackknife'\nregions = 'patch'", &["`regions`", "patch"]),
        ("[covariance]\nadded.x = 'small.txt'", &["term x is 2 × 2", "3 bandpowers"]),
        ("[covariance]\nadded.x = 'lopsided.txt'", &["covariance.added.x", "symmetric"]),
        ("calibration_error = [0.1, 0.2]", &["fields.f.calibration_error", "`split`"]),
        (
            "[covariance]\ncalibration_correlations = [{ fields = ['f', 'f'], value = 0.5 }]",
            &["covariance.calibration_correlations", "two fields"],
        ),
    ];
    cases.into_iter().for_each(|(more, words)| project.refuses(&basic(more), words));
}
