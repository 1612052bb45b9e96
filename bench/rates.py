# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`make bench`: measures both engines, the baselines and a CPU, and rewrites the tables of docs/performance.md.

    python -m bench.rates [--only PART] [TRACE ...]
"""

import argparse
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from bench.chart import draw
from bench.cpu import cpu_rates, processor
from bench.log_rates import CASES, sustained
from bench.measure import Result, Streams, measure
from bench.page import DOCS, publish, table
from litex_conflation.common import BASELINES, QUEUE_KINDS, Config, Schedule
from litex_conflation.formats.events import read_events
from litex_conflation.sim import PATTERNS
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.system import System

LARGE = {"count": 1_000_000, "key_width": 24}
SMALL = {"count": 100_000}
SMALL_KEY_WIDTHS = {"ddr4": 20, "ddr3": 20, "sdram": 16, "rldram3": 16, "onchip": 16}
KINDS_MEMORY     = "rldram3" # Where the kinds of queue are compared. They emit the same updates, so one is enough.

Matrix = dict[tuple[str, str], dict[str, Result]] # By memory and queue, and then by stream.


def system(memory: str, **config: Any) -> System:
    return System(Config(**config), memory, 375e6 if memory == "rldram3" else None).with_default_schedule()


def patterns(**size: int) -> Streams:
    return {name: partial(make_pattern, name, **size) for name in PATTERNS}


def with_bound(result: Result) -> str:
    return f"{result.rate:.3f} ({result.bound:.2f})"


def large(pool: Executor, _traces: list[Path]) -> None:
    """The four patterns in 2^24 keys."""
    queues = ("fabric", *BASELINES)
    # A baseline takes a whole round trip for each event of `single`, so a short run gives the same rate.
    short  = patterns(**LARGE) | {"single": partial(make_pattern, "single", **LARGE | {"count": 20_000})}
    runs   = {(memory, queue): pool.submit(measure, system(memory, queue=queue),
        short if queue in BASELINES else patterns(**LARGE), check_each=False)
        for memory in ("ddr4", "rldram3", "ideal") for queue in queues}
    rows = []
    for memory in dict.fromkeys(memory for memory, _ in runs):
        for name in PATTERNS:
            core, *others = (runs[memory, queue].result()[name] for queue in queues)
            rows.append([f"`{memory}`", f"`{name}`", f"**{core.rate:.4f}** ({core.bound:.2f})",
                f"{core.utilization:.1%}", *map(with_bound, others)])
    publish("large", table(["memory", "stream", "core", "slots used", *(f"`{name}`" for name in BASELINES)], rows))


def strides(pool: Executor, _traces: list[Path]) -> None:
    """Every power-of-two stride on DDR4, in four pairs of columns."""
    results = pool.submit(measure, system("ddr4"), {
        str(bit): partial(make_pattern, "sweep", stride=2**bit, **LARGE | {"count": 50_000}) for bit in range(24)
    }, check_each=False).result()
    publish("strides", table(["stride", "rate"]*4, [
        [cell for bit in range(row, 24, 6) for cell in (f"2^{bit}", with_bound(results[str(bit)]))] for row in range(6)
    ]))


def channels(pool: Executor, _traces: list[Path]) -> None:
    """What fewer channels cost on the Arty's memory."""
    streams = patterns(key_width=SMALL_KEY_WIDTHS["ddr3"], **SMALL)
    runs    = {count: pool.submit(measure, system("ddr3", key_width=SMALL_KEY_WIDTHS["ddr3"], channels=count), streams)
        for count in (8, 4, 2, 1)}
    publish("channels", table(["`--channels`", *(f"`{name}`" for name in streams)],
        [[str(count), *(f"{result.rate:.3f}" for result in run.result().values())] for count, run in runs.items()]),
        DOCS/"size.md")


def schedules(pool: Executor, _traces: list[Path]) -> None:
    """The two default schedules on LiteDRAM, each on both memories."""
    streams = {"uniform": patterns(key_width=20, **SMALL)["uniform"]}
    gaps    = ("0-6-80", "0-6-250")
    runs    = {memory: [pool.submit(measure, System(Config(key_width=20, schedule=Schedule.parse(each)), memory),
        streams) for each in gaps] for memory in ("ddr4", "ddr3")}
    publish("schedules", table(["memory", *gaps],
        [[f"`{memory}`", *(f"{run.result()['uniform'].rate:.3f}" for run in row)] for memory, row in runs.items()]))


def matrix(pool: Executor, traces: list[Path]) -> Matrix:
    """The patterns and the traces on each real memory, and how far the kinds of queue differ."""
    def submit(memory: str, queue: str) -> Future[dict[str, Result]]:
        width   = SMALL_KEY_WIDTHS[memory]
        streams = patterns(key_width=width, **SMALL) | {
            trace.stem: partial(read_events, trace, max_key=2**width - 1, max_weight=2**16 - 1) for trace in traces}
        return pool.submit(measure, system(memory, queue=queue, key_width=width, weight_width=16), streams)

    wanted  = [(memory, queue) for memory in SMALL_KEY_WIDTHS for queue in ("fabric", *BASELINES)]
    wanted += [(KINDS_MEMORY, kind) for kind in QUEUE_KINDS if kind != "fabric"]
    runs    = {run: submit(*run) for run in wanted}
    results = {run: future.result() for run, future in runs.items()}
    names   = list(results[KINDS_MEMORY, "fabric"])

    def cell(memory: str, name: str) -> str:
        baseline = max(results[memory, queue][name].rate for queue in BASELINES)
        return f"**{results[memory, 'fabric'][name].rate:.3f}** / {baseline:.3f}"

    by_kind = [[results[KINDS_MEMORY, kind][name].rate for kind in QUEUE_KINDS] for name in names]
    spread  = max(max(rates) - min(rates) for rates in by_kind)
    publish("matrix", table(["stream", *(f"`{memory}`" for memory in SMALL_KEY_WIDTHS)],
        [[f"`{name}`", *(cell(memory, name) for memory in SMALL_KEY_WIDTHS)] for name in names])
        + f"\n\nOn `{KINDS_MEMORY}`, the rates of the kinds of queue differ by at most {spread:.3f}.")
    return results


def log(pool: Executor, _traces: list[Path]) -> dict[str, float]:
    return sustained(pool)


def compare(direct: Matrix, log_rates: dict[str, float]) -> None:
    """Both engines beside the baselines and a CPU, and the chart. Nothing else may run while the CPU is timed."""
    rows = []
    for case in CASES[0], *CASES[2:]:
        memory, megahertz = case.system.memory, case.system.event_freq/1e6
        rates = [*(direct[memory, queue]["uniform"].rate for queue in (*BASELINES, "fabric")), log_rates.get(case.name)]
        rows.append([case.name, *(f"{rate*megahertz:.1f}" if rate else "not sustained" for rate in rates)])
    publish("engines", table(["memory", *(f"`{name}`" for name in BASELINES), "conflation", "log"], rows))

    cpu = cpu_rates()
    publish("cpu", table(["", *(f"`{name}`" for name in cpu)],
        [[f"One core of {processor()}", *(f"{rate/1e6:,.0f}" for rate in cpu.values())]]))
    draw(direct, {case.system.memory: log_rates[case.name] for case in CASES
        if case.name in log_rates and case.system.config.sink_events == 1}, DOCS/"images"/"rates.png")


def main() -> None:
    parts  = {part.__name__: part for part in (log, large, strides, channels, schedules, matrix)}
    parser = argparse.ArgumentParser(description="Measure the core's rates, and rewrite docs/performance.md.")
    parser.add_argument("traces", nargs="*", type=Path, help="Event files with keys and weights of up to 16 bits.")
    parser.add_argument("--only", choices=parts, action="append", help="Measure just this table.")
    parser.add_argument("--jobs", type=int, help="Simulations at a time (one for each core).")
    args = parser.parse_args()
    # Each part waits for its own runs. They wait side by side, so that the pool always has work.
    with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool, ThreadPoolExecutor(len(parts)) as waiters:
        running = {name: waiters.submit(parts[name], pool, args.traces) for name in args.only or parts}
        results: dict[str, Any] = {name: part.result() for name, part in running.items()}
    if {"matrix", "log"} <= results.keys():
        compare(results["matrix"], results["log"])


if __name__ == "__main__":
    main()
