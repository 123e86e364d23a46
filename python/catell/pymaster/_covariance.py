"""The Gaussian covariance in the narrow-kernel approximation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, whole
from .._job import Job
from .._stored import Stored
from . import _native
from ._bins import NmtBin
from ._catalog import check_retained
from ._field import NmtField, check_compatible
from ._maps import components
from ._spectra import compute_coupled_cell
from ._workspace import NmtWorkspace, Path, check_toeplitz, file_errors, spectra


class NmtCovarianceWorkspace(Stored):
    """What the covariance of the spectra `fla1` × `fla2` and `flb1` × `flb2` takes from masks and
    catalogues, or that in the file `fname`. The second pair defaults to the first.

    With `all_spins` it serves fields of any spins on the same masks. The Toeplitz arguments are
    checked, and the exact coupling is computed.
    """

    def __init__(
        self,
        fla1: NmtField | None,
        fla2: NmtField | None,
        flb1: NmtField | None = None,
        flb2: NmtField | None = None,
        all_spins: bool = False,
        l_toeplitz: int = -1,
        l_exact: int = -1,
        dl_band: int = -1,
        fname: Path | None = None,
    ) -> None:
        if fname is not None:
            open(fname, "rb").close()  # for the system's own error
            self.wsp, self.all_spins = _native.CovarianceWorkspace.read(Job(), fname)
        elif fla1 is None or fla2 is None:
            raise ValueError("a covariance workspace needs fla1 and fla2, or else fname")
        else:
            fields = fla1, fla2, flb1 or fla1, flb2 or fla2
            check_toeplitz(l_toeplitz, l_exact, dl_band, fields[0], fields[2])
            check_retained(*(field for field in fields if field.minfo is None))
            self.wsp = _native.CovarianceWorkspace.of(Job(), [field._native for field in fields])
            self.all_spins = bool(all_spins)
        self.lmax, self.lmax_mask = self.wsp.lmax, self.wsp.lmax_mask
        self.spin_a1, self.spin_a2, self.spin_b1, self.spin_b2 = self.wsp.spins
        terms = (np.array(self.wsp.has(*maps)) for maps in ((0, 1), (1, 0), (1, 1)))
        self.has_SN, self.has_NS, self.has_NN = terms

    @classmethod
    def from_fields(
        cls,
        fla1: NmtField,
        fla2: NmtField,
        flb1: NmtField | None = None,
        flb2: NmtField | None = None,
        *,
        all_spins: bool = False,
        l_toeplitz: int = -1,
        l_exact: int = -1,
        dl_band: int = -1,
    ) -> "NmtCovarianceWorkspace":
        """The workspace of two pairs of fields."""
        return cls(fla1, fla2, flb1, flb2, all_spins, l_toeplitz, l_exact, dl_band)

    @classmethod
    def from_file(cls, fname: Path) -> "NmtCovarianceWorkspace":
        """The workspace in a file that `write_to` made."""
        return cls(None, None, fname=fname)

    def write_to(self, fname: Path) -> None:
        """Writes eight spectra of masks to a FITS file, which only catell reads."""
        with file_errors():
            self.wsp.write(Job(), fname, self.all_spins)

    def gaussian_covariance(
        self,
        cla1b1: ArrayLike,
        cla1b2: ArrayLike,
        cla2b1: ArrayLike,
        cla2b2: ArrayLike,
        wa: NmtWorkspace,
        wb: NmtWorkspace | None = None,
        coupled: bool = False,
        spins: Sequence[int] | None = None,
    ) -> Floats:
        """The covariance of the bandpowers of `wa` and `wb`, or with `coupled` of pseudo-spectra.

        The four spectra are best made by `get_iNKA_cell`. For catalogues they hold no shot noise,
        which is added here. Spectrum i in band b has the index b · ncls + i.
        """
        spins = self.wsp.spins if spins is None else [whole("spins", spin) for spin in spins]
        if len(spins) != 4 or not (self.all_spins or spins == self.wsp.spins):
            raise ValueError(
                f"spins must be {self.wsp.spins}, or any four if the workspace has all_spins=True"
            )
        a1, a2, b1, b2 = map(components, spins)
        workspaces = [w._unbinned() if coupled else w._filled() for w in (wa, wb or wa)]
        if [workspace.ncls for workspace in workspaces] != [a1 * a2, b1 * b2]:
            raise ValueError(f"wa and wb are not the workspaces of fields with spins {spins}")
        signals = [
            spectra("cla1b1", cla1b1, a1 * b1, self.lmax),
            spectra("cla1b2", cla1b2, a1 * b2, self.lmax),
            spectra("cla2b1", cla2b1, a2 * b1, self.lmax),
            spectra("cla2b2", cla2b2, a2 * b2, self.lmax),
        ]
        return self.wsp.covariance(Job(), spins, signals, None if coupled else workspaces)


def gaussian_covariance(
    cw: NmtCovarianceWorkspace,
    spin_a1: int,
    spin_a2: int,
    spin_b1: int,
    spin_b2: int,
    cla1b1: ArrayLike,
    cla1b2: ArrayLike,
    cla2b1: ArrayLike,
    cla2b2: ArrayLike,
    wa: NmtWorkspace,
    wb: NmtWorkspace | None = None,
    coupled: bool = False,
) -> Floats:
    """`cw.gaussian_covariance`, with the spins spelt out."""
    spins = [spin_a1, spin_a2, spin_b1, spin_b2]
    return cw.gaussian_covariance(cla1b1, cla1b2, cla2b1, cla2b2, wa, wb, coupled, spins)


def get_iNKA_cell(
    fla: NmtField,
    flb: NmtField,
    cl_guess: ArrayLike | None = None,
    w: NmtWorkspace | None = None,
) -> Floats:
    """The spectra that a covariance takes: pseudo-spectra over the mean product of the masks.

    They are measured, or else `cl_guess` is coupled, by the workspace `w` if there is one.
    """
    check_compatible(fla, flb)
    if cl_guess is None:
        coupled = compute_coupled_cell(fla, flb)
    else:
        one_band = NmtBin.from_edges([0], [fla.ainfo.lmax + 1])
        coupled = (w or NmtWorkspace(fla, flb, one_band)).couple_cell(cl_guess)
    overlap = fla._native.overlap(Job(), flb._native)
    return coupled / overlap if overlap else np.zeros_like(coupled)
