# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The spool: a file of events, which the simulator replays and numpy counts."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

Chunk = tuple[Any, ...] # Keys, weights or None, and optionally the idle clocks before each event.

_RECORD = np.dtype([("key", ">u4"), ("weight", ">u4"), ("idle", ">u4")])
_CHUNK  = 2**18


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
        with self.path.open("wb") as file:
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
        """The sum of the weights for each key up to `max_key`, over the first `events` events or all."""
        counts = np.zeros(self.max_key + 1, np.uint64)
        left   = self.events if events is None else events
        with self.path.open("rb") as file:
            while left and len(records := np.fromfile(file, _RECORD, min(left, _CHUNK))):
                np.add.at(counts, records["key"].astype(np.intp), records["weight"].astype(np.uint64))
                left -= len(records)
        return counts


@contextlib.contextmanager
def temporary_spool(chunks: Iterable[Chunk] = ()) -> Iterator[Spool]:
    with tempfile.TemporaryDirectory(prefix="litex_conflation-") as folder:
        spool = Spool(Path(folder)/"events.bin")
        spool.fill(chunks)
        yield spool
