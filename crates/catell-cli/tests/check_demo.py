"""Loads the outputs of `catell demo` from a directory, as users would."""

import csv
import sys
from pathlib import Path

import numpy as np
import sacc
from astropy.io import fits

directory = Path(sys.argv[1])
with open(directory / "spectra.csv") as file:
    rows = list(csv.DictReader(file))
theory = np.genfromtxt(directory / "theory.csv", delimiter=",", names=True)
expected = np.array([float(row["theory"]) for row in rows])

data = sacc.Sacc.load_fits(str(directory / "spectra.sacc"))
assert list(data.tracers) == ["src0", "src1", "lens0", "lens1", "kappa", "psf"]
assert list(data.mean) == [float(row["c_ell"]) for row in rows]
covariance = data.covariance.dense
assert np.allclose(np.diag(covariance) ** 0.5, [float(row["error"]) for row in rows], atol=0)
for point, row in zip(data.data, rows, strict=True):
    assert (point.data_type, *point.tracers) == (row["type"], row["field_1"], row["field_2"])
    assert point["ell"] == float(row["ell"])

# The survey was drawn from the theory, so χ² of the whole vector tests the joint covariance.
residual = data.mean - expected
chi2 = residual @ np.linalg.solve(covariance, residual)
assert abs(chi2 - len(rows)) < 4 * np.sqrt(2 * len(rows)), chi2

likelihood = sacc.Sacc.load_fits(str(directory / "spectra_likelihood.sacc"))
kept = []
TYPES = {
    ("src", "src"): ("cl_ee", "galaxy_shear_cl_ee", 1),
    ("src", "lens"): ("cl_e0", "galaxy_shearDensity_cl_e", 1),
    ("src", "kappa"): ("cl_e0", "cmbGalaxy_convergenceShear_cl_e", -1),
    ("lens", "lens"): ("cl_00", "galaxy_density_cl", 1),
    ("lens", "kappa"): ("cl_00", "cmbGalaxy_convergenceDensity_cl", -1),
    ("kappa", "kappa"): ("cl_00", "cmb_convergence_cl", 1),
}
for first, second in dict.fromkeys((row["field_1"], row["field_2"]) for row in rows):
    if second == "psf":
        continue
    generic, physical, order = TYPES[first.rstrip("01"), second.rstrip("01")]
    assert hasattr(sacc.standard_types, physical)
    pair, cl = (first, second), theory[f"{first}_{second}"][:-1]
    indices = data.indices(generic, pair)
    kept.extend(indices)
    for loaded, own in [(data, indices), (likelihood, likelihood.indices(physical, pair[::order]))]:
        window = loaded.get_bandpower_windows(own)
        assert np.allclose(cl[window.values] @ window.weight, expected[indices], atol=0)

    # The full windows also give the E modes that leak into B.
    full = fits.getdata(directory / "spectra_windows.fits", f"{first} x {second}")
    assert np.allclose(full[0, 0, :, 0, 0] @ cl, expected[indices], atol=0)
    if generic == "cl_ee":
        assert np.allclose(full[1, 1, :, 0, 0] @ cl, expected[data.indices("cl_bb", pair)], atol=0)

assert np.array_equal(likelihood.mean, data.mean[kept])
assert np.array_equal(likelihood.covariance.dense, covariance[np.ix_(kept, kept)])
nz = np.loadtxt(directory / "nz.csv", delimiter=",", skiprows=1, usecols=(0, 2))
shear = likelihood.tracers["src1"]
assert shear.quantity == "galaxy_shear" and np.array_equal([shear.z, shear.nz], nz.T)
