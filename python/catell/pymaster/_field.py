"""Fields on HEALPix maps, and what all fields have in common."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, floats, whole
from .._job import Job
from .._stored import Stored
from . import _native
from ._defaults import iterations, tolerance
from ._maps import Alms, NmtAlmInfo, NmtMapInfo, components
from ._unsupported import unsupported

T = TypeVar("T")


@dataclass
class Recipe:
    """All that the extension module needs for a field, but its mask and positions."""

    spin: int
    lmax: int
    lmax_mask: int
    n_iter: int
    n_iter_mask: int
    retain: bool
    values: Floats | None
    values_weighted: bool
    templates: Floats
    templates_weighted: bool
    tol_pinv: float
    pure: tuple[bool, bool] = (False, False)
    variance: Floats | None = None
    lmax_deproj: int = 0


def spin_of(spin: int | None, values: Floats | None) -> int:
    """`spin`, or else 0 for one row of values and 2 for two."""
    if spin is not None:
        return whole("spin", spin)
    if values is None:
        raise ValueError("a field that is only a mask needs a `spin`")
    return 0 if len(values) == 1 else 2


def template_rows(templates: ArrayLike | None, *, scalars: bool = False) -> Floats:
    """Templates as (template, component, row). With `scalars` the middle axis may be absent."""
    if templates is None:
        return np.empty((0, 0, 0))
    if not isinstance(templates, list | tuple | np.ndarray):
        raise ValueError("templates must be an array, a list or None")
    rows = floats("templates", templates, None)
    if scalars and rows.ndim == 2:
        return rows[:, None]
    return floats("templates", rows, 3) if len(rows) else np.empty((0, 0, 0))


def _present(value: T | None, what: str) -> T:
    if value is None:
        raise ValueError(f"this field has no {what}: it was given none, or is lightweight")
    return value


class NmtField(Stored):
    """A field on HEALPix pixels in RING order: one map for spin 0, or Q and U.

    `maps=None` makes a field that is only a mask, for workspaces. `templates`, with shape
    (templates, maps, pixels), are fitted and subtracted. `beam` is the transform of a symmetric
    beam, which workspaces undo. `purify_e` and `purify_b` remove ambiguous modes, and need a
    smooth mask. `n_iter` and `n_iter_mask` count Jacobi iterations, and both band limits default
    to 3 nside − 1. With `masked_on_input`, maps and templates are multiplied by the mask already.
    A `lite` field keeps neither.

    The arrays that a field gives out are copies.
    """

    is_catalog = False
    anisotropic_mask = False
    mask_a = None
    minfo: NmtMapInfo | None
    n_iter: int | None
    beam: Floats

    def __init__(
        self,
        mask: ArrayLike,
        maps: ArrayLike | None,
        *,
        spin: int | None = None,
        templates: ArrayLike | None = None,
        beam: ArrayLike | None = None,
        purify_e: bool = False,
        purify_b: bool = False,
        n_iter: int | None = None,
        n_iter_mask: int | None = None,
        tol_pinv: float | None = None,
        wcs: object = None,
        lmax: int | None = None,
        lmax_mask: int | None = None,
        masked_on_input: bool = False,
        lite: bool = False,
        mask_22: ArrayLike | None = None,
        mask_12: ArrayLike | None = None,
    ) -> None:
        if mask_22 is not None or mask_12 is not None:
            raise unsupported("anisotropic masks")
        mask = floats("mask", mask, None)
        pixels = NmtMapInfo(wcs, mask.shape)
        lmax, lmax_mask = (pixels.get_lmax() if top is None else top for top in (lmax, lmax_mask))
        if lmax <= 0 or lmax_mask <= 0:
            raise ValueError(f"lmax and lmax_mask must be positive, but are {lmax} and {lmax_mask}")
        values = None if maps is None else floats("maps", maps, 2)
        recipe = Recipe(
            spin=spin_of(spin, values),
            lmax=whole("lmax", lmax),
            lmax_mask=whole("lmax_mask", lmax_mask),
            n_iter=iterations(n_iter),
            n_iter_mask=iterations(n_iter_mask, mask=True),
            retain=not lite,
            values=values,
            values_weighted=bool(masked_on_input),
            templates=template_rows(None if maps is None else templates),
            templates_weighted=bool(masked_on_input),
            tol_pinv=tolerance(tol_pinv),
            pure=(bool(purify_e), bool(purify_b)),
        )
        if beam is not None and not (np.ndim(beam) == 1 and np.size(beam) > lmax):
            raise ValueError(f"beam must be None, or an array from ℓ = 0 to at least {lmax}")
        self._adopt(_native.Field.map(Job(), recipe, floats("mask", mask)), recipe, pixels)
        if beam is not None:
            self.beam = floats("beam", beam).copy()

    def _adopt(self, native: _native.Field, recipe: Recipe, pixels: NmtMapInfo | None) -> None:
        self._native = native
        self.minfo = pixels
        self.spin, self.nmaps = recipe.spin, components(recipe.spin)
        self.ainfo, self.ainfo_mask = NmtAlmInfo(recipe.lmax), NmtAlmInfo(recipe.lmax_mask)
        self.n_iter = None if self.is_catalog else recipe.n_iter
        self.n_iter_mask = recipe.n_iter_mask
        self.pure_e, self.pure_b = recipe.pure
        self.lite = not recipe.retain
        self.beam = np.ones(recipe.lmax + 1)
        self.alphas, self.iM = native.amplitudes(), native.normal_inverse()
        self.n_temp = 0 if self.alphas is None else len(self.alphas)

    @property
    def mask(self) -> Floats | None:
        """The mask, if it is a map."""
        return None if self.minfo is None else self._native.mask()

    @property
    def maps(self) -> Floats | None:
        """The maps after masking, deprojection and purification, if they are kept."""
        maps = None if self.is_catalog else self._native.values(Job())
        return maps if maps is not None and maps.size else None

    @property
    def temp(self) -> Floats | None:
        """The masked templates, if they are kept."""
        rows = self._native.templates()
        return rows.reshape(self.n_temp, self.nmaps, -1) if rows.size else None

    @property
    def alm(self) -> Alms | None:
        """The coefficients of the masked field, unless it is only a mask."""
        rows = self._native.alms()
        return rows if rows.size else None

    @property
    def alm_temp(self) -> Alms | None:
        """The coefficients of the masked templates, if they are kept."""
        rows = self._native.template_alms()
        return rows.reshape(self.n_temp, self.nmaps, -1) if rows.size else None

    @property
    def alm_mask(self) -> Alms:
        """The coefficients of the mask."""
        return self._native.mask_alms(Job()).ravel()

    @property
    def Nw(self) -> float:
        """The shot noise in the spectrum of the mask; zero for a map."""
        return self._native.shot_noise(Job())[0]

    @property
    def Nf(self) -> float:
        """The shot noise in the field's pseudo-spectrum; zero for a map."""
        return self._native.shot_noise(Job())[1]

    @property
    def alpha(self) -> float | None:
        """For clustering and momentum, the weight of the data over that of the mask."""
        return None

    def is_compatible(self, other: "NmtField", strict: bool = True) -> bool:
        """Whether both band limits agree and, if `strict`, both masks are maps of one nside."""
        if strict and (self.minfo is None or self.minfo != other.minfo):
            return False
        return (self.ainfo, self.ainfo_mask) == (other.ainfo, other.ainfo_mask)

    def get_mask(self) -> Floats:
        """`mask`, or a ValueError."""
        return _present(self.mask, "map of its mask")

    def get_mask_alms(self) -> Alms:
        """The coefficients of the mask."""
        return self.alm_mask

    def get_maps(self) -> Floats:
        """`maps`, or a ValueError."""
        return _present(self.maps, "maps")

    def get_alms(self) -> Alms:
        """`alm`, or a ValueError."""
        return _present(self.alm, "alms")

    def get_templates(self) -> Floats:
        """`temp`, or a ValueError."""
        return _present(self.temp, "templates")

    def get_anisotropic_mask(self) -> Floats:
        """Raises ValueError, as for any field with a scalar mask."""
        raise ValueError("this field has no anisotropic mask")

    get_anisotropic_mask_alms = get_anisotropic_mask


def check_compatible(first: NmtField, second: NmtField, *, strict: bool = False) -> None:
    """Raises ValueError unless two fields can be correlated."""
    if not first.is_compatible(second, strict=strict):
        a, b = (
            f"lmax {field.ainfo.lmax}, lmax_mask {field.ainfo_mask.lmax}"
            + (f", nside {getattr(field.minfo, 'nside', None)}" if strict else "")
            for field in (first, second)
        )
        need = "the same band limits" + (" and masks that are maps of one nside" if strict else "")
        raise ValueError(f"the fields need {need}, but have ({a}) and ({b})")
