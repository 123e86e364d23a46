"""Small skies and surveys for the tests of bandpowers and of warnings."""

import healpy as hp
import numpy as np

import catell
from catell import sht


def box(rng, count, lon=(0, 360), lat=(-90, 90)):
    """Uniform points, as longitudes and latitudes."""
    sines = rng.uniform(*np.sin(np.radians(lat)), count)
    return rng.uniform(*lon, count), np.degrees(np.arcsin(sines))


def centres(nside):
    return hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)


def at(sky, positions):
    """A map, read at some points."""
    return sky[hp.ang2pix(hp.npix2nside(len(sky)), *positions, lonlat=True)]


def following(rng, completeness, candidates):
    """Poisson points in a completeness map that is at most one."""
    positions = np.array(box(rng, candidates))
    return positions[:, rng.random(candidates) < at(completeness, positions)]


def with_holes(rng, nside=16):
    """The sky north of 10°, without a tenth of its pixels."""
    return (centres(nside)[1] > 10) * (rng.random(12 * nside**2) > 0.1) * 1.0


def power_law(lmax, slope, amplitude=1.0):
    return np.r_[0, 0, amplitude * (np.arange(2, lmax + 1) + 10.0) ** slope]


def synthesise(alm, positions, spin):
    lon, lat = positions
    alm = [alm, 0 * alm] if spin else [alm]
    return sht.synthesise_points(np.radians(90 - lat), np.radians(lon), alm, spin=spin)


def gaussian(rng, cl, positions, spin=0):
    """A scalar or E-mode field at some points, as [component, point]."""
    ell, m = hp.Alm.getlm(len(cl) - 1)
    real, imaginary = rng.normal(size=(2, len(ell))) * np.sqrt(cl[ell])
    alm = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    return synthesise(alm, positions, spin)


def modes(cl, positions, spin):
    """Each real harmonic at some points, times the root of its C_ℓ: [mode, component, point]."""
    ell, m = hp.Alm.getlm(len(cl) - 1)
    found = []
    for index in np.flatnonzero(cl[ell] > 0):
        for value in [1] if m[index] == 0 else np.array([1, 1j]) / np.sqrt(2):
            alm = np.zeros(len(ell), complex)
            alm[index] = value * np.sqrt(cl[ell[index]])
            found.append(synthesise(alm, positions, spin))
    return np.array(found)


def shift(result, other):
    """The largest difference of two data vectors, in σ."""
    errors = np.sqrt(np.diag(result.joint_covariance()))
    return np.abs((result.data_vector() - other.data_vector()) / errors).max()


def run(field, edges, cl=None, covariance="nka", **options):
    """The auto-spectrum of one field, which is named `f`."""
    bins = edges if isinstance(edges, catell.Bins) else catell.Bins(edges)
    theory = None if cl is None else {("f", "f"): cl}
    return catell.Analysis({"f": field}, bins, **options).run(covariance, theory)
