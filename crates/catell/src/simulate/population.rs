//! Sources that are drawn anew for each realisation, with the fields that they carry.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::options::Density;
use super::poisson::Contrast;
use crate::base::error::{Result, refuse};
use crate::base::spectra::{FieldPair, Spectra, point_variance};
use crate::estimator::field::{ResolvedField, both, have_data};
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::rows::{Pending, Requests};

/// A Gaussian δ with more scatter than this is below −1 too often.
const MOST_SCATTER: f64 = 0.35;
/// What each real source or random takes: once as it is loaded, and again in the mocks that follow it.
const BYTES_PER_ROW: f64 = 200.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Population {
    /// The first is a density field, whose completeness they follow.
    pub fields: Vec<usize>,
    /// Their clustering, if the first field gives them any.
    pub contrast: Option<Contrast>,
    /// For each two fields, the part of the model's variance on a source that the sky gives.
    pub from_sky: Array2<f64>,
    /// 1/α of each field.
    pub scales: Vec<f64>,
}

/// Groups those of the `used` fields whose sources are drawn. Fields with one catalogue and weight
/// share them, if they have one completeness too.
pub(super) fn groups(
    fields: &[ResolvedField],
    used: &[usize],
    one_completeness: bool,
) -> Vec<Vec<usize>> {
    let mut used = used.to_vec();
    used.sort_by_key(|&index| {
        (fields[index].kind != Kind::Clustering, !fields[index].kind.is_density())
    });
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for index in used {
        let field = &fields[index];
        let fits = |group: &&mut Vec<usize>| {
            let first = &fields[group[0]];
            let one_footprint = first.mask.key == field.mask.key || one_completeness;
            first.selected.key == field.selected.key && (one_footprint || !field.kind.is_density())
        };
        match groups.iter_mut().find(fits) {
            Some(group) => group.push(index),
            None if field.kind.is_density() => groups.push(vec![index]),
            None => {}
        }
    }
    groups
}

/// The legs whose fields have real sources in common, but not mock ones.
pub(super) fn separated(
    requests: &mut Requests,
    fields: &[ResolvedField],
    legs: &[FieldPair],
    groups: &[Vec<usize>],
) -> Pending<Vec<FieldPair>> {
    let group = |field: usize| groups.iter().position(|group| group.contains(&field));
    let mut common = Vec::new();
    for &leg in legs.iter().filter(|&&[a, c]| group(a) != group(c)) {
        let [a, c] = both(fields, leg).map(|field| field.weight.non_zero());
        if a.rows == c.rows {
            common.push((leg, requests.real_dot([&a, &c])));
        }
    }
    Pending::new(move |done| {
        common.iter().filter(|(_, count)| count.get(done) > 0.0).map(|entry| entry.0).collect()
    })
}

/// The spectra that a population follows.
pub(super) struct PopulationSpectra<'a> {
    /// The user's theory, the model's signal, and the spectra of the Gaussian fields behind it.
    pub theory: &'a Spectra,
    pub signal: &'a Spectra,
    pub gaussian: &'a Spectra,
    pub density: Density,
}

impl Population {
    /// For one of the [`groups`]. Its draws must fit in `memory`.
    pub fn new(
        group: Vec<usize>,
        fields: &[ResolvedField],
        statistics: &[FieldStatistics],
        spectra: &PopulationSpectra,
        memory: Option<u64>,
    ) -> Result<Self> {
        let (first, &PopulationSpectra { theory, signal, gaussian, density }) =
            (&fields[group[0]], spectra);
        let contrast = gaussian.get([group[0]; 2]).filter(|_| first.kind == Kind::Clustering);
        let contrast = contrast.map(|spectrum| Contrast::new(density, spectrum));
        let scatter = contrast.map_or(0.0, |contrast| contrast.variance.sqrt());
        if density == Density::Gaussian && scatter > MOST_SCATTER {
            refuse!(
                "field {} has a density contrast of scatter {scatter:.2}, so a Gaussian density would often be negative: use a lognormal one",
                first.name
            );
        }
        let count = statistics[group[0]].data.count as f64;
        let randoms =
            if first.mask.rows.has_sources() { statistics[group[0]].mask.count } else { 0 };
        let bytes = BYTES_PER_ROW * (count + randoms as f64)
            + contrast.map_or(0.0, |contrast| contrast.resolution(count).1);
        if let Some(limit) = memory.filter(|&limit| bytes > limit as f64) {
            refuse!(
                "drawing the sources of field {} needs {:.1} GB, past the memory limit of {:.1} GB: use fewer randoms, lower signal_lmax or the bins' lmax, or use a larger machine",
                first.name,
                bytes / 1e9,
                limit as f64 / 1e9
            );
        }
        let from_sky = Array2::from_shape_fn((group.len(), group.len()), |(i, j)| {
            let leg = [group[i], group[j]];
            let [a, c] = both(fields, leg);
            if a.spin != c.spin || (a.kind == Kind::Sampled && c.kind == Kind::Sampled) {
                return 0.0;
            }
            // The model takes a source's variance from the theory if the noise is given too, or if
            // there are no data. Otherwise it is that of the data, which the drawn sky is part of.
            let from_theory =
                !have_data(fields, leg) || (i == j && a.variance.is_some() && theory.has(leg));
            let spectra = if from_theory { signal } else { gaussian };
            spectra.get(leg).map_or(0.0, |spectrum| point_variance(spectrum, 0))
        });
        let scales = group.iter().map(|&field| statistics[field].normalisation).collect();
        Ok(Self { fields: group, contrast, from_sky, scales })
    }
}
