//! Transforms of maps whose pixels lie on rings: HEALPix and Gauss–Legendre.

mod cauchy;
mod fft;
mod jacobi;
mod product;
mod projection;
mod transform;

use std::f64::consts::PI;
use std::sync::OnceLock;

use crate::alm::{check_alms, last_order};
use crate::error::{Result, check_accuracy, check_columns, check_limit};
use crate::simd::SINGLE_PRECISION;
use crate::{Alm, Error, Quadrature};
use fft::Plans;
pub use product::{footprint_products, products};

/// A northern ring and its mirror image. The equator has none.
#[derive(Debug, Clone, Copy)]
struct Ring {
    cos: f64,
    sin: f64,
    pixels: usize,
    /// The longitude of the first pixel: zero, or half a pixel.
    phi: f64,
    /// The area of a pixel.
    area: f64,
    is_equator: bool,
}

impl Ring {
    /// Takes as many pixels as integrate this order exactly.
    fn resolve(&mut self, order: usize) {
        let pixels = crate::azimuth::fast_length(order + 1);
        (self.area, self.pixels) = (self.area * self.pixels as f64 / pixels as f64, pixels);
    }
}

/// The northern rings that integrate fields up to this degree and this order exactly.
fn gauss_legendre_rings(degree: usize, order: usize) -> Vec<Ring> {
    let Quadrature { nodes, weights } = Quadrature::exact_to(degree);
    let pixels = crate::azimuth::fast_length(order + 1);
    let ring = |i: usize| {
        let (cos, area) = (nodes[i], weights[i] * 2.0 * PI / pixels as f64);
        let sin = ((1.0 - cos) * (1.0 + cos)).sqrt();
        Ring { cos, sin, pixels, phi: 0.0, area, is_equator: 2 * i + 1 == nodes.len() }
    };
    (0..nodes.len().div_ceil(2)).map(ring).collect()
}

/// A pixelisation. Maps list their rings from north to south, and each ring eastwards.
pub struct Rings {
    northern: Vec<Ring>,
    epsilon: f64,
    single: OnceLock<Plans<f32>>,
    double: OnceLock<Plans<f64>>,
}

impl std::fmt::Debug for Rings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Rings({} pixels)", self.pixels())
    }
}

/// Runs `$body` with the FFT plans of the precision that the tolerance needs.
macro_rules! with_plans {
    ($rings:expr, |$plans:ident| $body:expr) => {
        if $rings.epsilon >= SINGLE_PRECISION {
            let $plans = $rings.single.get_or_init(|| Plans::new(&$rings.northern));
            $body
        } else {
            let $plans = $rings.double.get_or_init(|| Plans::new(&$rings.northern));
            $body
        }
    };
}
use with_plans;

impl Rings {
    fn new(northern: Vec<Ring>, epsilon: f64) -> Result<Self> {
        check_accuracy(0, epsilon)?;
        Ok(Self { northern, epsilon, single: OnceLock::new(), double: OnceLock::new() })
    }

    /// HEALPix pixels in RING order.
    pub fn healpix(nside: usize, epsilon: f64) -> Result<Self> {
        check_limit("nside", nside, 1 << 15)?;
        if nside == 0 {
            return Err(Error::Shape { what: "or more as nside", expected: 1, got: 0 });
        }
        let n = nside as f64;
        let ring = |i: usize| {
            let depth = if i < nside {
                (i * i) as f64 / (3.0 * n * n)
            } else {
                (2.0 * i as f64 - n) / (3.0 * n)
            };
            let pixels = 4 * i.min(nside);
            let shifted = i < nside || (i - nside).is_multiple_of(2);
            let phi = if shifted { PI / pixels as f64 } else { 0.0 };
            Ring {
                cos: 1.0 - depth,
                sin: (depth * (2.0 - depth)).sqrt(),
                pixels,
                phi,
                area: PI / (3.0 * n * n),
                is_equator: i == 2 * nside,
            }
        };
        Self::new((1..=2 * nside).map(ring).collect(), epsilon)
    }

    /// The Gauss–Legendre grid that integrates fields of band limit `degree` exactly.
    /// So with `degree` = 2 lmax, analysis undoes synthesis.
    pub fn gauss_legendre(degree: usize, epsilon: f64) -> Result<Self> {
        check_limit("the grid's degree", degree, 3 * crate::MAX_LMAX)?;
        Self::new(gauss_legendre_rings(degree, degree), epsilon)
    }

    /// [`Self::gauss_legendre`] within `radius` of the poles, for fields that are zero beyond. Each
    /// ring has only the pixels that its orders need, so they are of about equal area.
    #[doc(hidden)]
    pub fn polar(degree: usize, epsilon: f64, radius: f64) -> Result<Self> {
        check_limit("the grid's degree", degree, 3 * crate::MAX_LMAX)?;
        let mut rings = gauss_legendre_rings(degree, 0);
        rings.retain(|ring| ring.cos.acos() <= radius);
        for ring in &mut rings {
            ring.resolve(last_order(degree, 0, ring.sin, epsilon >= SINGLE_PRECISION).min(degree));
        }
        Self::new(rings, epsilon)
    }

    fn longest(&self) -> usize {
        self.northern.last().map_or(0, |ring| ring.pixels)
    }

    /// Every ring, from north to south, with its side (1 or −1).
    fn all(&self) -> impl Iterator<Item = (&Ring, f64)> {
        let southern = self.northern.iter().rev().filter(|ring| !ring.is_equator);
        self.northern.iter().map(|ring| (ring, 1.0)).chain(southern.map(|ring| (ring, -1.0)))
    }

    /// The length of a map.
    pub fn pixels(&self) -> usize {
        self.all().map(|(ring, _)| ring.pixels).sum()
    }

    /// (θ, φ) of every pixel.
    pub fn positions(&self) -> impl Iterator<Item = (f64, f64)> {
        self.all().flat_map(|(ring, side)| {
            let theta = ring.sin.atan2(side * ring.cos);
            (0..ring.pixels)
                .map(move |j| (theta, ring.phi + 2.0 * PI * j as f64 / ring.pixels as f64))
        })
    }

    /// The area of every pixel.
    pub fn areas(&self) -> impl Iterator<Item = f64> {
        self.all().flat_map(|(ring, _)| std::iter::repeat_n(ring.area, ring.pixels))
    }

    /// Evaluates fields on the pixels.
    pub fn synthesise(&self, spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>> {
        check_alms(spins, alms, crate::MAX_LMAX)?;
        with_plans!(self, |plans| transform::synthesise(self, plans, spins, alms))
    }

    /// a_ℓm = Σ_p Ω_p f_p Y*_ℓm(p), refined by `iterations` Jacobi steps a ← a + Y†Ω (f − Y a).
    pub fn analyse(
        &self,
        spins: &[usize],
        maps: &[&[f64]],
        lmax: usize,
        iterations: usize,
    ) -> Result<Vec<Alm>> {
        self.analyse_as(spins, maps, [lmax, iterations], false)
    }

    /// The same. With `is_compact`, they are held in the precision that they were computed in.
    #[doc(hidden)]
    pub fn analyse_as(
        &self,
        spins: &[usize],
        maps: &[&[f64]],
        [lmax, iterations]: [usize; 2],
        is_compact: bool,
    ) -> Result<Vec<Alm>> {
        check_accuracy(lmax, self.epsilon)?;
        check_columns(spins, maps, self.pixels())?;
        let limits = [lmax, iterations];
        with_plans!(self, |plans| transform::analyse(self, plans, spins, maps, limits, is_compact))
    }
}
