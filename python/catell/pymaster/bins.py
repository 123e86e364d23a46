"""The public names of `pymaster.bins`."""

from ._bins import NmtBin
from ._unsupported import NmtBinFlat

__all__ = ["NmtBin", "NmtBinFlat"]
