"""The default covariance against the dense solver or 10,000 simulations, as a Markdown table."""

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable

import numpy as np
import workloads as inputs
from workloads import Floats

import catell

Survey = tuple[catell.Analysis, dict[tuple[str, str], Floats]]

EDGES = [2, 12, 24, 40, 60, 85, 115, 150, 190, 235, 300]
SIGNAL_LMAX = 480


def one_field(field: catell.Field, edges: list[int], spectrum: Floats) -> Survey:
    return catell.Analysis({"a": field}, catell.Bins.from_edges(edges)), {("a", "a"): spectrum}


def chime(data: str) -> Survey:
    bursts = inputs.bursts("chime", data)
    field = catell.Field.sampled(catell.Catalog(*bursts.sky), 0, noise_variance=bursts.noise**2)
    return one_field(field, bursts.edges.tolist(), bursts.theory)


def e_only() -> Survey:
    lon, height = np.random.default_rng(0).random((2, 20_000))
    catalog = catell.Catalog(360 * lon, np.degrees(np.arcsin(1 - 0.4 * height)))
    spectrum = np.r_[0, 0, (np.arange(2, 191) + 10.0) ** -2]
    variance = 0.1 * spectrum[-1] * 20_000 / (0.8 * np.pi)
    field = catell.Field.sampled(catalog, None, spin=2, noise_variance=variance)
    return one_field(field, [2, 10, 25, 50, 90, 140, 191], spectrum)


def shapes(noise: float, seed: int = 0, has_holes: bool = False) -> catell.Field:
    """Sources on 10% of the sky, with so many times DES's noise power."""
    sky = inputs.positions(100_000, patch=True, seed=seed)
    if has_holes:
        # A quarter of the squares of 1° are empty.
        is_kept = np.random.default_rng(0).random((90, 90)) > 0.25
        sky = sky[:, is_kept[sky[0].astype(int), -sky[1].astype(int)]]
    variance = noise * 0.27**2 * 100_000 / 2.5e7 * 1.22 / 1.5
    return catell.Field.sampled(catell.Catalog(*sky), None, spin=2, noise_variance=variance)


def shear(noise: float, has_holes: bool = False) -> Survey:
    return one_field(shapes(noise, has_holes=has_holes), EDGES, inputs.theory(SIGNAL_LMAX))


def three_by_two() -> Survey:
    """Two samples of shapes, and one of lenses with a weak and Gaussian clustering."""
    import healpy as hp

    lon, lat = hp.pix2ang(16, np.arange(3072), lonlat=True)
    completeness = 1.0 * ((lon < 90) & (lat > -62) & (lat < -6))
    sky = inputs.positions(1_000_000, patch=False, seed=3)
    lenses = catell.Catalog(*sky[:, completeness[hp.ang2pix(16, *sky, lonlat=True)] > 0])
    fields = {"a": shapes(2, 1), "b": shapes(2, 2)}
    fields["g"] = catell.Field.clustering(lenses, completeness=completeness)
    theory = {}
    for a, b in itertools.combinations_with_replacement(fields, 2):
        size = 50.0 ** ((a == "g") + (b == "g")) * (1 if a == b else 0.6)
        theory[a, b] = size * inputs.theory(160)[0]
    return catell.Analysis(fields, catell.Bins.from_edges(EDGES[:8])), theory


def figures(covariance: Floats, truth: Floats) -> tuple[str, bool]:
    scale = np.sqrt(np.outer(np.diag(truth), np.diag(truth)))
    ratios = np.diag(covariance) / np.diag(truth)
    rms = np.sqrt(np.mean((ratios - 1) ** 2))
    chi2 = np.trace(np.linalg.solve(covariance / scale, truth / scale)) / len(truth)
    is_right = np.abs(ratios - 1).max() <= 0.05 and rms <= 0.02 and abs(chi2 - 1) <= 0.02
    return f"{ratios.min():.3f}–{ratios.max():.3f} | {rms:.1%} | {chi2:.3f}", bool(is_right)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--data", default="", help="a folder with the paper's burst catalogues")
    parser.add_argument("--sims", type=int, default=10_000)
    parser.add_argument("--archive", help="a folder that keeps the simulations")
    options = parser.parse_args()
    cases: dict[str, Callable[[], Survey]] = {
        "chime": lambda: chime(options.data),
        "e-only": e_only,
        "shear": lambda: shear(1),
        "holes": lambda: shear(0.1, has_holes=True),
        "noiseless": lambda: shear(0),
        "3x2": three_by_two,
    }
    warnings.simplefilter("ignore", catell.CatellWarning)
    print("| case | exact to ℓ | variances | rms | χ²/dof | narrow kernel | rms | χ²/dof |")
    print("|---|---|---|---|---|---|---|---|")
    all_right = True
    for name in options.cases or cases:
        analysis, theory = cases[name]()
        if name == "chime":
            dense = catell.Exact(solver="dense", signal_lmax=len(theory["a", "a"]) - 1)
            truth = analysis.run(dense, theory).joint_covariance()
        else:
            top = max(spectrum.shape[-1] for spectrum in theory.values()) - 1
            settings = {"density": "gaussian", "signal_lmax": top, "archive": options.archive}
            truth = np.cov(analysis.simulate(options.sims, "nka", theory, **settings).bandpowers.T)
        auto, narrow = (analysis.run(method, theory) for method in ("auto", "nka"))
        (ours, is_right), (theirs, _) = (
            figures(r.joint_covariance(), truth) for r in (auto, narrow)
        )
        all_right &= is_right
        print(f"| {name} | {auto.covariance_summary.exact_lmax} | {ours} | {theirs} |", flush=True)
    return 0 if all_right else 1


if __name__ == "__main__":
    sys.exit(main())
