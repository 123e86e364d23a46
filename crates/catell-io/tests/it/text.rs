//! The spellings of a text table.

use catell_io::AngleUnit::{self, Degrees, Hours, Radians, Sexagesimal};

use super::*;

fn position(unit: Option<AngleUnit>) -> [Request; 2] {
    [Request::longitude("ra", unit), Request::latitude("dec", unit)]
}

/// Each holds ra = 187.5, 15 and dec = −0.25, 30.5.
pub const SPELLINGS: &[&str] = &[
    "ra,dec\n187.5,-0.25\n15,30.5",
    "\u{feff}\"RA\",\" Dec \"\r\n\"187.5\",\"-0.25\"\r\n\"15\",\"30.5\"\r\n\x1a",
    "ra\tnote\tdec\r187.5\ta b, c\t-0.25\r15\t\t30.5\r",
    "ra\t\tdec\n187.5\t-0.25\n15\t\t30.5\n",
    "ra\tdec\nN\t8N\n187.5\t-0.25\n15\t30.5\n",
    "ra,dec\nfloat64,double\n187.5,-0.25\n15,30.5\n",
    "sep=;\nra;dec\n187,5;-0,25\n15;30,5\n",
    "ra;dec\n187,500;-0,250\n15,000;30,500\n",
    "ra dec\n187,5 -0,25\n15 30,5\n",
    "ra,dec\n\"187,5\",\"-0,25\"\n15,\"30,5\"\n",
    "ra, dec\n187.5, −0.25\n+15, 30.5\n",
    "ra,dec\n187.5,-0.25,\n15,30.5,\n",
    "ra,dec,,\n187.5,-0.25,,\n,,,\n15,30.5,,\n",
    ",ra,dec\n0,187.5,-0.25\n1,15,30.5\n",
    "| ra | dec |\n|---:|:---|\n| 187.5 | -0.25 |\n| 15 | 30.5 |\n",
    "+--+--+\n|ra|dec|\n+--+--+\n|187.5|-0.25|\n|15|30.5|\n+--+--+\n",
    "# Made in 2020\n#  ra   dec\n  1.875D+02  -2.5d-1 # first\n\n# 3 4\n  1.5E1  30.5\n",
    "#ra,dec\n187.5,-0.25\n15,30.5\n",
    "# ra dec\n187.5,-0.25\n15,30.5\n",
    "# ra [h] dec [deg]\n12.5 -0.25\n1 30.5\n",
    "# ra dec\n# h deg\n12.5 -0.25\n1 30.5\n",
    "RA (hours),Dec (J2000)\n12.5,-0.25\n1,30.5\n",
    "My sources\n\nra dec\ndeg deg\n--- ---\n187.5 -0.25\n15 30.5\n",
    "name  ra    dec\n      h     deg\nA     12.5  -0.25\nB     1     30.5\n",
    "Survey of 2020,,\nVersion,2,\n,,\nname,ra,dec\n,[deg],[deg]\nA,187.5,-0.25\nB,15,30.5\n",
    "note,ra,dec\n\"two\nlines, \"\"quoted\"\"\",187.5,-0.25\n\"\n# 1,2,3\n\",15,30.5\n",
    "note,ra,dec\n#N/A,187.5,-0.25\n5\" wide,15,30.5\n",
    "\"ra\" \"dec\"\n\"1\" 187.5 -0.25\n\"2\" 15 30.5\n",
    "#   1 NUMBER  Running number\n#   2 RA  Right ascension [deg]\n#   3 DEC Declination [deg]\n1 187.5 -0.25\n2 15 30.5\n",
    "#RESOURCE=yCat\n#Column\tra\t(A11)\n\nra\tdec\tV\n\"h:m:s\"\t\"d:m:s\"\tmag\n-----\t-----\t---\n12 30 00.0\t-00 15 00\t\n01 00 00.0\t+30 30 00\t9.1\n",
    "ra,dec\n12h30m00s,-00d15m00s\n15d00m,30°30′00″\n",
    "ra dec\n187d30 -00d15\n15 30d30\n",
    "ra dec\n12h30m -0°15'0\"\n1h +30:30\n",
    "\\fixlen = T\n|   ra |    dec|  n|\n|double| double|int|\n  187.5   -0.25     \n     15    30.5   1\n",
    "# %ECSV 1.0\n# ---\n# datatype:\n# - name: dec\n#   unit: deg\n# - {name: ra, unit: hourangle,\n#   datatype: float64}\n# delimiter: ','\ndec,ra\n-0.25,12.5\n30.5,1\n",
];

#[test]
fn every_spelling_and_encoding_gives_the_same_columns() {
    let scratch = Scratch::new();
    for text in SPELLINGS {
        let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        let marked = format!("\u{feff}{}", text.trim_start_matches('\u{feff}'));
        let encodings = [
            text.as_bytes().to_vec(),
            gzip(text.as_bytes()),
            text.replace('\n', "\r\n").into(),
            wide(text, u16::to_le_bytes),
            wide(&marked, u16::to_le_bytes),
            wide(&marked, u16::to_be_bytes),
        ];
        for bytes in encodings {
            let found = read(&scratch.file("table", bytes), &position(None));
            let found = found.unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_same(&found.concat(), &[187.5, 15.0, -0.25, 30.5], text);
        }
    }
    for text in ["# ra dec\n1,5 2\n", "# a note, no more\nra dec\n1,5 2\n"] {
        assert_eq!(read(&scratch.file("tie", text), &position(None)).unwrap(), [[1.5], [2.0]]);
    }
    let latin = scratch.file("latin", b"d\xe9c,site\n-0\xb015',Z\xfcrich\n1,Bern\n");
    let requests = [Request::latitude("DÉC", None), select(&["site == 'Zürich'"])];
    assert_eq!(read(&latin, &requests).unwrap(), [[-0.25, 1.0], [1.0, 0.0]]);
}

#[test]
fn first_rows_with_missing_values_are_kept() {
    let scratch = Scratch::new();
    for text in
        ["n,x,y\nA,,\nB,1,2\n", "x y\nnan NULL\n1 2\n", "# x y\nnan nan\n1 2\n", "x,y\nNA,3\n1,2\n"]
    {
        assert_same(
            &read(&scratch.file("t", text), &numbers(&["x"])).unwrap()[0],
            &[f64::NAN, 1.0],
            text,
        );
    }
}

#[test]
fn doubtful_text_is_refused_with_its_place() {
    let long = format!("ra,dec\n1,2\n{}", "1".repeat(2 << 20));
    let cases: &[(&str, &[&str])] = &[
        (
            "ra,dec\n1,2\n\n179.47&plusmn0.05,3\n",
            &["t.csv", "\"ra\"", "row 2 (line 4)", "179.47&plusmn0.05"],
        ),
        ("ra,dec\n<0.1,2\n1,3\n", &["row 1", "<0.1"]),
        ("ra,dec\n<0.1,<2\n1,3\n4,5\n", &["row 1", "<0.1"]),
        ("# ra dec\n<0.1 <2\n1 3\n4 5\n", &["row 1", "<0.1"]),
        ("ra,dec\n1,2\n3,4\n5", &["line 4", "truncated"]),
        ("ra,dec,z\n1,2\n3,4,5\n6,7,8\n", &["line 2"]),
        ("ra,dec\n1,5,2,5\n3,5,4,5\n", &["2 names", "4 cells"]),
        ("ra,dec\n\"1,234\",2\n", &["1,234", "decimal"]),
        ("ra;dec\n1,5;2\n1.234;3\n", &["1.234", "decimal"]),
        ("n,ra,dec\n\"a,1,2\nb,3,4\nc,5,6\n", &["line 2", "quote"]),
        ("n,ra,dec\n\"a,1,2\n\"b,3,4\nc,5,6\n", &["line 2", "quote"]),
        ("n,ra,dec\na,1,2\n#2,3,4\n", &["line 3", "comment"]),
        ("ra,dec\n12:30:00,10:00:00\n", &["hours or in degrees", "unit"]),
        ("ra,dec\n1,2\n1,10:75:00\n", &["10:75:00"]),
        ("ra,dec\nmas,mas\n1,2\n", &["mas", "unit"]),
        ("1,2\n3,4\n", &["no header", "number"]),
        ("n,ra,dec\na,1,2\nTotal,1,2\n", &["line 3", "summary"]),
        ("ra,dec\n1,0.4-120\n3,4\n", &["0.4-120"]),
        ("", &["empty"]),
        ("ra,dec\n1,2\n\0\0\0\0", &["binary"]),
        ("PK\x03\x04", &["zip"]),
        (&long, &["limit", "1048576"]),
    ];
    let scratch = Scratch::new();
    for (text, words) in cases {
        println!("{text:.60}");
        assert_refused(read(&scratch.file("t.csv", text), &position(None)), words);
    }
}

#[test]
fn the_callers_settings_come_first() {
    let scratch = Scratch::new();
    let decimal = scratch.file("a", "ra,dec\ndeg,deg\n1.5,-0.5\n");
    let spelled = scratch.file("b", "ra,dec\n01:30:00,-00:09:37\n");
    let south = -(9.0 / 60.0 + 37.0 / 3600.0);
    for (path, unit, expected) in [
        (&decimal, Hours, [22.5, -0.5]),
        (&decimal, Radians, [1.5f64.to_degrees(), -0.5f64.to_degrees()]),
        (&spelled, Sexagesimal, [22.5, south]),
        (&spelled, Hours, [22.5, south]),
        (&spelled, Degrees, [1.5, south]),
    ] {
        assert_same(&read(path, &position(Some(unit))).unwrap().concat(), &expected, unit);
    }
    assert_refused(read(&decimal, &position(Some(Sexagesimal))), &["not sexagesimal"]);
    assert_refused(read(&spelled, &position(Some(Radians))), &["radians"]);
    let options =
        TableOptions { delimiter: Some('!'), decimal_comma: Some(true), ..TableOptions::default() };
    assert_eq!(
        read_with(&scratch.file("c", "ra!dec\n1,234!2\n"), &options, &position(None)).unwrap(),
        [[1.234], [2.0]]
    );
}

#[test]
fn a_long_table_keeps_its_order_and_names_its_first_bad_line() {
    let (scratch, count) = (Scratch::new(), 60_000);
    // Every row takes two lines, and a comment follows it.
    let row = |i: usize| format!("\"a note\nof two lines\",{},{}\n# {i}\n", i % 360, i % 90);
    let mut rows = Vec::from_iter((0..count).map(row));
    let table = |rows: &[String]| scratch.file("table", format!("note,ra,dec\n{}", rows.concat()));
    let want = [360, 90].map(|end| Vec::from_iter((0..count).map(|i| (i % end) as f64)));
    assert_eq!(read(&table(&rows), &position(None)).unwrap(), want);

    (rows[50_000], rows[55_000], rows[59_000]) = ("a,1\n".into(), "a,1,2,3\n".into(), "\0".into());
    let error = read(&table(&rows), &position(None)).unwrap_err().to_string();
    assert!(error.contains("line 150002 has 2 cells"), "{error}");
}
