"""The parts of pymaster that catell leaves out. Each says so when it is used."""

from typing import Any, NoReturn


def unsupported(what: str) -> NotImplementedError:
    """The error for one of those parts."""
    return NotImplementedError(
        f"catell.pymaster has no {what}: it covers HEALPix maps and catalogues on the curved sky, "
        "with scalar masks. Use pymaster for this part"
    )


def _flat(*args: Any, **kwargs: Any) -> NoReturn:
    """Flat-sky functions are not implemented."""
    raise unsupported("flat-sky functions")


class _Flat:
    """Flat-sky classes are not implemented."""

    __init__ = _flat
    from_fields = from_file = staticmethod(_flat)


NmtBinFlat = NmtFieldFlat = NmtWorkspaceFlat = NmtCovarianceWorkspaceFlat = _Flat
compute_coupled_cell_flat = compute_full_master_flat = deprojection_bias_flat = _flat
gaussian_covariance_flat = mask_apodization_flat = synfast_flat = _flat
