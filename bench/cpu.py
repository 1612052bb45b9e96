# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What one CPU core does with the same streams, in wall-clock time."""

import ctypes
import platform
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench import fingerprints
from bench.page import table
from bench.rows import Benchmark, Results, Row
from litex_conflation.sim import PATTERNS
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.toolchain import tools

KEY_WIDTH = 24
EVENTS    = 2**26
REPEATS   = 3
AHEAD     = (0, 16, 32, 64, 128) # The prefetch distances to try.

_LOOP = Path(__file__).with_name("cpu_loop.c")


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.processor()


def cpu_rates() -> dict[str, Any]:
    """Events a second for each pattern: the best of all the tries, each of which must count exactly."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([tools.require("cc"), "-O3", "-march=native", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC",
            "-o", f"{folder}/loop.so", _LOOP], check=True)
        library = ctypes.CDLL(f"{folder}/loop.so")
    library.new_table.restype = ctypes.POINTER(ctypes.c_uint32)
    return {"processor": processor(), "rates": {name: round(_best_rate(library, name)) for name in PATTERNS}}


def _best_rate(library: ctypes.CDLL, pattern: str) -> float:
    keys     = np.concatenate([keys for keys, _ in make_pattern(pattern, count=EVENTS, key_width=KEY_WIDTH)])
    expected = np.bincount(keys, minlength=2**KEY_WIDTH)
    seconds  = []
    for ahead in AHEAD*REPEATS:
        counts = library.new_table(ctypes.c_size_t(len(expected)))
        began  = time.perf_counter()
        library.count(counts, keys.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(EVENTS), ctypes.c_size_t(ahead))
        seconds.append(time.perf_counter() - began)
        if not np.array_equal(np.ctypeslib.as_array(counts, expected.shape), expected):
            raise RuntimeError(f"the C loop has miscounted {pattern}")
        library.free_table(counts)
    return EVENTS/min(seconds)


def _tables(results: Results) -> dict[str, str]:
    name, rates = results["cpu"]["processor"], results["cpu"]["rates"]
    return {"cpu": table(["", *(f"`{pattern}`" for pattern in rates)],
        [[f"One core of {name}", *(f"{rate/1e6:,.0f}" for rate in rates.values())]])}


def benchmark() -> Benchmark:
    inputs = {"harness": fingerprints.of_call(cpu_rates), "host code": fingerprints.of_files(_LOOP)}
    return Benchmark([Row("cpu", cpu_rates, inputs, is_timed=True)], _tables)
