# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The lists of pages, and writing chunks to them."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Array, Cat, If, Mux, NextState, NextValue, Record, Signal
from migen.genlib.roundrobin import SP_CE, RoundRobin

from litex_conflation.engines.hash._checksum import EMPTY_CHECK, Checksum
from litex_conflation.engines.hash._plan import Plan, width_in
from litex_conflation.engines.log.pool import Pool
from litex_conflation.engines.log.ram import RAM, Wipe
from litex_conflation.engines.log.sorter import Sorter

LINK_CLOCKS = 4 # From when a `Cursor` names a page until it shows that page's link.


def entries_list(key_range: Signal, generation: Any) -> Cat:
    """The number of a list. A range's entries from before a cut, and those after it, are of different generations."""
    return Cat(key_range, generation, 0)


def records_list(key_range: Signal, lane: Any) -> Cat:
    """One lane has the records that passes add to. The other has a held snapshot's, or waits to be merged."""
    return Cat(key_range, lane, 1)


def spill_list(plan: Plan) -> int:
    return 4*plan.ranges


class Supply(NamedTuple):
    """A sorter, and the number of the list that its next chunk is for."""
    sorter: Sorter
    target: Any


class Query:
    """Hold `valid` and the list's `number` until `done`. From the next clock on, `head` has the list's head.

    With `take`, the list is left empty, and its pages then belong to whoever asked.
    """
    def __init__(self, plan: Plan) -> None:
        self.valid  = Signal()
        self.number = Signal(max=spill_list(plan) + 1)
        self.take   = Signal()
        self.done   = Signal()
        self.head   = Record(plan.head_layout, name="head")


class Cursor:
    """`link` shows what comes before `page` in its list, after `LINK_CLOCKS`."""
    def __init__(self, plan: Plan) -> None:
        self.page = Signal(max=plan.pages)
        self.link = Record(plan.link_layout, name="link")


class Lists(LiteXModule):
    """Appends the chunks of `supplies` to their lists, one at a time, and answers `queries` between them.

    A list is linked from its newest page to its oldest, and counts its items. All of that is on chip, so whatever the
    memory returns, no page is lost and no access strays. Only a list's last chunk may be part-filled.

    words     Out: a stream of the `address` and `data` to write. It ignores `ready`. The pages begin at `start`.
    has_room  In: a chunk's words can be taken.
    flushed   Out, for each supply: a pulse when its cut has come, so all its chunks before that are in their lists.
    free      In: a stream of the pages that are no longer needed. It is always ready.
    """
    def __init__(self, plan: Plan, supplies: Sequence[Supply], queries: Sequence[Query], cursors: Sequence[Cursor],
        wipe: Wipe, *, start: int, address_width: int) -> None:
        self.words    = stream.Endpoint([("address", address_width), ("data", plan.word_width)])
        self.has_room = Signal()
        self.flushed  = [Signal() for _ in supplies]
        self.pool     = pool = Pool(plan.pages)
        self.free     = pool.sink

        # # #

        self.fresh    = fresh = stream.PipeValid(pool.source.description.payload_layout)
        self.heads    = heads = RAM(width_in(plan.head_layout), spill_list(plan) + 1, name="heads", wipe=wipe)
        self.links    = links = RAM(width_in(plan.link_layout), plan.pages, name="links")
        self.checksum = checksum = Checksum(self.words.data)
        self.turn     = turn = RoundRobin(len(supplies) + len(queries), SP_CE)
        self._add_cursors(cursors)

        chunks  = [supply.sorter.source for supply in supplies]
        head    = Record(plan.head_layout, name="head")
        serves  = Signal(len(turn.request))                      # One-hot: who is being served.
        items   = Signal(max(len(chunk.events) for chunk in chunks)) # Of the chunk.
        left    = Signal.like(items)                             # Those that are still to be read.
        buffer  = Signal(max(len(chunk.buffer) for chunk in chunks))
        word    = Signal(max=plan.chunk_words)
        address = Signal(address_width)
        is_cut  = Array([chunk.cut for chunk in chunks] + [0]*len(queries))[turn.grant]

        def of_supply(values: Sequence[Any]) -> Any:
            return reduce(or_, (Mux(serves[n], value, 0) for n, value in enumerate(values)))

        per_word = [len(supply.sorter.payloads) for supply in supplies]
        offset   = Signal(max=plan.page_words) # The words that the newest page has, or 0 if it is full.
        is_last  = Signal()
        self.comb += [
            pool.source.connect(fresh.sink),
            turn.request.eq(Cat(each.valid for each in [*chunks, *queries])),
            offset.eq(of_supply([head.items[each.bit_length() - 1:] for each in per_word])),
            is_last.eq(left <= of_supply(per_word)),
            heads.read_address.eq(Array([each.target for each in supplies] + [each.number for each in queries])[
                turn.grant]),
            links.write_address.eq(fresh.source.number),
            links.write_data.eq(Cat(head.page, head.check)),
            checksum.start.eq(Mux(offset == 0, EMPTY_CHECK, head.check)),
        ]

        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            turn.ce.eq(1),
            heads.read.eq(1),
            NextValue(heads.write_address, heads.read_address),
            NextValue(serves, 1 << turn.grant),
            NextValue(items, Array(chunk.events for chunk in chunks)[turn.grant]),
            NextValue(buffer, Array(chunk.buffer for chunk in chunks)[turn.grant]),
            If(Array(turn.request)[turn.grant] & ~wipe.busy,
                If(is_cut, NextState("CUT")).Else(NextState("FETCH")),
            ),
        )
        fsm.act("CUT",
            [(flushed.eq(serves[n]), chunks[n].ready.eq(serves[n])) for n, flushed in enumerate(self.flushed)],
            NextState("IDLE"),
        )
        fsm.act("FETCH",
            [chunk.ready.eq(serves[n]) for n, chunk in enumerate(chunks)],
            NextValue(head.raw_bits(), heads.data),
            NextValue(left, items),
            NextValue(word, 0),
            If(serves[len(chunks):] != 0, NextState("ANSWER")).Else(NextState("PLACE")),
        )
        for n, query in enumerate(queries, len(chunks)):
            fsm.act("ANSWER", If(serves[n],
                query.done.eq(1),
                NextValue(query.head.raw_bits(), head.raw_bits()),
                heads.write.eq(query.take),
            ))
        fsm.act("ANSWER", NextState("IDLE"))
        fsm.act("PLACE",
            checksum.load.eq(1),
            If(self.has_room & fresh.source.valid,
                If(offset == 0,
                    fresh.source.ready.eq(1),
                    links.write.eq(1),
                    NextValue(head.page, fresh.source.number),
                ),
                NextState("STREAM"),
            ),
        )
        fsm.act("STREAM",
            NextValue(word, word + 1),
            NextValue(left, left - of_supply(per_word)),
            If(is_last, NextState("SETTLE")),
        )
        fsm.delayed_enter("SETTLE", "STORE", 3) # Until the last word is in the checksum.
        fsm.act("STORE",
            heads.write.eq(1),
            heads.write_data.eq(Cat(head.page, checksum.value, head.items + items)),
            NextState("IDLE"),
        )

        # A word takes two clocks from its sorter's RAM to `words`. The slots that have no item become zeros.
        streams = fsm.ongoing("STREAM")
        shown   = []
        for n, supply in enumerate(supplies):
            sorter, slot = supply.sorter, plan.word_width//per_word[n]
            present      = Signal(per_word[n])
            self.comb += [
                sorter.read.eq(streams & serves[n]),
                sorter.read_address.eq(Cat(word, buffer)),
                sorter.free.valid.eq(sorter.read & is_last),
                sorter.free.number.eq(buffer),
            ]
            self.sync += present.eq(Cat(sorter.read & (left > place) for place in range(per_word[n])))
            slots      = [Signal(slot) for _ in sorter.payloads]
            self.comb += [If(present[place], slots[place].eq(payload)) for place, payload in enumerate(sorter.payloads)]
            shown.append(Cat(slots))
        was_read = Signal()
        self.words.data.reset_less = True
        self.comb += checksum.add.eq(self.words.valid)
        self.sync += [
            was_read.eq(streams),
            address.eq(Cat(offset | word, head.page)),
            self.words.valid.eq(was_read),
            If(was_read,
                self.words.address.eq(start + address),
                self.words.data.eq(reduce(or_, shown)),
            ),
        ]

    def _add_cursors(self, cursors: Sequence[Cursor]) -> None:
        """The two cursors have the links' read port in alternate clocks."""
        first, second = cursors
        phase, links  = Signal(), self.links
        self.comb += [
            links.read.eq(1),
            links.read_address.eq(Mux(phase, second.page, first.page)),
        ]
        self.sync += [
            phase.eq(~phase),
            If(phase, first.link.raw_bits().eq(links.data)).Else(second.link.raw_bits().eq(links.data)),
        ]
