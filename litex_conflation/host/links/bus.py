# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the driver needs of a SoC's bus, and a bus that goes through litex_server."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from litex_conflation.common import check_range
from litex_conflation.host.errors import LinkError
from litex_conflation.host.links.bursts import BurstSizer

if TYPE_CHECKING:
    from litex_conflation.host.links.client import StrictClient

LINK_TIMEOUT = 10.0

MAX_BURST = 255 # The most words in one Etherbone record.

_BURST = 4 # Words that any serial link can be asked for. At 2400 baud they take 92 ms, of UARTBone's 100.

# In the litex_server of LiteX 2024.12, a waiting client checks the lock only every 10 ms. So a client that
# never pauses would shut the others out until they time out. Rest for a little longer than that after each turn.
_TURN_SECONDS = 0.25
_REST_SECONDS = 0.012

# litex_server has a thread for each of four clients, and a fifth waits until one of them leaves. So a client that runs
# for long connects anew after this many seconds, and leaves for a pause of that length.
_STAY_SECONDS = 2.0

_LOCKDOWN = Path("/sys/kernel/security/lockdown")


class Bus(Protocol):
    """32-bit words at byte addresses. Accesses happen in order; one that fails raises."""

    def read(self, address: int, length: int) -> Sequence[int]:
        """Read `length` consecutive words. There is no limit on `length`."""

    def write(self, address: int, words: Sequence[int]) -> None:
        """Write consecutive words. This may return early, but they must have arrived when the next read returns."""

    def pause(self, seconds: float) -> None:
        """Let time pass between two polls."""


class PacketBus(Bus, Protocol):
    """A `Bus` that also receives from a tracker's stream port. The driver then reads snapshots and frames that way."""

    def packet_room(self, name: str) -> int:
        """How many packets of the tracker `name` can wait to be received. 0 if they do not come here."""

    def receive_packets(self, seconds: float) -> list[bytes]:
        """The packets that have come. If there are none, wait about this long for one. They need not be sound."""


class RemoteBus:
    """A `Bus` through litex_server, and a context manager that closes it.

    A time-out or a dropped connection raises `LinkError`, and so does every later access.
    Otherwise a late reply could be taken for the answer to the next request.

    timeout        Seconds to wait for one reply. None waits for ever.
    address_width  Bits of a bus address, as given to litex_server.
    csr_base       Where the CSRs start. PCIe reaches only BAR0, which starts there too.
    bar0_size      Bytes of BAR0, if that is known.
    burst          The most words to read at once. By default a serial or JTAG link is timed, and gets as many
                   as it can send before its bridge times out. Any other gets `MAX_BURST`.

    `round_trips` and `words_read` count what reading has cost so far.
    """
    def __init__(self, *, host: str = "localhost", port: int = 1234, timeout: float | None = LINK_TIMEOUT,
        address_width: int = 32, csr_base: int = 0, bar0_size: int | None = None, burst: int | None = None) -> None:
        from litex_conflation.host.links.client import StrictClient  # Imported late: it loads Migen, which is slow.
        check_range("port", port, 1, 65535)
        if burst is not None:
            check_range("the words of a burst", burst, 1, MAX_BURST)
        self._has_pcie = bar0_size is not None
        self._start(StrictClient(host, port, timeout=timeout, address_width=address_width, csr_base=csr_base),
            burst=burst, bar0_size=bar0_size)

    @classmethod
    def _through(cls, client: Any, *, csr_base: int, bar0_size: int | None, burst: int | None) -> RemoteBus:
        """A bus on the connection of one of LiteX's own `RemoteClient`s, which its owner goes on using."""
        from litex_conflation.host.links.client import StrictClient
        bus           = cls.__new__(cls)
        bus._has_pcie = bar0_size is not None
        bus._start(StrictClient._borrowing(client, timeout=LINK_TIMEOUT, csr_base=csr_base), burst=burst,
            bar0_size=bar0_size)
        return bus

    def _start(self, client: StrictClient, *, burst: int | None, bar0_size: int | None) -> None:
        self.round_trips = 0
        self.words_read  = 0
        self._server     = f"litex_server at {client.host}:{client.port}"
        self._client     = client
        self._has_unanswered_writes = False
        self._failure: str | None   = None
        self._turn_start = self._last_access = self._stay_start = time.monotonic()
        with self._access():
            link, start = client.link, client.csr_base
        self._burst = burst or MAX_BURST
        self._sizer = BurstSizer(least=_BURST, most=MAX_BURST) if link == "CommUART" and not burst else None
        self._bar0  = range(start, start + (bar0_size or 2**64)) if link == "CommPCIe" else None

    def __enter__(self) -> RemoteBus:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Any later access raises `LinkError`."""
        self._failure = self._failure or f"the connection to {self._server} is closed"
        self._client.close()

    def read(self, address: int, length: int) -> list[int]:
        """Read `length` consecutive words from the byte `address`, in as many bursts as the link needs."""
        # Send one request at a time. If this process died with two outstanding, the server would fail to
        # send the second reply while it holds its lock, and would never answer any client again.
        self._check_reach(address, length)
        words: list[int] = []
        while len(words) < length:
            size = min(self._sizer.limit if self._sizer else self._burst, length - len(words))
            with self._access() as client:
                start = time.monotonic()
                burst = client.read(address + 4*len(words), size)
                if len(burst) != size:
                    raise ConnectionError(f"it sent {len(burst)} words for {size}")
            if self._sizer:
                self._sizer.record(size, time.monotonic() - start)
            words            += burst
            self.round_trips += 1
            self.words_read  += size
            self._has_unanswered_writes = False
            if time.monotonic() - self._stay_start >= _STAY_SECONDS:
                self._leave()
        return words

    def write(self, address: int, words: Sequence[int]) -> None:
        """Write consecutive words from the byte `address`. It does not wait for them to arrive."""
        self._check_reach(address, len(words))
        for offset in range(0, len(words), MAX_BURST): # litex_server cuts them shorter for a serial link.
            with self._access() as client:
                client.write(address + 4*offset, [int(word) for word in words[offset:offset + MAX_BURST]])
            self._has_unanswered_writes = True

    def pause(self, seconds: float) -> None:
        """Sleep between two polls."""
        if seconds >= _STAY_SECONDS:
            self._leave()
        time.sleep(seconds)

    def _leave(self) -> None:
        """Close the connection until the next access, unless that could overtake a write."""
        if not (self._has_unanswered_writes or self._client._lender):
            self._client.close()

    def _check_reach(self, address: int, length: int) -> None:
        if self._bar0 is not None and not self._bar0.start <= address <= self._bar0.stop - 4*length:
            raise LinkError(f"PCIe cannot reach {address:#x}, which is outside BAR0; rebuild with the tracker's page "
                f"just above the CSRs at {self._bar0.start:#x}, and with a BAR0 that covers it")

    @contextlib.contextmanager
    def _access(self) -> Iterator[StrictClient]:
        if self._failure:
            raise LinkError(self._failure)
        self._take_turns()
        connected = self._client.binded
        if not connected:
            self._stay_start = time.monotonic()
        try:
            self._client.open()
            yield self._client
        except (OSError, UnicodeError) as error:
            self._failure = self._explain(error, connected)
            self._client.close()
            raise LinkError(self._failure) from None
        except BaseException:
            # After Ctrl-C a reply may be half read. Close, so that the clean-up gets a new connection.
            self._client.close()
            raise
        self._last_access = time.monotonic()

    def _take_turns(self) -> None:
        now = time.monotonic()
        if now - self._last_access >= _REST_SECONDS:
            self._turn_start = now
        elif now - self._turn_start >= _TURN_SECONDS:
            time.sleep(_REST_SECONDS)
            self._turn_start = time.monotonic()

    def _explain(self, error: Exception, connected: bool) -> str:
        if isinstance(error, TimeoutError):
            cause = "is the board or simulation running?" if connected else "it serves four clients at a time"
            return f"no reply from {self._server} within {self._client.timeout:g} s; {cause}"
        reason = getattr(error, "strerror", None) or error
        if connected or self._client.link:
            return f"lost the connection to {self._server}: {reason}"
        if self._has_pcie and self._client.host in ("localhost", "127.0.0.1") and _is_locked_down():
            return (f"cannot reach {self._server}: {reason}. This computer's kernel is locked down, as with Secure "
                "Boot, so `litex_server --pcie` cannot map BAR0 even as root; turn that off, or use another link")
        return f"cannot reach {self._server}: {reason}; start it, or give its --host and --port"


def _is_locked_down() -> bool:
    """The file lists the levels, with the present one in brackets. Any but `none` forbids mapping a PCI device."""
    try:
        return "[none]" not in _LOCKDOWN.read_text()
    except OSError:
        return False
