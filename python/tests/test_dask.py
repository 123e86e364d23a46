"""Runs on a cluster of separate processes equal local runs."""

import os
import subprocess
import sys

import numpy as np
import pytest
import sacc
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_allclose, assert_array_equal

import catell
from catell import Analysis, Catalog, Field

ROWS = 400_000


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = LocalCluster(
        n_workers=3,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        local_directory=tmp_path_factory.mktemp("workers"),
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def columns():
    rng = np.random.default_rng(5)
    return [rng.uniform(0, 360, ROWS), rng.uniform(-30, 60, ROWS), *rng.normal(size=(2, ROWS))]


@pytest.fixture
def large(columns, survey, fields):
    shear = Field.sampled(Catalog(*columns[:2]), columns[2:], subtract_mean=True)
    return lambda: Analysis({**fields, "shear": shear}, survey.bins, epsilon=1e-10)


def assert_same(got, want):
    sigma = np.sqrt(np.diag(want.joint_covariance()))
    scale = np.outer(sigma, sigma)
    assert_allclose(got.data_vector() / sigma, want.data_vector() / sigma, rtol=0, atol=1e-7)
    assert_allclose(
        got.joint_covariance() / scale, want.joint_covariance() / scale, rtol=0, atol=1e-7
    )
    assert got.warnings == want.warnings


def executed(dask_worker):
    return sum(
        event[0].startswith("execute")
        for event in dask_worker.state.log
        if event[1:2] == ("put-in-memory",)
    )


def test_every_worker_takes_part_and_the_result_is_the_local_one(client, large):
    assert_same(large().run(client=client), large().run())
    assert all(client.run(executed).values())


def test_probes_are_tasks(client, survey):
    s = survey
    field = Field.sampled(Catalog(s.ra[:200], s.dec[:200]), s.e1[:200], noise_variance=0.09)
    options = catell.Exact(solver="probe", tolerance=0.05), {("a", "a"): np.full(24, 1e-2)}
    analysis = Analysis({"a": field}, s.bins, epsilon=1e-10)
    assert_same(analysis.run(*options, client=client), analysis.run(*options))


def test_bad_input_on_a_worker_names_its_row(client, columns, survey):
    values = columns[2].copy()
    values[ROWS - 5] = np.nan
    analysis = Analysis({"a": Field.sampled(Catalog(*columns[:2]), values)}, survey.bins)
    with pytest.raises(catell.InputError, match=f"row {ROWS - 5}"):
        analysis.run(client=client)
    with pytest.raises(TypeError, match="client must be a Client"):
        analysis.run(client=client.scheduler.address)


def test_the_command_has_the_workers_read_the_files(client, config):
    command = [sys.executable, "-m", "catell.dask", "--scheduler", client.scheduler.address]
    before = client.run(executed)
    subprocess.run([*command, config.name], cwd=config.parent, check=True, timeout=300)
    assert all(count > before[worker] for worker, count in client.run(executed).items())
    got = sacc.Sacc.load_fits(str(config.parent / "spectra.sacc"))
    want = Analysis.from_toml(config).run().to_d_ell()
    assert_allclose(got.mean, want.data_vector(), rtol=1e-7)
    assert subprocess.run([*command, "absent.toml"], timeout=60).returncode == 2


def test_a_worker_may_die_mid_run(client, large, tmp_path):
    marker = tmp_path / "died"

    class EndOnce(WorkerPlugin):
        """Ends the worker that loaded the analysis, as it begins its first task."""

        def setup(self, worker):
            self.loader = False

        def transition(self, key, start, finish, **_):
            if finish != "executing":
                return
            self.loader |= key.startswith("load")
            if self.loader and key.startswith("execute") and not marker.exists():
                marker.touch()
                os._exit(1)

    want = large().run(client=client)
    client.register_plugin(EndOnce(), name="end")
    got = large().run(client=client)
    client.unregister_worker_plugin("end")
    assert marker.exists()
    assert_array_equal(got.data_vector(), want.data_vector())
    assert_same(got, large().run())


@pytest.mark.parametrize("names", [("shear", "kappa"), ("shear", "density")])
def test_simulations_on_workers_equal_local_ones(client, fields, survey, names):
    analysis = Analysis({name: fields[name] for name in names}, survey.bins)
    local, remote = (analysis.simulate(40, client=c).bandpowers for c in (None, client))
    assert_allclose(remote / local.std(0), local / local.std(0), atol=1e-6)


def test_validation_on_workers_equals_a_local_one(client):
    runs = (catell.validate("chime-nka", sims=40, size="quick", client=c) for c in (None, client))
    local, remote = (outcome.check.chi2 for (outcome,) in runs)
    assert_allclose(remote, local, rtol=1e-6)


def test_workers_read_the_files_that_the_client_listed(client, config):
    folder = config.parent
    (folder / "sources.npy").rename(folder / "tile0.npy")
    config.write_text(config.read_text().replace("sources.npy", "tile*.npy"))
    analysis = catell.Analysis.from_toml(config)
    np.save(folder / "tile1.npy", np.load(folder / "tile0.npy")[:5000])
    assert_same(analysis.run("nka", client=client), analysis.run("nka"))


@pytest.mark.parametrize("is_labelled", [False, True])
def test_the_jackknife_is_the_local_one(client, large, columns, is_labelled):
    regions = columns[0] // 45 if is_labelled else 8
    method = catell.Jackknife(regions=regions, analytic=catell.Auto(budget=1e-9))
    assert_same(large().run(method, client=client), large().run(method))


def test_workers_turn_as_their_client_does(client):
    rng = np.random.default_rng(6)
    lon, lat, *values = rng.uniform(10, 30, (4, 60_000))
    field = Field.sampled(Catalog(lon, lat), values, subtract_mean=True)

    def run(**options):
        analysis = Analysis({"s": field}, catell.Bins([2, 60, 300, 600]))
        return analysis.run(catell.Auto(tolerance=0.05, budget=0.8), **options)

    want = run()
    assert want.covariance_summary.exact_lmax >= 59 and "footprint" in want.timings
    assert_allclose(run(client=client).errors("s", "s"), want.errors("s", "s"), 1e-4)
