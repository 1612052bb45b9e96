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
from litex_conflation.memory._fifos import BareFIFO
from litex_conflation.memory.port import Channel, MemoryPort
from litex_conflation.table.adder import Adder

_DEEPEST_LUT_RAM = 64


def operation_layout(config: Config, port: MemoryPort, *, lane_width: int | None = None) -> Layout:
    """An operation reads the word at `address`, adds to each cell that has its bit set in `mask`, and writes those.

    `deltas` holds lane 0 and lane 1 for cell 0, then the two for cell 1, and so on. A lane has `lane_width` bits,
    by default those of `config`. An operation with an empty mask only reads, for a scan.
    """
    lanes = 2*port.cells
    return [("address", port.address_width), ("mask", port.cells), ("deltas", lanes*(lane_width or config.lane_width))]


def channel_fifo(layout: Layout, depth: int) -> stream.SyncFIFO:
    """A FIFO for what a channel has in flight. A shallow one is LUTRAM, which answers sooner than block RAM."""
    return stream.SyncFIFO(layout, max(depth, 2), buffered=depth > _DEEPEST_LUT_RAM)


def round_trip(port: MemoryPort) -> int:
    """The clocks from the start of an update until it is written, on an eager port that is never slow to read."""
    return 1 + port.most_reads + Adder.LATENCY


def writes_directly(port: MemoryPort) -> bool:
    """Whether the adders' results can go straight to the port, without a FIFO in between."""
    return port.eager and (port.shared or len(port.channels) == 1)


class RMWScheduler(LiteXModule):
    """Runs the operations on `sinks`, for `channels` that never reply in the same clock and so can share adders.

        sink -> read ....... reply -> Adder -> FIFO -> write
             `-> pending FIFO ---------^

    Each channel works in order, with up to `port.depth` operations in flight. An operation gets its room
    in both FIFOs before its read is sent, so replies and adders never stall. Reads and writes are offered
    as they come. Grouping them is up to the back end, which knows what a bus turnaround costs. If the port is
    `eager`, the writes need no FIFO.

    sinks      In, for each channel: a stream of operations. No two updates in flight may share a cell.
    writes     Out, for each channel: a stream that must reach the channel's `write`.
    written    In, for each channel: the pulses that answer `writes`.
    blank      In: the adders take their inputs for zeros, for `Init`. A result also holds the epoch's `serial`, so
               it is all zeros only `Adder.LATENCY` clocks after the epoch has been zeroed too.
    scanned    Out, a bit for each channel: `counts` holds the result of the channel's oldest scan read.
    counts     Out: the master count of each cell of that word.
    saturated  Out: a pulse for each lane in which a count has overflowed.
    corrupt    Out: a pulse when the memory has returned a counter that cannot have been written, or when an
               `eager` port has broken its promise and refused a write, which is then lost.
    """
    def __init__(self, config: Config, port: MemoryPort, channels: Sequence[Channel], epoch: Record, *,
        lane_width: int | None = None) -> None:
        layout = operation_layout(config, port, lane_width=lane_width)
        self.sinks     = [stream.Endpoint(layout) for _ in channels]
        self.writes    = [stream.Endpoint(channel.write.description) for channel in channels]
        self.written   = [Signal() for _ in channels]
        self.blank     = Signal()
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
                adder.blank.eq(self.blank),
                word[cell].eq(adder.result),
                count.eq(adder.master),
            ]
            # The cells that an update leaves alone may have been read in mid-write, so ignore their flags.
            # A scan never reads such a cell.
            flags.append(Mux(leaving.mask[i] | (leaving.mask == 0), Cat(adder.saturated, adder.corrupt), 0))
        self.comb += If(done != 0, Cat(self.saturated, self.corrupt).eq(reduce(or_, flags)))

        # The most operations that wait for their reply: those whose read the port has taken, one whose read waits in
        # the register `reads`, and one that starts in this clock.
        unanswered = min(port.depth, port.most_reads + 2)
        for n, (channel, sink) in enumerate(zip(channels, self.sinks, strict=True)):
            reads = stream.PipeValid(channel.read.description)
            self.submodules += reads

            in_flight = Signal(max=port.depth + 1)
            starts    = sink.valid & sink.ready
            pending   = self._queued(sink.payload.raw_bits(), unanswered, push=starts, pop=channel.reply.valid)
            write     = self._write_path(port, self.writes[n])
            self.sync += in_flight.eq(in_flight + starts - self.written[n] - self.scanned[n])
            self.comb += [
                sink.ready.eq(reads.sink.ready & (in_flight != port.depth)),
                reads.sink.valid.eq(starts),
                reads.sink.address.eq(sink.address),
                reads.sink.modify.eq(sink.mask != 0),
                reads.source.connect(channel.read),

                channel.reply.ready.eq(1),
                If(channel.reply.valid | (len(channels) == 1), arriving.raw_bits().eq(pending)),

                self.scanned[n].eq(done[n] & (leaving.mask == 0)),
                write.valid.eq(done[n] & (leaving.mask != 0)),
                write.address.eq(leaving.address),
                write.mask.eq(leaving.mask),
                write.data.eq(word),
            ]
        if writes_directly(port):
            refused = Signal()
            self.sync += refused.eq(Cat(write.valid & ~write.ready for write in self.writes) != 0)
            self.comb += If(refused, self.corrupt.eq(1))

    def _queued(self, value: Cat, depth: int, *, push: Signal, pop: Signal) -> Signal:
        """The oldest of the values that have been pushed and not yet popped."""
        if depth <= _DEEPEST_LUT_RAM:
            self.submodules += (bare := BareFIFO(value, depth, push=push, pop=pop))
            return bare.oldest
        self.submodules += (fifo := channel_fifo([("value", len(value))], depth))
        self.comb += [fifo.sink.valid.eq(push), fifo.sink.value.eq(value), fifo.source.ready.eq(pop)]
        return fifo.source.value

    def _write_path(self, port: MemoryPort, writes: stream.Endpoint) -> stream.Endpoint:
        """A stream that leads to `writes`, and has room for all the operations in flight."""
        if writes_directly(port):
            return writes
        self.submodules += (fifo := channel_fifo(writes.description.payload_layout, port.depth))
        self.comb += fifo.source.connect(writes)
        return fifo.sink

    def _delayed(self, value: Cat, *, reset_less: bool) -> Signal:
        for _ in range(Adder.LATENCY):
            delayed = Signal(len(value), reset_less=reset_less)
            self.sync += delayed.eq(value)
            value = delayed
        return value
