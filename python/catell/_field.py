"""Fields, as users describe them. They have no band limit, and hold no results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from ._arrays import Floats, flag, floats, instance, is_row, optional_whole, refuse, unit_of
from ._catalog import Catalog, Sample
from ._columns import Column, ColumnLike, ComponentsLike, column, components, is_column, split
from ._errors import InputError
from ._maps import SkyMap, as_map
from ._stored import Stored

Select: TypeAlias = ArrayLike | str | Sequence[str] | None
Templates: TypeAlias = Sequence[ComponentsLike] | ArrayLike | None
Redshifts: TypeAlias = tuple[ArrayLike, ArrayLike] | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Field(Stored):
    """A quantity on the sky, with its mask. Make one with `sampled`, `clustering`, `momentum` or
    `map`.

    A *column* is an array with one value for each source or pixel, one number for all of them, a
    `SkyMap`, or a name in the catalogue's file (``"-e2"`` flips the sign). The constructors share
    these arguments:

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
        quantity: What the field measures, such as ``"galaxy_shear"``, for the SACC file.
        redshifts: ``(z, nz)``, for the SACC file.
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
    redshifts: tuple[Floats, Floats] | None
    # With a default, so that pickles from before it still load.
    drop_missing: bool = False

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
    ) -> Field:
        """Values measured at sources, such as shear or dispersion measure. See `Field`."""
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
    ) -> Field:
        """Values weighted by the density of their sources, (1 + δ) a. See `clustering`."""
        return cls._checked("momentum", locals())

    @classmethod
    def map(
        cls,
        values: ComponentsLike | None,
        mask: SkyMap | ArrayLike,
        *,
        spin: int | None = None,
        noise_variance: ColumnLike | None = None,
        subtract_mean: bool = False,
        templates: Templates = None,
        beam: ArrayLike | None = None,
        pixel_window: ArrayLike | None = None,
        iterations: int | None = None,
        quantity: str | None = None,
        redshifts: Redshifts = None,
        drop_missing: bool = False,
    ) -> Field:
        """HEALPix maps in RING order. See `Field` for the other arguments.

        Args:
            mask: Weights, with the nside of the maps.
            noise_variance: Per pixel. This noise is subtracted from the auto-spectrum.
            beam: b_ℓ from ℓ = 0.
            pixel_window: From ℓ = 0. It multiplies the beam.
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
        return cls(
            kind=kind,
            sources=sources,
            mask=_mask(kind, given),
            values=components("values", given.get("values")),
            spin=optional_whole("spin", given.get("spin")),
            noise_variance=optional("noise_variance", column, _squared_unit(given.get("values"))),
            subtract_mean=flag("subtract_mean", given.get("subtract_mean", False)),
            templates=optional("templates", _templates) or (),
            lmax_deproj=optional_whole("lmax_deproj", given.get("lmax_deproj")),
            beam=optional("beam", floats),
            pixel_window=optional("pixel_window", floats),
            iterations=optional_whole("iterations", given.get("iterations")),
            quantity=optional("quantity", instance, str),
            redshifts=optional("redshifts", _redshifts),
            drop_missing=flag("drop_missing", given.get("drop_missing", False)),
        )

    def __repr__(self) -> str:
        return f"<{self.kind} Field on {self.sources.catalog if self.sources else self.mask!r}>"


def _squared_unit(values: Any) -> Any:
    try:
        return unit_of(split("values", values)[0]) ** 2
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
        given = split(name, given)
    if not (is_row(given) and all(map(is_column, given))):
        raise refuse(name, given, accepted)
    return tuple(components(f"{name}[{i}]", template) for i, template in enumerate(given))


def _redshifts(name: str, given: Any) -> tuple[Floats, Floats]:
    table = floats(name, given, 2)
    if len(table) != 2:
        raise refuse(name, table, "two rows, (z, nz)", InputError)
    return table[0], table[1]
