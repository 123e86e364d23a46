"""Mode coupling."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, floats
from .._job import Job
from .._stored import Stored
from . import _native
from ._bins import NmtBin
from ._field import NmtField, check_compatible

Path: TypeAlias = str | PathLike[str]


@contextmanager
def file_errors() -> Iterator[None]:
    """A workspace that cannot be read or written is a RuntimeError, as in pymaster."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise RuntimeError(str(error)) from None


def check_toeplitz(l_toeplitz: int, l_exact: int, dl_band: int, *fields: NmtField) -> None:
    """Refuses the Toeplitz arguments that pymaster refuses. The others have no effect."""
    if l_toeplitz <= 0:
        return
    if any(field.pure_e or field.pure_b for field in fields):
        raise ValueError("l_toeplitz cannot be used with purification")
    lmax = fields[0].ainfo.lmax
    if not (0 < l_exact <= l_toeplitz < lmax and 0 <= dl_band < lmax):
        raise ValueError(f"need 0 < l_exact ≤ l_toeplitz < {lmax} and 0 ≤ dl_band < {lmax}")


def spectra(name: str, value: ArrayLike, rows: int, lmax: int) -> Floats:
    """`rows` spectra that reach `lmax`, cut there."""
    array = floats(name, value, 2)
    if len(array) != rows or array.shape[1] <= lmax:
        raise ValueError(f"{name} must have shape {(rows, lmax + 1)}, but has {array.shape}")
    return array[:, : lmax + 1]


class NmtWorkspace(Stored):
    """The mode coupling of two fields in some bins, or that in the file `fname`.

    With `is_teb`, `fl1` has spin 0, and the spectra are TT, TE, TB, EE, EB, BE and BB.
    `normalization` is "MASTER", which inverts the binned coupling matrix, or "FKP", which divides
    by the mean product of the masks. The Toeplitz arguments are checked, and the exact coupling
    is computed. `wsp` gives `lmax`, `lmax_fields`, `lmax_mask`, `ncls` and `bin.n_bands`.
    """

    def __init__(
        self,
        fl1: NmtField | None = None,
        fl2: NmtField | None = None,
        bins: NmtBin | None = None,
        is_teb: bool = False,
        l_toeplitz: int = -1,
        l_exact: int = -1,
        dl_band: int = -1,
        fname: Path | None = None,
        read_unbinned_MCM: bool = True,
        normalization: str = "MASTER",
    ) -> None:
        self.wsp: _native.Workspace | None = None
        self.has_unbinned = False
        if fname is not None:
            self.read_from(fname, read_unbinned_MCM)
        elif fl1 is not None and fl2 is not None and bins is not None:
            toeplitz = l_toeplitz, l_exact, dl_band
            self.compute_coupling_matrix(fl1, fl2, bins, is_teb, *toeplitz, normalization)
        elif fl1 is None and fl2 is None and bins is None:
            advice = "an empty NmtWorkspace is deprecated: use from_fields or from_file"
            warnings.warn(advice, DeprecationWarning, stacklevel=2)
        else:
            raise ValueError("a workspace needs fl1, fl2 and bins, or else fname")

    @classmethod
    def from_fields(
        cls,
        fl1: NmtField,
        fl2: NmtField,
        bins: NmtBin,
        is_teb: bool = False,
        l_toeplitz: int = -1,
        l_exact: int = -1,
        dl_band: int = -1,
        normalization: str = "MASTER",
    ) -> "NmtWorkspace":
        """The workspace of two fields."""
        toeplitz = l_toeplitz, l_exact, dl_band
        return cls(fl1, fl2, bins, is_teb, *toeplitz, normalization=normalization)

    @classmethod
    def from_file(cls, fname: Path, read_unbinned_MCM: bool = True) -> "NmtWorkspace":
        """The workspace in a FITS file of pymaster's or of catell's."""
        return cls(fname=fname, read_unbinned_MCM=read_unbinned_MCM)

    def _filled(self, kind: type[Exception] = RuntimeError) -> _native.Workspace:
        if self.wsp is None:
            raise kind("this workspace is empty: compute it, or read it from a file")
        return self.wsp

    def _unbinned(self, kind: type[Exception] = RuntimeError) -> _native.Workspace:
        workspace = self._filled(kind)
        self.check_unbinned()
        return workspace

    def check_unbinned(self) -> None:
        """Raises ValueError if the workspace lacks its unbinned coupling."""
        if not self.has_unbinned:
            raise ValueError("this workspace was not computed, or read with read_unbinned_MCM=True")

    def compute_coupling_matrix(
        self,
        fl1: NmtField,
        fl2: NmtField,
        bins: NmtBin,
        is_teb: bool = False,
        l_toeplitz: int = -1,
        l_exact: int = -1,
        dl_band: int = -1,
        normalization: str = "MASTER",
    ) -> None:
        """Replaces the contents with the coupling of two fields."""
        check_compatible(fl1, fl2)
        if bins.lmax != fl1.ainfo.lmax:
            raise ValueError(f"the bins have lmax {bins.lmax}, but the fields {fl1.ainfo.lmax}")
        check_toeplitz(l_toeplitz, l_exact, dl_band, fl1, fl2)
        if normalization not in ("MASTER", "FKP"):
            raise ValueError(f"normalization must be 'MASTER' or 'FKP', but got {normalization!r}")
        beams = [floats("beam", field.beam)[: bins.lmax + 1] for field in (fl1, fl2)]
        fields, fkp = [fl1._native, fl2._native], normalization == "FKP"
        self.wsp = _native.Workspace.of(Job(), fields, bins.bin, beams, bool(is_teb), fkp)
        self.has_unbinned = True

    def read_from(self, fname: Path, read_unbinned_MCM: bool = True) -> None:
        """Replaces the contents with those of a file. Decoupling needs no unbinned matrix."""
        with file_errors():
            self.wsp = _native.Workspace.read(Job(), fname, bool(read_unbinned_MCM))
        self.has_unbinned = bool(read_unbinned_MCM)

    def write_to(self, fname: Path) -> None:
        """Writes a FITS file that pymaster reads too. That takes the whole unbinned matrix."""
        workspace = self._unbinned()
        with file_errors():
            workspace.write(Job(), fname)

    def update_beams(self, beam1: ArrayLike, beam2: ArrayLike) -> None:
        """Replaces the beams of the two fields."""
        workspace = self._filled()
        lmax = workspace.lmax_fields
        if any(np.ndim(beam) != 1 or np.size(beam) <= lmax for beam in (beam1, beam2)):
            raise ValueError(f"each beam must be an array from ℓ = 0 to at least {lmax}")
        beams = [floats("beam", beam)[: lmax + 1] for beam in (beam1, beam2)]
        self.wsp = workspace.with_beams(Job(), beams)

    def update_bins(self, bins: NmtBin) -> None:
        """Replaces the bins with others of the same lmax."""
        if bins.bin is None:
            raise ValueError("these bins are empty")
        self.wsp = self._filled(ValueError).with_bands(Job(), bins.bin)

    def get_coupling_matrix(self) -> Floats:
        """The unbinned matrix, without beams. Spectrum i at ℓ has the index ℓ · ncls + i."""
        return self._unbinned().matrix(Job())

    def update_coupling_matrix(self, new_matrix: ArrayLike) -> None:
        """Replaces the unbinned matrix."""
        self.wsp = self._unbinned().with_matrix(Job(), floats("new_matrix", new_matrix, 2))

    def couple_cell(self, cl_in: ArrayLike) -> Floats:
        """The mean pseudo-spectra of true spectra, as (ncls, lmax + 1)."""
        workspace = self._unbinned()
        return workspace.couple(Job(), spectra("cl_in", cl_in, workspace.ncls, workspace.lmax))

    def decouple_cell(
        self,
        cl_in: ArrayLike,
        cl_bias: ArrayLike | None = None,
        cl_noise: ArrayLike | None = None,
    ) -> Floats:
        """The bandpowers of pseudo-spectra less any bias and noise, as (ncls, n_bands)."""
        workspace = self._filled()
        net = spectra("cl_in", cl_in, workspace.ncls, workspace.lmax)
        for name, term in ("cl_noise", cl_noise), ("cl_bias", cl_bias):
            if term is not None:
                net = net - spectra(name, term, workspace.ncls, workspace.lmax)
        return workspace.decouple(Job(1), net)

    def get_bandpower_windows(self) -> Floats:
        """The response of bandpowers to true spectra, as (ncls, n_bands, ncls, lmax + 1)."""
        workspace = self._unbinned(ValueError)
        shape = -1, workspace.ncls, workspace.lmax + 1, workspace.ncls
        return workspace.windows(Job()).reshape(shape).transpose(1, 0, 3, 2)
