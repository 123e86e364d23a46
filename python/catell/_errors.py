"""The package's exception and warning."""

import importlib
import os
import sys
import warnings
from typing import Any


class InputError(ValueError):
    """The input is wrong, or past a limit. The message names it, and the way out."""

    __module__ = "catell"


class CatellWarning(UserWarning):
    """A likely mistake, or a limit that applies. `Results.warnings` lists these too."""

    __module__ = "catell"


def warn(message: str) -> None:
    """Warns at the line that called into the package."""
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CatellWarning, stacklevel=level)


def require(module: str, extra: str) -> Any:
    """Imports an optional dependency, or says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(f"this needs {module}: install catell[{extra}]") from error
