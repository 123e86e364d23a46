"""Seeded inputs, the same for catell and for its peers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Answers = dict[str, Floats]
# A job is set up outside the timing, and returns the work to time.
Work = Callable[[], Answers]

EPSILON = 1e-5


def positions(count: int, patch: bool, seed: int = 0) -> Floats:
    """Longitudes and latitudes in degrees: on the whole sky, or in RA 0–90°, Dec −62° to −6°."""
    sky = np.random.default_rng(seed).random((2, count))
    low, high = np.sin(np.radians([-62, -6])) if patch else (-1, 1)
    sky[0] *= 90 if patch else 360
    sky[1] *= high - low
    sky[1] += low
    np.degrees(np.arcsin(sky[1], out=sky[1]), out=sky[1])
    return sky


def boxes(count: int, corners: list[list[float]]) -> Floats:
    """Uniform in some boxes of one area, each as its least and greatest RA and Dec."""
    sky = np.random.default_rng(0).random((2, count))
    for (lon, lat), (west, east, *ends) in zip(
        np.array_split(sky, len(corners), 1), corners, strict=True
    ):
        low, high = np.sin(np.radians(ends))
        lon[:], lat[:] = west + (east - west) * lon, np.degrees(np.arcsin(low + (high - low) * lat))
    return sky


def polarised_map(nside: int) -> tuple[Floats, Floats]:
    """Q and U, and a mask that rises from the northern to the southern third of the sky."""
    values = np.random.default_rng(0).normal(size=(2, 12 * nside**2))
    return values, np.linspace(-1, 2, 12 * nside**2).clip(0, 1)


def angles(count: int, patch: bool) -> Floats:
    """`positions` as θ and φ."""
    lon, lat = positions(count, patch)
    return np.radians([90 - lat, lon])


def shapes(count: int, seed: int = 0) -> tuple[Floats, Floats]:
    """Weights in 0.5–1.5, and two components of shape noise."""
    random = np.random.default_rng(1000 + seed)
    return random.uniform(0.5, 1.5, count), random.normal(0, 0.27, (2, count))


def edges(lmax: int) -> NDArray[np.int64]:
    """38 bins: of width 30 up to ℓ = 240, and then logarithmic."""
    return np.r_[2, 30:240:30, np.geomspace(240, lmax + 1, 31).round()].astype(np.int64)


def theory(lmax: int, spins: tuple[int, int] = (2, 2)) -> Floats:
    """A falling spectrum of scalars and E modes, with no B modes."""
    rows = np.zeros(((1 + spins[0] // 2) * (1 + spins[1] // 2), lmax + 1))
    rows[0, 2:] = (1e-6 if spins[1] else 1e-4) / (np.arange(2, lmax + 1) + 10.0) ** 1.3
    return rows


def lensing(count: int, lmax: int) -> tuple[Floats, Floats, Floats, float]:
    """Positions, weights, values and noise variance of sources that sample `theory`. Their noise
    has the power of DES's 2.5 × 10⁷ galaxies on 1.5 sr."""
    import healpy as hp

    sky, (weights, noise) = positions(count, patch=True), shapes(count)
    scale = np.sqrt(count / 2.5e7 * 1.22 / 1.5)
    alm = hp.almxfl(coefficients(lmax, 0)[0], np.sqrt(theory(lmax)[0] / 2))
    maps = np.array(hp.alm2map_spin([alm, 0 * alm], 1024, 2, lmax))
    signal = maps[:, hp.ang2pix(1024, *sky, lonlat=True)]
    return sky, weights, signal + scale * noise, (0.27 * scale) ** 2


def cosmology() -> Any:
    import pyccl

    parameters = {"Omega_c": 0.26, "Omega_b": 0.05, "h": 0.68, "sigma8": 0.8, "n_s": 0.96}
    return pyccl.Cosmology(**parameters, transfer_function="eisenstein_hu")


def redshifts(name: str) -> tuple[Floats, Floats]:
    """Those of the sources s0 to s3, or the lenses g0 to g3."""
    z, (first, width) = np.linspace(0, 2, 300), (0.5, 0.2) if name[0] == "s" else (0.3, 0.06)
    return z, np.exp(-0.5 * ((z - first - 0.2 * int(name[1])) / width) ** 2) * z / (z + 0.05)


def write_sparse_survey(folder: str) -> None:
    """A mask of 5,000 deg² at nside 16,384, with a million holes of 0.7 arcmin², and its lenses."""
    import healpy as hp
    from healsparse import HealSparseMap

    random, size = np.random.default_rng(0), (16384 // 64) ** 2
    cells = hp.query_disc(64, hp.ang2vec(30, -40, lonlat=True), np.radians(40.8), nest=True)
    mask = HealSparseMap.make_empty(64, 16384, np.uint8, sentinel=0, cov_pixels=cells)
    x, y, _ = hp.pix2xyf(256, np.arange(size), nest=True)
    for cell in cells:
        values, holes = np.ones((256, 256), np.uint8), random.integers(0, 253, (2, 170, 1))
        values[holes[0] + np.arange(16) // 4, holes[1] + np.arange(16) % 4] = 0
        mask[cell * size : (cell + 1) * size] = values[x, y]
    mask.write(f"{folder}/mask.hsp", nocompress=True)
    sky = positions(25_000_000, patch=False)
    np.save(f"{folder}/lenses.npy", sky[:, mask.get_values_pos(*sky) > 0].T)


def coefficients(lmax: int, spin: int) -> NDArray[np.complex128]:
    count = (lmax + 1) * (lmax + 2) // 2
    alm = np.random.default_rng(2).normal(size=(1 + spin // 2, 2 * count)).view(np.complex128)
    alm[:, : lmax + 1] = alm[:, : lmax + 1].real
    alm[:, [0, 1, lmax + 1]] = 0
    return alm


def mask_spectrum(lmax: int) -> Floats:
    return 1 / (np.arange(lmax + 1) + 3.0) ** 3


def sample(values: NDArray[np.generic]) -> Floats:
    """About ten thousand of the numbers in each row, to compare answers by."""
    thinned = np.atleast_2d(values)[:, :: values.shape[-1] // 10_000 + 1]
    return np.concatenate([thinned.real, thinned.imag], dtype=np.float64)


@dataclass
class Bursts:
    sky: Floats
    noise: float
    theory: Floats
    edges: NDArray[np.int64]


def bursts(survey: str, data: str) -> Bursts:
    """The paper's CHIME or DSA-like bursts from the folder `data`, or stand-ins if it is empty."""
    count, noise, lmax = {"chime": (3615, 150, 383), "dsa": (50_000, 50, 300)}[survey]
    if not data:
        sky = positions(count, patch=False)
        sky[1] = np.abs(sky[1])
        spectrum = 1500 / (np.arange(3072) + 3.0) ** 1.45
    else:
        from astropy.table import Table

        name = {"chime": "frb_chime_3615.csv", "dsa": "frb_dsa_50000.fits"}[survey]
        table = Table.read(Path(data) / name)
        columns = {name.lower(): name for name in table.colnames}
        sky = np.array([table[columns["ra"]], table[columns["dec"]]], dtype=np.float64)
        spectrum = np.loadtxt(Path(data) / "frb_dm_theory_cl.txt")[:, 1].copy()
    return Bursts(sky, noise, spectrum, np.geomspace(2, lmax + 1, 13).round().astype(np.int64))
