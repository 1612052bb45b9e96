# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The hash engine as one module."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import ClockDomainsRenamer, If, Mux, Signal
from migen.genlib.cdc import MultiReg

from litex_conflation.common import Config, UsageError, event_layout
from litex_conflation.engines._skids import send_through
from litex_conflation.engines.base import TableEngine
from litex_conflation.engines.event_side import EventSide
from litex_conflation.engines.hash._description import HashConfig, HashDescription
from litex_conflation.engines.hash._plan import Plan
from litex_conflation.engines.hash._store import Store, beat_layout
from litex_conflation.engines.interface import LogGauge, Timing, _KeyGauge
from litex_conflation.memory.port import MemoryPort

_FIFO_DEPTH = 16 # Enough to cross the clocks at the full rate.


class _Stamping(LiteXModule):
    """Makes a beat of each event that `intake` accepts, and of each fence. It accepts only while `has_room`."""
    def __init__(self, config: Config, plan: Plan, intake: LiteXModule) -> None:
        self.has_room = Signal()
        self.source   = stream.Endpoint(beat_layout(plan))

        # # #

        self.skid = skid = stream.PipeReady(beat_layout(plan))
        events, beat     = intake.source, skid.sink
        cut_waits        = Signal()
        cut, accepts     = intake.fence | cut_waits, events.valid & self.has_room
        load             = [getattr(beat, name).eq(getattr(events, name)) for name, _ in event_layout(config)]
        if plan.record.with_times:
            now        = Signal.like(beat.clock)
            self.sync += now.eq(Mux(intake.tally._run, now + 1, 0))
            load.append(beat.clock.eq(now))
        self.comb += events.ready.eq(beat.ready & self.has_room)
        self.sync += cut_waits.eq(cut & ~beat.ready)
        send_through(self, skid, self.source, step=beat.ready,
            load=[beat.valid.eq(accepts | cut), beat.live.eq(accepts), beat.cut.eq(cut), *load])


class HashEngine(TableEngine):
    """An `Engine` that keeps a record for each key that occurs, and compares whole keys.

    It takes up to one event in a system clock. Its snapshots list their records in no order of key.

    `config` must be a `HashConfig`, and `port` must have been made from it.
    """
    description   = HashDescription()
    scan_can_wait = True

    _store_type: type[Store] = Store

    def __init__(self, config: Config, port: MemoryPort, *, clock_domain: str, with_backpressure: bool,
        name: str, timing: Timing | None = None) -> None:
        if not isinstance(config, HashConfig):
            raise UsageError("the hash engine needs a HashConfig, not a plain Config")
        plan = self._make_plan(config, port)
        if len(port.channels) != 1 or port.words - port.bulk_start < plan.pages*plan.page_words:
            raise UsageError(f"the hash engine needs one channel with room for its pages, and this "
                f"{type(port).__name__} has none; make it from the tracker's HashConfig")
        hurry = Signal()
        if timing:
            timing._hurry = hurry
        side  = EventSide(config, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name,
            timing=timing)
        store = self._store_type(config, plan, port, with_backpressure=with_backpressure)
        super().__init__(config, event_side=side, table=store, fenced=[store.fenced])

        peak            = Signal.like(store.entries)
        self._plan      = plan
        self.log_gauge  = LogGauge(plan.most_items, store.entries, peak)
        self._key_gauge = _KeyGauge(config.capacity, store.records, store.held, store.is_full, store.seed)
        self.counts["merged"] = store.merged

        # # #

        self.stamping = stamping = ClockDomainsRenamer(side.event_domain)(_Stamping(config, plan, side.intake))
        side.cross_to_sys(stamping.source, store.sink, depth=0 if clock_domain == "sys" else _FIFO_DEPTH, marker="cut")
        if clock_domain == "sys":
            self.comb += stamping.has_room.eq(store.has_room)
        else:
            self.specials += MultiReg(store.has_room, stamping.has_room, side.event_domain)
        self.comb += If(store.wipe.busy, self.awake.eq(0))
        self.sync += [
            If(side.order.valid, store.is_init.eq(~side.order.run)),
            If(store.entries > peak, peak.eq(store.entries)),
            If(store.zeroing, peak.eq(0)),
        ]
        if timing:
            self.sync += If(store.merger.is_between, hurry.eq(store.records - store.held >= config.capacity))

    def _adapt_to_stream(self, is_streaming: Signal) -> None:
        self.table.prefer_scan(self._plan, is_streaming)

    def _make_plan(self, config: HashConfig, port: MemoryPort) -> Plan:
        return config._plan(port.word_width)
