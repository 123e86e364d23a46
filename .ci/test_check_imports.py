"""check_imports.py on a crate whose module `a` uses `b`: does `b` close a cycle?"""

from pathlib import Path

import pytest
from check_imports import cycles, main

LIB = """
mod a;
mod b;
pub use a::{Thing, inner::Other as Renamed};
pub use outside::Foreign;
const LIMIT: usize = 1;
"""


def crate(directory: Path, b: str, inner: str = "", lib: str = LIB) -> Path:
    files = {"lib.rs": lib, "a.rs": "\nuse crate::b::B;", "b/mod.rs": b, "b/inner.rs": inner}
    (directory / "src/b").mkdir(parents=True)
    for name, text in files.items():
        (directory / "src" / name).write_text(text)
    return directory


@pytest.mark.parametrize(
    "b",
    [
        "use crate::a;",
        "use crate::{\n    LIMIT,\n    a::{self, Thing},\n};",
        "use {crate::a::Thing, std::fmt};",
        "use super::a::Thing;",
        "use super::*;",
        "use crate::Thing;",
        "use crate::Renamed as Mine;",
        "fn f() { crate::a::g::<u8>() }",
        "fn f() { 1 as crate::Thing }",
        "fn f() { std::mem::size_of::<crate::Thing>() }",
        "macro_rules! m { () => { $crate::Thing }; }",
        "mod nested { use super::super::Thing; }",
        "fn f<'x>(_: &'x u8) { ('\"', '\\'', '{', crate::Thing, '\"') }",
        "#[cfg(test)] mod tests { fn f() {} } use crate::a;",
        "#[cfg(test)] use std::fmt; mod nested { use crate::a; }",
    ],
)
def test_a_cycle_is_found(tmp_path: Path, b: str) -> None:
    assert main([str(crate(tmp_path, b))]) == 1


@pytest.mark.parametrize(
    "b",
    [
        "use crate::{Foreign, LIMIT};",
        "/// See [`crate::a`].\n/* /* nested */ crate::a */",
        'const S: [&str; 2] = ["\\" crate::a", r#"" crate::a"#];',
        "#[cfg(test)]\npub(crate) mod tests { fn f() {} use crate::a; }",
        "#[cfg(test)] mod tests;",
        "mod nested { use super::a; }",
        "use outside::a::Thing;",
    ],
)
def test_other_mentions_do_not_count(tmp_path: Path, b: str) -> None:
    assert main([str(crate(tmp_path, b))]) == 0


def test_each_edge_has_its_file_and_line(tmp_path: Path) -> None:
    inner = "/* two\nlines */\nuse super::super::{\n    Thing,\n};"
    [cycle] = cycles(crate(tmp_path, "mod inner;", inner))
    assert cycle.splitlines()[1:] == [
        f"  {tmp_path / 'src/a.rs'}:2: a uses b",
        f"  {tmp_path / 'src/b/inner.rs'}:4: b uses a",
    ]


def test_a_cycle_may_pass_through_the_root(tmp_path: Path) -> None:
    [cycle] = cycles(crate(tmp_path, "use crate::f;", lib=LIB + "fn f() { a::g() }"))
    assert "lib.rs uses a" in cycle
