//! Each catalogue is read once, and with `--cache` not even that.

use super::*;

const CACHE: &[&str] = &["--cache", "cache"];

#[test]
fn fields_that_share_a_catalogue_read_it_once() {
    let project = Project::new();
    project.write("r.fits", Columns::random(6000, 2).fits());
    let more = "weight = 'w'
        [fields.shear]\nkind = 'sampled'\ncatalog = 'again'\nvalues = ['e1', 'e2']\nselect = 'zbin == 0'
        [fields.near]\nkind = 'clustering'\ncatalog = 'c'\nrandoms = 'r'\nselect = 'zbin == 0'
        [fields.far]\nkind = 'clustering'\ncatalog = 'c'\nrandoms = 'r'\nselect = 'zbin == 1'
        [catalogs.again]\npath = './c.csv'\nlon = 'ra'\nlat = 'dec'
        [catalogs.r]\npath = 'r.fits'\nlon = 'ra'\nlat = 'dec'";
    let plan = project.run(&basic(more), &["--dry-run"]).succeeded().stdout;
    assert_eq!(plan.lines().filter(|line| line.starts_with("read ")).count(), 2, "{plan}");
    assert!(["10 spectra", "memory:", "time:"].iter().all(|words| plan.contains(words)), "{plan}");
    assert!(!project.path("out").exists());
    assert_eq!(project.run(&basic(more), &[]).succeeded().reads(), 2);
}

#[test]
fn new_bins_and_new_theory_reuse_the_cache() {
    let project = Project::new();
    project.table("cl.txt", "cl", 60, |ell| (1e-3 / (ell + 5.0)).to_string());
    assert_eq!(project.run(&basic(""), CACHE).succeeded().reads(), 1);
    for config in [
        basic(""),
        basic("").replace("10, 20", "7, 12, 24"),
        basic("").replace(", 30", ""),
        basic("[[theory]]\nfields = ['f', 'f']\npath = 'cl.txt'"),
    ] {
        let expected = [project.bandpowers(&config), project.column("error")];
        assert_eq!(project.run(&config, CACHE).succeeded().reads(), 0, "{config}");
        assert_close(&project.column("c_ell"), &expected[0], 1e-4, &config);
        assert_close(&project.column("error"), &expected[1], 1e-4, &config);
    }
    fs::rename(project.path("c.csv"), project.path("moved.csv")).unwrap();
    assert_eq!(project.run(&basic("").replace("c.csv", "moved.csv"), CACHE).succeeded().reads(), 0);
}

#[test]
fn new_settings_do_not_reuse_the_cache() {
    let project = Project::new();
    project.run(&basic(""), CACHE).succeeded();
    for config in [
        basic("").replace("30]", "30, 45]"),
        basic("weight = 'w'"),
        basic("select = 'zbin == 1'"),
        basic("[accuracy]\nepsilon = 1e-9"),
        basic("").replace("lon = 'ra'", "lon = 'w'"),
    ] {
        let expected = project.bandpowers(&config);
        assert_eq!(project.run(&config, CACHE).succeeded().reads(), 1, "{config}");
        assert_close(&project.column("c_ell"), &expected, 1e-4, &config);
    }
}

#[test]
fn a_damaged_or_stale_entry_is_recomputed() {
    let project = Project::new();
    project.run(&basic(""), CACHE).succeeded();
    let (expected, entries) =
        ([project.column("c_ell"), project.column("error")], project.files("cache"));
    let damages: [&dyn Fn(usize) -> Vec<u8>; 4] = [
        &|i| entries[i].1[..entries[i].1.len() / 2].to_vec(),
        &|i| {
            entries[i]
                .1
                .iter()
                .enumerate()
                .map(|(at, b)| b ^ u8::from(at + 3 == entries[i].1.len()))
                .collect()
        },
        // Another version, and a sound entry under the wrong name.
        &|i| [&[entries[i].1[0] ^ 1], &entries[i].1[1..]].concat(),
        &|i| entries[(i + 1) % entries.len()].1.clone(),
    ];
    for damage in damages {
        entries
            .iter()
            .enumerate()
            .for_each(|(i, e)| project.write(&format!("cache/{}", e.0), damage(i)));
        assert_eq!(project.run(&basic(""), CACHE).succeeded().reads(), 1);
        assert_close(&project.column("c_ell"), &expected[0], 1e-9, "bandpowers");
        assert_close(&project.column("error"), &expected[1], 1e-9, "errors");
        assert_eq!(project.run(&basic(""), CACHE).succeeded().reads(), 0);
    }
}

#[test]
fn a_changed_file_is_noticed_even_with_its_old_size_and_date() {
    let project = Project::new();
    let (config, path) = (basic("").replace("c.csv", "c.fits"), project.path("c.fits"));
    project.write("c.fits", project.sources.fits());
    project.run(&config, CACHE).succeeded();
    let (before, date) = (project.column("c_ell"), path.metadata().unwrap().modified().unwrap());
    project.write("c.fits", project.sources.clone().with("e1", |_, e| 2.0 * e).fits());
    fs::File::options().write(true).open(path).unwrap().set_modified(date).unwrap();
    project.run(&config, CACHE).succeeded();
    assert_close(
        &project.column("c_ell"),
        &Vec::from_iter(before.iter().map(|c| 4.0 * c)),
        1e-5,
        "",
    );
}

#[test]
fn a_run_that_stopped_resumes_after_its_last_catalogue() {
    let project = Project::new();
    let second = Columns::random(2000, 2);
    let config = basic(
        &(CATALOG.replace(".c]", ".d]").replace("c.csv", "d.csv")
            + &FIELD.replace(".f]", ".g]").replace("'c'", "'d'")),
    );
    project.write(
        "d.csv",
        second.clone().with("e1", |row, e| if row == 1999 { f64::NAN } else { e }).csv(),
    );
    project.run(&config, CACHE).refused(&["d.csv"]);
    project.write("d.csv", second.csv());
    let outcome = project.run(&config, CACHE).succeeded();
    assert!(outcome.reads() == 1 && outcome.stderr.contains("reading d.csv"), "{outcome:?}");
}
