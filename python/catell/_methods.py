"""Methods for the covariance."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ._arrays import choice, instance, number, whole
from ._columns import column
from ._stored import Stored


@dataclass(frozen=True, kw_only=True)
class Exact(Stored):
    """Settings of the exact covariance, to pass as ``covariance=``.

    Attributes:
        solver: ``"dense"`` has no random error and takes only sampled fields. ``"probe"`` takes
            every field and any number of sources. ``"auto"`` picks the faster.
        tolerance: The probe solver stops once no variance has a relative standard error above this.
        max_probes: It stops sooner, with a warning, after this many draws.
        seed: The seed of the draws.
        memory: Bytes for the dense solver's blocks, or for draws that are paired.
        signal_lmax: Signal past this multipole counts as white variance on each source. By default
            both solvers follow it for as long as the masks couple it down.
    """

    solver: Literal["auto", "dense", "probe"] = "auto"
    tolerance: float = 0.01
    max_probes: int = 100_000
    seed: int = 0
    memory: int = 1_000_000_000
    signal_lmax: int | None = None

    def __post_init__(self) -> None:
        choice("solver", self.solver, ("auto", "dense", "probe"))
        vars(self)["tolerance"] = number("tolerance", self.tolerance)
        for name in ("max_probes", "seed", "memory"):
            vars(self)[name] = whole(name, getattr(self, name))
        if self.signal_lmax is not None:
            vars(self)["signal_lmax"] = whole("signal_lmax", self.signal_lmax)


@dataclass(frozen=True, kw_only=True)
class Auto(Stored):
    """Settings of the default covariance, to pass as ``covariance=``.

    It is exact at low multipoles, and takes the narrow kernel from where it has measured the two
    to agree.

    Attributes:
        tolerance, seed, memory: As for `Exact`.
        budget: The most work for the exact part, in seconds of one core of a reference machine.
            Work is counted and not timed, so results repeat. By default 300, or three times the
            work of the narrow kernel if that is more.
    """

    tolerance: float = 0.012
    budget: float | None = None
    seed: int = 0
    memory: int = 2_000_000_000

    def __post_init__(self) -> None:
        vars(self)["tolerance"] = number("tolerance", self.tolerance)
        for name in ("seed", "memory"):
            vars(self)[name] = whole(name, getattr(self, name))
        if self.budget is not None:
            vars(self)["budget"] = number("budget", self.budget)


@dataclass(frozen=True, eq=False, kw_only=True)
class Jackknife(Stored):
    """Settings of the jackknife, to pass as ``covariance=``.

    It takes the covariance from the scatter between regions of the sky, with no model.

    Attributes:
        regions: So many regions of equal weight, from 4 to 256. Or a label for each row of one
            catalogue or map, as an array or the name of a column; other rows then take the label
            of one nearby. By default those of the analysis.toml, or else 32.
        analytic: Settings of the analytic covariance, towards which the correlations are shrunk.
    """

    regions: Any = None
    analytic: Auto = Auto()

    def __post_init__(self) -> None:
        instance("analytic", self.analytic, Auto)
        if self.regions is not None:
            convert = whole if isinstance(self.regions, numbers.Real) else column
            vars(self)["regions"] = convert("regions", self.regions)


Method: TypeAlias = Literal["auto", "nka", "exact", "jackknife", "none"] | Auto | Exact | Jackknife


def checked_method(covariance: Method | None) -> Method | None:
    """`covariance`, if it is a method."""
    if covariance is None or isinstance(covariance, Auto | Exact | Jackknife):
        return covariance
    return choice("covariance", covariance, ("auto", "nka", "exact", "jackknife", "none"))
