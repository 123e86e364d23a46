//! Prints columns of a catalogue, or a summary of any file.
//!
//! ```text
//! cargo run --release --example read_table -- FILE [LON LAT [COLUMN...]]
//! ```

use std::process::ExitCode;

use catell_io::{Request, Result, Table, TableOptions, inspect};

fn print(path: &str, columns: &[String]) -> Result<()> {
    let options = TableOptions::default();
    let [lon, lat, others @ ..] = columns else {
        println!("{:#?}", inspect(path, &options)?);
        return Ok(());
    };
    let mut requests = vec![Request::longitude(lon, None), Request::latitude(lat, None)];
    requests.extend(others.iter().map(|name| Request::number(name)));
    for chunk in Table::open(&[path], &options)?.read(&requests)? {
        let chunk = chunk?;
        for row in 0..chunk.len() {
            println!("{:?}", chunk.columns.iter().map(|column| column[row]).collect::<Vec<_>>());
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let Some((path, columns)) = arguments.split_first() else {
        eprintln!("usage: read_table FILE [LON LAT [COLUMN...]]");
        return ExitCode::from(2);
    };
    print(path, columns).map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
