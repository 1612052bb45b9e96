# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The first step in the event clock: letting events in, tagging each with its lane, and counting them."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from litex_conflation.common import MAX_STAGES, Config, sink_layout

COUNTS        = ("events", "dropped", "merged", "clocks", "stalls")
ORDER_LAYOUT  = [("run", 1), ("lane", 1), ("fence", 1)]
REPORT_LAYOUT = [("cut", 1)] + [(name, 64) for name in COUNTS]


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
            and its `events` is exactly the number accepted before the order took effect. Once `ready` is
            high, it must stay so until a report is sent, as that of a FIFO does.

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

        offered  = sum(sink.mask[n] for n in range(config.sink_events)) if config.sink_events > 1 else 1
        accepted = Signal(max=config.sink_events + 1)
        refused  = Signal(max=config.sink_events + 1)
        was_run  = Signal()
        self.sync += [
            accepted.eq(Mux(sink.valid & room, offered, 0)),
            refused.eq(Mux(sink.valid & ~room, offered, 0)),
            was_run.eq(run),
        ]
        waited, dropped = (refused != 0, 0) if with_backpressure else (0, refused)
        for count, increment, clear in [
            (report.events,  accepted,    ~was_run),
            (report.merged,  self.merged, ~was_run),
            (report.clocks,  1,           ~was_run),
            (report.stalls,  waited,      ~was_run),
            (report.dropped, dropped,     was_run & ~run),
        ]:
            self.sync += If(clear, count.eq(0)).Else(count.eq(count + increment))
