//! The footprint m_a m_b of each pair of fields, and the spectra A_L of each two.
//!
//! A mask of sources has shot noise, which is no part of a footprint. So masks end where that is
//! small, and its first order is subtracted: each x in (a, b) that shares sources with a y in (c, d)
//! adds the white power ⟨m_a m_b m_c m_d⟩ Ñ_xy / ⟨m_x m_y⟩.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use catell_sht::{Alm, cross_spectra};
use ndarray::{Array1, Array2, ArrayView1};
use rayon::prelude::*;

use crate::base::error::Result;
use crate::base::linalg::{parallel_product, without_negative_part};
use crate::base::spectra::{FieldPair, sorted};
use crate::covariance::blocks::upper_triangle;
use crate::covariance::narrow_kernel::mask_products;
use crate::estimator::field::ResolvedField;
use crate::estimator::masks::Masks;
use crate::estimator::statistics::FieldStatistics;
use crate::input::cosmology::LogTable;
use crate::input::setup::fields_in;
use crate::limber::{EllNodes, Shells, on_shells};
use crate::rows::{Pending, Requests, RowShape};

/// Masks go to this many times 1/√f_sky. The edge of a cap then costs 0.3% of its area.
const SHARPNESS: f64 = 150.0;
/// They end sooner where shot noise reaches this variance, but not before so many times 1/√f_sky.
const SHOT_NOISE: f64 = 0.03;
const LEAST_SHARPNESS: f64 = 10.0;
const ELL_STEP: f64 = 0.05;

/// The last multipole that the mask of each of these fields needs, within `most`.
pub(crate) fn band_limits(
    chosen: &[usize],
    fields: &[ResolvedField],
    statistics: &[FieldStatistics],
    masks: &Masks,
    most: usize,
) -> BTreeMap<usize, usize> {
    let scale = |field: usize| masks.get([field; 2]).sky_fraction().sqrt().recip();
    let sharp = SHARPNESS * chosen.iter().map(|&field| scale(field)).fold(1.0, f64::max);
    let limit = |field: usize| {
        let (rows, census) = (fields[field].mask.rows, &statistics[field].mask);
        let resolved = match rows.nside {
            None => {
                let sources = census.total.powi(2) / census.squares;
                (SHOT_NOISE * sources).sqrt().max(LEAST_SHARPNESS) * scale(field)
            }
            Some(_) if rows.shape == RowShape::Steps => f64::INFINITY,
            Some(nside) => (3 * nside - 1) as f64,
        };
        (field, (sharp.min(resolved) as usize).min(most))
    };
    chosen.iter().copied().map(limit).collect()
}

pub(crate) struct Footprints {
    /// For each pair of fields, which of the distinct footprints it has.
    of_pairs: Vec<usize>,
    count: usize,
    nodes: EllNodes,
    /// A_L as `[two footprints, node]`.
    spectra: Array2<f64>,
}

/// Σ_L A_L f_L for each two footprints: the covariance of the means over them of a field with the
/// spectrum f.
pub(super) struct Overlaps<'a> {
    of_pairs: &'a [usize],
    matrix: Array2<f64>,
}

impl Overlaps<'_> {
    /// For two pairs of fields.
    pub fn get(&self, pairs: [usize; 2]) -> f64 {
        self.matrix[pairs.map(|pair| self.of_pairs[pair])]
    }
}

/// The masks of some fields, with what is known of their shot noise.
pub(crate) struct CutMasks {
    /// Each field, as the first that has the same mask.
    first: BTreeMap<usize, usize>,
    alms: BTreeMap<usize, Alm>,
    /// Ñ_xy, for masks on one catalogue.
    shot_noise: BTreeMap<FieldPair, f64>,
}

impl Footprints {
    /// `limits` are the [`band_limits`].
    pub fn request(
        requests: &mut Requests,
        fields: &[ResolvedField],
        limits: &BTreeMap<usize, usize>,
    ) -> Pending<CutMasks> {
        let mask = |field: usize| &fields[field].mask;
        let first_of = |x: usize| limits.keys().copied().find(|&y| mask(y).key == mask(x).key);
        let first: BTreeMap<_, _> = limits.keys().map(|&x| (x, first_of(x).unwrap_or(x))).collect();
        let distinct: Vec<usize> = first.iter().filter(|(x, y)| x == y).map(|own| *own.0).collect();
        let (mut alms, mut dots) = (Vec::new(), Vec::new());
        for &x in &distinct {
            let lmax = limits[&x];
            alms.push(requests.alms(mask(x), lmax).map(move |own| (x, own[0].resized(lmax))));
            let shares_sources =
                |y: usize| mask(x).rows.has_sources() && mask(x).rows == mask(y).rows;
            for &y in distinct.iter().filter(|&&y| x <= y && shares_sources(y)) {
                dots.push(
                    requests
                        .real_dot([mask(x), mask(y)])
                        .map(move |sum| ([x, y], sum / (4.0 * PI))),
                );
            }
        }
        Pending::new(move |done| CutMasks {
            first: first.clone(),
            alms: alms.iter().map(|own| own.get(done)).collect(),
            shot_noise: dots.iter().map(|own| own.get(done)).collect(),
        })
    }

    pub fn new(pairs: &[FieldPair], cut: CutMasks, masks: &Masks, epsilon: f64) -> Result<Self> {
        let of_pair = |pair: &FieldPair| sorted(pair.map(|field| cut.first[&field]));
        let mut distinct: Vec<FieldPair> = pairs.iter().map(of_pair).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let of_pairs =
            pairs.iter().map(|pair| distinct.partition_point(|&own| own < of_pair(pair)));

        let factors = fields_in(&distinct);
        let place = |field: usize| factors.partition_point(|&own| own < field);
        let places: Vec<[usize; 2]> = distinct.iter().map(|pair| pair.map(place)).collect();
        let alms: Vec<Alm> = factors.iter().map(|field| cut.alms[field].clone()).collect();
        let lmax = alms.iter().map(Alm::lmax).fold(0, usize::max);
        let products = mask_products(&alms, &places, lmax, epsilon)?;

        let (blocks, nodes) = (upper_triangle(distinct.len()), EllNodes::new(lmax, ELL_STEP));
        let integral = |p: usize| (4.0 * PI).sqrt() * products[p].get(0, 0).re;
        let raw = cross_spectra(&Vec::from_iter(&products), &blocks, lmax);
        let mut spectra = Array2::zeros((blocks.len(), nodes.logs.len()));
        for ((&[p, q], raw), mut row) in blocks.iter().zip(raw).zip(spectra.rows_mut()) {
            let noisy = Array1::from(raw) * modes(lmax) / (integral(p) * integral(q));
            let noise = cut.relative_noise([distinct[p], distinct[q]], masks, lmax);
            let inverse_area = noisy.sum() / (1.0 + noise.sum());
            row.assign(&nodes.gather(noisy - noise * inverse_area));
        }
        Ok(Self { of_pairs: of_pairs.collect(), count: distinct.len(), nodes, spectra })
    }

    /// What is left of the shot noise could make the matrix indefinite, so that part is dropped.
    fn overlaps(&self, sums: ArrayView1<f64>) -> Overlaps<'_> {
        let mut matrix = Array2::zeros((self.count, self.count));
        for ([p, q], &sum) in upper_triangle(self.count).into_iter().zip(sums) {
            (matrix[[p, q]], matrix[[q, p]]) = (sum, sum);
        }
        Overlaps { of_pairs: &self.of_pairs, matrix: without_negative_part(matrix) }
    }

    /// 1/Ω = ∫m_a m_b m_c m_d / (∫m_a m_b ∫m_c m_d).
    pub(super) fn inverse_areas(&self) -> Overlaps<'_> {
        self.overlaps(self.spectra.sum_axis(ndarray::Axis(1)).view())
    }

    /// χ² σ_B² on each shell.
    pub(super) fn variances(&self, linear_power: &LogTable, shells: &Shells) -> Vec<Overlaps<'_>> {
        let power = on_shells(linear_power, shells, &self.nodes);
        let sums = parallel_product(power.view(), self.spectra.t());
        (0..sums.nrows()).into_par_iter().map(|shell| self.overlaps(sums.row(shell))).collect()
    }
}

/// 2L + 1.
fn modes(lmax: usize) -> Array1<f64> {
    (0..=lmax).map(|ell| (2 * ell + 1) as f64).collect()
}

impl CutMasks {
    /// The shot noise in A_L of two footprints, times Ω.
    fn relative_noise(
        &self,
        [first, second]: [FieldPair; 2],
        masks: &Masks,
        lmax: usize,
    ) -> Array1<f64> {
        let mut noise = Array1::zeros(lmax + 1);
        for pair in first.into_iter().flat_map(|x| second.map(|y| sorted([x, y]))) {
            let Some(power) = self.shot_noise.get(&pair).filter(|_| !masks.are_disjoint(pair))
            else {
                continue;
            };
            let end = self.alms[&pair[0]].lmax().min(self.alms[&pair[1]].lmax());
            let white = power / masks.get(pair).overlap;
            noise.iter_mut().take(end + 1).for_each(|noise| *noise += white);
        }
        noise * modes(lmax) / (4.0 * PI)
    }
}
