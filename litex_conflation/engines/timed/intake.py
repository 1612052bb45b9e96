# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""An intake with a gate, whose cuts can fall in any clock."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from litex_conflation.common import MAX_STAGES, Config, Layout, sink_layout
from litex_conflation.engines.intake import ORDER_LAYOUT, REPORT_LAYOUT, Tally, offered_events
from litex_conflation.engines.interface import Timing
from litex_conflation.engines.timed.cutter import CUTTER_LAYOUT, Cutter
from litex_conflation.engines.timed.gate import GATE_LAYOUT, Gate

GATE_FLAGS = ("switched_on", "expired", "open")
CUT_FLAGS  = ("late", "partial", "final")


def settings_layout(timing: Timing) -> Layout:
    hurry = [] if timing._hurry is None else [("hurry", 1)]
    return GATE_LAYOUT + (CUTTER_LAYOUT + hurry if timing.with_frames else [])


def report_layout(timing: Timing) -> Layout:
    flags = GATE_FLAGS + ((*CUT_FLAGS, "is_framing") if timing.with_frames else ())
    return [*REPORT_LAYOUT, ("real", 64), ("discarded", 64), *((name, 1) for name in flags)]


class TimedIntake(LiteXModule):
    """Has the signals of `Intake`, and uses those of `timing` that are in the event clock.

    settings  In: an endless stream of `settings_layout`.
    report    Out: as that of `Intake`, with the further fields of `report_layout`.
    early     Out: with several events a clock, those on `source` that already lie after the next `fence`.
    """
    def __init__(self, config: Config, timing: Timing, *, with_backpressure: bool) -> None:
        self.sink     = sink   = stream.Endpoint(sink_layout(config))
        self.source   = source = stream.Endpoint(sink_layout(config) + [("shadow", 1)])
        self.lane     = source.shadow
        self.order    = stream.Endpoint(ORDER_LAYOUT)
        self.report   = stream.Endpoint(report_layout(timing))
        self.settings = stream.Endpoint(settings_layout(timing))
        self.room     = room   = Signal()
        self.fence    = Signal()
        self.early    = Signal(config.sink_events)
        self.merged   = Signal(max=MAX_STAGES + 1)

        # # #

        run, is_open, is_real = Signal(), Signal(), Signal()
        self.gate   = gate = Gate(config, self.settings, run)
        self.cutter = Cutter(config, self.settings, gate) if timing.with_frames else None
        self.comb += [
            self.settings.ready.eq(1),
            timing.on.eq(gate.on),
            is_open.eq(gate.on & timing.pin),
            is_real.eq(gate.on & run),
            room.eq(source.ready & run & is_open),
            sink.connect(source, omit={"valid", "ready", "mask"}),
            source.valid.eq(sink.valid & run & is_open),
            sink.ready.eq(room | ~is_open if with_backpressure else 1),
        ]
        if config.sink_events > 1:
            self.comb += source.mask.eq(sink.mask & ~gate.presets["events"].excess(sink.mask))

        accepted, refused, discarded = (Signal(max=config.sink_events + 1) for _ in range(3))
        beyond_the_preset = sum(sink.mask[n] & ~source.mask[n] for n in range(1, config.sink_events))
        self.comb += [
            accepted.eq(Mux(sink.valid & room, offered_events(config, source), 0)),
            refused.eq(Mux(sink.valid & is_open & ~room, offered_events(config, sink), 0)),
            If(sink.valid, discarded.eq(Mux(is_open, Mux(room, beyond_the_preset, 0), offered_events(config, sink)))),
            gate.presets["real"].step.eq(is_real),
            gate.presets["live"].step.eq(room),
            gate.presets["events"].step.eq(accepted),
        ]
        self.tally = Tally(run=run, accepted=self._add_frames(config, timing, accepted), refused=refused,
            merged=self.merged, clocks={"live": room, "real": is_real, "discarded": discarded},
            with_backpressure=with_backpressure)
        self._obeys = Signal()
        self._add_orders(run)
        self._add_reports(is_open)

    def _add_frames(self, config: Config, timing: Timing, accepted: Signal) -> Signal:
        """Connect the cutter, and return how many events the running count gains in this clock.

        With several events a clock, a cut can fall among them. Those after the cut are added a clock later, so that the
        count that is reported for the cut leaves them out.
        """
        if self.cutter is None:
            return accepted
        self.comb += [
            self.cutter.accepted.eq(accepted),
            self.cutter.marker.eq(timing.marker | (self.sink.valid & self.sink.ready & self.sink.last)),
        ]
        if config.sink_events == 1:
            return accepted
        early, carried, counted = Signal.like(accepted), Signal.like(accepted), Signal(max=2*config.sink_events)
        self.comb += [
            If(self.sink.valid & self.room, self.early.eq(self.cutter.after_the_cut(self.source.mask))),
            early.eq(sum(self.early[n] for n in range(config.sink_events))),
            counted.eq(accepted - early + carried),
        ]
        self.sync += carried.eq(early)
        return counted

    def _add_orders(self, run: Signal) -> None:
        """An order takes effect after a clock with `_obeys`. It leaves its FIFO in the next clock."""
        order   = self.order
        waiting = Signal() # A freeze, for the cutter.
        at_once = Signal()
        offered = Signal()
        is_cut  = Signal()
        is_new  = offered & ~order.ready
        self.sync += [
            offered.eq(order.valid & ~order.ready),
            is_cut.eq(order.run & order.fence if self.cutter else 0),
            waiting.eq(Mux(waiting, ~self._obeys, is_new & is_cut)),
            at_once.eq(~at_once & is_new & ~is_cut),
            order.ready.eq(self._obeys),
            self.fence.eq(self._obeys & order.fence),
            If(at_once, run.eq(order.run)),
            If(self._obeys, self.lane.eq(order.lane)),
        ]
        if self.cutter:
            self.comb += self.cutter.waiting.eq(waiting)
        self.comb += self._obeys.eq(at_once | (self.cutter.cut if self.cutter else 0))

    def _add_reports(self, is_open: Signal) -> None:
        """A cut does not wait for `report.ready`, so its counts are kept in a register until they have been sent."""
        report, gate, cutter = self.report, self.gate, self.cutter
        of_cut  = {"cut": self._obeys}
        present = self.tally.counts | {"switched_on": gate.switched_on, "expired": gate.expired, "open": is_open}
        if cutter:
            of_cut  |= {"late": cutter.late, "partial": cutter.partial, "final": cutter.final}
            present |= {"is_framing": cutter.framing}

        one_later, two_later = Signal(len(of_cut)), Signal(len(of_cut)) # `Tally` lags by two clocks too.
        self.sync += [
            one_later.eq(Cat(of_cut.values())),
            two_later.eq(one_later),
            report.valid.eq(1),
            If(report.ready | ~report.cut,
                Cat(getattr(report, name) for name in of_cut).eq(two_later),
                [getattr(report, name).eq(value) for name, value in present.items()],
            ),
        ]
