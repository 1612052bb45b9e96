# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A stage whose slots stay in place: a ring buffer in block RAM, with its tags in LUTRAM."""

import functools
import operator
from typing import Any

from migen import READ_FIRST, Cat, If, Memory, Mux, Record, Replicate, Signal

from litex_conflation.queue.stage import LANES, Pipeline, Shape, Stage

# One UltraScale LUTRAM has 64 words of 7 bits. So a 6-bit slice of a key addresses it, for a group of 7 entries.
SLICE_WIDTH = 6
GROUP       = 7


def _rotated(ring: Signal) -> Any:
    return Cat(ring[-1], ring[:-1])


def _slices(key: Signal) -> list[Any]:
    return [key[low:low + SLICE_WIDTH] for low in range(0, len(key), SLICE_WIDTH)]


def _add_ram(owner: Pipeline, name: str, depth: int, *, write: tuple[Any, Any, Any], read_at: Any,
    read_delay: int = 0) -> Signal:
    """A RAM with a write port of address, data and enable. Returns the word that is read."""
    ram    = Memory(len(write[1]), depth, name=name)
    writer = ram.get_port(write_capable=True, async_read=True)
    reader = ram.get_port(async_read=not read_delay, has_re=bool(read_delay), mode=READ_FIRST)
    owner.specials += ram, writer, reader
    owner.comb += [port.eq(value) for port, value in zip((writer.adr, writer.dat_w, writer.we), write, strict=True)]
    owner.comb += [reader.adr.eq(read_at), *([reader.re.eq(owner.ce)] if read_delay else [])]
    return reader.dat_r

# Tag Memory ---------------------------------------------------------------------------------------

class TagMemory(Pipeline):
    """A content-addressable memory: finds which entries of a ring hold a key. Each slot sets the next entry.

    A key is cut into slices, and the entries are taken in groups. Each group has one RAM for each slice.
    That RAM is addressed by the slice's value, and its word has a bit for each entry of the group, which is
    set if the entry's key has that value. An entry matches if its bit is set in the RAMs of all the slices.

    Before a group is used again, its old bits must go. So while one group is being set, the next is cleared,
    by writing zeros at the keys that it was set with. Even and odd groups form two banks, one being set and
    the other cleared, so a RAM needs only one write port. `entries` must be a multiple of two groups.

    A reset does not clear a RAM, so a sweep writes zeros to all of them before `started` rises.

    key      In.  The key to look for in the next slot.
    matches  Out. Combinatorial. Undefined for the entry being set and for the group being cleared.
    new_key  In.  With `new_live`, what to set. It is written `write_delay` (0 or 1) slots later.
    old_key  In.  What `new_key` was `entries - GROUP` slots ago, if that was live.
    """
    def __init__(self, *, key_width: int, entries: int, write_delay: int, fanout: int) -> None:
        super().__init__()
        self.key      = Signal(key_width, name="tag_key")
        self.matches  = Signal(entries, name="tag_matches")
        self.new_key  = Signal(key_width, name="new_key")
        self.new_live = Signal(name="new_live")
        self.old_key  = Signal(key_width, name="old_key")
        self.started  = Signal(name="started")

        # # #

        groups = entries//GROUP

        # Sweep. The words that it writes are zero, since no slot is live yet.
        address_width = min(key_width, SLICE_WIDTH)
        sweep = Signal(address_width + 1, name="sweep")
        step  = Signal(name="step")
        self.sync += [
            If(~self.started, sweep.eq(sweep + 1)),
            If(sweep[-1], self.started.eq(1)),
            step.eq(self.run | ~sweep[-1]),
        ]

        # Position in the ring.
        turn    = Signal(GROUP,  name="turn",    reset=0b01)
        writing = Signal(groups, name="writing", reset=0b11)
        odd     = Signal(name="odd")
        self.advance(turn.eq(_rotated(turn)), If(turn[-1], writing.eq(_rotated(writing)), odd.eq(~odd)))

        # A write replaces a whole word. So it must also set the bits of the group's earlier entries whose
        # keys have the same value in this slice.
        keys  = [Signal(key_width, name=f"group_key{n}") for n in range(GROUP - 1)]
        lives = Signal(GROUP - 1, name="group_lives")
        words = []
        self.advance([If(turn[n], key.eq(self.new_key)) for n, key in enumerate(keys)])
        self.advance(If(turn[-1], lives.eq(0)).Elif(self.new_live, lives.eq(lives | turn[:-1])))
        for n, part in enumerate(_slices(self.new_key)):
            same = Cat(_slices(key)[n] == part for key in keys)
            words.append(Cat(same & lives, 0) | turn & Replicate(self.new_live, GROUP))

        def written(value: Any, name: str) -> Signal:
            """An input of the RAMs' write ports. In a stall it keeps its value, which harmlessly repeats the write."""
            signal = Signal(len(value), name=name, attr={"keep"})
            if write_delay:
                self.sync += If(step, signal.eq(value))
            else:
                self.comb += signal.eq(value)
            return signal

        # Banks. Every `fanout` entries have their own copy of the addresses and the words.
        enables = written(writing | Replicate(~self.started, groups), "tag_enables")
        sharers = max(fanout//GROUP, 1)
        for bank in range(2):
            bank_key = Signal(key_width, name="bank_key")
            self.comb += bank_key.eq(Mux(self.started,
                Mux(odd == bank, self.new_key, self.old_key),
                Replicate(sweep[:-1], len(words))))
            for n, group in enumerate(range(bank, groups, 2)):
                if n % sharers == 0:
                    read_key    = Signal(key_width, name="read_key", attr={"keep"})
                    write_key   = written(bank_key, "write_key")
                    write_words = [written(Mux(odd == bank, word, 0), "write_word") for word in words]
                    self.advance(read_key.eq(self.key))
                found = [
                    _add_ram(self, "tags", 2**len(read_at), write=(write_at, word, enables[group]), read_at=read_at)
                    for read_at, write_at, word in zip(_slices(read_key), _slices(write_key), write_words, strict=True)]
                self.comb += self.matches[group*GROUP:(group + 1)*GROUP].eq(functools.reduce(operator.and_, found))

# CAM Stage ----------------------------------------------------------------------------------------

class CAMStage(Stage):
    """The paper's ring buffer. Each incoming slot is given the ring's next entry.

    If its key is already in the ring, its lanes are added to that earlier entry. Otherwise it is stored in
    its own. An entry's tag is its key, as `TagMemory` holds it.

        look up -> encode -+-> set own tag, unless hit
                           `-> read lanes -> add -> write key and lanes ... read out -> clear tag

    A key's tag must be set, and its lanes written, before the same key comes again. That is at least
    `shape.gap_in` slots later, which limits the pipeline registers. With a gap of 4 or more, all of them
    are there. With less, some are left out: the stage then gives the same updates, at a lower clock rate.

    The lanes are stored in two RAMs, because one entry is read for a merge in the same clock as another leaves.
    """
    def __init__(self, shape: Shape, *, fanout: int) -> None:
        super().__init__(shape)
        match_delay, index_delay, write_delay, grid_delay = (int(shape.gap_in > n) for n in range(4))
        read_delay, sum_delay                             = (int(shape.gap_in > n) for n in range(2))
        lookup  = match_delay + grid_delay + index_delay
        update  = read_delay + sum_delay
        # The ring is longer than the gap. A group's tags can only be cleared once all its entries are too old
        # to be hit, and their keys have come out of the ring to address the RAMs.
        entries = shape.gap_out + GROUP + max(GROUP, update + 3)
        entries = entries + -entries % (2*GROUP)
        stay    = entries - GROUP # Slots from the end of the look-up to the source.
        self.depth = 1 + lookup + stay

        self.tags = tags = TagMemory(key_width=shape.key_width, entries=entries, write_delay=write_delay, fanout=fanout)
        self.comb += [tags.run.eq(self.run), tags.key.eq(self.sink.key), self.started.eq(tags.started)]

        # Look-up, among the entries that are from gap_in + 1 to gap_out slots ahead.
        ahead  = range(shape.gap_in + 1, shape.gap_out + 1)
        window = Signal(entries, name="window", reset=sum(1 << (lookup - n) % entries for n in ahead))
        self.advance(window.eq(_rotated(window)))
        matches = self._pipe(tags.matches & window, "matches", match_delay)

        # Encode. There is at most one match, so its row and its column in a grid can be found apart.
        width   = 2**((entries - 1).bit_length()//2)
        rows    = Cat(matches[first:first + width] != 0 for first in range(0, entries, width))
        columns = Cat(Cat(matches[n] for n in range(first, entries, width)) != 0 for first in range(width))
        rows    = self._pipe(rows,    "rows",    grid_delay)
        columns = self._pipe(columns, "columns", grid_delay)
        index   = self._pipe(Cat(_encoded(columns), _encoded(rows)), "index", index_delay)
        hit     = self._pipe((columns != 0) & self.tap(1 + lookup - index_delay).live, "hit", index_delay)
        self.sync += self.merged.eq(self.ce & hit)

        # Admit.
        candidate = self.tap(1 + lookup)
        lives     = Signal(stay - 1, name="lives")
        self.comb += [
            tags.new_key.eq(candidate.key),
            tags.new_live.eq(candidate.live & ~hit),
            tags.old_key.eq(self.source.key),
        ]
        self.advance(lives.eq(Cat(tags.new_live, lives)))

        # Update.
        held    = Record([(lane, len(self.source.master)) for lane in LANES], name="held")
        total   = Record(held.layout, name="total")
        adding  = self.delay(hit, "adding", read_delay)
        for lane in LANES:
            addend     = getattr(self.tap(1 + lookup + read_delay), lane)
            self.comb += getattr(total, lane).eq(Mux(adding, getattr(held, lane), 0) + addend)
        address = self._pipe(Mux(hit, index, self._pointer("own", entries, 0)), "address", update)
        lanes   = self._pipe(total.raw_bits(), "lanes", sum_delay)
        self.comb += held.raw_bits().eq(
            _add_ram(self, "lane_ring", entries, write=(address, lanes, self.ce), read_at=index, read_delay=read_delay))

        # Leave. A slot that was merged never wrote its own entry, so mask the old update that is still there.
        oldest = self._pointer("oldest", entries, 2 - stay)
        data   = Cat(self.tap(1 + lookup + update).key, lanes)
        word   = _add_ram(self, "slot_ring", entries, write=(address, data, self.ce), read_at=oldest, read_delay=1)
        self.advance(
            self.source.live.eq(lives[-1]),
            Cat(self.source.key, self.source.master, self.source.shadow).eq(Mux(lives[-1], word, 0)),
        )

    def _pipe(self, value: Any, name: str, slots: int) -> Signal:
        wire = Signal(len(value), name=name)
        self.comb += wire.eq(value)
        return self.delay(wire, name, slots)

    def _pointer(self, name: str, entries: int, start: int) -> Signal:
        pointer = Signal(max=entries, name=name, reset=start % entries)
        self.advance(pointer.eq(Mux(pointer == entries - 1, 0, pointer + 1)))
        return pointer


def _encoded(one_hot: Signal) -> Any:
    places = range(len(one_hot))
    return Cat(Cat(one_hot[n] for n in places if n >> bit & 1) != 0 for bit in range(places[-1].bit_length()))
