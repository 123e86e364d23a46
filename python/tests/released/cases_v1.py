"""The objects in v1/, and what is asked of each. make_v1.py and test_v1.py share this.

Names and questions must keep their meaning, since the answers in v1/ are never made again.
"""

import copy
import functools
from types import SimpleNamespace

import numpy as np
from astropy.io import fits
from golden import HERE

import catell
import catell.pymaster as nmt
from catell import Analysis, Catalog, Field, SkyMap

V1 = HERE / "v1"
INPUTS = V1 / "inputs"
LMAX = 11
EDGES = [2, 5, 8, 12]
SIMS = 16
SEED = 5


@functools.cache
def arrays():
    with np.load(INPUTS / "arrays.npz") as stored:
        return SimpleNamespace(**stored)


# catell's own descriptions


def awkward_file():
    return Catalog.read(
        INPUTS / "awkward.txt",
        "l",
        "b",
        unit="radians",
        frame="galactic",
        drop_missing=True,
        missing_values=[-9999, "n.d."],
        delimiter=";",
        decimal_comma=True,
    )


def plain_file():
    return Catalog.read(INPUTS / "plain.csv", "ra", "dec")


def sources_file():
    return Catalog.read(INPUTS / "sources.fits", 0, 1, hdu="SOURCES")


def randoms_files():
    return Catalog.read(INPUTS / "randoms_*.npy", "ra", "dec")


def sources():
    return Catalog(arrays().ra, arrays().dec)


def randoms():
    return Catalog(*arrays().randoms)


def shear():
    a = arrays()
    return Field.sampled(
        sources(),
        [a.e1, a.e2],
        weights=a.w,
        select=a.flag == 0,
        noise_variance=a.variance,
        quantity="galaxy_shear",
        redshifts=a.nz,
    )


def kappa(**more):
    a = arrays()
    return Field.map(
        a.iqu[0],
        SkyMap(a.mask, frame="equatorial", name="footprint"),
        noise_variance=a.pixel_variance,
        beam=a.beam,
        pixel_window=a.pixel_window,
        iterations=2,
        quantity="cmb_convergence",
        **more,
    )


def density():
    a = arrays()
    return Field.clustering(
        sources(),
        randoms=catell.Sample(randoms(), weights=a.random_w, select=a.random_flag == 0),
        weights=a.w,
        templates=[a.seeing[0], SkyMap(a.dust)],
        lmax_deproj=8,
        quantity="galaxy_density",
        redshifts=a.nz,
    )


def ksz():
    a = arrays()
    return Field.momentum(
        sources(), a.v, completeness=a.depth, noise_variance=0.5, subtract_mean=True, iterations=1
    )


def cleaned_shear():
    a = arrays()
    return Field.sampled(
        sources(),
        [a.e1, a.e2],
        subtract_mean=True,
        templates=[a.psf],
        quantity="galaxy_shear",
        redshifts=a.nz,
    )


def awkward_field():
    return Field.sampled(
        awkward_file(), ["e1", "-e2"], weights="w", select="zbin != 0", noise_variance=0.09
    )


def spin_theory():
    tt, te, ee, eb, bb = arrays().theory
    return [ee, eb, eb, bb]


def theory():
    """Every spectrum of `shear` and `kappa`, up to lmax."""
    tt, te = arrays().theory[:2]
    return {("shear", "shear"): spin_theory(), ("kappa", "shear"): te, ("kappa", "kappa"): tt}


def analysis_of(options=None, **fields):
    return Analysis(fields, catell.Bins(EDGES), **(options or {}))


def every_kind(**options):
    fields = dict(shear=cleaned_shear(), density=density(), ksz=ksz())
    return analysis_of(options, **fields, kappa=kappa(templates=[arrays().dust]))


def densities():
    """What densities.toml says."""
    data, listed = sources_file(), randoms_files()
    mask, dust = SkyMap.read(INPUTS / "mask.fits"), SkyMap.read(INPUTS / "dust.npy")
    fields = {
        "density": Field.clustering(
            data,
            weights="w",
            select="flag == 0",
            randoms=catell.Sample(listed, weights="w", select="flag == 0"),
            templates=["seeing", dust],
            lmax_deproj=8,
        ),
        "counts": Field.clustering(data, completeness=mask, templates=[dust], iterations=1),
        "ksz": Field.momentum(
            data,
            "v",
            completeness=arrays().depth,
            noise_variance="variance",
            subtract_mean=True,
            templates=[dust],
            lmax_deproj=6,
            iterations=2,
        ),
        "transverse": Field.momentum(data, ["e1", "e2"], spin=1, weights="w", randoms=listed),
        "shear": Field.sampled(
            data, ["e1", "e2"], subtract_mean=True, templates=[["psf1", "psf2"], ["v", "variance"]]
        ),
        "kappa": Field.map(arrays().iqu[0], mask, subtract_mean=True, templates=[dust]),
    }
    return Analysis(fields, catell.Bins.log(2, 12, 3))


CUTS = [catell.Pair("kappa", "shear", min_ell=5), catell.Pair("shear", "shear", max_ell=7)]

# Descriptions whose results no correction of a default may change: sampled fields without
# templates, and maps with their iterations stated. They must give the release's numbers.
SETTLED = {
    "catalog_arrays": sources,
    "catalog_arrays_options": lambda: Catalog(
        np.r_[np.nan, arrays().ra[1:]], arrays().dec, frame="ecliptic", drop_missing=True
    ),
    "catalog_file_plain": plain_file,
    "catalog_file_options": awkward_file,
    "catalog_file_hdu": sources_file,
    "catalog_file_pattern": randoms_files,
    "field_sampled": shear,
    "field_sampled_file": awkward_field,
    "field_sampled_looked_up": lambda: Field.sampled(
        sources(), [arrays().e1, 0.1], spin=1, weights=SkyMap(arrays().depth)
    ),
    "field_sampled_mask_only": lambda: Field.sampled(sources(), None, spin=2, noise_variance=0.09),
    "field_map": kappa,
    "field_map_spin": lambda: Field.map(arrays().iqu[1:], arrays().mask, iterations=0),
    "analysis_arrays": lambda: analysis_of(
        dict(pairs=[*CUTS, ("kappa", "kappa")], mask_lmax=18, epsilon=1e-7),
        shear=shear(),
        kappa=kappa(),
    ),
    "analysis_with_values": lambda: analysis_of(shear=shear(), kappa=kappa()).with_values(
        "shear", arrays().psf
    ),
    "analysis_file": lambda: analysis_of(shear=awkward_field(), kappa=kappa()),
    "analysis_toml": lambda: Analysis.from_toml(INPUTS / "outputs.toml", memory=4e9),
    "analysis_toml_with_values": lambda: Analysis.from_toml(INPUTS / "outputs.toml").with_values(
        "shear", ["e2", "-e1"]
    ),
}

# These must give what the same description gives when it is made anew.
UNSETTLED = {
    "field_sampled_templates": cleaned_shear,
    "field_clustering_randoms": density,
    "field_clustering_completeness": lambda: Field.clustering(
        sources(), completeness=arrays().depth, templates=[arrays().dust]
    ),
    "field_clustering_file": lambda: Field.clustering(
        sources_file(), randoms=randoms_files(), select=["flag == 0"], templates=["seeing"]
    ),
    "field_momentum_completeness": ksz,
    "field_momentum_randoms": lambda: Field.momentum(
        sources(), [arrays().e1, arrays().e2], spin=1, randoms=randoms()
    ),
    "field_map_defaults": lambda: Field.map(arrays().iqu[0], arrays().mask),
    "field_map_templates": lambda: kappa(templates=[arrays().dust], subtract_mean=True),
    "field_map_mask_only": lambda: Field.map(None, arrays().mask, spin=2, noise_variance=0.1),
    "sample_arrays": lambda: density().mask,
    "sample_file": lambda: catell.Sample(randoms_files(), weights="w", select="flag == 0"),
    "sky_map": lambda: SkyMap(arrays().depth, frame="galactic", name="depth"),
    "sky_map_missing": lambda: SkyMap(np.where(arrays().mask > 0, arrays().dust, np.nan)),
    "bins": lambda: catell.Bins.log(2, 12, 3),
    "pair": lambda: catell.Pair("kappa", "shear", 5, 11),
    "exact_defaults": catell.Exact,
    "exact": lambda: catell.Exact(
        solver="probe", tolerance=0.2, max_probes=300, seed=3, memory=10**8, signal_lmax=20
    ),
    "analysis_every_kind": every_kind,
    "analysis_toml_densities": lambda: Analysis.from_toml(INPUTS / "densities.toml"),
}


def run(described):
    """The results of an analysis in which `described` takes its part."""
    a = arrays()
    if isinstance(described, Analysis):
        return described.run("nka", theory())
    if isinstance(described, Field):
        # New sources at the same positions must be known for the same ones.
        other = Field.sampled(sources(), a.v, noise_variance=1.0)
        return analysis_of(given=described, other=other).run("nka", given_theory(described))
    if isinstance(described, Catalog):
        field = Field.sampled(described, SkyMap(a.dust), weights="w" if described.columns else a.w)
        return analysis_of(given=field, kappa=kappa()).run("nka")
    if isinstance(described, catell.Sample):
        return analysis_of(given=Field.clustering(sources(), randoms=described)).run("nka")
    if isinstance(described, SkyMap):
        return analysis_of(given=Field.map(described, a.mask)).run("nka")
    if isinstance(described, catell.Bins):
        return Analysis({"shear": shear()}, described).run("nka")
    if isinstance(described, catell.Pair):
        return analysis_of(dict(pairs=[described]), shear=shear(), kappa=kappa()).run("nka")
    return analysis_of(given=Field.sampled(sources(), a.v)).run(described)


def given_theory(field):
    """A mask alone has no data to take its signal from."""
    is_forecast = field.kind != "clustering" and not field.values
    return {("given", "given"): spin_theory()} if is_forecast else None


def numbers(results):
    """What a run computed."""
    found = {
        " x ".join(pair): {
            "ell": results.spectrum(*pair).ell,
            "bandpowers": results.bandpowers(*pair),
            "theory": results.spectrum(*pair).theory,
            "summed windows": results.windows(*pair).sum(-1),
        }
        for pair in results.pairs
    }
    if results.covariance_summary is not None:
        for pair in results.pairs:
            found[" x ".join(pair)]["errors"] = results.errors(*pair)
        found["covariance"] = results.joint_covariance()
    return found


def settings(results):
    """What a run was asked to do."""
    names = ["name", "kind", "spin", "count", "has_data", "beam", "quantity", "redshifts"]
    return {
        "edges": results.bins.edges,
        "pairs": results.pairs,
        "kept": [results.spectrum(*pair).edges for pair in results.pairs],
        "accuracy": (results.mask_lmax, results.epsilon),
        "fields": [{name: getattr(f, name) for name in names} for f in results.fields.values()],
    }


def columns(path):
    """The names at the top of a CSV file."""
    return path.read_text(encoding="utf-8").splitlines()[0].split(",")


def metadata(path):
    """The keys of a SACC file's metadata."""
    with fits.open(path) as hdus:
        return next(h.columns.names for h in hdus if h.header.get("SACCTYPE") == "metadata")


# Realisations: each analysis, and the arguments of `simulate`


def _plain_analysis():
    return analysis_of(shear=Field.sampled(plain_file(), ["e1", "e2"], noise_variance=0.09))


ARCHIVES = {
    "arrays": lambda: (
        analysis_of(shear=shear(), kappa=kappa()),
        dict(theory=theory(), seed=SEED),
    ),
    "arrays_options": lambda: (
        SETTLED["analysis_arrays"](),
        dict(theory=theory(), seed=SEED, signal_lmax=20),
    ),
    "file_options": lambda: (SETTLED["analysis_file"](), dict(theory=theory(), seed=SEED)),
    "file_plain": lambda: (_plain_analysis(), dict(theory={("shear", "shear"): spin_theory()})),
    "clustering": lambda: (
        analysis_of(density=Field.clustering(sources(), randoms=randoms())),
        dict(theory={("density", "density"): arrays().theory[0]}, seed=SEED),
    ),
    # The program wrote this one.
    "program": lambda: (Analysis.from_toml(INPUTS / "outputs.toml"), dict(seed=SEED)),
}


def simulate(name, sims=SIMS, **more):
    analysis, options = ARCHIVES[name]()
    return analysis.simulate(sims, "nka", **options, **more)


# catell.pymaster


def nmt_bins():
    return nmt.NmtBin.from_edges(EDGES[:-1], EDGES[1:])


def overlapping_bins():
    return nmt.NmtBin.from_edges([2, 4, 8], [6, 9, 12])


def weighted_bins():
    ells = np.arange(14)
    bands = np.digitize(ells, [2, 6]) - 1
    return nmt.NmtBin(bpws=bands, ells=ells, lmax=LMAX, weights=1.0 + ells, f_ell=0.5 + ells)


def nmt_map(spin=0, **options):
    a = arrays()
    return nmt.NmtField(a.mask, a.iqu[1:] if spin else a.iqu[:1], spin=spin, **options)


def nmt_catalog(spin=0, **options):
    a = arrays()
    values = [a.e1, a.e2] if spin else [a.v]
    return nmt.NmtFieldCatalog([a.ra, a.dec], a.w, values, LMAX, spin=spin, lonlat=True, **options)


def nmt_in_radians(values, **options):
    return nmt.NmtFieldCatalog(arrays().radians, arrays().w, values, LMAX, **options)


def nmt_density(values=None, *, mask=False, **options):
    """Clustering, or with `values` momentum."""
    a = arrays()
    data = [a.ra, a.dec], a.w
    expected = (None, None) if mask else (a.randoms, a.random_w)
    options = dict(lonlat=True, mask=a.depth if mask else None, **options)
    if values is None:
        return nmt.NmtFieldCatalogClustering(*data, *expected, LMAX, **options)
    return nmt.NmtFieldCatalogMomentum(*data, values, *expected, LMAX, **options)


def nmt_workspace(first, second, bins=None, **options):
    return nmt.NmtWorkspace.from_fields(first, second, bins or nmt_bins(), **options)


def nmt_fields():
    a, kept = arrays(), dict(retain_catalog=True)
    scalars, spinning = [[a.dust], [a.depth]], [[a.dust, a.depth]]
    noisy = dict(noise_variance=a.variance, **kept)
    return {
        "map_spin0": lambda: nmt_map(beam=a.beam),
        "map_spin1": lambda: nmt_map(1, n_iter=0, n_iter_mask=1, masked_on_input=True),
        "map_spin2": lambda: nmt_map(2),
        "map_spin0_templates": lambda: nmt_map(templates=scalars, tol_pinv=1e-8),
        "map_spin2_templates": lambda: nmt_map(2, templates=spinning),
        "map_pure_b_templates": lambda: nmt_map(2, purify_b=True, templates=spinning),
        "map_pure_eb": lambda: nmt_map(2, purify_e=True, purify_b=True),
        "map_lite": lambda: nmt_map(templates=scalars, lite=True),
        "map_mask_only": lambda: nmt.NmtField(a.mask, None, spin=2),
        "map_band_limits": lambda: nmt_map(lmax_mask=8),
        "catalog_spin0": lambda: nmt_catalog(**kept),
        "catalog_spin2": lambda: nmt_catalog(2, lmax_mask=2 * LMAX, **kept),
        "catalog_not_retained": lambda: nmt_catalog(2),
        "catalog_spin0_templates": lambda: nmt_catalog(templates=a.psf[:, None], **noisy),
        "catalog_spin2_templates": lambda: nmt_catalog(2, templates=[a.psf], **noisy),
        "catalog_templates_not_retained": lambda: nmt_catalog(templates=a.psf[:, None]),
        "catalog_radians_weighted": lambda: nmt_in_radians([a.v], field_is_weighted=True, **kept),
        "catalog_mask_only": lambda: nmt_in_radians(None, spin=0),
        "clustering_randoms": lambda: nmt_density(**kept),
        "clustering_randoms_templates": lambda: nmt_density(
            templates=a.seeing, lmax_deproj=8, **kept
        ),
        "clustering_mask": lambda: nmt_density(mask=True, **kept),
        "clustering_mask_templates": lambda: nmt_density(mask=True, templates=[a.dust], **kept),
        "clustering_not_retained": nmt_density,
        "momentum_randoms": lambda: nmt_density([a.e1, a.e2], spin=1, **kept),
        "momentum_randoms_templates": lambda: nmt_density([a.v], templates=a.seeing, **noisy),
        "momentum_mask_not_retained": lambda: nmt_density([a.v], mask=True),
        "momentum_mask_templates": lambda: nmt_density(
            [a.e1, a.e2], mask=True, templates=spinning, n_iter_temp=1, **noisy
        ),
    }


def _updated():
    workspace = nmt_workspace(nmt_map(), nmt_map())
    workspace.update_coupling_matrix(workspace.get_coupling_matrix() + 0.01 * np.tri(LMAX + 1))
    workspace.update_beams(arrays().beam, arrays().pixel_window)
    return workspace


WORKSPACES = {
    "spin0": lambda: nmt_workspace(nmt_map(beam=arrays().beam), nmt_map(), weighted_bins()),
    "spin2": lambda: nmt_workspace(nmt_map(2), nmt_map(2)),
    "teb": lambda: nmt_workspace(nmt_map(), nmt_map(2), is_teb=True),
    "pure": lambda: nmt_workspace(nmt_map(2, purify_b=True), nmt_map(2, purify_e=True)),
    "fkp": lambda: nmt_workspace(nmt_map(), nmt_map(2), normalization="FKP"),
    "catalog": lambda: nmt_workspace(nmt_catalog(), nmt_catalog(2), overlapping_bins()),
    "updated": _updated,
}


def _covariance(*fields, **options):
    return nmt.NmtCovarianceWorkspace.from_fields(*fields, **options)


COVARIANCES = {
    "maps": lambda: _covariance(nmt_map(), nmt_map(2), nmt_map(2), nmt_map(2)),
    "all_spins": lambda: _covariance(nmt_map(), nmt_map(), all_spins=True),
    "catalog": lambda: _covariance(*[nmt_catalog(2, retain_catalog=True)] * 2),
    "mixed": lambda: _covariance(nmt_density(retain_catalog=True), nmt_map()),
}


def spectra(rows):
    return np.outer(1 / np.arange(1, rows + 1), arrays().theory[0])


# Questions. Each function gives two dicts from names to functions: those whose answers an object
# holds, and so must be the same to the bit, and those whose answers it computes.


def _attributes(thing, names):
    return {name: functools.partial(getattr, thing, name) for name in names.split()}


def _ask_results(results):
    pairs = results.pairs
    both = [*pairs, *(pair[::-1] for pair in pairs[:2])]
    held = {
        "edges": lambda: results.bins.edges,
        **_attributes(results, "ell fields"),
        "spectra": lambda: [results.spectrum(*pair) for pair in both],
        "bandpowers": lambda: [results.bandpowers(*pair) for pair in both],
        "windows": lambda: [results.windows(*pair) for pair in both],
        "errors": lambda: [results.errors(*pair) for pair in both],
        "blocks": lambda: [results.covariance(pairs[0], pair) for pair in both],
        "data_points": results.data_points,
        "data_vector": results.data_vector,
        "joint_covariance": results.joint_covariance,
    }
    return held, {"d_ell": lambda: results.to_d_ell().data_vector()}


def _ask_simulated(simulated):
    def checks():
        names = "name ell variance neighbours mean chi2 dof chi2_per_dof".split()
        return [{name: getattr(check, name) for name in names} for check in simulated.checks()]

    held, computed = _ask_results(simulated.results)
    return held, {**computed, "covariance": simulated.covariance, "checks": checks}


def _ask_bins(bins):
    bands = range(bins.get_n_bands())
    held = {
        "bin": lambda: (bins.bin.n_bands, bins.bin.ell_max),
        "sizes": bins.get_nell_list,
        "ells": lambda: [bins.get_ell_list(b) for b in bands],
        "limits": lambda: [(bins.get_ell_min(b), bins.get_ell_max(b)) for b in bands],
        "weights": lambda: [bins.get_weight_list(b) for b in bands],
    }
    return held, {
        "effective": bins.get_effective_ells,
        "binned": lambda: bins.bin_cell(spectra(2)),
        "unbinned": lambda: bins.unbin_cell(np.arange(1.0, len(bands) + 1)),
        "windows": lambda: nmt_workspace(nmt_map(), nmt_map(), bins).get_bandpower_windows(),
    }


def _ask_field(field):
    a, coupled = arrays(), nmt.compute_coupled_cell
    limit = dict(lmax_mask=field.ainfo_mask.lmax)
    kept = dict(retain_catalog=True, **limit)

    def on(positions, weights, values):
        return nmt.NmtFieldCatalog(positions, weights, [values], LMAX, lonlat=True, **kept)

    def covariance(other):
        pairs = (field, field), (field, other), (other, field), (other, other)
        signals = [spectra(f.nmaps * g.nmaps) for f, g in pairs]
        return _covariance(field, other).gaussian_covariance(*signals, nmt_workspace(field, other))

    guess = spectra(field.nmaps**2)
    held = "is_catalog is_clustering mask temp alm alm_temp weights weights_r"
    return _attributes(field, held), {
        **_attributes(field, "maps field pos pos_r alm_mask Nw Nf alpha"),
        "cloud": lambda: field.get_theta_cloud(),
        "auto": lambda: coupled(field, field),
        "with a map": lambda: coupled(nmt_map(2, **limit), field),
        # Self-pairs, of the data and of the randoms, are found by their positions.
        "with its sources": lambda: coupled(field, on([a.ra, a.dec], a.variance, a.v + a.e1)),
        "with them in radians": lambda: coupled(field, nmt_in_radians([a.v], **limit)),
        "with its randoms": lambda: coupled(field, on(a.randoms, a.random_w, 1 + a.seeing[0])),
        "with clustering": lambda: coupled(nmt_density(**limit), field),
        "coupling": lambda: nmt_workspace(field, field).couple_cell(guess),
        "coupling with its sources": lambda: nmt_workspace(field, nmt_catalog(**limit)).couple_cell(
            spectra(field.nmaps)
        ),
        "bandpowers": lambda: nmt.compute_full_master(field, field, nmt_bins()),
        "iNKA": lambda: nmt.get_iNKA_cell(field, field),
        "covariance": lambda: covariance(field),
        "covariance with its sources": lambda: covariance(nmt_catalog(**kept)),
        "signal bias": lambda: nmt.deprojection_bias(field, field, guess),
        "map noise bias": lambda: nmt.uncorr_noise_deprojection_bias(field, a.pixel_variance),
        "catalogue noise bias": lambda: field.get_noise_deprojection_bias(),
    }


def _ask_workspace(workspace):
    wsp = workspace.wsp
    if wsp is None:
        return {}, {}

    def after(update, *arguments):
        changed = copy.copy(workspace)
        getattr(changed, update)(*arguments)
        return changed.decouple_cell(spectra(wsp.ncls))

    held = _attributes(wsp, "lmax lmax_fields lmax_mask ncls is_teb norm_type")
    return {**held, "n_bands": lambda: wsp.bin.n_bands}, {
        "matrix": workspace.get_coupling_matrix,
        "windows": workspace.get_bandpower_windows,
        "coupled": lambda: workspace.couple_cell(spectra(wsp.ncls)),
        "decoupled": lambda: workspace.decouple_cell(spectra(wsp.ncls)),
        "new bins": lambda: after("update_bins", nmt.NmtBin.from_lmax_linear(LMAX, 5)),
        "new beams": lambda: after("update_beams", arrays().beam, arrays().beam),
    }


def _ask_covariance(legs):
    own = legs.spin_a1, legs.spin_a2, legs.spin_b1, legs.spin_b2

    def covariance(spins, bins=None, **options):
        a1, a2, b1, b2 = map(nmt_map, spins)
        signals = [spectra(f.nmaps * g.nmaps) for f in (a1, a2) for g in (b1, b2)]
        workspaces = nmt_workspace(a1, a2), nmt_workspace(b1, b2, bins)
        return legs.gaussian_covariance(*signals, *workspaces, spins=spins, **options)

    return {}, {
        "decoupled": lambda: covariance(own),
        "two binnings": lambda: covariance(own, weighted_bins()),
        "coupled": lambda: covariance(own, coupled=True),
        "other spins": lambda: covariance((2, 0, 0, 2)),
    }


def questions(thing):
    """What to ask of an object, beside its public attributes."""
    for kind, ask in (
        (catell.Results, _ask_results),
        (catell.Simulated, _ask_simulated),
        (catell.Bins, lambda bins: (_attributes(bins, "edges lmax ell"), {})),
        (Catalog, lambda catalog: (_attributes(catalog, "columns"), {})),
        (Analysis, lambda analysis: ({"edges": lambda: analysis.bins.edges}, {})),
        (nmt.NmtBin, _ask_bins),
        (nmt.NmtField, _ask_field),
        (nmt.NmtWorkspace, _ask_workspace),
        (nmt.NmtCovarianceWorkspace, _ask_covariance),
        (nmt.NmtMapInfo, lambda pixels: ({"lmax": pixels.get_lmax}, _transform(pixels=pixels))),
        (nmt.NmtAlmInfo, lambda layout: (_attributes(layout, "mstart"), _transform(layout=layout))),
    ):
        if isinstance(thing, kind):
            return ask(thing)
    return {}, {}


def _transform(pixels=None, layout=None):
    pixels, layout = pixels or nmt.NmtMapInfo(None, [192]), layout or nmt.NmtAlmInfo(5)
    return {"alm": lambda: nmt.map2alm(arrays().iqu[:1], 0, pixels, layout, n_iter=1)}
