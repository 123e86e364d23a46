"""Columns: one number for each source or pixel."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, floats, is_row, refuse, unit_of
from ._errors import InputError
from ._maps import SkyMap

# What users give: an array, a constant, a map, or the name of a column in the catalogue's file.
ColumnLike: TypeAlias = ArrayLike | SkyMap | str
ComponentsLike: TypeAlias = ColumnLike | Sequence[ColumnLike]
# What the extension module takes. A tuple holds conditions.
Column: TypeAlias = Floats | float | SkyMap | str | tuple[str, ...]


def column(name: str, value: Any, unit: Any = None) -> Column:
    """One column, converted to `unit` if it has a unit of its own."""
    if isinstance(value, str | SkyMap):
        return value
    array = floats(name, value, None, unit=unit)
    if array.ndim > 1:
        raise refuse(name, array, "one-dimensional, or one number", InputError)
    return array if array.ndim else float(array)


def selection(value: Any) -> Column:
    """Conditions, or a column that is not zero on the rows to keep."""
    if isinstance(value, str):
        return (value,)
    if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
        return tuple(value)
    keep = column("select", value)
    # Indices, as from np.where, would otherwise be read as flags.
    if isinstance(keep, np.ndarray) and ((keep != 0) & (keep != 1) & ~np.isnan(keep)).any():
        raise refuse("select", value, "True or False for each source, not indices", InputError)
    return keep


def is_column(value: Any) -> bool:
    """Whether an item of a list is a whole column, and not one of its numbers."""
    return isinstance(value, str | SkyMap) or is_row(value)


def separate(name: str, value: Any) -> list[Any]:
    """The components of a field: none, one column, or several."""
    if value is None:
        return []
    if hasattr(value, "columns"):  # a pandas or astropy table
        return [value[key] for key in value.columns]
    if isinstance(value, list | tuple):
        nested = any(map(is_column, value[:2]))
    else:
        nested = getattr(value, "ndim", 0) > 1
    if nested and len(value) > 2:
        accepted = "one column or two, with shape (n,) or (2, n); transpose an (n, 2) array"
        raise refuse(name, value, accepted, InputError)
    return list(value) if nested else [value]


def components(name: str, value: Any) -> tuple[Column, ...]:
    """One column or two, in the unit of the first."""
    parts = separate(name, value)
    labels = [name] if len(parts) == 1 else [f"{name}[{i}]" for i in range(len(parts))]
    return tuple(
        column(label, part, unit_of(parts[0])) for label, part in zip(labels, parts, strict=True)
    )
