# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Status and results as text for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rich.bar import Bar
from rich.table import Table
from rich.text import Text

from litex_conflation.common import MAX_KEY_WIDTH
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.formats.snapshots.frame_log import FrameTotals
from litex_conflation.formats.snapshots.info import LATE_NOTE, SnapshotInfo, describe_faults
from litex_conflation.formats.text.cells import plural
from litex_conflation.host.driver.frames import FrameStatus
from litex_conflation.host.driver.gate import GateStatus
from litex_conflation.host.driver.status import _LOST_CLOCK, CoreConfig, Status
from litex_conflation.protocol import COUNTS, TOKEN_FRAMES, FrameMode, State

_NOTICEABLE = 0.01 # If this share of the offered events waits or is dropped, the memory is called the limit.

_FULL_LIMIT = "the table, which is full"
_TABLE_FULL = "the table is full, and takes no event until a snapshot is cleared, as by `snapshot --clear`"


def metric(value: float, unit: str = "") -> str:
    """Three digits and a prefix, as in 12.5 M."""
    for prefix in ("", "k", "M", "G", "T", "P", "E"):
        if abs(value) < 999.5 or prefix == "E":
            break
        value /= 1000
    return f"{value:.3g} {prefix}{unit}".strip()


def percent(part: float, whole: float) -> str:
    share = 100*part/whole if whole else 0
    return "<0.1 %" if 0 < share < 0.05 else f"{min(share, 100):.1f} %"


def describe_core(name: str, config: CoreConfig) -> str:
    weights = f"{config.weight_width}-bit weights, " if config.weight_width else ""
    engine  = f"{config.engine} queue of {config.depth}" if config.depth else f"{config.engine} engine"
    extras  = "times, "*config.has_times + f"{config.flag_width} flags, "*(config.flag_width > 0)
    extras += "stream port, "*config.has_stream
    return (f"{name}: {config.key_width}-bit keys, {weights}{config.counter_width}-bit counts, {extras}"
        f"{engine}, {metric(config.event_clk_freq, 'Hz')}")


def describe_log(status: Status) -> str:
    return (f"{percent(status.log_fill, status.log_capacity)} full: {status.log_fill:,} of "
        f"{status.log_capacity:,} events; at most {percent(status.log_peak, status.log_capacity)} since init")


def _describe_table(status: Status, config: CoreConfig) -> str:
    """The hash engine's fill. A key's events may wait in the log for a while before it has a record."""
    return (f"{status.table_fill:,} records, {100*status.table_fill/config.capacity:.1f} % of the capacity of "
        f"{config.capacity:,} keys")


def describe_snapshot(info: SnapshotInfo) -> str:
    text = f"run {info.run}, interval {info.interval}, snapshot {info.serial}: {plural(info.event_count, 'event')}"
    return text + (f" after the first {info.start:,}" if info.start else "")


def describe_times(info: SnapshotInfo) -> list[str]:
    """A snapshot's real, live and dead time and its rates, as lines. There are none if its core keeps no time."""
    if not (times := info.times):
        return []
    if not times.real:
        return ["no real time: the gate was closed throughout"]
    line = (f"real time {duration(times.real)}, live time {duration(times.live)}, "
        f"dead time {percent(times.dead, times.real)}")
    if times.live:
        line += f"; {metric(info.event_count/times.real)} events/s"
    if times.live and times.dead:
        line += f", or {metric(info.event_count/times.live)} for each live second"
    return [line] + [LATE_NOTE]*info.late


def describe_totals(totals: FrameTotals) -> str:
    if not totals.info:
        return "no frames"
    kinds = [f"{count:,} {kind}" for kind, count in (("partial", totals.frames - totals.whole), ("late", totals.late))
        if count]
    first = plural(totals.frames, "frame") + (f" ({', '.join(kinds)})" if kinds else "")
    return "\n".join([f"{first} with {plural(totals.info.event_count, 'event')}", *describe_times(totals.info)])


def describe_gate(gate: GateStatus, config: CoreConfig) -> str:
    limits = [f"{duration(clocks/config.event_clk_freq)} of {kind} time"
        for kind, clocks in (("real", gate.real_clocks), ("live", gate.live_clocks)) if clocks]
    preset = " or ".join(limits + [plural(gate.events, "event")]*(gate.events > 0))
    if not gate.switch:
        return "closed: it is switched off, and events are discarded"
    if gate.expired:
        return f"closed by its preset of {preset}, and events are discarded"
    state = ("open" if gate.open else "switched on, but its pin holds it closed" if gate.switched_on else
        "waiting for the design to raise gate_enable")
    return state + (preset and f", with a preset of {preset}")


def _gate_rows(status: Status, config: CoreConfig) -> list[tuple[str, str]]:
    """What a gate has discarded since the init, and the time that has elapsed, as pairs of a label and a text."""
    if status.gate_real is None or status.gate_live is None:
        return []
    real = status.gate_real/config.event_clk_freq
    live = min(status.gate_live/config.event_clk_freq, real) # It is read a moment later, and so can be ahead.
    return [
        ("discarded", f"{status.gate_discarded:,} while the gate was closed"),
        ("elapsed",   f"real time {duration(real)}, live time {duration(live)}, "
            f"dead time {percent(real - live, real)}"),
    ]


def describe_frame_length(mode: FrameMode, length: int, config: CoreConfig) -> str:
    if mode == FrameMode.MARKER:
        return "at each marker"
    if mode == FrameMode.EVENTS:
        return f"every {plural(length, 'event')}"
    return f"every {plural(length, 'clock')} ({duration(length/config.event_clk_freq)})"


def describe_frames(frames: FrameStatus, config: CoreConfig) -> str:
    state = f"cut {describe_frame_length(frames.mode, frames.length, config)}" if frames.running else "stopped"
    if frames.full:
        return f"{state}\nthe ring is full, so the present frame grows until `litex_conflation record` makes room"
    return f"{state}; the ring is " + (
        f"{percent(frames.stored_words, frames.ring_words)} full" if frames.stored_words else "empty")


def difference(now: Status, before: Status | None) -> dict[str, int]:
    """How far each running count has moved; since init, if there is no `before` or an init came between."""
    names = COUNTS + ("gate_discarded",)*(now.gate_discarded is not None)
    if before is None or before.run != now.run or before.clocks > now.clocks:
        return {name: getattr(now, name) for name in names}
    return {name: max(getattr(now, name) - getattr(before, name), 0) for name in names}


def rate_limit(change: Mapping[str, int], *, has_log: bool = False) -> str:
    """What holds the event rate down, from the `difference` over a stretch of time."""
    events, held_up = change["events"], change["stalls"] + change["dropped"]
    if not events and not held_up:
        return "the gate, which discards every event" if change.get("gate_discarded") else "the source, which is idle"
    if held_up < _NOTICEABLE*(events + held_up):
        return "the source: the core " + ("nearly always" if held_up else "always") + " kept up"
    if has_log: # It may take several events at once, so the clocks with an offer cannot be worked out.
        return f"the memory: the core took {events/max(change['clocks'], 1):.3g} events a clock, and was offered more"
    text = f"the memory: the core took {events/(events + held_up):.3g} events a clock when offered"
    if events:
        text += (f"\n{percent(change['merged'], events)} merged, which left "
            f"{(change['reads'] + change['writes'])/events:.3g} memory accesses an event")
    return text


def _saturated(status: Status) -> bool:
    return status.saturated or status.held and status.snapshot_saturated


def status_faults(status: Status, config: CoreConfig) -> list[str]:
    faults = describe_faults(dropped=status.dropped, saturated=_saturated(status),
        memory_error=status.memory_error and not status.clock_lost, counter_width=config.counter_width)
    return [fault.replace("the counts", "the counts since init") for fault in faults] + (
        [_LOST_CLOCK]*status.clock_lost + [_TABLE_FULL]*status.table_full)


def describe_state(status: Status, config: CoreConfig | None = None) -> str:
    if status.owner == TOKEN_FRAMES:
        return "counting, in frames"
    if status.held:
        return f"counting; {status.holder} holds snapshot {status.serial}"
    if status.state == State.UNINITIALISED:
        return "not initialised: " + ("run `litex_conflation init`" if status.memory_ready else
            "the memory is not ready" + (f"; {config.calibration_advice}" if config else ""))
    return "initialising" if status.state == State.INITIALISING else "counting"


def status_rows(status: Status, before: Status, config: CoreConfig) -> list[tuple[str, str]]:
    """What the `status` command prints, as pairs of a label and a text.

    `before` is a reading from a moment ago, which gives the present rate and what limits it. If no event
    has come since then, the limit is judged over the whole time since init.
    """
    state   = describe_state(status, config)
    cleared = f", of which {status.snapshot_start:,} were cleared" if status.snapshot_start else ""
    if status.clock_lost:
        state = "stopped, because the event clock lost its lock" + f"; {status.holder} holds a snapshot"*status.held
    elif status.state in (State.COUNTING, State.FREEZING, State.HELD) and 0 < before.clocks == status.clocks:
        state += "\nthe event clock has stopped, and no new snapshot can be held until it runs"
    if status.scan_yields:
        state += "\nits scan is waiting, because the source cannot wait and needs the memory"
    if status.held and status.owner != TOKEN_FRAMES:
        state += "\nif nobody is reading it, use `snapshot --take-over` or `release`"
    rows = [
        ("state",     state),
        ("position",  f"run {status.run}, interval {status.interval}, snapshot {status.serial}"),
        ("events",    f"{status.events:,}{cleared}"),
        ("dropped",   f"{status.dropped:,}"),
        ("saturated", "yes" if _saturated(status) else "no"),
        *_gate_rows(status, config),
    ]
    if config.capacity:
        rows.append(("table", _describe_table(status, config)))
    if status.log_capacity:
        rows.append(("log", describe_log(status)))
    if status.clocks and config.event_clk_freq:
        recent  = difference(status, before)
        flowing = recent["clocks"] and any(map(recent.get, ("events", "stalls", "dropped", "gate_discarded")))
        limit   = rate_limit(recent if flowing else difference(status, None), has_log=bool(status.log_capacity))
        if status.table_full:
            limit = _FULL_LIMIT
        elif not flowing:
            limit = f"so far {limit}"
        if status.dropped and not flowing:
            limit += "\nunless the drops came before init had ended"
        now  = recent["events"]/recent["clocks"] if flowing else 0
        mean = status.events/status.clocks
        rows += [
            ("rate",   f"{metric(now*config.event_clk_freq)} events/s now ({now:.3g} a clock)\n"
                f"{metric(mean*config.event_clk_freq)} events/s over the "
                f"{duration(status.clocks/config.event_clk_freq)} of core time since init"),
            ("merged", f"{status.merged:,} ({percent(status.merged, status.events)} of the events)"),
            ("stalls", f"{status.stalls:,} ({percent(status.stalls, status.clocks)} of the clocks)"),
            ("memory", f"{plural(status.reads, 'read')}, {plural(status.writes, 'write')}"),
            ("limit",  limit),
        ]
    if status.refused:
        rows.append(("refused", f"{plural(status.refused, 'command')}; the last for {status.refusal.name}"))
    return rows + [("warning", fault) for fault in status_faults(status, config)]


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= (2*size if size > 1 else size) or unit == "us":
            break
    return f"{seconds/size:.4g} {unit}"


def top_table(best: Sequence[tuple[int, int]], info: SnapshotInfo, *, names: Mapping[int, str], hex_keys: bool,
    bars: bool) -> Table:
    """The hottest keys. With weights the total is unknown, so there is no share."""
    table = Table(box=None, pad_edge=False, header_style="bold", expand=bars)
    fields = [] if hex_keys else parse_key_fields(info.key_fields)
    for heading in [field.name for field in fields] or ["key"]:
        table.add_column(heading, justify="right", no_wrap=True)
    if names:
        table.add_column("name", no_wrap=True, max_width=32 if bars else None, overflow="ellipsis")
    table.add_column("count", justify="right", no_wrap=True)
    if not info.weight_width:
        table.add_column("share", justify="right", no_wrap=True)
    if bars:
        table.add_column("", ratio=1)
    for key, count in best:
        full = info.saturated and count == 2**info.counter_width - 1
        row: list[Text | Bar] = [Text(cell)
            for cell in [field.spell(key) for field in fields] or [format_key(key, info.key_width, hex_keys)]]
        if names:
            row.append(Text(names.get(key, "")))
        row.append(Text(f"{count:,}+", "red") if full else Text(f"{count:,}"))
        if not info.weight_width:
            row.append(Text(percent(count, info.event_count)))
        if bars:
            row.append(Bar(best[0][1], 0, count, color="cyan"))
        table.add_row(*row)
    return table


def format_key(key: int, key_width: int, hexadecimal: bool) -> str:
    """A wide key is always in hexadecimal."""
    return f"0x{key:0{(key_width + 3)//4}x}" if hexadecimal or key_width > MAX_KEY_WIDTH else str(key)
