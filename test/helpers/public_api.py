# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Lists what a program can be written against: names and their parameters, flags, registers and C functions.

test/data/released_api.txt is this list for the releases so far. After a release, add its new entries with

    python -m test.helpers.public_api
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import litex_conflation
from litex_conflation.cli.main import make_parser
from litex_conflation.common import Config
from litex_conflation.gen._keys import declared_options, keys_for
from litex_conflation.gen.reference import list_registers
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.ring import OnChipRing
from litex_conflation.tracker import Tracker

PACKAGE  = Path(litex_conflation.__file__).parent
RELEASED = Path(__file__).parents[1]/"data"/"released_api.txt"

# The file -----------------------------------------------------------------------------------------

def read_released():
    """The entries under each `[heading]` of the file."""
    parts = re.split(r"(?m)^\[(.*)\]\n", RELEASED.read_text(encoding="utf-8"))
    return {heading: text.strip().splitlines() for heading, text in zip(parts[1::2], parts[2::2], strict=True)}


def add_to_released():
    """Add what is new, and remove nothing."""
    sections = read_released() if RELEASED.exists() else {}
    for heading, entries in (list_modules() | list_interfaces()).items():
        sections[heading] = list(dict.fromkeys(sections.get(heading, []) + entries))
    RELEASED.write_text("# What the releases have promised; see test/helpers/public_api.py. Never remove a line.\n"
        + "".join(f"\n[{heading}]\n" + "".join(f"{entry}\n" for entry in entries)
            for heading, entries in sections.items()), encoding="utf-8")

# Python -------------------------------------------------------------------------------------------

def list_modules():
    paths = (path.relative_to(PACKAGE.parent).with_suffix("") for path in sorted(PACKAGE.rglob("*.py")))
    names = (".".join(path.parts).removesuffix(".__init__") for path in paths)
    return {f"module {name}": list(_module_entries(importlib.import_module(name)))
        for name in names if "._" not in name}


def _module_entries(module):
    """What a module defines or lists in `__all__`. The names that it merely imports are not its own."""
    names = list(vars(module).get("__all__", []))
    for statement in ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.ClassDef | ast.FunctionDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            names += [node.id for node in ast.walk(statement)
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and not node.id.islower()]
    for name in (name for name in dict.fromkeys(names) if not name.startswith("_")):
        value = pkgutil.resolve_name(f"{module.__name__}.{name}")
        if inspect.ismodule(value):
            continue # It has a list of its own.
        yield name + _parameters(value)
        if inspect.isclass(value) and (value.__module__ == module.__name__ or "._" in value.__module__):
            for member in sorted(members(value)):
                yield f"{name}.{member}{_parameters(getattr(value, member, None))}"


def _is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("litex_conflation")


@functools.cache
def members(cls):
    """The public attributes that this package gives a class, or assigns to `self` in it."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in filter(_is_ours, cls.__mro__):
        names |= set(vars(base)) | set(getattr(base, "__members__", ()))
        nodes  = list(ast.walk(ast.parse(inspect.getsource(base))))
        added  = {node.target for node in nodes if isinstance(node, ast.AugAssign)} # As in `self.comb += ...`.
        names |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and node not in added
            and isinstance(node.ctx, ast.Store) and getattr(node.value, "id", None) == "self"}
        names |= {keyword.arg for node in nodes if isinstance(node, ast.Call)
            and ast.unparse(node.func) == "self.__dict__.update" for keyword in node.keywords}
    return {name for name in names if not name.startswith("_")}


def _parameters(value):
    """As in a `def`, with `...` for a default that is no literal. Empty for anything but our own callables."""
    if not callable(value) or not _is_ours(value):
        return ""
    if inspect.isclass(value) and not _is_ours(value.__init__) and not hasattr(value, "_fields"):
        return ""

    def plain(parameter):
        is_literal = type(parameter.default) in (bool, int, float, str, type(None))
        default    = parameter.default if is_literal or parameter.default is parameter.empty else ...
        return parameter.replace(annotation=parameter.empty, default=default)

    text = str(inspect.Signature([plain(each) for each in inspect.signature(value).parameters.values()]))
    return text.replace("=Ellipsis", "=...")


def broken_calls(released_parameters, value):
    """The ways in which a call that fitted `released_parameters`, such as "(a, *, b=1)", no longer fits `value`."""
    released = inspect.signature(_function_with(released_parameters)).parameters
    present  = inspect.signature(value).parameters
    for position, old in enumerate(released.values()):
        new = present.get(old.name)
        if old.kind in (old.VAR_POSITIONAL, old.VAR_KEYWORD):
            if old.kind not in [each.kind for each in present.values()]:
                yield f"{old} is gone"
        elif new is None:
            yield f"{old.name} is gone"
        elif old.kind != old.KEYWORD_ONLY and (new.kind != old.kind or list(present).index(old.name) != position):
            yield f"{old.name} has moved"
        elif old.default is not old.empty and (new.default is new.empty or old.default not in (..., new.default)):
            yield f"{old.name} has lost its default"
    for new in present.values():
        is_optional = new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        if new.name not in released and not is_optional:
            yield f"{new.name} is new and has no default"


def _function_with(parameters):
    exec(f"def function{parameters}: pass", names := {})
    return names["function"]

# Flags, registers, YAML and C ---------------------------------------------------------------------

def list_interfaces():
    """All that is not Python. A released entry must stay in its list to the letter."""
    subcommands, = (action.choices for action in make_parser()._actions if isinstance(action.choices, dict))
    scripts      = [*PACKAGE.parent.glob("targets/*.py"), *PACKAGE.parent.glob("examples/*.py")]
    headers      = "".join(path.read_text() for path in sorted(PACKAGE.glob("firmware/driver/*.h"))
        if "private" not in path.read_text())
    return {
        **{f"command {name}": list(_flags(parser)) for name, parser in subcommands.items()},
        **{f"script {path.parent.name}/{path.name}": _script_flags(path) for path in sorted(scripts)},
        "registers":   list(_registers()),
        "keys of gen": list(keys_for(None)),
        "C functions": [" ".join(found.split()) for found in re.findall(r"(?m)^\w[^(;{\n]*\([^;{]*\);", headers)],
        "registers with frames": list(_registers(ring=OnChipRing(64))),
    }


def _flags(parser):
    for action in parser._actions:
        for flag in action.option_strings or [action.dest]:
            yield flag
            yield from (f"{flag} {choice}" for choice in action.choices or [])


def _script_flags(path):
    """The flags in a script's help that this project defines. LiteX's own come and go with its version."""
    text = subprocess.run([sys.executable, path, "--help"], capture_output=True, text=True, check=True, timeout=300)
    ours = "".join(file.read_text(encoding="utf-8") for file in (path, *PACKAGE.rglob("*.py")))
    core = {option.flag for option in declared_options(None).values()}
    return sorted({flag for flag in re.findall(r"--[a-z][a-z0-9-]*", text.stdout)
        if flag in core or f'("{flag}",' in ours})


def _registers(**options):
    config  = Config(key_width=2, schedule="0-1")
    tracker = Tracker(config, OnChipMemory(config), event_clk_freq=1e6, **options)
    for register in list_registers(tracker.registers):
        access = "rw" if register.writable else "ro"
        yield f"{register.name} at {register.offset:#x}, {32*register.words} bits, {access}"
        for field in register.fields:
            yield f"{register.name}.{field.name} at bit {field.offset}, {field.size} wide"
    for name in ("identity", "config", "engine", "build", "event_clk_freq"): # Exports such as SVD show these.
        yield f"{name} resets to {getattr(tracker.registers, name).status.reset.value:#x}"
    for constant in tracker.get_constants(sort=True):
        yield f"{constant.name} = {constant.value.value}"


if __name__ == "__main__":
    add_to_released()
