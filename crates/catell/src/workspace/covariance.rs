//! One block of the narrow-kernel covariance, for any spectra that come later.

use std::f64::consts::PI;
use std::sync::Arc;

use catell_sht::{Alm, components, products};
use ndarray::{Array1, Array2, Array4, Array6, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::field::{Field, cached, gather, harmonics, self_pairs};
use super::sources::{EPSILON, held, weighted};
use super::{Bands, Workspace, check_finite, up_to};
use crate::bins::{Binning, MAX_ELL};
use crate::coupling::Nodes;
use crate::covariance::contraction::{Contractor, Part};
use crate::covariance::nka::remove_cloud_pairs;
use crate::error::{Error, Result, check_limit, refuse};
use crate::estimate::smoothing;
use crate::linalg::sandwich;
use crate::quantity::Sum;
use crate::store::{Harmonics, Needs, spectra_of};

/// The legs of Cov(a₁a₂, b₁b₂), in the order of their spectra: a₁b₁, a₁b₂, a₂b₁, a₂b₂.
const LEGS: [[usize; 2]; 4] = [[0, 2], [0, 3], [1, 2], [1, 3]];
/// The legs of each Wick pairing, and the order of the block's axes for it.
const PAIRINGS: [([usize; 2], [usize; 6]); 2] =
    [([0, 3], [1, 2, 0, 4, 5, 3]), ([1, 2], [1, 2, 0, 5, 4, 3])];

/// The maps S and N of a leg.
#[derive(Clone)]
struct Leg {
    signal: Harmonics,
    noise: Option<Harmonics>,
    noise_on_rows: Sum,
}

/// S = w̄_a w̄_c, less its self-pairs.
fn signal_map([a, c]: [&Field; 2]) -> Result<Arc<Alm>> {
    if a.shares_pixels(c) {
        return c.analyse_as_mask(&weighted(held(&a.mask), c.mask()));
    }
    let (lmax, clouds) = (a.settings.mask_lmax, [a.cloud()?, c.cloud()?]);
    let mut factors = Vec::new();
    for (field, cloud) in
        [a, c].into_iter().zip(clouds).take(if a.mask.key == c.mask.key { 1 } else { 2 })
    {
        let mut mask = Arc::unwrap_or_clone(field.mask_alm()?);
        mask.filter(smoothing(cloud));
        factors.push(mask);
    }
    let mut product =
        products(&factors.iter().collect::<Vec<_>>(), &[[0, factors.len() - 1]], lmax, EPSILON)?
            .remove(0);
    if a.mask.home == c.mask.home {
        remove_cloud_pairs(
            &mut product,
            &transform([a, c], &a.mask.times(&c.mask).alone())?.alms[0],
            clouds,
        );
    }
    Ok(Arc::new(product))
}

fn transform(fields: [&Field; 2], sum: &Sum) -> Result<Harmonics> {
    let (mut needs, lmax) = (Needs::default(), fields[0].settings.mask_lmax);
    needs.transform(sum, lmax);
    Ok(gather(&fields, needs)?.harmonics(sum, lmax))
}

impl Leg {
    fn new([a, c]: [&Field; 2]) -> Result<Self> {
        let signal = if a.mask.key == c.mask.key {
            cached(&c.own_leg, || signal_map([a, c]))?
        } else {
            signal_map([a, c])?
        };
        let noise_on_rows = a.noise_map(c);
        let noise =
            (!noise_on_rows.is_empty()).then(|| transform([a, c], &noise_on_rows)).transpose()?;
        Ok(Self { signal: harmonics(&[signal]), noise, noise_on_rows })
    }
}

/// All that a block of the covariance takes from the masks and the catalogues of four fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CovarianceWorkspace {
    lmax: usize,
    spins: [usize; 4],
    spectra: Array4<f64>,
}

impl CovarianceWorkspace {
    /// For Cov(a₁a₂, b₁b₂), with the fields in that order.
    pub fn new(fields: [&Field; 4]) -> Result<Self> {
        let limits = |field: &Field| (field.settings.lmax, field.settings.mask_lmax);
        let (lmax, mask_lmax) = limits(fields[0]);
        if fields.iter().any(|field| limits(field) != (lmax, mask_lmax)) {
            refuse!("the four fields need the same lmax and lmax_mask");
        }
        let mut legs: Vec<Leg> = Vec::new();
        let pairs = LEGS.map(|leg| leg.map(|i| fields[i]));
        for (index, [a, c]) in pairs.into_iter().enumerate() {
            let same = |x: &Field, y: &Field| std::ptr::eq(x, y);
            let known = pairs[..index]
                .iter()
                .position(|[x, y]| (same(x, a) && same(y, c)) || (same(x, c) && same(y, a)));
            legs.push(known.map_or_else(|| Leg::new([a, c]), |known| Ok(legs[known].clone()))?);
        }
        let mut spectra = Array4::zeros((2, 2, 2, mask_lmax + 1));
        for (pairing, (indices, _)) in PAIRINGS.into_iter().enumerate() {
            let [x, y] = indices.map(|index| &legs[index]);
            let maps = |leg: &Leg| {
                std::iter::once(leg.signal.clone()).chain(leg.noise.clone()).collect::<Vec<_>>()
            };
            let (first, second) = (maps(x), maps(y));
            let pairs: Vec<_> =
                (0..first.len()).flat_map(|i| (0..second.len()).map(move |j| [i, j])).collect();
            let shifted: Vec<_> = pairs.iter().map(|&[i, j]| [i, first.len() + j]).collect();
            for ([i, j], spectrum) in
                pairs.into_iter().zip(spectra_of(&[first, second].concat(), &shifted, mask_lmax))
            {
                spectra.slice_mut(s![pairing, i, j, ..]).assign(&spectrum.into_flat());
            }
            let own = self_pairs(&fields, [&x.noise_on_rows, &y.noise_on_rows])?.re / (4.0 * PI);
            spectra.slice_mut(s![pairing, 1, 1, ..]).mapv_inplace(|value| value - own);
        }
        Self::from_spectra(lmax, fields.map(Field::spin), spectra)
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
    fn contract(
        &self,
        spins: [usize; 4],
        signals: [ArrayView2<f64>; 4],
        binning: Option<&Binning>,
    ) -> Result<Array2<f64>> {
        let nodes = Nodes::new(self.lmax, self.spectra.dim().3 - 1);
        let each_ell = Bands::unbinned(self.lmax).layers().remove(0);
        let mut contractor = Contractor::new(&nodes, binning.unwrap_or(&each_ell));
        // Any spin but 0 couples as spin 2 does.
        let spins = spins.map(|spin| 2 * spin.min(1));
        let mut legs: Vec<[Option<Part>; 2]> = Vec::new();
        for (leg, signal) in LEGS.into_iter().zip(signals) {
            let [a, c] = leg.map(|field| spins[field]);
            let signal = up_to(signal, components(a) * components(c), self.lmax)?;
            check_finite(signal)?;
            let signal = signal
                .to_shape((components(a), components(c), self.lmax + 1))
                .expect("the same size");
            legs.push([
                contractor.signal(0, [a, c], signal.view()),
                (a == c).then(|| Part::noise(1, a)),
            ]);
        }
        let (bins, [m, n, r, s]) =
            (binning.map_or(self.lmax + 1, |binning| binning.count), spins.map(components));
        let mut block = Array6::zeros((bins, m, n, bins, r, s));
        for (([x, y], axes), spectra) in PAIRINGS.into_iter().zip(self.spectra.outer_iter()) {
            for (first, second) in
                legs[x].iter().flatten().flat_map(|a| legs[y].iter().flatten().map(move |b| (a, b)))
            {
                let spectrum = spectra.slice(s![first.map, second.map, ..]);
                if spectrum.iter().all(|&value| value == 0.0) {
                    continue;
                }
                let measure: Array1<f64> = nodes.measures(&[spectrum]).remove(0);
                let block = block.view_mut().permuted_axes(axes);
                if binning.is_some() {
                    contractor.prepare(std::iter::once([first, second]));
                    contractor.add([first, second], &measure, block);
                } else {
                    contractor.add_unbinned([first, second], &measure, block);
                }
            }
        }
        Ok(block.into_shape_with_order((bins * m * n, bins * r * s)).expect("the same size"))
    }

    /// The covariance of the pseudo-spectra, given C̄ of each leg.
    pub fn coupled(&self, spins: [usize; 4], signals: [ArrayView2<f64>; 4]) -> Result<Array2<f64>> {
        self.contract(spins, signals, None)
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
        let binned = match &a.bands.layers()[..] {
            [binning] if a.bands == b.bands => self.contract(spins, signals, Some(binning))?,
            _ => {
                let rows = a.bands.bin_rows(self.coupled(spins, signals)?.view(), a.pairs);
                b.bands.bin_rows(rows.t(), b.pairs).reversed_axes()
            }
        };
        Ok(sandwich(workspaces[0].inverse()?, binned.view(), workspaces[1].inverse()?))
    }
}
