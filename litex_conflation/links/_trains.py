# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Trains of a tracker's packets over UDP. They share Etherbone's port, and its checks of a request."""

from liteeth.common import eth_udp_user_description
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.packet import PacketFIFO
from migen import Cat, If, Record, Signal

from litex_conflation import protocol
from litex_conflation.protocol import _PACKET_BYTES
from litex_conflation.tracker import Tracker

_LONGEST_TRAIN = 1.0 # Seconds.
_IN_FLIGHT     = 4   # Words that the FIFO's level may not show yet.


def mend_packet_fifo(fifo: PacketFIFO) -> None:
    """If a packet's last word has to wait, LiteX 2024.12 stores its parameters once for every clock of that wait."""
    fifo.comb += If(~fifo.payload_fifo.sink.ready, fifo.param_fifo.sink.valid.eq(0))


class TrainServer(LiteXModule):
    """Passes those of the datagrams on `requests` that ask `tracker` for a train on to it, and sends its packets.

    Each packet goes to the address and the port that asked for its train, and a train ends after a second. A request
    needs a host's token, which is random. So it takes a reply from the board to make one, and a forged sender's address
    is not enough.

    requests  A stream of whole and sound datagrams, in words of 32 bits. It is only listened to.
    source    Out: datagrams of `width` bits. None has a pause, which would break its frame.
    """
    def __init__(self, tracker: Tracker, requests: stream.Endpoint, *, width: int, clk_freq: float) -> None:
        self.source = stream.Endpoint(eth_udp_user_description(width))
        self._port  = tracker._sender.add_port()

        # # #

        route         = [("ip_address", 32), ("dst_port", 16), ("src_port", 16)]
        self._asker   = Record(route, name="asker")
        self._served  = Record(route, name="served")
        self._period  = Signal(max=protocol._LONGEST_PERIOD + 1)
        self._time    = Signal(max=round(_LONGEST_TRAIN*clk_freq) + 1) # The clocks that the train has left.
        self._add_requests(tracker, requests, longest=round(_LONGEST_TRAIN*clk_freq))
        self._add_packets(route, width)

    def _add_requests(self, tracker: Tracker, requests: stream.Endpoint, *, longest: int) -> None:
        """A later datagram replaces a request that still waits, so nothing ever holds Etherbone up."""
        port, request = self._port, self._port.request
        found         = Record([(name, 8*size) for name, size in protocol._REQUEST.items()], name="found")
        has_ended     = Signal()
        is_first      = Signal(reset=1)
        is_request    = Signal()
        begins        = (requests.data == protocol._REQUEST_MAGIC) & (requests.length == len(found)//8)
        send          = {field.name: found.send[field.offset:field.offset + field.size]
            for field in protocol.FIELDS["stream_send"]}
        self.comb += [
            Cat(request.ring, request.token).eq(Cat(send["ring"], send["token"])),
            Cat(request.first_place, request.last_place).eq(Cat(found.first, found.last)),
            [getattr(request, name).eq(getattr(found, name)) for name in ("min", "tag", "packets")],
            port.cancel.eq(self._time == 0),
        ]
        self.sync += [
            If(self._time != 0, self._time.eq(self._time - 1)),
            If(request.valid & request.ready, request.valid.eq(0)),
            If(request.valid & request.ready & ~port.refused,
                self._served.raw_bits().eq(self._asker.raw_bits()),
                self._period.eq(found.period),
                self._time.eq(longest),
            ),
            If(has_ended & (found.tracker == tracker.page_address) & (request.token >= protocol.TOKEN_HOST),
                request.valid.eq(1),
            ),
            has_ended.eq(0),
            If(requests.valid & requests.ready,
                is_first.eq(requests.last),
                If(is_first, is_request.eq(begins)),
                If(is_request & ~is_first,
                    request.valid.eq(0),
                    has_ended.eq(requests.last),
                    found.raw_bits().eq(Cat(found.raw_bits()[32:], requests.data)),
                    self._asker.raw_bits().eq(Cat(requests.ip_address, requests.src_port, requests.dst_port)),
                ),
            ),
        ]

    def _add_packets(self, route: list[tuple[str, int]], width: int) -> None:
        """A packet takes its address with it into the FIFO, since the next train may be for another.

        It begins only if all of it fits there. Once the train's time is up, the rest are discarded, so that a link
        which is down cannot keep the stream port from its other users.
        """
        packets, source = self._port.source, self.source
        words           = 8*_PACKET_BYTES//width
        self.converter  = converter = stream.Converter(len(packets.data), width)
        self.fifo       = fifo = PacketFIFO(stream.EndpointDescription([("data", width)], route),
            payload_depth=2*words, param_depth=2, buffered=True)
        mend_packet_fifo(fifo)

        waiting, fits      = Signal.like(self._period), Signal()
        is_kept, discards  = Signal(), Signal() # What becomes of the packet that is on offer, once that is decided.
        self.sync += [
            fits.eq(fifo.payload_fifo.level <= words - _IN_FLIGHT),
            If(waiting != 0, waiting.eq(waiting - 1)),
            If(packets.valid & ~is_kept & ~discards,
                If(self._port.cancel,
                    discards.eq(1),
                ).Elif(fits & (waiting == 0),
                    is_kept.eq(1),
                    waiting.eq(self._period),
                ),
            ),
            If(packets.valid & packets.ready & packets.last, is_kept.eq(0), discards.eq(0)),
        ]
        self.comb += [
            packets.connect(converter.sink, omit={"valid", "ready"}),
            converter.sink.valid.eq(packets.valid & is_kept),
            packets.ready.eq((converter.sink.ready & is_kept) | discards),
            converter.source.connect(fifo.sink, keep={"valid", "ready", "last", "data"}),
            fifo.sink.param.raw_bits().eq(self._served.raw_bits()),
            fifo.source.connect(source),
            source.length.eq(_PACKET_BYTES),
            source.last_be.eq(source.last << len(source.last_be) - 1),
        ]
