# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Compiling LiteX's simulator for one design, once."""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from litex.build.sim.verilator import core_directory

from litex_conflation.common import ToolError
from litex_conflation.toolchain import cache, tools
from litex_conflation.toolchain.build_dir import BuildDir
from litex_conflation.toolchain.verilator import compile_model, require_verilator
from litex_conflation.toolchain.verilog import strip_comments

MODULES = Path(__file__).with_name("modules")

_LIBRARIES = {"event2/event.h": "libevent-dev", "json-c/json.h": "libjson-c-dev"}

# As in LiteX's own makefile.
_FLAGS = [
    "--top-module", "sim", "-DPRINTF_COND=0", "--relative-includes", "--unroll-count", "256",
    "-Wno-BLKANDNBLK", "-Wno-WIDTH", "-Wno-CASEINCOMPLETE",
]


@dataclass(frozen=True, kw_only=True)
class SimulatorOptions:
    """litex_sim's options for Verilator. The times are in picoseconds, and -1 is no end."""
    trace:       bool       = False
    trace_fst:   bool       = False
    trace_start: int        = 0
    trace_end:   int        = -1
    opt_level:   str        = "O1"
    threads:     int        = 1
    jobs:        int | None = None

    @property
    def waveform(self) -> str | None:
        """The name of the file that the simulator writes."""
        return "sim.fst" if self.trace_fst else "sim.vcd" if self.trace else None


def require_simulator_tools() -> None:
    require_verilator()
    tools.require("gcc")
    for header, package in _LIBRARIES.items():
        if subprocess.run(["gcc", "-E", "-x", "c", "-include", header, os.devnull], capture_output=True).returncode:
            raise ToolError(f"the header {header} is missing; install the Debian package {package}")


def _sorted_blocks(verilog: str) -> list[str]:
    """The Verilog as a cache key. The order in which Migen writes its blocks depends on earlier designs."""
    return sorted(block.strip() for block in re.split(r"(?m)^(?=always |assign )", strip_comments(verilog)))


def compile_simulator(gateware: Path, sources: Sequence[Path], includes: Sequence[Path],
    options: SimulatorOptions) -> Path:
    """The cache folder with `Vsim` and its `modules`, for what LiteX has generated in `gateware`.

    The simulator loads the ROMs from files when it starts, so a change of firmware does not rebuild it.
    """
    generated = {name: (gateware/name).read_text() for name in ("sim.v", "sim_init.cpp", "sim_header.h")}
    core      = Path(core_directory)

    def verilator_arguments(build_dir: BuildDir) -> list[str | Path]:
        plain = build_dir.plain_path
        arguments: list[str | Path] = [*_FLAGS, "sim.v", "sim_init.cpp", *map(plain, sources)]
        arguments += [f"-I{plain(include)}" for include in includes]
        arguments += ["--threads", str(options.threads)] if options.threads > 1 else []
        arguments += ["--trace", plain(core)/"veril.cpp"] if options.waveform else [plain(MODULES)/"untraced.cpp"]
        arguments += ["--trace-fst", "-CFLAGS", "-DTRACE_FST"] if options.trace_fst else []
        return arguments

    def make_arguments(build_dir: BuildDir) -> list[str | Path]:
        plain = build_dir.plain_path
        return ["-f", plain(MODULES)/"Makefile", f"CORE={plain(core)}", f"MODULES={plain(MODULES)}"]

    key = (generated | {"sim.v": _sorted_blocks(generated["sim.v"])},
        cache.source_digest([MODULES, core, *sources, *includes]), _FLAGS, replace(options, jobs=None))
    return compile_model("simulator", key=key, files=generated, verilator=verilator_arguments, make=make_arguments,
        products={"Vsim": ".", "*.so": "modules"}, opt_level=options.opt_level, jobs=options.jobs)
