# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sending flows to an IPFIX collector."""

from __future__ import annotations

import logging
import math
import socket
import time
from collections.abc import Callable

from litex_conflation.common import UsageError, check_range
from litex_conflation.formats.exports._ipfix import Session
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.host.errors import LinkError


class Collector:
    """An IPFIX collector's UDP port, and a context manager that closes the way to it.

    pace    The most Mbit/s to send. UDP cannot tell when a collector is overrun.
    notify  Is told once if the collector cannot be reached. By default that is a logged warning.
    """
    def __init__(self, host: str, port: int = 4739, *, pace: float = 20.0,
        notify: Callable[[str], None] | None = None) -> None:
        check_range("the collector's port", port, 1, 65535)
        if not 0.01 <= pace < math.inf:
            raise UsageError(f"the collector's pace must be a number of Mbit/s from 0.01 up, not {pace:g}")
        self._name    = f"the collector at {host}, port {port}"
        self._pace    = pace
        self._notify  = notify or logging.getLogger("litex_conflation").warning
        self._session = Session()
        self._due     = 0.0
        self._has_failed = False
        try:
            # IPv4 comes first: many collectors listen only there, even on localhost.
            family, kind, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM),
                key=lambda found: found[0] != socket.AF_INET)
            self._socket = socket.socket(family, kind)
        except (OSError, UnicodeError) as error:
            raise LinkError(f"cannot find {self._name}: {getattr(error, 'strerror', None) or error}") from None
        self._address, self._is_connected = address, False

    def __enter__(self) -> Collector:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def send(self, flows: Histogram) -> None:
        """Send a flow meter's frame or cleared snapshot, with the templates and the meter's losses so far."""
        for message in self._session.messages(flows):
            if (ahead := self._due - time.monotonic()) > 0.002:
                time.sleep(ahead)
            self._due = max(self._due, time.monotonic() - 0.002) + 8e-6*len(message)/self._pace
            # A refusal is reported to the send after the one that met it, which is then not made.
            if not self._try(message):
                self._try(message)

    def _try(self, message: bytes) -> bool:
        try:
            if not self._is_connected:
                self._socket.connect(self._address)
                self._is_connected = True
            self._socket.send(message)
        except OSError as error:
            if not self._has_failed:
                self._notify(f"cannot reach {self._name}: {error.strerror}; it lacks the flows until it can be reached")
            self._has_failed = True
            return False
        return True
