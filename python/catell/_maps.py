"""HEALPix maps."""

from __future__ import annotations

import math
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import choice, floats, instance, optional_whole
from ._errors import InputError, warn
from ._job import Job
from ._layout import Key, Path, absolute, optional_key
from ._stored import Stored

Frame: TypeAlias = Literal["equatorial", "galactic", "ecliptic"]
FRAMES = ("equatorial", "galactic", "ecliptic", None)


def nside_of(name: str, pixels: int) -> int:
    """The resolution of a map of so many pixels."""
    nside = math.isqrt(pixels // 12)
    if nside == 0 or pixels != 12 * nside**2:
        raise InputError(f"{name} must be a HEALPix map of 12 nside² pixels, but has {pixels}")
    return nside


class SkyMap(Stored):
    """A full-sky HEALPix map in RING order.

    A plain array serves wherever a map is wanted. This class adds a frame and a name, and marks a
    map where one value per source is expected too, as for the templates of a catalogue.

    Args:
        values: 12 nside² pixels. NaN, UNSEEN and masked entries are missing.
        frame: If the catalogues declare another frame, they are rotated to this one.
        name: What messages call the map.
    """

    def __init__(
        self, values: ArrayLike, *, frame: Frame | None = None, name: str | None = None
    ) -> None:
        self.name = None if name is None else instance("name", name, str)
        self.values = floats(name or "values", values)
        self.frame = choice("frame", frame, FRAMES)
        self.nside = nside_of(name or "values", len(self.values))

    @classmethod
    def read(
        cls,
        path: Path,
        column: Key | None = None,
        *,
        hdu: Key | None = None,
        nside: int | None = None,
        ordering: Literal["ring", "nested"] | None = None,
        frame: Frame | None = None,
    ) -> SkyMap:
        """Reads a HEALPix or HealSparse map, in RING order and with NaN for missing pixels.

        Args:
            path: A FITS, HealSparse, HDF5, NumPy or text file.
            column: By name or by number from 0; by default the first. ``"-U"`` flips the sign.
            hdu: A FITS HDU, or an HDF5 group or dataset.
            nside, ordering, frame: For a file that does not state them.
        """
        file, name = absolute("path", path), optional_key("column", column)
        read = _core.read_maps(
            Job(),
            file,
            [] if name is None else [name],
            optional_key("hdu", hdu),
            optional_whole("nside", nside),
            None if ordering is None else instance("ordering", ordering, str),
            choice("frame", frame, FRAMES),
        )
        if read["iau_polarization"] and not (name or "").startswith("-"):
            warn(
                f"{path} declares POLCCONV = 'IAU', whose U has the opposite sign to ours. "
                f"If column {name or 0} is U, read '-{name or 0}'"
            )
        return cls(read["maps"][0], frame=read["frame"], name=str(path))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or self.values.dtype, copy=bool(copy))

    def __repr__(self) -> str:
        return f"SkyMap(nside={self.nside}, frame={self.frame!r}, name={self.name!r})"


def as_map(name: str, value: SkyMap | ArrayLike) -> SkyMap:
    """A map, named after its argument if it is a plain array."""
    return value if isinstance(value, SkyMap) else SkyMap(value, name=name)
