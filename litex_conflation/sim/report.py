# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `sim` and `bench` report about a run: the fields of `--report`, and the same in words."""

from collections.abc import Iterator
from typing import Any

from litex_conflation.engines._registry import description_for
from litex_conflation.host import Status
from litex_conflation.sim.models.memories import DRAMS
from litex_conflation.sim.system import System

_NOTICEABLE = 0.001 # The share of the clocks in which the source must have waited to call that a limit.


def rate_report(system: System, status: Status, cycles: int) -> dict[str, Any]:
    """The counts and rates of a stream that took `cycles` event clocks."""
    def per_cycle(count: float) -> float:
        return count/cycles if cycles else 0.0

    return {
        "events":             status.events,
        "dropped":            status.dropped,
        "cycles":             cycles,
        "events_per_cycle":   per_cycle(status.events),
        "events_per_second":  per_cycle(status.events)*system.event_freq,
        "merged":             status.merged,
        "stall_cycles":       status.stalls,
        "memory_reads":       status.reads,
        "memory_writes":      status.writes,
        "memory_utilization": per_cycle(status.reads + status.writes)*system.event_freq/system.words_per_second,
        "log_capacity":       status.log_capacity,
        "log_peak":           status.log_peak,
        "table_full":         status.table_full,
    }


def summary(system: System, report: dict[str, Any]) -> str:
    """A report in words: the rate, what limits it, and that the counts were checked."""
    events, cycles = report["events"], report["cycles"]
    has_log = system.config.region.bulk_bytes > 0
    title   = description_for(system.config).title(system.config)
    lines   = [f"{title} on {system.memory}, events at {system.event_freq/1e6:g} MHz"]
    if rate := report.get("offered_rate"):
        lines.append(f"Offered    {rate:g} a clock, {rate*system.event_freq/1e6:.1f} million a second; "
            f"{report['dropped']:,} dropped")
    lines += [
        f"Events     {events:,} in {cycles:,} clocks: {report['events_per_cycle']:.3f} a clock, "
        f"{report['events_per_second']/1e6:.1f} million a second" + (", until the log was empty" if has_log else ""),
        *(_statistics(report) if system.with_statistics else []),
        *([f"Log        at most {report['log_peak']:,} events, of {report['log_capacity']:,}"] if has_log else []),
        *_limit(system, report),
        *(f"Snapshot   {each['events']:,} events, exact: {each['file']}" for each in report["snapshots"]),
        *_frames(report),
        f"Histogram  {report['keys']:,} keys, exact: it equals numpy's count"
        + (" of the accepted events" if report.get("dropped") else "")
        + (", except that some counts saturated" if report["saturated"] else ""),
    ]
    return "\n".join(lines)


def _statistics(report: dict[str, Any]) -> Iterator[str]:
    yield f"Merged     {report['merged']:,} ({report['merged']/max(report['events'], 1):.1%})"
    yield (f"Memory     {report['memory_reads']:,} reads, {report['memory_writes']:,} writes, "
        f"{report['memory_utilization']:.1%} of its command slots")


def _frames(report: dict[str, Any]) -> Iterator[str]:
    if "frames" not in report:
        return
    folder, late = report["frames_folder"], report["late_frames"]
    yield f"Frames     {report['frames']:,}, each an exact slice of the stream" + (f": {folder}" if folder else "")
    if late:
        yield (f"Late       {late:,} of them grew, as the one before had not left the table in time; "
            "use longer frames, fewer key bits or a larger --ring-size")


def _limit(system: System, report: dict[str, Any]) -> Iterator[str]:
    """What held the rate down, and what to do about it."""
    stalled = report["stall_cycles"]/max(report["cycles"], 1)
    if report.get("table_full"):
        yield "Limit      the table, which has filled up; give a larger --capacity, or cut the stream into frames"
    elif dropped := report.get("dropped"):
        yield f"Limit      the memory: {dropped/(dropped + report['events']):.1%} of the events were dropped"
    elif stalled >= _NOTICEABLE:
        yield f"Limit      the memory: the source waited in {stalled:.1%} of the clocks"
    elif system.with_backpressure and not system.with_statistics:
        yield "Limit      not known: a core without statistics does not count how long the source waits"
        return
    elif _may_have_been_buffered(system, report):
        yield "Limit      not known: the core took every event, but its buffers can hide an overload for that long"
        yield "Note       a sustained rate needs a longer stream; try ten times the events"
        return
    else:
        yield "Limit      none: the core kept up with the source"
        return
    if not system.config.region.bulk_bytes:
        options = "--engine log" + ("" if system.memory in DRAMS else " --memory ddr4")
        yield f"Remedy     the log engine uses DRAM in bursts, so its rate does not depend on the keys: {options}"


def _may_have_been_buffered(system: System, report: dict[str, Any]) -> bool:
    """Whether the log held more than a tenth of the stream, or the core worked on for a tenth of it after its end.

    The time shows what no register does: the events that waited on chip.
    """
    offered = report["events"]/(report.get("offered_rate") or system.config.sink_events)
    return report["events"] < 10*report.get("log_peak", 0) or report["cycles"] > 1.1*offered
