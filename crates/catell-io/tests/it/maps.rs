//! One map in every layout.

use catell_io::{FileKind, Frame, MapOptions, Ordering, inspect, read_map, write_map};

use super::*;

pub const MAPS: [&str; 8] = [
    "nested.fits.gz",
    "partial.fits.gz",
    "maps.npy",
    "float.hsp",
    "plain.hsp",
    "integer.hsp",
    "short.hsp",
    "record.hsp",
];

fn sky(value: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..192).map(|p| if p % 7 == 0 { f64::NAN } else { value(f64::from(p + 1)) }).collect()
}

fn options(hdu: Option<&str>, columns: &[&str]) -> MapOptions {
    let columns = columns.iter().map(|&name| name.into()).collect();
    MapOptions { hdu: hdu.map(Into::into), columns, ..MapOptions::default() }
}

#[test]
fn every_layout_gives_the_same_map() {
    let hdf5 = [("maps.h5", Some("nest")), ("maps.h5", Some("/stack/sky"))];
    for (name, hdu) in MAPS.map(|name| (name, None)).into_iter().chain(hdf5) {
        let map = read_map(fixture(name), &options(hdu, &[])).unwrap();
        assert_same(&map.columns[0], &sky(|v| v), name);
        assert_eq!(
            (map.info.nside, map.info.frame),
            (4, (name == MAPS[0]).then_some(Frame::Galactic))
        );
        let table = TableOptions { hdu: hdu.map(Into::into), ..TableOptions::default() };
        let summary = inspect(fixture(name), &table).unwrap();
        assert_eq!((summary.kind, summary.map), (FileKind::Map, Some(Ok(map.info))), "{name}");
    }
    for name in ["bits.hsp", "boolean.hsp"] {
        assert_same(
            &read_map(fixture(name), &options(None, &[])).unwrap().columns[0],
            &sky(|_| 1.0),
            name,
        );
    }
    for (name, columns) in
        [("nested.fits.gz", ["-u", "0"]), ("maps.npy", ["-1", "0"]), ("record.hsp", ["-b", "a"])]
    {
        let map = read_map(fixture(name), &options(None, &columns)).unwrap();
        assert_same(&map.columns.concat(), &[sky(|v| -2.0 * v), sky(|v| v)].concat(), name);
    }
}

#[test]
fn what_a_file_leaves_out_must_be_given() {
    let (path, bare) = (fixture("maps.h5"), options(Some("maps/bare"), &[]));
    let with_nside = |nside| MapOptions { nside: Some(nside), ..bare.clone() };
    assert_refused(read_map(&path, &bare), &["maps.h5", "nside"]);
    assert_same(&read_map(&path, &with_nside(4)).unwrap().columns[0], &sky(|v| v), "bare");
    assert_refused(read_map(&path, &with_nside(2)), &["pixel index 48"]);
    assert_refused(read_map(&path, &with_nside(1 << 20)), &["limit", "16384"]);

    let scratch = Scratch::new();
    let default = MapOptions::default();
    let nested = MapOptions { ordering: Some(Ordering::Nested), ..MapOptions::default() };
    let unordered = scratch.file("a", patched(unpacked("nested.fits.gz"), "ORDERING", "COMMENT "));
    assert_refused(read_map(&unordered, &default), &["ORDERING"]);
    assert_same(&read_map(&unordered, &nested).unwrap().columns[0], &sky(|v| v), "given");
    assert_refused(read_map(fixture("partial.fits.gz"), &nested), &["ordering", "Ring"]);
    assert_refused(read_map(fixture("binary.fits.gz"), &default), &["no HEALPix map"]);
    let twice = scratch.file("b", "pixel,value\n3,1\n3,2\n");
    assert_refused(
        read_map(twice, &MapOptions { nside: Some(1), ..default }),
        &["pixel 3", "twice"],
    );
}

#[test]
fn a_redmapper_mask_has_its_own_keywords() {
    let mut bytes = unpacked("partial.fits.gz");
    for (old, new) in [
        ("ORDERING= 'RING    '", "NEST    =          0"),
        ("'PIXEL ", "'HPIX  "),
        ("INDXSCHM", "COMMENT "),
    ] {
        bytes = patched(bytes, old, new);
    }
    let map = read_map(Scratch::new().file("mask.fit", bytes), &MapOptions::default()).unwrap();
    assert_same(&map.columns[0], &sky(|v| v), "redMaPPer");
}

#[test]
fn a_written_map_reads_back_also_from_rows_of_many_pixels() {
    let mut bytes = Vec::new();
    write_map(&mut bytes, &[("T", &sky(|v| v))], Some(Frame::Ecliptic)).unwrap();
    let mut wide = patched(bytes.clone(), "'D  ", "'48D");
    wide = patched(wide, "NAXIS1  =                    8", "NAXIS1  =                  384");
    wide = patched(wide, "NAXIS2  =                  192", "NAXIS2  =                    4");
    for bytes in [bytes, wide] {
        let map = read_map(Scratch::new().file("map.fits", bytes), &MapOptions::default()).unwrap();
        assert_same(&map.columns[0], &sky(|v| v), "written");
        assert_eq!(map.info.frame, Some(Frame::Ecliptic));
    }
}
