"""Seeded calls that run under either import. Each case yields named arrays."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np

NSIDE, PIXELS, LMAX = 8, 768, 23
ELL = np.arange(LMAX + 1)
EXAMPLES = Path(__file__).parents[3] / "examples"

# The largest difference, over the largest value. Maps are transformed in double precision, and
# points to 1e-5 by each code, so a spectrum may be 2e-5 off in each, and more once decoupled.
MAPS, POINTS = 2e-12, 1e-4
# The errors of weighted shear, which the listed differences in Ξ⁻ and in θ touch slightly.
SHEAR = 2e-3

CASES = {}


def case(tolerance, *variants):
    def register(function):
        for variant in variants or [()]:
            name = "-".join([function.__name__, *map(str, variant)])
            CASES[name] = (lambda nmt, variant=variant: function(nmt, *variant)), tolerance
        return function

    return register


def digest(values):
    """A small array whole, and a large one as 64 random sums of all its values."""
    values = np.asarray(values)
    flat = values.astype(complex).ravel().view(float) if np.iscomplexobj(values) else values.ravel()
    if flat.size > 160:
        flat = np.random.RandomState(0).standard_normal((64, flat.size)) @ flat
    return np.concatenate([[values.ndim], values.shape, flat]).astype(float)


def normal(seed, *shape):
    return np.random.RandomState(seed).standard_normal(shape)


def holed_mask(nmt, seed=0, nside=NSIDE):
    """Zero where a smooth random field is low."""
    alm = normal(seed, 1, 20).view(complex)
    sky = nmt.alm2map(alm, 0, nmt.NmtMapInfo(None, [12 * nside**2]), nmt.NmtAlmInfo(3))[0]
    return np.clip(sky + 0.5, 0, 1)


def map_field(nmt, spin, seed, templates=0, **options):
    maps = normal(seed, 2 if spin else 1, PIXELS)
    if templates:
        options["templates"] = normal(seed + 50, templates, *maps.shape)
    return nmt.NmtField(holed_mask(nmt, seed), maps, spin=spin, **options)


def sources(seed, count):
    """Colatitudes and longitudes on three quarters of the sky, and weights."""
    u = np.random.RandomState(seed).uniform(size=(3, count))
    return np.array([np.arccos(1 - 1.5 * u[0]), 2 * np.pi * u[1]]), 0.5 + u[2]


def theory(rows, seed=0):
    return (1 + 0.3 * normal(seed, rows, 1)) / (ELL + 5.0)


def bins(nmt):
    return nmt.NmtBin.from_lmax_linear(LMAX, 5)


def describe_bins(b):
    count = b.get_n_bands()
    yield "sizes", [b.lmax, b.bin.n_bands, b.bin.ell_max, *b.get_nell_list()]
    yield "limits", [[b.get_ell_min(i), b.get_ell_max(i)] for i in range(count)]
    yield "ells", np.concatenate([b.get_ell_list(i) for i in range(count)])
    yield "weights", np.concatenate([b.get_weight_list(i) for i in range(count)])
    yield "effective", b.get_effective_ells()
    yield "binned", b.bin_cell(normal(1, 2, b.lmax + 1))
    yield "binned one", b.bin_cell(normal(1, b.lmax + 1))
    yield "unbinned", b.unbin_cell(normal(2, 2, count))


BINS = {
    "nside": lambda nmt: nmt.NmtBin.from_nside_linear(NSIDE, 4, is_Dell=True),
    "whole": lambda nmt: nmt.NmtBin.from_lmax_linear(LMAX, 11, f_ell=ELL - 3.0),
    "edges": lambda nmt: nmt.NmtBin.from_edges([2, 7, 15], [6, 15, 24], is_Dell=True),
    "overlapping": lambda nmt: nmt.NmtBin.from_edges([2, 7, 12], [10, 15, 24]),
    "weighted": lambda nmt: nmt.NmtBin(
        bpws=np.arange(30) % 4 - 1, ells=np.arange(30), weights=1 + np.arange(30.0), lmax=LMAX
    ),
}


def describe_workspace(w):
    wsp = w.wsp
    yield "sizes", [wsp.lmax, wsp.lmax_fields, wsp.lmax_mask, wsp.ncls, wsp.bin.n_bands]
    yield "matrix", w.get_coupling_matrix()
    yield "windows", w.get_bandpower_windows()
    yield "coupled", w.couple_cell(theory(wsp.ncls))
    yield "decoupled", w.decouple_cell(*(theory(wsp.ncls, seed) for seed in range(3)))


@case(MAPS, *[(name,) for name in BINS])
def bands(nmt, name):
    b = BINS[name](nmt)
    yield from describe_bins(b)
    w = nmt.NmtWorkspace.from_fields(map_field(nmt, 0, 1), map_field(nmt, 2, 2), b)
    yield "windows", w.get_bandpower_windows()


@case(MAPS, (0,), (1,), (2,), (3,))
def transforms(nmt, spin):
    pixels, modes = nmt.NmtMapInfo(None, [PIXELS]), nmt.NmtAlmInfo(17)
    yield "layout", [pixels.nside, pixels.npix, pixels.get_lmax(), modes.nelem, *modes.mstart]
    for n_iter in 0, 2:
        alm = nmt.map2alm(normal(1, 2 if spin else 1, PIXELS), spin, pixels, modes, n_iter=n_iter)
        yield f"alm {n_iter}", alm
    yield "map", nmt.alm2map(alm, spin, pixels, modes)


@case(MAPS, ("C1",), ("C2",), ("Smooth",))
def apodization(nmt, kind):
    for degrees in 0.0, 8.0, 13.0:
        yield str(degrees), nmt.mask_apodization(holed_mask(nmt, 3, 16), degrees, kind)


@case(MAPS)
def synfast(nmt):
    cls = np.outer([2, 0.5, 0, 1, 0, 0], 1 / (ELL + 1.0))
    np.random.seed(4)
    yield "plain", nmt.synfast_spherical(NSIDE, cls, [0, 2])
    beams = np.exp(-np.outer([0.01, 0.03], ELL))
    yield "beams", nmt.synfast_spherical(NSIDE, cls, [1, 0], beam=beams, lmax=15)


@case(MAPS)
def pseudo_inverse(nmt):
    root = normal(1, 4, 3)
    yield "singular", nmt.moore_penrose_pinvh(root @ root.T, 1e-10)
    yield "regular", nmt.moore_penrose_pinvh(root.T @ root, None)


@case(MAPS, (0, 0, 0, 0), (2, 2, 2, 2), (0, 2, 0, 2), (2, 1, 1, 1), (2, 2, 0, -2), (1, 3, 2, 0))
def general_coupling(nmt, *indices):
    for parity in "all", "even", "odd":
        matrix = nmt.get_general_coupling_matrix(theory(1)[0], *indices, parity=parity)
        # The identity gives a scale to matrices that vanish.
        yield parity, matrix + 0.1 * np.eye(LMAX + 1)


FIELDS = {
    "plain": {},
    "templates": {"templates": 3, "n_iter": 1, "n_iter_mask": 0},
    "premasked": {"templates": 2, "masked_on_input": True},
    "truncated": {"templates": 4, "tol_pinv": 0.9, "lmax": 15, "lmax_mask": 30},
    "pure_b": {"templates": 2, "purify_b": True},
    "pure_e": {"purify_e": True, "masked_on_input": True, "templates": 1},
    "pure": {"purify_e": True, "purify_b": True},
}


@case(MAPS, *[(2, name) for name in FIELDS], (0, "templates"), (1, "premasked"))
def map_fields(nmt, spin, name):
    f = map_field(nmt, spin, 1, **FIELDS[name])
    yield "sizes", [f.spin, f.nmaps, f.n_temp, f.Nw, f.Nf, f.ainfo.lmax, f.ainfo_mask.lmax]
    yield from {"mask": f.get_mask(), "maps": f.get_maps(), "alm": f.get_alms()}.items()
    yield "mask alm", f.get_mask_alms()
    yield "spectra", nmt.compute_coupled_cell(f, f)
    if f.n_temp:
        yield from {"temp": f.get_templates(), "alm_temp": f.alm_temp}.items()
        yield from {"alphas": f.alphas, "iM": f.iM}.items()
        bias = nmt.uncorr_noise_deprojection_bias(f, 1 + normal(3, PIXELS) ** 2)
        # pymaster's EB and BE differ, and ours are their mean.
        yield "noise bias", (bias + bias[[0, 2, 1, 3]]) / 2 if spin else bias


def purity(letters):
    return {"purify_e": "e" in letters, "purify_b": "b" in letters}


@case(
    MAPS,
    *[(a, b, "", "") for a, b in [(0, 0), (0, 2), (2, 0), (2, 2), (0, 1), (1, 2), (3, 1)]],
    *[(0, 2, "", "b"), (2, 0, "e", ""), (2, 2, "b", "b"), (2, 2, "eb", ""), (2, 2, "e", "b")],
)
def map_pairs(nmt, first, second, pure_first, pure_second):
    a = map_field(nmt, first, 1, 2, beam=np.exp(-0.01 * ELL), **purity(pure_first))
    b = map_field(nmt, second, 2, 3, **purity(pure_second))
    w, guess = nmt.NmtWorkspace.from_fields(a, b, bins(nmt)), theory(a.nmaps * b.nmaps)
    yield from describe_workspace(w)
    yield "bias", nmt.deprojection_bias(a, b, guess)
    yield "master", nmt.compute_full_master(a, b, bins(nmt), cl_guess=guess, cl_noise=guess / 9)
    yield "master again", nmt.compute_full_master(a, b, workspace=w)
    yield "iNKA", nmt.get_iNKA_cell(a, b)
    yield "iNKA of theory", nmt.get_iNKA_cell(a, b, cl_guess=guess)


@case(MAPS, ("teb",), ("pure_teb",), ("fkp",), ("masks",), ("beams",), ("bins",), ("matrix",))
def workspaces(nmt, kind):
    a, b = map_field(nmt, 0, 1, lite=True), map_field(nmt, 2, 2, purify_b=kind == "pure_teb")
    if kind == "masks":
        a = b = nmt.NmtField(b.get_mask(), None, spin=2)
    normalization = "FKP" if kind == "fkp" else "MASTER"
    w = nmt.NmtWorkspace(a, b, bins(nmt), is_teb="teb" in kind, normalization=normalization)
    if kind == "beams":
        w.update_beams(np.exp(-0.02 * ELL), np.exp(-0.01 * ELL))
    if kind == "bins":
        w.update_bins(BINS["edges"](nmt))
    if kind == "matrix":
        w.update_coupling_matrix(w.get_coupling_matrix() + 0.01 * normal(1, 48, 48))
    yield from describe_workspace(w)


def saved_workspace(nmt):
    """The workspace in `workspace.fits.gz`. Its LU factors need pivoting."""
    a = map_field(nmt, 0, 1, lmax=9, beam=np.exp(-0.02 * ELL[:10]))
    b = nmt.NmtBin.from_edges([2, 4, 7], [4, 7, 10], is_Dell=True)
    w = nmt.NmtWorkspace.from_fields(a, map_field(nmt, 2, 2, lmax=9), b)
    w.update_coupling_matrix(normal(1, 20, 20))
    return w


def describe_catalog(nmt, f):
    yield "shot noise", [f.Nw, f.Nf]
    yield from {"alm": f.get_alms(), "mask alm": f.get_mask_alms(), "field": f.field}.items()
    yield from {"positions": f.pos, "weights": f.weights}.items()
    yield "spectra", nmt.compute_coupled_cell(f, f)
    yield from describe_workspace(nmt.NmtWorkspace.from_fields(f, f, bins(nmt)))
    if f.n_temp:
        yield from {"alphas": f.alphas, "iM": f.iM, "temp": f.temp}.items()
    # pymaster has no noise bias for momentum with spin.
    if f.n_temp and not (f.spin and f.alpha):
        bias = f.get_noise_deprojection_bias()
        yield "noise bias", (bias + bias[[0, 2, 1, 3]]) / 2 if f.spin else bias


@case(POINTS, (0, 0, False), (2, 0, False), (1, 2, False), (0, 3, True), (2, 2, True))
def sampled(nmt, spin, templates, weighted):
    (positions, w), values = sources(1, 900), normal(2, 2 if spin else 1, 900)
    if weighted:
        positions = np.array([np.degrees(positions[1]), 90 - np.degrees(positions[0])])
    f = nmt.NmtFieldCatalog(
        *(positions, w, values, LMAX),
        lmax_mask=2 * LMAX if weighted else None,
        spin=spin,
        field_is_weighted=weighted,
        lonlat=weighted,
        templates=normal(3, templates, *values.shape) if templates else None,
        noise_variance=w + 1,
        retain_catalog=True,
    )
    yield from describe_catalog(nmt, f)
    fkp = nmt.NmtWorkspace.from_fields(f, f, bins(nmt), normalization="FKP")
    yield "FKP", fkp.decouple_cell(theory(f.nmaps**2))


@case(POINTS, *[(s, m, t) for s in (None, 0, 2) for m in ("randoms", "map") for t in (0, 2)])
def density(nmt, spin, mask, templates):
    data, on_map, rows = sources(1, 700), mask == "map", 2 if spin else 1
    randoms = (None, None) if on_map else sources(2, 3000)
    options = {"mask": holed_mask(nmt) if on_map else None, "retain_catalog": True}
    if templates:
        shapes = normal(3, templates, rows, PIXELS if on_map else 3000)
        options |= {"templates": shapes + (1 if on_map else 3 * np.cos(randoms[0][0]))}
        options |= {"lmax_deproj": 12, "n_iter_temp": 1}
    if spin is None:
        f = nmt.NmtFieldCatalogClustering(*data, *randoms, LMAX, **options)
    else:
        options["noise_variance"] = data[1]
        f = nmt.NmtFieldCatalogMomentum(*data, normal(4, rows, 700), *randoms, LMAX, **options)
    yield "alpha", f.alpha
    yield from describe_catalog(nmt, f)


@case(POINTS)
def catalog_pairs(nmt):
    a = nmt.NmtFieldCatalog(*sources(1, 900), normal(2, 2, 900), LMAX)
    only_mask = nmt.NmtFieldCatalog(*sources(5, 900), None, LMAX, spin=0)
    others = {"catalogue": nmt.NmtFieldCatalog(*sources(3, 800), normal(4, 800), LMAX)}
    others["map"] = map_field(nmt, 2, 1)
    for name, b in others.items():
        yield f"spectra {name}", nmt.compute_coupled_cell(a, b)
    for name, b in (others | {"mask": only_mask}).items():
        yield f"windows {name}", nmt.NmtWorkspace(a, b, bins(nmt)).get_bandpower_windows()


def covariance(nmt, fields, cls=None, b=None, **options):
    a1, a2, b1, b2 = fields
    legs = [(a1, b1), (a1, b2), (a2, b1), (a2, b2)]
    cls = cls or [theory(x.nmaps * y.nmaps, seed) for seed, (x, y) in enumerate(legs)]
    wa, wb = nmt.NmtWorkspace(a1, a2, bins(nmt)), nmt.NmtWorkspace(b1, b2, b or bins(nmt))
    cw = nmt.NmtCovarianceWorkspace.from_fields(*fields)
    return cw.gaussian_covariance(*cls, wa, wb, **options)


# Four fields with spin bring in Ξ⁻, where the two codes differ.
@case(MAPS, *[tuple(map(int, s)) for s in "0000 0002 0202 0220 0022 2022 2220 0101".split()])
def map_covariance(nmt, *spins):
    fields = [map_field(nmt, spin, seed) for seed, spin in enumerate(spins)]
    yield "decoupled", covariance(nmt, fields)
    yield "coupled", covariance(nmt, fields, coupled=True)
    yield "other bins", covariance(nmt, fields, b=BINS["overlapping"](nmt))


@case(MAPS)
def all_spins(nmt):
    a, b = map_field(nmt, 0, 1), map_field(nmt, 2, 1)
    cw = nmt.NmtCovarianceWorkspace.from_fields(a, a, all_spins=True)
    cls, w = [theory(rows) for rows in (1, 2, 2, 4)], nmt.NmtWorkspace(a, b, bins(nmt))
    yield "0202", nmt.gaussian_covariance(cw, 0, 2, 0, 2, *cls, w)


@case(POINTS, ("aaaa",), ("abab",), ("abba",), ("aaab",), ("bbaa",))
def catalog_covariance(nmt, names):
    def field(seed, rows):
        positions, values = sources(seed, 2000)[0], normal(seed, rows, 2000)
        return nmt.NmtFieldCatalog(positions, np.ones(2000), values, LMAX, retain_catalog=True)

    fields = {"a": field(1, 1), "b": field(2, 2)}
    yield "cloud", fields["a"].get_cloud_kernel(LMAX)
    for other in "ab":
        yield f"iNKA {other}", nmt.get_iNKA_cell(fields["a"], fields[other])
    four = [fields[name] for name in names]
    cls = [0.03 * theory(x.nmaps * y.nmaps) for x in four[:2] for y in four[2:]]
    yield "decoupled", covariance(nmt, four, cls)
    yield "coupled", covariance(nmt, four, cls, coupled=True)


@case(POINTS, ("cmcm",), ("ccmm",), ("kkkk",), ("kckc",))
def mixed_covariance(nmt, names):
    data, randoms = ((sources(seed, 2000)[0], np.ones(2000)) for seed in (2, 3))
    options = {"lmax": LMAX, "retain_catalog": True}
    fields = {
        "c": nmt.NmtFieldCatalog(sources(1, 900)[0], np.ones(900), normal(1, 900), **options),
        "k": nmt.NmtFieldCatalogMomentum(*data, normal(2, 2000), *randoms, **options),
        "m": map_field(nmt, 0, 1),
    }
    yield "decoupled", covariance(nmt, [fields[name] for name in names], [theory(1) / 99] * 4)


@case(POINTS, ("scalar",), ("spin",), ("clustering",), ("momentum",))
def catalog_maps(nmt, kind):
    data, randoms = ((sources(seed, 900)[0], np.ones(900)) for seed in (2, 3))
    options = {"lmax": 12, "lmax_mask": 25, "retain_catalog": True}
    field = {
        "scalar": lambda: nmt.NmtFieldCatalog(*data, normal(1, 900), **options),
        "spin": lambda: nmt.NmtFieldCatalog(*data, normal(1, 2, 900), **options),
        "clustering": lambda: nmt.NmtFieldCatalogClustering(*data, *randoms, **options),
        "momentum": lambda: nmt.NmtFieldCatalogMomentum(*data, normal(2, 900), *randoms, **options),
    }[kind]()
    yield "variance", field.get_catalog_variance_alm()
    (mask, nside), (squares, other) = (
        field.get_catalog_mask_map(),
        field.get_catalog_mask_squared_map(),
    )
    yield "nside", [nside, other]
    yield "mask", mask
    yield "squares", squares


def example(name, nmt):
    return runpy.run_path(EXAMPLES / f"pymaster_{name}.py")["measure"](nmt).items()


for name, tolerance in {"shear": SHEAR, "clustering": POINTS, "deprojection": MAPS}.items():
    CASES[f"example-{name}"] = partial(example, name), tolerance
