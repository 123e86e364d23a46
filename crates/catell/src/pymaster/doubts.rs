//! Where pymaster's numbers, which this module keeps, mean little.

use std::sync::Arc;

use super::columns::held;
use super::construct::Contaminants;
use super::field::{FieldReducer, NmtField};
use crate::base::error::Result;
use crate::base::healpix::pixel;
use crate::base::progress::Progress;
use crate::base::sums::dot;
use crate::rows::{Census, Neighbours, RowExpr};
use crate::run::warnings::{false_power, figure, of_missing_randoms, of_radians, twins};

impl NmtField {
    /// The weights of the data and of any randoms.
    pub(super) fn samples(&self) -> impl Iterator<Item = &RowExpr> {
        self.weights.iter().chain([&self.mask]).filter(|weight| weight.rows.has_sources())
    }

    fn censuses(&self) -> Result<Vec<Arc<Census>>> {
        FieldReducer::new(&[self])
            .get(|requests| self.samples().map(|weight| requests.census(weight)).collect())
    }

    /// Warns of what is likely wrong with this field, which was made with these `contaminants`.
    pub fn check(&self, contaminants: &Contaminants, log: &dyn Progress) -> Result<()> {
        let censuses = self.censuses()?;
        for (census, name) in censuses.iter().zip(["`positions`", "`positions_rand`"]) {
            of_radians(name, census, log);
            if let Some(repeats) = Neighbours::new(census).repeats() {
                let (count, within) = twins(repeats, census.count);
                log.warn(&format!("{count} in {name} repeat the position of another{within}. Noise that they share adds about {} of the shot noise to the spectrum: keep one row for each source", figure(repeats.weight / census.squares)));
            }
        }
        if let [data, randoms] = &censuses[..] {
            of_missing_randoms("the field", data, randoms, log);
        }
        if let Some(nside) = self.mask.rows.nside {
            self.check_band_limits(nside, log);
            censuses.iter().try_for_each(|data| self.check_footprint(nside, data, log))?;
        }
        if self.on_rows.len() == 2 {
            self.check_offsets(&self.weighted_templates(contaminants)?, log);
        }
        Ok(())
    }

    fn check_band_limits(&self, nside: usize, log: &dyn Progress) {
        let settings = self.settings;
        let limits = [
            ("lmax", settings.lmax, settings.iterations),
            ("lmax_mask", settings.mask_lmax, settings.mask_iterations),
        ];
        for (name, lmax, iterations) in limits {
            if lmax > 3 * nside && iterations > 0 {
                log.warn(&format!("{name} is {lmax}, but Jacobi iterations on a map of nside {nside} diverge past ℓ = {}, so spectra may be several times off, as in pymaster: lower {name}, or use no iterations", 3 * nside - 1));
            }
        }
    }

    /// For the `data` of a density field whose mask is a map.
    fn check_footprint(&self, nside: usize, data: &Census, log: &dyn Progress) -> Result<()> {
        let (angles, mask) = (self.catalogs[0].angles(), self.mask());
        let rows = angles[0].iter().zip(&angles[1]).zip(self.weights());
        let outside = rows
            .filter(|&((&theta, &phi), &w)| w != 0.0 && mask[pixel(nside, theta, phi)] == 0.0)
            .count();
        if outside > 0 {
            log.warn(&format!("{outside} of {} sources lie where the mask is zero. As in pymaster they are kept, and count as a huge overdensity: leave them out", data.count));
        }
        if self.on_rows.len() == 2 {
            let spectrum = false_power(self.mask_spectrum(self)?.view(), nside);
            let most =
                spectrum.iter().take(self.settings.lmax + 1).fold(0.0, |most, &c| c.max(most))
                    / self.shot_noise()?[1];
            // The shot noise of a bin of 1,000 modes is known to 4.5%.
            if most > 0.02 {
                log.warn(&format!("the sources resolve the pixels of the mask, which pymaster takes at their centres. That adds false power of up to {} times the shot noise: write the mask at a higher nside", figure(most)));
            }
        }
        Ok(())
    }

    /// The overdensity has no mean, so that of a template only dilutes its fit.
    fn check_offsets(&self, templates: &[RowExpr], log: &dyn Progress) {
        let mask = self.mask();
        let mean_shares = templates.iter().map(|template| {
            let weighted = &held(template)[0];
            dot(weighted, mask).powi(2) / (dot(weighted, weighted) * dot(mask, mask))
        });
        let most = mean_shares.fold(0.0, f64::max);
        // A constant among the templates takes up the means of the others.
        if most > 0.2 && most < 1.0 - 1e-9 {
            log.warn(&format!("{:.0}% of the power of a template is its mean, so the fit removes little of its contamination: subtract its mean over the mask", 100.0 * most));
        }
    }

    /// Warns of sources that two fields share, although their catalogues are not the same.
    pub fn check_with(&self, other: &Self, log: &dyn Progress) -> Result<()> {
        let is_apart = |(x, y): (&RowExpr, &RowExpr)| x.rows != y.rows;
        if self.spin != other.spin || self.on_rows.len() != other.on_rows.len() {
            return Ok(());
        }
        let censuses = self.censuses()?.into_iter().zip(other.censuses()?);
        for (_, (ours, theirs)) in
            self.samples().zip(other.samples()).zip(censuses).filter(|entry| is_apart(entry.0))
        {
            if let Some(shared) = Neighbours::new(&ours).shared_with(&Neighbours::new(&theirs)) {
                let ((count, within), share) = (
                    twins(shared, ours.count),
                    shared.weight / (ours.squares * theirs.squares).sqrt(),
                );
                log.warn(&format!("{count} of one field are also in the other{within}. Noise that they share adds about {} of the shot noise to the cross-spectrum: give both fields the same positions, with zero weight where a source is not in one", figure(share)));
            }
        }
        Ok(())
    }
}
