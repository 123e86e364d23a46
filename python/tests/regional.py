"""The jackknife's variances against the scatter of simulations. As a script, it prints a table."""

import sys
import warnings

import healpy as hp
import numpy as np
from skies import at, box, centres, power_law

import catell

# The narrow kernel is enough for the correlations.
QUICK = catell.Auto(budget=1e-9)
CASES = [
    (kind, statistics)
    for kind in ("scalar", "shear", "clustering", "momentum", "map")
    for statistics in ("gaussian", "lognormal")
]


class Scene:
    """One kind of field on a fifth of the sky, with a signal up to twice lmax."""

    def __init__(self, kind, statistics, edges, count):
        self.kind, self.is_lognormal, self.count = kind, statistics == "lognormal", count
        self.bins, self.rng = catell.Bins(edges), np.random.default_rng(0)
        self.nside = 2 ** int(np.ceil(np.log2(edges[-1])))
        spectrum = power_law(2 * edges[-1], -1.5)
        # The density scatters by 30%, or by 50% in its logarithm.
        variance = spectrum @ (2 * np.arange(len(spectrum)) + 1) / (4 * np.pi)
        self.spectrum = spectrum * (0.25 if self.is_lognormal else 0.09) / variance
        self.mask = hp.ud_grade(1.0 * (centres(16)[1] > 37), self.nside)
        self.sources = self.points(count)
        self.catalog, self.weights = (
            catell.Catalog(*self.sources),
            self.rng.uniform(0.5, 1.5, self.sources.shape[1]),
        )

    def points(self, count):
        positions = np.array(box(self.rng, int(1.25 * count), lat=(30, 90)))
        return positions[:, at(self.mask, positions) > 0]

    def density(self):
        ell, m = hp.Alm.getlm(len(self.spectrum) - 1)
        real, imaginary = self.rng.normal(size=(2, len(ell))) * np.sqrt(self.spectrum[ell])
        alm = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
        sky = catell.sht.synthesise_healpix([alm], self.nside)[0]
        return np.exp(sky - 0.125) - 1 if self.is_lognormal else sky

    def field(self):
        sky, rng, options = self.density(), self.rng, {"weights": self.weights}
        if self.kind == "map":
            noisy = sky + rng.normal(0, 0.5, len(sky))
            return catell.Field.map(noisy, self.mask, noise_variance=0.25, subtract_mean=True)
        if self.kind in ("scalar", "shear"):
            maps = [sky]
            if self.kind == "shear":
                (alm,) = catell.sht.analyse_healpix([sky], len(self.spectrum) - 1, iterations=0)
                maps = catell.sht.synthesise_healpix([alm, 0 * alm], self.nside, spin=2)
            values = np.array([at(own, self.sources) for own in maps])
            values += rng.normal(0, 0.3, values.shape)
            return catell.Field.sampled(self.catalog, values, subtract_mean=True, **options)
        counts = rng.poisson(self.count / self.mask.sum() * self.mask * (1 + sky).clip(0))
        # Each source lies anywhere in its pixel.
        cells = hp.ring2nest(self.nside, np.repeat(np.arange(len(sky)), counts))
        cells = 1024 * cells + rng.integers(0, 1024, len(cells))
        positions = hp.pix2ang(32 * self.nside, cells, nest=True, lonlat=True)
        catalog, footprint = catell.Catalog(*positions), hp.ud_grade(self.mask, 16)
        if self.kind == "clustering":
            return catell.Field.clustering(catalog, completeness=footprint)
        velocities = at(self.density(), positions)
        return catell.Field.momentum(catalog, velocities, completeness=footprint)

    def run(self, method):
        return catell.Analysis({"f": self.field()}, self.bins).run(method)

    def ratios(self, regions, jackknives, simulations):
        """Mean jackknife variance over the true one, by bin, and which bins lie within a region."""
        results = [
            self.run(catell.Jackknife(regions=regions, analytic=QUICK)) for _ in range(jackknives)
        ]
        variances = np.mean([result.errors("f", "f")[0, 0] ** 2 for result in results], 0)
        bandpowers = [self.run("none").bandpowers("f", "f")[0, 0] for _ in range(simulations)]
        is_within = self.bins.edges[:-1] >= results[0].jackknife.min_ell[0]
        return variances / np.var(bandpowers, 0, ddof=1), is_within


if __name__ == "__main__":
    warnings.simplefilter("ignore", catell.CatellWarning)
    edges = [2, 12, 24, 40, 60, 80, 104, 128]
    print("| field | statistics | bins larger than a region | the others | their mean |")
    print("|---|---|---|---|---|")
    for kind, statistics in (case for case in CASES if case[0] in (sys.argv[1:] or case)):
        ratios, is_within = Scene(kind, statistics, edges, 20_000).ratios(32, 100, 2000)
        cells = [" ".join(f"{r:.2f}" for r in ratios[own]) for own in (~is_within, is_within)]
        print(
            f"| {kind} | {statistics} | {' | '.join(cells)} | {ratios[is_within].mean():.2f} |",
            flush=True,
        )
