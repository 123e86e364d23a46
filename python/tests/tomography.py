"""A survey of 4 source bins, 5 lens bins and CMB lensing, as raw files and as prepared in numpy."""

import itertools
import re
import sys
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.table import Table
from skies import centres, following, power_law, synthesise

import catell

BIASES = [-0.006, -0.020, -0.024, -0.037]
EDGES = [0.2, 0.4, 0.55, 0.7, 0.85, 1.0]
NAMES = [f"src{i}" for i in range(4)] + [f"lens{i}" for i in range(5)] + ["kappa"]
CONFIG = f"""\
[bins]
linear = {{ min = 2, max = LMAX, width = WIDTH }}

[catalogs.shapes]
path = "shapes.fits"
lon = "ra"
lat = "dec"

[catalogs.lenses]
path = "lenses.fits"
lon = "ra"
lat = "dec"

[fields.src]
kind = "sampled"
catalog = "shapes"
split = {{ column = "zbin", values = [0, 1, 2, 3] }}
constants = {{ m = {BIASES} }}
values = ["(e1 - mean(e1)) / mean(R) / (1 + m)", "-(e2 - mean(e2)) / mean(R) / (1 + m)"]
weight = "w * w_sys"
select = ["(flags & 4) == 0", "abs(b) > 10"]
quantity = "galaxy_shear"
nz = {{ path = "nz.csv", columns = ["z", "src{{i}}"] }}

[fields.lens]
kind = "clustering"
catalog = "lenses"
split = {{ column = "z", edges = {EDGES} }}
completeness = "footprint.fits"
quantity = "galaxy_density"
nz = {{ path = "nz.csv", columns = ["z", "lens{{i}}"] }}

[fields.kappa]
kind = "map"
map = "klm.fits"
mask = {{ path = "mask.fits", threshold = 0.5 }}
noise_spectrum = "nlkk.txt"
quantity = "cmb_convergence"

[[pairs]]
fields = ["src*", "*"]

[[pairs]]
fields = ["lens*", "lens*"]
auto_only = true

[[pairs]]
fields = ["lens*", "kappa"]

[[theory]]
fields = ["*", "*"]
path = "theory.csv"
columns = "{{a}}_{{b}}"
"""


class Survey:
    """Writes the raw files and their analysis.toml to a folder."""

    def __init__(self, folder, count, lmax, width):
        rng, self.folder, self.nside = np.random.default_rng(0), folder, (lmax + 1) // 2
        shape, (ell, m) = power_law(lmax, -1.2, 1e-3 * 64 / lmax), hp.Alm.getlm(lmax)

        def draw(cl):
            real, imaginary = rng.normal(size=(2, len(ell))) * np.sqrt(cl[ell])
            return np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))

        common = draw(0.5 * shape)
        sky = {name: common + draw(0.5 * shape) for name in NAMES}
        self.footprint = 1.0 * (centres(16)[1] < -10)
        ra, dec = following(rng, self.footprint, int(count / self.footprint.mean()))
        zbin, response = rng.integers(0, 4, len(ra)), rng.uniform(0.6, 0.8, len(ra))
        e = rng.normal(0.01, 0.2, (2, len(ra)))
        for i, own in enumerate(zbin == np.arange(4)[:, None]):
            shear = synthesise(sky[f"src{i}"], (ra[own], dec[own]), 2)
            e[:, own] += response[own] * (1 + BIASES[i]) * shear
        self.shapes = Table(
            {"ra": ra, "dec": dec, "e1": e[0], "e2": -e[1], "R": response, "zbin": zbin}
            | {"w": rng.uniform(0.5, 1.5, len(ra)), "w_sys": rng.uniform(0.9, 1.1, len(ra))}
            | {"flags": rng.integers(0, 5, len(ra)) + 2**60, "b": rng.uniform(-90, 90, len(ra))}
        )
        ra, dec = following(rng, self.footprint, int(2 * count / self.footprint.mean()))
        z, delta = rng.uniform(0.15, 1.0, len(ra)), np.zeros(len(ra))
        for i, own in enumerate(np.digitize(z, EDGES) == np.arange(1, 6)[:, None]):
            delta[own] = synthesise(sky[f"lens{i}"], (ra[own], dec[own]), 0)[0]
        self.lenses = Table({"ra": ra, "dec": dec, "z": z})[rng.uniform(0, 2, len(z)) < 1 + delta]
        self.noise = 2e-6 * (1 + (np.arange(lmax + 1) / lmax) ** 2)
        self.klm = sky["kappa"] + draw(self.noise)
        self.mask = np.clip(np.abs(centres(self.nside)[1] - 20) / 30, 0, 1)
        pairs = list(itertools.combinations_with_replacement(NAMES, 2))
        self.theory = {(a, b): np.r_[shape, 0] * (1 if a == b else 0.5) for a, b in pairs}

        self.shapes.write(folder / "shapes.fits")
        self.lenses.write(folder / "lenses.fits")
        hp.write_alm(folder / "klm.fits", self.klm)
        hp.write_map(folder / "footprint.fits", self.footprint, dtype=float)
        hp.write_map(folder / "mask.fits", self.mask, dtype=float)
        np.savetxt(folder / "nlkk.txt", np.c_[np.arange(lmax + 1), self.noise])
        columns = {f"{b}_{a}": cl for (a, b), cl in self.theory.items()}
        Table({"ell": np.arange(lmax + 2)} | columns).write(folder / "theory.csv")
        z = np.linspace(0, 2, 21)
        Table({"z": z} | {name: z * i for i, name in enumerate(NAMES, 1)}).write(folder / "nz.csv")
        self.text = CONFIG.replace("LMAX", str(lmax + 1)).replace("WIDTH", str(width))
        (folder / "analysis.toml").write_text(self.text)

    def calibrated(self):
        """The bin of each source, with −1 for those that are cut; its weight; and its shear."""
        s = {name: np.array(column) for name, column in self.shapes.items()}
        zbin = np.where((s["flags"] & 4 == 0) & (np.abs(s["b"]) > 10), s["zbin"], -1)
        weights, shear = s["w"] * s["w_sys"], np.zeros((2, len(zbin)))
        for i, own in enumerate(zbin == np.arange(4)[:, None]):
            e1, e2, r = (np.average(s[c][own], weights=weights[own]) for c in ("e1", "e2", "R"))
            shear[:, own] = np.array([s["e1"][own] - e1, e2 - s["e2"][own]]) / r / (1 + BIASES[i])
        return zbin, weights, shear

    def prepared(self, like):
        """The bins and pairs of some results, on a catalogue for each bin and a map from healpy."""
        (zbin, weights, shear), fields = self.calibrated(), {}
        for i, own in enumerate(zbin == np.arange(4)[:, None]):
            catalog = catell.Catalog(self.shapes["ra"][own], self.shapes["dec"][own])
            options = {"weights": weights[own], "subtract_mean": True}
            fields[f"src{i}"] = catell.Field.sampled(catalog, shear[:, own], **options)
        for i, own in enumerate(np.digitize(self.lenses["z"], EDGES) == np.arange(1, 6)[:, None]):
            catalog = catell.Catalog(self.lenses["ra"][own], self.lenses["dec"][own])
            fields[f"lens{i}"] = catell.Field.clustering(catalog, completeness=self.footprint)
        kappa, mask = hp.alm2map(self.klm, self.nside), np.where(self.mask < 0.5, 0, self.mask)
        fields["kappa"] = catell.Field.map(kappa, mask, noise_spectrum=self.noise)
        return catell.Analysis(fields, like.bins, pairs=like.pairs)

    def write_prepared(self):
        """prepared.toml, which reads the same rows with their calibration done."""
        zbin, w, (e1, e2) = self.calibrated()
        columns = {"ra": self.shapes["ra"], "dec": self.shapes["dec"], "zbin": zbin}
        Table(columns | {"w": w, "e1": e1, "e2": e2}).write(self.folder / "prepared.fits")
        plain = 'values = ["e1", "e2"]\nweight = "w"\nsubtract_mean = true\n'
        text = re.sub(r"constants =.*?(?=quantity)", plain, self.text, count=1, flags=re.S)
        (self.folder / "prepared.toml").write_text(text.replace("shapes.fits", "prepared.fits"))


if __name__ == "__main__":  # for the benchmark
    Survey(Path(sys.argv[1]), 4_000_000, 511, 30).write_prepared()
