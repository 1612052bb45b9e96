# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A log: a folder with one file for each interval, or for each snapshot."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.formats.output import check_output
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.text.source import FilePath


class SnapshotLog:
    """Names each file by numbers that the core keeps, so that a new reader carries on where the last one stopped.

    With `clearing`, the number is the interval's. If a reader dies between saving and clearing, the next one
    reads the same interval, with more events in it, and replaces that file. So the files always add up to
    the stream. Without `clearing`, the number is the snapshot's, and each file includes those before it.
    """
    def __init__(self, folder: FilePath, *, suffix: str, clearing: bool) -> None:
        self._folder = Path(folder)
        self._suffix = suffix
        self._kind   = "interval" if clearing else "snapshot"
        self._newest: tuple[int, int] | None = None
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot make the folder {folder}: {error.strerror}") from None
        check_output(self._folder/f"log{suffix}")

    def save(self, histogram: Histogram) -> Path:
        info = histogram.info
        assert info is not None
        place = (info.run, info.interval if self._kind == "interval" else info.serial)
        path  = self._folder/f"{info.name}-run{place[0]:03}-{self._kind}{place[1]:06}{self._suffix}"
        # The numbers start again when the FPGA is reset or loaded. Refuse that, or older files would be replaced.
        if place < (self._newest or self._find_newest(info)) or (
            path.exists() and not _includes(histogram, Histogram.load(path))):
            raise ConflationError(f"{self._folder} holds snapshots that {path.name} does not follow, as after "
                "a reset of the core; log to another folder")
        histogram.save(path)
        self._newest = place
        return path

    def _find_newest(self, info: SnapshotInfo) -> tuple[int, int]:
        pattern = re.compile(rf"{re.escape(info.name)}-run(\d+)-{self._kind}(\d+)\.\w+")
        matches = (pattern.fullmatch(path.name) for path in self._folder.iterdir())
        return max(((int(match[1]), int(match[2])) for match in matches if match), default=(0, 0))


def _includes(new: Histogram, old: Histogram) -> bool:
    """Whether `new` can be a later snapshot of the same interval as `old`."""
    if new.info and old.info and not (
        old.info.start == new.info.start and old.info.events <= new.info.events and old.info.serial <= new.info.serial):
        return False
    shared = np.isin(new.keys, old.keys, assume_unique=True)
    return int(shared.sum()) == len(old) and bool(np.all(new.counts[shared] >= old.counts))
