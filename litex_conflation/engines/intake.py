# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The first step in the event clock: letting events in, tagging each with its lane, and counting them."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from litex_conflation.common import MAX_STAGES, Config, sink_layout

COUNTS        = ("events", "dropped", "merged", "clocks", "stalls")
ORDER_LAYOUT  = [("run", 1), ("lane", 1), ("fence", 1)]
REPORT_LAYOUT = [("cut", 1)] + [(name, 64) for name in (*COUNTS, "live")]


def offered_events(config: Config, sink: stream.Endpoint) -> Signal | int:
    """The number of events on `sink`, if it is valid."""
    return sum(sink.mask[n] for n in range(config.sink_events)) if config.sink_events > 1 else 1


class Tally(LiteXModule):
    """An intake's running counts. What happens in one clock is in `counts` two clocks later.

    run       In: the sink is open. While it is closed, every count but `dropped` stays at zero.
    accepted  In: the events that pass in this clock.
    refused   In: those that wait, or without back-pressure are dropped.
    merged    In: see `Intake`.
    clocks    For each name, a condition or a number. `counts` gets its sum over the clocks.
    """
    def __init__(self, *, run: Signal, accepted: Signal, refused: Signal, merged: Signal, clocks: dict[str, Signal],
        with_backpressure: bool) -> None:
        self.counts = {name: Signal(64, name=name) for name in (*COUNTS, *clocks)}
        self._run   = run

        # # #

        def delayed(signal: Signal) -> Signal:
            self.sync += (later := Signal(len(signal))).eq(signal)
            return later

        was_run, was_refused = delayed(run), delayed(refused)
        waited, dropped      = (was_refused != 0, 0) if with_backpressure else (0, was_refused)
        increments           = {"events": delayed(accepted), "dropped": dropped, "merged": merged, "clocks": 1,
            "stalls": waited} | {name: delayed(condition) for name, condition in clocks.items()}
        for name, count in self.counts.items():
            clear      = was_run & ~run if name == "dropped" else ~was_run
            self.sync += If(clear, count.eq(0)).Else(count.eq(count + increments[name]))


class Intake(LiteXModule):
    """Passes events from `sink` to `source` without a register. It decides where a snapshot cuts the stream.

    sink    In: the events. Without back-pressure `ready` is always high, and an event that cannot pass
            is dropped.
    source  Out: the accepted events. Those of one clock pass, wait or are dropped together.
    room    Out: what is on `sink` in this clock will pass.
    lane    Out: the lane that the event on `source` is for. This is also the field `source.shadow`, which
            is what `ConflationQueue` calls it.
    order   In: a stream of orders, each of which takes effect between two events. `run` opens or closes
            the sink, `lane` is the lane of the events after it, and `fence` asks for a pulse on `fence`.
    fence   Out: a pulse after the last event that came before such an order.
    merged  In: the number of events that the engine has merged into others in this clock.
    report  Out: an endless stream of the running counts. The report that answers an order has `cut` set,
            and its `events` is exactly the number accepted before the order took effect. Once
            `report.ready` is high, it must stay high until a report is sent, as a FIFO's `ready` does.
            `report.live` counts the clocks that had `room`.

    The counts stay at zero while the sink is closed. The exception is `dropped`, which is zeroed at the
    moment of closing, and then goes on to count the events that find the sink closed.
    """
    def __init__(self, config: Config, *, with_backpressure: bool) -> None:
        self.sink   = sink   = stream.Endpoint(sink_layout(config))
        self.source = source = stream.Endpoint(sink_layout(config) + [("shadow", 1)])
        self.lane   = source.shadow
        self.order  = order  = stream.Endpoint(ORDER_LAYOUT)
        self.report = report = stream.Endpoint(REPORT_LAYOUT)
        self.room   = room   = Signal()
        self.fence  = Signal()
        self.merged = Signal(max=MAX_STAGES + 1)

        # # #

        run = Signal()
        self.comb += [
            room.eq(source.ready & run),
            sink.connect(source, omit={"valid", "ready"}),
            source.valid.eq(sink.valid & run),
            sink.ready.eq(room if with_backpressure else 1),
        ]

        # A report leaves in the last of three steps, so that its counts have caught up with an order: the
        # order takes effect in step 0, and the last event before it is counted in step 1.
        step = Signal(3)
        self.sync += [
            step.eq(Cat(report.ready & (step == 0), step)),
            order.ready.eq(report.ready & (step == 0) & order.valid),
            self.fence.eq(order.ready & order.fence),
            If(step[0],
                report.cut.eq(order.ready),
            ),
            If(order.ready,
                run.eq(order.run),
                self.lane.eq(order.lane),
            ),
        ]
        self.comb += report.valid.eq(step[2])

        accepted, refused = Signal(max=config.sink_events + 1), Signal(max=config.sink_events + 1)
        self.tally = Tally(run=run, accepted=accepted, refused=refused, merged=self.merged, clocks={"live": room},
            with_backpressure=with_backpressure)
        self.comb += [
            accepted.eq(Mux(sink.valid & room, offered_events(config, sink), 0)),
            refused.eq(Mux(sink.valid & ~room, offered_events(config, sink), 0)),
            [getattr(report, name).eq(count) for name, count in self.tally.counts.items()],
        ]
