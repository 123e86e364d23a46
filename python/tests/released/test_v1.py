"""What the first release stored still opens, and means what it meant.

If one of these fails, users' files would too: mend the code, and leave v1/ as it is.
"""

import csv
import importlib
import pickle
import pkgutil
import shutil

import cases_v1 as cases
import numpy as np
import pytest
from astropy.io import fits
from cases_v1 import INPUTS, SIMS, V1
from golden import HERE, TOLERANCE, assert_matches, plain, read_record, unpickle, unzip

import catell
import catell.pymaster as nmt
from catell import _core
from catell._stored import Stored

EXPECTED = read_record(V1 / "expected.json.gz")
OBJECTS = EXPECTED["objects"]
# Only a Dask worker of the same release ever gets a pickle of this.
NEVER_KEPT = {"catell._validate.Settings"}


def load(name):
    return unpickle(V1 / "pickles" / f"{name}.pickle.gz")


def loaded_and_pickled_again(name):
    return load(name), pickle.loads(pickle.dumps(load(name)))


def unzipped(name, directory):
    path = directory / name.replace("/", "_")
    path.write_bytes(unzip(V1 / f"{name}.gz"))
    return path


def assert_answers(thing, recorded):
    assert_matches(plain(thing), recorded["attributes"])
    held, computed = cases.questions(thing)
    for name, answer in recorded["held"].items():
        assert_matches(plain(held[name]()), answer, where=name)
    for name, answer in recorded["computed"].items():
        assert_matches(plain(computed[name]()), answer, TOLERANCE, name)


def assert_writes(results, recorded, directory):
    assert sorted(path.name for path in results.write(directory)) == recorded["files"]
    assert set(recorded["columns"]) <= set(cases.columns(directory / "spectra.csv"))
    assert set(recorded["metadata"]) <= set(cases.metadata(directory / "spectra.sacc"))


def assert_same_run(results, fresh):
    assert_matches(plain(cases.numbers(results)), plain(cases.numbers(fresh)), 1e-9)


# Pickles and bytes


def test_every_stored_class_has_a_golden_pickle():
    def below(parent):
        return {kind for child in parent.__subclasses__() for kind in (child, *below(child))}

    for module in pkgutil.walk_packages(catell.__path__, "catell."):
        importlib.import_module(module.name)
    pickled = set()
    for path in HERE.glob("v*/pickles/*.pickle.gz"):
        unpickle(path, pickled)
    others = {f"{kind.__module__}.{kind.__name__}" for kind in below(Stored) - pickled}
    assert {name for name in others if name.startswith("catell.")} <= NEVER_KEPT


@pytest.mark.parametrize("name", OBJECTS)
def test_a_pickle_answers_as_its_object_did(name):
    for thing in loaded_and_pickled_again(name):
        assert_answers(thing, OBJECTS[name])


def assert_numbers(results, recorded):
    """The release took other probes, and smoothed the data where they are now fitted."""
    summary = results.covariance_summary
    is_fitted = any("takes the signal from the data" in note for note in results.notes)
    if is_fitted or (summary and summary.method == "exact (probe)"):
        # These surveys are so small that either estimate of a variance may be off by half.
        bound = 0.75 if is_fitted else 0.5
        assert_matches(plain(results.joint_covariance()), recorded["covariance"], bound)
        recorded = {
            pair: {key: value for key, value in spectrum.items() if key != "errors"}
            for pair, spectrum in recorded.items()
            if pair != "covariance"
        }
    assert_matches(plain(cases.numbers(results)), recorded, TOLERANCE)


@pytest.mark.parametrize("name", cases.SETTLED)
def test_a_pickled_description_gives_the_numbers_of_the_release(name):
    for described in loaded_and_pickled_again(name):
        assert_numbers(cases.run(described), EXPECTED["runs"][name])


@pytest.mark.parametrize("name", [*cases.SETTLED, *cases.UNSETTLED])
def test_a_pickled_description_is_as_good_as_a_new_one(name):
    new = {**cases.SETTLED, **cases.UNSETTLED}[name]()
    fresh = cases.run(new)
    for described in loaded_and_pickled_again(name):
        assert_matches(plain(described), plain(new))
        results = cases.run(described)
        assert_matches(plain(cases.settings(results)), plain(cases.settings(fresh)))
        assert_same_run(results, fresh)


@pytest.mark.parametrize("name", cases.nmt_fields())
def test_a_pickled_field_crosses_a_new_one_as_it_crosses_itself(name):
    new = cases.nmt_fields()[name]()
    for field in loaded_and_pickled_again(f"nmt_field_{name}"):
        recorded = OBJECTS[f"nmt_field_{name}"]["computed"]
        guess = cases.spectra(field.nmaps**2)
        coupling = cases.nmt_workspace(field, new).couple_cell(guess)
        assert_matches(plain(coupling), recorded["coupling"], TOLERANCE)
        if "auto" in recorded:
            coupled = nmt.compute_coupled_cell(field, new)
            assert_matches(plain(coupled), recorded["auto"], TOLERANCE)


@pytest.mark.parametrize("name", EXPECTED["written"])
def test_bytes_hold_what_they_held(name):
    pickled = load(name)
    kind = type(pickled)
    native = getattr(_core, kind.__name__)
    # The bytes leave out the timings and the defaults of `write`.
    timings = getattr(pickled, "results", pickled).timings
    core = native.from_bytes(unzip(V1 / "bytes" / f"{name}.bin.gz"))
    for read in core, native.from_bytes(core.to_bytes()):
        assert_answers(kind(read, timings, pickled._output), OBJECTS[name])


@pytest.mark.parametrize("name", EXPECTED["written"])
def test_pickled_results_write_their_files(name, tmp_path):
    thing = load(name)
    assert_writes(getattr(thing, "results", thing), EXPECTED["written"][name], tmp_path)
    if isinstance(thing, catell.Simulated):
        thing.write(tmp_path)
        written = fits.getdata(tmp_path / "simulations.fits", "BANDPOWERS")
        np.testing.assert_array_equal(written, thing.bandpowers)


# Workspace files


@pytest.mark.parametrize("name", cases.WORKSPACES)
def test_a_workspace_file_is_read(name, tmp_path):
    path = unzipped(f"workspaces/workspace_{name}.fits", tmp_path)
    recorded = OBJECTS[f"nmt_workspace_{name}"]
    workspace = nmt.NmtWorkspace.from_file(path)
    assert_answers(workspace, recorded)

    binned = nmt.NmtWorkspace.from_file(path, read_unbinned_MCM=False)
    decoupled = binned.decouple_cell(cases.spectra(binned.wsp.ncls))
    assert_matches(plain(decoupled), recorded["computed"]["decoupled"], TOLERANCE)

    workspace.write_to(tmp_path / "again.fits")
    assert_answers(nmt.NmtWorkspace.from_file(tmp_path / "again.fits"), recorded)
    assert not fits_layout(path) - fits_layout(tmp_path / "again.fits")


@pytest.mark.parametrize("name", cases.COVARIANCES)
def test_a_covariance_workspace_file_is_read(name, tmp_path):
    path = unzipped(f"workspaces/covariance_{name}.fits", tmp_path)
    nmt.NmtCovarianceWorkspace.from_file(path).write_to(tmp_path / "again.fits")
    for file in path, tmp_path / "again.fits":
        legs = nmt.NmtCovarianceWorkspace.from_file(file)
        assert_answers(legs, OBJECTS[f"nmt_covariance_{name}"])


# Realisations


def simulate(name, sims=SIMS, archive=None):
    """The bandpowers, and whether any were computed."""
    stages = set()
    simulated = cases.simulate(
        name, sims, archive=archive, progress=lambda stage, *_: stages.add(stage)
    )
    bandpowers = simulated.bandpowers
    if name == "clustering":
        # The release left in the bias from taking α from the data.
        analysis, options = cases.ARCHIVES[name]()
        result = analysis.run("none", options["theory"])
        bandpowers = bandpowers + result.spectrum("density", "density").deprojection_bias.ravel()
    return bandpowers, "simulating" in stages


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.mark.parametrize("name", cases.ARCHIVES)
def test_realisations_are_found_and_extended(name, tmp_path):
    archive = shutil.copytree(V1 / "realisations" / name, tmp_path / "realisations")
    stored = contents(archive)
    bandpowers, computed = simulate(name, archive=archive)
    assert not computed
    assert contents(archive) == stored
    assert_matches(plain(bandpowers), EXPECTED["archives"][name], TOLERANCE)

    more, computed = simulate(name, SIMS + 2, archive)
    assert computed
    assert contents(archive).keys() == stored.keys()
    assert_matches(plain(more[:SIMS]), EXPECTED["archives"][name], TOLERANCE)


@pytest.mark.parametrize("name", cases.ARCHIVES)
def test_a_seed_gives_the_stored_realisations(name):
    bandpowers, computed = simulate(name)
    assert computed
    assert_matches(plain(bandpowers), EXPECTED["archives"][name], TOLERANCE)


# Configurations


@pytest.mark.parametrize("name", EXPECTED["configurations"])
def test_a_configuration_means_what_it_meant(name, tmp_path):
    recorded = EXPECTED["configurations"][name]
    results = catell.Analysis.from_toml(INPUTS / f"{name}.toml").run()
    assert_matches(plain(cases.settings(results)), recorded["settings"], 1e-12)
    assert_writes(results, recorded["written"], tmp_path)
    if name == "densities":
        assert_same_run(results, cases.densities().run())
        return

    summary = results.covariance_summary
    if name == "automatic":
        assert summary.method.startswith("exact")
    elif summary and summary.method == "auto":
        # It names no method, and the default was the narrow kernel.
        assert recorded["method"] == "nka"
        results = catell.Analysis.from_toml(INPUTS / f"{name}.toml").run("nka")
    else:
        assert (summary and summary.method) == recorded["method"]
    assert_numbers(results, recorded["numbers"])


def test_the_settings_of_the_exact_covariance_are_read():
    analysis = catell.Analysis.from_toml(INPUTS / "probe.toml")
    exact = catell.Exact(
        solver="probe", tolerance=0.1, max_probes=500, seed=7, memory=10**8, signal_lmax=20
    )
    assert_same_run(analysis.run(), analysis.run(exact))


# Outputs


def fits_layout(path):
    """Every HDU, keyword and column, as a set. SACC's metadata are columns too."""
    # These say how the bytes lie, or number the columns.
    structural = ("NAXIS", "TTYPE", "TFORM", "TDIM")
    found = set()
    with fits.open(path) as hdus:
        for hdu in hdus:
            header = hdu.header
            name = hdu.name, *(header.get(key) for key in ("SACCTYPE", "SACCCLSS", "SACCNAME"))
            found |= {(name, "keyword", key) for key in header if not key.startswith(structural)}
            if isinstance(hdu, fits.BinTableHDU):
                found |= {(name, "column", c, hdu.data[c].dtype.kind) for c in hdu.columns.names}
            else:
                found.add((name, "shape", hdu.shape))
    return found


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    out = tmp_path_factory.mktemp("outputs")
    for command in ["run"], ["simulate", f"--sims={SIMS}", f"--seed={cases.SEED}"]:
        assert _core.main([*command, str(INPUTS / "outputs.toml"), f"--out={out}", "-q"]) == 0
    return out


@pytest.mark.parametrize(
    "name", ["spectra.sacc", "spectra_likelihood.sacc", "spectra_windows.fits", "simulations.fits"]
)
def test_a_fits_output_keeps_all_that_it_had(name, outputs, tmp_path):
    assert not fits_layout(unzipped(f"outputs/{name}", tmp_path)) - fits_layout(outputs / name)


@pytest.mark.parametrize("name", ["spectra_windows.fits", "simulations.fits"])
def test_images_keep_their_axes_and_values(name, outputs, tmp_path):
    with fits.open(unzipped(f"outputs/{name}", tmp_path)) as released:
        for hdu in released[1:]:
            today = fits.getdata(outputs / name, hdu.name)
            assert_matches(plain(today), plain(hdu.data), TOLERANCE, hdu.name)


@pytest.mark.parametrize("name", ["spectra.sacc", "spectra_likelihood.sacc"])
def test_sacc_reads_the_same_from_an_output(name, outputs, tmp_path):
    import sacc

    def read(path):
        data = sacc.Sacc.load_fits(str(path))
        return {
            "points": [(p.data_type, p.tracers, p.tags["ell"]) for p in data.data],
            "tracers": {key: (t.tracer_type, t.quantity) for key, t in data.tracers.items()},
            "metadata": {key: type(value).__name__ for key, value in data.metadata.items()},
            "mean": data.mean,
            "covariance": data.covariance.dense,
            "windows": [p.tags["window"].weight[:, p.tags["window_ind"]] for p in data.data],
        }

    released = read(unzipped(f"outputs/{name}", tmp_path))
    assert_matches(plain(read(outputs / name)), plain(released), TOLERANCE)


@pytest.mark.parametrize("name", ["spectra.csv", "simulations.csv"])
def test_a_table_keeps_its_columns(name, outputs, tmp_path):
    def read(path):
        names, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
        return dict(zip(names, map(parse, zip(*rows, strict=True)), strict=True))

    def parse(cells):
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return cells

    released = read(unzipped(f"outputs/{name}", tmp_path))
    assert_matches(plain(read(outputs / name)), plain(released), TOLERANCE)
