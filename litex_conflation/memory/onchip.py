# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A region in block RAM or UltraRAM."""

from migen import READ_FIRST, Memory, Signal

from litex_conflation.common import Config, Region
from litex_conflation.memory.port import MemoryPort, as_region

MAX_KEY_WIDTH = 24


class OnChipMemory(MemoryPort):
    """One read and one write on every clock. Replies take two clocks.

    The RAM has one clock, no initial contents and an output register, which leaves the tools free
    to choose between block RAM and UltraRAM.

    A read of the very word that is being written waits for a clock. Some block RAMs, such as the iCE40's, would
    return garbage for it, and Yosys would add two flip-flops and a LUT for each bit to mend that. Only a scan's read
    can collide in this way, since an engine never updates a counter whose last update is still unwritten.
    """
    def __init__(self, config: Region | Config) -> None:
        as_region(config).check_no_bulk("on-chip memory")
        as_region(config).check_index_width("on-chip memory", MAX_KEY_WIDTH)
        super().__init__(config, depth=8, backlog=64, prompt=True, eager=True, most_reads=2)
        channel, = self.channels

        # # #

        ram   = Memory(self.used_width, 2**self.address_width, name="counters")
        write = ram.get_port(write_capable=True, mode=READ_FIRST)
        read  = ram.get_port(mode=READ_FIRST, has_re=True)
        self.specials += ram, write, read

        reading = Signal()
        data    = Signal(self.used_width, reset_less=True)
        self.comb += [
            self.ready.eq(1),
            channel.read.ready.eq(read.re),
            read.re.eq(~write.we | (write.adr != read.adr)),
            read.adr.eq(channel.read.address),
            channel.reply.data.eq(data),
            channel.write.ready.eq(1),
            write.we.eq(channel.write.valid),
            write.adr.eq(channel.write.address),
            write.dat_w.eq(channel.write.data),
            channel.written.eq(channel.write.valid),
        ]
        self.sync += [
            reading.eq(channel.read.valid & channel.read.ready),
            channel.reply.valid.eq(reading),
            data.eq(read.dat_r),
        ]
