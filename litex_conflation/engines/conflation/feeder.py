# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The path of one channel's updates, from its backlog to the table."""

from litex.gen import LiteXModule

from litex_conflation.common import Config
from litex_conflation.engines.conflation.coalescer import Coalescer
from litex_conflation.engines.conflation.guard import Guard
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.core import TableChannel


class Feeder(LiteXModule):
    """Turns the updates on `sink` into operations on memory words, and offers each when it is safe to start.

        sink -> Coalescer -> Guard -> a channel of the table

    fenced  Out: a pulse when all the updates ahead of a fence are in memory.
    """
    def __init__(self, config: Config, port: MemoryPort, *, guard: type[Guard]) -> None:
        self.coalescer = Coalescer(config, port)
        self.guard     = guard(config, port)

        self.sink   = self.coalescer.sink
        self.fenced = self.guard.fenced

        # # #

        self.comb += self.coalescer.source.connect(self.guard.sink)

    def connect(self, channel: TableChannel) -> list:
        """The statements that make this feeder drive `channel`."""
        return [
            self.guard.source.connect(channel.updates),
            channel.waiting.eq(self.coalescer.held),
            channel.writing.eq(self.guard.busy),
            self.guard.written.eq(channel.written),
        ]
