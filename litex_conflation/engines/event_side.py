# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""An engine's part in the event clock, and the crossings between that and `sys`."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, ClockDomain, ClockDomainsRenamer, ClockSignal, If, Module, ResetSignal, Signal
from migen.genlib.cdc import MultiReg

from litex_conflation.common import Config, Layout
from litex_conflation.engines.intake import ORDER_LAYOUT, Intake
from litex_conflation.engines.interface import Timing
from litex_conflation.engines.reset import RegisteredReset
from litex_conflation.engines.timed.countdown import prepare_length
from litex_conflation.engines.timed.intake import CUT_FLAGS, GATE_FLAGS, TimedIntake, settings_layout


class EventSide(LiteXModule):
    """An `Intake` that runs on the clock of `clock_domain`. Only FIFOs connect it with `sys`.

    It is reset with `sys`, and ignores the reset of `clock_domain`. So a source that restarts, as when a
    link goes down, costs no event that was accepted. To have a reset of its own, it adds clock domains, whose names
    start with `name`. Any further logic that an engine has in the event clock belongs in `event_domain`.

    sink     In: the events, in `clock_domain`.
    order    In, in `sys`: see `Intake`. It may be sent only while `awake` or `lost` is high.
    report   Out, in `sys`: see `Intake`. It must always be ready.
    awake    Out, in `sys`: both clocks have been through the last reset.
    locked   In, in any clock: the event clock is sound. While it is low, the event side is held in reset. A low
             must last for two clocks of `sys` to be seen.
    lost     Out, in `sys`: `locked` fell after the event side's reset, so anything may have happened there. It
             stays in reset, and orders are answered from `sys`.
    recover  In, in `sys`: a pulse ends `lost`. Send it only when every order has been answered.

    `is_direct` says that `report` shows the running counts in every clock, and not only while it is valid.

    With `timing` the intake is a `TimedIntake`, and all the signals of `timing` are taken care of here.
    """
    def __init__(self, config: Config, *, clock_domain: str, with_backpressure: bool, name: str,
        timing: Timing | None = None) -> None:
        intake = (TimedIntake(config, timing, with_backpressure=with_backpressure) if timing else
            Intake(config, with_backpressure=with_backpressure))
        one_clock      = clock_domain == "sys"
        self.awake     = Signal(reset=1)
        self.locked    = Signal(reset=1)
        self.lost      = Signal()
        self.recover   = Signal()
        self.is_direct = one_clock and not timing
        self.event_domain, self._sys_domain = ("sys", "sys") if one_clock else self._add_domains(clock_domain, name)
        self.intake = ClockDomainsRenamer(self.event_domain)(intake)
        orders      = self._add_fifo(ORDER_LAYOUT, self._sys_domain, self.event_domain, depth=1 if one_clock else 4)

        self.sink   = self.intake.sink
        self.order  = orders.sink
        self.report = stream.Endpoint(intake.report.description.payload_layout)

        # # #

        self.comb += orders.source.connect(self.intake.order)
        # Reports are wide and are always taken at once, so with one clock they get no FIFO.
        reports = self._crossed(self.intake.report, depth=0 if one_clock else 4)
        self.comb += reports.connect(self.report)
        if not one_clock:
            self._answer_once(reports, self.report, marker="cut", asked=self.order.valid)
            self._sink_is_open = Signal()
            self.sync += If(self.order.valid, self._sink_is_open.eq(self.order.run))
        if timing:
            self._connect_timing(timing, depth=0 if one_clock else 4)

    def _connect_timing(self, timing: Timing, *, depth: int) -> None:
        fifo             = self._add_fifo(settings_layout(timing), self._sys_domain, self.event_domain, depth=depth)
        settings, report = fifo.sink, self.report
        flags            = list(GATE_FLAGS)
        at_cut           = [timing.cut_real.eq(report.real)]
        if_lost          = []
        # The gate takes its presets while it is switched off, so it must see even a brief "off". `was_off` keeps
        # one that came while the FIFO was full, until it has been sent.
        was_off          = Signal()
        self.sync += was_off.eq(~settings.switch & ~settings.ready)
        self.comb += [
            fifo.source.connect(self.intake.settings),
            settings.valid.eq(1),
            settings.switch.eq(timing.switch & ~was_off),
            [getattr(settings, name).eq(prepare_length(preset)) for name, preset in timing.presets.items()],
        ]
        if timing.with_frames:
            flags  += ["is_framing"]
            at_cut += [getattr(timing, f"cut_{name}").eq(getattr(report, name)) for name in CUT_FLAGS]
            if_lost = [timing.cut_partial.eq(1), timing.cut_final.eq(1)]
            self.comb += [
                settings.framing.eq(timing.framing),
                settings.mode.eq(timing.mode),
                settings.length.eq(prepare_length(timing.length)),
                [] if timing._hurry is None else settings.hurry.eq(timing._hurry),
            ]
        self.sync += If(report.valid,
            [getattr(timing, name).eq(getattr(report, name)) for name in flags],
            [count.eq(getattr(report, name)) for name, count in timing.counts.items()],
            If(report.cut, at_cut, If(self.lost, if_lost)),
        )

    def cross_to_sys(self, source: stream.Endpoint, sink: stream.Endpoint, *, depth: int,
        marker: str | None = None) -> None:
        """Connect a stream in `event_domain` to one in `sys`, through a FIFO.

        An engine that is to survive a `lost` event clock names a `marker`: the field that is set in the one beat
        that answers the intake's `fence`. The stream must also have a field `live`, which says that a beat has an
        event or an update. Whatever a glitch does to the event side, `sink` then gets exactly one marker for each
        fence, and nothing after that of an init. But an offer on `sink` may be withdrawn.
        """
        crossed    = self._crossed(source, depth=depth)
        self.comb += crossed.connect(sink)
        if marker and self.event_domain != "sys":
            owed       = self._answer_once(crossed, sink, marker=marker, asked=self.order.valid & self.order.fence)
            self.comb += [
                If(~self._sink_is_open & ~owed, sink.valid.eq(0), crossed.ready.eq(0)),
                If(self.lost | (~self._sink_is_open & getattr(sink, marker)), sink.live.eq(0)),
            ]

    def _crossed(self, source: stream.Endpoint, *, depth: int) -> stream.Endpoint:
        layout  = source.description.payload_layout
        fifo    = self._add_fifo(layout, self.event_domain, self._sys_domain, depth=depth)
        crossed = stream.Endpoint(layout)
        self.comb += [
            source.connect(fifo.sink),
            fifo.source.connect(crossed, omit={"valid"}),
            # Until both its ends have been reset, the FIFO can offer stale entries. Hide them.
            crossed.valid.eq(fifo.source.valid & self.awake),
        ]
        return crossed

    def _answer_once(self, crossed: stream.Endpoint, sink: stream.Endpoint, *, marker: str, asked: Signal) -> Signal:
        """Let `marker` through to `sink` once after each `asked`, or make it up if the event side is `lost`.

        Returns whether that answer is still owed.
        """
        owed       = Signal()
        answer     = getattr(sink, marker)
        self.sync += If(asked, owed.eq(1)).Elif(sink.valid & sink.ready & answer, owed.eq(0))
        self.comb += [
            answer.eq(owed & (getattr(crossed, marker) | self.lost)),
            If(self.lost, sink.valid.eq(owed)),
        ]
        return owed

    def _add_fifo(self, layout: Layout, cd_from: str, cd_to: str, *, depth: int) -> Module:
        buffered = depth > 64 # A deep FIFO needs the output register to become block RAM.
        fifo     = (stream.SyncFIFO(layout, depth, buffered) if cd_from == cd_to else
            stream.ClockDomainCrossing(layout, cd_from, cd_to, depth, buffered))
        self.submodules += fifo
        return fifo

    def _add_domains(self, clock_domain: str, name: str) -> tuple[str, str]:
        """Make a domain for each end of the FIFOs, and return their names.

        A FIFO is only empty after a reset if both its ends were in reset at the same time, and the event
        clock may be slow or stopped. So `sys` requests a reset of the event domain, holds the request until
        it has arrived, and keeps its side of the FIFOs in reset until the event domain has come out of it.
        """
        event_domain, sys_domain = ClockDomain(f"{name}_event"), ClockDomain(f"{name}_sys")
        self.clock_domains += event_domain, sys_domain
        reset_request  = Signal(reset=1)
        has_arrived    = Signal()
        event_in_reset = Signal()
        is_locked      = Signal(reset=1)
        self.event_reset = RegisteredReset(event_domain, reset_request)
        self.specials += [
            MultiReg(self.event_reset.requested, has_arrived),
            MultiReg(event_domain.rst, event_in_reset),
            MultiReg(self.locked, is_locked, reset=1),
        ]
        # `has_arrived` comes through two flip-flops that have no reset. So for two clocks after a reset it can still be
        # the answer to the previous request, and must not end the new one.
        since_reset = Signal(2)
        self.sync += [
            since_reset.eq(Cat(1, since_reset)),
            If(has_arrived & since_reset[-1], reset_request.eq(0)),
            If(~is_locked | self.lost, reset_request.eq(1), since_reset.eq(0)),
            If(self.recover, self.lost.eq(0)),
            If(~is_locked & ~reset_request, self.lost.eq(1)),
        ]
        self.comb += [
            event_domain.clk.eq(ClockSignal(clock_domain)),
            sys_domain.clk.eq(ClockSignal("sys")),
            sys_domain.rst.eq(ResetSignal("sys") | ~self.awake),
            self.awake.eq(~reset_request & ~has_arrived & ~event_in_reset),
        ]
        return event_domain.name, sys_domain.name
