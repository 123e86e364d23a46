"""Results on matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Floats, choice
from ._errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._results import Results


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    new: Axes = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return new


def _chosen(shape: tuple[int, ...], components: str | None) -> tuple[int, int, str]:
    """The indices and the name of a pair of components, by default the first."""
    first, second = ("0" if count == 1 else "EB" for count in shape[:2])
    names = [a + b for a in first for b in second]
    name = names[0] if components is None else choice("components", components, names)
    return first.index(name[0]), second.index(name[1]), name


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _label(pair: tuple[str, str], modes: str = "00") -> str:
    return _plain(" × ".join(pair)) + ("" if modes == "00" else f" {modes}")


def _fit_scales(ax: Axes, ell: Floats, values: Floats, is_new: bool) -> None:
    """Logarithmic axes where the points span decades. None may hide a point that is added later."""
    if is_new and len(ell) > 2 and ell[0] > 0 and ell[len(ell) // 2] < 0.3 * ell[-1]:
        ax.set_xscale("log")
    if is_new and values.min() > 0 and values.max() > 12 * values.min():
        ax.set_yscale("log")
    elif values.min() <= 0 and ax.get_yscale() == "log" and ax.get_gid() == "catell":
        ax.set_yscale("linear")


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
    title, label = _label(pair), _label(pair, name)
    is_new, ax = ax is None, _axes(ax)
    style = {"fmt": "o", "label": label, **style}
    points = ax.errorbar(spectrum.ell, spectrum.bandpowers[i, j], errors, **style)
    if spectrum.theory is not None:
        colour = points.lines[0].get_color()
        ax.plot(spectrum.ell, spectrum.theory[i, j], color=colour, label=f"{label}, theory")
    if is_new:
        ax.set(title=title, gid="catell")
    elif ax.get_gid() == "catell" and ax.get_title() != title:
        ax.set_title("Bandpowers")
    _fit_scales(ax, spectrum.ell, spectrum.bandpowers[i, j], is_new)
    ax.legend()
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
    i, j, name = _chosen(every.shape, components)
    is_new, ax = ax is None, _axes(ax)
    lines = ax.plot(every[i, j, :, i, j].T, **style)
    if is_new:
        spectrum = results.spectrum(*pair)
        ax.set_title(f"Windows of {_label(pair, name)}")
        ax.set_xlim(0, min(every.shape[-1], 1.3 * spectrum.edges[-1]))
        # Colours repeat after ten lines, so only the first are named.
        ax.legend(lines[:10], [rf"$\ell$ = {ell:g}" for ell in spectrum.ell[:10]], ncols=2)
    ax.set(xlabel=r"$\ell$", ylabel="window")
    return ax


def terms(
    results: Results,
    pair: tuple[str, str],
    components: str | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    spectrum = results.spectrum(*pair)
    i, j, name = _chosen(spectrum.bandpowers.shape, components)
    # The data vector has a pair in one order, and an auto-spectrum without BE.
    wanted = {(pair, (i, j)), (pair[::-1], (j, i))}
    is_own = [(point.fields, point.components) in wanted for point in results.data_points()]
    variances = {key: np.diag(term)[is_own] for key, term in results.covariance_terms().items()}
    whole, is_new, ax = sum(variances.values()), ax is None, _axes(ax)
    for key, variance in variances.items():
        ax.plot(spectrum.ell, variance / whole, **{"marker": "o", "label": _plain(key), **style})
    if is_new:
        ax.set_title(f"Terms of {_label(pair, name)}")
        _fit_scales(ax, spectrum.ell, np.ones(1), is_new)
    ax.legend()
    ax.set(xlabel=r"$\ell$", ylabel="share of the variance")
    return ax


def correlation(results: Results, ax: Axes | None, style: dict[str, Any]) -> Axes:
    matrix = results.joint_covariance()
    sigma = np.sqrt(np.diag(matrix))
    scale = np.outer(sigma, sigma)
    matrix = np.divide(matrix, scale, out=np.zeros_like(matrix), where=scale > 0)
    ax = _axes(ax)
    ax.set_title(ax.get_title() or "Correlation matrix")
    style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "interpolation": "nearest", **style}
    ax.figure.colorbar(ax.imshow(matrix, **style), ax=ax, label="correlation")
    owners = [point.fields for point in results.data_points()]
    centres = [owners.index(pair) + (owners.count(pair) - 1) / 2 for pair in results.pairs]
    size = min(10, 250 / len(results.pairs))
    labels = [_label(pair) for pair in results.pairs]
    ax.set_xticks(centres, labels, rotation=90, fontsize=size)
    ax.set_yticks(centres, labels, fontsize=size)
    return ax
