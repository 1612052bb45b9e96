# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How fast `litex_conflation bench` simulates, and how that scales with the number of events."""

import json
import os
import sys
import tempfile
from pathlib import Path

from bench.page import publish, table


def run(events: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        report  = Path(folder)/"report.json"
        command = [str(Path(sys.executable).with_name("litex_conflation")), "bench", "--queue", "fabric", "--memory",
            "ddr4", "--count", str(events), "--report", str(report)]
        _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
        if status:
            sys.exit(f"bench failed for {events} events")
        cycles = json.loads(report.read_text())["cycles"]
    seconds = usage.ru_utime + usage.ru_stime
    return [f"{events:,}", f"{cycles:,}", f"{seconds:.0f} s", f"{cycles/seconds:,.0f}", f"{usage.ru_maxrss >> 10} MiB"]


if __name__ == "__main__":
    run(1) # Builds.
    publish("speed", table(["events", "clocks", "CPU time", "clocks a second", "peak memory"],
        [run(events) for events in (150_000, 1_500_000)]))
