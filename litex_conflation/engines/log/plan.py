# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The sizes of the log engine's parts, and what passes between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from litex_conflation.common import Layout, UsageError

if TYPE_CHECKING:
    from litex_conflation.engines.log._description import LogConfig

# A tile must have at least two memory words. 2**5 keys give that for words of up to 16 cells, and `make_plan` raises
# the width for larger words.
_LEAST_TILE_WIDTH = 5

# A tile can count at least 2**6 events for each of its keys before it must drain, so the clocks of a drain are shared
# by many events.
_PASS_WIDTH = 6

# Each batch leaves one of the log's pages part-filled for every range. Pages are made small enough for the log to have
# this many for each range, so that the unused room is a small part of it.
_PAGES_PER_RANGE = 16

# The fewest pages for each range. Three batches can exist at once, each with a part-filled page of every range, and
# those must not take up the whole log.
_LEAST_PAGES = 4

LEAST_SORTER_DEPTH = 16 # The FIFO before a sorter needs this many places to cross the clocks at the full rate.


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The sizes of the log engine's parts, as `make_plan` chooses them.

    `word_width`, `cells`, `sorters`, `chunk_words` and `page_chunks` are powers of two.

    range_width   The upper bits of a key, which give its range.
    tile_width    The other bits, which give its offset in the range.
    weight_width  Bits of a weight, or 0.
    word_width    Bits of a memory word.
    cells         Counters in a memory word.
    sorters       Events that are sorted in one clock.
    buffers       Buffers of each sorter.
    chunk_words   Memory words of a chunk.
    page_chunks   Chunks of a page, which here is a block of the log and not the tracker's read-out buffer.
    pages         Pages of the log.
    tally_width   Each copy of the tile takes 2**`tally_width` - 1 entries before the tile must drain.
    """
    range_width:  int
    tile_width:   int
    weight_width: int
    word_width:   int
    cells:        int
    sorters:      int
    buffers:      int
    chunk_words:  int
    page_chunks:  int
    pages:        int
    tally_width:  int

    @property
    def ranges(self) -> int:
        """The number of key ranges."""
        return 2**self.range_width

    @property
    def payload_width(self) -> int:
        """Bits of an entry's payload: its key's offset in the range, and its weight."""
        return self.tile_width + self.weight_width

    @property
    def entry_width(self) -> int:
        """Bits of an entry: the payload, a 1 that tells it from padding, and zeros up to a power of two."""
        return max(1 << self.payload_width.bit_length(), 16)

    @property
    def word_entries(self) -> int:
        """Entries in a memory word."""
        return self.word_width//self.entry_width

    @property
    def chunk_entries(self) -> int:
        """Entries in a full chunk."""
        return self.chunk_words*self.word_entries

    @property
    def page_words(self) -> int:
        """Memory words in one page of the log."""
        return self.page_chunks*self.chunk_words

    @property
    def capacity(self) -> int:
        """The most events that the log can hold."""
        return self.pages*self.page_chunks*self.chunk_entries

    @property
    def buffered_events(self) -> int:
        """The most events that the sorters' buffers can hold. The log's fill does not include them."""
        return self.sorters*self.buffers*self.chunk_entries

    @property
    def copies(self) -> int:
        """Copies of the tile's RAM, and so the entries that the tile counts in one clock.

        The tile counts nothing while it drains. To make up for that, it counts twice as fast as the sorters sort, but
        never more than one memory word's entries in a clock.
        """
        return min(2*self.sorters, self.word_entries)

    @property
    def tile_words(self) -> int:
        """The table's words for one range."""
        return 2**self.tile_width//self.cells

    @property
    def count_width(self) -> int:
        """Bits of a count in one copy of the tile."""
        return self.tally_width + self.weight_width

    @property
    def lane_width(self) -> int:
        """Bits of the sum of all the copies' counts."""
        return self.count_width + self.copies.bit_length() - 1

    @property
    def ram_bits(self) -> int:
        """About the on-chip RAM of the buffers and the tile, which is most of what the engine has."""
        return (self.sorters*self.buffers*self.chunk_words*self.word_width
            + self.copies*2**self.tile_width*self.count_width)

    # Layouts --------------------------------------------------------------------------------------

    @property
    def event_layout(self) -> Layout:
        """To a sorter. `live`: the beat has an event. `cut`: there is a cut before this beat."""
        return [("range", self.range_width), ("entry", self.payload_width), ("live", 1), ("cut", 1)]

    @property
    def chunk_layout(self) -> Layout:
        """From a sorter: a buffer whose first `events` entries are to be written. With `cut`, a cut instead."""
        return [("range", self.range_width), ("sorter", width_of(self.sorters)), ("buffer", width_of(self.buffers)),
            ("events", width_of(self.chunk_entries + 1)), ("cut", 1)]

    @property
    def placed_layout(self) -> Layout:
        """A chunk, and its number in the log. With `end`, the end of a batch instead, which `cut` may have caused."""
        return [*self.chunk_layout, ("place", width_of(self.pages*self.page_chunks)), ("end", 1)]

    @property
    def page_layout(self) -> Layout:
        """A page of the log to read, and how many chunks it has. With `end`, the end of a batch instead."""
        return [("range", self.range_width), ("page", width_of(self.pages)),
            ("chunks", width_of(self.page_chunks + 1)), ("end", 1)]

    @property
    def entries_layout(self) -> Layout:
        """To the tile: `copies` payloads of one range, and a bit of `mask` for each. With `cut`, a cut instead."""
        return [("range", self.range_width), ("entries", self.copies*self.payload_width), ("mask", self.copies),
            ("cut", 1)]

    @property
    def counts_layout(self) -> Layout:
        """From the tile: what to add to the table's word at `address`, for each cell that is in `mask`.

        `restart`: the addresses start again here, and then rise. With an empty mask, the beat is a cut.
        """
        return [("address", self.range_width + width_of(self.tile_words)), ("mask", self.cells),
            ("counts", self.cells*self.lane_width), ("restart", 1)]


def sorter_depth(config: LogConfig) -> int:
    """The places of the FIFO before each sorter."""
    return max((config.intake_depth or 0)//(config.sorters or config.events_per_clock), LEAST_SORTER_DEPTH)


def width_of(values: int) -> int:
    """Bits of a number below `values`. At least 1, because Migen has no empty signal."""
    return max((values - 1).bit_length(), 1)


def make_plan(config: LogConfig, *, word_width: int, cells: int) -> Plan:
    """The plan that needs the least on-chip RAM. Larger tiles take more of it, and so do more ranges.

    Narrower entries halve the log's traffic, so a plan that has them may take up to twice that RAM.
    """
    least_width = max(_LEAST_TILE_WIDTH, cells.bit_length())
    plans       = [_with_tile(config, width, word_width=word_width, cells=cells)
        for width in range(least_width, max(config.key_width, least_width + 1))]
    least_ram   = min(plan.ram_bits for plan in plans)
    plan        = min((plan for plan in plans if plan.ram_bits <= 2*least_ram),
        key=lambda plan: (plan.entry_width, plan.ram_bits))

    chunk_bytes = plan.chunk_words*word_width//8
    chunks      = config.log_bytes//chunk_bytes
    if chunks < _LEAST_PAGES*plan.ranges:
        raise UsageError(f"a log of {config.log_bytes:,} bytes is too small: {plan.ranges} key ranges need at least "
            f"{_LEAST_PAGES*plan.ranges*chunk_bytes:,}, and {config.full_rate_log_size:,} give the full rate")
    page_chunks = 1 << max(chunks//(_PAGES_PER_RANGE*plan.ranges), 1).bit_length() - 1
    return replace(plan, page_chunks=page_chunks, pages=chunks//page_chunks)


def _with_tile(config: LogConfig, tile_width: int, *, word_width: int, cells: int) -> Plan:
    plan = Plan(range_width=max(config.key_width - tile_width, 1), tile_width=tile_width,
        weight_width=config.weight_width, word_width=word_width, cells=cells,
        sorters=config.sorters or config.events_per_clock,
        buffers=0, chunk_words=0, page_chunks=0, pages=0, tally_width=0)
    return replace(plan,
        # Each chunk opens a DRAM row, which takes about ten clocks. One sorter leaves time for that every 32
        # events. Several sorters need chunks of 64.
        chunk_words = max((32 if plan.sorters == 1 else 64)//plan.word_entries, 2),
        # At worst every range needs three buffers: a full one that waits to be written, one that a cut has ended, and
        # one for the events after the cut. With few ranges, those would run out while the memory is busy with other
        # work than the log's writes. So there are always at least 160 beyond two for each range.
        buffers     = max(3*plan.ranges, 2*plan.ranges + 160),
        tally_width = max(tile_width + _PASS_WIDTH - (plan.copies.bit_length() - 1), 16))
