# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running read-modify-write cycles on the memory's channels."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Record, Signal

from litex_conflation.common import Config, Layout
from litex_conflation.memory.port import Channel, MemoryPort
from litex_conflation.table.adder import Adder


def operation_layout(config: Config, port: MemoryPort, *, lane_width: int | None = None) -> Layout:
    """An operation reads the word at `address`, adds to each cell that has its bit set in `mask`, and writes those.

    `deltas` holds lane 0 and lane 1 for cell 0, then the two for cell 1, and so on. A lane has `lane_width` bits,
    by default those of `config`. An operation with an empty mask only reads, for a scan.
    """
    lanes = 2*port.cells
    return [("address", port.address_width), ("mask", port.cells), ("deltas", lanes*(lane_width or config.lane_width))]


def channel_fifo(layout: Layout, depth: int) -> stream.SyncFIFO:
    """A FIFO for what a channel has in flight. A shallow one is LUTRAM, which answers sooner than block RAM."""
    return stream.SyncFIFO(layout, max(depth, 2), buffered=depth > 64)


class RMWScheduler(LiteXModule):
    """Runs the operations on `sinks`, for `channels` that never reply in the same clock and so can share adders.

        sink -> read ....... reply -> Adder -> FIFO -> write
             `-> pending FIFO ---------^

    Each channel works in order, with up to `port.depth` operations in flight. An operation gets its room
    in both FIFOs before its read is sent, so replies and adders never stall. Reads and writes are offered
    as they come. Grouping them is up to the back end, which knows what a bus turnaround costs.

    sinks      In, for each channel: a stream of operations. No two updates in flight may share a cell.
    writes     Out, for each channel: a stream that must reach the channel's `write`.
    written    In, for each channel: the pulses that answer `writes`.
    scanned    Out, a bit for each channel: `counts` holds the result of the channel's oldest scan read.
    counts     Out: the master count of each cell of that word.
    saturated  Out: a pulse for each lane in which a count has overflowed.
    corrupt    Out: a pulse when the memory has returned a counter that cannot have been written.
    """
    def __init__(self, config: Config, port: MemoryPort, channels: Sequence[Channel], epoch: Record, *,
        lane_width: int | None = None) -> None:
        layout = operation_layout(config, port, lane_width=lane_width)
        self.sinks     = [stream.Endpoint(layout) for _ in channels]
        self.writes    = [stream.Endpoint(channel.write.description) for channel in channels]
        self.written   = [Signal() for _ in channels]
        self.scanned   = Signal(len(channels))
        self.counts    = [Signal(config.counter_width) for _ in range(port.cells)]
        self.saturated = Signal(2)
        self.corrupt   = Signal()

        # # #

        # The operation whose reply is arriving, and the one that is leaving the adders.
        arriving, leaving = Record(layout, name="arriving"), Record(layout[:2], name="leaving")
        replied = Cat(channel.reply.valid for channel in channels)
        done    = self._delayed(replied, reset_less=False)
        self.comb += leaving.raw_bits().eq(self._delayed(Cat(arriving.address, arriving.mask), reset_less=True))

        word  = Signal(port.word_width)
        flags = []
        for i, count in enumerate(self.counts):
            adder = Adder(config, epoch, lane_width=lane_width)
            self.submodules += adder
            cell  = slice(i*port.cell_width, (i + 1)*port.cell_width)
            lanes = slice(i*len(adder.deltas), (i + 1)*len(adder.deltas))
            self.comb += [
                adder.counter.eq(channels[0].reply.data[cell]),
                adder.deltas.eq(Mux(arriving.mask[i], arriving.deltas[lanes], 0)),
                word[cell].eq(adder.result),
                count.eq(adder.master),
            ]
            # The cells that an update leaves alone may have been read in mid-write, so ignore their flags.
            # A scan never reads such a cell.
            flags.append(Mux(leaving.mask[i] | (leaving.mask == 0), Cat(adder.saturated, adder.corrupt), 0))
        self.comb += If(done != 0, Cat(self.saturated, self.corrupt).eq(reduce(or_, flags)))

        for n, (channel, sink) in enumerate(zip(channels, self.sinks, strict=True)):
            reads   = stream.PipeValid(channel.read.description)
            pending = channel_fifo(layout, port.depth)
            writes  = channel_fifo(channel.write.description.payload_layout, port.depth)
            self.submodules += reads, pending, writes

            in_flight = Signal(max=port.depth + 1)
            starts    = sink.valid & sink.ready
            self.sync += in_flight.eq(in_flight + starts - self.written[n] - self.scanned[n])
            self.comb += [
                sink.ready.eq(reads.sink.ready & (in_flight != port.depth)),
                reads.sink.valid.eq(starts),
                reads.sink.address.eq(sink.address),
                reads.sink.modify.eq(sink.mask != 0),
                reads.source.connect(channel.read),

                pending.sink.valid.eq(starts),
                pending.sink.payload.eq(sink.payload),
                pending.source.ready.eq(channel.reply.valid),
                channel.reply.ready.eq(1),
                If(channel.reply.valid | (len(channels) == 1),
                    arriving.raw_bits().eq(pending.source.payload.raw_bits()),
                ),

                self.scanned[n].eq(done[n] & (leaving.mask == 0)),
                writes.sink.valid.eq(done[n] & (leaving.mask != 0)),
                writes.sink.address.eq(leaving.address),
                writes.sink.mask.eq(leaving.mask),
                writes.sink.data.eq(word),
                writes.source.connect(self.writes[n]),
            ]

    def _delayed(self, value: Cat, *, reset_less: bool) -> Signal:
        for _ in range(Adder.LATENCY):
            delayed = Signal(len(value), reset_less=reset_less)
            self.sync += delayed.eq(value)
            value = delayed
        return value
