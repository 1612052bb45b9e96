# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A memory that is not atomic, as one behind a narrow AXI bus is not."""

import dataclasses

from migen import Memory, Signal

from litex_conflation.memory.port import MemoryPort
from litex_conflation.sim.system import System

TEAR    = 5  # Clocks from a write's lower half to its upper half.
LATENCY = 12


class TearingMemory(MemoryPort):
    """Two channels. A write changes the lower half of its word first, and reads go on meanwhile."""
    def __init__(self, config):
        super().__init__(config, depth=16, channels=2, atomic=False)
        self.comb += self.ready.eq(1)
        half = self.used_width//2
        for channel in self.channels:
            read, write = channel.read, channel.write
            self.comb += [read.ready.eq(1), write.ready.eq(1)]
            stored = Signal(self.used_width)
            for bits, clocks in [(slice(0, half), 0), (slice(half, self.used_width), TEAR)]:
                ram = Memory(len(stored[bits]), self.words)
                writing, reading = ram.get_port(write_capable=True), ram.get_port(async_read=True)
                self.specials += writing, reading, ram
                self.comb += [
                    writing.we.eq(self._delayed(write.valid, clocks)),
                    writing.adr.eq(self._delayed(write.address, clocks)),
                    writing.dat_w.eq(self._delayed(write.data[bits], clocks)),
                    reading.adr.eq(read.address),
                    stored[bits].eq(reading.dat_r),
                ]
            self.comb += [
                channel.written.eq(writing.we),
                channel.reply.valid.eq(self._delayed(read.valid, LATENCY)),
                channel.reply.data.eq(self._delayed(stored, LATENCY)),
            ]

    def _delayed(self, value, clocks):
        for _ in range(clocks):
            value, earlier = Signal(len(value)), value
            self.sync += value.eq(earlier)
        return value


@dataclasses.dataclass(frozen=True)
class TearingSystem(System):
    @property
    def make_port(self):
        return TearingMemory
