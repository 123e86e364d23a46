//! Damaged inputs, and runs that end while they write.

use super::*;

#[test]
fn a_truncated_file_is_named() {
    let project = Project::new();
    let saved = ["binary.fits.gz", "table.parquet", "compound.h5", "table.npy"];
    let saved = saved.map(|name| (name, "e", fs::read(fixture(name)).unwrap()));
    for (name, column, bytes) in saved.into_iter().chain([("c.fits", "e1", project.sources.fits())])
    {
        for length in [0, 7, bytes.len() / 3, bytes.len() * 2 / 3] {
            project.write(name, &bytes[..length]);
            project.refuses(&basic("").replace("c.csv", name).replace("e1", column), &[name]);
        }
        project.catell(&["inspect", name]).refused(&[name]);
    }
    project.map("m.fits", &[("T", &[1.0; PIXELS])], None);
    project.write("m.fits", &fs::read(project.path("m.fits")).unwrap()[..20_000]);
    project.refuses(
        &format!("{BINS}[fields.m]\nkind = 'map'\nmap = 'm.fits'"),
        &["m.fits", "truncated"],
    );
}

/// The parquet crate panics on this file, whose footer gives a column a negative place.
#[test]
fn a_panic_in_a_decoder_is_shown_as_a_damaged_file() {
    let (project, mut bytes) = (Project::new(), fs::read(fixture("table.parquet")).unwrap());
    bytes[3085] = 255;
    project.write("t.parquet", bytes);
    let listed = project.catell(&["inspect", "t.parquet"]).succeeded().stdout;
    assert!(listed.contains("not read: t.parquet: the Parquet decoder failed"), "{listed}");
    let outcome = project.run(&basic("").replace("c.csv", "t.parquet").replace("e1", "e"), &["-q"]);
    outcome.refused(&["t.parquet", "Parquet decoder failed", "may be damaged"]);
    assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
}

/// Some of these make the decoders of other crates panic, which [`Outcome::of`] would see.
#[test]
fn a_corrupt_file_never_crashes_the_program() {
    let (project, mut rng) = (Project::new(), Xoshiro256PlusPlus::seed_from_u64(3));
    let mut refusals = 0;
    for name in ["table.parquet", "compound.h5"] {
        for _ in 0..60 {
            let mut bytes = fs::read(fixture(name)).unwrap();
            for _ in 0..6 {
                let at = rng.random_range(8..bytes.len());
                bytes[at] = rng.random();
            }
            project.write(name, bytes);
            let outcome = project.catell(&["inspect", name]);
            if outcome.status != Some(0) {
                outcome.refused(&[name]);
                refusals += 1;
            }
        }
    }
    assert!(refusals > 20);
}

/// A limit on the size of files stops a run within a write: by a signal that kills it, or, with
/// that ignored, by an error like a full disk's.
#[cfg(unix)]
#[test]
fn a_kill_or_a_full_disk_leaves_earlier_outputs_whole() {
    let project = Project::new();
    project.run(&basic("[output]\nfull_windows = true"), &[]).succeeded();
    let earlier = project.files("out");
    let blocks = |name| fs::metadata(project.path(name)).unwrap().len() / 512;
    // The second limit lets all files through but the last.
    let limits = [1, blocks("out/report.html") - 8];
    assert!(blocks("out/spectra.sacc") < limits[1]);
    project.write("analysis.toml", basic("").replace("e1", "e2"));
    let limited = |trap: &str, limit: u64| {
        let script = format!(
            "{trap} ulimit -c 0; ulimit -f {limit}; exec \"$0\" run analysis.toml --out out"
        );
        let mut shell = Command::new("sh");
        Outcome::of(
            shell
                .args(["-c", &script, BINARY])
                .env("POSIXLY_CORRECT", "1")
                .current_dir(&project.directory),
        )
    };
    for (limit, file) in limits.into_iter().zip(["spectra.sacc", "report.html"]) {
        let outcome = limited("trap '' XFSZ;", limit);
        assert!(
            outcome.status == Some(1)
                && outcome.stderr.contains(&format!("cannot write out/{file}")),
            "{outcome:?}"
        );
        assert!(project.files("out") == earlier);
    }
    for limit in limits {
        assert_eq!(limited("", limit).status, None);
        let mut files = project.files("out");
        files.retain(|file| !file.0.ends_with(".tmp"));
        assert!(files == earlier);
    }
}

#[test]
fn bad_input_leaves_earlier_outputs_and_inputs_alone() {
    let project = Project::new();
    project.run(&basic(""), &[]).succeeded();
    let earlier = project.files("out");
    project.run(&basic("select = 'zbin == 7'"), &[]).refused(&["field f"]);
    assert!(project.files("out") == earlier);

    project.write("out/spectra.csv", project.sources.csv());
    let config = basic("").replace("c.csv", "out/spectra.csv");
    project.run(&config, &[]).refused(&["spectra.csv", "overwritten"]);
    assert_eq!(project.read("out/spectra.csv"), project.sources.csv());

    let outcome = project.catell(&["run", "analysis.toml", "--out", "c.csv/results"]);
    outcome.refused(&["c.csv/results"]);
    assert_eq!(outcome.reads(), 0);
}
