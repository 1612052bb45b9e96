# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading a held snapshot out of the table."""

from collections.abc import Sequence

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, Cat, If, Mux, Signal

from litex_conflation.common import Config, entry_layout
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.addressing import AddressMap, bits
from litex_conflation.table.answers import Answers
from litex_conflation.table.scheduler import RMWScheduler
from litex_conflation.table.sweep import Sweep

_MOST_LANES = 4 # Counts in one entry of a widened scan.


class Snapshot(LiteXModule):
    """Scans the held snapshot: finds each key from `first` to `last` whose count is at least `minimum`.

    The three limits must not change during a scan, and need `first <= last` and `minimum >= 1`.

    start   In: a pulse begins a scan.
    pause   In: asks for no more counters for now.
    stop    In: ends the scan early. Hold it until `busy` falls. A few entries may still follow, and those
            do not wait for `ready`.
    busy    Out: high from the clock after `start` until after the last entry.
    source  Out: the keys and their counts, by rising key. Each entry takes a clock, and so does a stripe (see
            `AddressMap`) that has none. The scan waits for `ready`, which is high if it is left unconnected.
    reads   Out, for each channel: a stream of the addresses to read. The answers come from `schedulers`.
            Room for an answer is reserved before its read, so even a waiting scan never holds up an update.
    """
    def __init__(self, config: Config, port: MemoryPort, schedulers: Sequence[RMWScheduler]) -> None:
        self.sweep   = sweep  = Sweep(port)
        self.reads   = sweep.sources
        self.source  = source = stream.Endpoint(entry_layout(config))
        self.start   = Signal()
        self.pause   = Signal()
        self.stop    = Signal()
        self.busy    = Signal()
        self.first   = Signal(config.key_width)
        self.last    = Signal(config.key_width, reset_less=True)
        self.minimum = Signal(config.counter_width)
        source.ready.reset = 1

        # # #

        addressing = AddressMap(port)
        channels   = len(port.channels)
        stripes    = Signal(max=port.depth + 1)        # Stripes that have been asked for and are not yet finished.
        address    = Signal(port.address_width)        # The address of the oldest of those stripes.
        twist      = Signal(max=max(channels, 2))
        answered   = Signal(channels)
        complete   = Signal()                          # Every channel has answered, and `source` is not stalled.
        served     = Signal(2**addressing.stripe_bits) # The hits that have been sent, in the order of their keys.
        left       = Signal.like(served)               # Those still to send.
        lowest     = Signal(max=max(len(left), 2))     # The next of them.
        finished   = Signal()                          # At most one is left, so this is the stripe's last clock.

        # A hit is a count of at least `minimum`. Send the hits of the oldest stripe one by one, lowest key first.
        self.answers = answers = Answers(config, port, schedulers, minimum=self.minimum)
        self.comb += [
            twist.eq(addressing.twist(address)),
            answered.eq(answers.answered | Mux(stripes == 1, sweep.skipped, 0)),
            answers.hold.eq(source.valid & ~source.ready & ~self.stop),
            complete.eq((answered == 2**channels - 1) & ~answers.hold),
            left.eq(Cat(
                Array(answers.hits[position ^ n] for n in range(channels))[twist] for position in range(channels)
            ) & ~served),
            [If(left[i], lowest.eq(i)) for i in reversed(range(len(left)))],
            finished.eq(complete & (self.stop | ((left & (left - 1)) == 0))),
            answers.restart.eq(self.start),
            answers.pop.eq(finished),
            answers.channel.eq(bits(lowest, addressing.cell_bits, addressing.channel_bits) ^ twist),
            answers.cell.eq(addressing.cell(lowest)),
        ]
        self.sync += [
            If(complete, served.eq(Mux(finished, 0, served | (1 << lowest)))),
            If(self.start, address.eq(sweep.first)).Elif(finished, address.eq(address + 1)),
        ]

        # A hit's key is delayed until its count has come. While an entry waits on `source`, both delays stand still.
        found = Signal(answers.latency)
        key   = Cat(lowest[:addressing.stripe_bits], address) if addressing.stripe_bits else address
        for _ in range(answers.latency):
            key, earlier = Signal(len(key), name="key"), key
            self.sync += If(~answers.hold, key.eq(earlier))
        # The sweep reads whole stripes, which can hold keys beyond the limits.
        in_range = (key >= self.first) & (key <= self.last) if addressing.stripe_bits else 1
        self.sync += If(~answers.hold, found.eq(Cat(complete & (left != 0) & ~self.stop, found)))
        self.comb += [
            source.valid.eq(found[-1] & in_range),
            source.key.eq(key),
            source.count.eq(answers.count),
        ]

        self.sync += stripes.eq(stripes + sweep.step - finished)
        self.comb += [
            sweep.start.eq(self.start),
            sweep.first.eq(addressing.address(self.first)),
            sweep.last.eq(addressing.address(self.last)),
            sweep.pause.eq(self.pause | (stripes == port.depth)),
            sweep.stop.eq(self.stop),
            self.busy.eq(sweep.busy | (stripes != 0) | (found != 0)),
        ]
        self._lanes       = min(port.cells, _MOST_LANES)
        self._hit_picking = complete, served, left, lowest, finished # For `_widen`.

    def _widen(self, is_wide: Signal) -> tuple[Signal, list[Signal]] | None:
        """While `is_wide`, an entry stands for all the hits among a few aligned keys. The limits must be aligned too.

        Returns a bit for each of those keys that is a hit, and their counts. None if a word has only one count.
        """
        if (lanes := self._lanes) == 1:
            return None
        complete, served, left, lowest, finished = self._hit_picking
        piece = lowest >> lanes.bit_length() - 1
        taken = Cat(piece == n//lanes for n in range(len(left))) # The keys of this entry.
        hits  = Array(left[n:n + lanes] for n in range(0, len(left), lanes))[piece]
        self.comb += If(is_wide, finished.eq(complete & (self.stop | ((left & ~taken) == 0))))
        self.sync += If(is_wide & complete & ~finished, served.eq(served | taken))
        for _ in range(self.answers.latency):
            hits, earlier = Signal(lanes, name="hits"), hits
            self.sync += If(~self.answers.hold, hits.eq(earlier))
        return hits, self.answers._neighbours(lanes)
