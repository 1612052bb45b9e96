# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading through the stream port: asking for trains of packets, and again for their gaps."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator

from litex_conflation import protocol
from litex_conflation.host.driver._packets import Assembly, Part, ends_its_train, tag_of
from litex_conflation.host.driver.registers import Core, next_pause
from litex_conflation.host.errors import CoreError, LinkError
from litex_conflation.host.links.bus import PacketBus
from litex_conflation.host.links.udp import UDPBus
from litex_conflation.protocol import _GROUP

_MOST_GROUPS = 2**16 # In one request. It bounds the memory, and the time between two reports of progress.
_FRUITLESS   = 40    # Give up after this many trains in a row that have brought nothing new.
_SUSPICIOUS  = 10.0  # Seconds in which a busy stream port sends nothing. No scan of an empty stretch takes so long.


def has_trains(core: Core) -> bool:
    """Whether the core has a stream port, whose packets reach this bus."""
    return core.config.has_stream and hasattr(core.bus, "packet_room") and core.bus.packet_room(core.name) > 0


class Trains:
    """One read from the held snapshot of `token`, or with `ring` from the frames that it reads.

    `check` is called when a train has broken off. It must raise if the token has lost what it reads.
    """
    def __init__(self, core: Core, *, token: int, check: Callable[[], object], ring: bool = False,
        min_count: int = 0) -> None:
        self._core, self._check = core, check
        self._bus: PacketBus    = core.bus # type: ignore[assignment]
        self._fixed     = {"min": min_count, "packets": min(self._bus.packet_room(core.name), 2**16 - 1)}
        self._send      = protocol.pack("stream_send", ring=ring, token=token)
        self._first_tag = self._tag = secrets.randbits(31) # Packets of an earlier read may still be on their way.
        self._waited    = 0.0                              # Seconds since the read last moved on.

    def parts(self, first: int, last: int, *, item_bytes: int) -> Iterator[Part]:
        """The items from the position `first` to `last`, and the others of their groups."""
        end      = last//_GROUP + 1
        assembly = Assembly(first//_GROUP, end, item_bytes=item_bytes)
        span, fruitless, words = _MOST_GROUPS, 0, None
        while assembly.done < end:
            self._ask(assembly.done, min(assembly.gap, assembly.done + span))
            if words: # Only now, so that the next train is on its way meanwhile.
                yield words.part()
            packets, was_starved = self._receive()
            if words := assembly.add(packets):
                span, fruitless, self._waited = min(2*span, _MOST_GROUPS), 0, 0.0
                continue
            # Ethernet ends a train after a second. If it has found nothing by then, a shorter stretch gets further.
            span, fruitless = max(span//2, 1), fruitless + (not was_starved)
            if fruitless == _FRUITLESS:
                raise LinkError(f"the packets of '{self._core.name}' are lost or damaged, {_FRUITLESS} trains in a "
                    "row, although its registers answer; the link is faulty")
        if words:
            yield words.part()

    def _ask(self, first: int, end: int) -> None:
        self._tag += 1
        request    = self._fixed | {"tag": self._tag, "first": _GROUP*first, "last": _GROUP*end - 1,
            "send": self._send} # That one is last, since it starts the train.
        if isinstance(self._bus, UDPBus):
            self._bus._ask_for_train(tracker=self._core.page_address, **request)
        else:
            for name, value in request.items():
                self._core.write(f"stream_{name}", value)

    def _receive(self) -> tuple[list[bytes], bool]:
        """The sound packets until the train ends or breaks off, and whether the events have kept its scan waiting."""
        core, packets           = self._core, []
        has_ended = was_starved = is_idle = False
        silence   = 0.0
        while not has_ended:
            pause   = next_pause(self._waited)
            arrived = self._bus.receive_packets(0 if is_idle else pause)
            for packet in arrived:
                if (tag := tag_of(packet)) is not None and self._first_tag < tag <= self._tag:
                    packets.append(packet)
                    has_ended |= tag == self._tag and ends_its_train(packet)
            if is_idle:
                break
            if arrived:
                silence = 0.0
            else:
                values  = core.read_checked("stream_status")
                is_idle = not protocol.unpack("stream_status", values["stream_status"])["busy"]
                if protocol.unpack("status", values["status"])["scan_yields"]:
                    was_starved = True
                    core.note_starved_scan(pause)
                elif silence >= _SUSPICIOUS:
                    core._note_missing_packets()
                self._waited += pause
                silence      += pause
                if core.timeout is not None and self._waited >= core.timeout:
                    raise CoreError(f"gave up after {core.timeout:g} s of waiting for packets")
        if not self._had_our_minimum():
            packets = []
        if not (has_ended and packets):
            self._check()
        return packets, was_starved

    def _had_our_minimum(self) -> bool:
        """Packets do not show their request's `min`, and a write to its register can be lost, or be overwritten."""
        if isinstance(self._bus, UDPBus): # Its request is one datagram.
            return True
        return self._core.read_checked("stream_min")["stream_min"] == self._fixed["min"]
