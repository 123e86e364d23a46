"""The public names of `pymaster.utils`."""

from ._defaults import (
    NmtParams,
    get_default_params,
    nmt_params,
    set_n_iter_default,
    set_sht_calculator,
    set_tol_pinv_default,
)
from ._maps import NmtAlmInfo, NmtMapInfo, alm2map, map2alm, mask_apodization, synfast_spherical
from ._spectra import moore_penrose_pinvh
from ._unsupported import mask_apodization_flat, synfast_flat

__all__ = [
    "NmtAlmInfo",
    "NmtMapInfo",
    "NmtParams",
    "alm2map",
    "get_default_params",
    "map2alm",
    "mask_apodization",
    "mask_apodization_flat",
    "moore_penrose_pinvh",
    "nmt_params",
    "set_n_iter_default",
    "set_sht_calculator",
    "set_tol_pinv_default",
    "synfast_flat",
    "synfast_spherical",
]
