# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Turning a CPU's retired instructions into a profiler's events."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Record, Signal

from litex_conflation.common import check_range
from litex_conflation.common._runs import LENGTH_WIDTH


class Trace:
    """The signals by which a CPU tells a profiler what it has run, at most one instruction in a clock.

    valid    The instruction at `pc` has retired.
    pc       Its address, in bytes.
    size     Its bytes. Left unconnected, that is 4.
    is_trap  With `valid`: it has not retired after all, since an interrupt or an exception came first. Left
             unconnected, the way into a handler counts as a jump of the instruction before.
    """
    def __init__(self, address_width: int = 32) -> None:
        check_range("the address width", address_width, 8, 64)
        self.valid   = Signal()
        self.pc      = Signal(address_width)
        self.size    = Signal(4, reset=4)
        self.is_trap = Signal()


class RunFinder(LiteXModule):
    """Has an event on `source` for each run of `trace`, two clocks after the instruction that follows it.

    `source` cannot wait.
    """
    def __init__(self, trace: Trace) -> None:
        width       = len(trace.pc)
        self.source = source = stream.Endpoint([("key", 3*width + 1), ("weight", LENGTH_WIDTH)])

        # # #

        now = Record([(name, len(signal)) for name, signal in vars(trace).items()], name="now")
        self.sync += [getattr(now, name).eq(signal) for name, signal in vars(trace).items()]

        start, last, following = (Signal(width, reset_less=True) for _ in range(3))
        length, ends           = Signal(LENGTH_WIDTH), Signal() # Without a run, the length is 0.
        self.comb += ends.eq((now.pc != following) | now.is_trap | (length == 2**LENGTH_WIDTH - 1))
        self.sync += [
            source.valid.eq(now.valid & ends & (length != 0)),
            source.key.eq(Cat(now.pc != following, now.pc, last, start)),
            source.weight.eq(length),
            If(now.valid,
                last.eq(now.pc),
                following.eq(now.pc + now.size),
                length.eq(length + 1),
                If(ends | (length == 0), start.eq(now.pc), length.eq(now.is_trap == 0)),
            ),
        ]
