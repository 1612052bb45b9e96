# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The log as one module."""

from collections.abc import Sequence

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Signal

from litex_conflation.engines.interface import LogGauge
from litex_conflation.engines.log.pages import PageLists
from litex_conflation.engines.log.plan import Plan
from litex_conflation.engines.log.ram import Wipe
from litex_conflation.engines.log.reader import Reader
from litex_conflation.engines.log.sorter import Gather, Sorter
from litex_conflation.engines.log.writer import BATCH_LAYOUT, Writer
from litex_conflation.memory.port import Channel


class Log(LiteXModule):
    """Stores the chunks of `sorters`, and gives their entries back in batches, each batch by rising range.

        sorters -> Gather -> PageLists -> Writer -> the memory -> Reader -> source

    An entry's payload is its key's offset and its weight, but the log only stores those bits. The log begins at the
    address `start` of `channel`, on which it has up to `depth` reads and `depth` writes in flight.

    source   Out: see `Plan.entries_layout`. A cut comes after exactly the entries that were before it.
    corrupt  Out: a pulse, before the next cut, if a batch has come back with a wrong checksum.
    gauge    Out: how many events the log holds. Events count as gone when their entries are read back, so if the
             memory returns garbage, the gauge can be wrong until the next `zero`.
    used     Out: how many of the log's pages are in use. This does not depend on what the memory returns.
    counted  Out: a pulse when a batch has been read to its end, and the next one is about to be sealed.
    zero     In: forget the gauge's readings. The log must be empty.
    """
    def __init__(self, plan: Plan, sorters: Sequence[Sorter], channel: Channel, wipe: Wipe, *, start: int,
        depth: int) -> None:
        self.gather = gather = Gather(plan, [sorter.source for sorter in sorters])
        self.lists  = lists  = PageLists(plan, wipe)
        self.writer = writer = Writer(plan, sorters, channel, start=start, depth=depth)
        self.batch  = batch  = stream.PipeValid(BATCH_LAYOUT) # The batch being read. A second one waits in the writer.
        self.reader = reader = Reader(plan, channel, start=start, depth=depth)

        self.source  = reader.source
        self.corrupt = reader.corrupt
        self.gauge   = LogGauge(plan.capacity, *(Signal(max=plan.capacity + 1, name=name) for name in ("fill", "peak")))
        self.used    = Signal(max=plan.pages + 1)
        self.counted = Signal()
        self.zero    = Signal()

        # # #

        self.comb += [
            gather.source.connect(lists.sink),
            lists.placed.connect(writer.sink),
            writer.batches.connect(batch.sink),
            batch.source.connect(reader.batch),
            lists.landed.eq(batch.source.valid),
            lists.pages.connect(reader.sink),
            lists.finished.eq(reader.batch.ready),
            reader.free.connect(lists.free),
        ]

        fill, peak    = self.gauge.fill, self.gauge.peak
        entered, left = Signal(len(writer.events)), Signal(len(reader.events))
        self.sync += [
            entered.eq(writer.events),
            left.eq(reader.events),
            fill.eq(fill + entered - left),
            If(fill > peak, peak.eq(fill)),
            If(self.zero, fill.eq(0), peak.eq(0)),
        ]

        taken, freed = Signal(), Signal()
        self.sync += [
            taken.eq(lists.pool.source.valid & lists.pool.source.ready),
            freed.eq(lists.free.valid),
            self.used.eq(self.used + taken - freed),
            self.counted.eq(lists.finished),
        ]
