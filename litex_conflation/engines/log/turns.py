# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sharing one memory channel between the log and the table."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, Cat, If, Mux, Signal
from migen.genlib.roundrobin import SP_CE, RoundRobin

from litex_conflation.common import Config
from litex_conflation.memory.port import Channel, MemoryPort

# The log's writes get a turn that is this many times as long as the others. While they wait, the sorters run out of
# buffers and hold up the events. The other streams can fall behind for as long as the log has room.
_LOG_WRITE_TURNS = 4


class Turns(LiteXModule):
    """Splits the channel of a sequential `port` in two, and serves their four streams in turn.

    table     A `MemoryPort` for the cells.
    log       A `Channel` with the addresses of `port`, for its bulk room.
    read      Out: a pulse for each word that is read, except by a scan.
    written   Out: a pulse for each word that is written.

    A round is the log's reads, the table's reads, the log's writes and the table's writes, so the memory's bus
    turns round only twice. A turn lasts until its stream pauses, or has sent `port.depth` words, or
    four times that for the log's writes. So no stream can starve, and turns grow with the load, which makes the
    memory more efficient when it has to be.
    """
    def __init__(self, config: Config, port: MemoryPort) -> None:
        self.table = MemoryPort(config.table_region, depth=port.depth, cells=port.cells, atomic=port.atomic,
            least_cell_width=port.cell_width)
        self.table.sequential = True
        self.log     = log = Channel(address_width=port.address_width, cells=port.cells, cell_width=port.cell_width)
        self.read    = Signal()
        self.written = Signal()

        # # #

        (memory,), (table,) = port.channels, self.table.channels
        streams = [log.read, table.read, log.write, table.write]
        self.turn = turn = RoundRobin(len(streams), SP_CE)
        for_table, writing = turn.grant[0], turn.grant[1]

        # Whom each reply and each `written` is for.
        self.readers = readers = stream.SyncFIFO([("table", 1)], port.depth)
        self.writers = writers = stream.SyncFIFO([("table", 1)], port.depth)
        self.comb += [
            readers.sink.valid.eq(memory.read.valid & memory.read.ready),
            readers.sink.table.eq(for_table),
            readers.source.ready.eq(memory.reply.valid),
            log.reply.valid.eq(memory.reply.valid & ~readers.source.table),
            table.reply.valid.eq(memory.reply.valid & readers.source.table),
            log.reply.data.eq(memory.reply.data),
            table.reply.data.eq(memory.reply.data),

            writers.sink.valid.eq(memory.write.valid & memory.write.ready),
            writers.sink.table.eq(for_table),
            writers.source.ready.eq(self.written),
            log.written.eq(self.written & ~writers.source.table),
            table.written.eq(self.written & writers.source.table),

            self.table.ready.eq(port.ready),
            self.table.error.eq(port.error),
        ]
        self.sync += [
            # `memory.written` may pulse in the very clock that accepts the write. It is delayed by a clock, because
            # only then does `writers` show whose write that was.
            self.written.eq(memory.written),
            self.read.eq(readers.sink.valid & (~for_table | table.read.modify)),
        ]

        offered = Signal()
        self.comb += [
            turn.request.eq(Cat(each.valid for each in streams)),
            offered.eq(Array(turn.request)[turn.grant]),
            memory.read.valid.eq(offered & ~writing & readers.sink.ready),
            memory.write.valid.eq(offered & writing & writers.sink.ready),
            [each.ready.eq((turn.grant == n) & memory.read.ready & readers.sink.ready)
                for n, each in enumerate(streams[:2])],
            [each.ready.eq((turn.grant == n) & memory.write.ready & writers.sink.ready)
                for n, each in enumerate(streams[2:], 2)],
            # `modify` stays low. It would let a back end wait for the table's writes, whose turn is far off.
            memory.read.address.eq(Mux(for_table, table.read.address, log.read.address)),
            [getattr(memory.write, name).eq(Mux(for_table, getattr(table.write, name), getattr(log.write, name)))
                for name in ("address", "data", "mask")],
        ]

        words  = Signal(max=_LOG_WRITE_TURNS*port.depth)
        paused = Signal() # The stream offered nothing in the last clock either. A single gap ends no turn.
        moves  = readers.sink.valid | writers.sink.valid
        limit  = Mux(writing & ~for_table, _LOG_WRITE_TURNS*port.depth - 1, port.depth - 1)
        self.comb += turn.ce.eq((~offered & paused) | (moves & (words == limit)))
        self.sync += [
            paused.eq(~offered),
            If(turn.ce, words.eq(0)).Elif(moves, words.eq(words + 1)),
        ]
