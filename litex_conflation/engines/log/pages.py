# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Keeping track of which pages (blocks of the log) belong to which range and batch."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Cat, If, Mux, NextState, NextValue, Record, Signal

from litex_conflation.engines.log.plan import Plan, width_of
from litex_conflation.engines.log.pool import Pool
from litex_conflation.engines.log.ram import RAM, Wipe

BATCHES = 4 # At most three exist at once: one being read, one that a cut has sealed, and one that fills.


class PageLists(LiteXModule):
    """Gives each chunk a place in the log, seals the batches, and later lists the pages of each.

    A batch has a list of pages for each range, linked from the newest to the oldest. All the pages come from
    one pool, so a single range can have the whole log. The lists are on chip, so even if the memory returns
    garbage, no page is lost and no address falls outside the log.

    A batch is sealed at a cut, and otherwise as soon as it has a chunk and every earlier batch is `finished`.
    Neither sealing nor listing needs a free page, so a full log only holds up `sink`.

    sink      In: see `Plan.chunk_layout`. A cut may only come once the previous cut's batch is finished.
    placed    Out: see `Plan.placed_layout`.
    landed    In: the oldest sealed batch is in memory. It stays high until `finished`.
    pages     Out: that batch's pages by rising range, and then its end. See `Plan.page_layout`.
    finished  In: a pulse when the `Reader` has reached that end, and so has sent all the batch's entries.
    free      In: a stream of the pages that have been read. It is always ready.
    """
    def __init__(self, plan: Plan, wipe: Wipe) -> None:
        self.sink     = stream.Endpoint(plan.chunk_layout)
        self.fifo     = stream.SyncFIFO(plan.placed_layout, 4)
        self.placed   = self.fifo.source
        self.landed   = Signal()
        self.pages    = stream.Endpoint(plan.page_layout)
        self.finished = Signal()
        self.pool     = Pool(plan.pages)
        self.free     = self.pool.sink

        # # #

        # A list's head holds the number of its newest page, and how many chunks that page has: 0 if the list is empty.
        # A page's link holds the number of the next older page, which is always full, and so needs no count. An access
        # to a head reads it, and writes it in the next clock.
        page_field = ("page", width_of(plan.pages))
        self.head  = Record([page_field, ("chunks", width_of(plan.page_chunks + 1))], name="head")
        self.link  = Record([page_field, ("exists", 1)], name="link")
        self.heads = RAM(len(self.head), BATCHES*plan.ranges, name="heads", wipe=wipe)
        self.links = RAM(len(self.link), plan.pages, name="links")
        self.busy  = Signal() # The second clock of an access.
        self.takes = Signal() # The first clock of an access that takes a list away. It has priority over an append.
        self.comb += [
            self.head.raw_bits().eq(self.heads.data),
            self.link.raw_bits().eq(self.links.data),
            self.heads.write.eq(self.busy),
        ]
        self.sync += [
            self.busy.eq(self.heads.read),
            self.heads.write_address.eq(self.heads.read_address),
        ]

        self.filling = Signal(max=BATCHES) # The batch that takes the chunks.
        self.oldest  = Signal(max=BATCHES) # The oldest batch that is not finished.
        self.listed  = Signal(plan.range_width) # The range of that batch whose pages are being listed.
        appends      = self._add_appending(plan)
        self._add_listing(plan)
        self.comb += [
            self.heads.read.eq(self.takes | appends),
            self.heads.read_address.eq(Mux(self.takes, Cat(self.listed, self.oldest),
                Cat(self.sink.range, self.filling))),
        ]

    def _add_appending(self, plan: Plan) -> Signal:
        """Returns the first clock of an append."""
        sink, placed, head, fresh = self.sink, self.fifo.sink, self.head, self.pool.source
        self.has_chunks = has_chunks = Signal()
        self.appending  = appending  = Signal() # The second clock of an append.
        can_start = ~self.busy & ~self.takes & placed.ready
        is_cut    = sink.valid & sink.cut
        seals     = Signal()
        appends   = Signal()
        self.comb += [
            seals.eq(can_start & (is_cut | (has_chunks & (self.filling == self.oldest)))),
            appends.eq(can_start & ~seals & sink.valid & fresh.valid),
            sink.ready.eq(appending | (seals & is_cut)),
        ]
        self.sync += [
            appending.eq(appends),
            If(appends, has_chunks.eq(1)),
            If(seals,
                has_chunks.eq(0),
                self.filling.eq(self.filling + 1),
            ),
        ]

        needs_page = (head.chunks == 0) | (head.chunks == plan.page_chunks)
        page       = Signal.like(head.page)
        position   = Signal.like(head.chunks)
        chunks     = Signal.like(head.chunks)
        self.comb += [
            page.eq(Mux(needs_page, fresh.number, head.page)),
            position.eq(Mux(needs_page, 0, head.chunks)),
            chunks.eq(position + 1),
            self.heads.write_data.eq(Mux(appending, Cat(page, chunks), 0)),

            fresh.ready.eq(appending & needs_page),
            self.links.write.eq(fresh.ready),
            self.links.write_address.eq(fresh.number),
            self.links.write_data.eq(Cat(head.page, head.chunks != 0)),

            sink.connect(placed, omit={"valid", "ready", "cut"}),
            placed.valid.eq(appending | seals),
            placed.place.eq(page*plan.page_chunks | position),
            placed.end.eq(seals),
            placed.cut.eq(is_cut),
        ]
        return appends

    def _add_listing(self, plan: Plan) -> None:
        pages, head, link = self.pages, self.head, self.link
        self.comb += [
            pages.range.eq(self.listed),
            self.links.read_address.eq(pages.page),
        ]
        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            If(self.landed, NextState("TAKE")),
        )
        fsm.act("TAKE",
            self.takes.eq(~self.busy),
            If(~self.busy, NextState("HEAD")),
        )
        fsm.act("HEAD",
            NextValue(pages.page, head.page),
            NextValue(pages.chunks, head.chunks),
            If(head.chunks != 0, NextState("PAGE")).Else(NextState("NEXT_RANGE")),
        )
        fsm.act("PAGE",
            pages.valid.eq(1),
            self.links.read.eq(1),
            If(pages.ready, NextState("LINK")),
        )
        fsm.act("LINK",
            NextValue(pages.page, link.page),
            NextValue(pages.chunks, plan.page_chunks),
            If(link.exists, NextState("PAGE")).Else(NextState("NEXT_RANGE")),
        )
        fsm.act("NEXT_RANGE",
            NextValue(self.listed, self.listed + 1),
            If(self.listed == plan.ranges - 1, NextState("END")).Else(NextState("TAKE")),
        )
        fsm.act("END",
            pages.valid.eq(1),
            pages.end.eq(1),
            If(pages.ready, NextState("FINISH")),
        )
        fsm.act("FINISH",
            If(self.finished,
                NextValue(self.oldest, self.oldest + 1),
                NextState("IDLE"),
            ),
        )
