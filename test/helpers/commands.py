# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running the project's commands as a user does, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

from test.helpers.paths import ROOT

SIM = [sys.executable, ROOT/"targets"/"sim.py"]


def command(*words, cwd, **options):
    return subprocess.run([Path(sys.executable).with_name("litex_conflation"), *map(str, words)], cwd=cwd,
        capture_output=True, text=True, timeout=3000, **options)


def python(*words, cwd=None, status=0):
    """Run Python with these arguments, and check its exit status."""
    result = subprocess.run([sys.executable, *map(str, words)], cwd=cwd, capture_output=True, text=True, timeout=3600)
    assert result.returncode == status, result.stderr
    return result
