//! Hands any bytes to every reader. An error is fine; a panic, a hang or a huge allocation is not.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use catell::Table as _;
use catell_io::{
    CatalogFile, MapOptions, Request, SpectraOptions, Table, TableOptions, inspect, map_info,
    read_alm, read_sky_maps, read_spectra, read_theory,
};
use tempfile::NamedTempFile;

/// A sound file of a few bytes may stand for more cells than this, which only takes long.
const MOST_CELLS: u64 = 200_000;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| {
    // The readers catch the panics of other crates' decoders. Any other panic still aborts.
    std::panic::set_hook(Box::new(|panic| {
        if panic.location().is_some_and(|place| place.file().contains("catell")) {
            eprintln!("{panic}");
            std::process::abort();
        }
    }));
    NamedTempFile::new().expect("a temporary file")
});

fn read_table(path: &Path, table: &Table) {
    let names: Vec<&str> = table.columns().iter().map(|column| column.name.as_str()).collect();
    for name in names.iter().take(4) {
        let selection = Request::selection(&[format!("`{name}` > 0")]);
        let requests = [Request::number(&format!("{name}[0]")), Request::longitude(name, None)];
        for request in requests.into_iter().chain(selection) {
            table.read_part(&[request], 1, 2).into_iter().flatten().for_each(drop);
        }
    }
    if let [lon, lat, ..] = names[..] {
        _ = CatalogFile::open(&[path], lon, lat, None, &TableOptions::default()).map(|c| c.frame());
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (path, options) = (FILE.path(), TableOptions::default());
    std::fs::write(path, bytes).expect("room for the file");
    _ = Request::selection(&[String::from_utf8_lossy(&bytes[..bytes.len().min(200)])]);
    if let Ok(table) = Table::open(&[path], &options) {
        let widths = table.columns().iter().map(|column| column.width.unwrap_or(1) as u64);
        if widths.fold(1, u64::saturating_add).saturating_mul(table.rows().count) > MOST_CELLS {
            return;
        }
        read_table(path, &table);
    }
    if map_info(path, &MapOptions::default()).is_ok_and(|info| info.nside > 128) {
        _ = read_sky_maps(path, &MapOptions::default(), None, Some(20_000_000));
        return;
    }
    _ = read_sky_maps(path, &MapOptions::default(), None, None);
    _ = read_spectra(path, &SpectraOptions::default());
    _ = read_alm(path, None, None, Some(20_000_000));
    _ = read_theory(path, &[["a", "b"]], &SpectraOptions::default());
    _ = inspect(path, &options);
});
