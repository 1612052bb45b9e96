# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `sim` and `bench` report about a run: the fields of `--report`, and the same in words."""

from typing import Any

from litex_conflation.host import Status
from litex_conflation.sim.system import System


def rate_report(system: System, status: Status, cycles: int) -> dict[str, Any]:
    """The counts and rates of a stream that took `cycles` event clocks."""
    def per_cycle(count: float) -> float:
        return count/cycles if cycles else 0.0

    return {
        "events":             status.events,
        "cycles":             cycles,
        "events_per_cycle":   per_cycle(status.events),
        "events_per_second":  per_cycle(status.events)*system.event_freq,
        "merged":             status.merged,
        "stall_cycles":       status.stalls,
        "memory_reads":       status.reads,
        "memory_writes":      status.writes,
        "memory_utilization": per_cycle(status.reads + status.writes)*system.event_freq/system.words_per_second,
    }


def summary(system: System, report: dict[str, Any]) -> str:
    """A report in words: the rate, what limits it, and that the counts were checked."""
    events, cycles = report["events"], report["cycles"]
    stalled = report["stall_cycles"]/max(cycles, 1)
    lines   = [
        f"{system.config.queue} queue on {system.memory}, events at {system.event_freq/1e6:g} MHz",
        f"Events     {events:,} in {cycles:,} clocks: {report['events_per_cycle']:.3f} a clock, "
        f"{report['events_per_second']/1e6:.1f} million a second",
        f"Merged     {report['merged']:,} ({report['merged']/max(events, 1):.1%})",
        f"Memory     {report['memory_reads']:,} reads, {report['memory_writes']:,} writes, "
        f"{report['memory_utilization']:.1%} of its command slots",
        "Limit      " + (f"the memory: the source waited in {stalled:.1%} of the clocks" if stalled >= 0.001 else
            "none: the core kept up with the source"),
        *(f"Snapshot   {each['events']:,} events, exact: {each['file']}" for each in report["snapshots"]),
        f"Histogram  {report['keys']:,} keys, exact: it equals numpy's count"
        + (", except that some counts saturated" if report["saturated"] else ""),
    ]
    return "\n".join(lines)
