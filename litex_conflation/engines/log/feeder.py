# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The path from the tile to the table."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from litex_conflation.engines.log.plan import Plan
from litex_conflation.table import Table


class Feeder(LiteXModule):
    """Turns the counts on `sink` into updates of `table`, and offers each when it is safe to start.

    The counts come in drains: a drain is all that the `Tile` sends when it empties itself. Within one drain the
    addresses rise, so no two updates share a counter, and all can be in flight together. The next drain may have the
    same keys, so it waits until all earlier updates are written. A cut waits for those writes too.

    sink    In: see `Plan.counts_layout`.
    fenced  Out: a pulse when all the counts before a cut are in memory.
    """
    def __init__(self, plan: Plan, table: Table, *, depth: int) -> None:
        self.buffer = buffer = stream.PipeValid(plan.counts_layout) # Block RAM's output is slow.
        self.sink   = buffer.sink
        self.fenced = Signal()

        # # #

        channel, = table.channels
        counts, updates = buffer.source, channel.updates
        in_flight = Signal(max=depth + 1)
        is_cut    = counts.mask == 0
        self.sync += in_flight.eq(in_flight + (updates.valid & updates.ready) - channel.written)
        self.comb += [
            channel.writing.eq(in_flight != 0),
            channel.waiting.eq(counts.valid & ~is_cut),
            updates.valid.eq(channel.waiting & ~(counts.restart & channel.writing)),
            self.fenced.eq(counts.valid & is_cut & ~channel.writing),
            counts.ready.eq((updates.valid & updates.ready) | self.fenced),
        ]

        # No event passes a cut on its way through the log, so entries need not store the lane that the intake chose.
        # The feeder keeps the lane itself, and turns to the shadow counts' lane when a cut passes.
        lane = Signal()
        self.sync += If(table.zeroing, lane.eq(0)).Elif(self.fenced, lane.eq(~table.master_lane))
        cells = [counts.counts[n*plan.lane_width:(n + 1)*plan.lane_width] for n in range(plan.cells)]
        lanes = [Signal(plan.lane_width) for _ in range(2*plan.cells)]
        self.comb += [
            [signal.eq(Mux(lane == n % 2, cells[n//2], 0)) for n, signal in enumerate(lanes)],
            updates.address.eq(counts.address),
            updates.mask.eq(counts.mask),
            updates.deltas.eq(Cat(lanes)),
        ]
