"""Bandpowers, windows and covariance, with what is needed to read them."""

from __future__ import annotations

import dataclasses
import os
import pathlib
import tempfile
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _plots
from ._arrays import Floats, flag, name_pair
from ._bins import Bins
from ._errors import require
from ._job import Job
from ._layout import Path, absolute
from ._stored import Stored
from ._tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class FieldSummary(Stored):
    """A field, as the results know it.

    Attributes:
        name, kind, spin, quantity, redshifts: As the field was described.
        count: Sources, or pixels, of non-zero weight.
        has_data: False for a mask alone.
        footprint: A coarse HEALPix map: sources per pixel, or the mask of a map.
        template_amplitudes: The fit of each template, and then of each component of the mean.
        beam: The beam times the pixel window and the transfer, from ℓ = 0; empty without any.
        columns: What it was made from, such as ``{"values": ["e1", "-e2"], "weight": ["w"]}``.
        means: The value of each ``mean(x)`` in its expressions.
        area: (∫w)² / ∫w² of its mask w, in deg².
        density: (Σw)² / Σw² of its sources, per arcmin² of that area.
    """

    name: str
    kind: str
    spin: int
    count: int
    has_data: bool
    footprint: Floats
    template_amplitudes: Floats
    beam: Floats
    quantity: str | None
    redshifts: tuple[Floats, Floats] | None
    columns: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    means: dict[str, float] = dataclasses.field(default_factory=dict)
    area: float | None = None
    density: float | None = None

    def _restore(self, attributes: dict[str, Any]) -> None:
        # Formats 1 and 2 lack these.
        super()._restore({"columns": {}, "means": {}, **attributes})


@dataclass(frozen=True, eq=False)
class PairSpectrum(Stored):
    """The spectrum of one pair of fields. Arrays start ``[component, component]``.

    Attributes:
        ell, edges: The bins that the pair's scale cut keeps.
        bandpowers: By bin. For a field without data they are the windowed theory, or zero.
        theory: The theory through the long windows, by bin, if there is one.
        deprojection_bias: By bin. It is already subtracted from the bandpowers.
        coupled: The pseudo-spectrum by ℓ, without self-pairs or a map's noise_variance.
        condition_number: That of the binned coupling matrix.
        is_null: Whether the pair is a null test.
    """

    ell: Floats
    edges: list[int]
    bandpowers: Floats
    theory: Floats | None
    deprojection_bias: Floats
    coupled: Floats
    condition_number: float
    is_null: bool = False


@dataclass(frozen=True)
class Verdict(Stored):
    """How one spectrum, or several together, came out.

    Attributes:
        name: Like ``"shear × shear BB"``; or ``"all spectra"``, or ``"all null tests"``.
        spectrum: An index into `Results.pairs`, unless it is for several.
        is_null: Whether it has a B mode, or is of a pair that is marked as null.
        dof: The number of bandpowers, which are the degrees of freedom of χ².
        signal_to_noise: √(dᵀC⁻¹d − dof), or √(dᵀC⁻¹d) in a forecast. A null test has none.
        chi2: Against the windowed theory. A null test without one is held against zero.
        probability: The chance of a larger χ².
        fails: Whether that is below 1% over the number of verdicts that have one.
    """

    name: str
    spectrum: int | None
    is_null: bool
    dof: int
    signal_to_noise: float | None
    chi2: float | None
    probability: float | None
    fails: bool


@dataclass(frozen=True)
class CovarianceSummary(Stored):
    """How a covariance came out.

    Attributes:
        method: ``"auto"``, ``"nka"``, ``"exact (dense)"``, ``"exact (probe)"`` or ``"jackknife"``.
        lowest_eigenvalue: That of the data vector's correlation matrix.
        error: Where draws were used, the largest relative standard error of a variance. For a
            jackknife, the typical one.
        exact_lmax: For ``"auto"``, the bins are exact up to this multipole, and have the narrow
            kernel above it.
        disagreement: The largest relative difference between the two in the last exact octave, for
            the mean variance of a spectrum.
    """

    method: str
    lowest_eigenvalue: float
    error: float | None
    exact_lmax: int | None = None
    disagreement: float | None = None


@dataclass(frozen=True, eq=False)
class JackknifeSummary(Stored):
    """The regions of a jackknife, and how it came out.

    Attributes:
        regions: Their number.
        shrinkage: The share of the analytic correlations in its own, from 0 to 1.
        min_ell: For each of `Results.pairs`, the multipole of waves as long as a region. Variances
            are low in the bins that start below it.
        analytic_variances: For each element of `Results.data_vector`, the analytic variance of all
            that the jackknife measures.
        points: The longitudes, latitudes and regions of some rows, for plots.
    """

    regions: int
    shrinkage: float
    min_ell: Floats
    analytic_variances: Floats
    points: tuple[Floats, Floats, NDArray[np.int64]]


@dataclass(frozen=True)
class DataPoint(Stored):
    """One element of the data vector.

    Attributes:
        fields: The names of the pair.
        components: For each field, 0 for the scalar or E, and 1 for B.
        bin: An index into `Results.ell`.
        ell: The bin's mean multipole.
        value: The bandpower.
    """

    fields: tuple[str, str]
    components: tuple[int, int]
    bin: int
    ell: float
    value: float


class Results(Stored):
    """What `Analysis.run` gives. Every array is a fresh copy.

    A field of spin 0 has one component, and any other has two: E, then B. A pair may be named in
    either order, and the axes follow the order given.

    Attributes:
        bins: All bins, before any scale cut.
        pairs: The names of each spectrum's fields, in order.
        mask_lmax, epsilon: The accuracy of the run.
        d_ell: Whether these come from `to_d_ell`.
        covariance_summary: How the covariance came out; None if there is none.
        warnings: Likely mistakes, and limits that apply.
        notes: Choices that were made.
        timings: Seconds in each stage of the run. Stages may nest, and their names may change.
    """

    def __init__(
        self, core: _core.Results, timings: dict[str, float], output: dict[str, Any]
    ) -> None:
        summary = core.summary()
        covariance = summary["covariance"]
        self._core = core
        self._output = output
        self.bins = Bins(summary["edges"], weighting=summary["weighting"])
        self.pairs: list[tuple[str, str]] = summary["pairs"]
        self.mask_lmax: int = summary["mask_lmax"]
        self.epsilon: float = summary["epsilon"]
        self.d_ell: bool = summary["d_ell"]
        self.covariance_summary = None if covariance is None else CovarianceSummary(*covariance)
        self.warnings: list[str] = summary["warnings"]
        self.notes: list[str] = summary["notes"]
        self.timings = timings

    def _state(self) -> dict[str, Any]:
        return {"bytes": self._core.to_bytes(), "timings": self.timings, "output": self._output}

    def _restore(self, attributes: dict[str, Any]) -> None:
        core = _core.Results.from_bytes(attributes["bytes"])
        Results.__init__(self, core, attributes["timings"], attributes["output"])

    @property
    def ell(self) -> Floats:
        """The mean multipole of each bin, before any scale cut. See `spectrum` for after."""
        return self.bins.ell

    @property
    def fields(self) -> dict[str, FieldSummary]:
        """The fields, by name."""
        return {field["name"]: FieldSummary(**field) for field in self._core.fields()}

    @property
    def jackknife(self) -> JackknifeSummary | None:
        """The regions of the jackknife; None for any other method."""
        parts = self._core.jackknife()
        return None if parts is None else JackknifeSummary(**parts)

    def spectrum(self, first: str, second: str) -> PairSpectrum:
        """A pair's bandpowers, with their multipoles, theory and diagnostics."""
        return PairSpectrum(**self._core.spectrum(name_pair("the pair", (first, second))))

    def bandpowers(self, first: str, second: str) -> Floats:
        """``[component, component, bin]``, for the bins that the pair's scale cut keeps."""
        return self.spectrum(first, second).bandpowers

    def windows(self, first: str, second: str, *, long: bool = False) -> Floats:
        """``[component, component, bin, component, component, ℓ]``, up to the bins' lmax.

        With `long` they go on for as far as the masks couple power down: see `Analysis`. On
        average, the bandpowers are then ``np.tensordot(windows, cl[..., : windows.shape[-1]], 3)``.
        """
        pair = name_pair("the pair", (first, second))
        return self._core.long_windows(pair) if flag("long", long) else self._core.windows(pair)

    def covariance(self, first: tuple[str, str], second: tuple[str, str]) -> Floats:
        """The covariance of two spectra: the axes of one's bandpowers, then the other's."""
        return self._core.covariance(name_pair("first", first), name_pair("second", second))

    def errors(self, first: str, second: str) -> Floats:
        """The standard deviation of each bandpower, shaped like `bandpowers`."""
        pair = (first, second)
        errors: Floats = np.sqrt(np.einsum("ijbijb->ijb", self.covariance(pair, pair)))
        return errors

    def narrow_kernel_ratio(self, first: str, second: str) -> Floats:
        """For ``"auto"``, the narrow kernel's variance over the exact one, shaped like
        `bandpowers`. It is NaN in the bins that are not exact."""
        return self._core.narrow_kernel_ratio(name_pair("the pair", (first, second)))

    def data_points(self) -> list[DataPoint]:
        """What each element of `data_vector` is."""
        ell = self.ell.tolist()
        return [
            DataPoint(self.pairs[spectrum], (i, j), bin, ell[bin], value)
            for spectrum, i, j, bin, value in self._core.data_vector()
        ]

    def data_vector(self) -> Floats:
        """All bandpowers, as in the SACC file: pairs in order, then components, then bins.

        An auto-spectrum leaves out BE, which repeats EB.
        """
        return np.array([point[-1] for point in self._core.data_vector()])

    def joint_covariance(self) -> Floats:
        """The covariance matrix of `data_vector`."""
        return self._core.joint_covariance(Job())

    def covariance_terms(self) -> dict[str, Floats]:
        """The named terms that `joint_covariance` is the sum of.

        The first is ``"gaussian"`` or ``"jackknife"``. Then come any of ``"ssc"``, ``"connected"``
        and ``"calibration"``, and the added ones.
        """
        return dict(self._core.covariance_terms(Job()))

    def verdicts(self) -> list[Verdict]:
        """S/N, χ² and the null tests: for each spectrum of the data vector, and then for all."""
        return [Verdict(**verdict) for verdict in self._core.verdicts(Job())]

    def to_d_ell(self) -> Results:
        """A copy with each bin times ℓ(ℓ+1)/2π at its mean ℓ.

        Bandpowers, windows and covariance change together, so the windows then take C_ℓ to D_b.
        A second call changes nothing.
        """
        return Results(self._core.to_d_ell(), dict(self.timings), self._output)

    def write(
        self,
        directory: Path,
        *,
        d_ell: bool | None = None,
        full_windows: bool | None = None,
        likelihood: bool | None = None,
    ) -> list[pathlib.Path]:
        """Writes the files of ``catell run``, whole or not at all, and returns their paths.

        The options are those of ``[output]``, and default to the analysis.toml's if there is one.

        Args:
            directory: Gets spectra.sacc, spectra.csv and report.html, and spectra_covariance.fits
                if the covariance has several terms. It is made if need be.
            d_ell: Writes D_ℓ.
            full_windows: Adds spectra_windows.fits; by default whenever a field has spin.
            likelihood: Adds spectra_likelihood.sacc.
        """
        given = {"d_ell": d_ell, "full_windows": full_windows, "likelihood": likelihood}
        options = {name: flag(name, value) for name, value in given.items() if value is not None}
        settings: dict[str, Any] = {**self._output, **options}
        return self._core.write(Job(), absolute("directory", directory), **settings)

    def write_sacc(self, path: Path, *, likelihood: bool = False) -> None:
        """Writes a SACC file, with windows and covariance.

        With `likelihood` it holds only scalars and E modes, under the physical types that each
        field's `quantity` gives.
        """
        self._write(path, "likelihood" if flag("likelihood", likelihood) else "sacc")

    def write_csv(self, path: Path) -> None:
        """Writes a table with a row for each bandpower."""
        self._write(path, "csv")

    def write_windows(self, path: Path) -> None:
        """Writes the windows with their E/B mixing, which SACC cannot hold, as FITS."""
        self._write(path, "windows")

    def write_report(self, path: Path) -> None:
        """Writes one self-contained HTML page of plots and checks."""
        self._write(path, "report")

    def _write(self, path: Path, kind: str) -> None:
        self._core.write_file(Job(), absolute("path", path), kind, self._output["config"])

    def to_sacc(self, *, likelihood: bool = False) -> Any:
        """What `write_sacc` writes, as a ``sacc.Sacc``."""
        sacc = require("sacc", "sacc")
        with tempfile.TemporaryDirectory() as directory:
            path = os.path.join(directory, "spectra.sacc")
            self.write_sacc(path, likelihood=likelihood)
            return sacc.Sacc.load_fits(path)

    def plot(
        self,
        first: str,
        second: str,
        components: str | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draws bandpowers with their errors, and the windowed theory if there is one.

        Args:
            first, second: The pair.
            components: Such as ``"BB"``, or ``"0E"`` where the first field has spin 0. By
                default the scalar or E of each field.
            ax: The axes to draw on and return; by default those of a new figure.
            style: Passed to ``Axes.errorbar``.
        """
        return _plots.bandpowers(self, (first, second), components, ax, style)

    def plot_windows(
        self,
        first: str,
        second: str,
        components: str | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draws each bin's response to C_ℓ of the same components. See `plot` for arguments."""
        return _plots.windows(self, (first, second), components, ax, style)

    def plot_terms(
        self,
        first: str,
        second: str,
        components: str | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draws each term's share of the variances. See `plot` for arguments."""
        return _plots.terms(self, (first, second), components, ax, style)

    def plot_correlation(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draws the correlation matrix of `data_vector`. `style` goes to ``Axes.imshow``."""
        return _plots.correlation(self, ax, style)

    def __repr__(self) -> str:
        method = self.covariance_summary.method if self.covariance_summary else "none"
        pairs = ", ".join(" × ".join(pair) for pair in self.pairs)
        return f"<Results for {pairs} in {len(self.bins)} bins, covariance {method}>"

    def _repr_html_(self) -> str:
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return Table(*self._core.table(Job())).html(*warnings)
