"""Pickles that carry a version."""

from typing import Any

from ._errors import InputError

# Raise this when an attribute of a stored class changes, and convert older states on loading.
FORMAT = 4


class Stored:
    """An object that pickles as the format's version and its attributes."""

    def __getstate__(self) -> tuple[int, dict[str, Any]]:
        return FORMAT, self._state()

    def __setstate__(self, state: tuple[int, dict[str, Any]]) -> None:
        version, attributes = state
        if version not in range(1, FORMAT + 1):
            raise InputError(
                f"this pickle of a {type(self).__name__} has format {version}, but this release "
                f"reads formats up to {FORMAT}: upgrade catell"
            )
        self._restore(attributes)

    def _state(self) -> dict[str, Any]:
        return vars(self)

    def _restore(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
