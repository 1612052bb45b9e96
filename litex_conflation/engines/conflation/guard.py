# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Holding an update back until it is safe to read its counter."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Signal

from litex_conflation.common import Config
from litex_conflation.engines.conflation.coalescer import stamped_layout
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.scheduler import operation_layout


class Guard(LiteXModule):
    """Passes a channel's operations from `sink` to `source` while `safe` is high. A subclass drives `safe`.

    An operation is in flight from the clock in which it `passes` until it is `written`.

    written  In: a pulse when the oldest operation in flight is in memory.
    busy     Out: some operation is in flight.
    fenced   Out: a pulse once everything ahead of a fence is in memory. Later operations do not wait for it.
    """
    def __init__(self, config: Config, port: MemoryPort) -> None:
        self.sink    = sink   = stream.Endpoint(stamped_layout(config, port))
        self.source  = source = stream.Endpoint(operation_layout(config, port))
        self.written = Signal()
        self.busy    = Signal()
        self.fenced  = Signal()

        # # #

        self.safe      = Signal()
        self.passes    = Signal()
        self.in_flight = in_flight = Signal(max=port.depth + 1)
        ahead          = Signal(max=port.depth + 1) # Those in flight that came before the fence.
        fencing        = Signal()
        self.comb += [
            sink.connect(source, keep={"address", "mask", "deltas"}),
            source.valid.eq(sink.valid & (sink.mask != 0) & self.safe),
            self.passes.eq(source.valid & source.ready),
            sink.ready.eq(self.passes | (sink.mask == 0)),
            self.busy.eq(in_flight != 0),
            self.fenced.eq(fencing & (ahead == 0)),
        ]
        self.sync += [
            in_flight.eq(in_flight + self.passes - self.written),
            If(sink.valid & sink.ready & sink.fence,
                fencing.eq(1),
                ahead.eq(in_flight - self.written),
            ).Elif(self.fenced,
                fencing.eq(0),
            ).Elif(fencing,
                ahead.eq(ahead - self.written),
            ),
        ]


class WindowGuard(Guard):
    """Starts an operation only if it is within the queue's gap of the oldest one in flight.

    The queue never leaves two equal keys that close together. So all the updates in flight have different
    keys, although nothing here compares any. If the memory's round trip is longer than the gap, the channel
    waits: that costs rate, and never a count.
    """
    def __init__(self, config: Config, port: MemoryPort) -> None:
        super().__init__(config, port)
        sink = self.sink

        self.stamps = stamps = stream.SyncFIFO([("stamp", len(sink.earliest))], max(port.depth, 2))
        span = Signal.like(sink.latest)
        self.comb += [
            stamps.sink.valid.eq(self.passes),
            stamps.sink.stamp.eq(sink.earliest),
            stamps.source.ready.eq(self.written),
            span.eq(sink.latest - stamps.source.stamp),
            self.safe.eq(~self.busy | (span <= config.schedule.gap)),
        ]
