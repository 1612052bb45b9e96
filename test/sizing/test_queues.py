# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The queues' sizes against the paper's, their physical structure, and the measuring itself."""

import json
import re
from collections import Counter

import pytest
from migen import Module, Signal

from litex_conflation.cli.main import main
from litex_conflation.common import Config
from litex_conflation.sizing._queue import synthesise_queue
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import synthesise
from test.helpers.netlists import cascade_lengths

full = pytest.mark.full

# Sizes --------------------------------------------------------------------------------------------

@pytest.mark.parametrize(("queue", "least", "most"), [
    pytest.param("dsp48e2", {"dsp": 250},
        {"dsp": 257, "lut": 570//2, "ff": 1078, "bram": 0, "lut_levels": 2}, marks=full),
    pytest.param("fabric", {"ff": 250*25},
        {"dsp": 0, "lut": 6130, "ff": 11406, "bram": 0, "lut_levels": 3}, marks=full),
    pytest.param("cam", {"lut": 1000},
        {"dsp": 0, "lut": 3000, "bram": 2, "lut_levels": 3}, marks=full),
])
def test_is_no_larger_than_in_the_paper(queue, least, most, tmp_path, capsys):
    report = tmp_path/"report.json"
    assert main(["resources", "--queue", queue, "--schedule", "0-6-250", "--report", str(report)]) == 0
    figures = json.loads(report.read_text())
    assert figures.keys() == {"dsp", "lut", "ff", "bram", "lut_levels"}
    assert all(figures[name] <= limit for name, limit in most.items()), figures
    assert all(figures[name] >= limit for name, limit in least.items()), figures
    assert re.search(rf"LUTs +{figures['lut']}\n", capsys.readouterr().out)


@pytest.mark.parametrize(("arguments", "cause"), [
    (["--schedule", "0-6-6"],           "must rise"),
    (["--key-width", "33"],             "key width"),
    (["--queue", "bloom"],              "invalid choice"),
    (["--report", "no/such/file.json"], "--report"),
])
def test_bad_input_is_one_line(arguments, cause, capsys):
    assert main(["resources", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_without_yosys_it_says_so(monkeypatch, capsys):
    monkeypatch.setattr("shutil.which", lambda name: None)
    assert main(["resources"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "yosys is not on PATH" in line

# Physical measures --------------------------------------------------------------------------------

@pytest.fixture(scope="module", params=[
    pytest.param(Config(queue="dsp48e2"), marks=full),
    pytest.param(Config(queue="dsp48e1", schedule="0-6-36", segment=10, fanout=4, ab_cascade=3), marks=full),
], ids=lambda config: config.queue)
def design(request):
    """The configuration, its netlist, and its DSP slices."""
    netlist = synthesise_queue(request.param)
    slices  = [cell for cell in netlist.cells.values() if cell["type"] == request.param.queue.upper()]
    assert len(slices) == request.param.schedule.gap
    return request.param, netlist, slices


def test_no_cascade_is_too_long_or_reaches_the_fabric(design):
    config, netlist, _ = design
    longest = [max(cascade_lengths(netlist, config.queue.upper(), bus)) for bus in ("PC", "AC", "BC")]
    assert longest == [config.segment, config.ab_cascade, config.ab_cascade]


def test_every_segment_starts_with_a_register(design):
    config, netlist, slices = design
    lengths = cascade_lengths(netlist, config.queue.upper(), "PC")
    firsts  = [cell for cell, length in zip(slices, lengths, strict=True) if length == 1]
    assert len(firsts) == sum(-(-(gap_out - gap_in)//config.segment) for gap_in, gap_out in config.schedule.stages)
    assert {int(cell["parameters"][name], 2) for cell in firsts for name in ("AREG", "BREG")} == {1}


@pytest.mark.parametrize("pin", ["C", "B", "CEP", "RSTP"])
def test_candidate_stall_and_reset_come_from_duplicated_registers(design, pin):
    config, netlist, slices = design
    fanouts = Counter(net for cell in slices for net in cell["connections"][pin] if net in netlist.drivers)
    shared  = [net for net, count in fanouts.items() if count > 1]
    assert shared and max(fanouts.values()) <= (config.segment if pin == "RSTP" else config.fanout)
    assert {netlist.drivers[net][0]["type"] for net in shared} == {"FDRE"}


def test_the_handshakes_are_registered(design):
    _, netlist, _ = design
    for port in ("sink_ready", "source_valid", "merged"):
        assert {netlist.drivers[net][0]["type"] for net in netlist.nets[port]} == {"FDRE"}
    assert netlist.path_to(netlist.nets["source_key"][0]).levels == 1

# Measuring ----------------------------------------------------------------------------------------

@full
def test_levels_are_counted_for_each_clock():
    """The parity of 6 bits is one LUT, and two levels reach only 36."""
    module, bits = Module(), Signal(37)
    ports        = {"bits": bits}
    for name, width in (("near", 6), ("far", 37)):
        ports[name] = parity = Signal()
        terms       = [bits[n] for n in range(width)]
        while len(terms) > 1:
            terms = [terms[n] ^ terms[n + 1] for n in range(0, len(terms) - 1, 2)] + terms[len(terms) & ~1:]
        sync  = getattr(module.sync, name)
        sync += parity.eq(terms[0])
    netlist = synthesise(to_verilog(module, ports))
    near, far = netlist.deepest_path("near_clk"), netlist.deepest_path("far_clk")
    assert (near.levels, far.levels, netlist.resources().lut_levels, netlist.resources().ff) == (1, 3, 3, 2)
    assert far.names[0].startswith("bits[") and far.names[-1] == "FDRE.D of far"
