# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running streams on the bench, each checked against numpy."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bench import fingerprints
from bench.rows import Row
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench._design import generate_bench
from litex_conflation.sim.bench.harness import with_event_clock
from litex_conflation.sim.checks import checked_pages
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Chunk, temporary_spool
from litex_conflation.sim.system import VERILOG, System
from litex_conflation.toolchain.cache import PACKAGE

Streams = dict[str, Callable[[], Iterable[Chunk]]]


def simulated_row(name: str, measure: Callable[..., Any], system: System, *streams: Any, **options: Any) -> Row:
    """The row for `measure(system, *streams, **options)`. The `streams` are partial calls that make the events."""
    harness = fingerprints.of_call(measure, options, system.clocks, system.words_per_second, Bench, Replay,
        fingerprints.of_files(PACKAGE/"sim"/"bench"/"harness.cpp"))
    inputs  = {"harness": harness} | ({"stream": fingerprints.of_call(*streams)} if streams else {})
    return Row(name, partial(measure, system, *streams, **options), inputs, design=partial(verilog_of, system))


def verilog_of(system: System) -> str:
    design = generate_bench(with_event_clock(system))
    return fingerprints.of_verilog((design/"bench.v").read_text(), models=VERILOG.glob("*.v"))


class Result(NamedTuple):
    """`bound` is the rate if every command slot of the memory had served this run's reads and writes."""
    rate:        float
    bound:       float
    utilization: float


def measure(system: System, streams: Streams, *, check_each: bool = True) -> dict[str, dict[str, float]]:
    """Each stream's `Result`. Without `check_each` the table is read only once, and must be the sum of them all."""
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
            results[name] = Result(rate, min(rate/utilization, 1), utilization)._asdict()
    return results
