"""The public interface as lines of text, and the changes to it that would break a caller.

A release records its own, with its wheel installed: python interface.py > v1/interface.txt
"""

import ast
import dataclasses
import importlib
import inspect
import os
import re
import subprocess
import sys

MODULES = ["catell", "catell.sht", "catell.pymaster", "catell.dask"]
PROTOCOLS = ["__array__", "__eq__", "__hash__", "__len__"]
# Only catell calls these constructors.
HANDED_OUT = {"catell.Results", "catell.Simulated"}


def signature(function):
    """Without annotations."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(inspect.Signature(bare))


def class_lines(path, kind):
    yield f"{path}: class"
    for base in kind.__mro__[1:-1]:
        if base.__name__[0] != "_" and base.__name__ not in (
            "Stored",
            "BaseException",
            "Exception",
        ):
            yield f"{path}: is a {base.__name__}"
    if not (issubclass(kind, BaseException) or path in HANDED_OUT):
        yield f"{path}: call {signature(kind)}"
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield from (f"{path}.{name}: field" for name in fields)

    own = {name for base in kind.__mro__ if base.__module__ != "builtins" for name in vars(base)}
    for name in sorted(own - set(fields)):
        member, raw = getattr(kind, name), inspect.getattr_static(kind, name)
        if name in PROTOCOLS and member is not None:
            yield f"{path}.{name}: defined"
        elif name[0] == "_":
            continue
        elif isinstance(raw, classmethod | staticmethod):
            yield f"{path}.{name}: call {signature(member)}"
        elif callable(member):
            yield f"{path}.{name}: method {signature(member)}"
        elif hasattr(raw, "__get__"):
            yield f"{path}.{name}: property"
        else:
            yield f"{path}.{name}: equals {member!r}"


def python_lines():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            path, item = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(item):
                yield from class_lines(path, item)
            elif callable(item):
                yield f"{path}: call {signature(item)}"
            else:
                yield f"{path}: defined"
                if dataclasses.is_dataclass(item):
                    for field in dataclasses.fields(item):
                        yield f"{path}.{field.name}: starts as {field.default!r}"


def help_of(module, *command):
    environment = {**os.environ, "COLUMNS": "1000", "NO_COLOR": "1", "PYTHONUTF8": "1"}
    arguments = [sys.executable, "-m", module, *command, "--help"]
    return subprocess.check_output(arguments, env=environment, encoding="utf-8", timeout=60)


def command_lines(command, text):
    usage = re.search(r"(?i)usage: (.*)", text)[1].partition(command)[2]
    required = re.sub(r"\[[^\[\]]*\](\.\.\.)?", "", usage)
    # The names of values may change, but not their number.
    required = re.sub(r"(?<![\w-])(<\w+>|\w+)", "_", required)
    yield f"$ {command}: needs {' '.join(required.split()) or 'nothing'}"

    for entry in re.split(r"\n(?= {2,6}-)", text)[1:]:
        head = re.split(r" {2,}|\n", entry.strip())[0]
        value = re.sub(r"(?<![\w-])--?[\w-]+|[, ]", "", head)
        takes = "an optional value" if value[:1] == "[" else "a value" if value else "no value"
        for flag in re.findall(r"(?<![\w-])--?[\w-]+", head):
            yield f"$ {command} {flag}: takes {takes}"
            for default in re.findall(r"\[default: (\S+)\]", entry):
                yield f"$ {command} {flag}: defaults to {default}"
            for choices in re.findall(r"\[possible values: (.*?)\]", entry):
                yield from (f"$ {command} {flag}: accepts {c}" for c in choices.split(", "))


def program_lines():
    text = help_of("catell")
    yield from command_lines("catell", text)
    commands = re.findall(r"(?m)^  (\w[\w-]*) ", text.partition("Commands:")[2])
    for command in commands:
        if command != "help":
            yield from command_lines(f"catell {command}", help_of("catell", command))
    yield from command_lines("python -m catell.dask", help_of("catell.dask"))


def _parameters(text):
    """The names that take positions, those that take keywords, the defaults, and any * or **."""
    given = ast.parse(f"def f{text}: pass".replace("<factory>", "...")).body[0].args
    positional = [p.arg for p in given.posonlyargs + given.args]
    named = [p.arg for p in given.kwonlyargs]
    values = [None] * (len(positional) - len(given.defaults)) + given.defaults + given.kw_defaults
    defaults = {n: v and ast.unparse(v) for n, v in zip(positional + named, values, strict=True)}
    rest = {star for star, name in (("*", given.vararg), ("**", given.kwarg)) if name}
    return positional, {p.arg for p in given.args + given.kwonlyargs}, defaults, rest


def accepts_calls(new, old):
    """Whether every call of the signature `old` means the same to `new`."""
    positional, keywords, defaults, rest = _parameters(new)
    old_positional, old_keywords, old_defaults, old_rest = _parameters(old)
    return (
        positional[: len(old_positional)] == old_positional
        and ("*" not in old_rest or positional == old_positional)
        and old_keywords <= keywords
        and old_rest <= rest
        and all(value in (None, defaults[name]) for name, value in old_defaults.items())
        and all(value is not None for name, value in defaults.items() if name not in old_defaults)
    )


def breaks(recorded, current):
    """The recorded lines that no longer hold."""
    current = set(current)
    signatures = dict(line.split(" (", 1) for line in current if " (" in line)

    def holds(line):
        head, _, old = line.partition(" (")
        if line in current or head not in signatures:
            return line in current
        is_callable = head.endswith((": call", ": method"))
        return is_callable and accepts_calls(f"({signatures[head]}", f"({old}")

    return [line for line in recorded if not holds(line)]


if __name__ == "__main__":
    print(*python_lines(), *program_lines(), sep="\n")
