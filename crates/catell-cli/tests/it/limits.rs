//! Limits on memory and on the disk.

use super::*;

#[test]
#[cfg(target_os = "linux")]
fn under_ulimit_a_run_finishes_or_is_refused() {
    let project = Project::new();
    let config = basic("[covariance]\nmethod = 'nka'").replace("10, 20, 30", "600, 1200");
    project.write("a.toml", config);
    let status = |megabytes: u32| {
        let script = format!("ulimit -v {}; exec \"$0\" run a.toml --threads 2", 1000 * megabytes);
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, BINARY]).current_dir(project.path(""));
        shell.output().unwrap().status.code()
    };
    let statuses = [400, 600, 800, 1000, 1300, 1600, 2000, 4000].map(status);
    assert!(statuses.iter().all(|status| matches!(status, Some(0 | 2))), "{statuses:?}");
    assert_eq!([statuses[0], statuses[7]], [Some(2), Some(0)]);
}

#[test]
fn a_cache_that_cannot_be_written_costs_only_itself() {
    let project = Project::new();
    let expected = project.bandpowers(&basic(""));
    project.run(&basic(""), &["--cache", "cache"]).succeeded();
    // A directory in the place of an entry can be neither read nor replaced.
    for entry in fs::read_dir(project.path("cache")).unwrap() {
        let path = entry.unwrap().path();
        fs::remove_file(&path).unwrap();
        fs::create_dir_all(path.join("inner")).unwrap();
    }
    let run = project.run(&basic(""), &["--cache", "cache"]).succeeded();
    assert_eq!(run.stderr.matches("adds no more to the cache").count(), 1, "{}", run.stderr);
    assert_close(&project.column("c_ell"), &expected, 1e-12, "without a cache");
}
