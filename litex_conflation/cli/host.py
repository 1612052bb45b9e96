# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The subcommands that talk to a board or a simulation through litex_server."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import itertools
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from litex_conflation.cli import axes, link
from litex_conflation.cli.options import whole_number
from litex_conflation.common import ConflationError, UsageError, check_range

if TYPE_CHECKING:
    from litex_conflation.formats.snapshots.log import SnapshotLog

_MOST_KEYS   = 10_000 # That `top` and `watch` will list. For more there is `snapshot`.
_RATE_WINDOW = 0.2    # Seconds between the two readings from which `status` takes the present rate.


def add_commands(commands: Any) -> None:
    status = link.add_link_command(commands, "status", run_status,
        "Show a running core's state, its counts and what limits its rate.")
    status.add_argument("--json", action="store_true", help="Print every register as JSON, by tracker name.")

    init = link.add_link_command(commands, "init", run_init, "Set every counter of a running core to zero.")
    init.add_argument("--take-over", action="store_true", help="Even if another reader holds a snapshot.")
    init.add_argument("--seed", type=whole_number, metavar="N", help="Hash engine: its hash's secret (a random one).")

    snapshot = link.add_link_command(commands, "snapshot", run_snapshot,
        "Read an exact histogram from a running core, while it goes on counting.")
    snapshot.add_argument("-o", "--output", metavar="FILE", help="A .csv, .json or .npz (CSV on standard output).")
    link.add_range_options(snapshot)
    snapshot.add_argument("--min-count", type=whole_number, default=1, metavar="N", help="Leave lower counts out.")
    _add_log_options(snapshot)
    snapshot.add_argument("--discard-unread", action="store_true",
        help="Let --clear also remove the counts that a range or --min-count leaves out.")

    top = link.add_link_command(commands, "top", run_top, "List the keys with the highest counts.")
    link.add_range_options(top)

    watch = link.add_link_command(commands, "watch", run_watch, "Follow the rate, the drops and the hottest keys.")
    watch.add_argument("--interval", type=link.seconds, default=1.0, metavar="SEC", help="Time between snapshots (1).")
    watch.add_argument("--rounds",   type=whole_number, metavar="N", help="Stop after N rounds, not at Ctrl-C.")
    _add_log_options(watch)

    for parser in (top, watch):
        parser.add_argument("-n", "--count", type=whole_number, default=10, metavar="N", help="Keys to list (10).")
        link.add_key_display_options(parser)
    for parser in (snapshot, top, watch):
        parser.add_argument("--take-over", action="store_true",
            help="If a snapshot is already held, by a dead reader or for the trigger input, read that one.")

    link.add_link_command(commands, "release", run_release, "Let go of a snapshot left held. No count is lost.")


def _add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--log",        metavar="DIR",                  help="Save to a folder, in files that the core numbers.")
    add("--log-format", choices=("npz", "json", "csv"), help="The type of those files (npz).")
    add("--clear",      action="store_true",            help="Once the counts are saved, remove them from the core.")
    axes.add_arguments(parser)


def _open_log(args: argparse.Namespace) -> SnapshotLog | None:
    from litex_conflation.formats.snapshots.log import SnapshotLog
    if args.log is not None:
        return SnapshotLog(args.log, suffix=f".{args.log_format or 'npz'}", clearing=args.clear, notify=link.notify)
    if args.log_format:
        raise UsageError("--log-format needs --log DIR")
    return None

# Status and control -------------------------------------------------------------------------------

def run_status(args: argparse.Namespace) -> None:
    from litex_conflation.host import CSRMap, TrackerDriver
    from litex_conflation.host.driver.registers import choose_tracker
    from litex_conflation.host.views.text import describe_core, describe_frames, describe_gate, status_rows
    csr_map = CSRMap.load(link.csr_csv(args))
    names   = args.name is None and csr_map.trackers or [choose_tracker(csr_map, args.name)]
    with link.open_link(args, csr_map) as bus:
        trackers = [TrackerDriver(bus, csr_map, name=name) for name in names]
        earlier  = [tracker.status() for tracker in trackers]
        bus.pause(_RATE_WINDOW)
        found  = [(tracker.name, tracker.config, tracker.status()) for tracker in trackers]
        gates  = {tracker.name: tracker.gate.status() for tracker in trackers if tracker.config.has_gate}
        frames = {tracker.name: tracker.frames.status() for tracker in trackers if tracker.config.has_frames}
    if args.json:
        fields = {name: dataclasses.asdict(config) | dataclasses.asdict(status)
            | {"state": status.state.name, "refusal": status.refusal.name} for name, config, status in found}
        for name, gate in gates.items():
            fields[name]["gate"] = dataclasses.asdict(gate)
        for name, framer in frames.items():
            fields[name]["frames"] = dataclasses.asdict(framer) | {"mode": framer.mode.name}
        print(json.dumps(fields, indent=2))
        return
    for (name, config, status), before in zip(found, earlier, strict=True):
        print(describe_core(name, config))
        state, *rows = status_rows(status, before, config)
        timing       = [("gate", describe_gate(gates[name], config))] if name in gates else []
        timing      += [("frames", describe_frames(frames[name], config))] if name in frames else []
        for label, text in (state, *timing, *rows):
            print(f"  {label:<11}" + text.replace("\n", "\n" + " "*13))


def run_init(args: argparse.Namespace) -> None:
    from litex_conflation.common.progress import step
    with link.open_tracker(args) as tracker:
        with step("Zeroing the counters"):
            tracker.init(take_over=args.take_over, seed=args.seed)
        done = "the table is empty" if tracker.config.capacity else f"{2**tracker.config.key_width:,} counters zeroed"
        print(f"{tracker.name}: {done}; run {tracker.status().run} is counting")


def run_release(args: argparse.Namespace) -> None:
    with link.open_tracker(args) as tracker:
        holder = tracker.status().holder
        print(f"released the snapshot of {holder}; its counts are kept" if tracker.release() else "no snapshot is held")

# Reading ------------------------------------------------------------------------------------------

def run_snapshot(args: argparse.Namespace) -> None:
    from litex_conflation.host import check_output
    from litex_conflation.host.driver._reading import Reading
    from litex_conflation.host.driver.snapshot import check_selection
    from litex_conflation.host.views._hottest import describe_flows
    from litex_conflation.host.views.text import describe_snapshot, describe_times, plural
    output = None if args.output == "-" else args.output
    if args.output is not None and args.log is not None:
        raise UsageError("give --output or --log, not both")
    if args.clear and output is None and args.log is None:
        raise UsageError("--clear needs --output FILE or --log DIR: counts are cleared only once they are on the disk")
    if output is not None:
        check_output(output)
    log = _open_log(args)
    with link.open_tracker(args) as tracker:
        axes.give_to(tracker, args, saved_as=(args.log_format or "npz") if log else output, folder=args.log)
        width                  = tracker.config.key_width
        first, last, min_count = check_selection(width, args.first or 0, args.last, args.min_count)
        if args.clear and (first, last, min_count) != (0, 2**width - 1, 1) and not args.discard_unread:
            raise UsageError("--clear removes every count, also those that --first, --last or --min-count leave out; "
                "add --discard-unread if they may be lost")
        with contextlib.ExitStack() as stack:
            with _spinner("Waiting for the core ..."):
                snapshot = stack.enter_context(tracker.snapshot(clear=args.clear, take_over=args.take_over))
            with _progress(visible=bool(output or log or not sys.stdout.isatty())) as progress:
                reading = Reading(snapshot, first=first, last=last, min_count=min_count, progress=progress)
                if log:
                    output = log.save(reading.histogram())
                elif output:
                    with _keeping_the_last_interval(Path(output)) if args.clear else contextlib.nullcontext():
                        reading.save(output)
                else:
                    reading.write_csv(sys.stdout.buffer)
                    sys.stdout.flush()
            # Print this before the clear. A CSV stores no interval and no flags, so this is their only record.
            print(f"{describe_snapshot(snapshot.info)}; {plural(reading.keys, 'key')}"
                + (f" saved to {output}" if output else ""), *describe_times(snapshot.info),
                *describe_flows(reading.records), sep="\n", file=sys.stderr)
            link.warn(snapshot.info.warnings)
        if args.clear:
            print(f"cleared; interval {snapshot.info.interval + 1} has begun", file=sys.stderr)


@contextlib.contextmanager
def _keeping_the_last_interval(path: Path) -> Iterator[None]:
    """Keep a copy of `path` if the block replaces it. An earlier --clear may have left its only counts there."""
    from litex_conflation.formats._copies import keep_a_copy
    if not path.is_file() or not (before := path.stat()).st_size:
        yield
        return
    copy = keep_a_copy(path, folder=path.parent, stem=f"{path.stem}.replaced")
    try:
        yield
    finally:
        if path.exists() and os.path.samestat(before, path.stat()): # The save has failed, and left the file as it was.
            copy.unlink()
        else:
            link.notify(f"{path} held what may be the only record of an earlier interval, so that is kept as {copy}; "
                "--log DIR gives each interval a file of its own")


def _spinner(text: str) -> contextlib.AbstractContextManager:
    return link.console(stderr=True).status(text) if sys.stderr.isatty() else contextlib.nullcontext()


@contextlib.contextmanager
def _progress(*, visible: bool) -> Iterator[Callable[[float, int], None]]:
    """Yields a function that moves a progress bar to a share, and shows the keys that have been found."""
    from rich import progress
    with progress.Progress("Reading", progress.BarColumn(), progress.TaskProgressColumn(), "{task.description}",
        progress.TimeElapsedColumn(), console=link.console(stderr=True), transient=True, redirect_stdout=False,
        disable=not (visible and sys.stderr.isatty())) as bar:
        task = bar.add_task("", total=None)
        yield lambda share, keys: bar.update(task, total=1, completed=share, description=f"{keys:,} keys")


def run_top(args: argparse.Namespace) -> None:
    from litex_conflation.host.driver.snapshot import check_selection
    from litex_conflation.host.views._hottest import hottest_table
    from litex_conflation.host.views.text import describe_snapshot, describe_times
    check_range("--count", args.count, 1, _MOST_KEYS)
    names, console = link.key_names(args), link.console()
    with link.open_tracker(args) as tracker:
        first, last, _ = check_selection(tracker.config.key_width, args.first or 0, args.last, 1)
        with _spinner("Scanning ..."), tracker.snapshot(take_over=args.take_over) as snapshot:
            best = snapshot._hottest(args.count, first=first, last=last)
    print(describe_snapshot(snapshot.info), *describe_times(snapshot.info), sep="\n", file=sys.stderr)
    console.print(hottest_table(best, names=names, hex_keys=args.hex, bars=sys.stdout.isatty()))
    link.warn(snapshot.info.warnings)


def run_watch(args: argparse.Namespace) -> None:
    from rich.live import Live

    from litex_conflation.host.views.watch import Watcher
    check_range("--count", args.count, 1, _MOST_KEYS)
    if args.clear and args.log is None:
        raise UsageError("--clear needs --log DIR: counts are cleared only once they are on the disk")
    names, log, console = link.key_names(args), _open_log(args), link.console()
    live = sys.stdout.isatty() and not console.is_dumb_terminal
    with link.open_tracker(args) as tracker, contextlib.ExitStack() as stack:
        axes.give_to(tracker, args, saved_as=(args.log_format or "npz") if log else None, folder=args.log)
        watcher = Watcher(tracker, count=args.count, names=names, hex_keys=args.hex, log=log, clear=args.clear,
            take_over=args.take_over)
        if live:
            screen = stack.enter_context(Live(watcher.frame(graphics=True), console=console, auto_refresh=False))
        due, has_read = time.monotonic(), False
        for _ in itertools.count() if args.rounds is None else range(args.rounds):
            tracker.bus.pause(max(due - time.monotonic(), 0))
            has_read |= watcher.update()
            # Even after a round that took too long, pause a little, so that another reader can get a turn.
            due = max(due + args.interval, time.monotonic() + args.interval/4)
            if live:
                screen.update(watcher.frame(graphics=True), refresh=True)
            else:
                with console.capture() as capture:
                    console.print(watcher.frame(graphics=False))
                print(*(line.rstrip() for line in capture.get().split("\n")), sep="\n", flush=True)
    if log and args.rounds and not has_read:
        raise ConflationError(f"nothing has been saved to {args.log}: no round could take a snapshot")
