//! Finds the distinct catalogues, pixelisations and columns among those that fields name.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::expr::{RowSetId, RowShape};
use super::set::{Input, Origin, RowSet};
use super::tiles;
use crate::base::array::Array;
use crate::base::error::{Result, mismatch, refuse};
use crate::base::frame::{Frame, Rotation};
use crate::base::key::{Key, key, key_of_values};
use crate::base::sky_map::{SkyMap, Storage};
use crate::input::catalog::{Catalog, Column, Positions, Request, Table};
use crate::input::expression::{Expression, Leaf};

/// Rows that are compared before two catalogues are read to their ends.
const FIRST_ROWS: usize = 64;

/// The key of each table in a list of catalogues.
///
/// They decide which tables count as one, and so how columns are numbered. A worker takes them
/// from its client, so that both number alike.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TableKeys(Vec<Key>);

fn tables<'a>(catalogs: &[&'a Catalog]) -> impl Iterator<Item = &'a Arc<dyn Table>> {
    catalogs.iter().filter_map(|catalog| catalog.table())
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

/// The inputs of one `mean(x)`: its own, and that of x.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MeanInputs {
    pub mean: usize,
    pub of: usize,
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

    fn map_key(&mut self, map: &SkyMap) -> Key {
        match &map.storage {
            Storage::Whole(values) => self.array_key(values),
            Storage::Sparse(sparse) => sparse.key(),
        }
    }

    fn catalog_key(&mut self, catalog: &Catalog) -> Key {
        match &catalog.positions {
            Positions::Arrays([lon, lat]) => key(&[self.array_key(lon), self.array_key(lat)]),
            Positions::Table(table) => self.table_keys[&address(table)],
        }
    }

    /// A key of what a column holds, beside that of its catalogue.
    pub fn column_key(&mut self, column: &Column) -> Key {
        match column {
            Column::Name(text) => key(&("name", text)),
            Column::Conditions(texts) => key(&("conditions", texts)),
            Column::Array(array) => self.array_key(array),
            Column::Map(map) => self.map_key(map),
            Column::Constant(value) => key(value),
        }
    }

    /// The rows of maps like this mask, in `frame`. They have this shape, unless `iterations` are
    /// given.
    pub fn pixels(
        &mut self,
        (mask, frame): (&SkyMap, Option<Frame>),
        shape: RowShape,
        iterations: Option<usize>,
    ) -> RowSetId {
        let (nside, is_sparse) = (mask.nside(), mask.is_sparse());
        let (key, shape, band_limit) = match iterations {
            Some(count) => (key(&("pixels", nside, count)), RowShape::Iterated, 3 * nside - 1),
            None if is_sparse => (key(&("sparse", nside, shape)), shape, usize::MAX),
            None if shape == RowShape::Steps => (key(&("steps", nside)), shape, usize::MAX),
            None => (key(&("points", nside)), shape, usize::MAX),
        };
        let rotation = Rotation::between(frame, self.frame);
        let key = rotation.map_or(key, |rotation| crate::base::key::key(&(key, rotation)));
        if let Some(known) = self.sets.iter().find(|set| set.id.key == key) {
            return known.id;
        }
        let index = self.sets.len();
        let id = RowSetId { index, key, nside: Some(nside), shape, band_limit, is_sparse };
        let what = if shape == RowShape::Steps { "completeness maps" } else { "maps" };
        let turned = rotation.and(frame).map(|frame| format!("{} ", frame.name()));
        let name = format!("{}{what} of nside {nside}", turned.unwrap_or_default());
        let set =
            RowSet::new(id, name, if is_sparse { 0 } else { mask.pixels() as u64 }, self.epsilon);
        self.sets.push(RowSet { iterations: iterations.unwrap_or(0), rotation, ..set });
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
            is_sparse: false,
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
        Input::new(Origin::Table(index, request), key, label)
    }

    /// Registers an expression of a table's columns, and returns its index among the inputs. Its
    /// means are over the rows that `scope` is a key of, and are added to `means`.
    pub fn expression(
        &mut self,
        (rows, table): (RowSetId, &Arc<dyn Table>),
        expression: &Expression,
        label: String,
        (scope, means): (Key, &mut Vec<MeanInputs>),
    ) -> usize {
        let term = expression.map(&mut |leaf| match leaf {
            Leaf::Read(request) => {
                let input = self.table_input(rows, table, request.clone());
                self.sets[rows.index].add(input)
            }
            Leaf::Mean(text, inner) => {
                let label = format!("the expression {text:?}");
                let of = self.expression((rows, table), inner, label, (scope, means));
                let set = &mut self.sets[rows.index];
                let key = key(&("mean", set.inputs[of].key, scope));
                let mean = set.add(Input::new(
                    Origin::Mean(OnceLock::new()),
                    key,
                    format!("mean({text})"),
                ));
                if means.iter().all(|known| known.mean != mean) {
                    means.push(MeanInputs { mean, of });
                }
                mean
            }
        });
        self.sets[rows.index].computed(term, label)
    }

    /// Registers a column that is in memory, and returns its index among the inputs.
    pub fn input(&mut self, rows: RowSetId, column: &Column, label: String) -> Result<usize> {
        let input = match column {
            Column::Name(_) | Column::Conditions(_) => {
                refuse!(
                    "{label} names a column, but there is no table to read it from: give an array"
                )
            }
            Column::Constant(value) if !value.is_finite() => refuse!("{label} is {value}"),
            Column::Constant(value) => Input::new(Origin::Constant(*value), key(value), label),
            Column::Array(array) => {
                check_length(&self.sets[rows.index], array.len(), &label)?;
                let origin = match rows.is_sparse {
                    true => Origin::Tiles(SkyMap::new(array.clone())?),
                    false => Origin::Array(array.clone()),
                };
                Input::new(origin, self.array_key(array), label)
            }
            Column::Map(map) => {
                let label =
                    map.name.as_ref().map_or(label.clone(), |name| format!("{label} ({name})"));
                if rows.has_sources() {
                    let rotation = Rotation::between(self.frame, map.frame);
                    let plain = key(&("lookup", self.map_key(map)));
                    let key = rotation.map_or(plain, |rotation| key(&(plain, rotation)));
                    Input::new(Origin::Lookup(map.clone(), rotation), key, label)
                } else {
                    check_length(&self.sets[rows.index], map.pixels(), &label)?;
                    let origin = match rows.is_sparse {
                        true => Origin::Tiles(map.clone()),
                        false => Origin::Array(map.array().clone()),
                    };
                    Input::new(origin, self.map_key(map), label)
                }
            }
        };
        Ok(self.sets[rows.index].add(input))
    }

    /// Registers a mask of some pixels, and returns its index among their inputs.
    pub fn mask(&mut self, rows: RowSetId, mask: &SkyMap, label: String) -> Result<usize> {
        let index = self.input(rows, &mask.clone().into(), label)?;
        let set = &mut self.sets[rows.index];
        set.masks.push(index);
        if rows.is_sparse {
            set.count = tiles::count(set);
        }
        Ok(index)
    }
}

fn check_length(set: &RowSet, length: usize, label: &str) -> Result<()> {
    match set.id.nside {
        Some(nside) if length != 12 * nside * nside => {
            refuse!(
                "{label} has {length} pixels, but the other maps of its field have nside {nside}: regrade it"
            )
        }
        // A table's length is known only once it is read.
        None if set.tables.is_empty() && length as u64 != set.count => {
            refuse!("{label} has {length} rows, but its catalogue has {}", set.count)
        }
        _ => Ok(()),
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
