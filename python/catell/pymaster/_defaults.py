"""The global defaults that pymaster scripts set. The rest of catell does not read them."""

from dataclasses import asdict, dataclass
from typing import Any

from .._arrays import number, whole


@dataclass
class NmtParams:
    """The current defaults."""

    sht_calculator: str = "ducc"
    n_iter_default: int = 3
    n_iter_mask_default: int = 3
    tol_pinv_default: float = 1e-10


nmt_params = NmtParams()


def set_sht_calculator(calc_name: str) -> None:
    """Records "ducc" or "healpy". Either way, catell's own transforms are used."""
    if calc_name not in ("ducc", "healpy"):
        raise KeyError(f"calc_name must be 'ducc' or 'healpy', but got {calc_name!r}")
    nmt_params.sht_calculator = calc_name


def set_n_iter_default(n_iter: int, mask: bool = False) -> None:
    """Sets the Jacobi iterations for transforms of maps, or with `mask` of masks."""
    name = "n_iter_mask_default" if mask else "n_iter_default"
    setattr(nmt_params, name, whole("n_iter", n_iter))


def set_tol_pinv_default(tol_pinv: float) -> None:
    """Sets the relative size of the eigenvalues that template fits drop."""
    if not 0 <= tol_pinv <= 1:
        raise ValueError(f"tol_pinv must be from 0 to 1, but got {tol_pinv}")
    nmt_params.tol_pinv_default = tol_pinv


def get_default_params() -> dict[str, Any]:
    """The current defaults, by name."""
    return asdict(nmt_params)


def iterations(n_iter: int | None, *, mask: bool = False) -> int:
    """`n_iter`, or its default."""
    if n_iter is None:
        return nmt_params.n_iter_mask_default if mask else nmt_params.n_iter_default
    return whole("n_iter_mask" if mask else "n_iter", n_iter)


def tolerance(tol_pinv: float | None) -> float:
    """`tol_pinv`, or its default."""
    return nmt_params.tol_pinv_default if tol_pinv is None else number("tol_pinv", tol_pinv)
