"""From mock catalogues to σ₈: `python examples/sigma8.py [MOCKS]`. It needs catell[ccl,sacc].

Each mock has two samples of shapes and one of lenses, on a fifth of the sky. The first gives the
covariance, as your data would. The likelihood reads nothing but catell's SACC file.
"""

import functools
import sys

import numpy as np
import pyccl as ccl
import sacc
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

import catell

Floats = NDArray[np.float64]

TRUTH, BIAS, CALIBRATION_ERROR = 0.8, 1.4, 0.01
Z = np.linspace(0, 2, 300)
REDSHIFTS = {
    name: (Z, np.exp(-0.5 * ((Z - mean) / width) ** 2))
    for name, mean, width in [("src0", 0.7, 0.15), ("src1", 1.1, 0.2), ("lens", 0.55, 0.12)]
}
BINS = catell.Bins.log(16, 160, 6)
# The mocks' signal ends here. The little that the windows take from further up is left out.
ELL = np.arange(321)


@functools.cache
def cosmology(sigma8: float) -> ccl.Cosmology:
    fixed = {"Omega_c": 0.26, "Omega_b": 0.05, "h": 0.68, "n_s": 0.96}
    return ccl.Cosmology(sigma8=sigma8, transfer_function="eisenstein_hu", **fixed)


@functools.cache
def spectrum(sigma8: float, first: str, second: str) -> Floats:
    cosmo = cosmology(sigma8)

    def tracer(name: str) -> ccl.Tracer:
        if name != "lens":
            return ccl.WeakLensingTracer(cosmo, dndz=REDSHIFTS[name])
        bias = (Z, np.full_like(Z, BIAS))
        return ccl.NumberCountsTracer(cosmo, dndz=REDSHIFTS[name], bias=bias, has_rsd=False)

    return np.r_[0, 0, ccl.angular_cl(cosmo, tracer(first), tracer(second), ELL[2:])]


def draw_sky(rng: np.random.Generator) -> NDArray[np.complex128]:
    """Correlated Gaussian a_ℓm, one row for each field."""
    spectra = np.array([[spectrum(TRUTH, a, b) for b in REDSHIFTS] for a in REDSHIFTS])
    roots = np.zeros((len(ELL), 3, 3))
    roots[2:] = np.linalg.cholesky(spectra.T[2:])
    m, ell = np.triu_indices(len(ELL))
    real, imaginary = rng.normal(size=(2, 3, len(ell)))
    white = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    return np.einsum("lij,jl->il", roots[ell], white)


def mock(rng: np.random.Generator) -> catell.Analysis:
    def points(count: int) -> Floats:
        return np.array([np.arccos(rng.uniform(0.6, 1, count)), rng.uniform(0, 2 * np.pi, count)])

    def catalog(theta: Floats, phi: Floats) -> catell.Catalog:
        return catell.Catalog(np.degrees(phi), 90 - np.degrees(theta))

    *lensing, density = draw_sky(rng)
    fields = {}
    for name, alm in zip(["src0", "src1"], lensing, strict=True):
        sources = points(100_000)
        shear = catell.sht.synthesise_points(*sources, [alm, 0 * alm], spin=2)
        shear *= 1 + rng.normal(0, CALIBRATION_ERROR)
        # This little noise has the power of a real survey's, which has many more sources.
        fields[name] = catell.Field.sampled(
            catalog(*sources),
            shear + rng.normal(0, 0.015, shear.shape),
            quantity="galaxy_shear",
            redshifts=REDSHIFTS[name],
            calibration_error=CALIBRATION_ERROR,
        )
    candidates = points(400_000)
    (delta,) = catell.sht.synthesise_points(*candidates, [density])
    fields["lens"] = catell.Field.clustering(
        catalog(*candidates[:, rng.uniform(0, 2, len(delta)) < 1 + delta]),
        randoms=catalog(*points(1_000_000)),
        quantity="galaxy_density",
        redshifts=REDSHIFTS["lens"],
        bias=BIAS,
    )
    return catell.Analysis(fields, BINS, window_lmax=ELL[-1])


def predicted(data: sacc.Sacc, sigma8: float) -> Floats:
    """The theory, through the file's windows."""
    vector = np.zeros(len(data.mean))
    for pair in data.get_tracer_combinations():
        indices = data.indices(tracers=pair)
        window = data.get_bandpower_windows(indices)
        vector[indices] = spectrum(sigma8, *pair)[window.values] @ window.weight
    return vector


def fit(data: sacc.Sacc, covariance: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of the posterior of σ₈."""
    nodes, grid = np.linspace(0.7, 0.9, 5), np.linspace(0.7, 0.9, 1001)
    residuals = data.mean - CubicSpline(nodes, [predicted(data, node) for node in nodes])(grid)
    chi2 = np.sum(residuals.T * np.linalg.solve(covariance, residuals.T), axis=0)
    posterior = np.exp(-0.5 * (chi2 - chi2.min()))
    mean = np.average(grid, weights=posterior)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=posterior))


def main(mocks: int) -> None:
    rng, fits = np.random.default_rng(0), []
    model = catell.ccl.Model(cosmology(TRUTH), terms=["ssc", "connected"])
    first = mock(rng).run(theory=model).to_sacc(likelihood=True)
    for index in range(mocks):
        data = mock(rng).run("none").to_sacc(likelihood=True) if index else first
        fits.append(fit(data, first.covariance.dense))
        print("σ₈ = {:.4f} ± {:.4f}".format(*fits[-1]), flush=True)
    if mocks > 1:
        # Gaussian mocks have no super-sample or connected variance, so they scatter a little less.
        values = np.array(fits)[:, 0]
        error = values.std(ddof=1) / np.sqrt(mocks)
        print(f"mean of {mocks} mocks: {values.mean():.4f} ± {error:.4f}; the truth is {TRUTH}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
