# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`add_tracker` with its defaults, on the stock targets of litex-boards, with the installed LiteX and its master."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from test.helpers.paths import ROOT

pytestmark = pytest.mark.full

# None of these downloads anything, as the Zynq targets do, or needs a vendor's tool, as the Efinix ones do.
# `simple` is the generic target, for boards whose own needs LiteSPI.
TARGETS = {
    # The DRAM, the bits of a key and of a count, the schedule, and the DSP slices.
    "digilent_arty":               ("DDR3",   23, 48, "0-6-80",   45),
    "digilent_basys3":             (None,     10, 48, "0-5",       5),
    "digilent_nexys4ddr":          ("DDR2",   22, 48, "0-6-80",   80),
    "antmicro_lpddr4_test_board":  ("LPDDR4", 24, 48, "0-6-80",   80),
    "xilinx_kc705":                ("DDR3",   24, 48, "0-6-250", 250),
    "xilinx_zcu104":               ("DDR4",   24, 48, "0-6-250", 250),
    "saanlima_pipistrello":        ("LPDDR",  21, 48, "0-6-80",    0),
    "scarabhardware_minispartan6": ("SDR",    20, 48, "0-6-80",    0),
    "colorlight_5a_75x":           ("SDR",    17, 48, "0-6-80",    0),
    "radiona_ulx3s":               ("SDR",    20, 48, "0-6-80",    0),
    "lattice_versa_ecp5":          ("DDR3",   22, 48, "0-6-80",    0),
    "lattice_ecp5_evn":            (None,     10, 48, "0-5",       0),
    "lattice_crosslink_nx_evn":    (None,     10, 48, "0-5",       0),
    "simple icebreaker":           (None,      8, 16, "0-5",       0),
    "sipeed_tang_nano_20k":        ("SDR",    18, 48, "0-6-80",    0),
    "simple sipeed_tang_nano_4k":  (None,      8, 16, "0-5",       0),
    "terasic_de0nano":             ("SDR",    20, 48, "0-6-80",    0),
    "terasic_de10lite":            ("SDR",    21, 48, "0-6-80",    0),
    "terasic_de10nano":            (None,     10, 48, "0-5",       0),
    "qmtech_10cl006":              ("SDR",    20, 48, "0-6-80",    0),
}


def checkouts(litex):
    """The folders to put before the installed packages."""
    if litex == "installed":
        pytest.importorskip("litex_boards")
        return []
    if not os.environ.get("LITEX_MASTER"):
        pytest.skip("LITEX_MASTER does not name checkouts of LiteX's master; see docs/development.md")
    folders = [Path(folder).resolve() for folder in os.environ["LITEX_MASTER"].split(os.pathsep) if folder]
    # A folder may be a checkout, or hold several, as litex_setup.py leaves them.
    return [package.parents[1] for folder in folders for depth in ("", "*/")
        for package in sorted(folder.glob(f"{depth}lite*/__init__.py")) if package.parent.name != "litex_conflation"]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("litex", ["installed", "master"])
def test_defaults(tmp_path, litex, target):
    dram, key_width, counter_width, schedule, dsp_slices = TARGETS[target]
    folders           = checkouts(litex)
    script, *platform = target.split()
    result            = subprocess.run(
        [sys.executable, "-m", "test.helpers.stock_target", script, *(f"litex_boards.platforms.{p}" for p in platform)],
        cwd=tmp_path, env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [ROOT, *folders]))},
        capture_output=True, text=True, timeout=1800)
    assert result.returncode == 0, result.stderr[-3000:]

    facts = json.loads((tmp_path/"facts.json").read_text())
    if litex == "master":
        for name, file in facts["packages"].items():
            assert Path(file).parents[1] in folders, f"LITEX_MASTER has no {name}, so {file} was imported"
    assert (facts["dram"], facts["chosen"]) == (dram, [key_width, counter_width, schedule])
    assert f"({key_width} bits), with counts of {counter_width} bits" in result.stderr

    verilog = "".join(file.read_text() for file in (tmp_path/"gateware").glob("*.v"))
    assert len(re.findall(r"(?m)^DSP48E[12] ", verilog)) == dsp_slices

    with (tmp_path/"csr.csv").open() as file:
        rows = {(kind, name): values for kind, name, *values in (row for row in csv.reader(file) if len(row) > 2)}
    assert ("csr_register", "tracker_identity") in rows and ("memory_region", "tracker_page") in rows
    if dram:
        assert 0 < int(rows["memory_region", "main_ram"][1]) <= int(rows["constant", "tracker_table_offset"][0])
    else:
        assert re.search(rf"reg \[{2*counter_width + 31}:0\] counters\[0:{2**key_width - 1}\]", verilog)
