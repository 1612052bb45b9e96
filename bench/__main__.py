# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Measures the figures of the docs. A row is run again only when what it ran has changed.

A NAME is a row's, or the start of one up to a slash, as in log/ddr3. It may have the shell's wildcards.
Without a NAME, a command is about all the rows.
"""

import argparse
import contextlib
import fnmatch
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from bench import (
    comparison,
    cpu,
    flow_rates,
    frames,
    hash_rates,
    links,
    log_rates,
    long,
    pictures,
    rates,
    reading,
    records,
    sizes,
    speed,
    stream_port,
)
from bench.page import publish
from bench.rows import Benchmark, Row
from bench.store import Store, present_inputs, sources
from bench.workers import run_each
from litex_conflation.cli.main import Parser, guarded
from litex_conflation.cli.options import positive_number
from litex_conflation.common import ConflationError, UsageError


def benchmarks(traces: Sequence[Path]) -> list[Benchmark]:
    """Rows start in this order. The longest come first, so that no core is left with one of them at the end."""
    return [long.benchmark(), sizes.benchmark(), frames.benchmark(), log_rates.benchmark(), hash_rates.benchmark(),
        flow_rates.benchmark(), rates.benchmark(traces), pictures.benchmark(), cpu.benchmark(), comparison.benchmark(),
        speed.benchmark(), reading.benchmark(), records.benchmark(), stream_port.benchmark(), links.benchmark()]


def select(rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    def matches(row: Row, name: str) -> bool:
        return fnmatch.fnmatchcase(row.name, name) or fnmatch.fnmatchcase(row.name, f"{name.rstrip('/')}/*")

    if unknown := [name for name in names if not any(matches(row, name) for row in rows)]:
        raise UsageError(f"no row is called {unknown[0]}; `python -m bench list` shows their names")
    return [row for row in rows if not names or any(matches(row, name) for name in names)]


def show_stale(rows: Sequence[Row], store: Store, *, at_once: int) -> int:
    inputs = present_inputs(rows, at_once=at_once)
    stale  = {row.name: why for row in rows if (why := store.why_stale(row.name, inputs[row.name]))}
    for name, why in stale.items():
        print(f"{name:<40} {why}")
    print(f"{len(stale)} of {len(rows)} rows are stale.")
    return int(bool(stale))


def run(rows: Sequence[Row], store: Store, *, at_once: int, again: bool = False) -> list[str]:
    """Run the rows that are stale, and store each result as it comes. Returns the names of those that failed."""
    code   = sources()
    inputs = present_inputs(rows, at_once=at_once)
    due    = [row for row in rows if again or store.why_stale(row.name, inputs[row.name])]
    if lacking := [row.name for row in due if None in inputs[row.name].values()]:
        print(f"note: {len(lacking)} rows are left as they are, for want of event files; give some with --traces",
            file=sys.stderr)
    due  = [row for row in due if row.name not in lacking]
    left = [row.name for row in due]
    print(f"{len(due)} of {len(rows)} rows to run.", flush=True)
    for is_timed in (False, True):
        jobs = {row.name: row.measure for row in due if row.is_timed == is_timed}
        with contextlib.closing(run_each(jobs, at_once=1 if is_timed else at_once)) as results:
            for name, result in results:
                if sources() != code:
                    raise ConflationError(f"the code has changed while {name} ran; start again to go on from there")
                store.put(name, inputs[name], result)
                left.remove(name)
                print(f"{name} is done; {len(left)} to go.", flush=True)
    return left


def _parse() -> argparse.Namespace:
    parser = Parser(prog="python -m bench", description=__doc__)
    add    = parser.add_argument
    add("command", choices=("list", "stale", "run"), help="list: the rows' names. stale: the rows that must be run "
        "again, and why; the status is 1 if there are any. run: run those, and rewrite the tables in the docs.")
    add("names",    nargs="*", metavar="NAME")
    add("--again",  action="store_true", help="Run the rows even if they are not stale.")
    add("--jobs",   type=positive_number, default=os.cpu_count(), help="Rows at a time (one for each core).")
    add("--traces", type=Path, nargs="*", metavar="FILE",
        help="Event files with keys and weights of up to 16 bits (those in $LITEX_CONFLATION_DATA/traces).")
    return parser.parse_intermixed_args()


def main() -> int:
    args       = _parse()
    everything = benchmarks(args.traces or rates.usual_traces())
    all_rows   = [row for benchmark in everything for row in benchmark.rows]
    rows       = select(all_rows, args.names)
    if args.command == "list":
        print("\n".join(row.name for row in rows))
        return 0
    store = Store()
    if args.command == "stale":
        return show_stale(rows, store, at_once=args.jobs)

    before = store.results
    failed = run(rows, store, at_once=args.jobs, again=args.again)
    store.keep_only([row.name for row in all_rows])
    for benchmark in everything:
        try:
            for marker, text in benchmark.tables(store.results).items():
                publish(marker, text)
            if store.results != before:
                benchmark.draw(store.results)
        except KeyError as missing:
            print(f"note: some tables are left as they are, since {missing} has no result yet", file=sys.stderr)
    if failed:
        raise ConflationError(f"these rows have failed: {', '.join(failed)}")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main))
