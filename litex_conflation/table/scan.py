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
from litex_conflation.table.scheduler import RMWScheduler, channel_fifo
from litex_conflation.table.sweep import Sweep


class Snapshot(LiteXModule):
    """Scans the held snapshot: finds each key from `first` to `last` whose count is at least `minimum`.

    The three limits must not change during a scan, and need `first <= last` and `minimum >= 1`.

    start   In: a pulse begins a scan.
    pause   In: asks for no more counters for now.
    stop    In: ends the scan early. Hold it until `busy` falls. A few entries may still follow.
    busy    Out: high from the clock after `start` until after the last entry.
    source  Out: the keys and their counts, by rising key. `ready` is ignored. Each entry takes a clock,
            and so does a stripe (see `AddressMap`) that has none.
    reads   Out, for each channel: a stream of the addresses to read. The answers come from `schedulers`.
            Room for an answer is reserved before its read, so a scan never holds up an update.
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
        self.last    = Signal(config.key_width)
        self.minimum = Signal(config.counter_width)

        # # #

        addressing = AddressMap(port)
        width      = config.counter_width

        # Each channel's answers wait in a FIFO until the rest of their stripe has come. A hit is a count to report.
        words = []
        for scheduler in schedulers:
            hits = Signal(port.cells)
            self.comb += hits.eq(Cat(count >= self.minimum for count in scheduler.counts))
            for scanned in scheduler.scanned:
                fifo = channel_fifo([("hits", port.cells), ("counts", port.cells*width)], port.depth)
                self.submodules += fifo
                self.comb += [
                    fifo.sink.valid.eq(scanned),
                    fifo.sink.hits.eq(hits),
                    fifo.sink.counts.eq(Cat(scheduler.counts)),
                ]
                words.append(fifo.source)

        # Send the hits of the oldest stripe one by one, lowest key first.
        stripes  = Signal(max=port.depth + 1)        # Stripes that have been asked for and are not yet finished.
        answered = Signal(len(words))
        address  = Signal(port.address_width)
        twist    = Signal(max=max(len(words), 2))
        complete = Signal()                          # Every channel has answered for this stripe.
        served   = Signal(2**addressing.stripe_bits) # The hits that have been sent, in the order of their keys.
        left     = Signal.like(served)               # Those still to send.
        lowest   = Signal(max=max(len(left), 2))     # The next of them.
        finished = Signal()                          # At most one is left, so this is the stripe's last clock.
        self.comb += [
            twist.eq(addressing.twist(address)),
            answered.eq(Cat(word.valid for word in words) | Mux(stripes == 1, sweep.skipped, 0)),
            complete.eq(answered == 2**len(words) - 1),
            left.eq(Cat(
                Array(words[position ^ n].hits for n in range(len(words)))[twist] for position in range(len(words))
            ) & ~served),
            [If(left[i], lowest.eq(i)) for i in reversed(range(len(left)))],
            finished.eq(complete & (self.stop | ((left & (left - 1)) == 0))),
            [word.ready.eq(finished) for word in words],
        ]
        channel = Signal.like(twist)
        counts  = Signal(port.cells*width)
        found   = Signal()
        key     = Signal(addressing.stripe_bits + port.address_width)
        self.comb += [
            channel.eq(bits(lowest, addressing.cell_bits, addressing.channel_bits) ^ twist),
            counts.eq(Array(word.counts for word in words)[channel]),
            source.valid.eq(found & (key >= self.first) & (key <= self.last)),
            source.key.eq(key),
        ]
        self.sync += [
            found.eq(complete & (left != 0) & ~self.stop),
            key.eq(Cat(lowest[:addressing.stripe_bits], address) if addressing.stripe_bits else address),
            source.count.eq(Array(counts[i*width:(i + 1)*width] for i in range(port.cells))[addressing.cell(lowest)]),
            If(complete, served.eq(Mux(finished, 0, served | (1 << lowest)))),
            If(self.start, address.eq(sweep.first)).Elif(finished, address.eq(address + 1)),
        ]

        self.sync += stripes.eq(stripes + sweep.step - finished)
        self.comb += [
            sweep.start.eq(self.start),
            sweep.first.eq(addressing.address(self.first)),
            sweep.last.eq(addressing.address(self.last)),
            sweep.pause.eq(self.pause | (stripes == port.depth)),
            sweep.stop.eq(self.stop),
            self.busy.eq(sweep.busy | (stripes != 0) | found),
        ]
