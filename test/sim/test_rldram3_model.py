# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The model of the RLDRAM 3 controller, against the paper's measurements and against bad drivers."""

import subprocess

import pytest

from litex_conflation.sim.system import VERILOG
from test.helpers.paths import TESTBENCHES


def drive(folder, **parameters):
    subprocess.run(["iverilog", "-g2012", "-o", folder/"traffic",
        *(f"-Prldram3_traffic.{name}={value}" for name, value in parameters.items()),
        TESTBENCHES/"rldram3_traffic.v", VERILOG/"rldram3_model.v"], check=True)
    return subprocess.run(["vvp", folder/"traffic"], check=True, capture_output=True, text=True, timeout=300).stdout


@pytest.mark.parametrize("group, percent", [(16, 53), (32, 62), (64, 64), (128, 65), (512, 66)])
def test_perfect_rotation_uses_the_slots_that_the_paper_measured(tmp_path, group, percent):
    used, reads, replies, shifted = map(float, drive(tmp_path, GROUP=group).split()[:4])
    assert abs(used - percent) <= 5
    assert reads == replies and shifted > 0


def test_one_bank_is_bound_by_trc(tmp_path):
    assert 10 < float(drive(tmp_path, GROUP=512, BANKS=1).split()[0]) <= 100/5


@pytest.mark.parametrize("fault, cause", list(enumerate(
    ["before calibration", "FIFO is full", "reads and writes in one clock", "write data", "past the memory"], 1)))
def test_a_broken_protocol_ends_the_simulation(tmp_path, fault, cause):
    first, *rest = drive(tmp_path, FAULT=fault).splitlines()
    assert first.startswith("RLDRAM 3 protocol error") and cause in first
    assert not any(line[0].isdigit() for line in rest)
