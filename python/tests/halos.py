"""A small 3 × 2-point survey, and what pyccl's own projections give for it."""

import healpy as hp
import numpy as np
import pyccl as ccl
from scipy.interpolate import RectBivariateSpline
from skies import at, box, centres

import catell

PARAMETERS = {"Omega_c": 0.26, "Omega_b": 0.05, "h": 0.68, "sigma8": 0.8, "n_s": 0.96}
PARAMETERS["transfer_function"] = "eisenstein_hu"
COSMOLOGY = ccl.Cosmology(**PARAMETERS)
Z = np.linspace(0, 2, 300)
NSIDE = 128


def peak(mean, width):
    return Z, np.exp(-0.5 * ((Z - mean) / width) ** 2) * Z / (Z + 0.05)


def tracer(field):
    if field.quantity == "cmb_convergence":
        return ccl.CMBLensingTracer(COSMOLOGY, z_source=1100)
    if field.quantity == "galaxy_shear":
        return ccl.WeakLensingTracer(COSMOLOGY, dndz=field.redshifts)
    bias = (field.redshifts[0], np.full(len(field.redshifts[0]), field.bias))
    return ccl.NumberCountsTracer(COSMOLOGY, dndz=field.redshifts, bias=bias, has_rsd=False)


def cap(lon, lat, degrees):
    centre, pixels = hp.ang2vec(lon, lat, lonlat=True), hp.ang2vec(*centres(NSIDE), lonlat=True)
    return 1.0 * (pixels @ centre > np.cos(np.radians(degrees)))


def points(rng, mask, count):
    """Uniform where a mask is not zero."""
    positions = np.array(box(rng, int(count / np.mean(mask > 0))))
    return positions[:, at(mask, positions) > 0]


def fields(masks, count=200_000):
    """Shear `s`, lenses `g` and CMB lensing `k`, each under its mask."""
    rng = np.random.default_rng(0)
    sources = points(rng, masks["s"], count)
    options = {"quantity": "galaxy_shear", "redshifts": peak(0.8, 0.25), "noise_variance": 0.01}
    weights = at(masks["s"], sources) * rng.uniform(0.5, 1.5, sources.shape[1])
    shear = catell.Field.sampled(catell.Catalog(*sources), None, spin=2, weights=weights, **options)
    lenses, randoms = (catell.Catalog(*points(rng, masks["g"], n)) for n in (count // 4, count))
    options = {"quantity": "galaxy_density", "redshifts": peak(0.45, 0.06), "bias": 1.6}
    density = catell.Field.clustering(lenses, randoms=randoms, **options)
    kappa = catell.Field.map(None, masks["k"], quantity="cmb_convergence", noise_variance=1e-3)
    return {"s": shear, "g": density, "k": kappa}


class Reference:
    """TJPCov's recipe, a block at a time, from pixel masks."""

    def __init__(self, fields, masks):
        halos, self.fields, self.masks = ccl.halos, fields, masks
        self.tracers = {name: tracer(field) for name, field in fields.items()}
        parts = {"mass_function": "Tinker08", "halo_bias": "Tinker10", "mass_def": "200m"}
        self.calculator = halos.HMCalculator(**parts)
        self.profile = halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
        self.k = np.geomspace(1e-4, 1e3, 300)
        self.trispectrum = None

    def _footprints(self, names):
        a, b, c, d = (self.masks[name] for name in names)
        return a * b, c * d

    def _project(self, function, names, ell, **more):
        a, b, c, d = (self.tracers[name] for name in names)
        options = {"tracer3": c, "tracer4": d, "ell": ell, "integration_method": "spline"}
        # pyccl gives [ℓ′, ℓ].
        return function(COSMOLOGY, a, b, **options, **more).T

    def ssc(self, names, ell):
        first, second = self._footprints(names)
        spectrum = hp.anafast(first, second, lmax=2 * NSIDE, iter=0)
        spectrum *= (2 * np.arange(len(spectrum)) + 1) / (
            16 * np.pi**2 * first.mean() * second.mean()
        )
        a = np.linspace(0.0009, 0.9999, 300)
        variance = ccl.sigma2_B_from_mask(COSMOLOGY, a, mask_wl=spectrum)
        options = {"prof": self.profile, "lk_arr": np.log(self.k)}
        for i, name in enumerate(names, 1):
            if self.fields[name].bias is not None:
                options |= {f"bias{i}": self.fields[name].bias, f"is_number_counts{i}": True}
        table = ccl.halos.halomod_Tk3D_SSC_linear_bias(COSMOLOGY, self.calculator, **options)
        # The table has the biases, and the tracers have them again.
        block = self._project(
            ccl.angular_cl_cov_SSC, names, ell, t_of_kk_a=table, sigma2_B=(a, variance)
        )
        return block / np.prod([self.fields[name].bias or 1 for name in names])

    def connected(self, names, ell):
        if self.trispectrum is None:
            options = {"lk_arr": np.log(self.k[::3]), "use_log": True}
            table = ccl.halos.halomod_Tk3D_1h(COSMOLOGY, self.calculator, self.profile, **options)
            self.trispectrum = table
        first, second = self._footprints(names)
        fsky = first.mean() * second.mean() / np.mean(first * second)
        return self._project(
            ccl.angular_cl_cov_cNG, names, ell, t_of_kk_a=self.trispectrum, fsky=fsky
        )

    def windowed(self, term, result, first, second):
        """A block of scalars and E modes, through the windows of some results."""
        left, right = (result.windows(*pair, long=True)[0, 0, :, 0, 0] for pair in (first, second))
        nodes = np.unique(np.geomspace(1, max(left.shape[1], right.shape[1]) + 1, 120).round()) - 1
        block = getattr(self, term)((*first, *second), nodes)
        spline = RectBivariateSpline(np.log(nodes + 0.5), np.log(nodes + 0.5), block)
        ell = [np.log(0.5 + np.arange(window.shape[1])) for window in (left, right)]
        return left @ spline(*ell) @ right.T


def block(result, term, first, second):
    """That of the scalars and E modes."""
    rows = [
        [(point.fields, point.components) == (pair, (0, 0)) for point in result.data_points()]
        for pair in (first, second)
    ]
    return result.covariance_terms()[term][np.ix_(*rows)]
