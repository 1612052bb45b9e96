# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The VCU118 target, as far as it can be checked without Vivado."""

import csv
import json
import os
import re
import shutil
from collections import Counter
from fractions import Fraction
from types import SimpleNamespace

import pytest

from litex_conflation.boards.flows import Vivado
from litex_conflation.boards.rld3 import clock_ratio
from litex_conflation.common import ToolError
from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.yosys import run_yosys
from test.helpers.boards import (
    STUB,
    VCU118,
    VCU118_FLAGS,
    assert_firmware_in_gateware,
    assert_refused,
    copy_vcu118,
    csr_rows,
    project,
    run_target,
    vcu118_netlist,
)
from test.helpers.crossings import Crossings
from test.helpers.netlists import cascade_lengths, pinned_fanouts
from test.helpers.paths import DATA, SHARED

PINS = SHARED/"vcu118_rldram3_pins.csv"

# A small core, for what does not depend on it.
OPTIONAL = ("--memory", "rldram3", "--rldram3-ref-period", "3334", "--allow-missed-timing", "--schedule", "0-2")

both_memories = pytest.mark.parametrize("memory", VCU118_FLAGS)


def output(memory):
    return project(VCU118, *VCU118_FLAGS[memory])


def text(memory, suffix):
    return (output(memory)/"gateware"/f"{VCU118}.{suffix}").read_text()


def properties(memory, name):
    """The ports that the constraints give this property, with its value."""
    found = re.findall(rf"(?m)^set_property {name} (\S+) \[get_ports {{(.*)}}\]$", text(memory, "xdc"))
    assert len({port for _, port in found}) == len(found)
    return {port: value for value, port in found}


def pads(netlist):
    return {f"{name}[{n}]" if len(port["bits"]) > 1 else name
        for name, port in netlist.ports.items() for n in range(len(port["bits"]))}

# Project ------------------------------------------------------------------------------------------

@both_memories
def test_project_is_complete(memory):
    gateware = output(memory)/"gateware"
    sources  = re.findall(r"(?m)^read_(?:verilog|xdc) {?([^{}\n]+)}?$", text(memory, "tcl"))
    sources += re.findall(r'\$readmemh\("(.*)"', text(memory, "v"))
    assert {f"{VCU118}.v", f"{VCU118}.xdc", "VexRiscv.v"} < set(sources)
    assert [name for name in sources if "/" in name or not (gateware/name).is_file()] == []
    assert f"-source {VCU118}.tcl" in (gateware/f"build_{VCU118}.sh").read_text()
    assert_firmware_in_gateware(output(memory), VCU118)


@both_memories
def test_default_is_the_papers_set_up(memory):
    netlist = vcu118_netlist(memory)
    assert Counter(cell["type"] for cell in netlist.cells.values())["DSP48E2"] == 250
    assert re.search(r"key_width = \d+'d24;", text(memory, "v"))

    buffer = netlist.drivers[netlist.nets["event_clk"][0]][0]
    mmcm   = netlist.drivers[buffer["connections"]["I"][0]][0]["parameters"]
    period = float(mmcm["CLKIN1_PERIOD"])*int(mmcm["DIVCLK_DIVIDE"], 2)/float(mmcm["CLKFBOUT_MULT_F"])
    assert 1e9/(period*float(mmcm["CLKOUT0_DIVIDE_F"])) == pytest.approx(375e6, rel=1e-9)


@both_memories
def test_console_and_host_have_a_link_each(memory):
    assert "uart_xover_rxtx" in csr_rows(output(memory), "csr_register")
    assert {"serial_rx", "serial_tx"} < pads(vcu118_netlist(memory))
    chains = [int(cell["parameters"]["JTAG_CHAIN"], 2) for cell in vcu118_netlist(memory).cells.values()
        if cell["type"] == "BSCANE2"]
    assert chains == ([2] if "--with-jtagbone" in VCU118_FLAGS[memory] else [])

# Pins ---------------------------------------------------------------------------------------------

@both_memories
def test_every_pad_has_a_pin_of_its_own(memory):
    pins = properties(memory, "LOC")
    assert set(pins) == pads(vcu118_netlist(memory))
    assert len(set(pins.values())) == len(pins)
    assert set(properties(memory, "IOSTANDARD")) == {pad for pad in pins if not pad.startswith("rldram3_")}


@pytest.mark.skipif(not PINS.exists(), reason="the VCU118's pin list is not in ../shared")
def test_controller_reaches_the_pins_of_the_master_constraints():
    netlist     = vcu118_netlist("rldram3")
    located     = properties("rldram3", "LOC")
    pin_of_net  = {net: located[f"{name}[{n}]" if len(port["bits"]) > 1 else name]
        for name, port in netlist.ports.items() for n, net in enumerate(port["bits"])}
    controller, = (cell["connections"] for cell in netlist.cells.values() if cell["type"] == "rld3_0")
    wired       = {re.sub("^c0_(rld3_)?", "", port) + (f"[{n}]" if len(nets) > 1 else ""): pin_of_net[net]
        for port, nets in controller.items() for n, net in enumerate(nets) if net in pin_of_net}
    with PINS.open() as file:
        assert wired == {row["signal"]: row["pin"] for row in csv.DictReader(file) if row["signal"] != "a[20]"}


def test_controller_has_every_input_at_its_width():
    stub        = STUB.read_text()
    controller, = (cell for cell in vcu118_netlist("rldram3").cells.values() if cell["type"] == "rld3_0")
    for direction, top, names in re.findall(r"(input|output|inout) +(?:\[(\d+):0\])? *(.*)", stub):
        for name in re.findall(r"\w+", names):
            if direction != "output" or name in controller["connections"]:
                assert len(controller["connections"][name]) == int(top or 0) + 1, name

# Constraints --------------------------------------------------------------------------------------

@both_memories
def test_every_constraint_names_something(memory):
    netlist, verilog = vcu118_netlist(memory), text(memory, "v")
    commands = re.sub(r"(?m)^#.*", "", text(memory, "xdc") + "\n" + text(memory, "tcl"))

    def named(kind):
        return {name.strip("{}") for name in re.findall(rf"\[get_{kind} ({{[^}}]*}}|[^\]]*)\]", commands)}

    assert named("ports") <= pads(netlist)
    assert named("files") == {f"{VCU118}.xdc"}
    assert named("ips") == {cell["type"] for cell in netlist.cells.values()} & {"rld3_0"}
    assert {"sys_clk", "event_clk"} <= named("nets")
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


@pytest.mark.parametrize("memory, periods", [
    ("ddr4",    {"sys_clk": 8, "event_clk": 8/3}),
    ("rldram3", {"sys_clk": 8, "event_clk": 8/3, "rldram3_clk": 7.5, "jtag_clk": 50}),
])
def test_every_crossing_is_bounded_by_the_shorter_period(memory, periods):
    limits = {(source, target): float(limit) for limit, source, target in re.findall(
        r"(?m)^set_max_delay -datapath_only (\S+) -from .*get_nets (\w+)\]\] -to .*get_nets (\w+)\]\]$",
        text(memory, "tcl"))}
    pairs = Crossings(vcu118_netlist(memory), periods).pairs
    assert len(pairs) == 2*(len(periods) - 1)
    for pair in pairs:
        assert -0.001 <= limits[pair] - min(periods[clock] for clock in pair) <= 0

    # These would take precedence.
    for line in re.findall(r"(?m)^set_(?:false_path|clock_groups).*", text(memory, "xdc")):
        assert "REF_PIN_NAME == PRE" in line or set(re.findall(r"get_nets (\w+)", line)) & set(periods) == {"sys_clk"}


@both_memories
def test_every_oscillator_is_a_clock(memory):
    clocks   = dict(re.findall(r"create_clock -name \w+ -period (\S+) \[get_ports (\w+)\]", text(memory, "xdc")))
    expected = {"8.0": "clk125_p", "4.0": "clk2500_p"} | ({"3.333": "clk300_p"} if memory == "rldram3" else {})
    assert clocks == expected

# Controller IP ------------------------------------------------------------------------------------

def test_controller_settings():
    settings = dict(re.findall(r"CONFIG\.C0\.(?:RLD3_)?(\w+) (\S+)", text("rldram3", "tcl")))
    assert (settings["DataWidth"], settings["BurstLength"], settings["PhyClockRatio"]) == ("72", "2", "4:1")
    assert 1e12/int(settings["InputClockPeriod"]) == pytest.approx(300e6,    rel=1e-3)
    assert 1e12/int(settings["TimePeriod"])/4     == pytest.approx(133.25e6, rel=1e-3)
    assert text("rldram3", "tcl").index("synth_ip") < text("rldram3", "tcl").index("synth_design")


def test_the_reference_period_can_be_given():
    assert "RLD3_InputClockPeriod 3334 " in (project(VCU118, *OPTIONAL)/"gateware"/f"{VCU118}.tcl").read_text()


def test_clock_ratio_is_that_of_a_public_design():
    # M3-hardware: a memory period of 1071 ps from 9996 ps, with a multiplier of 14 and a divider of 6.
    assert clock_ratio(100e6, 1e12/1071/4) == Fraction(14, 6)


def test_every_sys_reset_resets_the_controller_and_its_domain():
    netlist     = vcu118_netlist("rldram3")
    controller, = (cell["connections"] for cell in netlist.cells.values() if cell["type"] == "rld3_0")
    assert controller["sys_rst"] == netlist.nets["sys_rst"]

    synchroniser = netlist.drivers[netlist.nets["rldram3_rst"][0]][0]
    either       = netlist.drivers[synchroniser["connections"]["PRE"][0]][0]
    assert either["type"] == "$or"
    assert {net for _, net in Netlist.pins(either, "input")} == {
        *netlist.nets["sys_rst"], *controller["c0_rld3_ui_clk_sync_rst"]}

    # The user clock stops, so only an asynchronous clear keeps `sys` from seeing a stale flag.
    flag, = (cell for cell in netlist.cells.values()
        if cell["connections"].get("D") == controller["c0_init_calib_complete"])
    assert flag["connections"]["CLR"] == netlist.nets["rldram3_rst"]

# Fan-out ------------------------------------------------------------------------------------------

def check_fanouts(netlist):
    fanouts = pinned_fanouts(netlist, "event_clk")
    assert fanouts and {name: loads for name, loads in fanouts.items() if loads > 64} == {}


@pytest.mark.parametrize("design", [*VCU118_FLAGS, pytest.param("log", marks=pytest.mark.full)])
def test_vivado_may_replicate_every_busy_net_of_the_event_clock(design):
    check_fanouts(vcu118_netlist(design))

# DSP cascades -------------------------------------------------------------------------------------

def check_cascades(netlist):
    """Each cascade wire goes to the next slice alone, in chains no longer than the defaults allow."""
    assert [max(cascade_lengths(netlist, "DSP48E2", bus)) for bus in ("PC", "AC", "BC")] == [42, 2, 2]


@both_memories
def test_dsp_cascades(memory):
    check_cascades(vcu118_netlist(memory))


@pytest.mark.full
@both_memories
def test_yosys_accepts_the_design(memory, tmp_path):
    copy_vcu118(memory, tmp_path)
    run_yosys([
        "read_verilog -lib rld3_0.v",
        f"read_verilog VexRiscv.v {VCU118}.v",
        f"synth_xilinx -family xcup -top {VCU118} -flatten",
        "check -assert",
        f"json -o netlist.json {VCU118}",
    ], folder=tmp_path)
    # Synthesis ties undriven wires off, so only the log tells of them. The CPU's own Verilog has a few.
    warnings = re.findall(r".*(?:multiple conflicting drivers|has no driver).*", (tmp_path/"yosys.log").read_text())
    assert [warning for warning in warnings if not re.search(r"VexRiscv\.|Wire \w+Cache\.", warning)] == []
    netlist = Netlist(json.loads((tmp_path/"netlist.json").read_text())["modules"][VCU118])
    assert [cell["type"] for cell in netlist.cells.values() if cell["type"].startswith("$")] == []
    check_cascades(netlist)
    check_fanouts(netlist)
    print(netlist.resources())

# Vivado -------------------------------------------------------------------------------------------

def without_vivado(tmp_path):
    return {name: value for name, value in os.environ.items() if name != "LITEX_ENV_VIVADO"} | {"PATH": str(tmp_path)}


def test_missing_vivado_is_reported_first(tmp_path):
    result = run_target(VCU118, "--build", cwd=tmp_path, env=without_vivado(tmp_path))
    assert_refused(result, status=1, cause="vivado is not on PATH")
    result = run_target(VCU118, "--build", cwd=tmp_path, env=without_vivado(tmp_path) | {"LITEX_ENV_VIVADO": "/none"})
    assert_refused(result, status=1, cause="settings64.sh")
    assert [file.name for file in tmp_path.iterdir()] == []


@pytest.mark.skipif(not shutil.which("tclsh"), reason="tclsh stands in for Vivado")
@pytest.mark.parametrize("slacks, error, allowed", [
    ("0.031 0.010 0.120",  None,                          False),
    ("-0.2 0.010 0.120",   "setup slack is -0.2",         False),
    ("0.031 -0.004 0.120", "hold slack is -0.004",        False),
    ("0.031 0.010 -0.015", "pulse-width slack is -0.015", False),
    ("0.031 0.010 -0.015", "pulse-width slack is -0.015", True),
])
def test_project_is_valid_tcl_and_missed_timing_fails(tmp_path, monkeypatch, capsys, slacks, error, allowed):
    gateware = tmp_path/"moved {elsewhere}"
    shutil.copytree((project(VCU118, *OPTIONAL) if allowed else output("rldram3"))/"gateware", gateware)
    (tmp_path/"vivado").write_text(f'#!/bin/sh\nexec tclsh "$MOCK" "$4" {slacks}\n')
    (tmp_path/"vivado").chmod(0o755)
    monkeypatch.setenv("MOCK", str(DATA/"vivado_mock.tcl"))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    builder = SimpleNamespace(gateware_dir=gateware, soc=SimpleNamespace(get_build_name=lambda: VCU118, sys_clk_freq=0))
    flow    = Vivado()
    flow.allow_missed_timing = allowed
    if error and not allowed:
        with pytest.raises(ToolError, match=f"{error}.*timing_check.rpt, or add --allow-missed-timing"):
            flow.compile(builder)
    else:
        flow.compile(builder)
        printed = capsys.readouterr()
        assert ("Timing met" in printed.out, f"warning: timing is not met: the worst {error}" in printed.err) == (
            not error, bool(error))
    assert (gateware/f"{VCU118}.bit").exists() == (not error or allowed)
    assert all((gateware/name).exists() for name in ("timing_check.rpt", f"{VCU118}_timing.rpt", "build.log"))

# Bad input ----------------------------------------------------------------------------------------

@pytest.mark.parametrize("flags, cause", [
    ("--memory sdram",                                "invalid choice"),
    ("--queue dsp48e1",                               "invalid choice"),
    ("--schedule 0-6-5",                              "must rise"),
    ("--memory rldram3 --key-width 25",               "up to 24 bits"),
    ("--key-width 32",                                "DRAM is too small"),
    ("--memory rldram3 --rldram3-part a;[exit]",      "letters, digits"),
    ("--memory rldram3 --rldram3-clk-freq 1e9",       "user clock"),
    ("--memory rldram3 --rldram3-ref-period 3",       "reference period in picoseconds"),
    ("--event-clk-freq 1.9e9",                        "--event-clk-freq"),
    ("--sys-clk-freq 1e9",                            "--sys-clk-freq"),
    ("--uart-name serial --with-uartbone",            "cannot both"),
    ("--uart-baudrate 0",                             "--uart-baudrate"),
    ("--cpu-type None",                               "a CPU"),
])
def test_bad_options(tmp_path, flags, cause):
    result = run_target(VCU118, "--build", "--no-compile-gateware", *flags.split(), cwd=tmp_path)
    assert_refused(result, status=2, cause=cause)
