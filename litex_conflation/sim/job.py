# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The job that `sim` and `bench` share: replay a stream, take its snapshots, check them, and report."""

import contextlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.common.progress import step
from litex_conflation.formats.output import replacing
from litex_conflation.host import Snapshot, TrackerDriver, check_output, save_pages
from litex_conflation.protocol import TOKEN_GATEWARE
from litex_conflation.sim.checks import checked_pages
from litex_conflation.sim.framing import Framing, replay_in_frames
from litex_conflation.sim.report import rate_report
from litex_conflation.sim.streams._wide import Reference
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Spool
from litex_conflation.sim.system import System

Report = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Job:
    """A stream, the system to count it on, and the files to write. Bad paths are refused here, before any build.

    Snapshots are saved beside `output`, else beside `report`, else in `output_dir`, else in the working folder.
    With a `rate`, the source offers that many events in each event clock. The system should then have no back-pressure.
    `skipped_rows` is for the report: the rows of an event file that are not in the spool.
    With `framing` the system must have frames, and `output` is their sum.
    """
    system:       System
    spool:        Spool
    snapshot_at:  Sequence[int]  = ()
    output:       Path | None    = None
    report:       Path | None    = None
    output_dir:   Path | None    = None
    rate:         float | None   = None
    skipped_rows: int            = 0
    framing:      Framing | None = None

    def __post_init__(self) -> None:
        if max(self.snapshot_at, default=0) > self.spool.events:
            raise UsageError(f"--snapshot-at {max(self.snapshot_at)} is past the stream's {self.spool.events} events")
        if self.framing and self.snapshot_at:
            raise UsageError("--snapshot-at does not go with frames: while they run, the core takes no other snapshot")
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
        if self.framing:
            self.framing.check(self.system.config)

    def snapshot_path(self, number: int) -> Path:
        base = self.output or self.report or (self.output_dir or Path())/"histogram"
        return base.absolute().with_name(f"{base.stem}.snapshot{number}.csv")


def run_job(job: Job, driver: TrackerDriver, *,
    idle: Callable[[], contextlib.AbstractContextManager] = contextlib.nullcontext) -> Report:
    """Run `job` on a tracker that has just been initialised, write its files, and return its report.

    Every histogram is read from the gateware and compared with numpy's count of the spool. The last
    read-out, during which no event moves, runs inside `with idle()`, which may speed the simulation up.
    """
    report = _run_in_frames(job, job.framing, driver) if job.framing else _run_whole(job, driver, idle)
    report["distinct_keys"] = report["keys"]
    if job.report:
        with replacing(job.report) as file:
            file.write(json.dumps(report, indent=2).encode() + b"\n")
    return report


def _run_whole(job: Job, driver: TrackerDriver, idle: Callable[[], contextlib.AbstractContextManager]) -> Report:
    with step(f"Counting {job.spool.events:,} events") as note:
        def progress(sent: int) -> None:
            note(f"{sent:,}")
            if driver.config.capacity and driver.config.backpressure and driver.status().table_full:
                raise UsageError(f"the table is full after {sent:,} events, since the stream has more keys than its "
                    f"capacity of {driver.config.capacity:,}; give a larger --capacity, or cut the stream into frames")

        snapshots = _replay_with_snapshots(job, driver, Replay(driver), progress=progress)

    with step("Reading the histogram"), driver.snapshot() as snapshot:
        report = _rates(job, driver, snapshot.events)
        report |= _read(job, driver, snapshot, job.output, idle)
        return report | {"saturated": snapshot.info.saturated, "snapshots": snapshots}


def _run_in_frames(job: Job, framing: Framing, driver: TrackerDriver) -> Report:
    with step(f"Counting {job.spool.events:,} events in frames") as note:
        total, frames = replay_in_frames(framing, driver, job.spool, rate=job.rate,
            progress=lambda sent: note(f"{sent:,}"))
    assert total.info is not None
    report = _rates(job, driver, total.info.events)
    if job.output:
        total.save(job.output)
    return report | {"keys": len(total), "saturated": total.info.saturated, "snapshots": [], **frames}


def _rates(job: Job, driver: TrackerDriver, counted: int) -> Report:
    status = driver.status()
    if counted + status.dropped != job.spool.events:
        raise ConflationError(f"the core counted {counted:,} events of {job.spool.events:,}, "
            f"and dropped {status.dropped:,}")
    report = rate_report(job.system, status, Replay(driver).cycles)
    return report | {"offered_rate": job.rate, "skipped_rows": job.skipped_rows}


def _replay_with_snapshots(job: Job, driver: TrackerDriver, replay: Replay, *,
    progress: Callable[[int], None]) -> list[dict[str, Any]]:
    """Send the whole stream, and save the snapshots asked for on the way. Returns their entries in the report."""
    def is_triggered() -> bool:
        return driver.csr_map.read(driver.bus, "tracker_owner") == TOKEN_GATEWARE

    wanted    = sorted(job.snapshot_at)
    snapshots = []
    if wanted:
        replay.snapshot_at(wanted[0])
    replay.start(rate=job.rate)
    for number in range(1, len(wanted) + 1):
        replay.wait(is_triggered, progress=progress)
        with driver.snapshot(take_over=True) as snapshot:
            waited = replay.waited
            if number < len(wanted): # Ask for the next one now, so that it can be taken as soon as this is released.
                replay.snapshot_at(wanted[number])
            path = job.snapshot_path(number)
            snapshots.append({"events": snapshot.events, "file": str(path), "wait_cycles": waited,
                "read_cycles": _read(job, driver, snapshot, path)["read_cycles"]})
    replay.wait(progress=progress)
    return snapshots


def _read(job: Job, driver: TrackerDriver, snapshot: Snapshot, path: Path | None,
    idle: Callable[[], contextlib.AbstractContextManager] = contextlib.nullcontext) -> Report:
    """The snapshot's `keys`, and its `read_cycles`: the system clocks from when it was held until it had been read."""
    def since_held() -> float:
        clocks = driver.status().clocks - snapshot.info.end_clock - waited
        return clocks*job.system.clocks["sys"]/job.system.event_freq

    waited = Replay(driver).waited
    before = since_held()
    start  = getattr(driver.bus, "cycles", None) # A bench counts them, and `idle` slows its event clock down.
    with idle():
        keys = _save_checked(job, snapshot, path)
    cycles = since_held() if start is None else before + getattr(driver.bus, "cycles", 0) - start
    return {"keys": keys, "read_cycles": round(cycles)}


def _save_checked(job: Job, snapshot: Snapshot, path: Path | None) -> int:
    """Read a snapshot, check it, save it, and return its number of keys. A wrong one raises, and is not saved."""
    if record := job.system.config._record:
        Reference(job.spool, record).check(histogram := snapshot.read())
        if path:
            histogram.save(path)
        return len(histogram)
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
