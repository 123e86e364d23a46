"""Whatever holds numbers, to what the extension module takes. Nothing here changes its input."""

import numbers
import reprlib
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
T = TypeVar("T")


def describe(value: object) -> str:
    """What came, for an error message."""
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"{type(value).__name__} of {value.dtype} with shape {value.shape}"
    return "None" if value is None else f"{type(value).__name__} {reprlib.repr(value)}"


def refuse(name: str, value: object, accepted: str, kind: type[Exception] = TypeError) -> Exception:
    """The error for an argument: its name, what came, and what is accepted."""
    return kind(f"{name} must be {accepted}, but got {describe(value)}")


def floats(name: str, value: Any, ndim: int | None = 1, *, unit: Any = None) -> Floats:
    """`value` as aligned, contiguous, native float64, copied only if it is not that already.

    Masked entries become NaN. If both `unit` and the value's own astropy unit are set, the
    numbers are converted. `ndim=None` takes any shape.
    """
    if isinstance(value, list | tuple) and value and (is_row(value[0]) or _has_unit(value[0])):
        # NumPy would drop the masks and units of the items.
        unit = unit_of(value[0]) if unit is None else unit
        value = [floats(f"{name}[{i}]", row, None, unit=unit) for i, row in enumerate(value)]
    array = _real(name, value)
    if ndim is not None and array.ndim != ndim:
        accepted = f"a {ndim}-dimensional array" if ndim else "one number"
        raise refuse(name, value, accepted, InputError)
    own = unit_of(value)
    if unit is not None and own is not None and own != unit:
        try:
            array = np.asarray(own.to(unit, array))
        except (TypeError, ValueError):
            raise InputError(f"{name} is in '{own}', which does not convert to '{unit}'") from None
    return np.require(array, np.float64, ["C", "A"])


def is_row(value: Any) -> bool:
    """Whether this is a run of numbers, and not just one."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _has_unit(value: Any) -> bool:
    return unit_of(value) is not None


def unit_of(value: Any) -> Any:
    """The astropy unit of a quantity or column, or None."""
    unit = getattr(value, "unit", None)
    if not (hasattr(unit, "is_equivalent") and str(unit)):
        return None
    # Files spell angles in ways that astropy does not know, such as "DEG" and "radians".
    angle = str(unit).lower().removesuffix("s")
    is_angle = angle in ("deg", "degree", "rad", "radian")
    return sys.modules["astropy.units"].Unit(angle) if is_angle else unit


def _real(name: str, value: Any) -> Floats:
    accepted = "real numbers (float, integer or boolean)"
    dtype = getattr(value, "dtype", None)
    if hasattr(dtype, "na_value") and getattr(dtype, "kind", "O") in "biuf":
        value = value.to_numpy(dtype=np.float64, na_value=np.nan)  # pandas' nullable types
    try:
        array = np.asarray(value)
    except ValueError:
        raise refuse(name, value, "numbers in rows of one length", InputError) from None
    except TypeError:
        raise refuse(name, value, accepted) from None
    if array.dtype == object and array.ndim > 0:
        cells = [np.nan if _is_missing(cell) else cell for cell in array.flat]
        if all(isinstance(cell, numbers.Real | np.bool_) for cell in cells):
            array = np.array(cells, dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise refuse(name, value, accepted)
    array = array.astype(np.float64, copy=False)
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.any():
        return np.where(np.asarray(mask), np.nan, array)
    return array


def _is_missing(cell: object) -> bool:
    return cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType"


def number(name: str, value: Any) -> float:
    """One real number."""
    return float(floats(name, value, 0))


def whole(name: str, value: Any) -> int:
    """A count, an index or a size. Floats such as 1e9 are accepted if they are whole."""
    accepted = "a whole number from 0 to 2⁶³"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise refuse(name, value, accepted)
    if value < 0 or not value <= 2**63 or not float(value).is_integer():
        raise refuse(name, value, accepted, InputError)
    return int(value)  # type: ignore[call-overload, no-any-return]


def optional_whole(name: str, value: Any) -> int | None:
    """`whole`, or None."""
    return None if value is None else whole(name, value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise refuse(name, value, "True or False")
    return bool(value)


def instance(name: str, value: object, kind: type[T]) -> T:
    """`value`, if it has this type."""
    if not isinstance(value, kind):
        raise refuse(name, value, f"a {kind.__name__}")
    return value


def choice(name: str, value: T, options: Sequence[object]) -> T:
    """`value`, if it is one of the options."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise refuse(name, value, "one of " + ", ".join(map(repr, options)), InputError)
    return value


def name_pair(name: str, value: Any) -> tuple[str, str]:
    """The names of two fields."""
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not (is_pair and all(isinstance(item, str) for item in value)):
        raise refuse(name, value, "the names of two fields, like ('shear', 'density')")
    return value[0], value[1]
