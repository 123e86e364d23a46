"""Cosmic shear from a catalogue, as a pymaster script.

python examples/pymaster_shear.py [catell.pymaster | pymaster]
"""

import importlib
import sys
from types import ModuleType

import numpy as np
from numpy.typing import NDArray


def measure(nmt: ModuleType) -> dict[str, NDArray[np.float64]]:
    # A mock survey on 40% of the sky: shape noise, and one wave of shear.
    rng, count, lmax = np.random.RandomState(1), 30_000, 95
    ra, dec = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, -0.2, count)))
    shear = rng.normal(0, 0.27, (2, count))
    shear[0] += 0.02 * np.cos(30 * np.radians(dec))
    weights = rng.uniform(0.5, 1.5, count)

    field = nmt.NmtFieldCatalog(
        [ra, dec], weights, shear, lmax, lmax_mask=2 * lmax, lonlat=True, retain_catalog=True
    )
    bins = nmt.NmtBin.from_edges([24, 40, 56, 76], [40, 56, 76, lmax + 1])
    workspace = nmt.NmtWorkspace.from_fields(field, field, bins)
    ee, _, _, bb = workspace.decouple_cell(nmt.compute_coupled_cell(field, field))

    theory = np.zeros((4, lmax + 1))
    theory[0, 2:] = 1e-4 / np.arange(2, lmax + 1)
    binned_theory = workspace.decouple_cell(workspace.couple_cell(theory))[0]
    signal = nmt.get_iNKA_cell(field, field, cl_guess=theory, w=workspace)
    legs = nmt.NmtCovarianceWorkspace.from_fields(field, field)
    covariance = legs.gaussian_covariance(signal, signal, signal, signal, workspace)
    errors = np.sqrt(np.diag(covariance))[::4]
    ell = bins.get_effective_ells()
    return {"ell": ell, "EE": ee, "BB": bb, "EE theory": binned_theory, "EE errors": errors}


if __name__ == "__main__":
    module = importlib.import_module(sys.argv[1] if len(sys.argv) > 1 else "catell.pymaster")
    for name, values in measure(module).items():
        print(f"{name}: {np.array2string(values, precision=3)}")
