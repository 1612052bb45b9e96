# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running the target scripts as a user does. Projects and netlists are cached, as several files read them."""

import functools
import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from litex_conflation.toolchain import cache
from litex_conflation.toolchain.netlist import Netlist
from test.helpers.crossings import elaborate
from test.helpers.paths import DATA, ROOT

TARGETS = ROOT/"targets"
STUB    = DATA/"rld3_0.v"
VCU118  = "xilinx_vcu118"
ULX3S   = "radiona_ulx3s"

# One is the default. The other has all that is optional, and four clocks.
VCU118_FLAGS   = {"ddr4": (), "rldram3": ("--memory", "rldram3", "--with-jtagbone")}
VCU118_DESIGNS = VCU118_FLAGS | {"log": ("--engine", "log")}


def run_target(target, *flags, cwd, env=None, timeout=600):
    return subprocess.run([sys.executable, TARGETS/f"{target}.py", *map(str, flags)], cwd=cwd, env=env,
        capture_output=True, text=True, timeout=timeout)


def assert_refused(result, *, status, cause):
    assert result.returncode == status, result.stderr
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1, result.stderr
    assert cause in result.stderr


@functools.cache
def project(target, *flags):
    """The output folder of `--build --no-compile-gateware`."""
    boards = Path(pytest.importorskip("litex_boards").__file__).parent

    def build(folder):
        result = run_target(target, "--build", "--no-compile-gateware", "--output-dir", folder, *flags, cwd=folder)
        assert result.returncode == 0, result.stderr

    sources = [cache.PACKAGE, TARGETS, boards/"platforms"/f"{target}.py", boards/"targets"/f"{target}.py"]
    return cache.cached(target, cache.digest(flags, cache.source_digest(sources)), build)


def copy_vcu118(memory, folder):
    """The gateware folder, with the controller IP as a black box."""
    shutil.copytree(project(VCU118, *VCU118_DESIGNS[memory])/"gateware", folder, dirs_exist_ok=True)
    shutil.copy(STUB, folder)


def vcu118_module(memory):
    """The elaborated design, as Yosys's JSON. A new copy each time."""
    def build(folder):
        copy_vcu118(memory, folder)
        elaborate(folder, VCU118, black_boxes=["VexRiscv.v", "rld3_0.v"])

    key = cache.digest(project(VCU118, *VCU118_DESIGNS[memory]), inspect.getsource(elaborate), STUB.read_text())
    return json.loads((cache.cached("elaborated", key, build)/"elaborated.json").read_text())["modules"][VCU118]


@functools.cache
def vcu118_netlist(memory):
    return Netlist(vcu118_module(memory))


def csr_rows(folder, kind):
    """The rows of one kind in csr.csv, by name."""
    rows = (line.split(",") for line in (folder/"csr.csv").read_text().splitlines())
    return {row[1]: row[2:] for row in rows if row[0] == kind}


def assert_firmware_in_gateware(folder, target):
    """The BIOS and the firmware are in the files that initialise the ROMs, and the one boots the other."""
    verilog = (folder/"gateware"/f"{target}.v").read_text()
    for rom, program in (("rom", "bios"), ("firmware", "firmware")):
        binary = (folder/"software"/program/f"{program}.bin").read_bytes()
        words  = (folder/"gateware"/f"{target}_{rom}.init").read_text().split()
        assert len(binary) > 4096
        assert b"".join(int(word, 16).to_bytes(4, "little") for word in words).startswith(binary)
        assert f'$readmemh("{target}_{rom}.init"' in verilog
    boot = csr_rows(folder, "constant")["rom_boot_address"][0]
    assert int(boot, 0) == int(csr_rows(folder, "memory_region")["firmware"][0], 0)
