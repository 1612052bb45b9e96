# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rig around a simulated tracker: it replays the events, triggers snapshots, and times the run."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect.csr import CSRStatus, CSRStorage
from migen import ClockSignal, If, Instance, Mux, Signal

from litex_conflation.common import event_layout
from litex_conflation.engines.interface import Timing
from litex_conflation.frontend.bundle import Bundler
from litex_conflation.protocol import State
from litex_conflation.tracker import Tracker


class Rig(LiteXModule):
    """Replays the spool onto `source`, in `clock_domain`, and measures what `tracker` makes of it.

    It exists only in simulation, so its signals cross between the clocks without synchronisers.
    """
    def __init__(self, tracker: Tracker, *, clock_domain: str) -> None:
        self.places = Bundler(tracker.config)
        self.source = source = self.places.source
        self.start  = CSRStorage(1,  name="start",  description="A write replays the spool from its beginning.")
        self.done   = CSRStatus(1,   name="done",   description="The last event has been taken.")
        self.sent   = CSRStatus(64,  name="sent",   description="Events taken so far.")
        self.alarm  = CSRStorage(64, name="alarm",  description="Once `arm` is written, trigger at this many events.")
        self.arm    = CSRStorage(1,  name="arm",    description="A write asks for one snapshot, at `alarm`.")
        self.cycles = CSRStatus(64,  name="cycles", description="Event clocks from the first event to the last write.")
        self.pace   = CSRStorage(35, name="pace",   description="Events to offer in 2^32 clocks; 0 for all that fit.")
        self.waited = CSRStatus(64,  name="waited", description="Event clocks that the last snapshot took to be held.")

        # # #

        sync = getattr(self.sync, clock_domain)

        asked, started, done = (Signal(reset_less=True) for _ in range(3)) # A replay goes on through a reset.
        starting   = asked != started
        self.sync += If(self.start.re, asked.eq(~asked))
        sync      += started.eq(asked)

        places        = tracker.config.sink_events
        valid         = Signal(places)
        held_back     = Signal()
        keys, weights = Signal(32*places), Signal(32*places)
        self.specials += Instance("event_replay",
            p_PLACES  = places,
            i_clk     = ClockSignal(clock_domain),
            i_start   = starting,
            i_pace    = self.pace.storage,
            o_valid   = valid,
            i_ready   = source.ready & ~held_back,
            i_dropped = tracker.engine.accepting == 0,
            o_key     = keys,
            o_weight  = weights,
            o_done    = done)
        for n, place in enumerate(self.places.sinks):
            fields     = {"key": keys[32*n:32*(n + 1)], "weight": weights[32*n:32*(n + 1)]}
            if tracker.config._record: # The spool's own place for a key then has the flags.
                fields |= {"flags": fields["key"], "key": self._add_wide_keys(tracker, clock_domain, starting)}
            self.comb += place.valid.eq(valid[n] & ~held_back)
            self.comb += [getattr(place, name).eq(fields[name]) for name, _ in event_layout(tracker.config)]
        self.comb += self.done.status.eq(done & ~starting)
        if tracker.timing:
            self._add_timing(tracker, tracker.timing, sync, held_back, starting=starting)
        if tracker.options.with_stream:
            self._add_packet_sink(tracker)

        sent, elapsed, writes, armed = self.sent.status, Signal(64), Signal(64), Signal()
        taken = source.valid & source.ready
        sync += If(starting,
            sent.eq(0),
            elapsed.eq(0),
        ).Else(
            sent.eq(sent + Mux(taken, sum(valid[n] for n in range(places)), 0)),
            elapsed.eq(elapsed + (taken | (sent != 0))),
        )
        self.sync += [
            writes.eq(tracker.engine.counts["writes"]),
            If(writes != tracker.engine.counts["writes"], self.cycles.status.eq(elapsed)),
            If(starting, self.cycles.status.eq(0)),
            If(self.arm.re, armed.eq(1)).Elif(tracker.triggered, armed.eq(0)),
        ]
        self.comb += tracker.trigger.eq(armed & ~starting & (sent >= self.alarm.storage))

        freezing, was_freezing = tracker.registers.status.fields.state == int(State.FREEZING), Signal()
        sync += [
            was_freezing.eq(freezing),
            If(freezing, self.waited.status.eq(Mux(was_freezing, self.waited.status, 0) + 1)),
        ]

    def _add_wide_keys(self, tracker: Tracker, clock_domain: str, starting: Signal) -> Signal:
        assert tracker.config._record
        key = Signal(tracker.config.key_width)
        self.specials += Instance("wide_replay",
            p_WIDTH   = len(key),
            p_TIMES   = int(tracker.config._record.with_times),
            i_clk     = ClockSignal(clock_domain),
            i_start   = starting,
            i_taken   = self.source.valid & self.source.ready,
            i_dropped = tracker.engine.accepting == 0,
            o_key     = key)
        return key

    def _add_packet_sink(self, tracker: Tracker) -> None:
        self.stall     = CSRStorage(9, name="stall", description="The stream port waits in this many of 256 clocks.")
        source, ready  = tracker.source, Signal()
        self.comb     += source.ready.eq(ready) # A SoC that is built around this can lead the port elsewhere instead.
        self.specials += Instance("packet_sink",
            i_clk   = ClockSignal("sys"),
            i_stall = self.stall.storage,
            i_valid = source.valid,
            o_ready = ready,
            i_last  = source.last,
            i_data  = source.data)

    def _add_timing(self, tracker: Tracker, timing: Timing, sync: Any, held_back: Signal, *, starting: Signal) -> None:
        self.gated  = CSRStorage(1,  name="gated",  description="The gate is on for exactly as long as a replay runs.")
        self.marker = CSRStorage(33, name="marker", description="Bit 32 makes the events with this key markers.")

        playing = Signal()
        sync   += If(starting, playing.eq(1)).Elif(self.done.status, playing.eq(0))
        self.comb += [
            tracker.gate_enable.eq(~self.gated.storage | playing),
            held_back.eq(self.gated.storage & (self.sent.status == 0) & ~timing.on),
        ]
        for place in self.places.sinks:
            self.comb += place.last.eq(self.marker.storage[32] & (place.key == self.marker.storage[:32]))
