"""HEALPix maps: transforms, apodization and simulations."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats, floats, number, whole
from .._errors import InputError
from .._job import Job
from .._stored import Stored
from . import _native
from ._unsupported import unsupported

Alms: TypeAlias = NDArray[np.complex128]


def components(spin: int) -> int:
    """The number of maps of a field."""
    return 2 if spin else 1


class NmtMapInfo(Stored):
    """The pixels of maps whose shape is `axes`. `wcs` must be None, which means HEALPix."""

    is_healpix = True
    nx = ny = -1

    def __init__(self, wcs: object, axes: Sequence[int]) -> None:
        if wcs is not None:
            raise unsupported("rectangular (CAR) pixels")
        self.npix = int(axes[0])
        self.nside = math.isqrt(self.npix // 12)
        if self.nside == 0 or self.npix != 12 * self.nside**2:
            raise ValueError(f"a HEALPix map has 12 nside² pixels, but this has shape {axes}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NmtMapInfo) and other.nside == self.nside

    def reform_map(self, maps: Floats) -> Floats:
        """`maps`, if their last axis runs over these pixels."""
        if maps.shape[-1:] != (self.npix,):
            raise ValueError(f"maps must have {self.npix} pixels, but have shape {maps.shape}")
        return maps

    def get_lmax(self) -> int:
        """3 nside − 1."""
        return 3 * self.nside - 1


class NmtAlmInfo(Stored):
    """The layout of coefficients up to `lmax`, which is healpy's."""

    def __init__(self, lmax: int) -> None:
        self.lmax = self.mmax = whole("lmax", lmax)
        self.nelem = (self.lmax + 1) * (self.lmax + 2) // 2

    @property
    def mstart(self) -> NDArray[np.uint64]:
        """a_ℓm has the index `mstart[m]` + ℓ."""
        m = np.arange(self.mmax + 1)
        return (m * (2 * self.lmax + 1 - m) // 2).astype(np.uint64)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NmtAlmInfo) and other.lmax == self.lmax


def map2alm(
    map: ArrayLike, spin: int, map_info: NmtMapInfo, alm_info: NmtAlmInfo, *, n_iter: int
) -> Alms:
    """The coefficients of a field's one or two maps, after `n_iter` Jacobi iterations."""
    maps, spin = floats("map", map, 2), whole("spin", spin)
    return _native.analyse(Job(), map_info.npix, spin, maps, alm_info.lmax, whole("n_iter", n_iter))


def alm2map(alm: ArrayLike, spin: int, map_info: NmtMapInfo, alm_info: NmtAlmInfo) -> Floats:
    """The one or two maps of a field with these rows of coefficients."""
    rows, shape = np.ascontiguousarray(alm, np.complex128), (components(spin), alm_info.nelem)
    if rows.shape != shape:
        raise ValueError(f"alm must have shape {shape}, but has {rows.shape}")
    return _native.synthesise(Job(), map_info.npix, whole("spin", spin), rows.view(float), None)


class _SizeError(InputError, RuntimeError):
    """pymaster raises a RuntimeError for a mask of the wrong size, and catell an InputError."""


def mask_apodization(mask_in: ArrayLike, aposize: float, apotype: str = "C1") -> Floats:
    """A HEALPix mask, tapered over `aposize` degrees.

    With x the chord to the nearest masked pixel over that of `aposize`, "C1" multiplies by
    x − sin(2πx)/2π and "C2" by (1 − cos πx)/2. "Smooth" widens each hole by 2.5 `aposize`,
    smooths with a Gaussian of that standard deviation, and multiplies by the original mask.
    """
    if apotype not in ("C1", "C2", "Smooth"):
        raise ValueError(f"apotype must be 'C1', 'C2' or 'Smooth', but got {apotype!r}")
    mask = floats("mask_in", mask_in)
    try:
        NmtMapInfo(None, mask.shape)
    except ValueError as error:
        raise _SizeError(str(error)) from None
    return _native.apodize(Job(), mask, number("aposize", aposize), apotype)


def synfast_spherical(
    nside: int,
    cls: ArrayLike,
    spin_arr: Sequence[int],
    beam: ArrayLike | None = None,
    seed: int = -1,
    wcs: object = None,
    lmax: int | None = None,
) -> Floats:
    """The maps of correlated Gaussian fields with the spins `spin_arr`.

    `cls` lists the upper triangle of the spectra of all maps, row by row, and `beam` has a row
    for each field. With a negative `seed`, numbers come from NumPy's global generator.
    """
    pixels = NmtMapInfo(wcs, [12 * whole("nside", nside) ** 2])
    spins, spectra = [whole("spin_arr", spin) for spin in spin_arr], floats("cls", cls, 2)
    count = sum(map(components, spins))
    if len(spectra) != count * (count + 1) // 2:
        raise ValueError(f"{count} maps need {count * (count + 1) // 2} rows in cls")
    info = NmtAlmInfo(min(pixels.get_lmax() if lmax is None else lmax, spectra.shape[1] - 1))
    beams = None if beam is None else floats("beam", beam, 2)
    if beams is not None and (len(beams) != len(spins) or beams.shape[1] <= info.lmax):
        raise ValueError(f"beam needs one row for each field, from ℓ = 0 to {info.lmax}")

    generator: Any = np.random if seed < 0 else np.random.RandomState(seed)
    if seed < 0:
        generator.randint(50_000_000)  # as pymaster does, so that the stream stays in step
    deviates = generator.standard_normal((count, 2, info.nelem)).swapaxes(1, 2).reshape(count, -1)
    alms, maps = _native.correlate(Job(), deviates, spectra).view(float), []
    for field, spin in enumerate(spins):
        own, alms = np.split(alms, [components(spin)])
        window = None if beams is None else beams[field]
        maps.append(_native.synthesise(Job(), pixels.npix, spin, own, window))
    return np.concatenate(maps)
