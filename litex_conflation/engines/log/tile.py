# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Counting the entries of one range on chip."""

from functools import reduce
from operator import or_

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Array, Cat, If, Mux, NextState, NextValue, Signal

from litex_conflation.engines.log.plan import Plan, width_of
from litex_conflation.engines.log.ram import RAM, Wipe
from litex_conflation.table.addressing import bits

STRETCHES = 32 # The parts of a tile, each of which is drained only if it has been touched.


class _Copy(LiteXModule):
    """A count for each key of a range, in words of `cells` counts. It does one of two things in each clock.

    adds    In: add the weight in `entry` to its key's count. Equal keys may follow each other.
    drains  In: show the word at `address` on `counts` in the next clock, and zero it.
    added   Out: `adds`, one clock later. `word` is then the address of that key.
    """
    def __init__(self, plan: Plan, wipe: Wipe) -> None:
        self.adds    = Signal()
        self.entry   = Signal(plan.payload_width)
        self.drains  = Signal()
        self.address = Signal(max=plan.tile_words)
        self.added   = Signal()
        self.ram     = ram = RAM(plan.cells*plan.count_width, plan.tile_words, name="tile", wipe=wipe)
        self.word    = ram.write_address
        self.counts  = [ram.data[n*plan.count_width:(n + 1)*plan.count_width] for n in range(plan.cells)]

        # # #

        cell_width = plan.cells.bit_length() - 1
        cell       = Signal(width_of(plan.cells), reset_less=True)
        weight     = Signal(max(plan.weight_width, 1), reset_less=True)
        self.comb += [
            ram.read.eq(self.adds | self.drains),
            ram.read_address.eq(Mux(self.drains, self.address, self.entry[cell_width:plan.tile_width])),
        ]
        self.sync += [
            ram.write.eq(ram.read),
            ram.write_address.eq(ram.read_address),
            self.added.eq(self.adds),
            cell.eq(bits(self.entry, 0, cell_width)),
            weight.eq(self.entry[plan.tile_width:] if plan.weight_width else 1),
        ]
        sums = [Signal(plan.count_width) for _ in self.counts]
        self.comb += [
            [total.eq(Mux(self.added, count + Mux(cell == n, weight, 0), 0))
                for n, (total, count) in enumerate(zip(sums, self.counts, strict=True))],
            ram.write_data.eq(Cat(sums)),
        ]


class Tile(LiteXModule):
    """Counts the entries on `sink` until the range changes, and then drains: it sends the counts that are not zero.

    Each entry of a beat goes to a copy of the tile of its own, so no two ever compete for a RAM, and the
    copies are added up as they drain. The tile also drains at a cut, and before a count could overflow.
    Draining zeroes it. The counts wait in a FIFO, so that the next range is counted while the table takes them.

    sink    In: see `Plan.entries_layout`.
    source  Out: see `Plan.counts_layout`. A cut comes after the counts of all the entries before it.
    merged  Out: for one clock after each drain, how many entries needed no update of their own: those counted since
            the previous drain, less the counts that this drain has sent.
    """
    def __init__(self, plan: Plan, wipe: Wipe) -> None:
        self.sink   = sink = stream.Endpoint(plan.entries_layout)
        self.fifo   = fifo = stream.SyncFIFO(plan.counts_layout, max(plan.tile_words//4, 16), buffered=True)
        self.source = fifo.source
        self.merged = Signal(max=plan.copies*2**plan.tally_width)

        # # #

        copies = [_Copy(plan, wipe) for _ in range(plan.copies)]
        self.submodules += copies
        tile_range = Signal(plan.range_width)
        tally      = Signal(plan.tally_width) # The beats since the last drain.
        address    = Signal(max=plan.tile_words)
        counts     = Signal()
        drains     = Signal()
        settled    = Signal()
        for n, copy in enumerate(copies):
            self.comb += [
                copy.adds.eq(counts & sink.mask[n]),
                copy.entry.eq(sink.entries[n*plan.payload_width:(n + 1)*plan.payload_width]),
                copy.drains.eq(drains),
                copy.address.eq(address),
            ]

        # A stretch is the words whose addresses have the same upper bits.
        stretches = min(STRETCHES, plan.tile_words)
        shift     = (plan.tile_words//stretches).bit_length() - 1
        touched   = Signal(stretches)
        marks     = [Signal(stretches) for _ in copies]
        self.comb += [mark.eq(copy.added << copy.word[shift:]) for mark, copy in zip(marks, copies, strict=True)]
        self.sync += touched.eq(Mux(settled, 0, reduce(or_, marks, touched)))

        in_flight, has_room = self._add_output(copies, drains, Cat(address, tile_range))
        is_empty   = tally == 0
        can_count  = ~sink.cut & (is_empty | ((sink.range == tile_range) & (tally != 2**len(tally) - 1)))
        is_touched = Array(touched)[address[shift:]]
        following  = Signal(len(address) + 1)
        self.comb += following.eq(Mux(is_touched, address, address | (2**shift - 1)) + 1)

        self.fsm = fsm = FSM()
        fsm.act("COUNT",
            If(sink.valid,
                If(can_count,
                    sink.ready.eq(1),
                    counts.eq(1),
                    NextValue(tile_range, sink.range),
                    NextValue(tally, tally + 1),
                ).Elif(is_empty,
                    NextState("CUT"),
                ).Else(
                    NextState("DRAIN"),
                ),
            ),
        )
        fsm.act("DRAIN",
            If(has_room,
                drains.eq(is_touched),
                NextValue(address, following),
                If(following[-1], NextState("SETTLE")),
            ),
        )
        fsm.act("SETTLE",
            If(~in_flight,
                settled.eq(1),
                NextValue(tally, 0),
                NextState("COUNT"),
            ),
        )
        fsm.act("CUT",
            fifo.sink.valid.eq(1),
            sink.ready.eq(fifo.sink.ready),
            If(fifo.sink.ready, NextState("COUNT")),
        )

        restart = fifo.sink.restart
        is_used = Signal() # This drain has already sent a word.
        self.comb += restart.eq(~is_used)
        self.sync += If(settled, is_used.eq(0)).Elif(fifo.sink.mask != 0, is_used.eq(1))

        surplus = Signal.like(self.merged)
        gained  = Signal(max=plan.copies + 1)
        spent   = Signal(max=plan.cells + 1)
        self.comb += [
            gained.eq(sum(copy.added for copy in copies)),
            spent.eq(sum(fifo.sink.mask[n] for n in range(plan.cells))),
        ]
        self.sync += [
            surplus.eq(Mux(settled, 0, surplus + gained - spent)),
            self.merged.eq(Mux(settled, surplus, 0)),
        ]

    def _add_output(self, copies: list[_Copy], drains: Signal, address: Cat) -> tuple[Signal, Signal]:
        """Add the copies' words up in a pipeline that never stalls, and put those that have a count into the FIFO.

        Returns whether the pipeline holds a word, and whether the FIFO has room for one more after those.
        """
        def delayed(value: object, width: int, *, when: Signal) -> Signal:
            register = Signal(width, reset_less=True)
            self.sync += If(when, register.eq(value))
            return register

        words   = [copy.counts for copy in copies]
        valid   = Signal(len(copies).bit_length()) # For the RAMs' outputs, and for each level of adders.
        address = delayed(address, len(address), when=drains)
        self.sync += valid.eq(Cat(drains, valid))
        for level in range(len(valid) - 1):
            address = delayed(address, len(address), when=valid[level])
            words   = [[delayed(a + b, len(a) + 1, when=valid[level]) for a, b in zip(one, other, strict=True)]
                for one, other in zip(words[::2], words[1::2], strict=True)]

        output, has_room = self.fifo.sink, Signal()
        self.comb += [
            output.address.eq(address),
            output.counts.eq(Cat(words[0])),
            If(valid[-1], output.mask.eq(Cat(count != 0 for count in words[0]))),
            If(output.mask != 0, output.valid.eq(1)),
        ]
        self.sync += has_room.eq(self.fifo.level < self.fifo.depth - len(valid) - 2)
        return valid != 0, has_room
