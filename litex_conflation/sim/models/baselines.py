# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What one would build without a conflation queue, on the same schedulers and memories."""

import random
from functools import reduce
from operator import xor

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import C, Cat, If, Memory, Mux, Signal

from litex_conflation.common import Config, event_layout, update_layout
from litex_conflation.engines.conflation import ConflationEngine
from litex_conflation.engines.conflation.guard import Guard
from litex_conflation.memory.port import MemoryPort


class NoQueue(LiteXModule):
    """Has the ports of `ConflationQueue`, but merges nothing: every event leaves at once as an update."""
    latency = 1

    def __init__(self, config: Config, *, with_bubbles: bool) -> None:
        self.sink   = sink   = stream.Endpoint(event_layout(config) + [("shadow", 1)])
        self.source = source = stream.Endpoint(update_layout(config) + [("live", 1)])
        self.merged = Signal()

        # # #

        weight = sink.weight if config.weight_width else 1
        self.comb += [
            source.valid.eq(1),
            source.live.eq(sink.valid),
            source.key.eq(sink.key),
            source.master.eq(Mux(sink.shadow, 0, weight)),
            source.shadow.eq(Mux(sink.shadow, weight, 0)),
            sink.ready.eq(source.ready),
        ]


class StallGuard(Guard):
    """Compares with every operation in flight, and waits only while one has the same key."""
    def __init__(self, config: Config, port: MemoryPort) -> None:
        super().__init__(config, port)
        sink = self.sink

        newest, oldest = Signal(max=port.depth), Signal(max=port.depth)
        self.sync += [
            newest.eq(newest + self.passes),
            oldest.eq(oldest + self.written),
        ]
        hits = []
        for n in range(port.depth):
            address, mask = Signal.like(sink.address), Signal.like(sink.mask)
            self.sync += [
                If(self.written & (oldest == n), mask.eq(0)),
                If(self.passes & (newest == n), address.eq(sink.address), mask.eq(sink.mask)),
            ]
            hits.append((address == sink.address) & ((mask & sink.mask) != 0))
        self.comb += self.safe.eq(Cat(hits) == 0)


class BloomGuard(Guard):
    """Keeps the keys in flight in a counting Bloom filter, and waits on a possible hit.

    There are two hashes, and each has one table for each cell of a word. A table has 16 counters for every
    operation that can be in flight. It is made of two RAMs, which count the keys that have entered and those
    that have left, so that one key can enter in the same clock as another leaves.
    """
    def __init__(self, config: Config, port: MemoryPort) -> None:
        super().__init__(config, port)
        sink = self.sink

        hash_width = (16*port.depth - 1).bit_length()
        self.fifo = fifo = stream.SyncFIFO([("hashes", 2*hash_width), ("mask", port.cells)], port.depth)
        draw = random.Random(1) # Each bit of a hash is the parity of a fixed random choice of bits.
        self.comb += [
            fifo.sink.valid.eq(self.passes),
            fifo.sink.mask.eq(sink.mask),
            fifo.sink.hashes.eq(Cat(
                reduce(xor, (bit for bit in sink.address if draw.getrandbits(1)), C(0)) for _ in range(2*hash_width))),
            fifo.source.ready.eq(self.written),
        ]

        def tally(index: Signal, increment: Signal, probe: Signal) -> Signal:
            ram = Memory(port.depth.bit_length(), 2**hash_width) # The simulator starts it at zero.
            update, lookup = ram.get_port(write_capable=True, async_read=True), ram.get_port(async_read=True)
            self.specials += ram, update, lookup
            self.comb += [
                update.adr.eq(index),
                update.dat_w.eq(update.dat_r + 1),
                update.we.eq(increment),
                lookup.adr.eq(probe),
            ]
            return lookup.dat_r

        hits = []
        for cell in range(port.cells):
            hit = sink.mask[cell]
            for part in (slice(hash_width), slice(hash_width, None)):
                index   = fifo.sink.hashes[part]
                entered = tally(index, self.passes & sink.mask[cell], index)
                left    = tally(fifo.source.hashes[part], self.written & fifo.source.mask[cell], index)
                hit     = hit & (entered != left)
            hits.append(hit)
        self.comb += self.safe.eq(Cat(hits) == 0)


class StallEngine(ConflationEngine):
    queue_type = NoQueue
    guard_type = StallGuard


class BloomEngine(ConflationEngine):
    queue_type = NoQueue
    guard_type = BloomGuard


ENGINES: dict[str, type[ConflationEngine]] = {"stall": StallEngine, "bloom": BloomEngine}
