# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rates that the log engine sustains, on every kind of stream."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bench import streams
from bench.measure import simulated_row
from bench.page import table
from bench.rows import Benchmark, Results, Row
from bench.streams import Keys
from bench.sustain import PEAKS, log_system, open_load
from litex_conflation.sim.system import System

FREQUENT_SNAPSHOTS = 24


class Case(NamedTuple):
    name:   str
    title:  str
    system: System
    rate:   float
    only:   str | None = None # The one stream to run. By default it runs them all.


CASES = [
    Case("ddr4",         "`ddr4`, 2^20 keys",                 log_system("ddr4",  key_width=20),                  1.0),
    Case("ddr4-weights", "`ddr4`, 2^20 keys, 16-bit weights", log_system("ddr4",  key_width=20, weight_width=16), 1.0),
    Case("ddr4-four",    "`ddr4`, 2^19 keys, 4 a clock",   log_system("ddr4",  key_width=19, events_per_clock=4), 3.9),
    Case("ddr3",         "`ddr3`, 2^20 keys",                 log_system("ddr3",  key_width=20),                  1.0),
    Case("sdram",        "`sdram`, 2^18 keys",                log_system("sdram", key_width=18),                  0.25),
]
FASTEST_SDRAM = CASES[-1]._replace(name="sdram-fastest", rate=0.30, only="uniform") # The others would take long.
FREQUENT      = CASES[2]._replace(name="frequent-snapshots", only="uniform")


class Run(NamedTuple):
    """`events` and `peak` are from when the stream was long enough. Snapshots come after that, under the same load."""
    events:          int
    peak:            int
    capacity:        int
    dropped:         int # In the whole run.
    peak_at_the_end: int
    longest_wait:    int # Event clocks until a snapshot was held.


def sustain(system: System, stream: Callable[[], Keys], *, rate: float, least_events: int,
    unread_snapshots: int = 0) -> dict[str, int]:
    """Offer one stream until it is long enough. Then take a snapshot, read it wholly, and check it and the end."""
    with open_load(system) as load:
        load.offer(stream(), rate)
        steady = load.run_until(least_events, peaks=PEAKS)
        waits  = [load.take_snapshot()]
        for share in np.linspace(0, 1, unread_snapshots): # From back to back, to a whole batch apart.
            load.run(round(share*steady.log_peak/rate))
            waits.append(load.take_snapshot(read=False))
        end = load.end()
    return Run(steady.events, steady.log_peak, steady.log_capacity, end.dropped, end.log_peak, max(waits))._asdict()


def is_sustained(case: Case, results: Results) -> bool:
    return not any(run.dropped for run in _runs(case, results).values())


def _streams(case: Case) -> dict[str, Callable[[], Keys]]:
    config, plan = case.system.config, case.system.log_plan()
    switching    = partial(streams.switching, config, plan, longest=2**config.key_width)
    every        = streams.plain(config, plan) | {"switching": switching} | streams.strides(config)
    return {case.only: every[case.only]} if case.only else every


def _row_name(case: Case, stream: str) -> str:
    return f"log/{case.name}/{stream.replace(' ', '-')}"


def _rows() -> Iterator[Row]:
    for case in (FASTEST_SDRAM, *CASES[::-1], FREQUENT): # The slowest first.
        keys = 2**case.system.config.key_width
        for name, stream in _streams(case).items():
            yield simulated_row(_row_name(case, name), sustain, case.system, stream, rate=case.rate,
                least_events     = 16*keys if name == "switching" else 2*keys,
                unread_snapshots = FREQUENT_SNAPSHOTS if case is FREQUENT else 0)


def _runs(case: Case, results: Results) -> dict[str, Run]:
    return {name: Run(**results[_row_name(case, name)]) for name in _streams(case)}


def _tables(results: Results) -> dict[str, str]:
    header = ["memory and core", "offered", "streams", "events", "dropped", "highest `log_peak`", "on",
        "`log_capacity`", "longest wait for a snapshot"]
    run    = _runs(FREQUENT, results)["uniform"]
    return {
        "sustained": table(header, [_line(case, _runs(case, results)) for case in (*CASES, FASTEST_SDRAM)]),
        "frequent":  f"On {FREQUENT.title}, at {FREQUENT.rate} uniform keys a clock, {FREQUENT_SNAPSHOTS} snapshots "
            f"from back to back to a whole batch apart cost {run.dropped} events.\nThey raised `log_peak` from "
            f"{run.peak:,} to {run.peak_at_the_end:,}, and the longest wait was "
            f"{_milliseconds(FREQUENT, run.longest_wait)}.",
    }


def _milliseconds(case: Case, clocks: int) -> str:
    return f"{1000*clocks/case.system.event_freq:.1f} ms"


def _line(case: Case, runs: dict[str, Run]) -> list[str]:
    worst = max(runs, key=lambda name: runs[name].peak)
    return [case.title, f"**{case.rate:.2f}**", str(len(runs)), f"{sum(run.events for run in runs.values()):,}",
        f"{sum(run.dropped for run in runs.values()):,}", f"{runs[worst].peak:,}", worst, f"{runs[worst].capacity:,}",
        _milliseconds(case, max(run.longest_wait for run in runs.values()))]


def benchmark() -> Benchmark:
    return Benchmark(list(_rows()), _tables)
