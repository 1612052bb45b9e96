# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A held snapshot, and its read-out: through the stream port, or else one scan at a time through the core's page."""

from __future__ import annotations

import dataclasses
import operator
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from litex_conflation import protocol
from litex_conflation.common import UsageError, check_range
from litex_conflation.formats.output import check_output, replacing
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.save import Page, write_csv
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.driver._packets import Part
from litex_conflation.host.driver._trains import Trains, has_trains
from litex_conflation.host.driver.registers import ATTEMPTS, Core, Poll
from litex_conflation.host.errors import BusyError, CoreError, LinkError
from litex_conflation.host.links.udp import UDPBus
from litex_conflation.protocol import Command, State

# Over UDP, a range is dense if this share of its keys have a count. It is then read without waiting for the scans.
_DENSE_SHARE = 0.5

# The words that are read of each plane, before it is known how many entries the page has. One such plane and a poll
# fit in four bursts.
_DENSE_WORDS = 950

# A dense range is chosen so that about this many of its keys have a count. If chance gives it more than `_DENSE_WORDS`,
# it has to be scanned again.
_DENSE_ENTRIES = 890


class Snapshot:
    """The histogram of accepted events number `start` to `events - 1`, while the core holds it.

    It comes from `TrackerDriver.snapshot`, and can be read any number of times inside that block.
    `info` describes the snapshot, and which part of it was read last. The core may only notice a saturated
    count while it scans, so `info.saturated` is final only after a read-out.
    """
    def __init__(self, core: Core, token: int, poll: Poll) -> None:
        self._core  = core
        self._token = token
        self._poll  = poll
        self.start  = poll.snapshot_start
        self.events = poll.snapshot_events
        self.info: SnapshotInfo = core.describe(
            run          = poll.run,
            interval     = poll.interval,
            serial       = poll.serial,
            start        = poll.snapshot_start,
            events       = poll.snapshot_events,
            dropped      = poll.snapshot_dropped,
            saturated    = poll.snapshot_saturated,
            memory_error = poll.memory_error,
            boot_id      = poll.boot_id,
            **poll.times if poll.snapshot_end_clock else {})

    def read(self, *, first: int = 0, last: int | None = None, min_count: int = 1,
        progress: Callable[[int, int], None] | None = None) -> Histogram:
        """The counters from key `first` to key `last`, inclusive, that have reached `min_count`.

        `progress` is told now and then how many of how many keys the core has been through.
        """
        pages = []
        for page in self.pages(first=first, last=last, min_count=min_count):
            pages.append(page)
            if progress:
                progress(int(page[0][-1]) + 1 - self.info.first, self.info.last + 1 - self.info.first)
        return Histogram.from_pages(pages, info=self.info)

    def pages(self, *, first: int = 0, last: int | None = None, min_count: int = 1) -> Iterator[Page]:
        """As `read`, in constant memory: arrays of keys (uint32) and counts (uint64), by rising key."""
        first, last, min_count = check_selection(self.info.key_width, first, last, min_count)
        self.info = dataclasses.replace(self.info, first=first, last=last, min_count=min_count)
        return self._pages(first, last, min_count)

    def top(self, count: int = 10, *, first: int = 0, last: int | None = None,
        min_count: int = 1) -> list[tuple[int, int]]:
        """The same as `read(...).top(count)`, but most counters never cross the link.

        After each page, the core's threshold is raised so that it sends only counts that would enter the list.
        """
        first, last, min_count = check_selection(self.info.key_width, first, last, min_count)
        check_range("the number of keys", count, 1, 2**32)
        best: list[tuple[int, int]] = []
        more = True
        while more and first <= last and min_count < 2**self.info.counter_width:
            keys, counts, more = self._page((first, last, min_count))
            best += zip(keys.tolist(), counts.tolist(), strict=True)
            best  = sorted(best, key=lambda item: -item[1])[:count] # Stable, so ties keep the lower key.
            if more:
                first = int(keys[-1]) + 1
            if len(best) == count:
                min_count = best[-1][1] + 1
        return best

    def _hottest(self, count: int, *, first: int = 0, last: int | None = None, min_count: int = 1) -> Histogram:
        """A histogram of the keys of `top`."""
        best = sorted(self.top(count, first=first, last=last, min_count=min_count))
        return Histogram([key for key, _ in best], [value for _, value in best],
            info=dataclasses.replace(self.info, first=0, last=2**self.info.key_width - 1))

    def _pages(self, first: int, last: int, min_count: int) -> Iterator[Page]:
        complete, total = (first, last, min_count) == (0, 2**self.info.key_width - 1, 1), 0
        for keys, counts in (self._sent if has_trains(self._core) else self._scanned)(first, last, min_count):
            if len(keys):
                total += int(counts.sum())
                yield keys, counts
        # Without weights the counts must add up to the events, which checks the memory and the link.
        info = self.info
        if complete and not (info.weight_width or info.saturated or info.memory_error or total == info.event_count):
            raise CoreError(f"the counts add up to {total}, but the snapshot has {info.event_count} events; "
                "the link or the memory has corrupted them")

    def _sent(self, first: int, last: int, min_count: int) -> Iterator[Page]:
        for part in self._sent_parts(first, last, min_count, item_bytes=8):
            keys, counts = part.positions, part.items.view("<u8").ravel()
            inside       = slice(keys.searchsorted(np.uint32(first)), keys.searchsorted(np.uint32(last), "right"))
            keys, counts = keys[inside], counts[inside]
            if not counts.all():
                present      = np.flatnonzero(counts != 0)
                keys, counts = keys.take(present), counts.take(present)
            yield keys, counts

    def _sent_parts(self, first: int, last: int, min_count: int, *, item_bytes: int) -> Iterator[Part]:
        def check() -> None:
            self._check(self._core.poll())

        yield from Trains(self._core, token=self._token, check=check, min_count=min_count).parts(first, last,
            item_bytes=item_bytes)
        check()

    def _scanned(self, first: int, last: int, min_count: int) -> Iterator[Page]:
        dense_page = None
        share      = float(min_count == 1 and self.info.event_count >= 2**self.info.key_width) # A first guess.
        while first <= last and min_count < 2**self.info.counter_width:
            dense_page = None
            if share >= _DENSE_SHARE:
                end        = min(first + max(_DENSE_WORDS, int(_DENSE_ENTRIES/share)) - 1, last)
                dense_page = self._dense_page((first, end, min_count))
            if not dense_page:
                end = last
            keys, counts, more = dense_page or self._page((first, last, min_count))
            if more:
                end = int(keys[-1])
            share, first = len(keys)/(end + 1 - first), end + 1
            yield keys, counts
        if dense_page:
            self._check(self._core.poll()) # A dense page's one poll may have read the flags before the scan's end.

    def _page(self, scan: tuple[int, int, int]) -> Any:
        """Scan with these limits (first, last, min_count). Returns what `_decode` makes of the page."""
        core = self._core
        for attempt in range(1, ATTEMPTS + 1):
            core.set_scan(scan, self._poll.scan)
            core.command(Command.SCAN, self._token)
            before = core.wait(lambda poll: not self._check(poll).page["busy"], "a scan to end")
            # Check the scan registers before and after. Anyone can write them, such as a reader that has not yet
            # noticed that its snapshot was taken over.
            if before.page["valid"] and before.scan == scan:
                words = self._fetch(before)
                after = self._check(core.poll())
                if (after.page, after.scan, after.page_last) == (before.page, scan, before.page_last):
                    if page := self._decode(words, after):
                        return page
                    if attempt == ATTEMPTS:
                        raise LinkError(f"the page at {core.page_address:#x} did not read back as the scan left it, "
                            f"in {ATTEMPTS} attempts; the link is faulty or cannot reach it")
            core.retry(attempt, Command.SCAN, self._poll)
        raise AssertionError("the last retry raises")

    def _fetch(self, poll: Poll) -> np.ndarray:
        return self._read_planes(poll.page["planes"], poll.page["entries"])

    def _decode(self, words: np.ndarray, poll: Poll) -> Any:
        """Keys, counts, and whether there may be more. None if the words cannot be the scan's."""
        keys, counts = decode_planes(words, self.info.key_width)
        intact       = poll.page_check is None or poll.page_check == _checksum(words)
        if intact and _plausible(keys, counts, poll.scan, self.info.counter_width, poll.page["more"]):
            return keys, counts, bool(poll.page["more"])
        return None

    def _dense_page(self, scan: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray, bool] | None:
        """Scan a range that should fit in the page, and read the page without waiting for the scan to end.

        The scan is normally ahead of the link. One poll, in the same datagram as the last words, then shows by the
        checksum that the words were final and complete. Returns what `_page` does, or None if they were not, or if the
        link or the core cannot do this. In a core that was built with fewer `page_entries`, the range may not fit,
        and the result then says that there is more.
        """
        core = self._core
        if not (isinstance(core.bus, UDPBus) and core.has_version_1_1):
            return None
        core.set_scan(scan, self._poll.scan)
        core.command(Command.SCAN, self._token)
        length  = min(scan[1] + 1 - scan[0], _DENSE_WORDS)
        words   = [core.bus.read_later(core.page_address + 4*protocol.PAGE_STRIDE*plane, length)
            for plane in range(max(self._poll.page["planes"], 1))] # As many planes as the last page had.
        poll    = self._check(core.poll())
        entries = poll.page["entries"]
        if not (poll.page["valid"] and poll.scan == scan and poll.page["planes"] <= len(words) and entries <= length):
            return None
        planes = np.zeros((protocol.PAGE_PLANES, entries), np.uint64)
        planes[:len(words)] = [plane[:entries] for plane in words]
        keys, counts = decode_planes(planes, self.info.key_width)
        more         = bool(poll.page["more"])
        if poll.page_check == _checksum(planes) and _plausible(keys, counts, scan, self.info.counter_width, more):
            return keys, counts, more
        return None

    def _read_planes(self, count: int, entries: int) -> np.ndarray:
        if entries > protocol.PAGE_ENTRIES:
            raise LinkError(f"the core reports a page of {entries} entries, which is more than it holds")
        planes = np.zeros((protocol.PAGE_PLANES, entries), np.uint64)
        for plane in range(count if entries else 0):
            address = self._core.page_address + 4*protocol.PAGE_STRIDE*plane
            planes[plane] = self._core.bus.read(address, entries)
            # A word of all ones may be a bus time-out, or a part of a large count. Read it again to tell.
            if len(doubtful := np.flatnonzero(planes[plane] == 0xffffffff)):
                low, high = int(doubtful[0]), int(doubtful[-1]) + 1
                planes[plane, low:high] &= np.array(self._core.bus.read(address + 4*low, high - low), np.uint64)
        return planes

    def _check(self, poll: Poll) -> Poll:
        """Make sure that this is still our snapshot, and note the flags."""
        if not poll.agrees_with(self._poll):
            poll = self._core.confirm(poll)
        if poll.owner != self._token or poll.state != State.HELD:
            raise BusyError(f"busy: {poll.holder} took the snapshot over" if poll.held and poll.owner else
                "busy: the snapshot is no longer held; it was released, or the core was reset")
        info = self.info
        if (poll.numbers, poll.times) != (self._poll.numbers, self._poll.times):
            raise LinkError("the registers of the held snapshot changed; the link is faulty")
        if poll.snapshot_saturated > info.saturated or poll.memory_error > info.memory_error:
            self.info = dataclasses.replace(info,
                saturated    = info.saturated or poll.snapshot_saturated,
                memory_error = info.memory_error or poll.memory_error)
        if poll.clock_lost:
            self._core.note_lost_clock()
        self._poll = poll
        return poll


def save_pages(path: FilePath, snapshot: Snapshot, pages: Iterable[Page]) -> None:
    """Save `pages`, which come from `snapshot.pages()`. CSV is streamed, in constant memory."""
    check_output(path)
    if Path(path).suffix.lower() == ".csv":
        with replacing(path) as file:
            write_csv(file, pages)
    else:
        pages = list(pages) # Read first: the flags in `snapshot.info` are final only after the last page.
        Histogram.from_pages(pages, info=snapshot.info).save(path)


def check_selection(key_width: int, first: int, last: int | None, min_count: int) -> tuple[int, int, int]:
    """A key range and a threshold as plain numbers, or a `UsageError`."""
    highest = 2**key_width - 1
    first, last, min_count = (operator.index(value) for value in (first, highest if last is None else last, min_count))
    check_range("the first key",    first,     0, highest)
    check_range("the last key",     last,      0, highest)
    check_range("the lowest count", min_count, 0, 2**64 - 1)
    if first > last:
        raise UsageError(f"the first key, {first}, is above the last, {last}")
    return first, last, max(min_count, 1)


def _checksum(planes: np.ndarray) -> int:
    """What `page_check` is for a page with these words."""
    turned = planes << (protocol.PAGE_ROTATION*np.arange(len(planes), dtype=np.uint64))[:, None]
    return zlib.crc32(np.bitwise_xor.reduce(turned | turned >> np.uint64(32)).astype("<u4").tobytes())


def decode_planes(planes: np.ndarray, key_width: int) -> Page:
    low    = planes[0] | planes[1] << np.uint64(32)
    keys   = (low & np.uint64(2**key_width - 1)).astype(np.uint32)
    counts = low >> np.uint64(key_width) | planes[2] << np.uint64(64 - key_width)
    return keys, counts


def _plausible(keys: np.ndarray, counts: np.ndarray, scan: tuple[int, ...], counter_width: int, more: int) -> bool:
    """Whether a scan with these limits can have given this page."""
    first, last, min_count = scan
    if not len(keys):
        return not more
    return (first <= int(keys[0]) and int(keys[-1]) <= last and bool(np.all(keys[1:] > keys[:-1]))
        and min_count <= int(counts.min()) and int(counts.max()) < 2**counter_width)
