"""The examples of the README and the docs run, each page as one script beside `catell demo`."""

import inspect
import os
import re
import shutil
import subprocess
import sys

import pytest
from examples import ROOT, script

import catell

PAGES = [page for page in (*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")) if script(page)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    subprocess.run([sys.executable, "-m", "catell", "demo"], cwd=folder, check=True, timeout=300)
    return folder


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_examples_run(page, demo, tmp_path):
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    (tmp_path / "example.py").write_text(script(page), encoding="utf-8")
    environment = {**os.environ, "MPLBACKEND": "agg"}
    command = [sys.executable, "example.py"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=600)


def test_everything_public_has_a_docstring():
    for module in (catell, catell.sht):
        for name in set(module.__all__) - {"__version__"}:
            item = getattr(module, name)
            members = [m for m in vars(item) if m[0] != "_"] if inspect.isclass(item) else []
            methods = [getattr(item, member) for member in members]
            for thing in (item, *(m for m in methods if callable(m) or isinstance(m, property))):
                assert thing.__doc__, (name, thing)


def test_the_page_of_warnings_quotes_the_messages():
    paths = [*ROOT.glob("crates/*/src/**/*.rs"), *ROOT.glob("python/catell/*.py")]
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"(?m)^\| (`.*?) \|", page))
    quotes = [quote.strip() for _, quote in re.findall(r"(`+)(.+?)(?<!`)\1(?!`)", first_cells)]
    assert len(quotes) > 50
    assert [quote for quote in quotes if quote not in source] == []
