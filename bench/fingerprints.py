# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Hashes that change when what runs changes, and not when a comment, a name in Verilog or an import does."""

import ast
import dataclasses
import functools
import inspect
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

from litex_conflation.toolchain.cache import digest

# `of_call` follows the names that a function uses, but only into these modules.
_FOLLOWED = ("bench.", "litex_conflation.sim.streams.patterns")

_C_SUFFIXES = (".c", ".cpp", ".h", ".v", ".vh")

# Verilog ------------------------------------------------------------------------------------------

_DECLARED = re.compile(r"(?m)^(?:\(\*.*?\*\)\s*)*(?:reg|wire)\b(?: +signed)?(?: *\[\d+:\d+\])? *(\w+).*;$")
_LABEL    = re.compile(r"(?m)^(?:\w+|\)) (\w+) ?\($|begin : (\w+)") # Of an instance, or of a block.
_DEFAULTS = re.compile(r"(?m)(?:^    \w+ <?= -?\d+'s?d\d+;\n)+")
_WORD     = re.compile(r"(?<![\w'.$])[A-Za-z_]\w*")


def without_names(verilog: str) -> str:
    """The text of a module that LiteX has written, without comments, and with numbers for its inner names.

    Migen makes a signal's name from the names of Python's variables and classes, so moving or renaming code
    renames signals. LiteX sorts the declarations, and the defaults at the top of an `always` block, by those
    names. So number the names by their first use anywhere else, and then sort both again.
    """
    text  = re.sub(r"\"\w+\.init\"", '"init"', _without_comments(verilog))
    inner = {*_DECLARED.findall(text), *(name for names in _LABEL.findall(text) for name in names)}
    body  = _DECLARED.sub("", text)
    order = dict.fromkeys(word for word in _WORD.findall(_DEFAULTS.sub("", body)) if word in inner)
    names = dict.fromkeys(inner, "unused") | {name: f"n{number}" for number, name in enumerate(order)}

    def renamed(part: str) -> str:
        return _WORD.sub(lambda found: names.get(found[0], found[0]), part)

    def by_name(defaults: re.Match[str]) -> str:
        return "".join(sorted(defaults[0].splitlines(keepends=True), key=lambda line: line.split()[0]))

    declarations = sorted(" ".join(renamed(found[0]).split()) for found in _DECLARED.finditer(text))
    statements   = _DEFAULTS.sub(by_name, renamed(body))
    return "\n".join([*declarations, *filter(str.strip, statements.splitlines())]) + "\n"


def of_verilog(verilog: str, *, models: Iterable[Path] = ()) -> str:
    """A generated module, with those of the `models` that it uses. A model's file is named after its module."""
    used, unused = [without_names(verilog)], {path.stem: path for path in models}
    for text in used:
        used += [_code_in(unused.pop(name)) for name in sorted(unused) if re.search(rf"\b{name}\b", text)]
    return digest(used)

# Code ---------------------------------------------------------------------------------------------

def of_files(*paths: Path) -> str:
    """The Python, C and Verilog in these files and folders."""
    files = (file for path in paths for file in sorted([path] if path.is_file() else path.rglob("*")))
    return digest([_code_in(file) for file in files if file.suffix in (".py", *_C_SUFFIXES)])


def of_call(*values: Any) -> str:
    """Functions, classes and partial calls: their code, their arguments, and what they use of the benchmarks.

    Of a dataclass, only the fields that differ from their defaults count, so that a new field changes nothing.
    """
    seen: set[object] = set()
    return digest([list(_describe(value, seen)) for value in values])


def _describe(value: Any, seen: set[object]) -> Iterator[object]:
    if isinstance(value, functools.partial):
        yield from _describe([value.func, value.args, value.keywords], seen)
    elif isinstance(value, dict):
        yield from _describe(list(value.items()), seen)
    elif isinstance(value, list | tuple):
        yield [list(_describe(each, seen)) for each in value]
    elif isinstance(value, FunctionType | type):
        yield from _describe_code(inspect.unwrap(value), seen)
    elif dataclasses.is_dataclass(value):
        yield from _describe({field.name: each for field in dataclasses.fields(value)
            if (each := getattr(value, field.name)) != field.default}, seen)
    elif isinstance(value, int | float | str | None):
        yield value


def _describe_code(code: Any, seen: set[object]) -> Iterator[object]:
    if code in seen:
        return
    seen.add(code)
    text, names = _source_of(code)
    yield text
    for name in names:
        name, _, attribute = name.partition(".")
        used = vars(sys.modules[code.__module__]).get(name)
        if attribute:
            used = getattr(used, attribute) if inspect.ismodule(used) and used.__name__.startswith(_FOLLOWED) else None
        if isinstance(used, FunctionType | type) and not used.__module__.startswith(_FOLLOWED):
            continue
        if used is not None:
            yield from _describe(used, seen)


@functools.cache
def _source_of(code: Any) -> tuple[str, list[str]]:
    """The code of a function or a class, and the names in it, such as `pattern` and `streams.pattern`."""
    tree  = _Bare().visit(ast.parse(textwrap.dedent(inspect.getsource(code))))
    names = {ast.unparse(node) for node in ast.walk(tree)
        if isinstance(node, ast.Name) or (isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name))}
    return _spelt(tree), sorted(names)


def _code_in(file: Path) -> str:
    text = file.read_text(encoding="utf-8")
    return _python_in(text) if file.suffix == ".py" else " ".join(_without_comments(text).split())


@functools.cache
def _python_in(text: str) -> str:
    return _spelt(_Bare().visit(ast.parse(text)))


def _spelt(node: Any) -> str:
    """As `ast.dump`, whose text differs between versions of Python in the fields that are empty."""
    if isinstance(node, list):
        return f"[{','.join(map(_spelt, node))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = (f"{name}={_spelt(value)}" for name, value in ast.iter_fields(node) if value not in (None, []))
    return f"{type(node).__name__}({','.join(fields)})"


def _without_comments(text: str) -> str:
    return re.sub(r'(?s)("(?:\\.|[^"\\\n])*")|[ \t]*//[^\n]*|/\*.*?\*/', lambda found: found[1] or "", text)


class _Bare(ast.NodeTransformer):
    """Removes what does not run: docstrings, the annotations of functions, and where names are imported from."""
    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Import | ast.ImportFrom):
            return None
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            return None
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        if isinstance(node, ast.arg):
            node.annotation = None
        return self.generic_visit(node)
