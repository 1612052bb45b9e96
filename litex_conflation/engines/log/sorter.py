# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sorting events into chunks by their range."""

from collections.abc import Sequence

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Array, Cat, If, Mux, NextState, NextValue, Record, Signal
from migen.genlib.roundrobin import SP_CE, RoundRobin

from litex_conflation.engines.log.plan import Plan, width_of
from litex_conflation.engines.log.pool import Pool
from litex_conflation.engines.log.ram import RAM, Wipe
from litex_conflation.table.addressing import bits


class Sorter(LiteXModule):
    """Appends each event to its range's open buffer, and offers the buffers as they fill up.

    It takes an event in every clock for as long as a buffer is free, also at a cut. For that it has two
    directories of the open buffers. At a cut it turns to the empty directory. The old one is then flushed:
    its buffers are offered, although they are only part-filled.

    sink    In: see `Plan.event_layout`. A cut may only come once the previous cut has left `source`.
    source  Out: see `Plan.chunk_layout`. The chunks before a cut hold exactly the events before it.
    free    In: a stream of the buffers that have been read. It is always ready.

    read, read_address  In: read a word of the buffers. Buffer n begins at the address n*`chunk_words`.
    payloads            Out: that word's payloads, from the next clock until after the next read.
    """
    def __init__(self, plan: Plan, wipe: Wipe) -> None:
        self.sink         = sink = stream.Endpoint(plan.event_layout)
        self.source       = stream.Endpoint(plan.chunk_layout)
        self.pool         = pool = Pool(plan.buffers)
        self.free         = pool.sink
        self.read         = Signal()
        self.read_address = Signal(max=plan.buffers*plan.chunk_words)
        self.payloads     = [Signal(plan.payload_width) for _ in range(plan.word_entries)]

        # # #

        # A directory has a word for each range. A `fill` of 0 means that the range has no open buffer.
        layout      = [("fill", width_of(plan.chunk_entries)), ("buffer", width_of(plan.buffers))]
        directories = [RAM(sum(dict(layout).values()), plan.ranges, name="directory", wipe=wipe) for _ in range(2)]
        self.submodules += directories
        current = Signal() # The directory in use.

        # First clock: look the range up.
        event   = Record(plan.event_layout, name="event")
        advance = pool.source.valid
        self.comb += sink.ready.eq(advance)
        self.sync += If(advance,
            event.range.eq(sink.range),
            event.entry.eq(sink.entry),
            event.live.eq(sink.valid & sink.live),
            event.cut.eq(sink.valid & sink.cut),
            current.eq(current ^ (sink.valid & sink.cut)),
        )

        # Second clock: store the event, in a new buffer if the range has none.
        before, after = Record(layout, name="before"), Record(layout, name="after")
        stores        = Signal()
        self.comb += [
            before.raw_bits().eq(Array(directory.data for directory in directories)[current]),
            stores.eq(advance & event.live),
            after.fill.eq(before.fill + 1),
            after.buffer.eq(Mux(before.fill == 0, pool.source.number, before.buffer)),
            pool.source.ready.eq(stores & (before.fill == 0)),
        ]
        self._add_buffers(plan, stores, Cat(before.fill, after.buffer), event.entry)

        # Full buffers and cuts wait in this queue. It has room for every buffer and for a cut, so its `ready` can be
        # ignored. An event that comes with a cut is the first in its buffer and cannot fill it, so a full buffer and a
        # cut never have to enter in the same clock.
        self.queue = queue = stream.SyncFIFO([("range", plan.range_width), layout[1], ("cut", 1)], plan.buffers,
            buffered=True)
        self.comb += [
            queue.sink.valid.eq((stores & (before.fill == plan.chunk_entries - 1)) | (advance & event.cut)),
            queue.sink.range.eq(event.range),
            queue.sink.buffer.eq(after.buffer),
            queue.sink.cut.eq(event.cut),
        ]

        # The flush has the ports of the directory that is not in use.
        flushed       = Record(layout, name="flushed")
        flushed_range = Signal(plan.range_width)
        looks, clears = self._add_output(plan, flushed, flushed_range)
        self.comb += flushed.raw_bits().eq(Array(directory.data for directory in reversed(directories))[current])
        for number, directory in enumerate(directories):
            self.comb += If((looks | clears) & (current != number),
                directory.read.eq(looks),
                directory.read_address.eq(flushed_range),
                directory.write.eq(clears),
                directory.write_address.eq(flushed_range),
            ).Else(
                directory.read.eq(advance),
                directory.read_address.eq(sink.range),
                directory.write.eq(stores & (current == number)),
                directory.write_address.eq(event.range),
                directory.write_data.eq(after.raw_bits()),
            )

    def _add_buffers(self, plan: Plan, stores: Signal, place: Cat, entry: Signal) -> None:
        """One narrow RAM for each entry of a word, so that an entry is written alone and a word is read whole."""
        column_width = plan.word_entries.bit_length() - 1
        column       = Signal(max(column_width, 1))
        address      = Signal.like(self.read_address)
        self.comb += [
            column.eq(bits(place, 0, column_width)),
            address.eq(place[column_width:]),
        ]
        for number, payload in enumerate(self.payloads):
            ram = RAM(plan.payload_width, plan.buffers*plan.chunk_words, name="buffers")
            self.submodules += ram
            self.comb += [
                ram.write.eq(stores & (column == number)),
                ram.write_address.eq(address),
                ram.write_data.eq(entry),
                ram.read.eq(self.read),
                ram.read_address.eq(self.read_address),
                payload.eq(ram.data),
            ]

    def _add_output(self, plan: Plan, flushed: Record, flushed_range: Signal) -> tuple[Signal, Signal]:
        """Offer the queue's buffers, and before a cut those that were left open.

        Returns when to read the old directory at `flushed_range` into `flushed`, and when to clear it there.
        """
        source, queued = self.source, self.queue.source
        self.fsm = fsm = FSM()
        fsm.act("PASS",
            source.valid.eq(queued.valid & ~queued.cut),
            source.range.eq(queued.range),
            source.buffer.eq(queued.buffer),
            source.events.eq(plan.chunk_entries),
            queued.ready.eq(source.ready & ~queued.cut),
            If(queued.valid & queued.cut, NextState("LOOK")),
        )
        fsm.act("LOOK",
            NextState("FLUSH"),
        )
        fsm.act("FLUSH",
            source.valid.eq(flushed.fill != 0),
            source.range.eq(flushed_range),
            source.buffer.eq(flushed.buffer),
            source.events.eq(flushed.fill),
            If(source.ready | ~source.valid,
                NextValue(flushed_range, flushed_range + 1),
                If(flushed_range == plan.ranges - 1, NextState("CUT")).Else(NextState("LOOK")),
            ),
        )
        fsm.act("CUT",
            source.valid.eq(1),
            source.cut.eq(1),
            queued.ready.eq(source.ready),
            If(source.ready, NextState("PASS")),
        )
        return fsm.ongoing("LOOK"), fsm.ongoing("FLUSH")


class Gather(LiteXModule):
    """Passes the chunks of several sorters to `source` in turn, and a cut once they have all reached it."""
    def __init__(self, plan: Plan, chunks: Sequence[stream.Endpoint]) -> None:
        self.buffer = buffer = stream.PipeValid(plan.chunk_layout)
        self.source = buffer.source

        # # #

        self.turn = turn = RoundRobin(len(chunks), SP_CE)
        merged  = buffer.sink
        all_cut = Signal()
        self.comb += [
            turn.request.eq(Cat(chunk.valid & ~chunk.cut for chunk in chunks)),
            turn.ce.eq(merged.ready),
            all_cut.eq(Cat(chunk.valid & chunk.cut for chunk in chunks) == 2**len(chunks) - 1),
            merged.valid.eq(Array(turn.request)[turn.grant] | all_cut),
            merged.cut.eq(all_cut),
            merged.sorter.eq(turn.grant),
            [getattr(merged, name).eq(Array(getattr(chunk, name) for chunk in chunks)[turn.grant])
                for name in ("range", "buffer", "events")],
            [chunk.ready.eq(merged.ready & Mux(chunk.cut, all_cut, turn.grant == n)) for n, chunk in enumerate(chunks)],
        ]
