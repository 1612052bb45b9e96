# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a whole tracker costs: `resources --tracker`, the limits on its size, and the iCEBreaker example."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from migen import Signal, run_simulation

from bench import sizes
from examples.icebreaker import Intervals
from litex_conflation.cli.main import main
from test.helpers.commands import python
from test.helpers.paths import ROOT

full = pytest.mark.full


def measure(tmp_path, *arguments):
    assert main(["resources", "--tracker", *arguments, "--report", str(tmp_path/"report.json")]) == 0
    return json.loads((tmp_path/"report.json").read_text())


@full
def test_the_parts_of_a_tracker_on_an_ice40(tmp_path, capsys):
    figures = measure(tmp_path, "--family", "ice40")
    parts   = figures["parts"]
    # 256 cells of 64 bits, and 256 entries of 24 bits, in blocks that are 16 bits wide.
    assert (parts["memory back end"]["bram"], parts["page"]["bram"]) == (4, 2)
    # The intake has five running counts of 64 bits, and the page a checksum of 32.
    assert 5*64 <= parts["intake"]["ff"] < 6*64 and 32 <= parts["page"]["ff"] < 64
    rest = parts.pop("growth of the bus and the crossbar")
    assert abs(rest["lut"]) < figures["lut"]/10 and abs(rest["ff"]) < figures["ff"]/20
    assert all(part["lut"] > 0 for part in parts.values()) and figures["lut"] < 3000
    printed = capsys.readouterr().out
    assert "8-bit keys, 16-bit counts" in printed and re.search(rf"total +{figures['lut']:,} ", printed)


@full
@pytest.mark.parametrize("arguments, part", [
    (["--family", "ecp5", "--channels", "1", "--schedule", "0-6"], "feeders"),
    (["--memory", "axi", "--engine", "log", "--key-width", "12", "--counter-width", "16"], "sorters, log and tile"),
    (["--memory", "axi", "--engine", "hash", "--key-width", "40", "--capacity", "256"], "tile"),
    (["--family", "xcup", "--memory", "onchip", "--with-frames", "--no-backpressure"], "frames"),
])
def test_other_families_memories_and_engines(tmp_path, arguments, part):
    figures = measure(tmp_path, *arguments)
    parts   = figures["parts"]
    rest    = parts["growth of the bus and the crossbar"]
    assert parts[part]["lut"] > 0 and parts["page"]["lut"] > 100
    assert parts["intake"]["ff"] >= (4 if "--engine" in arguments else 5)*64 # Only a queue's merges are counted there.
    assert abs(rest["lut"]) < figures["lut"]/5 and abs(rest["ff"]) < figures["ff"]/10


@pytest.mark.parametrize("arguments, cause", [
    (["--family", "ecp5"],                                       "add --tracker"),
    (["--with-gate"],                                            "add --tracker"),
    (["--engine", "log"],                                        "add --tracker"),
    (["--tracker", "--family", "ice40", "--key-width", "16"],    "cannot fit"),
    (["--tracker", "--family", "ice40", "--queue", "dsp48e2"],   "no dsp48e2 slices"),
    (["--tracker", "--memory", "onchip", "--engine", "log"],     "use the conflation engine"),
    (["--tracker", "--memory", "onchip", "--channels", "3"],     "power of two"),
    (["--tracker", "--memory", "rldram3", "--channels", "4"],    "has 8 channels"),
    (["--tracker", "--memory", "onchip", "--page-entries", "0"], "page entries"),
])
def test_bad_input_is_one_line(arguments, cause, capsys):
    assert main(["resources", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line

# Limits -------------------------------------------------------------------------------------------

@pytest.fixture(scope="module")
def bare_arty():
    return sizes.size_of(sizes.arty())


@full
@pytest.mark.parametrize("channels, most", [(None, 7000), (1, 3500)])
def test_the_arty_example(bare_arty, channels, most):
    assert 2000 < sizes.size_of(sizes.arty(**sizes.EXAMPLE, channels=channels)).luts - bare_arty.luts <= most


@full
def test_a_standalone_core_on_chip():
    assert 500 < sizes.size_of(sizes.standalone(**sizes.STANDALONE)).luts <= 1500

# iCEBreaker ---------------------------------------------------------------------------------------

def test_the_example_measures_the_clocks_between_edges():
    edges  = np.cumsum([5, 2, 2, 3, 700, 1022, 1023, 1024, 1100, 9])
    source = (intervals := Intervals(pin := Signal())).source
    keys   = []

    def run():
        yield source.ready.eq(1)
        for clock in range(edges[-1] + 10):
            yield pin.eq(clock in edges)
            yield
            if (yield source.valid):
                keys.append((yield source.key))

    run_simulation(intervals, run())
    assert keys == [1023, *(min(later - earlier, 1023) for earlier, later in pairwise(edges))]


@full
def test_the_example_is_placed_and_routed(tmp_path):
    result = python(ROOT/"examples"/"icebreaker.py", "--build", "--output-dir", tmp_path, cwd=tmp_path)
    assert "Timing met at 12 MHz" in result.stdout and "WARNING" not in result.stderr
    assert (tmp_path/"gateware"/"icebreaker.bin").stat().st_size > 100_000
    assert "tracker_identity" in (tmp_path/"csr.csv").read_text()
    assert re.search(r"ICESTORM_RAM: +29/", (tmp_path/"gateware"/"build.log").read_text())
