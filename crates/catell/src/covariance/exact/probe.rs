//! One probe of the matrix-free solver.
//!
//! The probe z is a vector in the modes of one bin, scaled by √(B_ℓ/(2ℓ+1)), so that the mean of
//! (Y z)(Y z)ᵀ is that bin's K with its self-pairs. With v = S Y z, the binned spectrum of v gives
//! X, and its self-pairs give y. A probe of ±1 on each source stands for K's self-pairs alone, and
//! the self-pairs of its v give Z.

use std::collections::HashMap;
use std::f64::consts::{FRAC_1_SQRT_2, PI};
use std::ops::Range;

use catell_sht::{Alm, cross_spectra};
use num_complex::Complex64;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::encoding::key;
use crate::error::Result;
use crate::model::{Resident, Vector};
use crate::store::self_pair_spectrum;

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
    fn signs(&self, probe: usize, stream: impl Serialize) -> impl FnMut() -> f64 {
        let mut random =
            Xoshiro256PlusPlus::seed_from_u64(key(&(self.seed, self.family, probe, stream)) as u64);
        move || 2.0 * f64::from(random.random::<u32>() >> 31) - 1.0
    }

    fn in_modes(&self, probe: usize, ells: Range<usize>) -> Alm {
        let (mut alm, mut sign, mut mode) = (Alm::zeros(ells.end - 1), self.signs(probe, ()), 0);
        let mut next = || {
            mode += 1;
            if let Family::Modes(_) = self.family { f64::from(mode == probe + 1) } else { sign() }
        };
        let scales: Vec<f64> =
            (0..ells.end).map(|ell| ((ells.len() * (2 * ell + 1)) as f64).sqrt().recip()).collect();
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
        resident: &Resident,
        probe: usize,
        [field, component]: [usize; 2],
    ) -> Vector {
        let mut vector = resident.zeros(field);
        for (columns, home) in
            vector.iter_mut().zip(resident.homes(field)).filter(|entry| entry.1.nside.is_none())
        {
            let mut sign = self.signs(probe, (home.source, resident.model.members[field].spin));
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
        resident: &Resident,
        [field, component]: [usize; 2],
        modes: &[Alm],
    ) -> Result<Vec<Vector>> {
        if self.family == Family::Sources {
            return Ok(self
                .probes
                .clone()
                .into_par_iter()
                .map(|probe| self.on_sources(resident, probe, [field, component]))
                .collect());
        }
        let placed = |z: &Alm| {
            (0..resident.model.components(field))
                .map(|i| if i == component { z.clone() } else { Alm::zeros(z.lmax()) })
                .collect()
        };
        resident.transform_adjoint(field, &modes.iter().map(placed).collect::<Vec<_>>())
    }

    /// For each probe, `[p, q, bin]`: X of spectra p and q in each bin of p, and then their y.
    pub fn run(&self, resident: &Resident) -> Result<Vec<Vec<f64>>> {
        let (model, fields) = (resident.model, resident.model.fields());
        let modes: Vec<Alm> = match self.family {
            Family::Modes(bin) | Family::Random(bin) => {
                let ells = model.bins.edges()[bin]..model.bins.edges()[bin + 1];
                self.probes
                    .clone()
                    .into_par_iter()
                    .map(|probe| self.in_modes(probe, ells.clone()))
                    .collect()
            }
            Family::Sources => Vec::new(),
        };
        // By field a, and by the field and component that the probe is in: v and its transform.
        let mut responses = HashMap::new();
        for &c in &fields {
            for gamma in 0..model.components(c) {
                let responded = respond(resident, c, self.vectors(resident, [c, gamma], &modes)?)?;
                for (&a, vectors) in fields.iter().zip(responded) {
                    let alms = if modes.is_empty() {
                        Vec::new()
                    } else {
                        resident.transform(a, &vectors)?
                    };
                    responses.insert((a, [c, gamma]), (vectors, alms));
                }
            }
        }
        let (spectra, binning) = (model.spectra(), model.bins.binning());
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
                    let own = self_pair_spectrum(
                        model.members[a].spin,
                        resident.self_pairs([a, b], [&x.0[probe], &y.0[probe]]),
                    );
                    out[binning.count] += factor * own.get([alpha, beta]).unwrap_or(&0.0);
                    let Some((x, y)) = x.1.get(probe).zip(y.1.get(probe)) else { continue };
                    let spectrum =
                        cross_spectra(&[&x[alpha], &y[beta]], &[[0, 1]], model.bins.lmax())
                            .remove(0);
                    for ((bin, weight), value) in
                        binning.bin_of.iter().zip(&binning.b).zip(spectrum)
                    {
                        bin.iter().for_each(|&bin| out[bin] += factor * weight * value);
                    }
                }
            }
            values
        };
        Ok((0..self.probes.len()).into_par_iter().map(measure).collect())
    }
}

/// v = S_ac x for every field a, and for each x of a batch on field c.
fn respond(resident: &Resident, c: usize, mut batch: Vec<Vector>) -> Result<Vec<Vec<Vector>>> {
    let model = resident.model;
    batch.par_iter_mut().for_each(|x| resident.project(c, x, true));
    let lmax = model
        .fields()
        .into_iter()
        .filter_map(|a| Some(model.signal.get([a, c])?.dim().2 - 1))
        .max();
    let alms =
        lmax.map(|lmax| resident.observe_adjoint(c, &batch, lmax)).transpose()?.unwrap_or_default();
    let of_field = |a: usize| {
        let mut vectors = match model.signal.get([a, c]) {
            None => vec![resident.zeros(a); batch.len()],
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
                resident.observe(a, &alms.par_iter().map(filtered).collect::<Vec<_>>())?
            }
        };
        vectors.par_iter_mut().zip(&batch).for_each(|(v, x)| {
            for (home, [i, j]) in resident.shared([a, c]) {
                let white = resident.white([a, c], home).unwrap_or_default();
                for (v, x) in v[i].iter_mut().zip(&x[j]) {
                    v.iter_mut().zip(x).zip(white).for_each(|((v, x), white)| *v += white * x);
                }
            }
            resident.project(a, v, false);
        });
        Ok(vectors)
    };
    model.fields().into_iter().map(of_field).collect()
}
