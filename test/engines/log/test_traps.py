# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where a log engine is easy to get wrong. test_faults.py shows that these tests catch a fault at each place."""

import numpy as np
import pytest

from litex_conflation.protocol import Command, Refusal, State
from test.helpers import systems
from test.helpers.bench import count, dense, mixed, open_bench

KEYS     = 2**12
TILE     = 2**8    # Keys of a range in the tiny log engine.
CAPACITY = 11*2*16 # Its log, in events.

MEMORIES = [
    {"latency": 1},
    {"latency": 300},
    {"latency": 3, "write_latency": 500},
    {"latency": 40, "write_latency": 90, "stall": 170},
]


@pytest.fixture
def bench():
    with open_bench(systems.LOG_IDEAL) as bench:
        yield bench


def awkward(rng, events):
    """Keys, weights, and empty places, in stretches that each press on another part of the engine."""
    parts = []
    while sum(map(len, parts)) < events:
        n, base = int(rng.integers(1, 700)), int(rng.integers(KEYS))
        parts.append([
            mixed(rng, 12, n),
            np.full(n, base),                                   # One key, which overflows the tile.
            base//TILE*TILE + rng.integers(TILE, size=n),       # One range, which takes every page.
            np.arange(n)//4*TILE + rng.integers(TILE, size=n),  # All the buffers fill at once.
        ][rng.integers(4)] % KEYS)
    keys = np.concatenate(parts)[:events]
    return keys, rng.choice([0, 1, 7, 15, 15, 15], events), rng.choice([0, 1, 2, 5], events, p=[0.7, 0.2, 0.07, 0.03])


def assert_sound(bench):
    """Nothing is left in the log, and it was never fuller than it can be."""
    status = bench.driver.status()
    assert (status.log_fill, status.log_capacity, status.memory_error) == (0, CAPACITY, False)
    assert 0 < status.log_peak <= CAPACITY


@pytest.mark.parametrize("memory", MEMORIES, ids=str)
def test_cuts_in_every_state(bench, memory):
    """The cuts come at random moments, with the pool empty or not, and with one batch or two before them."""
    rng = np.random.default_rng(MEMORIES.index(memory))
    keys, weights, idle = awkward(rng, 400_000)
    bench.restart(**memory)
    bench.play(keys, weights, idle)
    start = 0
    for _ in range(25):
        bench.run(int(rng.integers(400)))
        low, clear = int(rng.integers(KEYS - 64)), rng.random() < 0.1
        part       = slice(0, KEYS) if clear else slice(low, low + 64)
        with bench.driver.snapshot(clear=clear) as snapshot:
            expected = count(bench, keys, weights, slice(start, snapshot.events))
            assert np.array_equal(dense(snapshot, first=part.start, last=part.stop - 1)[part], expected[part])
        start = snapshot.events if clear else start
    assert not bench.get("rig_done")
    bench.play([])
    with bench.driver.snapshot() as snapshot:
        assert np.array_equal(dense(snapshot), count(bench, keys, weights, slice(start, snapshot.events)))
    assert_sound(bench)


def test_one_range_gets_the_whole_log(bench):
    keys = 5*TILE + np.random.default_rng(1).integers(TILE, size=6000)
    bench.restart(latency=300)
    bench.play(keys)
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys))
    assert_sound(bench)
    assert bench.get("log_peak") > 0.8*CAPACITY and bench.get("stalls") > 0


@pytest.mark.parametrize("memory", MEMORIES[::2], ids=str)
def test_one_key_with_the_largest_weight(bench, memory):
    """Every event of every clock has the same key. The tile fills, and each drain follows a write of that key."""
    keys, weights = np.full(5000, KEYS - 1), np.full(5000, 15)
    bench.restart(**memory)
    bench.play(keys, weights)
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys, weights))


def test_a_snapshot_waits_for_its_last_write(bench):
    bench.restart(latency=1, write_latency=4000)
    bench.play([77, 77, 77])
    bench.finish()
    with bench.driver.snapshot() as snapshot:
        assert dense(snapshot, first=77, last=77)[77] == 3


def test_padding_is_not_counted(bench):
    """The buffers still hold the entries of an earlier stream when a cut flushes them almost empty."""
    rng = np.random.default_rng(2)
    bench.restart()
    for events in (3000, 1, 2, 17, 0, 64):
        keys = rng.integers(1, KEYS, size=events)
        bench.play(keys)
        bench.finish()
        assert np.array_equal(bench.histogram(clear=True), count(bench, keys))


@pytest.mark.parametrize("interruption", ["init", "reset"])
def test_an_interruption_in_mid_batch_leaves_nothing_behind(bench, interruption):
    rng = np.random.default_rng(3)
    for memory in MEMORIES*4:
        keys, weights, idle = awkward(rng, 5000)
        bench.restart(**memory)
        bench.play(keys, weights, idle)
        bench.run(int(rng.integers(100, 1200)))
        if rng.random() < 0.5: # In the flush or the counting of a cut, if it is a reset.
            assert bench.command(Command.TAKE) == Refusal.NONE
            bench.run(int(rng.integers(600)))
        if interruption == "reset":
            bench.reset()
        bench.driver.init(take_over=True)
        bench.finish()
        with bench.driver.snapshot() as snapshot:
            assert 0 < snapshot.events < len(keys)
            assert np.array_equal(dense(snapshot), count(bench, keys, weights, slice(-snapshot.events, None)))
        assert_sound(bench)


@pytest.mark.parametrize("flipped", [1, 1 << 9, 1 << 12, 1 << 31, 0xffffffff], ids=hex)
def test_garbage_in_the_log_raises_a_flag_and_hangs_nothing(bench, flipped):
    """An offset, a weight, the bit that marks an entry, an unused bit, and all of them. `ideal` checks addresses."""
    keys, weights, _ = awkward(np.random.default_rng(4), 8000)
    bench.restart()
    bench.play(keys, weights)
    bench.run(1000)
    assert not bench.driver.status().memory_error
    bench.set("memory_garble", flipped)
    bench.run(1000)
    bench.set("memory_garble", 0)
    bench.finish()
    with bench.driver.snapshot() as snapshot:
        assert snapshot.info.memory_error

    bench.driver.init()
    bench.play(keys, weights)
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys, weights))
    assert_sound(bench)


def test_events_of_one_clock_have_their_order(bench):
    """Any places are empty. Each key is the event's number, so a snapshot shows exactly which events it has."""
    rng  = np.random.default_rng(5)
    keys = np.arange(KEYS)
    bench.restart(latency=2)
    bench.play(keys, idle=rng.integers(3, size=KEYS))
    bench.until(lambda: bench.get("rig_sent") > 1000)
    with bench.driver.snapshot() as snapshot:
        assert snapshot.events < KEYS and np.array_equal(dense(snapshot), keys < snapshot.events)


def test_merged_is_the_events_that_needed_no_update_of_their_own(bench):
    """Few enough events of one range that they stay in the buffers, and are then counted in one go."""
    bench.restart()
    bench.play(np.array([3, 3, 9, 3, 200, 9, 3]))
    bench.finish()
    bench.histogram()
    status = bench.driver.status()
    assert status.state == State.COUNTING
    assert 0 < status.merged == 7 - (status.writes - 4*2) # Each sorter has written a chunk of two words.
