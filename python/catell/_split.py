"""Tomographic bins."""

from __future__ import annotations

from numpy.typing import ArrayLike

from . import _columns, _core
from ._arrays import floats
from ._columns import ColumnLike
from ._errors import InputError
from ._stored import Stored


class Split(Stored):
    """How to cut a field's sources into parts. In an `Analysis`, the field ``src`` then becomes
    ``src0``, ``src1``, …, which are all read in one pass.

    Args:
        column: A column or an expression.
        values: A part for each of these values.
        edges: Or a part between each two edges, with the lower and without the upper.

    Attributes:
        count: The number of parts.
    """

    def __init__(
        self, column: ColumnLike, *, values: ArrayLike | None = None, edges: ArrayLike | None = None
    ) -> None:
        if (values is None) == (edges is None):
            raise InputError("a split needs either values or edges, and not both")
        self.column = _columns.column("column", column)
        self.values = None if values is None else floats("values", values).tolist()
        self.edges = None if edges is None else floats("edges", edges).tolist()
        self.count = _core.count_parts(self)

    def __repr__(self) -> str:
        return f"<Split in {self.count} parts>"
