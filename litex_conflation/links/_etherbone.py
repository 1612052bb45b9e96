# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""LiteEth's Etherbone, set up for a host that reads in long bursts and whose writes must happen exactly once."""

from functools import partial
from typing import Any

from liteeth.common import etherbone_packet_header
from liteeth.mac.crc import LiteEthMACCRC32Checker
from litex.gen import LiteXModule
from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import wishbone
from litex.soc.interconnect.csr import CSRStatus, CSRStorage
from migen import If, Signal

from litex_conflation.common import UsageError
from litex_conflation.links._screen import Screen
from litex_conflation.links._trains import TrainServer, mend_packet_fifo
from litex_conflation.tracker import Tracker

_BUFFER_DEPTH = 256 # The most that LiteEth allows: a return address, and the 255 words of the longest burst.


class _OrderedWriter(LiteXModule):
    """Writes `data` to `address` on `bus` for a host, but only if `previous` is the ticket of the last such write.

    A network can repeat a datagram, or deliver it after later ones. An old INIT would then zero the counters, and
    an old TAKE and CLEAR would remove counts that nobody has saved. Here an old write names a ticket that has been
    replaced, so it does nothing. Etherbone does not acknowledge writes; `latest` does.

    The host writes the first four registers in one record, and relies on the order of all five.
    """
    def __init__(self) -> None:
        self.bus      = bus = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        self.address  = CSRStorage(32, name="address",  description="Bus address to write to.")
        self.data     = CSRStorage(32, name="data",     description="The word to write.")
        self.previous = CSRStorage(32, name="previous", description="What `latest` must be for the write to be done.")
        self.ticket   = CSRStorage(32, name="ticket",   description="A new number for this write. Writing starts it.")
        self.latest   = CSRStatus(32,  name="latest",   description="The ticket of the last write that was done.")

        # # #

        # A write can reset the SoC. If that cleared `latest`, the host would send it again, and again.
        self.latest.status.reset_less = True

        ticket = Signal(32)
        self.comb += [
            bus.cyc.eq(bus.stb),
            bus.we.eq(1),
            bus.sel.eq(0b1111),
        ]
        self.sync += If(bus.stb,
            If(bus.ack | bus.err,
                bus.stb.eq(0),
                self.latest.status.eq(ticket),
            ),
        ).Elif(self.ticket.re & (self.previous.storage == self.latest.status),
            # Take copies, since the next datagram may overwrite the registers before the bus is free.
            bus.stb.eq(1),
            bus.adr.eq(self.address.storage[2:]),
            bus.dat_w.eq(self.data.storage),
            ticket.eq(self.ticket.storage),
        )


def add_etherbone(soc: LiteXSoC, phy: LiteXModule, **options: Any) -> None:
    """Add Etherbone on `phy`, for the host's `--udp`. `options` are those of LiteX's `add_etherbone`.

    A tracker with a stream port also sends its packets this way, whether it is added before or after.

    With an MII PHY, leave `data_width` at 8. That PHY marks a frame's first byte as a last one, which puts a
    32-bit stack out of step with the preamble, so that it never receives anything.
    """
    if "buffer_depth" in options:
        raise UsageError(f"add_etherbone sets buffer_depth itself, to {_BUFFER_DEPTH}")
    # With `with_ip_broadcast` it would obey a datagram for any address.
    soc.add_etherbone(phy=phy, buffer_depth=_BUFFER_DEPTH, **{"with_ip_broadcast": False, **options})
    soc.add_constant("ETHERBONE_BUFFER_DEPTH", _BUFFER_DEPTH)
    soc.etherbone_writer = _OrderedWriter()
    soc.bus.add_master(name="etherbone_writer", master=soc.etherbone_writer.bus)
    _add_screen(soc.etherbone.packet.rx)
    _mend_crc_check(soc.ethcore_etherbone.mac.core)

    # A burst that the network repeats is enough to fill these, and later packets would get the wrong headers.
    for fifo in (soc.etherbone.record.receiver.fifo, soc.etherbone.record.sender.fifo):
        mend_packet_fifo(fifo)

    soc._serve_stream = partial(_serve_stream, soc) # For `add_tracker`.
    for name, part in list(vars(soc).items()):
        if isinstance(part, Tracker) and part.options.with_stream:
            _serve_stream(soc, name)


def _serve_stream(soc: LiteXSoC, name: str) -> None:
    crossbar = soc.ethcore_etherbone.udp.crossbar
    width    = max(crossbar.dw, 32)
    server   = TrainServer(getattr(soc, name), soc.etherbone.packet.rx.screen.source, width=width,
        clk_freq=soc.sys_clk_freq)
    # This port only sends, so its number is any that is free. The stack may run in the PHY's clock.
    number   = next(number for number in range(2**16) if number not in crossbar.users)
    port     = crossbar.get_port(number, dw=width, cd="etherbone" if hasattr(soc, "cd_etherbone") else "sys")
    soc.submodules += server
    soc.comb       += [server.source.connect(port.sink), port.source.ready.eq(1)]
    soc.add_constant(f"{name}_udp_stream", 1)


def _add_screen(receiver: LiteXModule) -> None:
    """Put a `Screen` at the start of LiteEth's receiver. Migen lets these connections override the earlier ones."""
    requests        = receiver.last_handler.source if hasattr(receiver, "last_handler") else receiver.sink
    receiver.screen = screen = Screen()
    receiver.comb  += [
        requests.connect(screen.sink),
        screen.source.connect(receiver.depacketizer.sink),
        screen.source.connect(receiver.source, keep={"src_port", "dst_port", "ip_address"}),
        receiver.source.length.eq(screen.source.length - etherbone_packet_header.length),
    ]


def _mend_crc_check(mac: LiteXModule) -> None:
    """LiteEth checks a frame's CRC only at a byte that `last_be` marks, and its 8-bit PHYs mark none."""
    for stage in mac.rx_datapath.pipeline:
        if isinstance(stage, LiteEthMACCRC32Checker) and len(stage.crc.be) == 1:
            stage.comb += stage.crc.be.eq(1)
