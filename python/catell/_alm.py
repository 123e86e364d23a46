"""Maps that are given by their harmonic coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, choice, instance, refuse
from ._errors import InputError
from ._job import Job
from ._layout import Key, Path, absolute, optional_key
from ._maps import FRAMES, Frame
from ._stored import Stored


class SkyAlm(Stored):
    """The a_ℓm of a scalar, or of the E or B modes of a field, for `Field.map`.

    A plain complex array serves too. This class adds a frame and a name.

    Args:
        values: In healpy's order, with mmax = lmax.
        frame, name: As for `SkyMap`.
    """

    def __init__(
        self, values: ArrayLike, *, frame: Frame | None = None, name: str | None = None
    ) -> None:
        self.name = None if name is None else instance("name", name, str)
        if not np.iscomplexobj(values) or np.ndim(values) != 1 or np.ma.is_masked(values):
            raise refuse(name or "values", values, "one row of complex numbers", InputError)
        self.values: NDArray[np.complex128] = np.require(values, np.complex128, ["C", "A", "E"])
        self.frame = choice("frame", frame, FRAMES)

    @classmethod
    def read(cls, path: Path, *, hdu: Key | None = None, frame: Frame | None = None) -> SkyAlm:
        """Reads a FITS file as healpy writes it. Arguments: `SkyMap.read`."""
        file, given = absolute("path", path), choice("frame", frame, FRAMES)
        values, found = _core.read_alm(Job(), file, optional_key("hdu", hdu), given)
        return cls(values, frame=found, name=str(path))

    @property
    def _numbers(self) -> Floats:
        return self.values.view(np.float64)

    def __repr__(self) -> str:
        return f"<SkyAlm of {len(self.values)} coefficients, frame {self.frame}>"


def alms_in(value: Any) -> tuple[SkyAlm, ...]:
    """The sets of coefficients that a field's values are; none if they are maps."""

    def is_alm(item: Any) -> bool:
        kind = getattr(getattr(item, "dtype", None), "kind", "")
        return isinstance(item, SkyAlm) or kind == "c"

    is_list = isinstance(value, list | tuple) and len(value) > 0 and is_alm(value[0])
    if not (is_list or is_alm(value)):
        return ()
    sets = value if is_list or getattr(value, "ndim", 1) > 1 else [value]
    return tuple(own if isinstance(own, SkyAlm) else SkyAlm(own) for own in sets)
