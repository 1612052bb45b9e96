# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rates of the conflation engine and of the baselines."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bench.measure import Result, Streams, measure, simulated_row
from bench.page import table
from bench.rows import Benchmark, Results, Row
from litex_conflation.common import BASELINES, QUEUE_KINDS, Config, Schedule
from litex_conflation.formats.events import read_events
from litex_conflation.sim import PATTERNS
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.system import System
from litex_conflation.toolchain.cache import digest

LARGE = {"count": 1_000_000, "key_width": 24}
SMALL = {"count": 100_000}
SMALL_KEY_WIDTHS = {"ddr4": 20, "ddr3": 20, "sdram": 16, "rldram3": 16, "onchip": 16}
KINDS_MEMORY     = "rldram3" # Where the kinds of queue are compared. They emit the same updates, so one is enough.

QUEUES         = ("fabric", *BASELINES)
LARGE_MEMORIES = ("ddr4", "rldram3", "ideal")
CHANNELS       = (8, 4, 2, 1)
SCHEDULES      = ("0-6-80", "0-6-250")
MATRIX         = [(memory, queue) for memory in SMALL_KEY_WIDTHS for queue in QUEUES]
MATRIX        += [(KINDS_MEMORY, kind) for kind in QUEUE_KINDS if kind != "fabric"]


def system(memory: str, **config: Any) -> System:
    return System(Config(**config), memory, 375e6 if memory == "rldram3" else None).with_default_schedule()


def patterns(**size: int) -> Streams:
    return {name: partial(make_pattern, name, **size) for name in PATTERNS}


def with_bound(result: Result) -> str:
    return f"{result.rate:.3f} ({result.bound:.2f})"


def usual_traces() -> list[Path]:
    if not (folder := os.environ.get("LITEX_CONFLATION_DATA")):
        return []
    return [path for suffix in ("txt", "csv") for path in sorted(Path(folder).glob(f"traces/*.{suffix}"))]


def by_stream(results: Results, *rows: str) -> dict[str, Result]:
    return {stream: Result(**result) for row in rows for stream, result in results[row].items()}

# Rows ---------------------------------------------------------------------------------------------

def _rows(traces: Sequence[Path]) -> Iterator[Row]:
    # The four patterns in 2^24 keys. A baseline takes a whole round trip for each event of `single`, so a short
    # run gives the same rate.
    short = patterns(**LARGE) | {"single": partial(make_pattern, "single", **LARGE | {"count": 20_000})}
    for memory in LARGE_MEMORIES:
        for queue in QUEUES:
            yield simulated_row(f"conflation/large/{memory}/{queue}", measure, system(memory, queue=queue),
                short if queue in BASELINES else patterns(**LARGE), check_each=False)

    # What fewer channels cost on the Arty's memory.
    for count in CHANNELS:
        yield simulated_row(f"conflation/channels/{count}", measure, system("ddr3", key_width=20, channels=count),
            patterns(key_width=20, **SMALL))

    # The two default schedules on LiteDRAM, each on both memories.
    for memory in ("ddr4", "ddr3"):
        for gaps in SCHEDULES:
            yield simulated_row(f"conflation/schedules/{memory}/{gaps}", measure,
                System(Config(key_width=20, schedule=Schedule.parse(gaps)), memory),
                {"uniform": patterns(key_width=20, **SMALL)["uniform"]})

    # The patterns and the traces on each real memory, and on every kind of queue.
    contents = digest([(trace.stem, trace.read_bytes()) for trace in traces]) if traces else None
    cores    = {(memory, queue): system(memory, queue=queue, key_width=SMALL_KEY_WIDTHS[memory], weight_width=16)
        for memory, queue in MATRIX}
    for (memory, queue), core in cores.items():
        yield simulated_row(f"conflation/patterns/{memory}/{queue}", measure, core,
            patterns(key_width=core.config.key_width, **SMALL))
    for (memory, queue), core in cores.items():
        width = core.config.key_width
        row   = simulated_row(f"conflation/traces/{memory}/{queue}", measure, core,
            {trace.stem: partial(read_events, trace, max_key=2**width - 1, max_weight=2**16 - 1) for trace in traces})
        yield dataclasses.replace(row, inputs={**row.inputs, "stream": contents})

# Tables -------------------------------------------------------------------------------------------

def matrix(results: Results) -> dict[tuple[str, str], dict[str, Result]]:
    """The patterns and the traces, by memory and queue, and then by stream."""
    return {(memory, queue): by_stream(results, *(f"conflation/{kind}/{memory}/{queue}"
        for kind in ("patterns", "traces"))) for memory, queue in MATRIX}


def _large_table(results: Results) -> str:
    rows = []
    for memory in LARGE_MEMORIES:
        for name in PATTERNS:
            core, *others = (by_stream(results, f"conflation/large/{memory}/{queue}")[name] for queue in QUEUES)
            rows.append([f"`{memory}`", f"`{name}`", f"**{core.rate:.4f}** ({core.bound:.2f})",
                f"{core.utilization:.1%}", *map(with_bound, others)])
    return table(["memory", "stream", "core", "slots used", *(f"`{name}`" for name in BASELINES)], rows)


def _matrix_table(results: Results) -> str:
    runs  = matrix(results)
    names = list(runs[KINDS_MEMORY, "fabric"])

    def cell(memory: str, name: str) -> str:
        baseline = max(runs[memory, queue][name].rate for queue in BASELINES)
        return f"**{runs[memory, 'fabric'][name].rate:.3f}** / {baseline:.3f}"

    by_kind = [[runs[KINDS_MEMORY, kind][name].rate for kind in QUEUE_KINDS] for name in names]
    spread  = max(max(rates) - min(rates) for rates in by_kind)
    return (table(["stream", *(f"`{memory}`" for memory in SMALL_KEY_WIDTHS)],
        [[f"`{name}`", *(cell(memory, name) for memory in SMALL_KEY_WIDTHS)] for name in names])
        + f"\n\nOn `{KINDS_MEMORY}`, the rates of the kinds of queue differ by at most {spread:.3f}.")


def _tables(results: Results) -> dict[str, str]:
    def rates(*rows: str) -> list[str]:
        return [f"{result.rate:.3f}" for row in rows for result in by_stream(results, f"conflation/{row}").values()]

    return {
        "large":     _large_table(results),
        "matrix":    _matrix_table(results),
        "channels":  table(["`--channels`", *(f"`{name}`" for name in PATTERNS)],
            [[str(count), *rates(f"channels/{count}")] for count in CHANNELS]),
        "schedules": table(["memory", *SCHEDULES],
            [[f"`{memory}`", *rates(*(f"schedules/{memory}/{gaps}" for gaps in SCHEDULES))]
                for memory in ("ddr4", "ddr3")]),
    }


def benchmark(traces: Sequence[Path]) -> Benchmark:
    return Benchmark(list(_rows(traces)), _tables)
