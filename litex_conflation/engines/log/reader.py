# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading a batch back from the log."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, Cat, If, Signal

from litex_conflation.engines.log.checksum import Checksum
from litex_conflation.engines.log.plan import Plan, width_of
from litex_conflation.engines.log.writer import BATCH_LAYOUT
from litex_conflation.memory.port import Channel
from litex_conflation.table.scheduler import channel_fifo

# How many of the log's pages can have been asked for and not yet unpacked. If each has only a chunk or two, it takes
# several to keep enough reads in flight.
_PAGES_AHEAD = 8


class Reader(LiteXModule):
    """Reads the pages of the log that `sink` names, and sends their entries to `source`.

    It has room for `depth` words, and reads ahead as far as that goes. The log begins at the address `start`.

    sink     In: see `Plan.page_layout`.
    batch    In: the batch that the pages belong to. It is taken after its last entry.
    source   Out: see `Plan.entries_layout`. A batch that a cut has sealed is followed by that cut.
    free     Out: a stream of the pages whose last word has been used. `ready` is ignored.
    events   Out: the number of events that leave the log in this clock.
    corrupt  Out: a pulse at the end of a batch whose checksum is wrong.
    """
    def __init__(self, plan: Plan, channel: Channel, *, start: int, depth: int) -> None:
        self.sink    = stream.Endpoint(plan.page_layout)
        self.batch   = stream.Endpoint(BATCH_LAYOUT)
        self.source  = stream.Endpoint(plan.entries_layout)
        self.free    = stream.Endpoint([("number", width_of(plan.pages))])
        self.events  = Signal(max=plan.copies + 1)
        self.corrupt = Signal()

        # # #

        self.pages = stream.SyncFIFO(plan.page_layout, _PAGES_AHEAD)
        self.words = channel_fifo([("data", plan.word_width)], depth)
        self._add_reads(plan, channel, start, depth)
        self._add_unpacking(plan)

    def _add_reads(self, plan: Plan, channel: Channel, start: int, depth: int) -> None:
        sink, read, words = self.sink, channel.read, self.words
        left     = Signal(max=plan.page_words + 1) # Words of the page that are still to be asked for.
        reserved = Signal(max=depth + 1)           # Words that have been asked for, and are not yet used.
        is_full  = Signal()
        sent     = read.valid & read.ready
        taken    = words.source.valid & words.source.ready
        self.comb += [
            sink.connect(self.pages.sink, omit={"valid", "ready"}),
            self.pages.sink.valid.eq(sink.valid & (left == 0)),
            sink.ready.eq(self.pages.sink.ready & (left == 0)),
            read.valid.eq((left != 0) & ~is_full),
            words.sink.valid.eq(channel.reply.valid),
            words.sink.data.eq(channel.reply.data),
        ]
        self.sync += [
            reserved.eq(reserved + sent - taken),
            # Once full, wait for a quarter of the room. Refilling word by word would give no bursts.
            If(reserved <= 3*depth//4, is_full.eq(0)),
            If(sent & (reserved == depth - 1), is_full.eq(1)),
            If(sent,
                read.address.eq(read.address + 1),
                left.eq(left - 1),
            ),
            If(sink.valid & sink.ready & ~sink.end,
                read.address.eq(start + sink.page*plan.page_words),
                left.eq(sink.chunks*plan.chunk_words),
            ),
        ]

    def _add_unpacking(self, plan: Plan) -> None:
        source, page, word, batch = self.source, self.pages.source, self.words.source, self.batch
        self.checksum = checksum = Checksum(word.data)
        beats    = plan.word_entries//plan.copies
        beat     = Signal(width_of(beats))
        used     = Signal(max=plan.page_words + 1, reset=1) # The page's words up to and including this one.
        advance  = Signal()
        unpacks  = Signal()
        self.comb += [
            advance.eq(~source.valid | source.ready),
            unpacks.eq(advance & page.valid & ~page.end & word.valid),
            word.ready.eq(unpacks & (beat == beats - 1)),
            self.free.valid.eq(word.ready & (used == page.chunks*plan.chunk_words)),
            self.free.number.eq(page.page),
            batch.ready.eq(advance & page.valid & page.end & ~checksum.busy),
            checksum.add.eq(word.ready),
            checksum.clear.eq(batch.ready),
            page.ready.eq(self.free.valid | batch.ready),
        ]

        width   = plan.copies*plan.entry_width
        chosen  = Signal(width)
        entries = [chosen[n*plan.entry_width:(n + 1)*plan.entry_width] for n in range(plan.copies)]
        self.comb += chosen.eq(Array(word.data[n*width:(n + 1)*width] for n in range(beats))[beat])
        unpacked   = Signal()
        self.comb += If(unpacked, self.events.eq(sum(source.mask[n] for n in range(plan.copies))))
        self.sync += [
            unpacked.eq(unpacks),
            If(advance,
                source.valid.eq(unpacks | (batch.ready & batch.cut)),
                source.cut.eq(batch.ready),
            ),
            If(unpacks,
                source.range.eq(page.range),
                source.entries.eq(Cat(entry[:plan.payload_width] for entry in entries)),
                source.mask.eq(Cat(entry[plan.payload_width] for entry in entries)),
                beat.eq(beat + 1),
            ),
            If(word.ready,
                beat.eq(0),
                used.eq(used + 1),
            ),
            If(self.free.valid, used.eq(1)),
            self.corrupt.eq(batch.ready & (checksum.value != batch.checksum)),
        ]
