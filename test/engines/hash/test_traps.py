# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where a hash engine is easy to get wrong. The tiny one meets each of these places many times in a short stream."""

import numpy as np
import pytest

from litex_conflation.protocol import Command, Refusal, State
from litex_conflation.sim.streams._wide import rows_of, scattered
from litex_conflation.sim.streams.replay import Replay
from test.helpers import frames as framing
from test.helpers.tiny_hash import CONSTANT, FLOWS, TINY, awkward, check_snapshot, play, started, with_values

CONFIG = TINY.config
FAULT  = 0b1000


@pytest.fixture
def bench():
    with started(TINY) as bench:
        yield bench


@pytest.fixture
def lossy():
    with started(FLOWS) as bench:
        yield bench


def new_keys(config, count):
    return with_values(config, np.random.default_rng(0), scattered(np.arange(count), config.key_width))


def assert_no_page_is_lost(bench):
    """Fill the table until it is full. A pass that lacked a page would hang, and a page in two lists would garble."""
    with bench.driver.snapshot(clear=True):
        pass
    start = bench.driver.status().events
    play(bench, new_keys(CONFIG, 4*CONFIG.capacity))
    bench.until(lambda: bench.driver.status().table_full, step=2000)
    with bench.driver.snapshot() as snapshot:
        assert len(snapshot.read()) == snapshot.events - start >= 2*CONFIG.capacity and not snapshot.info.memory_error


@pytest.mark.parametrize("seed, memory", [
    (1, {"latency": 1}),
    (2, {"latency": 30, "write_latency": 200}),
    (3, {"latency": 9, "write_latency": 17, "stall": 150}),
    *(pytest.param(seed, {"latency": seed, "write_latency": 7*seed % 90, "stall": 11*seed % 200},
        marks=pytest.mark.full) for seed in range(4, 24)),
], ids=str)
def test_cuts_at_any_moment_with_many_spills(bench, seed, memory):
    rng = np.random.default_rng(seed)
    bench.restart(rng.choice([125e6, 47.1e6, 311e6]), seed=seed, **memory)
    reference = play(bench, awkward(CONFIG, rng, 12_000, 200))
    for clear in rng.random(16) < 0.4:
        bench.run(int(2000**rng.random()))
        with bench.driver.snapshot(clear=bool(clear)) as snapshot:
            bench.run(int(4000**rng.random()))
            reference.check(snapshot.read())
        assert not snapshot.info.memory_error
        if clear:
            reference.clear()
    bench.finish()
    assert check_snapshot(bench, reference).info.events == 12_000
    assert_no_page_is_lost(bench)


def test_a_constant_hash_is_slow_but_exact(bench):
    """Every key has the same range, bucket and fingerprint, so a pass keeps only its first."""
    bench.restart(seed=CONSTANT, latency=2)
    reference = play(bench, awkward(CONFIG, np.random.default_rng(1), 1200, 40))
    bench.run(3000)
    check_snapshot(bench, reference)
    bench.finish()
    assert len(check_snapshot(bench, reference)) == 40
    assert bench.driver.status().reads > 10*1200


def test_keys_that_differ_in_any_one_bit_stay_apart(bench):
    keys = np.concatenate([rows_of(np.ones(1), CONFIG.key_width, shift=bit) for bit in range(CONFIG.key_width)])
    keys = np.concatenate([0*keys[:1], keys, 0*keys[:1]])
    bench.restart(seed=CONSTANT, latency=2)
    reference = play(bench, (keys, np.zeros(len(keys), int)))
    bench.finish()
    histogram = check_snapshot(bench, reference)
    assert (len(histogram), histogram.total, histogram.events[0]) == (CONFIG.key_width + 1, 0, 2)


def test_a_key_recurring_at_every_short_distance(bench):
    """The tile's RAMs are several clocks behind its pipeline."""
    numbers   = np.concatenate([np.arange(90) % period + 20*period for period in range(1, 16)])
    reference = play(bench, with_values(CONFIG, np.random.default_rng(2), scattered(numbers, CONFIG.key_width)))
    bench.finish()
    check_snapshot(bench, reference)


def test_each_sum_saturates_and_is_flagged(bench):
    for weight, events in [(CONFIG.max_weight, 2200), (0, 2**16 + 9)]:
        bench.restart(latency=2)
        numbers   = np.where(np.arange(events + 2) < 2, 7, 8)
        reference = play(bench, (scattered(numbers, CONFIG.key_width), np.full(len(numbers), weight)))
        bench.finish()
        for clear in (False, True):
            histogram = check_snapshot(bench, reference, clear=clear)
            assert histogram.info.saturated and max(histogram.counts.max(), histogram.events.max()) == 2**16 - 1
        assert not check_snapshot(bench, reference).info.saturated


def test_a_sum_stays_saturated_while_more_is_added(bench):
    """A released record joins last, after the newer record and the new events have overflowed."""
    reference = play(bench, (scattered(np.zeros(5000), CONFIG.key_width), np.full(5000, CONFIG.max_weight)))
    with bench.driver.snapshot():
        bench.until(lambda: bench.get("rig_sent") > 4000)
    bench.finish()
    assert check_snapshot(bench, reference).total == 2**16 - 1


def test_many_small_passes_find_nothing_of_earlier_ones(bench):
    """Each leaves most buckets untouched, and their epochs soon come round again."""
    reference = play(bench, (scattered(np.zeros(3000), CONFIG.key_width), np.ones(3000), 40))
    bench.finish()
    check_snapshot(bench, reference)


def test_a_full_table_holds_the_source_up_until_a_clear(bench):
    assert not bench.get("ev_pending") & FAULT
    reference, keys = play(bench, new_keys(CONFIG, 2500)), 0
    while True:
        bench.until(lambda: bench.driver.status().table_full or bench.get("rig_done"), step=500)
        if not (status := bench.driver.status()).table_full:
            break
        assert bench.get("ev_pending") & FAULT and status.table_fill >= 2*CONFIG.capacity and not status.dropped
        check_snapshot(bench, reference)
        assert bench.driver.status().events == status.events
        bench.set("ev_pending", FAULT)
        keys += len(check_snapshot(bench, reference, clear=True))
    assert keys > 1500 and keys + len(check_snapshot(bench, reference)) == 2500


def test_a_full_table_counts_its_drops(lossy):
    reference = play(lossy, new_keys(FLOWS.config, 20_000), rate=0.2)
    lossy.finish()
    lossy.until(lambda: lossy.driver.status().table_full)
    status = lossy.driver.status()
    assert status.dropped == 20_000 - status.events > 0
    assert len(check_snapshot(lossy, reference, clear=True)) == status.events >= FLOWS.config.capacity
    assert not lossy.driver.status().table_full


def test_a_crowded_table_can_be_read_beside_a_light_stream(lossy):
    """Held records make no backlog, so they must not pause the scan that would free them."""
    burst   = 9*FLOWS.config.capacity
    numbers = np.concatenate([np.arange(burst), burst + np.arange(200_000) % FLOWS.config.capacity])
    idle    = np.select([np.arange(len(numbers)) < burst, np.arange(len(numbers)) == burst], [0, 100_000], 2)
    play(lossy, (scattered(numbers, FLOWS.config.key_width), np.ones(len(numbers)), idle))
    lossy.until(lambda: lossy.get("rig_sent") == burst)
    with lossy.driver.snapshot(clear=True) as snapshot:
        lossy.until(lambda: lossy.get("rig_sent") > burst + 5000)
        assert len(snapshot.read()) == snapshot.events > 3*FLOWS.config.capacity
    assert not lossy.get("rig_done")


def test_a_flood_of_new_keys_stops_at_a_few_times_the_capacity(lossy):
    """Each record beyond the capacity makes every pass longer, so the log's room is not for them."""
    play(lossy, new_keys(FLOWS.config, 10_000), rate=0.02)
    lossy.finish()
    assert (status := lossy.driver.status()).table_full and status.events < 7*FLOWS.config.capacity


def test_a_snapshot_and_the_keys_that_come_while_it_is_held_each_have_room(lossy):
    capacity  = FLOWS.config.capacity
    numbers   = np.concatenate([np.arange(capacity), capacity + np.arange(30*capacity) % capacity])
    idle      = np.where(np.arange(len(numbers)) == capacity, 20_000, 2)
    reference = play(lossy, (scattered(numbers, FLOWS.config.key_width), np.ones(len(numbers)), idle))
    lossy.until(lambda: lossy.get("rig_sent") == capacity)
    with lossy.driver.snapshot() as snapshot:
        lossy.finish()
        reference.check(snapshot.read())
    assert (len(check_snapshot(lossy, reference)), lossy.driver.status().dropped) == (2*capacity, 0)


def test_a_nearly_full_table_ends_a_frame_early(lossy):
    """The stream has 12 times the capacity in new keys, and the frames are too long ever to end by themselves."""
    Replay(lossy.driver).drive_gate(True)
    lossy.driver.frames.start(clocks=10**9)
    lossy.run(2000)
    reference = play(lossy, new_keys(FLOWS.config, 12*FLOWS.config.capacity), rate=0.02)
    frames    = list(framing.read(lossy))
    for frame in frames:
        reference.check(frame)
        reference.clear()
    assert sum(map(len, frames)) == 12*FLOWS.config.capacity and lossy.driver.status().dropped == 0
    assert len(frames) > 5 and all(frame.info.partial for frame in frames)


def test_frames_are_exact_slices_with_their_times(bench):
    Replay(bench.driver).drive_gate(True)
    bench.driver.frames.start(events=700)
    bench.run(2000)
    reference = play(bench, awkward(CONFIG, np.random.default_rng(3), 5000, 100))
    for frame in (frames := list(framing.read(bench))):
        reference.check(frame)
        reference.clear()
        if len(frame):
            assert frame.info.start_clock <= frame.columns["first_clock"].min()
            assert frame.columns["last_clock"].max() < frame.info.end_clock
    assert frames[-1].info.events == 5000 and len(framing.whole(frames)) >= 2


@pytest.mark.parametrize("flipped", [1, 2**31, 2**32 - 1 - 2**20])
def test_garbage_raises_a_flag_and_hangs_nothing(bench, flipped):
    chunk = awkward(CONFIG, np.random.default_rng(4), 4000, 100)
    play(bench, chunk)
    bench.run(1500)
    assert not bench.driver.status().memory_error
    bench.set("memory_garble", flipped)
    bench.run(700)
    bench.set("memory_garble", 0)
    bench.finish()
    with bench.driver.snapshot() as snapshot:
        assert snapshot.read().info.memory_error

    bench.driver.init(seed=5)
    reference = play(bench, chunk)
    bench.finish()
    check_snapshot(bench, reference)
    assert_no_page_is_lost(bench)


def test_a_record_that_rots_in_a_snapshot_is_noticed(bench):
    play(bench, new_keys(CONFIG, 1))
    bench.finish()
    with bench.driver.snapshot() as snapshot:
        bench.set("memory_garble", 4)
        assert snapshot.read().info.memory_error


@pytest.mark.parametrize("how", ["init", "init while held", "reset"])
def test_an_interruption_leaves_nothing_behind(bench, how):
    rng = np.random.default_rng(6)
    for _ in range(4):
        play(bench, awkward(CONFIG, rng, 1500, 150))
        bench.run(int(rng.integers(300, 3000)))
        if how == "init while held":
            bench.hold()
            assert bench.command(Command.SCAN) == Refusal.NONE
        if how == "reset":
            bench.restart(latency=3)
        else:
            bench.spool.fill([])
            bench.set("rig_start", 1)
            bench.set("hash_seed", int(rng.integers(1, 2**62)))
            assert bench.command(Command.INIT) == Refusal.NONE
            bench.until(lambda: bench.state == State.COUNTING)
        reference = play(bench, awkward(CONFIG, rng, 500, 150))
        bench.finish()
        check_snapshot(bench, reference)
    assert_no_page_is_lost(bench)


def order_in_the_core(bench):
    with bench.driver.snapshot() as snapshot:
        return np.concatenate([keys for keys, _ in snapshot._parts(lambda: 0, None)]).tolist()


def test_the_seed_keys_the_hash_but_only_from_an_init(lossy):
    orders, chunk = [], new_keys(FLOWS.config, 300)
    for seed in (1, 2**63 + 1, 1):
        lossy.restart(seed=seed, latency=3)
        reference = play(lossy, tuple(np.concatenate([part]*2) if np.ndim(part) else part for part in chunk), rate=0.1)
        lossy.run(3000)
        lossy.set("hash_seed", 77)
        lossy.finish()
        assert len(check_snapshot(lossy, reference)) == 300
        orders.append(order_in_the_core(lossy))
    assert orders[0] == orders[2] != orders[1]


@pytest.mark.parametrize("shift", [0, 13, 46])
def test_counters_and_strides_spread_as_random_keys_do(lossy, shift):
    """A key that spills is written twice."""
    def writes(keys):
        lossy.restart(latency=3)
        play(lossy, (keys, np.ones(len(keys))), rate=0.2)
        lossy.finish()
        lossy.hold()
        return lossy.driver.status().writes

    numbers, width = np.arange(FLOWS.config.capacity), FLOWS.config.key_width
    assert writes(rows_of(numbers, width, shift=shift)) < 1.15*writes(scattered(numbers, width))


def test_the_gateware_applies_the_least_count(lossy):
    numbers   = np.concatenate([np.arange(1000), np.repeat([3, 500, 999], 5)])
    reference = play(lossy, (scattered(numbers, FLOWS.config.key_width), np.ones(len(numbers))), rate=0.2)
    lossy.finish()
    whole = check_snapshot(lossy, reference)
    with lossy.driver.snapshot() as snapshot:
        assert snapshot.read(min_count=6).items() == [item for item in whole.items() if item[1] == 6]
        assert lossy.fields("page")["entries"] == 3
        assert snapshot.top(5) == whole.top(5)


def test_a_light_stream_costs_what_its_events_cost(lossy):
    """A pass over every range, or over every place of the tile, would take longer."""
    play(lossy, new_keys(FLOWS.config, 2), rate=0.2)
    lossy.finish()
    lossy.hold()
    assert lossy.get("rig_waited") <= 219 and lossy.driver.status().writes <= 4


def test_a_few_spills_cost_no_wait_for_the_tile_to_drain(lossy):
    """If each pass over spills waited for that, the snapshot would take 3,236 clocks."""
    play(lossy, new_keys(FLOWS.config, FLOWS.config.capacity), rate=1)
    lossy.finish()
    lossy.hold()
    assert lossy.get("rig_waited") <= 2890


def test_a_scan_gives_way_only_when_the_log_is_filling_up(lossy):
    """The backlog grows slowly through every level."""
    play(lossy, new_keys(FLOWS.config, 500), rate=0.2)
    lossy.finish()
    lossy.hold()
    keys = scattered(np.arange(400_000) % FLOWS.config.capacity, FLOWS.config.key_width)
    play(lossy, (keys, np.ones(len(keys))), rate=0.95)
    lossy.set("scan_min", 2**40) # No record passes, so each scan reads them all.
    while not lossy.fields("status")["scan_yields"]:
        assert not lossy.get("rig_done")
        lossy.command(Command.SCAN)
    status = lossy.driver.status()
    assert status.log_fill > 0.7*(status.log_capacity - status.table_fill)
