"""Catalogues, and weighted samples of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, choice, flag, floats, instance
from ._columns import ColumnLike, column, selection
from ._errors import InputError
from ._job import Job
from ._layout import Key, Layout, MissingValues, Path, absolute, key, listed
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

    #: Degrees or, after `read`, the name of the column.
    lon: Floats | str
    lat: Floats | str
    # The open files, and what opens them again after pickling.
    _file: _core.CatalogFile | None = None
    _source: dict[str, Any] | None = None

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

    @classmethod
    def read(
        cls,
        path: Path | Sequence[Path],
        lon: Key,
        lat: Key,
        *,
        unit: str | None = None,
        frame: Frame | None = None,
        drop_missing: bool = False,
        hdu: Key | None = None,
        missing_values: MissingValues = (),
        delimiter: str | None = None,
        decimal_comma: bool | None = None,
    ) -> Catalog:
        """Opens a FITS, Parquet, HDF5, NumPy or text table. Fields then name its columns.

        Only the header is read now. An analysis streams the rows, so they need not fit in memory.

        Args:
            path: A file, a glob, a directory of Parquet files, or a list of them.
            lon, lat: Columns, by name, by number from 0, or by their paths in an HDF5 file.
            unit: ``"degrees"``, ``"radians"``, ``"hours"`` or ``"sexagesimal"``. By default the
                file's, or else degrees.
            frame, drop_missing: See `Catalog`. By default the frame is the one that the file gives.
            hdu: A FITS HDU, or an HDF5 group or dataset. By default the first table.
            missing_values: Numbers or words that mean "missing", such as -9999.
            delimiter: The separator of a text table, where the guess is wrong.
            decimal_comma: Whether a text table writes 1,5 for 1.5.
        """
        source = {
            "paths": [absolute("path", item) for item in listed(path)],
            "unit": None if unit is None else instance("unit", unit, str),
            "layout": Layout(hdu, missing_values, delimiter, decimal_comma),
        }
        catalog = cls([], [], frame=frame, drop_missing=drop_missing)
        catalog._restore({"lon": key("lon", lon), "lat": key("lat", lat), "_source": source})
        if frame is None and catalog._file is not None:
            catalog.frame = catalog._file.frame()
        return catalog

    @property
    def columns(self) -> list[str]:
        """The names of the file's columns; none for a catalogue of arrays."""
        return [] if self._file is None else self._file.columns()

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_file"}

    def _restore(self, attributes: dict[str, Any]) -> None:
        super()._restore(attributes)
        if self._source is not None:
            lon, lat = str(self.lon), str(self.lat)
            if lon == lat:
                raise InputError(f"lon and lat are both the column {lon!r}")
            self._file = _core.CatalogFile(Job(), lon=lon, lat=lat, **self._source)
            # A glob is expanded once, so that every copy holds the same rows.
            self._source = {**self._source, "paths": self._file.files()}

    def __repr__(self) -> str:
        if self._file is None:
            return f"<Catalog of {len(self.lon)} sources>"
        first, *more = self._file.files()
        return f"<Catalog in {first}{f' and {len(more)} more' if more else ''}>"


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
