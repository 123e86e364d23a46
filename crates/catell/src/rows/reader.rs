//! Reads a row set's arrays and tables side by side, a few million rows at a time.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use catell_sht::{Alm, Points, Rings, checkpoint, components, shared_zeros};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::block::Block;
use super::directions::{Directions, Viewed};
use super::expr::{Formula, RowExpr};
use super::set::{Input, Origin, RowSet};
use crate::base::error::{Result, refuse};
use crate::base::key::Key;
use crate::input::catalog::{Chunk, Chunks};

/// Rows that are read at once, for every 16 threads. Each thread then has a block to work on.
/// Spreading a round visits the whole footprint, so shorter rounds would be slower.
const ROUND: usize = 1 << 22;

/// Rows whose columns, with all that is computed from them, stay in the second-level cache.
const CACHED: usize = 1 << 12;

/// The rows of one round. Two rounds of a table are held at once; a map is synthesised whole.
pub(super) fn round_rows(set: &RowSet) -> usize {
    let rows = ROUND * rayon::current_num_threads().div_ceil(16);
    match set.rings() {
        Some(_) => usize::MAX,
        None if set.tables.is_empty() => rows,
        None => rows / 2,
    }
}

/// One of `count` shares of a row set's rows.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    /// Whether a row set's rows can be shared out. Columns from several places can be lined up only
    /// by reading from the start.
    pub fn suits(set: &RowSet) -> bool {
        let has_arrays = set.inputs.iter().any(|input| matches!(input.origin, Origin::Array(_)));
        set.id.has_sources() && set.tables.len() + usize::from(has_arrays) == 1
    }
}

/// Where the rows of a round, from some index on, came from.
#[derive(Debug)]
struct Place {
    start: usize,
    file: String,
    row: u64,
}

/// The chunks of one table, cut to the length of rounds.
struct Stream<'a> {
    chunks: Chunks<'a>,
    inputs: Vec<usize>,
    /// A chunk, with the number of its rows that are used up.
    current: Option<(Chunk, usize)>,
}

impl Stream<'_> {
    fn take(&mut self, rows: usize) -> Result<(Vec<Vec<f64>>, Vec<Place>)> {
        let (mut columns, mut places) = (vec![Vec::new(); self.inputs.len()], Vec::new());
        while columns[0].len() < rows {
            checkpoint();
            let (chunk, used) = match self.current.take() {
                Some(current) => current,
                None => match self.chunks.next() {
                    Some(chunk) => (chunk?, 0),
                    None => break,
                },
            };
            let (start, length) = (columns[0].len(), chunk.columns.first().map_or(0, Vec::len));
            if chunk.columns.len() != columns.len()
                || chunk.columns.iter().any(|column| column.len() != length)
            {
                refuse!(
                    "{} gave columns of different lengths, or not one for each request",
                    chunk.file
                );
            }
            let end = length.min(used + rows - start);
            columns
                .iter_mut()
                .zip(&chunk.columns)
                .for_each(|(all, new)| all.extend_from_slice(&new[used..end]));
            places.push(Place {
                start,
                file: chunk.file.clone(),
                row: chunk.first_row + used as u64,
            });
            self.current = (end < length).then_some((chunk, end));
        }
        Ok((columns, places))
    }
}

/// Points within pixels, which stand for them in an integral.
#[derive(Default)]
pub(super) struct InnerPoints {
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    /// The pixels that each counts for: a fraction of one, or many that are alike.
    pub shares: Vec<f64>,
}

/// The checked blocks of some rows, in order.
pub(super) type Blocks<'a, 'b> = &'b mut dyn Iterator<Item = Result<Block<'a>>>;

/// Consecutive rows of a row set.
pub(super) struct Round<'a> {
    pub set: &'a RowSet,
    /// Their indices in the row set's arrays.
    pub rows: Range<usize>,
    /// Per input; empty for constants and maps that are looked up.
    columns: Vec<Cow<'a, [f64]>>,
    /// Per table.
    places: Vec<Vec<Place>>,
    /// The rows, if they are not whole pixels.
    pub inner: Option<InnerPoints>,
}

impl<'a> Round<'a> {
    /// Points with a column for each input, which is empty for a constant.
    pub fn within_pixels(set: &'a RowSet, points: InnerPoints, columns: Vec<Vec<f64>>) -> Self {
        let columns = columns.into_iter().map(Cow::Owned).collect();
        Self { set, rows: 0..points.theta.len(), columns, places: Vec::new(), inner: Some(points) }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn column(&self, input: usize) -> &[f64] {
        &self.columns[input]
    }

    /// Names one value of the round, for a message.
    pub fn describe(&self, input: usize, index: usize) -> String {
        let Input { origin, label, .. } = &self.set.inputs[input];
        let table = if let Origin::Table(table, _) = origin { *table } else { 0 };
        match self
            .places
            .get(table)
            .and_then(|places| places.iter().rfind(|place| place.start <= index))
        {
            Some(Place { start, file, row }) => {
                format!("{file}, row {}: {label}", row + (index - start) as u64)
            }
            None => format!("row {} (counting from 0): {label}", self.rows.start + index),
        }
    }

    /// Checks and maps blocks of rows. A thread takes a run of `size` rows at a time, and the first
    /// error in row order wins.
    pub fn map_blocks<R: Send>(
        &self,
        exprs: &[&RowExpr],
        size: usize,
        map: impl Fn(&mut Block) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let blocks = |_, blocks: Blocks| blocks.map(|block| map(&mut block?)).collect();
        let runs: Vec<Vec<R>> = self.map_runs(exprs, size, blocks)?;
        Ok(runs.into_iter().flatten().collect())
    }

    /// The same, where `map` takes the length of a run and all its blocks.
    pub fn map_runs<R: Send>(
        &self,
        exprs: &[&RowExpr],
        size: usize,
        map: impl Fn(usize, Blocks) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let fields = self.synthesise(exprs)?;
        let run = |index: usize| {
            let rows = index * size..self.len().min((index + 1) * size);
            let block =
                |start: usize| Block::new(self, start..rows.end.min(start + CACHED), &fields);
            map(rows.len(), &mut rows.clone().step_by(CACHED).map(block))
        };
        let runs: Vec<_> =
            (0..self.len().div_ceil(size)).into_par_iter().with_max_len(1).map(run).collect();
        runs.into_iter().collect()
    }

    /// Fields whose coefficients are in the view, with components in the frame of the analysis.
    fn at_points(&self, spins: &[usize], alms: &[&Alm], lmax: usize) -> Result<Vec<Vec<f64>>> {
        let (mut theta, mut phi) = (shared_zeros(self.len()), shared_zeros(self.len()));
        let place = |(index, (theta, phi)): (usize, (&mut [f64], &mut [f64]))| {
            let own = Directions::of(self, index * CACHED..index * CACHED + theta.len());
            let Some(view) = &self.set.view else {
                theta.copy_from_slice(&own.theta);
                phi.copy_from_slice(&own.phi);
                return None;
            };
            let mut viewed = Viewed::new(view, own.theta, own.phi);
            theta.copy_from_slice(&std::mem::take(&mut viewed.theta));
            phi.copy_from_slice(&std::mem::take(&mut viewed.phi));
            Some(viewed)
        };
        let blocks = theta.par_chunks_mut(CACHED).zip(phi.par_chunks_mut(CACHED));
        let viewed: Vec<Viewed> = blocks.enumerate().filter_map(place).collect();
        let mut columns =
            Points::new(&self.set.grid(lmax)?, &theta, &phi)?.synthesise(spins, alms)?;
        let mut rest = &mut columns[..];
        for &spin in spins {
            if let Some([q, u]) = rest.split_off_mut(..components(spin)) {
                let blocks = q.par_chunks_mut(CACHED).zip(u.par_chunks_mut(CACHED)).zip(&viewed);
                blocks.for_each(|((q, u), viewed)| viewed.turn_back([q, u], spin));
            }
        }
        Ok(columns)
    }

    /// Evaluates every [`Formula::Synthesised`] on the whole round, in one fused transform.
    fn synthesise(&self, exprs: &[&RowExpr]) -> Result<HashMap<Key, Vec<Vec<f64>>>> {
        let epsilon = self.set.epsilon;
        let mut wanted = std::collections::BTreeMap::new();
        for expr in exprs {
            expr.visit(&mut |inner| {
                if let Formula::Synthesised(alms) = &*inner.formula {
                    wanted.insert(inner.key, (inner.spin, alms));
                }
            });
        }
        let spins: Vec<usize> = wanted.values().map(|field| field.0).collect();
        let alms: Vec<_> = wanted.values().flat_map(|field| field.1).collect();
        let Some(lmax) = alms.iter().map(|alm| alm.lmax()).max() else { return Ok(HashMap::new()) };
        let columns = match (self.set.rings(), &self.inner) {
            (Some(nside), None) => Rings::healpix(nside, epsilon)?.synthesise(&spins, &alms)?,
            _ => self.at_points(&spins, &alms, lmax)?,
        };
        let mut columns = columns.into_iter();
        Ok(wanted
            .into_iter()
            .map(|(key, (_, alms))| (key, columns.by_ref().take(alms.len()).collect()))
            .collect())
    }
}

struct Reader<'a> {
    set: &'a RowSet,
    streams: Vec<Stream<'a>>,
    /// The rows of the arrays that are still to come.
    rest: Range<usize>,
}

impl<'a> Reader<'a> {
    fn new(set: &'a RowSet, Share { index, count }: Share) -> Result<Self> {
        let mut streams = Vec::new();
        for (number, (_, table)) in set.tables.iter().enumerate() {
            let own = set.inputs.iter().enumerate().filter_map(|(i, input)| match &input.origin {
                Origin::Table(table, request) if *table == number => Some((i, request.clone())),
                _ => None,
            });
            let (inputs, requests): (Vec<_>, Vec<_>) = own.unzip();
            streams.push(Stream {
                chunks: table.read(&requests, index, count)?,
                inputs,
                current: None,
            });
        }
        let rows = set.count as usize;
        let rest = if streams.is_empty() {
            rows * index / count..rows * (index + 1) / count
        } else {
            0..usize::MAX
        };
        Ok(Self { set, streams, rest })
    }

    fn next(&mut self) -> Result<Option<Round<'a>>> {
        let set = self.set;
        let mut columns = vec![Cow::Borrowed(&[][..]); set.inputs.len()];
        let most = round_rows(set);
        let (mut length, mut places) = (self.rest.len().min(most), Vec::new());
        for (number, stream) in self.streams.iter_mut().enumerate() {
            let (read, own) = stream.take(most)?;
            if number > 0 && read[0].len() != length {
                refuse!("{} changed while it was being read", set.name);
            }
            length = read[0].len();
            stream
                .inputs
                .iter()
                .zip(read)
                .for_each(|(&input, column)| columns[input] = Cow::Owned(column));
            places.push(own);
        }
        let rows = self.rest.start..self.rest.start + length;
        self.rest.start = rows.end;
        for (column, input) in columns.iter_mut().zip(&set.inputs) {
            let Origin::Array(array) = &input.origin else { continue };
            if array.len() < rows.end
                || (length == 0 && !self.streams.is_empty() && array.len() > rows.end)
            {
                refuse!(
                    "{} has {} rows, but {} has another number",
                    input.label,
                    array.len(),
                    set.name
                );
            }
            *column = Cow::Borrowed(&array[rows.clone()]);
        }
        Ok((length > 0).then_some(Round { set, rows, columns, places, inner: None }))
    }
}

/// Hands each round to `work`, while the next is read.
pub(super) fn for_each_round(
    set: &RowSet,
    share: Share,
    mut work: impl FnMut(&Round) -> Result<()> + Send,
) -> Result<()> {
    let mut reader = Reader::new(set, share)?;
    let mut next = reader.next()?;
    while let Some(round) = next {
        let (done, read) = rayon::join(|| work(&round), || reader.next());
        done?;
        next = read?;
    }
    Ok(())
}
