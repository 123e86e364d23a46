//! The maps S and N of each leg, and their cross-spectra.
//!
//! ```text
//! S_ac = w̄_a w̄_c − (its self-pairs)     (eq. 35 and 36)          N_ac = Σ ã_i c̃_i δ_i     (eq. 37)
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;
use std::sync::Arc;

use catell_sht::Alm;
use ndarray::Array1;

use crate::base::error::Result;
use crate::base::key::Key;
use crate::base::spectra::{FieldPair, sorted};
use crate::estimator::masks::{cloud, share_pixels, smoothing};
use crate::estimator::self_pairs::{SelfPairRule, SelfPairs};
use crate::estimator::spectra::Correlations;
use crate::rows::{Harmonics, Pending, Requests, RowExpr, Sum};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MapKind {
    Signal,
    Noise,
}

/// S or N of the leg a ≤ c.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MapId {
    pub leg: FieldPair,
    pub kind: MapKind,
}

/// The cross-spectra of sorted pairs of maps. One that is absent is zero.
pub(crate) type MapSpectra = BTreeMap<[MapId; 2], Array1<f64>>;

/// What the maps of one leg are made from.
pub(crate) struct LegRows {
    /// w^a_i w^c_i, if both masks lie on the same rows.
    pub mask_product: Option<RowExpr>,
    /// N. It is empty if the fields share no noise.
    pub noise: Sum,
}

impl LegRows {
    pub fn new([a, c]: [&RowExpr; 2], noise: Sum) -> Self {
        Self { mask_product: (a.rows == c.rows).then(|| a.times(c)), noise }
    }
}

/// A mask with the size θ_c of its clouds.
#[derive(Clone)]
pub(crate) struct CloudyMask {
    /// The key of the mask.
    pub mask: Key,
    alm: Arc<Alm>,
    pub cloud: f64,
}

impl CloudyMask {
    pub fn request(requests: &mut Requests, mask: &RowExpr, lmax: usize) -> Pending<Self> {
        let (content, alms, cloud) =
            (mask.key, requests.alms(mask, lmax), cloud(requests, mask, lmax));
        Pending::new(move |done| Self {
            mask: content,
            alm: alms.get(done).remove(0),
            cloud: cloud.get(done),
        })
    }

    /// w̄ (eq. 35), up to `lmax` at most.
    pub fn smoothed(self, lmax: usize) -> Alm {
        let mut alm = if self.alm.lmax() > lmax {
            self.alm.resized(lmax)
        } else {
            Arc::unwrap_or_clone(self.alm)
        };
        alm.filter(smoothing(self.cloud));
        alm
    }
}

/// The transform of a cloud of size θ_a times one of size θ_c at the same place (eq. 28).
pub(crate) fn cloud_product(clouds: [f64; 2]) -> impl Fn(usize) -> f64 {
    let [a, c] = clouds.map(|theta| theta * theta);
    let phi = smoothing((a * c / (a + c)).sqrt());
    move |ell| phi(ell) / (2.0 * PI * (a + c))
}

/// How the map S of a leg is had.
enum SignalMap {
    /// Two maps on the same pixels multiply there.
    OnPixels(Arc<Alm>),
    /// Any other masks are smoothed and multiplied. On one catalogue they have self-pairs, with
    /// this transform of w^a_i w^c_i.
    Smoothed { masks: [CloudyMask; 2], self_pairs: Option<Arc<Alm>> },
}

/// The transforms that the legs of some blocks need.
pub(crate) struct LegMaps {
    signal: BTreeMap<FieldPair, SignalMap>,
    noise: BTreeMap<FieldPair, Harmonics>,
    /// Each two legs that some block multiplies, with the self-pairs of their maps N (eq. 39).
    products: Vec<([FieldPair; 2], SelfPairs)>,
    /// The band limits of the masks, and of these maps.
    mask_lmax: usize,
    pub lmax: usize,
}

/// The two legs of each Wick pairing of a block, each sorted.
pub(crate) fn pairings([a, b]: FieldPair, [c, d]: FieldPair) -> [[FieldPair; 2]; 2] {
    [[[a, c], [b, d]], [[a, d], [b, c]]].map(|legs| legs.map(sorted))
}

impl LegMaps {
    /// For these blocks, of fields with these `masks`. `rows_of` describes a leg a ≤ c.
    pub fn request(
        requests: &mut Requests,
        blocks: &[[FieldPair; 2]],
        masks: &[RowExpr],
        mut rows_of: impl FnMut(FieldPair) -> LegRows,
        limits @ [mask_lmax, lmax]: [usize; 2],
    ) -> Pending<Self> {
        let products: BTreeSet<_> =
            blocks.iter().flat_map(|&[p, q]| pairings(p, q)).map(sorted).collect();
        let legs: BTreeSet<FieldPair> = products.iter().flatten().copied().collect();
        let legs: BTreeMap<_, _> = legs.into_iter().map(|leg| (leg, rows_of(leg))).collect();
        let (mut signal, mut noise) = (Vec::new(), Vec::new());
        for (&leg, rows) in &legs {
            let map = SignalMap::request(requests, leg.map(|field| &masks[field]), rows, limits);
            signal.push(map.map(move |map| (leg, map)));
            if !rows.noise.is_empty() {
                noise.push(requests.transform(&rows.noise, lmax).map(move |map| (leg, map)));
            }
        }
        let with_self_pairs = |pair: [FieldPair; 2]| {
            let noises = pair.map(|leg| &legs[&leg].noise);
            SelfPairs::request(requests, noises, SelfPairRule::FromSpin).map(move |own| (pair, own))
        };
        let products: Pending<Vec<_>> = products.into_iter().map(with_self_pairs).collect();
        Pending::new(move |done| Self {
            signal: signal.iter().map(|map| map.get(done)).collect(),
            noise: noise.iter().map(|map| map.get(done)).collect(),
            products: products.get(done),
            mask_lmax,
            lmax,
        })
    }

    /// The spectra of each field's own maps that come straight from its rows.
    pub fn own_spectra(&self) -> Vec<Array1<f64>> {
        let (mut harmonics, mut pairs) = (Vec::new(), Vec::new());
        for &([leg, _], self_pairs) in
            self.products.iter().filter(|([x, y], _)| x == y && x[0] == x[1])
        {
            let noise = self.noise.get(&leg).map(|map| (map.clone(), self_pairs));
            let signal = match &self.signal[&leg] {
                SignalMap::OnPixels(alm) => Some((vec![alm.clone()].into(), SelfPairs::default())),
                SignalMap::Smoothed { .. } => None,
            };
            for (map, self_pairs) in noise.into_iter().chain(signal) {
                pairs.push(([harmonics.len(); 2], self_pairs));
                harmonics.push(map);
            }
        }
        let spectra = Correlations { harmonics, pairs, lmax: self.lmax }.spectra();
        spectra.into_iter().map(|spectrum| spectrum.into_flat()).collect()
    }

    /// √(θ_a² + θ_c²) of a leg, if its masks are smoothed and multiplied.
    pub fn clouds(&self, leg: FieldPair) -> Option<f64> {
        match self.signal.get(&leg)? {
            SignalMap::Smoothed { masks: [a, c], .. } => Some(a.cloud.hypot(c.cloud)),
            SignalMap::OnPixels(_) => None,
        }
    }

    /// The cross-spectra of all maps. S is made only for the legs that `has_signal` picks.
    /// `multiply` gives the products of some pairs of distinct masks, once smoothed.
    pub fn spectra(
        mut self,
        has_signal: impl Fn(FieldPair) -> bool,
        multiply: impl FnOnce(Vec<CloudyMask>, &[[usize; 2]]) -> Result<Vec<Arc<Alm>>>,
    ) -> Result<MapSpectra> {
        self.signal.retain(|&leg, _| has_signal(leg));
        let signal = signal_maps(self.signal, self.mask_lmax, multiply)?.into_iter();
        let signal =
            signal.map(|(leg, alm)| (MapId { leg, kind: MapKind::Signal }, vec![alm].into()));
        let noise =
            self.noise.into_iter().map(|(leg, map)| (MapId { leg, kind: MapKind::Noise }, map));
        let (ids, harmonics): (Vec<MapId>, Vec<Harmonics>) = signal.chain(noise).unzip();
        let places: BTreeMap<MapId, usize> = ids.iter().copied().zip(0..).collect();

        let mut pairs = BTreeMap::new();
        for ([first, second], of_noise) in self.products {
            for kinds in [MapKind::Signal, MapKind::Noise]
                .into_iter()
                .flat_map(|x| [[x, MapKind::Signal], [x, MapKind::Noise]])
            {
                let maps =
                    [MapId { leg: first, kind: kinds[0] }, MapId { leg: second, kind: kinds[1] }];
                if let [Some(&x), Some(&y)] = maps.map(|map| places.get(&map)) {
                    let own =
                        if kinds == [MapKind::Noise; 2] { of_noise } else { SelfPairs::default() };
                    pairs.insert(sorted([x, y]), own);
                }
            }
        }
        let names: Vec<_> = pairs.keys().map(|pair| sorted(pair.map(|place| ids[place]))).collect();
        let spectra =
            Correlations { harmonics, pairs: pairs.into_iter().collect(), lmax: self.lmax }
                .spectra();
        Ok(names
            .into_iter()
            .zip(spectra.into_iter().map(|spectrum| spectrum.into_flat()))
            .collect())
    }
}

impl SignalMap {
    fn request(
        requests: &mut Requests,
        masks: [&RowExpr; 2],
        rows: &LegRows,
        [mask_lmax, lmax]: [usize; 2],
    ) -> Pending<Self> {
        let product = rows
            .mask_product
            .as_ref()
            .map(|product| requests.alms(product, lmax).map(|mut alms| alms.remove(0)));
        match product {
            Some(product) if share_pixels(masks) => product.map(Self::OnPixels),
            self_pairs => {
                let (masks, self_pairs) = (
                    masks.map(|mask| CloudyMask::request(requests, mask, mask_lmax)),
                    Pending::from(self_pairs),
                );
                Pending::new(move |done| Self::Smoothed {
                    masks: masks.each_ref().map(|mask| mask.get(done)),
                    self_pairs: self_pairs.get(done),
                })
            }
        }
    }
}

/// S of each leg. Fields may share a mask and legs a product, and each is made once.
fn signal_maps(
    legs: BTreeMap<FieldPair, SignalMap>,
    mask_lmax: usize,
    multiply: impl FnOnce(Vec<CloudyMask>, &[[usize; 2]]) -> Result<Vec<Arc<Alm>>>,
) -> Result<Vec<(FieldPair, Arc<Alm>)>> {
    /// One product of two masks, and the legs that have it.
    struct Shared {
        legs: Vec<FieldPair>,
        clouds: [f64; 2],
        self_pairs: Option<Arc<Alm>>,
    }
    let (mut maps, mut distinct, mut products) =
        (Vec::new(), Vec::<CloudyMask>::new(), BTreeMap::new());
    for (leg, map) in legs {
        match map {
            SignalMap::OnPixels(alm) => maps.push((leg, alm)),
            SignalMap::Smoothed { masks, self_pairs } => {
                let clouds = masks.each_ref().map(|mask| mask.cloud);
                let pair = masks.map(|mask| {
                    distinct.iter().position(|known| known.mask == mask.mask).unwrap_or_else(|| {
                        distinct.push(mask);
                        distinct.len() - 1
                    })
                });
                let new = Shared { legs: Vec::new(), clouds, self_pairs };
                products.entry(sorted(pair)).or_insert(new).legs.push(leg);
            }
        }
    }
    let pairs: Vec<[usize; 2]> = products.keys().copied().collect();
    for (mut alm, shared) in multiply(distinct, &pairs)?.into_iter().zip(products.into_values()) {
        if let Some(self_pairs) = shared.self_pairs {
            let kernel = cloud_product(shared.clouds);
            // Masks that end sooner keep only this much of the overlap of two clouds.
            let beyond = smoothing(shared.clouds[0].hypot(shared.clouds[1]));
            let kept = (1.0 - beyond(alm.lmax())) / (1.0 - beyond(mask_lmax));
            let kept = if alm.lmax() < mask_lmax { kept } else { 1.0 };
            Arc::make_mut(&mut alm).add_filtered(|ell| -kept * kernel(ell), &self_pairs);
        }
        maps.extend(shared.legs.into_iter().map(|leg| (leg, alm.clone())));
    }
    Ok(maps)
}

/// The products of pairs of smoothed masks, up to `lmax`.
pub(crate) fn mask_products(
    masks: &[Alm],
    pairs: &[[usize; 2]],
    lmax: usize,
    epsilon: f64,
) -> Result<Vec<Alm>> {
    if pairs.is_empty() {
        return Ok(Vec::new());
    }
    Ok(catell_sht::footprint_products(&Vec::from_iter(masks), pairs, lmax, epsilon)?)
}
