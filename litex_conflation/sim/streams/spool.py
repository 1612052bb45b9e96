# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The spool: a file of events, which the simulator replays and numpy counts."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

# Keys, weights or None, and optionally the empty places before each event, and then the events' flags. For the hash
# engine the keys are rows of uint8, the most significant first, and of one length throughout.
Chunk = tuple[Any, ...]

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
        self._key_bytes = 0
        self._keys_path.unlink(missing_ok=True)
        self.path.write_bytes(b"")
        self.extend(chunks)

    def extend(self, chunks: Iterable[Chunk]) -> None:
        """Add to the stream. A replay goes on into the new events, unless it has already reached the end."""
        with self.path.open("ab") as file:
            for keys, weights, *idle in chunks:
                records = np.zeros(len(keys), _RECORD)
                records["key"]    = self._add_wide(keys, *idle[1:]) if np.ndim(keys) == 2 else keys
                records["weight"] = 1 if weights is None else weights
                records["idle"]   = idle[0] if idle else 0
                file.write(records.tobytes())
                self.events += len(keys)
                if not self._key_bytes:
                    self.max_key = max(self.max_key, int(records["key"].max(initial=0)))
                if weights is not None:
                    self.max_weight = max(self.max_weight or 0, int(records["weight"].max(initial=0)))

    @property
    def _keys_path(self) -> Path:
        return self.path.with_name(f"{self.path.name}.keys")

    def _add_wide(self, keys: np.ndarray, flags: Any = 0) -> Any:
        """Store the keys for `wide_replay.v`. Returns the flags, which take their place in the records."""
        with self._keys_path.open("ab") as file:
            file.write(bytes([keys.shape[1]]*(not self._key_bytes)) + keys.tobytes())
        self._key_bytes = keys.shape[1]
        self.max_key   |= int.from_bytes(np.bitwise_or.reduce(keys, axis=0).tobytes(), "big") # It has their width.
        return flags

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
        counts = np.zeros(self._spool.max_key + 1, np.uint64)
        for start, size, dropped in self._stretches(events):
            records = self._records(start, size, dropped)
            np.add.at(counts, records["key"].astype(np.intp), records["weight"].astype(np.uint64))
        return counts

    def _stretches(self, events: int, most: int = _CHUNK) -> Iterator[tuple[int, int, np.ndarray]]:
        """Where each stretch starts in the spool, its length, and the places in it of the events that were dropped."""
        drops = _drops_path(self._spool.path)
        while events > 0 and self._start < self._spool.events:
            start, size    = self._start, min(events, most, self._spool.events - self._start)
            dropped        = np.fromfile(drops, "<i8", size, offset=8*self._skipped) if drops.exists() else _NONE
            dropped        = dropped[dropped < start + size] - start
            self._start   += size
            self._skipped += len(dropped)
            events        -= size - len(dropped)
            yield start, size, dropped

    def _records(self, start: int, size: int, dropped: np.ndarray) -> np.ndarray:
        records = np.fromfile(self._spool.path, _RECORD, size, offset=_RECORD.itemsize*start)
        return np.delete(records, dropped) if len(dropped) else records


def _drops_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.dropped")


@contextlib.contextmanager
def temporary_spool(chunks: Iterable[Chunk] = ()) -> Iterator[Spool]:
    """A `Spool` of these chunks, in a temporary folder that is removed when the `with` block ends."""
    with tempfile.TemporaryDirectory(prefix="litex_conflation-") as folder:
        spool = Spool(Path(folder)/"events.bin")
        spool.fill(chunks)
        yield spool
