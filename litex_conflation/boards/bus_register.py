# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A pipeline register for a Wishbone bus."""

from litex.gen import LiteXModule
from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import wishbone


class BusRegister(LiteXModule):
    """Puts `bus` in front of `slave`, with a register each way. A burst becomes single accesses.

    LiteDRAM's bridge acknowledges combinatorially, which makes one path of the arbiter, the decoder,
    the bridge and the CPU's stall logic. That is too long for an ECP5 at 50 MHz.
    """
    def __init__(self, slave: wishbone.Interface) -> None:
        self.bus = bus = wishbone.Interface(data_width=slave.data_width, adr_width=len(slave.adr))

        # # #

        self.comb += slave.cyc.eq(slave.stb)
        self.sync += [
            [getattr(slave, name).eq(getattr(bus, name)) for name in ("adr", "dat_w", "sel", "we")],
            slave.stb.eq(bus.cyc & bus.stb & ~slave.ack & ~bus.ack),
            bus.ack.eq(slave.ack),
            bus.dat_r.eq(slave.dat_r),
        ]


def add_data_bus_register(soc: LiteXSoC) -> None:
    """Put a `BusRegister` between the CPU's data bus and the interconnect, if they are joined directly.

    Otherwise every slave's acknowledge, and the bus's time-out, are in one path with the CPU's stall logic.
    """
    dbus = getattr(soc.cpu, "dbus", None)
    for name, master in soc.bus.masters.items():
        if master is dbus and isinstance(master, wishbone.Interface):
            soc.bus.masters[name] = outer = wishbone.Interface(data_width=master.data_width, adr_width=len(master.adr))
            soc.dbus_register     = BusRegister(outer)
            soc.comb += master.connect(soc.dbus_register.bus)
