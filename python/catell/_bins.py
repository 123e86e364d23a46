"""Bins of multipoles."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, floats, instance, whole
from ._stored import Stored

Weighting: TypeAlias = Literal["c_ell", "d_ell"]


class Bins(Stored):
    """Half-open bins: bin b holds ``edges[b] <= ℓ < edges[b + 1]``.

    ``Bins(edges)`` is `from_edges`, and ``len(bins)`` is the number of bins.

    With ``weighting="d_ell"``, a bandpower averages ℓ(ℓ+1)C_ℓ and not C_ℓ, and decoupling takes
    that as constant within its bin. Use it for steep spectra. The bandpower is still C_ℓ, at the
    bin's mean ℓ.
    """

    # Pickles of format 1 have none.
    _weighting: Weighting = "c_ell"

    def __init__(self, edges: ArrayLike, *, weighting: Weighting = "c_ell") -> None:
        given = [whole(f"edges[{i}]", e) for i, e in enumerate(floats("edges", edges).tolist())]
        instance("weighting", weighting, str)
        self._edges = tuple(_core.bin_edges("edges", given, weighting))
        self._weighting = weighting

    @classmethod
    def from_edges(cls, edges: ArrayLike, *, weighting: Weighting = "c_ell") -> Bins:
        """Bins between increasing whole numbers. The band limit is the last edge less one."""
        return cls(edges, weighting=weighting)

    @classmethod
    def linear(cls, min: int, max: int, width: int, *, weighting: Weighting = "c_ell") -> Bins:
        """Bins of one `width` from the edge `min` to the edge `max`. The last may be narrower."""
        numbers = [whole("min", min), whole("max", max), whole("width", width)]
        return cls(_core.bin_edges("linear", numbers, "c_ell"), weighting=weighting)

    @classmethod
    def log(cls, min: int, max: int, count: int, *, weighting: Weighting = "c_ell") -> Bins:
        """`count` bins of equal width in log ℓ from the edge `min` to the edge `max`.

        Where a bin would be empty it takes one ℓ, and the rest are spaced again.
        """
        numbers = [whole("min", min), whole("max", max), whole("count", count)]
        return cls(_core.bin_edges("log", numbers, "c_ell"), weighting=weighting)

    @property
    def edges(self) -> NDArray[np.int64]:
        """The edges: one more than there are bins."""
        return np.array(self._edges, dtype=np.int64)

    @property
    def weighting(self) -> Weighting:
        """What a bandpower averages."""
        return self._weighting

    @property
    def lmax(self) -> int:
        """The highest multipole in any bin."""
        return self._edges[-1] - 1

    @property
    def ell(self) -> Floats:
        """The mean multipole of each bin."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2.0

    def __len__(self) -> int:
        return len(self._edges) - 1

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Bins)
            and self._edges == other._edges
            and self._weighting == other._weighting
        )

    def __hash__(self) -> int:
        return hash(self._edges)

    def __repr__(self) -> str:
        weighting = "" if self._weighting == "c_ell" else f", weighting={self._weighting!r}"
        return f"Bins({list(self._edges)}{weighting})"
