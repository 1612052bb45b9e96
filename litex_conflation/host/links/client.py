# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""LiteX's RemoteClient, changed to raise where it would return zeros."""

import socket
from typing import Any

from litex.tools.litex_client import RemoteClient
from litex.tools.remote.etherbone import etherbone_magic


class StrictClient(RemoteClient):
    """Raises `OSError` on a time-out, a closed connection, or a peer that is not litex_server."""

    def __init__(self, host: str, port: int, *, timeout: float | None, address_width: int, csr_base: int) -> None:
        # The base class's constructor is not called: it would parse any csr.csv that lies in the working directory.
        self.host                  = host
        self.port                  = port
        self.timeout               = timeout
        self.csr_base              = csr_base
        self.csr_bus_address_width = address_width
        self.base_address          = 0
        self.debug                 = False
        self.binded                = False
        self.link                  = "" # The server's class for its link to the board, as in "CommUART".
        self._lender: Any          = None

    @classmethod
    def _borrowing(cls, lender: Any, *, timeout: float | None, csr_base: int) -> "StrictClient":
        """One that uses the connection of LiteX's own client, so that the accesses of both keep their order."""
        client = cls(lender.host, lender.port, timeout=timeout, address_width=lender.csr_bus_address_width,
            csr_base=csr_base)
        client._lender = lender
        return client

    def close(self) -> None:
        if self._lender is None:
            super().close()
        else: # A reply may be half read, so the connection is of no more use to its owner either.
            self._lender.close()
            self.binded = False

    def open(self) -> None:
        if self._lender is not None:
            self._borrow()
        if self.binded:
            return
        self.socket = socket.create_connection((self.host, self.port), self.timeout)
        self.binded = True
        # A write has no reply, so Nagle's algorithm would hold the next request back for 40 ms.
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        greeting = self.socket.recv(128) # The link's class, the server's address and its port.
        if not greeting.rpartition(b":")[2].isdigit():
            raise ConnectionError("something else answers there")
        self.link = greeting.partition(b":")[0].decode(errors="replace")
        if self.link == "CommPCIe":
            self.base_address = -self.csr_base

    def _borrow(self) -> None:
        self._lender.open()
        self.socket, self.base_address, self.binded = self._lender.socket, self._lender.base_address, True
        self.socket.settimeout(self.timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # The lender has had the greeting. Unless it shifts addresses as for PCIe, assume the link that needs most care.
        self.link = "CommPCIe" if self.csr_base and self.base_address == -self.csr_base else "CommUART"

    def receive_packet(self, connection: socket.socket, addr_size: int) -> Any:
        packet = super().receive_packet(_StrictReader(connection), addr_size)
        if packet == 0:
            raise TimeoutError
        if int.from_bytes(packet[:2], "big") != etherbone_magic or not packet[10]:
            raise ConnectionError("its reply is not an Etherbone reply")
        return packet


class _StrictReader:
    """A socket that raises when the peer closes it. RemoteClient would report that in the same way as a time-out."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    def recv(self, size: int) -> bytes:
        if chunk := self._connection.recv(size):
            return chunk
        raise ConnectionError("it closed the connection; has the board or simulation stopped?")
