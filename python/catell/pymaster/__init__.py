"""pymaster's curved-sky interface on catell's core: `import catell.pymaster as nmt`.

Signatures, defaults, array layouts and exception types are those of pymaster 3.0.1.
`docs/pymaster.md` says what is covered, and where results differ.
"""

from .. import __version__ as __version__
from . import bins as bins
from . import covariance as covariance
from . import field as field
from . import utils as utils
from . import workspaces as workspaces
from ._bins import NmtBin
from ._catalog import NmtFieldCatalog, NmtFieldCatalogClustering, NmtFieldCatalogMomentum
from ._covariance import NmtCovarianceWorkspace, gaussian_covariance, get_iNKA_cell
from ._defaults import (
    get_default_params,
    nmt_params,
    set_n_iter_default,
    set_sht_calculator,
    set_tol_pinv_default,
)
from ._field import NmtField
from ._maps import (
    NmtAlmInfo,
    NmtMapInfo,
    alm2map,
    map2alm,
    mask_apodization,
    synfast_spherical,
)
from ._spectra import (
    compute_coupled_cell,
    compute_full_master,
    deprojection_bias,
    get_general_coupling_matrix,
    moore_penrose_pinvh,
    uncorr_noise_deprojection_bias,
)
from ._unsupported import (
    NmtBinFlat,
    NmtCovarianceWorkspaceFlat,
    NmtFieldFlat,
    NmtWorkspaceFlat,
    compute_coupled_cell_flat,
    compute_full_master_flat,
    deprojection_bias_flat,
    gaussian_covariance_flat,
    mask_apodization_flat,
    synfast_flat,
)
from ._workspace import NmtWorkspace

__all__ = [
    "NmtAlmInfo",
    "NmtBin",
    "NmtBinFlat",
    "NmtCovarianceWorkspace",
    "NmtCovarianceWorkspaceFlat",
    "NmtField",
    "NmtFieldCatalog",
    "NmtFieldCatalogClustering",
    "NmtFieldCatalogMomentum",
    "NmtFieldFlat",
    "NmtMapInfo",
    "NmtWorkspace",
    "NmtWorkspaceFlat",
    "alm2map",
    "compute_coupled_cell",
    "compute_coupled_cell_flat",
    "compute_full_master",
    "compute_full_master_flat",
    "deprojection_bias",
    "deprojection_bias_flat",
    "gaussian_covariance",
    "gaussian_covariance_flat",
    "get_default_params",
    "get_general_coupling_matrix",
    "get_iNKA_cell",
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
    "uncorr_noise_deprojection_bias",
]
