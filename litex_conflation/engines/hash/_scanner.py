# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading the records of a held snapshot."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, If, NextState, NextValue, Signal

from litex_conflation.common import Config, entry_layout
from litex_conflation.engines.hash._lists import Query, records_list
from litex_conflation.engines.hash._plan import Plan
from litex_conflation.engines.hash._reader import Reader

_WAITING = 8 # Records that can wait for `source.ready`.


class Scanner(LiteXModule):
    """Has the signals of `Engine`'s scan. A record's `key` there is its position in the snapshot, from 0.

    A position is found from the lists' counts, so any value of `first` is safe. The search starts at the range in which
    the previous scan began, unless `first` lies before that.

    lane     In: the snapshot's.
    forget   In: a pulse when there is another snapshot.
    """
    def __init__(self, config: Config, plan: Plan, query: Query, reader: Reader) -> None:
        self.start   = Signal()
        self.first   = Signal(config._scan_width)
        self.last    = Signal(config._scan_width)
        self.minimum = Signal(config.counter_width)
        self.stop    = Signal()
        self.busy    = Signal()
        self.source  = stream.Endpoint(entry_layout(config))
        self.lane    = Signal()
        self.forget  = Signal()
        self.source.ready.reset = 1

        # # #

        self.fifo = fifo = stream.SyncFIFO(entry_layout(config), _WAITING)
        position  = Signal(len(self.first) + 1)
        is_past   = Signal()
        ends      = Signal()
        self.comb += [
            reader.stop.eq(ends),
            fifo.source.connect(self.source, omit={"ready"}),
            fifo.source.ready.eq(self.source.ready | self.stop),
            is_past.eq(position > self.last),
        ]
        self.sync += [
            ends.eq(self.busy & (self.stop | is_past)),
            reader.go.eq(fifo.level < _WAITING - 4),
            fifo.sink.valid.eq(reader.source.valid & ~is_past & ~self.stop & (reader.source.count >= self.minimum)),
            fifo.sink.key.eq(position),
            If(reader.source.valid,
                fifo.sink.record.eq(reader.source.payload.raw_bits()),
                position.eq(position + 1),
            ),
            If(self.start, position.eq(self.first)),
        ]

        # `known` is the position of the first record of the range `known_range`.
        key_range, known_range = Signal(plan.range_width), Signal(plan.range_width)
        skip, known            = Signal.like(self.first), Signal.like(self.first)
        is_before, is_seeking  = Signal(), Signal()
        self.sync += [
            is_before.eq(skip >= query.head.items),
            If(self.forget | (self.start & (self.first < known)), known.eq(0), known_range.eq(0)),
        ]
        self.comb += [
            query.number.eq(records_list(key_range, self.lane)),
            [getattr(reader.sink, name).eq(getattr(query.head, name)) for name, _ in plan.head_layout],
            reader.sink.skip.eq(skip),
        ]
        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            If(self.start, NextState("BEGIN")),
        )
        fsm.act("BEGIN",
            NextValue(key_range, known_range),
            NextValue(skip, self.first - known),
            NextValue(is_seeking, 1),
            NextState("ASK"),
        )
        fsm.act("ASK",
            query.valid.eq(1),
            If(query.done, NextState("COMPARE")),
        )
        fsm.act("COMPARE", NextState("SEND"))
        fsm.act("SEND",
            reader.sink.valid.eq(~is_before),
            If(is_before | reader.sink.ready,
                If(is_before,
                    NextValue(skip, skip - query.head.items),
                ).Else(
                    NextValue(skip, 0),
                    NextValue(is_seeking, 0),
                ),
                If(is_before & is_seeking & (key_range != plan.ranges - 1),
                    NextValue(known, known + query.head.items),
                    NextValue(known_range, key_range + 1),
                ),
                NextValue(key_range, key_range + 1),
                If(ends | (key_range == plan.ranges - 1), NextState("END")).Else(NextState("ASK")),
            ),
        )
        fsm.act("END",
            If(~reader.busy & ~fifo.sink.valid & ~fifo.source.valid, NextState("IDLE")),
        )
        self.comb += self.busy.eq(~fsm.ongoing("IDLE"))
