# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The package's imports follow the contracts in pyproject.toml, as import-linter checks them."""

import importlib
import os
import pkgutil
import shutil
import subprocess

import pytest

from litex_conflation.toolchain import tools
from test.helpers.paths import ROOT


def lint_imports(folder):
    return subprocess.run([tools.require("lint-imports"), "--no-cache"], cwd=folder, capture_output=True, text=True,
        env=os.environ | {"PYTHONPATH": str(folder), "COLUMNS": "200"}, timeout=300)


def test_the_layering_holds():
    result = lint_imports(ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("file, imported, contract", [
    ("boards/target.py",          "litex_conflation.cli.options",                 "Imports run downwards"),
    ("memory/port.py",            "litex_conflation.table.counter",               "Imports run downwards"),
    ("formats/snapshots/save.py", "litex_conflation.formats.snapshots.histogram", "No package has an import circle"),
    ("formats/events.py",         "migen",                                        "The file formats and the host"),
    ("tracker/control.py",        "litex_conflation.engines.conflation",          "The tracker knows only"),
    ("engines/base.py",           "litex_conflation.queue",                       "Only the conflation engine"),
])
def test_a_wrong_import_is_caught(tmp_path, file, imported, contract):
    shutil.copy(ROOT/"pyproject.toml", tmp_path)
    shutil.copytree(ROOT/"litex_conflation", tmp_path/"litex_conflation", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path/"litex_conflation"/file).open("a") as source:
        source.write(f"\n\ndef late():\n    import {imported}\n")
    result = lint_imports(tmp_path)
    assert result.returncode == 1
    assert any(line.startswith(contract) and "BROKEN" in line for line in result.stdout.splitlines()), result.stdout


def test_every_package_states_its_interface():
    for file in (ROOT/"litex_conflation").rglob("__init__.py"):
        package = ".".join(file.parent.relative_to(ROOT).parts)
        for name in vars(importlib.import_module(package))["__all__"]:
            assert not name.startswith("_") and pkgutil.resolve_name(f"{package}.{name}") is not None


def test_the_tests_folders_mirror_the_package():
    folders = {file.parent.relative_to(ROOT/"test") for file in (ROOT/"test").rglob("test_*.py")}
    others  = {str(folder) for folder in folders if not (ROOT/"litex_conflation"/folder).is_dir()}
    assert others == {"bench", "compat", "docs", "examples", "project", "soc"}
