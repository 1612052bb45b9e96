# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading a list of pages back, as records."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Array, If, Mux, NextState, NextValue, Record, Signal

from litex_conflation.engines.hash._checksum import Checksum
from litex_conflation.engines.hash._lists import LINK_CLOCKS, Cursor
from litex_conflation.engines.hash._plan import Plan
from litex_conflation.engines.log.plan import width_of

# Synthesis can make a deeper FIFO of block RAM. Unless it is buffered, that uses up the register which follows it.
_SURELY_LUT_RAM = 32


class Reader(LiteXModule):
    """Sends the items of each list on `sink` to `source`. An entry becomes a record of one event.

    It has room for `depth` words, and asks for up to `pages_ahead` pages as far as that goes. The pages begin at the
    address `start`.

    sink      In: a list's head. `of_entries` says what it holds. Its first `skip` items are left out, and with
              `discard` its pages are only freed.
    source    Out: `valid`, and a record. It ignores `ready`. `was_entry` says where the record came from.
    go        In: an item may be sent.
    stop      In: ask for no further page of the list.
    read      Out: a stream of the addresses to read. `reply` takes the words, in order.
    free      Out: a stream of the pages that have been used. It ignores `ready`.
    corrupt   Out: a pulse after a page whose checksum is wrong.
    busy      Out: from the clock after a list was taken, until its last item and its last check are out.
    """
    def __init__(self, plan: Plan, cursor: Cursor, *, start: int, address_width: int, depth: int,
        pages_ahead: int) -> None:
        items_width  = dict(plan.head_layout)["items"]
        self.sink    = stream.Endpoint([*plan.head_layout, ("of_entries", 1), ("skip", items_width), ("discard", 1)])
        self.source  = stream.Endpoint([*plan.record.fields, ("was_entry", 1)])
        self.go      = Signal()
        self.stop    = Signal()
        self.read    = stream.Endpoint([("address", address_width)])
        self.words   = stream.SyncFIFO([("data", plan.word_width)], max(depth, 2), buffered=depth > _SURELY_LUT_RAM)
        self.reply   = self.words.sink
        self.free    = stream.Endpoint([("number", width_of(plan.pages))])
        self.corrupt = Signal()
        self.busy    = Signal()

        # # #

        in_page    = width_of(plan.page_words*plan.word_entries + 1)
        self.pages = stream.SyncFIFO([*plan.link_layout, ("items", in_page), ("skip", in_page), ("of_entries", 1),
            ("discard", 1)], pages_ahead)
        self._add_walking(plan, cursor, self._add_reads(plan, start, depth))
        self._add_unpacking(plan)

    def _add_walking(self, plan: Plan, cursor: Cursor, is_asking: Signal) -> None:
        sink, page = self.sink, self.pages.sink
        left, skip = Signal.like(sink.items), Signal.like(sink.skip)
        below      = Signal.like(page.items)
        is_skipped = Signal()
        self.comb += [
            page.page.eq(cursor.page),
            page.skip.eq(skip),
            below.eq(left - 1),
        ]
        self.sync += is_skipped.eq(skip >= page.items)
        self.walk = fsm = FSM()
        fsm.act("IDLE",
            sink.ready.eq(1),
            NextValue(cursor.page, sink.page),
            NextValue(left, sink.items),
            NextValue(skip, sink.skip),
            [NextValue(getattr(page, name), getattr(sink, name)) for name in ("check", "of_entries", "discard")],
            If(sink.valid, NextState("COUNT")),
        )
        fsm.act("COUNT",
            NextValue(page.items, 1 + (below & Mux(page.of_entries,
                plan.page_words*plan.word_entries - 1, plan.page_words*plan.word_records - 1))),
            If((left == 0) | self.stop, NextState("IDLE")).Else(NextState("LINK")),
        )
        # The link is read first, because the page may be freed, and be used again, as soon as it has been passed on.
        fsm.delayed_enter("LINK", "SEND", LINK_CLOCKS - 1)
        fsm.act("SEND",
            page.valid.eq(~is_skipped & ~is_asking),
            If(is_skipped | (page.ready & ~is_asking),
                NextValue(cursor.page, cursor.link.page),
                NextValue(page.check, cursor.link.check),
                NextValue(left, left - page.items),
                NextValue(skip, Mux(is_skipped, skip - page.items, 0)),
                NextState("COUNT"),
            ),
        )

    def _add_reads(self, plan: Plan, start: int, depth: int) -> Signal:
        """Returns whether words of a page are still to be asked for."""
        page, read, words = self.pages.sink, self.read, self.words.source
        left      = Signal(max=plan.page_words) # After the one that is on offer.
        reserved  = Signal(max=depth + 1)       # Words that have been asked for, and have not left the FIFO.
        is_full   = Signal()
        is_asking = Signal()
        sent      = read.valid & read.ready
        shifts    = [count.bit_length() - 1 for count in (plan.word_entries, plan.word_records)]
        self.comb += read.valid.eq(is_asking & ~is_full)
        self.sync += [
            reserved.eq(reserved + sent - (words.valid & words.ready)),
            # Once full, wait for half of the room. Refilling word by word would give no bursts.
            If(reserved <= depth//2, is_full.eq(0)),
            If(sent & (reserved == depth - 1), is_full.eq(1)),
            If(sent,
                read.address.eq(read.address + 1),
                left.eq(left - 1),
                is_asking.eq(left != 0),
            ),
            If(page.valid & page.ready,
                is_asking.eq(~page.discard),
                read.address.eq(start + page.page*plan.page_words),
                left.eq(Mux(page.of_entries, *((page.items - 1) >> shift for shift in shifts))),
            ),
        ]
        return is_asking

    def _add_unpacking(self, plan: Plan) -> None:
        self.word     = stream.PipeValid([("data", plan.word_width)])
        word, source  = self.word.source, self.source
        self.checksum = checksum = Checksum(word.data)
        page          = Record(self.pages.source.description.payload_layout, name="page")
        slot          = Signal(width_of(plan.word_entries))
        steps         = Signal()
        self.comb += [
            self.words.source.connect(self.word.sink),
            checksum.add.eq(word.ready),
            self.free.number.eq(page.page),
        ]
        self.unpack = fsm = FSM()
        fsm.act("IDLE",
            self.pages.source.ready.eq(1),
            checksum.load.eq(1),
            NextValue(page.raw_bits(), self.pages.source.payload.raw_bits()),
            NextValue(slot, 0),
            If(self.pages.source.valid,
                If(self.pages.source.discard, NextState("FREE")).Else(NextState("ITEMS")),
            ),
        )
        fsm.act("ITEMS",
            steps.eq(word.valid & self.go),
            word.ready.eq(steps & ((page.items == 1)
                | (slot == Mux(page.of_entries, plan.word_entries - 1, plan.word_records - 1)))),
            If(steps,
                NextValue(slot, Mux(word.ready, 0, slot + 1)),
                NextValue(page.items, page.items - 1),
                NextValue(page.skip, page.skip - (page.skip != 0)),
                If(page.items == 1, NextState("FREE")),
            ),
        )
        fsm.act("FREE",
            self.free.valid.eq(1),
            NextState("CHECK"),
        )
        fsm.act("CHECK",
            self.corrupt.eq(~page.discard & (checksum.value != page.check)),
            NextState("IDLE"),
        )
        self.comb += self.busy.eq(~self.walk.ongoing("IDLE") | self.pages.source.valid | ~fsm.ongoing("IDLE"))

        def in_slot(layout: list, per_word: int) -> Record:
            item, width = Record(layout, name="item"), plan.word_width//per_word
            slots       = [word.data[n*width:n*width + len(item)] for n in range(per_word)]
            self.comb  += item.raw_bits().eq(Array(slots)[slot[:width_of(per_word)]] if per_word > 1 else slots[0])
            return item

        entry, record = in_slot(plan.entry_layout, plan.word_entries), in_slot(plan.record.fields, plan.word_records)
        weight, clock = getattr(entry, "weight", 1), getattr(entry, "clock", 0)
        of_one_event  = {"key": entry.key, "count": weight, "events": 1, "first_clock": clock, "last_clock": clock,
            "flags": getattr(entry, "flags", 0)}
        for name, _ in plan.record.fields:
            getattr(source, name).reset_less = True
        self.sync += [
            source.valid.eq(steps & (page.skip == 0)),
            source.was_entry.eq(page.of_entries),
            If(steps, [getattr(source, name).eq(Mux(page.of_entries, of_one_event[name], getattr(record, name)))
                for name, _ in plan.record.fields]),
        ]
