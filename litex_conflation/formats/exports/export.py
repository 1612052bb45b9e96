# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Exporting a histogram, or a folder of frames, in the format that the output's suffix names."""

from __future__ import annotations

import copy
import dataclasses
import importlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from litex_conflation.common import ToolError, UsageError
from litex_conflation.formats.exports._measurement import Measurement
from litex_conflation.formats.output import check_output, replacing
from litex_conflation.formats.snapshots._flows import has_flows
from litex_conflation.formats.snapshots._profile import Profile
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.binned import Binned
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import LATE_NOTE, SnapshotInfo
from litex_conflation.formats.snapshots.series import Frame, Series, _add_up
from litex_conflation.formats.text.cells import printable
from litex_conflation.formats.text.source import FilePath

_FORMATS = {".nxs": "nexus", ".h5": "nexus", ".hdf5": "nexus", ".root": "root", ".spe": "spe",
    ".parquet": "parquet", ".ipfix": "ipfix", ".pprof": "pprof", ".info": "lcov", ".lcov": "lcov"}

# The other formats have a bin for each possible key.
_TABLES   = ("parquet", "ipfix")
_PROFILES = ("pprof", "lcov")

_MAX_BINS        = 2**24 # The table is dense, and is held in memory several times over.
_MAX_SERIES_BINS = 2**30 # Bins of all frames together. Every bin has to be compressed, even if its count is 0.


class Exporter:
    """Writes the keys from `first` to `last` to `path`. Making one checks the path, and that its library is there.

    A profile needs `elf`, the program that ran. The methods return warnings for the user. If they fail, any file at
    `path` is left as it was.
    """
    def __init__(self, path: FilePath, *, title: str, first: int | None = None, last: int | None = None,
        elf: FilePath | None = None) -> None:
        check_output(path, suffixes=list(_FORMATS))
        self._path   = path
        self._title  = printable(title)
        self._first  = first
        self._last   = last
        self._format = _FORMATS[Path(path).suffix.lower()]
        self._elf    = elf
        if (self._format in _PROFILES) != (elf is not None):
            raise UsageError(f"{path} needs --elf, the program that ran" if elf is None else
                "--elf has a meaning only for a .pprof, an .info or an .lcov")
        if elf is not None and (first, last) != (None, None):
            raise UsageError("a profile has all its keys, so it takes neither --first nor --last")
        try:
            self._writer = importlib.import_module(f"litex_conflation.formats.exports._{self._format}")
        except ImportError as error:
            raise ToolError(f"writing {path} needs the package {error.name}; install it with "
                f"`pip install {error.name}`, or install litex_conflation with its `export` extra") from None

    def histogram(self, histogram: Histogram, axes: Sequence[Axis]) -> list[str]:
        if self._elf is not None:
            return self._write_profile(histogram, self._elf) + _flags(histogram.info)
        if self._format not in _TABLES:
            return self._write(self._measure(histogram, axes))
        with replacing(self._path) as file:
            self._writer.write(file, self._chosen(histogram), self._exported(histogram.info, axes))
        return _flags(histogram.info)

    def series(self, series: Series, frames: Iterable[Frame], axes: Sequence[Axis], *, summed: bool) -> list[str]:
        """`frames` iterates over `series`. A table keeps them apart, and so does NeXus if they have clocks."""
        if self._elf is not None:
            total      = _add_up(frame.histogram for frame in frames)
            total.info = series.info
            return self._write_profile(total, self._elf) + series.warnings
        if self._format in _TABLES:
            return self._write_table(series, frames, axes, summed=summed)
        # The first frame has the layout of all, so most refusals need not wait until the folder has been read.
        sample = self._measure(series.first, axes) if series.first.info else None
        if sample and self._format == "spe":
            self._writer.check(sample)
        if sample and sample.times and self._format == "nexus" and not summed:
            return self._write_frames(series, frames, axes, sample)
        total      = _add_up(frame.histogram for frame in frames)
        total.info = series.info
        warnings   = self._write(dataclasses.replace(self._measure(total, axes),
            started=sample.started if sample else None, notes=_notes(series)))
        if self._format == "nexus" and not summed:
            warnings.append("these files have no clocks for a time axis, so their sum was exported")
        return warnings

    def _write(self, measurement: Measurement) -> list[str]:
        with replacing(self._path) as file:
            return measurement.notes + self._writer.write(file, measurement)

    def _write_profile(self, histogram: Histogram, elf: FilePath) -> list[str]:
        profile = Profile(histogram, elf)
        with replacing(self._path) as file:
            return profile.warnings + self._writer.write(file, profile)

    def _write_frames(self, series: Series, frames: Iterable[Frame], axes: Sequence[Axis],
        sample: Measurement) -> list[str]:
        if len(series)*sample.view.size > _MAX_SERIES_BINS:
            raise UsageError(f"{len(series):,} frames of {sample.view.size:,} bins are more than the 2^30 that an "
                "export holds; give --sum, or fewer keys with --first and --last")

        def tables() -> Iterator[tuple[float, Binned, SnapshotInfo | None]]:
            for frame in frames:
                yield frame.start/series.clock_frequency, self._view(frame.histogram, axes), frame.histogram.info

        with replacing(self._path) as file, self._writer.entry_in(file) as entry:
            self._writer.add_frames(entry, tables())
            self._writer.describe(entry,
                dataclasses.replace(sample, info=self._exported(series.info, axes), notes=_notes(series)))
        return _notes(series)

    def _write_table(self, series: Series, frames: Iterable[Frame], axes: Sequence[Axis], *, summed: bool) -> list[str]:
        def info() -> SnapshotInfo | None:
            return self._exported(series.info, axes)

        chosen = (_in_series_time(frame, self._chosen(frame.histogram)) for frame in frames)
        with replacing(self._path) as file:
            if summed:
                total      = _add_up(frame.histogram for frame in chosen)
                if series._restarts and has_flows(series.info):
                    raise UsageError("the folder has several runs, whose flows' times cannot be added up; leave --sum "
                        "out, or move each run's files to a folder of its own")
                total.info = series.info and dataclasses.replace(series.info, start_clock=0, end_clock=series._end)
                self._writer.write(file, total, info())
            else:
                self._writer.write_frames(file, chosen, info, has_clocks=series.clock_frequency > 0)
        return _notes(series)

    def _chosen(self, histogram: Histogram) -> Histogram:
        return histogram._between(self._first, self._last)

    def _view(self, histogram: Histogram, axes: Sequence[Axis]) -> Binned:
        return histogram.binned(axes, first=self._first, last=self._last)

    def _exported(self, info: SnapshotInfo | None, axes: Sequence[Axis]) -> SnapshotInfo | None:
        return info and dataclasses.replace(info, axes=tuple(axes),
            first = info.first if self._first is None else self._first,
            last  = info.last  if self._last  is None else self._last)

    def _measure(self, histogram: Histogram, axes: Sequence[Axis]) -> Measurement:
        if (info := histogram.info) and info.min_count > 1:
            raise UsageError(f"only the counts from {info.min_count:,} were read, and an export would show all lower "
                "ones as 0; save a snapshot without --min-count")
        if (view := self._view(histogram, axes)).size > _MAX_BINS:
            raise UsageError(f"an export has a bin for every key, up to 2^24, and this would have {view.size:,}; "
                "choose fewer with --first and --last")
        return Measurement(title=self._title, view=view, info=self._exported(info, axes), started=_start_time(info),
            notes=_flags(info))


def _in_series_time(frame: Frame, histogram: Histogram) -> Frame:
    """The frame with this `histogram`, whose keys' times then count from the start of the series, as the frame's do."""
    if isinstance(histogram, WideHistogram) and (info := frame.histogram.info):
        shift             = np.uint64((frame.start - info.start_clock) % 2**64)
        histogram         = copy.copy(histogram)
        histogram.info    = dataclasses.replace(info, start_clock=frame.start, end_clock=frame.end)
        histogram.columns = {name: column + shift if name.endswith("_clock") else column
            for name, column in histogram.columns.items()}
    return frame._replace(histogram=histogram)


def _flags(info: SnapshotInfo | None) -> list[str]:
    return info.warnings + [LATE_NOTE]*info.late if info else []


def _start_time(info: SnapshotInfo | None) -> datetime | None:
    """`info.time` is at the end of the counting, or soon after it."""
    if not info or not info.clock_frequency:
        return None
    try:
        return info.time - timedelta(seconds=(info.end_clock - info.start_clock)/info.clock_frequency)
    except OverflowError:
        raise UsageError("the snapshot's clocks say that it began before the year 1; it may be damaged") from None


def _notes(series: Series) -> list[str]:
    runs = (f"the folder has {series._restarts + 1:,} runs, with an init or a reset between them, and they are "
        "exported as one measurement; to keep them apart, move each run's files to a folder of its own")
    late = f"late frames: {series.late:,} of {len(series):,}"
    return series.warnings + [runs]*bool(series._restarts) + [late]*bool(series.late)
