# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Real time and live time, the gate, and its presets."""

import numpy as np
import pytest
from migen import ClockDomain, Constant, passive, run_simulation

from litex_conflation.common import Config, UsageError
from litex_conflation.engines.event_side import EventSide
from litex_conflation.engines.interface import Timing
from litex_conflation.engines.timed.countdown import Countdown, prepare_length
from litex_conflation.host import CoreError, TrackerDriver
from litex_conflation.host.views.text import status_rows
from litex_conflation.sim.streams.replay import Replay
from test.helpers import systems
from test.helpers.bench import count, dense, open_bench
from test.helpers.frames import SYSTEMS, VETO, read, start, stream


@pytest.fixture(params=["conflation", "log",
    *(pytest.param(name, marks=pytest.mark.full) for name in ("log_ddr4", "hash"))])
def bench(request):
    with open_bench(SYSTEMS[request.param]) as bench:
        bench.restart()
        yield bench


def full_rate(bench, rng, clocks):
    """A stream with an event in every place, in whose middle the pin closes the gate now and then."""
    places        = bench.system.config.sink_events
    keys, weights = stream(bench, rng, places*clocks)
    vetoed        = np.repeat(rng.random(clocks//10) < 0.1, 10)
    vetoed[:10]   = vetoed[-10:] = False
    keys[np.repeat(vetoed, places)] = VETO
    return keys, None if weights is None else np.ones_like(weights), vetoed


@pytest.mark.parametrize("event_clk_freq", [23.7e6, 611e6])
def test_live_time_is_the_clocks_whose_events_were_counted(bench, event_clk_freq):
    """A pulser offers events in every clock. So the histogram itself says how many clocks were live."""
    keys, weights, vetoed = full_rate(bench, np.random.default_rng(1), 30_000)
    places                = bench.system.config.sink_events
    bench.restart(event_clk_freq)
    start(bench, keys, weights, clocks=7001)
    frames = list(read(bench))
    for frame in frames[:-1]:
        assert frame.info.live_clocks == frame.total/places and frame[VETO] == 0

    # Each clock of real time was live, or vetoed, or its events had to wait or were dropped.
    # The gate stays on for a few idle clocks after the last event.
    status, live, real = bench.driver.status(), *(sum(getattr(frame.info, name) for frame in frames)
        for name in ("live_clocks", "real_clocks"))
    idle = real - len(vetoed) - status.stalls
    assert 0 <= idle < 100 and 0 <= live - sum(frame.total for frame in frames)/places <= idle
    assert status.events + status.dropped == places*np.count_nonzero(~vetoed)
    assert event_clk_freq < 1e8 or status.dropped + status.stalls > 1000


@pytest.mark.parametrize("name", ["TINY", "LOG_TINY"])
def test_a_core_without_a_gate_keeps_time_too(name):
    with open_bench(getattr(systems, name)) as bench:
        bench.restart(611e6)
        bench.play(np.random.default_rng(2).integers(2048, size=400_000), rate=1.0)
        bench.run(1000)
        infos = []
        for clear in (True, False, True, True):
            with bench.driver.snapshot(clear=clear) as snapshot:
                infos.append(snapshot.info)
            bench.run(3000)
        assert not bench.get("rig_done") and infos[-1].dropped
        first, kept, second, third = infos
        assert (first.start_clock, kept.start_clock, second.start_clock, third.start_clock) == (
            0, first.end_clock, first.end_clock, second.end_clock)
        for info in infos[1:]:
            assert info.live_clocks == info.event_count and not info.late and info.real_clocks is None
            assert info.end_clock - info.start_clock == info.event_count + info.dropped
            assert info.times.dead == pytest.approx(info.dropped/bench.system.event_freq)
        with pytest.raises(UsageError, match="has no gate"):
            bench.driver.gate.close()


def test_a_trigger_that_has_to_wait_is_marked_late():
    with open_bench(systems.TINY) as bench:
        bench.restart()
        bench.play(np.arange(20_000) % 2048, idle=3)
        for events, is_blocked in [(1000, False), (3000, True), (15_000, False)]:
            if is_blocked:
                bench.hold()
            Replay(bench.driver).snapshot_at(events)
            bench.until(lambda events=events: bench.get("rig_sent") > events + 500)
            if is_blocked:
                bench.driver.release()
            with bench.driver.snapshot(take_over="trigger") as snapshot:
                assert snapshot.info.late == is_blocked == (snapshot.events > events + 20)
        with bench.driver.snapshot() as snapshot:
            assert not snapshot.info.late


@pytest.mark.parametrize("presets", [{"real_clocks": 1}, {"real_clocks": 4099}, {"live_clocks": 2500}, {"events": 1},
    {"events": 3001}, {"real_clocks": 2**63, "live_clocks": 2**32 + 5, "events": 1234}], ids=str)
def test_a_preset_closes_the_gate_at_exactly_that_point(bench, presets):
    gate = bench.driver.gate
    keys, weights, _ = full_rate(bench, np.random.default_rng(3), 300_000)
    bench.set_clock("event", 377e6)
    gate.close()
    bench.histogram(clear=True)
    bench.play(keys, weights)
    for _ in range(2): # Opening it again starts the presets again.
        gate.open(**presets)
        bench.until(lambda: gate.status().expired)
        gate.wait()
        with bench.driver.snapshot(clear=True) as snapshot:
            info, (name, value) = snapshot.info, min(presets.items(), key=lambda item: item[1])
            assert getattr(info, "event_count" if name == "events" else name) == value
            assert dense(snapshot).sum() == info.event_count
        assert not gate.status().open


def test_a_preset_of_events_takes_the_first_ones(bench):
    keys, weights = stream(bench, np.random.default_rng(4), 500)
    bench.driver.gate.open(events=333)
    bench.play(keys, weights, np.random.default_rng(4).choice([0, 30], len(keys)))
    bench.finish()
    assert np.array_equal(bench.histogram(), count(bench, keys, weights, slice(333)))
    assert bench.get("dropped") == 0


def test_frames_end_with_the_preset(bench):
    bench.driver.gate.close()
    bench.driver.init()
    bench.driver.frames.start(clocks=30_000)
    bench.driver.gate.open(real_clocks=100_000)
    frames = list(read(bench, until=lambda: False))
    assert [(frame.info.real_clocks, frame.info.partial) for frame in frames] == [(30_000, False)]*3 + [(10_000, True)]
    assert not bench.driver.frames.status().running


def test_a_gate_that_opens_again_starts_a_new_grid_at_once(bench):
    """It opens while the frame that its closing has ended is still being scanned."""
    bench.play(np.arange(2000) % 999, idle=400)
    bench.driver.frames.start(clocks=30_000)
    bench.run(45_000)
    bench.driver.gate.open(real_clocks=90_000)
    frames = [frame.info for frame in read(bench, until=lambda: False) if frame.info.real_clocks]
    assert [(info.real_clocks, info.partial, info.late) for info in frames[-3:]] == [(30_000, False, False)]*3
    assert frames[-4].partial and not frames[-4].late


def test_a_frame_that_runs_on_through_a_pause_is_late(bench):
    bench.play(np.arange(200_000) % 999, idle=8*bench.system.config.sink_events)
    bench.driver.frames.start(clocks=30_000)
    bench.until(lambda: bench.fields("frame_status")["full"], step=1000)
    bench.driver.gate.open()
    bench.run(1000)
    began = bench.get("clocks")
    infos = [frame.info for frame in read(bench, until=lambda: bench.get("clocks") > began + 200_000)]
    assert [info.late for info in infos[1:-1] if info.partial] == [True]
    assert all(info.late or info.real_clocks == 30_000 for info in infos if not info.partial)


def test_a_gate_can_wait_for_the_design_to_enable_it(bench):
    Replay(bench.driver).drive_gate(True)
    bench.driver.gate.open(events=100)
    assert (status := bench.driver.gate.status()).active and not status.switched_on
    bench.play(np.arange(300), idle=40)
    bench.finish()
    assert bench.histogram().sum() == 100


@pytest.mark.parametrize("event_period", [10, 44])
def test_the_shortest_pause_of_the_switch_reaches_the_event_clock(event_period):
    side = EventSide(Config(key_width=4), clock_domain="event", with_backpressure=True, name="t",
        timing=(timing := Timing(with_frames=False)))
    side.clock_domains += ClockDomain("sys"), ClockDomain("event")
    levels = []

    def pulses():
        for pause in range(60, 66):
            yield from [None]*pause
            yield timing.switch.eq(0)
            yield
            yield timing.switch.eq(1)
        yield from [None]*60

    @passive
    def watch():
        while True:
            levels.append((yield timing.on))
            yield

    run_simulation(side, {"sys": pulses(), side.event_domain: watch()},
        clocks={"sys": 10, "t_sys": 10, "event": event_period, side.event_domain: event_period})
    assert np.count_nonzero(np.diff(levels) < 0) == 6


def test_a_gate_without_its_clock_says_so(bench):
    bench.set_clock("event", 0)
    with pytest.raises(CoreError, match="event clock has stopped"):
        bench.driver.gate.close()


@pytest.mark.parametrize("most", [1, 4])
def test_the_countdown_ends_at_every_multiple_of_its_length(most):
    """Its small counter is topped up in rounds of 32, so the lengths lie around the multiples of that."""
    countdown, rng = Countdown(most=most), np.random.default_rng(most)

    def check():
        for length in (most, 5, 31, 32, 33, 63, 64, 65, 96, 129):
            yield countdown.step.eq(0)
            yield countdown.length.eq(prepare_length(Constant(length, 64)))
            yield countdown.load.eq(1)
            yield
            yield countdown.load.eq(0)
            total = 0
            while total < 3*length + 8:
                yield countdown.step.eq(step := most if total < 1.5*length else int(rng.integers(most + 1)))
                yield
                assert (yield countdown.ends) == ((total + step)//length > total//length), (length, total)
                total += step

    run_simulation(countdown, check())


def test_every_event_is_counted_dropped_or_discarded_and_the_elapsed_times_are_the_snapshots(bench):
    keys, weights, _ = full_rate(bench, np.random.default_rng(5), 3000)
    bench.driver.gate.open(events=1001) # With several events a clock, it closes among them.
    bench.play(keys, weights)
    bench.finish()
    with bench.driver.snapshot() as snapshot:
        status, info = bench.driver.status(), snapshot.info
    assert (status.events, status.gate_discarded) == (1001, len(keys) - 1001 - status.dropped)
    assert (status.gate_real, status.gate_live) == (info.real_clocks, info.live_clocks)


def test_status_blames_a_pin_that_is_wired_low_and_not_the_source(bench):
    bench.play(np.full(40_000, VETO))
    bench.run(1000)
    before = bench.driver.status()
    bench.run(1000)
    rows = dict(status_rows(status := bench.driver.status(), before, bench.driver.config))
    assert rows["limit"] == "the gate, which discards every event"
    assert status.gate_discarded > 2000 and rows["discarded"].startswith(f"{status.gate_discarded:,} ")
    assert f"dead time {100 - 100*status.gate_live/status.gate_real:.1f} %" in rows["elapsed"]


def test_a_reader_of_frames_says_that_a_source_at_the_full_rate_is_starving_it():
    with open_bench(SYSTEMS["conflation"]) as bench:
        bench.restart()
        bench.play(np.arange(700_000) % 512, rate=1.0)
        driver = TrackerDriver(bench, bench.csr_map, notify=(told := []).append)
        driver.frames.start(clocks=10**6)
        assert sum(frame.total for frame in driver.frames.read(until=lambda: bench.get("rig_done"))) == 700_000
    assert len(told) == 1 and "it is starving the read-out" in told[0]
