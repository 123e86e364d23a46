"""Harmonic coefficients, coloured noise, masks, frames and windows of maps."""

import json
import pickle
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from skies import at, box, centres, following, gaussian, power_law, run, shift

import catell
from catell import Field, InputError, SkyAlm, SkyMap

EDGES = [2, 10, 20, 32]
CL = np.r_[power_law(47, -2), 0]


def draw(seed, cl):
    np.random.seed(seed)
    return hp.synalm(cl)


def cap(nside):
    return np.clip(centres(nside)[1] / 30 + 0.5, 0, 1)


@pytest.mark.parametrize("nside", [32, 64])
def test_pixel_windows_are_those_of_healpix(nside):
    stored = json.loads((Path(__file__).parent / "reference" / "pixel_windows.json").read_text())
    ell, *windows = stored[str(nside)]
    for spin, window in zip((0, 2), windows, strict=True):
        np.testing.assert_allclose(catell.pixel_window(nside, spin=spin)[ell], window, rtol=1e-3)


def test_fine_pixels_have_the_window_of_coarse_ones_at_the_same_size():
    coarse, fine = catell.pixel_window(64), catell.pixel_window(2048)
    # The window depends on (ℓ + ½) / nside.
    np.testing.assert_allclose((fine[15::32] + fine[16::32]) / 2, coarse[:-1], rtol=1e-4)


def test_a_gaussian_beam_and_a_transfer_are_divided_out():
    alm, beam = draw(0, CL[:48]), hp.gauss_beam(np.radians(2), 47)
    transfer = np.linspace(0.8, 1.2, 48)
    seen = hp.almxfl(alm, beam * transfer)
    found = run(
        Field.map(seen, np.ones(12 * 32**2), beam=120, transfer=transfer),
        range(2, 21),
        None,
        "none",
    )
    np.testing.assert_allclose(found.data_vector(), hp.alm2cl(alm)[2:20], rtol=5e-3)


def test_values_taken_from_a_map_lose_its_window():
    rng, cl = np.random.default_rng(0), power_law(15, 0)
    sky, positions = gaussian(rng, cl, centres(8))[0], box(rng, 200_000)
    catalog, edges = catell.Catalog(*positions), [2, 8, 12, 16]
    truth = run(Field.map(sky, np.ones(12)), edges, None, "none").data_vector()
    for values, window in [(SkyMap(sky), True), (at(sky, positions), 8)]:
        found = run(Field.sampled(catalog, values, pixel_window=window), edges, None, "none")
        np.testing.assert_allclose(found.data_vector(), truth, rtol=0.04)
    plain = run(Field.sampled(catalog, SkyMap(sky)), edges, None, "none")
    assert plain.data_vector()[-1] < 0.85 * truth[-1]


def test_a_file_of_alm_is_the_map_that_healpy_makes(tmp_path):
    alms = [draw(seed, CL[:48]) for seed in range(3)]
    hp.write_alm(tmp_path / "alm.fits", alms)
    e, b = (SkyAlm.read(tmp_path / "alm.fits", hdu=hdu) for hdu in (2, 3))
    field = pickle.loads(pickle.dumps(Field.map([e, b], cap(16))))
    maps = Field.map(hp.alm2map(alms, 16)[1:], cap(16))
    assert shift(*(run(own, EDGES, [CL, 0 * CL, 0 * CL, CL]) for own in (field, maps))) < 1e-3
    (tmp_path / "a.toml").write_text(catell.inspect(tmp_path / "alm.fits"))
    assert catell.Analysis.from_toml(tmp_path / "a.toml").run("none").data_vector().min() > 0
    hp.write_alm(tmp_path / "cut.fits", alms[0], mmax=9)
    with pytest.raises(InputError, match="cut.fits.*mmax = lmax"):
        SkyAlm.read(tmp_path / "cut.fits")


def test_coloured_noise_is_subtracted_and_scatters_as_healpy_draws_it():
    noise, beam = 2e-4 * (1 + (np.arange(48) / 20) ** 2), hp.gauss_beam(np.radians(3), 47)
    maps = [hp.alm2map(draw(seed, CL[:48] * beam**2 + noise), 16) for seed in range(400)]
    field = Field.map(maps[0], cap(16), beam=beam, noise_spectrum=noise)
    analysis = catell.Analysis({"f": field}, catell.Bins(EDGES))
    sims = np.array([analysis.with_values("f", own).run("none").data_vector() for own in maps])
    for method in ("nka", catell.Exact(tolerance=0.03), catell.Auto(tolerance=0.03)):
        result = analysis.run(method, {("f", "f"): CL})
        pulls = (sims - result.spectrum("f", "f").theory[0, 0]) / result.errors("f", "f")[0, 0]
        assert np.abs(pulls.mean(0)).max() < 3.5 / 20 and np.abs(pulls.std(0) - 1).max() < 0.15
    alone = analysis.run("nka")
    assert shift(result, alone) < 0.02
    assert np.allclose(alone.errors("f", "f"), result.errors("f", "f"), rtol=0.5, atol=0)


@pytest.mark.parametrize("has_lenses", [False, True])
def test_simulations_have_the_noise_and_the_frames(has_lenses):
    rng, noise = np.random.default_rng(0), np.full(48, 1e-3)
    maps = [SkyMap(own, frame="galactic") for own in gaussian(rng, CL[:48], centres(16), 2)]
    fields = {
        "p": Field.map(maps, cap(16)),
        "k": Field.map(
            SkyAlm(draw(0, CL[:48] + noise), frame="equatorial"), cap(8), noise_spectrum=noise
        ),
    }
    theory = {("p", "p"): CL, ("k", "k"): CL, ("p", "k"): 0.7 * CL}
    if has_lenses:
        depth = SkyMap(cap(8), frame="ecliptic")
        lenses = catell.Catalog(*following(rng, cap(8), 20_000), frame="ecliptic")
        fields["g"] = Field.clustering(lenses, completeness=depth)
        theory |= {("g", "g"): 0.1 * CL, ("g", "k"): 0.1 * CL, ("g", "p"): 0.1 * CL}
    analysis = catell.Analysis(fields, catell.Bins(EDGES))
    with pytest.warns(catell.CatellWarning, match="contradict"):
        simulated = analysis.simulate(400, catell.Auto(tolerance=0.02), theory)
    assert [check for check in simulated.checks() if check.faults] == []
    points = simulated.results.data_points()
    own = [point.fields == ("k", "k") for point in points]
    windows = simulated.results.windows("k", "k", long=True)[0, 0, :, 0, 0]
    expected = windows @ CL[: windows.shape[-1]]
    np.testing.assert_allclose(simulated.theory[own], expected, rtol=1e-3)
    np.testing.assert_allclose(
        simulated.results.spectrum("k", "k").theory[0, 0], expected, rtol=1e-3
    )


def test_maps_in_two_frames_give_the_spectra_of_one_sky():
    """Sources take the value of their pixel, which differs between frames, so pixels are small."""
    alms = np.array([draw(seed, CL[:32]) for seed in range(3)])
    turned = hp.Rotator(coord="CG").rotate_alm(alms)
    q, u = (SkyMap(own, frame="galactic") for own in hp.alm2map(turned, 128)[1:])
    t, *plain = (SkyMap(own, frame="equatorial") for own in hp.alm2map(alms, 128))
    mask = SkyMap(cap(64), frame="equatorial")
    catalog = catell.Catalog(*box(np.random.default_rng(0), 30_000), frame="equatorial")

    def measure(maps):
        fields = {
            "t": Field.map(t, mask),
            "p": Field.map(maps, mask),
            "s": Field.sampled(catalog, maps),
        }
        return catell.Analysis(fields, catell.Bins([2, 8, 16])).run("none").data_vector()

    expected = measure(plain)
    np.testing.assert_allclose(measure([q, u]), expected, atol=5e-3 * expected.max())


def test_masks_are_regraded_cut_multiplied_and_apodised():
    import catell.pymaster as nmt

    rng = np.random.default_rng(0)
    fine, values = rng.random(12 * 32**2), rng.normal(size=12 * 16**2)
    found, expected = (run(Field.map(values, own), EDGES) for own in (fine, hp.ud_grade(fine, 16)))
    assert shift(found, expected) < 1e-6
    np.testing.assert_array_equal(SkyMap(fine).threshold(0.5).values, np.where(fine < 0.5, 0, fine))
    np.testing.assert_allclose(SkyMap(cap(8)).times(fine).values, hp.ud_grade(cap(8), 32) * fine)
    np.testing.assert_allclose(SkyMap(cap(32)).apodize(5).values, nmt.mask_apodization(cap(32), 5))
    ones = SkyMap(np.ones(12 * 32**2), frame="equatorial")
    turned = ones.times(SkyMap(cap(32), frame="galactic")).values
    assert np.abs(turned - hp.Rotator(coord="GC").rotate_map_pixel(cap(32))).max() < 0.03


def test_only_the_monopole_and_dipole_may_be_left_out_of_a_file(tmp_path):
    ell, m = hp.Alm.getlm(8)
    table = Table({"index": ell**2 + ell + m + 1, "real": 1.0 + ell, "imag": 1.0 * m})
    table[ell >= 2].write(tmp_path / "whole.fits")
    found = catell.SkyAlm.read(tmp_path / "whole.fits").values
    np.testing.assert_array_equal(found, (1 + ell + 1j * m) * (ell >= 2))
    table[(ell != 5) | (m != 3)].write(tmp_path / "gap.fits")
    with pytest.raises(catell.InputError, match="lacks ℓ = 5, m = 3"):
        catell.SkyAlm.read(tmp_path / "gap.fits")
