# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The ULX3S target, and its flow through the open tools."""

import os
import re
import shutil
import sys
import time

import pytest
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCMini
from migen import Cat, Signal

from litex_conflation.common import ToolError
from litex_conflation.toolchain.bitstream import LOG, RoutingError, TimingError, Trellis
from test.helpers.boards import ULX3S, assert_firmware_in_gateware, assert_refused, csr_rows, project, run_target
from test.helpers.processes import is_running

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


@pytest.mark.full
def test_project_with_the_hash_engine():
    folder = project(ULX3S, "--engine", "hash", "--capacity", "4096")
    assert "tracker_hash_seed" in csr_rows(folder, "csr_register")
    assert shutil.which("nextpnr-ecp5") or "--placer static" in (folder/"gateware"/f"build_{ULX3S}.sh").read_text()


@pytest.mark.parametrize("baud, warns", [(1200, True), (2400, False)])
def test_a_serial_port_too_slow_for_uartbone_gets_a_warning(tmp_path, baud, warns):
    result = run_target(ULX3S, "--uart-baudrate", baud, "--key-width", 8, cwd=tmp_path)
    assert (result.returncode, "UARTBone times out" in result.stderr) == (0, warns), result.stderr


@pytest.mark.full
@pytest.mark.parametrize("engine", ["conflation", "log"])
def test_bitstream(tmp_path, engine):
    """The SoC's name gets no date. It is stored in logic, so the time of day would choose the placement."""
    result = run_target(ULX3S, "--build", "--engine", engine, "--no-ident-version", cwd=tmp_path, timeout=7200)
    assert result.returncode == 0, result.stderr
    assert float(re.search(r"Timing met at 50 MHz: nextpnr reports (\S+) MHz", result.stdout)[1]) >= 50
    assert b"LFE5U-85F" in (tmp_path/"build"/ULX3S/"gateware"/f"{ULX3S}.bit").read_bytes()[:100]

# Timing -------------------------------------------------------------------------------------------

def build_adders(folder, *, adders, allow_missed_timing=False, **options):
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
    flow.write_project(builder, **options)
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

# Unlucky placements -------------------------------------------------------------------------------

# One program stands in for all three tools. As nextpnr, it prints the counts of overused wires that `runs` has for
# its seed. Unless the last is 0, it then hangs, as the real one would, but ends at last so that a test can fail.
# A number in place of the counts is the clock rate of a design that routes at once.
FAKE_TOOL = """
import os, sys, time
tool = os.path.basename(sys.argv[0])
seed = int(sys.argv[sys.argv.index("--seed") + 1]) if tool == "nextpnr-ecp5" else None
with open("calls", "a") as calls:
    print(tool, seed, os.getpid(), file=calls)
if tool == "ecppack":
    open(sys.argv[sys.argv.index("--bit") + 1], "w").close()
if tool == "nextpnr-ecp5":
    if runs[seed] is None:
        sys.exit("ERROR: Unable to place cell")
    counts, mhz = (runs[seed], 55) if isinstance(runs[seed], list) else ([0], runs[seed])
    print("Info: Max frequency for clock 'sys': 47.00 MHz (FAIL at 50.00 MHz)") # The placer's estimate.
    for n, overused in enumerate(counts, 1):
        print(f"Info:     iter={n} wires=412345 overused={overused} overuse={overused} archfail=NA", flush=True)
    time.sleep(60 if overused else 0.3) # A good run leaves the flow time to misjudge it.
    print("Info: Routing complete.")
    report = f"Max frequency for clock 'sys': {mhz:.2f} MHz ({'PASS' if mhz >= 50 else 'FAIL'} at 50.00 MHz)"
    if mhz < 50 and "--timing-allow-fail" not in sys.argv:
        sys.exit(f"ERROR: {report}")
    print(f"Info: {report}")
"""

DIVERGING = [9000, 700, 40, *range(41, 200)]
STUCK     = [9000, 700, *[3, 2]*80]
SLOW      = [9000, 700, *[5]*90, *[2]*90, 0] # Long, but it never stands still for 100 iterations.


@pytest.fixture
def build_with_fakes(tmp_path, monkeypatch):
    def build(runs, **options):
        for tool in ("yosys", "nextpnr-ecp5", "ecppack"):
            (tmp_path/tool).write_text(f"#!{sys.executable}\nruns = {runs}\n{FAKE_TOOL}")
            (tmp_path/tool).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        build_adders(tmp_path, adders=1, seed=min(runs), **options)
    return build


def calls(folder):
    """The tools that ran, with nextpnr's seed in place of its name. None of them may be left running."""
    rows = [line.split() for line in (folder/"gateware"/"calls").read_text().splitlines()]
    for _ in range(200): # A signal takes a moment to arrive.
        if not any(is_running(pid) for *_, pid in rows):
            return [int(seed) if tool == "nextpnr-ecp5" else tool for tool, seed, _ in rows]
        time.sleep(0.1)
    pytest.fail("a tool is still running")


def test_a_seed_that_never_routes_gives_way_to_the_next(build_with_fakes, tmp_path, capsys):
    build_with_fakes({7: DIVERGING, 8: STUCK, 9: SLOW})
    printed = capsys.readouterr()
    assert calls(tmp_path) == ["yosys", 7, 8, 9, "ecppack"]
    assert re.findall(r"seed (\d+): .* below (\d+) .* Trying seed (\d+)", printed.err) == [
        ("7", "40", "8"), ("8", "2", "9")]
    assert "Timing met" in printed.out and (tmp_path/"gateware"/f"{ULX3S}.bit").exists()
    script = (tmp_path/"gateware"/f"build_{ULX3S}.sh").read_text()
    assert "--seed 9" in script and "yosys" in script


def test_the_seeds_run_out(build_with_fakes, tmp_path):
    with pytest.raises(RoutingError, match="with the seeds 1 to 4; .* --nextpnr-seed 5"):
        build_with_fakes(dict.fromkeys(range(1, 9), DIVERGING))
    assert calls(tmp_path) == ["yosys", 1, 2, 3, 4]


def test_a_seed_that_just_misses_timing_gives_way_to_the_next(build_with_fakes, tmp_path, capsys):
    build_with_fakes({1: 49.9, 2: STUCK, 3: 41, 4: 52.6})
    printed = capsys.readouterr()
    assert calls(tmp_path) == ["yosys", 1, 2, 3, 4, "ecppack"]
    assert re.findall(r"seed (\d+): sys reaches (\S+) MHz and needs 50. Trying", printed.err) == [
        ("1", "49.9"), ("3", "41")]
    assert "nextpnr reports 52.6 MHz" in printed.out and (tmp_path/"gateware"/f"{ULX3S}.bit").exists()
    assert "--seed 4" in (tmp_path/"gateware"/f"build_{ULX3S}.sh").read_text()


@pytest.mark.parametrize("last", [46, STUCK], ids=["slow", "stuck"])
def test_the_best_miss_is_named_when_the_seeds_run_out(build_with_fakes, tmp_path, last):
    with pytest.raises(TimingError, match="seeds 1 to 4, sys reaches 49.5 MHz .* --nextpnr-seed 5, or add --allow"):
        build_with_fakes({1: 48, 2: 49.5, 3: 47, 4: last, 5: 55})
    assert calls(tmp_path) == ["yosys", 1, 2, 3, 4] and not (tmp_path/"gateware"/f"{ULX3S}.bit").exists()


def test_a_design_far_too_slow_gets_no_other_seed(build_with_fakes, tmp_path):
    with pytest.raises(TimingError, match="timing is not met: sys reaches 44.9 MHz and needs 50; .* --allow-missed"):
        build_with_fakes({1: 44.9, 2: 55})
    assert calls(tmp_path) == ["yosys", 1]


def test_a_miss_that_is_allowed_gets_no_other_seed(build_with_fakes, tmp_path, capsys):
    build_with_fakes({1: 49.9, 2: 55}, allow_missed_timing=True)
    assert calls(tmp_path) == ["yosys", 1, "ecppack"]
    assert "warning: timing is not met: sys reaches 49.9 MHz" in capsys.readouterr().err


@pytest.mark.parametrize("first", [DIVERGING, 49.9], ids=["diverging", "slow"])
def test_another_failure_ends_the_build(build_with_fakes, tmp_path, first):
    with pytest.raises(ToolError, match="the build failed: Unable to place cell"):
        build_with_fakes({1: first, 2: None, 3: SLOW})
    assert calls(tmp_path) == ["yosys", 1, 2]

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
