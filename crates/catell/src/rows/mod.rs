//! One pass over the rows of a source, for all the transforms and sums that it must give.

mod block;
mod census;
mod reader;

use std::collections::BTreeMap;
use std::sync::Arc;

use catell_sht::{Accumulator, Alm, Grid, Rings, components, timed};

use crate::Context;
use crate::encoding::Key;
use crate::error::{Result, refuse};
use crate::linalg::complex_dot;
use crate::quantity::Quantity;
use crate::store::{Needs, Store};
use crate::survey::Source;
use block::Block;
pub(crate) use census::{CELLS_NSIDE, Census};
pub(crate) use reader::Part;
use reader::for_each_round;

/// Rows in a block, where no grid says better.
const BLOCK: usize = 1 << 15;

/// The transforms of one band limit.
struct Group<'a> {
    lmax: usize,
    members: Vec<(Key, &'a Quantity)>,
}

impl Group<'_> {
    fn spins(&self) -> Vec<usize> {
        self.members.iter().map(|(_, quantity)| quantity.spin).collect()
    }

    fn deliver(&self, alms: Vec<Alm>, store: &mut Store) {
        let mut alms = alms.into_iter().map(Arc::new);
        for (key, quantity) in &self.members {
            store.alms.insert(*key, alms.by_ref().take(components(quantity.spin)).collect());
        }
    }
}

fn groups(needs: &Needs) -> Vec<Group<'_>> {
    let mut by_lmax = BTreeMap::<usize, Vec<_>>::new();
    for (key, (quantity, lmax)) in &needs.transforms {
        by_lmax.entry(*lmax).or_default().push((*key, quantity));
    }
    by_lmax.into_iter().map(|(lmax, members)| Group { lmax, members }).collect()
}

/// Meets `needs` for one part of a source's rows.
pub(crate) fn pass(
    source: &Source,
    needs: &Needs,
    part: Part,
    epsilon: f64,
    context: &Context,
) -> Result<Store> {
    let groups = groups(needs);
    let on_points = if source.home.nside.is_none() { &groups[..] } else { &[] };
    let grids = on_points
        .iter()
        .map(|group| Grid::new(group.lmax, epsilon))
        .collect::<catell_sht::Result<Vec<_>>>()?;
    let sums =
        grids.iter().zip(&groups).map(|(grid, group)| Accumulator::new(grid, &group.spins()));
    let mut sums = sums.collect::<catell_sht::Result<Vec<_>>>()?;
    let size = grids.iter().map(Grid::batch_len).max().unwrap_or(BLOCK);
    let quantities: Vec<&Quantity> = needs.quantities().collect();
    let mut store = tally(needs, None);
    context.progress.stage(&format!("reading {}", source.name), Some(source.rows));
    for_each_round(source, part, |round| {
        let block = |block: &mut Block| {
            let mut batches = Vec::new();
            for (group, sum) in groups.iter().zip(&sums) {
                let values: Vec<_> =
                    group.members.iter().map(|(_, quantity)| block.values(quantity)).collect();
                let columns: Vec<&[f64]> =
                    values.iter().flat_map(|v| v.iter().map(AsRef::as_ref)).collect();
                batches.push(sum.batch(&block.theta, &block.phi, &columns)?);
            }
            Ok((batches, tally(needs, Some(block))))
        };
        let mut by_group: Vec<Vec<_>> = sums.iter().map(|_| Vec::new()).collect();
        for (batches, tally) in
            timed("rows", || round.map_blocks(&quantities, size, epsilon, block))?
        {
            by_group.iter_mut().zip(batches).for_each(|(group, batch)| group.push(batch));
            store.add(tally);
        }
        sums.iter_mut().zip(by_group).try_for_each(|(sum, batches)| sum.add_batches(&batches))?;
        let bytes: usize = sums.iter().map(Accumulator::bytes).sum();
        if let Some(limit) = context.memory.filter(|&limit| bytes as u64 > limit) {
            refuse!(
                "{}",
                crate::plan::out_of_memory(
                    &format!("the footprint of {}", source.name),
                    bytes as u64,
                    limit
                )
            );
        }
        context.progress.advance(round.len() as u64);
        Ok(())
    })?;
    if !groups.is_empty() {
        context.progress.stage(&format!("transforming {}", source.name), None);
    }
    groups.iter().zip(sums).for_each(|(group, sum)| group.deliver(sum.finish(), &mut store));
    if let Some(nside) = source.home.nside.filter(|_| part.index == 0) {
        let rings = Rings::healpix(nside, epsilon)?;
        // A few maps at a time share a recurrence; more would only take memory.
        let together = (1 << 25) / rings.pixels() + 1;
        for group in &groups {
            for members in group.members.chunks(together) {
                let group = Group { lmax: group.lmax, members: members.to_vec() };
                let maps = collect(
                    source,
                    &members.iter().map(|member| member.1).collect::<Vec<_>>(),
                    epsilon,
                )?
                .columns;
                let maps: Vec<&[f64]> = maps.iter().flatten().map(Vec::as_slice).collect();
                group.deliver(
                    rings.analyse(&group.spins(), &maps, group.lmax, source.iterations)?,
                    &mut store,
                );
            }
        }
    }
    Ok(store)
}

/// The sums of one block, or zeros.
fn tally(needs: &Needs, mut block: Option<&mut Block>) -> Store {
    let mut store = Store::default();
    for (key, [a, b]) in &needs.dots {
        let sum = block.as_mut().map(|block| complex_dot(&block.values(a), &block.values(b)));
        store.dots.insert(*key, sum.unwrap_or_default());
    }
    for (key, weight) in &needs.censuses {
        let census = block.as_mut().map(|block| Census::of(block, weight));
        store.censuses.insert(*key, Arc::new(census.unwrap_or_default()));
    }
    store
}

/// Rows in memory.
#[derive(Debug, Default)]
pub(crate) struct Collected {
    /// Empty for pixels.
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    /// `[quantity][component][row]`.
    pub columns: Vec<Vec<Vec<f64>>>,
}

/// Evaluates quantities on every pixel, or on every source that some field gives weight to.
pub(crate) fn collect(
    source: &Source,
    quantities: &[&Quantity],
    epsilon: f64,
) -> Result<Collected> {
    let columns =
        quantities.iter().map(|quantity| vec![Vec::new(); components(quantity.spin)]).collect();
    let mut all = Collected { columns, ..Collected::default() };
    let block = |block: &mut Block| {
        let used = block.used();
        let kept = |values: &[f64]| -> Vec<f64> {
            values.iter().zip(&used).filter(|row| *row.1).map(|row| *row.0).collect()
        };
        let columns = quantities
            .iter()
            .map(|quantity| block.values(quantity).iter().map(|c| kept(c)).collect())
            .collect();
        Ok(Collected { columns, theta: kept(&block.theta), phi: kept(&block.phi) })
    };
    for_each_round(source, Part::WHOLE, |round| {
        for piece in round.map_blocks(quantities, BLOCK, epsilon, block)? {
            all.theta.extend(piece.theta);
            all.phi.extend(piece.phi);
            all.columns
                .iter_mut()
                .flatten()
                .zip(piece.columns.into_iter().flatten())
                .for_each(|(all, piece)| all.extend(piece));
        }
        Ok(())
    })?;
    Ok(all)
}
