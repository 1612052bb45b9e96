# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Putting words into packets of one size, each with its position and its checksum."""

import zlib
from collections.abc import Mapping
from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Array, C, Cat, If, Mux, NextState, NextValue, Signal

from litex_conflation import protocol
from litex_conflation.tracker._stream.planes import WORD_WIDTH

PACKET_LAYOUT = [("data", WORD_WIDTH)]

_LONGEST_STEP = 255
_CRC_IS_ZERO  = 0x6dd90a9d # The four bytes whose CRC-32 is 0, so that it goes on after them as after none.


class Packets(LiteXModule):
    """Sends the words on `sink`, which come from `Planes`, as one train of packets.

    A packet covers the addresses from its `start` without a hole, and the next goes on where it ends. Each word has a
    *step*: how far its address is from the one before. With a step of 0, the word is a number of addresses to skip.

    begin   In: a pulse begins a train at the address `start`. It has at most `most` packets, unless that is 0.
    stop    In: take no more words, and fill the packet up. Hold it until `busy` falls.
    busy    Out: from the clock after `begin` until the last beat is out.
    source  Out: the packets. Their `check` is still 0.

    `fields` has the values of the header's other fields.
    """
    def __init__(self, words: stream.Endpoint, fields: Mapping[str, Any]) -> None:
        self.begin  = Signal()
        self.start  = Signal.like(words.address)
        self.most   = Signal(16)
        self.stop   = Signal()
        self.busy   = Signal()
        self.source = source = stream.Endpoint(PACKET_LAYOUT)

        # # #

        word, gap, following = stream.Endpoint(words.description), Signal.like(self.start), Signal.like(self.start)
        word.data.reset_less = True
        self.comb += words.ready.eq(~word.valid | word.ready)
        self.sync += [
            If(words.ready, words.connect(word, omit={"ready"}), gap.eq(words.address - following)),
            If(words.valid & words.ready, following.eq(words.address + 1)),
            If(self.stop, word.valid.eq(0)),
        ]

        covered = Signal.like(self.start) # The address after those that have been sent.
        left    = Signal.like(self.most)
        beat    = Signal(max=protocol._PACKET_WORDS)
        steps   = Signal(8*protocol._PACKET_WORDS, reset_less=True)
        is_over = Signal()
        skips   = Signal()
        has_skipped, ends = Signal(), Signal()
        self.comb += [
            skips.eq(word.last | ((gap >= _LONGEST_STEP) & ~has_skipped)),
            ends.eq(is_over | (left == 1)),
        ]

        def add_part(state: str, beats: int, *, then: object) -> None:
            fsm.act(state, If(source.valid & source.ready,
                NextValue(beat, beat + 1),
                If(beat == beats - 1, NextValue(beat, 0), then),
            ))

        def add_fields(state: str, sizes: Mapping[str, int], values: Mapping[str, Any], *, then: object) -> None:
            parts      = [Signal(8*size, name=name) for name, size in sizes.items()]
            self.comb += [part.eq(values[name]) for name, part in zip(sizes, parts, strict=True)]
            whole      = Cat(parts)
            beats      = Array(whole[n:n + WORD_WIDTH] for n in range(0, len(whole), WORD_WIDTH))
            fsm.act(state, source.valid.eq(1), source.data.eq(beats[beat[:2]]))
            add_part(state, len(beats), then=then)

        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            NextValue(covered, self.start),
            NextValue(following, self.start),
            NextValue(left, self.most),
            NextValue(is_over, 0),
            NextValue(has_skipped, 0),
            If(self.begin, NextState("BETWEEN")),
        )
        fsm.act("BETWEEN",
            If(self.stop, NextState("IDLE")).Elif(word.valid, NextState("HEADER")),
        )
        add_fields("HEADER", protocol._PACKET_HEADER, {**fields, "magic": protocol._PACKET_MAGIC, "start": covered},
            then=NextState("WORDS"))
        fsm.act("HEADER", source.first.eq(beat == 0))

        # What fills a packet up is a skip of no addresses.
        pads, step = is_over | self.stop, Signal(8)
        fsm.act("WORDS",
            source.valid.eq(word.valid | pads),
            If(pads,
                NextValue(is_over, 1),
            ).Else(
                source.data.eq(Mux(skips, gap, word.data)),
                step.eq(Mux(skips, 0, Mux(has_skipped, 1, gap + 1))),
                word.ready.eq(source.ready & (word.last | ~skips)),
                If(word.valid & source.ready,
                    NextValue(has_skipped, skips),
                    NextValue(covered, word.address + Mux(skips, 0, 1)),
                    NextValue(is_over, word.last),
                ),
            ),
            If(source.valid & source.ready, NextValue(steps, Cat(steps[8:], step))),
        )
        add_part("WORDS", protocol._PACKET_WORDS, then=NextState("TRAILER"))
        add_fields("TRAILER", protocol._PACKET_TRAILER,
            {"steps": steps, "ending": Mux(ends, protocol._TRAIN_ENDS, protocol._MORE_FOLLOWS), "check": 0},
            then=[source.last.eq(1), NextValue(left, left - (left != 0)),
                If(ends, NextState("IDLE")).Else(NextState("BETWEEN"))])
        self.comb += self.busy.eq(~fsm.ongoing("IDLE"))


class Checker(LiteXModule):
    """Puts zlib's CRC-32 of all the rest of each packet into its last four bytes.

    `sink.ready` comes from a register. `is_empty` says that no beat is on its way through.
    """
    def __init__(self) -> None:
        self.buffer   = buffer = stream.Buffer(PACKET_LAYOUT, pipe_ready=True)
        self.sink     = buffer.sink
        self.source   = source = stream.Endpoint(PACKET_LAYOUT)
        self.is_empty = Signal()

        # # #

        # The check leaves the last beat four bytes short. So each step takes the last four bytes of the beat before in
        # place of its own. A CRC is linear, so the part that the bytes add can be worked out a clock early.
        zeros   = bytes(WORD_WIDTH//8)
        base    = zlib.crc32(zeros)
        by_data = [zlib.crc32((1 << n).to_bytes(len(zeros), "little")) ^ base for n in range(WORD_WIDTH)]
        by_crc  = [zlib.crc32(zeros, 1 << n) ^ base for n in range(32)]

        beat, earlier     = buffer.source, stream.Endpoint(PACKET_LAYOUT)
        added, crc, after = Signal(32), Signal(32), Signal(32)
        shifted           = Signal(WORD_WIDTH)
        earlier.data.reset_less = source.data.reset_less = True
        self.comb += [
            beat.ready.eq(~source.valid | source.ready),
            shifted.eq(Cat(Mux(beat.first, C(_CRC_IS_ZERO, 32), earlier.data[-32:]), beat.data)),
            If(earlier.valid, after.eq(_product(by_crc, crc) ^ added)),
            self.is_empty.eq(self.sink.ready & ~beat.valid & ~earlier.valid & ~source.valid),
        ]
        self.sync += If(beat.ready,
            earlier.valid.eq(beat.valid),
            If(beat.valid,
                beat.connect(earlier, omit={"valid", "ready"}),
                added.eq(_product(by_data, shifted) ^ base),
            ),
            earlier.connect(source, omit={"ready"}),
            If(earlier.valid, crc.eq(Mux(earlier.last, 0, after))),
            If(earlier.last, source.data[-32:].eq(after)),
        )


def _product(columns: list[int], bits: Signal, start: int = 0) -> Any:
    """The XOR of the columns whose bit is set, as a tree."""
    if not (half := len(columns)//2):
        return Mux(bits[start], C(columns[0], 32), 0)
    return _product(columns[:half], bits, start) ^ _product(columns[half:], bits, start + half)
