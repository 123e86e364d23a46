"""Each tutorial runs as written, in an empty folder, and draws the figures that it shows."""

import os
import subprocess
import sys

import pytest
from examples import TUTORIALS, figures, script


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_runs(page, tmp_path):
    command, environment = [sys.executable, "-c", script(page)], {**os.environ, "MPLBACKEND": "agg"}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=600)
    drawn = [path.name for path in tmp_path.glob("*.png")]
    assert drawn and sorted(drawn) == sorted(figures(page))
