//! One table gives the same bandpowers, however it was saved.

use super::*;

#[test]
fn every_format_gives_the_same_bandpowers() {
    let project = Project::new();
    let config = |name: &str| {
        let config = basic("[covariance]\nmethod = 'none'").replace("10, 20, 30", "12");
        config.replace("'c.csv'", &quoted(fixture(name))).replace("e1", "e")
    };
    let expected = project.bandpowers(&config("table.csv"));
    for name in [
        "table.ipac",
        "table.bars",
        "table.ecsv",
        "ascii.fits.gz",
        "binary.fits.gz",
        "table.parquet",
        "astropy.parquet",
        "compound.h5",
        "columns.h5",
        "table.npy",
    ] {
        assert_close(&project.bandpowers(&config(name)), &expected, 1e-5, name);
    }
}

fn sexagesimal(value: f64) -> String {
    let (size, sign) = (value.abs(), if value < 0.0 { "-" } else { "+" });
    format!(
        "{sign}{:02}:{:02}:{:012.9}",
        size.floor(),
        (size * 60.0 % 60.0).floor(),
        size * 3600.0 % 60.0
    )
}

#[test]
fn every_spelling_gives_the_same_bandpowers() {
    let project = Project::new();
    let (sources, text) = (&project.sources, project.sources.csv());
    let (header, body) = text.split_once('\n').unwrap();
    let [ra, dec, e1] = ["ra", "dec", "e1"].map(|name| sources.get(name));
    let rows = |row: &dyn Fn(usize) -> String| {
        "ra,dec,e1\n".to_string() + &String::from_iter((0..ra.len()).map(row))
    };
    let utf16: Vec<u8> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let expected = project.bandpowers(&basic(""));
    let spellings: [(&str, Vec<u8>, &str); 15] = [
        ("FITS", sources.fits(), "hdu = 1"),
        ("tabs and CRLF", text.replace(',', "\t").replace('\n', "\r\n").into(), ""),
        ("decimal commas", text.replace(',', ";").replace('.', ",").into(), ""),
        (
            "stated separators",
            text.replace(',', ";").replace('.', ",").into(),
            "delimiter = ';'\ndecimal_comma = true",
        ),
        ("pipes and CR", text.replace(',', " | ").replace('\n', "\r").into(), ""),
        ("a header behind #", format!("# {text}").replace(',', "  ").into(), ""),
        ("UTF-16", utf16, ""),
        ("a Latin-1 title", [b"Catalogue d'\xe9t\xe9\n\n", text.as_bytes()].concat(), ""),
        (
            "capitals and a mark",
            format!("\u{feff}{}\n{body}\n\n", header.to_uppercase().replace(',', " , ")).into(),
            "",
        ),
        (
            "quotes and Fortran",
            rows(&|i| format!("\"{}\",\"{}\",{:e}\n", ra[i], dec[i], e1[i]).replace('e', "D"))
                .into(),
            "",
        ),
        (
            "sexagesimal",
            rows(&|i| format!("{},{},{}\n", sexagesimal(ra[i] / 15.0), sexagesimal(dec[i]), e1[i]))
                .into(),
            "unit = 'sexagesimal'",
        ),
        (
            "radians",
            rows(&|i| format!("{},{},{}\n", ra[i].to_radians(), dec[i].to_radians(), e1[i])).into(),
            "unit = 'radians'",
        ),
        ("hours", sources.clone().with("ra", |_, ra| ra / 15.0).csv().into(), "unit = 'hours'"),
        (
            "wrapped",
            sources.clone().with("ra", |i, ra| ra + 360.0 * ((i % 3) as f64 - 1.0)).csv().into(),
            "",
        ),
        (
            "rows to drop",
            format!("{text}1,2,,0,1,0\n-999,2,3,0,1,0\n1,2,n.d.,0,1,0\n").into(),
            "missing = 'drop'\nmissing_values = [-999, 'n.d.']",
        ),
    ];
    for (name, bytes, settings) in spellings {
        project.write("c.csv", bytes);
        assert_close(
            &project.bandpowers(&format!("{BINS}{CATALOG}{settings}\n{FIELD}")),
            &expected,
            1e-4,
            name,
        );
    }

    let lines: Vec<&str> = body.lines().collect();
    for (name, lines) in ["a+[1]!", "b"].iter().zip(lines.chunks(1000)) {
        project.write(&format!("tiles/{name}.csv"), format!("{header}\n{}\n", lines.join("\n")));
    }
    project.write("bare.txt", body);
    for path in ["'tiles/*.csv'", "['tiles/b.csv', 'tiles/a+[1]!.csv']"] {
        assert_close(
            &project.bandpowers(&basic("").replace("'c.csv'", path)),
            &expected,
            1e-4,
            path,
        );
    }
    let by_number =
        basic("").replace("c.csv", "bare.txt").replace("'ra'", "0").replace("'dec'", "1");
    assert_close(&project.bandpowers(&by_number.replace("'e1'", "2")), &expected, 1e-4, "numbers");
}

#[test]
fn a_configuration_may_come_from_windows_and_from_another_directory() {
    let project = Project::new();
    let expected = project.bandpowers(&basic(""));
    let text = format!("\u{feff}{}", basic("").replace('\n', "\r\n").replace("c.csv", "../c.csv"));
    fs::remove_dir_all(project.path("out")).unwrap();
    for bytes in [text.encode_utf16().flat_map(u16::to_le_bytes).collect(), text.into_bytes()] {
        project.write("out/windows.toml", bytes);
        project.catell(&["run", "out/windows.toml"]).succeeded();
        assert_close(&project.column("c_ell"), &expected, 1e-9, "");
    }
}

#[test]
fn a_list_of_nested_pixels_is_the_same_map() {
    let project = Project::new();
    let mut values = Columns::random(PIXELS, 2).get("e1");
    values[2000..].fill(f64::NAN);
    let mask: Vec<f64> = values.iter().map(|value| f64::from(!value.is_nan())).collect();
    project.map("m.fits", &[("mask", &mask), ("T", &values)], None);
    let row = |ring: usize| {
        format!("{},{}\n", cdshealpix::nested::get(4).from_ring(ring as u64), values[ring])
    };
    project.write("m.csv", "pixel,value\n".to_string() + &String::from_iter((0..2000).map(row)));
    let field = format!("{BINS}[fields.m]\nkind = 'map'\n");
    let expected = project
        .bandpowers(&format!("{field}map = {{ path = 'm.fits', column = 'T' }}\nmask = 'm.fits'"));
    let listed = format!(
        "{field}map = {{ path = 'm.csv', nside = 16, ordering = 'nested' }}\nmissing = 'drop'"
    );
    assert_close(&project.bandpowers(&listed), &expected, 1e-9, "");
}
