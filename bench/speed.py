# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How fast `litex_conflation bench` simulates, and how that scales with the number of events."""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from bench import fingerprints
from bench.measure import verilog_of
from bench.page import table
from bench.rows import Benchmark, Results, Row
from litex_conflation.common import Config
from litex_conflation.sim.system import System
from litex_conflation.toolchain.cache import PACKAGE

EVENTS  = (150_000, 1_500_000)
OPTIONS = ["--queue", "fabric", "--key-width", "16", "--memory", "ddr4"]
SYSTEM  = System(Config(key_width=16), "ddr4").with_defaults() # What those options ask for.


def run(events: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        report  = Path(folder)/"report.json"
        command = [str(Path(sys.executable).with_name("litex_conflation")), "bench", *OPTIONS, "--count", str(events),
            "--report", str(report)]
        _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
        if status:
            sys.exit(f"bench failed for {events} events")
        cycles = json.loads(report.read_text())["cycles"]
    return {"events": events, "cycles": cycles, "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "memory": usage.ru_maxrss >> 10}


def measure() -> list[dict[str, float]]:
    run(1) # Builds.
    return [run(events) for events in EVENTS]


def _tables(results: Results) -> dict[str, str]:
    return {"speed": table(["events", "clocks", "CPU time", "clocks a second", "peak memory"], [
        [f"{each['events']:,}", f"{each['cycles']:,}", f"{each['cpu_seconds']:.0f} s",
            f"{each['cycles']/each['cpu_seconds']:,.0f}", f"{each['memory']} MiB"] for each in results["speed"]])}


def benchmark() -> Benchmark:
    timed  = [PACKAGE/path for path in ("sim/bench", "sim/streams", "sim/job.py", "toolchain/verilator.py")]
    inputs = {"harness": fingerprints.of_call(measure), "host code": fingerprints.of_files(*timed)}
    return Benchmark([Row("speed", measure, inputs, design=partial(verilog_of, SYSTEM), is_timed=True)], _tables)
