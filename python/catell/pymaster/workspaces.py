"""The public names of `pymaster.workspaces`."""

from ._spectra import (
    compute_coupled_cell,
    compute_full_master,
    deprojection_bias,
    get_general_coupling_matrix,
    uncorr_noise_deprojection_bias,
)
from ._unsupported import (
    NmtWorkspaceFlat,
    compute_coupled_cell_flat,
    compute_full_master_flat,
    deprojection_bias_flat,
)
from ._workspace import NmtWorkspace

__all__ = [
    "NmtWorkspace",
    "NmtWorkspaceFlat",
    "compute_coupled_cell",
    "compute_coupled_cell_flat",
    "compute_full_master",
    "compute_full_master_flat",
    "deprojection_bias",
    "deprojection_bias_flat",
    "get_general_coupling_matrix",
    "uncorr_noise_deprojection_bias",
]
