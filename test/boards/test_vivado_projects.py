# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What must hold for every Vivado project: its files, pins and constraints, and that Yosys can synthesise it."""

import json
import re
import shutil
import subprocess
from collections import Counter

import pytest

from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.yosys import run_yosys
from test.helpers.boards import (
    ARTY,
    VCU118,
    assert_firmware_in_gateware,
    copy_gateware,
    each_design,
    netlist_of,
    output,
    pads,
    properties,
    text,
    top,
)
from test.helpers.crossings import Crossings
from test.helpers.netlists import assert_busy_nets_may_be_replicated, assert_default_cascades
from test.helpers.paths import DATA

# In nanoseconds: the clocks that come in on a pad, and those that signals cross between.
_VCU118     = {"clk125_p": 8, "clk2500_p": 4}
_MII        = {"eth_rx_clk": 40, "eth_tx_clk": 40}
OSCILLATORS = {
    "ddr4":    _VCU118,
    "rldram3": _VCU118 | {"clk300_p": 3.333, "jtag_clk": 50},
    "options": _VCU118 | {"clk300_p": 3.333, "pcie_clk_p": 10},
    "arty":    _MII | {"clk100": 10},
}
PERIODS = {
    "ddr4":     {"sys_clk": 8, "event_clk": 8/3},
    "rldram3":  {"sys_clk": 8, "event_clk": 8/3, "rldram3_clk": 7.5, "jtag_clk": 50},
    "pcie":     {"sys_clk": 8, "event_clk": 8/3, "pcie_clk": 4},
    "pcie-log": {"sys_clk": 8, "event_clk": 8/3, "pcie_clk": 4},
    "arty":     _MII | {"sys_clk": 10},
    "arty-log": _MII | {"sys_clk": 10, "jtag_clk": 40},
}

every_project = each_design(*OSCILLATORS, full=["pcie", "pcie-log", "hash", "stream", "arty-log", "arty-hash"])
every_netlist = each_design(full=PERIODS)

# Files and pins -----------------------------------------------------------------------------------

@every_project
def test_project_is_complete(design):
    gateware, name = output(design)/"gateware", top(design)
    sources  = re.findall(r"(?m)^read_(?:verilog|xdc) {?([^{}\n]+)}?$", text(design, "tcl"))
    sources += re.findall(r'\$readmemh\("(.*)"', text(design, "v"))
    assert {f"{name}.v", f"{name}.xdc", "VexRiscv.v"} < set(sources)
    assert [source for source in sources if "/" in source or not (gateware/source).is_file()] == []
    assert f"-source {name}.tcl" in (gateware/f"build_{name}.sh").read_text()
    assert_firmware_in_gateware(output(design), name)


@pytest.mark.skipif(not shutil.which("tclsh"), reason="tclsh stands in for Vivado")
@every_project
def test_project_is_valid_tcl(design, tmp_path):
    copy_gateware(design, tmp_path)
    result = subprocess.run(["tclsh", DATA/"vivado_mock.tcl", f"{top(design)}.tcl", "0.1", "0.1", "0.1"], cwd=tmp_path,
        capture_output=True, text=True, timeout=60)
    assert result.returncode == 0 and (tmp_path/f"{top(design)}.bit").exists(), result.stderr


@every_project
def test_every_pad_has_a_pin_of_its_own(design):
    pins = properties(design, "LOC")
    assert set(pins) == pads(design)
    assert len(set(pins.values())) == len(pins)
    # The RLDRAM 3 controller sets its own standards, and a transceiver has none.
    without = "rldram3_|pcie_(?!rst)|qsfp_lane_(clk|[rt]x)"
    assert set(properties(design, "IOSTANDARD")) == {pad for pad in pins if not re.match(without, pad)}

# Constraints --------------------------------------------------------------------------------------

@every_netlist
def test_every_constraint_names_something(design):
    netlist, verilog = netlist_of(design), text(design, "v")
    commands = re.sub(r"(?m)^#.*", "", text(design, "xdc") + "\n" + text(design, "tcl"))
    ips      = {"rld3_0": "rld3_0", "pcie_support": "pcie_usp"} # By the cell that is or holds them.

    def named(kind):
        return {name.strip("{}") for name in re.findall(rf"\[get_{kind} ({{[^}}]*}}|[^\]]*)\]", commands)}

    assert named("ports") <= pads(design)
    assert named("files") == {f"{top(design)}.xdc"}
    assert named("ips") == {ips[cell["type"]] for cell in netlist.cells.values() if cell["type"] in ips}
    assert set(PERIODS[design]) <= named("nets")
    for net in named("nets"): # Without the attribute, synthesis would be free to rename it.
        assert net in netlist.nets
        assert re.search(rf'\(\*[^\n]*dont_touch = "true"[^\n]*\*\)\s*wire +{net};', verilog), net
    for attribute in set(re.findall(r"(\w+) == TRUE", commands)):
        assert re.search(rf'\(\*[^\n]*\b{attribute} = "true"', verilog), attribute
    flip_flop_pins = {pin for cell in netlist.cells.values() if cell["type"] == "FDPE" for pin in cell["connections"]}
    assert set(re.findall(r"REF_PIN_NAME == (\w+)", commands)) <= flip_flop_pins

    # All that the above leaves out: clocks are found through nets, cells by attribute, and banks are litex-boards'.
    assert set(re.findall(r"\[get_(\w+)", commands)) <= {
        "ports", "files", "ips", "nets", "cells", "pins", "clocks", "iobanks"}
    assert commands.count("[get_clocks") == len(re.findall(r"\[get_clocks [-\w ]*-of\w* \[get_nets ", commands))
    assert commands.count("[get_cells")  == commands.count("[get_cells -hierarchical -filter {ars_ff")


@every_netlist
def test_every_crossing_is_bounded_by_the_shorter_period(design):
    periods = PERIODS[design]
    limits  = {(source, target): float(limit) for limit, source, target in re.findall(
        r"(?m)^set_max_delay -datapath_only (\S+) -from .*get_nets (\w+)\]\] -to .*get_nets (\w+)\]\]$",
        text(design, "tcl"))}
    pairs = Crossings(netlist_of(design), periods).pairs
    assert len(pairs) == 2*(len(periods) - 1)
    for pair in pairs:
        assert -0.001 <= limits[pair] - min(periods[clock] for clock in pair) <= 0

    # These would take precedence.
    for line in re.findall(r"(?m)^set_(?:false_path|clock_groups).*", text(design, "xdc")):
        assert "REF_PIN_NAME == PRE" in line or set(re.findall(r"get_nets (\w+)", line)) & set(periods) == {"sys_clk"}


@each_design(*OSCILLATORS)
def test_every_oscillator_is_a_clock(design):
    clocks = re.findall(r"create_clock -name \w+ -period (\S+) \[get_(?:ports|nets) (\w+)\]", text(design, "xdc"))
    assert {name: float(period) for period, name in clocks} == OSCILLATORS[design]

# Synthesis ----------------------------------------------------------------------------------------

@every_netlist
def test_yosys_accepts_the_design(design, tmp_path):
    name, boxes = top(design), set(copy_gateware(design, tmp_path)) - {"VexRiscv.v"}
    family, dsp = {VCU118: ("xcup", "DSP48E2"), ARTY: ("xc7", "DSP48E1")}[name]
    run_yosys([
        *(f"read_verilog -lib {box}" for box in sorted(boxes)),
        f"read_verilog VexRiscv.v {name}.v",
        f"synth_xilinx -family {family} -top {name} -flatten",
        "check -assert",
        f"json -o netlist.json {name}",
    ], folder=tmp_path)
    # Synthesis ties undriven wires off, so only the log tells of them. The CPU's own Verilog has a few.
    warnings = re.findall(r".*(?:multiple conflicting drivers|has no driver).*", (tmp_path/"yosys.log").read_text())
    assert [warning for warning in warnings if not re.search(r"VexRiscv\.|Wire \w+Cache\.", warning)] == []
    netlist = Netlist(json.loads((tmp_path/"netlist.json").read_text())["modules"][name])
    cells   = Counter(cell["type"] for cell in netlist.cells.values())
    print(netlist.resources(), {kind: count for kind, count in cells.items() if kind.startswith("RAMB")})
    assert [kind for kind in cells if kind.startswith("$")] == []
    if "log" not in design:
        assert_default_cascades(netlist, dsp)
    if name == VCU118:
        assert_busy_nets_may_be_replicated(netlist)
