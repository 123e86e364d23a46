//! One pass over the rows of a row set, for all the transforms and sums that it must give.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use catell_sht::{Accumulator, Alm, Batch, Rings, Unsorted, components, timed};

use super::block::Block;
use super::collect::collect;
use super::directions::Viewed;
use super::expr::{RowExpr, RowShape};
use super::reader::{Blocks, Round, Share};
use super::reductions::Reductions;
use super::requests::Requests;
use super::rounds::{BLOCK, for_each_round};
use super::set::RowSet;
use super::tally::Tally;
use crate::base::cost::out_of_memory;
use crate::base::error::{Result, refuse};
use crate::base::key::Key;
use crate::base::progress::{Progress, Silent};

/// The transforms of one band limit, and of one region if they are confined to any.
struct Group<'a> {
    lmax: usize,
    members: Vec<(Key, &'a RowExpr)>,
}

impl Group<'_> {
    fn spins(&self) -> Vec<usize> {
        self.members.iter().map(|(_, expr)| expr.spin).collect()
    }

    /// About how many of some rows it has.
    fn share_of(&self, rows: usize) -> usize {
        rows / self.members[0].1.region().map_or(1, |region| region.0.count)
    }

    fn deliver(&self, alms: Vec<Alm>, done: &mut Reductions) {
        let mut alms = alms.into_iter().map(Arc::new);
        for (key, expr) in &self.members {
            done.alms.insert(*key, alms.by_ref().take(components(expr.spin)).collect());
        }
    }
}

fn groups(requests: &Requests) -> Vec<Group<'_>> {
    let mut by_lmax = BTreeMap::<_, Vec<_>>::new();
    for (key, (expr, lmax)) in &requests.transforms {
        by_lmax.entry((*lmax, expr.region_key())).or_default().push((*key, expr));
    }
    by_lmax.into_iter().map(|((lmax, _), members)| Group { lmax, members }).collect()
}

/// The surroundings of a pass. The default takes every row, in silence and with no memory limit.
#[derive(Clone, Copy)]
pub(crate) struct PassOptions<'a> {
    pub share: Share,
    pub progress: &'a dyn Progress,
    /// The limit, and the bytes that the run needs during this pass beside its grids.
    pub memory: Option<[u64; 2]>,
}

impl Default for PassOptions<'_> {
    fn default() -> Self {
        Self { share: Share::WHOLE, progress: &Silent, memory: None }
    }
}

/// Meets `requests`, all of which lie on this row set.
pub(crate) fn pass(set: &RowSet, requests: &Requests, options: PassOptions) -> Result<Reductions> {
    if set.id.shape != RowShape::Steps {
        return sweep(set, requests, options, None);
    }
    // A census counts whole pixels, and all else is an integral over them.
    let mut integrals = requests.clone();
    let counts =
        Requests { censuses: std::mem::take(&mut integrals.censuses), ..Requests::default() };
    let of_transforms =
        integrals.transforms.values().map(|(expr, lmax)| lmax + expr.synthesised_lmax());
    let of_dots = integrals.dots.values().map(|[a, b]| a.synthesised_lmax() + b.synthesised_lmax());
    let band_limit = of_transforms.chain(of_dots).max().unwrap_or(0);
    let mut done = sweep(set, &counts, options, None)?;
    done.extend(sweep(set, &integrals, options, Some(band_limit))?);
    Ok(done)
}

/// With `steps_lmax`, the rows are points within the pixels, enough for that band limit.
fn sweep(
    set: &RowSet,
    requests: &Requests,
    options: PassOptions,
    steps_lmax: Option<usize>,
) -> Result<Reductions> {
    let PassOptions { share, progress, memory } = options;
    let groups = groups(requests);
    let on_rings = set.rings().filter(|_| steps_lmax.is_none());
    let on_points = if on_rings.is_none() { &groups[..] } else { &[] };
    let (mut sums, mut size) = (Vec::new(), None);
    for group in on_points {
        let grid = set.grid(group.lmax)?;
        sums.push(Accumulator::new(&grid, &group.spins())?);
        size = size.max(Some(grid.batch_len()));
    }
    let exprs: Vec<&RowExpr> = requests.expressions().collect();
    let mut total = Tally::zeros(requests);
    progress.stage(&format!("reading {}", set.name), steps_lmax.is_none().then_some(set.count));
    let work = |round: &Round| {
        let of_run = |rows, blocks: Blocks| read_run(requests, (&groups, &sums), rows, blocks);
        let runs = timed("rows", || round.map_runs(&exprs, size.unwrap_or(BLOCK), of_run))?;
        let (mut by_group, mut tallies) =
            (Vec::from_iter(sums.iter().map(|_| Vec::new())), Vec::new());
        for (batches, tally) in runs {
            by_group.iter_mut().zip(batches).for_each(|(group, batch)| group.push(batch));
            tallies.push(tally);
        }
        total.add(tallies);
        if let Some([limit, beside]) = memory {
            let grids = sums.iter().zip(&by_group).map(|(sum, batches)| sum.bytes_with(batches));
            let bytes = beside + grids.sum::<usize>() as u64;
            if bytes > limit {
                refuse!(
                    "{}",
                    out_of_memory(&format!("the footprint of {}", set.name), bytes, limit)
                );
            }
        }
        sums.iter_mut().zip(by_group).try_for_each(|(sum, batches)| sum.add_batches(&batches))?;
        progress.advance(round.len() as u64);
        Ok(())
    };
    for_each_round(set, share, steps_lmax, work)?;
    let mut done = total.into_reductions(requests);
    if !groups.is_empty() {
        progress.stage(&format!("transforming {}", set.name), None);
    }
    // The finest grid goes first, so that it is never held beside the coefficients of the others.
    groups
        .iter()
        .zip(sums)
        .rev()
        .for_each(|(group, sum)| group.deliver(sum.finish_compact(), &mut done));
    if let Some(nside) = on_rings {
        transform_maps(set, &Rings::healpix(nside, set.epsilon)?, &groups, &mut done)?;
    }
    Ok(done)
}

/// So many rows, sorted for the transforms of each group, and their sums.
fn read_run(
    requests: &Requests,
    (groups, sums): (&[Group], &[Accumulator]),
    rows: usize,
    blocks: Blocks,
) -> Result<(Vec<Batch>, Tally)> {
    let start = sums.iter().zip(groups).map(|(sum, group)| sum.unsorted(group.share_of(rows)));
    let (mut unsorted, mut tally) = (Vec::from_iter(start), Tally::zeros(requests));
    for block in blocks {
        let block = &mut block?;
        place(block, groups, &mut unsorted)?;
        tally.count(requests, block);
    }
    Ok((unsorted.into_iter().map(Unsorted::sort).collect(), tally))
}

/// Adds the rows of a block to the batch of each group.
fn place(block: &mut Block, groups: &[Group], batches: &mut [Unsorted]) -> Result<()> {
    let (set, start, mut by_region) = (block.round.set, block.start(), HashMap::new());
    let of_group = |(group, batch): (&Group, &mut Unsorted)| {
        let values: Vec<_> =
            group.members.iter().map(|(_, expr)| block.packed(expr, set.id.area())).collect();
        let first = group.members[0].1;
        let [theta, phi] = block.packed_positions(first);
        let Some(view) = &set.view else {
            let columns = values.iter().flat_map(|own| own.iter().map(AsRef::as_ref));
            return Ok(batch.add([&theta, &phi], &Vec::from_iter(columns), start)?);
        };
        let viewed = by_region.entry(first.region_key());
        let viewed = viewed.or_insert_with(|| Viewed::new(view, theta.into(), phi.into()));
        let turned =
            values.iter().zip(group.spins()).flat_map(|(own, spin)| viewed.turned(own, spin));
        let turned: Vec<_> = turned.collect();
        if !turned.iter().all(|column| viewed.holds(column)) {
            refuse!("{} changed while it was being read", set.name);
        }
        let columns = Vec::from_iter(turned.iter().map(AsRef::as_ref));
        Ok(batch.add([&viewed.theta, &viewed.phi], &columns, start)?)
    };
    groups.iter().zip(batches).try_for_each(of_group)
}

/// A few maps at a time share a recurrence; more would only take memory.
pub(super) fn maps_together(pixels: usize) -> usize {
    (1 << 25) / pixels + 1
}

fn transform_maps(
    set: &RowSet,
    rings: &Rings,
    groups: &[Group],
    done: &mut Reductions,
) -> Result<()> {
    for group in groups {
        for members in group.members.chunks(maps_together(rings.pixels())) {
            let group = Group { lmax: group.lmax, members: members.to_vec() };
            let maps =
                collect(set, &Vec::from_iter(members.iter().map(|member| member.1)))?.columns;
            let maps: Vec<&[f64]> = maps.iter().flatten().map(Vec::as_slice).collect();
            let limits = [group.lmax, set.iterations];
            group.deliver(rings.analyse_as(&group.spins(), &maps, limits, true)?, done);
        }
    }
    Ok(())
}
