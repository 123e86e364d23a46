//! What a run writes.

use super::*;

/// `CATELL_PYTHON` names a Python that has `sacc`.
#[test]
fn the_demo_recovers_its_theory_and_the_sacc_package_loads_it() {
    let project = Project::new();
    let outcome = project.catell(&["demo", "--out", "out"]).succeeded();
    assert!(!outcome.stderr.contains("warning"), "{outcome:?}");
    let [value, error, theory] = ["c_ell", "error", "theory"].map(|name| project.column(name));
    let squares: f64 = (0..value.len()).map(|i| ((value[i] - theory[i]) / error[i]).powi(2)).sum();
    assert!(value.len() == 278 && (0.6..1.5).contains(&(squares / 278.0)), "{squares}");
    assert!(outcome.stderr.contains("tests pass"), "{outcome:?}");
    let report = project.read("out/report.html");
    for words in [
        "src1 × kappa",
        "tests pass",
        "mean(R) = 0.",
        "Correlation matrix",
        "lowest eigenvalue",
        "Footprint of lens0",
        "[catalogs.lenses]",
    ] {
        assert!(report.contains(words), "{words}");
    }
    let mut links = report.split("href=\"").skip(1);
    assert!(
        links.all(|link| link.starts_with('#') || link.starts_with("data:"))
            && !report.contains("src=")
    );

    match std::env::var("CATELL_PYTHON") {
        Ok(python) => {
            let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/check_demo.py");
            Outcome::of(Command::new(python).arg(script).arg(project.path("out"))).succeeded();
        }
        Err(_) => eprintln!("skipped: set CATELL_PYTHON to a Python with the sacc package"),
    }

    let edited = project.read("out/analysis.toml") + "# mine\n";
    project.write("out/analysis.toml", &edited);
    project.catell(&["demo", "--out", "out"]).refused(&["analysis.toml", "overwrite"]);
    assert_eq!(project.read("out/analysis.toml"), edited);
}

#[test]
fn d_ell_scales_values_and_errors() {
    let project = Project::new();
    let before = [project.bandpowers(&basic("")), project.column("error")];
    project.run(&basic("[output]\nd_ell = true"), &[]).succeeded();
    for (name, before) in ["d_ell", "error"].into_iter().zip(before) {
        let scaled = |(c, l): (&f64, f64)| c * l * (l + 1.0) / std::f64::consts::TAU;
        let expected: Vec<f64> = before.iter().zip([5.5, 14.5, 24.5]).map(scaled).collect();
        assert_close(&project.column(name), &expected, 1e-12, name);
    }
}

#[test]
fn a_rerun_leaves_no_file_of_earlier_options() {
    let project = Project::new();
    let names = || Vec::from_iter(project.files("out").into_iter().map(|file| file.0));
    let shear = basic("quantity = 'galaxy_shear'\n[output]\nlikelihood = true")
        .replace("'e1'", "'e1', 'e2'");
    project.run(&shear, &[]).succeeded();
    assert_eq!(names().len(), 5);
    project.write("out/notes.txt", "mine");
    project.run(&basic(""), &[]).succeeded();
    assert_eq!(names(), ["notes.txt", "report.html", "spectra.csv", "spectra.sacc"]);
}

#[test]
fn names_stay_text() {
    let project = Project::new();
    project.write(
        "<i>.csv",
        project.sources.clone().with("e1", |_, e| e + 5.0).with("w", |_, w| w - 0.6).csv(),
    );
    let config =
        basic("weight = 'w'\nquantity = '<u>'\n# </pre><script>").replace("c.csv", "<i>.csv");
    let outcome = project
        .run(&config.replace("fields.f", r#"fields."=1+1,\"'<script>κ\u001b""#), &[])
        .succeeded();
    assert!(outcome.stderr.contains("<script>κ") && !outcome.stderr.contains('\u{1b}'));
    let report = project.read("out/report.html");
    assert!(
        ["<script", "<i>", "<u>", "\u{1b}", "1,\""].iter().all(|markup| !report.contains(markup))
    );
    assert!(report.contains("&#60;script&#62;κ") && report.contains("&#60;i&#62;.csv"));
    assert!(
        project.read("out/spectra.csv").lines().skip(1).all(|row| row.starts_with("\"'=1+1,\"\""))
    );
    let sacc = fs::read(project.path("out/spectra.sacc")).unwrap();
    let card = sacc.chunks(80).find(|card| card.starts_with(b"SACCNAME")).unwrap();
    assert!(
        card.starts_with(br#"SACCNAME= '=1+1,"''<script>\u03ba"#),
        "{}",
        String::from_utf8_lossy(card)
    );
}
