# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Zeroing the table."""

from itertools import pairwise

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.sweep import Sweep


class Init(LiteXModule):
    """After `start`, writes zeros to every word. `busy` is high from the next clock until all are in memory.

    It sits in each channel's write path. While it is idle, it passes `writes` on to the channels and their
    answers back to `written`. No update may be in flight at `start`, or begin while it is busy.

    With `blank_after`, the caller promises that the data on `writes` is zero from so many clocks after `start` until
    `busy` falls. `Init` waits for those clocks, and then writes that data. So it needs no multiplexer for zeros of
    its own, which saves a LUT for each bit of a word.
    """
    def __init__(self, port: MemoryPort, *, blank_after: int | None = None) -> None:
        self.writes  = [stream.Endpoint(channel.write.description) for channel in port.channels]
        self.written = [Signal() for _ in port.channels]
        self.start   = Signal()
        self.busy    = Signal()

        # # #

        self.sweep = sweep = Sweep(port)
        unwritten = []
        for channel, zeros, writes, written in zip(
            port.channels, sweep.sources, self.writes, self.written, strict=True):
            count = Signal(max=port.depth + 1) # Words of zeros that are sent and not yet written.
            room  = count != port.depth
            self.sync += count.eq(count + (zeros.valid & zeros.ready) - (channel.written & self.busy))
            self.comb += If(self.busy,
                channel.write.valid.eq(zeros.valid & room),
                channel.write.address.eq(zeros.address),
                channel.write.mask.eq(2**port.cells - 1),
                zeros.ready.eq(channel.write.ready & room),
            ).Else(
                writes.connect(channel.write, omit={"data"}),
                written.eq(channel.written),
            )
            self.comb += channel.write.data.eq(Mux(self.busy, 0, writes.data) if blank_after is None else writes.data)
            unwritten.append(count != 0)

        starting = [self.start, *(Signal() for _ in range(blank_after or 0))]
        self.comb += sweep.start.eq(starting[-1])
        self.sync += [
            [later.eq(earlier) for earlier, later in pairwise(starting)],
            self.busy.eq(Cat(*starting, sweep.busy, *unwritten) != 0),
        ]
