"""Catalogues, and weighted samples of them."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ._arrays import choice, flag, floats, instance
from ._columns import ColumnLike, column, selection
from ._errors import InputError
from ._maps import FRAMES, Frame
from ._stored import Stored


class Catalog(Stored):
    """Sources on the sky. Catalogues with identical positions, row for row, count as one.

    Contiguous float64 arrays are referred to, not copied, here and in `Field`.

    Args:
        lon, lat: Degrees, unless they carry an astropy unit.
        frame: Declares the frame, so that positions can be rotated to that of the maps.
        drop_missing: Drops and counts selected rows with a NaN or a masked entry, which are
            otherwise an error.
    """

    def __init__(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        *,
        frame: Frame | None = None,
        drop_missing: bool = False,
    ) -> None:
        self.lon = floats("lon", lon, unit="deg")
        self.lat = floats("lat", lat, unit="deg")
        if len(self.lon) != len(self.lat):
            raise InputError(f"lon has {len(self.lon)} values, but lat has {len(self.lat)}")
        self.frame = choice("frame", frame, FRAMES)
        self.drop_missing = flag("drop_missing", drop_missing)

    def __repr__(self) -> str:
        return f"<Catalog of {len(self.lon)} sources>"


class Sample(Stored):
    """Weighted sources from a catalogue. Use it to weight or select randoms.

    Args:
        catalog: The sources.
        weights: One for each source; 1 by default.
        select: True for each source to keep or, for a file, conditions such as ``"zbin == 2"``.
    """

    def __init__(
        self,
        catalog: Catalog,
        *,
        weights: ColumnLike | None = None,
        select: ArrayLike | str | Sequence[str] | None = None,
    ) -> None:
        self.catalog = instance("catalog", catalog, Catalog)
        self.weights = None if weights is None else column("weights", weights)
        self.select = None if select is None else selection(select)

    def __repr__(self) -> str:
        return f"<Sample of {self.catalog!r}>"
