"""An analysis: fields, bins, and the pairs to correlate."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from . import _core
from ._arrays import (
    Floats,
    choice,
    flag,
    floats,
    instance,
    name_pair,
    number,
    optional_whole,
    refuse,
    whole,
)
from ._bins import Bins
from ._cluster import cluster
from ._columns import Column, ComponentsLike, components
from ._errors import InputError
from ._field import Field
from ._job import Instructions, Job, Progress
from ._layout import Path, absolute
from ._plan import Plan, PlannedRead, PlannedTransform
from ._results import Results
from ._simulate import Options, Simulated
from ._stored import Stored


@dataclass(frozen=True)
class Pair(Stored):
    """Two fields to correlate, with a scale cut.

    Only bins that lie wholly within ``min_ell <= ℓ <= max_ell`` are kept. All bins still take part
    in decoupling. A name may be a pattern like ``"src*"``. Where several match a pair, an exact
    name wins, then the pattern with more letters, then the later.

    Attributes:
        auto_only: Of the pairs that two patterns match, keeps only each field with itself.
        null: Marks a null test, such as shear × PSF: see `Results.verdicts`.
    """

    first: str
    second: str
    min_ell: int | None = None
    max_ell: int | None = None
    auto_only: bool = False
    null: bool = False

    def __post_init__(self) -> None:
        name_pair("a pair", (self.first, self.second))
        for name in ("min_ell", "max_ell"):
            vars(self)[name] = optional_whole(name, getattr(self, name))
        for name in ("auto_only", "null"):
            vars(self)[name] = flag(name, getattr(self, name))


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


Method: TypeAlias = Literal["auto", "nka", "exact", "none"] | Auto | Exact
Theory: TypeAlias = Mapping[tuple[str, str], ArrayLike]


class Analysis(Stored):
    """Named fields and bins. The bins set the band limit of every transform.

    An analysis keeps the mask work of its last run, so a second run costs less.

    Args:
        fields: The fields, by name.
        bins: The bins of multipoles.
        pairs: The spectra to compute, as `Pair` or two names. By default every pair, in order.
        mask_lmax: The band limit of the masks. By default it is 2 lmax, which makes the coupling
            exact, and more where the windows need that.
        window_lmax: The last multipole of every pair's long windows. By default they go as far as
            the pair's theory, or until the rest of it would add under 0.02σ.
        epsilon: The tolerance of the transforms, from 1e-11 to 1e-2.
    """

    def __init__(
        self,
        fields: Mapping[str, Field],
        bins: Bins,
        *,
        pairs: Iterable[Pair | tuple[str, str]] | None = None,
        mask_lmax: int | None = None,
        window_lmax: int | None = None,
        epsilon: float = 1e-5,
    ) -> None:
        if not isinstance(fields, Mapping):
            raise refuse("fields", fields, "a dict from names to fields")
        if not (pairs is None or isinstance(pairs, Iterable)):
            raise refuse("pairs", pairs, "a list of pairs")
        named = [
            (instance("a field's name", name, str), instance(f"fields[{name!r}]", field, Field))
            for name, field in fields.items()
        ]
        arguments = {
            "fields": named,
            "edges": instance("bins", bins, Bins).edges.tolist(),
            "pairs": None if pairs is None else [_pair(pair) for pair in pairs],
            "mask_lmax": optional_whole("mask_lmax", mask_lmax),
            "epsilon": number("epsilon", epsilon),
            "weighting": bins.weighting,
            "window_lmax": optional_whole("window_lmax", window_lmax),
        }
        self._restore({"arguments": arguments, "toml": None, "values": {}})

    @classmethod
    def from_toml(cls, path: Path, *, memory: float | None = None) -> Analysis:
        """The analysis that ``catell run`` would make of this file.

        Its ``[covariance]`` and ``[[theory]]`` are the defaults of `run`, and its ``[output]``
        those of `Results.write`. A pickle holds the path, so the files must stay as they are.

        Args:
            path: The analysis.toml.
            memory: Bytes for its maps and its runs; by default what is available.
        """
        toml = {"path": absolute("path", path), "memory": optional_whole("memory", memory)}
        analysis = object.__new__(cls)
        analysis._restore({"arguments": None, "toml": toml, "values": {}})
        return analysis

    def _state(self) -> dict[str, Any]:
        return {"arguments": self._arguments, "toml": self._toml, "values": self._values}

    def _restore(self, attributes: dict[str, Any]) -> None:
        self._arguments: dict[str, Any] = attributes["arguments"]
        self._toml: dict[str, Any] | None = attributes["toml"]
        self._values: dict[str, tuple[Column, ...]] = attributes["values"]
        if self._toml is None:
            # Pickles of format 1 lack these.
            arguments = {"weighting": "c_ell", "window_lmax": None, **self._arguments}
            arguments["fields"] = [p for name, own in arguments["fields"] for p in own._parts(name)]
            self._core = _core.Analysis(Job(), **arguments)
        else:
            path = self._toml["path"]
            memory, files = self._toml["memory"], self._toml.get("files", [])
            self._core = _core.Analysis.from_toml(Job(), path, memory, files)
            # A pattern is expanded once, so that every copy holds the same rows.
            self._toml["files"] = self._core.catalog_files()
            text = self._core.output()["config"]
            if self._toml.setdefault("text", text) != text:
                raise InputError(f"{path} has changed since it was read: call from_toml again")
        for field, values in self._values.items():
            self._core = self._core.with_values(Job(), field, values)

    @property
    def bins(self) -> Bins:
        """The bins."""
        return Bins(self._core.edges(), weighting=self._core.weighting())

    @property
    def field_names(self) -> list[str]:
        """The names of the fields, with one for each part of a split."""
        return self._core.field_names()

    def with_values(self, field: str, values: ComponentsLike) -> Analysis:
        """The same analysis with new values for one field.

        The two share their mask work: once either has run, bandpowers cost only the transforms of
        the values. Use it for simulations, rotated shapes and null tests.
        """
        columns = components("values", values)
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        copy._core = self._core.with_values(Job(), instance("field", field, str), columns)
        copy._values = {**self._values, field: columns}
        return copy

    def plan(
        self,
        covariance: Method | None = None,
        theory: Theory | None = None,
        *,
        threads: int | None = None,
    ) -> Plan:
        """What `run` would do, with its memory and time. It transforms nothing."""
        plan = self._core.plan(Job(threads), _method(covariance), _spectra(theory))
        plan["reads"] = tuple(
            PlannedRead(source, rows, tuple(PlannedTransform(*item) for item in transforms))
            for source, rows, transforms in plan["reads"]
        )
        return Plan(**plan)

    def run(
        self,
        covariance: Method | None = None,
        theory: Theory | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
        memory: float | None = None,
        cache: Path | None = None,
        client: Any = None,
        instructions: Instructions = "best",
    ) -> Results:
        """Computes bandpowers, windows and covariance. Ctrl-C stops it.

        Args:
            covariance: ``"auto"`` (the default) or an `Auto`, ``"nka"`` (the narrow-kernel
                approximation), ``"exact"`` or an `Exact`, or ``"none"``.
            theory: Signal spectra for the covariance, such as ``{("shear", "shear"): cl}``. Each
                is C_ℓ from ℓ = 0 to its end, which the windows follow, with one row for each pair
                of components (EE, EB, BE, BB); rows left off the end are zero. A pair without one
                is estimated from the data. Names may be patterns, as in a `Pair`.
            threads: By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else all cores.
            progress: True or False; by default it shows in terminals and notebooks. Or a function
                of the stage, the steps done and their total (or None), called as the run goes.
            memory: Refuses a run that cannot fit in so many bytes; by default those available.
            cache: A directory that keeps transforms for later runs, keyed by their content.
            client: A ``dask.distributed.Client``, whose workers then take the heavy steps.
            instructions: ``"avx2"`` or ``"portable"`` limit the vector instructions.
        """
        method, spectra = _method(covariance), _spectra(theory)
        limit = optional_whole("memory", memory)
        directory = None if cache is None else absolute("cache", cache)
        with cluster(client, self, instructions) as executor:
            job = Job(threads, instructions=instructions, progress=progress, executor=executor)
            core = self._core.run(job, method, spectra, limit, directory)
        return Results(core, job.timings, self._core.output())

    def simulate(
        self,
        sims: int,
        covariance: Method | None = None,
        theory: Theory | None = None,
        *,
        seed: int = 0,
        density: Literal["lognormal", "gaussian"] = "lognormal",
        signal_lmax: int | None = None,
        archive: Path | None = None,
        threads: int | None = None,
        progress: Progress = None,
        memory: float | None = None,
        client: Any = None,
        instructions: Instructions = "best",
    ) -> Simulated:
        """Simulates the analysis, to check its covariance.

        Sampled and map fields keep their positions, weights and masks, and get Gaussian signal and
        noise. Clustering and momentum fields get new sources and randoms.

        Args:
            sims: The number of simulations. A larger one gives the same ones, and then more.
            covariance, theory: As for `run`. A pair without theory takes its signal from the data.
            seed: The seed.
            density: What the sources of clustering fields follow.
            signal_lmax: Signal past it counts as white variance; by default 1.5 lmax + 32, or the
                end of a map's windows if that is later.
            archive: A directory that keeps the simulations, so that a later call resumes them.
            threads, progress, memory, client, instructions: As for `run`.
        """
        method, spectra = _method(covariance), _spectra(theory)
        options = Options(
            sims=whole("sims", sims),
            seed=whole("seed", seed),
            density=instance("density", density, str),
            signal_lmax=optional_whole("signal_lmax", signal_lmax),
            archive=None if archive is None else absolute("archive", archive),
            memory=optional_whole("memory", memory),
        )
        with cluster(client, self, instructions) as executor:
            job = Job(threads, instructions=instructions, progress=progress, executor=executor)
            core = _core.Simulated(job, self._core, method, spectra, options)
        return Simulated(core, job.timings, self._core.output())

    def __repr__(self) -> str:
        return f"<Analysis in {len(self.bins)} bins to lmax {self.bins.lmax}>"


def _pair(pair: Pair | tuple[str, str]) -> Pair:
    return pair if isinstance(pair, Pair) else Pair(*name_pair("each of pairs", pair))


def _method(covariance: Method | None) -> Method | None:
    if covariance is None or isinstance(covariance, Auto | Exact):
        return covariance
    return choice("covariance", covariance, ("auto", "nka", "exact", "none"))


def _spectra(theory: Theory | None) -> list[tuple[tuple[str, str], list[Floats]]] | None:
    if theory is None:
        return None
    if not isinstance(theory, Mapping):
        raise refuse("theory", theory, "a dict like {('shear', 'shear'): cl}")
    spectra = []
    for pair, given in theory.items():
        name = f"theory[{pair!r}]"
        cl = floats(name, given, None)
        if not 1 <= cl.ndim <= 3 or cl.size == 0:
            accepted = "C_ℓ from ℓ = 0, with shape (ℓ,), (pairs, ℓ) or (2, 2, ℓ)"
            raise refuse(name, cl, accepted, InputError)
        spectra.append((name_pair("each key of theory", pair), list(cl.reshape(-1, cl.shape[-1]))))
    return spectra
