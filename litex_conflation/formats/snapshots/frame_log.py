# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A folder with one file for each frame."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.formats._batches import can_write_at_once, write_at_once
from litex_conflation.formats.output import _sync_folder
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.log_folder import RUNS_SEARCHED, LogFile, LogFolder, make_folder
from litex_conflation.formats.text.source import FilePath

_SUFFIX = ".npz"


class FrameTotals:
    """How many frames there have been, how many of them `whole` and how many `late`, and the `info` of their sum."""
    def __init__(self) -> None:
        self.frames = self.whole = self.late = 0
        self.info: SnapshotInfo | None = None

    def add(self, frame: Histogram) -> None:
        assert frame.info is not None
        self.frames += 1
        self.whole  += not frame.info.partial
        self.late   += frame.info.late
        self.info    = replace(self.info.followed_by(frame.info) if self.info else frame.info,
            late=False, partial=False)


class FrameLog:
    """Names each frame by numbers that the core keeps, so the names sort in time order and no frame is there twice.

    A reset starts the core's numbers again. The folder then goes on with a run number that it has not used.
    `notify` is told of that, and of any events that the files lack. By default that is a logged warning.
    """
    def __init__(self, folder: FilePath, *, notify: Callable[[str], None] | None = None) -> None:
        self._path   = make_folder(folder, _SUFFIX)
        self._notify = notify or logging.getLogger("litex_conflation").warning
        self._runs: dict[tuple, tuple[int, int]] = {} # For a run of a core: the folder's run, and its last event.
        self._is_carrying_on = False # The folder had the last batch's first frame, or the one before that.

    def save(self, frame: Histogram) -> Path:
        """The file is on the disk when this returns. Only a run's first frame needs a look at the other files."""
        return self.save_all([frame])[0]

    def save_all(self, frames: Iterable[Histogram]) -> list[Path]:
        """As `save` for each in turn, but far faster, since on Linux they share one wait for the disk."""
        runs = itertools.groupby(((frame, _info_of(frame)) for frame in frames), lambda pair: _run_of(pair[1]))
        return [path for _, pairs in runs for path in self._save_run(list(pairs))]

    def _save_run(self, frames: list[tuple[Histogram, SnapshotInfo]]) -> list[Path]:
        first  = frames[0][1]
        folder = LogFolder(self._path, name=first.name, kind="frame", notify=self._notify)
        known  = self._runs.get(_run_of(first))
        with folder.locked(tidy=not known):
            run, end = known or self._find_run(folder, first)
            self._is_carrying_on = any(folder.file(run, first.interval - n, _SUFFIX).path.exists() for n in (0, 1))
            files, new = [folder.file(run, info.interval, _SUFFIX) for _, info in frames], {}
            for file, (frame, info) in zip(files, frames, strict=True):
                if end < info.start:
                    self._notify(f"the frames lack events {end:,} to {info.start - 1:,} of run {run}, "
                        f"{info.start - end:,} in all: they were cleared without being saved here")
                end = max(end, info.events)
                if not file.path.exists():
                    new[file.path.name] = frame
                elif not ((old := _info(folder, file)) and (_run_of(old), old.events) == (_run_of(info), info.events)):
                    raise ConflationError(f"{file.path} is in the way, and is not this frame; move it elsewhere")
            self._write(new)
            if len(new) < len(files): # The reader that saved the others may have died before it synced their names.
                _sync_folder(self._path)
        self._runs[_run_of(first)] = run, end
        return [file.path for file in files]

    def _write(self, frames: dict[str, Histogram]) -> None:
        if len(frames) > 1 and can_write_at_once(self._path):
            write_at_once(self._path, {name: frame._write_npz for name, frame in frames.items()})
        else:
            for name, frame in frames.items():
                frame.save(self._path/name)

    def _find_run(self, folder: LogFolder, info: SnapshotInfo) -> tuple[int, int]:
        newest = folder.newest_files(_SUFFIX)
        for file in reversed([*newest.values()][-RUNS_SEARCHED:]):
            if (old := _info(folder, file)) and _run_of(old) == _run_of(info):
                return file.run, old.events
        run = max(info.run, max(newest, default=-1) + 1)
        if last := newest.get(max(newest, default=0)):
            cause = "the core has been reset or initialised since" if _info(folder, last) else "cannot read"
            self._notify(f"{cause} {last.path}; the folder goes on as run {run}")
        return run, info.start


def _info_of(frame: Histogram) -> SnapshotInfo:
    if frame.info is None:
        raise UsageError("this histogram is no frame: it has no info")
    return frame.info


def _run_of(info: SnapshotInfo) -> tuple:
    return info.name, info.boot_id, info.run


def _info(folder: LogFolder, file: LogFile) -> SnapshotInfo | None:
    try:
        return folder.info(file)
    except UsageError:
        return None
