//! A draw as a list of numbers, whose dot products with another's give its pseudo-spectra.
//!
//! Each component of each field has its real modes, times √(B_ℓ/(2ℓ+1)) and in order of ℓ, so that a
//! bin is a run of them. Then come its values on each catalogue, which give the self-pairs.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::ops::Range;

use catell_sht::{Alm, last_polar_order};
use num_complex::Complex64;

use crate::base::spectra::point_variance;
use crate::model::LoadedModel;

/// Made-up sources that carry what a grid leaves out of a catalogue's self-pairs.
pub(super) const EXTRA_SOURCES: usize = 256;

/// The numbers of one field in its bins, or on one catalogue. Its components follow each other.
#[derive(Debug, Clone, Copy)]
pub(super) struct Part {
    pub start: usize,
    pub length: usize,
    pub components: usize,
}

impl Part {
    pub fn component(self, i: usize) -> Range<usize> {
        self.start + i * self.length..self.start + (i + 1) * self.length
    }
}

pub(super) struct Features {
    /// By field. These come first.
    pub in_bins: BTreeMap<usize, Part>,
    /// By row set and field.
    pub on_sources: BTreeMap<[usize; 2], Part>,
    /// How many are in bins, and how many there are.
    pub binned: usize,
    pub count: usize,
    /// By field, a factor that brings its numbers within single precision.
    pub scales: BTreeMap<usize, f64>,
    ells: Range<usize>,
    /// √(B_ℓ/(2ℓ+1)), from ℓ = 0.
    factors: Vec<f64>,
    /// Only modes that reach rings up to this sin θ are kept, and those of each ℓ start here.
    widest: f64,
    starts: Vec<usize>,
}

/// 1/√Σ⟨x²⟩ over the rows of a field.
fn scale(loaded: &LoadedModel, field: usize) -> f64 {
    let (auto, sets) = ([field; 2], loaded.row_sets(field));
    let signal = loaded.model.signal.get(auto).map_or(0.0, |signal| point_variance(signal, 0));
    let masks = loaded.masks[field].iter().zip(loaded.rows(&sets[0]).areas());
    let mut total = signal.abs() * masks.map(|(w, area)| (w * area).powi(2)).sum::<f64>();
    for rows in sets {
        let white =
            loaded.white(auto, rows).unwrap_or_default().iter().zip(loaded.rows(rows).areas());
        total += white.map(|(white, area)| white.abs() * area * area).sum::<f64>();
    }
    if total > 0.0 { total.sqrt().recip() } else { 1.0 }
}

impl Features {
    pub fn new(loaded: &LoadedModel) -> Self {
        let (model, fields, bins) = (loaded.model, loaded.model.used_fields(), &loaded.model.bins);
        let ells = bins.edges()[0]..bins.lmax() + 1;
        let mut factors = vec![0.0; ells.start];
        for bin in bins.ranges() {
            factors.extend(
                bin.clone().map(|ell| (bins.weight(&bin, ell) / (2 * ell + 1) as f64).sqrt()),
            );
        }
        let (widest, mut starts) = (loaded.widest(), vec![0; ells.start + 1]);
        ells.clone()
            .for_each(|ell| starts.push(starts[ell] + 2 * last_polar_order(ell, widest) + 1));
        let mut count = 0;
        let mut next = |field: usize, length: usize| {
            let part = Part { start: count, length, components: model.components(field) };
            count += length * part.components;
            part
        };
        let in_bins: BTreeMap<_, _> =
            fields.iter().map(|&field| (field, next(field, starts[ells.end]))).collect();
        let mut on_sources = BTreeMap::new();
        for &pair in &model.pairs {
            for (rows, _) in loaded.shared(pair).filter(|(rows, _)| rows.has_sources()) {
                let length = match loaded.gridded.get(&rows.index) {
                    Some(Some(sources)) => sources.pixels.len() + EXTRA_SOURCES,
                    _ => loaded.rows(rows).count,
                };
                for field in pair {
                    on_sources.entry([rows.index, field]).or_insert_with(|| next(field, length));
                }
            }
        }
        let binned = in_bins.values().map(|part| part.length * part.components).sum();
        let scales = fields.iter().map(|&field| (field, scale(loaded, field))).collect();
        Self { in_bins, on_sources, binned, count, scales, ells, factors, widest, starts }
    }

    /// Where the modes of a multipole start: m = 0, and then two for each m > 0.
    pub fn first_of(&self, ell: usize) -> usize {
        self.starts[ell]
    }

    /// Writes the coefficients of a field.
    pub fn write_modes(&self, field: usize, alms: &[Alm], features: &mut [f32]) {
        let factors: Vec<f64> =
            self.factors.iter().map(|factor| factor * self.scales[&field]).collect();
        for (i, alm) in alms.iter().enumerate() {
            let out = &mut features[self.in_bins[&field].component(i)];
            let mut order = Vec::new();
            for m in 0..self.ells.end {
                let ells = alm.first(m).max(self.ells.start)..self.ells.end;
                order.resize(ells.len(), Complex64::ZERO);
                alm.read(m, ells.start, &mut order);
                for (ell, a) in ells.zip(&order) {
                    let at = self.first_of(ell) + 2 * m;
                    if m == 0 {
                        out[at] = (factors[ell] * a.re) as f32;
                    } else {
                        let a = a * (SQRT_2 * factors[ell]);
                        (out[at - 1], out[at]) = (a.re as f32, a.im as f32);
                    }
                }
            }
        }
    }

    /// The adjoint of [`Self::write_modes`].
    pub fn read_modes(&self, field: usize, features: &[f32]) -> Vec<Alm> {
        let part = self.in_bins[&field];
        let component = |i: usize| {
            let (mut alm, values) =
                (Alm::polar(self.ells.end - 1, self.widest), &features[part.component(i)]);
            for (m, order) in alm.orders_mut().enumerate() {
                let first = self.ells.end - order.len();
                for (ell, a) in (first..).zip(order).filter(|mode| mode.0 >= self.ells.start) {
                    let at = self.first_of(ell) + 2 * m;
                    *a = match m {
                        0 => f64::from(values[at]).into(),
                        _ => {
                            Complex64::new(values[at - 1].into(), values[at].into()) * FRAC_1_SQRT_2
                        }
                    } * (self.factors[ell] * self.scales[&field]);
                }
            }
            alm
        };
        (0..part.components).map(component).collect()
    }
}
