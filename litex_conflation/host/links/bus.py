# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the driver needs of a SoC's bus, and a bus that goes through litex_server."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from litex_conflation.common import check_range
from litex_conflation.host.errors import LinkError

if TYPE_CHECKING:
    from litex_conflation.host.links.client import StrictClient

LINK_TIMEOUT = 10.0

_BURST = 255 # The most words in one Etherbone record.

# In the litex_server of LiteX 2024.12, a waiting client checks the lock only every 10 ms. So a client that
# never pauses would shut the others out until they time out. Rest for a little longer than that after each turn.
_TURN_SECONDS = 0.25
_REST_SECONDS = 0.012


class Bus(Protocol):
    """32-bit words at byte addresses. Accesses happen in order; one that fails raises."""

    def read(self, address: int, length: int) -> Sequence[int]:
        """Read `length` consecutive words. There is no limit on `length`."""

    def write(self, address: int, words: Sequence[int]) -> None:
        """Write consecutive words. This may return early, but they must have arrived when the next read returns."""

    def pause(self, seconds: float) -> None:
        """Let time pass between two polls."""


class RemoteBus:
    """A `Bus` through litex_server, and a context manager that closes it.

    A time-out or a dropped connection raises `LinkError`, and so does every later access.
    Otherwise a late reply could be taken for the answer to the next request.

    timeout        Seconds to wait for one reply. None waits for ever.
    address_width  Bits of a bus address, as given to litex_server.
    csr_base       Where the CSRs start. Over PCIe, addresses are relative to it.

    `round_trips` and `words_read` count what reading has cost so far.
    """
    def __init__(self, *, host: str = "localhost", port: int = 1234, timeout: float | None = LINK_TIMEOUT,
        address_width: int = 32, csr_base: int = 0) -> None:
        from litex_conflation.host.links.client import StrictClient  # Imported late: it loads Migen, which is slow.
        check_range("port", port, 1, 65535)
        self.round_trips = 0
        self.words_read  = 0
        self._server     = f"litex_server at {host}:{port}"
        self._client     = StrictClient(host, port, timeout=timeout, address_width=address_width, csr_base=csr_base)
        self._failure: str | None = None
        self._turn_start = self._last_access = time.monotonic()
        with self._access():
            pass

    def __enter__(self) -> RemoteBus:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._failure = self._failure or f"the connection to {self._server} is closed"
        self._client.close()

    def read(self, address: int, length: int) -> list[int]:
        # Send one request at a time. If this process died with two outstanding, the server would fail to
        # send the second reply while it holds its lock, and would never answer any client again.
        words: list[int] = []
        for offset in range(0, length, _BURST):
            size = min(_BURST, length - offset)
            with self._access() as client:
                burst = client.read(address + 4*offset, size)
                if len(burst) != size:
                    raise ConnectionError(f"it sent {len(burst)} words for {size}")
            words            += burst
            self.round_trips += 1
            self.words_read  += size
        return words

    def write(self, address: int, words: Sequence[int]) -> None:
        for offset in range(0, len(words), _BURST):
            with self._access() as client:
                client.write(address + 4*offset, [int(word) for word in words[offset:offset + _BURST]])

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    @contextlib.contextmanager
    def _access(self) -> Iterator[StrictClient]:
        if self._failure:
            raise LinkError(self._failure)
        self._take_turns()
        connected = self._client.binded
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
        if connected:
            return f"lost the connection to {self._server}: {reason}"
        return f"cannot reach {self._server}: {reason}; start it, or give its --host and --port"
