//! Masks: cut at a threshold, apodised, multiplied, and taken to other pixels.

use std::f64::consts::PI;

use catell_sht::{Complex64, Rings, checkpoint};
use rayon::prelude::*;

use super::error::{Result, refuse};
use super::frame::{Frame, Rotation};
use super::healpix::{centre, has_weight, is_unseen, northern_twin, pixel_area, within_pixel};
use super::sky_map::SkyMap;
use super::taper::{c1, near_holes};

/// A sparse map is made whole for work on its rings, but only up to this nside.
const FINEST_WHOLE: usize = 4096;

fn or_zero(value: f64) -> f64 {
    if is_unseen(value) { 0.0 } else { value }
}

/// The middles of `side` × `side` equal parts of a RING pixel.
fn points_in(nside: usize, pixel: usize, side: usize) -> impl Iterator<Item = [f64; 2]> {
    let (twin, is_southern) = northern_twin(nside, pixel);
    (0..side * side).map(move |part| {
        let place = [part / side, part % side].map(|i| (i as f64 + 0.5) / side as f64);
        let [theta, phi] = within_pixel(nside, twin, place);
        [if is_southern { PI - theta } else { theta }, phi]
    })
}

/// Takes Q + iU on RING pixels from the axes that `rotation` leads to, back to those of the pixels.
pub(crate) fn turn_components(
    columns: &mut [Vec<f64>],
    spin: usize,
    nside: usize,
    rotation: Rotation,
) {
    let [q, u] = columns else { return };
    q.par_iter_mut().zip(u).enumerate().for_each(|(pixel, (q, u))| {
        let [theta, phi] = centre(nside, pixel);
        let turn = rotation.apply(theta, phi).2.conj();
        Complex64 { re: *q, im: *u } = Complex64::new(*q, *u) * turn.powi(spin as i32);
    });
}

impl SkyMap {
    fn described(mut self, step: &str) -> Self {
        let name = self.name.take().unwrap_or("a map".into());
        let column = self.column.take().map_or(String::new(), |column| format!("[{column}]"));
        self.named(format!("{name}{column}, {step}"))
    }

    fn check_whole(&self, work: &str) -> Result<()> {
        if self.is_sparse() && self.nside() > FINEST_WHOLE {
            let (name, nside) = (self.name.as_deref().unwrap_or("a map"), self.nside());
            refuse!(
                "{name} is sparse at nside {nside}, past the limit of {FINEST_WHOLE} for a map that is {work}: degrade it"
            );
        }
        Ok(())
    }

    /// The mask with zero wherever it is below `threshold`. Other pixels keep their values.
    pub fn threshold(&self, threshold: f64) -> Result<Self> {
        if !threshold.is_finite() {
            refuse!("the threshold of a mask must be finite, but is {threshold}");
        }
        let cut = |value: f64, _| if value >= threshold { or_zero(value) } else { 0.0 };
        Ok(self.combined(self, cut).described(&format!("from {threshold} up")))
    }

    /// The mask, falling smoothly to zero within so many degrees of its edges and holes, as with
    /// NaMaster's `C1`.
    pub fn apodize(&self, degrees: f64) -> Result<Self> {
        self.check_whole("apodised")?;
        let (nside, spacing) = (self.nside(), pixel_area(self.nside()).sqrt().to_degrees());
        if !(spacing..=90.0).contains(&degrees) {
            refuse!(
                "a mask of nside {nside} can be apodised over {spacing:.3}°, the size of its pixels, up to 90°, but not over {degrees}°"
            );
        }
        let values: Vec<f64> = self.copy_of_values(None)?.into_iter().map(or_zero).collect();
        let tapered =
            near_holes(&Rings::healpix(nside, 1e-5)?, &values, [degrees.to_radians(), 0.0], c1);
        Ok(self.whole_with(tapered).described(&format!("apodised over {degrees}°")))
    }

    /// The product of two masks, on the pixels of the finer. Missing pixels count as zero.
    #[must_use]
    pub fn times(&self, other: &Self) -> Self {
        let (fine, coarse) =
            if other.nside() > self.nside() { (other, self) } else { (self, other) };
        let factor = coarse.regraded(fine, |value| !has_weight(value));
        let mut product = fine.combined(&factor, |a, b| or_zero(a) * or_zero(b));
        product.frame = fine.frame.or(coarse.frame);
        product.described(&format!("times {}", coarse.name.as_deref().unwrap_or("a map")))
    }

    /// The mean of a mask over each pixel of another map, in that map's frame.
    pub(crate) fn on_pixels_of(&self, other: &Self) -> Self {
        self.regraded(other, is_unseen)
    }

    /// The same, but zero wherever a sparse `other` has whole tiles that are `empty`.
    fn regraded(&self, other: &Self, is_empty: impl Fn(f64) -> bool + Sync) -> Self {
        let (nside, rotation) = (other.nside(), Rotation::between(other.frame, self.frame));
        if rotation.is_none() && nside == self.nside() {
            return self.clone();
        }
        let halves = |nside: usize| nside.is_power_of_two() && self.nside().is_power_of_two();
        let source = match nside << usize::from(rotation.is_some()) {
            coarser if coarser < self.nside() && halves(coarser) && !other.is_sparse() => {
                self.degraded(coarser)
            }
            _ => self.clone(),
        };
        let are_nested = rotation.is_none() && halves(nside);
        let side = source.nside().div_ceil(nside).max(if are_nested { 1 } else { 2 });
        let mean = |pixel: usize| {
            let value = |[theta, phi]: [f64; 2]| or_zero(source.at_turned(rotation, theta, phi));
            points_in(nside, pixel, side).map(value).sum::<f64>() / (side * side) as f64
        };
        let mut regraded = other.filled(mean, is_empty);
        (regraded.name, regraded.column) = (self.name.clone(), self.column.clone());
        regraded.frame = other.frame.or(self.frame);
        let turned =
            rotation.and(other.frame).map(|frame| format!(" in the {} frame", frame.name()));
        regraded.described(&format!("at nside {nside}{}", turned.unwrap_or_default()))
    }

    /// The mean over the pixels of a coarser nside. Both are powers of two.
    fn degraded(&self, nside: usize) -> Self {
        let (count, layer) =
            ((self.nside() / nside).pow(2) as u64, cdshealpix::nested::get(nside.ilog2() as u8));
        let mean = |pixel: usize| {
            if pixel.is_multiple_of(1 << 12) {
                checkpoint();
            }
            let first = layer.from_ring(pixel as u64) * count;
            (first..first + count).map(|own| or_zero(self.nested(own))).sum::<f64>() / count as f64
        };
        self.whole_with((0..12 * nside * nside).into_par_iter().map(mean).collect())
    }

    /// The components of one field in another frame. Each pixel takes the value at its centre.
    pub(crate) fn rotated(maps: &[Self], spin: usize, frame: Frame) -> Result<Vec<Self>> {
        let Some(back) = Rotation::between(Some(frame), maps[0].frame) else {
            return Ok(maps.to_vec());
        };
        maps.iter().try_for_each(|map| map.check_whole("rotated"))?;
        let nside = maps[0].nside();
        let values = |map: &Self| {
            let values = map.sampled_in(nside, Some(frame)).into_iter();
            values.map(|value| if is_unseen(value) { f64::NAN } else { value }).collect()
        };
        let mut columns: Vec<Vec<f64>> = maps.iter().map(values).collect();
        // The angle turns the other way for a U of the IAU's sign.
        let is_iau = maps
            .last()
            .and_then(|u| u.polarisation.as_ref())
            .is_some_and(|own| own.eq_ignore_ascii_case("IAU"));
        let flip = |columns: &mut [Vec<f64>]| {
            columns[1..].iter_mut().flatten().filter(|_| is_iau).for_each(|u| *u = -*u)
        };
        flip(&mut columns);
        turn_components(&mut columns, spin, nside, back);
        flip(&mut columns);
        let map = |(map, values): (&Self, _)| {
            map.whole_with(values).frame(frame).described(&format!("in the {} frame", frame.name()))
        };
        Ok(maps.iter().zip(columns).map(map).collect())
    }
}
