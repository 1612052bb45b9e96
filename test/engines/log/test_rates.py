# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The log engine's rates and waits on small tables. `make bench` measures them on large ones."""

import itertools

import numpy as np
import pytest

from bench import streams
from litex_conflation.protocol import Command, Refusal, State
from litex_conflation.sim.streams.replay import Replay
from test.helpers import systems
from test.helpers.bench import count, dense, open_bench

MAIN_RAM = 0x4000_0000

# The event clock, and the events to offer in each of its clocks. On `ddr4`, both are 3.9 a system clock.
LOADS = {"LOG_TINY": (125e6, 1.0), "LOG_DDR4": (250e6, 1.95)}


@pytest.fixture
def bench(system):
    with open_bench(getattr(systems, system)) as bench:
        bench.restart(LOADS[system][0])
        yield bench


on_both = pytest.mark.parametrize("system", list(LOADS))
on_ddr4 = pytest.mark.parametrize("system", ["LOG_DDR4"])


def make(bench, name, events):
    config, plan = bench.system.config, bench.system.log_plan()
    makers = streams.plain(config, plan) | streams.strides(config)
    chunks = streams.switching(config, plan, longest=events//8) if name == "switching" else makers[name]()
    parts  = []
    for keys in chunks:
        parts.append(keys)
        if sum(map(len, parts)) >= events:
            return np.concatenate(parts)[:events]


def assert_never_waited(bench):
    status = bench.driver.status()
    assert (status.stalls, status.dropped) == (0, 0)


@pytest.mark.parametrize("system, name, events", [
    *(("LOG_TINY", name, 200_000) for name in
        ("uniform", "zipf", "single", "sweep", "stride 2^3", "stride 2^8", "one range", "rotation", "switching")),
    ("LOG_DDR4", "one range", 500_000), ("LOG_DDR4", "single", 500_000),
    pytest.param("LOG_DDR4", "rotation", 3_600_000, marks=pytest.mark.full),
])
def test_the_rate_is_sustained(bench, system, name, events):
    keys = make(bench, name, events)
    bench.play(keys, rate=LOADS[system][1])
    bench.finish()
    assert_never_waited(bench)
    assert 0 < bench.get("log_peak") <= events/10
    assert np.array_equal(bench.histogram(), count(bench, keys))


@on_both
def test_cuts_cost_the_source_no_clock(bench, system):
    """The ranges come in rotation, so at some of the cuts every range has a full buffer and an open one."""
    rng  = np.random.default_rng(1)
    keys = make(bench, "rotation", 6_000_000 if system == "LOG_DDR4" else 600_000)
    bench.play(keys, rate=LOADS[system][1]*(0.8 if system == "LOG_DDR4" else 1))
    for _ in range(8 if system == "LOG_DDR4" else 25):
        bench.run(int(rng.integers(3000)))
        with bench.driver.snapshot() as snapshot:
            expected = count(bench, keys, part=slice(snapshot.events))
            assert np.array_equal(dense(snapshot, last=99)[:100], expected[:100])
    assert not bench.get("rig_done")
    assert_never_waited(bench)


@on_both
def test_whole_read_outs_and_endless_scans_cost_no_event(bench, system):
    keys = make(bench, "uniform", 3_000_000)
    bench.play(keys, rate=LOADS[system][1])
    bench.run(20_000)
    with bench.driver.snapshot() as snapshot:
        assert np.array_equal(dense(snapshot), count(bench, keys, part=slice(snapshot.events)))
        for _ in range(2):
            assert len(snapshot.read(min_count=200).keys) == 0
    assert not bench.get("rig_done")
    assert_never_waited(bench)


@on_ddr4
def test_a_fast_event_clock_is_geared_down(bench):
    """One event in each clock at 375 MHz, in whichever place of the sink."""
    keys = make(bench, "uniform", 300_000)
    bench.set_clock("event", 375e6)
    bench.play(keys, idle=1 + np.diff(np.random.default_rng(2).integers(2, size=len(keys) + 1)))
    bench.finish()
    assert_never_waited(bench)
    assert np.array_equal(bench.histogram(), count(bench, keys))


@on_ddr4
def test_a_sparse_batch_costs_what_its_events_cost(bench):
    """Going through every tile would take a clock for each of the table's words."""
    keys   = np.random.default_rng(3).integers(2**16, size=20)
    replay = Replay(bench.driver)
    bench.set_clock("event", 125e6)
    bench.play(keys)
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys))
    assert replay.waited < 2**16//4//4


@on_both
def test_a_scan_gets_its_share_under_full_load(bench):
    """It does not have to wait for the end of a batch, when the table has nothing else to do."""
    bench.hold()
    bench.set_clock("event", 500e6)
    bench.play(make(bench, "uniform", 2_000_000))
    bench.run(150_000)
    for name, value in [("scan_last", 512*bench.system.log_plan().cells - 1), ("scan_min", 2**7)]:
        bench.set(name, value)
    for _ in range(10):
        assert bench.command(Command.SCAN) == Refusal.NONE
        bench.until(lambda: not bench.fields("page")["busy"], limit=15_000)
    assert not bench.get("rig_done")


@pytest.mark.parametrize("name", ["uniform", "one range", "scan", "init"])
@pytest.mark.parametrize("system", ["LOG_DDR4", "LOG_SDRAM"])
def test_the_cpu_gets_its_turn(system, name):
    with open_bench(getattr(systems, system)) as bench:
        bench.restart()
        waits = []
        for number in itertools.islice(itertools.cycle(range(16)), 100):
            if name == "init" and bench.state == State.COUNTING:
                bench.command(Command.INIT)
            elif name == "scan" and not bench.fields("page")["busy"]:
                if not waits:
                    bench.hold()
                bench.command(Command.SCAN)
            elif name not in ("init", "scan") and not waits:
                bench.play(make(bench, name, 1_000_000))
                bench.run(10_000)
            address, word = MAIN_RAM + number*(8192 if system == "LOG_DDR4" else 1024), len(waits)
            start = bench.cycles
            bench.write(address, [word])
            waits.append(bench.cycles - start)
            start = bench.cycles
            assert bench.read(address, 1) == [word]
            waits.append(bench.cycles - start)
        assert max(waits) <= 400
