//! Bad input ends with status 2 and a message that names it, and leaves no output.

use super::*;

#[test]
fn bad_cells_are_named_with_their_column_and_row() {
    let project = Project::new();
    for (column, value, words) in [
        ("e1", f64::NAN, "missing"),
        ("e1", f64::INFINITY, "not finite"),
        ("w", f64::NAN, "missing"),
        ("ra", f64::NAN, "missing"),
        ("dec", 90.5, "90.5"),
        ("ra", -999.0, "-999"),
    ] {
        let sources =
            project.sources.clone().with(column, |row, old| if row == 6 { value } else { old });
        project.write("c.csv", sources.csv());
        project
            .refuses(&basic("weight = 'w'"), &["c.csv", &format!("\"{column}\""), "row 7", words]);
    }
}

#[test]
fn unknown_keys_are_named_with_the_nearest_known_one() {
    let project = Project::new();
    for (config, words) in [
        (basic("wieght = 'w'"), ["fields.f", "`wieght`", "nearest is `weight`"]),
        (basic("[covarience]"), ["analysis.toml", "`covarience`", "nearest is `covariance`"]),
        (basic("[accuracy]\neps = 1e-3"), ["accuracy", "`eps`", "nearest is `epsilon`"]),
        (basic("[output]\ndell = true"), ["output", "`dell`", "nearest is `d_ell`"]),
        (basic("[[pairs]]\nmaxell = 9"), ["pairs[0]", "`maxell`", "nearest is `max_ell`"]),
        (basic("[[theory]]\nfield = 'f'"), ["theory[0]", "`field`", "nearest is `fields`"]),
        (basic("nz = { pth = 'x' }"), ["fields.f.nz", "`pth`", "nearest is `path`"]),
        (basic("").replace("lon =", "long ="), ["catalogs.c", "`long`", "nearest is `lon`"]),
        (basic("").replace("kind", "knid"), ["fields.f", "`knid`", "nearest is `kind`"]),
        (basic("").replace("edges", "edge"), ["bins", "`edge`", "nearest is `edges`"]),
        (basic("").replace("sampled", "sample"), ["f.kind", "\"sample\"", "nearest is `sampled`"]),
        (basic("[covariance]\nmethod = 'exakt'"), ["method", "exakt", "nearest is `exact`"]),
        (basic("mask = 'm.fits'"), ["fields.f", "sampled field", "no `mask`"]),
    ] {
        project.refuses(&config, &words);
    }
}

#[test]
fn unknown_names_and_wrong_values_are_named() {
    let project = Project::new();
    let clustering = basic("").replace("sampled", "clustering").replace("values = ['e1']", "");
    for (config, words) in [
        (basic("").replace("'e1'", "'e3'"), ["fields.f.values[0]", "\"e3\"", "\"e1\""]),
        (basic("").replace("'dec'", "'decl'"), ["catalogs.c", "\"decl\"", "\"dec\""]),
        (basic("").replace("'dec'", "'ra'"), ["catalogs.c", "`lon` and `lat`", "\"ra\""]),
        (basic("").replace("c.csv", "none.csv"), ["catalogs.c", "none.csv", "no such file"]),
        (basic("").replace("catalog = 'c'", "catalog = 'd'"), ["f.catalog", "[catalogs.d]", "`c`"]),
        (basic("select = ['bin == 1']"), ["fields.f.select", "\"bin\"", "\"zbin\""]),
        (basic("select = ['zbin == 7']"), ["field f", "0 rows", "selection"]),
        (basic("weight = 1"), ["fields.f.weight", "in quotes", "found 1"]),
        (basic("spin = 2"), ["fields.f", "spin 2", "`values` has 1"]),
        (basic("noise_variance = -1"), ["field f", "noise_variance", "-1"]),
        (basic("subtract_mean = 'yes'"), ["f.subtract_mean", "true or false", "yes"]),
        (basic("[[pairs]]\nfields = ['f', 'g']"), ["pairs[0].fields", "\"g\"", "`f`"]),
        (basic("[covariance]\nsolver = 'dense'"), ["covariance", "method", "exact"]),
        (basic("[covariance]\ntolerance = 0"), ["covariance.tolerance", "above 0", "found 0"]),
        (basic("[output]\nlikelihood = true"), ["fields.f", "`quantity`", "galaxy_density"]),
        (basic("values = ['e2']"), ["analysis.toml", "line 11", "duplicate"]),
        (format!("version = 2\n{}", basic("")), ["`version`", "2", "upgrade"]),
        (clustering, ["fields.f", "`randoms`", "`completeness`"]),
        (String::new(), ["analysis.toml", "`bins`", "missing"]),
    ] {
        project.refuses(&config, &words);
    }
    project.catell(&["run", "none.toml"]).refused(&["none.toml"]);
    project.catell(&["run", "analysis.toml", "--thread", "2"]).refused(&["--threads"]);
}

#[test]
fn bad_bins_are_named() {
    let project = Project::new();
    for (bins, words) in [
        ("edges = [2, 20, 10]", ["bins.edges", "20 is followed by 10"]),
        ("edges = [2]", ["bins.edges", "two edges"]),
        ("edges = [-2, 10]", ["bins.edges[0]", "-2"]),
        ("edges = [2, 10.5]", ["bins.edges[1]", "10.5"]),
        ("linear = { min = 2, max = 30, width = 0 }", ["bins.linear", "width"]),
        ("log = { min = 2, max = 30 }", ["bins.log", "`count`"]),
        ("edges = [2, 9]\nlog = { min = 2, max = 30, count = 3 }", ["bins", "exactly one"]),
    ] {
        project.refuses(&format!("[bins]\n{bins}\n{CATALOG}{FIELD}"), &words);
    }
}

#[test]
fn limits_are_stated_with_their_numbers() {
    let project = Project::new();
    let fields: String =
        (0..201).map(|i| FIELD.replace("fields.f", &format!("fields.f{i}"))).collect();
    let with_bins = |bins| format!("[bins]\n{bins}\n{CATALOG}{FIELD}");
    for (config, number) in [
        (with_bins("edges = [2, 1e15]"), "50000"),
        (with_bins("linear = { min = 2, max = 9000, width = 1 }"), "5000"),
        (basic("[accuracy]\nmask_lmax = 200000"), "100000"),
        (format!("{BINS}{CATALOG}{fields}"), "200"),
        (basic(&"#".repeat(5 << 20)), "4194304"),
    ] {
        project.refuses(&config, &[&format!("limit of {number}")]);
    }
    project.run(&basic(""), &["--threads", "100000"]).refused(&["limit of 1024"]);
    project.write("c.csv", project.sources.csv() + &"1".repeat(2 << 20));
    project.refuses(&basic(""), &["c.csv", "limit"]);
}

#[test]
fn what_cannot_fit_in_memory_is_refused_before_it_is_read() {
    let project = Project::new();
    let large = basic("").replace("30]", "40000]");
    let outcome = project.run(&large, &["--memory", "1"]);
    outcome.refused(&["memory limit of 1.00 GB", "Lower"]);
    assert_eq!(outcome.reads(), 0);
    let outcome = project.run(&large, &["--memory", "1", "--dry-run"]);
    outcome.refused(&["memory limit of 1.00 GB"]);
    assert!(outcome.stdout.contains("lmax 39999"));

    project.write("m.csv", "pixel,value\n1,2\n3,4\n");
    let map = format!("{BINS}[fields.m]\nkind = 'map'\nmap = {{ path = 'm.csv', nside = 2048 }}");
    project.run(&map, &["--memory", "0.3"]).refused(&["m.csv", "0.40 GB", "memory limit"]);
    assert!(!project.path("out").exists());
}

#[test]
fn maps_and_theory_that_do_not_fit_are_refused() {
    let project = Project::new();
    let mut values = Columns::random(PIXELS, 2).get("e1");
    values[..5].fill(f64::NAN);
    project.map("m.fits", &[("T", &values)], None);
    project.map("coarse.fits", &[("T", &[1.0; 768])], None);
    project.write("listed.csv", "pixel,value\n1,2\n3,4\n");
    let map = |more: &str| format!("{BINS}[fields.m]\nkind = 'map'\n{more}");
    project.refuses(&map("map = 'm.fits'"), &["m.fits", "5 UNSEEN"]);
    project.refuses(&map("map = 'm.fits'\nmask = 'coarse.fits'"), &["m.fits", "5 UNSEEN"]);
    project.refuses(&map("map = 'm.fits'\nnside = 16"), &["map = { path", "nside"]);
    project.refuses(&map("map = 'listed.csv'"), &["fields.m.map", "listed.csv", "nside = …"]);

    project.table("short.txt", "a", 20, |_| "1".into());
    project.table("wide.txt", "TT EE", 40, |_| "1 2".into());
    let theory = |path| basic(&format!("[[theory]]\nfields = ['f', 'f']\npath = '{path}'"));
    project.refuses(&theory("short.txt"), &["theory[0]", "short.txt", "ℓ = 29 is needed"]);
    project.refuses(&theory("wide.txt"), &["wide.txt", "TT, EE", "`columns`"]);
}
