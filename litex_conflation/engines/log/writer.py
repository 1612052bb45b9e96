# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Moving chunks from the sorters' buffers into the log."""

from collections.abc import Sequence

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, C, Cat, If, Mux, Record, Signal

from litex_conflation.engines.log.checksum import CHECKSUM_WIDTH, Checksum
from litex_conflation.engines.log.plan import Plan
from litex_conflation.engines.log.sorter import Sorter
from litex_conflation.memory.port import Channel

BATCH_LAYOUT = [("checksum", CHECKSUM_WIDTH), ("cut", 1)]


class Writer(LiteXModule):
    """Writes each chunk on `sink` to its place, a word a clock, and frees its buffer.

    A cut can end a chunk before it is full. The rest is then written as zeros, which cannot be taken for entries,
    since every entry has a 1 above its payload. The log begins at the address `start` of `channel`, which takes up
    to `depth` writes at a time.

    sink     In: see `Plan.placed_layout`.
    batches  Out: a beat for each batch, once all of it is in memory. Later chunks do not wait for that.
    events   Out: the number of events that enter the log in this clock.
    """
    def __init__(self, plan: Plan, sorters: Sequence[Sorter], channel: Channel, *, start: int, depth: int) -> None:
        self.sink    = sink = stream.Endpoint(plan.placed_layout)
        self.batches = stream.Endpoint(BATCH_LAYOUT)
        self.events  = Signal.like(sink.events)

        # # #

        write   = channel.write
        advance = Signal()

        # First clock: read a word of the buffer.
        word    = Signal(max=plan.chunk_words)
        reads   = Signal()
        is_last = word == plan.chunk_words - 1
        self.comb += [
            reads.eq(advance & sink.valid & ~sink.end),
            sink.ready.eq(advance & (sink.end | is_last)),
            If(reads & is_last, self.events.eq(sink.events)),
        ]
        for number, sorter in enumerate(sorters):
            self.comb += [
                sorter.read.eq(reads & (sink.sorter == number)),
                sorter.read_address.eq(Cat(word, sink.buffer)),
                sorter.free.valid.eq(sorter.read & is_last),
                sorter.free.number.eq(sink.buffer),
            ]
        fetched = Record([("live", 1), ("end", 1), ("cut", 1), ("sorter", len(sink.sorter)),
            ("address", len(write.address)), ("present", plan.word_entries)], name="fetched")
        first   = Signal.like(sink.events) # The number in the chunk of the word's first entry.
        self.comb += first.eq(word*plan.word_entries)
        self.sync += If(advance,
            fetched.live.eq(sink.valid & ~sink.end),
            fetched.end.eq(sink.valid & sink.end),
            fetched.cut.eq(sink.cut),
            If(reads,
                word.eq(word + 1),
                fetched.sorter.eq(sink.sorter),
                fetched.address.eq(start + Cat(word, sink.place)),
                fetched.present.eq(Cat((first | n) < sink.events for n in range(plan.word_entries))),
            ),
        )

        # Second clock: make entries of its payloads.
        end, cut = Signal(), Signal()
        self.comb += write.mask.eq(2**len(write.mask) - 1)
        self.sync += If(advance,
            write.valid.eq(fetched.live),
            end.eq(fetched.end),
            cut.eq(fetched.cut),
            If(fetched.live,
                write.address.eq(fetched.address),
                [write.data[n*plan.entry_width:(n + 1)*plan.entry_width].eq(Mux(fetched.present[n],
                    Cat(Array(sorter.payloads[n] for sorter in sorters)[fetched.sorter], C(1, 1)), 0))
                    for n in range(plan.word_entries)],
            ),
        )

        # Third clock: write it, or note the end of a batch.
        end_is_noted = self._add_batches(channel, end, cut, depth)
        self.comb += advance.eq(Mux(end, end_is_noted, ~write.valid | write.ready))

    def _add_batches(self, channel: Channel, end: Signal, cut: Signal, depth: int) -> Signal:
        write, batches = channel.write, self.batches
        self.checksum  = checksum = Checksum(write.data)
        unwritten = Signal(max=depth + 2)
        awaited   = Signal.like(unwritten) # Of those, the ones that belong to the ended batch. They land first.
        waiting   = Signal()
        notes     = Signal()
        self.comb += [
            notes.eq(end & ~waiting & ~checksum.busy),
            checksum.add.eq(write.valid & write.ready),
            checksum.clear.eq(notes),
            batches.valid.eq(waiting & (awaited == 0)),
        ]
        self.sync += [
            unwritten.eq(unwritten + (write.valid & write.ready) - channel.written),
            If(channel.written & (awaited != 0), awaited.eq(awaited - 1)),
            If(batches.valid & batches.ready, waiting.eq(0)),
            If(notes,
                waiting.eq(1),
                awaited.eq(unwritten - channel.written),
                batches.cut.eq(cut),
                batches.checksum.eq(checksum.value),
            ),
        ]
        return notes
