"""A contaminant fitted out of temperature and polarisation maps, as a pymaster script.

python examples/pymaster_deprojection.py [catell.pymaster | pymaster]
"""

import importlib
import sys
from types import ModuleType

import numpy as np
from numpy.typing import NDArray


def measure(nmt: ModuleType) -> dict[str, NDArray[np.float64]]:
    np.random.seed(3)
    nside = 32
    shape = 1 / (np.arange(3 * nside) + 10.0) ** 2
    cls = np.outer([1, 0.3, 0, 0.5, 0, 0.05], shape)  # TT, TE, TB, EE, EB, BB
    dust = nmt.synfast_spherical(nside, cls, [0, 2])
    sky = nmt.synfast_spherical(nside, cls, [0, 2]) + 0.7 * dust
    north = np.arange(12 * nside**2) < 7 * nside**2
    mask = nmt.mask_apodization(north.astype(float), 10.0, apotype="C2")

    t = nmt.NmtField(mask, sky[:1], templates=[dust[:1]])
    p = nmt.NmtField(mask, sky[1:], templates=[dust[1:]], purify_b=True)
    bins = nmt.NmtBin.from_nside_linear(nside, 15)
    te, _ = nmt.compute_full_master(t, p, bins, cl_guess=cls[1:3])
    ee, _, _, bb = nmt.compute_full_master(p, p, bins, cl_guess=cls[[3, 4, 4, 5]])

    workspace = nmt.NmtWorkspace.from_fields(t, t, bins)
    coupled = nmt.compute_coupled_cell(t, t)
    (tt,) = workspace.decouple_cell(coupled, cl_bias=nmt.deprojection_bias(t, t, cls[:1]))
    signal = nmt.get_iNKA_cell(t, t, cl_guess=cls[:1], w=workspace)
    legs = nmt.NmtCovarianceWorkspace.from_fields(t, t)
    errors = np.sqrt(np.diag(legs.gaussian_covariance(signal, signal, signal, signal, workspace)))
    return {"amplitude": t.alphas, "TT": tt, "TT errors": errors, "TE": te, "EE": ee, "BB": bb}


if __name__ == "__main__":
    module = importlib.import_module(sys.argv[1] if len(sys.argv) > 1 else "catell.pymaster")
    for name, values in measure(module).items():
        print(f"{name}: {np.array2string(values, precision=3)}")
