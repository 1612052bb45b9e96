# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The job that `sim` and `bench` share: replay a stream, take its snapshots, check them, and report."""

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.formats.output import replacing
from litex_conflation.formats.snapshots.save import Page
from litex_conflation.host import Snapshot, Status, TrackerDriver, check_output, save_pages
from litex_conflation.protocol import TOKEN_GATEWARE
from litex_conflation.sim.spool import Spool
from litex_conflation.sim.system import System
from litex_conflation.toolchain.progress import step

_PATIENCE = 2000 # Polls in which no event is taken, before the stream counts as stuck.


@dataclass(frozen=True, kw_only=True)
class Job:
    """A stream on a system, and the files wanted. Making one checks all that can be checked early.

    Snapshots are saved beside `output`, else beside `report`, else in `output_dir`, else here.
    """
    system:      System
    spool:       Spool
    snapshot_at: Sequence[int] = ()
    output:      Path | None   = None
    report:      Path | None   = None
    output_dir:  Path | None   = None

    def __post_init__(self) -> None:
        if max(self.snapshot_at, default=0) > self.spool.events:
            raise UsageError(f"--snapshot-at {max(self.snapshot_at)} is past the stream's {self.spool.events} events")
        if self.output_dir:
            if self.output_dir.exists() and not self.output_dir.is_dir():
                raise UsageError(f"the output directory {self.output_dir} is a file")
            self.output_dir.mkdir(parents=True, exist_ok=True)
        if self.output:
            check_output(self.output)
        if self.report and (self.report.is_dir() or not self.report.parent.is_dir()):
            raise UsageError(f"cannot write the report to {self.report}: it is a folder, or its folder is missing")
        if self.report and self.output and self.report.resolve() == self.output.resolve():
            raise UsageError(f"--output and --report both name {self.output}")

    def snapshot_path(self, number: int) -> Path:
        base = self.output or self.report or (self.output_dir or Path())/"histogram"
        return base.absolute().with_name(f"{base.stem}.snapshot{number}.csv")


def run_job(job: Job, driver: TrackerDriver, *,
    idle: Callable[[], contextlib.AbstractContextManager] = contextlib.nullcontext) -> dict[str, Any]:
    """Run `job` on a tracker that has just been initialised, write its files, and return its report.

    Every histogram is read from the gateware and compared with numpy's count of the spool. `idle`
    surrounds the last read-out, during which no event moves.
    """
    bus, csr = driver.bus, driver.csr_map
    alarms   = sorted(job.snapshot_at)
    snapshots: list[dict[str, Any]] = []

    def set_alarm() -> None:
        if len(snapshots) < len(alarms):
            csr.write(bus, "rig_alarm", alarms[len(snapshots)])
            csr.write(bus, "rig_arm", 1)

    with step(f"Counting {job.spool.events:,} events") as note:
        set_alarm()
        csr.write(bus, "rig_start", 1)
        sent, polls = 0, 0
        while len(snapshots) < len(alarms) or not csr.read(bus, "rig_done"):
            if len(snapshots) < len(alarms) and csr.read(bus, "tracker_owner") == TOKEN_GATEWARE:
                with driver.snapshot(take_over=True) as snapshot:
                    path = job.snapshot_path(len(snapshots) + 1)
                    snapshots.append({"events": snapshot.events, "file": str(path)})
                    set_alarm()
                    _save_checked(job, snapshot, path)
                continue
            bus.pause(0.01)
            sent, before = csr.read(bus, "rig_sent"), sent
            polls = 0 if sent != before else polls + 1
            if polls > _PATIENCE:
                raise ConflationError(f"the stream is stuck after {sent:,} of {job.spool.events:,} events")
            note(f"{sent:,}")

    with step("Reading the histogram"), driver.snapshot() as snapshot:
        if snapshot.events != job.spool.events:
            raise ConflationError(f"the core counted {snapshot.events:,} events of {job.spool.events:,}")
        report = _report(job.system, driver.status(), csr.read(bus, "rig_cycles"))
        with idle():
            report["keys"] = _save_checked(job, snapshot, job.output)
        report |= {"saturated": snapshot.info.saturated, "snapshots": snapshots}
    if job.report:
        with replacing(job.report) as file:
            file.write(json.dumps(report, indent=2).encode() + b"\n")
    return report


def _report(system: System, status: Status, cycles: int) -> dict[str, Any]:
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


def _save_checked(job: Job, snapshot: Snapshot, path: Path | None) -> int:
    """Read a snapshot and return its number of keys. A wrong one raises before the file is replaced."""
    expected = job.spool.count(snapshot.events)
    np.minimum(expected, np.uint64(2**job.system.config.counter_width - 1), out=expected)
    keys  = int(np.count_nonzero(expected))
    pages = checked_pages(snapshot.pages(), expected, snapshot.events)
    if path:
        save_pages(path, snapshot, pages)
    else:
        for _ in pages:
            pass
    return keys


def checked_pages(pages: Iterable[Page], expected: np.ndarray, events: int) -> Iterator[Page]:
    """Pass `pages` on, and raise unless they hold exactly `expected`, which is used up."""
    def wrong(key: int, count: int) -> ConflationError:
        return ConflationError(f"the histogram of {events:,} events is wrong: key {key} has count {count}, "
            f"and numpy counts {expected[key] if key < len(expected) else 0}")

    for keys, counts in pages:
        differs = (keys >= len(expected)) | (expected.take(keys, mode="clip") != counts)
        if differs.any():
            raise wrong(int(keys[differs][0]), int(counts[differs][0]))
        expected[keys] = 0
        yield keys, counts
    if expected.any():
        raise wrong(int(expected.argmax()), 0)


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
