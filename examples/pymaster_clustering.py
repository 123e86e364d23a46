"""Galaxy clustering with randoms, and a template for depth, as a pymaster script.

python examples/pymaster_clustering.py [catell.pymaster | pymaster]
"""

import importlib
import sys
from types import ModuleType

import numpy as np
from numpy.typing import NDArray


def measure(nmt: ModuleType) -> dict[str, NDArray[np.float64]]:
    rng, lmax = np.random.RandomState(2), 63

    def northern(count: int) -> NDArray[np.float64]:
        return np.array([np.arccos(rng.uniform(0, 1, count)), rng.uniform(0, 2 * np.pi, count)])

    def depth(positions: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array(np.sin(positions[0]) * np.cos(6 * positions[1]))

    # A mock survey whose density follows one wave of structure, and the depth.
    galaxies, randoms = northern(40_000), northern(100_000)
    density = 1 + 0.2 * np.cos(25 * galaxies[0]) + 0.3 * depth(galaxies)
    galaxies = galaxies[:, rng.uniform(0, 1.5, len(density)) < density]
    catalogs = galaxies, np.ones(galaxies.shape[1]), randoms, np.ones(randoms.shape[1])

    bins = nmt.NmtBin.from_lmax_linear(lmax, 10)
    raw = nmt.NmtFieldCatalogClustering(*catalogs, lmax, lmax_mask=2 * lmax)
    clean = nmt.NmtFieldCatalogClustering(
        *catalogs,
        lmax,
        lmax_mask=2 * lmax,
        templates=[[depth(randoms)]],
        lmax_deproj=30,
        retain_catalog=True,
    )
    workspace = nmt.NmtWorkspace.from_fields(raw, raw, bins)
    bias = clean.get_noise_deprojection_bias()
    return {
        "ell": bins.get_effective_ells(),
        "contaminated": workspace.decouple_cell(nmt.compute_coupled_cell(raw, raw))[0],
        "deprojected": workspace.decouple_cell(nmt.compute_coupled_cell(clean, clean), bias)[0],
        "amplitude": clean.alphas,
    }


if __name__ == "__main__":
    module = importlib.import_module(sys.argv[1] if len(sys.argv) > 1 else "catell.pymaster")
    for name, values in measure(module).items():
        print(f"{name}: {np.array2string(values, precision=3)}")
