# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Scans beside a stream, an init and a memory that tears words. A source that cannot wait loses nothing to them."""

import dataclasses

import numpy as np
import pytest
from migen import run_simulation

from litex_conflation.common import Config
from litex_conflation.host import CoreError, TrackerDriver
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.protocol import Command, Refusal, State, pack
from litex_conflation.tracker import Tracker
from test.helpers import systems
from test.helpers.bench import count, dense, open_bench


def assert_exact(bench, snapshot, keys):
    assert np.array_equal(dense(snapshot), count(bench, keys, part=slice(snapshot.start, snapshot.events)))


def assert_running_without_a_drop(bench):
    assert (bench.get("dropped"), bench.get("rig_done")) == (0, 0)

# The conflation engine ----------------------------------------------------------------------------

@pytest.mark.parametrize("system, rate, events", [
    pytest.param(systems.TINY, 0.8, 100_000,   id="onchip-0.8"),
    pytest.param(systems.TINY, 1.0, 1_500_000, id="onchip-1.0"), # Only merged events leave a clock free.
    pytest.param(dataclasses.replace(systems.DDR4, with_backpressure=False), 0.18, 1_500_000, id="ddr4-0.18",
        marks=pytest.mark.full),
])
def test_whole_read_outs_end_and_cost_no_event(system, rate, events):
    keys = np.random.default_rng(1).integers(2**system.config.key_width, size=events)
    with open_bench(system) as bench:
        bench.restart()
        bench.play(keys, rate=rate)
        bench.run(10_000)
        for _ in range(2):
            with bench.driver.snapshot(clear=True) as snapshot:
                assert_exact(bench, snapshot, keys)
        assert_running_without_a_drop(bench)


def test_the_host_says_why_a_scan_waits():
    """No key comes twice within the queue, so every clock has an update."""
    keys, notices = np.arange(2_500_000) % 2048, []
    with open_bench(systems.TINY) as bench:
        bench.restart()
        bench.play(keys, rate=1.0)
        bench.run(1000)
        driver = TrackerDriver(bench, bench.csr_map, timeout=3, notify=notices.append)
        with pytest.raises(CoreError, match="a scan to end: the source cannot wait"), driver.snapshot() as snapshot:
            snapshot.read()
        assert len(notices) == 1 and "leave the scan little" in notices[0]
        assert bench.state == State.COUNTING
        assert_running_without_a_drop(bench)

        with bench.driver.snapshot() as snapshot: # With more patience, it ends when the stream does.
            assert_exact(bench, snapshot, keys)


def test_a_scan_that_one_channel_starves_can_be_stopped():
    """The stream overloads one channel. The other has taken the scan's first address by then."""
    hot = [key for key in range(64) if key.bit_count() % 2]
    with open_bench(systems.TEARING_LOSSY) as bench:
        bench.restart()
        bench.play(np.resize(hot, 30_000), rate=1.0)
        bench.run(500)
        for _ in range(3):
            bench.hold()
            bench.command(Command.SCAN)
            bench.run(500)
            assert bench.fields("page")["busy"] and bench.fields("status")["scan_yields"]
            assert bench.command(Command.RELEASE) == Refusal.NONE
            bench.until(lambda: bench.state == State.COUNTING, limit=1000)
        bench.finish()
        with bench.driver.snapshot() as snapshot:
            assert np.array_equal(dense(snapshot)[:max(hot) + 1], bench.spool.count(snapshot.events))


@pytest.mark.parametrize("system", ["TEARING", "TEARING_LOSSY"])
def test_a_scan_sees_no_torn_counter(system):
    """Only a counter's first update after a release changes what a scan sees of it. So keep the stream back until
    the next snapshot is held, and then scan while its first updates are being written."""
    random, earlier = np.random.default_rng(2), np.zeros(64, np.uint64)
    with open_bench(getattr(systems, system)) as bench:
        bench.restart()
        for delay in range(0, 240, 4):
            keys = random.integers(64, size=200)
            with bench.driver.snapshot(clear=True) as snapshot:
                bench.play(keys, rate=0.5)
                bench.run(delay)
                assert np.array_equal(dense(snapshot), earlier)
                bench.finish()
            earlier = count(bench, keys)
        assert not bench.driver.status().memory_error


@pytest.mark.parametrize("system, rate", [pytest.param("TEARING", None, id="TEARING"),
    pytest.param("TEARING_LOSSY", 0.7, id="TEARING_LOSSY")])
def test_a_scan_gets_turns_though_writes_are_always_under_way(system, rate):
    keys = np.random.default_rng(2).integers(64, size=400_000)
    with open_bench(getattr(systems, system)) as bench:
        bench.restart()
        bench.play(keys, rate=rate)
        for _ in range(30):
            with bench.driver.snapshot(clear=True) as snapshot:
                assert_exact(bench, snapshot, keys)
        assert_running_without_a_drop(bench)

# The log engine -----------------------------------------------------------------------------------

@pytest.fixture
def tight():
    """A stream that is sustained, but fills most of the log. Unchecked readers would take the rest."""
    with open_bench(systems.LOG_TIGHT) as bench:
        bench.restart(latency=10, stall=115)
        bench.keys = np.random.default_rng(3).integers(2048, size=1_500_000)
        bench.play(bench.keys, rate=0.9)
        bench.run(100_000)
        assert 0.65 < bench.get("log_peak")/bench.get("log_capacity") < 0.75
        yield bench


def assert_room_was_left(bench):
    assert_running_without_a_drop(bench)
    assert bench.get("log_peak")/bench.get("log_capacity") < 0.88


def test_endless_scans_do_not_fill_a_log(tight):
    with tight.driver.snapshot() as snapshot:
        tight.set("scan_min", 2**40)
        for _ in range(8):
            assert tight.command(Command.SCAN, tight.get("owner")) == Refusal.NONE
            tight.until(lambda: not tight.fields("page")["busy"], step=10)
        assert_exact(tight, snapshot, tight.keys)
    assert_room_was_left(tight)


def test_snapshots_do_not_fill_a_log(tight):
    for pause in np.random.default_rng(4).integers(8000, size=12):
        tight.hold()
        tight.command(Command.RELEASE)
        tight.run(50 + int(pause))
    with tight.driver.snapshot() as snapshot:
        assert_exact(tight, snapshot, tight.keys)
    assert_room_was_left(tight)

# Init ---------------------------------------------------------------------------------------------

@pytest.mark.parametrize("system", ["IDEAL", "LOG_IDEAL"])
def test_an_init_waits_for_a_scan(system):
    """Otherwise the scan's late replies are judged by the new run's snapshot numbers, and look like garbage."""
    with open_bench(getattr(systems, system)) as bench:
        bench.restart()
        bench.histogram()
        bench.play(np.arange(4096))
        bench.finish()
        bench.hold()
        bench.set("memory_latency", 1500)
        bench.command(Command.SCAN)
        bench.run(100)
        assert bench.command(Command.INIT) == Refusal.NONE
        bench.until(lambda: bench.state == State.COUNTING)
        bench.run(3000)
        assert not bench.driver.status().memory_error


@pytest.mark.full
@pytest.mark.parametrize("last, keys", [(5, [2, 3, 4, 5]), (2**20 + 3, [2, 3, 4, 5, 6, 7])])
def test_a_scans_limits_hold_in_migens_simulator_too(last, keys):
    """There `~` of one bit is never 0, unlike in Verilog."""
    config  = Config(key_width=3, counter_width=4, schedule="0-2")
    tracker = Tracker(config, port := OnChipMemory(config), event_clk_freq=1e6)
    tracker.submodules += port, tracker.registers.command
    tracker.registers.command.finalize(32, "big")
    registers, found = tracker.registers, []

    def run():
        yield from (registers.scan_first.storage.eq(2), registers.scan_last.storage.eq(last), *[None]*70)
        assert (yield tracker.sink.ready)
        for key in range(8):
            yield from (tracker.sink.valid.eq(1), tracker.sink.key.eq(key), None)
        yield tracker.sink.valid.eq(0)
        for opcode in (Command.TAKE, Command.SCAN):
            word, = registers.command.simple_csrs
            yield from (word.r.eq(pack("command", opcode=opcode, token=300)), word.re.eq(1), None, word.re.eq(0))
            for _ in range(50):
                yield
                if (yield tracker.page.sink.valid):
                    found.append((yield tracker.page.sink.key))

    run_simulation(tracker, run())
    assert found == keys
