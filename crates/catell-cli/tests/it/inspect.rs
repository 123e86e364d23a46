//! What `catell inspect` prints is a configuration that runs.

use super::*;

impl Project {
    #[track_caller]
    pub fn starter(&self, file: &str) -> String {
        self.catell(&["inspect", file]).succeeded().stdout
    }
}

#[test]
fn a_catalogue_with_gaps_and_sentinels() {
    let project = Project::new();
    let sources = project.sources.clone().with("e1", |row, e| [-9999.0, f64::NAN, e][row.min(2)]);
    project.write(
        "it's \"new\".csv",
        sources.csv().replace('\n', "\r\n").replace("zbin", "\"z\nbin\""),
    );
    let starter = project.starter("it's \"new\".csv");
    let line = starter.lines().find(|line| line.starts_with("# e1")).unwrap();
    assert!(starter.contains("2000 rows") && line.contains(" 1  -9999 × 1"), "{starter}");
    assert!(starter.contains("values = [\"e1\", \"e2\"]") && starter.contains("weight = \"w\""));
    assert!(project.run(&starter, &[]).succeeded().stderr.contains("dropped 2 rows"));
}

#[test]
fn bins_suit_a_small_footprint_across_longitude_zero() {
    let project = Project::new();
    let patch = project.sources.clone().with("ra", |_, ra| (ra / 18.0 + 350.0) % 360.0);
    project.write("c.csv", patch.with("dec", |_, dec| dec / 9.0).csv());
    let outcome = project.run(&project.starter("c.csv"), &[]).succeeded();
    assert!(!outcome.stderr.contains("condition number"), "{outcome:?}");
}

#[test]
fn positions_alone_maps_and_theory() {
    let project = Project::new();
    project.write("positions.csv", Columns(project.sources.0[..2].to_vec()).csv());
    let mut values = Columns::random(PIXELS, 2).get("e1");
    values[..500].fill(f64::NAN);
    project.map("m.fits", &[("T", &values)], None);
    project.table("cl.txt", "C_ell", 200, |ell| (1e-4 / (ell + 1.0)).to_string());
    project.run(&project.starter("positions.csv"), &[]).succeeded();
    project.run(&(project.starter("m.fits") + &project.starter("cl.txt")), &[]).succeeded();
    assert!(project.column("theory").iter().all(|&theory| theory > 0.0));
    assert!(project.starter("out/spectra.sacc").contains("a SACC file"));
}

#[test]
fn a_flag_is_suggested_only_if_it_can_be_zero() {
    let project = Project::new();
    project.write("c.csv", "ra,dec,dm,flag_frac,bad_flag\n10,20,3,0.2,0\n80,-5,4,0.3,1\n");
    let starter = project.starter("c.csv");
    assert!(starter.contains("# select = [\"bad_flag == 0\"]"), "{starter}");
}
