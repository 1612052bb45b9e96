# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A tracker whose event clock can glitch. Simulators know no glitch, so its flip-flops are upset at random instead."""

import dataclasses

from litex.soc.interconnect.csr import CSRStorage
from migen import If, Replicate, Signal
from migen.fhdl.tools import list_targets

from litex_conflation.sim.models.memories import IdealMemory
from litex_conflation.sim.system import System


class _Controls(IdealMemory):
    """An engine can have no CSRs, so its memory has them."""
    def __init__(self, config):
        super().__init__(config)
        self.locked = CSRStorage(1,  name="locked", reset=1)
        self.upset  = CSRStorage(32, name="upset", description="Bit n upsets each 32nd register, from the nth on.")


def _glitching(engine):
    class Glitching(engine):
        def __init__(self, config, port, **options):
            super().__init__(config, port, **options)
            self._upset = port.upset.storage
            self.comb  += self.clock_locked.eq(port.locked.storage)

        def get_fragment(self):
            fragment   = super().get_fragment()
            statements = fragment.sync[self.event_side.event_domain]
            noise      = Signal(64, reset=1, reset_less=True)
            for n, register in enumerate(sorted(list_targets(statements), key=lambda signal: signal.duid)):
                flips  = Replicate(noise[20 + n % 12:], len(register)//32 + 1)
                is_hit = self._upset[n % 32] & (noise[n % 50 + 10:][:3] == 0)
                statements.append(If(is_hit, register.eq(register ^ flips)))
            statements.append(noise.eq(noise*6364136223846793005 + 1442695040888963407))
            return fragment

    return Glitching


@dataclasses.dataclass(frozen=True)
class GlitchingSystem(System):
    @property
    def make_port(self):
        return _Controls

    @property
    def engine_class(self):
        return _glitching(super().engine_class)
