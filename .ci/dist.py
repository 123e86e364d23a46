"""Builds the wheel, the sdist and the program into dist/, and tries each in a clean place.

`make dist` runs it, in an environment that has requirements-dist.txt.
"""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DIST, BUILD = ROOT / "dist", ROOT / "target" / "portable"
TOOLS = Path(sys.executable).parent
IS_LINUX = sys.platform == "linux"
GLIBC = (2, 17)


def run(*command: str | Path, env: dict[str, str] | None = None, cwd: Path = ROOT) -> str:
    print("+", *command, flush=True)
    return subprocess.check_output(command, env=env, cwd=cwd, text=True)


def portable_environment(target: str) -> dict[str, str]:
    """The wheel and the program get one compiler and linker, so their libraries are built once."""
    env = {**os.environ, "CARGO_TARGET_DIR": str(BUILD)}
    if not IS_LINUX:
        return {"MACOSX_DEPLOYMENT_TARGET": "11.0", **env}
    # maturin's wrapper takes out the options of gcc that zig does not know.
    zig = BUILD / "zig-cc"
    system = "{}-linux-gnu.{}.{}".format(platform.machine(), *GLIBC)
    maturin = shlex.quote(str(TOOLS / "maturin"))
    BUILD.mkdir(parents=True, exist_ok=True)
    zig.write_text(f'#!/bin/sh\nexec {maturin} zig cc -- -target {system} "$@"\n')
    zig.chmod(0o755)
    name = target.replace("-", "_")
    env["CARGO_ZIGBUILD_PYTHON_PATH"] = sys.executable
    return env | {f"CC_{name}": str(zig), f"CARGO_TARGET_{name.upper()}_LINKER": str(zig)}


def build() -> tuple[Path, Path, Path]:
    """The wheel, the sdist, and the archive of the program."""
    target = run("rustc", "--print", "host-tuple").strip()
    env, options = portable_environment(target), ["--release", "--locked", "--target", target]
    shutil.rmtree(DIST, ignore_errors=True)
    run(TOOLS / "maturin", "sdist", "--out", DIST)
    (sdist,) = DIST.glob("*.tar.gz")
    tag = ["--compatibility", "manylinux2014"] if IS_LINUX else []
    run(TOOLS / "maturin", "build", *options, *tag, "-i", sys.executable, "--out", DIST, env=env)
    (wheel,) = DIST.glob("*.whl")

    run(
        "cargo",
        "rustc",
        *options,
        "-p",
        "catell-cli",
        "--bin",
        "catell",
        "--",
        "-Cstrip=symbols",
        env=env,
    )
    archive = DIST / sdist.name.replace(".tar.gz", f"-{target}.tar.gz")
    with tarfile.open(archive, "w:gz") as tar:
        for path in (BUILD / target / "release" / "catell", *ROOT.glob("LICENSE-*")):
            tar.add(path, path.name)
    return wheel, sdist, archive


def check_program(archive: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("tar", "-xzf", archive, cwd=folder)
        run(folder / "catell", "demo", "--quiet", env={}, cwd=folder)
        assert (folder / "catell-demo" / "report.html").stat().st_size > 0
        if IS_LINUX:
            needs = re.findall(r"GLIBC_(\d+)\.(\d+)", run("readelf", "-V", folder / "catell"))
            newest = max((int(major), int(minor)) for major, minor in needs)
            assert newest <= GLIBC, f"the program needs glibc {newest}"
    print(f"{archive} works alone")


def main() -> None:
    wheel, sdist, archive = build()
    if IS_LINUX:
        print(run(TOOLS / "auditwheel", "show", wheel))
    check_program(archive)
    for package in (wheel, sdist):
        print(run(sys.executable, ROOT / "python" / "tests" / "check_install.py", package))


if __name__ == "__main__":
    main()
