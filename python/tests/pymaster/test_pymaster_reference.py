"""catell.pymaster against stored results of pymaster 3.0.1 on the same input."""

from pathlib import Path

import numpy as np
import pytest
from pymaster_cases import CASES, digest

import catell.pymaster as nmt


def differences(name):
    """For each result of a case, its largest difference over pymaster's largest value."""
    with np.load(Path(__file__).with_name("reference.npz")) as reference:
        rest = reference[name]
    for label, values in CASES[name][0](nmt):
        ours, head = digest(values), np.ndim(values) + 1
        theirs, rest = np.split(rest, [len(ours)])
        assert list(ours[:head]) == list(theirs[:head]), f"the shape of {label}"
        yield label, np.abs(ours - theirs).max() / np.abs(theirs[head:]).max()
    assert len(rest) == 0


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_pymaster(name):
    assert {label: d for label, d in differences(name) if not d < CASES[name][1]} == {}
