//! The distinct catalogues and pixelisations of an analysis, with the columns that it reads.

use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use crate::catalog::Positions;
use crate::encoding::{Key, key, key_of_values};
use crate::error::{Result, refuse};
use crate::frame::Rotation;
use crate::quantity::{Formula, Home, Quantity, Weight};
use crate::tracer::Tracer;
use crate::{
    Analysis, Array, Catalog, Column, Completeness, Frame, Request, Sample, SkyMap, Table,
};

/// The inputs of a catalogue start with its longitudes and latitudes.
pub(crate) const POSITIONS: [usize; 2] = [0, 1];

#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Array(Array),
    Constant(f64),
    /// A column of one of the source's tables.
    Table(usize, Request),
    /// A map, read at each source.
    Lookup(SkyMap),
}

#[derive(Debug, Clone)]
pub(crate) struct Input {
    pub origin: Origin,
    pub key: Key,
    pub label: String,
}

/// What one field demands of the rows that it gives weight to.
#[derive(Debug, Clone)]
pub(crate) struct Check {
    pub weight: Quantity,
    pub present: Vec<usize>,
    pub non_negative: Option<usize>,
}

/// One catalogue, or the pixels of one resolution.
#[derive(Debug)]
pub(crate) struct Source {
    pub home: Home,
    pub name: String,
    /// Exact for arrays; an estimate for some tables.
    pub rows: u64,
    pub tables: Vec<(Key, Arc<dyn Table>)>,
    pub inputs: Vec<Input>,
    pub checks: Vec<Check>,
    pub rotation: Option<Rotation>,
    /// Jacobi iterations, for pixels.
    pub iterations: usize,
    /// The catalogues that name these sources.
    catalogs: Vec<Catalog>,
}

impl Source {
    /// A source with no inputs yet.
    pub fn new(home: Home, name: String, rows: u64) -> Self {
        let (tables, inputs, checks, catalogs) = Default::default();
        Self { home, name, rows, tables, inputs, checks, rotation: None, iterations: 0, catalogs }
    }
}

/// An analysis with its fields reduced to quantities on sources.
#[derive(Debug)]
pub(crate) struct Survey {
    pub sources: Vec<Source>,
    pub tracers: Vec<Tracer>,
    pub lmax: usize,
    pub mask_lmax: usize,
    pub epsilon: f64,
    frame: Option<Frame>,
    by_content: bool,
    /// Hashes so far: of arrays by their address, and of tables by theirs.
    known: Vec<((usize, usize), Key)>,
    /// Keeps the hashed arrays alive, so that no other takes their address.
    hashed: Vec<Array>,
}

impl Survey {
    /// With `by_content`, tables are keyed by all their bytes, as a lasting cache needs.
    pub fn new(analysis: &Analysis, by_content: bool) -> Result<Self> {
        let mut survey = Self {
            sources: Vec::new(),
            tracers: Vec::new(),
            lmax: analysis.bins.lmax(),
            mask_lmax: analysis.true_mask_lmax(),
            epsilon: analysis.epsilon,
            frame: common_frame(analysis)?,
            by_content,
            known: Vec::new(),
            hashed: Vec::new(),
        };
        for (name, field) in &analysis.fields {
            let tracer = Tracer::new(&mut survey, name, field)?;
            survey.tracers.push(tracer);
        }
        Ok(survey)
    }

    fn hash_once(
        &mut self,
        address: (usize, usize),
        hash: impl FnOnce() -> Result<Key>,
    ) -> Result<Key> {
        if let Some(&(_, key)) = self.known.iter().find(|entry| entry.0 == address) {
            return Ok(key);
        }
        let key = hash()?;
        self.known.push((address, key));
        Ok(key)
    }

    fn array_key(&mut self, array: &Array) -> Result<Key> {
        self.hashed.push(array.clone());
        self.hash_once((array.as_ptr().addr(), array.len()), || Ok(key_of_values(array)))
    }

    fn table_key(&mut self, table: &Arc<dyn Table>) -> Result<Key> {
        let by_content = self.by_content;
        self.hash_once((Arc::as_ptr(table).addr(), usize::MAX), || table.fingerprint(by_content))
    }

    fn catalog_key(&mut self, catalog: &Catalog) -> Result<Key> {
        match &catalog.positions {
            Positions::Arrays([lon, lat]) => Ok(key(&[self.array_key(lon)?, self.array_key(lat)?])),
            Positions::Table(table) => self.table_key(table),
        }
    }

    fn add_source(
        &mut self,
        key: Key,
        nside: Option<usize>,
        name: String,
        rows: u64,
    ) -> &mut Source {
        let home = Home { source: self.sources.len(), key, nside };
        self.sources.push(Source::new(home, name, rows));
        &mut self.sources[home.source]
    }

    /// The home of maps of this resolution.
    pub fn pixels(&mut self, nside: usize, iterations: usize) -> Home {
        let key = key(&("pixels", nside, iterations));
        let known =
            self.sources.iter().find(|source| source.home.key == key).map(|source| source.home);
        known.unwrap_or_else(|| {
            let source = self.add_source(
                key,
                Some(nside),
                format!("maps of nside {nside}"),
                12 * (nside * nside) as u64,
            );
            source.iterations = iterations;
            source.home
        })
    }

    /// The home of a catalogue: that of an earlier one, if their positions are identical.
    pub fn points(&mut self, catalog: &Catalog, owner: &str) -> Result<Home> {
        let (own, rotation) =
            (self.catalog_key(catalog)?, Rotation::between(catalog.frame, self.frame));
        let candidates = self.sources.iter().filter(|source| source.rotation == rotation);
        let candidates: Vec<_> =
            candidates.flat_map(|s| s.catalogs.iter().map(|c| (s.home, c.clone()))).collect();
        for (home, other) in &candidates {
            if self.catalog_key(other)? == own {
                return Ok(*home);
            }
        }
        for (home, other) in &candidates {
            if same_positions(catalog, other)? {
                self.sources[home.source].catalogs.push(catalog.clone());
                return Ok(*home);
            }
        }
        let (name, rows) = match &catalog.positions {
            Positions::Arrays([lon, _]) => (format!("the {owner}"), lon.len() as u64),
            Positions::Table(table) => (table.name(), table.rows()),
        };
        let source = self.add_source(key(&(own, rotation)), None, name, rows);
        (source.rotation, source.catalogs) = (rotation, vec![catalog.clone()]);
        let home = source.home;
        for (i, request) in [Request::Longitude, Request::Latitude].into_iter().enumerate() {
            let input = match &catalog.positions {
                Positions::Arrays(arrays) => {
                    let label = format!("the {} of the {owner}", ["longitude", "latitude"][i]);
                    Input { origin: Origin::Array(arrays[i].clone()), key: key(&(own, i)), label }
                }
                Positions::Table(table) => self.table_input(home, table, request)?,
            };
            self.sources[home.source].inputs.push(input);
        }
        Ok(home)
    }

    fn table_input(
        &mut self,
        home: Home,
        table: &Arc<dyn Table>,
        request: Request,
    ) -> Result<Input> {
        let table_key = self.table_key(table)?;
        let tables = &mut self.sources[home.source].tables;
        let index = tables.iter().position(|entry| entry.0 == table_key).unwrap_or_else(|| {
            tables.push((table_key, table.clone()));
            tables.len() - 1
        });
        let (key, label) = (key(&(table_key, &request)), table.label(&request));
        Ok(Input { origin: Origin::Table(index, request), key, label })
    }

    /// Registers a column of `catalog`, or of pixels, and returns its index among the inputs.
    pub fn input(
        &mut self,
        home: Home,
        catalog: Option<&Catalog>,
        column: &Column,
        label: String,
    ) -> Result<usize> {
        let table = match catalog.map(|catalog| &catalog.positions) {
            Some(Positions::Table(table)) => Some(table),
            _ => None,
        };
        let input = match (column, table) {
            (Column::Name(name), Some(table)) => {
                self.table_input(home, table, Request::Number(name.clone()))?
            }
            (Column::Conditions(all), Some(table)) => {
                self.table_input(home, table, Request::Selection(all.clone()))?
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
                Input { key: self.array_key(array)?, origin: Origin::Array(array.clone()), label }
            }
            (Column::Map(map), _) => {
                let label =
                    map.name.as_ref().map_or(label.clone(), |name| format!("{label} ({name})"));
                let content = self.array_key(&map.values)?;
                match home.nside {
                    Some(_) => {
                        Input { origin: Origin::Array(map.values.clone()), key: content, label }
                    }
                    None => Input {
                        origin: Origin::Lookup(map.clone()),
                        key: key(&("lookup", content)),
                        label,
                    },
                }
            }
        };
        let source = &mut self.sources[home.source];
        // A table's length is known only once it is read.
        if let Origin::Array(array) = &input.origin
            && source.tables.is_empty()
            && array.len() as u64 != source.rows
        {
            match home.nside {
                Some(nside) => refuse!(
                    "{} has {} pixels, but its mask has nside {nside}: regrade one of them",
                    input.label,
                    array.len()
                ),
                None => refuse!(
                    "{} has {} rows, but its catalogue has {}",
                    input.label,
                    array.len(),
                    source.rows
                ),
            }
        }
        Ok(source.inputs.iter().position(|known| known.key == input.key).unwrap_or_else(|| {
            source.inputs.push(input);
            source.inputs.len() - 1
        }))
    }

    fn keys(&self, home: Home, inputs: impl IntoIterator<Item = usize>) -> Vec<Key> {
        inputs.into_iter().map(|input| self.sources[home.source].inputs[input].key).collect()
    }

    /// The quantity whose components are these inputs.
    pub fn columns(&self, home: Home, spin: usize, inputs: &[usize], label: String) -> Quantity {
        let keys = self.keys(home, inputs.iter().copied());
        Quantity::new(home, spin, label, Formula::Inputs(inputs.to_vec()), &("inputs", keys))
    }

    pub fn sentinels(&self, home: Home, input: usize) -> Quantity {
        let Input { label, key, .. } = &self.sources[home.source].inputs[input];
        Quantity::new(home, 0, label.clone(), Formula::Sentinel(input), &("sentinel", key))
    }

    pub fn weight(&self, home: Home, weight: Weight, label: String) -> Quantity {
        let keys = [
            self.keys(home, weight.weight),
            self.keys(home, weight.select),
            self.keys(home, weight.drop_unless.clone()),
        ];
        Quantity::new(home, 0, label, Formula::Weight(weight), &("weight", keys))
    }
}

/// The frame of the maps, or else of the first catalogue that declares one.
fn common_frame(analysis: &Analysis) -> Result<Option<Frame>> {
    let (mut of_maps, mut of_catalogs) = (None::<(Frame, &str)>, None);
    for (name, field) in &analysis.fields {
        let (randoms, mask) = match &field.mask {
            Completeness::Randoms(randoms) => (Some(randoms), None),
            Completeness::Map(map) => (None, Some(map)),
        };
        let samples: Vec<&Sample> = field.data.iter().chain(randoms).collect();
        of_catalogs = of_catalogs.or(samples.iter().find_map(|sample| sample.catalog.frame));
        let columns = field
            .values
            .iter()
            .chain(field.templates.iter().flatten())
            .chain(&field.noise_variance);
        let columns = columns
            .chain(samples.iter().flat_map(|sample| sample.weights.iter().chain(&sample.select)));
        let maps = columns
            .filter_map(|column| if let Column::Map(map) = column { Some(map) } else { None });
        for frame in maps.chain(mask).filter_map(|map| map.frame) {
            let (first, owner) = *of_maps.get_or_insert((frame, name));
            if first != frame {
                refuse!(
                    "a map of field {owner} is in the {first:?} frame, but one of field {name} is in the {frame:?} frame: rotate one of them"
                );
            }
        }
    }
    Ok(of_maps.map(|(frame, _)| frame).or(of_catalogs))
}

/// Compares two catalogues row for row. Unless they start alike, only their first rows are read.
fn same_positions(a: &Catalog, b: &Catalog) -> Result<bool> {
    if let (Positions::Arrays(_), Positions::Arrays(_)) = (&a.positions, &b.positions) {
        return Ok(false);
    }
    Ok(hash_positions(a, 64)? == hash_positions(b, 64)?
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
