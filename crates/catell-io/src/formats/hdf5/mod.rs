//! HDF5: a group with a dataset for each column, a dataset of compound rows, or a frame of pandas.

mod dataset;
mod file;
mod pandas;
mod raw;
mod scan;
mod tables;

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};

use dataset::{Entry, Store};
pub use tables::COVERAGE;
use tables::Listing;

use super::{Column, Pick, RowCount, Scan, Source, find_column};
use crate::error::{Result, bad};
use crate::header::Header;
use crate::stream::{Stream, head};

pub const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Whether the signature follows a user block, which has 512 bytes times a power of two. The stream
/// is past the shortest of those.
pub fn starts_later(stream: &mut Stream) -> Result<bool> {
    for start in (13..40).map(|power| 1 << power) {
        stream.advance_to(start)?;
        if head(stream, 8)? == SIGNATURE {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The paths of all tables in a file.
pub fn tables(path: &Path) -> Result<Vec<String>> {
    Ok(Listing::of(path)?.tables.into_iter().map(|table| table.name).collect())
}

/// One table. The columns of the file's other tables come after its own, and go by their paths.
pub struct Hdf5 {
    rows: u64,
    columns: Vec<Column>,
    stores: Vec<Option<Store>>,
    header: Header,
    linked: Vec<PathBuf>,
}

/// The length of the column `anchor`, or else the commonest.
fn rows_of(own: &[Entry], aside: &[Entry], anchor: Option<&str>) -> u64 {
    let columns: Vec<Column> = own.iter().chain(aside).map(|entry| entry.column.clone()).collect();
    let find = |name: &str| own.iter().chain(aside).nth(find_column(&columns, name).ok()?)?.rows();
    let anchored = anchor.and_then(|name| find(name).or_else(|| find(name.rsplit_once('[')?.0)));
    let mut votes = HashMap::<u64, usize>::new();
    own.iter().filter_map(Entry::rows).for_each(|rows| *votes.entry(rows).or_default() += 1);
    anchored
        .or(votes.into_iter().max_by_key(|&(rows, votes)| (votes, rows)).map(|own| own.0))
        .unwrap_or(0)
}

impl Hdf5 {
    pub fn open(path: &Path, wanted: Option<&str>, anchor: Option<&str>) -> Result<Self> {
        let mut listing = Listing::of(path)?;
        let chosen = listing.choose(path, wanted, anchor)?;
        let table = listing.tables.swap_remove(chosen);
        let own =
            table.entries.map_err(|why| bad!("table {:?} cannot be read: {why}", table.name))?;
        let mut aside = table.blocks;
        for other in listing.tables {
            for mut entry in other.entries.unwrap_or_default() {
                entry.column.name = entry.column.path.clone();
                entry.column.keys = entry.column.keys.or(&other.header);
                aside.push(entry);
            }
        }
        aside.iter_mut().for_each(|entry| entry.column.is_aside = true);
        let rows = rows_of(&own, &aside, anchor);
        let (mut columns, mut stores) = (Vec::new(), Vec::new());
        for Entry { mut column, stored } in own.into_iter().chain(aside) {
            if let Some(&(length, _)) = stored.as_ref().filter(|stored| stored.0 != rows) {
                column.refuse(format!("it has {length} rows, and the table has {rows}"));
            }
            stores.push(stored.map(|stored| stored.1).filter(|_| column.refusal.is_none()));
            columns.push(column);
        }
        let files = BTreeSet::from_iter(stores.iter().flatten().map(|store| &store.file));
        let linked = files.into_iter().filter(|file| *file != path).cloned().collect();
        Ok(Self { rows, columns, stores, header: table.header, linked })
    }
}

impl Source for Hdf5 {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn rows(&self) -> RowCount {
        RowCount { count: self.rows, exact: true }
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn linked_files(&self) -> &[PathBuf] {
        &self.linked
    }

    fn scan(&self, picks: &[Pick], rows: Range<u64>) -> Result<Scan> {
        let store = |pick: &Pick| {
            let store = self.stores[pick.column].clone();
            Ok((store.ok_or_else(|| bad!("column {} cannot be read", pick.column))?, pick.element))
        };
        scan::scan(picks.iter().map(store).collect::<Result<_>>()?, rows)
    }
}
