# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The options that `sim` and `bench` share: a stream, a system to count it on, and files to write."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import itertools
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from litex_conflation.cli.core_options import add_core_options, add_tracker_options, core_arguments, tracker_arguments
from litex_conflation.cli.eventfile import add_event_file_options, event_file_arguments
from litex_conflation.cli.options import frequency, positive_number, whole_number
from litex_conflation.common import QUEUE_KINDS, Config, UsageError, check_range
from litex_conflation.common._key_fields import checked_key_fields, parse_key_fields
from litex_conflation.common._options import options_of
from litex_conflation.common._records import MAX_CAPACITY
from litex_conflation.engines import make_config
from litex_conflation.engines._registry import default_engine, describe, description_for, find_engine
from litex_conflation.sim import MEMORIES, PATTERNS

if TYPE_CHECKING:
    from litex_conflation.sim.framing import Framing
    from litex_conflation.sim.job import Job
    from litex_conflation.sim.streams.spool import Spool
    from litex_conflation.sim.system import System

DEFAULT_KEY_WIDTH = 16
DEFAULT_COUNT     = 100_000
MAX_COUNT         = 10**10 # The spool takes 12 bytes of disk for each event.
LEAST_RATE        = 0.001

_RING_SIZE      = 2**22 # At least, by default. A simulation has the memory, and its reader is slow.
_LEAST_CAPACITY = 2**12 # That an event file gets.
_WIDTHS         = ("key_width", "weight_width") # An event file sets those that the user has not given.


def add_stream_options(parser: argparse.ArgumentParser, *, queues: Sequence[str] = QUEUE_KINDS) -> None:
    group = parser.add_argument_group("events")
    add   = group.add_mutually_exclusive_group().add_argument
    add("--events",  metavar="FILE",   help="Replay a file: a key a line, or a key and a weight; - is standard input.")
    add("--pattern", choices=PATTERNS, help="Make a stream up (uniform).")
    add = group.add_argument
    add("--count",  type=whole_number, metavar="N", help=f"Events in the pattern ({DEFAULT_COUNT}).")
    add("--seed",   type=whole_number, metavar="S", help="The pattern's seed (0).")
    add("--stride", type=whole_number, metavar="N", help="The step of the sweep pattern (1).")
    add("--rate",   type=float,        metavar="R",
        help="The source cannot wait, and offers R events an event clock. Without this, it waits for the core.")
    add_event_file_options(parser)
    add_core_options(parser, queues=queues)
    # --rate decides whether the source can wait, and a job always sends the INIT itself.
    add_tracker_options(parser, but=("with_backpressure", "auto_init"))

    group = parser.add_argument_group("frames")
    add   = group.add_mutually_exclusive_group().add_argument
    add("--frame-clocks", type=positive_number, metavar="N",   help="Cut the stream into frames of N event clocks.")
    add("--frame-events", type=positive_number, metavar="N",   help="Or of N accepted events.")
    add("--frame-marker", type=whole_number,    metavar="KEY", help="Or after each event with this key.")
    group.add_argument("--frames", type=Path, metavar="DIR", help="Save each frame here. --output is their sum.")

    add = parser.add_argument_group("system").add_argument
    add("--memory",           choices=MEMORIES, default="ddr4", help="Where the counters are (ddr4).")
    add("--event-clk-freq",   type=frequency, metavar="HZ",
        help="The event clock (the system clock; on rldram3, its user clock).")
    add("--rldram3-clk-freq", type=frequency, metavar="HZ", default=133.25e6,
        help="The RLDRAM 3 controller's user clock (133.25e6).")

    add = parser.add_argument_group("results").add_argument
    add("--snapshot-at", type=whole_number, metavar="N", action="append", default=[],
        help="Take a snapshot once N events are in, while the stream runs. Repeatable.")
    add("--output",     type=Path, metavar="FILE", help="Save the final histogram, as .csv, .json or .npz.")
    add("--report",     type=Path, metavar="FILE", help="Save the rates and counts, as JSON.")
    add("--output-dir", type=Path, metavar="DIR",  help="Put the build here, with csr.csv at its top.")


def wants_stream(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) is not None for name in ("events", "pattern", "count", "seed", "stride"))


def _framing(args: argparse.Namespace) -> Framing | None:
    from litex_conflation.sim.framing import Framing
    ends = {name: getattr(args, f"frame_{name}", None) for name in ("clocks", "events", "marker")}
    if any(value is not None for value in ends.values()):
        return Framing(**ends, folder=args.frames)
    if getattr(args, "frames", None):
        raise UsageError("--frames needs --frame-clocks, --frame-events or --frame-marker, to say where they end")
    return None


def _with_tracker_options(system: System, args: argparse.Namespace, *, is_framed: bool) -> System:
    """The ring of frames depends on the widths, so those must be final."""
    given = tracker_arguments(args)
    if is_framed:
        given["with_frames"] = True
    system = dataclasses.replace(system, **given)
    if system.with_frames and system.ring_size is None:
        with contextlib.suppress(UsageError): # The DRAM has no room for that.
            return dataclasses.replace(system, ring_size=max(system.ring_bytes, _RING_SIZE))
    return system


def _first_system(args: argparse.Namespace, config: Config, *, has_final_widths: bool) -> System:
    """Refuse what cannot work, before the stream is read. But whether a log's size will do depends on the widths."""
    from litex_conflation.sim.system import System

    def system_of(config: Config) -> System:
        return System(config, args.memory, args.event_clk_freq, args.rldram3_clk_freq,
            with_backpressure=getattr(args, "rate", None) is None)

    if not has_final_widths:
        sizes = {name: options_of(config)[name].default for name in description_for(config).size_options
            if name not in _WIDTHS}
        with contextlib.suppress(UsageError):
            return system_of(dataclasses.replace(config, **sizes))
    return system_of(config)


def _first_config(given: dict[str, Any]) -> Config:
    """Wide keys with named fields get their width from those. It is added to `given`."""
    engine = describe(find_engine(given["engine"]) if "engine" in given else default_engine())
    if "key_fields" not in options_of(engine.config):
        return make_config(**given | {"key_width": given.get("key_width", DEFAULT_KEY_WIDTH)})
    if fields := parse_key_fields(checked_key_fields(given.get("key_fields", ""))):
        given.setdefault("key_width", sum(field.bits for field in fields))
    return make_config(**given)


def _fitted(file: Any, spool: Spool, config: Config, given: dict[str, Any]) -> dict[str, Any]:
    """The options that suit an event file."""
    from litex_conflation.sim.streams._wide import distinct_keys
    fitted: dict[str, Any] = {"key_width": max(spool.max_key.bit_length(), 1), "weight_width": 0}
    if spool.max_weight is not None:
        if given.get("weight_width") == 0:
            raise UsageError(f"{file._path} has weights, but --weight-width is 0; use --key-column alone")
        fitted["weight_width"] = max(spool.max_weight.bit_length(), 1)
    if config._record:
        # Whole bytes, and a power of two, so that similar files share a build.
        fields  = parse_key_fields(text := file._key_fields())
        width   = sum(field.bits for field in fields) or -(-fitted["key_width"]//8)*8
        fitted |= {"key_width": width, "key_fields": text if text and given.get("key_width", width) == width else None}
        if "capacity" not in given:
            fitted["capacity"] = min(1 << max(distinct_keys(spool) - 1, _LEAST_CAPACITY - 1).bit_length(), MAX_CAPACITY)
    return fitted


@contextlib.contextmanager
def open_job(args: argparse.Namespace, *, default_count: int = DEFAULT_COUNT) -> Iterator[Job]:
    """Check the options, read or make the whole stream, and yield the job. Nothing is built yet."""
    from litex_conflation.formats.events import EventFile, EventOptions
    from litex_conflation.formats.events._wide import WideEventFile
    from litex_conflation.sim.job import Job
    from litex_conflation.sim.streams._wide import pattern_for
    from litex_conflation.sim.streams.spool import temporary_spool

    given  = core_arguments(args)
    config = _first_config(given)
    rate   = getattr(args, "rate", None)
    if rate is not None and not LEAST_RATE <= rate <= config.sink_events:
        advice = "; the log engine's --events-per-clock allows up to 4" if 1 < rate <= 4 else ""
        raise UsageError(f"--rate must be from {LEAST_RATE} to {config.sink_events}, the events that the sink takes at "
            f"once, not {rate:g}{advice}")
    system  = _first_system(args, config, has_final_widths=args.events is None or set(_WIDTHS) <= given.keys())
    framing = _framing(args)
    file    = None
    if args.events is None:
        if getattr(args, "renumber", None) is not None:
            raise UsageError("--renumber goes with --events")
        for name in (name for name, value in event_file_arguments(args).items() if value is not False):
            print(f"note: --{name.replace('_', '-')} is ignored without --events", file=sys.stderr)
        if args.stride is not None and args.pattern != "sweep":
            raise UsageError("--stride goes with --pattern sweep")
        count = default_count if args.count is None else args.count
        check_range("--count", count, 0, MAX_COUNT)
        chunks = pattern_for(config, args.pattern or "uniform", count=count, seed=args.seed or 0,
            stride=1 if args.stride is None else args.stride)
    else:
        if (args.count, args.seed, args.stride) != (None, None, None):
            raise UsageError("--count, --seed and --stride go with --pattern, not with --events")
        _check_distinct_files(args)
        file = (WideEventFile if config._record else EventFile)(args.events, EventOptions(**event_file_arguments(args)),
            max_key    = 2**given.get("key_width", system.widest_key) - 1,
            max_weight = config.max_weight if "weight_width" in given else 2**32 - 1,
            widest_key = system.widest_key)
        chunks = iter(file)

    with temporary_spool(chunks) as spool:
        if file:
            print(file.describe(), flush=True)
            system = dataclasses.replace(system, config=make_config(**_fitted(file, spool, config, given) | given))
        system = _with_tracker_options(system.with_defaults(given=given), args, is_framed=framing is not None)
        job    = Job(system=system, spool=spool, snapshot_at=args.snapshot_at, output=args.output, report=args.report,
            output_dir=args.output_dir, rate=rate, skipped_rows=file.skipped if file else 0, framing=framing)
        if file:
            file.save_names() # Only now, so that a command that is refused leaves an earlier names file alone.
        yield job


def _check_distinct_files(args: argparse.Namespace) -> None:
    files = {"--events": args.events, "--renumber": getattr(args, "renumber", None), "--output": args.output,
        "--report": args.report}
    for (one, path), (other, target) in itertools.combinations(files.items(), 2):
        if path and target and Path(path).resolve() == Path(target).resolve():
            raise UsageError(f"{target} is the event file; a result would replace it" if one == "--events"
                else f"{one} and {other} both name {target}")
