# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The sizes of the hash engine's parts, and what passes between them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from litex_conflation.common import Layout
from litex_conflation.common._records import TIME_WIDTH, RecordFormat
from litex_conflation.engines.log.plan import Plan as SorterPlan
from litex_conflation.engines.log.plan import width_of

CHECK_WIDTH = 17 # Of a page's checksum. It is no multiple of a slot, so a word of equal items does not fold to zero.

# Items that can still arrive after a part has said that it has no more room. No pipeline here is longer.
SLACK = 24

# A list's newest page is part-filled. Each range has two lists of entries and two of records. The spills, the lists of
# the pass that is running, and the page that it has half read take a few more.
_LISTS_PER_RANGE = 4
_OTHER_PAGES     = 8

_PAGES_PER_RANGE = 16 # Pages are small enough for this many, so that the part-filled ones waste little.
_KEYS_PER_BUCKET = 5  # At most, on average. Of a bucket's eight ways, that leaves few keys without one.


@dataclass(frozen=True, kw_only=True)
class _Sorting(SorterPlan):
    """For a `Sorter` whose entries fill their slots. Here the lists count them, so they need no marker bit."""
    slot_width: int

    @property
    def entry_width(self) -> int:
        return self.slot_width


@dataclass(frozen=True, kw_only=True)
class Plan:
    """An *entry* is an event as the memory stores it, and a *record* is a key with its totals. Both are *items*.

    word_width         Bits of a memory word, which holds at least one record.
    most_items         The source is held up once the memory and the buffers have this many.
    most_records       And once there are this many records beside a snapshot's. More would spill again and again.
    range_width        The bits of a key's hash that give its range.
    chunk_words        Memory words that are written in one burst.
    page_words         Memory words of a page, the block that the lists are made of.
    buffers            Chunks that the sorter of the entries can hold.
    tile_records       The keys that one pass can merge. More than these spill, for a further pass.
    bucket_width       The tile's index has 2**`bucket_width` buckets,
    ways               each with this many places,
    fingerprint_width  in which it tells keys apart by this many bits of their hash.
    epoch_width        The index is wiped once in 2**`epoch_width` - 1 passes.
    """
    record:            RecordFormat
    word_width:        int
    most_items:        int
    most_records:      int
    range_width:       int
    chunk_words:       int
    page_words:        int
    buffers:           int
    tile_records:      int
    bucket_width:      int
    ways:              int = 8
    fingerprint_width: int = 12
    epoch_width:       int = 6

    @property
    def ranges(self) -> int:
        return 2**self.range_width

    @property
    def entry_layout(self) -> Layout:
        return entry_layout(self.record)

    @property
    def word_entries(self) -> int:
        """At most eight, since the sorter has a RAM for each."""
        return max(min(self.word_width//slot_for(self.entry_layout), 8), self.word_records)

    @property
    def word_records(self) -> int:
        return min(self.word_width//record_slot(self.record), 8)

    @property
    def pages(self) -> int:
        """So many that none is ever lacking, even if every item is a record."""
        most = -(-(self.most_items + 4*SLACK)//(self.page_words*self.word_records))
        return most + _LISTS_PER_RANGE*self.ranges + _OTHER_PAGES

    @property
    def buffered_events(self) -> int:
        """The most events that the sorter's buffers can hold."""
        return self.buffers*self.chunk_words*self.word_entries

    @property
    def ram_bits(self) -> int:
        """About the on-chip RAM of the sorter, the tile and the lists."""
        places = self.ways*2**self.bucket_width
        return (self.buffered_events*width_in(self.entry_layout) + 2*self.tile_records*self.record.width
            + places*(self.fingerprint_width + 2 + width_of(self.tile_records))
            + self.pages*(2*width_of(self.pages) + CHECK_WIDTH))

    @property
    def head_layout(self) -> Layout:
        """A list: its newest page, that page's checksum, and the items in all its pages."""
        return [*self.link_layout, ("items", width_of(self.most_items + 4*SLACK + 1))]

    @property
    def link_layout(self) -> Layout:
        """The page before another in its list. That one is always full."""
        return [("page", width_of(self.pages)), ("check", CHECK_WIDTH)]

    @property
    def entry_sorting(self) -> SorterPlan:
        return self._sorting(self.entry_layout, self.word_entries, range_width=self.range_width, buffers=self.buffers)

    @property
    def record_sorting(self) -> SorterPlan:
        """A sorter of one range, which only packs records into chunks."""
        buffers = 4 + -(-SLACK//(self.chunk_words*self.word_records))
        return self._sorting(self.record.fields, self.word_records, range_width=1, buffers=buffers)

    def _sorting(self, layout: Layout, per_word: int, *, range_width: int, buffers: int) -> SorterPlan:
        return _Sorting(range_width=range_width, tile_width=width_in(layout), weight_width=0,
            word_width=self.word_width, slot_width=self.word_width//per_word, cells=1, sorters=1, buffers=buffers,
            chunk_words=self.chunk_words, page_chunks=0, pages=0, tally_width=0)


def entry_layout(record: RecordFormat) -> Layout:
    widths = {"key": record.key_width, "weight": record.weight_width, "flags": record.flag_width,
        "clock": TIME_WIDTH*record.with_times}
    return [(name, width) for name, width in widths.items() if width]


def width_in(layout: Layout) -> int:
    return sum(width for _, width in layout)


def slot_for(layout: Layout) -> int:
    """The bits that an item takes in memory: a power of two."""
    return max(1 << (width_in(layout) - 1).bit_length(), 32)


def record_slot(record: RecordFormat) -> int:
    """Never less than an entry's, so that room for a record is room for either."""
    return max(slot_for(record.fields), slot_for(entry_layout(record)))


def make_plan(record: RecordFormat, *, capacity: int, items: int, word_width: int) -> Plan:
    """The plan with the fewest ranges that takes little more on-chip RAM than the least. Its passes are the longest.

    It has room for `items` in the memory, beside those that can wait on chip for their chunks to fill.
    """
    plans = [_with_ranges(record, width, capacity=capacity, items=items, word_width=word_width)
        for width in range(1, max(capacity.bit_length() - 4, 2))]
    least = min(plan.ram_bits for plan in plans)
    return next(plan for plan in plans if plan.ram_bits <= 1.2*least)


def _with_ranges(record: RecordFormat, range_width: int, *, capacity: int, items: int, word_width: int) -> Plan:
    keys = -(-capacity >> range_width)
    most = keys + 5*math.isqrt(keys) + 8  # Chance gives hardly any range more.
    step = 512 if most > 512 else 32      # Block RAMs are no shallower, so the rounding costs nothing.
    plan = Plan(record=record, word_width=word_width, most_items=items, range_width=range_width,
        # After a release, a key can have two records. And those in the tile's pipeline have not been merged yet.
        most_records = 3*capacity + 4*SLACK,
        chunk_words  = 8 if word_width > slot_for(entry_layout(record)) else 16,
        page_words   = 0,
        # At a cut each range has a buffer that waits to be written, and one for the events after the cut.
        buffers      = 2*2**range_width + 32,
        tile_records = -(-most//step)*step,
        bucket_width = width_of(-(-keys//_KEYS_PER_BUCKET)))
    page_words = items//(_PAGES_PER_RANGE*plan.ranges*plan.word_records)
    return replace(plan, most_items=items + plan.buffered_events,
        page_words=1 << max(page_words, plan.chunk_words).bit_length() - 1)
