# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""No page of the log is lost or handed out twice, by induction, for two ranges and three pages of two chunks.

The solver plays the sorters, the writer and the reader, and may reset the design at any time.
"""

from functools import reduce
from operator import and_

import pytest
from migen import Array, C, If, Memory, Mux, Signal

from litex_conflation.engines.log.pages import BATCHES, PageLists
from litex_conflation.engines.log.plan import Plan
from litex_conflation.engines.log.ram import Wipe
from test.formal.runner import Proof, run

pytestmark = pytest.mark.full # It needs Yosys.

PAGES  = 3
RANGES = 2
LISTS  = BATCHES*RANGES
PLAN   = Plan(range_width=1, tile_width=1, weight_width=0, word_width=16, cells=1, sorters=1, buffers=2, chunk_words=2,
    page_chunks=2, pages=PAGES, tally_width=1)

FREE, LISTED, READ = range(3) # Where a page is: in the pool, in a list, or with the reader.


def all_of(conditions):
    return reduce(and_, conditions)


def implies(condition, consequence):
    return (condition == 0) | consequence


class PageProof(Proof):
    """Follows every page from outside. The properties are in `_state_promises`, and all the rest are lemmas."""
    def __init__(self, fault=None):
        super().__init__()
        self.submodules.wipe  = wipe  = Wipe(LISTS)
        self.submodules.lists = lists = PageLists(PLAN, wipe)
        if fault:
            lists.comb += fault(lists)
        lists.fsm.finalize()
        self.state = {name: lists.fsm.state == number for name, number in lists.fsm.encoding.items()}

        self._play_the_neighbours()
        self._follow_the_pages()
        self._state_promises()
        self._describe_the_control()
        self._describe_the_pool()
        self._describe_the_lists()

    def wire(self, value, width=1):
        signal = Signal(width)
        self.comb += signal.eq(value)
        return signal

    def contents(self, module):
        """Every word of the one memory in `module`."""
        memory, = (special for special in module._fragment.specials if isinstance(special, Memory))
        ports   = [memory.get_port(async_read=True) for _ in range(memory.depth)]
        self.specials += ports
        self.comb     += [port.adr.eq(address) for address, port in enumerate(ports)]
        return [port.dat_r for port in ports]

    def _play_the_neighbours(self):
        lists, sink = self.lists, self.lists.sink
        offers, cut, chunk_range, lands, frees = (Signal() for _ in range(5))
        self.free(offers, cut, chunk_range, lands, frees, lists.free.number, lists.placed.ready, lists.pages.ready,
            lists.finished)

        # A chunk stays on offer until it is taken. A cut comes only when at most one batch is sealed.
        self.sealed = self.wire(lists.filling - lists.oldest, 2)
        self.sync += If(~sink.valid | sink.ready,
            sink.valid.eq(offers & ~self.wipe.busy & ~(cut & (sink.cut & sink.valid | self.sealed[1]))),
            sink.cut.eq(cut),
            sink.range.eq(chunk_range),
        )
        self.comb += [
            lists.landed.eq(lands & (self.sealed != 0)),
            lists.free.valid.eq(frees),
        ]

    def _follow_the_pages(self):
        lists, fresh, pages, free = self.lists, self.lists.pool.source, self.lists.pages, self.lists.free
        self.where  = Array(Signal(2) for _ in range(PAGES))
        self.owner  = Array(Signal(max=LISTS) for _ in range(PAGES)) # The list that a page was put into.
        self.chunks = Array(Signal(2) for _ in range(PAGES))         # How many have been placed in it.
        self.rank   = Array(Signal(2) for _ in range(PAGES))         # How many older pages its list has.

        placed = lists.fifo.sink
        self.target = self.wire(lists.filling*RANGES + lists.sink.range, 3)
        self.walked = self.wire(lists.oldest*RANGES + lists.listed, 3)
        self.opens  = self.wire(fresh.valid & fresh.ready)
        self.places = self.wire(placed.valid & ~placed.end)
        self.reads  = self.wire(pages.valid & pages.ready & ~pages.end)
        for page in range(PAGES):
            self.sync += [
                If(self.places & (placed.place[1:] == page), self.chunks[page].eq(placed.place[0] + 1)),
                If(self.opens & (fresh.number == page),
                    self.where[page].eq(LISTED),
                    self.owner[page].eq(self.target),
                    self.rank[page].eq(self.length(self.target)),
                ),
                If(self.reads & (pages.page == page), self.where[page].eq(READ)),
                If(free.valid & (free.number == page), self.where[page].eq(FREE)),
            ]
        self.assume("only_read_pages_come_back", implies(free.valid, self.is_at(free.number, READ)))

    def is_at(self, page, place):
        return (page < PAGES) & (self.where[page] == place)

    def is_in(self, page, owner):
        return self.is_at(page, LISTED) & (self.owner[page] == owner)

    def length(self, owner):
        return self.wire(sum(self.wire(self.is_in(C(page, 2), owner)) for page in range(PAGES)), 2)

    def _state_promises(self):
        lists, fresh, pages, placed = self.lists, self.lists.pool.source, self.lists.pages, self.lists.fifo.sink
        page, position = placed.place[1:], placed.place[0]
        self.check("handed_out_once", implies(fresh.valid, self.is_at(fresh.number, FREE)))
        self.check("chunks_get_an_unused_place", implies(self.places, Mux(self.opens,
            (page == fresh.number) & (position == 0),
            self.is_in(page, self.target) & (self.chunks[page] == position))))
        self.check("read_once_with_all_its_chunks", implies(pages.valid & ~pages.end,
            self.is_in(pages.page, self.walked) & (self.chunks[pages.page] == pages.chunks)))
        self.check("none_left_in_a_batch", implies(pages.valid & pages.end,
            all_of((self.where[n] != LISTED) | (self.owner[n][1:] != lists.oldest) for n in range(PAGES))))
        pooled = self.wire(PAGES - lists.pool.fresh + lists.pool.fifo.level, 4)
        self.check("none_lost_by_the_pool", pooled == self.wire(sum(self.wire(at == FREE) for at in self.where), 4))
        self.check("never_refused", implies(lists.free.valid, lists.free.ready) & implies(placed.valid, placed.ready))

        self.cover("one_range_has_every_page", self.length(self.target) == PAGES)
        self.cover("a_page_is_used_again", self.opens & ~lists.pool.has_fresh)
        self.cover("two_batches_are_sealed", self.sealed == 2)

    def _describe_the_control(self):
        lists, state, sink, wipe = self.lists, self.state, self.lists.sink, self.wipe
        self.taking = self.wire(state["HEAD"])
        self.check("control", all_of([
            self.sealed != 3,
            implies(sink.valid & sink.cut, self.sealed != 2),
            implies(state["IDLE"] == 0, self.sealed != 0),
            implies(state["IDLE"] | state["END"] | state["FINISH"], lists.listed == 0),
            lists.busy == (lists.appending | self.taking),
            (lists.appending & self.taking) == 0,
            lists.fifo.level <= 4,
            implies(lists.appending, sink.valid & (sink.cut == 0) & lists.pool.source.valid & lists.fifo.sink.ready),
            implies(lists.busy, lists.heads.write_address == Mux(self.taking, self.walked, self.target)),
            implies(wipe.busy, (sink.valid == 0) & (self.sealed == 0) & (lists.has_chunks == 0)
                & (lists.pool.fresh == 0)),
        ]))

    def _describe_the_pool(self):
        """The free pages are those from `fresh` up, and those in the FIFO, each once."""
        pool = self.lists.pool
        fifo, queue = pool.fifo.fifo, pool.fifo.fifo.fifo
        words   = Array(word[:2] for word in self.contents(queue))
        memory, = (special for special in queue._fragment.specials if isinstance(special, Memory))
        produce, consume = (port.adr for port in memory.ports[:2])

        def after(steps):
            total = self.wire(consume + steps, 3)
            return self.wire(Mux(total >= PAGES, total - PAGES, total), 2)

        slots = [(fifo.readable, pool.fifo.source.number)] + [(queue.level > n, words[after(n)]) for n in range(PAGES)]
        self.check("pool", (consume < PAGES) & (produce == after(queue.level)))
        self.check("pool", pool.has_fresh == (pool.fresh < PAGES))
        for valid, number in slots:
            self.check("pool", implies(valid, number < pool.fresh))
        for page in range(PAGES):
            times = self.wire(sum(self.wire(valid & (number == page)) for valid, number in slots)
                + self.wire(pool.fresh <= page), 3)
            self.check("pool", (self.where[page] != 3) & (times == self.wire(self.where[page] == FREE)))

    def _describe_the_lists(self):
        """A list's pages have the ranks 0, 1 and so on. Its head has the highest, and each links to the next lower."""
        lists, state, pages = self.lists, self.state, self.lists.pages
        heads, links = self.contents(lists.heads), Array(self.contents(lists.links))
        in_hand = self.wire(state["PAGE"] | state["LINK"] | state["NEXT_RANGE"]) # The head is taken, and zeroed.

        def is_newest(page, chunks, owner):
            return (self.is_in(page, owner) & (self.chunks[page] == chunks)
                & (self.wire(self.rank[page] + 1, 3) == self.length(owner)))

        self.check("lists", implies(lists.busy, lists.heads.data == Array(heads)[lists.heads.write_address]))
        for owner, head in enumerate(heads):
            is_wiped = self.wire((self.wipe.busy == 0) | (self.wipe.address > owner))
            is_taken = in_hand & (self.walked == owner)
            self.check("lists", implies(is_wiped, Mux(head[2:] == 0, is_taken | (self.length(owner) == 0),
                (is_taken == 0) & is_newest(head[:2], head[2:], owner))))

        link, left = lists.link, self.length(self.walked)
        self.check("lists", implies(state["PAGE"], is_newest(pages.page, pages.chunks, self.walked)))
        self.check("lists", implies(state["LINK"], Mux(link.exists, is_newest(link.page, 2, self.walked), left == 0)))
        self.check("lists", implies(state["NEXT_RANGE"], left == 0))

        for number in range(PAGES):
            owner, rank = self.owner[number], self.rank[number]
            age, older = self.wire(owner[1:] - lists.oldest, 2), links[number][:2]
            is_done    = state["END"] | state["FINISH"] | (owner[0] < lists.listed)
            self.check("lists", implies(self.where[number] == LISTED, all_of([
                age <= self.sealed,
                implies(age == 0, is_done == 0),
                (self.chunks[number] == 1) | (self.chunks[number] == 2),
                rank < self.length(owner),
                links[number][2] == (rank != 0),
                implies(rank != 0, self.is_in(older, owner) & (self.chunks[older] == 2)
                    & (self.wire(self.rank[older] + 1, 3) == rank)),
                *(implies(self.is_in(C(other, 2), owner), self.rank[other] != rank)
                    for other in range(PAGES) if other != number),
            ])))


def test_no_page_is_lost_or_handed_out_twice(tmp_path):
    result = run(PageProof(), tmp_path, mode="prove", depth=1)
    assert (result.status, result.failed) == ("PASS", set())


def test_the_proof_covers_a_full_log_and_a_reused_page(tmp_path):
    assert run(PageProof(), tmp_path, mode="cover", depth=28).status == "PASS"


def test_a_page_that_stays_in_the_pool_is_caught(tmp_path):
    proof  = PageProof(lambda lists: lists.pool.source.ready.eq(0))
    result = run(proof, tmp_path, mode="bmc", depth=14, only="chunks_get_an_unused_place")
    assert (result.status, result.failed) == ("FAIL", {"chunks_get_an_unused_place"})


def test_a_lost_page_has_a_trace_from_reset(tmp_path):
    proof  = PageProof(lambda lists: lists.links.write_data[-1].eq(0))
    result = run(proof, tmp_path, mode="bmc", depth=36, only="none_left_in_a_batch")
    assert (result.status, result.failed) == ("FAIL", {"none_left_in_a_batch"})
