# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The shortest frames that are still on time."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bench.measure import simulated_row
from bench.page import table
from bench.rows import Benchmark, Results
from litex_conflation.engines import make_config
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.checks import checked_pages
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Slicer, temporary_spool
from litex_conflation.sim.system import System

KEY_WIDTHS = (10, 14, 18)
THIN       = 0.01 # Events a clock.
FRAMES     = 8
RING_SIZE  = 2**24 # It holds all the frames of a run, so the reader plays no part.

# Each core's title, the core, and a busy stream for it in events a clock: about half of what it can sustain.
CORES = {
    "onchip": ("conflation, on chip", System(make_config(key_width=8, schedule="0-10"), "onchip"), 0.5),
    "ddr4":   ("conflation, DDR4",    System(make_config(key_width=8, schedule="0-6-80"), "ddr4"), 0.1),
    "log":    ("log, DDR4",           System(make_config(key_width=8, engine="log"), "ddr4"),      0.5),
}


def record(bench: Bench, rate: float, *, period: int, clocks: int) -> list[SnapshotInfo]:
    """Offer random keys for this many clocks, and then read and check the frames. Returns the whole ones."""
    driver, replay = bench.driver, Replay(bench.driver)
    keys = np.random.default_rng(period).integers(2**driver.config.key_width, size=round(rate*clocks))
    bench.spool.fill([(keys, None)])
    replay.drive_gate(True)
    driver.init()
    driver.frames.start(clocks=period)
    bench.run(5000)
    replay.start(rate=rate)
    replay.wait()

    slicer, infos = Slicer(bench.spool), []
    for frame in driver.frames.read(until=lambda: True):
        assert frame.info is not None
        events = frame.info.event_count
        list(checked_pages([(frame.keys, np.asarray(frame.counts))], slicer.count(events), events))
        infos += [frame.info]*(not frame.info.partial)
    return infos


def shortest_period(bench: Bench, rate: float) -> int:
    """Frames of one clock are all late, and so show how long one takes. Try from there, in steps of 5 %."""
    late   = record(bench, rate, period=1, clocks=16*2**bench.system.config.key_width + 50_000)
    period = max(info.end_clock - info.start_clock for info in late)
    for _ in range(40):
        infos = record(bench, rate, period=period, clocks=FRAMES*period + period//2)
        if len(infos) == FRAMES and not any(info.late or info.dropped for info in infos):
            return period
        period = round(1.05*period)
    raise SystemExit(f"no period up to {period} clocks keeps the frames on time")


def shortest_periods(system: System, *, rates: tuple[float, ...]) -> list[int]:
    with temporary_spool() as spool, Bench(system, spool) as bench:
        return [shortest_period(bench, rate) for rate in rates]


def _cases() -> Iterator[tuple[str, str, System, float]]:
    """Each row's name, its core's title, its system and its busy rate."""
    for name, (title, core, busy) in CORES.items():
        for key_width in KEY_WIDTHS:
            system = dataclasses.replace(core, config=dataclasses.replace(core.config, key_width=key_width),
                with_backpressure=False, with_frames=True, ring_size=RING_SIZE)
            yield f"frames/{name}/{key_width}", title, system, busy


def _tables(results: Results) -> dict[str, str]:
    rows = []
    for name, title, system, busy in _cases():
        thin, thick = (f"{period:,} clocks, {float(f'{system.event_freq/period:.2g}'):,.0f} a second"
            for period in results[name])
        rows.append([title, f"2^{system.config.key_width}", thin, f"{busy:g}", thick])
    header = ["core", "keys", f"at {THIN:g} events a clock", "a busy stream's rate", "at that rate"]
    return {"frame rates": table(header, rows)}


def benchmark() -> Benchmark:
    return Benchmark([simulated_row(name, shortest_periods, system, rates=(THIN, busy))
        for name, _, system, busy in _cases()], _tables)
