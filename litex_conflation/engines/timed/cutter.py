# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where frames end."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Mux, Signal

from litex_conflation.common import Config
from litex_conflation.engines.timed.countdown import LENGTH_WIDTH, Countdown
from litex_conflation.engines.timed.gate import Gate
from litex_conflation.protocol import FrameMode

CUTTER_LAYOUT = [("framing", 1), ("mode", 2), ("length", LENGTH_WIDTH)]


class Cutter(LiteXModule):
    """Chooses the clock after which a waiting freeze cuts the stream.

    Frames run while `framing` is set and the gate is on. One cut begins the first frame, and another ends the last.
    Those two cuts are `partial`: what lies before them is not of a frame's length. Without `framing`, a waiting freeze
    cuts at once.

        gate.on   ___-----------------------___
        ends      ________-_____-_____-________
        waiting   ---___---_______-----__----__
        cut       __-_____-___________-_____-__
                  partial             late  partial

    A frame's end that finds no freeze waiting is missed. The frame then grows to the next end, and is `late`. So
    all cuts stay on one grid: a whole number of frame lengths after the first cut.

    When the gate comes on again after a pause, a new grid starts in that very clock. If the last frame before the
    pause has not been cut by then, it runs on into the first frame after it, and the joined frame is `late` and
    `partial`. With markers, a frame that has not begun at a marker is `partial` too.

    settings  In: an endless stream with the fields of `CUTTER_LAYOUT`.
    waiting   In: a freeze is waiting.
    accepted  In: the events that pass in this clock.
    marker    In: this clock has a marker.
    cut       Out: cut after this clock. `late` and `partial` describe that cut. It is `final` if no frames follow.
    framing   Out: the last `framing` of the settings.
    """
    def __init__(self, config: Config, settings: stream.Endpoint, gate: Gate) -> None:
        self.waiting  = Signal()
        self.accepted = Signal(max=config.sink_events + 1)
        self.marker   = Signal()
        self.cut      = Signal()
        self.late     = Signal()
        self.partial  = Signal()
        self.final    = Signal()
        self.framing  = Signal()

        # # #

        self.countdown = countdown = Countdown(most=config.sink_events)
        by_events, by_marker = Signal(), Signal()
        self.comb += [
            countdown.load.eq(settings.valid & ~self.framing),
            countdown.length.eq(settings.length),
            countdown.step.eq(Mux(by_events, self.accepted, gate.on)),
        ]
        self.sync += [
            If(settings.valid, self.framing.eq(settings.framing)),
            If(countdown.load,
                by_events.eq(settings.mode == int(FrameMode.EVENTS)),
                by_marker.eq(settings.mode == int(FrameMode.MARKER)),
            ),
        ]

        begun   = Signal() # A frame is running.
        owed    = Signal() # A frame has run since the last cut, and so needs a cut to end it.
        started = Signal() # The first frame has begun since `framing` rose.
        ragged  = Signal() # What has run since the last cut did not start on the present grid, or at a marker.
        ends    = Signal()
        begins  = ~begun & self.framing & gate.active & (self.waiting | started)
        joins   = begins & owed & ~self.waiting
        self.comb += [
            countdown.restart.eq(~begun),
            ends.eq(begun & Mux(by_marker, self.marker & gate.on, countdown.ends)),
            self.cut.eq(self.waiting & (ends | (~begun & (owed | gate.active | ~self.framing)))),
            self.partial.eq(~begun | ragged),
            self.final.eq(~begun & ~self.framing),
        ]
        # Clear `owed` and `late` when `framing` rises. A cut normally clears them, but if another reader took the
        # snapshot over, the previous frames stopped without a final cut. A stale `late` would mark the first cut of the
        # new frames as late, and a stale `owed` would make that cut come without waiting for the gate.
        afresh = countdown.load & settings.framing
        self.sync += [
            begun.eq(begins | (begun & self.framing & gate.active)),
            started.eq(self.framing & (started | begun)),
            owed.eq((owed | begun) & ~self.cut & ~afresh),
            ragged.eq((begins & by_marker) | joins | (begun & ragged & ~self.cut)),
            self.late.eq((self.late | ends | joins) & ~self.cut & ~afresh),
        ]
        if hasattr(settings, "hurry"):
            self._add_hurrying(settings, begun=begun, ends=ends, ragged=ragged)
        self._splits = self.waiting & begun & by_events

    def _add_hurrying(self, settings: stream.Endpoint, *, begun: Signal, ends: Signal, ragged: Signal) -> None:
        """Cut at once while the table is nearly full. The grid stays, so the frame is split into two partial ones."""
        hurry, is_early = Signal(), Signal()
        self.comb += [
            is_early.eq(hurry & self.waiting & begun & ~ends),
            If(is_early, self.cut.eq(1), self.partial.eq(1)),
        ]
        self.sync += [
            If(settings.valid, hurry.eq(settings.hurry)),
            If(is_early, ragged.eq(1)),
        ]

    def after_the_cut(self, mask: Signal) -> Signal:
        """Of this clock's accepted events, those that lie after its cut. Only a frame of events can end among them."""
        return Mux(self._splits, self.countdown.excess(mask), 0)
