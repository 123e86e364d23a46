"""The paper's validation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, floats, instance, optional_whole, whole
from ._catalog import Catalog
from ._cluster import cluster
from ._job import Instructions, Job, Progress
from ._layout import Path, absolute, listed
from ._maps import SkyMap
from ._methods import Method, checked_method
from ._simulate import Check, Compared, check_of
from ._stored import Stored


@dataclass(frozen=True, eq=False)
class Outcome(Stored):
    """How a case of `validate` went.

    Attributes:
        name, about: The case, and what it tests.
        paper: What the paper found, or nothing.
        sizes: The sizes of its mock survey.
        method: How its covariance was made.
        check: The checks of its spectrum, or of its two spectra as one data vector.
        block: For two spectra, every element of the block between them, row by row.
        misses: The targets that it misses.
        narrow_kernel: `check` with the narrow kernel, which is the paper's method.
    """

    name: str
    about: str
    paper: str
    sizes: str
    method: str
    check: Check
    block: Compared | None
    misses: list[str]
    narrow_kernel: Check | None = None


@dataclass(frozen=True, eq=False)
class Settings(Stored):
    """What the extension module reads of a call to `validate`. Workers get a pickle of it."""

    sims: int | None
    seed: int
    size: str
    covariance: Method | None
    selection: SkyMap | None
    shear_footprint: SkyMap | None
    galaxy_footprint: SkyMap | None
    chime: Catalog | None
    dsa: Catalog | None
    dispersion: Floats | None

    @property
    def _core(self) -> _core.Validation:
        return _core.Validation(self)


def validate(
    cases: str | Iterable[str] = (),
    *,
    sims: int | None = None,
    seed: int = 0,
    size: Literal["quick", "standard", "full"] = "standard",
    covariance: Method | None = None,
    selection: SkyMap | ArrayLike | None = None,
    shear_footprint: SkyMap | ArrayLike | None = None,
    galaxy_footprint: SkyMap | ArrayLike | None = None,
    chime: Catalog | None = None,
    dsa: Catalog | None = None,
    dispersion: ArrayLike | None = None,
    out: Path | None = None,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    instructions: Instructions = "best",
) -> list[Outcome]:
    """Runs cases of ``catell validate``. Every input has a built-in stand-in.

    Args:
        cases: Names, or their starts like ``"table1"``. By default all.
        sims: Simulations for each case; by default 1,000 or more.
        seed: The seed of positions and realisations.
        size: The size of the mock surveys; ``"full"`` is the paper's.
        covariance: The method of every covariance, in place of each case's own.
        selection: The completeness of Table I.
        shear_footprint, galaxy_footprint: Those of the shear and the LRG cases.
        chime, dsa: The positions of the bursts.
        dispersion: The bursts' C_ℓ, from ℓ = 0.
        out: A directory for the table, the report and the realisations, from which a later call
            resumes.
        threads, progress, client, instructions: As for `Analysis.run`.
    """
    maps = (selection, shear_footprint, galaxy_footprint)
    first, second, third = (m if m is None or isinstance(m, SkyMap) else SkyMap(m) for m in maps)
    settings = Settings(
        sims=optional_whole("sims", sims),
        seed=whole("seed", seed),
        size=instance("size", size, str),
        covariance=checked_method(covariance),
        selection=first,
        shear_footprint=second,
        galaxy_footprint=third,
        chime=None if chime is None else instance("chime", chime, Catalog),
        dsa=None if dsa is None else instance("dsa", dsa, Catalog),
        dispersion=None if dispersion is None else floats("dispersion", dispersion),
    )
    names = [instance("each of cases", name, str) for name in listed(cases)]
    directory = None if out is None else absolute("out", out)
    with cluster(client, settings, instructions) as executor:
        job = Job(threads, instructions=instructions, progress=progress, executor=executor)
        return [_outcome(parts) for parts in settings._core.run(job, names, directory)]


def _outcome(parts: dict[str, Any]) -> Outcome:
    block = parts["block"] and Compared(**parts["block"])
    checks = {name: check_of(parts[name]) for name in ("check", "narrow_kernel")}
    return Outcome(**{**parts, **checks, "block": block})
