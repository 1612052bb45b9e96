# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A reset for a fast clock domain with many flip-flops."""

from litex.gen import LiteXModule
from migen import ClockDomain, Signal
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.common import REPLICATE


class RegisteredReset(LiteXModule):
    """Resets `domain` while `request` is high, and for three of its clocks after. `request` may be in any clock.

    A synchroniser's flip-flop is marked ASYNC_REG, so no tool may copy it, and one flip-flop cannot reach
    thousands of others in a short clock. Here it feeds a plain register, which may be copied. So the reset
    begins only at the domain's next clock edge.

    requested  Out: the synchroniser's output. It rises with `request`, even if the clock has stopped, and
               falls a clock before the domain's reset does.
    """
    def __init__(self, domain: ClockDomain, request: Signal) -> None:
        self.early     = early = ClockDomain(f"{domain.name}_early")
        self.requested = early.rst

        # # #

        reset = Signal(name=f"{domain.name}_reset", reset=1, reset_less=True, attr={REPLICATE})
        sync  = getattr(self.sync, domain.name)
        sync += reset.eq(self.requested)
        self.specials += AsyncResetSynchronizer(early, request)
        self.comb += [
            early.clk.eq(domain.clk),
            domain.rst.eq(reset),
        ]
