# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The ULX3S target, and its flow through the open tools."""

import os
import re

import pytest
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCMini
from migen import Cat, Signal

from litex_conflation.boards.flows import LOG, Trellis
from litex_conflation.common import ToolError
from test.helpers.boards import ULX3S, assert_firmware_in_gateware, assert_refused, csr_rows, project, run_target

platforms = pytest.importorskip("litex_boards.platforms.radiona_ulx3s")
targets   = pytest.importorskip("litex_boards.targets.radiona_ulx3s")

# Project ------------------------------------------------------------------------------------------

def test_project():
    folder = project(ULX3S)
    assert_firmware_in_gateware(folder, ULX3S)
    assert "uart_xover_rxtx" in csr_rows(folder, "csr_register")

    # 2^20 counters fill the upper half of the SDRAM, and the CPU keeps the lower.
    constants = csr_rows(folder, "constant")
    main_ram  = csr_rows(folder, "memory_region")["main_ram"]
    assert re.search(r"key_width = \d+'d20;", (folder/"gateware"/f"{ULX3S}.v").read_text())
    assert int(constants["tracker_table_offset"][0]) == int(constants["tracker_table_size"][0]) == 2**24
    assert int(main_ram[1]) == 2**24

    script = (folder/"gateware"/f"build_{ULX3S}.sh").read_text()
    assert "--85k" in script and "--timing-allow-fail" not in script


@pytest.mark.parametrize("baud, warns", [(1200, True), (2400, False)])
def test_a_serial_port_too_slow_for_uartbone_gets_a_warning(tmp_path, baud, warns):
    result = run_target(ULX3S, "--uart-baudrate", baud, "--key-width", 8, cwd=tmp_path)
    assert (result.returncode, "UARTBone times out" in result.stderr) == (0, warns), result.stderr


@pytest.mark.full
@pytest.mark.parametrize("engine", ["conflation", "log"])
def test_bitstream(tmp_path, engine):
    result = run_target(ULX3S, "--build", "--engine", engine, cwd=tmp_path, timeout=7200)
    assert result.returncode == 0, result.stderr
    assert float(re.search(r"Timing met at 50 MHz: nextpnr reports (\S+) MHz", result.stdout)[1]) >= 50
    assert b"LFE5U-85F" in (tmp_path/"build"/ULX3S/"gateware"/f"{ULX3S}.bit").read_bytes()[:100]

# Timing -------------------------------------------------------------------------------------------

def build_adders(folder, *, adders, allow_missed_timing=False):
    """Run the whole flow on a ring of so many adders, in the smallest device."""
    platform = platforms.Platform(device="LFE5U-12F")
    soc      = SoCMini(platform, 50e6)
    soc.crg  = targets._CRG(platform, 50e6)
    value    = state = Signal(8, reset=1)
    for _ in range(adders):
        before, value = value, Signal(8)
        soc.comb += value.eq(Cat(before[7], before[:7]) + (before ^ state))
    soc.sync += state.eq(value)
    soc.comb += platform.request_all("user_led").eq(state)

    builder = Builder(soc, output_dir=folder, compile_software=False)
    flow    = Trellis()
    flow.allow_missed_timing = allow_missed_timing
    flow.require_tools()
    flow.write_project(builder)
    flow.compile(builder)


@pytest.mark.full
def test_met_timing_gives_a_bitstream_and_missed_timing_takes_it_away(tmp_path, capsys):
    folder    = tmp_path/"a folder"
    bitstream = folder/"gateware"/f"{ULX3S}.bit"
    build_adders(folder, adders=1)
    assert b"LFE5U-12F" in bitstream.read_bytes()[:100]
    assert "Timing met at 50 MHz" in capsys.readouterr().out

    # The same log does not pass for another clock.
    with pytest.raises(ToolError, match="checked no clock at 75 MHz"):
        Trellis().check_timing(folder/"gateware"/LOG, sys_clk_freq=75e6, finished=True)

    with pytest.raises(ToolError, match="timing is not met: .* and needs 50;"):
        build_adders(folder, adders=24)
    assert not bitstream.exists() and "Critical path report" in (folder/"gateware"/LOG).read_text()

    build_adders(folder, adders=24, allow_missed_timing=True)
    assert bitstream.exists() and "warning: timing is not met" in capsys.readouterr().err

# Errors -------------------------------------------------------------------------------------------

@pytest.mark.parametrize("flags, cause", [
    ("--queue dsp48e2",     "invalid choice"),
    ("--key-width 21",      "DRAM is too small"),
    ("--engine log --memory onchip", "use the conflation engine"),
    ("--sys-clk-freq 1e9",  "must suit the SDRAM"),
    ("--toolchain diamond", "--toolchain trellis"),
])
def test_bad_options(tmp_path, flags, cause):
    assert_refused(run_target(ULX3S, "--build", *flags.split(), cwd=tmp_path), status=2, cause=cause)


def test_load(tmp_path):
    """The programmer is a script that notes its argument."""
    def load():
        return run_target(ULX3S, "--load", "--key-width", 8, cwd=tmp_path, env=os.environ | {"PATH": str(tmp_path)})

    assert_refused(load(), status=1, cause="jprog is not on PATH")
    for name in ("ujprog", "fujprog"):
        (tmp_path/name).write_text('#!/bin/sh\ntest -f "$1" && echo "$1" > loaded\n')
        (tmp_path/name).chmod(0o755)
    assert_refused(load(), status=1, cause="make it with --build")

    gateware = tmp_path/"build"/ULX3S/"gateware"
    gateware.mkdir(parents=True)
    (gateware/f"{ULX3S}.bit").touch()
    assert load().returncode == 0
    assert (gateware/"loaded").read_text() == f"{ULX3S}.bit\n"
