"""Spherical harmonic transforms on scattered points and on HEALPix maps.

Conventions are HEALPix's. A field of spin 0 is one real row, f = Σ a_ℓm Y_ℓm. A field of spin
s > 0 is two rows, Q + iU = −Σ (E_ℓm + i B_ℓm) ₛY_ℓm. Coefficients are complex, for m ≥ 0, in
healpy's order. One-dimensional input gives one-dimensional output.

The functions share these arguments:

Args:
    theta, phi: Colatitudes in [0, π] and longitudes, in radians unless they carry a unit.
    spin: One spin for all rows, or a list with one for each field, whose rows follow each other.
        Fields that go through one call share much of its work.
    epsilon: Bounds each field's root mean square error, relative to its root mean square. From
        1e-11 to 1e-2.
    threads: By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else one for each core.
    instructions: ``"avx2"`` or ``"portable"`` limit the vector instructions, for benchmarks.
    timings: A dict, to which the seconds of each stage are added.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, floats, is_row, number, refuse, whole
from ._errors import InputError
from ._job import Instructions, Job
from ._maps import nside_of

__all__ = [
    "analyse_healpix",
    "analyse_points",
    "cross_spectra",
    "synthesise_healpix",
    "synthesise_points",
]

Alm: TypeAlias = NDArray[np.complex128]


def analyse_points(
    theta: ArrayLike,
    phi: ArrayLike,
    values: ArrayLike,
    lmax: int,
    *,
    spin: int | Sequence[int] = 0,
    epsilon: float = 1e-5,
    threads: int | None = None,
    instructions: Instructions = "best",
    timings: dict[str, float] | None = None,
) -> Alm:
    """a_ℓm = Σ_i v_i Y*_ℓm(θ_i, φ_i) for each row of `values`: the adjoint of synthesis."""
    job = Job(threads, instructions=instructions, timings=timings)
    rows, single = _rows("values", values)
    lmax, epsilon = whole("lmax", lmax), number("epsilon", epsilon)
    alm = _core.analyse_points(job, _positions(theta, phi), rows, _spins(spin, rows), lmax, epsilon)
    return alm[0] if single else alm


def synthesise_points(
    theta: ArrayLike,
    phi: ArrayLike,
    alm: ArrayLike,
    *,
    spin: int | Sequence[int] = 0,
    epsilon: float = 1e-5,
    threads: int | None = None,
    instructions: Instructions = "best",
    timings: dict[str, float] | None = None,
) -> Floats:
    """v_i = Σ a_ℓm Y_ℓm(θ_i, φ_i) for each row of `alm`."""
    job = Job(threads, instructions=instructions, timings=timings)
    rows, single = _alm_rows("alm", alm)
    epsilon = number("epsilon", epsilon)
    values = _core.synthesise_points(job, _positions(theta, phi), rows, _spins(spin, rows), epsilon)
    return values[0] if single else values


def analyse_healpix(
    maps: ArrayLike,
    lmax: int,
    *,
    spin: int | Sequence[int] = 0,
    iterations: int = 3,
    epsilon: float = 1e-5,
    threads: int | None = None,
    instructions: Instructions = "best",
    timings: dict[str, float] | None = None,
) -> Alm:
    """a_ℓm = Σ_p Ω f_p Y*_ℓm(p) for maps in RING order, refined by Jacobi `iterations`."""
    job = Job(threads, instructions=instructions, timings=timings)
    rows, single = _rows("maps", maps)
    nside, lmax = nside_of("maps", len(rows[0])), whole("lmax", lmax)
    iterations, epsilon = whole("iterations", iterations), number("epsilon", epsilon)
    alm = _core.analyse_healpix(job, nside, rows, _spins(spin, rows), lmax, iterations, epsilon)
    return alm[0] if single else alm


def synthesise_healpix(
    alm: ArrayLike,
    nside: int,
    *,
    spin: int | Sequence[int] = 0,
    epsilon: float = 1e-5,
    threads: int | None = None,
    instructions: Instructions = "best",
    timings: dict[str, float] | None = None,
) -> Floats:
    """f_p = Σ a_ℓm Y_ℓm(p) at the centres of the pixels, in RING order."""
    job = Job(threads, instructions=instructions, timings=timings)
    rows, single = _alm_rows("alm", alm)
    nside, epsilon = whole("nside", nside), number("epsilon", epsilon)
    maps = _core.synthesise_healpix(job, nside, rows, _spins(spin, rows), epsilon)
    return maps[0] if single else maps


def cross_spectra(first: ArrayLike, second: ArrayLike, *, threads: int | None = None) -> Floats:
    """C_ℓ = Σ_m Re(a_ℓm b*_ℓm) / (2ℓ+1), up to the lower of the two band limits.

    The axes are the rows of `first` and those of `second`, where they have rows, and then ℓ.
    """
    (a, single_a), (b, single_b) = _alm_rows("first", first), _alm_rows("second", second)
    shape = [len(rows) for rows, single in ((a, single_a), (b, single_b)) if not single]
    return _core.spectra(Job(threads), a, b).reshape(*shape, -1)


def _positions(theta: ArrayLike, phi: ArrayLike) -> tuple[Floats, Floats]:
    return floats("theta", theta, unit="rad"), floats("phi", phi, unit="rad")


def _rows(name: str, given: Any) -> tuple[list[Floats], bool]:
    """The rows, and whether there is just a one-dimensional array."""
    if isinstance(given, list | tuple) and given and is_row(given[0]):
        return [floats(f"{name}[{i}]", row) for i, row in enumerate(given)], False
    array = floats(name, given, None)
    if array.ndim not in (1, 2) or (array.ndim == 2 and len(array) == 0):
        raise refuse(name, array, "one row or several, with shape (n,) or (rows, n)", InputError)
    return list(np.atleast_2d(array)), array.ndim == 1


def _alm_rows(name: str, given: Any) -> tuple[list[Floats], bool]:
    try:
        alm = np.asarray(given).astype(np.complex128, order="C", casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise refuse(name, given, "complex numbers, in rows of one length") from None
    if np.ma.is_masked(given):
        raise refuse(name, given, "free of masked entries", InputError)
    return _rows(name, np.atleast_1d(alm).view(np.float64))


def _spins(spin: Any, rows: list[Floats]) -> list[int]:
    if is_row(spin):
        return [whole(f"spin[{i}]", item) for i, item in enumerate(spin)]
    one = whole("spin", spin)
    return [one] * (len(rows) if one == 0 else (len(rows) + 1) // 2)
