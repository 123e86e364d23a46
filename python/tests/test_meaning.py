"""What a file says about its numbers reaches the spectra, and what we write says it too."""

import json
import re

import h5py
import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import catell
from catell import Analysis, Bins, Catalog, Field, SkyMap

FORMATS = {"fits": {}, "ecsv": {}, "parquet": {}, "h5": {"path": "t", "serialize_meta": True}}


def write(path, columns, **meta):
    Table(columns, meta=meta).write(path, **FORMATS[path.suffix[1:]])
    return path


@pytest.mark.parametrize("suffix", FORMATS)
def test_u_in_the_iau_convention_is_flipped_once(suffix, survey, bandpowers, tmp_path):
    q, u = np.random.default_rng(0).normal(size=(2, 3072))
    path = write(tmp_path / f"m.{suffix}", {"Q": q, "U": u}, ORDERING="RING", POLCCONV="IAU")
    expected = bandpowers(Field.map([q, -u], survey.mask))
    for column in ("U", "-U"):
        maps = [SkyMap.read(path, "Q"), SkyMap.read(path, column)]
        assert_allclose(bandpowers(Field.map(maps, survey.mask)), expected, atol=1e-12)
    scalar = bandpowers(Field.map(SkyMap.read(path, "U"), survey.mask))
    assert_allclose(scalar, bandpowers(Field.map(u, survey.mask)), atol=1e-12)


def test_a_catalogue_may_have_the_iau_convention_too(survey, bandpowers, tmp_path):
    s = survey
    columns = {"ra": s.ra, "dec": s.dec, "q": s.e1, "u": s.e2}
    iau = Catalog.read(write(tmp_path / "a.fits", columns, POLCCONV="IAU"), "ra", "dec")
    expected = bandpowers(Field.sampled(Catalog(s.ra, s.dec), [s.e1, -s.e2]))
    assert_allclose(bandpowers(Field.sampled(iau, ["q", "u"])), expected, atol=1e-9)
    other = Catalog.read(write(tmp_path / "b.fits", columns, POLCCONV="OURS"), "ra", "dec")
    with pytest.raises(catell.InputError, match="b.fits.*OURS"):
        bandpowers(Field.sampled(other, ["q", "u"]))


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_declared_frame_rotates_the_catalogue(suffix, survey, tmp_path):
    s = survey
    sky = SkyMap.read(write(tmp_path / "m.fits", {"T": s.kappa}, ORDERING="RING", COORDSYS="CEL"))
    turned = hp.Rotator(coord="CG")(s.ra, s.dec, lonlat=True)

    def cross(catalog):
        fields = {"a": Field.sampled(catalog, s.kappa[hp.ang2pix(16, s.ra, s.dec, lonlat=True)])}
        fields["b"] = Field.map(sky, s.mask)
        return Analysis(fields, s.bins).run("none").bandpowers("a", "b")

    columns = dict(zip("xy", turned, strict=True))
    path = write(tmp_path / f"c.{suffix}", columns, COORDSYS="GALACTIC")
    assert_allclose(cross(Catalog.read(path, "x", "y")), cross(Catalog(s.ra, s.dec)), rtol=2e-3)
    path = write(tmp_path / f"d.{suffix}", columns, COORDSYS="SUPERGALACTIC")
    with pytest.raises(catell.InputError, match=f"d.{suffix}.*SUPERGALACTIC"):
        cross(Catalog.read(path, "x", "y"))


def test_the_files_of_a_list_must_agree(survey, bandpowers, tmp_path):
    columns = {"x": survey.ra, "y": survey.dec}
    for name, unit in [("a", "km/s"), ("b", "m/s")]:
        table = Table({**columns, "v": survey.e1}, units={"v": unit})
        table.write(tmp_path / f"{name}.fits")
    with pytest.raises(catell.InputError, match="unit of column .v.*a.fits.*b.fits"):
        bandpowers(Field.sampled(Catalog.read(tmp_path / "*.fits", "x", "y"), "v"))


def test_a_hats_directory_is_read_without_its_margins(survey, bandpowers, tmp_path):
    frame = pd.DataFrame({"ra": survey.ra, "dec": survey.dec, "e": survey.e1})
    for catalog, pixel, rows in [("main", 0, frame[:999]), ("main", 1, frame[999:])] + [
        ("margin", 0, frame[:50])
    ]:
        folder = tmp_path / catalog / "dataset" / "Norder=0" / "Dir=0"
        folder.mkdir(parents=True, exist_ok=True)
        rows.to_parquet(folder / f"Npix={pixel}.parquet")
    frame[:5].to_parquet(tmp_path / "main" / "dataset" / "data_thumbnail.parquet")
    (tmp_path / "collection.properties").write_text("hats_primary_table_url=main\n")
    expected = bandpowers(Field.sampled(Catalog(survey.ra, survey.dec), survey.e1))
    for path in (tmp_path, tmp_path / "main"):
        field = Field.sampled(Catalog.read(path, "ra", "dec"), "e")
        assert_allclose(bandpowers(field), expected, atol=1e-9)


def test_a_master_catalogue_needs_no_hdu(survey, bandpowers, tmp_path):
    s = survey
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file["catalog/gold/ra"], file["catalog/gold/dec"] = s.ra, s.dec
        file["catalog/metacal/unsheared/e_1"], file["index/select"] = s.e1, np.arange(9)
    catalog = Catalog.read(tmp_path / "master.h5", "ra", "dec")
    expected = bandpowers(Field.sampled(Catalog(s.ra, s.dec), s.e1))
    assert_allclose(bandpowers(Field.sampled(catalog, "unsheared/e_1")), expected, atol=1e-9)
    with pytest.raises(catell.InputError, match="has 9 rows"):
        bandpowers(Field.sampled(catalog, "index/select"))


def unescaped(text):
    return re.sub(r"\\u(\w{4})|\\U(\w{8})", lambda code: chr(int(code[1] or code[2], 16)), text)


def test_any_names_read_back_with_their_columns(survey, tmp_path):
    names = ["κ", "\\u03ba", "a", "A", " a", "a x a", "=1", "'=1", 'a,"b"\n🌌']
    s = survey
    path = write(tmp_path / "c.fits", {"ra": s.ra, "dec": s.dec, "e1": s.e1, "e2": s.e2, "w": s.w})
    field = Field.sampled(Catalog.read(path, "ra", "dec"), ["e1", "-e2"], weights="w")
    pairs = [(name, name) for name in names] + [("a", "a x a"), ("a x a", "A")]
    result = Analysis(dict.fromkeys(names, field), Bins([2, 8]), pairs=pairs).run("none")
    result.write(tmp_path)

    stored = result.to_sacc()
    assert [unescaped(name) for name in stored.tracers] == names
    columns = json.loads(unescaped(stored.metadata["field_columns"]))
    assert columns == {name: summary.columns for name, summary in result.fields.items()}
    assert columns["κ"]["values"] == ["e1", "-e2"] and columns["κ"]["weight"] == ["w"]
    listed = pd.read_csv(tmp_path / "spectra.csv", dtype=str).iloc[:, 0].unique()
    assert [name.removeprefix("'") for name in listed] == names
    with fits.open(tmp_path / "spectra_windows.fits") as hdus:
        assert len({hdu.name.upper() for hdu in hdus[1:]}) == len(pairs)
        for hdu, pair in zip(hdus[1:], pairs, strict=True):
            assert tuple(unescaped(hdu.header[f"FIELD{i}"]) for i in (1, 2)) == pair
            assert_array_equal(hdu.data, result.windows(*pair, long=True))
