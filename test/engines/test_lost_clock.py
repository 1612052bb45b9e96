# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""An event clock that loses its lock: a flag rises, nothing hangs, and an INIT mends whatever the glitch has done."""

import numpy as np
import pytest

from litex_conflation.common import Config
from litex_conflation.engines.hash import HashConfig
from litex_conflation.engines.log import LogConfig
from litex_conflation.host import Histogram, TrackerDriver
from litex_conflation.host.views.text import status_rows
from litex_conflation.protocol import Command, State
from test.helpers.bench import count, dense, open_bench
from test.helpers.glitching import GlitchingSystem

SYSTEMS = {
    "conflation": GlitchingSystem(Config(key_width=8, schedule="0-4-10"), "ideal"),
    "log":        GlitchingSystem(LogConfig(key_width=8, events_per_clock=2, sorters=2), "ideal", with_frames=True),
    "hash":       GlitchingSystem(HashConfig(key_width=8, capacity=256), "ideal"),
}


@pytest.fixture(params=["conflation", "log", pytest.param("hash", marks=pytest.mark.full)])
def bench(request):
    with open_bench(SYSTEMS[request.param]) as bench:
        bench.restart(latency=10)
        yield bench


def glitch(bench, rng):
    """As with a PLL, `locked` falls only some time after the clock has gone wrong."""
    bench.set("memory_upset", int(rng.integers(2**32)) & int(rng.integers(2**32)))
    bench.run(int(rng.integers(1, 300)))
    bench.set("memory_locked", 0)
    bench.run(int(rng.integers(20)))
    bench.set("memory_upset", 0)
    bench.set("memory_locked", 1)


def end_the_stream(bench):
    bench.spool.fill([])
    bench.set("rig_start", 1)
    bench.run(200)


def assert_an_init_recovers(bench, rng):
    end_the_stream(bench)
    bench.driver.init(take_over=True)
    for _ in range(2): # The second interval uses the other lane.
        bench.play(keys := rng.integers(256, size=500))
        bench.finish()
        with bench.driver.snapshot(clear=True) as snapshot:
            assert np.array_equal(dense(snapshot), count(bench, keys)) and not snapshot.info.warnings
    assert (bench.driver.status().clock_lost, bench.driver.status().events) == (False, 1000)


@pytest.mark.parametrize("rounds", [25, pytest.param(1000, marks=pytest.mark.full)])
def test_an_init_recovers_from_a_glitch_at_any_moment(bench, rounds):
    rng = np.random.default_rng(rounds)
    for _ in range(rounds):
        bench.set_clock("event", rng.choice([23.7e6, 124.9e6, 377.3e6]))
        bench.play(rng.integers(256, size=20_000))
        bench.run(int(rng.integers(300)))
        if command := [None, Command.TAKE, Command.INIT][rng.integers(3)]:
            bench.command(command)
        glitch(bench, rng)
        if command != Command.INIT: # Which may have begun to zero the table only after the glitch.
            status = bench.driver.status()
            assert status.clock_lost and status.memory_error
        assert_an_init_recovers(bench, rng)


def test_the_counts_so_far_can_be_read_without_the_clock_and_are_flagged(bench):
    bench.play(keys := np.random.default_rng(1).integers(256, size=500))
    bench.finish()
    bench.run(2000)
    bench.set("memory_locked", 0)
    bench.set_clock("event", 0)
    told = []
    with TrackerDriver(bench, bench.csr_map, notify=told.append).snapshot() as snapshot:
        assert np.array_equal(dense(snapshot), count(bench, keys))
        assert snapshot.info.memory_error and snapshot.events == 500
    status = bench.driver.status()
    rows   = dict(status_rows(status, status, bench.driver.config))
    assert told == [rows["warning"]] and "lost its lock" in rows["warning"] and rows["state"].startswith("stopped")


def test_what_is_read_after_a_glitch_can_be_saved_and_loaded(bench, tmp_path):
    rng = np.random.default_rng(3)
    for _ in range(15):
        bench.play(rng.integers(256, size=20_000))
        bench.run(1000)
        bench.histogram(clear=True)
        bench.set("memory_upset", 2**32 - 1)
        glitch(bench, rng)
        with bench.driver.snapshot() as snapshot:
            snapshot.read().save(tmp_path/"h.npz")
        assert Histogram.load(tmp_path/"h.npz").info.memory_error
        end_the_stream(bench)
        bench.driver.init()


def test_an_init_waits_for_the_lock_and_raises_no_flag(bench):
    bench.set("memory_locked", 0)
    bench.command(Command.INIT)
    bench.run(5000)
    assert bench.state == State.INITIALISING
    bench.set("memory_locked", 1)
    bench.until(lambda: bench.state == State.COUNTING)
    assert not bench.driver.status().memory_error


def test_frames_end_with_one_that_is_flagged():
    rng = np.random.default_rng(2)
    with open_bench(SYSTEMS["log"]) as bench:
        bench.restart(latency=10)
        bench.driver.frames.start(clocks=10**6)
        bench.play(rng.integers(256, size=20_000))
        bench.run(3000)
        bench.set("memory_locked", 0)
        bench.set("memory_locked", 1)
        *_, last = TrackerDriver(bench, bench.csr_map, notify=(told := []).append).frames.read()
        assert last.info.memory_error and last.info.partial and last.total and "lost its lock" in told[0]
        assert_an_init_recovers(bench, rng)
