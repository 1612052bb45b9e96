# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The earlier releases, taken from git."""

import subprocess

import pytest

from litex_conflation.toolchain import cache
from test.helpers.paths import ROOT

RELEASES = {"0.1": "caa3fc5", "0.2": "d656cf6"}

# The `litex_conflation` command, from the package in the folder that the first argument names.
RELEASED_COMMAND = """
import sys
sys.path.insert(0, folder := sys.argv.pop(1))
from litex_conflation.cli import main
assert main.__file__.startswith(folder)
sys.exit(main.main())
"""


def files_of(version):
    """A folder with the release's files."""
    commit  = RELEASES[version]
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout's history does not have {commit}")

    def unpack(folder):
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return cache.cached("release", commit, unpack)
