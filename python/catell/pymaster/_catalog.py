"""Fields on catalogues."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, floats, whole
from .._job import Job
from . import _native
from ._defaults import iterations, tolerance
from ._field import NmtField, Recipe, spin_of, template_rows
from ._maps import Alms, NmtMapInfo, alm2map


def _catalog(
    positions: ArrayLike | None, weights: ArrayLike | None, lonlat: bool, suffix: str = ""
) -> tuple[Floats, bool, Floats]:
    if positions is None or weights is None:
        raise ValueError(f"positions{suffix} and weights{suffix} must both be given")
    angles, w = floats(f"positions{suffix}", positions, 2), floats(f"weights{suffix}", weights)
    if angles.shape != (2, len(w)):
        raise ValueError(f"positions{suffix} must have shape {(2, len(w))}, not {angles.shape}")
    return angles, bool(lonlat), w


def _values(field: ArrayLike | None) -> Floats | None:
    if field is None:
        return None
    return floats("field", np.atleast_2d(floats("field", field, None)), 2)


def _variance(noise_variance: ArrayLike | None, weights: Floats) -> Floats | None:
    if noise_variance is None:
        return None
    variance = floats("noise_variance", noise_variance, None)
    return np.full(len(weights), variance.item()) if variance.size == 1 else variance.ravel().copy()


class NmtFieldCatalog(NmtField):
    """A field sampled at sources, whose `weights` are its mask.

    `positions` are colatitudes and longitudes in radians, or with `lonlat` longitudes and
    latitudes in degrees. `field` has one row, or two for spin; None makes a field that is only a
    mask. With `field_is_weighted`, it and the `templates` are multiplied by the weights already.
    `lmax_mask` defaults to `lmax`, though the coupling is exact only at twice that.
    `retain_catalog` is needed for covariances and for `get_noise_deprojection_bias`, which also
    takes the `noise_variance` of each source. `nside_ipd` has no effect.
    """

    is_catalog = True
    is_clustering = False

    def __init__(
        self,
        positions: ArrayLike,
        weights: ArrayLike,
        field: ArrayLike | None,
        lmax: int,
        lmax_mask: int | None = None,
        spin: int | None = None,
        field_is_weighted: bool = False,
        lonlat: bool = False,
        templates: ArrayLike | None = None,
        tol_pinv: float | None = None,
        noise_variance: ArrayLike | None = None,
        retain_catalog: bool = False,
        n_iter_mask: int | None = None,
        nside_ipd: int = 16,
    ) -> None:
        catalog, values = _catalog(positions, weights, lonlat), _values(field)
        if values is None and retain_catalog:
            raise ValueError("a field that is only a mask cannot have retain_catalog=True")
        self.noise_variance = _variance(noise_variance if retain_catalog else None, catalog[2])
        self.nside_ipd = nside_ipd
        recipe = Recipe(
            spin=spin_of(spin, values),
            lmax=whole("lmax", lmax),
            lmax_mask=whole("lmax_mask", lmax if lmax_mask is None else lmax_mask),
            n_iter=0,
            n_iter_mask=iterations(n_iter_mask, mask=True),
            retain=bool(retain_catalog),
            values=values,
            values_weighted=bool(field_is_weighted),
            templates=template_rows(templates),
            templates_weighted=bool(field_is_weighted),
            tol_pinv=tolerance(tol_pinv),
            variance=self.noise_variance,
        )
        self._adopt(_native.Field.sampled(Job(), recipe, catalog), recipe, None)

    @property
    def pos(self) -> Floats | None:
        """The colatitudes and longitudes of the data in radians, if they are retained."""
        return None if self.lite else self._native.angles(False)

    @property
    def weights(self) -> Floats | None:
        """The weights of the data, if they are retained."""
        return None if self.lite else self._native.weights()

    @property
    def field(self) -> Floats | None:
        """The weighted values of the data, if they are retained."""
        return None if self.lite else self._native.values(Job())

    @property
    def pos_r(self) -> Floats | None:
        """As `pos`, for the sources that make up the mask."""
        return None if self.lite or self.minfo else self._native.angles(True)

    @property
    def weights_r(self) -> Floats | None:
        """As `weights`, for the sources that make up the mask."""
        return None if self.lite or self.minfo else self._native.mask()

    def get_theta_cloud(self) -> float:
        """The radius of the Gaussian cloud that stands for each source of the mask."""
        check_retained(self)
        return self._native.cloud(Job())

    def get_cloud_kernel(self, lmax: int) -> Floats:
        """The transform of that cloud, from ℓ = 0 to `lmax`."""
        ell = np.arange(lmax + 1.0)
        kernel: Floats = np.exp(-0.5 * self.get_theta_cloud() ** 2 * ell * (ell + 1))
        return kernel

    def get_catalog_variance_alm(self) -> Alms:
        """The coefficients of the squared weighted values, up to `lmax_mask`."""
        check_retained(self)
        return self._native.variance_alms(Job()).ravel()

    def get_catalog_mask_map(self) -> tuple[Floats, int] | None:
        """The mask with a cloud for each source, and its nside; None if the mask is a map."""
        return self._cloud_map(self._native.smoothed_mask)

    def get_catalog_mask_squared_map(self) -> tuple[Floats, int] | None:
        """The self-pairs in the square of that map, and their nside; None if the mask is a map."""
        return self._cloud_map(self._native.mask_self_pairs)

    def _cloud_map(self, alms: Callable[[Job], Alms]) -> tuple[Floats, int] | None:
        if self.minfo is not None:
            return None
        check_retained(self)
        # The least power of two with 3 nside ≥ lmax_mask.
        nside = 1 << (max(self.ainfo_mask.lmax - 1, 0) // 3).bit_length()
        pixels = NmtMapInfo(None, [12 * nside**2])
        return alm2map(alms(Job()), 0, pixels, self.ainfo_mask)[0], nside

    def get_noise_deprojection_bias(self) -> Floats:
        """The bias that fitting templates to noise leaves in the field's own pseudo-spectra.

        It is zero without templates, or without a noise variance.
        """
        check_retained(self)
        return self._native.catalog_noise_bias(Job())


def check_retained(*fields: NmtField) -> None:
    """Raises ValueError for a catalogue that was not retained."""
    if any(field.is_catalog and field.lite for field in fields):
        raise ValueError("this needs the catalogue: make the field with retain_catalog=True")


class NmtFieldCatalogMomentum(NmtFieldCatalog):
    """A field times the density of the sources that sample it.

    The expected density is that of the randoms, or else the HEALPix map `mask`. `templates` lie
    on those randoms or pixels, and are fitted up to `lmax_deproj`; with `masked_on_input` they are
    multiplied by their weights already. The rest is as for `NmtFieldCatalog`.
    """

    def __init__(
        self,
        positions: ArrayLike,
        weights: ArrayLike,
        field: ArrayLike | None,
        positions_rand: ArrayLike | None,
        weights_rand: ArrayLike | None,
        lmax: int,
        lmax_mask: int | None = None,
        spin: int | None = None,
        field_is_weighted: bool = False,
        lonlat: bool = False,
        mask: ArrayLike | None = None,
        n_iter_mask: int | None = None,
        wcs: object = None,
        templates: ArrayLike | None = None,
        tol_pinv: float | None = None,
        lmax_deproj: int | None = None,
        n_iter_temp: int | None = None,
        masked_on_input: bool = False,
        noise_variance: ArrayLike | None = None,
        retain_catalog: bool = False,
        nside_ipd: int = 16,
    ) -> None:
        catalog, values = _catalog(positions, weights, lonlat), _values(field)
        pixels = None if mask is None else NmtMapInfo(wcs, np.shape(mask))
        randoms = None if pixels else _catalog(positions_rand, weights_rand, lonlat, "_rand")
        if lmax_mask is None:
            lmax_mask = pixels.get_lmax() if pixels else lmax
        self.is_clustering = values is None
        if self.is_clustering and noise_variance is not None:
            raise ValueError("clustering takes no noise_variance: its noise is Poisson's")
        self.noise_variance = _variance(noise_variance if retain_catalog else None, catalog[2])
        self.nside_ipd = nside_ipd
        recipe = Recipe(
            spin=0 if self.is_clustering else spin_of(spin, values),
            lmax=whole("lmax", lmax),
            lmax_mask=whole("lmax_mask", lmax_mask),
            n_iter=iterations(n_iter_temp, mask=True),
            n_iter_mask=iterations(n_iter_mask, mask=True),
            retain=bool(retain_catalog),
            values=values,
            values_weighted=bool(field_is_weighted),
            templates=template_rows(templates, scalars=True),
            templates_weighted=bool(masked_on_input),
            tol_pinv=tolerance(tol_pinv),
            variance=self.noise_variance,
            lmax_deproj=whole("lmax_deproj", lmax if lmax_deproj is None else lmax_deproj),
        )
        self.lmax_deproj = None if templates is None else recipe.lmax_deproj
        density = None if mask is None else floats("mask", mask)
        self._adopt(_native.Field.density(Job(), recipe, catalog, randoms, density), recipe, pixels)

    @property
    def alpha(self) -> float:
        """The weight of the data over that of the randoms, or over the integral of the mask."""
        return self._native.alpha()


class NmtFieldCatalogClustering(NmtFieldCatalogMomentum):
    """The overdensity of sources. The arguments are those of `NmtFieldCatalogMomentum`."""

    def __init__(
        self,
        positions: ArrayLike,
        weights: ArrayLike,
        positions_rand: ArrayLike | None,
        weights_rand: ArrayLike | None,
        lmax: int,
        lmax_mask: int | None = None,
        lonlat: bool = False,
        mask: ArrayLike | None = None,
        n_iter_mask: int | None = None,
        wcs: object = None,
        templates: ArrayLike | None = None,
        tol_pinv: float | None = None,
        lmax_deproj: int | None = None,
        n_iter_temp: int | None = None,
        masked_on_input: bool = False,
        retain_catalog: bool = False,
        nside_ipd: int = 16,
    ) -> None:
        super().__init__(
            positions,
            weights,
            None,
            positions_rand,
            weights_rand,
            lmax,
            lmax_mask=lmax_mask,
            lonlat=lonlat,
            mask=mask,
            n_iter_mask=n_iter_mask,
            wcs=wcs,
            templates=templates,
            tol_pinv=tol_pinv,
            lmax_deproj=lmax_deproj,
            n_iter_temp=n_iter_temp,
            masked_on_input=masked_on_input,
            retain_catalog=retain_catalog,
            nside_ipd=nside_ipd,
        )
