//! Finds the distinct catalogues, pixelisations and columns among those that fields name.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::expr::{RowSetId, RowShape};
use super::set::{Input, Origin, RowSet};
use crate::base::array::Array;
use crate::base::error::{Result, mismatch, refuse};
use crate::base::frame::{Frame, Rotation};
use crate::base::key::{Key, key, key_of_values};
use crate::input::catalog::{Catalog, Column, Positions, Request, Table};

/// Rows that are compared before two catalogues are read to their ends.
const FIRST_ROWS: usize = 64;

/// The key of each table in a list of catalogues.
///
/// They decide which tables count as one, and so how columns are numbered. A worker takes them
/// from its client, so that both number alike.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TableKeys(Vec<Key>);

fn tables<'a>(catalogs: &[&'a Catalog]) -> impl Iterator<Item = &'a Arc<dyn Table>> {
    catalogs.iter().filter_map(|catalog| match &catalog.positions {
        Positions::Table(table) => Some(table),
        Positions::Arrays(_) => None,
    })
}

fn address(table: &Arc<dyn Table>) -> usize {
    Arc::as_ptr(table).addr()
}

impl TableKeys {
    /// With `by_content`, tables are keyed by all their bytes, as anything that lasts needs.
    pub fn new(catalogs: &[&Catalog], by_content: bool) -> Result<Self> {
        let (mut known, mut keys) = (HashMap::new(), Vec::new());
        for table in tables(catalogs) {
            let key = known.get(&address(table)).copied();
            let key = key.map_or_else(|| table.fingerprint(by_content), Ok)?;
            known.insert(address(table), key);
            keys.push(key);
        }
        Ok(Self(keys))
    }
}

/// The row sets so far.
pub(crate) struct Registry {
    pub sets: Vec<RowSet>,
    /// Each catalogue so far, with the row set that it is.
    catalogs: Vec<(RowSetId, Catalog)>,
    frame: Option<Frame>,
    epsilon: f64,
    /// Keys by address. Each array is kept alive, so that no other takes its address.
    table_keys: HashMap<usize, Key>,
    array_keys: HashMap<[usize; 2], (Key, Array)>,
}

impl Registry {
    /// For these catalogues, which are turned to `frame`.
    pub fn new(
        catalogs: &[&Catalog],
        keys: &TableKeys,
        frame: Option<Frame>,
        epsilon: f64,
    ) -> Result<Self> {
        if tables(catalogs).count() != keys.0.len() {
            return Err(mismatch());
        }
        let table_keys = tables(catalogs).map(address).zip(keys.0.iter().copied()).collect();
        let (sets, catalogs, array_keys) = Default::default();
        Ok(Self { sets, catalogs, frame, epsilon, table_keys, array_keys })
    }

    fn array_key(&mut self, array: &Array) -> Key {
        let entry = self.array_keys.entry([array.as_ptr().addr(), array.len()]);
        entry.or_insert_with(|| (key_of_values(array), array.clone())).0
    }

    fn catalog_key(&mut self, catalog: &Catalog) -> Key {
        match &catalog.positions {
            Positions::Arrays([lon, lat]) => key(&[self.array_key(lon), self.array_key(lat)]),
            Positions::Table(table) => self.table_keys[&address(table)],
        }
    }

    /// The rows of maps of this resolution. They have this shape, unless `iterations` are given.
    pub fn pixels(&mut self, nside: usize, shape: RowShape, iterations: Option<usize>) -> RowSetId {
        let (key, shape, band_limit) = match iterations {
            Some(count) => (key(&("pixels", nside, count)), RowShape::Iterated, 3 * nside - 1),
            None if shape == RowShape::Steps => (key(&("steps", nside)), shape, usize::MAX),
            None => (key(&("points", nside)), shape, usize::MAX),
        };
        if let Some(known) = self.sets.iter().find(|set| set.id.key == key) {
            return known.id;
        }
        let index = self.sets.len();
        let id = RowSetId { index, key, nside: Some(nside), shape, band_limit };
        let what = if shape == RowShape::Steps { "completeness maps" } else { "maps" };
        let name = format!("{what} of nside {nside}");
        let set = RowSet::new(id, name, 12 * (nside * nside) as u64, self.epsilon);
        self.sets.push(RowSet { iterations: iterations.unwrap_or(0), ..set });
        id
    }

    /// The rows of a catalogue: those of an earlier one, if their positions are identical.
    pub fn sources(&mut self, catalog: &Catalog, owner: &str) -> Result<RowSetId> {
        let own = self.catalog_key(catalog);
        let rotation = Rotation::between(catalog.frame, self.frame);
        let mut earlier = self.catalogs.clone();
        earlier.retain(|(id, _)| self.sets[id.index].rotation == rotation);
        if let Some((id, _)) = earlier.iter().find(|(_, other)| self.catalog_key(other) == own) {
            return Ok(*id);
        }
        for (id, other) in &earlier {
            if same_positions(catalog, other)? {
                self.catalogs.push((*id, catalog.clone()));
                return Ok(*id);
            }
        }
        let (name, count) = match &catalog.positions {
            Positions::Arrays([lon, _]) => (format!("the {owner}"), lon.len() as u64),
            Positions::Table(table) => (table.name(), table.rows()),
        };
        let index = self.sets.len();
        let id = RowSetId {
            index,
            key: key(&(own, rotation)),
            nside: None,
            shape: RowShape::Points,
            band_limit: usize::MAX,
        };
        self.sets.push(RowSet { rotation, ..RowSet::new(id, name, count, self.epsilon) });
        self.catalogs.push((id, catalog.clone()));
        match &catalog.positions {
            Positions::Arrays(arrays) => self.sets[index].set_positions(arrays.clone(), own),
            Positions::Table(table) => {
                let positions = [Request::Longitude, Request::Latitude];
                self.sets[index].inputs =
                    positions.map(|request| self.table_input(id, table, request)).into();
            }
        }
        Ok(id)
    }

    fn table_input(&mut self, rows: RowSetId, table: &Arc<dyn Table>, request: Request) -> Input {
        let table_key = self.table_keys[&address(table)];
        let tables = &mut self.sets[rows.index].tables;
        let index = tables.iter().position(|entry| entry.0 == table_key).unwrap_or_else(|| {
            tables.push((table_key, table.clone()));
            tables.len() - 1
        });
        let (key, label) = (key(&(table_key, &request)), table.label(&request));
        Input { origin: Origin::Table(index, request), key, label }
    }

    /// Registers a column of `catalog`, or of pixels, and returns its index among the inputs.
    pub fn input(
        &mut self,
        rows: RowSetId,
        catalog: Option<&Catalog>,
        column: &Column,
        label: String,
    ) -> Result<usize> {
        let input = match (column, tables(catalog.as_slice()).next()) {
            (Column::Name(name), Some(table)) => {
                self.table_input(rows, table, Request::Number(name.clone()))
            }
            (Column::Conditions(all), Some(table)) => {
                self.table_input(rows, table, Request::Selection(all.clone()))
            }
            (Column::Name(_) | Column::Conditions(_), None) => {
                refuse!(
                    "{label} names a column, but there is no table to read it from: give an array"
                )
            }
            (Column::Constant(value), _) if !value.is_finite() => refuse!("{label} is {value}"),
            (Column::Constant(value), _) => {
                Input { origin: Origin::Constant(*value), key: key(value), label }
            }
            (Column::Array(array), _) => {
                Input { key: self.array_key(array), origin: Origin::Array(array.clone()), label }
            }
            (Column::Map(map), _) => {
                let label =
                    map.name.as_ref().map_or(label.clone(), |name| format!("{label} ({name})"));
                let content = self.array_key(&map.values);
                if rows.has_sources() {
                    Input {
                        origin: Origin::Lookup(map.clone()),
                        key: key(&("lookup", content)),
                        label,
                    }
                } else {
                    Input { origin: Origin::Array(map.values.clone()), key: content, label }
                }
            }
        };
        let set = &mut self.sets[rows.index];
        check_length(set, &input)?;
        Ok(set.inputs.iter().position(|known| known.key == input.key).unwrap_or_else(|| {
            set.inputs.push(input);
            set.inputs.len() - 1
        }))
    }
}

fn check_length(set: &RowSet, input: &Input) -> Result<()> {
    let Input { origin: Origin::Array(array), label, .. } = input else { return Ok(()) };
    let length = array.len();
    // A table's length is known only once it is read.
    if !set.tables.is_empty() || length as u64 == set.count {
        return Ok(());
    }
    match set.id.nside {
        Some(nside) => {
            refuse!(
                "{label} has {length} pixels, but its mask has nside {nside}: regrade one of them"
            )
        }
        None => refuse!("{label} has {length} rows, but its catalogue has {}", set.count),
    }
}

/// A key of the length and first positions of each table. It is quick, and the same on any machine.
pub(crate) fn glance(catalogs: &[&Catalog]) -> Result<Key> {
    let mut seen = HashMap::new();
    let mut glances = Vec::new();
    for &catalog in catalogs {
        let Positions::Table(table) = &catalog.positions else { continue };
        let first = seen.get(&address(table)).copied();
        let first = first.map_or_else(|| hash_positions(catalog, FIRST_ROWS), Ok)?;
        seen.insert(address(table), first);
        glances.push((table.rows(), first));
    }
    Ok(key(&glances))
}

/// Compares two catalogues row for row. Unless they start alike, only their first rows are read.
fn same_positions(a: &Catalog, b: &Catalog) -> Result<bool> {
    if let (Positions::Arrays(_), Positions::Arrays(_)) = (&a.positions, &b.positions) {
        return Ok(false);
    }
    Ok(hash_positions(a, FIRST_ROWS)? == hash_positions(b, FIRST_ROWS)?
        && hash_positions(a, usize::MAX)? == hash_positions(b, usize::MAX)?)
}

fn hash_positions(catalog: &Catalog, mut rows: usize) -> Result<[u128; 2]> {
    let mut hashes = [Xxh3::new(), Xxh3::new()];
    let mut add = |columns: [&[f64]; 2]| {
        let count = rows.min(columns[0].len());
        hashes
            .iter_mut()
            .zip(columns)
            .for_each(|(hash, column)| hash.update(bytemuck::cast_slice(&column[..count])));
        rows -= count;
        rows > 0
    };
    match &catalog.positions {
        Positions::Arrays([lon, lat]) => _ = add([lon, lat]),
        Positions::Table(table) => {
            for chunk in table.read(&[Request::Longitude, Request::Latitude], 0, 1)? {
                catell_sht::checkpoint();
                let chunk = chunk?;
                if !add([&chunk.columns[0], &chunk.columns[1]]) {
                    break;
                }
            }
        }
    }
    Ok(hashes.map(|hash| hash.digest128()))
}
