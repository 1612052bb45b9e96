# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Walking through the table, one address at a time in all the channels together."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Signal

from litex_conflation.memory.port import MemoryPort


class Sweep(LiteXModule):
    """After `start`, offers each address from `first` to `last` on every channel's stream in `sources`.

    step     Out: all the channels have taken an address, and the sweep moves on. At best once a clock.
    pause    In: begin no further address. One that some channel has taken is still offered to the others.
    stop     In: end the sweep. It waits for no channel, so an address that only some have taken is a step too.
    skipped  Out: after such a step, a bit for each channel that has not taken the address.
    busy     Out: high from the clock after `start` until the sweep has ended.
    """
    def __init__(self, port: MemoryPort) -> None:
        self.sources = [stream.Endpoint([("address", port.address_width)]) for _ in port.channels]
        self.start   = Signal()
        self.first   = Signal(port.address_width)
        self.last    = Signal(port.address_width, reset=2**port.address_width - 1)
        self.pause   = Signal()
        self.stop    = Signal()
        self.step    = Signal()
        self.skipped = Signal(len(self.sources))
        self.busy    = Signal()

        # # #

        address = Signal(port.address_width)
        taken   = Signal(len(self.sources))
        taking  = Signal(len(self.sources))
        begun   = taken != 0
        for n, source in enumerate(self.sources):
            self.comb += [
                source.valid.eq(self.busy & ~taken[n] & ~self.stop & (begun | ~self.pause)),
                source.address.eq(address),
            ]
        self.comb += [
            taking.eq(taken | Cat(source.valid & source.ready for source in self.sources)),
            self.step.eq((taking == 2**len(taking) - 1) | (self.stop & begun)),
        ]
        self.sync += [
            taken.eq(taking),
            If(self.start,
                self.busy.eq(1),
                self.skipped.eq(0),
                address.eq(self.first),
            ).Elif(self.step,
                taken.eq(0),
                self.skipped.eq(~taking),
                address.eq(address + 1),
                self.busy.eq(address != self.last),
            ).Elif(self.stop,
                self.busy.eq(0),
            ),
        ]
