//! Sources that are listed twice, and so escape the self-pair rule.

use std::collections::{BTreeSet, HashMap};
use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::{Array3, s};
use rayon::prelude::*;

use super::fields::rows_name;
use super::{NOTABLE, figure};
use crate::base::key::Key;
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, sorted};
use crate::estimator::field::{ResolvedField, both};
use crate::estimator::masks::Masks;
use crate::estimator::rough_errors::most_sigmas;
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::rows::{Census, Neighbours, Pending, Requests, RowExpr, Shared};
use crate::run::Prepared;
use crate::run::bandpowers::PairEstimator;
use crate::run::measurements::{Observed, Powers};

/// The weights of a field's sources, and then of any randoms.
fn samples(field: &ResolvedField) -> impl Iterator<Item = &RowExpr> {
    let randoms = Some(&field.mask).filter(|_| field.kind.is_density());
    [&field.weight].into_iter().chain(randoms).filter(|weight| weight.rows.has_sources())
}

/// The pairs of samples that have no row in common, by the keys of their weights. Any position
/// that they share is then another row's.
pub(in crate::run) struct Apart(BTreeSet<[Key; 2]>);

impl Apart {
    pub fn request(requests: &mut Requests, prepared: &Prepared) -> Pending<Self> {
        let mut pairs = Vec::new();
        for [a, b] in prepared.pairs.iter().map(|&pair| both(&prepared.survey.fields, pair)) {
            for (x, y) in samples(a).flat_map(|x| samples(b).map(move |y| (x, y))) {
                let common = Pending::from((x.rows == y.rows).then(|| requests.real_dot([x, y])));
                pairs.push((sorted([x.key, y.key]), common));
            }
        }
        Pending::new(move |done| {
            Self(
                pairs
                    .iter()
                    .filter(|(_, common)| common.get(done).unwrap_or(0.0) == 0.0)
                    .map(|pair| pair.0)
                    .collect(),
            )
        })
    }
}

/// Like "about 1200 of 50000 sources", and ", to within 1″".
pub(crate) fn twins(shared: Shared, all: u64) -> (String, String) {
    let about = if shared.is_exact { "" } else { "about " };
    let within = if shared.radius > 0.0 {
        format!(", to within {}″", shared.radius)
    } else {
        String::new()
    };
    (format!("{about}{} of {all} sources", shared.count), within)
}

/// One sample of one field.
#[derive(Clone, Copy)]
struct Listed<'a> {
    field: usize,
    weight: &'a RowExpr,
    census: &'a Census,
    /// The root mean square of ã on a source of unit weight.
    amplitude: f64,
}

struct Search<'a> {
    prepared: &'a Prepared<'a>,
    masks: &'a Masks,
    powers: &'a Powers,
    estimators: &'a [Arc<PairEstimator>],
}

impl<'a> Search<'a> {
    fn listed(&self, index: usize, statistics: &'a FieldStatistics) -> Vec<Listed<'a>> {
        let field = &self.prepared.survey.fields[index];
        let white = self.powers.0[index].noise * self.masks.get([index; 2]).overlap;
        let amplitudes = match field.kind {
            Kind::Clustering => [statistics.normalisation, -1.0],
            _ => [(4.0 * PI * white / statistics.data.squares).sqrt(), 0.0],
        };
        let all = samples(field).zip([&*statistics.data, &*statistics.mask]).zip(amplitudes);
        all.map(|((weight, census), amplitude)| Listed { field: index, weight, census, amplitude })
            .collect()
    }

    /// What twins add to a spectrum if they have the same noise: in σ, and in words.
    fn bias(&self, [x, y]: [Listed; 2], shared: Shared) -> (f64, String) {
        let pair: FieldPair = [x.field, y.field];
        let [a, b] = both(&self.prepared.survey.fields, pair);
        let is_alike =
            a.spin == b.spin && (a.kind == Kind::Clustering) == (b.kind == Kind::Clustering);
        // Within one field, two samples meet in both orders.
        let orders = if x.field == y.field && x.weight.key != y.weight.key { 2.0 } else { 1.0 };
        let white =
            f64::from(is_alike) * orders * x.amplitude * y.amplitude * shared.weight / (4.0 * PI);
        let Some(p) = self.prepared.pairs.iter().position(|&chosen| sorted(chosen) == pair) else {
            return (0.0, "They count as distinct sources".into());
        };
        if white == 0.0 {
            return (0.0, "They share no noise there".into());
        }
        let (chosen, decoupling) = (&self.prepared.setup.chosen[p], &self.estimators[p].decoupling);
        let shape = (a.components(), a.components(), self.prepared.lmax() + 1);
        let bias = decoupling
            .decouple(Array3::from_shape_fn(shape, |(i, j, _)| f64::from(i == j) * white).view());
        let errors = decoupling
            .propagate(self.powers.variances(self.prepared, self.masks, chosen.fields).view())
            .sqrt();
        let sigmas = most_sigmas(
            bias.slice(s![0, 0, chosen.bins.clone()]),
            errors.slice(s![0, 0, chosen.bins.clone()]),
        );
        let (power, name) = (bias[[0, 0, chosen.bins.end - 1]], self.prepared.name(chosen.fields));
        (
            sigmas,
            format!(
                "They count as distinct sources, so noise that they share adds about {power:.2e} to the last bandpower of {name}, and up to {}σ",
                figure(sigmas)
            ),
        )
    }
}

pub(in crate::run) fn of_shared_sources(
    prepared: &Prepared,
    statistics: &[FieldStatistics],
    apart: &Apart,
    Observed { masks, powers, .. }: Observed,
    estimators: &[Arc<PairEstimator>],
    log: &dyn Progress,
) {
    let search = Search { prepared, masks, powers, estimators };
    let listed: Vec<Listed> = prepared
        .used_fields
        .iter()
        .flat_map(|&field| search.listed(field, &statistics[field]))
        .collect();
    let censuses: HashMap<Key, &Census> = listed.iter().map(|x| (x.weight.key, x.census)).collect();
    let sorted_samples: HashMap<Key, Neighbours> =
        censuses.into_par_iter().map(|(key, census)| (key, Neighbours::new(census))).collect();

    let is_chosen = |pair: FieldPair| prepared.pairs.iter().any(|&chosen| sorted(chosen) == pair);
    let mut pairs = Vec::new();
    for (i, &x) in listed.iter().enumerate() {
        let others = listed[i + 1..].iter().filter(|y| {
            is_chosen([x.field, y.field]) && apart.0.contains(&sorted([x.weight.key, y.weight.key]))
        });
        pairs.extend([x].iter().chain(others).map(|&y| [x, y]));
    }
    let keys = BTreeSet::from_iter(pairs.iter().map(|pair| pair.map(|x| x.weight.key)));
    let find = |[x, y]: [Key; 2]| {
        let own = &sorted_samples[&x];
        ([x, y], if x == y { own.repeats() } else { own.shared_with(&sorted_samples[&y]) })
    };
    let found: HashMap<[Key; 2], Option<Shared>> = keys.into_par_iter().map(find).collect();

    for [x, y] in pairs {
        let Some(shared) = found[&[x.weight.key, y.weight.key]] else { continue };
        let [name, other] = [x, y].map(|sample| &prepared.survey.fields[sample.field].name);
        let ((count, within), (sigmas, bias)) =
            (twins(shared, x.census.count), search.bias([x, y], shared));
        let start = format!("field {name}: {count} in {}", rows_name(prepared, x.weight));
        if x.weight.key == y.weight.key {
            log.warn(&format!("{start} repeat the position of another{within}. {bias}. Keep one row for each source"));
            continue;
        }
        let message = format!(
            "{start} are also in {}, for field {other}{within}. {bias}",
            rows_name(prepared, y.weight)
        );
        if sigmas > 0.5 * NOTABLE {
            log.warn(&format!("{message}. Put both samples in one table with one row for each source, and tell them apart with `select`"));
        } else {
            log.note(&message);
        }
    }
}
