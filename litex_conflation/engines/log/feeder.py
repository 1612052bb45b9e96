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

    The addresses of one drain rise, so its updates can all be in flight together. The next drain may have the
    same keys, so it waits until they are all written. A cut waits for that too.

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

        # Events keep their order around a cut, so they need not carry the intake's lane. It changes here instead.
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
