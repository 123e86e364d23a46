"""Theory, and terms of the covariance, from a cosmology. It needs ``catell[ccl]``::

    model = catell.ccl.Model(pyccl.Cosmology(...), terms=["ssc", "connected"])
    result = analysis.run(theory=model)

pyccl gives the radial kernels and the tables of matter, and catell projects them.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, choice, instance, refuse
from ._errors import InputError, require
from ._layout import listed
from ._stored import Stored

__all__ = ["Model"]

# A field's name, its quantity, and its z and n(z).
_Tracer: TypeAlias = tuple[str, str, Sequence[Floats] | None]
# χ, k, and the values as [χ, k] or [χ, k, k′].
_Table: TypeAlias = tuple[Floats, Floats, Floats]

_LAST_SCATTERING = 1100
# pyccl takes H₀ for h without a word.
_LARGEST_H = 10
_HALO_MODEL = {
    "mass_function": "Tinker08",
    "halo_bias": "Tinker10",
    "concentration": "Duffy08",
    "mass_def": "200m",
}


@dataclass(frozen=True)
class _Tables:
    """What the extension module reads."""

    kernels: list[tuple[str, Floats, Floats]]
    power: _Table
    super_sample: tuple[_Table, _Table, _Table] | None
    connected: _Table | None


class Model(Stored):
    """A cosmology, to pass as ``theory=``.

    It predicts each pair of fields whose `quantity` is ``"galaxy_shear"``, ``"galaxy_density"`` or
    ``"cmb_convergence"``, from their `redshifts` and `bias`. That is in Limber's approximation,
    without intrinsic alignments, magnification or redshift-space distortions.

    Args:
        cosmology: A ``pyccl.Cosmology``.
        terms: Any of ``"ssc"``, the super-sample term, and ``"connected"``, the one-halo term.
        spectra: Tables as for `Analysis.run`: for other fields, or in place of a prediction.
        halo_model: A dict that changes any of ``mass_function="Tinker08"``,
            ``halo_bias="Tinker10"``, ``concentration="Duffy08"`` and ``mass_def="200m"``, each to
            another of pyccl's names or to its object. Or a ``pyccl.halos.HMCalculator`` and a
            ``pyccl.halos.HaloProfileNFW``, as a pair.
    """

    def __init__(
        self,
        cosmology: Any,
        terms: Sequence[Literal["ssc", "connected"]] = (),
        *,
        spectra: Mapping[tuple[str, str], ArrayLike] | None = None,
        halo_model: Mapping[str, Any] | tuple[Any, Any] | None = None,
    ) -> None:
        ccl = require("pyccl", "ccl")
        if not (spectra is None or isinstance(spectra, Mapping)):
            raise refuse("spectra", spectra, "a dict like {('shear', 'shear'): cl}")
        self.cosmology = instance("cosmology", cosmology, ccl.Cosmology)
        if cosmology["h"] > _LARGEST_H:
            raise InputError(f"h is {cosmology['h']}, but must be H₀ over 100 km/s/Mpc, like 0.68")
        self.terms = [choice("each of terms", own, ("ssc", "connected")) for own in listed(terms)]
        self.spectra = dict(spectra or {})
        self.halo_model = {} if halo_model is None else halo_model
        _halos(self.halo_model)

    def _state(self) -> dict[str, Any]:
        # pyccl cannot pickle the tables that a cosmology has made, so it goes by its arguments.
        is_plain = type(self.cosmology) is require("pyccl", "ccl").Cosmology
        return vars(self) | ({"cosmology": self.cosmology.to_dict()} if is_plain else {})

    def _restore(self, attributes: dict[str, Any]) -> None:
        super()._restore(attributes)
        if isinstance(self.cosmology, dict):
            self.cosmology = require("pyccl", "ccl").Cosmology(**self.cosmology)

    def __repr__(self) -> str:
        return f"<Model with terms {self.terms}>"

    def _tables(self, tracers: Sequence[_Tracer]) -> _Tables:
        cosmo, kernels = self.cosmology, []
        with _blamed("the cosmology"):
            cosmo.compute_nonlin_power()
        for name, quantity, redshifts in tracers:
            with _blamed(f"field {name}"):
                kernels.append((name, *_kernel(cosmo, quantity, redshifts)))
        with _blamed("the cosmology"):
            earliest = cosmo.scale_factor_of_chi(max(chi[-1] for _, chi, _ in kernels))
            # Halos end where pyccl's own tables do. Before that, matter only grows.
            knots = cosmo.get_pk_spline_a()
            of_halos = knots[max(0, min(np.searchsorted(knots, earliest) - 2, len(knots) - 4)) :]
            a = _finer(of_halos, 4)
            if earliest < a[0]:
                a = np.r_[np.geomspace(0.99 * earliest, a[0], 40)[:-1], a]
            k = np.geomspace(1e-5, 1e3, 1200)
            power = _table(cosmo, a, k, cosmo.nonlin_matter_power(k, a))
            return _Tables(
                kernels,
                power,
                self._super_sample(of_halos) if "ssc" in self.terms else None,
                self._connected(of_halos) if "connected" in self.terms else None,
            )

    def _super_sample(self, a: Floats) -> tuple[_Table, _Table, _Table]:
        cosmo, (calculator, profile) = self.cosmology, _halos(self.halo_model)
        k = np.geomspace(1e-5, 1e3, 400)
        both = require("pyccl", "ccl").halos.halomod_Tk3D_SSC_linear_bias(
            cosmo, calculator, prof=profile, is_number_counts3=True, lk_arr=np.log(k), a_arr=a
        )
        of_matter, with_one_density = both.get_spline_arrays()[3]
        return (
            _table(cosmo, a, k, cosmo.linear_matter_power(k, a)),
            _table(cosmo, a, k, of_matter),
            _table(cosmo, a, k, of_matter - with_one_density),
        )

    def _connected(self, a: Floats) -> _Table:
        cosmo, (calculator, profile) = self.cosmology, _halos(self.halo_model)
        k = np.geomspace(1e-5, 1e3, 80)
        halos = require("pyccl", "ccl").halos
        return _table(cosmo, a, k, halos.halomod_trispectrum_1h(cosmo, calculator, k, a, profile))


@contextmanager
def _blamed(what: str) -> Iterator[None]:
    """Says which input pyccl has refused."""
    try:
        yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise ImportError(
            f"pyccl needs {error.name} for this cosmology: install it (catell[ccl] brings camb), "
            'or set transfer_function = "eisenstein_hu"'
        ) from error
    except (require("pyccl", "ccl").CCLError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"pyccl refuses {what}: {str(error).strip()}") from error


def _finer(knots: Floats, parts: int) -> Floats:
    """The knots, with each interval cut into equal parts."""
    places = np.arange(parts * (len(knots) - 1) + 1) / parts
    finer: Floats = np.interp(places, np.arange(len(knots)), knots)
    return finer


def _table(cosmo: Any, a: Floats, k: Floats, values: Floats) -> _Table:
    return cosmo.comoving_radial_distance(a[::-1]), k, values[::-1]


def _kernel(cosmo: Any, quantity: str, redshifts: Sequence[Floats] | None) -> tuple[Floats, Floats]:
    ccl = require("pyccl", "ccl")
    if redshifts is None:
        tracer = ccl.CMBLensingTracer(cosmo, z_source=_LAST_SCATTERING)
    elif quantity == "galaxy_shear":
        tracer = ccl.WeakLensingTracer(cosmo, dndz=tuple(redshifts))
    else:
        unbiased = (redshifts[0], np.ones_like(redshifts[0]))
        tracer = ccl.NumberCountsTracer(cosmo, dndz=tuple(redshifts), bias=unbiased, has_rsd=False)
    if not np.allclose(tracer.get_transfer(np.log([1e-3, 1.0]), [0.5, 1.0]), 1):
        raise InputError("catell cannot project modified gravity: give the theory as tables")
    # pyccl's spline between its knots. At its very ends it gives zero.
    chi = _finer(tracer.get_kernel()[1][0], 6)
    inside = np.clip(chi, chi[0] + 1e-9 * chi[-1], chi[-1] * (1 - 1e-9))
    return chi, tracer.get_kernel(inside)[0]


def _halos(given: Any) -> tuple[Any, Any]:
    """The calculator and the profile."""
    halos = require("pyccl", "ccl").halos
    if isinstance(given, tuple) and len(given) == 2:
        calculator = instance("halo_model[0]", given[0], halos.HMCalculator)
        return calculator, instance("halo_model[1]", given[1], halos.HaloProfileNFW)
    if not isinstance(given, Mapping):
        raise refuse("halo_model", given, "a dict, or a calculator and a profile", InputError)
    for key in given:
        choice("each key of halo_model", key, list(_HALO_MODEL))
    parts = {**_HALO_MODEL, **given}
    with _blamed("halo_model"):
        concentration = parts.pop("concentration")
        profile = halos.HaloProfileNFW(mass_def=parts["mass_def"], concentration=concentration)
        return halos.HMCalculator(**parts), profile


def _from_toml(parameters: dict[str, Any], terms: Sequence[Literal["ssc", "connected"]]) -> Model:
    """The model of a ``[cosmology]`` table."""
    ccl = require("pyccl", "ccl")
    known = [*inspect.signature(ccl.Cosmology.__init__).parameters, "halo_model"][1:]
    for key in parameters:
        choice("each key of [cosmology]", key, known)
    halo_model = parameters.pop("halo_model", None)
    with _blamed("the cosmology"):
        return Model(ccl.Cosmology(**parameters), terms, halo_model=halo_model)
