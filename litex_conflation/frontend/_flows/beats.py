# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A frame's beats on their way through the parser, and picking a header's bytes out of them."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, Cat, If, Module, Mux, Record, Signal

from litex_conflation.common._flows import LENGTH_WIDTH

ETHERNET_HEADER = 14

_HEADERS_WIDTH = 14 # All the headers that the parser follows end before the byte with this power of two.


def beat_layout(data_width: int) -> list[tuple[str, Any]]:
    """A beat, and what the stages so far have made of its frame, from this beat and the earlier ones.

    Every header after Ethernet's begins at a whole number of 32-bit words from that one's end: its *place*.
    """
    place = _HEADERS_WIDTH - 2
    return [
        ("valid", 1), ("last", 1), ("data", data_width), ("is_bad", 1),
        ("before",  _HEADERS_WIDTH + 1), # The frame's bytes before this beat. It stops beyond the headers.
        ("through", _HEADERS_WIDTH + 1), # The same with this beat's.
        ("length",  LENGTH_WIDTH + 2),   # The frame's bytes so far, and from the IP stage on the packet's.
        ("spare",   (LENGTH_WIDTH + 3, True)), # The packet's bytes after its IP headers.
        ("fault",   4),                  # 0, or the value of `LEFT_OUT` if the frame were to end here.
        ("place",   place),              # Of the next header.
        ("ip_place", place),
        ("is_mpls", 1), ("is_pppoe", 1), ("may_be_ipv4", 1), ("may_be_ipv6", 1), ("is_ipv6", 1),
        ("protocol", 8), ("is_later_fragment", 1),
    ]


def step(module: Module, beat: Record, **changes: Any) -> Record:
    """`beat` a clock later, with new values for some fields."""
    later = Record(beat.layout, name="beat", reset_less=True)
    later.valid.reset_less = False
    module.sync += [getattr(later, name).eq(changes.get(name, getattr(beat, name))) for name, _ in beat.layout]
    return later


class Counting(LiteXModule):
    """Makes a `beat` of each of a LiteEth stream's, two clocks later."""
    def __init__(self, sink: stream.Endpoint) -> None:
        size, lanes = Signal(max=len(sink.last_be) + 1), len(sink.last_be)
        seen        = Signal(LENGTH_WIDTH + 2) # It stops at twice the longest packet.
        was_bad     = Signal()
        taken       = step(self, Record(beat_layout(len(sink.data))),
            valid=sink.valid, last=sink.last, data=sink.data, is_bad=sink.error != 0)
        before      = Mux(seen[_HEADERS_WIDTH:] == 0, seen, 2**_HEADERS_WIDTH)
        self.beat   = step(self, taken, before=before, through=before + size, length=seen + size,
            is_bad=taken.is_bad | was_bad)
        final       = Signal(lanes) # One bit for the frame's last byte. `last_be` may also have those of the others.
        self.comb += final.eq(sink.last_be & ~(sink.last_be >> 1))
        self.sync += [
            size.eq(Cat(Cat(final[n] for n in range(lanes) if n + 1 >> bit & 1) != 0 for bit in range(len(size)))),
            If(~sink.last | (sink.last_be == 0), size.eq(lanes)),
            If(taken.valid & taken.last,
                seen.eq(0),
                was_bad.eq(0),
            ).Elif(taken.valid,
                If(~seen[-1], seen.eq(seen + lanes)),
                was_bad.eq(was_bad | taken.is_bad),
            ),
        ]


class Header(LiteXModule):
    """The bytes of a header at the place that the field `at` of `beat` gives. They go with `self.beat`, two clocks on.

    A byte's register is loaded by every beat up to the one that has the byte, and then keeps it. So it holds rubbish
    until the frame `reaches` it, and the place may be rubbish too, until a beat has some of the header.
    """
    def __init__(self, beat: Record, at: str = "place") -> None:
        self._picking = step(self, beat)
        self.beat     = step(self, self._picking)
        self._place   = getattr(self._picking, at)
        self._bytes: dict[int, Signal] = {}

        self._passed, early, self._room = (Signal((_HEADERS_WIDTH + 2, True), reset_less=True) for _ in range(3))
        self.sync += [
            self._passed.eq(beat.before - 4*getattr(beat, at)),
            early.eq(beat.through - 4*getattr(beat, at)),
            self._room.eq(early),
        ]

    def reaches(self, size: int) -> Any:
        """Whether the frame has at least so many of the header's bytes."""
        return self._room >= ETHERNET_HEADER + size

    def field(self, offset: int, size: int = 1) -> Any:
        """A number in network order."""
        return Cat(self._byte(ETHERNET_HEADER + offset + n) for n in reversed(range(size)))

    def _byte(self, index: int) -> Signal:
        if index not in self._bytes:
            data, lanes = self._picking.data, len(self._picking.data)//8
            choices     = [data[8*(lane % lanes):][:8] for lane in range(index, index + lanes, 4)]
            chosen      = Array(choices)[self._place[:len(choices).bit_length() - 1]] if lanes > 4 else choices[0]
            self._bytes[index] = byte = Signal(8, reset_less=True)
            self.sync += If(self._picking.valid & (self._passed <= index), byte.eq(chosen))
        return self._bytes[index]
