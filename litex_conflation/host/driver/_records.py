# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A held snapshot of the hash engine, and its records as they lie in the page and in a frame."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import NoReturn

import numpy as np

from litex_conflation import protocol
from litex_conflation.common import UsageError, check_range
from litex_conflation.common._records import TIME_WIDTH, RecordFormat
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.formats.snapshots._flows import has_flows
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.host.driver._trains import has_trains
from litex_conflation.host.driver.registers import Core, Poll
from litex_conflation.host.driver.snapshot import Snapshot, check_selection
from litex_conflation.host.errors import CoreError, LinkError

Part = tuple[np.ndarray, dict[str, np.ndarray]] # Some keys, and their columns.

_LAST_POSITION = 2**32 - 1


def unpack_records(words: np.ndarray, record: RecordFormat) -> Part:
    rows    = np.ascontiguousarray(words, "<u4").view(np.uint8).reshape(-1, 4*record.words)[:, ::-1]
    columns = {}
    shift   = 0
    for name, width in record.fields:
        columns[name] = wide.bit_field(rows, shift, width)
        shift        += width
    return columns.pop("key"), {"events": columns["count"]} | columns


def histogram_of(core: Core, parts: Sequence[Part], info: SnapshotInfo) -> WideHistogram:
    """With whole times. Only a memory error can have given a key two records, which are then added up."""
    record    = core.config._record
    assert record
    histogram = WideHistogram._merged([unpack_records(np.zeros(0), record), *parts], info=info)
    if record.with_times and info.end_clock - info.start_clock >> TIME_WIDTH - 1:
        core.note_long_interval()
        del histogram.columns["first_clock"], histogram.columns["last_clock"]
    elif record.with_times:
        for name in ("first_clock", "last_clock"):
            start, mask             = np.uint64(info.start_clock), np.uint64(2**TIME_WIDTH - 1)
            histogram.columns[name] = start + ((histogram.columns[name] - start) & mask)
    return histogram


def adds_up(histogram: WideHistogram) -> bool:
    """Whether the records have all the events of their snapshot, as far as that can be known."""
    info = histogram.info
    assert info
    return not info.complete or info.saturated or int(histogram.events.sum()) == info.event_count


class WideSnapshot(Snapshot):
    """The core lists its records in no order of key. So it applies `min_count`, and the host a range of keys.

    A `min_count` of 0 or 1 gives every record, even one whose weights were all 0.
    """
    def __init__(self, core: Core, token: int, poll: Poll) -> None:
        super().__init__(core, token, poll)
        assert core.config._record
        self._record = core.config._record
        self._keys   = poll.snapshot_keys
        if has_flows(self.info): # Their times count back from this one, and the snapshot may have been held for long.
            age       = max(core.status().clocks - self.info.end_clock, 0)/core.config.event_clk_freq
            time      = datetime.now(timezone.utc) - timedelta(seconds=min(age, 1e9))
            self.info = dataclasses.replace(self.info, time=time)

    def read(self, *, first: int = 0, last: int | None = None, min_count: int = 1,
        progress: Callable[[int, int], None] | None = None) -> WideHistogram:
        """`progress` is told how many of how many records the core has been through."""
        first, last, min_count = check_selection(self.info.key_width, first, last, min_count)
        self.info = dataclasses.replace(self.info, first=first, last=last, min_count=min_count)
        parts     = list(self._sent_records(min_count, progress) if has_trains(self._core) else
            self._parts(lambda: min_count, progress))
        histogram = histogram_of(self._core, parts, self.info)
        records   = sum(len(keys) for keys, _ in parts)
        if (first, last) != (0, 2**self.info.key_width - 1):
            return histogram._between(first, last)
        if not self.info.memory_error and not (
            adds_up(histogram) and records == len(histogram) and (min_count > 1 or records == self._keys)):
            raise CoreError(f"{len(histogram):,} keys with {int(histogram.events.sum()):,} events were read, but the "
                f"snapshot has {self._keys:,} with {self.info.event_count:,}; the link or the memory is faulty")
        return histogram

    def pages(self, *, first: int = 0, last: int | None = None, min_count: int = 1) -> NoReturn:
        raise UsageError("the hash engine's records come in no order of key, and so not in pages; use `read`")

    def top(self, count: int = 10, *, first: int = 0, last: int | None = None,
        min_count: int = 1) -> list[tuple[int, int]]:
        return self._hottest(count, first=first, last=last, min_count=min_count).top(count)

    def _hottest(self, count: int, *, first: int = 0, last: int | None = None, min_count: int = 1) -> WideHistogram:
        first, last, min_count = check_selection(self.info.key_width, first, last, min_count)
        check_range("the number of keys", count, 1, 2**32)
        best = WideHistogram._merged([unpack_records(np.zeros(0), self._record)], info=self.info)

        def threshold() -> int:
            """A later record with the list's lowest count may have a lower key, so that count must still be sent."""
            return int(best.counts.min()) if len(best) == count else min_count

        for keys, columns in self._parts(threshold, None):
            best = WideHistogram._merged([(best.keys, best.columns), (keys, columns)], info=self.info)
            best = best._between(first, last)._hottest(count)
        return histogram_of(self._core, [(best.keys, best.columns)], self.info)

    def _sent_records(self, min_count: int, progress: Callable[[int, int], None] | None) -> Iterator[Part]:
        """A record has at least one event, so one of all zeros is one that `min_count` has left out."""
        for part in self._sent_parts(0, self._keys - 1, min_count if min_count > 1 else 0,
            item_bytes=4*self._record.words):
            words = part.items.view("<u4").reshape(-1, self._record.words)
            if progress:
                progress(min(part.end, self._keys), self._keys)
            yield unpack_records(words[words.any(axis=1)], self._record)

    def _parts(self, min_count: Callable[[], int], progress: Callable[[int, int], None] | None) -> Iterator[Part]:
        position = 0
        while position < self._keys and min_count() < 2**self.info.counter_width:
            part, last = self._page((position, _LAST_POSITION, min_count() if min_count() > 1 else 0))
            position   = self._keys if last is None else last + 1
            if progress:
                progress(position, self._keys)
            yield part

    def _fetch(self, poll: Poll) -> np.ndarray:
        if (words := poll.page["entries"]*self._record.words) > protocol._PAGE_WORDS:
            raise LinkError(f"the core reports a page of {poll.page['entries']} records, which is more than it holds")
        return np.array(self._core.bus.read(self._core.page_address, words) if words else [], "<u4")

    def _decode(self, words: np.ndarray, poll: Poll) -> tuple[Part, int | None] | None:
        """The records, and if there may be more, the position of the last."""
        if poll.page_check != zlib.crc32(words.tobytes()) or poll.page["more"] and poll.page_last < poll.scan[0]:
            return None
        return unpack_records(words, self._record), poll.page_last if poll.page["more"] else None
