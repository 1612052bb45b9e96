# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The log engine on 2^24 keys, for more than 10^9 events. It needs 16 GB of temporary disk."""

import itertools
import os
import resource
from collections.abc import Callable
from functools import partial
from typing import Any

from bench import streams
from bench.measure import simulated_row
from bench.page import table
from bench.rows import Benchmark, Results
from bench.streams import Cutter, Keys
from bench.sustain import PEAKS, log_system, open_load
from litex_conflation.common import Config
from litex_conflation.engines.log import Plan
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.system import System

SYSTEM    = log_system("ddr4", key_width=24, events_per_clock=4)
RATE      = 3.9
MILLION   = 10**6
EVENTS    = 1200*MILLION
SNAPSHOTS = (240*MILLION, 680*MILLION) # In the first stretch of uniform keys, and among the ranges in rotation.


def long_stream(config: Config, plan: Plan) -> Keys:
    """Every kind of stream in turn. More than half of the first `EVENTS` are uniform, and so are all after them."""
    plain = {name: Cutter(make()) for name, make in streams.plain(config, plan).items()}
    return itertools.chain(
        plain["uniform"].take(260*MILLION),
        *(Cutter(make()).take(6*MILLION) for make in streams.strides(config).values()),
        *(plain[name].take(60*MILLION) for name in ("zipf", "single", "sweep", "one range", "rotation")),
        plain["mostly one key"].take(60*MILLION),
        Cutter(streams.switching(config, plan, longest=2*MILLION)).take(200*MILLION),
        plain["uniform"].take(2**62))


def memory_so_far() -> int:
    """In MiB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10


def measure(system: System, stream: Callable[[], Keys]) -> dict[str, Any]:
    with open_load(system) as load:
        load.offer(Cutter(streams.pattern(system.config, "uniform")).take(1000), RATE)
        load.end()
        first_wait = Replay(load.driver).waited
        with load.without_events():
            load.driver.init()

        load.offer(stream(), RATE)
        snapshots = []
        for events in SNAPSHOTS:
            load.run_until(events)
            snapshots.append({"wait": load.take_snapshot(), "memory": memory_so_far(),
                "events": load.driver.status().events})
        load.run_until(EVENTS, peaks=PEAKS)
        status, clocks = load.end(), load.cycles
    return {name: getattr(status, name) for name in ("events", "dropped", "log_peak", "log_capacity")} | {
        "snapshots": snapshots, "first_wait": first_wait, "clocks": clocks, "memory": memory_so_far(),
        "cpu_seconds": round(sum(os.times()[:4]))}


def _tables(results: Results) -> dict[str, str]:
    def milliseconds(clocks: int) -> str:
        return f"{1000*clocks/SYSTEM.event_freq:.1f} ms"

    run   = results["long"]
    first = run["snapshots"][0]
    return {"long": table(["what", "result"], [
        ["Events offered", f"{run['events'] + run['dropped']:,}, at {RATE} a clock"],
        ["Dropped", f"{run['dropped']:,}" + (": the rate was not sustained" if run["dropped"] else "")],
        ["`log_peak`", f"{run['log_peak']:,} of {run['log_capacity']:,}"],
        ["Snapshots under load, wholly read and exact: held after",
            " and ".join(milliseconds(each["wait"]) for each in run["snapshots"])],
        ["A snapshot of the first 1,000 events: held after", milliseconds(run["first_wait"])],
        ["CPU time, with any build", f"{run['cpu_seconds']/60:.0f} minutes for {run['clocks']:,} clocks"],
        ["Peak memory of the simulation",
            f"{first['memory']:,} MiB after {first['events']:,} events; {run['memory']:,} MiB at the end"],
    ])}


def benchmark() -> Benchmark:
    stream = partial(long_stream, SYSTEM.config, SYSTEM.log_plan())
    return Benchmark([simulated_row("long", measure, SYSTEM, stream)], _tables)
