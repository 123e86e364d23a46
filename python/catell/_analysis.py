"""An analysis: fields, bins, and the pairs to correlate."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from . import _core
from ._arrays import (
    Floats,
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
from ._methods import Auto, Exact, Jackknife, Method, checked_method  # noqa: F401 (old pickles name them)
from ._plan import Plan, PlannedRead, PlannedTransform
from ._results import Results
from ._simulate import Options, Simulated
from ._stored import Stored
from ._theory import Theory, tables_and_model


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
            the pair's theory, or until the rest of it would add under 0.01σ.
        epsilon: The tolerance of the transforms, from 1e-11 to 1e-2.
        added: Further terms of the covariance, by name: arrays, or files of them. Each runs over
            `Results.data_vector`, before or after scale cuts, and is for C_ℓ and never D_ℓ.
        calibration_correlations: Between the ``calibration_error`` of pairs of fields, such as
            ``{("src*", "src*"): 0.5}``. By default they are independent.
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
        added: Mapping[str, ArrayLike | Path] | None = None,
        calibration_correlations: Mapping[tuple[str, str], float] | None = None,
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
            "added": [_term(*entry) for entry in _entries("added", added)],
            "calibration_correlations": [
                _correlation(*entry)
                for entry in _entries("calibration_correlations", calibration_correlations)
            ],
        }
        self._restore({"arguments": arguments, "toml": None, "values": {}})

    @classmethod
    def from_toml(cls, path: Path, *, memory: float | None = None) -> Analysis:
        """The analysis that ``catell run`` would make of this file.

        Its ``[covariance]``, ``[[theory]]`` and ``[cosmology]`` are the defaults of `run`, and its
        ``[output]`` those of `Results.write`. A pickle holds the path, so the files must stay as
        they are.

        Args:
            path: The analysis.toml.
            memory: Bytes for its maps and its runs; by default what is available.
        """
        toml = {"path": absolute("path", path), "memory": optional_whole("memory", memory)}
        analysis = object.__new__(cls)
        analysis._restore({"arguments": None, "toml": toml, "values": {}})
        return analysis

    def _state(self) -> dict[str, Any]:
        state = {"arguments": self._arguments, "toml": self._toml, "values": self._values}
        return state | {"labels": self._labels}

    def _restore(self, attributes: dict[str, Any]) -> None:
        self._arguments: dict[str, Any] = attributes["arguments"]
        self._toml: dict[str, Any] | None = attributes["toml"]
        self._values: dict[str, tuple[Column, ...]] = attributes["values"]
        if self._toml is None:
            # Pickles of format 1 lack the first two, and those before format 4 the others.
            arguments: dict[str, Any] = {"weighting": "c_ell", "window_lmax": None}
            arguments |= {"added": [], "calibration_correlations": [], **self._arguments}
            arguments["fields"] = [p for name, own in arguments["fields"] for p in own._parts(name)]
            # Unpickling can leave an array unaligned.
            arguments["added"] = [_term(*entry) for entry in arguments["added"]]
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
        self._labels: Column | None = attributes.get("labels")
        if self._labels is not None:
            self._core = self._core.with_regions(self._labels)

    def _copy(self, **changes: Any) -> Analysis:
        new = object.__new__(type(self))
        vars(new).update(vars(self), **changes)
        return new

    def _for(self, covariance: Method | None) -> Analysis:
        """With the labels of a jackknife, which the workers of a cluster need too."""
        labels = covariance.regions if isinstance(covariance, Jackknife) else None
        if labels is None or isinstance(labels, int):
            return self
        return self._copy(_core=self._core.with_regions(labels), _labels=labels)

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
        core = self._core.with_values(Job(), instance("field", field, str), columns)
        return self._copy(_core=core, _values={**self._values, field: columns})

    def plan(
        self,
        covariance: Method | None = None,
        theory: Theory | None = None,
        *,
        threads: int | None = None,
    ) -> Plan:
        """What `run` would do, with its memory and time. It transforms nothing.

        At a high lmax it reads the rows once, to find their footprint.
        """
        core = self._for(covariance)._core
        plan = core.plan(Job(threads), checked_method(covariance), tables_and_model(theory))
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
                approximation), ``"exact"`` or an `Exact`, ``"jackknife"`` or a `Jackknife`, or
                ``"none"``.
            theory: Signal spectra for the covariance, such as ``{("shear", "shear"): cl}``. Each
                is C_ℓ from ℓ = 0 to its end, which the windows follow, with one row for each pair
                of components (EE, EB, BE, BB); rows left off the end are zero. A pair without one
                is estimated from the data. Names may be patterns, as in a `Pair`. Or a
                `catell.ccl.Model`, which can add terms to the covariance too.
            threads: By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else all cores.
            progress: True or False; by default it shows in terminals and notebooks. Or a function
                of the stage, the steps done and their total (or None), called as the run goes.
            memory: Refuses a run that cannot fit in so many bytes; by default those available.
            cache: A directory that keeps transforms for later runs, keyed by their content.
            client: A ``dask.distributed.Client``, whose workers then take the heavy steps.
            instructions: ``"avx2"`` or ``"portable"`` limit the vector instructions.
        """
        chosen, spectra = checked_method(covariance), tables_and_model(theory)
        limit = optional_whole("memory", memory)
        directory = None if cache is None else absolute("cache", cache)
        analysis = self._for(chosen)
        with cluster(client, analysis, instructions) as executor:
            job = Job(threads, instructions=instructions, progress=progress, executor=executor)
            core = analysis._core.run(job, chosen, spectra, limit, directory)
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
        noise. Clustering and momentum fields get new sources and randoms. Only the Gaussian
        covariance is computed and checked, since no other term is drawn.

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
        chosen, spectra = checked_method(covariance), tables_and_model(theory)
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
            core = _core.Simulated(job, self._core, chosen, spectra, options)
        return Simulated(core, job.timings, self._core.output())

    def __repr__(self) -> str:
        return f"<Analysis in {len(self.bins)} bins to lmax {self.bins.lmax}>"


def _pair(pair: Pair | tuple[str, str]) -> Pair:
    return pair if isinstance(pair, Pair) else Pair(*name_pair("each of pairs", pair))


def _entries(name: str, given: Mapping[Any, Any] | None) -> Iterable[tuple[Any, Any]]:
    if not (given is None or isinstance(given, Mapping)):
        raise refuse(name, given, "a dict")
    return () if given is None else given.items()


def _term(name: str, matrix: ArrayLike | Path) -> tuple[str, Floats]:
    what = f"added[{instance('each key of added', name, str)!r}]"
    if isinstance(matrix, str | os.PathLike):
        return name, _core.read_matrix(Job(), absolute(what, matrix))
    return name, floats(what, matrix, 2)


def _correlation(pair: tuple[str, str], value: float) -> tuple[tuple[str, str], float]:
    name = "calibration_correlations"
    return name_pair(f"each key of {name}", pair), number(f"{name}[{pair!r}]", value)
