"""The demo, the tests and the wheel build each library once."""

import subprocess
from pathlib import Path


def libraries(*options):
    command = ["cargo", "tree", "--locked", "--prefix", "none", "--format", "{p} {f}", *options]
    tree = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    return {line.removesuffix(" (*)") for line in tree.splitlines() if line}


def test_every_build_asks_for_the_same_features():
    tests = libraries("--workspace", "--edges", "normal,build,dev")
    for build in ([], ["--package", "catell-py"], ["--package", "catell-cli"]):
        differing = libraries(*build, "--edges", "normal,build") - tests
        assert not differing, "give these the tests' features in crates/catell-cli/Cargo.toml"
