# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The conflation engine as one module."""

from litex_conflation.common import BASELINES, Config, UsageError
from litex_conflation.engines.base import TableEngine
from litex_conflation.engines.conflation._description import ConflationDescription
from litex_conflation.engines.conflation.feeder import Feeder
from litex_conflation.engines.conflation.guard import Guard, WindowGuard
from litex_conflation.engines.conflation.ingress import Ingress
from litex_conflation.engines.interface import Timing
from litex_conflation.memory.port import MemoryPort
from litex_conflation.queue import ConflationQueue
from litex_conflation.table import Table


class ConflationEngine(TableEngine):
    """An `Engine` that merges equal keys that are close together, and then reads, modifies and writes counters.

        event clock                                : sys, one row for each channel
        Intake -> ConflationQueue -> Dispatcher -> FIFO -> Feeder -> Table

    It takes an event in every clock for as long as the memory keeps up with the updates that are left.
    A subclass can replace the queue and the guard, as the baselines of `bench` do.
    """
    description = ConflationDescription()

    queue_type: type        = ConflationQueue
    guard_type: type[Guard] = WindowGuard

    def __init__(self, config: Config, port: MemoryPort, *, clock_domain: str, with_backpressure: bool,
        name: str, timing: Timing | None = None) -> None:
        if config.queue in BASELINES and self.queue_type is ConflationQueue:
            raise UsageError(f"{config.queue} is a baseline for `bench`, not a queue")
        ingress = Ingress(config, port, queue=self.queue_type, clock_domain=clock_domain,
            with_backpressure=with_backpressure, name=name, timing=timing)
        feeders = [Feeder(config, port, guard=self.guard_type) for _ in port.channels]
        table   = Table(config, port, lane_width=config.lane_width, updates_first=not with_backpressure)
        super().__init__(config, event_side=ingress, table=table, fenced=[feeder.fenced for feeder in feeders])

        # Code that was written for release 0.1 knows these parts by these names. They go straight into `__dict__`,
        # because a plain assignment would make `LiteXModule` add each module as a submodule a second time.
        self.__dict__.update(ingress=ingress, zeroing=table.zeroer, snapshot=table.scanner, corrupt=table.corrupt)

        # # #

        self.submodules += feeders
        for backlog, feeder, channel in zip(ingress.sources, feeders, table.channels, strict=True):
            self.comb += [backlog.connect(feeder.sink), *feeder.connect(channel)]
