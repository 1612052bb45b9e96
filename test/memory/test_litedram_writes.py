# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The LiteDRAM back end under a user of its own, who writes different data to all the channels at once."""

import random
from types import SimpleNamespace

import pytest
from litedram.common import LiteDRAMNativePort
from migen import run_simulation

from litex_conflation.common import Region
from litex_conflation.memory.litedram import LiteDRAMMemory

BANKS, COLUMNS, WORDS, OFFSET = 4, 4, 24, 3 # Words are written to each channel, from so many rows into the DRAM.


class Crossbar:
    """Ports of 16 bits on one data bus. It asks for a write's data only after a long time."""
    def __init__(self):
        geometry        = SimpleNamespace(colbits=COLUMNS.bit_length() - 1, rowbits=8)
        settings        = SimpleNamespace(geom=geometry, cmd_buffer_buffered=False)
        self.controller = SimpleNamespace(settings=settings, data_width=16, address_align=0, nbanks=BANKS)
        self.masters    = []
        self.stored     = {}

    def get_port(self):
        self.masters.append(LiteDRAMNativePort("both", address_width=12, data_width=16))
        return self.masters[-1]

    def serve(self, rng, clocks):
        asked = []
        for clock in range(clocks):
            for port in self.masters:
                if (yield port.cmd.valid) and (yield port.cmd.ready):
                    asked.append((port, (yield port.cmd.addr)))
                if (yield port.wdata.ready):
                    self.stored[asked.pop(0)[1]] = yield port.wdata.data
            for port in self.masters:
                yield port.cmd.ready.eq(rng.random() < 0.7)
                yield port.wdata.ready.eq(clock > 120 and bool(asked) and asked[0][0] is port)
            yield


@pytest.mark.parametrize("channels, beats", [(4, 1), (2, 2), (1, 1)])
def test_each_word_lands_in_its_own_place(channels, beats):
    rng      = random.Random(channels)
    crossbar = Crossbar()
    memory   = LiteDRAMMemory(Region(index_width=7, used_width=16*beats, most_channels=channels),
        SimpleNamespace(crossbar=crossbar), offset=OFFSET*BANKS*COLUMNS*2, ready=1)
    words    = [[rng.getrandbits(16*beats) for _ in range(WORDS)] for _ in range(channels)]

    def write(channel, data):
        for address, word in enumerate(data):
            yield from (channel.write.valid.eq(1), channel.write.address.eq(address), channel.write.data.eq(word))
            yield channel.write.mask.eq(1)
            for _ in range(300):
                yield
                if (yield channel.write.ready):
                    break
        yield channel.write.valid.eq(0)

    run_simulation(memory, [crossbar.serve(rng, 260), *map(write, memory.channels, words)])

    run = BANKS*COLUMNS//channels # A channel's share of each row.
    assert crossbar.stored == {
        (OFFSET + place//run)*BANKS*COLUMNS + number*run + place % run: word >> 16*beat & 0xffff
        for number, data in enumerate(words) for address, word in enumerate(data)
        for beat in range(beats) for place in [address*beats + beat]}
