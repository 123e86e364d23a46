//! One pass over the rows of a row set, for all the transforms and sums that it must give.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use catell_sht::{Accumulator, Alm, Batch, Rings, components, timed};

use super::block::Block;
use super::census::Census;
use super::directions::Viewed;
use super::expr::{RowExpr, RowShape};
use super::reader::{self, Round, Share};
use super::reductions::Reductions;
use super::requests::Requests;
use super::set::{Origin, RowSet};
use super::{steps, tiles};
use crate::base::cost::out_of_memory;
use crate::base::error::{Result, check_magnitude, largest, refuse};
use crate::base::key::Key;
use crate::base::progress::{Progress, Silent};

/// Rows in a block, where no grid says better.
pub(super) const BLOCK: usize = 1 << 15;
/// The bound on the error of steps holds for the longest side and the last multipole, so this many
/// times the transforms' tolerance still keeps within it on average.
const STEP_TOLERANCE: f64 = 10.0;

/// The transforms of one band limit, and of one region if they are confined to any.
struct Group<'a> {
    lmax: usize,
    members: Vec<(Key, &'a RowExpr)>,
}

impl Group<'_> {
    fn spins(&self) -> Vec<usize> {
        self.members.iter().map(|(_, expr)| expr.spin).collect()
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
    let mut done = tally(requests, None);
    progress.stage(&format!("reading {}", set.name), steps_lmax.is_none().then_some(set.count));
    let work = |round: &Round| {
        let block =
            |block: &mut Block| Ok((batches(block, &groups, &sums)?, tally(requests, Some(block))));
        let blocks = timed("rows", || round.map_blocks(&exprs, size.unwrap_or(BLOCK), block))?;
        let mut by_group: Vec<Vec<_>> = sums.iter().map(|_| Vec::new()).collect();
        for (batches, tally) in blocks {
            by_group.iter_mut().zip(batches).for_each(|(group, batch)| group.push(batch));
            done.add(tally);
        }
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
    if !groups.is_empty() {
        progress.stage(&format!("transforming {}", set.name), None);
    }
    // The finest grid goes first, so that it is never held beside the coefficients of the others.
    groups.iter().zip(sums).rev().for_each(|(group, sum)| group.deliver(sum.finish(), &mut done));
    if let Some(nside) = on_rings {
        transform_maps(set, &Rings::healpix(nside, set.epsilon)?, &groups, &mut done)?;
    }
    Ok(done)
}

/// The rows of a block, sorted for the transforms of each group.
fn batches(block: &mut Block, groups: &[Group], sums: &[Accumulator]) -> Result<Vec<Batch>> {
    let (set, mut by_region) = (block.round.set, HashMap::new());
    let of_group = |(group, sum): (&Group, &Accumulator)| {
        let values: Vec<_> =
            group.members.iter().map(|(_, expr)| block.packed(expr, set.id.area())).collect();
        let first = group.members[0].1;
        let [theta, phi] = block.packed_positions(first);
        let Some(view) = &set.view else {
            let columns = values.iter().flat_map(|own| own.iter().map(AsRef::as_ref));
            return Ok(sum.batch(&theta, &phi, &Vec::from_iter(columns))?);
        };
        let viewed = by_region.entry(first.region_key());
        let viewed = viewed.or_insert_with(|| Viewed::new(view, theta.into(), phi.into()));
        let turned =
            values.iter().zip(group.spins()).flat_map(|(own, spin)| viewed.turned(own, spin));
        let turned: Vec<_> = turned.collect();
        if !turned.iter().all(|column| viewed.holds(column)) {
            refuse!("{} changed while it was being read", set.name);
        }
        Ok(sum.batch(
            &viewed.theta,
            &viewed.phi,
            &Vec::from_iter(turned.iter().map(AsRef::as_ref)),
        )?)
    };
    groups.iter().zip(sums).map(of_group).collect()
}

pub(super) fn for_each_round(
    set: &RowSet,
    share: Share,
    steps_lmax: Option<usize>,
    work: impl FnMut(&Round) -> Result<()> + Send,
) -> Result<()> {
    match steps_lmax.map(|lmax| (lmax, STEP_TOLERANCE * set.epsilon)) {
        integrand if set.id.is_sparse => tiles::for_each_round(set, integrand, work),
        Some((lmax, tolerance)) => steps::for_each_round(set, lmax, tolerance, work),
        None => reader::for_each_round(set, share, work),
    }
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
            group.deliver(rings.analyse(&group.spins(), &maps, group.lmax, set.iterations)?, done);
        }
    }
    Ok(())
}

/// The sums of one block, or zeros.
fn tally(requests: &Requests, mut block: Option<&mut Block>) -> Reductions {
    let mut done = Reductions::default();
    for (key, pair) in &requests.dots {
        let sum = block.as_mut().map(|block| block.dot(pair));
        done.dots.insert(*key, sum.unwrap_or_default());
    }
    for (key, weight) in &requests.censuses {
        let census = block.as_mut().map(|block| Census::of(block, weight));
        done.censuses.insert(*key, Arc::new(census.unwrap_or_default()));
    }
    done
}

/// Rows in memory, in the frame of their transforms.
#[derive(Debug, Default)]
pub(crate) struct Collected {
    /// Empty for whole pixels.
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    /// `[expr][component][row]`.
    pub columns: Vec<Vec<Vec<f64>>>,
}

/// Evaluates expressions on every pixel, or on every source that some field gives weight to.
pub(crate) fn collect(set: &RowSet, exprs: &[&RowExpr]) -> Result<Collected> {
    let columns = exprs.iter().map(|expr| vec![Vec::new(); components(expr.spin)]).collect();
    let mut all = Collected { columns, ..Collected::default() };
    let block = |block: &mut Block| {
        let used = block.used();
        let kept = |values: &[f64]| -> Vec<f64> {
            values.iter().zip(&used).filter(|row| *row.1).map(|row| *row.0).collect()
        };
        let viewed =
            set.view.map(|view| Viewed::new(&view, block.theta.clone(), block.phi.clone()));
        let of_expr = |expr: &&RowExpr| {
            let values = block.values(expr);
            let turned = viewed.as_ref().map(|own| own.turned(&values, expr.spin));
            turned.as_ref().unwrap_or(&values).iter().map(|column| kept(column)).collect()
        };
        let columns = exprs.iter().map(of_expr).collect();
        let [theta, phi] =
            viewed.as_ref().map_or([&block.theta, &block.phi], |own| [&own.theta, &own.phi]);
        Ok(Collected { columns, theta: kept(theta), phi: kept(phi) })
    };
    let work = |round: &Round| {
        for piece in round.map_blocks(exprs, BLOCK, block)? {
            all.theta.extend(piece.theta);
            all.phi.extend(piece.phi);
            all.columns
                .iter_mut()
                .flatten()
                .zip(piece.columns.into_iter().flatten())
                .for_each(|(all, piece)| all.extend(piece));
        }
        Ok(())
    };
    for_each_round(set, Share::WHOLE, None, work)?;
    Ok(all)
}

/// Refuses an input that is so large or so small that it explains a NaN in a result.
pub(crate) fn check_magnitudes(set: &RowSet) -> Result<()> {
    let first = if set.id.has_sources() { 2 } else { 0 };
    let columns: Vec<RowExpr> = (first..set.inputs.len())
        .filter(|&input| !matches!(set.inputs[input].origin, Origin::Mean(_)))
        .map(|input| set.columns(0, &[input], set.inputs[input].label.clone()))
        .collect();
    let block = |block: &mut Block| {
        let used = block.used();
        let of_column = |column: &RowExpr| {
            largest(block.values(column)[0].iter().zip(&used).filter(|row| *row.1).map(|row| row.0))
        };
        Ok(columns.iter().map(of_column).collect::<Vec<f64>>())
    };
    let mut most = vec![0.0f64; columns.len()];
    for_each_round(set, Share::WHOLE, None, |round| {
        for piece in round.map_blocks(&[], BLOCK, block)? {
            most.iter_mut().zip(piece).for_each(|(most, value)| *most = most.max(value));
        }
        Ok(())
    })?;
    columns.iter().zip(most).try_for_each(|(column, most)| check_magnitude(&column.label, most))
}
