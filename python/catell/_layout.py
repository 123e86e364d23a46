"""Paths, and how a table is laid out in its file."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ._arrays import flag, refuse, whole
from ._errors import InputError
from ._stored import Stored

Path: TypeAlias = str | os.PathLike[str]
# A column or an HDU, by name or by number from 0.
Key: TypeAlias = str | int
MissingValues: TypeAlias = float | str | Sequence[float | str]


def absolute(name: str, path: Any) -> str:
    """A path that means the same after a change of directory, and on a Dask worker."""
    if not isinstance(path, str | os.PathLike):
        raise refuse(name, path, "a path")
    return os.path.join(os.getcwd(), os.path.expanduser(os.fspath(path)))


def key(name: str, value: Any) -> str:
    """A name, or a number as text."""
    if not isinstance(value, str | int | np.integer):
        raise refuse(name, value, "a name, or a number from 0")
    return value if isinstance(value, str) else str(whole(name, value))


def optional_key(name: str, value: Any) -> str | None:
    """`key`, or None."""
    return None if value is None else key(name, value)


def listed(value: Any) -> list[Any]:
    """A list from None, one item, or several."""
    if value is None:
        return []
    is_many = hasattr(value, "__iter__") and not isinstance(value, str | bytes)
    return list(value) if is_many else [value]


def keys(name: str, value: Any) -> list[str]:
    """Names from None, one key, or several."""
    return [key(name, item) for item in listed(value)]


class Layout(Stored):
    """The settings that every reader of tables takes."""

    def __init__(self, hdu: Any, missing_values: Any, delimiter: Any, decimal_comma: Any) -> None:
        if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
            raise refuse("delimiter", delimiter, "one character", InputError)
        self.hdu = optional_key("hdu", hdu)
        self.missing_values = [str(value) for value in listed(missing_values)]
        self.delimiter = delimiter
        self.decimal_comma = None if decimal_comma is None else flag("decimal_comma", decimal_comma)
