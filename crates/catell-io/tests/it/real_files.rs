//! Public survey files, where `../shared/data` has them. The expected figures are from pandas,
//! astropy and healpy. The other modules hold the same quirks in files of our own.

use catell_io::{AngleUnit, FileKind, MapOptions, SpectraOptions, inspect, read_map, read_spectra};

use super::*;

fn shared() -> Option<PathBuf> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    if !directory.is_dir() {
        eprintln!("skipped: ../shared/data is absent");
    }
    directory.is_dir().then_some(directory)
}

/// Σ (i + 1) vᵢ over the values that are there, which depends on their order too.
#[track_caller]
fn assert_moment(values: &[f64], expected: f64, name: &str) {
    let moment: f64 =
        (1..).zip(values).filter(|(_, v)| !v.is_nan()).map(|(i, v)| f64::from(i) * v).sum();
    assert!((moment / expected - 1.0).abs() < 1e-10, "{name}: {moment} is not {expected}");
}

#[test]
fn catalogues_go_from_inspection_to_positions() {
    let Some(directory) = shared() else { return };
    for (name, rows, lon, lat) in [
        ("frb_chime_3615.csv", 3615, 1132483123.390718, 221474401.4579888),
        ("frb_dsa_50000.fits", 50000, 225834987251.51007, 37728558558.31214),
        ("chimefrbcat1.csv", 600, 29823892.516182996, 8988727.595157001),
        ("frbcat_20210309.csv", 118, 1300282.5289791669, -56543.670223888876),
        ("DSA.ecsv", 67, 489128.03878209175, 157254.68165566731),
    ] {
        let path = directory.join(name);
        let summary = inspect(&path, &TableOptions::default()).unwrap();
        assert_eq!((summary.kind, summary.rows), (FileKind::Catalog, rows), "{name}");
        let guess = summary.position.unwrap();
        assert_eq!(guess.unit == AngleUnit::Sexagesimal, name.starts_with("frbcat"));
        let unit = Some(guess.unit);
        let found = read(
            &path,
            &[Request::longitude(&guess.lon, unit), Request::latitude(&guess.lat, unit)],
        )
        .unwrap();
        assert_moment(&found[0], lon, name);
        assert_moment(&found[1], lat, name);
    }
    assert_refused(
        read(&directory.join("frbcat_20210309.csv"), &numbers(&["rmp_dm"])),
        &["row 1", "179.47&plusmn0.05"],
    );
    let chime = inspect(directory.join("chimefrbcat1.csv"), &TableOptions::default()).unwrap();
    assert!(
        chime
            .columns
            .iter()
            .any(|c| c.column.name == "exp_low" && c.sentinel.unwrap().0 == -9999.0)
    );
}

#[test]
fn maps_theory_and_sacc() {
    let Some(directory) = shared() else { return };
    let kind = |name| inspect(directory.join(name), &TableOptions::default()).unwrap().kind;
    for (name, nside, moment) in [
        ("sel_quaia.fits", 64, 573817460.4374263),
        ("DESwlMETACAL_mask_zbin0_ns32.fits.gz", 32, 83231612002.0),
        ("wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits", 32, 789332.0863979757),
        ("test_dr8_mask.fit", 2048, 9527358538.84375),
        ("DES_mask_ns32.hdf5", 32, 83231612002.0),
    ] {
        assert_eq!(kind(name), FileKind::Map);
        let options = match name.ends_with("hdf5") {
            true => MapOptions {
                hdu: Some("mask_DESwl0".into()),
                nside: Some(32),
                ..MapOptions::default()
            },
            false => MapOptions::default(),
        };
        let map = read_map(directory.join(name), &options).unwrap();
        assert_eq!(map.info.nside, nside);
        assert_moment(&map.columns[0], moment, name);
    }
    for (name, d_ell, moment) in [
        ("frb_dm_theory_cl.txt", None, 128838.99746030984),
        ("planck2018_theory_dl.txt", Some(true), 81094.08673866332),
    ] {
        assert_eq!(kind(name), FileKind::Theory);
        let found = read_spectra(
            directory.join(name),
            &SpectraOptions { d_ell, ..SpectraOptions::default() },
        )
        .unwrap();
        assert_moment(&found.values[0], moment, name);
    }
    assert_eq!(kind("DES_ns32_cls_cov.fits"), FileKind::Sacc);
}
