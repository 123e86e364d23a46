"""The theory of a run: tables, or a cosmology."""

from collections.abc import Mapping
from typing import TypeAlias

from numpy.typing import ArrayLike

from ._arrays import Floats, floats, name_pair, refuse
from ._errors import InputError
from .ccl import Model

Theory: TypeAlias = Mapping[tuple[str, str], ArrayLike] | Model
Tables: TypeAlias = list[tuple[tuple[str, str], list[Floats]]]


def tables_and_model(theory: Theory | None) -> tuple[Tables, Model | None] | None:
    """What the extension module takes."""
    if theory is None:
        return None
    if isinstance(theory, Model):
        return _tables("spectra", theory.spectra), theory
    if not isinstance(theory, Mapping):
        raise refuse(
            "theory", theory, "a dict like {('shear', 'shear'): cl}, or a catell.ccl.Model"
        )
    return _tables("theory", theory), None


def _tables(what: str, theory: Mapping[tuple[str, str], ArrayLike]) -> Tables:
    tables = []
    for pair, given in theory.items():
        name = f"{what}[{pair!r}]"
        cl = floats(name, given, None)
        if not 1 <= cl.ndim <= 3 or cl.size == 0:
            accepted = "C_ℓ from ℓ = 0, with shape (ℓ,), (pairs, ℓ) or (2, 2, ℓ)"
            raise refuse(name, cl, accepted, InputError)
        tables.append((name_pair(f"each key of {what}", pair), list(cl.reshape(-1, cl.shape[-1]))))
    return tables
