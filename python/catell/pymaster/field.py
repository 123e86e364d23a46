"""The public names of `pymaster.field`."""

from ._catalog import NmtFieldCatalog, NmtFieldCatalogClustering, NmtFieldCatalogMomentum
from ._field import NmtField
from ._unsupported import NmtFieldFlat

__all__ = [
    "NmtField",
    "NmtFieldCatalog",
    "NmtFieldCatalogClustering",
    "NmtFieldCatalogMomentum",
    "NmtFieldFlat",
]
