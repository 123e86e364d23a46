"""This package's part of the extension module, under a name that pickles can import."""

from .._core import _pymaster

globals().update({name: getattr(_pymaster, name) for name in _pymaster.__all__})
