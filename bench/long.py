# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`make bench-long`: the log engine on 2^24 keys, for more than 10^9 events. Rewrites its table in the docs."""

import itertools
import os
import resource
import sys

from bench import streams
from bench.page import publish, table
from bench.streams import Cutter, Keys
from bench.sustain import PEAKS, log_system, open_load
from litex_conflation.sim.streams.replay import Replay

SYSTEM    = log_system("ddr4", key_width=24, events_per_clock=4)
RATE      = 3.9
MILLION   = 10**6
EVENTS    = 1100*MILLION
SNAPSHOTS = (240*MILLION, 680*MILLION) # In the first stretch of uniform keys, and among the ranges in rotation.


def long_stream() -> Keys:
    """Every kind of stream in turn. More than half of the first `EVENTS` are uniform, and so are all after them."""
    config, plan = SYSTEM.config, SYSTEM.log_plan()
    plain        = {name: Cutter(make()) for name, make in streams.plain(config, plan).items()}
    return itertools.chain(
        plain["uniform"].take(260*MILLION),
        *(Cutter(make()).take(6*MILLION) for make in streams.strides(config).values()),
        *(plain[name].take(60*MILLION) for name in ("zipf", "single", "sweep", "one range", "rotation")),
        Cutter(streams.switching(config, plan, longest=2*MILLION)).take(200*MILLION),
        plain["uniform"].take(2**62))


def seconds(clocks: int) -> str:
    return f"{1000*clocks/SYSTEM.event_freq:.1f} ms"


def memory_so_far() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10:,} MiB"


def main() -> None:
    with open_load(SYSTEM) as load:
        load.offer(Cutter(streams.pattern(SYSTEM.config, "uniform")).take(1000), RATE)
        load.end()
        first_wait = Replay(load.driver).waited
        with load.without_events():
            load.driver.init()

        load.offer(long_stream(), RATE)
        waits, memory = [], []
        for events in SNAPSHOTS:
            load.run_until(events)
            waits.append(load.take_snapshot())
            memory.append(f"{memory_so_far()} after {load.driver.status().events:,} events")
            print(load.driver.status(), seconds(waits[-1]), memory[-1], flush=True)
        load.run_until(EVENTS, peaks=PEAKS)
        status, clocks = load.end(), load.cycles

    publish("long", table(["what", "result"], [
        ["Events offered", f"{status.events + status.dropped:,}, at {RATE} a clock"],
        ["Dropped", f"{status.dropped:,}"],
        ["`log_peak`", f"{status.log_peak:,} of {status.log_capacity:,}"],
        ["Snapshots under load, wholly read and exact: held after", " and ".join(map(seconds, waits))],
        ["A snapshot of the first 1,000 events: held after", seconds(first_wait)],
        ["CPU time, with any build", f"{sum(os.times()[:4])/60:.0f} minutes for {clocks:,} clocks"],
        ["Peak memory of the simulation", f"{memory[0]}; {memory_so_far()} at the end"],
    ]))
    if status.dropped:
        sys.exit("the rate was not sustained")


if __name__ == "__main__":
    main()
