//! Functions of ℓ, and other small tables.

use std::f64::consts::TAU;

use catell_io::{
    FileKind, FitsTableWriter, Spectra, SpectraOptions, inspect, read_columns, read_spectra,
};

use super::*;

fn spectra(text: &str, columns: &[&str], d_ell: Option<bool>) -> Result<Spectra> {
    let columns = columns.iter().map(|&name| name.into()).collect();
    read_spectra(
        Scratch::new().file("cl.txt", text),
        &SpectraOptions { columns, d_ell, ..SpectraOptions::default() },
    )
}

#[test]
fn headers_and_column_choices() {
    for (text, columns) in [
        ("2 4 -1\n3 9 1\n", &[][..]),
        ("2 -1 4\n3 1 9\n", &["2", "1"]),
        ("# ell C_ell TE  [(pc cm^-3)^2]\n0 0 0\n1 0 0\n2 4 -1\n3 9 1\n", &[]),
        ("# 1:l 2:TT 3:TE\n2 4 -1\n3 9 1\n", &[]),
        ("\"L\" \"TT\" \"TE\"\n\"1\" 2 4 -1\n\"2\" 3 9 1\n", &[]),
        ("te,ell,tt\n1,2,4\n-1,3,9\n", &["TT", "-TE"]),
    ] {
        let found = spectra(text, columns, None).unwrap();
        assert_same(&found.values.concat(), &[0.0, 0.0, 4.0, 9.0, 0.0, 0.0, -1.0, 1.0], text);
        let summary = inspect(Scratch::new().file("cl", text), &TableOptions::default()).unwrap();
        assert_eq!(summary.kind, FileKind::Theory, "{text}");
    }
}

#[test]
fn sparse_tables_are_interpolated_and_d_ell_is_undone() {
    let found = spectra("2 0.25 -2\n10 0.01 6\n100.5 9.900745031063587e-5 6\n", &[], None).unwrap();
    let power: Vec<_> = (2..=100).map(|l| f64::from(l).powi(-2)).collect();
    assert_same(&found.values[0][2..], &power, "power law");
    assert_eq!(found.values[1][2..7], [-2.0, -1.0, 0.0, 1.0, 2.0]);
    found.require(100).unwrap();
    assert_refused(found.require(101), &["cl.txt", "100", "101"]);
    let flat = spectra("ell D_ell\n0 1\n4 1\n", &[], Some(true)).unwrap();
    assert_same(&flat.values[0], &[0.0, TAU / 2.0, TAU / 6.0, TAU / 12.0, TAU / 20.0], "D_ℓ");
}

#[test]
fn doubtful_tables_are_refused() {
    assert_refused(spectra("ell D_ell\n2 1\n", &[], None), &["d_ell"]);
    assert_refused(spectra("2 1\n3 1\n3 2\n", &[], None), &["increase", "row 3"]);
    assert_refused(spectra("30 1\n40 1\n", &[], None), &["starts at ℓ = 30"]);
    assert_refused(spectra("2 1\n3 nan\n", &[], None), &["row 2", "missing"]);
    assert_refused(spectra("2 1\n1e12 1\n", &[], None), &["limit", "1000000"]);
    assert_refused(spectra("2 1\n3 1\n", &["0"], None), &["ℓ column"]);
    assert_refused(spectra("ell,cl\n", &[], None), &["no rows"]);
}

#[test]
fn pixel_windows_and_redshift_distributions() {
    let scratch = Scratch::new();
    let mut bytes = Vec::new();
    let mut writer =
        FitsTableWriter::new(&mut bytes, &[("TEMPERATURE", ""), ("POLARIZATION", "")], 2).unwrap();
    writer.write(&[[1.0, 0.9], [0.0, 0.8]]).unwrap();
    writer.finish().unwrap();
    let window =
        read_spectra(scratch.file("pixwin.fits", bytes), &SpectraOptions::default()).unwrap();
    assert_eq!(window.values, [[1.0, 0.9], [0.0, 0.8]]);
    let mut bytes = Vec::new();
    let mut writer = FitsTableWriter::new(&mut bytes, &[("LEFF", ""), ("TT", "")], 2).unwrap();
    writer.write(&[[2.0, 3.0], [7.0, 8.0]]).unwrap();
    writer.finish().unwrap();
    let unnamed = read_spectra(scratch.file("cl.fits", bytes), &SpectraOptions::default());
    assert_eq!(unnamed.unwrap().values, [[0.0, 0.0, 7.0, 8.0]]);
    assert_eq!(spectra("2 0.1234-105\n", &[], None).unwrap().values[0][2], 0.1234e-105);
    assert_eq!(spectra("1\n0.5\n", &[], None).unwrap().values, [[1.0, 0.5]]);
    let nz = read_columns(
        scratch.file("nz", "# z a b\n0.1 1 2\n0.2 3 4\n"),
        &["0", "B"],
        &TableOptions::default(),
    );
    assert_eq!(nz.unwrap(), [[0.1, 0.2], [2.0, 4.0]]);
}
