# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running streams on the bench, each checked against numpy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from litex_conflation.sim.bench import Bench
from litex_conflation.sim.job import checked_pages
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Chunk, temporary_spool
from litex_conflation.sim.system import System

Streams = dict[str, Callable[[], Iterable[Chunk]]]


@dataclass(frozen=True)
class Result:
    """`bound` is the rate if every command slot of the memory had served this run's reads and writes."""
    rate:        float
    bound:       float
    utilization: float


def measure(system: System, streams: Streams, *, check_each: bool = True) -> dict[str, Result]:
    """The result of each stream. Without `check_each` the table is read only once, and must be the sum of them all."""
    results  = {}
    expected = np.zeros(2**system.config.key_width, np.uint64)
    with temporary_spool() as spool, Bench(system, spool) as bench:
        driver, replay = bench.driver, Replay(bench.driver)
        with bench.without_events():
            driver.init()
        for number, (name, chunks) in enumerate(streams.items(), 1):
            spool.fill(chunks())
            expected[:spool.max_key + 1] += spool.count()
            before = driver.status()
            replay.start()
            replay.wait()
            check = check_each or number == len(streams)
            with driver.snapshot(clear=check) as snapshot, bench.without_events():
                after, cycles = driver.status(), replay.cycles
                for _ in checked_pages(snapshot.pages(), expected, snapshot.events) if check else []:
                    pass
            words       = after.reads + after.writes - before.reads - before.writes
            utilization = words/cycles*system.event_freq/system.words_per_second
            rate        = spool.events/cycles
            results[name] = Result(rate, min(rate/utilization, 1), utilization)
    return results
