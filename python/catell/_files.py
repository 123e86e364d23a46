"""Small tables, and what any file holds."""

import itertools
from collections.abc import Sequence
from html import escape

from . import _core
from ._arrays import Floats, flag, instance, refuse
from ._errors import InputError
from ._job import Job
from ._layout import Key, Layout, MissingValues, Path, absolute, keys, listed, optional_key
from ._tables import Table


def read_spectra(
    path: Path,
    columns: Key | Sequence[Key] | None = None,
    *,
    ell: Key | None = None,
    d_ell: bool | None = None,
    hdu: Key | None = None,
    missing_values: MissingValues = (),
    delimiter: str | None = None,
    decimal_comma: bool | None = None,
) -> Floats:
    """Reads functions of ℓ, such as theory spectra or a beam, as rows that start at ℓ = 0.

    Args:
        path: A table in any format that `Catalog.read` takes. See there for the last four.
        columns: By name or number; by default all but ℓ. One that is not in a list gives a
            one-dimensional array.
        ell: The column of ℓ. By default the one named like it, or else the first.
        d_ell: Whether the columns hold ℓ(ℓ+1)C_ℓ/2π, which is then converted to C_ℓ.
    """
    rows = _core.read_spectra(
        Job(),
        absolute("path", path),
        keys("columns", columns),
        optional_key("ell", ell),
        None if d_ell is None else flag("d_ell", d_ell),
        Layout(hdu, missing_values, delimiter, decimal_comma),
    )
    return rows[0] if isinstance(columns, str | int) else rows


def read_theory(
    path: Path,
    fields: Sequence[str],
    columns: str | Sequence[str] | None = None,
    *,
    ell: Key | None = None,
    d_ell: bool | None = None,
    hdu: Key | None = None,
    missing_values: MissingValues = (),
    delimiter: str | None = None,
    decimal_comma: bool | None = None,
) -> dict[tuple[str, str], Floats]:
    """Reads the theory of every pair of some fields that a file has, for `Analysis.run`.

    Args:
        path: A SACC file whose tracers have the fields' names, or a table as for `read_spectra`.
        fields: The names, such as `Analysis.field_names`.
        columns: For a table, like ``"{a}_{b}"``, which is found with the fields in either order.
            A list gives one for each pair of components.
    """
    names = [instance("each of fields", name, str) for name in listed(fields)]
    pairs = list(itertools.combinations_with_replacement(names, 2))
    found = _core.read_theory(
        Job(),
        absolute("path", path),
        pairs,
        keys("columns", columns),
        optional_key("ell", ell),
        None if d_ell is None else flag("d_ell", d_ell),
        Layout(hdu, missing_values, delimiter, decimal_comma),
    )
    both = zip(pairs, found, strict=True)
    return {(b, a) if own[1] else (a, b): own[0] for (a, b), own in both if own is not None}


def read_columns(
    path: Path,
    columns: Key | Sequence[Key],
    *,
    hdu: Key | None = None,
    missing_values: MissingValues = (),
    delimiter: str | None = None,
    decimal_comma: bool | None = None,
) -> Floats:
    """Reads columns of a small table, such as z and n(z), as rows. Arguments: `read_spectra`."""
    names, layout = keys("columns", columns), Layout(hdu, missing_values, delimiter, decimal_comma)
    if not names:
        raise refuse("columns", columns, "at least one name or number", InputError)
    rows = _core.read_columns(Job(), absolute("path", path), names, layout)
    return rows[0] if isinstance(columns, str | int) else rows


class _Inspection(str):
    """Text that a notebook shows as a table."""

    table: Table

    def _repr_html_(self) -> str:
        starter = self.partition("\n\n")[2]
        return f"{self.table.html()}<pre>{escape(starter)}</pre>"

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def inspect(
    path: Path,
    *,
    hdu: Key | None = None,
    delimiter: str | None = None,
    decimal_comma: bool | None = None,
) -> str:
    """What ``catell inspect`` prints: a file's columns and ranges, and a starter analysis.toml.

    See `Catalog.read` for the arguments.
    """
    layout = Layout(hdu, (), delimiter, decimal_comma)
    text, table = _core.inspect(Job(), absolute("path", path), layout)
    inspection = _Inspection(text)
    inspection.table = Table(*table)
    return inspection
