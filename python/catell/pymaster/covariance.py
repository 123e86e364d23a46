"""The public names of `pymaster.covariance`."""

from ._covariance import NmtCovarianceWorkspace, gaussian_covariance, get_iNKA_cell
from ._unsupported import NmtCovarianceWorkspaceFlat, gaussian_covariance_flat

__all__ = [
    "NmtCovarianceWorkspace",
    "NmtCovarianceWorkspaceFlat",
    "gaussian_covariance",
    "gaussian_covariance_flat",
    "get_iNKA_cell",
]
