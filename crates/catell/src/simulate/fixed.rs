//! Realisations on rows that stay where they are. They share their transforms, and do no mask work.

use std::collections::BTreeMap;
use std::sync::Arc;

use catell_sht::Alm;
use ndarray::s;
use rayon::prelude::*;

use super::recipe::{Recipe, data_points};
use super::sky::{Noise, Seed};
use crate::Analysis;
use crate::error::Result;
use crate::model::{Resident, Vector};
use crate::store::{Harmonics, remove_self_pairs, spectra_of};

pub(super) struct Fixed<'a> {
    pub resident: Resident<'a>,
    pub fields: Vec<usize>,
    /// Fields of one spin on one set of rows, and their noise.
    noises: Vec<(Vec<usize>, Noise)>,
}

impl<'a> Fixed<'a> {
    pub fn new(recipe: &Recipe, resident: Resident<'a>) -> Self {
        let is_drawn = |field: &usize| recipe.populations.iter().any(|p| p.fields.contains(field));
        let fields: Vec<usize> =
            recipe.model.fields().into_iter().filter(|f| !is_drawn(f)).collect();
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        for &field in &fields {
            let member = &recipe.model.members[field];
            groups.entry((member.homes[0].source, member.spin)).or_default().push(field);
        }
        let noise = |group: Vec<usize>| {
            let home = &resident.homes(group[0])[0];
            let noise =
                Noise::new(group.len(), |pair| resident.white(pair.map(|i| group[i]), home));
            (group, noise)
        };
        Self { noises: groups.into_values().map(noise).collect(), fields, resident }
    }

    /// w · signal + noise, as `[realisation][field]`. It takes its fields out of the skies.
    pub fn observe(&self, skies: &mut [Vec<Vec<Alm>>], seeds: &[Seed]) -> Result<Vec<Vec<Vector>>> {
        let mut all = vec![vec![Vector::new(); self.resident.masks.len()]; seeds.len()];
        for &field in &self.fields {
            let batch: Vec<_> =
                skies.iter_mut().map(|sky| std::mem::take(&mut sky[field])).collect();
            for (vectors, vector) in all.iter_mut().zip(self.resident.observe(field, &batch)?) {
                vectors[field] = vector;
            }
        }
        all.par_iter_mut().zip(seeds).for_each(|(vectors, seed)| {
            for (group, noise) in &self.noises {
                let members =
                    vectors.iter_mut().enumerate().filter(|entry| group.contains(&entry.0));
                let mut values: Vec<_> = members.map(|(_, vector)| &mut vector[0]).collect();
                noise.add(&mut values, |row| row, seed.child("rows", group[0]));
            }
        });
        Ok(all)
    }

    /// For each seed, the data vector less its windowed theory.
    pub fn residuals(
        &self,
        analysis: &Analysis,
        recipe: &Recipe,
        seeds: &[Seed],
    ) -> Result<Vec<Vec<f64>>> {
        let (resident, model) = (&self.resident, &recipe.model);
        let mut skies: Vec<_> = seeds.par_iter().map(|&seed| recipe.sky.draw(seed)).collect();
        let mut vectors = self.observe(&mut skies, seeds)?;
        let self_pairs = |vectors: &mut Vec<Vector>| -> Vec<_> {
            self.fields
                .iter()
                .for_each(|&field| resident.project(field, &mut vectors[field], false));
            let of = |&[a, b]: &[usize; 2]| resident.self_pairs([a, b], [&vectors[a], &vectors[b]]);
            model.pairs.iter().map(of).collect()
        };
        let self_pairs: Vec<_> = vectors.par_iter_mut().map(self_pairs).collect();
        let empty = Harmonics { factor: 1.0, alms: Vec::new() };
        let mut harmonics = vec![vec![empty; model.members.len()]; seeds.len()];
        for &field in &self.fields {
            let batch: Vec<_> =
                vectors.iter_mut().map(|all| std::mem::take(&mut all[field])).collect();
            for (all, alms) in harmonics.iter_mut().zip(resident.transform(field, &batch)?) {
                all[field].alms = alms.into_iter().map(Arc::new).collect();
            }
        }
        let binning = model.bins.binning();
        let residual =
            |(harmonics, self_pairs): (&Vec<Harmonics>, &Vec<num_complex::Complex64>)| {
                let (spectra, mut row) =
                    (spectra_of(harmonics, &model.pairs, model.bins.lmax()), Vec::new());
                for (p, mut spectrum) in spectra.into_iter().enumerate() {
                    let (chosen, estimator) = (&analysis.chosen[p], &recipe.estimators[p]);
                    let spin = model.members[chosen.fields[0]].spin;
                    remove_self_pairs(&mut spectrum, spin, self_pairs[p] + estimator.pixel_noise);
                    let bandpowers =
                        estimator.inverse.dot(&binning.bin(spectrum.view()).into_flat());
                    let bandpowers =
                        bandpowers.to_shape(estimator.offset.dim()).expect("one for each bin");
                    let residual = &bandpowers - &estimator.offset;
                    row.extend(data_points(
                        chosen.fields,
                        residual.slice(s![.., .., chosen.bins.clone()]),
                    ));
                }
                row
            };
        Ok(harmonics.par_iter().zip(&self_pairs).map(residual).collect())
    }
}
