"""Writes the golden pickles of format 3. Run it only with a commit that writes that format."""

import gzip
import pickle
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table

import catell

HERE = Path(__file__).parent / "v3"


def sparse_map():
    """Four tiles at nside 4096, one of each form."""
    ramp = np.arange(4096)
    values = np.concatenate([np.ones(4096), ramp % 3, ramp / 4096, 0.1 * ramp])
    meta = {"ORDERING": "NESTED", "NSIDE": 4096, "COORDSYS": "G"}
    with tempfile.TemporaryDirectory() as folder:
        Table({"PIXEL": np.arange(len(values)), "W": values}, meta=meta).write(f"{folder}/w.fits")
        sky = catell.SkyMap.read(f"{folder}/w.fits")
    sky.name = "w.fits"
    return sky


def results(sky):
    field = catell.Field.map(1.0, sky)
    return catell.Analysis({"f": field}, catell.Bins([2, 24])).run("none")


def split_results():
    """Means, areas, densities and a null pair."""
    rng = np.random.default_rng(0)
    columns = [rng.uniform(0, 360, 400), rng.uniform(-60, 60, 400), *rng.random((2, 400))]
    with tempfile.TemporaryDirectory() as folder:
        Table(columns, names=["ra", "dec", "x", "z"]).write(f"{folder}/c.fits")
        catalog = catell.Catalog.read(f"{folder}/c.fits", "ra", "dec")
        split = catell.Split("z", edges=[0, 0.5, 1])
        field = catell.Field.sampled(catalog, "x - mean(x)", split=split)
        pairs = [catell.Pair("f0", "f1", null=True)]
        return catell.Analysis({"f": field}, catell.Bins([2, 12]), pairs=pairs).run("nka")


def analysis():
    """A split, coefficients, and all that goes with them."""
    rng = np.random.default_rng(0)
    catalog = catell.Catalog(rng.uniform(0, 360, 400), rng.uniform(-60, 60, 400))
    split = catell.Split(np.arange(400) % 2, values=[0, 1])
    options = {"split": split, "constants": {"m": [1, 2]}, "pixel_window": 8}
    alm = catell.SkyAlm(rng.normal(size=136) + 0j, frame="equatorial")
    tables = {"noise_spectrum": np.full(16, 0.1), "transfer": np.full(16, 0.9)}
    fields = {
        "s": catell.Field.sampled(catalog, rng.normal(size=400), **options),
        "k": catell.Field.map(alm, np.ones(12), beam=60, **tables),
    }
    pairs = [catell.Pair("*", "*", auto_only=True)]
    return catell.Analysis(fields, catell.Bins([2, 12]), pairs=pairs)


def main():
    (HERE / "pickles").mkdir(parents=True, exist_ok=True)
    sky = sparse_map()
    things = {"sparse_map": sky, "results": results(sky), "split": split_results()}
    things |= {"verdicts": things["split"].verdicts(), "analysis": analysis()}
    for name, thing in things.items():
        packed = gzip.compress(pickle.dumps(thing, 4), mtime=0)
        (HERE / "pickles" / f"{name}.pickle.gz").write_bytes(packed)


if __name__ == "__main__":
    main()
