# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Keeping the words that a scan has read, until the scan is ready to send their counts in the order of the keys."""

from collections.abc import Sequence

from litex.gen import LiteXModule
from migen import Array, Cat, If, Signal

from litex_conflation.common import Config
from litex_conflation.memory._fifos import Pointer, QueueRAM, address_in
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.scheduler import RMWScheduler


class Answers(LiteXModule):
    """Queues the counts that `schedulers` have scanned, for up to `port.depth` stripes, and shows the oldest stripe.

    restart        In: empties the queues.
    answered       Out, a bit for each channel: its word of that stripe has come.
    hits           Out, for each channel: a bit for each count in that word that is at least `minimum`.
    channel, cell  In: choose one of the stripe's counts.
    count          Out: that count, `latency` clocks later.
    hold           In: this clock does not count towards that latency, and `count` stays as it is.
    pop            In: go on to the next stripe. If a channel has not answered, only `restart` may follow.
    """
    def __init__(self, config: Config, port: MemoryPort, schedulers: Sequence[RMWScheduler], *,
        minimum: Signal) -> None:
        width = config.counter_width
        self.restart  = Signal()
        self.answered = Signal(len(port.channels))
        self.hits: list[Signal] = []
        self.channel  = Signal(max=max(len(port.channels), 2))
        self.cell     = Signal(max=max(port.cells, 2))
        self.count    = Signal(width, reset_less=True)
        self.hold     = Signal()
        self.pop      = Signal()

        # # #

        self.oldest = oldest = Pointer(port.depth, step=self.pop, restart=self.restart)
        counts = []
        for scheduler in schedulers:
            # The channels of one scheduler never answer in the same clock, so their counts share a RAM.
            newest = [Pointer(port.depth, step=scanned, restart=self.restart) for scanned in scheduler.scanned]
            ram    = QueueRAM(port.cells*width, port.depth, queues=len(newest), with_register=True, hold=self.hold)
            hits   = Signal(port.cells)
            self.submodules += ram, *newest
            self.comb += [
                ram.write.eq(scheduler.scanned != 0),
                ram.write_at.eq(address_in(list(scheduler.scanned), newest)),
                ram.data.eq(Cat(scheduler.counts)),
                ram.read_at.eq(Cat(oldest.place, self.channel)),
                hits.eq(Cat(count >= minimum for count in scheduler.counts)),
            ]
            counts += [ram.entry[cell*width:(cell + 1)*width] for cell in range(port.cells)]
            for scanned, pointer in zip(scheduler.scanned, newest, strict=True):
                self._add_hits(hits, port.depth, write=scanned, newest=pointer)

        # A choice among several RAMs or cells takes a clock of its own.
        self.latency = 1 if len(counts) == 1 else 2
        if len(counts) == 1:
            self.comb += self.count.eq(counts[0])
        else:
            choice = Signal(max=len(counts))
            self.sync += If(~self.hold,
                choice.eq(self.channel*port.cells + self.cell if len(schedulers) > 1 else self.cell),
                self.count.eq(Array(counts)[choice]),
            )
            self._counts, self._choice = counts, choice

    def _neighbours(self, lanes: int) -> list[Signal]:
        """As `count`, but all of the `lanes` aligned cells around the chosen one."""
        counts = [Signal(len(self.count), reset_less=True) for _ in range(lanes)]
        piece  = self._choice >> lanes.bit_length() - 1
        self.sync += If(~self.hold, [count.eq(Array(self._counts[n::lanes])[piece]) for n, count in enumerate(counts)])
        return counts

    def _add_hits(self, hits: Signal, depth: int, *, write: Signal, newest: Pointer) -> None:
        """Add the queue of `hits` for one more channel. All the channels' hits are read at once, so each has a RAM."""
        self.submodules += (ram := QueueRAM(len(hits), depth))
        self.comb += [
            ram.write.eq(write),
            ram.write_at.eq(newest.place),
            ram.data.eq(hits),
            ram.read_at.eq(self.oldest.place),
            self.answered[len(self.hits)].eq(newest.value != self.oldest.value),
        ]
        self.hits.append(ram.entry)
