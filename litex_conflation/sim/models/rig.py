# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rig around a simulated tracker: it replays the events, triggers snapshots, and times the run."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.csr import CSRStatus, CSRStorage
from migen import ClockSignal, If, Instance, Signal

from litex_conflation.common import event_layout
from litex_conflation.tracker import Tracker


class Rig(LiteXModule):
    """Replays the spool onto `source`, in `clock_domain`, and measures what `tracker` makes of it.

    It exists only in simulation, so its signals cross between the clocks without synchronisers.
    """
    def __init__(self, tracker: Tracker, *, clock_domain: str) -> None:
        self.source = source = stream.Endpoint(event_layout(tracker.config))
        self.start  = CSRStorage(1,  name="start",  description="A write replays the spool from its beginning.")
        self.done   = CSRStatus(1,   name="done",   description="The last event has been taken.")
        self.sent   = CSRStatus(64,  name="sent",   description="Events taken so far.")
        self.alarm  = CSRStorage(64, name="alarm",  description="Once `arm` is written, trigger at this many events.")
        self.arm    = CSRStorage(1,  name="arm",    description="A write asks for one snapshot, at `alarm`.")
        self.cycles = CSRStatus(64,  name="cycles", description="Event clocks from the first event to the last write.")

        # # #

        sync = getattr(self.sync, clock_domain)

        asked, started, done = (Signal(reset_less=True) for _ in range(3)) # A replay goes on through a reset.
        starting    = asked != started
        key, weight = Signal(32), Signal(32)
        self.sync += If(self.start.re, asked.eq(~asked))
        sync      += started.eq(asked)
        self.specials += Instance("event_replay",
            i_clk    = ClockSignal(clock_domain),
            i_start  = starting,
            o_valid  = source.valid,
            i_ready  = source.ready,
            o_key    = key,
            o_weight = weight,
            o_done   = done)
        self.comb += [
            source.key.eq(key),
            self.done.status.eq(done & ~starting),
        ]
        if tracker.config.weight_width:
            self.comb += source.weight.eq(weight)

        sent, elapsed, writes, armed = self.sent.status, Signal(64), Signal(64), Signal()
        taken = source.valid & source.ready
        sync += If(starting,
            sent.eq(0),
            elapsed.eq(0),
        ).Else(
            sent.eq(sent + taken),
            elapsed.eq(elapsed + (taken | (sent != 0))),
        )
        self.sync += [
            writes.eq(tracker.registers.writes.status),
            If(writes != tracker.registers.writes.status, self.cycles.status.eq(elapsed)),
            If(starting, self.cycles.status.eq(0)),
            If(self.arm.re, armed.eq(1)).Elif(tracker.triggered, armed.eq(0)),
        ]
        self.comb += tracker.trigger.eq(armed & ~starting & (sent >= self.alarm.storage))
