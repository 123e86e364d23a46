//! Realisations on rows that stay where they are. They share their transforms, and do no mask work.

use std::collections::BTreeMap;
use std::sync::Arc;

use catell_sht::Alm;
use rayon::prelude::*;

use super::plan::{SimulationPlan, data_points};
use crate::base::error::Result;
use crate::base::seed::Seed;
use crate::estimator::spectra::Correlations;
use crate::estimator::survey::Survey;
use crate::input::setup::ChosenPair;
use crate::model::draw::Noise;
use crate::model::{LoadedModel, Vector};
use crate::rows::Harmonics;

/// The fields whose rows are not drawn anew.
pub(super) struct FixedRows<'a> {
    pub loaded: LoadedModel<'a>,
    pub fields: Vec<usize>,
    /// Fields of one spin on one set of rows, and their noise.
    noises: Vec<(Vec<usize>, Noise)>,
}

impl<'a> FixedRows<'a> {
    pub fn new(survey: &Survey, plan: &'a SimulationPlan) -> Result<Self> {
        let loaded = LoadedModel::load(&plan.model, &survey.sets)?;
        let is_drawn = |field: &usize| plan.populations.iter().any(|p| p.fields.contains(field));
        let fields: Vec<usize> =
            plan.model.used_fields().into_iter().filter(|f| !is_drawn(f)).collect();
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        for &field in &fields {
            let field_model = &plan.model.fields[field];
            groups
                .entry((field_model.row_sets[0].index, field_model.spin))
                .or_default()
                .push(field);
        }
        let noise = |group: Vec<usize>| {
            let rows = &loaded.row_sets(group[0])[0];
            let noise = Noise::new(group.len(), |pair| loaded.white(pair.map(|i| group[i]), rows));
            (group, noise)
        };
        Ok(Self { noises: groups.into_values().map(noise).collect(), fields, loaded })
    }

    /// w · signal + noise, as `[realisation][field]`. It takes its fields out of the skies.
    pub fn observe(&self, skies: &mut [Vec<Vec<Alm>>], seeds: &[Seed]) -> Result<Vec<Vec<Vector>>> {
        let mut all = vec![vec![Vector::new(); self.loaded.masks.len()]; seeds.len()];
        for &field in &self.fields {
            let batch: Vec<_> =
                skies.iter_mut().map(|sky| std::mem::take(&mut sky[field])).collect();
            for (vectors, vector) in all.iter_mut().zip(self.loaded.observe(field, &batch)?) {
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

    /// For each seed, the data vector minus its windowed theory.
    pub fn residuals(
        &self,
        chosen: &[ChosenPair],
        plan: &SimulationPlan,
        seeds: &[Seed],
    ) -> Result<Vec<Vec<f64>>> {
        let mut skies: Vec<_> = seeds.par_iter().map(|&seed| plan.sky.draw(seed)).collect();
        let mut vectors = self.observe(&mut skies, seeds)?;
        let deproject = |vectors: &mut Vec<Vector>| {
            self.fields
                .iter()
                .for_each(|&field| self.loaded.project(field, &mut vectors[field], false));
            let pairs = plan.model.pairs.iter().zip(&plan.residuals).map(|(&[a, b], residual)| {
                (
                    [a, b],
                    self.loaded
                        .self_pairs([a, b], [&vectors[a], &vectors[b]])
                        .plus(residual.pixel_noise),
                )
            });
            let harmonics = vec![Harmonics::default(); vectors.len()];
            Correlations { harmonics, pairs: pairs.collect(), lmax: plan.model.bins.lmax() }
        };
        let mut realisations: Vec<Correlations> = vectors.par_iter_mut().map(deproject).collect();
        for &field in &self.fields {
            let batch: Vec<_> =
                vectors.iter_mut().map(|all| std::mem::take(&mut all[field])).collect();
            for (realisation, alms) in
                realisations.iter_mut().zip(self.loaded.transform(field, batch)?)
            {
                realisation.harmonics[field] =
                    Vec::from_iter(alms.into_iter().map(Arc::new)).into();
            }
        }
        let data_vector = |realisation: &Correlations| {
            let mut row = Vec::new();
            for ((spectrum, residual), chosen) in
                realisation.spectra().iter().zip(&plan.residuals).zip(chosen)
            {
                let bandpowers = residual.decoupling.decouple(spectrum.view()) - &residual.offset;
                row.extend(data_points(chosen, bandpowers.view()));
            }
            row
        };
        Ok(realisations.par_iter().map(data_vector).collect())
    }
}
