"""Bins of multipoles."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, floats, whole
from ._stored import Stored


class Bins(Stored):
    """Half-open bins: bin b holds ``edges[b] <= ℓ < edges[b + 1]``, each ℓ with equal weight.

    ``Bins(edges)`` is `from_edges`, and ``len(bins)`` is the number of bins.
    """

    def __init__(self, edges: ArrayLike) -> None:
        given = [whole(f"edges[{i}]", e) for i, e in enumerate(floats("edges", edges).tolist())]
        self._edges = tuple(_core.bin_edges("edges", given))

    @classmethod
    def from_edges(cls, edges: ArrayLike) -> Bins:
        """Bins between increasing whole numbers. The band limit is the last edge less one."""
        return cls(edges)

    @classmethod
    def linear(cls, min: int, max: int, width: int) -> Bins:
        """Bins of one `width` from the edge `min` to the edge `max`. The last may be narrower."""
        numbers = [whole("min", min), whole("max", max), whole("width", width)]
        return cls(_core.bin_edges("linear", numbers))

    @classmethod
    def log(cls, min: int, max: int, count: int) -> Bins:
        """`count` bins of equal width in log ℓ from the edge `min` to the edge `max`.

        Where a bin would be empty it takes one ℓ, and the rest are spaced again.
        """
        numbers = [whole("min", min), whole("max", max), whole("count", count)]
        return cls(_core.bin_edges("log", numbers))

    @property
    def edges(self) -> NDArray[np.int64]:
        """The edges: one more than there are bins."""
        return np.array(self._edges, dtype=np.int64)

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
        return isinstance(other, Bins) and self._edges == other._edges

    def __hash__(self) -> int:
        return hash(self._edges)

    def __repr__(self) -> str:
        return f"Bins({list(self._edges)})"
