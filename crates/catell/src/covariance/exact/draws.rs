//! Vectors of all fields together, as [`Features`]: draws with the model's covariance S, and
//! products of S with given modes.

use std::collections::BTreeMap;

use catell_sht::{Alm, checkpoint};
use rayon::prelude::*;

use super::features::{EXTRA_SOURCES, Features};
use crate::base::error::Result;
use crate::base::seed::Seed;
use crate::base::spectra::sorted;
use crate::model::draw::{Noise, Sky};
use crate::model::{LoadedModel, Vector};

/// The noise of the fields that have one spin on one row set.
struct SharedNoise {
    set: usize,
    /// The fields, ascending, with the place of the row set among those of each.
    members: BTreeMap<usize, usize>,
    noise: Noise,
    /// That of the [`EXTRA_SOURCES`], if a grid stands for a catalogue.
    extra: Option<Noise>,
}

impl SharedNoise {
    fn new(loaded: &LoadedModel, set: usize, members: BTreeMap<usize, usize>) -> Self {
        let fields: Vec<usize> = members.keys().copied().collect();
        let rows = &loaded.row_sets(fields[0])[members[&fields[0]]];
        let noise = Noise::new(fields.len(), |pair| loaded.white(pair.map(|i| fields[i]), rows));
        let extra = loaded.gridded.get(&set).and_then(Option::as_ref).map(|sources| {
            // Σ σ⁴ over them is the variance that is left out.
            let sigma = |field| (sources.rest[&field] / EXTRA_SOURCES as f64).powf(0.25);
            let covariance = |(i, j): (usize, usize)| {
                let leg @ [a, c] = sorted([fields[i], fields[j]]);
                vec![sources.correlations[&leg] * sigma(a) * sigma(c); EXTRA_SOURCES]
            };
            let covariances =
                ndarray::Array2::from_shape_fn((fields.len(), fields.len()), covariance);
            Noise::new(fields.len(), |pair| Some(&covariances[pair]))
        });
        Self { set, members, noise, extra }
    }

    /// The values of its fields on its rows, out of the vectors of all fields.
    fn values<'v>(&self, vectors: &'v mut [Vector]) -> Vec<&'v mut Vec<Vec<f64>>> {
        let own = |(field, vector): (usize, &'v mut Vector)| {
            Some(&mut vector[*self.members.get(&field)?])
        };
        vectors.iter_mut().enumerate().filter_map(own).collect()
    }
}

pub(super) struct Draws<'a> {
    pub loaded: LoadedModel<'a>,
    pub features: Features,
    sky: Sky,
    noises: Vec<SharedNoise>,
}

impl<'a> Draws<'a> {
    pub fn new(loaded: LoadedModel<'a>) -> Self {
        let model = loaded.model;
        let mut groups = BTreeMap::<_, BTreeMap<usize, usize>>::new();
        for field in model.used_fields() {
            for (place, rows) in loaded.row_sets(field).iter().enumerate() {
                groups
                    .entry((rows.index, model.fields[field].spin))
                    .or_default()
                    .insert(field, place);
            }
        }
        let noise = |((set, _), members)| SharedNoise::new(&loaded, set, members);
        let spins: Vec<usize> = model.fields.iter().map(|field| field.spin).collect();
        Self {
            sky: Sky::new(&spins, &model.signal, model.signal.lmax()).within(loaded.widest()),
            noises: groups.into_iter().map(noise).collect(),
            features: Features::new(&loaded),
            loaded,
        }
    }

    /// Bytes that a vector takes before it becomes features.
    pub fn working_bytes(&self) -> usize {
        let of_field = |field: usize| {
            let rows: usize =
                self.loaded.row_sets(field).iter().map(|rows| self.loaded.rows(rows).count).sum();
            self.loaded.model.components(field) * (8 * rows + 16 * Alm::count(self.sky.lmax(field)))
        };
        self.loaded.model.used_fields().into_iter().map(of_field).sum()
    }

    /// One draw for each seed. Only its second moments matter, so its amplitudes are ±1.
    pub fn draw(&self, seeds: &[Seed]) -> Result<Vec<Vec<f32>>> {
        let skies = seeds.par_iter().map(|&seed| self.sky.draw_signs(seed)).collect();
        let mut all = self.observe(skies, |index, vectors| {
            for (number, shared) in self.noises.iter().enumerate() {
                shared
                    .noise
                    .add_signs(&mut shared.values(vectors), seeds[index].child("rows", number));
            }
        })?;
        all.iter_mut().zip(seeds).for_each(|(features, &seed)| self.draw_extra(features, seed));
        Ok(all)
    }

    fn draw_extra(&self, features: &mut [f32], seed: Seed) {
        for (number, shared) in self.noises.iter().enumerate() {
            let Some(extra) = &shared.extra else { continue };
            let zeros = |&field: &usize| {
                vec![vec![0.0; EXTRA_SOURCES]; self.loaded.model.components(field)]
            };
            let mut values: Vec<_> = shared.members.keys().map(zeros).collect();
            extra.add_signs(&mut Vec::from_iter(&mut values), seed.child("extra", number));
            for (&field, values) in shared.members.keys().zip(values) {
                let Some(part) = self.features.on_sources.get(&[shared.set, field]) else {
                    continue;
                };
                for (i, values) in values.iter().enumerate() {
                    let out = features[part.component(i)].iter_mut().rev();
                    out.zip(values)
                        .for_each(|(out, x)| *out = (x * self.features.scales[&field]) as f32);
                }
            }
        }
    }

    /// S y, for each y that takes this combination of one field's features in bins.
    pub fn respond(&self, field: usize, combinations: &[Vec<f32>]) -> Result<Vec<Vec<f32>>> {
        let modes: Vec<_> =
            combinations.iter().map(|z| self.features.read_modes(field, z)).collect();
        let mut ys = self.loaded.transform_adjoint(field, &modes)?;
        ys.par_iter_mut().for_each(|y| self.loaded.project(field, y, true));
        let seen = self.loaded.observe_adjoint(field, &ys, self.sky.lmax(field))?;
        let skies = seen.par_iter().map(|alms| self.sky.times(field, alms)).collect();
        self.observe(skies, |index, vectors| {
            for shared in &self.noises {
                let Some(&place) = shared.members.get(&field) else { continue };
                let own = shared.members.range(..field).count();
                shared.noise.add_times(&mut shared.values(vectors), own, &ys[index][place]);
            }
        })
    }

    /// The features of P (w · sky + noise), for each sky. `add_noise` gets its index.
    fn observe(
        &self,
        mut skies: Vec<Vec<Vec<Alm>>>,
        add_noise: impl Fn(usize, &mut [Vector]) + Sync,
    ) -> Result<Vec<Vec<f32>>> {
        checkpoint();
        let (loaded, fields) = (&self.loaded, self.loaded.model.used_fields());
        let mut all = vec![vec![Vector::new(); loaded.masks.len()]; skies.len()];
        for &field in &fields {
            let batch: Vec<_> =
                skies.iter_mut().map(|sky| std::mem::take(&mut sky[field])).collect();
            all.iter_mut().zip(loaded.observe(field, &batch)?).for_each(|(all, x)| all[field] = x);
        }
        let on_sources = |(index, vectors): (usize, &mut Vec<Vector>)| {
            add_noise(index, vectors);
            let mut features = vec![0.0; self.features.count];
            for &field in &fields {
                loaded.project(field, &mut vectors[field], false);
                self.write_sources(field, &vectors[field], &mut features);
            }
            features
        };
        let mut features: Vec<Vec<f32>> = all.par_iter_mut().enumerate().map(on_sources).collect();
        for &field in &fields {
            let batch = all.iter_mut().map(|vectors| std::mem::take(&mut vectors[field])).collect();
            let alms = loaded.transform(field, batch)?;
            features
                .par_iter_mut()
                .zip(alms)
                .for_each(|(out, alms)| self.features.write_modes(field, &alms, out));
        }
        Ok(features)
    }

    fn write_sources(&self, field: usize, vector: &Vector, features: &mut [f32]) {
        let scale = self.features.scales[&field];
        for (rows, columns) in self.loaded.row_sets(field).iter().zip(vector) {
            let Some(part) = self.features.on_sources.get(&[rows.index, field]) else { continue };
            for (i, values) in columns.iter().enumerate() {
                let out = features[part.component(i)].iter_mut();
                match self.loaded.gridded.get(&rows.index) {
                    Some(Some(sources)) => {
                        let pixels = sources.pixels.iter().zip(&sources.factors[&field]);
                        out.zip(pixels)
                            .for_each(|(out, (&p, r))| *out = (scale * r * values[p]) as f32);
                    }
                    _ => out.zip(values).for_each(|(out, x)| *out = (scale * x) as f32),
                }
            }
        }
    }
}

/// Runs `work` on fixed batches of `items`, as many at once as threads and memory allow. Each item
/// takes so many `bytes`. The outputs keep their order.
pub(super) fn in_batches<T: Sync, U: Send>(
    items: &[T],
    bytes: usize,
    work: impl Fn(&[T]) -> Result<Vec<U>> + Sync,
) -> Result<Vec<U>> {
    const BATCH_BYTES: usize = 32 << 20;
    let size = (BATCH_BYTES / bytes.max(1)).clamp(1, 8);
    let together =
        (16 * BATCH_BYTES / (size * bytes.max(1))).clamp(1, rayon::current_num_threads());
    let mut all = Vec::new();
    for wave in items.chunks(size * together) {
        let outputs: Result<Vec<_>> = wave.par_chunks(size).with_max_len(1).map(&work).collect();
        all.extend(outputs?.into_iter().flatten());
    }
    Ok(all)
}
