"""Refuses a cycle among the top-level modules of a crate.

Usage: check_imports.py [CRATE_DIRECTORY ...]. By default it checks every crate in crates/.

A name that lib.rs re-exports counts for the module that defines it, and what lib.rs itself defines
counts as one more module. Comments, strings and `#[cfg(test)]` modules do not count.
"""

import re
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = "lib.rs"
TOKEN = re.compile(
    r"""
    (?P<skip> //[^\n]*
      | [bc]?r(?P<hashes>\#*)".*?"(?P=hashes)
      | [bc]?"(?:\\.|[^"\\])*"
      | b?'(?:\\.[^']*|[^'\\])' )
    | /\* | :: | \w+ | \S
    """,
    re.VERBOSE | re.DOTALL,
)
COMMENT_MARK = re.compile(r"/\*|\*/")
TEST_ONLY = ["#", "[", "cfg", "(", "test", ")", "]"]

Segments = tuple[str, ...]


class Token(NamedTuple):
    text: str
    line: int


class Mention(NamedTuple):
    """A path in the source, with the module that it stands in."""

    module: Segments
    path: Segments
    #: The name that it binds, if it is part of a `use`.
    binds: str | None
    place: str


#: For each module, the modules that it uses, and the first place where it does.
Graph = dict[str, dict[str, str]]


def tokenise(source: str) -> Iterator[Token]:
    """The words and punctuation of Rust code, without its comments and literals."""
    position, line = 0, 1
    while match := TOKEN.search(source, position):
        end = match.end()
        line += source.count("\n", position, match.start())
        if match[0] == "/*":
            depth = 1
            while depth and (mark := COMMENT_MARK.search(source, end)):
                depth += 1 if mark[0] == "/*" else -1
                end = mark.end()
        elif not match["skip"]:
            yield Token(match[0], line)
        line += source.count("\n", match.start(), end)
        position = end


class Reader:
    """Finds the paths in one file, and in the files of the modules that it declares."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.tokens = deque(tokenise(file.read_text(encoding="utf-8")))

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[ahead].text if ahead < len(self.tokens) else ""

    def take(self, *texts: str) -> bool:
        """Moves past `texts` if they come next."""
        if any(self.peek(i) != text for i, text in enumerate(texts)):
            return False
        for _ in texts:
            self.tokens.popleft()
        return True

    def tree(self, prefix: Segments = ()) -> Iterator[tuple[Segments, str, int]]:
        """Each path of `a::{b, c::d as e}`, with the name that it binds and its line."""
        if self.take("{"):
            while not self.take("}"):
                yield from self.tree(prefix)
                self.take(",")
            return
        self.take("$")
        self.take("::")
        name, line = self.tokens.popleft()
        path = prefix if name == "self" and prefix else (*prefix, name)
        if self.peek(1) != "<" and self.take("::"):
            yield from self.tree(path)
        elif self.peek() == "as" and self.peek(1).isidentifier():
            self.take("as")
            yield path, self.peek(), line
            self.take(self.peek())
        else:
            yield path, path[-1], line

    def block(self, module: Segments, source: Path, is_test: bool = False) -> Iterator[Mention]:
        """The paths up to the brace that closes `module`, or to the end of the file."""
        depth, next_is_test = 0, False
        while self.tokens and depth >= 0:
            if self.take(*TEST_ONLY):
                next_is_test = True
            elif self.peek(2) in ("{", ";") and self.take("mod"):
                inner = (*module, self.tokens.popleft().text)
                yield from self.submodule(inner, source, is_test or next_is_test)
                next_is_test = False
            elif self.peek().isidentifier() and (self.peek() == "use" or self.peek(1) == "::"):
                is_use = self.take("use")
                for path, name, line in self.tree():
                    if not is_test:
                        yield Mention(module, path, name if is_use else None, f"{self.file}:{line}")
            else:
                text = self.tokens.popleft().text
                depth += {"{": 1, "}": -1}.get(text, 0)
                next_is_test = next_is_test and text not in ("{", ";")

    def submodule(self, module: Segments, source: Path, is_test: bool) -> Iterator[Mention]:
        if self.take("{"):
            yield from self.block(module, source, is_test)
        elif not is_test:
            stem = source.joinpath(*module)
            file = stem / "mod.rs" if (stem / "mod.rs").exists() else stem.with_suffix(".rs")
            yield from Reader(file).block(module, source)
        # Stands for the declaration, so that a module without any path is known too.
        yield Mention(module, ("self",), None, str(self.file))


def from_root(mention: Mention) -> Segments:
    """The path from the crate's root. One that is not anchored stays within its own module."""
    path = list(mention.module)
    for segment in mention.path:
        if segment == "crate":
            path.clear()
        elif segment == "super":
            del path[-1:]
        elif segment != "self":
            path.append(segment)
    return tuple(path)


def dependencies(crate: Path) -> Graph:
    source = crate / "src"
    mentions = list(Reader(source / ROOT).block((), source))
    modules = {mention.module[0] for mention in mentions if mention.module}
    imports = [(m.binds, from_root(m)[0]) for m in mentions if m.binds and not m.module]

    def owners(path: Segments) -> set[str]:
        """The modules that a path from the root may lead to."""
        if path[0] == "*":
            return modules
        found = {owner for name, owner in imports if name == path[0]}
        if path[0] in modules:
            # A function may share its name with a module.
            return {path[0]} | (found & modules if len(path) == 1 else set())
        if found:
            return found & modules
        return {ROOT} | {owner for name, owner in imports if name == "*"} & modules

    graph: Graph = {name: {} for name in [*sorted(modules), ROOT]}
    for mention in mentions:
        user = mention.module[0] if mention.module else ROOT
        path = from_root(mention)
        if path and not (user == ROOT and mention.binds):
            for owner in sorted(owners(path) - {user}):
                graph[user].setdefault(owner, mention.place)
    return graph


def shortest_cycle(graph: Graph, start: str) -> list[str] | None:
    """The modules on the shortest way from `start` back to it."""
    ways, seen = deque([[start]]), {start}
    while ways:
        way = ways.popleft()
        for used in graph[way[-1]]:
            if used == start:
                return way
            if used not in seen:
                seen.add(used)
                ways.append([*way, used])
    return None


def cycles(crate: Path) -> list[str]:
    """A description of some cycle through each module that lies on one."""
    graph = dependencies(crate)
    found: list[str] = []
    shown: set[str] = set()
    for module in graph:
        if module not in shown and (cycle := shortest_cycle(graph, module)):
            shown.update(cycle)
            edges = zip(cycle, [*cycle[1:], module], strict=True)
            lines = [f"  {graph[user][used]}: {user} uses {used}" for user, used in edges]
            found.append("\n".join([f"{crate.name}: a cycle of modules", *lines]))
    return found


def main(arguments: list[str]) -> int:
    everything = (Path(__file__).resolve().parents[1] / "crates").glob("*/Cargo.toml")
    crates = [Path(name) for name in arguments] or sorted(file.parent for file in everything)
    found = [cycle for crate in crates for cycle in cycles(crate)]
    for cycle in found:
        print(cycle)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
