# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

import random

from litedram.common import LiteDRAMNativePort
from litedram.frontend.wishbone import LiteDRAMWishbone2Native
from litex.soc.interconnect import wishbone
from migen import passive, run_simulation

from litex_conflation.boards.bus_register import BusRegister


def test_each_access_reaches_litedram_once():
    port, slave = LiteDRAMNativePort("both", 8, 32), wishbone.Interface()
    register    = BusRegister(slave)
    register.submodules += LiteDRAMWishbone2Native(slave, port)
    rng, memory, commands = random.Random(1), {}, []

    @passive
    def dram():
        for _ in range(5000):
            yield port.cmd.ready.eq(1)
            yield
            if (yield port.cmd.valid):
                address, write = (yield port.cmd.addr), (yield port.cmd.we)
                commands.append((address, write))
                yield port.cmd.ready.eq(0)
                for _ in range(rng.randrange(2, 6)):
                    yield
                strobe = port.wdata.ready if write else port.rdata.valid
                yield [strobe.eq(1), port.rdata.data.eq(memory.get(address, 0))]
                yield
                if write:
                    memory[address] = yield port.wdata.data
                yield strobe.eq(0)
        raise TimeoutError

    def cpu():
        for address in range(8):
            yield from register.bus.write(address, 77*address + 1)
        for address in range(8):
            assert (yield from register.bus.read(address)) == 77*address + 1

    run_simulation(register, [cpu(), dram()])
    assert commands == [(address, write) for write in (1, 0) for address in range(8)]
