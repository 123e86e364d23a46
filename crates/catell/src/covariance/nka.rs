//! The narrow-kernel covariance of Wolz et al.: the maps of each leg, and the blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;
use std::sync::Arc;

use catell_sht::{Alm, checkpoint, components, timed};
use ndarray::{Array1, Array2, Array3, Array6, s};
use rayon::prelude::*;

use super::contraction::{Contractor, Part};
use super::{Solution, exact, smoothed_signal};
use crate::Kind;
use crate::encoding::key;
use crate::error::Result;
use crate::estimate::{Run, smoothing, sorted};
use crate::healpix::pixel_area;
use crate::linalg::sandwich;
use crate::plan::{duration, transform_seconds, wall};
use crate::quantity::{Sum, shared_terms};
use crate::store::{Harmonics, Needs, remove_self_pairs, spectra_of};
use crate::theory::point_variance;

/// Fewer effective sources than this, or a larger [`crate::rows::Census::unevenness`], and the
/// approximation is in doubt.
const SPARSE: f64 = 10_000.0;
const UNEVEN: f64 = 3.0;

/// Whether a noise variance gives the expected ã². A momentum field's theory is not the variance of
/// its values, so its data serve better.
fn expects_noise(run: &Run, field: usize) -> bool {
    let tracer = &run.survey.tracers[field];
    run.theory.get([field; 2]).is_some() && (tracer.kind == Kind::Sampled || !tracer.has_data())
}

/// The map N of a leg: ã_i c̃_i on shared rows, or its expected value where that is known.
fn noise_map(run: &Run, leg: [usize; 2]) -> Sum {
    let [a, c] = run.tracers(leg);
    if let (Some(noise), Some(nside)) = (run.map_noise(leg), a.mask.home.nside) {
        return noise
            .into_iter()
            .map(|(factor, term)| (factor * pixel_area(nside), term))
            .collect();
    }
    if !a.weight.on_points()
        || (a.weight.home != c.weight.home && !run.has_data(leg))
        || a.spin != c.spin
    {
        return Vec::new();
    }
    let signal = run.theory.get(leg).map(|theory| point_variance(theory, 0));
    let expected = signal
        .filter(|_| leg[0] == leg[1])
        .and_then(|signal| a.expected_squares(&run.store, signal));
    match expected {
        Some(expected) if expects_noise(run, leg[0]) => expected,
        _ if run.has_data(leg) => a.observed_products(c, &run.store),
        _ => {
            let scale = a.normalisation(&run.store) * c.normalisation(&run.store);
            signal.map(|signal| (scale * signal, a.weight.times(&c.weight))).into_iter().collect()
        }
    }
}

/// w_a w_c on the rows that two masks share: their self-pairs, or for pixels all of S.
fn mask_product(run: &Run, leg: [usize; 2]) -> Option<Sum> {
    let [a, c] = run.tracers(leg).map(|tracer| &tracer.mask);
    (a.home == c.home).then(|| a.times(c).alone())
}

fn transforms(run: &Run) -> Needs {
    let mut needs = Needs::default();
    for leg in run.legs() {
        let masks = run.tracers(leg).map(|tracer| tracer.mask.alone());
        for sum in masks.into_iter().chain(mask_product(run, leg)).chain([noise_map(run, leg)]) {
            needs.transform(&sum, run.survey.mask_lmax);
        }
    }
    needs
}

/// The two Wick pairings of a block.
fn pairings([a, b]: [usize; 2], [c, d]: [usize; 2]) -> [[[usize; 2]; 2]; 2] {
    [[[a, c], [b, d]], [[a, d], [b, c]]]
}

/// The blocks on and above the diagonal, as indices of chosen pairs.
fn blocks(run: &Run) -> Vec<[usize; 2]> {
    let count = run.analysis.chosen.len();
    (0..count).flat_map(|p| (p..count).map(move |q| [p, q])).collect()
}

/// Every two legs that some block contracts.
fn leg_pairs(run: &Run) -> BTreeSet<[[usize; 2]; 2]> {
    let chosen: Vec<_> = run.chosen().collect();
    blocks(run)
        .into_iter()
        .flat_map(|[p, q]| pairings(chosen[p], chosen[q]))
        .map(|legs| legs.map(sorted))
        .collect()
}

pub(super) fn needs(run: &Run, needs: &mut Needs) {
    transforms(run)
        .transforms
        .values()
        .for_each(|(quantity, lmax)| needs.transform(&quantity.alone(), *lmax));
    let noise: BTreeMap<_, _> =
        run.legs().into_iter().map(|leg| (leg, noise_map(run, leg))).collect();
    for [first, second] in leg_pairs(run) {
        shared_terms(&noise[&first], &noise[&second]).for_each(|(_, pair)| needs.dot(pair));
    }
}

pub(super) fn cost(run: &Run) -> [f64; 2] {
    let (legs, fields, lmax) =
        (run.legs().len() as f64, run.fields().len() as f64, run.survey.mask_lmax);
    let (alm, nodes) = (16.0 * Alm::count(lmax) as f64, (run.survey.lmax + lmax / 2) as f64);
    let (bins, blocks) = (run.binning.count as f64, blocks(run).len() as f64);
    let bytes = alm * (transforms(run).transforms.len() as f64 + legs + 1.5 * fields)
        + 8.0 * nodes * (8.0 * legs * bins + 2.0 * blocks);
    [
        bytes,
        2.0 * (legs + fields) * transform_seconds(0.0, lmax) + 2e-9 * blocks * bins * bins * nodes,
    ]
}

/// C̄: the coupled spectrum over ⟨w̄_a w̄_c⟩.
fn effective_spectrum(run: &Run, leg: [usize; 2]) -> Array3<f64> {
    match run.theory.get(leg) {
        Some(theory) => run.coupling(leg).couple(theory) / run.masks(leg).overlap,
        None => smoothed_signal(run, leg, true),
    }
}

/// The maps S = w̄_a w̄_c, less their self-pairs. They take the masks out of the store.
fn signal_maps(run: &mut Run, legs: &[[usize; 2]]) -> Result<Vec<Harmonics>> {
    let lmax = run.survey.mask_lmax;
    let alm = |sum: &Sum| run.store.harmonics(sum, lmax).alms.remove(0);
    let shared: Vec<Option<Arc<Alm>>> =
        legs.iter().map(|&leg| mask_product(run, leg).as_ref().map(alm)).collect();
    // Fields may share a mask, and legs a product.
    let (mut keys, mut masks, mut pairs) = (Vec::new(), Vec::new(), Vec::new());
    let mut factor = |field: usize| {
        let (mask, cloud) = (&run.survey.tracers[field].mask, run.cloud(field));
        index_in(&mut keys, key(&(mask.key, cloud)), || masks.push((alm(&mask.alone()), cloud)))
    };
    let mut product = |leg: [usize; 2]| {
        (!run.share_pixels(leg)).then(|| index_in(&mut pairs, sorted(leg.map(&mut factor)), || ()))
    };
    let slots: Vec<Option<usize>> = legs.iter().map(|&leg| product(leg)).collect();
    run.store.alms.clear();
    let smoothed = |(mask, cloud): (Arc<Alm>, f64)| {
        let mut mask =
            if mask.lmax() > lmax { mask.resized(lmax) } else { Arc::unwrap_or_clone(mask) };
        mask.filter(smoothing(cloud));
        mask
    };
    let mut products = run.products(&keys, &pairs, || masks.into_iter().map(smoothed).collect())?;
    let mut corrected = BTreeSet::new();
    for ((leg, slot), shared) in legs.iter().zip(&slots).zip(&shared) {
        if let (Some(slot), Some(self_pairs)) =
            (slot.filter(|&slot| corrected.insert(slot)), shared)
        {
            let clouds = leg.map(|field| run.cloud(field));
            remove_cloud_pairs(Arc::make_mut(&mut products[slot]), self_pairs, clouds);
        }
    }
    let map = |(slot, shared): (Option<usize>, Option<Arc<Alm>>)| {
        slot.map(|slot| products[slot].clone()).or(shared)
    };
    Ok(slots
        .into_iter()
        .zip(shared)
        .map(|leg| Harmonics { factor: 1.0, alms: map(leg).into_iter().collect() })
        .collect())
}

/// Takes the self-pairs out of w̄_a w̄_c, given the transform of w^a_i w^c_i and each θ.
pub(crate) fn remove_cloud_pairs(product: &mut Alm, self_pairs: &Alm, clouds: [f64; 2]) {
    let [a, c] = clouds.map(|theta| theta * theta);
    let phi = smoothing((a * c / (a + c)).sqrt());
    product.add_filtered(|ell| -phi(ell) / (2.0 * PI * (a + c)), self_pairs);
}

/// The index of `item` in `list`. If it is new it is added, and `added` is called.
fn index_in<T: PartialEq>(list: &mut Vec<T>, item: T, added: impl FnOnce()) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        added();
        list.len() - 1
    })
}

pub(super) fn solve(run: &mut Run) -> Result<Solution> {
    warn(run);
    run.context.progress.stage("covariance: legs", None);
    let (lmax, chosen) = (run.survey.mask_lmax, run.chosen().collect::<Vec<_>>());
    let decouplings =
        chosen.iter().map(|&pair| run.decoupling(pair)).collect::<Result<Vec<_>>>()?;
    let (nodes, binning) = (run.nodes.clone(), run.binning.clone());
    let mut contractor = Contractor::new(&nodes, &binning);

    // The noise maps come first in the list of maps, and the signal maps after them.
    let noise: Vec<_> = run
        .legs()
        .into_iter()
        .map(|leg| (leg, noise_map(run, leg)))
        .filter(|leg| !leg.1.is_empty())
        .collect();
    let mut maps: Vec<Harmonics> =
        noise.iter().map(|(_, sum)| run.store.harmonics(sum, lmax)).collect();
    let mut legs: BTreeMap<[usize; 2], Vec<Part>> =
        run.legs().into_iter().map(|leg| (leg, Vec::new())).collect();
    let mut with_signal = Vec::new();
    for (&leg, parts) in &mut legs {
        let spins = run.tracers(leg).map(|tracer| tracer.spin);
        parts.extend(
            noise.iter().position(|entry| entry.0 == leg).map(|map| Part::noise(map, spins[0])),
        );
        let spectrum =
            (!run.are_disjoint(leg)).then(|| timed("coupling", || effective_spectrum(run, leg)));
        if let Some(part) = spectrum.and_then(|spectrum| {
            contractor.signal(noise.len() + with_signal.len(), spins, spectrum.view())
        }) {
            parts.push(part);
            with_signal.push(leg);
        }
    }
    maps.extend(signal_maps(run, &with_signal)?);

    let leg_pairs = leg_pairs(run);
    let part_pairs = || {
        leg_pairs
            .iter()
            .flat_map(|[x, y]| legs[x].iter().flat_map(|a| legs[y].iter().map(move |b| [a, b])))
    };
    let map_pairs: BTreeSet<[usize; 2]> =
        part_pairs().map(|[a, b]| sorted([a.map, b.map])).collect();
    let map_pairs: Vec<_> = map_pairs.into_iter().collect();
    let mut spectra = spectra_of(&maps, &map_pairs, lmax);
    drop(maps);
    for (spectrum, &[a, b]) in
        spectra.iter_mut().zip(&map_pairs).filter(|entry| entry.1[1] < noise.len())
    {
        remove_self_pairs(spectrum, 0, run.store.self_pairs([&noise[a].1, &noise[b].1]));
    }

    let blocks = blocks(run);
    run.context.progress.stage("covariance: blocks", Some(blocks.len() as u64));
    let run = &*run;
    timed("contraction", || {
        let spectra: Vec<_> = spectra.iter().map(|spectrum| spectrum.slice(s![0, 0, ..])).collect();
        let measures: BTreeMap<[usize; 2], Array1<f64>> =
            map_pairs.iter().copied().zip(nodes.measures(&spectra)).collect();
        contractor.prepare(part_pairs());
        let leg = |[a, c]: [usize; 2]| {
            legs[&sorted([a, c])]
                .iter()
                .map(move |part| if a <= c { part.clone() } else { part.reversed() })
        };
        let block = |&[p, q]: &[usize; 2]| {
            checkpoint();
            let [[m, n], [r, s]] =
                [p, q].map(|pair| run.tracers(chosen[pair]).map(|tracer| components(tracer.spin)));
            let mut block = Array6::zeros((m, n, binning.count, r, s, binning.count));
            for ([x, y], axes) in pairings(chosen[p], chosen[q])
                .into_iter()
                .zip([[0, 1, 2, 3, 4, 5], [0, 1, 2, 4, 3, 5]])
            {
                for (first, second) in
                    leg(x).flat_map(|first| leg(y).map(move |second| (first.clone(), second)))
                {
                    contractor.add(
                        [&first, &second],
                        &measures[&sorted([first.map, second.map])],
                        block.view_mut().permuted_axes(axes),
                    );
                }
            }
            run.context.progress.advance(1);
            let coupled = block
                .to_shape((m * n * binning.count, r * s * binning.count))
                .expect("the same size");
            sandwich(decouplings[p].inverse.view(), coupled.view(), decouplings[q].inverse.view())
        };
        let values: Vec<Array2<f64>> = blocks.par_iter().with_max_len(1).map(block).collect();
        let sizes: Vec<usize> =
            decouplings.iter().map(|decoupling| decoupling.inverse.nrows()).collect();
        Ok(Solution { matrix: assemble(&sizes, &blocks, &values), method: "nka", error: None })
    })
}

/// The symmetric matrix with these blocks on and above its diagonal.
fn assemble(sizes: &[usize], blocks: &[[usize; 2]], values: &[Array2<f64>]) -> Array2<f64> {
    let start = |index: usize| sizes[..index].iter().sum::<usize>();
    let mut matrix = Array2::zeros((start(sizes.len()), start(sizes.len())));
    for (&[p, q], block) in blocks.iter().zip(values) {
        let (rows, columns, share) =
            (start(p)..start(p + 1), start(q)..start(q + 1), if p == q { 0.5 } else { 1.0 });
        matrix.slice_mut(s![rows.clone(), columns.clone()]).scaled_add(share, block);
        matrix.slice_mut(s![columns, rows]).scaled_add(share, &block.t());
    }
    matrix
}

/// Says where the approximation is in doubt.
fn warn(run: &Run) {
    let instead = || {
        format!(
            "method = \"exact\" would take {}",
            duration(wall(exact::cost(run, Default::default())[1]))
        )
    };
    for field in run.fields() {
        let tracer = &run.survey.tracers[field];
        let (name, census) = (&tracer.name, run.census(&tracer.weight));
        if ![0, 2].contains(&tracer.spin) {
            run.log.warn(format!("field {name} has spin {}, so the narrow kernel treats the E and B of its signal as scalars; {}", tracer.spin, instead()));
        }
        if tracer.kind != Kind::Map && tracer.variance.is_some() && !expects_noise(run, field) {
            run.log.note(format!("the narrow kernel takes the variance of field {name} from its values: it uses a noise_variance only for a sampled field with a theory"));
        }
        let effective = census.total.powi(2) / census.squares;
        if tracer.kind == Kind::Sampled && (effective < SPARSE || census.unevenness() > UNEVEN) {
            let why = if effective < SPARSE {
                format!("sparse ({effective:.0} effective sources)")
            } else {
                "very uneven".into()
            };
            run.log.warn(format!("the catalogue of field {name} is {why}, so narrow-kernel variances may be 20% off where the signal matters; {}", instead()));
        }
    }
}
