//! `catell simulate` and `catell validate`.

use std::process::{Command, Stdio};
use std::time::Duration;

use crate::{BINARY, Outcome, Project, basic};

const THEORY: &str = "noise_variance = 0.08\n[[theory]]\nfields = ['f', 'f']\npath = 'cl.txt'\n";

fn project(more: &str) -> Project {
    let project = Project::new();
    project.table("cl.txt", "cl", 29, |ell| format!("{}", 0.01 / (10.0 + ell)));
    project.write("analysis.toml", basic(&format!("{THEORY}{more}")));
    project
}

fn simulate(project: &Project, sims: &str, out: &str) -> Outcome {
    project.catell(&["simulate", "analysis.toml", "--sims", sims, "--out", out])
}

fn column(project: &Project, file: &str, name: &str) -> Vec<f64> {
    catell_io::read_columns(project.path(file), &[name], &Default::default()).unwrap().remove(0)
}

#[test]
fn simulate_checks_the_covariance_that_run_writes() {
    for more in ["", "[output]\nd_ell = true"] {
        let project = project(more);
        let outcome = simulate(&project, "500", "out").succeeded();
        assert!(outcome.stdout.starts_with("f × f: agrees"), "{}", outcome.stdout);
        let report = project.read("out/simulations.html");
        assert!(
            ["Every spectrum agrees", "past the 5% tail", "Verdict"]
                .iter()
                .all(|part| report.contains(part))
        );
        project.catell(&["run", "analysis.toml", "--out", "out"]).succeeded();
        let sigma: Vec<f64> =
            column(&project, "out/simulations.csv", "variance").iter().map(|v| v.sqrt()).collect();
        crate::assert_close(&sigma, &project.column("error"), 1e-9, "σ");
    }
}

#[test]
fn a_killed_run_resumes_and_extends_to_the_numbers_of_one_run() {
    let project = project("");
    let mut endless = Command::new(BINARY);
    endless.args([
        "simulate",
        "analysis.toml",
        "--sims",
        "1000000",
        "--out",
        "out",
        "--threads",
        "1",
    ]);
    let mut child = endless.current_dir(&project.directory).stderr(Stdio::null()).spawn().unwrap();
    let is_saved = || {
        let entries =
            std::fs::read_dir(project.path("out/realisations")).into_iter().flatten().flatten();
        entries.into_iter().any(|entry| entry.path().extension().is_some_and(|end| end == "catell"))
    };
    while !is_saved() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(50));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(!project.path("out/simulations.fits").exists());
    assert!(simulate(&project, "16", "out").succeeded().stderr.contains("16 simulations are kept"));
    simulate(&project, "16", "short").succeeded();
    assert_eq!(project.read("out/simulations.csv"), project.read("short/simulations.csv"));
    for out in ["short", "long", "out"] {
        simulate(&project, "70", out).succeeded();
    }
    let arrays = |out: &str| std::fs::read(project.path(out).join("simulations.fits")).unwrap();
    assert!(arrays("short") == arrays("long") && arrays("out") == arrays("long"));
}

#[test]
fn bad_options_are_refused_and_leave_nothing() {
    let project = project("");
    simulate(&project, "3", "out").refused(&["at least 10"]);
    simulate(&project, "2000000", "out").refused(&["simulations", "limit"]);
    let validate = |more: &[&str]| project.catell(&[&["validate", "--out", "out"], more].concat());
    validate(&["--case", "table"]).refused(&["\"table\"", "--list"]);
    validate(&["--size", "huge"]).refused(&["quick, standard or full"]);
    validate(&["--selection", "absent.fits"]).refused(&["absent.fits"]);
    validate(&["--chime", "cl.txt"]).refused(&["cl.txt", "positions"]);
    validate(&["--case", "chime", "--dispersion", "cl.txt"]).refused(&["30 multipoles", "383"]);
    project.map("zero.fits", &[("w", &[0.0; crate::PIXELS])], None);
    validate(&["--case", "sparse", "--selection", "zero.fits"]).refused(&["no pixel above zero"]);
    assert!(!project.path("out").exists());
}

#[test]
fn validate_lists_its_cases_and_takes_real_positions() {
    let project = Project::new();
    let listed = project.catell(&["validate", "--list"]).succeeded().stdout;
    assert_eq!(listed.lines().filter(|line| line.starts_with("table1-")).count(), 32);
    let arguments =
        ["validate", "--case", "dsa-nka", "--size", "quick", "--sims", "50", "--dsa", "c.csv"];
    let table = project.catell(&arguments).succeeded().stdout;
    assert!(table.contains("| dsa-nka |") && table.contains("the given positions"), "{table}");
    assert_eq!(project.read("catell-validation/validation.md"), table);
    assert_eq!(column(&project, "catell-validation/validation.csv", "sample_variance").len(), 12);
    assert!(project.read("catell-validation/validation-dsa.svg").starts_with("<svg"));
}
