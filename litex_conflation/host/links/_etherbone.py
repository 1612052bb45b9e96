# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Etherbone reads and writes as UDP datagrams, to and from a board that runs LiteEth."""

from __future__ import annotations

import contextlib
import errno
import secrets
import socket
import struct
import time
import zlib
from collections.abc import Sequence

from litex_conflation.host.errors import LinkError
from litex_conflation.protocol import _PACKET_BYTES

# Etherbone version 1 with 32-bit addresses and data, and the start of one record with all bytes enabled. LiteX's
# own classes are not used: they load Migen, and take longer to encode a burst than the network takes to carry it.
_HEADER = bytes.fromhex("4e6f1044 00000000 000f")
_RECORD = struct.Struct(f">{len(_HEADER)}sBBI") # Then the counts of writes and of reads, and a base address.

# Seconds to wait before a request is sent again. The wait doubles each time, but not beyond `_MOST_PATIENCE`.
_LEAST_PATIENCE = 0.02
_MOST_PATIENCE  = 0.5

_BUFFER       = 2**22 # Bytes that the socket asks for. The system may give it far fewer.
_PACKET_SHARE = 2560  # What Linux charges to that buffer for a packet of the stream port, with a little to spare.


class EtherboneSocket:
    """Sends a read until it is answered, and a write once. Raises `OSError` if the board cannot be reached.

    Each request carries a new tag as its return address, which the board copies into the reply. So a late or
    repeated reply is never taken for that of a later read. Only one read is outstanding at a time, because
    LiteEth has room for only one burst and cannot make the network wait.

    `requests` counts the reads that were sent, with every repetition. `room` is the number of the stream port's packets
    that the socket can hold.
    """
    def __init__(self, host: str, port: int) -> None:
        self.requests = 0
        self._socket  = _connect(host, port)
        self._tag     = secrets.randbits(32) # Replies to an earlier program may still be on their way.
        self._slowest = 0.0                  # The longest of the recent round trips, in seconds.
        self._packets: list[bytes] = []      # Those that have come while a read waited for its reply.
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        self.room = max(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)//_PACKET_SHARE - 8, 4)

    def close(self) -> None:
        self._socket.close()

    def write(self, address: int, words: Sequence[int]) -> None:
        # A read in the same record would acknowledge the write, but LiteEth garbles a record that has both.
        self._send(_RECORD.pack(_HEADER, len(words), 0, address) + struct.pack(f">{len(words)}I", *words))

    def read(self, addresses: Sequence[int], deadline: float) -> list[int]:
        """The words at these addresses. Raises `TimeoutError` once `time.monotonic` has reached `deadline`."""
        layout   = struct.Struct(f">{len(addresses)}I")
        patience = self._patience
        sent: dict[int, float] = {} # When each copy of this request left, by its tag. A reply to any of them will do.
        while (now := time.monotonic()) < deadline:
            self._tag       = (self._tag + 1) % 2**32
            sent[self._tag] = now
            self.requests  += 1
            self._send(_RECORD.pack(_HEADER, 0, len(addresses), self._tag) + layout.pack(*addresses))
            while (reply := self._receive(min(now + patience, deadline))) is not None:
                if reply[:2] != _HEADER[:2] and len(self._packets) < self.room:
                    self._packets.append(reply)
                elif len(reply) == _RECORD.size + layout.size:
                    header, writes, _, tag = _RECORD.unpack_from(reply)
                    if header[:2] == _HEADER[:2] and writes == len(addresses) and tag in sent:
                        self._slowest = max(time.monotonic() - sent[tag], 0.8*self._slowest)
                        return list(layout.unpack_from(reply, _RECORD.size))
            patience = max(patience, min(2*patience, _MOST_PATIENCE))
        raise TimeoutError

    def packets(self, seconds: float) -> list[bytes]:
        """The datagrams that have come. With `seconds`, wait so much longer for the first than for a reply."""
        packets, self._packets = self._packets, []
        deadline               = time.monotonic() + seconds + self._patience
        if seconds and not packets and (first := self._receive(deadline)) is not None:
            packets.append(first)
        self._socket.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            for _ in range(self.room):
                packets.append(self._socket.recv(2*_PACKET_BYTES))
        return packets

    @property
    def _patience(self) -> float:
        return max(_LEAST_PATIENCE, 4*self._slowest)

    def _send(self, request: bytes) -> None:
        """Put a check into the header's padding. LiteEth ignores it, but `add_etherbone` drops what fails it."""
        self._socket.send(request[:4] + zlib.crc32(request).to_bytes(4, "little") + request[8:])

    def _receive(self, deadline: float) -> bytes | None:
        if (seconds := deadline - time.monotonic()) <= 0:
            return None
        self._socket.settimeout(seconds)
        try:
            return self._socket.recv(2048)
        except TimeoutError:
            return None


def _connect(host: str, port: int) -> socket.socket:
    """A socket that hears only the board, and only at the local address that leads to it."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, port)) # This sends nothing. It only looks the route up.
        (local, _), board = probe.getsockname(), probe.getpeername()
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        # LiteEth replies to its own port number, whichever port asked. A simulation at this very address has that
        # port for itself, and replies to the sender.
        link.bind((local, 0 if local == board[0] else port))
        link.connect(board)
    except OSError as error:
        link.close()
        if error.errno == errno.EADDRINUSE:
            raise LinkError(f"the board replies to UDP port {port} of this computer, which another program has open; "
                "stop that one, which may be `litex_server --udp` or another reader") from None
        raise
    return link
