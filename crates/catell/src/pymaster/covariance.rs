//! One block of the narrow-kernel covariance, for any spectra that come later.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use catell_sht::{Alm, components};
use ndarray::{Array2, Array4, Array6, ArrayView2, s};

use super::columns::{EPSILON, held, weighted};
use super::field::{FieldReducer, NmtField, cached};
use super::workspace::bins_first;
use super::{Workspace, check_finite, up_to};
use crate::base::error::{Error, Result, check_limit, refuse};
use crate::base::spectra::{FieldPair, Spectra, sorted};
use crate::covariance::narrow_kernel::{
    CloudyMask, LegMaps, LegRows, Legs, MapId, MapKind, MapSpectra, block, mask_products, pairings,
};
use crate::estimator::binning::Binning;
use crate::estimator::integrals::Nodes;
use crate::estimator::masks::share_pixels;
use crate::input::bins::MAX_ELL;

/// The legs of Cov(a₁a₂, b₁b₂), in the order of their spectra: a₁b₁, a₁b₂, a₂b₁, a₂b₂.
const LEGS: [FieldPair; 4] = [[0, 2], [0, 3], [1, 2], [1, 3]];

/// Each index of [`CovarianceWorkspace::spectra`] but ℓ, with the two maps whose spectrum is there.
fn slots([a, b, c, d]: [usize; 4]) -> impl Iterator<Item = ((usize, usize, usize), [MapId; 2])> {
    let (legs, kinds) = (pairings([a, b], [c, d]), [MapKind::Signal, MapKind::Noise]);
    ndarray::indices((2, 2, 2)).into_iter().map(move |(pairing, i, j)| {
        let [first, second] = legs[pairing];
        (
            (pairing, i, j),
            sorted([MapId { leg: first, kind: kinds[i] }, MapId { leg: second, kind: kinds[j] }]),
        )
    })
}

/// The leg of two fields. If their masks are maps on the same pixels, it has their product's transform.
fn leg_rows([a, c]: [&NmtField; 2]) -> Result<LegRows> {
    let mut rows = LegRows::new([&a.mask, &c.mask], a.products(c));
    if share_pixels([&a.mask, &c.mask]) {
        let product = || c.analyse_as_mask(&weighted(held(&a.mask), c.mask()));
        let alm =
            if a.mask.key == c.mask.key { cached(&c.mask_square, product) } else { product() }?;
        rows.mask_product = rows.mask_product.map(|product| product.with_transform(vec![alm]));
    }
    Ok(rows)
}

/// The cross-spectra of the maps in one block of some distinct fields.
fn map_spectra(fields: &[&NmtField], block: [FieldPair; 2], lmax: usize) -> Result<MapSpectra> {
    let mut legs = BTreeMap::new();
    let mut masks: Vec<_> = fields.iter().map(|field| field.mask.clone()).collect();
    for leg in BTreeSet::from_iter(pairings(block[0], block[1]).concat()) {
        legs.insert(leg, leg_rows(leg.map(|field| fields[field]))?);
        if !share_pixels(leg.map(|field| &fields[field].mask)) {
            for field in leg {
                masks[field] = fields[field].transformed_mask()?;
            }
        }
    }
    let maps = FieldReducer::new(fields).get(|requests| {
        LegMaps::request(
            requests,
            &[block],
            &masks,
            |leg| legs.remove(&leg).expect("a leg of the block"),
            [lmax; 2],
        )
    })?;
    // A field keeps the square of its smoothed mask, which most of its blocks need.
    let multiply = |smoothed: Vec<CloudyMask>, pairs: &[[usize; 2]]| {
        let product = |&[a, c]: &[usize; 2]| {
            let make = || {
                let factors: Vec<Alm> = [a, c][usize::from(a == c)..]
                    .iter()
                    .map(|&i| smoothed[i].clone().smoothed(lmax))
                    .collect();
                Ok(Arc::new(
                    mask_products(&factors, &[[0, factors.len() - 1]], lmax, EPSILON)?.remove(0),
                ))
            };
            match fields.iter().find(|field| a == c && field.mask.key == smoothed[a].mask) {
                Some(field) => cached(&field.mask_square, make),
                None => make(),
            }
        };
        pairs.iter().map(product).collect()
    };
    maps.spectra(|_| true, multiply)
}

/// All that a block of the covariance takes from the masks and the catalogues of four fields.
#[derive(Debug, Clone)]
pub struct CovarianceWorkspace {
    lmax: usize,
    spins: [usize; 4],
    spectra: Array4<f64>,
}

impl CovarianceWorkspace {
    /// For Cov(a₁a₂, b₁b₂), with the fields in that order.
    pub fn new(fields: [&NmtField; 4]) -> Result<Self> {
        let limits = |field: &NmtField| (field.settings.lmax, field.settings.mask_lmax);
        let (lmax, mask_lmax) = limits(fields[0]);
        if fields.iter().any(|field| limits(field) != (lmax, mask_lmax)) {
            refuse!("the four fields need the same lmax and lmax_mask");
        }
        let mut distinct: Vec<&NmtField> = Vec::new();
        let [a, b, c, d] = fields.map(|field| {
            distinct.iter().position(|known| std::ptr::eq(*known, field)).unwrap_or_else(|| {
                distinct.push(field);
                distinct.len() - 1
            })
        });
        let of_maps = map_spectra(&distinct, [[a, b], [c, d]], mask_lmax)?;
        let mut spectra = Array4::zeros((2, 2, 2, mask_lmax + 1));
        for ((pairing, i, j), maps) in slots([a, b, c, d]) {
            if let Some(spectrum) = of_maps.get(&maps) {
                spectra.slice_mut(s![pairing, i, j, ..]).assign(spectrum);
            }
        }
        Self::from_spectra(lmax, fields.map(NmtField::spin), spectra)
    }

    /// Takes what [`Self::spectra`] gives.
    pub fn from_spectra(lmax: usize, spins: [usize; 4], spectra: Array4<f64>) -> Result<Self> {
        check_limit("lmax", lmax, MAX_ELL)?;
        if !matches!(spectra.dim(), (2, 2, 2, 1..))
            || spectra.iter().any(|value| !value.is_finite())
        {
            refuse!(
                "the spectra of the masks are not finite, or not of shape (2, 2, 2, lmax_mask + 1)"
            );
        }
        Ok(Self { lmax, spins, spectra })
    }

    /// The spectra of the legs' maps, as `[Wick pairing, S or N, S or N, ℓ]`. Absent ones are zero.
    pub fn spectra(&self) -> &Array4<f64> {
        &self.spectra
    }

    /// The band limit of the fields.
    pub fn lmax(&self) -> usize {
        self.lmax
    }

    /// The spins of the fields.
    pub fn spins(&self) -> [usize; 4] {
        self.spins
    }

    /// The covariance of the binned pseudo-spectra, or of each ℓ without a `binning`.
    fn block(
        &self,
        spins: [usize; 4],
        given: [ArrayView2<f64>; 4],
        binning: Option<&Binning>,
    ) -> Result<Array6<f64>> {
        let spins = spins.map(|spin| if spin == 0 { 0 } else { 2 });
        let mut signals = Spectra::default();
        for (leg, signal) in LEGS.into_iter().zip(given) {
            let [m, n] = leg.map(|field| components(spins[field]));
            let signal = up_to(signal, m * n, self.lmax)?;
            check_finite(signal)?;
            signals.insert(
                leg,
                signal.to_shape((m, n, self.lmax + 1)).expect("the same size").into_owned(),
            );
        }
        let spectrum =
            |((pairing, i, j), maps)| (maps, self.spectra.slice(s![pairing, i, j, ..]).to_owned());
        let maps = slots([0, 1, 2, 3]).map(spectrum).collect();
        let nodes = Nodes::new(self.lmax, self.spectra.dim().3 - 1);
        Ok(block(&Legs::new(spins.into(), &signals, &maps, &nodes, binning), [0, 1], [2, 3]))
    }

    /// The covariance of the pseudo-spectra, given C̄ of each leg.
    pub fn coupled(&self, spins: [usize; 4], signals: [ArrayView2<f64>; 4]) -> Result<Array2<f64>> {
        let block = self.block(spins, signals, None)?.permuted_axes([2, 0, 1, 5, 3, 4]);
        let (length, m, n, _, r, s) = block.dim();
        Ok(block.into_shape_clone((length * m * n, length * r * s)).expect("the same size"))
    }

    /// The covariance of the bandpowers of two workspaces.
    pub fn decoupled(
        &self,
        spins: [usize; 4],
        signals: [ArrayView2<f64>; 4],
        workspaces: [&Workspace; 2],
    ) -> Result<Array2<f64>> {
        let ([a, b], [m, n, r, s]) = (workspaces.map(Workspace::layout), spins.map(components));
        if [a.pairs, b.pairs] != [m * n, r * s] {
            refuse!("the spins do not match the workspaces");
        }
        if a.bands.lmax().max(b.bands.lmax()) > self.lmax {
            return Err(Error::Other(format!(
                "the bins go past the covariance workspace's lmax of {}",
                self.lmax
            )));
        }
        let [left, right] = [a, b].map(|layout| layout.bands.binning(self.lmax));
        let mut block = self.block(spins, signals, (a.bands == b.bands).then_some(&left))?;
        if a.bands != b.bands {
            let by_ell =
                std::mem::replace(&mut block, Array6::zeros((m, n, left.count, r, s, right.count)));
            for (i, j, k, l) in ndarray::indices((m, n, r, s)) {
                let rows = left.bin_rows(by_ell.slice(s![i, j, .., k, l, ..]));
                block.slice_mut(s![i, j, .., k, l, ..]).assign(&right.bin_rows(rows.t()).t());
            }
        }
        let binned =
            block.to_shape((a.pairs * left.count, b.pairs * right.count)).expect("the same size");
        let covariance = workspaces[0]
            .decoupling()?
            .decouple_covariance(binned.view(), workspaces[1].decoupling()?);
        Ok(bins_first(covariance.view(), [a.pairs, b.pairs]))
    }
}
