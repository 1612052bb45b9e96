#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Profile a C program on the simulated soft CPU, by counting every instruction fetch."""

import argparse
import bisect
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from elftools.elf.elffile import ELFFile

from litex_conflation.cli.main import Parser, guarded
from litex_conflation.common import ConflationError
from litex_conflation.firmware import add_firmware
from litex_conflation.host import Histogram
from litex_conflation.sim.soc import SimulatedSoC, Simulation, build_soc
from litex_conflation.soc import add_tracker

HERE       = Path(__file__).parent
KEY_WIDTH  = 13 # A counter for each word of a 32 KiB ROM.
LOOK_AHEAD = 2  # Words that the CPU fetches beyond a branch that it takes.

# Gateware -----------------------------------------------------------------------------------------

class ProfiledSoC(SimulatedSoC):
    def __init__(self, workload: Path) -> None:
        # This variant has no instruction cache, so every fetch shows on its bus. It can fetch in
        # every clock, which would lock the host out of a shared bus, so use a crossbar.
        SimulatedSoC.__init__(self, cpu_variant="minimal", bus_interconnect="crossbar")
        add_firmware(self, sources=[HERE/"profiler_main.c", workload], size=4*2**KEY_WIDTH)

        # The CPU must not be slowed, so the tracker cannot push back. Any lost event counts as dropped.
        sink = add_tracker(self, key_width=KEY_WIDTH, memory="onchip", with_backpressure=False)

        fetch  = self.cpu.ibus
        origin = self.bus.regions["firmware"].origin//4
        self.sync += [
            sink.valid.eq(fetch.stb & fetch.ack & (fetch.adr[KEY_WIDTH:] == origin >> KEY_WIDTH)),
            sink.key.eq(fetch.adr),
        ]

# Host ---------------------------------------------------------------------------------------------

def fetches_by_function(histogram: Histogram, elf: Path, origin: int) -> Counter[str]:
    with elf.open("rb") as file:
        symbols: Any = ELFFile(file).get_section_by_name(".symtab")
        names = {0: "(start-up and traps)"} | {
            (symbol["st_value"] - origin)//4: symbol.name
            for symbol in symbols.iter_symbols() if symbol["st_info"]["type"] == "STT_FUNC"
        }
    starts = sorted(names)

    fetches: Counter[str] = Counter()
    for key, count in histogram.items():
        index = bisect.bisect(starts, key) - 1
        # A real call fetches a function's first words as often as the word after them. Any further fetches
        # were the look-ahead of the function before, so give them to that one.
        if index and key < starts[index] + LOOK_AHEAD:
            ahead  = max(count - histogram[starts[index] + LOOK_AHEAD], 0)
            count -= ahead
            fetches[names[starts[index - 1]]] += ahead
        fetches[names[starts[index]]] += count
    return +fetches


def profile(args: argparse.Namespace) -> None:
    build = build_soc(lambda: ProfiledSoC(args.workload), args.output_dir)
    with Simulation(build, ready="Profiling") as sim:
        sim.console.expect("Profile ended: ")
        if (result := sim.console.expect("\n")) != "done":
            raise ConflationError(result)
        # The program took the snapshot as the workload ended, so what the CPU does now is not in it.
        with sim.connect() as tracker, tracker.snapshot(take_over=True) as snapshot:
            histogram = snapshot.read()

    fetches = fetches_by_function(histogram, build.firmware_elf, tracker.csr_map.regions["firmware"])
    print(f"{'fetches':>10}  {'share':>6}  function")
    for name, count in fetches.most_common(10):
        print(f"{count:>10}  {count/histogram.total:>6.1%}  {name}")
    for warning in snapshot.info.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("workload", type=Path, nargs="?", default=HERE/"profiler_workload.c",
        help="A C file that defines `void workload(void)`.")
    parser.add_argument("--output-dir", default="build/profiler", help="Where the build goes.")
    profile(parser.parse_args())


if __name__ == "__main__":
    sys.exit(guarded(main))
