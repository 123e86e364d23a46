//! One probe of the matrix-free solver.
//!
//! The covariance is tr(K S K' S), where S is the covariance of the rows, and K is the quadratic
//! form of a bandpower without its self-pairs. Write K = A − D, with A the form that keeps them and
//! D its diagonal. The trace then has the terms X = tr(A S A' S), y = tr(D S A' S), Z = tr(D S D' S).
//!
//! A probe z lies in the modes of one bin, scaled by √(B_ℓ/(2ℓ+1)), so that the mean of (Y z)(Y z)ᵀ
//! is that bin's A. With v = S Y z, the binned spectrum of v gives X, and its self-pairs give y. A
//! probe of ±1 on each source stands for D, and the self-pairs of its v give Z.

use std::collections::HashMap;
use std::f64::consts::{FRAC_1_SQRT_2, PI};
use std::ops::Range;
use std::sync::Arc;

use catell_sht::Alm;
use num_complex::Complex64;
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::seed::Seed;
use crate::estimator::binning::Binning;
use crate::estimator::self_pairs::SelfPairs;
use crate::estimator::spectra::Correlations;
use crate::input::bins::Bins;
use crate::model::{LoadedModel, Vector};
use crate::rows::Harmonics;

/// Where probes live.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Family {
    /// Each mode of a bin in turn: their sum is exact.
    Modes(usize),
    /// Random signs on the modes of a bin.
    Random(usize),
    /// Random signs on the sources.
    Sources,
}

/// Probes that go through the transforms together.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Batch {
    pub family: Family,
    pub probes: Range<usize>,
    pub seed: u64,
}

impl Batch {
    fn signs(&self, probe: usize, stream: &[usize]) -> impl FnMut() -> f64 + use<> {
        let family: &[usize] = match self.family {
            Family::Modes(bin) => &[0, bin],
            Family::Random(bin) => &[1, bin],
            Family::Sources => &[2],
        };
        let path = [family, &[probe], stream].concat().into_iter().map(|number| number as u64);
        let mut random = Seed::of(&Vec::from_iter([self.seed].into_iter().chain(path))).generator();
        move || 2.0 * f64::from(random.random::<u32>() >> 31) - 1.0
    }

    fn in_modes(&self, probe: usize, bins: &Bins, ells: Range<usize>) -> Alm {
        let (mut alm, mut sign, mut mode) = (Alm::zeros(ells.end - 1), self.signs(probe, &[]), 0);
        let mut next = || {
            mode += 1;
            if let Family::Modes(_) = self.family { f64::from(mode == probe + 1) } else { sign() }
        };
        let scales: Vec<f64> = (0..ells.end)
            .map(|ell| (bins.weight(&ells, ell.max(ells.start)) / (2 * ell + 1) as f64).sqrt())
            .collect();
        for (m, order) in alm.orders_mut().enumerate() {
            for (a, scale) in order.iter_mut().zip(&scales[m..]).skip(ells.start.saturating_sub(m))
            {
                *a = if m == 0 {
                    next().into()
                } else {
                    Complex64::new(next(), next()) * FRAC_1_SQRT_2
                } * scale;
            }
        }
        alm
    }

    /// A vector with mean square 𝟙/4π on each source, or 𝟙/8π with spin. B is E turned by a quarter.
    fn on_sources(
        &self,
        loaded: &LoadedModel,
        probe: usize,
        [field, component]: [usize; 2],
    ) -> Vector {
        let mut vector = loaded.zeros(field);
        for (columns, rows) in
            vector.iter_mut().zip(loaded.row_sets(field)).filter(|entry| entry.1.has_sources())
        {
            let mut sign = self.signs(probe, &[rows.index, loaded.model.fields[field].spin]);
            let size = (4.0 * PI * columns.len() as f64).sqrt().recip();
            columns.iter_mut().flatten().for_each(|value| *value = size * sign());
            if component == 1 {
                columns.swap(0, 1);
                columns[0].iter_mut().for_each(|value| *value = -*value);
            }
        }
        vector
    }

    /// Y z in one component of one field, for each probe.
    fn vectors(
        &self,
        loaded: &LoadedModel,
        [field, component]: [usize; 2],
        modes: &[Alm],
    ) -> Result<Vec<Vector>> {
        if self.family == Family::Sources {
            return Ok(self
                .probes
                .clone()
                .into_par_iter()
                .map(|probe| self.on_sources(loaded, probe, [field, component]))
                .collect());
        }
        let placed = |z: &Alm| {
            (0..loaded.model.components(field))
                .map(|i| if i == component { z.clone() } else { Alm::zeros(z.lmax()) })
                .collect()
        };
        loaded.transform_adjoint(field, &modes.iter().map(placed).collect::<Vec<_>>())
    }

    /// For each probe, `[p, q, bin]`: X of spectra p and q in each bin of p, and then their y.
    fn run(&self, loaded: &LoadedModel) -> Result<Vec<Vec<f64>>> {
        let (model, fields) = (loaded.model, loaded.model.used_fields());
        let modes: Vec<Alm> = match self.family {
            Family::Modes(bin) | Family::Random(bin) => {
                let ells = model.bins.edges()[bin]..model.bins.edges()[bin + 1];
                self.probes
                    .clone()
                    .into_par_iter()
                    .map(|probe| self.in_modes(probe, &model.bins, ells.clone()))
                    .collect()
            }
            Family::Sources => Vec::new(),
        };
        // By field a, and by the field and component that the probe is in: v and its transform.
        let mut responses = HashMap::new();
        for &c in &fields {
            for gamma in 0..model.components(c) {
                let responded = respond(loaded, c, self.vectors(loaded, [c, gamma], &modes)?)?;
                for (&a, vectors) in fields.iter().zip(responded) {
                    let alms = if modes.is_empty() {
                        Vec::new()
                    } else {
                        loaded.transform(a, &vectors)?
                    };
                    let shared = |alms: Vec<Alm>| {
                        Harmonics::from(Vec::from_iter(alms.into_iter().map(Arc::new)))
                    };
                    let harmonics: Vec<Harmonics> = alms.into_iter().map(shared).collect();
                    responses.insert((a, [c, gamma]), (vectors, harmonics));
                }
            }
        }
        let (spectra, binning) = (model.spectra(), Binning::of(&model.bins));
        let measure = |probe: usize| {
            let mut values = vec![0.0; spectra.len().pow(2) * (binning.count + 1)];
            let pairs = spectra.iter().flat_map(|p| spectra.iter().map(move |q| (p, q)));
            for ((&[[a, alpha], [b, beta]], &[c, d]), out) in
                pairs.zip(values.chunks_mut(binning.count + 1))
            {
                // The two Wick pairings are one where c = d.
                let pairings =
                    if c == d { vec![(2.0, c, d)] } else { vec![(1.0, c, d), (1.0, d, c)] };
                for (factor, c, d) in pairings {
                    let (x, y) = (&responses[&(a, c)], &responses[&(b, d)]);
                    let own = loaded.self_pairs([a, b], [&x.0[probe], &y.0[probe]]).spectrum();
                    out[binning.count] += factor * own.get([alpha, beta]).unwrap_or(&0.0);
                    let Some((x, y)) = x.1.get(probe).zip(y.1.get(probe)) else { continue };
                    let harmonics =
                        [&x.alms[alpha], &y.alms[beta]].map(|alm| vec![alm.clone()].into());
                    let pairs = vec![([0, 1], SelfPairs::default())];
                    let spectra = Correlations {
                        harmonics: harmonics.into(),
                        pairs,
                        lmax: model.bins.lmax(),
                    }
                    .spectra();
                    out.iter_mut()
                        .zip(binning.bin(spectra[0].view()))
                        .for_each(|(out, x)| *out += factor * x);
                }
            }
            values
        };
        Ok((0..self.probes.len()).into_par_iter().map(measure).collect())
    }
}

/// v = S_ac x for every field a, and for each x of a batch on field c.
fn respond(loaded: &LoadedModel, c: usize, mut batch: Vec<Vector>) -> Result<Vec<Vec<Vector>>> {
    let model = loaded.model;
    batch.par_iter_mut().for_each(|x| loaded.project(c, x, true));
    let lmax = model
        .used_fields()
        .into_iter()
        .filter_map(|a| Some(model.signal.get([a, c])?.dim().2 - 1))
        .max();
    let alms =
        lmax.map(|lmax| loaded.observe_adjoint(c, &batch, lmax)).transpose()?.unwrap_or_default();
    let of_field = |a: usize| {
        let mut vectors = match model.signal.get([a, c]) {
            None => vec![loaded.zeros(a); batch.len()],
            Some(signal) => {
                let filtered = |alms: &Vec<Alm>| {
                    let mut out = vec![Alm::zeros(signal.dim().2 - 1); model.components(a)];
                    for (i, out) in out.iter_mut().enumerate() {
                        alms.iter()
                            .enumerate()
                            .for_each(|(j, alm)| out.add_filtered(|ell| signal[[i, j, ell]], alm));
                    }
                    out
                };
                loaded.observe(a, &alms.par_iter().map(filtered).collect::<Vec<_>>())?
            }
        };
        vectors.par_iter_mut().zip(&batch).for_each(|(v, x)| {
            for (rows, [i, j]) in loaded.shared([a, c]) {
                let white = loaded.white([a, c], rows).unwrap_or_default();
                for (v, x) in v[i].iter_mut().zip(&x[j]) {
                    v.iter_mut().zip(x).zip(white).for_each(|((v, x), white)| *v += white * x);
                }
            }
            loaded.project(a, v, false);
        });
        Ok(vectors)
    };
    model.used_fields().into_iter().map(of_field).collect()
}

/// The numbers of every probe of these batches, in order.
pub(crate) fn run_batches(loaded: &LoadedModel, batches: &[Batch]) -> Result<Vec<Vec<f64>>> {
    Ok(batches.iter().map(|batch| batch.run(loaded)).collect::<Result<Vec<_>>>()?.concat())
}
