# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""All of the log engine that runs in the event clock."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, ClockDomainsRenamer, If, Signal

from litex_conflation.common import Config, event_layout, sink_layout
from litex_conflation.engines._skids import all_have_room, send_through
from litex_conflation.engines.event_side import EventSide
from litex_conflation.engines.interface import Timing
from litex_conflation.engines.log._description import LogConfig
from litex_conflation.engines.log.plan import Plan, sorter_depth, width_of


class Dealer(LiteXModule):
    """Deals the events on `sink` to its `sources` in turn, like cards, whatever their keys and their places.

    Each source thus gets an equal share. With four of them, each can be taken at a quarter of the events' rate,
    which is how a fast event clock is geared down.

    sink     In: the events. `ready` depends on registers only.
    fence    In: a pulse puts a cut before the events of this clock, on every source. If there are events, the
             cut travels with them, so it costs no clock.
    early    In, only `with_early`: the events of this clock that already lie after the next `fence`. Their
             sources get the cut now, with them, and the other sources get it from the fence.
    sources  Out: see `Plan.event_layout`.
    """
    def __init__(self, config: Config, plan: Plan, *, with_early: bool = False) -> None:
        self.sink    = sink = stream.Endpoint(sink_layout(config))
        self.fence   = Signal()
        self.early   = Signal(config.sink_events)
        self.sources = [stream.Endpoint(plan.event_layout) for _ in range(plan.sorters)]

        # # #

        skids = [stream.PipeReady(plan.event_layout) for _ in self.sources]
        self.submodules += skids
        self.comb += sink.ready.eq(all_have_room(skids))

        cut_waits = Signal()
        cut       = self.fence | cut_waits
        self.sync += cut_waits.eq(cut & ~sink.ready)

        # Each event's source is the one after that of the event before it.
        turn = first_turn = Signal(width_of(plan.sorters))
        events = []
        for present, fields in self._events(config):
            key = Signal(plan.tile_width + plan.range_width)
            self.comb += key.eq(fields[0])
            events.append((present, turn, Cat(key[plan.tile_width:], key[:plan.tile_width], *fields[1:])))
            if plan.sorters > 1:
                turn, earlier = Signal.like(turn), turn
                self.comb += turn.eq(earlier + present)
        self.sync += If(sink.ready, first_turn.eq(turn))

        for number, (skid, source) in enumerate(zip(skids, self.sources, strict=True)):
            beat = skid.sink
            mine = [present & (turn == number) for present, turn, _ in events]
            data = Cat(beat.range, beat.entry)
            cuts = cut
            if with_early:
                is_early, was_early = (Cat(mine) & self.early) != 0, Signal()
                cuts       = is_early | (cut & ~was_early)
                self.sync += If(sink.ready, was_early.eq(is_early))
            send_through(self, skid, source, step=sink.ready, load=[
                beat.valid.eq(Cat(*mine, cuts) != 0),
                beat.live.eq(Cat(mine) != 0),
                beat.cut.eq(cuts),
                data.eq(events[0][2]),
                [If(chosen, data.eq(event[2])) for chosen, event in zip(mine[1:], events[1:], strict=True)],
            ])

    def _events(self, config: Config) -> list[tuple[Signal, list[Signal]]]:
        """For each place on the sink, earliest first: whether it has an event, and the event's key and weight."""
        sink, names = self.sink, dict(event_layout(config))
        if config.sink_events == 1:
            return [(sink.valid, [getattr(sink, name) for name in names])]
        return [(sink.valid & sink.mask[n], [getattr(sink, f"{name}{n}") for name in names])
            for n in range(config.sink_events)]


class DealingSide(EventSide):
    """An `EventSide` whose intake is followed by a dealer, and then by a FIFO for each sorter.

    sources  Out, in `sys`: the events of each sorter.
    """
    def __init__(self, config: LogConfig, plan: Plan, *, clock_domain: str, with_backpressure: bool, name: str,
        timing: Timing | None = None) -> None:
        super().__init__(config, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name,
            timing=timing)
        self.sources = [stream.Endpoint(plan.event_layout) for _ in range(plan.sorters)]

        # # #

        with_early  = timing is not None and timing.with_frames and config.sink_events > 1
        self.dealer = ClockDomainsRenamer(self.event_domain)(Dealer(config, plan, with_early=with_early))
        if with_early:
            self.comb += self.dealer.early.eq(self.intake.early)
        self.comb += [
            self.intake.source.connect(self.dealer.sink, omit={"shadow"}),
            self.dealer.fence.eq(self.intake.fence),
        ]
        depth = 0 if clock_domain == "sys" and config.intake_depth is None else sorter_depth(config)
        for dealt, crossed in zip(self.dealer.sources, self.sources, strict=True):
            self.cross_to_sys(dealt, crossed, depth=depth, marker="cut")
