//! The narrow-kernel covariance (§III). [`block`] is the equation, and the rest prepares its terms.

mod band_limit;
mod block;
mod leg;
mod maps;
mod noise;

use std::collections::BTreeSet;
use std::f64::consts::FRAC_PI_2;

use ndarray::Array2;

use super::Workload;
use super::blocks::{assemble, upper_triangle};
use crate::base::cost::{polar_alm_bytes, transform_seconds};
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, Spectra, sorted};
use crate::base::view::radius_of;
use crate::estimator::decoupling::Decoupling;
use crate::estimator::field::{ResolvedField, both};
use crate::estimator::masks::share_pixels;
use crate::rows::{Pending, Requests, RowExpr};
pub(crate) use band_limit::{LegPower, first_band_limit, has_converged, least_band_limit};
pub(crate) use block::block;
pub(crate) use leg::Legs;
pub(crate) use maps::{
    CloudyMask, LegMaps, LegRows, MapId, MapKind, MapSpectra, cloud_product, mask_products,
    pairings,
};
pub(crate) use noise::{expects_noise, noise_map};

/// The maps that the covariance of these pairs needs. `limits` are those of the masks and the maps.
pub(crate) fn request_maps(
    requests: &mut Requests,
    fields: &[ResolvedField],
    pairs: &[FieldPair],
    theory: &Spectra,
    limits: [usize; 2],
) -> Pending<LegMaps> {
    let blocks: Vec<_> =
        upper_triangle(pairs.len()).iter().map(|block| block.map(|p| pairs[p])).collect();
    let masks: Vec<_> = fields.iter().map(|field| field.mask.clone()).collect();
    let rows_of = |leg| {
        LegRows::new(both(fields, leg).map(|field| &field.mask), noise_map(fields, theory, leg))
    };
    LegMaps::request(requests, &blocks, &masks, rows_of, limits)
}

/// The covariance of the bandpowers of all pairs, over (pair, component, component, bin).
pub(crate) fn covariance(
    legs: &Legs,
    pairs: &[(FieldPair, &Decoupling)],
    progress: &dyn Progress,
) -> Array2<f64> {
    progress.stage("covariance: blocks", Some(upper_triangle(pairs.len()).len() as u64));
    let sizes: Vec<usize> = pairs.iter().map(|pair| pair.1.inverse.nrows()).collect();
    assemble(&sizes, |_, [p, q]| {
        let [(ab, left), (cd, right)] = [pairs[p], pairs[q]];
        let coupled = block(legs, ab, cd);
        let coupled = coupled.to_shape((sizes[p], sizes[q]));
        progress.advance(1);
        left.decouple_covariance(coupled.expect("the same size").view(), right)
    })
}

/// The core-seconds beyond the passes over the rows.
pub(crate) fn core_seconds(work: &Workload) -> f64 {
    let [fields, legs, blocks, bins, nodes] = sizes(work);
    let band_limit = first_band_limit(work.bins.lmax(), work.mask_lmax);
    2.0 * (legs + fields)
        * transform_seconds(0.0, band_limit)
        * work.view.map_or(1.0, |view| view.cost)
        + 2e-9 * blocks * bins * bins * nodes
}

/// The bytes beyond the transforms of the rows, where the legs have these pairs of `masks`, their
/// products go to `lmax`, and transforms work in reals of so many bytes.
pub(crate) fn bytes(work: &Workload, masks: &[[&RowExpr; 2]], lmax: usize, real: f64) -> f64 {
    let smoothed = masks.iter().filter(|&&pair| !share_pixels(pair));
    let products = BTreeSet::from_iter(smoothed.map(|pair| sorted(pair.map(|mask| mask.key))));
    let factors = BTreeSet::from_iter(products.iter().flatten()).len() as f64;
    // Each factor, and some products at a time, lie on 1.5 lmax rings over the whole sky.
    let radius = radius_of(work.view);
    let (alm, northern) = (polar_alm_bytes(lmax, radius), radius.min(FRAC_PI_2));
    let rings = 3.0 * real * (lmax as f64).powi(2) * northern.sin() * northern / FRAC_PI_2;
    let products = products.len() as f64;
    let on_rings = factors * rings + (products * rings).min(rings.max(4.2e8));
    let [_, legs, blocks, bins, nodes] = sizes(work);
    // A block has up to eight pairs of maps, which blocks share. Each is held about four times.
    let spectra = 4.0 * (8.0 * blocks).min(2.0 * legs * legs);
    let tables = 8.0 * nodes * (8.0 * legs * bins + spectra + 2.0 * blocks);
    products * alm + (factors * alm + on_rings).max(tables)
}

/// The numbers of fields, legs, blocks, bins and nodes.
fn sizes(work: &Workload) -> [f64; 5] {
    let (fields, pairs) = (work.fields.len() as f64, work.pairs.len() as f64);
    let (legs, blocks) = (fields * (fields + 1.0) / 2.0, pairs * (pairs + 1.0) / 2.0);
    [fields, legs, blocks, work.bins.count() as f64, (work.bins.lmax() + work.mask_lmax / 2) as f64]
}
