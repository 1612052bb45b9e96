# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A pool of numbered things, such as a sorter's buffers or the log's pages."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Mux, Signal

from litex_conflation.engines.log.plan import width_of


class Pool(LiteXModule):
    """Hands out the numbers below `size`, and each of them again only after it has come back.

    source  Out: a stream of the free numbers, one a clock. A number that is on offer stays so until it is taken.
    sink    In: a stream of the numbers that come back. It is always ready.

    A reset frees them all at once. Until each number has been handed out for the first time they come from a
    counter, so the FIFO of those that came back needs no initial contents.
    """
    def __init__(self, size: int) -> None:
        layout      = [("number", width_of(size))]
        self.source = source = stream.Endpoint(layout)
        self.fifo   = fifo   = stream.SyncFIFO(layout, size, buffered=True)
        self.sink   = fifo.sink

        # # #

        self.fresh     = fresh     = Signal(max=size + 1) # The lowest number that has never been handed out.
        self.has_fresh = has_fresh = Signal(reset=1)
        self.sync += If(has_fresh & source.ready,
            fresh.eq(fresh + 1),
            has_fresh.eq(fresh != size - 1),
        )
        self.comb += [
            source.valid.eq(has_fresh | fifo.source.valid),
            source.number.eq(Mux(has_fresh, fresh, fifo.source.number)),
            fifo.source.ready.eq(source.ready & ~has_fresh),
        ]
