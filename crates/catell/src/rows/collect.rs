//! Passes that bring back the rows themselves, or their sizes.

use catell_sht::{components, shared_zeros};
use rayon::prelude::*;

use super::block::Block;
use super::directions::Viewed;
use super::expr::RowExpr;
use super::reader::{Round, Share};
use super::rounds::{BLOCK, for_each_round};
use super::set::{Origin, RowSet};
use crate::base::error::{Result, check_magnitude, largest};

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
    let mut pieces = Vec::new();
    let block = |block: &mut Block| {
        let used = block.used();
        let uses_all = !used.contains(&false);
        let kept = |values: &[f64]| -> Vec<f64> {
            if uses_all {
                return values.to_vec();
            }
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
    for_each_round(set, Share::WHOLE, None, |round: &Round| {
        pieces.extend(round.map_blocks(exprs, BLOCK, block)?);
        Ok(())
    })?;
    let mut joined = |part: &dyn Fn(&mut Collected) -> &mut Vec<f64>| {
        concatenated(pieces.iter_mut().map(|piece| std::mem::take(part(piece))).collect())
    };
    let mut columns = vec![Vec::new(); exprs.len()];
    for (e, expr) in exprs.iter().enumerate() {
        columns[e]
            .extend((0..components(expr.spin)).map(|c| joined(&|own| &mut own.columns[e][c])));
    }
    Ok(Collected {
        theta: joined(&|own| &mut own.theta),
        phi: joined(&|own| &mut own.phi),
        columns,
    })
}

fn concatenated(pieces: Vec<Vec<f64>>) -> Vec<f64> {
    let mut all = shared_zeros(pieces.iter().map(Vec::len).sum());
    let mut rest = all.as_mut_slice();
    let places = Vec::from_iter(pieces.iter().filter_map(|own| rest.split_off_mut(..own.len())));
    places.into_par_iter().zip(pieces).for_each(|(place, piece)| place.copy_from_slice(&piece));
    all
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
