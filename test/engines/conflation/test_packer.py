# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The `Packer`, round a small queue. table/test_scans.py shows what it does for a DRAM's rate."""

import pytest
from migen import run_simulation

from litex_conflation.common import Config
from litex_conflation.engines.conflation.ingress import Ingress
from litex_conflation.engines.conflation.packer import Packer
from litex_conflation.memory.port import MemoryPort
from litex_conflation.queue import ConflationQueue

CONFIG = Config(key_width=7, schedule="0-2")
EVENTS = 120
WAKING = 20 # Clocks after the reset.


def play(*, period, clocks_after, drain_after=False):
    """Send the keys from 0 up, one every `period` clocks. Returns the packer, and its slots during and after that."""
    queue  = ConflationQueue(CONFIG, with_bubbles=True)
    packer = Packer(queue)
    packer.queue = queue
    during, after = [], []

    def clock(slots):
        yield
        if (yield packer.source.valid):
            slots.append((yield packer.source.key) if (yield packer.source.live) else None)

    def bench():
        yield packer.source.ready.eq(1)
        for _ in range(WAKING):
            yield
        for now in range(EVENTS*period):
            yield packer.sink.valid.eq(now % period == 0)
            yield packer.sink.key.eq(now//period)
            yield from clock(during)
            assert (yield packer.sink.ready)
        yield packer.sink.valid.eq(0)
        yield packer.drain.eq(drain_after)
        for _ in range(clocks_after):
            yield from clock(after)

    run_simulation(packer, bench())
    return packer, during, after


def keys(slots):
    return [key for key in slots if key is not None]


@pytest.mark.parametrize("period", [1, 2, 7])
def test_a_thin_stream_fills_every_slot_and_leaves_when_it_pauses(period):
    _, during, after = play(period=period, clocks_after=320)
    assert keys(during + after) == list(range(EVENTS))
    assert len(keys(during)) > EVENTS//2 and None not in during[during.index(0):]


@pytest.mark.parametrize("period", [1, 3])
def test_a_drain_takes_every_event_out_within_the_latency(period):
    packer, during, after = play(period=period, clocks_after=70, drain_after=True)
    assert keys(during + after[:packer.latency]) == list(range(EVENTS))
    assert keys(during + after[:packer.queue.latency]) != list(range(EVENTS)) # The queue's own would not do.


def test_a_fence_stays_behind_the_events_that_wait():
    """The memory takes nothing until the packer is full and the fence has been ordered."""
    ingress = Ingress(CONFIG, MemoryPort(CONFIG, depth=2, backlog=4), queue=ConflationQueue, clock_domain="sys",
        with_backpressure=False, name="tracker")
    (source,), accepted, ahead = ingress.sources, [], []

    def order(*, fence):
        yield [ingress.order.valid.eq(1), ingress.order.run.eq(1), ingress.order.fence.eq(fence)]
        yield
        yield ingress.order.valid.eq(0)
        for _ in range(WAKING):
            yield

    def bench():
        yield ingress.report.ready.eq(1)
        yield from order(fence=0)
        for key in range(EVENTS):
            yield [ingress.sink.valid.eq(1), ingress.sink.key.eq(key)]
            yield
            if (yield ingress.intake.room):
                accepted.append(key)
        yield ingress.sink.valid.eq(0)
        yield from order(fence=1)
        yield source.ready.eq(1)
        for _ in range(200):
            yield
            if (yield source.valid) and (yield source.live):
                ahead.append((yield source.key))
            if (yield source.valid) and (yield source.fence):
                return
        pytest.fail("no fence has come")

    run_simulation(ingress, bench())
    assert 32 < len(accepted) < EVENTS and ahead == accepted
