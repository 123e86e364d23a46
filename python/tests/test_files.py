"""Files in and out, and the command line."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import catell
from catell import Analysis, Catalog, Field

SHEAR = ("shear", "shear")


@pytest.fixture
def table(survey):
    return Table({name: getattr(survey, name) for name in ("ra", "dec", "e1", "e2", "w", "zbin")})


def test_a_file_gives_the_result_of_its_arrays(table, survey, bandpowers, tmp_path, monkeypatch):
    s = survey
    monkeypatch.chdir(tmp_path)
    table[:1000].write("tile0.fits")
    table[1000:].write("tile1.fits")
    sources = Catalog.read("tile*.fits", lon="ra", lat="dec")
    field = Field.sampled(sources, ["e1", "-e2"], weights="w", select="zbin == 1")
    table[:9].write("tile2.fits")  # too late to count, in a copy too
    monkeypatch.chdir("..")
    arrays = Field.sampled(Catalog(s.ra, s.dec), [s.e1, -s.e2], weights=s.w, select=s.zbin == 1)
    assert sources.columns == table.colnames
    assert_allclose(bandpowers(field), bandpowers(arrays), atol=1e-9)
    assert_array_equal(bandpowers(pickle.loads(pickle.dumps(field))), bandpowers(field))


def test_the_layout_of_a_text_table(survey, bandpowers, tmp_path):
    s, path = survey, tmp_path / "sources.txt"
    columns = {"x": np.radians(s.ra), "y": np.radians(s.dec), "v": np.where(s.zbin, s.e1, -99)}
    pd.DataFrame(columns).to_csv(path, sep=";", decimal=",", index=False)
    layout = {"delimiter": ";", "decimal_comma": True, "missing_values": -99}
    sources = Catalog.read(path, 0, 1, unit="radians", drop_missing=True, **layout)
    want = bandpowers(Field.sampled(Catalog(s.ra, s.dec), s.e1, select=s.zbin))
    assert_allclose(bandpowers(Field.sampled(sources, "v")), want, atol=1e-9)


def test_bad_files_and_columns_are_named(table, bandpowers, tmp_path):
    path = tmp_path / "sources.fits"
    with pytest.raises(catell.InputError, match="sources.fits"):
        Catalog.read(path, "ra", "dec")
    table.write(path)
    with pytest.raises(catell.InputError, match="sources.fits.*decl"):
        Catalog.read(path, "ra", "decl")
    with pytest.raises(catell.InputError, match="sources.fits.*g1"):
        bandpowers(Field.sampled(Catalog.read(path, "ra", "dec"), "g1"))
    with pytest.raises(catell.InputError, match="values of field a names a column"):
        bandpowers(Field.sampled(Catalog(table["ra"], table["dec"]), "e1"))


def test_maps_are_read_in_ring_order(tmp_path):
    header = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "NSIDE": 2, "COORDSYS": "G"}
    pixels = np.arange(48.0)
    Table({"Q": pixels, "U": 2 * pixels}, meta={**header, "POLCCONV": "IAU"}).write(
        tmp_path / "map.fits"
    )
    sky = catell.SkyMap.read(tmp_path / "map.fits", "-U")
    assert (sky.nside, sky.frame) == (2, "galactic")
    assert_array_equal(sky.values[:4], [-6, -14, -22, -30])  # the tips of the northern faces
    with pytest.warns(catell.CatellWarning, match="IAU"):
        catell.SkyMap.read(tmp_path / "map.fits", "U")


def test_theory_starts_at_ell_zero(tmp_path):
    path, ell = tmp_path / "cl.txt", np.arange(2, 30)
    np.savetxt(path, np.c_[ell, ell * (ell + 1), 0 * ell], header="ell EE BB")
    assert catell.read_spectra(path).shape == (2, 30)
    assert_allclose(catell.read_spectra(path, "EE", d_ell=True), [0, 0] + [2 * np.pi] * 28)
    assert_array_equal(catell.read_columns(path, ["ell", 2]), [ell, 0 * ell])


def test_inspect_gives_a_starter(table, tmp_path):
    table.write(tmp_path / "sources.fits")
    text = catell.inspect(tmp_path / "sources.fits")
    assert 'lon = "ra"' in text and "zbin" in text


def test_written_files_hold_the_results(result, tmp_path):
    result.write_sacc(tmp_path / "a.sacc")
    for got in (result.to_sacc(), sacc.Sacc.load_fits(str(tmp_path / "a.sacc"))):
        assert_array_equal(got.mean, result.data_vector())
        assert_array_equal(got.covariance.dense, result.joint_covariance())
        assert_array_equal(got.get_ell_cl("cl_bb", *SHEAR)[1], result.bandpowers(*SHEAR)[1, 1])
    result.write_csv(tmp_path / "a.csv")
    result.write_windows(tmp_path / "a.fits")
    result.write_report(tmp_path / "a.html")
    assert len(pd.read_csv(tmp_path / "a.csv", comment="#")) == len(result.data_vector())
    assert_array_equal(fits.getdata(tmp_path / "a.fits", 1), result.windows(*SHEAR))
    assert "ksz" in (tmp_path / "a.html").read_text()
    with pytest.raises((OSError, catell.InputError), match="a.csv"):
        result.write_sacc(tmp_path / "a.csv" / "under-a-file")


def test_a_likelihood_file_has_physical_types(survey):
    s = survey
    field = Field.sampled(
        Catalog(s.ra, s.dec), [s.e1, s.e2], quantity="galaxy_shear", redshifts=([0, 1], [1, 1])
    )
    got = Analysis({"shear": field}, s.bins).run().to_sacc(likelihood=True)
    assert got.get_data_types() == ["galaxy_shear_cl_ee"]


def test_a_cache_spares_the_transforms(survey, fields, tmp_path):
    first, second = (Analysis(fields, survey.bins).run("nka", cache=tmp_path) for _ in range(2))
    assert_array_equal(second.joint_covariance(), first.joint_covariance())
    assert any("spread" in stage for stage in first.timings)
    assert not any("spread" in stage for stage in second.timings)


def test_from_toml_does_what_the_command_does(config, tmp_path):
    command = [sys.executable, "-m", "catell", "run", config, "--out", tmp_path / "command"]
    subprocess.run(command, check=True, timeout=300)
    analysis = pickle.loads(pickle.dumps(Analysis.from_toml(config)))
    result = analysis.run()
    assert result.covariance_summary.method == "auto"
    assert result.spectrum(*SHEAR).theory is not None
    for path in result.write(tmp_path / "python"):
        assert path.read_bytes() == (tmp_path / "command" / path.name).read_bytes(), path.name
    assert analysis.run("none", {}).spectrum(*SHEAR).theory is None
    with pytest.raises(catell.InputError, match="memory limit"):
        analysis.run(memory=1000)


def test_a_pickle_notices_that_its_toml_changed(config):
    stored = pickle.dumps(Analysis.from_toml(config))
    config.write_text(config.read_text().replace("16", "17"))
    with pytest.raises(catell.InputError, match="has changed"):
        pickle.loads(stored)


def test_the_command_exits_with_2_on_bad_input(tmp_path):
    command = [sys.executable, "-m", "catell", "run", tmp_path / "absent.toml"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "absent.toml" in done.stderr and "Traceback" not in done.stderr
