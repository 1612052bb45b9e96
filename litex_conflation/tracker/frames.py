# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The gateware that reads frames out of the table, and writes them to the ring."""

from litex.gen import LiteXModule
from migen import FSM, Array, Cat, If, NextState, NextValue, Signal

from litex_conflation import protocol
from litex_conflation.common import Config, UsageError
from litex_conflation.engines.interface import Timing
from litex_conflation.memory.ring import MAX_LINE_WORDS, RingStore
from litex_conflation.protocol import State
from litex_conflation.tracker._record_page import page_capacity
from litex_conflation.tracker.control import Client
from litex_conflation.tracker.crc import crc32_step
from litex_conflation.tracker.decoder import in_state
from litex_conflation.tracker.page import Page
from litex_conflation.tracker.registers import Registers
from litex_conflation.tracker.ring import Ring

_PLANES_OFFSET = protocol.pack("page", planes=1).bit_length() - 1
_TRAILER_WORDS = 1 + sum(protocol.FRAME_TRAILER.values())

# Sizes of a ring, in bytes.
_DEFAULT_IN_DRAM = 2**20
_MOST_IN_DRAM    = 2**32
_MOST_ON_CHIP    = 2**28 # Only a simulation has that much.


def ring_words(config: Config, size: int | None, *, in_dram: bool) -> int:
    """The number of 32-bit words in a ring of `size` bytes, or in one of the default size.

    The ring must hold the largest possible frame, in which every key has a count of the full width. A reader can free
    only whole frames, so a frame that did not fit would wait for room for ever.
    """
    keys   = 2**config.key_width
    planes = -(-(config.key_width + config.counter_width)//32)
    if config._record: # The memory has room for no more records than this.
        keys, planes = 8*config.region.bulk_bytes//config.region.cell_width(), config._record.words
    words  = keys*planes + keys//page_capacity(config) + 1 + _TRAILER_WORDS + MAX_LINE_WORDS - 1
    least  = 4 << (words - 1).bit_length()
    most   = _MOST_IN_DRAM if in_dram else _MOST_ON_CHIP
    if least > most:
        what   = f"{keys:,}" if config._record else f"2^{config.key_width}"
        advice = "a smaller capacity" if config._record else "fewer key bits"
        raise UsageError(f"a frame of {what} keys needs a ring of {least:,} bytes, and one "
            f"{'in DRAM' if in_dram else 'on chip'} has at most {most:,}; use {advice}")
    if size is None:
        size = max(least, _DEFAULT_IN_DRAM) if in_dram else least
    if type(size) is not int or not least <= size <= most or size & size - 1:
        raise UsageError(f"the ring's size must be a power of two from {least:,} bytes, which the largest frame needs, "
            f"to {most:,}, not {size!r}")
    return size//4


class Framer(LiteXModule):
    """A reader in gateware. It takes a snapshot, copies it through `page` to `ring`, clears it, and begins again.

    It takes each snapshot as early as it can, and the engine's `Cutter` holds that back until the frame ends. So
    a frame is on time if the one before it has been cleared by then. A full ring only delays that clear.

    A frame enters the ring in the very clock in which its snapshot is cleared. If another reader takes the
    snapshot over before that, the frames stop, and the unfinished frame is taken out of the ring again. So
    every event is in the table or in the ring, and never in both.
    """
    def __init__(self, config: Config, *, registers: Registers, timing: Timing, client: Client, page: Page,
        store: RingStore) -> None:
        self.ring = ring = Ring(store, registers)
        self.fsm  = FSM()

        # # #

        self._wanted   = Signal() # `frame_run`, unless the frames have had to stop since.
        self._gives_up = Signal()
        self._check    = Signal(32)
        mixed          = Signal(32)
        self.comb += [
            timing.mode.eq(registers.frame_mode.storage),
            timing.length.eq(registers.frame_length.storage),
            mixed.eq(self._check ^ ring.sink.data),
        ]
        self.sync += [
            If(registers.frame_run.re, self._wanted.eq(registers.frame_run.storage)),
            If(self._gives_up | registers.status.fields.clock_lost, self._wanted.eq(0)),
            If(ring.sink.valid & ring.sink.ready, self._check.eq(crc32_step(mixed))),
            If(client.take, self._check.eq(0)),
        ]
        self._add_cycle(registers, timing, client, line_words=store.line_words)
        self._add_blocks(config, registers, client, page)
        self._add_trailer(registers, timing, line_words=store.line_words)

        # In these states the framer should own the snapshot. If another reader has taken it over, abandon the frame.
        # These statements are added last, so that they override each state's own `NextState`.
        for state in ("FREEZE", "SCAN", "SCANNING", "HEADER", "COPY", "PAD", "TRAILER", "CLEAR"):
            self.fsm.act(state, If(~client.owns, self._gives_up.eq(1), NextState("ABANDON")))

        is_off = self.fsm.ongoing("OFF")
        self.comb += [
            client.reserves.eq(~is_off & ~self.fsm.ongoing("ABANDON")),
            timing.framing.eq(self._wanted & client.reserves),
            registers.frame_status.fields.running.eq(self._wanted | ~is_off),
        ]

    def _add_cycle(self, registers: Registers, timing: Timing, client: Client, *, line_words: int) -> None:
        fsm, ring = self.fsm, self.ring
        fsm.act("OFF",
            If(self._wanted & client.free & ~timing.is_framing, NextState("START")),
        )
        fsm.act("START",
            If(timing.is_framing | ~self._wanted, NextState("TAKE")),
        )
        fsm.act("TAKE",
            client.take.eq(1),
            If(client.obeyed, NextState("FREEZE")),
            If(client.exhausted, self._gives_up.eq(1), NextState("OFF")),
        )
        fsm.act("FREEZE",
            NextValue(client.first, 0),
            If(in_state(registers, State.HELD),
                If(registers.snapshot_events.status != registers.snapshot_start.status,
                    NextState("SCAN"),
                ).Elif((registers.snapshot_real.status | registers.snapshot_dropped.status) != 0,
                    NextState("PAD"),
                ).Else( # No event, no drop and no real time: the gate was off throughout, so write no frame.
                    NextState("CLEAR"),
                ),
            ),
        )
        fsm.act("CLEAR",
            client.clear.eq(ring.settled),
            ring.commit.eq(client.obeyed),
            If(client.obeyed,
                If(timing.cut_final, NextState("OFF")).Else(NextState("TAKE")),
            ),
        )
        fsm.act("ABANDON",
            ring.sink.valid.eq((ring.position & (line_words - 1)) != 0),
            ring.abandon.eq(ring.settled),
            If(ring.settled, NextState("OFF")),
        )

    def _add_blocks(self, config: Config, registers: Registers, client: Client, page: Page) -> None:
        fsm, sink = self.fsm, self.ring.sink
        words        = config._record.words if config._record else protocol.PAGE_PLANES
        entry, plane = Signal.like(page.index), Signal(max=max(words, 2))
        fsm.act("SCAN",
            client.scan.eq(1),
            NextValue(entry, 0),
            NextValue(plane, 0),
            If(client.obeyed, NextState("SCANNING")),
        )
        fsm.act("SCANNING",
            If(~registers.page.fields.busy, NextState("HEADER")),
        )
        fsm.act("HEADER",
            page.lent.eq(1),
            sink.valid.eq(1),
            sink.data.eq(page.entries | page.planes << _PLANES_OFFSET),
            If(sink.ready,
                If(page.entries == 0, NextState("PAD")).Else(NextState("COPY")),
            ),
        )
        moves_on = sink.ready & (plane + 1 == (words if config._record else page.planes))
        if config._record: # Its page has one word at each index.
            word = Signal.like(page.index)
            fsm.act("SCAN", NextValue(word, 0))
            fsm.act("COPY", NextValue(word, word + sink.ready))
            index, data, last = word + sink.ready, page.words[0], registers.page_last.status
        else:
            index, data, last = entry + moves_on, Array(page.words)[plane], page.words[0][:config.key_width]
        fsm.act("COPY",
            page.lent.eq(1),
            page.index.eq(index),
            sink.valid.eq(1),
            sink.data.eq(data),
            NextValue(client.first, last + 1),
            If(sink.ready, NextValue(plane, plane + 1)),
            If(moves_on,
                NextValue(plane, 0),
                NextValue(entry, entry + 1),
                If(entry + 1 == page.entries,
                    If(registers.page.fields.more, NextState("SCAN")).Else(NextState("PAD")),
                ),
            ),
        )

    def _add_trailer(self, registers: Registers, timing: Timing, *, line_words: int) -> None:
        fsm, ring, status = self.fsm, self.ring, registers.status.fields
        flags  = {"late": status.snapshot_late, "partial": timing.cut_partial, "saturated": status.snapshot_saturated,
            "memory_error": status.memory_error}
        fields = {"check": self._check} | {name: register.status for name, register in {
            "position":    registers.ring_head,
            "run":         registers.run,
            "interval":    registers.interval,
            "serial":      registers.serial,
            "start":       registers.snapshot_start,
            "events":      registers.snapshot_events,
            "dropped":     registers.snapshot_dropped,
            "start_clock": registers.snapshot_start_clock,
            "end_clock":   registers.snapshot_end_clock,
            "live_clocks": registers.snapshot_live,
            "real_clocks": registers.snapshot_real,
        }.items()}
        words = [protocol.FRAME_END | Cat(flags[name] for name in protocol.FRAME_FLAGS)]
        words += [fields[name][32*n:32*(n + 1)] for name, size in protocol.FRAME_TRAILER.items() for n in range(size)]

        # The store writes only whole lines (see `RingStore`), so the trailer must end at the end of a line. PAD writes
        # words of 0, which readers take for empty blocks, until it will.
        fits  = ((ring.position + _TRAILER_WORDS) & (line_words - 1)) == 0
        index = Signal(max=_TRAILER_WORDS)
        fsm.act("PAD",
            ring.sink.valid.eq(~fits),
            NextValue(index, 0),
            If(fits, NextState("TRAILER")),
        )
        fsm.act("TRAILER",
            ring.sink.valid.eq(1),
            ring.sink.data.eq(Array(words)[index]),
            If(ring.sink.ready,
                NextValue(index, index + 1),
                If(index == _TRAILER_WORDS - 1, NextState("CLEAR")),
            ),
        )
