# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading a snapshot of any engine to where it is wanted."""

from collections.abc import Callable, Iterator
from typing import IO

from litex_conflation.formats.snapshots import _wide_files
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.save import Page, write_csv
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.driver._records import WideSnapshot
from litex_conflation.host.driver.snapshot import Snapshot, save_pages


class Reading:
    """Call one of its methods, once. Counters go to a CSV as they come, while records must first be sorted.

    `progress` is told the share that has been read, and the `keys` so far.
    """
    def __init__(self, snapshot: Snapshot, *, first: int, last: int, min_count: int,
        progress: Callable[[float, int], None]) -> None:
        self.keys       = 0
        self.records: WideHistogram | None = None
        self._snapshot  = snapshot
        self._selection = first, last, min_count
        self._progress  = progress

    def histogram(self) -> Histogram:
        if isinstance(self._snapshot, WideSnapshot):
            return self._records(self._snapshot)
        pages = list(self._pages()) # Read first: the flags in `info` are final only after the last page.
        return Histogram.from_pages(pages, info=self._snapshot.info)

    def save(self, path: FilePath) -> None:
        if isinstance(self._snapshot, WideSnapshot):
            self._records(self._snapshot).save(path)
        else:
            save_pages(path, self._snapshot, self._pages())

    def write_csv(self, file: IO[bytes]) -> None:
        if isinstance(self._snapshot, WideSnapshot):
            records = self._records(self._snapshot)
            _wide_files.write_csv(file, records.keys, records.columns, records.info, key_width=records.key_width)
        else:
            write_csv(file, self._pages())

    def _records(self, snapshot: WideSnapshot) -> WideHistogram:
        first, last, min_count = self._selection
        records   = snapshot.read(first=first, last=last, min_count=min_count,
            progress=lambda done, total: self._progress(done/total, done))
        self.keys, self.records = len(records) - len(records.left_out), records
        return records

    def _pages(self) -> Iterator[Page]:
        first, last, min_count = self._selection
        for keys, counts in self._snapshot.pages(first=first, last=last, min_count=min_count):
            self.keys += len(keys)
            self._progress((int(keys[-1]) - first)/(last - first + 1), self.keys)
            yield keys, counts
