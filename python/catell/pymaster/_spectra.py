"""Pseudo-spectra, their biases, and bandpowers in one call."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, floats
from .._job import Job
from . import _native
from ._bins import NmtBin
from ._defaults import iterations
from ._field import NmtField, check_compatible
from ._workspace import NmtWorkspace


def _of_pair(name: str, value: ArrayLike, f1: NmtField, f2: NmtField) -> Floats:
    array, shape = floats(name, value, None), (f1.nmaps * f2.nmaps, f1.ainfo.lmax + 1)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has {array.shape}")
    return array


def compute_coupled_cell(f1: NmtField, f2: NmtField) -> Floats:
    """The pseudo-spectra of two fields, without the shot noise of any catalogue that they share."""
    check_compatible(f1, f2)
    return f1._native.coupled_spectra(Job(), f2._native)


def deprojection_bias(
    f1: NmtField, f2: NmtField, cl_guess: ArrayLike, n_iter: int | None = None
) -> Floats:
    """The bias that template fits leave in the pseudo-spectra of maps with spectra `cl_guess`."""
    check_compatible(f1, f2, strict=True)
    guess = _of_pair("cl_guess", cl_guess, f1, f2)
    return f1._native.signal_bias(Job(), f2._native, guess, iterations(n_iter))


def uncorr_noise_deprojection_bias(
    f1: NmtField, map_var: ArrayLike, n_iter: int | None = None
) -> Floats:
    """The same bias from white noise, whose variance in one steradian is the map `map_var`."""
    variance = floats("map_var", map_var, None).ravel()
    return f1._native.map_noise_bias(Job(), variance, iterations(n_iter))


def compute_full_master(
    f1: NmtField,
    f2: NmtField,
    b: NmtBin | None = None,
    cl_noise: ArrayLike | None = None,
    cl_guess: ArrayLike | None = None,
    workspace: NmtWorkspace | None = None,
    l_toeplitz: int = -1,
    l_exact: int = -1,
    dl_band: int = -1,
    normalization: str = "MASTER",
) -> Floats:
    """The bandpowers of two fields, in the bins `b` or those of a `workspace`.

    The coupled noise `cl_noise` is subtracted, and so is the deprojection bias of `cl_guess`.
    """
    if b is None and workspace is None:
        raise SyntaxError("give either the bins b, or a workspace")
    coupled = compute_coupled_cell(f1, f2)
    noise = None if cl_noise is None else _of_pair("cl_noise", cl_noise, f1, f2)
    guess = None if cl_guess is None else _of_pair("cl_guess", cl_guess, f1, f2)
    is_biased = guess is not None and np.any(guess) and f1.n_temp + f2.n_temp > 0
    bias = deprojection_bias(f1, f2, guess) if is_biased and guess is not None else None
    if workspace is None:
        toeplitz = l_toeplitz, l_exact, dl_band
        workspace = NmtWorkspace(f1, f2, b, False, *toeplitz, normalization=normalization)
    return workspace.decouple_cell(coupled, bias, noise)


def get_general_coupling_matrix(
    pcl_mask: ArrayLike, s1: int, s2: int, n1: int, n2: int, parity: str = "all"
) -> Floats:
    """M[ℓ, ℓ′] = (2ℓ′+1) Σ (2L+1)/4π C_L (ℓ ℓ′ L; n1 −s1 s1−n1) (ℓ ℓ′ L; n2 −s2 s2−n2).

    C is `pcl_mask`, whose length is the matrix's. `parity` keeps "all" terms, or those whose
    ℓ + ℓ′ + L is "even" or "odd".
    """
    signs = {"all": 0, "even": 1, "odd": -1}
    if parity not in signs:
        raise ValueError(f"parity must be 'all', 'even' or 'odd', but got {parity!r}")
    s, n = [int(s1), int(s2)], [int(n1), int(n2)]
    return _native.general_coupling_matrix(Job(), floats("pcl_mask", pcl_mask), s, n, signs[parity])


def moore_penrose_pinvh(mat: ArrayLike, tol_pinv: float | None) -> Floats:
    """The inverse of a symmetric matrix, without eigenvalues below `tol_pinv` of the largest."""
    return _native.pseudo_inverse(Job(), floats("mat", mat, 2), tol_pinv or 0.0)
