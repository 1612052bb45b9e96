# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Turning a channel's updates into operations on memory words."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Mux, Signal

from litex_conflation.common import Config, Layout
from litex_conflation.engines.conflation.dispatcher import dispatch_layout, distance_width
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.addressing import AddressMap
from litex_conflation.table.scheduler import operation_layout


def stamp_width(config: Config, port: MemoryPort) -> int:
    """Bits of a stamp: an update's position in the stream, as the running sum of the distances.

    Stamps wrap round, so they must be wide enough for the largest difference that the guard computes. Otherwise
    two updates that are far apart could seem to lie within the gap. That difference is at most the gap, plus one
    distance for each cell of two operations.
    """
    return distance_width(config) + port.cells.bit_length() + 1


def stamped_layout(config: Config, port: MemoryPort) -> Layout:
    """An operation, with the stamps of its first and its last update. A fence without an update has an empty mask."""
    width = stamp_width(config, port)
    return operation_layout(config, port) + [("fence", 1), ("earliest", width), ("latest", width)]


class Coalescer(LiteXModule):
    """Joins successive updates to different cells of one word, which then share a read and a write.

    It takes one clock. It never waits for another update to arrive, so it joins the most when there is a backlog.

    source  Out: see `stamped_layout`. An offer may be withdrawn, and come back with more cells.
    held    Out: there is an operation here, whether or not it is on offer.
    """
    def __init__(self, config: Config, port: MemoryPort) -> None:
        self.sink   = sink   = stream.Endpoint(dispatch_layout(config))
        self.source = source = stream.Endpoint(stamped_layout(config, port))
        self.held   = held   = Signal()

        # # #

        addressing = AddressMap(port)
        address    = addressing.address(sink.key)
        cell       = Signal(port.cells)
        join       = Signal()
        stamp      = Signal.like(source.latest)
        self.comb += [
            cell.eq(sink.live << addressing.cell(sink.key)),
            stamp.eq(source.latest + Mux(sink.live, sink.distance, 0)),
            source.valid.eq(held & ~join),
            sink.ready.eq(~held | join | source.ready),
        ]
        if port.cells > 1:
            self.comb += join.eq(
                held & sink.valid & ~sink.fence & (address == source.address) & ((cell & source.mask) == 0))

        self.sync += If(sink.ready, held.eq(sink.valid))
        self.sync += If(sink.valid & sink.ready,
            source.latest.eq(stamp),
            If(join,
                source.mask.eq(source.mask | cell),
            ).Else(
                source.mask.eq(cell),
                source.address.eq(address),
                source.fence.eq(sink.fence),
                source.earliest.eq(stamp),
            ),
        )

        # The queue calls its lanes `master` and `shadow`. From here on they are numbered, because which of
        # them goes to the master count changes at every release.
        lane0, lane1 = sink.master, sink.shadow
        width        = config.lane_width
        for i in range(port.cells):
            self.sync += If(sink.valid & sink.ready & cell[i],
                source.deltas[(2*i + 0)*width:(2*i + 1)*width].eq(lane0),
                source.deltas[(2*i + 1)*width:(2*i + 2)*width].eq(lane1),
            )
