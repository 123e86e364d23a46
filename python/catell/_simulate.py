"""Simulations of an analysis, and the checks of its covariance."""

from __future__ import annotations

import pathlib
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, floats
from ._job import Job
from ._layout import Path, absolute
from ._results import Results
from ._stored import Stored
from ._tables import Table


@dataclass(frozen=True)
class Options:
    """What the extension module reads of a call to `Analysis.simulate`."""

    sims: int
    seed: int
    density: str
    signal_lmax: int | None
    archive: str | None
    memory: int | None


@dataclass(frozen=True, eq=False)
class Compared(Stored):
    """Predicted numbers, and what the simulations give for them.

    Attributes:
        analytic: The prediction.
        sample: The estimate from the simulations.
        error: Its standard error. For a covariance that comes from the fourth moments.
    """

    analytic: Floats
    sample: Floats
    error: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Check(Stored):
    """The checks of one spectrum, or of all together.

    Attributes:
        name: Like ``"shear × shear EE"``.
        ell: The mean multipole of each bin.
        variance: The diagonal of the covariance.
        neighbours: Its first off-diagonal.
        mean: The mean bandpowers, against the windowed theory plus the leak.
        chi2: χ² of each simulation about their mean, with the analytic covariance.
        dof: Its degrees of freedom.
        chi2_per_dof: Its mean, over `dof`.
        tail: The share of simulations past the 5% tail of the χ² distribution.
        sample_tail: That share with the sample covariance. Like `ks`, it is None unless there are
            twice as many simulations as bins.
        ks: The Kolmogorov–Smirnov probability that both covariances give one distribution of χ².
        faults: What is wrong beyond both sampling error and a tolerance; empty if nothing is.
        verdict: One plain sentence.
    """

    name: str
    ell: Floats
    variance: Compared
    neighbours: Compared
    mean: Compared
    chi2: Floats
    dof: int
    chi2_per_dof: float
    tail: float
    sample_tail: float | None
    ks: float | None
    faults: list[str]
    verdict: str

    def __repr__(self) -> str:
        return f"<Check {self.name}: {self.verdict}>"


def check_of(parts: dict[str, Any]) -> Check:
    compared = {name: Compared(**parts[name]) for name in ("variance", "neighbours", "mean")}
    return Check(**{**parts, **compared})


class Simulated(Stored):
    """What `Analysis.simulate` gives. Vectors and matrices run over `Results.data_vector`.

    Attributes:
        results: The run whose covariance is checked: that of the data, or of one mock survey
            where the simulations draw their own sources.
        bandpowers: Shape (simulations, points).
        theory: The spectra that were drawn, through the long windows.
        leak: What the signal past the end of those windows adds to the mean.
    """

    def __init__(
        self, core: _core.Simulated, timings: dict[str, float], output: dict[str, Any]
    ) -> None:
        arrays = core.arrays()
        self._core = core
        self._output = output
        self.results = Results(core.results(), timings, output)
        self.bandpowers: Floats = arrays["bandpowers"]
        self.theory: Floats = arrays["theory"]
        self.leak: Floats = arrays["leak"]

    def _state(self) -> dict[str, Any]:
        return {"bytes": self._core.to_bytes(), "run": (self.results.timings, self._output)}

    def _restore(self, attributes: dict[str, Any]) -> None:
        core = _core.Simulated.from_bytes(attributes["bytes"])
        Simulated.__init__(self, core, *attributes["run"])

    def covariance(self) -> Floats:
        """The sample covariance."""
        return self._core.covariance(Job())

    def checks(self, covariance: ArrayLike | None = None) -> list[Check]:
        """The checks of each spectrum, and last, if there are several, of all together.

        Args:
            covariance: A matrix to check in place of the analytic covariance.
        """
        rows = None if covariance is None else list(floats("covariance", covariance, 2))
        return [check_of(parts) for parts in self._core.checks(Job(), rows)]

    def write(self, directory: Path) -> list[pathlib.Path]:
        """Writes the files of ``catell simulate``, and returns their paths."""
        core = self._core.to_d_ell() if self._output["d_ell"] else self._core
        return core.write(Job(), absolute("directory", directory), self._output["config"])

    def __repr__(self) -> str:
        return "<Simulated: {} simulations of {} bandpowers>".format(*self.bandpowers.shape)

    def _repr_html_(self) -> str:
        size = "{} simulations of {} bandpowers.".format(*self.bandpowers.shape)
        return Table(*self._core.table(Job())).html(size)
