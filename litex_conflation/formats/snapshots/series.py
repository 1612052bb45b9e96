# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading a folder of frames, or a log, back as frames that follow one another. Files are opened one at a time."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from litex_conflation.common import UsageError
from litex_conflation.formats.output import SUFFIXES
from litex_conflation.formats.snapshots._joint_axes import joint_axes
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.text.cells import plural, quoted
from litex_conflation.formats.text.source import FilePath

# As in tracker-run001-interval000003, or just frame3.
_NAME = re.compile(r"(?P<name>[^.].*?)??(-run(?P<run>[0-9]+)-(?P<kind>[a-z]+))?(?P<number>[0-9]+)")

# What must be the same in all the files, and what an error calls it.
_SHARED = {
    "key_width": "key width", "weight_width": "weight width", "first": "range of keys", "last": "range of keys",
    "min_count": "lowest count", "clock_frequency": "clock", "key_fields": "key fields",
}

_MERGED_AT = 2**20 # Counters that may wait to be added to a sum.


class Frame(NamedTuple):
    """What one file adds to those before it.

    `start`, `end` and `live` are in clocks. The first frame starts at 0, and a new run where the last one ended.
    In a series without clocks, each frame counts as one clock.
    """
    histogram: Histogram
    start:     int
    end:       int
    live:      int
    late:      bool
    new_run:   bool


class _File(NamedTuple):
    run:    int
    number: int
    path:   Path
    kind:   str


class Series:
    """The numbered snapshots in `folder`. `name` picks a tracker, if several have logged there.

    A snapshot that was not cleared is part of the next one. It is subtracted from that, so no two frames overlap.
    A recording begins with a partial frame: all that the core had counted before. `with_lead_in` keeps it.

    A calibration, unit or label that only some of the files have applies to them all. Files may contradict each other
    in those that the caller will replace, which `own_axes` names, as in ["unit", "y_calibration"].

    first     The first file's histogram, with what the first and the last file say of the axes.
    left_out  The events of a lead-in that was not kept.
    info      The frames' events, times and faults added up, as far as the iteration has come. None for CSV.
    late      How many of those frames are late.
    """
    def __init__(self, folder: FilePath, *, name: str | None = None, with_lead_in: bool = True,
        own_axes: Collection[str] = ()) -> None:
        self._files   = _list_files(Path(folder), name)
        self.first    = Histogram.load(self._files[0].path)
        self.left_out = 0
        if not with_lead_in and len(self._files) > 1 and (info := self.first.info) and info.partial:
            del self._files[0]
            self.first, self.left_out = Histogram.load(self._files[0].path), info.event_count
        self.info: SnapshotInfo | None = None
        self.late     = 0
        self._missing = self._restarts = self._end = 0
        self._own_axes = own_axes
        self._axes     = self.first.info.axes if self.first.info else ()
        with contextlib.suppress(UsageError): # The iteration refuses that file in its turn.
            self._load(self._files[-1])
        if self.first.info:
            self.first.info = dataclasses.replace(self.first.info, axes=self._axes)

    def __len__(self) -> int:
        return len(self._files)

    @property
    def clock_frequency(self) -> int:
        return self.first.info.clock_frequency if self.first.info else 0

    @property
    def warnings(self) -> list[str]:
        """As `SnapshotInfo.warnings`, for the frames so far."""
        gaps = [f"the folder lacks {plural(self._missing, 'event')} between its files"] if self._missing else []
        return (self.info.warnings if self.info else []) + gaps

    def __iter__(self) -> Iterator[Frame]:
        self.info, self.late, self._missing, self._restarts = None, 0, 0, 0
        earlier_file, earlier = self._files[0], self.first
        offset = end = 0 # `offset` turns the clocks of the present run into those of the series.
        for index, file in enumerate(self._files):
            whole   = added = self._load(file) if index else self.first
            new_run = _run(file, whole) != _run(earlier_file, earlier)
            if index and not new_run:
                if _same_start(file, whole, earlier):
                    if file.number == earlier_file.number and earlier.includes(whole):
                        continue # A reader died while it changed the log's format, and left the interval in two files.
                    added = _subtract(file, whole, earlier_file, earlier)
                elif whole.info and earlier.info:
                    if whole.info.start < earlier.info.events or whole.info.start_clock < earlier.info.end_clock:
                        raise UsageError(f"{file.path} starts before the end of {earlier_file.path.name}, so the two "
                            "are not frames of one series")
                    self._missing += whole.info.start - earlier.info.events
            earlier_file, earlier = file, whole

            if (info := added.info) and info.clock_frequency:
                offset = end - info.start_clock if new_run or not index else offset
                frame  = Frame(added, offset + info.start_clock, offset + info.end_clock, info.live_clocks, info.late,
                    new_run)
            else:
                frame = Frame(added, end, end + 1, 1, False, new_run)
            end = frame.end
            self._note(frame)
            yield frame

    def _load(self, file: _File) -> Histogram:
        histogram = Histogram.load(file.path)
        own, first = histogram.info, self.first.info
        differences = ["format"] if (type(histogram), own is None) != (type(self.first), first is None) else [
            text for field, text in _SHARED.items() if own and getattr(own, field) != getattr(first, field)]
        if own and not differences:
            if (axes := joint_axes(self._axes, own.axes, replaced=self._own_axes)) is None:
                differences = ["axes"]
            else:
                self._axes, histogram.info = axes, dataclasses.replace(own, axes=axes)
        if differences:
            raise UsageError(f"{self._files[0].path} and {file.path.name} differ in their {differences[0]}; "
                "move the files of one kind to another folder")
        return histogram

    def _note(self, frame: Frame) -> None:
        self.late      += frame.late
        self._restarts += frame.new_run
        self._end       = frame.end
        if info := frame.histogram.info:
            self.info = dataclasses.replace(self.info.followed_by(info) if self.info else info,
                late=False, partial=False)


def _list_files(folder: Path, name: str | None) -> list[_File]:
    """In time order. The log's own notes are hidden files, and are left out with all else that has no number."""
    series: dict[tuple[str, str], list[_File]] = {}
    for entry in os.listdir(folder):
        stem, suffix = os.path.splitext(entry)
        if suffix.lower() in SUFFIXES and (match := _NAME.fullmatch(stem)):
            file = _File(int(match["run"] or 0), int(match["number"]), folder/entry, match["kind"] or "")
            series.setdefault((match["name"] or "", file.kind), []).append(file)
    # A log's names say what they are. Beside those, a stray sum2.npz is not a second series.
    found = [key for key in sorted(series) if key[1]] or sorted(series)
    names = ", ".join(dict.fromkeys(quoted(each) for each, _ in found))
    if not found:
        raise UsageError(f"{folder} has no numbered snapshots, such as `record` and `watch --log` save")
    if not (chosen := [key for key in found if name in (None, key[0])]):
        raise UsageError(f"{folder} has no files of {quoted(str(name))}, only of {names}")
    if len({each for each, _ in chosen}) > 1:
        raise UsageError(f"{folder} has files of several trackers; choose one with --tracker: {names}")
    if len(chosen) > 1:
        raise UsageError(f"{folder} has both {chosen[0][1]} and {chosen[1][1]} files, which may count the same events; "
            "put one kind into a folder of its own")
    return sorted(series[chosen[0]])


def _run(file: _File, histogram: Histogram) -> tuple:
    return file.run, histogram.info and (histogram.info.boot_id, histogram.info.run)


def _same_start(file: _File, later: Histogram, earlier: Histogram) -> bool:
    """Whether no clear lies between two files of one run."""
    if later.info and earlier.info:
        return all(getattr(later.info, name) == getattr(earlier.info, name)
            for name in ("interval", "start", "start_clock"))
    return file.kind == "snapshot" and later.includes(earlier)


def _subtract(file: _File, later: Histogram, earlier_file: _File, earlier: Histogram) -> Histogram:
    info = None
    if (new := later.info) and (old := earlier.info):
        if new.min_count > 1:
            raise UsageError(f"{file.path} includes {earlier_file.path.name}, but has only the counts from "
                f"{new.min_count:,}, so what it adds is not known")
        info = dataclasses.replace(new,
            start       = old.events,
            dropped     = new.dropped - old.dropped,
            start_clock = old.end_clock,
            live_clocks = new.live_clocks - old.live_clocks,
            real_clocks = None if new.real_clocks is None else new.real_clocks - (old.real_clocks or 0))
    shrinks = info and min(info.event_count, info.dropped, info.end_clock - info.start_clock, info.live_clocks) < 0
    if shrinks or not later.includes(earlier):
        raise UsageError(f"{file.path} starts where {earlier_file.path.name} does, but does not include it, so the two "
            "are not of one series")
    return later._less(earlier, info)


def _add_up(histograms: Iterable[Histogram]) -> Histogram:
    """The sum of one or more, without `info`."""
    parts: list[Histogram] = []
    waiting = 0
    for histogram in histograms:
        parts.append(histogram)
        waiting += len(histogram) + 1
        if waiting > max(_MERGED_AT, len(parts[0])):
            parts, waiting = [histogram._sum(parts)], 0
    return parts[0]._sum(parts)
