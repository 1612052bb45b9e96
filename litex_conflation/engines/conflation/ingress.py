# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""All of the conflation engine that runs in the event clock."""

from collections.abc import Callable

from litex.soc.interconnect import stream
from migen import ClockDomainsRenamer, Module

from litex_conflation.common import Config
from litex_conflation.engines.conflation.dispatcher import Dispatcher, dispatch_layout
from litex_conflation.engines.conflation.packer import Packer
from litex_conflation.engines.event_side import EventSide
from litex_conflation.engines.interface import Timing
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.scheduler import round_trip


class Ingress(EventSide):
    """An `EventSide` whose intake is followed by a queue and a dispatcher, and then by a FIFO for each channel.

    Such a FIFO is the channel's backlog. It crosses the clocks, and lets the other channels go on while
    one of them is busy. For a source that cannot wait, and a memory that is not prompt, a `Packer` wraps the queue.

    sources  Out, in `sys`: the updates of each channel. See `Dispatcher`.
    """
    def __init__(self, config: Config, port: MemoryPort, *, queue: Callable[..., Module], clock_domain: str,
        with_backpressure: bool, name: str, timing: Timing | None = None) -> None:
        super().__init__(config, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name,
            timing=timing)
        self.sources = [stream.Endpoint(dispatch_layout(config)) for _ in port.channels]

        # # #

        in_event_domain = ClockDomainsRenamer(self.event_domain)
        self.queue      = in_event_domain(queue(config, with_bubbles=True))
        self.packer     = None if with_backpressure or port.prompt else in_event_domain(Packer(self.queue))
        slots           = self.packer or self.queue
        self.dispatcher = in_event_domain(
            Dispatcher(config, port, latency=slots.latency, with_skids=clock_domain != "sys"))
        self.comb += [
            self.intake.source.connect(slots.sink),
            self.intake.merged.eq(self.queue.merged),
            slots.source.connect(self.dispatcher.sink),
            self.dispatcher.fence.eq(self.intake.fence),
        ]
        if self.packer:
            self.comb += self.packer.drain.eq(self.dispatcher.fencing)

        # A source that cannot wait goes on sending while a scan holds the updates up, so the backlog needs room for
        # those `arrivals`, or events would be dropped. A scan starts a read only when no update is waiting, but its
        # reads then occupy the channel until they are answered. On a memory that is not atomic the delay is longer,
        # because the scan first waits for the writes in flight.
        arrivals = 0 if with_backpressure else (2 if port.atomic else 4)*port.depth
        depth    = port.backlog if port.backlog >= arrivals else 1 << (arrivals - 1).bit_length()
        if clock_domain == "sys" and _keeps_up(config, port):
            depth = max(arrivals, 1) # The table keeps up, and no clock is crossed, so only a scan causes a backlog.
        for updates, backlog in zip(self.dispatcher.sources, self.sources, strict=True):
            self.cross_to_sys(updates, backlog, depth=depth, marker="fence")


def _keeps_up(config: Config, port: MemoryPort) -> bool:
    """Whether the table takes an update in every clock."""
    return port.prompt and port.eager and len(port.channels) == 1 and config.schedule.gap >= round_trip(port)
