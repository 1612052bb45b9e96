# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rates that the log engine sustains, on every kind of stream."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench import streams
from bench.page import publish, table
from bench.streams import Keys
from bench.sustain import PEAKS, log_system, open_load
from litex_conflation.sim.system import System

FREQUENT_SNAPSHOTS = 24


@dataclass(frozen=True)
class Case:
    name:   str
    system: System
    rate:   float


CASES = [
    Case("`ddr4`, 2^20 keys",                  log_system("ddr4",  key_width=20),                     1.0),
    Case("`ddr4`, 2^20 keys, 16-bit weights",  log_system("ddr4",  key_width=20, weight_width=16),    1.0),
    Case("`ddr4`, 2^19 keys, 4 a clock",       log_system("ddr4",  key_width=19, events_per_clock=4), 3.9),
    Case("`ddr3`, 2^20 keys",                  log_system("ddr3",  key_width=20),                     1.0),
    Case("`sdram`, 2^18 keys",                 log_system("sdram", key_width=18),                     0.25),
]
FASTEST_SDRAM = Case("`sdram`, 2^18 keys", CASES[-1].system, 0.30) # Only on uniform keys, as it takes long.


@dataclass(frozen=True)
class Run:
    """`events` and `peak` are from when the stream was long enough. Snapshots come after that, under the same load."""
    events:          int
    peak:            int
    capacity:        int
    dropped:         int # In the whole run.
    peak_at_the_end: int
    longest_wait:    int # Event clocks until a snapshot was held.


def make_streams(system: System) -> dict[str, Callable[[], Keys]]:
    config, plan = system.config, system.log_plan()
    switching    = partial(streams.switching, config, plan, longest=2**config.key_width)
    return streams.plain(config, plan) | {"switching": switching} | streams.strides(config)


def sustain(case: Case, name: str, *, unread_snapshots: int = 0) -> Run:
    """Offer one stream until it is long enough. Then take a snapshot, read it wholly, and check it and the end."""
    keys = 2**case.system.config.key_width
    with open_load(case.system) as load:
        load.offer(make_streams(case.system)[name](), case.rate)
        steady = load.run_until(16*keys if name == "switching" else 2*keys, peaks=PEAKS)
        waits  = [load.take_snapshot()]
        for share in np.linspace(0, 1, unread_snapshots): # From back to back, to a whole batch apart.
            load.run(round(share*steady.log_peak/case.rate))
            waits.append(load.take_snapshot(read=False))
        end = load.end()
    return Run(steady.events, steady.log_peak, steady.log_capacity, end.dropped, end.log_peak, max(waits))


def sustained(pool: Executor) -> dict[str, float]:
    """Measure and publish. Returns the rate of each case in which no stream had a drop, by its name."""
    # The slowest first, so that no core is left with a long run at the end.
    runs: dict[Case, dict[str, Future[Run]]] = {
        case: {name: pool.submit(sustain, case, name) for name in names}
        for case, names in [(FASTEST_SDRAM, ["uniform"]), *((case, make_streams(case.system)) for case in CASES[::-1])]}
    frequent = pool.submit(sustain, CASES[2], "uniform", unread_snapshots=FREQUENT_SNAPSHOTS)
    results  = {case: {name: run.result() for name, run in runs[case].items()} for case in (*CASES, FASTEST_SDRAM)}

    publish("sustained", table(
        ["memory and core", "offered", "streams", "events", "dropped", "highest `log_peak`", "on", "`log_capacity`",
            "longest wait for a snapshot"], [_row(case, each) for case, each in results.items()]))
    run, case = frequent.result(), CASES[2]
    publish("frequent", f"On {case.name}, at {case.rate} uniform keys a clock, {FREQUENT_SNAPSHOTS} snapshots "
        f"from back to back to a whole batch apart cost {run.dropped} events.\nThey raised `log_peak` from "
        f"{run.peak:,} to {run.peak_at_the_end:,}, and the longest wait was {_milliseconds(case, run.longest_wait)}.")
    return {case.name: case.rate for case in CASES if not any(run.dropped for run in results[case].values())}


def _milliseconds(case: Case, clocks: int) -> str:
    return f"{1000*clocks/case.system.event_freq:.1f} ms"


def _row(case: Case, runs: dict[str, Run]) -> list[str]:
    worst = max(runs, key=lambda name: runs[name].peak)
    return [case.name, f"**{case.rate:.2f}**", str(len(runs)), f"{sum(run.events for run in runs.values()):,}",
        f"{sum(run.dropped for run in runs.values()):,}", f"{runs[worst].peak:,}", worst, f"{runs[worst].capacity:,}",
        _milliseconds(case, max(run.longest_wait for run in runs.values()))]
