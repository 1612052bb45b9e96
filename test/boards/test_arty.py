# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The Arty target, as far as it can be checked without Vivado. test_vivado_projects.py has more."""

import os
import re

import pytest

from test.helpers.boards import ARTY, assert_refused, csr_rows, each_design, output, pads, project, run_target, text


@each_design("arty", full=["arty-log"])
def test_the_table_is_in_the_ddr3_and_the_host_has_two_links(design):
    constants, registers = (csr_rows(output(design), kind) for kind in ("constant", "csr_register"))
    main_ram             = csr_rows(output(design), "memory_region")["main_ram"]
    assert re.search(r"key_width = \d+'d20;", text(design, "v"))
    assert int(main_ram[1]) <= int(constants["tracker_table_offset"][0]) < 2**28
    assert constants["etherbone_buffer_depth"][0] == "256"
    assert {"etherbone_writer_latest", "uart_xover_rxtx"} < set(registers)
    assert {"serial_rx", "serial_tx", "eth_ref_clk", "eth_rx_data[3]", "ddram_dq[15]"} < pads(design)
    assert f"'d{192 << 24 | 168 << 16 | 1 << 8 | 50})" in text(design, "v")


@pytest.mark.full
def test_without_etherbone_nothing_of_it_is_left():
    folder = project(ARTY, "--no-etherbone")
    files  = [folder/"csr.csv", *(folder/"gateware"/f"{ARTY}.{suffix}" for suffix in ("v", "xdc", "tcl"))]
    assert [file.name for file in files if re.search("(?i)etherbone|liteeth|eth_[rt]x", file.read_text())] == []


@pytest.mark.full
def test_load(tmp_path):
    """Vivado is a script that notes its commands."""
    gateware = tmp_path/"build"/ARTY/"gateware"
    gateware.mkdir(parents=True)
    (gateware/f"{ARTY}.bit").touch()
    (tmp_path/"vivado").write_text("#!/bin/sh\ncat > commands\n")
    (tmp_path/"vivado").chmod(0o755)
    environment = {name: value for name, value in os.environ.items() if name != "LITEX_ENV_VIVADO"}
    result      = run_target(ARTY, "--load", cwd=tmp_path,
        env=environment | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"})
    assert result.returncode == 0, result.stderr
    assert f"PROGRAM.FILE {{{ARTY}.bit}}" in (gateware/"commands").read_text()


@pytest.mark.parametrize("flags, cause", [
    ("--eth-ip 192.168.1.256", "IPv4 address"),
    ("--sys-clk-freq 1e9",     "--sys-clk-freq"),
    ("--toolchain f4pga",      "--toolchain vivado"),
])
def test_bad_options(tmp_path, flags, cause):
    result = run_target(ARTY, "--build", "--no-compile-gateware", *flags.split(), cwd=tmp_path)
    assert_refused(result, status=2, cause=cause)
