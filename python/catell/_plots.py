"""Results on matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import choice
from ._errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._results import Results


def _axes(ax: Axes | None) -> Axes:
    return require("matplotlib.pyplot", "plot").subplots()[1] if ax is None else ax


def _chosen(shape: tuple[int, ...], components: str | None) -> tuple[int, int, str]:
    """The indices and the name of a pair of components, by default the first."""
    first, second = ("0" if count == 1 else "EB" for count in shape[:2])
    names = [a + b for a in first for b in second]
    name = names[0] if components is None else choice("components", components, names)
    return first.index(name[0]), second.index(name[1]), name


def bandpowers(
    results: Results,
    pair: tuple[str, str],
    components: str | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    spectrum = results.spectrum(*pair)
    i, j, name = _chosen(spectrum.bandpowers.shape, components)
    errors = None if results.covariance_summary is None else results.errors(*pair)[i, j]
    label = " × ".join(pair) + ("" if name == "00" else f" {name}")
    ax = _axes(ax)
    style = {"fmt": "o", "label": label, **style}
    points = ax.errorbar(spectrum.ell, spectrum.bandpowers[i, j], errors, **style)
    if spectrum.theory is not None:
        ax.plot(spectrum.ell, spectrum.theory[i, j], color=points.lines[0].get_color())
    ax.set(xlabel=r"$\ell$", ylabel=r"$D_\ell$" if results.d_ell else r"$C_\ell$")
    return ax


def windows(
    results: Results,
    pair: tuple[str, str],
    components: str | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    every = results.windows(*pair, long=True)
    i, j, _ = _chosen(every.shape, components)
    ax = _axes(ax)
    ax.plot(every[i, j, :, i, j].T, **style)
    ax.set(xlabel=r"$\ell$", ylabel="window")
    return ax


def correlation(results: Results, ax: Axes | None, style: dict[str, Any]) -> Axes:
    matrix = results.joint_covariance()
    sigma = np.sqrt(np.diag(matrix))
    scale = np.outer(sigma, sigma)
    matrix = np.divide(matrix, scale, out=np.zeros_like(matrix), where=scale > 0)
    ax = _axes(ax)
    style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "interpolation": "nearest", **style}
    ax.figure.colorbar(ax.imshow(matrix, **style), ax=ax, label="correlation")
    owners = [point.fields for point in results.data_points()]
    centres = [owners.index(pair) + (owners.count(pair) - 1) / 2 for pair in results.pairs]
    labels = [" × ".join(pair) for pair in results.pairs]
    ax.set_xticks(centres, labels, rotation=90)
    ax.set_yticks(centres, labels)
    return ax
