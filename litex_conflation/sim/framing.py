# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Replaying a stream in frames, and checking each against its slice of the stream."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from litex_conflation.common import MAX_KEY_WIDTH, Config, ConflationError, UsageError, check_range
from litex_conflation.formats.snapshots.frame_log import FrameLog, FrameTotals
from litex_conflation.host import CoreConfig, Histogram, SnapshotInfo, TrackerDriver, WideHistogram
from litex_conflation.sim.checks import checked_pages
from litex_conflation.sim.streams._wide import Reference
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Slicer, Spool

_STUCK_CLOCKS = 10**7 # After this many event clocks in which no event was taken, the replay is given up.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Framing:
    """Frames of so many `clocks` or `events`, or ending with each event whose key is `marker`. They go to `folder`."""
    clocks: int | None  = None
    events: int | None  = None
    marker: int | None  = None
    folder: Path | None = None

    def check(self, config: Config) -> None:
        if self.events is not None:
            check_range("--frame-events", self.events, config.sink_events, 2**64 - 1)
        if self.marker is not None:
            check_range("--frame-marker", self.marker, 0, 2**min(config.key_width, MAX_KEY_WIDTH) - 1)
        if self.folder:
            if self.folder.is_dir() and (earlier := next(self.folder.glob("*-run*-frame*.npz"), None)):
                raise UsageError(f"{self.folder} has frames already, such as {earlier.name}; give --frames another "
                    "folder, or empty this one")
            FrameLog(self.folder)


class _CountSum:
    """Checks each frame against its slice of the stream. Their `total` saturates as a snapshot would."""
    def __init__(self, spool: Spool, config: CoreConfig) -> None:
        self._slicer = Slicer(spool)
        self._counts = np.zeros(spool.max_key + 1, np.uint64)
        self._most   = np.uint64(2**config.counter_width - 1)

    def add(self, frame: Histogram, events: int) -> None:
        expected = np.minimum(self._slicer.count(events), self._most)
        for keys, counts in checked_pages([(frame.keys, np.asarray(frame.counts))], expected, events):
            self._counts[keys] += counts

    def total(self, info: SnapshotInfo) -> Histogram:
        keys = np.flatnonzero(self._counts)
        info = dataclasses.replace(info, saturated=info.saturated or bool(self._counts.max() > self._most))
        return Histogram(keys, np.minimum(self._counts[keys], self._most), info=info)


class _RecordSum:
    """The same for the hash engine."""
    def __init__(self, spool: Spool, config: CoreConfig) -> None:
        assert config._record
        self._reference = Reference(spool, config._record)
        self._most      = np.uint64(2**config.counter_width - 1)
        self._frames: list[Histogram] = []

    def add(self, frame: Histogram, events: int) -> None:
        self._reference.clear()
        self._reference.check(frame)
        self._frames.append(frame)
        if sum(map(len, self._frames[1:])) > len(self._frames[0]):
            self._frames = [WideHistogram._sum(self._frames)]

    def total(self, info: SnapshotInfo) -> Histogram:
        total = WideHistogram._sum(self._frames)
        sums  = {name: np.minimum(total.columns[name], self._most) for name in ("count", "events")}
        is_cut = any((total.columns[name] > self._most).any() for name in sums)
        return WideHistogram(total.keys, total.columns | sums,
            info=dataclasses.replace(info, saturated=info.saturated or is_cut))


def replay_in_frames(framing: Framing, driver: TrackerDriver, spool: Spool, *, rate: float | None,
    progress: Callable[[int], None]) -> tuple[Histogram, dict[str, Any]]:
    """Send the whole stream, and read, check and save its frames. Returns their sum, and their part of the report.

    The gate is on from the first event to the last, so the frames' real time is that of the stream.
    """
    replay = Replay(driver)
    replay.drive_gate(True, marker=framing.marker)
    while driver.gate.status().switched_on:
        driver.bus.pause(0.001)
    with driver.snapshot(clear=True) as snapshot: # The time since the init is to be in no frame.
        empty = snapshot.info
    driver.frames.start(clocks=framing.clocks, events=framing.events, marker=framing.marker is not None)
    driver.bus.pause(0.01) # Let the framer send its first TAKE, so that the first frame begins as the gate comes on.
    replay.start(rate=rate)

    log    = FrameLog(framing.folder) if framing.folder else None
    totals = FrameTotals()
    summed = (_RecordSum if driver.config.capacity else _CountSum)(spool, driver.config)
    for frame in driver.frames.read(until=_end_of_replay(driver, replay, progress)):
        info = frame.info
        assert info is not None
        if info.start != (start := totals.info.events if totals.info else 0):
            raise ConflationError(f"a frame starts at event {info.start:,}, and the one before it ends at {start:,}")
        summed.add(frame, info.event_count)
        if info.partial and not (info.event_count or info.dropped):
            continue # The stream has ended with a whole frame.
        if framing.marker is not None and not totals.frames and info.event_count + info.dropped < spool.events:
            # The core calls the first frame partial, as it did not begin at a marker. But here it begins with the
            # stream, so it is whole.
            frame.info = dataclasses.replace(info, partial=False)
        totals.add(frame)
        if log:
            log.save(frame)
    replay.drive_gate(False)

    return summed.total(totals.info or empty), {
        "frames": totals.frames, "late_frames": totals.late, "frames_folder": framing.folder and str(framing.folder)}


def _end_of_replay(driver: TrackerDriver, replay: Replay, progress: Callable[[int], None]) -> Callable[[], bool]:
    """A function that says whether the last event has been taken. It raises if the stream has stopped moving."""
    sent = moved_at = -1

    def has_ended() -> bool:
        nonlocal sent, moved_at
        before, sent, now = sent, replay.sent, driver.csr_map.read(driver.bus, "tracker_clocks")
        if sent != before:
            moved_at = now
        elif now - moved_at > _STUCK_CLOCKS:
            raise ConflationError(f"the stream is stuck after {sent:,} events")
        progress(sent)
        return replay.done

    return has_ended
