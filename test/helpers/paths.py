# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where the tests find their files."""

import os
from pathlib import Path

import pytest

from litex_conflation.sim.system import VERILOG

ROOT        = Path(__file__).parents[2]
DATA        = ROOT/"test"/"data"
CASES       = DATA/"cases" # Made-up event files and captures, in the shapes that real tools write.
TESTBENCHES = ROOT/"test"/"verilog"
DSP_MODELS  = sorted(VERILOG.glob("[Dd][Ss][Pp]48*.v"))


def outside(name):
    """A reference file that is no part of the project. Without it, the test that asks is skipped."""
    folder = os.environ.get("LITEX_CONFLATION_DATA")
    if not folder or not (path := ROOT/folder/name).exists():
        pytest.skip(f"needs {name} in the folder that LITEX_CONFLATION_DATA names")
    return path
