# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The spool: a file of events, which the simulator replays and numpy counts."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

Chunk = tuple[Any, ...] # Keys, weights or None, and optionally the empty places before each event.

_RECORD = np.dtype([("key", ">u4"), ("weight", ">u4"), ("idle", ">u4")])
_CHUNK  = 2**18
_NONE   = np.zeros(0, np.int64)


class Spool:
    """The records that `event_replay.v` reads. No more than a chunk of them is ever in memory.

    `events`, `max_key` and `max_weight` describe the stream. `max_weight` is None if it has no weights.
    """
    def __init__(self, path: Path) -> None:
        self.path = path
        self.fill([])

    @property
    def plusarg(self) -> str:
        """The argument that tells the simulator where the spool is."""
        return f"+events={self.path}"

    def fill(self, chunks: Iterable[Chunk]) -> None:
        """Replace the stream. A simulator that is running sees it at its next replay."""
        self.events  = 0
        self.max_key = 0
        self.max_weight: int | None = None
        _drops_path(self.path).unlink(missing_ok=True)
        self.path.write_bytes(b"")
        self.extend(chunks)

    def extend(self, chunks: Iterable[Chunk]) -> None:
        """Add to the stream. A replay goes on into the new events, unless it has already reached the end."""
        with self.path.open("ab") as file:
            for keys, weights, *idle in chunks:
                records = np.zeros(len(keys), _RECORD)
                records["key"]    = keys
                records["weight"] = 1 if weights is None else weights
                records["idle"]   = idle[0] if idle else 0
                file.write(records.tobytes())
                self.events += len(keys)
                self.max_key = max(self.max_key, int(records["key"].max(initial=0)))
                if weights is not None:
                    self.max_weight = max(self.max_weight or 0, int(records["weight"].max(initial=0)))

    def count(self, events: int | None = None) -> np.ndarray:
        """The sum of the weights for each key up to `max_key`, over the first `events` accepted events or all."""
        return Slicer(self).count(self.events if events is None else events)


class Slicer:
    """Counts a spool slice by slice, without the events that the tracker has dropped in the latest replay."""
    def __init__(self, spool: Spool) -> None:
        self._spool   = spool
        self._start   = 0
        self._skipped = 0

    def count(self, events: int) -> np.ndarray:
        """As `Spool.count`, for the next so many accepted events. A replay that is running must have passed them."""
        spool, counts = self._spool, np.zeros(self._spool.max_key + 1, np.uint64)
        drops         = _drops_path(spool.path)
        while events > 0 and self._start < spool.events:
            size    = min(events, _CHUNK)
            records = np.fromfile(spool.path, _RECORD, size, offset=_RECORD.itemsize*self._start)
            dropped = np.fromfile(drops, "<i8", size, offset=8*self._skipped) if drops.exists() else _NONE
            dropped = dropped[dropped < self._start + size] - self._start
            records = np.delete(records, dropped) if len(dropped) else records
            np.add.at(counts, records["key"].astype(np.intp), records["weight"].astype(np.uint64))
            self._start   += size
            self._skipped += len(dropped)
            events        -= len(records)
        return counts


def _drops_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.dropped")


@contextlib.contextmanager
def temporary_spool(chunks: Iterable[Chunk] = ()) -> Iterator[Spool]:
    """A `Spool` of these chunks, in a temporary folder that is removed when the `with` block ends."""
    with tempfile.TemporaryDirectory(prefix="litex_conflation-") as folder:
        spool = Spool(Path(folder)/"events.bin")
        spool.fill(chunks)
        yield spool
