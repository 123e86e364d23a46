"""Writes the golden pickles of format 4. Run it only with a commit that writes that format."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pyccl

import catell

HERE = Path(__file__).parent / "v4"


def analysis():
    """Biases, correlated calibrations and an added term."""
    rng, z = np.random.default_rng(0), np.linspace(0, 1, 11)
    catalog = catell.Catalog(rng.uniform(0, 360, 400), rng.uniform(-60, 60, 400))
    field = catell.Field.sampled(
        catalog,
        rng.normal(size=400),
        split=catell.Split(np.arange(400) % 2, values=[0, 1]),
        quantity="galaxy_density",
        redshifts=(z, z * (1 - z)),
        bias=[1, 2],
        calibration_error=[0.01, 0.02],
    )
    options = {"added": {"x": np.eye(3)}, "calibration_correlations": {("g0", "g1"): 0.5}}
    return catell.Analysis({"g": field}, catell.Bins([2, 12]), **options)


def model():
    parameters = {"Omega_c": 0.26, "Omega_b": 0.05, "h": 0.68, "sigma8": 0.8, "n_s": 0.96}
    cosmology = pyccl.Cosmology(**parameters, transfer_function="eisenstein_hu")
    return catell.ccl.Model(cosmology, ["connected"], halo_model={"mass_function": "Tinker10"})


def things():
    made = {"analysis": analysis(), "model": model(), "jackknife": catell.Jackknife(regions=8)}
    made["with_terms"] = made["analysis"].run("nka", made["model"])
    made["with_regions"] = made["analysis"].run(made["jackknife"], made["model"])
    return made | {"summary": made["with_regions"].jackknife}


if __name__ == "__main__":
    (HERE / "pickles").mkdir(parents=True, exist_ok=True)
    for name, thing in things().items():
        packed = gzip.compress(pickle.dumps(thing, 4), mtime=0)
        (HERE / "pickles" / f"{name}.pickle.gz").write_bytes(packed)
