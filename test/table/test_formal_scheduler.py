# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""No read passes an earlier write to its counter.

By induction for the coalescer and the guard, which decide it. For the first `DEPTH` clocks, one whole
read-modify-write and the next read, from the dispatcher to the memory port.
"""

import pytest
from migen import If, Memory, Mux, Signal

from litex_conflation.common import Config
from litex_conflation.engines.conflation.coalescer import Coalescer
from litex_conflation.engines.conflation.dispatcher import Dispatcher
from litex_conflation.engines.conflation.feeder import Feeder
from litex_conflation.engines.conflation.guard import WindowGuard
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.arbiter import Arbiter
from litex_conflation.table.core import TableChannel
from litex_conflation.table.counter import make_epoch
from litex_conflation.table.scheduler import RMWScheduler
from test.formal.runner import Proof, run

pytestmark = pytest.mark.full # It needs Yosys.

DEPTH = 11
GAP   = 2


class WideGuard(WindowGuard):
    """Broken: trusts the queue for one slot more than it promises."""
    def __init__(self, config, port):
        super().__init__(Config(**vars(config) | {"schedule": f"0-{GAP + 1}"}), port)


def holds(word, key):
    cell_bits = len(word.mask) - 1 # For one cell or two.
    return (word.address == key >> cell_bits) & ((word.mask >> (key & cell_bits) & 1) == 1)


class GuardProof(Proof):
    """The solver plays the backlog, and a scheduler that writes in order, and picks a key."""
    def __init__(self, cells, guard=WindowGuard):
        super().__init__()
        config = Config(key_width=2, schedule=f"0-{GAP}")
        port   = MemoryPort(config, depth=4, cells=cells)
        self.submodules.coalescer = coalescer = Coalescer(config, port)
        self.submodules.guard     = guard     = guard(config, port)
        sink, word, fifo = coalescer.sink, coalescer.source, guard.stamps.fifo
        self.comb += word.connect(guard.sink)
        self.free(sink.valid, sink.live, sink.fence, sink.key, sink.distance, guard.source.ready, guard.written)
        key = self.constant(2)

        def cut(value, width=None):
            signal = Signal(width or len(word.latest))
            self.comb += signal.eq(value)
            return signal

        # Slots since the key last came in, and how many writes must land before its own has.
        age, place, last = Signal(max=GAP + 2), Signal(3), Signal.like(word.latest)
        landed = Signal()
        aged   = cut(age + sink.distance)
        starts = guard.passes & holds(word, key)
        self.sync += [
            If(sink.valid & sink.ready & sink.live, age.eq(Mux(sink.key == key, 0, Mux(aged > GAP, GAP + 1, aged)))),
            If(guard.written & (place != 0), place.eq(place - 1), landed.eq(1)),
            If(starts, place.eq(fifo.level + 1 - guard.written)),
            If(guard.passes, last.eq(word.latest)),
        ]
        self.assume("gap",  (sink.key != key) | (aged > GAP))
        self.assume("room", (guard.source.ready == 0) | (fifo.level < port.depth))
        self.assume("answers", guard.written <= fifo.level)

        storage,    = (special for special in fifo._fragment.specials if isinstance(special, Memory))
        write, read = storage.ports
        farthest    = 2**len(sink.distance) - 1
        waiting     = coalescer.held & holds(word, key)
        inner       = cut(word.latest - word.earliest)
        self.check("level", (fifo.level <= port.depth) & (fifo.level == guard.in_flight) & (place <= fifo.level)
            & (cut(read.adr + fifo.level, 2) == write.adr))
        used        = cut(sum(word.mask[n] for n in range(cells)))
        self.check("word", Mux(coalescer.held & (word.mask != 0),
            (cut(word.earliest - last) <= farthest) & (inner <= cut(farthest*used)),
            (word.latest == last) & ((coalescer.held == 0) | (inner == 0))))
        self.check("waiting", (waiting == 0) | (inner >= age))
        older = farthest*cells
        for n in range(port.depth):
            entry = storage.get_port(async_read=True)
            self.specials += entry
            self.comb += entry.adr.eq(read.adr + n)
            stamp = entry.dat_r[:len(last)]
            self.check("rising", (fifo.level <= n) | (cut(last - stamp) <= older))
            self.check("apart",  (place != n + 1) | (cut(word.latest - stamp) >= Mux(waiting, GAP + 1, age)))
            older = cut(last - stamp)
        self.check("no_read_passes_a_write", (starts == 0) | (place == 0))
        self.cover("read_again", starts & landed)
        self.cover("full_window", fifo.level == GAP + 1)


class SchedulerProof(Proof):
    """From the queue's slots to a channel. The solver plays the queue, a reader and the memory, and picks a key."""
    def __init__(self, cells, guard=WindowGuard):
        super().__init__()
        config = Config(key_width=2, counter_width=2, schedule=f"0-{GAP}")
        port   = MemoryPort(config, depth=4, cells=cells)
        channel, = port.channels
        self.submodules.dispatcher = dispatcher = Dispatcher(config, port, latency=1)
        self.submodules.feeder     = feeder     = Feeder(config, port, guard=guard)
        self.submodules.arbiter    = arbiter    = Arbiter(config, port)
        self.submodules.scheduler  = scheduler  = RMWScheduler(config, port, [channel], make_epoch())
        self.comb += [
            dispatcher.sources[0].connect(feeder.sink),
            *feeder.connect(TableChannel(arbiter.updates, arbiter.waiting, arbiter.writing, channel.written)),
            arbiter.source.connect(scheduler.sinks[0]),
            scheduler.writes[0].connect(channel.write),
            scheduler.written[0].eq(channel.written),
        ]
        slots, read, write = dispatcher.sink, channel.read, channel.write
        self.free(slots.valid, slots.live, slots.key, dispatcher.fence, arbiter.scans.valid, arbiter.scans.address,
            read.ready, channel.reply.valid, write.ready, channel.written)
        key = self.constant(2)

        def counter(up, down):
            value = Signal(4)
            self.sync += value.eq(value + up - down)
            return value

        # The queue's promise.
        too_soon = Signal(max=GAP + 1)
        again    = slots.live & (slots.key == key)
        self.sync += If(slots.valid & slots.ready, too_soon.eq(Mux(again, GAP, too_soon - (too_soon != 0))))
        self.assume("gap", (too_soon == 0) | (again == 0))

        # The memory's.
        sent      = write.valid & write.ready
        unreplied = counter(read.valid & read.ready, channel.reply.valid)
        unwritten = counter(sent, channel.written)
        self.assume("replies", channel.reply.valid <= unreplied)
        self.assume("answers", channel.written <= unwritten + sent)

        # The key is open from the clock that starts its read until the one in which its write has landed.
        starts  = arbiter.source.valid & arbiter.source.ready & holds(arbiter.source, key)
        is_open = Signal()
        landing = Signal(4) # Answers to come, up to that for the key's write.
        place   = Signal(4)
        landed  = Signal()
        self.comb += place.eq(landing), If(sent & holds(write, key), place.eq(unwritten + 1))
        self.sync += [
            landing.eq(place - (channel.written & (place != 0))),
            If(channel.written & (place == 1), is_open.eq(0), landed.eq(1)),
            If(starts, is_open.eq(1)),
        ]
        self.check("no_read_passes_a_write", (starts & is_open) == 0)
        self.cover("read_again", starts & landed)
        self.cover("overlap", is_open & (unreplied >= 2))


@pytest.mark.parametrize("proof, cells, mode, depth", [
    (GuardProof, 1, "prove", 2), (SchedulerProof, 1, "bmc", DEPTH),
    (GuardProof, 2, "prove", 2), (SchedulerProof, 2, "bmc", DEPTH),
])
def test_no_read_passes_an_earlier_write(tmp_path, proof, cells, mode, depth):
    assert run(proof(cells), tmp_path, mode=mode, depth=depth).status == "PASS"


@pytest.mark.parametrize("proof", [GuardProof, SchedulerProof])
def test_the_key_is_read_again_and_reads_overlap(tmp_path, proof):
    assert run(proof(2), tmp_path, mode="cover", depth=DEPTH).status == "PASS"


@pytest.mark.parametrize("proof", [GuardProof, SchedulerProof])
def test_a_window_one_slot_too_wide_is_caught(tmp_path, proof):
    result = run(proof(1, WideGuard), tmp_path, mode="bmc", depth=DEPTH, only="no_read_passes_a_write")
    assert (result.status, result.failed) == ("FAIL", {"no_read_passes_a_write"})
