# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Dropping the Etherbone requests that are damaged, or that would hold the receiver up."""

from liteeth.common import eth_udp_user_description
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.packet import PacketFIFO
from migen import If, Mux, Signal

from litex_conflation.tracker.crc import crc32_step

_LONGEST    = 259 # Words of a request: two of header, the record's own, an address, and the 255 of a burst.
_SHORTEST   = 3   # Those of a probe.
_DEPTH      = 512 # Words.
_REQUESTS   = 15  # More than a host sends without waiting for a reply.
_CHECK_WORD = 1   # The second half of the header, which LiteEth ignores.


class Screen(LiteXModule):
    """Stores each datagram on `sink`, and passes it to `source` only once it is known to be whole.

    LiteEth obeys a request whose frame has a wrong CRC, and one flipped bit can turn a SCAN into an INIT, or a read
    into a write. So such a request is dropped. A switch gives a frame that it has damaged a new CRC, so this
    package's host also puts a check into the header: zlib's CRC-32 of the datagram, with zeros in the check's
    place. Other hosts leave that word at 0, and are not checked.

    `sink` is always ready, and a datagram that finds no room is dropped too. Otherwise it could hold up the ARP
    reply behind it, for which the reply to an earlier request is waiting.
    """
    def __init__(self) -> None:
        layout      = eth_udp_user_description(32)
        self.sink   = sink   = stream.Endpoint(layout)
        self.source = source = stream.Endpoint(layout)

        # # #

        judged    = stream.EndpointDescription(layout.payload_layout, [*layout.param_layout, ("is_whole", 1)])
        self.fifo = fifo = PacketFIFO(judged, payload_depth=_DEPTH, param_depth=_REQUESTS, buffered=True)

        # A datagram is let in, or not, at its first word. There is then room for all of it.
        position  = Signal(max=_CHECK_WORD + 2) # Of the word on `sink`. It stops after the check.
        has_room  = Signal()
        was_taken = Signal()
        is_first  = position == 0
        fits      = (sink.length >= 4*_SHORTEST) & (sink.length <= 4*_LONGEST)
        takes     = Mux(is_first, has_room & fits, was_taken)
        self.comb += [
            sink.ready.eq(1),
            has_room.eq((fifo.payload_fifo.level < _DEPTH - _LONGEST) & (fifo.param_fifo.level < _REQUESTS)),
        ]

        # Each word waits here for a clock, so that the last one enters the FIFO together with the verdict.
        crc, check, mixed, damaged = Signal(32), Signal(32), Signal(32), Signal()
        self.comb += mixed.eq(Mux(is_first, 0, crc) ^ Mux(position == _CHECK_WORD, 0, sink.data))
        self.sync += [
            sink.connect(fifo.sink, omit={"valid", "ready"}),
            fifo.sink.valid.eq(sink.valid & takes),
            If(sink.valid,
                was_taken.eq(takes),
                crc.eq(crc32_step(mixed)),
                damaged.eq((damaged & ~is_first) | (sink.error != 0)),
                If(position == _CHECK_WORD, check.eq(sink.data)),
                If(sink.last, position.eq(0)).Elif(position <= _CHECK_WORD, position.eq(position + 1)),
            ),
        ]
        self.comb += [
            fifo.sink.is_whole.eq(~damaged & ((check == 0) | (check == crc))),
            fifo.source.connect(source, omit={"valid", "ready", "is_whole"}),
            source.valid.eq(fifo.source.valid & fifo.source.is_whole),
            fifo.source.ready.eq(source.ready | ~fifo.source.is_whole),
        ]
