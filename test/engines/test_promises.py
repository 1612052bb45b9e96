# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Exact counts, snapshots that are prefixes, and intervals that add up, under seeded random streams."""

import numpy as np
import pytest

from litex_conflation.protocol import Command, Refusal, State
from test.helpers import systems
from test.helpers.bench import count, dense, every_distance, gaps, mixed, open_bench

SYSTEMS      = ["IDEAL", "DDR4", "RLDRAM3_SHORT", "SDRAM", "SECOND_ENGINE", "LOG_IDEAL", "LOG_DDR4", "LOG_SDRAM",
    "HASH_IDEAL"]
SLOW_SYSTEMS = ["SDRAM", "LOG_IDEAL", "LOG_DDR4", "LOG_SDRAM", "HASH_IDEAL"] # To take a snapshot of, under load.

# Only for the full tests: each is a build.
MORE_SYSTEMS = ["RLDRAM3", "DDR3", "DDR3_ONE_CHANNEL", "SDRAM_ALL_BANKS", "HASH_DDR4", "HASH_DDR3"]

# Event clocks from a fifth of the memory's to five times it, none of them a simple ratio.
CLOCKS = [None, 23.7e6, 124.9e6, 377.3e6, 611e6]

IDEAL_MEMORIES = [
    {"latency": 1},
    {"latency": 243},                         # The round trip is about the queue's depth.
    {"latency": 700},
    {"latency": 20, "write_latency": 600},
    {"latency": 90, "write_latency": 170, "stall": 100},
]


@pytest.fixture(params=[*SYSTEMS, *(pytest.param(system, marks=pytest.mark.full) for system in MORE_SYSTEMS)])
def bench(request):
    with open_bench(getattr(systems, request.param)) as bench:
        yield bench


@pytest.fixture(params=["IDEAL", "LOG_IDEAL", "HASH_IDEAL"])
def ideal(request):
    with open_bench(getattr(systems, request.param)) as bench:
        yield bench


def stream(bench, rng, events):
    """Keys and weights. The keys keep to the table's two ends, so that a read-out is quick."""
    config = bench.system.config
    keys   = (mixed(rng, min(config.key_width, 11), events) - 1024) % 2**config.key_width
    return keys, rng.integers(config.max_weight + 1, size=events) if config.weight_width else None


def test_a_key_recurring_at_every_distance(bench):
    config = bench.system.config
    keys   = every_distance(np.random.default_rng(1), config.key_width, config.schedule.gap + 30)
    bench.restart()
    bench.play(keys)
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys))


@pytest.mark.parametrize("memory", IDEAL_MEMORIES, ids=str)
def test_any_memory_latency_and_stalls(ideal, memory):
    rng  = np.random.default_rng(2)
    keys = np.concatenate([every_distance(rng, 12, 280), mixed(rng, 12, 20_000)])
    weights = rng.integers(16, size=len(keys))
    ideal.restart(**memory)
    ideal.play(keys, weights)
    ideal.finish()
    assert np.array_equal(ideal.histogram(), count(ideal, keys, weights))


def test_the_fullest_update_does_not_carry_into_the_other_lane(ideal):
    keys, weights = np.zeros(6000, int), np.full(6000, 15)
    ideal.restart()
    ideal.play(keys, weights)
    with ideal.driver.snapshot() as snapshot:
        ideal.finish()
        assert np.array_equal(dense(snapshot), count(ideal, keys, weights, slice(snapshot.events)))
    assert ideal.histogram()[0] == 6000*15


@pytest.mark.parametrize("clock", [pytest.param(each, marks=[pytest.mark.full]*(each in (124.9e6, 611e6)))
    for each in CLOCKS])
def test_idle_gaps_and_unrelated_clocks(bench, clock):
    rng = np.random.default_rng(CLOCKS.index(clock))
    keys, weights = stream(bench, rng, 6000)
    bench.restart(clock)
    bench.play(keys, weights, gaps(rng, len(keys)))
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys, weights))
    status = bench.driver.status()
    assert (status.events, status.dropped) == (len(keys), 0)
    assert status.reads == status.writes or bench.driver.config.capacity # A scan's records stay where they are.
    if bench.system.memory != "ddr4" and not bench.has_log: # Neighbours share a read there, and a log is read too.
        assert status.merged + status.reads == len(keys)


@pytest.mark.parametrize("bench, clock", [
    pytest.param(system, clock,
        marks=[pytest.mark.full]*bool(system in (*MORE_SYSTEMS, "LOG_SDRAM") or (system in SLOW_SYSTEMS and clock)))
    for system in SYSTEMS + MORE_SYSTEMS for clock in (None, 41.3e6, 377.3e6)
], indirect=["bench"])
def test_back_to_back_snapshots_under_full_load(bench, clock):
    """Each is exactly its stretch of the stream, whichever were cleared, and the cleared ones add up."""
    rng = np.random.default_rng(3)
    keys, weights = stream(bench, rng, 4_000_000 if bench.has_log else 400_000)
    low = {"last": 511}
    bench.restart(clock)
    bench.play(keys, weights)
    removed, start, ends = np.zeros(512, np.uint64), 0, []
    for clear, read in rng.random((14, 2)) < 0.6:
        with bench.driver.snapshot(clear=bool(clear)) as snapshot:
            assert snapshot.start == start
            expected = count(bench, keys, weights, slice(start, snapshot.events))[:512]
            if read or clear:
                assert np.array_equal(shown := dense(snapshot, **low)[:512], expected)
            if clear:
                removed, start = removed + shown, snapshot.events
        ends.append(snapshot.events)
    assert ends == sorted(set(ends)) and ends[-1] < len(keys), "the stream must run throughout"
    with bench.driver.snapshot() as snapshot:
        total = count(bench, keys, weights, slice(snapshot.events))[:512]
        assert np.array_equal(removed + dense(snapshot, **low)[:512], total)


def test_a_held_snapshot_stands_still_and_costs_no_event(bench):
    keys, weights = stream(bench, np.random.default_rng(4), 20_000)
    bench.restart()
    bench.play(keys, weights)
    bench.run(1500)
    with bench.driver.snapshot() as snapshot:
        assert 0 < snapshot.events < len(keys)
        prefix = count(bench, keys, weights, slice(snapshot.events))
        assert np.array_equal(dense(snapshot), prefix)
        bench.finish()
        assert np.array_equal(dense(snapshot), prefix)
    assert np.array_equal(bench.histogram(), count(bench, keys, weights))


def test_a_counter_left_alone_follows_every_keep_and_clear(ideal):
    """Shadow counts are merged only when a counter is next touched, however many releases later."""
    rng = np.random.default_rng(5)
    ideal.restart(latency=5)
    expected = np.zeros(4096, np.uint64)

    def add_a_few():
        ideal.play(keys := rng.integers(24, size=4))
        ideal.finish()
        return count(ideal, keys)

    for clear in rng.random(150) < 0.25:
        expected += add_a_few()
        with ideal.driver.snapshot(clear=bool(clear)) as snapshot:
            shadow = add_a_few()
            assert np.array_equal(dense(snapshot, last=63), expected)
        expected = shadow + (0 if clear else expected)


@pytest.mark.parametrize("while_held", [False, True])
def test_init_under_load(bench, while_held):
    keys, weights = stream(bench, np.random.default_rng(6), 60_000 if bench.has_log else 12_000)
    bench.restart(211e6)
    bench.play(keys, weights)
    bench.run(900)
    if while_held:
        bench.hold()
        assert bench.command(Command.SCAN) == Refusal.NONE
    assert bench.command(Command.INIT) == Refusal.NONE
    bench.until(lambda: bench.state == State.COUNTING)
    bench.finish()
    with bench.driver.snapshot() as snapshot:
        assert 0 < snapshot.events < len(keys)
        assert np.array_equal(dense(snapshot), count(bench, keys, weights, slice(-snapshot.events, None)))


def test_filters_select_exactly(bench):
    rng  = np.random.default_rng(7)
    size = 2**bench.system.config.key_width
    keys, weights = stream(bench, rng, 8000)
    bench.restart()
    bench.play(keys, weights)
    bench.finish()
    full = count(bench, keys, weights)
    ranges = [(0, 0), (size - 1, size - 1), (size - 700, size - 1), *np.sort(rng.integers(1024, size=(8, 2))).tolist()]
    with bench.driver.snapshot() as snapshot:
        for first, last in ranges:
            least    = int(rng.choice([1, np.median(full[full > 0])]))
            expected = np.where((np.arange(size) >= first) & (np.arange(size) <= last) & (full >= least), full, 0)
            assert np.array_equal(dense(snapshot, first=first, last=last, min_count=least), expected)
