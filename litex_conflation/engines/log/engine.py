# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The log engine as one module."""

from migen import If, Signal

from litex_conflation.common import Config, UsageError
from litex_conflation.engines.base import TableEngine
from litex_conflation.engines.interface import Timing
from litex_conflation.engines.log._description import LogConfig, LogDescription
from litex_conflation.engines.log.dealer import DealingSide
from litex_conflation.engines.log.feeder import Feeder
from litex_conflation.engines.log.log import Log
from litex_conflation.engines.log.pages import BATCHES
from litex_conflation.engines.log.plan import Plan, make_plan
from litex_conflation.engines.log.ram import Wipe
from litex_conflation.engines.log.sorter import Sorter
from litex_conflation.engines.log.tile import Tile
from litex_conflation.engines.log.turns import Turns
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table import Table


class LogEngine(TableEngine):
    """An `Engine` whose rate no keys can spoil, because it uses the memory in bursts, or by rising address.

        event clock      :   sys
        Intake -> Dealer -> FIFOs -> Sorters -> Log -> Tile -> Feeder -> Table
                                                 |                         |
                                                 +--------> Turns <--------+

    It takes events at its full rate until the log is full. A batch grows while the one before it is counted,
    and a larger batch shares one pass over the table among more events. So batches find their own size.

    `config` must be a `LogConfig`, and `port` must have been made from it. A subclass can replace `make_plan`.
    """
    description = LogDescription()

    def __init__(self, config: Config, port: MemoryPort, *, clock_domain: str, with_backpressure: bool,
        name: str, timing: Timing | None = None) -> None:
        if not isinstance(config, LogConfig):
            raise UsageError("the log engine needs a LogConfig, not a plain Config")
        _check_port(config, port)
        plan    = self.make_plan(config, port)
        side    = DealingSide(config, plan, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name,
            timing=timing)
        turns   = Turns(config, port)
        table   = Table(config, turns.table, lane_width=plan.lane_width)
        feeder  = Feeder(plan, table, depth=port.depth)
        may_cut = Signal(reset=1)
        super().__init__(config, event_side=side, table=table, fenced=[feeder.fenced], may_cut=may_cut)

        self.plan    = plan
        self.turns   = turns
        self.feeder  = feeder
        self.wipe    = wipe = Wipe(max(plan.tile_words, BATCHES*plan.ranges))
        self.sorters = [Sorter(plan, wipe) for _ in side.sources]
        self.log     = log  = Log(plan, self.sorters, turns.log, wipe, start=port.bulk_start, depth=port.depth)
        self.tile    = tile = Tile(plan, wipe)

        self.log_gauge    = log.gauge
        self.awake        = Signal()
        self.memory_error = Signal()

        # # #

        self.submodules += self.sorters
        self.comb += [
            [events.connect(sorter.sink) for events, sorter in zip(side.sources, self.sorters, strict=True)],
            log.source.connect(tile.sink),
            tile.source.connect(feeder.sink),
            log.zero.eq(table.zeroing),
            self.awake.eq((side.awake | side.lost) & ~wipe.busy),
            self.memory_error.eq(table.error | log.corrupt),
        ]

        # Snapshots take memory time from the counting. If the log filled up as a result, a source that cannot wait
        # would lose events. A cut in the middle of a batch costs one more pass over the table, so once the log is half
        # full, a cut waits until the batch that is being counted has ended. Scans stop altogether when the log is three
        # quarters full, and go on once the counting has caught up.
        if not with_backpressure:
            self.sync += [
                may_cut.eq((log.used <= plan.pages//2) | log.counted),
                table.scanner.pause.eq(log.used > 3*plan.pages//4),
            ]

        # These counts replace those of the intake and the table, which see neither the tile nor the log.
        for count_name, increment in [("merged", tile.merged), ("reads", turns.read), ("writes", turns.written)]:
            self.counts[count_name] = count = Signal(64, name=count_name)
            self.sync += If(table.zeroing, count.eq(0)).Else(count.eq(count + increment))

    def _adapt_to_stream(self, is_streaming: Signal) -> tuple[Signal, list[Signal]] | None:
        """Under any load the batches keep the memory busy, and would leave a scan only its fifth.

        So the stream port's scan goes first while the log has plenty of room for the events that then have to wait.
        """
        goes_first = Signal()
        self.sync += goes_first.eq(is_streaming & (self.log.used < self.plan.pages//8))
        self.table._arbiters[0]._prefer_scans(goes_first)
        return super()._adapt_to_stream(is_streaming)

    def make_plan(self, config: LogConfig, port: MemoryPort) -> Plan:
        """The sizes of the engine's parts for this memory. A subclass can override it to choose others."""
        return make_plan(config, word_width=port.word_width, cells=port.cells)


def _check_port(config: LogConfig, port: MemoryPort) -> None:
    kind = type(port).__name__
    if len(port.channels) != 1:
        raise UsageError(f"the log engine needs a memory port with one channel, and {kind} has {len(port.channels)}")
    if port.words - port.bulk_start < 8*config.log_bytes//port.word_width:
        raise UsageError(f"this {kind} has no room for the log; make it from the tracker's LogConfig")
    if port.bulk_start*port.cells < 2**config.key_width or port.cell_width < config.table_region.cell_width():
        raise UsageError(f"this {kind} has no room for the table; make it from the tracker's LogConfig")
