# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What every engine does alike: running init, freeze and release on an intake and a table."""

from collections.abc import Sequence
from typing import Any

from migen import FSM, Cat, If, Mux, NextState, Signal

from litex_conflation.common import Config
from litex_conflation.engines.event_side import EventSide
from litex_conflation.engines.intake import COUNTS
from litex_conflation.engines.interface import Engine
from litex_conflation.protocol import EngineIdentity
from litex_conflation.table import Table


class TableEngine(Engine):
    """Implements all of `Engine`, except for the path that takes the events from the intake to the table.

        sink -> event_side.intake -> (the subclass's path) -> table.channels -> memory

    A subclass builds that path, and must do three things:

    - Add each event's weight to the event's key, in the lane that the intake has tagged it with.
    - Never update a counter while an earlier update of it is still unwritten.
    - Answer the intake's `fence`. Each signal in `fenced` must pulse once, and when all have, every event
      from before the fence must be in memory. To survive a glitch of the event clock, name the fence's field as
      the `marker` of `cross_to_sys`.

    For a source that cannot wait, it must also keep scans from causing drops: see `Table`. If taking a snapshot
    costs the subclass more at some moments than at others, it can put a freeze off by holding `may_cut` low.

    `event_side` and `table` become submodules of this module.
    """
    def __init__(self, config: Config, *, identity: EngineIdentity | None = None, event_side: EventSide,
        table: Table | Any, fenced: Sequence[Signal], may_cut: Signal | int = 1) -> None:
        super().__init__(config, identity=identity)
        self.event_side = event_side
        self.table      = table

        # These signals of the interface are simply those of the two parts.
        self.sink           = event_side.sink
        self.accepting      = event_side.intake.room
        self.clock_locked   = event_side.locked
        self.clock_lost     = event_side.lost
        self.counts        |= {"reads": table.reads, "writes": table.writes}
        self.drained        = table.zero
        self.clear          = table.clear
        self.serial         = table.serial
        self.scan_start     = table.scanner.start
        self.scan_first     = table.scanner.first
        self.scan_last      = table.scanner.last
        self.scan_min       = table.scanner.minimum
        self.scan_stop      = table.scanner.stop
        self.scan_busy      = table.scanner.busy
        self.scan_yields    = table.scan_yields
        self.entries        = table.scanner.source
        self.saturated      = table.saturated
        self.held_saturated = table.held_saturated
        self.memory_ready   = table.ready
        self.memory_error   = table.error

        # # #

        self.comb += [
            self.awake.eq(event_side.awake | event_side.lost),
            event_side.recover.eq(table.zero),
        ]
        self._add_reports()
        self._add_jobs(fenced, may_cut)

    def _adapt_to_stream(self, is_streaming: Signal) -> tuple[Signal, list[Signal]] | None:
        if isinstance(self.table, Table) and self.entries is self.table.scanner.source:
            return self.table.scanner._widen(is_streaming)
        return super()._adapt_to_stream(is_streaming)

    def _add_reports(self) -> None:
        report = self.event_side.report
        counts = [self.counts[name].eq(getattr(report, name)) for name in COUNTS]
        self.comb += report.ready.eq(1)
        if self.event_side.is_direct:
            self.comb += counts
        else:
            self.sync += If(report.valid, counts)
        self.sync += If(report.valid & report.cut,
            self.cut_events.eq(report.events),
            self.cut_dropped.eq(report.dropped),
            self.cut_clocks.eq(report.clocks),
            self.cut_live.eq(report.live),
        )

    def _add_jobs(self, fenced: Sequence[Signal], may_cut: Signal | int) -> None:
        order, report, table = self.event_side.order, self.event_side.report, self.table

        # The intake answers every order with a report that has `cut` set. An order with a fence is also
        # answered by each of `fenced`. There is a bit here for each answer that is still to come.
        answers = Cat(report.valid & report.cut, *fenced)
        awaited = Signal(len(answers))
        self.sync += If(order.valid,
            awaited.eq(Mux(order.fence, 2**len(awaited) - 1, 1)),
        ).Else(
            awaited.eq(awaited & ~answers),
        )

        put_off = Signal()
        cuts    = Signal()
        self.comb += cuts.eq((self.freeze | put_off) & may_cut)
        self.sync += [
            put_off.eq((self.freeze | put_off) & ~cuts),
            If(cuts, self.cut_late.eq(put_off)),
        ]

        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            # An init closes the sink. A freeze leaves it open, and sends later events to the shadow counts.
            order.valid.eq(self.init | cuts),
            order.fence.eq(1),
            order.run.eq(cuts),
            order.lane.eq(~table.master_lane),
            table.release.eq(self.release),
            If(self.init,    NextState("DRAIN")),
            If(cuts,         NextState("AWAIT")),
            If(self.release, NextState("RELEASE")),
        )
        fsm.act("DRAIN",
            If(awaited == 0,
                table.zero.eq(1),
                NextState("ZERO"),
            ),
        )
        fsm.act("ZERO",
            If(~table.zeroing & (self.event_side.awake | self.event_side.lost),
                order.valid.eq(1),
                order.run.eq(1),
                order.lane.eq(table.master_lane),
                NextState("AWAIT"),
            ),
        )
        fsm.act("AWAIT",
            If(awaited == 0,
                self.done.eq(1),
                NextState("IDLE"),
            ),
        )
        fsm.act("RELEASE",
            If(table.released,
                self.done.eq(1),
                NextState("IDLE"),
            ),
        )
