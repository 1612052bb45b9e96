# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The log engine: it sorts events by key range through a log in the memory, and then counts range by range.

    _description.py  Its options and defaults, for the tools.
    plan.py          The sizes of everything, and the layouts of the streams between the parts.
    engine.py        `LogEngine`, which joins the parts.
    dealer.py        Shares the events among the sorters, in the event clock.
    sorter.py        Collects the events of each range into chunks.
    log.py           The log as one module. Its parts are pages.py, writer.py, reader.py and checksum.py.
    tile.py          Counts the events of one range on chip.
    feeder.py        Gives the tile's counts to the table.
    turns.py         Shares the memory between the log and the table.
    pool.py          Keeps track of the free buffers, and of the log's free pages.
    ram.py           On-chip RAM that a reset empties.

Terms:

    range    The keys that have the same upper bits. A tile has a count for each key of one range.
    entry    An event in the log: its key's offset in the range, its weight, and a 1. Padding is all zeros.
    chunk    The entries of one range that go to the memory in one burst.
    buffer   The on-chip room for one chunk.
    page     A block of the log, with room for several chunks of one range. In this folder the word never means
             the tracker's read-out buffer, or a row of the DRAM.
    batch    The chunks that are counted together, while the next batch fills. A batch ends when it is sealed.
    cut      The place in the stream where a snapshot ends. There the part-filled buffers are written to the log,
             and the batch is sealed.
"""

from litex_conflation.engines.log._description import LogConfig
from litex_conflation.engines.log.engine import LogEngine
from litex_conflation.engines.log.plan import Plan, make_plan

__all__ = ["LogConfig", "LogEngine", "Plan", "make_plan"]
