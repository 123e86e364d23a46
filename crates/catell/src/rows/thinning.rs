//! A fair sample of the rows that have some weight.

use xxhash_rust::xxh3::xxh3_64;

use super::block::Block;
use super::expr::RowExpr;
use super::reader::{Round, Share};
use super::rounds::{BLOCK, for_each_round};
use super::set::RowSet;
use crate::base::error::{Result, refuse};
use crate::base::healpix::is_unseen;
use crate::base::partition::Spot;
use crate::input::method::Jackknife;

#[derive(Debug, Default)]
pub(crate) struct Thinned {
    /// For each weight.
    pub spots: Vec<Vec<Spot>>,
    /// Every label of a row with weight, ascending.
    pub labels: Vec<f64>,
}

fn add_label(labels: &mut Vec<f64>, label: f64) -> Result<()> {
    let place = labels.partition_point(|&known| known < label);
    if labels.get(place) != Some(&label) {
        labels.insert(place, label);
    }
    if labels.len() > *Jackknife::REGIONS.end() {
        refuse!(
            "`regions` has more than {} distinct labels: give a column with one whole number for each region",
            Jackknife::REGIONS.end()
        );
    }
    Ok(())
}

/// Keeps the rows of each weight with its chance. Their positions decide which, so the order of the
/// rows does not matter. `label` is an input.
pub(crate) fn thin(
    set: &RowSet,
    weights: &[(&RowExpr, f64)],
    label: Option<usize>,
) -> Result<Thinned> {
    let of_block = |block: &mut Block| {
        let mut thinned = Thinned::default();
        for &(weight, chance) in weights {
            let (values, mut spots) = (block.values(weight), Vec::new());
            for (row, weight) in values[0].iter().enumerate().filter(|row| *row.1 != 0.0) {
                let own = label.map_or(0.0, |input| block.input(input)[row]);
                if let Some(input) = label {
                    if is_unseen(own) {
                        refuse!(
                            "{} is missing, but every row with weight needs a region",
                            block.describe(input, row)
                        );
                    }
                    add_label(&mut thinned.labels, own)?;
                }
                // A cell that stands for many pixels is as likely to be kept as any of them.
                let pixels = block.shares().map_or(1.0, |shares| shares[row]);
                let (position @ [theta, phi], chance) =
                    (block.position(row), (pixels * chance).min(1.0));
                if xxh3_64(bytemuck::cast_slice(&position)) as f64 <= chance * u64::MAX as f64 {
                    spots.push(Spot {
                        theta,
                        phi,
                        weight: weight.abs() * pixels / chance,
                        label: own,
                    });
                }
            }
            thinned.spots.push(spots);
        }
        Ok(thinned)
    };
    let mut all = Thinned { spots: vec![Vec::new(); weights.len()], labels: Vec::new() };
    for_each_round(set, Share::WHOLE, None, |round: &Round| {
        for piece in round.map_blocks(&[], BLOCK, of_block)? {
            all.spots.iter_mut().zip(piece.spots).for_each(|(all, more)| all.extend(more));
            piece.labels.into_iter().try_for_each(|label| add_label(&mut all.labels, label))?;
        }
        Ok(())
    })?;
    Ok(all)
}
