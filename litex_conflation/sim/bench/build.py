# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Compiling the bench into a Verilator library."""

from collections.abc import Callable
from pathlib import Path

from litex_conflation.sim.bench._design import generate_bench
from litex_conflation.sim.system import VERILOG, System
from litex_conflation.toolchain.verilator import compile_model, require_verilator

LIBRARY = "bench.so"

_HARNESS = Path(__file__).with_name("harness.cpp")
_FLAGS   = [
    "--top-module", "bench", "-o", LIBRARY, "-CFLAGS", "-fPIC -fvisibility=hidden", "-LDFLAGS", "-shared",
    "-Wno-lint", "-Wno-style",
]


def build_bench(system: System, *, train: Callable[[Path, Path], None] | None = None) -> tuple[Path, Path]:
    """Returns the folder that has the Verilog and csr.csv, and the compiled library. Both are cached.

    `train` is called with such a folder and library, and runs a typical job. The library is then tuned for that.
    """
    require_verilator()

    design  = generate_bench(system)
    sources = {path.name: path.read_text() for path in (design/"bench.v", *sorted(VERILOG.glob("*.v")), _HARNESS)}
    model   = compile_model("bench", key=(sources, _FLAGS), files=sources,
        verilator = lambda _: [*_FLAGS, *sources],
        make      = lambda _: ["-f", "Vbench.mk"],
        products  = {LIBRARY: "."},
        opt_level = "O2" if train else "O1",
        train     = (lambda folder: train(design, folder/LIBRARY)) if train else None)
    return design, model/LIBRARY
