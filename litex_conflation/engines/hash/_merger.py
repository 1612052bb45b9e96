# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Deciding which range to merge, and running its passes."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, If, Mux, NextState, NextValue, Signal

from litex_conflation.engines.hash._lists import Query, entries_list, records_list, spill_list
from litex_conflation.engines.hash._plan import SLACK, Plan
from litex_conflation.engines.hash._reader import Reader
from litex_conflation.engines.hash._tile import Tile
from litex_conflation.engines.log.ram import Wipe
from litex_conflation.engines.log.sorter import Sorter


class Packer(LiteXModule):
    """Packs the records of one of the tile's outputs into chunks.

    has_room  Out: it can take `SLACK` more records.
    flush     In: a pulse, after the last record, ends the last chunk.
    flushed   In: a pulse when that chunk is in its list.
    is_empty  Out: it has had no record since then.
    """
    def __init__(self, plan: Plan, records: stream.Endpoint, wipe: Wipe) -> None:
        sorting       = plan.record_sorting
        self.sorter   = sorter = Sorter(sorting, wipe)
        self.has_room = Signal()
        self.flush    = Signal()
        self.flushed  = Signal()
        self.is_empty = Signal(reset=1)

        # # #

        held = Signal(max=sorting.buffers*sorting.chunk_entries + 1)
        self.comb += [
            sorter.sink.valid.eq(records.valid | self.flush),
            sorter.sink.live.eq(records.valid),
            sorter.sink.cut.eq(self.flush),
            sorter.sink.entry.eq(records.payload.raw_bits()),
        ]
        self.sync += [
            held.eq(held + records.valid - Mux(sorter.free.valid, sorting.chunk_entries, 0)),
            # The sorter stands still while it has no free buffer, and one that is freed takes a while to come round.
            self.has_room.eq(self.is_empty | (held <= (sorting.buffers - 2)*sorting.chunk_entries - SLACK)),
            If(records.valid, self.is_empty.eq(0)),
            If(self.flushed, self.is_empty.eq(1), held.eq(0)),
        ]


class Merger(LiteXModule):
    """Visits the ranges in turn. A pass sends a range's entries, and then its records, through the tile.

    The entries go first, so that a hot key finds the tile empty, and does not spill with all its events. What the tile
    keeps becomes the range's new records. What it spills goes through further passes, until nothing is left.

    A range is merged once it has as many entries as records, so a table that grows is copied only a few times.

    is_pressed  In: room is short, so merge every range that has an entry.
    cut         In: a pulse when all the entries from before a cut are in their lists. A round of passes then merges
                them all into the `live` lane, which becomes the snapshot. With `is_init`, all lists are freed instead.
    cut_done    Out: a pulse at the end of that round, when the records are in memory.
    release     In: a pulse gives the snapshot's records back to their ranges, or with `clear` frees them.
    released    Out: a pulse when that is done.
    unwritten   In: the words that the lists have sent, and that are not yet in memory. `written` pulses for each.
    filling     Out: the generation that new entries belong to.
    is_between  Out: no pass has records that it has yet to merge.
    kept_list   Out: the list for the tile's records.
    """
    def __init__(self, plan: Plan, query: Query, reader: Reader, tile: Tile, *, kept: Packer, spills: Packer,
        unwritten: Signal, written: Signal) -> None:
        self.is_pressed = Signal()
        self.cut        = Signal()
        self.is_init    = Signal()
        self.cut_done   = Signal()
        self.release    = Signal()
        self.clear      = Signal()
        self.released   = Signal()
        self.filling    = Signal()
        self.is_between = Signal()
        self.live       = live = Signal()
        self.kept_list  = Signal(plan.range_width + 2)

        # # #

        key_range  = Signal(plan.range_width)
        generation = Signal() # Of the entries that are merged.
        is_held    = Signal()
        owes_cut, owes_release = Signal(), Signal()
        cutting, clearing      = Signal(), Signal() # The kind of round. Any other has no end.
        visits     = Signal(plan.range_width)
        discards   = clearing | (cutting & self.is_init)
        self.sync += [
            If(self.cut, self.filling.eq(~self.filling), owes_cut.eq(1)),
            If(self.release, owes_release.eq(1)),
            If(self.cut_done, owes_cut.eq(0)),
            If(self.released, owes_release.eq(0)),
        ]

        # Writes land in order, so those that were unwritten at some moment have landed after as many pulses.
        awaited, notes = Signal.like(unwritten), Signal()
        self.sync += If(notes, awaited.eq(unwritten - written)).Elif(written & (awaited != 0), awaited.eq(awaited - 1))

        # The kept records of a range's last pass are flushed while the next range is merged.
        is_closing, has_flushed = Signal(), Signal()
        self.comb += kept.flush.eq(is_closing & ~has_flushed & ~tile.draining)
        self.sync += [
            If(kept.flush, has_flushed.eq(1)),
            If(kept.flushed, has_flushed.eq(0), is_closing.eq(0)),
        ]

        lists = {"entries": entries_list(key_range, generation), "other": records_list(key_range, ~live),
            "live": records_list(key_range, live), "spills": spill_list(plan)}
        entries, pays = Signal.like(query.head.items), Signal()
        self.sync += pays.eq(self.is_pressed | (entries >= query.head.items))
        self.fsm = fsm = FSM()

        def ask(state: str, name: str, *, take: bool, then: str) -> None:
            fsm.act(state,
                query.valid.eq(1),
                query.number.eq(lists[name]),
                query.take.eq(take),
                notes.eq(1),
                If(query.done, NextState(then)),
            )

        def feed(name: str, *, then: object) -> None:
            ask(f"TAKE_{name}", name, take=True, then=f"FEED_{name}")
            fsm.act(f"FEED_{name}",
                reader.sink.valid.eq((awaited == 0) | (query.head.items == 0)),
                reader.sink.of_entries.eq(name == "entries"),
                If(reader.sink.valid & reader.sink.ready, then),
            )

        self.comb += [
            [getattr(reader.sink, name).eq(getattr(query.head, name)) for name, _ in plan.head_layout],
            reader.sink.discard.eq(discards),
        ]
        fsm.act("CHOOSE",
            If(cutting | clearing,
                NextState("VISIT"),
            ).Elif(owes_cut | owes_release,
                If(~is_closing,
                    NextValue(cutting, owes_cut),
                    NextValue(clearing, owes_release & self.clear),
                    If(owes_release & ~self.clear,
                        # Most of the records are the snapshot's. As the live ones, they are not copied without need.
                        self.released.eq(1),
                        NextValue(live, ~live),
                        NextValue(is_held, 0),
                    ),
                ),
            ).Else(
                NextState("VISIT"),
            ),
        )
        fsm.act("VISIT",
            If(~is_closing | (self.kept_list[:plan.range_width] != key_range),
                If(clearing,
                    NextState("TAKE_other"),
                ).Elif(discards,
                    NextState("TAKE_entries"),
                ).Else(
                    NextState("LOOK_entries"),
                ),
            ),
        )
        ask("LOOK_entries", "entries", take=False, then="JUDGE_entries")
        fsm.act("JUDGE_entries",
            NextValue(entries, query.head.items),
            If(query.head.items != 0,
                If(cutting, NextState("TAKE_entries")).Else(NextState("LOOK_live")),
            ).Elif(cutting,
                NextState("LOOK_other"),
            ).Else(
                NextState("NEXT"),
            ),
        )
        ask("LOOK_other", "other", take=False, then="JUDGE_other")
        fsm.act("JUDGE_other",
            If(query.head.items != 0, NextState("TAKE_other")).Else(NextState("NEXT")),
        )
        ask("LOOK_live", "live", take=False, then="COMPARE")
        fsm.act("COMPARE", NextState("JUDGE_live"))
        fsm.act("JUDGE_live",
            If(pays, NextState("TAKE_entries")).Else(NextState("NEXT")),
        )
        feed("entries", then=If(is_held & ~discards, NextState("TAKE_live")).Else(NextState("TAKE_other")))
        feed("other",   then=If(clearing, NextState("NEXT")).Else(NextState("TAKE_live")))
        feed("live",    then=If(discards, NextState("NEXT")).Else(NextState("MERGE")))
        feed("spills",  then=NextState("MERGE"))
        fsm.act("MERGE",
            If(~reader.busy & ~tile.busy,
                # Most passes spill a few keys. Those join the others in the tile, or they would have to wait for them
                # to drain, and so would the next range.
                If(~spills.is_empty & tile.has_room,
                    NextState("RENEW"),
                ).Elif(~tile.draining & ~is_closing,
                    NextState("DRAIN"),
                ),
            ),
        )
        fsm.act("DRAIN",
            tile.renew.eq(1),
            tile.drain.eq(1),
            NextValue(self.kept_list, lists["live"]),
            If(spills.is_empty,
                NextValue(is_closing, 1),
                NextState("NEXT"),
            ).Else(
                spills.flush.eq(1),
                NextState("SPILL"),
            ),
        )
        fsm.act("RENEW",
            tile.renew.eq(1),
            spills.flush.eq(1),
            NextState("SPILL"),
        )
        fsm.act("SPILL",
            If(spills.flushed, NextState("TAKE_spills")),
        )
        fsm.act("NEXT",
            self.is_between.eq(1),
            NextValue(key_range, key_range + 1),
            NextValue(visits, visits + (cutting | clearing)),
            If((cutting | clearing) & (visits == plan.ranges - 1), NextState("CLOSE")).Else(NextState("CHOOSE")),
        )
        fsm.act("CLOSE",
            notes.eq(1),
            If(~is_closing & ~reader.busy, NextState("LAND")),
        )
        fsm.act("LAND",
            If(awaited == 0,
                self.cut_done.eq(cutting),
                self.released.eq(clearing),
                If(cutting,
                    NextValue(generation, ~generation),
                    NextValue(live, ~live),
                ),
                NextValue(is_held, ~discards),
                NextValue(cutting, 0),
                NextValue(clearing, 0),
                NextState("CHOOSE"),
            ),
        )
