"""Scripts written for a release still run: the interface may grow, but not shrink or shift."""

import pytest
from golden import HERE
from interface import accepts_calls, breaks, command_lines, program_lines, python_lines

import catell

RECORDED = (HERE / "v1" / "interface.txt").read_text(encoding="utf-8").splitlines()
PYTHON = [line for line in RECORDED if not line.startswith("$")]
PROGRAM = [line for line in RECORDED if line.startswith("$")]


def test_the_python_interface_holds():
    assert breaks(PYTHON, python_lines()) == []


def test_the_command_line_holds():
    assert breaks(PROGRAM, program_lines()) == []


@pytest.mark.parametrize(
    "new, is_compatible",
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a, b=1, e=0, *, d=3, f=None, c=2)", True),
        ("(a=0, b=1, c=2, d=3, **more)", True),
        ("(a, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, e=3)", False),
        ("(a, b=1, *, c=2, d=4)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=1, *, c=2, d=3, e)", False),
        ("(a, e=0, b=1, *, c=2, d=3)", False),
        ("(a, *, b=1, c=2, d=3)", False),
        ("(a, /, b=1, *, c=2, d=3)", False),
    ],
)
def test_only_additions_to_a_signature_pass(new, is_compatible):
    assert accepts_calls(new, "(a, b=1, *, c=2, d=3)") == is_compatible


def test_breaks_in_the_package_are_noticed(monkeypatch):
    before = list(python_lines())
    monkeypatch.delattr(catell.Bins, "lmax")
    monkeypatch.setattr(catell.Results, "errors", lambda self, a, b: None)
    monkeypatch.setattr(catell.Results, "added", lambda self: None, raising=False)
    monkeypatch.setattr(catell, "__all__", [name for name in catell.__all__ if name != "inspect"])
    broken = [line.partition(":")[0] for line in breaks(before, python_lines())]
    assert broken == ["catell.Bins.lmax", "catell.Results.errors", "catell.inspect"]


@pytest.mark.parametrize(
    "old, new, is_compatible",
    [
        ("  -q, --quiet", "      --new <N>  More\n  -q, --quiet", True),
        ("<CONFIG>", "<FILE>", True),
        ("a, b]", "a, b, c]", True),
        ("-q, --quiet", "    --quiet", False),
        ("--quiet", "--quiet <LEVEL>", False),
        ("[default: a]", "[default: b]", False),
        ("a, b]", "a]", False),
        ("<CONFIG>", "--set <SET> <CONFIG>", False),
    ],
)
def test_only_additions_to_a_command_pass(old, new, is_compatible):
    text = (
        "Usage: catell run [OPTIONS] <CONFIG>\n\nOptions:\n"
        "      --set <SET>  Which [default: a] [possible values: a, b]\n"
        "  -q, --quiet      Less\n"
    )
    before, after = (command_lines("catell run", t) for t in (text, text.replace(old, new)))
    assert (not breaks(before, after)) == is_compatible
