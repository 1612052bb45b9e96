# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Turning items, such as counts, into the words of their bytes that are not zero."""

from functools import reduce
from operator import or_

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import C, Cat, If, Mux, Record, Signal

from litex_conflation.memory._fifos import QueueRAM, chosen
from litex_conflation.protocol import _GROUP

GROUP_BITS   = _GROUP.bit_length() - 1
NUMBER_WIDTH = 33 - GROUP_BITS # Of a group's number. A stretch of the ring may run on past the position 2^32.
WORD_WIDTH   = 8*_GROUP

_SLOTS  = 16 # Groups that can wait. No LUT RAM is shallower.
_IN_USE = 6  # Those that may be in the pipelines before and after the FIFO.


class Planes(LiteXModule):
    """Takes items of `width` bits, up to `lanes` in a clock, and sends a word in each clock.

    A *group* is 16 items at consecutive positions. Its *plane* n is a word of byte n of each. A word's address is its
    group's number times `planes`, plus n. Words that are all zeros are left out, so small counts cost few words.

    sink    In, by rising position: `mask` says which of the aligned `items` around `position` are there. A beat with
            `last` has none, and the position after the last group.
    source  Out: the words, by rising address. One with `last` has only the address of that position.
    """
    def __init__(self, *, width: int, lanes: int) -> None:
        self._bytes  = -(-width//8)
        self._lanes  = lanes
        self.planes  = 1 << max(self._bytes - 1, 1).bit_length()
        self.sink    = stream.Endpoint([("position", NUMBER_WIDTH + GROUP_BITS), ("mask", lanes),
            ("items", lanes*width)])
        self.source  = stream.Endpoint([("address", NUMBER_WIDTH + self.planes.bit_length() - 1), ("data", WORD_WIDTH)])

        # # #

        self.groups = stream.SyncFIFO([("number", NUMBER_WIDTH), ("present", _GROUP), ("used", self._bytes)], _SLOTS,
            buffered=True)
        self._rams  = [QueueRAM(width, _SLOTS) for _ in range(_GROUP)]
        self.submodules += self._rams
        self._add_gathering(width)
        self._add_words()

    def _add_gathering(self, width: int) -> None:
        """Each item goes to the RAM of its place in the group. A group ends when an item of another one comes."""
        sink, lanes, group = self.sink, self._lanes, self.groups.sink
        items = [sink.items[lane*width:(lane + 1)*width] for lane in range(lanes)]
        place = sink.position[:GROUP_BITS] >> lanes.bit_length() - 1

        beat          = Record(self.groups.sink.description.payload_layout, name="beat")
        kept          = [Signal(width, reset_less=True) for _ in items]
        valid, is_new = Signal(), Signal()
        is_last       = Signal()
        self.sync += [
            sink.ready.eq(self.groups.level < _SLOTS - _IN_USE),
            valid.eq(sink.valid & sink.ready),
            If(sink.valid & sink.ready,
                is_new.eq(sink.position[GROUP_BITS:] != beat.number),
                is_last.eq(sink.last),
                beat.number.eq(sink.position[GROUP_BITS:]),
                beat.present.eq(Cat(sink.mask[n % lanes] & (place == n//lanes) for n in range(_GROUP))),
                beat.used.eq(reduce(or_, (Mux(there, Cat(item[n:n + 8] != 0 for n in range(0, width, 8)), 0)
                    for there, item in zip(sink.mask, items, strict=True)))),
                [register.eq(item) for register, item in zip(kept, items, strict=True)],
            ),
        ]

        is_open, slot = Signal(), Signal(max=_SLOTS)
        self.comb += group.valid.eq(is_open & ((valid & is_new) | group.last))
        for n, ram in enumerate(self._rams):
            self.comb += [
                ram.write.eq(valid & beat.present[n]),
                ram.write_at.eq(slot + group.valid),
                ram.data.eq(kept[n % lanes]),
            ]
        self.sync += [
            If(group.valid, slot.eq(slot + 1), is_open.eq(0)),
            If(valid,
                is_open.eq(1),
                group.last.eq(is_last),
                group.number.eq(beat.number),
                group.present.eq(beat.present | Mux(is_new, 0, group.present)),
                group.used.eq(beat.used | Mux(is_new, 0, group.used)),
            ),
        ]

    def _add_words(self) -> None:
        """One clock picks the oldest group's next plane, and one more reads it."""
        source, group = self.source, self.groups.source
        sent, left, others = (Signal(self._bytes) for _ in range(3))
        slot, advance      = Signal(max=_SLOTS), Signal()
        self.comb += [
            advance.eq(~source.valid | source.ready),
            left.eq(group.used & ~sent),
            others.eq(left & (left - 1)),
            group.ready.eq(advance & (others == 0)),
        ]
        self.sync += If(advance & group.valid,
            sent.eq(Mux(group.ready, 0, ~others)),
            slot.eq(slot + group.ready),
        )

        picked, picked_slot = stream.Endpoint(group.description), Signal.like(slot) # Its `used` has only one bit set.
        planes = list(picked.used)
        plane  = Signal(self.planes.bit_length() - 1)
        self.comb += [
            [ram.read_at.eq(picked_slot) for ram in self._rams],
            plane.eq(reduce(or_, (Mux(is_it, n, 0) for n, is_it in enumerate(planes)), C(0))),
        ]
        source.data.reset_less = True
        self.sync += If(advance,
            group.connect(picked, keep={"last", "number", "present"}),
            picked.valid.eq(group.valid & ((left != 0) | group.last)),
            picked.used.eq(left & ~others),
            picked_slot.eq(slot),

            picked.connect(source, keep={"valid", "last"}),
            source.address.eq(Cat(plane, picked.number)),
            If(picked.valid, [source.data[8*n:8*(n + 1)].eq(Mux(picked.present[n],
                chosen(planes, [ram.entry[8*byte:8*(byte + 1)] for byte in range(self._bytes)]), 0))
                for n, ram in enumerate(self._rams)]),
        )
