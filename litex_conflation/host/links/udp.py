# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A bus that speaks Etherbone to the board itself, over UDP and in bursts."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Collection, Iterator, Sequence

from litex_conflation import protocol
from litex_conflation.common import check_range
from litex_conflation.host.errors import LinkError
from litex_conflation.host.links._etherbone import EtherboneSocket
from litex_conflation.host.links._ordered import OrderedWrites
from litex_conflation.host.links.bus import MAX_BURST


class UDPBus:
    """A `PacketBus` to a board's Etherbone port, and a context manager that closes it. `open_bus` makes one.

    A time-out raises `LinkError`, and so does every later access.

    timeout  Seconds to keep asking for one reply. None asks for ever.
    burst    The most words to read in one datagram. More than the board's buffer holds would hang its Etherbone.
    writer   The address of the board's ordered writer. Through it, every write happens once and in order. Without
             one, a write is sent once, and the network may lose, repeat or delay it.
    streams  The names of the trackers whose packets the board can send.
    period   The least number of its system clocks from one of those to the next.

    `round_trips` and `words_read` count what reading has cost so far. A request that is sent again counts again.
    """
    def __init__(self, *, host: str, port: int, timeout: float | None, burst: int, writer: int | None,
        streams: Collection[str] = (), period: int = 0) -> None:
        check_range("port", port, 1, 65535)
        check_range("the words of a burst", burst, 1, MAX_BURST)
        self.words_read = 0
        self._board     = f"Etherbone at {host}:{port}"
        self._timeout   = math.inf if timeout is None else timeout
        self._burst     = burst
        self._streams   = streams
        self._period    = period
        self._failure:   str | None                    = None
        self._postponed: list[tuple[range, list[int]]] = []
        with self._access():
            self._link = EtherboneSocket(host, port)
        self._writes = None if writer is None else OrderedWrites(self._link, writer)

    def __enter__(self) -> UDPBus:
        return self

    def __exit__(self, kind: object, *_exception: object) -> None:
        with contextlib.suppress(LinkError) if kind else contextlib.nullcontext(): # Report the first failure.
            self.close()

    @property
    def round_trips(self) -> int:
        return self._link.requests

    def close(self) -> None:
        """Make sure that the last writes have arrived, and close the socket."""
        try:
            if not self._failure:
                self._fetch([])
        finally:
            self._failure = self._failure or f"the connection to {self._board} is closed"
            self._link.close()

    def read(self, address: int, length: int) -> list[int]:
        words = self.read_later(address, length)
        self._read_postponed()
        return words

    def read_later(self, address: int, length: int) -> list[int]:
        """Put a read off, so that it can share datagrams with the next `read`.

        Returns an empty list, which gets the words during the next `read` or `write`.
        """
        words: list[int] = []
        self._postponed.append((_addresses(address, length), words))
        return words

    def write(self, address: int, words: Sequence[int]) -> None:
        places, words = _addresses(address, len(words)), [int(word) for word in words]
        for word in words:
            check_range("a word", word, 0, 2**32 - 1)
        if self._postponed:
            self._read_postponed()
        with self._access():
            if self._writes:
                for place, word in zip(places, words, strict=True):
                    self._writes.send(place, word, self._deadline())
            else: # In bursts, so that the words of a wide register arrive together or not at all.
                for start in range(0, len(words), self._burst):
                    self._link.write(places[start], words[start:start + self._burst])

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def packet_room(self, name: str) -> int:
        return self._link.room if name in self._streams else 0

    def receive_packets(self, seconds: float) -> list[bytes]:
        with self._access():
            return self._link.packets(seconds)

    def _ask_for_train(self, **fields: int) -> None:
        """It is sent once, and may be lost."""
        fields |= {"magic": protocol._REQUEST_MAGIC, "check": 0, "period": self._period}
        request = b"".join(fields[name].to_bytes(size, "little") for name, size in protocol._REQUEST.items())
        with self._access():
            self._link._send(request)

    def _read_postponed(self) -> None:
        postponed, self._postponed = self._postponed, []
        words = self._fetch([address for addresses, _ in postponed for address in addresses])
        start = 0
        for addresses, result in postponed:
            result += words[start:start + len(addresses)]
            start  += len(addresses)

    def _fetch(self, addresses: list[int]) -> list[int]:
        """Read in as few round trips as can be. The first also confirms the writes, at the cost of one word."""
        words: list[int] = []
        with self._access():
            if self._writes and self._writes.unconfirmed:
                words += self._writes.read_after(addresses[:self._burst - 1], self._deadline())
            while burst := addresses[len(words):len(words) + self._burst]:
                words += self._link.read(burst, self._deadline())
        self.words_read += len(words)
        return words

    def _deadline(self) -> float:
        return time.monotonic() + self._timeout

    @contextlib.contextmanager
    def _access(self) -> Iterator[None]:
        if self._failure:
            raise LinkError(self._failure)
        try:
            yield
        except TimeoutError:
            self._failure = (f"no reply from {self._board} within {self._timeout:g} s; is the board running and "
                "connected, and does a firewall let its replies in?")
            raise LinkError(self._failure) from None
        except (OSError, UnicodeError) as error:
            self._failure = (f"cannot reach {self._board}: {getattr(error, 'strerror', None) or error}; give the "
                "board's address with --host, or start `sim --serve --with-etherbone`")
            raise LinkError(self._failure) from None


def _addresses(address: int, length: int) -> range:
    if not 0 <= address <= 2**32 - 4*length:
        raise LinkError(f"Etherbone cannot reach {address:#x}: its addresses have 32 bits")
    return range(address, address + 4*length, 4)
