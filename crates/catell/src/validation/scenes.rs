//! The mock surveys of the validation. Cases that name one scene share its realisations.

use std::f64::consts::PI;

use ndarray::Array3;

use super::{Size, Validation, stand_ins};
use crate::base::error::Result;
use crate::base::healpix::is_unseen;
use crate::base::seed::{Seed, normal};
use crate::base::sky_map::SkyMap;
use crate::input::bins::Bins;
use crate::input::catalog::Catalog;
use crate::input::field::Field;
use crate::input::setup::Pair;
use crate::input::theory::Theory;
use crate::run::Analysis;
use crate::simulate::poisson::Footprint;
use crate::simulate::spectra::modulated;
use crate::simulate::{Density, Simulations};

/// A mock survey. Its place in this list is part of its seed, so add new ones at the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scene {
    Sampled,
    Densities,
    Chime,
    Dsa,
    Shear,
    Galaxies,
    Sparse,
    EModes,
    SharedNoise,
    GaussianMomentum,
}

/// A scene at one size.
pub(super) struct Staged {
    pub analysis: Analysis,
    pub theory: Theory,
    pub options: Simulations,
    /// The sizes, in words.
    pub sizes: String,
}

/// The four catalogues of the cross-catalogue cases.
const CATALOGS: [&str; 4] = ["a", "b", "c", "d"];
/// Sources, lmax and nside of the clustering and momentum fields, at each size.
const DENSITY_SIZES: [(f64, usize, usize); 3] = [(2e4, 41, 64), (3e5, 95, 128), (5e7, 767, 1024)];
const NO_VALUES: [f64; 0] = [];

/// C_ℓ = f(ℓ) from ℓ = 2 to `lmax`.
fn table(lmax: usize, f: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..=lmax).map(|ell| if ell < 2 { 0.0 } else { f(ell as f64) }).collect()
}

fn scaled(spectrum: &[f64], factor: f64) -> Vec<f64> {
    spectrum.iter().map(|c| factor * c).collect()
}

/// The paper's (10 + ℓ)^−α, scaled to a field of this scatter.
fn power_law(lmax: usize, alpha: f64, scatter: f64) -> Vec<f64> {
    let shape = table(lmax, |ell| (10.0 + ell).powf(-alpha));
    let variance: f64 =
        shape.iter().enumerate().map(|(ell, c)| (2 * ell + 1) as f64 * c / (4.0 * PI)).sum();
    scaled(&shape, scatter * scatter / variance)
}

/// 20 bins of nearly one width, from ℓ = 2 to `lmax`.
fn twenty_bins(lmax: usize) -> Result<Bins> {
    Bins::from_edges(&(0..=20).map(|i| 2 + (i * (lmax - 1) + 10) / 20).collect::<Vec<_>>())
}

/// The map at the pixel centres of another resolution, with zero where it is missing.
fn regraded(map: &SkyMap, nside: usize) -> Result<SkyMap> {
    let known = |w: f64| if is_unseen(w) { 0.0 } else { w.max(0.0) };
    SkyMap::new(map.sampled_in(nside, None).into_iter().map(known).collect::<Vec<_>>())
}

/// A field without noise, whose values the simulations supply.
fn noiseless(field: Field, spin: usize) -> Field {
    field.spin(spin).noise_variance(0.0)
}

/// A theory for every two fields, from the letters before the `_` in their names.
fn theory_of(fields: &[(String, Field)], rows: impl Fn([&str; 2]) -> Vec<Vec<f64>>) -> Theory {
    let pairs = (0..fields.len()).flat_map(|a| (a..fields.len()).map(move |c| [a, c]));
    pairs.fold(Theory::default(), |theory, pair| {
        let names = pair.map(|field| fields[field].0.as_str());
        theory.with(names, rows(names.map(|name| name.split('_').next().unwrap_or(name))))
    })
}

/// The spectra of δ and v in Table I, with room for their product.
fn density_and_velocity(lmax: usize) -> [Vec<f64>; 2] {
    [(0.7, 0.2), (1.7, 1.0)]
        .map(|(alpha, scatter)| [power_law(lmax, alpha, scatter), vec![0.0; lmax]].concat())
}

/// The spectra of (1 + δ) v, for a velocity of this spin.
fn momentum(lmax: usize, spin: usize) -> Vec<Vec<f64>> {
    let [delta, velocity] = density_and_velocity(lmax);
    let first = |cl: &[f64], side: usize| {
        Array3::from_shape_fn((side, side, cl.len()), |(i, j, ell)| f64::from(i + j == 0) * cl[ell])
    };
    let (v, delta) = (first(&velocity, catell_sht::components(spin)), first(&delta, 1));
    let spectrum = modulated(v.view(), [spin; 2], delta.view(), 1);
    spectrum.rows().into_iter().map(|row| row.iter().map(|c| c.max(0.0)).collect()).collect()
}

impl Validation {
    fn pick<T>(&self, [quick, standard, full]: [T; 3]) -> T {
        match self.size {
            Size::Quick => quick,
            Size::Standard => standard,
            Size::Full => full,
        }
    }

    fn catalog(&self, map: &SkyMap, count: f64, name: &str) -> Result<Catalog> {
        Footprint::new(map.values())?.draw(count, Seed(self.seed).child(name, 0)).catalog()
    }

    fn selection(&self) -> Result<SkyMap> {
        self.selection.clone().map_or_else(|| stand_ins::map(64, stand_ins::quasars), Ok)
    }

    pub(super) fn stage(&self, scene: Scene) -> Result<Staged> {
        let mut options = Simulations::new(0);
        options.seed = Seed(self.seed).child("scene", scene as usize).0;
        let (fields, bins, theory, sizes) = match scene {
            Scene::Sampled => self.sampled(),
            Scene::Densities => self.densities(&mut options),
            Scene::GaussianMomentum => self.gaussian_momentum(&mut options),
            Scene::Chime | Scene::Dsa => self.bursts(scene, &mut options),
            Scene::Shear => self.shear(),
            Scene::Galaxies => self.galaxies(&mut options),
            Scene::Sparse => self.sparse(),
            Scene::EModes => self.e_modes(),
            Scene::SharedNoise => self.shared_noise(&mut options),
        }?;
        let mut pairs: Vec<[&str; 2]> = Vec::new();
        let cases = Self::cases();
        for pair in cases.iter().filter(|case| case.scene == scene).flat_map(|case| case.pairs()) {
            if !pairs.contains(&pair) {
                pairs.push(pair);
            }
        }
        let sizes = format!("{sizes}; {} bins to ℓ = {}", bins.count(), bins.lmax());
        let analysis =
            Analysis::new(fields, bins)?.pairs(pairs.iter().map(|[a, b]| Pair::new(a, b)))?;
        Ok(Staged { analysis, theory, options, sizes })
    }

    /// One scalar and one spin-2 sky, on four catalogues and a map. E is half correlated with the
    /// scalar.
    fn sampled(&self) -> Result<Parts> {
        let (count, nside) = self.pick([(3e4, 32), (1e6, 256), (1e6, 256)]);
        let (selection, lmax) = (self.selection()?, 3 * nside - 1);
        let map = Field::map(NO_VALUES, regraded(&selection, nside)?);
        let mut fields = vec![("M0".to_string(), noiseless(map, 0))];
        for name in CATALOGS {
            let sampled = Field::sampled(&self.catalog(&selection, count, name)?, NO_VALUES);
            fields.extend(
                [0, 2].map(|spin| (format!("C{spin}_{name}"), noiseless(sampled.clone(), spin))),
            );
        }
        let cl = table(lmax, |ell| (10.0 + ell).powf(-0.7));
        let theory = theory_of(&fields, |kinds| match kinds.map(|kind| kind == "C2") {
            [true, true] => [1.0, 0.0, 0.0, 1.0].map(|factor| scaled(&cl, factor)).into(),
            [false, false] => vec![cl.clone()],
            _ => vec![scaled(&cl, 0.5)],
        });
        Ok((
            fields,
            twenty_bins(lmax)?,
            theory,
            format!("{count:e} sources a catalogue; nside {nside}"),
        ))
    }

    /// Four catalogues that follow one Gaussian δ. They carry a scalar that is half correlated with
    /// δ, and scalar and E-mode velocities that are independent of it.
    fn densities(&self, options: &mut Simulations) -> Result<Parts> {
        let (count, lmax, nside) = self.pick(DENSITY_SIZES);
        let (selection, mut fields) = (regraded(&self.selection()?, nside)?, Vec::new());
        for name in CATALOGS {
            let sources = self.catalog(&selection, count, name)?;
            let randoms = self.catalog(&selection, count, &format!("randoms {name}"))?;
            let momentum = |spin| noiseless(Field::momentum(&sources, NO_VALUES, &randoms), spin);
            let mut add = |kind: &str, field| fields.push((format!("{kind}_{name}"), field));
            add("G0", Field::clustering(&sources, &randoms));
            add("P2", momentum(2));
            if name <= "b" {
                add("P0", momentum(0));
                add("Gm", Field::clustering(&sources, selection.clone()));
            }
            if name != "c" {
                add("C0", noiseless(Field::sampled(&sources, NO_VALUES), 0));
            }
        }
        let map = noiseless(Field::map(NO_VALUES, regraded(&selection, nside / 2)?), 0);
        fields.extend(["M0", "Mv"].map(|name| (name.to_string(), map.clone())));

        let [delta, velocity] = density_and_velocity(lmax);
        let momenta = [0, 2].map(|spin| momentum(lmax, spin));
        let theory = theory_of(&fields, |kinds| match kinds {
            ["P0", "P0"] => momenta[0].clone(),
            ["P2", "P2"] => momenta[1].clone(),
            ["P0" | "Mv", "P0" | "Mv"] => vec![velocity.clone()],
            ["G0" | "Gm", "G0" | "Gm"] | ["C0" | "M0", "C0" | "M0"] => vec![delta.clone()],
            ["G0" | "Gm" | "C0" | "M0", "G0" | "Gm" | "C0" | "M0"] => vec![scaled(&delta, 0.5)],
            _ => vec![scaled(&delta, 0.0)],
        });
        (options.density, options.signal_lmax) = (Density::Gaussian, Some(2 * lmax));
        options.completeness = Some(selection);
        Ok((
            fields,
            twenty_bins(lmax)?,
            theory,
            format!("{count:e} sources and as many randoms a catalogue"),
        ))
    }

    /// Rows 11 and 12 again, but the sources are unclustered and carry a Gaussian field with the
    /// spectra of (1 + δ) v.
    fn gaussian_momentum(&self, options: &mut Simulations) -> Result<Parts> {
        let (count, lmax, nside) = self.pick(DENSITY_SIZES);
        // With fewer sources for each mode, BB depends on where one mock's randoms happen to lie.
        let count = count.max((33 * lmax * lmax) as f64);
        let selection = regraded(&self.selection()?, nside)?;
        let [sources, randoms] =
            ["a", "randoms a"].map(|name| self.catalog(&selection, count, name));
        let field = noiseless(Field::momentum(&sources?, NO_VALUES, &randoms?), 2);
        let theory = Theory::default().with(["P2"; 2], momentum(lmax, 2));
        (options.signal_lmax, options.completeness) = (Some(2 * lmax), Some(selection));
        let sizes = format!("{count:e} unclustered sources and as many randoms");
        Ok((vec![("P2".into(), field)], twenty_bins(lmax)?, theory, sizes))
    }

    fn bursts(&self, scene: Scene, options: &mut Simulations) -> Result<Parts> {
        let (given, telescope, counts, noise, lmax) = match scene {
            Scene::Chime => (&self.chime, (49.0, 1.0), [600.0, 3615.0, 3615.0], 150.0, 383),
            _ => (&self.dsa, (37.0, 0.0), [1500.0, 5e4, 5e4], 50.0, 300),
        };
        let (count, lmax) = (self.pick(counts), self.pick([63, lmax, lmax]));
        let stand_in = || {
            let exposure = stand_ins::map(256, stand_ins::transit(telescope.0, telescope.1))?;
            self.catalog(&exposure, count, "bursts")
        };
        let field = Field::sampled(&given.clone().map_or_else(stand_in, Ok)?, NO_VALUES);
        let top = self.pick([127, 1023, 1023]);
        let cl = self.dispersion.clone();
        let cl = cl.unwrap_or_else(|| table(self.pick([top, 3071, 3071]), stand_ins::dispersion));
        options.signal_lmax = Some(top);
        let sources =
            if given.is_some() { "the given positions".into() } else { format!("{count} sources") };
        Ok((
            vec![("dm".into(), field.noise_variance(noise * noise))],
            Bins::log(2, lmax + 1, 12)?,
            Theory::default().with(["dm", "dm"], vec![cl]),
            format!("{sources}; noise {noise}; signal drawn to ℓ = {top}"),
        ))
    }

    /// Each source has the noise of the mean of its share of 2.5 × 10⁷ galaxies, so that the noise
    /// has the survey's power at any size.
    fn shear(&self) -> Result<Parts> {
        let (count, lmax, bins) =
            self.pick([(2e4, 127, 4), (2.5e5, 1000, 20), (2.5e7, 10_000, 38)]);
        let footprint = self.shear_footprint.clone();
        let footprint =
            footprint.map_or_else(|| stand_ins::map(256, stand_ins::shear_survey), Ok)?;
        let field = Field::sampled(&self.catalog(&footprint, count, "shear")?, NO_VALUES).spin(2);
        let noise = 0.27 * (count / 2.5e7f64).sqrt();
        let fields = [("noisy", noise * noise), ("noiseless", 0.0)]
            .map(|(name, variance)| (name.to_string(), field.clone().noise_variance(variance)));
        // Linear bins to ℓ = 240, and logarithmic ones from there.
        let linear = (0..8).map(|i| 2.max(30 * i));
        let edges: Vec<usize> = match bins > 8 {
            true => {
                linear.chain(Bins::log(240, lmax + 1, bins - 8)?.edges().iter().copied()).collect()
            }
            false => linear.take(bins).chain([lmax + 1]).collect(),
        };
        let theory = theory_of(&fields, |_| vec![table(lmax, stand_ins::shear)]);
        Ok((
            fields.into(),
            Bins::from_edges(&edges)?,
            theory,
            format!("{count:e} sources; shape noise {noise:.3}"),
        ))
    }

    fn galaxies(&self, options: &mut Simulations) -> Result<Parts> {
        let (count, lmax, nside) =
            self.pick([(1e4, 63, 64), (1.5e5, 191, 256), (2.9e6, 1000, 1024)]);
        let footprint = self.galaxy_footprint.clone();
        let footprint =
            footprint.map_or_else(|| stand_ins::map(64, stand_ins::galaxy_survey), Ok)?;
        let footprint = regraded(&footprint, nside)?;
        let sources = self.catalog(&footprint, count, "galaxies")?;
        let fields = vec![
            (
                "randoms".into(),
                Field::clustering(&sources, &self.catalog(&footprint, 10.0 * count, "randoms")?),
            ),
            ("mask".into(), Field::clustering(&sources, footprint.clone())),
        ];
        let theory = theory_of(&fields, |_| vec![table(lmax, stand_ins::red_galaxies)]);
        options.completeness = Some(footprint);
        let sizes =
            format!("{count:e} sources, ten times as many randoms or a mask of nside {nside}");
        Ok((fields, twenty_bins(lmax)?, theory, sizes))
    }

    fn sparse(&self) -> Result<Parts> {
        let (selection, lmax) = (self.selection()?, self.pick([47, 191, 191]));
        let field = Field::clustering(&self.catalog(&selection, 1700.0, "sparse")?, selection);
        let theory = Theory::default().with(["counts"; 2], vec![vec![0.0; lmax + 1]]);
        Ok((
            vec![("counts".into(), field)],
            Bins::log(2, lmax + 1, 10)?,
            theory,
            "1700 unclustered sources".into(),
        ))
    }

    /// The noise has a tenth of the signal's power at the last multipole.
    fn e_modes(&self) -> Result<Parts> {
        let (count, edges) =
            self.pick([(800.0, [2, 8, 14, 20, 27, 34, 42]), (2e4, EDGES), (2e4, EDGES)]);
        const EDGES: [usize; 7] = [2, 10, 25, 50, 90, 140, 191];
        let (lmax, cap) = (edges[6] - 1, stand_ins::map(128, stand_ins::fifth_of_sky)?);
        let cl = table(lmax, |ell| (10.0 + ell).powi(-2));
        let field = Field::sampled(&self.catalog(&cap, count, "E modes")?, NO_VALUES).spin(2);
        let field = field.noise_variance(0.1 * cl[lmax] * count / (0.8 * PI));
        let theory = Theory::default().with(["shear"; 2], vec![cl]);
        let sizes = format!("{count:e} sources on 20% of the sky; C_EE = (10 + ℓ)⁻²");
        Ok((vec![("shear".into(), field)], Bins::from_edges(&edges)?, theory, sizes))
    }

    /// Neither field states its noise, so the covariance must find it, and its correlation, in the data.
    fn shared_noise(&self, options: &mut Simulations) -> Result<Parts> {
        let (count, lmax) = self.pick([(5e3, 41), (5e4, 191), (5e4, 191)]);
        let seed = Seed(self.seed).child("shared noise", 0);
        let positions = Footprint::new(self.selection()?.values())?.draw(count, seed);
        let (sources, random) = (positions.catalog()?, &mut seed.generator());
        let first: Vec<f64> = positions.theta.iter().map(|_| normal(random)).collect();
        let second: Vec<f64> =
            first.iter().map(|x| 0.7 * x + 0.51f64.sqrt() * normal(random)).collect();
        let fields = [("first", first), ("second", second)]
            .map(|(name, values)| (name.to_string(), Field::sampled(&sources, [values])));
        let cl = power_law(lmax, 0.7, 0.5);
        let theory = theory_of(&fields, |[a, c]| vec![scaled(&cl, if a == c { 1.0 } else { 0.5 })]);
        options.mock_data = true;
        Ok((
            fields.into(),
            twenty_bins(lmax)?,
            theory,
            format!("{count:e} sources; noise correlated by 0.77"),
        ))
    }
}

/// Fields, bins, theory, and the sizes in words.
type Parts = (Vec<(String, Field)>, Bins, Theory, String);
