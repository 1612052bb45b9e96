# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A simulated SoC's Ethernet: a PHY on a byte link, and a bridge from that link to a UDP socket on loopback.

Towards the SoC, each byte of a frame crosses the link as two: the byte, and then 1 if it is the frame's last or else 0.
From the SoC, frames are as in SLIP (RFC 1055). That takes about a clock for a byte, as a gigabit wire does at 125 MHz.
"""

import contextlib
import socket
import struct
import threading
import zlib

from liteeth.common import eth_phy_description
from liteeth.phy.model import LiteEthPHYModelCRG
from litex.gen import LiteXModule
from litex.soc.cores.uart import RS232PHYModel
from litex.soc.interconnect import stream
from migen import FSM, Cat, If, Mux, NextState

from litex_conflation.sim.soc._ready import ready

# These exist only inside the frames. The addresses are from a range that is reserved for documentation.
SOC_IP   = "192.0.2.50"
SOC_PORT = 1234

_SOC_IP    = socket.inet_aton(SOC_IP)
_HOST_IP   = socket.inet_aton("192.0.2.1")
_HOST_MAC  = bytes.fromhex("020000000001")
_BROADCAST = bytes.fromhex("ffffffffffff")
_PREAMBLE  = bytes.fromhex("55555555555555d5")
_IPV4      = bytes.fromhex("0800")
_ARP       = bytes.fromhex("0806")
_ARP_ASKS  = bytes.fromhex("0001 0800 06 04 0001")
_ARP_TELLS = bytes.fromhex("0001 0800 06 04 0002")

_LONGEST_DATAGRAM = 1472

_END, _ESCAPE = 0xc0, 0xdb
_ESCAPED      = {_END: 0xdc, _ESCAPE: 0xdd}


class LinkPHY(LiteXModule):
    """An Ethernet PHY for LiteEth's MAC, in `sys`. Unlike a real one, it waits when the MAC is not ready."""
    dw = 8

    def __init__(self, link: RS232PHYModel) -> None:
        self.crg    = LiteEthPHYModelCRG()
        self.sink   = sink   = stream.Endpoint(eth_phy_description(8))
        self.source = source = stream.Endpoint(eth_phy_description(8))

        # # #

        self.rx = rx = stream.Converter(8, 16)
        self.comb += [
            link.source.connect(rx.sink),
            rx.source.connect(source, keep={"valid", "ready"}),
            Cat(source.data, source.last).eq(rx.source.data),
        ]

        def send(data: object, *then: object) -> list:
            return [link.sink.valid.eq(1), link.sink.data.eq(data), If(link.sink.ready, *then)]

        goes_on  = [sink.ready.eq(1), If(sink.last, NextState("END")).Else(NextState("BYTE"))]
        self.fsm = fsm = FSM()
        fsm.act("BYTE", If(sink.valid,
            If((sink.data == _END) | (sink.data == _ESCAPE),
                send(_ESCAPE, NextState("ESCAPED")),
            ).Else(
                send(sink.data, goes_on),
            ),
        ))
        fsm.act("ESCAPED", send(Mux(sink.data == _END, _ESCAPED[_END], _ESCAPED[_ESCAPE]), goes_on))
        fsm.act("END", send(_END, NextState("BYTE")))


class Bridge:
    """Between `open` and `close`, a thread passes the datagrams that reach an address to the SoC as Ethernet frames.

    To the SoC it is one host, which answers ARP. Etherbone's replies go to whoever sent the last datagram, and any
    other datagram to whoever sent from its port.
    """
    def __init__(self, link: socket.socket) -> None:
        self._link     = link
        self._outgoing = bytearray()
        self._incoming = b""
        self._stack    = contextlib.ExitStack()
        self._clients: dict[int, tuple[str, int]] = {} # By the port that the SoC sends to.

    def open(self, address: tuple[str, int]) -> None:
        self._listener = self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._listener.bind(address)
        stop, stopped = map(self._stack.enter_context, socket.socketpair())
        thread        = threading.Thread(target=self._run, args=[stopped], daemon=True)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.close)

    def close(self) -> None:
        self._stack.close()

    def _run(self, stopped: socket.socket) -> None:
        with contextlib.suppress(ConnectionError): # The simulator has ended, which `Simulation.check` reports.
            while True:
                # While the SoC is behind, leave the datagrams to the socket, which drops them when it is full.
                readers = [stopped, self._link] + [self._listener]*(not self._outgoing)
                readable, writable = ready(readers, [self._link]*bool(self._outgoing))
                if stopped in readable:
                    return
                if writable:
                    del self._outgoing[:self._link.send(self._outgoing, socket.MSG_DONTWAIT)]
                if self._link in readable:
                    self._receive()
                if self._listener in readable:
                    payload, client = self._listener.recvfrom(65536)
                    self._clients  |= {SOC_PORT: client, client[1]: client}
                    if len(payload) <= _LONGEST_DATAGRAM:
                        self._send(_BROADCAST, _IPV4, _ip_packet(payload, port=client[1]))

    def _send(self, target: bytes, kind: bytes, payload: bytes) -> None:
        frame = (target + _HOST_MAC + kind + payload).ljust(60, b"\0")
        frame = _PREAMBLE + frame + zlib.crc32(frame).to_bytes(4, "little")
        pairs = bytearray(2*len(frame))
        pairs[::2], pairs[-1] = frame, 1
        self._outgoing += pairs

    def _receive(self) -> None:
        if not (data := self._link.recv(65536)):
            raise ConnectionError
        *frames, self._incoming = (self._incoming + data).split(bytes([_END]))
        for frame in frames:
            for byte, escaped in _ESCAPED.items():
                frame = frame.replace(bytes([_ESCAPE, escaped]), bytes([byte]))
            frame = frame.removeprefix(_PREAMBLE)
            if zlib.crc32(frame[:-4]).to_bytes(4, "little") == frame[-4:]:
                self._deliver(frame[6:12], frame[12:14], frame[14:-4])

    def _deliver(self, sender: bytes, kind: bytes, packet: bytes) -> None:
        if kind == _ARP and packet.startswith(_ARP_ASKS):
            self._send(sender, _ARP, _ARP_TELLS + _HOST_MAC + _HOST_IP + sender + _SOC_IP)
        elif kind == _IPV4 and _checksum(packet[:20]) == 0:
            port, length = struct.unpack_from(">2H", packet, 22) # From the UDP header, which the length includes.
            if port in self._clients:
                self._listener.sendto(packet[28:20 + length], self._clients[port])


def _ip_packet(payload: bytes, *, port: int) -> bytes:
    datagram = struct.pack(">4H", port, SOC_PORT, 8 + len(payload), 0) + payload
    header   = struct.pack(">BxH4xBBxx4s4s", 0x45, 20 + len(datagram), 64, socket.IPPROTO_UDP, _HOST_IP, _SOC_IP)
    return header[:10] + _checksum(header).to_bytes(2, "big") + header[12:] + datagram


def _checksum(header: bytes) -> int:
    """IP's: the negative of the sum of the 16-bit words, modulo 65,535. For a header that has it, this gives 0."""
    return -int.from_bytes(header, "big") % 0xffff
