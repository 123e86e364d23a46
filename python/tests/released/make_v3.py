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


def main():
    (HERE / "pickles").mkdir(parents=True, exist_ok=True)
    sky = sparse_map()
    for name, thing in {"sparse_map": sky, "results": results(sky)}.items():
        packed = gzip.compress(pickle.dumps(thing, 4), mtime=0)
        (HERE / "pickles" / f"{name}.pickle.gz").write_bytes(packed)


if __name__ == "__main__":
    main()
