"""Installs catell into a clean environment, and uses it from another folder.

The argument is anything that pip takes: a wheel, an sdist, a checkout or a git+file:// address.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from examples import ROOT, script

# What every glibc system has.
SYSTEM = re.compile(r"(linux-vdso|ld-linux.*|lib(c|m|dl|rt|util|pthread|gcc_s))\.so")


def check(source, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ldd = shutil.which("ldd")
    if source.endswith(".whl"):
        # No compiler can be found.
        environment["PATH"] = str(folder / "env/bin")

    def run(*command):
        options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE, "text": True}
        return subprocess.run(command, check=True, **options).stdout

    venv.create(folder / "env")
    python, command = folder / "env/bin/python", folder / "env/bin/catell"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--quiet", source)
    installed = run(sys.executable, "-m", "pip", "--python", python, "freeze")
    assert re.findall(r"(?m)^\w+", installed) == ["catell", "numpy"], installed

    run(command, "demo", "--quiet")
    for name in ("spectra.sacc", "spectra.csv", "report.html"):
        assert (folder / "catell-demo" / name).stat().st_size > 0
    example = script(ROOT / "README.md")
    assert "import catell" in example
    run(python, "-c", example)

    if sys.platform == "linux":
        library = run(python, "-c", "import catell; print(catell._core.__file__)").strip()
        for line in run(ldd, library).splitlines():
            assert SYSTEM.match(Path(line.split()[0]).name), f"the module links {line.strip()}"
    print(f"{source} works with numpy alone")


if __name__ == "__main__":
    (source,) = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        check(os.path.abspath(source) if os.path.exists(source) else source, Path(folder))
