# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A log: a folder with one file for each interval, or for each snapshot."""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.log_folder import RUNS_SEARCHED, LogFile, LogFolder, make_folder
from litex_conflation.formats.text.source import FilePath


class OvertakenError(ConflationError):
    """Another reader has logged the same events, or later ones. The log is left as it is."""


class SnapshotLog:
    """Names each file by numbers that the core keeps, so that a new reader carries on where the last one stopped.

    With `clearing`, the number is the interval's. If a reader dies between saving and clearing, the next one
    reads the same interval, with more events in it, and replaces that file. So the files add up to the stream.
    Without `clearing`, the number is the snapshot's, and each file includes those before it.

    A reset starts the core's numbers again. The log then goes on with a run number that it has not used.

    `notify` is told of such a reset, and of any events that the files lack. By default that is a logged warning.
    """
    def __init__(self, folder: FilePath, *, suffix: str, clearing: bool,
        notify: Callable[[str], None] | None = None) -> None:
        self._path     = make_folder(folder, suffix)
        self._suffix   = suffix
        self._clearing = clearing
        self._notify   = notify or logging.getLogger("litex_conflation").warning
        self._folders: dict[str, LogFolder] = {} # By the tracker's name.
        self._last:    SnapshotInfo | None  = None

    def save(self, histogram: Histogram) -> Path:
        info = histogram.info
        assert info is not None
        kind   = "interval" if self._clearing else "snapshot"
        folder = self._folders.setdefault(info.name,
            LogFolder(self._path, name=info.name, kind=kind, notify=self._notify))
        with folder.locked():
            newest = folder.newest_files(self._suffix)
            before = next((file for file in reversed([*newest.values()][-RUNS_SEARCHED:])
                if self._is_same_run(folder, file, histogram, is_last=file.run == max(newest))), None)
            run    = before.run if before else max(info.run, max(newest, default=-1) + 1)
            file   = folder.file(run, self._number(info), self._suffix)
            repeat = before if before and before.number == file.number else None
            if before and before.number > file.number:
                raise OvertakenError(f"busy: another reader has logged later events, in {before.path}")
            if file.path.exists() and not repeat:
                raise ConflationError(f"{file.path} is in the way, and is no file of this log; move it elsewhere")

            # Report before saving. If this reader dies in between, the next one reports the same again.
            if repeat:
                self._check_repeat(folder, repeat, histogram)
            elif before:
                self._report_gap(file, info, before=before, known=folder.info(before))
            else:
                self._report_new_run(folder, file, info, last=newest[max(newest)] if newest else None)

            folder.save(file, histogram, replaces=repeat)
        self._last = info
        return file.path

    def _number(self, info: SnapshotInfo) -> int:
        return info.interval if self._clearing else info.serial

    def _is_same_run(self, folder: LogFolder, file: LogFile, new: Histogram, *, is_last: bool) -> bool:
        """Whether the core has been neither reset nor initialised between `file` and the snapshot `new`."""
        assert new.info is not None
        try:
            old = folder.info(file)
        except UsageError:
            return False
        if old and old.boot_id:
            return (old.boot_id, old.run) == (new.info.boot_id, new.info.run)

        # The file, or the core, is of release 0.1. All that can be asked is whether the numbers fit.
        if not is_last or (old.run if old else file.run) != new.info.run:
            return False
        # `new` was taken before the file's snapshot, and its reader has only been slow to save it.
        if old and new.info.time < old.time and new.info.serial <= old.serial:
            return True
        if file.number > self._number(new.info):
            return False
        if file.number == self._number(new.info):
            return _repeats(new, folder.load(file))
        return not old or old.serial < new.info.serial and old.events <= (
            new.info.start if self._clearing else new.info.events)

    def _check_repeat(self, folder: LogFolder, file: LogFile, new: Histogram) -> None:
        """`new` is to replace `file`. Unless that is sure to lose nothing, keep a copy."""
        old = folder.load(file)
        assert new.info is not None
        if not _repeats(new, old):
            if old.info and old.info.serial >= new.info.serial:
                raise OvertakenError(f"busy: another reader has logged these events, in {file.path}")
            doubt = "the new snapshot lacks some of its counts"
        elif self._clearing and not (old.info and old.info.boot_id) and old.total:
            doubt = "if the core was reset after it was saved, that copy belongs in the sum"
        else:
            return
        self._notify(f"{file.path} is being replaced, and a copy is kept as {folder.keep_a_copy(file)}: {doubt}")

    def _report_new_run(self, folder: LogFolder, file: LogFile, info: SnapshotInfo, *, last: LogFile | None) -> None:
        """`file` begins a run. `last` is the folder's last file, if it has one."""
        if last:
            try:
                folder.info(last)
            except UsageError as error:
                self._notify(f"{error}; the log goes on as run {file.run}, which may overlap that file or leave a gap")
                return
            self._notify(f"the core has been reset or initialised since {last.path}, and anything that it counted "
                f"after that file and before the restart is not in the log; the log goes on as run {file.run}")
        self._report_gap(file, info)

    def _report_gap(self, file: LogFile, info: SnapshotInfo, *, before: LogFile | None = None,
        known: SnapshotInfo | None = None) -> None:
        """Report the events from the end of the file `before`, whose info is `known`, to the start of `file`."""
        if not self._clearing:
            return
        if before and not known:
            if before.number + 1 < file.number:
                self._notify(f"the log lacks intervals {before.number + 1} to {file.number - 1} of run {file.run}: "
                    "another reader has cleared them")
            return
        end, last = known.events if known else 0, self._last
        if last and info.boot_id and (last.boot_id, last.run) == (info.boot_id, info.run):
            end = max(end, last.events) # This reader saved them, even if its file has since been moved away.
        if end < info.start:
            self._notify(f"the log lacks events {end:,} to {info.start - 1:,} of run {file.run}, "
                f"{info.start - end:,} in all: they were cleared without being saved here")


def _repeats(new: Histogram, old: Histogram) -> bool:
    """Whether `new` can be the same snapshot as `old`, or a later one of the same interval."""
    if new.info and old.info:
        is_same  = old.info.serial == new.info.serial and old.info.events == new.info.events
        is_later = old.info.serial <  new.info.serial and old.info.events <= new.info.events
        if old.info.start != new.info.start or not (is_same or is_later):
            return False
    return new.includes(old)
