#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Watch a made-up isomer decay, in frames of 200 us that the gateware cuts, and draw them as a waterfall.

The simulated SoC has the Arty's DDR3, and a source that cannot wait. Apart from the replay, which stands in
for a detector, `measure` would work on a board as it is.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from litex_conflation.cli import main as cli
from litex_conflation.common import ConflationError
from litex_conflation.common.progress import step
from litex_conflation.engines import make_config
from litex_conflation.host import Axis, FrameLog, Histogram, TrackerDriver
from litex_conflation.host.views.text import describe_times
from litex_conflation.sim.soc import Simulation, build_system
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Slicer, temporary_spool
from litex_conflation.sim.system import System

SYSTEM = System(make_config(key_width=9, schedule="0-6-40"), "ddr3", with_backpressure=False, with_frames=True)

FRAME_TIME = 200e-6
REAL_TIME  = 16e-3
KEV        = 3.0 # For each key.


def detector() -> tuple[np.ndarray, None, np.ndarray]:
    """Pulse heights, and the empty clocks before each. A parent's line fades, and its daughter's rises and falls."""
    rng     = np.random.default_rng(1)
    parent  = 1e-3 + rng.exponential(2.5e-3, 50_000) # The isomer is made at 1 ms.
    steady  = rng.uniform(0, REAL_TIME, 40_000)
    times   = np.concatenate([parent, parent + rng.exponential(5e-3, len(parent)), steady])
    energy  = np.concatenate([rng.normal(340, 12, len(parent)), rng.normal(870, 18, len(parent)),
        np.where(rng.random(len(steady)) < 0.25, rng.normal(1275, 20, len(steady)), rng.exponential(400, len(steady)))])
    clocks, first = np.unique((times*SYSTEM.event_freq).astype(np.int64), return_index=True) # One pulse a clock.
    keys = (energy[first]/KEV).astype(np.int64)
    kept = keys < 2**SYSTEM.config.key_width
    return keys[kept], None, np.diff(clocks[kept], prepend=-1) - 1


def measure(tracker: TrackerDriver, folder: Path) -> Iterator[Histogram]:
    tracker.axes = (Axis(bits=tracker.config.key_width, calibration=(0, KEV), label="energy", unit="keV"),)
    tracker.gate.close()
    tracker.init()
    tracker.frames.start(clocks=tracker.config.clocks(FRAME_TIME))
    tracker.gate.open(real_clocks=tracker.config.clocks(REAL_TIME))
    Replay(tracker).start()

    log = FrameLog(folder)
    for frame in tracker.frames: # It ends when the preset has closed the gate.
        log.save(frame)
        yield frame


def main() -> int:
    parser = cli.Parser(description=__doc__)
    parser.add_argument("--output-dir", type=Path, default="build/decay", help="Where the build and the frames go.")
    output = parser.parse_args().output_dir
    folder = output/"frames"
    for earlier in folder.glob("tracker-run*-frame*.npz"):
        earlier.unlink()
    build = build_system(SYSTEM, output)

    with (
        temporary_spool([detector()]) as spool,
        Simulation(build, plusargs=[spool.plusarg]) as sim,
        sim.connect() as tracker,
    ):
        with step("Recording"):
            frames = list(measure(tracker, folder))
        expected = Slicer(spool)
        for number, frame in enumerate(frames, 1):
            counts = expected.count(frame.total)
            if frame.items() != [(key, count) for key, count in enumerate(counts.tolist()) if count]:
                raise ConflationError(f"frame {number} differs from numpy's count of its part of the stream")

    busiest = max(frames, key=lambda frame: frame.total)
    assert busiest.info is not None
    print(f"{len(frames)} frames are in {folder}, and each agrees with numpy's count. The busiest has", end=" ")
    print(f"{busiest.total:,} events:", *describe_times(busiest.info), sep="\n")
    return cli.main(["plot", str(folder), "--output", str(output/"waterfall.png")])


if __name__ == "__main__":
    sys.exit(cli.guarded(main))
