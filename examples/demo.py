#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Count a made-up gamma spectrum in a simulated SoC: the paper's DSP queue on LiteDRAM's DDR4 controller.

The firmware on the soft CPU charts the histogram, the host reads it through litex_server, and both
are compared with numpy's count of the same events.
"""

import re
import sys

import numpy as np

from litex_conflation.cli.main import Parser, guarded
from litex_conflation.common import Config, ConflationError
from litex_conflation.common.progress import step
from litex_conflation.sim.soc import Simulation, build_system
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System

SYSTEM = System(Config(key_width=15, queue="dsp48e2"), memory="ddr4")
KEYS   = 2**SYSTEM.config.key_width
ROWS   = 16 # As in the firmware's chart.


def pulse_heights() -> np.ndarray:
    """Two lines and a pulser, on a falling background."""
    rng   = np.random.default_rng(1)
    parts = [rng.exponential(3000, 20_000), rng.normal(13_000, 900, 30_000), rng.normal(23_500, 1200, 15_000)]
    pulse = rng.permutation(np.concatenate([*parts, np.full(5_000, 30_000)])).clip(0, KEYS - 1)
    return pulse.astype(np.uint32) & ~np.uint32(3) # A 13-bit converter, aligned to the left.


def in_rows(counts: np.ndarray) -> list[int]:
    return counts.reshape(ROWS, -1).sum(axis=1).tolist()


def chart(rows: list[int]) -> str:
    span = KEYS//ROWS
    return " from    to  count\n" + "".join(
        f"{i*span:>5} {(i + 1)*span - 1:>5}  {count:>5} {'#'*max(32*count//max(rows), count > 0)}\n"
        for i, count in enumerate(rows))


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("--output-dir", default="build/demo", help="Where the build goes.")
    build  = build_system(SYSTEM, parser.parse_args().output_dir)
    events = pulse_heights()

    with (
        temporary_spool([(events, None)]) as spool,
        Simulation(build, plusargs=[spool.plusarg]) as sim,
        sim.connect() as tracker,
    ):
        with step(f"Counting {len(events):,} events"):
            replay = Replay(tracker)
            replay.start()
            replay.wait()
        with step("Asking the firmware"):
            printed = sim.console.command("snapshot")
        with step("Reading through litex_server"), tracker.snapshot() as snapshot:
            histogram = snapshot.read()
            status    = tracker.status()

    print(f"\nThe firmware's histogram, on its console:\n\ntracker> snapshot\n{printed}")
    print(f"The host's histogram, through litex_server:\n\n{chart(in_rows(histogram.to_numpy()))}")
    print(f"The queue merged {status.merged:,} of the {status.events:,} events, before they reached the memory.")

    expected = np.bincount(events, minlength=KEYS)
    firmware = [int(count) for count in re.findall(r"(?m)^ *\d+ +\d+ +(\d+)", printed)]
    if firmware != in_rows(expected):
        raise ConflationError(f"the firmware's rows are {firmware}, but numpy counts {in_rows(expected)}")
    if wrong := np.count_nonzero(histogram.to_numpy() != expected):
        raise ConflationError(f"{wrong} of the host's counts differ from numpy's")
    print(f"Both agree with numpy's independent count: the firmware's {ROWS} rows, and the host's {KEYS:,} counters.")


if __name__ == "__main__":
    sys.exit(guarded(main))
