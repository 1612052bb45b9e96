# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sharing the memory's one channel between the writes and two readers."""

from collections.abc import Sequence

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, Cat, If, Signal

from litex_conflation.engines.hash._plan import Plan
from litex_conflation.memory.port import MemoryPort


class Turns(LiteXModule):
    """Gathers the writes in a FIFO, so that the memory's bus turns round seldom.

    Writes get a turn when the FIFO is half full or nobody reads, and keep it until the FIFO is empty, or for twice its
    depth if somebody waits. A reader keeps its turn until it pauses, or for `port.depth` words.

    words      In: a stream of the `address` and `data` to write. Send a chunk only while `has_room` is high.
    unwritten  Out: the words that have been sent and are not yet in memory. `written` pulses for each.
    """
    def __init__(self, plan: Plan, port: MemoryPort, reads: Sequence[stream.Endpoint],
        replies: Sequence[stream.Endpoint]) -> None:
        (channel,), depth = port.channels, max(port.depth, 4*plan.chunk_words)
        layout         = [("address", port.address_width), ("data", plan.word_width)]
        self.fifo      = fifo = stream.SyncFIFO(layout, depth, buffered=True) # So `write` follows its block RAM.
        self.words     = fifo.sink
        self.has_room  = Signal()
        self.unwritten = Signal(max=depth + port.depth + 4)
        self.written   = Signal()

        # # #

        self.write  = write  = stream.PipeValid(layout)
        self.read   = read   = stream.Buffer([("address", port.address_width)], pipe_ready=True)
        self.owners = owners = stream.SyncFIFO([("reader", 1)], port.depth)
        writing, reader = Signal(), Signal()
        in_flight       = Signal(max=port.depth + 1)
        may_write       = Signal()
        self.comb += [
            fifo.source.connect(write.sink, omit={"valid", "ready"}),
            write.sink.valid.eq(fifo.source.valid & writing & may_write),
            fifo.source.ready.eq(write.sink.ready & writing & may_write),
            write.source.connect(channel.write),
            channel.write.mask.eq(2**port.cells - 1),
            may_write.eq(in_flight != port.depth),

            read.sink.valid.eq(Array(each.valid for each in reads)[reader] & ~writing & owners.sink.ready),
            read.sink.address.eq(Array(each.address for each in reads)[reader]),
            [each.ready.eq((reader == n) & ~writing & read.sink.ready & owners.sink.ready)
                for n, each in enumerate(reads)],
            read.source.connect(channel.read),
            owners.sink.valid.eq(read.sink.valid & read.sink.ready),
            owners.sink.reader.eq(reader),
            owners.source.ready.eq(channel.reply.valid),
            [(reply.valid.eq(channel.reply.valid & (owners.source.reader == n)), reply.data.eq(channel.reply.data))
                for n, reply in enumerate(replies)],
        ]
        sent = write.sink.valid & write.sink.ready
        self.sync += [
            self.written.eq(channel.written),
            self.unwritten.eq(self.unwritten + self.words.valid - self.written),
            in_flight.eq(in_flight + sent - self.written),
            self.has_room.eq(fifo.level <= depth - plan.chunk_words),
        ]

        # A reader pauses for a few clocks between two pages, which must not end its turn.
        wants   = Signal(len(reads))
        paused  = Signal(3)
        moved   = Signal(max=2*depth + 2)
        is_long = Signal()
        self.comb += is_long.eq(moved >= Array([port.depth, 2*depth])[writing])
        self.sync += [
            wants.eq(Cat(each.valid for each in reads)),
            paused.eq(Cat(~Array(wants)[reader], paused)),
            If((sent | owners.sink.valid) & ~is_long, moved.eq(moved + 1)),
            If(writing,
                If(~fifo.source.valid | (is_long & (wants != 0)), writing.eq(0), moved.eq(0)),
            ).Elif(is_long | (paused == 0b111),
                moved.eq(0),
                If(Array(wants)[~reader & 1], reader.eq(~reader), paused.eq(0)),
                If(fifo.source.valid & (is_long | (wants == 0)), writing.eq(1)),
            ).Elif((fifo.level >= depth//2) & (moved >= port.depth//4),
                writing.eq(1),
                moved.eq(0),
            ),
        ]
