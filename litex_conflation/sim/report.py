# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `sim` and `bench` report about a run: the fields of `--report`, and the same in words."""

from typing import Any

from litex_conflation.common import LogConfig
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
    }


def summary(system: System, report: dict[str, Any]) -> str:
    """A report in words: the rate, what limits it, and that the counts were checked."""
    events, cycles, rate = report["events"], report["cycles"], report.get("offered_rate")
    dropped = report.get("dropped", 0)
    has_log = isinstance(system.config, LogConfig)
    engine  = "log engine" if has_log else f"{system.config.queue} queue"
    limited = dropped or report["stall_cycles"] >= _NOTICEABLE*max(cycles, 1)
    lines   = [
        f"{engine} on {system.memory}, events at {system.event_freq/1e6:g} MHz",
        rate and f"Offered    {rate:g} a clock, {rate*system.event_freq/1e6:.1f} million a second; {dropped:,} dropped",
        f"Events     {events:,} in {cycles:,} clocks: {report['events_per_cycle']:.3f} a clock, "
        f"{report['events_per_second']/1e6:.1f} million a second" + ", up to the log's last count"*has_log,
        f"Merged     {report['merged']:,} ({report['merged']/max(events, 1):.1%})",
        f"Memory     {report['memory_reads']:,} reads, {report['memory_writes']:,} writes, "
        f"{report['memory_utilization']:.1%} of its command slots",
        has_log and f"Log        at most {report['log_peak']:,} events, of {report['log_capacity']:,}",
        f"Limit      {_limit(report) if limited else 'none: the core kept up with the source'}",
        has_log and not limited and events < 10*report["log_peak"] and
            "Note       the log held much of this stream; only one of ten times its peak shows a sustained rate",
        limited and not has_log and system.memory in DRAMS and
            "Remedy     --engine log uses the memory in bursts, so its rate does not depend on the keys",
        *(f"Snapshot   {each['events']:,} events, exact: {each['file']}" for each in report["snapshots"]),
        f"Histogram  {report['keys']:,} keys, exact: it equals numpy's count" + " of the accepted events"*bool(dropped)
        + ", except that some counts saturated"*report["saturated"],
    ]
    return "\n".join(line for line in lines if isinstance(line, str))


def _limit(report: dict[str, Any]) -> str:
    if dropped := report.get("dropped"):
        return f"the memory: {dropped/(dropped + report['events']):.1%} of the events were dropped"
    return f"the memory: the source waited in {report['stall_cycles']/max(report['cycles'], 1):.1%} of the clocks"
