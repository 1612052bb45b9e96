#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Profile a C program on the simulated soft CPU, as it runs from DRAM with its caches on."""

import argparse
import sys
from pathlib import Path

from litex_conflation.cli.main import Parser, guarded
from litex_conflation.common import ConflationError
from litex_conflation.firmware import add_firmware
from litex_conflation.host import Profile
from litex_conflation.meters import add_profiler
from litex_conflation.sim.soc import SimulatedSoC, Simulation, build_soc

HERE = Path(__file__).parent


def make_soc(args: argparse.Namespace) -> SimulatedSoC:
    # A variant without an instruction cache would lock the host out of a shared bus, so use a crossbar.
    soc = SimulatedSoC(clocks={"sys": 100e6}, cpu_variant=args.cpu_variant, bus_interconnect="crossbar",
        with_sdram=True, sdram_module="MT41K128M16", sdram_data_width=16)
    add_profiler(soc, capacity=2**14)
    add_firmware(soc, sources=[HERE/"profiler_main.c", *args.workload], size=0x20000, in_main_ram=True,
        cflags=[f"-O{args.optimize}", "-fno-function-sections"]) # So the linker keeps functions that nothing calls.
    return soc


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("workload", type=Path, nargs="*", default=[HERE/"profiler_workload.c"],
        help="C files, of which one defines `void workload(void)`.")
    parser.add_argument("-O", dest="optimize", choices=list("0123gs"), default="s", help="As for GCC (s).")
    parser.add_argument("--cpu-variant", default="standard", help="Of VexRiscv (standard).")
    parser.add_argument("--output-dir", default="build/profiler", help="Where the build and profile.npz go.")
    args  = parser.parse_args()
    build = build_soc(lambda: make_soc(args), args.output_dir)

    with Simulation(build, ready="Profiling") as sim:
        sim.console.expect("Profile ended: ")
        if (result := sim.console.expect("\n")) != "done":
            raise ConflationError(result)
        # The program took the snapshot as the workload ended, so what the CPU does now is not in it.
        with sim.connect() as tracker, tracker.snapshot(take_over=True) as snapshot:
            histogram = snapshot.read()
    histogram.save(Path(args.output_dir)/"profile.npz")

    profile = Profile(histogram, build.firmware_elf)
    print(f"{'retired':>10}  {'share':>6}  function")
    for name, count in profile.by_function().most_common(10):
        print(f"{count:>10}  {count/histogram.total:>6.1%}  {name}")
    for warning in snapshot.info.warnings + profile.warnings:
        print(f"warning: {warning}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(guarded(main))
