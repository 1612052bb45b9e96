# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The ring in which frames wait for their reader."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream, wishbone
from migen import FSM, If, NextState, NextValue, Signal

from litex_conflation.memory.ring import RingStore
from litex_conflation.protocol import PAGE_STRIDE
from litex_conflation.tracker.registers import Registers


class Ring(LiteXModule):
    """Keeps the words from `sink` in `store` until a reader frees them.

        ring_tail            ring_head          position
            | whole frames       | a frame in the making |

    sink      In: the words. It waits while the ring is full.
    position  Out: the position that the word on `sink` will have in the ring.
    settled   Out: `position` is at the start of a line (see `RingStore`), and all before it is stored. `commit` and
              `abandon` may come only while this is high.
    commit    In: a pulse hands the words since the last commit to the readers.
    abandon   In: a pulse takes those words back.
    bus       Wishbone slave for the window. Word n is at the position `ring_window` + n, or reads 0 if that is in
              no whole frame. Writes are acknowledged and ignored.
    """
    def __init__(self, store: RingStore, registers: Registers) -> None:
        self.sink     = sink = stream.Endpoint([("data", 32)])
        self.position = store.position
        self.settled  = Signal()
        self.commit   = Signal()
        self.abandon  = Signal()
        self.bus      = wishbone.Interface(data_width=32, address_width=32, addressing="word")

        # # #

        head, tail, free = registers.ring_head.status, registers.ring_tail.status, registers.ring_free
        self.position.reset = head.reset

        self._stored = Signal(32)
        full         = Signal()
        line_mask    = store.line_words - 1
        self.comb += [
            self._stored.eq(head - tail),
            full.eq((self.position ^ tail)[:store.words.bit_length()] == store.words),
            If(~full, sink.connect(store.sink)),
            self.settled.eq(store.idle & ((self.position & line_mask) == 0)),
        ]

        # A write to `ring_free` moves the tail, but only to the start of a line between the tail and the head. A write
        # that the link has repeated or delayed can name a position behind the tail. Obeying it would bring back frames
        # that may have been overwritten since.
        freed = Signal(32)
        self.comb += freed.eq(free.storage - tail)
        self.sync += [
            If(sink.valid & sink.ready, self.position.eq(self.position + 1)),
            If(self.abandon, self.position.eq(head)),
            If(self.commit, head.eq(self.position)),
            If(free.re & (freed <= self._stored) & ((freed & line_mask) == 0), tail.eq(free.storage)),
            registers.frame_status.fields.full.eq(full & sink.valid),
        ]
        self._add_window(store, registers)

    def _add_window(self, store: RingStore, registers: Registers) -> None:
        bus, offset = self.bus, Signal(32)
        self.comb += offset.eq(store.wanted - registers.ring_tail.status)

        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            NextValue(store.wanted, registers.ring_window.storage + bus.adr[:PAGE_STRIDE.bit_length() - 1]),
            NextValue(bus.dat_r, 0),
            If(bus.cyc & bus.stb, NextState("CHECK")),
        )
        fsm.act("CHECK",
            If(~bus.we & (offset < self._stored), NextState("READ")).Else(NextState("ACK")),
        )
        fsm.act("READ",
            store.read.eq(1),
            NextValue(bus.dat_r, store.data),
            If(store.found, NextState("ACK")),
        )
        fsm.act("ACK",
            bus.ack.eq(bus.cyc & bus.stb),
            NextState("IDLE"),
        )
