//! What the bandpowers of one pair show, against their rough errors.

use std::f64::consts::PI;
use std::ops::Range;

use ndarray::{Array1, Array3, ArrayView1, s};

use super::fields::of_mean;
use super::{NOTABLE, figure};
use crate::base::healpix::pixel_area;
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, modes};
use crate::estimator::decoupling::Decoupling;
use crate::estimator::field::{ResolvedField, both, have_data};
use crate::estimator::leak::PowerLaw;
use crate::estimator::masks::Masks;
use crate::estimator::rough_errors::most_sigmas;
use crate::estimator::statistics::{FieldStatistics, Mean};
use crate::input::bins::Weighting;
use crate::input::field::Kind;
use crate::results::PairSpectrum;
use crate::rows::RowShape;
use crate::run::Prepared;
use crate::run::measurements::Powers;
use crate::run::windows::LongCouplings;

/// The data show something at this many σ, and contradict a theory at that many.
const SHOWN: f64 = 4.0;
pub(super) const CONTRADICTED: f64 = 5.0;
/// No signal is taken to fall faster than this power of ℓ past its end.
const STEEPEST: f64 = -6.0;

pub(in crate::run) struct Evidence<'a> {
    pub prepared: &'a Prepared<'a>,
    pub masks: &'a Masks,
    pub long: &'a LongCouplings,
    pub powers: &'a Powers,
    pub decoupling: &'a Decoupling,
    /// In all bins, of which the scale cut keeps these.
    pub spectrum: &'a PairSpectrum,
    pub kept: Range<usize>,
    /// Of the binned pseudo-spectrum, and of the bandpowers.
    pub variances: Array3<f64>,
    pub errors: Array3<f64>,
}

/// The pseudo-spectrum that sources show against a completeness map that is taken at its pixel
/// centres: that of the mask, times (1 − its pixel window)².
pub(crate) fn false_power(mask: ArrayView1<f64>, nside: usize) -> Array1<f64> {
    let lost = |ell: usize| (ell * (ell + 1)) as f64 * pixel_area(nside) / 24.0;
    mask.indexed_iter().map(|(ell, c)| c * lost(ell).powi(2)).collect()
}

impl Evidence<'_> {
    pub fn judge(&self, statistics: &[FieldStatistics], log: &dyn Progress) {
        let (pair, has_data) = (self.pair(), have_data(&self.prepared.survey.fields, self.pair()));
        self.of_leak(log);
        self.of_aliasing(log);
        if has_data {
            self.of_theory(log);
        }
        if pair[0] == pair[1] {
            self.of_steepness(log);
            self.of_mask_power(&statistics[pair[0]], log);
        }
    }

    pub(super) fn pair(&self) -> FieldPair {
        self.spectrum.fields
    }

    pub(super) fn fields(&self) -> [&ResolvedField; 2] {
        both(&self.prepared.survey.fields, self.pair())
    }

    pub(super) fn name(&self) -> String {
        self.prepared.name(self.pair())
    }

    pub(super) fn beams(&self, ell: usize) -> f64 {
        self.fields().iter().map(|field| field.beam(ell)).product()
    }

    /// The kept bins of the first pair of components.
    fn first<'v>(&self, values: &'v Array3<f64>) -> ArrayView1<'v, f64> {
        values.slice(s![0, 0, self.kept.clone()])
    }

    fn sigmas(&self, shift: &Array3<f64>) -> f64 {
        most_sigmas(self.first(shift), self.first(&self.errors))
    }

    /// The multiple of `shift` that the data have beyond their theory, and its error.
    fn fitted(&self, shift: &Array3<f64>) -> Option<[f64; 2]> {
        let theory = self
            .spectrum
            .theory
            .as_ref()
            .filter(|_| have_data(&self.prepared.survey.fields, self.pair()))?;
        let errors = self.first(&self.errors);
        let (shift, rest) = (
            &self.first(shift) / &errors,
            (&self.first(&self.spectrum.bandpowers) - &self.first(theory)) / errors,
        );
        Some([shift.dot(&rest) / shift.dot(&shift), shift.dot(&shift).sqrt().recip()])
    }

    /// The bandpowers that a signal past `known` gives, as the rows see it and up to `last` at most.
    fn leak(
        &self,
        known: usize,
        last: usize,
        signal: impl Fn(usize) -> f64,
    ) -> Option<Array3<f64>> {
        let last = Some(last.min(self.long.reach(self.prepared, self.pair())))
            .filter(|&last| last > known)?;
        let (m, n, _) = self.errors.dim();
        let above = Array3::from_shape_fn((m, n, last + 1), |(i, j, ell)| {
            if i + j == 0 && ell > known { signal(ell) } else { 0.0 }
        });
        let coupled = self.long.coupling(self.prepared, self.pair(), last).couple(above.view());
        Some(self.decoupling.decouple(coupled.view())).filter(|leak| self.sigmas(leak) > NOTABLE)
    }

    /// The trend of the last bandpowers, if they show a signal.
    fn trend(&self) -> Option<PowerLaw> {
        let bins = &self.prepared.setup.bins;
        let mean =
            |low: f64, high: f64| {
                let (mut sums, top) = ([0.0; 3], (bins.lmax() + 1) as f64);
                for (bin, ells) in bins.ranges().enumerate().filter(|(_, ells)| {
                    ells.end as f64 > low * top && ells.end as f64 <= high * top
                }) {
                    let (ell, beams) =
                        ((ells.start + ells.end) / 2, self.beams((ells.start + ells.end) / 2));
                    let weight = (self.errors[[0, 0, bin]] * beams).powi(-2);
                    let terms = [1.0, ell as f64, self.spectrum.bandpowers[[0, 0, bin]] * beams];
                    sums = [0, 1, 2].map(|k| sums[k] + weight * terms[k]);
                }
                ([sums[1] / sums[0], sums[2] / sums[0]], sums[2].abs() / sums[0].sqrt())
            };
        let ((before, _), (last, significance)) = (mean(0.35, 0.7), mean(0.7, 1.0));
        (significance > SHOWN).then(|| PowerLaw::through(before, last, STEEPEST))
    }

    /// Power that reaches the bins from past the end of the windows, or of the theory.
    fn of_leak(&self, log: &dyn Progress) -> Option<()> {
        let (name, fixed) = (self.name(), self.prepared.setup.window_lmax);
        let Some(theory) = self.prepared.theory.get(self.pair()) else {
            let (known, trend) = (self.spectrum.window_lmax(), self.trend()?);
            let size =
                figure(self.sigmas(&self.leak(known, 2 * known, |ell| trend.at(ell as f64))?));
            log.warn(&format!("the windows of {name} end at ℓ = {known}. If its signal goes on as the data suggest, the mask brings in about {size}σ from there, which no theory through those windows will have. Give a theory that goes on, or set window_lmax, or bin past the scales that you keep"));
            return Some(());
        };
        let end =
            self.fields().iter().fold(theory.dim().2 - 1, |end, field| end.min(field.band_limit()));
        let seen: Array1<f64> =
            (0..=end).map(|ell| theory[[0, 0, ell]] * self.beams(ell)).collect();
        if let Some(known) = fixed.filter(|&known| known < end) {
            let size = figure(self.sigmas(&self.leak(known, end, |ell| seen[ell])?));
            log.warn(&format!("window_lmax = {known} cuts about {size}σ from the windowed theory of {name}: raise it, or leave it out"));
            return Some(());
        }
        if seen[end] == 0.0 {
            return None;
        }
        let trend = PowerLaw::after(seen.view(), STEEPEST, |values| values.mean().unwrap_or(0.0));
        let leak = self.leak(end, 2 * end, |ell| trend.at(ell as f64))?;
        let what = if end + 1 < theory.dim().2 {
            "the beam, pixel window or `iterations`"
        } else {
            "the theory"
        };
        let start = format!(
            "{what} of {name} ends at ℓ = {end}. A sky that goes on would add about {}σ to its bandpowers",
            figure(self.sigmas(&leak))
        );
        match self.fitted(&leak) {
            // A far larger excess has another cause.
            Some([amplitude, error]) if amplitude > SHOWN * error && amplitude < 4.0 => {
                log.warn(&format!("{start}, and the data show such an excess at {}σ. Give a table that goes further", figure(amplitude / error)));
            }
            // The note of an auto-spectrum serves for its cross-spectra.
            _ if self.pair()[0] != self.pair()[1] && self.pair().iter().any(|&field| self.prepared.pairs.contains(&[field; 2])) => {}
            _ => log.note(&format!("{start}. Give a table that goes further, or end it with a zero if the sky does end there")),
        }
        Some(())
    }

    /// The pixels of a map sample all of its theory, unless a pixel window or a beam damps that.
    fn of_aliasing(&self, log: &dyn Progress) -> Option<()> {
        let ([a, b], name) = (self.fields(), self.name());
        let nside = a
            .mask
            .rows
            .nside
            .min(b.mask.rows.nside)
            .filter(|_| a.kind == Kind::Map && b.kind == Kind::Map)?;
        let aliased = self.spectrum.windowed(self.prepared.theory.get(self.pair())?, 3 * nside);
        let size = figure(Some(self.sigmas(&aliased)).filter(|&size| size > NOTABLE)?);
        let start = format!(
            "pixels fold the theory of {name} from ℓ = {} on into its bins, by about {size}σ",
            3 * nside
        );
        let advice = "If the pixels are averages, give their pixel_window. If the map was made up to some ℓ, end the theory there";
        match self.fitted(&aliased) {
            Some([amplitude, error]) if amplitude < -(CONTRADICTED * error).max(0.5) => {
                log.warn(&format!("{start}, but the data lack that power. {advice}"));
            }
            _ if a.beam.is_empty() && b.beam.is_empty() => log.note(&format!("{start}. {advice}")),
            _ => {}
        }
        Some(())
    }

    /// Decoupling takes C_ℓ as flat in each bin. If it falls steeply, the scatter of the lowest
    /// modes spreads to the bins above.
    fn of_steepness(&self, log: &dyn Progress) -> Option<()> {
        let bins = &self.prepared.setup.bins;
        if bins.weighting() != Weighting::CEll {
            return None;
        }
        let power = self.powers.0[self.pair()[0]].binned(&self.prepared.binning, 0);
        let share = |bin: usize, from: usize| {
            self.decoupling.inverse[[bin, from]].powi(2) * self.variances[[0, 0, from]]
        };
        let is_swamped = |&bin: &usize| {
            let steep = (0..bin).filter(|&from| {
                power[from] > 10.0 * power[bin] && bins.edges()[from + 1] > bins.edges()[from] + 1
            });
            steep.map(|from| share(bin, from)).sum::<f64>() > share(bin, bin)
        };
        let bin = self.kept.clone().find(is_swamped)?;
        log.warn(&format!("the spectrum of {} is so steep that the bin from ℓ = {} takes most of its variance from lower ones, and may be far from C_ℓ or negative. Set the bins' weighting = \"d_ell\", or use narrower bins at low ℓ", self.name(), bins.edges()[bin]));
        Some(())
    }

    /// How far a scalar's mean can lie from zero by chance: for its theory, or for a flat spectrum
    /// with the power that the first bin has beside that mean.
    fn scatter_of_mean(&self, mean: Mean) -> f64 {
        let (masks, power) = (self.masks.get(self.pair()), &self.powers.0[self.pair()[0]].total);
        let ells = self.prepared.setup.bins.edges()[0]..self.prepared.setup.bins.edges()[1];
        let beside = |ell: usize| {
            (power[[0, ell]]
                - mean.value.powi(2) * masks.spectrum.get(ell).unwrap_or(&0.0) / masks.overlap)
                .abs()
        };
        let flat = ells.clone().map(|ell| (2 * ell + 1) as f64 * beside(ell)).sum::<f64>()
            / modes(&ells) as f64;
        let of_theory = self.prepared.theory.get(self.pair()).map_or(0.0, |theory| {
            let terms = theory.iter().zip(&masks.spectrum).enumerate();
            terms.map(|(ell, (c, mask))| (2 * ell + 1) as f64 * c * mask / (4.0 * PI)).sum()
        });
        ((flat * masks.overlap).max(of_theory) / masks.spectrum[0]).sqrt().hypot(mean.error)
    }

    /// Power with the shape of the mask's own: from a mean, or from pixel centres in place of steps.
    fn of_mask_power(&self, statistics: &FieldStatistics, log: &dyn Progress) {
        let ([field, _], lmax) = (self.fields(), self.prepared.lmax());
        let mask = self.masks.get(self.pair()).spectrum.view();
        if field.spin != 0 {
            return;
        }
        let sigmas = |coupled: Array1<f64>| {
            let coupled = Array3::from_shape_fn((1, 1, lmax + 1), |(.., ell)| {
                coupled.get(ell).copied().unwrap_or(0.0)
            });
            self.sigmas(&self.decoupling.decouple(coupled.view()))
        };
        if let Some(mean) = statistics.mean.filter(|_| !field.kind.is_density())
            && mean.value.abs() > CONTRADICTED * self.scatter_of_mean(mean)
            && sigmas(&mask * mean.value.powi(2)) > NOTABLE
        {
            of_mean(&field.name, mean, log);
        }
        if let (Kind::Clustering, RowShape::Iterated, Some(nside)) =
            (field.kind, field.mask.rows.shape, field.mask.rows.nside)
        {
            let size = sigmas(false_power(mask, nside));
            if size > NOTABLE {
                log.warn(&format!("with `iterations`, the completeness map of field {} loses its steps, which adds about {}σ of false power: leave `iterations` out", field.name, figure(size)));
            }
        }
    }
}
