# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The VCU118 target, as far as it can be checked without Vivado. test_vivado_projects.py has more."""

import csv
import os
import re
import shutil
from collections import Counter
from fractions import Fraction
from types import SimpleNamespace

import pytest

from litex_conflation.boards.rld3 import clock_ratio
from litex_conflation.common import ToolError
from litex_conflation.toolchain.bitstream import Vivado
from litex_conflation.toolchain.netlist import Netlist
from test.helpers.boards import (
    STUB,
    VCU118,
    VCU118_FLAGS,
    assert_refused,
    csr_rows,
    each_design,
    netlist_of,
    output,
    pads,
    properties,
    run_target,
    text,
)
from test.helpers.netlists import assert_busy_nets_may_be_replicated, assert_default_cascades
from test.helpers.paths import DATA, outside

both_memories = pytest.mark.parametrize("memory", VCU118_FLAGS)

# Project ------------------------------------------------------------------------------------------

@pytest.mark.full
@both_memories
def test_default_is_the_papers_set_up(memory):
    netlist = netlist_of(memory)
    assert Counter(cell["type"] for cell in netlist.cells.values())["DSP48E2"] == 250
    assert re.search(r"key_width = \d+'d24;", text(memory, "v"))

    buffer = netlist.drivers[netlist.nets["event_clk"][0]][0]
    mmcm   = netlist.drivers[buffer["connections"]["I"][0]][0]["parameters"]
    period = float(mmcm["CLKIN1_PERIOD"])*int(mmcm["DIVCLK_DIVIDE"], 2)/float(mmcm["CLKFBOUT_MULT_F"])
    assert 1e9/(period*float(mmcm["CLKOUT0_DIVIDE_F"])) == pytest.approx(375e6, rel=1e-9)


@pytest.mark.full
@both_memories
def test_console_and_host_have_a_link_each(memory):
    assert "uart_xover_rxtx" in csr_rows(output(memory), "csr_register")
    assert {"serial_rx", "serial_tx"} < pads(memory)
    chains = [int(cell["parameters"]["JTAG_CHAIN"], 2) for cell in netlist_of(memory).cells.values()
        if cell["type"] == "BSCANE2"]
    assert chains == ([2] if "--with-jtagbone" in VCU118_FLAGS[memory] else [])

# Pins ---------------------------------------------------------------------------------------------

@pytest.mark.full
def test_controller_reaches_the_pins_of_the_master_constraints():
    netlist     = netlist_of("rldram3")
    located     = properties("rldram3", "LOC")
    pin_of_net  = {net: located[f"{name}[{n}]" if len(port["bits"]) > 1 else name]
        for name, port in netlist.ports.items() for n, net in enumerate(port["bits"])}
    controller, = (cell["connections"] for cell in netlist.cells.values() if cell["type"] == "rld3_0")
    wired       = {re.sub("^c0_(rld3_)?", "", port) + (f"[{n}]" if len(nets) > 1 else ""): pin_of_net[net]
        for port, nets in controller.items() for n, net in enumerate(nets) if net in pin_of_net}
    with outside("vcu118_rldram3_pins.csv").open() as file:
        assert wired == {row["signal"]: row["pin"] for row in csv.DictReader(file) if row["signal"] != "a[20]"}


@pytest.mark.full
def test_controller_has_every_input_at_its_width():
    stub        = STUB.read_text()
    controller, = (cell for cell in netlist_of("rldram3").cells.values() if cell["type"] == "rld3_0")
    for direction, top, names in re.findall(r"(input|output|inout) +(?:\[(\d+):0\])? *(.*)", stub):
        for name in re.findall(r"\w+", names):
            if direction != "output" or name in controller["connections"]:
                assert len(controller["connections"][name]) == int(top or 0) + 1, name

# Controller IP ------------------------------------------------------------------------------------

def test_controller_settings():
    settings = dict(re.findall(r"CONFIG\.C0\.(?:RLD3_)?(\w+) (\S+)", text("rldram3", "tcl")))
    assert (settings["DataWidth"], settings["BurstLength"], settings["PhyClockRatio"]) == ("72", "2", "4:1")
    assert 1e12/int(settings["InputClockPeriod"]) == pytest.approx(300e6,    rel=1e-3)
    assert 1e12/int(settings["TimePeriod"])/4     == pytest.approx(133.25e6, rel=1e-3)
    assert text("rldram3", "tcl").index("synth_ip") < text("rldram3", "tcl").index("synth_design")


def test_the_reference_period_can_be_given():
    assert "RLD3_InputClockPeriod 3334 " in text("options", "tcl")


def test_clock_ratio_is_that_of_a_public_design():
    # M3-hardware: a memory period of 1071 ps from 9996 ps, with a multiplier of 14 and a divider of 6.
    assert clock_ratio(100e6, 1e12/1071/4) == Fraction(14, 6)


@pytest.mark.full
def test_every_sys_reset_resets_the_controller_and_its_domain():
    netlist     = netlist_of("rldram3")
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

@each_design(full=[*VCU118_FLAGS, "log"])
def test_vivado_may_replicate_every_busy_net_of_the_event_clock(design):
    assert_busy_nets_may_be_replicated(netlist_of(design))

# DSP cascades -------------------------------------------------------------------------------------

@pytest.mark.full
@both_memories
def test_dsp_cascades(memory):
    assert_default_cascades(netlist_of(memory), "DSP48E2")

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
    shutil.copytree(output("options" if allowed else "rldram3")/"gateware", gateware)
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
