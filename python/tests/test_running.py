"""How a call behaves in its process: threads, the GIL, Ctrl-C, forks, progress and warnings."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import catell
import catell.pymaster as nmt


@pytest.fixture
def endless(survey):
    """Runs probes towards a tolerance that would take days."""
    field = catell.Field.sampled(catell.Catalog(survey.ra, survey.dec), survey.e1)
    analysis = catell.Analysis({"a": field}, catell.Bins.linear(2, 202, 100))
    exact = catell.Exact(solver="probe", tolerance=1e-4, max_probes=10**9)
    return lambda **options: analysis.run(exact, {("a", "a"): np.ones(202)}, **options)


def test_ctrl_c_from_another_thread_stops_a_run(endless, analysis, result):
    # The other thread can send its signal only because the run has released the GIL.
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            endless()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert_array_equal(analysis.run().data_vector(), result.data_vector())


class Enough(Exception):
    pass


def test_progress_counts_and_its_exception_stops_the_run(endless):
    heard = []

    def listen(stage, done, total):
        heard.append(stage)
        if "probes" in stage and 0 < done <= total:
            raise Enough

    with pytest.raises(Enough):
        endless(progress=listen)
    assert len(set(heard)) > 1


class Screen:
    """A standard error that ends the run once a bar is drawn."""

    def __init__(self, terminal):
        self.text, self.isatty = "", lambda: terminal

    def write(self, text):
        self.text += text
        if "%" in text:
            raise Enough

    def flush(self):
        pass


class Cell(Screen):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("screen", [Screen(True), Cell(False)], ids=["terminal", "notebook"])
def test_progress_shows_where_somebody_watches(screen, endless, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen)
    with pytest.raises(Enough):
        endless()
    assert screen.text.startswith("\r") and "\n" not in screen.text


def test_a_log_file_gets_no_progress(analysis, capfd, monkeypatch):
    monkeypatch.setattr("catell._job._Line.DELAY", 0)
    analysis.run()
    assert capfd.readouterr() == ("", "")
    analysis.run(progress=True)
    assert capfd.readouterr().err


@pytest.mark.skipif(not os.path.exists("/proc/self/task"), reason="threads are counted in /proc")
@pytest.mark.parametrize(
    "environment, threads, want",
    [
        ({"RAYON_NUM_THREADS": "5", "OMP_NUM_THREADS": "7"}, 3, 3),
        ({"RAYON_NUM_THREADS": "5", "OMP_NUM_THREADS": "7"}, None, 5),
        ({"RAYON_NUM_THREADS": "", "OMP_NUM_THREADS": "7"}, None, 7),
    ],
)
def test_the_argument_wins_over_the_environment(environment, threads, want, endless, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    before, started = set(os.listdir("/proc/self/task")), set()

    def count(*_):
        started.update(set(os.listdir("/proc/self/task")) - before)
        raise Enough

    with pytest.raises(Enough):
        endless(threads=threads, progress=count)
    assert len(started) == want + 1  # one more waits for the pool


def data_vector(analysis):
    return analysis.run().data_vector()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_do_not_hang(analysis):
    want = data_vector(analysis)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for got in pool.map_async(data_vector, [analysis] * 2).get(timeout=120):
            assert_array_equal(got, want)


def covariances(result):
    return [result.joint_covariance(), *result.covariance_terms().values()]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_can_read_a_large_covariance():
    lon, lat, *values = np.random.default_rng(0).uniform(0, 60, (4, 2000))
    field = catell.Field.sampled(catell.Catalog(lon, lat), values)
    result = catell.Analysis({"f": field}, catell.Bins(np.arange(2, 700, 8))).run("nka")
    want = covariances(result)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(covariances, [result]).get(timeout=120), want)


def coupling_after_pickling(pickled):
    return pickle.loads(pickled).get_bandpower_windows()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_can_unpickle_a_workspace():
    field = nmt.NmtField(np.linspace(0, 1, 12 * 16**2), None, spin=2)
    bins = nmt.NmtBin.from_nside_linear(16, 8)
    pickled = pickle.dumps(nmt.NmtWorkspace.from_fields(field, field, bins))
    want = coupling_after_pickling(pickled)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        got = pool.apply_async(coupling_after_pickling, [pickled]).get(timeout=120)
    assert_array_equal(got, want)


def test_warnings_are_python_warnings_at_the_callers_line(analysis):
    with pytest.warns(catell.CatellWarning) as caught:
        result = analysis.run()
    assert [str(warning.message) for warning in caught] == result.warnings
    assert {warning.filename for warning in caught} == {__file__}
    with warnings.catch_warnings(), pytest.raises(catell.CatellWarning):
        warnings.simplefilter("error")
        analysis.run()
