//! The one set of regions that all fields of a jackknife share.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::warnings;
use crate::base::error::{Result, refuse};
use crate::base::partition::{Partition, Spot};
use crate::base::progress::Progress;
use crate::estimator::field::ResolvedField;
use crate::estimator::resolve::Labels;
use crate::input::method::Jackknife;
use crate::rows::{Regions, RowExpr, WholePixels, thin};

/// The rows that stand for all, and those that are kept for plots.
const SAMPLE: f64 = 200_000.0;
const PLOTTED: usize = 3000;

pub(super) struct SkyRegions {
    /// For each row set.
    pub by_row_set: Vec<Arc<Regions>>,
    /// See [`crate::JackknifeSummary::points`].
    pub points: Vec<([f64; 2], usize)>,
}

/// Distinct weights by their keys, each with the number of its rows.
type Weights<'a> = BTreeMap<u128, (&'a RowExpr, u64)>;

/// A sample in which each of the weights counts the same, and all its labels.
fn sample(
    prepared: &Prepared,
    weights: &Weights,
    label: Option<usize>,
) -> Result<(Vec<Spot>, Vec<f64>)> {
    let (mut spots, mut labels) = (Vec::new(), Vec::new());
    for set in &prepared.survey.sets {
        let own = weights.values().filter(|(weight, _)| weight.rows == set.id);
        let own: Vec<_> = own
            .map(|&(weight, rows)| (weight, SAMPLE / (weights.len() as u64 * rows) as f64))
            .collect();
        if own.is_empty() {
            continue;
        }
        let thinned = thin(set, &own, label)?;
        for of_weight in thinned.spots {
            let total: f64 = of_weight.iter().map(|spot| spot.weight).sum();
            spots.extend(
                of_weight.into_iter().map(|spot| Spot { weight: spot.weight / total, ..spot }),
            );
        }
        labels = thinned.labels;
    }
    Ok((spots, labels))
}

/// For each row set that a density field lies on, the pixels that must stay whole there, if any.
fn of_densities(prepared: &Prepared) -> Result<BTreeMap<usize, Option<WholePixels>>> {
    let survey = &prepared.survey;
    let fields = prepared.used_fields.iter().map(|&field| &survey.fields[field]);
    let fields: Vec<_> = fields.filter(|field| field.kind.is_density()).collect();
    let sets = |field: &ResolvedField| [field.mask.rows.index, field.weight.rows.index];
    let own = |set: usize| (set, survey.sets[set].whole_pixels());
    let mut all: BTreeMap<_, _> = fields.iter().flat_map(|field| sets(field)).map(own).collect();
    // Fields that share sources or randoms hand their pixels on, one field further in each round.
    for field in fields.iter().cycle().take(fields.len().pow(2)) {
        let whole = match sets(field).map(|set| all[&set]) {
            [Some(a), Some(b)] if a.with(b).is_none() => refuse!(
                "the jackknife cannot give field {} the regions of another field on its catalogue: give both completeness maps of one nside and frame",
                field.name
            ),
            [Some(a), Some(b)] => a.with(b),
            [a, b] => a.or(b),
        };
        all.extend(sets(field).map(|set| (set, whole)));
    }
    Ok(all)
}

/// The fraction of the spots whose label is not that of their neighbours.
fn strays(spots: &[Spot], labels: &[f64]) -> f64 {
    let (pairs, _) = spots.as_chunks::<2>();
    let partition = Partition::labelled(&Vec::from_iter(pairs.iter().map(|pair| pair[0])), labels);
    let is_stray =
        |[_, spot]: &&[Spot; 2]| labels[partition.region(spot.theta, spot.phi)] != spot.label;
    pairs.iter().filter(is_stray).count() as f64 / pairs.len() as f64
}

impl SkyRegions {
    /// It reads the rows of the masks, or of the labels, once more.
    pub fn new(
        prepared: &Prepared,
        estimate: &Estimate,
        options: Jackknife,
        progress: &dyn Progress,
    ) -> Result<Self> {
        progress.stage("jackknife: regions", None);
        let given = prepared.survey.labels.filter(|_| options.regions.is_none());
        let mut weights = Weights::new();
        for &index in &prepared.used_fields {
            let (field, statistics) = (&estimate.fields[index], &estimate.statistics[index]);
            let (weight, rows) = match given {
                None => (&field.mask, statistics.mask.count),
                Some(labels) if labels.rows == field.weight.rows => {
                    (&field.weight, statistics.data.count)
                }
                Some(_) => continue,
            };
            weights.insert(weight.key, (weight, rows));
        }
        let (spots, labels) = sample(prepared, &weights, given.map(|given| given.input))?;
        if given.is_some() && labels.len() == 1 {
            refuse!(
                "`regions` gives every row the label {}: for a number of regions, leave out the quotes",
                labels[0]
            );
        }
        let count = if given.is_some() { labels.len() } else { options.count() };
        Jackknife::check_count(count)?;
        if spots.len() < 2 * count {
            refuse!(
                "{count} regions are too many for masks of {} sources or pixels: ask for fewer, or give finer maps",
                spots.len()
            );
        }
        let partition = Arc::new(if let Some(Labels { rows, .. }) = given {
            let set = &prepared.survey.sets[rows.index];
            warnings::of_labels(&set.name, strays(&spots, &labels), progress);
            Partition::labelled(&spots, &labels)
        } else {
            Partition::halved(&spots, count)
        });

        // The sources of a density field must have the very regions of its mask.
        let of_densities = of_densities(prepared)?;
        let by_row_set =
            prepared.survey.sets.iter().map(|set| match (given, of_densities.get(&set.id.index)) {
                (Some(Labels { rows, input }), None) if rows == set.id => {
                    Regions::by_label(input, set.inputs[input].key, labels.clone())
                }
                (_, whole) => {
                    Regions::by_position(partition.clone(), whole.copied().flatten(), count)
                }
            });
        let point = |&Spot { theta, phi, .. }: &Spot| {
            (
                [phi.to_degrees().rem_euclid(360.0), 90.0 - theta.to_degrees()],
                partition.region(theta, phi),
            )
        };
        Ok(Self {
            by_row_set: by_row_set.map(Arc::new).collect(),
            points: spots.iter().step_by(spots.len().div_ceil(PLOTTED)).map(point).collect(),
        })
    }
}
