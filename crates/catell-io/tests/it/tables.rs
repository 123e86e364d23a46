//! One table in every format.

use catell_io::{FileKind, inspect};

use super::*;

pub const TABLES: [&str; 11] = [
    "binary.fits.gz",
    "ascii.fits.gz",
    "table.parquet",
    "astropy.parquet",
    "columns.h5",
    "compound.h5",
    "table.npy",
    "table.csv",
    "table.ecsv",
    "table.ipac",
    "table.bars",
];

fn column(formula: impl Fn(usize) -> f64) -> Vec<f64> {
    (0..24).map(formula).collect()
}

pub fn requests() -> Vec<Request> {
    vec![
        Request::longitude("ra", None),
        Request::latitude(" Dec", None),
        Request::number("-zbin"),
        select(&["e == 0.3"]),
        select(&["id > 4611686018427387910", "id != 4611686018427387913"]),
        select(&["survey == 'DSA 110'"]),
        select(&["zbin < 2"]),
        select(&["zbin < 2", "e >= 1"]),
    ]
}

#[test]
fn every_format_gives_the_same_columns_in_any_chunks_and_parts() {
    let zbin = |i| if i == 5 { f64::NAN } else { (i % 3) as f64 };
    let expected = [
        column(|i| 15.0 * i as f64 + 0.25),
        column(|i| 7.5 * i as f64 - 86.25),
        column(|i| -zbin(i)),
        column(|i| f64::from(i == 3)),
        column(|i| f64::from(i > 6 && i != 9)),
        column(|i| f64::from(i % 2 == 0)),
        column(|i| if i == 5 { f64::NAN } else { f64::from(i % 3 < 2) }),
        column(|i| f64::from(i % 3 < 2 && i >= 10)),
    ];
    let scratch = Scratch::new();
    let mut paths = TABLES.map(fixture).to_vec();
    paths.push(scratch.file("!cat+1[2].fits", unpacked("binary.fits.gz")));
    paths.push(scratch.file("table.csv.gz", gzip(&unpacked("table.csv"))));
    for path in paths {
        for (chunk_rows, parts) in [(1000, 1), (1, 1), (7, 2), (3, 5), (4, 31)] {
            let table = Table::open(&[&path], &TableOptions::default())
                .unwrap()
                .with_chunk_rows(chunk_rows);
            assert_eq!((table.rows().count, table.rows().exact), (24, true), "{path:?}");
            let mut found = vec![Vec::new(); expected.len()];
            for chunk in (0..parts).flat_map(|k| table.read_part(&requests(), k, parts).unwrap()) {
                let chunk = chunk.unwrap();
                assert_eq!((chunk.first_row, &*chunk.file), (found[0].len() as u64 + 1, &*path));
                assert!(chunk.len() <= chunk_rows);
                found.iter_mut().zip(chunk.columns).for_each(|(all, more)| all.extend(more));
            }
            found
                .iter()
                .zip(&expected)
                .for_each(|(found, expected)| assert_same(found, expected, &path));
        }
        let summary = inspect(&path, &TableOptions::default()).unwrap();
        assert_eq!((summary.kind, summary.rows), (FileKind::Catalog, 24));
        assert_eq!(summary.position.unwrap().lat.to_lowercase(), "dec");
    }
}

#[test]
fn vectors_bits_and_booleans() {
    for name in ["binary.fits.gz", "table.parquet", "columns.h5", "compound.h5", "table.npy"] {
        let path = fixture(name);
        assert_same(
            &read(&path, &numbers(&["-V[1]"])).unwrap()[0],
            &column(|i| 2.0 * i as f64),
            name,
        );
        assert_refused(read(&path, &numbers(&["v"])), &[name, "v[0]"]);
    }
    for name in ["binary.fits.gz", "table.parquet", "columns.h5"] {
        assert_eq!(
            read(&fixture(name), &[select(&["odd == true"])]).unwrap()[0],
            column(|i| (i % 2) as f64)
        );
    }
    let fits = fixture("binary.fits.gz");
    assert_eq!(read(&fits, &numbers(&["bits[9]"])).unwrap()[0], column(|i| f64::from(i == 9)));
    assert_refused(read(&fits, &numbers(&["v[2]"])), &["2 elements"]);
    assert_refused(read(&fits, &numbers(&["ragged"])), &["ragged", "does not hold"]);
    assert_refused(read(&fixture("columns.h5"), &numbers(&["edges"])), &["edges", "3 rows"]);
    let ragged = read(&fixture("table.parquet"), &numbers(&["ragged[1]"])).unwrap();
    assert_same(&ragged[0], &column(|i| if i % 3 == 2 { i as f64 } else { f64::NAN }), "ragged");
}

#[test]
fn hdus_and_names() {
    let path = fixture("binary.fits.gz");
    let hdu = |name: &str| TableOptions { hdu: Some(name.into()), ..TableOptions::default() };
    for name in ["2", "other"] {
        assert_eq!(read_with(&path, &hdu(name), &numbers(&["x"])).unwrap(), [[1.5]]);
    }
    assert_refused(Table::open(&[&path], &hdu("7")), &["SOURCES", "OTHER"]);
    assert_refused(Table::open(&[&path], &hdu("0")), &["no table"]);
    assert_refused(
        Table::open(&[fixture("maps.h5")], &TableOptions::default()),
        &["hdu", "/maps/nest"],
    );
    assert_refused(read(&path, &numbers(&["z_bin"])), &["binary.fits.gz", "z_bin", "are \"zbin\""]);
    assert_refused(read(&path, &[select(&["zbin == '1'"])]), &["zbin", "quotes"]);
    assert_refused(read(&path, &[select(&["survey == 1"])]), &["survey", "row 1", "DSA 110"]);

    let scratch = Scratch::new();
    let path = scratch.file("case.csv", "Flux,FLUX,z,z\n1,2,3,4\n");
    assert_eq!(read(&path, &numbers(&["FLUX", "3"])).unwrap(), [[2.0], [4.0]]);
    assert_refused(read(&path, &numbers(&["flux"])), &["ambiguous", "Flux", "FLUX"]);
    assert_refused(read(&path, &numbers(&["z"])), &["ambiguous"]);
}

#[test]
fn sentinels_are_missing_unless_a_selection_names_them() {
    let options = |values: &[&str]| TableOptions {
        missing_values: values.iter().map(|&value| value.into()).collect(),
        ..TableOptions::default()
    };
    let scratch = Scratch::new();
    let path = scratch.file("a.csv", "x,y\n-999.0,1\nbad,1\n2,1\n");
    let requests = [Request::number("x"), select(&["x < 5"]), select(&["x != -999"])];
    let found = read_with(&path, &options(&["-999", "bad"]), &requests).unwrap();
    let nan = f64::NAN;
    assert_same(&found.concat(), &[nan, nan, 2.0, nan, nan, 1.0, 0.0, nan, 1.0], "text");
    let declared =
        patched(unpacked("binary.fits.gz"), "TUNIT4  = 'rad     '", "TNULL5  =        0.1");
    let declared = read(&scratch.file("null.fits", declared), &numbers(&["e"])).unwrap();
    assert_same(&declared[0][..2], &[0.0, nan], "TNULL on floats");
    let single =
        read_with(&fixture("binary.fits.gz"), &options(&["0.1"]), &numbers(&["e"])).unwrap();
    assert_same(&single[0][..3], &[0.0, nan, 0.2f32.into()], "float32");
}

#[test]
fn lists_and_patterns() {
    let scratch = Scratch::new();
    let second = scratch.file("run[1]/b.csv", "y,x\n0,3\n0,4\n");
    let first = scratch.file("run[1]/a.csv", "x\n1\n2\n");
    scratch.file("run[1]/ab.csv", "x,y\n");
    let options = TableOptions::default();
    let table = Table::open(&[first.with_file_name("*.csv")], &options).unwrap();
    assert_eq!(gather(table.read(&numbers(&["x"])).unwrap(), 1).unwrap(), [[1.0, 2.0, 3.0, 4.0]]);
    assert_refused(table.read(&numbers(&["y"])).map(|_| ()), &["a.csv", "no column"]);
    assert_refused(Table::open(&[&first, &second, &first], &options), &["twice"]);
    assert_refused(Table::open(&[first.with_file_name("*.fits")], &options), &["no file matches"]);
    assert_refused(
        Table::open(&[first.with_file_name("[a].csv")], &options),
        &["[a].csv", "no such file"],
    );
    assert_refused(Table::open(&[first.parent().unwrap()], &options), &["directory"]);
}

#[test]
fn threads_share_long_text_files_whose_length_is_only_estimated() {
    let scratch = Scratch::new();
    let rows = 60_000;
    let text = |pad: &dyn Fn(usize) -> usize| {
        (0..rows)
            .fold("i,pad\n".to_string(), |text, i| text + &format!("{i},{}\n", "x".repeat(pad(i))))
    };
    let too_few = scratch.file("a.csv", text(&|i| if i < rows / 3 { 90 } else { 1 }));
    let too_many = scratch
        .file("b.csv.gz", gzip(text(&|i| if i < rows / 3 * 2 { 30 } else { 200 }).as_bytes()));
    let table = Table::open(&[too_few, too_many], &TableOptions::default()).unwrap();
    assert!(!table.rows().exact);
    let found: Vec<f64> = std::thread::scope(|scope| {
        let table = &table;
        let part =
            move |k| gather(table.read_part(&numbers(&["i"]), k, 7).unwrap(), 1).unwrap().remove(0);
        let workers: Vec<_> = (0..7).map(|k| scope.spawn(move || part(k))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert!(found.into_iter().eq((0..2 * rows).map(|i| (i % rows) as f64)));
}
