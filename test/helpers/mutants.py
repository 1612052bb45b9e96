# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Showing that a test notices a fault of one line."""

import shutil

from test.helpers.commands import python
from test.helpers.paths import ROOT


def assert_caught(folder, file, right, wrong, test):
    """In a copy of the project in `folder`, put `wrong` for `right` in a file of the package. `test` must fail."""
    for name in ("litex_conflation", "test", "bench"):
        shutil.copytree(ROOT/name, folder/name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT/"pyproject.toml", folder)
    source = folder/"litex_conflation"/file
    assert source.read_text().count(right) == 1
    source.write_text(source.read_text().replace(right, wrong))

    result = python("-m", "pytest", "-x", "-q", test, cwd=folder, status=1)
    reason = [line for line in result.stdout.splitlines() if line.startswith("E  ")][:1]
    print(wrong, reason)
    assert "1 failed" in result.stdout, result.stdout + result.stderr
    kinds = ("assert", "AssertionError", "CoreError", "is wrong: ")
    assert any(kind in reason[0] for kind in kinds), "it must build, and then fail"
