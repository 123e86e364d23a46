"""Bandpowers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats, floats, whole
from .._job import Job
from .._stored import Stored
from . import _native


class NmtBin(Stored):
    """Bandpowers: multipole `ells[i]` belongs to band `bpws[i]`, or to none if that is negative.

    `weights` are normalised within each band. Spectra are multiplied by `f_ell` as they are
    binned. Multipoles past `lmax` are left out.
    """

    def __init__(
        self,
        *,
        bpws: ArrayLike,
        ells: ArrayLike,
        lmax: int | None = None,
        weights: ArrayLike | None = None,
        f_ell: ArrayLike | None = None,
    ) -> None:
        ells = np.trunc(floats("ells", ells))
        self.lmax = whole("lmax", ells.max() if lmax is None else lmax)
        columns = [np.trunc(floats("bpws", bpws)), ells]
        for name, column in ("weights", weights), ("f_ell", f_ell):
            columns.append(np.ones(len(ells)) if column is None else floats(name, column))
        try:
            self.bin = _native.Bands.of(columns, self.lmax)
        except ValueError as error:
            raise RuntimeError(str(error)) from None

    @classmethod
    def _of(cls, bpws: Any, ells: Any, is_Dell: bool, f_ell: ArrayLike | None) -> "NmtBin":
        if is_Dell and f_ell is None:
            f_ell = ells * (ells + 1) / (2 * np.pi)
        return cls(bpws=bpws, ells=ells, f_ell=f_ell)

    @classmethod
    def from_nside_linear(
        cls, nside: int, nlb: int, is_Dell: bool = False, f_ell: ArrayLike | None = None
    ) -> "NmtBin":
        """`from_lmax_linear` with lmax = 3 nside − 1."""
        return cls.from_lmax_linear(3 * nside - 1, nlb, is_Dell, f_ell)

    @classmethod
    def from_lmax_linear(
        cls, lmax: int, nlb: int, is_Dell: bool = False, f_ell: ArrayLike | None = None
    ) -> "NmtBin":
        """As many whole bands of `nlb` multipoles as fit from ℓ = 2 to `lmax`.

        `is_Dell` sets `f_ell` to ℓ(ℓ+1)/2π, unless it is given.
        """
        ells = np.arange(whole("lmax", lmax) + 1)
        if whole("nlb", nlb) == 0:
            raise RuntimeError("nlb must be at least 1")
        bpws = (ells - 2) // nlb
        return cls._of(np.where(bpws < (lmax - 1) // nlb, bpws, -1), ells, is_Dell, f_ell)

    @classmethod
    def from_edges(
        cls,
        ell_ini: ArrayLike,
        ell_end: ArrayLike,
        is_Dell: bool = False,
        f_ell: ArrayLike | None = None,
    ) -> "NmtBin":
        """Bands with `ell_ini[b]` ≤ ℓ < `ell_end[b]`. `f_ell` has one value for each such ℓ."""
        edges = zip(floats("ell_ini", ell_ini), floats("ell_end", ell_end), strict=False)
        bands = [np.arange(whole("ell_ini", low), whole("ell_end", high)) for low, high in edges]
        sizes = [len(band) for band in bands]
        if not (sizes and all(sizes)):
            raise ValueError("there must be a band, and each ell_end must exceed its ell_ini")
        bpws = np.repeat(np.arange(len(bands)), sizes)
        return cls._of(bpws, np.concatenate(bands), is_Dell, f_ell)

    def _members(self, b: int) -> tuple[list[int], list[float]]:
        if not 0 <= b < self.bin.n_bands:
            raise RuntimeError(f"there is no band {b} among these {self.bin.n_bands}")
        return self.bin.members(int(b))

    def get_n_bands(self) -> int:
        """The number of bands."""
        return self.bin.n_bands

    def get_nell_list(self) -> NDArray[np.int32]:
        """The number of multipoles in each band."""
        return np.array([len(self._members(b)[0]) for b in range(self.bin.n_bands)], np.int32)

    def get_ell_min(self, b: int) -> int:
        """The first multipole of band `b`."""
        return self._members(b)[0][0]

    def get_ell_max(self, b: int) -> int:
        """The last multipole of band `b`."""
        return self._members(b)[0][-1]

    def get_ell_list(self, b: int) -> NDArray[np.int32]:
        """The multipoles of band `b`."""
        return np.array(self._members(b)[0], np.int32)

    def get_weight_list(self, b: int) -> Floats:
        """The weights of band `b`, which sum to one."""
        return np.array(self._members(b)[1])

    def get_effective_ells(self) -> Floats:
        """The weighted mean multipole of each band."""
        return np.array(self.bin.effective_ells())

    def bin_cell(self, cls_in: ArrayLike) -> Floats:
        """The bandpowers of a spectrum from ℓ = 0 to `lmax`, or of each row of several."""
        return _by_rows(self.bin.bin, cls_in, self.lmax + 1)

    def unbin_cell(self, cls_in: ArrayLike) -> Floats:
        """Bandpowers as steps from ℓ = 0 to `lmax`, divided by `f_ell`; zero outside the bands."""
        return _by_rows(self.bin.unbin, cls_in, self.bin.n_bands)


def _by_rows(apply: Callable[[Job, Floats], Floats], cls_in: ArrayLike, length: int) -> Floats:
    rows = floats("cls_in", cls_in, None)
    if rows.ndim not in (1, 2) or rows.shape[-1] != length:
        raise ValueError(f"cls_in must have rows of {length} values, but has shape {rows.shape}")
    result = apply(Job(1), np.atleast_2d(rows))
    return result if rows.ndim == 2 else result.ravel()
