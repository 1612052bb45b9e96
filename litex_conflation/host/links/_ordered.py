# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The host's side of the ordered writer of `add_etherbone`: writes that happen once and in order, over UDP."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from litex_conflation.host.links._etherbone import EtherboneSocket

_MOST_UNCONFIRMED = 8 # The most writes on their way at once. If one is lost, all that follow it must be sent again.


class _Write(NamedTuple):
    """The writer's registers, in their order. Its `latest` comes right after them."""
    address:  int
    data:     int
    previous: int
    ticket:   int


class OrderedWrites:
    """Sends writes to the ordered writer at `base`, and keeps each until the board shows that it was done.

    The board does a write only if it names the ticket of the last one done. So a write can be sent any number of
    times, and a copy that comes late does nothing.

    `unconfirmed` lists the writes that are not known to be done.
    """
    def __init__(self, link: EtherboneSocket, base: int) -> None:
        self.unconfirmed: list[_Write] = []
        self._link   = link
        self._base   = base
        self._latest = base + 4*len(_Write._fields)
        self._done: int | None = None # What `latest` read last.

    def send(self, address: int, data: int, deadline: float) -> None:
        if self._done is None:
            self._done = self._link.read([self._latest], deadline)[0]
        if len(self.unconfirmed) == _MOST_UNCONFIRMED:
            self.read_after([], deadline)
        previous = self.unconfirmed[-1].ticket if self.unconfirmed else self._done
        self.unconfirmed.append(write := _Write(address, data, previous, secrets.randbits(32)))
        self._link.write(self._base, write)

    def read_after(self, addresses: Sequence[int], deadline: float) -> list[int]:
        """Read these once every write is done. The same request reads `latest` first, to confirm the writes."""
        while True:
            done, *words = self._link.read([self._latest, *addresses], deadline)
            tickets      = [write.ticket for write in self.unconfirmed]
            if done in tickets:
                del self.unconfirmed[:tickets.index(done) + 1]
            elif done != self._done:
                # The ticket is none of ours: another host has written, or the FPGA was loaded again. Go on from that
                # ticket. If the other host came right after this one, our writes have been done already, and are now
                # done a second time. The core's commands tolerate being repeated like that.
                self.unconfirmed[0] = self.unconfirmed[0]._replace(previous=done)
            self._done = done
            if not self.unconfirmed:
                return words
            for write in self.unconfirmed:
                self._link.write(self._base, write)
