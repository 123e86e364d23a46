//! The Gaussian model of the data: on the rows of each field,
//!
//! ```text
//! ã = P (w · signal + white noise)
//! ```
//!
//! where P subtracts the fitted templates. The exact covariance is that of this model.

mod resident;
mod white;

use catell_sht::components;
use ndarray::{Array2, Array3, array, s};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::estimate::Run;
use crate::healpix::pixel_area;
use crate::quantity::{Home, Quantity, Sum};
use crate::theory::Spectra;
use crate::tracer::Tracer;
use crate::{Bins, Kind};
pub(crate) use resident::{Resident, Vector};
pub(crate) use white::needs;

/// x ← x − T G⁺ (Dᵀ x), with templates T and duals D.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Projection<V> {
    pub templates: Vec<V>,
    pub duals: Vec<V>,
    pub inverse: Array2<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Member {
    pub spin: usize,
    /// The rows that ã lies on: the mask's first, and then the data's if they differ.
    pub homes: Vec<Home>,
    pub mask: Quantity,
    pub projections: Vec<Projection<Sum>>,
}

/// Plain data, indexed like the analysis's fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Model {
    pub members: Vec<Member>,
    pub pairs: Vec<[usize; 2]>,
    pub bins: Bins,
    /// The signal as the rows see it, beams included. A pair that is absent has none.
    pub signal: Spectra,
    /// For pairs a ≤ c, what the covariance of a row with itself has beyond `signal`.
    pub white: Vec<([usize; 2], Sum)>,
}

impl Model {
    /// Signal past `signal_lmax` counts as white.
    pub fn new(run: &mut Run, signal_lmax: usize) -> Result<Self> {
        let whole = signal(run)?;
        let mut signal = Spectra::default();
        for leg in run.legs() {
            let Some(spectrum) = whole.get(leg) else { continue };
            let [a, c] = run.tracers(leg);
            let resolved =
                |tracer: &Tracer| tracer.mask.home.nside.map_or(usize::MAX, |nside| 3 * nside - 1);
            let top = (spectrum.dim().2 - 1).min(signal_lmax).min(resolved(a)).min(resolved(c));
            let value = |(i, j, ell): (usize, usize, usize)| {
                spectrum[[i, j, ell]] * a.beam(ell) * c.beam(ell)
            };
            signal.insert(
                leg,
                Array3::from_shape_fn((spectrum.dim().0, spectrum.dim().1, top + 1), value),
            );
        }
        Ok(Self {
            members: run.survey.tracers.iter().map(|tracer| Member::new(run, tracer)).collect(),
            pairs: run.chosen().collect(),
            bins: run.analysis.bins.clone(),
            white: run
                .legs()
                .into_iter()
                .map(|leg| (leg, white::covariance(run, leg, &whole, &signal)))
                .collect(),
            signal,
        })
    }

    /// The fields that some pair has.
    pub fn fields(&self) -> Vec<usize> {
        (0..self.members.len()).filter(|field| self.pairs.as_flattened().contains(field)).collect()
    }

    pub fn components(&self, field: usize) -> usize {
        components(self.members[field].spin)
    }

    /// Every (pair, components) of the data vector, in order, as `[[field, component]; 2]`.
    pub fn spectra(&self) -> Vec<[[usize; 2]; 2]> {
        let of =
            |field: usize| (0..self.components(field)).map(move |component| [field, component]);
        self.pairs
            .iter()
            .flat_map(|&[a, b]| {
                of(a).flat_map(move |first| of(b).map(move |second| [first, second]))
            })
            .collect()
    }
}

impl Member {
    fn new(run: &Run, tracer: &Tracer) -> Self {
        let mut homes = vec![tracer.mask.home, tracer.weight.home];
        homes.dedup();
        // A density's mask in pixels is an integral, so its rows count with their area.
        let measure =
            |home: &Home| home.nside.filter(|_| tracer.is_density()).map_or(1.0, pixel_area);
        let mut projections = Vec::new();
        if tracer.kind == Kind::Clustering {
            // Taking α from the data removes the mean overdensity.
            let one = |home: &Home| (measure(home), Quantity::one(*home));
            let integral = run.census(&tracer.mask).total * measure(&tracer.mask.home);
            let (templates, duals) =
                (vec![tracer.mask.alone()], vec![homes.iter().map(one).collect()]);
            projections.push(Projection { templates, duals, inverse: array![[integral.recip()]] });
        }
        if let Some(fit) = &tracer.fit {
            let dual = |dual: &Quantity| {
                homes.iter().map(|home| (measure(home), dual.moved_to(*home))).collect()
            };
            projections.push(Projection {
                templates: tracer.weighted_templates().iter().map(Quantity::alone).collect(),
                duals: fit.duals.iter().map(dual).collect(),
                inverse: fit.inverse.clone(),
            });
        }
        Self { spin: tracer.spin, homes, mask: tracer.mask.clone(), projections }
    }
}

/// The signal of each leg: its theory, or else its bandpowers as steps. Those are held to what a
/// spectrum can be: no negative power, and no correlation above one.
fn signal(run: &mut Run) -> Result<Spectra> {
    let mut legs = run.legs();
    legs.sort_by_key(|[a, c]| a != c);
    let mut spectra = Spectra::default();
    for leg @ [a, c] in legs {
        if let Some(theory) = run.theory.get(leg) {
            spectra.insert(leg, theory.to_owned());
            continue;
        }
        if !run.has_data(leg) || run.are_disjoint(leg) {
            continue;
        }
        let decoupling = run.decoupling(leg)?;
        let Some(coupled) = run.coupled.get(leg) else { continue };
        let bandpowers = decoupling.decouple(&run.binning, coupled);
        let (m, n, _) = bandpowers.dim();
        let first = run.tracers(leg).iter().map(|tracer| tracer.spin).max().unwrap_or(0);
        let mut steps = Array3::zeros((m, n, run.survey.lmax + 1));
        for (ell, bin) in run.binning.bin_of.iter().enumerate().skip(first) {
            let Some(bin) = *bin else { continue };
            let power = |field: usize, i: usize| match spectra.get([field; 2]) {
                Some(auto) => auto[[i, i, ell]],
                None => bandpowers[[i, i, bin]].max(0.0),
            };
            let held = |(i, j): (usize, usize)| {
                let most = (power(a, i) * power(c, j)).sqrt();
                bandpowers[[i, j, bin]].max(-most).min(most)
            };
            steps.slice_mut(s![.., .., ell]).assign(&Array2::from_shape_fn((m, n), held));
        }
        spectra.insert(leg, steps);
    }
    Ok(spectra)
}
