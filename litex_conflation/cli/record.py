# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`gate` and `record`: measurements that the hardware times."""

from __future__ import annotations

import argparse
import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from litex_conflation.cli import _collector as collector
from litex_conflation.cli import axes, link
from litex_conflation.cli.options import positive_number
from litex_conflation.common import ConflationError, UsageError, check_range
from litex_conflation.common._flows import are_of_flows
from litex_conflation.protocol import FrameMode

if TYPE_CHECKING:
    from litex_conflation.host import CoreConfig, FrameLog, FrameStatus, Histogram, TrackerDriver


def add_commands(commands: Any) -> None:
    gate = link.add_link_command(commands, "gate", run_gate, "Open or close a core's gate, or show its state.")
    gate.add_argument("action", nargs="?", choices=("open", "close"), help="Without one, the state is shown.")
    _add_presets(gate)
    gate.add_argument("--wait", action="store_true", help="Return only when a preset has closed the gate.")

    record = link.add_link_command(commands, "record", run_record,
        "Start frames, or carry on with those that are running, and save each to a folder.")
    record.add_argument("folder", metavar="DIR", help="Where the frames go, as .npz files.")
    add = record.add_argument_group("what ends a frame").add_mutually_exclusive_group().add_argument
    add("--frame-time",   type=link.seconds,    metavar="SEC", help="A period, to the nearest event clock.")
    add("--frame-clocks", type=positive_number, metavar="N",   help="A period in event clocks.")
    add("--frame-events", type=positive_number, metavar="N",   help="A number of accepted events.")
    add("--frame-marker", action="store_true",                 help="A marker in the stream.")
    _add_presets(record)
    add = record.add_argument
    add("--count",   type=positive_number, metavar="N", help="Stop the frames once N whole ones are saved.")
    add("--stop",    action="store_true", help="Stop the frames now, and save the rest.")
    add("--discard", action="store_true", help="First give up the frames that wait in the core's ring.")
    axes.add_arguments(record)
    collector.add_arguments(record)


def _add_presets(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a measurement").add_argument
    add("--init",        action="store_true",                 help="First zero the counters, with the gate closed.")
    add("--real-time",   type=link.seconds,    metavar="SEC", help="Close the gate after this time.")
    add("--live-time",   type=link.seconds,    metavar="SEC", help="Close it after this much live time.")
    add("--event-count", type=positive_number, metavar="N",   help="Close it after this many accepted events.")


def _presets(args: argparse.Namespace, config: CoreConfig) -> dict[str, int]:
    presets = {
        "real_clocks": args.real_time and config.clocks(args.real_time),
        "live_clocks": args.live_time and config.clocks(args.live_time),
        "events":      args.event_count,
    }
    return {name: value for name, value in presets.items() if value}


@contextlib.contextmanager
def _gate_closed(tracker: TrackerDriver, args: argparse.Namespace) -> Iterator[None]:
    """Begin a measurement: the block runs with the gate closed, which is then opened with the presets."""
    from litex_conflation.common.progress import step
    gate, before = tracker.gate, tracker.gate.status()
    if args.init and (status := tracker.status()).held:
        raise UsageError(f"--init cannot zero the counters while {status.holder} holds a snapshot")
    gate.close()
    try:
        if args.init:
            with step("Zeroing the counters"):
                tracker.init()
        yield
        gate.open(**_presets(args, tracker.config))
    except BaseException:
        if before.active: # Do not leave the core discarding its events.
            with contextlib.suppress(ConflationError):
                gate.open(real_clocks=before.real_clocks, live_clocks=before.live_clocks, events=before.events)
        raise


def run_gate(args: argparse.Namespace) -> None:
    from litex_conflation.host.views.text import describe_gate
    if args.action != "open" and (args.init or args.real_time or args.live_time or args.event_count):
        raise UsageError("--init and the presets go with `gate open`")
    with link.open_tracker(args) as tracker:
        gate = tracker.gate
        if args.action == "close":
            gate.close()
        elif args.action == "open":
            with _gate_closed(tracker, args):
                pass
        if args.wait:
            gate.wait()
        print(f"{tracker.name}: the gate is {describe_gate(gate.status(), tracker.config)}")


def run_record(args: argparse.Namespace) -> None:
    from litex_conflation.formats.snapshots.frame_log import FrameLog
    with collector.sending(args) as send, link.open_tracker(args) as tracker:
        if getattr(args, "ipfix_to", None) and not are_of_flows(tracker.config.key_fields):
            raise UsageError(f"--ipfix-to needs a flow meter, and '{tracker.name}' is none")
        axes.give_to(tracker, args, saved_as="npz", folder=args.folder)
        status = tracker.frames.status()
        length = _frame_length(args, tracker.config, status)
        log    = FrameLog(args.folder, notify=link.notify)
        if args.discard:
            tracker.frames.discard()
        if status.running and not args.stop:
            _carry_on(tracker, args, status, may_open=bool(length))
        elif length:
            if tracker.frames.status().stored_words: # They are no part of the new measurement.
                title = f"saved to {args.folder}, from an earlier recording"
                if _save(tracker, log, title, count=None, stop=False, send=send):
                    print("interrupted, so the new recording has not been started", file=sys.stderr)
                    return
            _start(tracker, args, length)
        _save(tracker, log, f"saved to {args.folder}", count=args.count, stop=args.stop, send=send)
        _note_gate(tracker)


def _frame_length(args: argparse.Namespace, config: CoreConfig, status: FrameStatus) -> dict[str, Any]:
    """The arguments of `Frames.start`, or none if the user gave no length. Options that do not fit are refused."""
    from litex_conflation.host.views.text import describe_frame_length
    clocks = args.frame_clocks or args.frame_time and config.clocks(args.frame_time)
    wanted = ((FrameMode.CLOCKS, clocks) if clocks else (FrameMode.EVENTS, args.frame_events) if args.frame_events
        else (FrameMode.MARKER, 0) if args.frame_marker else None)
    is_new = args.init or _presets(args, config)
    if args.stop and (wanted or is_new):
        raise UsageError("--stop ends the frames, so it takes no option that starts them")
    if args.frame_events:
        check_range("--frame-events", args.frame_events, status.least_events, 2**64 - 1)
    if status.running and wanted not in (None, (status.mode, status.length)):
        raise UsageError(f"the core is cutting frames {describe_frame_length(status.mode, status.length, config)}; "
            "end those first, with `record DIR --stop`")
    if not (wanted or status.running) and (is_new or not (status.stored_words or args.stop or args.discard)):
        raise UsageError("no frames are running; start them with --frame-time, --frame-clocks, --frame-events or "
            "--frame-marker")
    return {"clocks": clocks, "events": args.frame_events, "marker": args.frame_marker} if wanted else {}


def _start(tracker: TrackerDriver, args: argparse.Namespace, length: dict[str, Any]) -> None:
    """A gate that is simply open is left alone, so that no event is discarded."""
    if tracker.gate.status().active and not (args.init or _presets(args, tracker.config)):
        tracker.frames.start(**length)
        _note_gate(tracker)
    else:
        with _gate_closed(tracker, args):
            tracker.frames.start(**length)


def _carry_on(tracker: TrackerDriver, args: argparse.Namespace, status: FrameStatus, *, may_open: bool) -> None:
    """A `record` that was killed as it started may have left the gate switched off. The same command opens it."""
    from litex_conflation.host.views.text import describe_frame_length
    length = describe_frame_length(status.mode, status.length, tracker.config)
    text   = f"carrying on with the frames that are cut {length}"
    if may_open and not tracker.gate.status().switch:
        tracker.gate.open(**_presets(args, tracker.config))
        text += ", and opening their gate"
    elif args.init or _presets(args, tracker.config):
        text += "; --init and the presets apply only to new ones"
    print(text, file=sys.stderr)
    _note_gate(tracker)


def _note_gate(tracker: TrackerDriver) -> None:
    """Show the gate's state, unless it is open without a limit."""
    from litex_conflation.host.views.text import describe_gate
    if (state := describe_gate(tracker.gate.status(), tracker.config)) != "open":
        print(f"the gate is {state}", file=sys.stderr)


def _save(tracker: TrackerDriver, log: FrameLog, title: str, *, count: int | None, stop: bool,
    send: Callable[[Histogram], None]) -> bool:
    """Save frames until they end. Returns whether the user has pressed Ctrl-C."""
    from litex_conflation.common.progress import step
    from litex_conflation.formats.snapshots.frame_log import FrameTotals
    from litex_conflation.host.views.text import describe_totals
    totals = FrameTotals()
    try:
        with _first_interrupt() as interrupted, step("Recording frames") as note:
            def is_enough() -> bool:
                return interrupted() or stop or count is not None and totals.whole >= count

            for batch in (frames := tracker.frames).batches(until=is_enough):
                file, *_ = log.save_all(batch)
                if frames._is_inherited and not totals.frames and not log._is_carrying_on:
                    link.notify(f"another recorder was reading these frames, and may have saved {file.name} too"
                        + ", and some after it"*tracker.config.has_stream
                        + "; count a file that its folder has too only once")
                for frame in batch:
                    totals.add(frame)
                    send(frame)
                note(f"{totals.frames:,} frames, {totals.late:,} late")
            return interrupted()
    finally:
        print(f"{title}: {describe_totals(totals)}")
        link.warn(totals.info.warnings if totals.info else [])


@contextlib.contextmanager
def _first_interrupt() -> Iterator[Callable[[], bool]]:
    """Only note the first Ctrl-C, so that the last frames can be saved. A second one interrupts as usual."""
    def note(_number: int, _frame: object) -> None:
        signal.signal(signal.SIGINT, usual)
        print("\nstopping the frames, and saving the rest; Ctrl-C again leaves them in the core", file=sys.stderr)

    usual = signal.signal(signal.SIGINT, note)
    try:
        yield lambda: signal.getsignal(signal.SIGINT) is not note
    finally:
        signal.signal(signal.SIGINT, usual)
