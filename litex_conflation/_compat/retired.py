# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Released classes whose successors have another shape. The package itself no longer uses them."""

from migen import Signal

from litex_conflation.common import Config
from litex_conflation.engines.conflation import feeder
from litex_conflation.engines.conflation.guard import Guard
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.arbiter import Arbiter
from litex_conflation.table.core import TableChannel
from litex_conflation.toolchain.build_dir import BuildDir


class Feeder(feeder.Feeder):
    """A feeder with an `Arbiter` of its own, which today is part of the table."""
    def __init__(self, config: Config, port: MemoryPort, *, guard: type[Guard]) -> None:
        super().__init__(config, port, guard=guard)
        self.arbiter = arbiter = Arbiter(config, port)

        self.scans    = arbiter.scans
        self.source   = arbiter.source
        self.updating = self.guard.passes
        self.written  = Signal()

        # # #

        self.comb += self.connect(TableChannel(arbiter.updates, arbiter.waiting, arbiter.writing, self.written))


class Workshop(BuildDir):
    reach = BuildDir.plain_path
