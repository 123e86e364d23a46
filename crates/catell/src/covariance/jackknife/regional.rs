//! Fields cut into regions, and the spectra of each two regions.

use std::sync::Arc;

use catell_sht::{Alm, cross_spectra};
use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::products::spectra;
use crate::base::cost::{Cost, alm_bytes, real_bytes, transform_seconds};
use crate::base::linalg::add_product;
use crate::base::spectra::FieldPair;
use crate::estimator::binning::{BinEntry, Binning};
use crate::estimator::field::{ResolvedField, both};
use crate::estimator::self_pairs::{SelfPairRule, SelfPairs};
use crate::input::setup::{Setup, fields_in};
use crate::rows::{Harmonics, Pending, Regions, Requests, RowExpr, Sum};

/// Multipoles that are read together, and those of the masks that are held at once.
const RUN: usize = 16;
const HELD: usize = 128;

/// How far the regions' masks go. The rest would move an r_jk by a tenth of its scatter at most.
pub(crate) fn mask_lmax(setup: &Setup) -> usize {
    let lmax = setup.bins.lmax();
    setup.mask_lmax.min(lmax + lmax / 4 + 32)
}

/// That of so many regions. Their coefficients are all in memory at once.
pub(crate) fn cost(setup: &Setup, fields: &[ResolvedField], count: usize) -> Cost {
    let (lmax, mask_lmax, count) = (setup.bins.lmax(), mask_lmax(setup), count as f64);
    let mut cost = Cost::default();
    for field in fields_in(&setup.pairs()).into_iter().map(|field| &fields[field]) {
        let (components, terms) = (field.components() as f64, field.masked.whole.len() as f64);
        // A sum of several terms is held beside them, in double precision.
        let each = real_bytes(setup.epsilon) / 8.0;
        let held = each * terms + f64::from(terms > 1.0);
        cost.bytes += count * (held * components * alm_bytes(lmax) + each * alm_bytes(mask_lmax));
        let seconds =
            terms * components * transform_seconds(0.0, lmax) + transform_seconds(0.0, mask_lmax);
        cost.core_seconds += count * seconds;
    }
    for [a, b] in setup.pairs().into_iter().map(|pair| both(fields, pair)) {
        let spectra = (a.components() * b.components()) as f64;
        let products = spectra * (lmax as f64).powi(2) + (mask_lmax as f64).powi(2);
        cost.core_seconds += 1e-10 * count * count * products;
        cost.bytes += 16.0 * count * count * spectra * setup.bins.count() as f64;
    }
    cost
}

/// The regions of each row set, by its index.
type ByRowSet<'a> = &'a [Arc<Regions>];

fn within(sum: &Sum, regions: ByRowSet, region: usize) -> Sum {
    let confined = |term: &RowExpr| term.within(&regions[term.rows.index], region);
    sum.iter().map(|(factor, term)| (factor.clone(), confined(term))).collect()
}

/// ã and w in each region.
pub(crate) struct RegionalField {
    values: Vec<Harmonics>,
    masks: Vec<Harmonics>,
    /// Those of the whole mask.
    self_pairs: SelfPairs,
    /// Σw of the sources, for a field that is normalised by their mean density.
    counts: Option<Vec<f64>>,
}

impl RegionalField {
    pub fn request(
        requests: &mut Requests,
        field: &ResolvedField,
        regions: ByRowSet,
        setup: &Setup,
    ) -> Pending<Self> {
        let mut of_sum = |sum: &Sum, lmax: usize| -> Pending<Vec<Harmonics>> {
            (0..regions[0].count)
                .map(|k| requests.transform(&within(sum, regions, k), lmax))
                .collect()
        };
        let values = of_sum(&field.masked.whole, setup.bins.lmax());
        let masks = of_sum(&field.mask.alone(), mask_lmax(setup));
        let self_pairs =
            SelfPairs::request(requests, [&field.mask.alone(); 2], SelfPairRule::FromSpin);
        let (weight, one) = (&field.weight, RowExpr::unit(field.weight.rows, 0, 0));
        let count = |k: usize| {
            let [weight, one] = [weight, &one].map(|own| own.within(&regions[own.rows.index], k));
            requests.real_dot([&weight, &one])
        };
        let counts: Option<Pending<Vec<f64>>> =
            field.kind.is_density().then(|| (0..regions[0].count).map(count).collect());
        Pending::new(move |done| Self {
            values: values.get(done),
            masks: masks.get(done),
            self_pairs: self_pairs.get(done),
            counts: counts.as_ref().map(|own| own.get(done)),
        })
    }

    /// δ_k: by how much each region raises the mean density that the field is divided by.
    pub(super) fn overdensities(&self) -> Array1<f64> {
        let Some(counts) = &self.counts else { return Array1::zeros(self.masks.len()) };
        let areas: Vec<f64> = self.masks.iter().map(|own| own.alms[0].get(0, 0).re).collect();
        let density = counts.iter().sum::<f64>() / areas.iter().sum::<f64>();
        let of_region = |(count, &area): (&f64, &f64)| {
            if area > 0.0 { count / (density * area) - 1.0 } else { 0.0 }
        };
        counts.iter().zip(&areas).map(of_region).collect()
    }

    /// The sum of the spectra of the regions' masks, up to `lmax`.
    pub fn cut_mask(&self, lmax: usize) -> Array1<f64> {
        let alms: Vec<&Alm> = self.masks.iter().map(|own| &*own.alms[0]).collect();
        let spectra = cross_spectra(&alms, &Vec::from_iter((0..alms.len()).map(|k| [k; 2])), lmax);
        let without_self_pairs = Array1::from_elem(lmax + 1, -self.self_pairs.power());
        spectra.into_iter().fold(without_self_pairs, |sum, own| sum + Array1::from(own))
    }
}

/// The self-pairs of a pair's values and of its masks, in each region.
pub(crate) type RegionalSelfPairs = Vec<[SelfPairs; 2]>;

pub(crate) struct RegionalPair<'a> {
    pub fields: [&'a RegionalField; 2],
    pub self_pairs: RegionalSelfPairs,
}

/// Every component of every region, with its factor.
fn flat(regions: &[Harmonics]) -> Vec<(f64, &Alm)> {
    regions.iter().flat_map(|own| own.alms.iter().map(|alm| (own.factor, &**alm))).collect()
}

impl RegionalPair<'_> {
    pub fn request_self_pairs(
        requests: &mut Requests,
        fields: &[ResolvedField],
        pair: FieldPair,
        regions: ByRowSet,
    ) -> Pending<RegionalSelfPairs> {
        let [a, b] = both(fields, pair);
        let of_region = |k: usize| {
            let sums = [
                [a.masked.whole.clone(), b.masked.whole.clone()],
                [a.mask.alone(), b.mask.alone()],
            ];
            let [of_values, of_masks] = sums.map(|sums| {
                let [x, y] = sums.map(|sum| within(&sum, regions, k));
                SelfPairs::request(requests, [&x, &y], SelfPairRule::FromSpin)
            });
            let of_pixels = Pending::from((pair[0] == pair[1]).then(|| {
                a.pixel_noise_in(requests, |term| term.within(&regions[term.rows.index], k))
            }));
            Pending::new(move |done| {
                [of_values.get(done).plus(of_pixels.get(done).unwrap_or(0.0)), of_masks.get(done)]
            })
        };
        (0..regions[0].count).map(of_region).collect()
    }

    pub(super) fn count(&self) -> usize {
        self.self_pairs.len()
    }

    /// The coefficients of both fields. The second are left out if they are the first.
    #[expect(clippy::type_complexity, reason = "they are the arguments of `spectra`")]
    fn sides(
        &self,
        part: fn(&RegionalField) -> &[Harmonics],
    ) -> (Vec<(f64, &Alm)>, Option<Vec<(f64, &Alm)>>) {
        let [a, b] = self.fields;
        (flat(part(a)), (!std::ptr::eq(a, b)).then(|| flat(part(b))))
    }

    /// G as `[(component, component, bin), region, region]`.
    pub(super) fn binned_spectra(&self, binning: &Binning) -> Array3<f64> {
        let ((first, second), count) = (self.sides(|field| &field.values), self.count());
        let [m, n] = self.fields.map(|field| field.values[0].alms.len());
        let mut binned = Array3::zeros((m * n * binning.count, count, count));
        let entries: Vec<_> = binning.entries().collect();
        for bin in entries.chunk_by(|a, b| a.bin == b.bin) {
            let mut sums = Array2::zeros((m * count, n * count));
            // A fixed order of the runs keeps the rounding, whatever the number of threads.
            for runs in bin.chunks(RUN * HELD) {
                let of_run = |run: &[BinEntry]| {
                    let ells = run[0].ell..run[0].ell + run.len();
                    let mut sum = Array2::zeros((m * count, n * count));
                    for (own, entry) in spectra(&first, second.as_deref(), ells).iter().zip(run) {
                        sum.scaled_add(entry.b, own);
                    }
                    sum
                };
                Vec::from_par_iter(runs.par_chunks(RUN).map(of_run))
                    .iter()
                    .for_each(|own| sums += own);
            }
            for (i, j) in ndarray::indices((m, n)) {
                let mut out =
                    binned.index_axis_mut(Axis(0), (i * n + j) * binning.count + bin[0].bin);
                out.assign(&sums.slice(s![i..;m, j..;n]));
                for (out, [own, _]) in out.diag_mut().into_iter().zip(&self.self_pairs) {
                    let share: f64 =
                        bin.iter().filter(|entry| entry.ell >= own.spin).map(|entry| entry.b).sum();
                    *out -= share * own.spectrum().get([i, j]).filter(|_| m == n).unwrap_or(&0.0);
                }
            }
        }
        binned
    }

    /// `response` times the spectrum of each two regions' masks, as `[row, region, region]`.
    pub(super) fn of_mask_spectra(&self, response: ArrayView2<f64>) -> Array3<f64> {
        let ((first, second), count) = (self.sides(|field| &field.masks), self.count());
        let of_run = |run: &[usize]| {
            let mut all = Vec::new();
            for mut own in spectra(&first, second.as_deref(), run[0]..run[0] + run.len()) {
                let diagonal = own.diag_mut().into_iter().zip(&self.self_pairs);
                diagonal.for_each(|(own, pairs)| *own -= pairs[1].power());
                all.extend(own);
            }
            all
        };
        let mut sums = Array2::zeros((response.nrows(), count * count));
        for (index, weights) in response.axis_chunks_iter(Axis(1), HELD).enumerate() {
            let ells = Vec::from_iter(index * HELD..index * HELD + weights.ncols());
            let spectra = Vec::from_par_iter(ells.par_chunks(RUN).map(of_run)).concat();
            let spectra = ArrayView2::from_shape((weights.ncols(), count * count), &spectra);
            add_product(sums.view_mut(), 1.0, weights, spectra.expect("a row for each ℓ"));
        }
        sums.into_shape_with_order((response.nrows(), count, count)).expect("the same size")
    }
}
