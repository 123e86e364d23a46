"""HEALPix maps."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, choice, floats, instance, number, optional_whole, whole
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
        frame: With it, maps and catalogues in different frames are rotated to one.
        name: What messages call the map.
    """

    # After `read`: the column, and what the file says of the sign of U.
    _column: str | None = None
    _polarisation: str | None = None
    _file: _core.MapFile | None = None

    def __init__(
        self, values: ArrayLike, *, frame: Frame | None = None, name: str | None = None
    ) -> None:
        self.name = None if name is None else instance("name", name, str)
        self.values = floats(name or "values", values)
        self.frame = choice("frame", frame, FRAMES)
        self.nside = nside_of(name or "values", len(self.values))

    @cached_property
    def values(self) -> Floats:
        """The pixels. Asking for them makes a sparse map whole."""
        assert self._file is not None
        return self._file.values(Job())

    @property
    def _sparse(self) -> _core.MapFile | None:
        """The pixels of a fine sparse map, until `values` stands for them."""
        return None if "values" in vars(self) else self._file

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
        """Reads a HEALPix map, a HealSparse map or a MOC, with NaN for missing pixels.

        From nside 4096 on, a file that lists only some pixels takes memory only for those.

        Args:
            path: A FITS, HDF5, Parquet, NumPy or text file, or a HealSparse directory.
            column: By name or by number from 0; by default the first. ``"-U"`` flips the sign.
            hdu: A FITS HDU, or an HDF5 group or dataset.
            nside, ordering, frame: For a file that does not state them.
        """
        name = optional_key("column", column)
        file = _core.MapFile(
            Job(),
            absolute("path", path),
            [] if name is None else [name],
            optional_key("hdu", hdu),
            optional_whole("nside", nside),
            None if ordering is None else instance("ordering", ordering, str),
            choice("frame", frame, FRAMES),
        )
        sky = cls._of(file)
        sky.name = str(path)
        if (sky._polarisation or "").upper() == "IAU":
            warn(
                f"{path} declares POLCCONV = 'IAU', whose U has the opposite sign to ours. A field "
                f"that takes this SkyMap as its U flips it, but its `values` are as stored. "
                f"If column {name or 0} is U, read '-{name or 0}' to flip both"
            )
        return sky

    @classmethod
    def _of(cls, file: _core.MapFile) -> SkyMap:
        about, sky = file.about(), object.__new__(cls)
        sky.name, sky.frame, sky.nside = about["name"], about["frame"], about["nside"]
        sky._column, sky._polarisation = about["column"], about["polarisation"]
        if about["is_sparse"]:
            sky._file = file
        else:
            sky.values = file.values(Job())
        return sky

    def threshold(self, threshold: float) -> SkyMap:
        """The mask with zero wherever it is below `threshold`. Other pixels keep their values."""
        return self._of(_core.threshold(Job(), self, number("threshold", threshold)))

    def apodize(self, degrees: float) -> SkyMap:
        """The mask, falling smoothly to zero within so many degrees of its edges and holes."""
        scale = float(floats("degrees", degrees, 0, unit="deg"))
        return self._of(_core.apodize(Job(), self, scale))

    def times(self, other: SkyMap | ArrayLike) -> SkyMap:
        """The product of two masks of any nside and frame, on the pixels of the finer."""
        return self._of(_core.times(Job(), self, as_map("other", other)))

    def _state(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_file"}
        return state if self._sparse is None else {**state, "tiles": self._sparse.to_bytes()}

    def _restore(self, attributes: dict[str, Any]) -> None:
        super()._restore({name: value for name, value in attributes.items() if name != "tiles"})
        if "tiles" in attributes:
            self._file = _core.MapFile.from_bytes(self.nside, attributes["tiles"])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or self.values.dtype, copy=bool(copy))

    def __repr__(self) -> str:
        return f"SkyMap(nside={self.nside}, frame={self.frame!r}, name={self.name!r})"


def as_map(name: str, value: SkyMap | ArrayLike) -> SkyMap:
    """A map, named after its argument if it is a plain array."""
    return value if isinstance(value, SkyMap) else SkyMap(value, name=name)


def pixel_window(nside: int, lmax: int | None = None, *, spin: int = 0) -> Floats:
    """HEALPix's pixel window from ℓ = 0 to `lmax`, which is 4 nside at most, and by default."""
    size = whole("nside", nside)
    end = 4 * size if lmax is None else whole("lmax", lmax)
    return floats("window", _core.pixel_window(Job(), size, whole("spin", spin), end))
