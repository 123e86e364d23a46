//! Public survey files, where `../shared/data` has them. The other modules hold the same quirks
//! in files of our own.

use super::*;

fn shared(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(name);
    if !path.is_file() {
        eprintln!("skipped: ../shared/data/{name} is absent");
    }
    path.is_file().then_some(path)
}

#[test]
fn files_go_from_inspection_to_a_report() {
    let project = Project::new();
    for name in [
        "chimefrbcat1.csv",
        "frb_chime_3615.csv",
        "frb_dsa_50000.fits",
        "frbcat_20210309.csv",
        "DSA.ecsv",
        "sel_quaia.fits",
        "DESwlMETACAL_mask_zbin0_ns32.fits.gz",
        "wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits",
    ] {
        let Some(path) = shared(name) else { continue };
        project.run(&project.starter(path.to_str().unwrap()), &[]).succeeded();
        assert!(project.column("error").iter().all(|&error| error > 0.0), "{name}");
    }
}

#[test]
fn wmap_has_the_power_that_planck_measured() {
    let names = [
        "wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits",
        "planck2018_theory_dl.txt",
        "pixel_window_n0032.fits",
    ];
    let [Some(map), Some(theory), Some(window)] = names.map(|name| shared(name).map(quoted)) else {
        return;
    };
    let project = Project::new();
    let found = project.bandpowers(&format!(
        "{BINS}[fields.t]\nkind = 'map'\nmap = {map}\nmissing = 'drop'\nsubtract_mean = true
        pixel_window = {{ path = {window}, column = 0 }}
        [[theory]]\nfields = ['t', 't']\npath = {theory}\ncolumns = 'TT'\nd_ell = true\nscale = 1e-6"
    ));
    let (theory, error) = (project.column("theory"), project.column("error"));
    assert!(
        (0..3).all(|i| (found[i] - theory[i]).abs() < 3.0 * error[i]),
        "{found:?} {theory:?} {error:?}"
    );
}
