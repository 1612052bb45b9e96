#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writes docs/reference.md: every name that an `__all__` makes public, with its signature and its docstring.

Signatures and constants are copied from the source, because their reprs differ between versions of Python.
"""

import ast
import functools
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from litex_conflation.common._options import Option, options_of

PACKAGE = "litex_conflation"
PAGE    = Path(__file__).with_name("reference.md")
WIDTH   = 100 # Of a signature, so that it needs no scrolling.

# The special methods that say how an object is used: in a `with`, in a `for`, or with an index.
PROTOCOLS = ("__enter__", "__iter__", "__getitem__", "__len__", "__call__")

# The decorators that change how a function is called.
MARKS = ("classmethod", "staticmethod", "abstractmethod", "contextmanager")

INTRODUCTION = """\
# Reference

<!-- Generated: python docs/make_reference.py -->

The public Python interface, from the signatures and docstrings in the source. Import each name from the module under
which it stands here. The [glossary](glossary.md) explains the terms, and `litex_conflation COMMAND --help` lists each
command's options."""

# The source ---------------------------------------------------------------------------------------

@dataclass(frozen=True)
class Source:
    """The text and the syntax tree of one module."""
    name: str
    text: str
    tree: ast.Module

    def copy(self, node: ast.AST) -> str:
        """An expression as it is written, on one line."""
        return re.sub(r"\s*\n\s*", " ", ast.get_source_segment(self.text, node) or "")

    def lines(self, node: ast.stmt) -> str:
        """The whole lines of a statement, and so with the comment behind it."""
        return textwrap.dedent("\n".join(self.text.splitlines()[node.lineno - 1:node.end_lineno]))


@functools.cache
def source_of(module: str) -> Source:
    text = Path(inspect.getfile(importlib.import_module(module))).read_text(encoding="utf-8")
    return Source(module, text, ast.parse(text))


def defined_name(node: ast.stmt) -> str:
    """The name that a statement defines, or an empty string."""
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return name
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return name
    return ""


def find_definition(module: str, name: str) -> tuple[Source, ast.stmt] | None:
    """Follow a module's imports to the statement that defines `name`. None if there is none, as for a submodule."""
    source = source_of(module)
    for node in source.tree.body:
        if defined_name(node) == name:
            return source, node
        if isinstance(node, ast.ImportFrom) and node.module:
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return find_definition(node.module, alias.name)
    return None


def public_modules(module: str = PACKAGE) -> dict[str, list[str]]:
    """The public names of `module` and of all the modules that it lists, by module."""
    defined = [name for name in map(defined_name, source_of(module).tree.body) if name and not name.startswith("_")]
    # The attribute `__all__` would also have the names of earlier releases.
    listed  = vars(importlib.import_module(module)).get("__all__", defined)
    names   = [name for name in listed if find_definition(module, name)]
    found   = {module: names} if names else {}
    for name in listed:
        if name not in names:
            found |= public_modules(f"{module}.{name}")
    return found

# Docstrings ---------------------------------------------------------------------------------------

def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text}\n```"


def escaped(prose: str) -> str:
    """Keep Markdown from reading `2**n` or `<name>` as markup. What is between backticks stays as it is."""
    return re.sub(r"(`[^`]*`)|([*<|\\])", lambda found: found[1] or "\\" + found[2], prose)


def is_laid_out(paragraph: str) -> bool:
    """Whether its spaces matter: it is a table, a diagram or an example, and not prose or a list."""
    if paragraph.startswith("- "):
        return False
    return bool(re.search(r"(?m)^ |\S {2,}\S", paragraph))


def paragraphs(node: ast.Module | ast.ClassDef | ast.FunctionDef) -> list[str]:
    if not (text := ast.get_docstring(node, clean=False)):
        return []
    # Remove only the indentation of the quotes. `inspect.cleandoc` would also take that of a lone example.
    return re.split(r"\n{2,}", text.replace("\n" + " "*node.body[0].col_offset, "\n").strip())


def as_markdown(parts: list[str]) -> list[str]:
    return [fenced(textwrap.dedent(part), "text") if is_laid_out(part) else escaped(part) for part in parts]


def lists_files(paragraph: str, module: str) -> bool:
    """Whether it is a package's map of its own files, which is for those who work on the package."""
    folder = Path(inspect.getfile(importlib.import_module(module))).parent
    first  = paragraph.split()[0]
    return is_laid_out(paragraph) and any((folder/name).exists() for name in (first, f"{first}.py"))

# Definitions --------------------------------------------------------------------------------------

def parameters(source: Source, arguments: ast.arguments) -> list[str]:
    def written(argument: ast.arg, default: ast.expr | None = None) -> str:
        annotation = f": {source.copy(argument.annotation)}" if argument.annotation else ""
        equals     = " = " if annotation else "="
        return argument.arg + annotation + (equals + source.copy(default) if default else "")

    positional = [*arguments.posonlyargs, *arguments.args]
    defaults   = [*[None]*(len(positional) - len(arguments.defaults)), *arguments.defaults]
    found      = list(map(written, positional, defaults))
    if arguments.posonlyargs:
        found.insert(len(arguments.posonlyargs), "/")
    if arguments.vararg or arguments.kwonlyargs:
        found.append("*" + (written(arguments.vararg) if arguments.vararg else ""))
    found += map(written, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        found.append("**" + written(arguments.kwarg))
    return [parameter for parameter in found if parameter.partition(":")[0] not in ("self", "cls")]


def signature(source: Source, function: ast.FunctionDef, name: str) -> str:
    """How a function is called, or a property is read, under the given name."""
    decorators = [source.copy(decorator).rpartition(".")[2] for decorator in function.decorator_list]
    returns    = source.copy(function.returns) if function.returns else "None"
    if {"property", "cached_property"} & set(decorators):
        return f"{name}: {returns}"
    marks  = [mark for mark in decorators if mark in MARKS]
    given  = parameters(source, function.args)
    result = "" if returns == "None" else f" -> {returns}"
    call   = f"{name}({', '.join(given)}){result}"
    if len(call) > WIDTH:
        call = "\n".join([f"{name}(", *(f"    {parameter}," for parameter in given), f"){result}"])
    return "".join(f"@{mark}\n" for mark in marks) + call


def options_table(options: list[Option]) -> str:
    def values(option: Option) -> str:
        if isinstance(option.values, range):
            return f"{option.values[0]:,} to {option.values[-1]:,}"
        return ", ".join(f"`{value}`" for value in option.values or (True, False)*option.is_switch)

    rows = [("name", "flag", "default", "values", "help"), ("---",)*5]
    rows += [(f"`{each.name}`", f"`{each.flag}`", f"`{each.default}`", values(each), escaped(each.help))
        for each in options]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def declares_option(node: ast.stmt) -> bool:
    """Whether it is a field with `option(...)`. A subclass that only changes a default has no flag of its own."""
    match node:
        case ast.AnnAssign(value=ast.Call(func=ast.Name(id="option"))):
            return True
    return False


def class_body(cls: type, public: set[type]) -> Iterator[tuple[Source, ast.stmt]]:
    """A class's members, with those that it inherits from any base in this package that has no entry of its own."""
    has_entry = {base for each in cls.__mro__[1:] if each in public for base in each.__mro__}
    seen      = {""}
    for base in cls.__mro__:
        if base in has_entry or not base.__module__.startswith(PACKAGE):
            continue
        source, definition = find_definition(base.__module__, base.__name__) or (None, None)
        assert source and isinstance(definition, ast.ClassDef), base
        for node in definition.body:
            if (name := defined_name(node)) not in seen: # The first is the override, or a property's getter.
                seen.add(name)
                yield source, node


def describe_class(cls: type, source: Source, definition: ast.ClassDef, public: set[type]) -> Iterator[str]:
    name    = definition.name
    members = {defined_name(node): (home, node) for home, node in class_body(cls, public)}
    options = {key: options_of(cls)[key] for key, (_, node) in members.items() if declares_option(node)}
    foreign = [base for base in cls.__mro__[1:-1] if not base.__module__.startswith(PACKAGE)]
    bases   = [base.__name__ for base in cls.__mro__[1:] if base in public or base in foreign]

    head  = [f"@{source.copy(decorator)}" for decorator in definition.decorator_list]
    head += [f"class {name}({bases[0]})" if bases else f"class {name}"]
    head += [textwrap.indent(home.lines(node), "    ") for key, (home, node) in members.items()
        if not isinstance(node, ast.FunctionDef | ast.ClassDef) and not key.startswith("_") and key not in options]
    prose = paragraphs(definition)
    home, constructor = members.get("__init__", (source, None))
    if isinstance(constructor, ast.FunctionDef):
        head  += ["", signature(home, constructor, name)]
        prose += paragraphs(constructor)
    yield fenced("\n".join(head), "py")
    yield from as_markdown(prose)
    if options:
        yield options_table(list(options.values()))

    undescribed = []
    for key, (home, node) in members.items():
        if not isinstance(node, ast.FunctionDef) or key.startswith("_") and key not in PROTOCOLS:
            continue
        if prose := paragraphs(node):
            yield fenced(signature(home, node, f"{name}.{key}"), "py")
            yield from as_markdown(prose)
        elif not any(key in vars(base) for base in foreign): # Leave out hooks for LiteX, such as `do_finalize`.
            undescribed.append(signature(home, node, f"{name}.{key}"))
    if undescribed:
        yield "It also has:"
        yield fenced("\n".join(undescribed), "py")


def describe_module(module: str, names: list[str], public: set[type]) -> Iterator[str]:
    yield f"## `{module}`"
    yield from as_markdown([part for part in paragraphs(source_of(module).tree) if not lists_files(part, module)])
    constants = []
    for name in names:
        source, node = find_definition(module, name) or (None, None)
        assert source and node
        if isinstance(node, ast.ClassDef):
            yield f"### `{name}`"
            yield from describe_class(getattr(importlib.import_module(module), name), source, node, public)
        elif isinstance(node, ast.FunctionDef):
            yield f"### `{name}`"
            yield fenced(signature(source, node, name), "py")
            yield from as_markdown(paragraphs(node))
        else:
            constants.append(re.sub(r" {2,}", " ", source.lines(node), count=1))
    if constants:
        yield "### Constants"
        yield fenced("\n".join(constants), "py")

# The page -----------------------------------------------------------------------------------------

def contents(modules: dict[str, list[str]]) -> str:
    rows = ["| module | classes and functions |", "| --- | --- |"]
    for module, names in modules.items():
        links = [f"[`{name}`](#{name.lower()})" for name in names if has_heading(module, name)]
        rows.append(f"| [`{module.removeprefix(PACKAGE + '.')}`](#{module.replace('.', '')}) | {', '.join(links)} |")
    return "\n".join(rows)


def has_heading(module: str, name: str) -> bool:
    found = find_definition(module, name)
    return found is not None and isinstance(found[1], ast.ClassDef | ast.FunctionDef)


def reference() -> str:
    """The text of docs/reference.md."""
    modules = public_modules()
    objects = [getattr(importlib.import_module(module), name) for module, names in modules.items() for name in names]
    public  = {each for each in objects if isinstance(each, type)}
    parts   = [INTRODUCTION, contents(modules)]
    for module, names in modules.items():
        parts += describe_module(module, names, public)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
