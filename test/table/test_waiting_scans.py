# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A scan waits for `ready`: no entry is lost, repeated or changed, and counting goes on meanwhile."""

import dataclasses

import numpy as np
import pytest
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Memory, Signal, run_simulation

from litex_conflation.common import Config, entry_layout
from litex_conflation.memory import MemoryPort
from litex_conflation.sim.system import System
from litex_conflation.table import Table
from litex_conflation.table.addressing import AddressMap
from test.helpers import systems
from test.helpers.bench import count, dense, mixed, open_bench

CONFIG   = Config(key_width=5, counter_width=8)
WATCHDOG = 600

# The table alone, in Migen's simulator ------------------------------------------------------------

class SmallMemory(MemoryPort):
    """Its depth is less than the table's words, so a scan that waits fills all the room that it has."""
    def __init__(self, **shape):
        super().__init__(CONFIG, depth=4, **shape)
        self.comb += self.ready.eq(1)
        for channel in self.channels:
            ram = Memory(self.word_width, self.words)
            write, read = ram.get_port(write_capable=True, we_granularity=self.cell_width), ram.get_port()
            self.specials += ram, write, read
            self.sync += channel.reply.valid.eq(channel.read.valid)
            self.comb += [
                channel.read.ready.eq(1), read.adr.eq(channel.read.address), channel.reply.data.eq(read.dat_r),
                channel.write.ready.eq(1), write.adr.eq(channel.write.address), write.dat_w.eq(channel.write.data),
                If(channel.write.valid, write.we.eq(channel.write.mask), channel.written.eq(1)),
            ]


class Harness(LiteXModule):
    def __init__(self, **shape):
        self.port  = port  = SmallMemory(**shape)
        self.table = table = Table(CONFIG, port, lane_width=8)
        self.key, self.lanes, self.offer, self.taken = Signal(5), Signal(16), Signal(), Signal()
        addressing = AddressMap(port)
        for number, channel in enumerate(table.channels):
            self.comb += [
                channel.waiting.eq(self.offer & (addressing.channel(self.key) == number)),
                channel.updates.valid.eq(channel.waiting),
                channel.updates.address.eq(addressing.address(self.key)),
                channel.updates.mask.eq(1 << addressing.cell(self.key)),
                channel.updates.deltas.eq(self.lanes | self.lanes << 16),
                If(channel.waiting & channel.updates.ready, self.taken.eq(1)),
            ]

    def until(self, signal, value=1):
        for _ in range(WATCHDOG):
            yield
            if (yield signal) == value:
                return
        raise AssertionError("watchdog")

    def add(self, key, lanes):
        yield [self.key.eq(int(key)), self.lanes.eq(int(lanes)), self.offer.eq(1)]
        yield from self.until(self.taken)
        yield self.offer.eq(0)

    def start(self, first, last):
        scanner = self.table.scanner
        yield [scanner.first.eq(first), scanner.last.eq(last), scanner.minimum.eq(1), scanner.start.eq(1)]
        yield
        yield scanner.start.eq(0)

    def take(self, is_ready):
        """The entries until the scan ends. `is_ready` is told whether an entry was offered in the clock before."""
        source, entries, waiting = self.table.scanner.source, [], None
        for _ in range(WATCHDOG):
            yield source.ready.eq(is_ready(waiting is not None))
            yield
            offered = ((yield source.key), (yield source.count)) if (yield source.valid) else None
            assert waiting in (None, offered), "an offer must stand until it is taken"
            waiting = None if (yield source.ready) else offered
            entries += [offered] if offered and not waiting else []
            if not (yield self.table.scanner.busy):
                return entries
        raise AssertionError("watchdog")


@pytest.mark.parametrize("shape", [{}, {"channels": 2, "cells": 2}], ids=["one count a stripe", "four"])
def test_entries_wait_for_ready(shape):
    rng, dut = np.random.default_rng(1), Harness(**shape)
    counts   = {key: int(rng.integers(1, 256)) for key in range(32) if key % 11 < 7}
    scanner  = dut.table.scanner

    def between(first, last):
        return [(key, count) for key, count in counts.items() if first <= key <= last]

    def play():
        for key, weight in counts.items():
            yield from dut.add(key, weight)
        yield from dut.until(dut.table.writes, len(counts))

        yield from dut.start(0, 31)
        assert (yield from dut.take(lambda _: rng.random() < 0.5)) == between(0, 31)

        # A receiver may wait for `valid`. The stripes at both ends hold keys that are not to be reported.
        yield from dut.start(3, 13)
        assert (yield from dut.take(lambda offered: offered)) == between(3, 13)

        # While a scan waits, updates to the shadow counts go through.
        yield scanner.source.ready.eq(0)
        yield from dut.start(0, 31)
        yield from dut.until(scanner.source.valid)
        for key in range(0, 32, 3):
            yield from dut.add(key, 1 << 8)
        yield from dut.until(dut.table.writes, len(counts) + 11)

        # `stop` ends it without `ready`, and leaves nothing behind for the next.
        yield scanner.stop.eq(1)
        yield from dut.until(scanner.busy, 0)
        yield scanner.stop.eq(0)
        yield from dut.start(20, 31)
        assert (yield from dut.take(lambda _: 1)) == between(20, 31)

    run_simulation(dut, play())


def test_a_receiver_that_never_drives_ready_gets_every_entry():
    """Release 0.2 ignored `ready`, so programs have left it unconnected."""
    dut = Harness()

    def play():
        yield from dut.add(9, 5)
        yield from dut.until(dut.table.writes, 1)
        yield from dut.start(8, 10)
        yield from dut.until(dut.table.scanner.source.valid)
        yield from dut.until(dut.table.scanner.busy, 0)

    run_simulation(dut, play())

# Whole engines, under load ------------------------------------------------------------------------

@dataclasses.dataclass(frozen=True)
class ThrottledSystem(System):
    """Its engine's entries pass at random in one clock of four, and for long stretches not at all."""
    @property
    def engine_class(self):
        class Throttled(super().engine_class):
            def __init__(self, config, *args, **kwargs):
                super().__init__(config, *args, **kwargs)
                scanned, self.entries = self.entries, stream.Endpoint(entry_layout(config))
                noise, now = Signal(32, reset=1), Signal(10)
                self.sync += [noise.eq(noise*1664525 + 1013904223), now.eq(now + 1)]
                self.comb += If((noise[30:] == 0) & (now[8:] != 0), scanned.connect(self.entries)).Else(
                    scanned.ready.eq(0))
        return Throttled


@pytest.mark.full
@pytest.mark.parametrize("name", ["TINY", "SDRAM", "DDR4", "LOG_DDR4"])
def test_a_slow_receiver_under_load(name):
    with open_bench(ThrottledSystem(**vars(getattr(systems, name)) | {"with_backpressure": True})) as bench:
        keys = mixed(np.random.default_rng(2), min(bench.system.config.key_width, 12), 300_000)
        bench.restart()
        bench.play(keys)
        bench.run(10_000)
        with bench.driver.snapshot() as snapshot:
            assert 0 < snapshot.events < len(keys)
            assert np.array_equal(dense(snapshot), count(bench, keys, part=slice(snapshot.events)))
        bench.finish()
        assert np.array_equal(bench.histogram(), count(bench, keys))
