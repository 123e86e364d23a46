"""Fields, as users describe them. They have no band limit, and hold no results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._alm import SkyAlm, alms_in
from ._arrays import Floats, flag, floats, instance, is_row, optional_whole, refuse, unit_of, whole
from ._catalog import Catalog, Sample
from ._columns import Column, ColumnLike, ComponentsLike, column, components, is_column, separate
from ._errors import InputError
from ._maps import SkyMap, as_map
from ._split import Split
from ._stored import Stored

Select: TypeAlias = ArrayLike | str | Sequence[str] | None
Templates: TypeAlias = Sequence[ComponentsLike] | ArrayLike | None
Redshifts: TypeAlias = Sequence[ArrayLike] | ArrayLike | None
Constants: TypeAlias = Mapping[str, ArrayLike] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Field(Stored):
    """A quantity on the sky, with its mask. Make one with `sampled`, `clustering`, `momentum` or
    `map`.

    A *column* is an array with one value for each source or pixel, one number for all of them, a
    `SkyMap`, or a name in the catalogue's file, or an expression of such names, like
    ``"-(e2 - mean(e2)) / mean(R)"``. The constructors share these arguments:

    Args:
        values: One column for spin 0, or two for spin 2. None makes a mask alone, for forecasts.
        weights: A column; 1 by default.
        select: True for each source to keep or, for a file, conditions such as ``"zbin == 2"``.
        spin: For two columns that are not spin 2, or for a mask alone.
        noise_variance: A column: the variance of the noise in each component.
        subtract_mean: Subtracts the weighted mean of each component.
        templates: Contaminants to fit and subtract, each shaped like `values`. They live where
            the mask does: on the sources of a sampled field, on the randoms, or in maps.
        lmax_deproj: The highest multipole in the template fit of a clustering or momentum field.
        iterations: Transforms the field's maps as pymaster does, with so many Jacobi iterations.
            By default a map's pixels are points, and a completeness map is constant within each
            pixel. Both of those are exact at every ℓ.
        quantity: What the field measures, such as ``"galaxy_shear"``, for the SACC file and for a
            `catell.ccl.Model`.
        redshifts: ``(z, nz)``, for the same. With a split, z may be followed by one n(z) for each
            part.
        bias: The linear bias of a ``"galaxy_density"``, for a `catell.ccl.Model`.
        calibration_error: The standard deviation of m, where the field is known only up to a factor
            1 + m. It adds the term ``"calibration"`` to the covariance.
        split: A `Split`, which makes a field of each part. In names and expressions, ``{i}`` is
            then the number of the part.
        constants: Numbers for the expressions, by name. With a split, each may be a list with one
            for each part, as may `bias` and `calibration_error`.
    """

    kind: Literal["sampled", "clustering", "momentum", "map"]
    sources: Sample | None
    mask: Sample | SkyMap | None
    values: tuple[Column, ...]
    spin: int | None
    noise_variance: Column | None
    subtract_mean: bool
    templates: tuple[tuple[Column, ...], ...]
    lmax_deproj: int | None
    beam: Floats | None
    pixel_window: Floats | None
    iterations: int | None
    quantity: str | None
    redshifts: tuple[Floats, ...] | None
    # With defaults, so that pickles from before them still load.
    drop_missing: bool = False
    split: Split | None = None
    part: int | None = None
    constants: tuple[tuple[str, Any], ...] = ()
    alms: tuple[SkyAlm, ...] = ()
    transfer: Floats | None = None
    noise_spectrum: Floats | None = None
    beam_fwhm: float | None = None
    # For HEALPix's own window; 0 stands for the nside of the values.
    window_nside: int | None = None
    bias: float | list[float] | None = None
    calibration_error: float | list[float] | None = None

    @classmethod
    def sampled(
        cls,
        sources: Catalog,
        values: ComponentsLike | None,
        *,
        weights: ColumnLike | None = None,
        select: Select = None,
        spin: int | None = None,
        noise_variance: ColumnLike | None = None,
        subtract_mean: bool = False,
        templates: Templates = None,
        quantity: str | None = None,
        redshifts: Redshifts = None,
        split: Split | None = None,
        constants: Constants = None,
        pixel_window: ArrayLike | bool | int | None = None,
        bias: ArrayLike | None = None,
        calibration_error: ArrayLike | None = None,
    ) -> Field:
        """Values measured at sources, such as shear or dispersion measure. See `Field`.

        Args:
            pixel_window: For values that were taken from a map: its nside, or True if they are a
                `SkyMap`, or a table from ℓ = 0.
        """
        return cls._checked("sampled", locals())

    @classmethod
    def clustering(
        cls,
        sources: Catalog,
        *,
        randoms: Catalog | Sample | None = None,
        completeness: SkyMap | ArrayLike | None = None,
        weights: ColumnLike | None = None,
        select: Select = None,
        templates: Templates = None,
        lmax_deproj: int | None = None,
        iterations: int | None = None,
        quantity: str | None = None,
        redshifts: Redshifts = None,
        split: Split | None = None,
        constants: Constants = None,
        bias: ArrayLike | None = None,
        calibration_error: ArrayLike | None = None,
    ) -> Field:
        """The overdensity of sources. See `Field` for the other arguments.

        Args:
            randoms: Points that follow the density expected without clustering.
            completeness: A HEALPix map of that density, in place of `randoms`.
        """
        return cls._checked("clustering", locals())

    @classmethod
    def momentum(
        cls,
        sources: Catalog,
        values: ComponentsLike | None,
        *,
        randoms: Catalog | Sample | None = None,
        completeness: SkyMap | ArrayLike | None = None,
        weights: ColumnLike | None = None,
        select: Select = None,
        spin: int | None = None,
        noise_variance: ColumnLike | None = None,
        subtract_mean: bool = False,
        templates: Templates = None,
        lmax_deproj: int | None = None,
        iterations: int | None = None,
        quantity: str | None = None,
        redshifts: Redshifts = None,
        split: Split | None = None,
        constants: Constants = None,
        bias: ArrayLike | None = None,
        calibration_error: ArrayLike | None = None,
    ) -> Field:
        """Values weighted by the density of their sources, (1 + δ) a. See `clustering`."""
        return cls._checked("momentum", locals())

    @classmethod
    def map(
        cls,
        values: ComponentsLike | SkyAlm | Sequence[SkyAlm] | None,
        mask: SkyMap | ArrayLike,
        *,
        spin: int | None = None,
        noise_variance: ColumnLike | None = None,
        subtract_mean: bool = False,
        templates: Templates = None,
        beam: ArrayLike | None = None,
        pixel_window: ArrayLike | bool | int | None = None,
        iterations: int | None = None,
        quantity: str | None = None,
        redshifts: Redshifts = None,
        drop_missing: bool = False,
        transfer: ArrayLike | None = None,
        noise_spectrum: ArrayLike | None = None,
        bias: ArrayLike | None = None,
        calibration_error: ArrayLike | None = None,
    ) -> Field:
        """HEALPix maps in RING order, or their a_ℓm. See `Field` for the other arguments.

        Args:
            mask: Weights. They are taken to the nside and the frame of the values.
            noise_variance: Per pixel. This noise is subtracted from the auto-spectrum.
            beam: b_ℓ from ℓ = 0, or the FWHM of a Gaussian in arcminutes.
            pixel_window: True for HEALPix's own, or another nside for that, or a table from ℓ = 0.
            transfer: The factor by which the map has the signal, from ℓ = 0. Like the beam and the
                pixel window, it is divided out.
            noise_spectrum: N_ℓ of the map as it is given, from ℓ = 0. It is subtracted from the
                auto-spectrum, and enters the covariance.
            drop_missing: Masks and counts pixels that are UNSEEN or NaN in any of the field's
                maps, which are otherwise an error.
        """
        return cls._checked("map", locals())

    @classmethod
    def _checked(cls, kind: Any, given: dict[str, Any]) -> Field:
        """Converts the arguments of a constructor."""

        def optional(name: str, convert: Any, *more: Any) -> Any:
            return None if given.get(name) is None else convert(name, given[name], *more)

        sources = None
        if kind != "map":
            catalog = instance("sources", given["sources"], Catalog)
            sources = Sample(catalog, weights=given["weights"], select=given["select"])
        alms = alms_in(given["values"]) if kind == "map" else ()
        values = None if alms else given.get("values")
        field = cls(
            kind=kind,
            sources=sources,
            mask=_mask(kind, given),
            values=components("values", values),
            spin=optional_whole("spin", given.get("spin")),
            noise_variance=optional("noise_variance", column, _squared_unit(values)),
            subtract_mean=flag("subtract_mean", given.get("subtract_mean", False)),
            templates=optional("templates", _templates) or (),
            lmax_deproj=optional_whole("lmax_deproj", given.get("lmax_deproj")),
            iterations=optional_whole("iterations", given.get("iterations")),
            quantity=optional("quantity", instance, str),
            redshifts=optional("redshifts", _redshifts),
            drop_missing=flag("drop_missing", given.get("drop_missing", False)),
            split=optional("split", instance, Split),
            constants=optional("constants", _constants) or (),
            alms=alms,
            transfer=optional("transfer", floats),
            noise_spectrum=optional("noise_spectrum", floats),
            bias=optional("bias", _numbers),
            calibration_error=optional("calibration_error", _numbers),
            **_beam(given.get("beam")),
            **_pixel_window(given.get("pixel_window")),
        )
        field._check_parts()
        return field

    def _check_parts(self) -> None:
        count = 1 if self.split is None else self.split.count
        more = "" if self.split is None else f", or one for each of the {count} parts"
        numbers = {f"constants[{name!r}]": value for name, value in self.constants}
        numbers |= {"bias": self.bias, "calibration_error": self.calibration_error}
        for name, value in numbers.items():
            if isinstance(value, list) and (self.split is None or len(value) != count):
                raise refuse(name, value, f"one number{more}", InputError)
        if self.redshifts is not None and len(self.redshifts) not in (2, 1 + count):
            accepted = f"two rows, (z, nz){more}"
            raise refuse("redshifts", np.array(self.redshifts), accepted, InputError)

    def _parts(self, name: str) -> list[tuple[str, Field]]:
        """The field under its name, or else each part of its split."""
        if self.split is None:
            return [(name, self)]
        parts = []
        for i in range(self.split.count):
            constants = tuple((k, _of_part(v, i)) for k, v in self.constants)
            rows = self.redshifts
            redshifts = rows if rows is None or len(rows) == 2 else (rows[0], rows[1 + i])
            part = replace(self, part=i, constants=constants, redshifts=redshifts)
            error = _of_part(self.calibration_error, i)
            part = replace(part, bias=_of_part(self.bias, i), calibration_error=error)
            parts.append((f"{name}{i}", part))
        return parts

    def __repr__(self) -> str:
        return f"<{self.kind} Field on {self.sources.catalog if self.sources else self.mask!r}>"


def _squared_unit(values: Any) -> Any:
    try:
        return unit_of(separate("values", values)[0]) ** 2
    except (IndexError, TypeError, ValueError):  # no values, no unit, or one that astropy lacks
        return None


def _mask(kind: str, given: dict[str, Any]) -> Sample | SkyMap | None:
    if kind == "sampled":
        return None
    if kind == "map":
        return as_map("mask", given["mask"])
    randoms, completeness = given["randoms"], given["completeness"]
    if (randoms is None) == (completeness is None):
        raise InputError(f"a {kind} field needs either randoms or completeness, and not both")
    if completeness is not None:
        return as_map("completeness", completeness)
    if not isinstance(randoms, Catalog | Sample):
        raise refuse("randoms", randoms, "a Catalog or a Sample")
    return randoms if isinstance(randoms, Sample) else Sample(randoms)


def _templates(name: str, given: Any) -> tuple[tuple[Column, ...], ...]:
    accepted = "a list of templates, each shaped like the values; write [template] for one"
    if hasattr(given, "columns"):
        given = separate(name, given)
    if not (is_row(given) and all(map(is_column, given))):
        raise refuse(name, given, accepted)
    return tuple(components(f"{name}[{i}]", template) for i, template in enumerate(given))


def _redshifts(name: str, given: Any) -> tuple[Floats, ...]:
    return tuple(floats(name, given, 2))


def _numbers(name: str, given: Any) -> Any:
    """One number, or a list with one for each part of a split."""
    return floats(name, given, 1 if is_row(given) else 0).tolist()


def _of_part(numbers: Any, index: int) -> Any:
    return numbers[index] if isinstance(numbers, list) else numbers


def _constants(name: str, given: Any) -> tuple[tuple[str, Any], ...]:
    if not isinstance(given, Mapping):
        raise refuse(name, given, "a dict from names to numbers")
    constants = []
    for key, value in given.items():
        numbers = _numbers(f"{name}[{key!r}]", value)
        constants.append((instance(f"each key of {name}", key, str), numbers))
    return tuple(constants)


def _beam(given: Any) -> dict[str, Any]:
    if given is None or is_row(given):
        return {"beam": None if given is None else floats("beam", given)}
    if isinstance(given, bool | np.bool_):
        raise refuse("beam", given, "b_ℓ, or a FWHM in arcminutes")
    return {"beam": None, "beam_fwhm": float(floats("beam", given, 0, unit="arcmin"))}


def _pixel_window(given: Any) -> dict[str, Any]:
    if given is None or isinstance(given, bool | np.bool_):
        return {"pixel_window": None, "window_nside": 0 if given else None}
    if is_row(given):
        return {"pixel_window": floats("pixel_window", given)}
    if whole("pixel_window", given) == 0:
        raise refuse("pixel_window", given, "True, an nside, or a table", InputError)
    return {"pixel_window": None, "window_nside": int(given)}
