//! Likely mistakes draw a warning on standard error and in the report, and sound data none.

use super::*;

#[track_caller]
fn assert_warns(project: &Project, config: &str, words: &str) {
    let outcome = project.run(config, &["--quiet"]).succeeded();
    let is_warning = |line: &str| line.starts_with("warning: ") && line.contains(words);
    assert!(outcome.stderr.lines().any(is_warning), "{outcome:?} lacks {words:?}");
    assert!(project.read("out/report.html").contains(words));
}

const NONE: &str = "[covariance]\nmethod = 'none'";

#[test]
fn mistakes_in_a_catalogue() {
    let project = Project::new();
    let (config, sound) = (basic(&format!("weight = 'w'\n{NONE}")), || project.sources.clone());
    assert_eq!(project.run(&config, &["--quiet"]).succeeded().stderr, "");
    let first = |value: f64| move |row: usize, old: f64| if row < 3 { value } else { old };
    for (sources, words) in [
        (sound().with("e1", |_, e| e + 5.0), "set subtract_mean = true"),
        (
            sound().with("ra", first(10.0)).with("dec", first(20.0)),
            "2 of 2000 sources in c.csv repeat",
        ),
        (sound().with("e1", first(-999.0)), "3 values like −999"),
        (sound().with("w", first(-1.0)), "3 of the weights in c.csv are negative"),
    ] {
        project.write("c.csv", sources.csv());
        assert_warns(&project, &config, words);
    }
    project.write("c.csv", sound().with("e1", first(f64::NAN)).csv());
    assert_warns(&project, &config.replace("lon =", "missing = 'drop'\nlon ="), "dropped 3 rows");
    project.write(
        "c.csv",
        sound().with("ra", |_, x| x.to_radians()).with("dec", |_, x| x.to_radians()).csv(),
    );
    assert_warns(&project, &config.replace("10, 20, 30", "200"), "would fit in radians");
}

#[test]
fn bins_too_narrow_for_the_footprint() {
    let project = Project::new();
    let config = |cut: u32| {
        let config = basic(&format!("select = 'dec > {cut}'\n{NONE}"));
        config.replace("edges = [2, 10, 20, 30]", "linear = { min = 2, max = 30, width = 1 }")
    };
    project.write("c.csv", Columns::random(40_000, 2).csv());
    assert_warns(&project, &config(15), "condition number");
    project.refuses(&config(60), &["singular", "widen"]);
}

#[test]
fn sparse_catalogues_are_told_the_cost_of_the_exact_covariance() {
    assert_warns(&Project::new(), &basic("[covariance]\nmethod = 'nka'"), "would take");
}

#[test]
fn sources_outside_the_completeness_map() {
    let project = Project::new();
    let north: Vec<f64> = (0..PIXELS).map(|pixel| f64::from(pixel < PIXELS / 2)).collect();
    project.map("north.fits", &[("T", &north)], None);
    let field = "[fields.g]\nkind = 'clustering'\ncatalog = 'c'\ncompleteness = 'north.fits'";
    assert_warns(
        &project,
        &format!("{BINS}{CATALOG}{field}"),
        "where the completeness map is zero",
    );
}

#[test]
fn polarisation_in_the_iau_convention() {
    let (project, pixels) = (Project::new(), Columns::random(PIXELS, 2));
    project.map("m.fits", &[("Q", &pixels.get("e1")), ("U", &pixels.get("e2"))], None);
    let mut bytes = fs::read(project.path("m.fits")).unwrap();
    let card = bytes.chunks_mut(80).find(|card| card.starts_with(b"OBJECT ")).unwrap();
    card.copy_from_slice(format!("{:80}", "POLCCONV= 'IAU     '").as_bytes());
    project.write("m.fits", bytes);
    let config = format!(
        "{BINS}[fields.p]\nkind = 'map'\nmap = {{ path = 'm.fits', columns = ['Q', 'U'] }}"
    );
    let flipped = project.bandpowers(&config);
    assert!(project.run(&config, &[]).succeeded().stderr.contains("POLCCONV"));
    for columns in ["0, 1", "'Q', '-U'"] {
        let other = project.bandpowers(&config.replace("'Q', 'U'", columns));
        assert_close(&other, &flipped, 1e-12, columns);
    }
}

#[test]
fn theory_in_the_wrong_units() {
    let project = Project::new();
    project.table("cl.txt", "TT", 40, |_| "1".into());
    assert_warns(
        &project,
        &basic("[[theory]]\nfields = ['f', 'f']\npath = 'cl.txt'"),
        "contradict the theory",
    );
}
