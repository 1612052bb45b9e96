# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running the target scripts as a user does. Projects and netlists are cached, as several files read them."""

import functools
import inspect
import json
import re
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
ARTY    = "digilent_arty"

# One is the default. The other has four clocks.
VCU118_FLAGS = {"ddr4": (), "rldram3": ("--memory", "rldram3", "--with-jtagbone")}

# What is built for Vivado. "options" has a small core, for all that does not depend on the core.
DESIGNS = {
    "ddr4":     (VCU118, *VCU118_FLAGS["ddr4"]),
    "rldram3":  (VCU118, *VCU118_FLAGS["rldram3"]),
    "log":      (VCU118, "--engine", "log"),
    "options":  (VCU118, "--memory", "rldram3", "--rldram3-ref-period", "3334", "--allow-missed-timing",
                 "--schedule", "0-2", "--with-pcie"),
    "pcie":     (VCU118, "--with-pcie"),
    "pcie-log": (VCU118, "--with-pcie", "--engine", "log"),
    "hash":     (VCU118, "--engine", "hash", "--key-width", "104", "--weight-width", "16", "--capacity", "262144"),
    "stream":   (VCU118, "--engine", "log", "--with-stream", "--with-pcie", "--with-etherbone"),
    "arty":     (ARTY,),
    "arty-log": (ARTY, "--engine", "log", "--with-jtagbone"),
    "arty-hash": (ARTY, "--engine", "hash", "--variant", "a7-35"),
}

# The CPU, and the vendor's IP. LitePCIe's Verilog around its IP stands for that one.
_BLACK_BOXES = ("VexRiscv.v", "rld3_0.v", "pcie_usp_support.v")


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


def each_design(*quick, full=()):
    """Run a test on these designs, and on those of `full` only in `make test-full`."""
    return pytest.mark.parametrize("design", [*quick, *(pytest.param(name, marks=pytest.mark.full) for name in full)])


def top(design):
    return DESIGNS[design][0]


def output(design):
    return project(*DESIGNS[design])


def text(design, suffix):
    return (output(design)/"gateware"/f"{top(design)}.{suffix}").read_text()


def properties(design, name):
    """The ports that the constraints give this property, with its value."""
    found = re.findall(rf"(?m)^set_property {name} (\S+) \[get_ports {{(.*)}}\]$", text(design, "xdc"))
    assert len({port for _, port in found}) == len(found)
    return {port: value for value, port in found}


def pads(design):
    """The bits of the top module's ports."""
    ports = re.findall(r"(?m)^ +(?:input|output|inout) +(?:wire|reg) +(?:\[(\d+):0\] +)?(\w+)", text(design, "v"))
    return {f"{name}[{n}]" if high else name for high, name in ports for n in range(int(high or 0) + 1)}


def copy_gateware(design, folder):
    """Copy the gateware folder, with a stub for the RLDRAM 3 controller. Returns the files that are black boxes."""
    shutil.copytree(output(design)/"gateware", folder, dirs_exist_ok=True)
    shutil.copy(STUB, folder)
    return [name for name in _BLACK_BOXES if (folder/name).exists()]


def module_of(design):
    """The elaborated design, as Yosys's JSON. A new copy each time."""
    def build(folder):
        elaborate(folder, top(design), black_boxes=copy_gateware(design, folder))

    key = cache.digest(output(design), inspect.getsource(elaborate), STUB.read_text())
    return json.loads((cache.cached("elaborated", key, build)/"elaborated.json").read_text())["modules"][top(design)]


@functools.cache
def netlist_of(design):
    return Netlist(module_of(design))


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
