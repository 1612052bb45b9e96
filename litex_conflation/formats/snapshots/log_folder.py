# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The files of a log: their names, what is known about each, and the lock that readers share."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.formats._copies import keep_a_copy
from litex_conflation.formats.output import SUFFIXES, check_output
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.text.source import FilePath

if sys.platform != "win32":
    import fcntl

# A snapshot nearly always belongs to the folder's last run. It belongs to an earlier one if its reader was slow to
# save it across an init or a reset, or if several boards share the folder.
RUNS_SEARCHED = 8


class LogFile(NamedTuple):
    """`number` is the interval's or the snapshot's. `run` is the core's run number, or a higher one after a reset."""
    run:    int
    number: int
    path:   Path


class LogFolder:
    """The files of the tracker `name` in the folder `path`. `kind` is "interval", "snapshot" or "frame".

    A CSV has no room for its `SnapshotInfo`. So the newest CSV of a run has a hidden note beside it: a saved
    snapshot with that info and no counts, which therefore adds nothing to the folder's sum.
    """
    def __init__(self, path: Path, *, name: str, kind: str, notify: Callable[[str], None]) -> None:
        self.path    = path
        self._name   = name
        self._kind   = kind
        self._notify = notify
        self._infos: dict[int, tuple[object, SnapshotInfo | None]] = {} # By run: a file's identity, and its info.

    def file(self, run: int, number: int, suffix: str) -> LogFile:
        digits = 10 if self._kind == "frame" else 6 # Frames can come by the million, and their names must still sort.
        return LogFile(run, number, self.path/f"{self._name}-run{run:03}-{self._kind}{number:0{digits}}{suffix}")

    @contextlib.contextmanager
    def locked(self, *, tidy: bool = True) -> Iterator[None]:
        """Keep other readers out, where the system can lock a folder. A reader that dies gives the lock up.

        With `tidy`, the unfinished files of such readers are removed, which takes a look at the whole folder.
        """
        with contextlib.ExitStack() as stack:
            if sys.platform != "win32":
                with contextlib.suppress(OSError):
                    stack.callback(os.close, descriptor := os.open(self.path, os.O_RDONLY))
                    try:
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        self._notify(f"waiting for another reader, which is saving to {self.path}")
                        fcntl.flock(descriptor, fcntl.LOCK_EX)
                    for partial in self.path.glob(f".*{self._name}-run*.partial") if tidy else []:
                        partial.unlink()
            try:
                yield
            except OSError as error:
                raise ConflationError(f"cannot update {error.filename or self.path}: {error.strerror}") from None

    def newest_files(self, suffix: str) -> dict[int, LogFile]:
        """The last file of each run, by rising run. It may have this suffix, or that of any format."""
        suffixes = "|".join(map(re.escape, (suffix, *SUFFIXES)))
        pattern  = re.compile(rf"{re.escape(self._name)}-run([0-9]+)-{self._kind}([0-9]+)(?i:{suffixes})")
        names: dict[int, dict[int, list[str]]] = {} # By run, and then by number.
        for match in filter(None, map(pattern.fullmatch, os.listdir(self.path))):
            names.setdefault(int(match[1]), {}).setdefault(int(match[2]), []).append(match[0])
        newest = {}
        for run in sorted(names):
            number      = max(names[run])
            files       = [LogFile(run, number, self.path/name) for name in sorted(names[run][number])]
            newest[run] = self._settle_twins(files, is_last=run == max(names)) if len(files) > 1 else files[0]
        return newest

    def _settle_twins(self, files: list[LogFile], *, is_last: bool) -> LogFile:
        """A reader that dies while it changes the format leaves an interval in two files. Keep the later one."""
        with contextlib.suppress(UsageError):
            loaded = {file: self.load(file) for file in files}
            infos  = {file: histogram.info for file, histogram in loaded.items() if histogram.info}
            runs   = {(info.boot_id, info.run) for info in infos.values()}
            if len(infos) == len(files) and len(runs) == 1 and all(boot_id for boot_id, _ in runs):
                *earlier, last = sorted(files, key=lambda file: (infos[file].serial, loaded[file].total))
                for file in earlier:
                    if not loaded[last].includes(loaded[file]):
                        self._notify(f"{last.path} replaces {file.path.name}, now kept as {self.keep_a_copy(file)}")
                    file.path.unlink()
                return last
        if is_last:
            self._notify(f"{' and '.join(file.path.name for file in files)} in {self.path} have the same numbers; "
                "unless the core was reset between them, the later one includes the earlier")
        return max(files, key=lambda file: file.path.stat().st_mtime_ns)

    def load(self, file: LogFile) -> Histogram:
        histogram = Histogram.load(file.path)
        if not histogram.info and (note := _note(file, histogram)).exists():
            histogram.info = Histogram.load(note).info
        return histogram

    def info(self, file: LogFile) -> SnapshotInfo | None:
        """As `load(file).info`, but a file is not loaded again until it has changed."""
        if self._infos.get(file.run, [None])[0] != (identity := _identity(file)):
            self._infos[file.run] = identity, self.load(file).info
        return self._infos[file.run][1]

    def save(self, file: LogFile, histogram: Histogram, *, replaces: LogFile | None) -> None:
        """A reader may die between any two steps here, and the next one can still tell what each file holds."""
        info, note = histogram.info, _note(file, histogram)
        assert info is not None
        # Save the note before the CSV, so that the CSV is never without one. A note's name includes its CSV's total. So
        # if this reader dies in between, an older CSV with other counts is not paired with the new note.
        if has_note := file.path.suffix.lower() == ".csv":
            no_counts = dataclasses.replace(info, min_count=2**64 - 1)
            histogram._emptied(no_counts).save(note)
        histogram.save(file.path)
        self._infos[file.run] = _identity(file), info
        if replaces and replaces.path.exists() and not replaces.path.samefile(file.path):
            replaces.path.unlink()
        for other in self.path.glob(f".{self._name}-run{file.run:03}-{self._kind}*.json"):
            if not has_note or other != note:
                other.unlink()

    def keep_a_copy(self, file: LogFile) -> Path:
        """Copy a file to a folder beside this one, where it is no part of the sum. Returns the copy."""
        folder = Path(f"{self.path.resolve()}.replaced")
        try:
            folder.mkdir(exist_ok=True)
        except OSError: # The log may be the only place to write, as at the top of a drive.
            (folder := self.path/".replaced").mkdir(exist_ok=True)
        return keep_a_copy(file.path, folder=folder, stem=file.path.stem)


def make_folder(folder: FilePath, suffix: str) -> Path:
    """Make sure that there is such a folder, and that files with this suffix can be saved in it."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot make the folder {folder}: {error.strerror}") from None
    check_output(Path(folder)/f"log{suffix}")
    return Path(folder)


def _note(file: LogFile, histogram: Histogram) -> Path:
    return file.path.with_name(f".{file.path.stem}-total{histogram.total}.json")


def _identity(file: LogFile) -> tuple:
    status = file.path.stat()
    return file.path, status.st_ino, status.st_size, status.st_mtime_ns
