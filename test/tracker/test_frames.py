# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Frames are exact slices of the stream, of the length asked for, whatever their readers do."""

import itertools

import numpy as np
import pytest

from litex_conflation.common import UsageError
from litex_conflation.host import BusyError, CoreError, FrameLog, Histogram, LinkError, TrackerDriver
from litex_conflation.protocol import RING_WINDOW, Command, Refusal
from litex_conflation.sim.streams.replay import Replay
from test.helpers.bench import count, open_bench
from test.helpers.frames import SYSTEMS, accepted, assert_slices, read, start, stream, whole
from test.helpers.host import Tap

CLOCKS = [None, 23.7e6, 377.3e6]


@pytest.fixture(params=["conflation", "log", *(pytest.param(name, marks=pytest.mark.full)
    for name in ("sdram", "log_ddr4"))])
def bench(request):
    with open_bench(SYSTEMS[request.param]) as bench:
        restart(bench)
        yield bench


@pytest.fixture
def small():
    with open_bench(SYSTEMS["conflation"]) as bench:
        bench.restart()
        yield bench


def restart(bench, event_clk_freq=None):
    bench.restart(event_clk_freq, **{"latency": 4} if bench.system.memory == "ideal" else {})


def period(bench, event_clk_freq=None):
    """Event clocks in which a frame of some hundred keys is sure to leave the table, and to be read."""
    sys_clocks = 200_000 if bench.system.memory == "sdram" else 25_000
    return int(sys_clocks*(event_clk_freq or bench.system.event_freq)/bench.system.clocks["sys"])


def bursts(bench, rng, events, *, clocks):
    """Empty places before each event. The events come in bursts, and take about this many clocks in all."""
    idle = np.zeros(events, int)
    idle[rng.choice(np.arange(1, events), events//8, replace=False)] = 8*clocks*bench.system.config.sink_events//events
    return idle + rng.integers(2, size=events)*(np.arange(events) > 0)

# Lengths ------------------------------------------------------------------------------------------

@pytest.mark.parametrize("event_clk_freq", CLOCKS)
def test_frames_of_events_have_exactly_that_many(bench, event_clk_freq):
    rng           = np.random.default_rng(int(event_clk_freq or 1))
    length        = int(rng.integers(200, 400))
    keys, weights = stream(bench, rng, 6*length + 57)
    restart(bench, event_clk_freq)
    start(bench, keys, weights, bursts(bench, rng, len(keys), clocks=9*period(bench, event_clk_freq)), events=length)
    frames = list(read(bench))
    assert_slices(bench, frames, keys, weights)
    assert len(whole(frames)) >= 4 and frames[-1].info.partial
    assert {(info.event_count, info.late) for info in whole(frames)} == {(length, False)}


@pytest.mark.parametrize("event_clk_freq", CLOCKS)
def test_frames_of_clocks_hold_the_events_of_exactly_those_clocks(bench, event_clk_freq):
    """The events are far apart, so that none waits. One comes in each frame's last clock, or in its first."""
    rng    = np.random.default_rng(2)
    length = period(bench, event_clk_freq) + int(rng.integers(100))
    times  = np.concatenate([[0]] + [[*rng.choice(np.arange(50, length - 50, 50), 60, replace=False) + n*length,
        (n + 1)*length - n % 2] for n in range(5)] + [[5*length + 99]])
    times.sort()
    keys, weights = stream(bench, rng, len(times))
    places        = bench.system.config.sink_events
    restart(bench, event_clk_freq)
    start(bench, keys, weights, np.diff(times*places, prepend=-1) - 1, clocks=length)
    frames = list(read(bench))
    assert_slices(bench, frames, keys, weights)
    assert [frame.info.event_count for frame in frames] == np.bincount(times//length).tolist()
    assert {(info.end_clock - info.start_clock, info.real_clocks, info.late) for info in whole(frames)} == {
        (length, length, False)}
    assert all(one.info.end_clock == next.info.start_clock for one, next in itertools.pairwise(frames))


def test_a_marker_is_the_last_event_of_its_frame(bench):
    keys, weights = stream(bench, np.random.default_rng(3), 1500)
    ends          = np.array([250, 551, 802, 1203])
    keys[keys == 7] = 8
    keys[ends - 1]  = 7
    start(bench, keys, weights, period(bench)*bench.system.config.sink_events//200, marker=7)
    frames = list(read(bench))
    assert_slices(bench, frames, keys, weights)
    assert [(info.events, info.late) for info in whole(frames)] == [(end, False) for end in ends[1:]]
    assert (frames[0].info.events, frames[0].info.partial) == (ends[0], True) # It did not begin at a marker.


@pytest.mark.parametrize("mode, length", [("events", 4), ("events", 37), ("events", 1001), ("clocks", 1),
    ("clocks", 333)])
def test_frames_that_come_too_fast_grow_by_whole_lengths_and_say_so(bench, mode, length):
    rng           = np.random.default_rng(length)
    keys, weights = stream(bench, rng, 9000)
    start(bench, keys, weights, bursts(bench, rng, len(keys), clocks=3*period(bench)), **{mode: length})
    frames = list(read(bench))
    assert_slices(bench, frames, keys, weights)
    assert any(info.late for info in whole(frames)) or length > 1000
    for info in whole(frames):
        size = info.event_count if mode == "events" else info.end_clock - info.start_clock
        assert size % length == 0 and info.late == (size > length)


def test_the_counts_from_before_the_frames_are_a_partial_frame(bench):
    keys, weights = stream(bench, np.random.default_rng(4), 3000)
    bench.play(keys, weights, 4*period(bench)*bench.system.config.sink_events//len(keys))
    bench.run(period(bench)//2)
    bench.driver.frames.start(events=900)
    frames = list(read(bench))
    assert_slices(bench, frames, keys, weights)
    assert frames[0].info.partial and frames[0].info.start_clock == 0 < frames[0].info.events
    assert [info.event_count for info in whole(frames)] == [900, 900]


def test_a_frame_with_every_key_fits_the_smallest_ring(bench):
    keys    = np.arange(2**bench.system.config.key_width)
    weights = np.full(len(keys), bench.system.config.max_weight) if bench.system.config.weight_width else None
    start(bench, keys[keys != 1000], weights if weights is None else weights[1:], 40, events=2**40)
    frame, = read(bench)
    assert len(frame) == len(keys) - 1 and np.all(frame.counts == bench.system.config.max_weight)

# Readers ------------------------------------------------------------------------------------------

class Killed(Exception):
    pass


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in range(1, 8))])
def test_slow_absent_and_killed_readers_lose_nothing(bench, tmp_path, seed):
    rng           = np.random.default_rng(seed)
    keys, weights = stream(bench, rng, 40_000)
    start(bench, keys, weights, bursts(bench, rng, len(keys), clocks=50*period(bench)), events=700)
    was_full, deaths, warnings = False, 0, []

    def fate(*_):
        if rng.random() < 0.01:
            raise Killed

    while bench.driver.frames.status().running or bench.driver.frames.status().stored_words:
        if deaths % 4 == 0: # Nobody reads until the ring has been full for a while.
            bench.until(lambda: bench.fields("frame_status")["full"] or bench.get("rig_done"), step=5000, limit=10**8)
            was_full |= bool(bench.fields("frame_status")["full"])
            bench.run(2*period(bench))
        try:
            log = FrameLog(tmp_path, notify=warnings.append)
            for frame in read(bench, TrackerDriver(Tap(bench, on_read=fate, on_write=fate), bench.csr_map)):
                bench.run(int(rng.integers(period(bench)//2)))
                fate()
                log.save(frame)
                if rng.random() < 0.15: # The frame is saved, and is still in the ring.
                    raise Killed
        except Killed:
            deaths += 1

    frames = [Histogram.load(path) for path in sorted(tmp_path.iterdir())]
    assert_slices(bench, frames, keys, weights)
    assert was_full and deaths >= 2 and not warnings
    assert {info.late for info in whole(frames)} == {False, True}
    assert all(info.event_count % 700 == 0 and info.late == (info.event_count > 700) for info in whole(frames))


def test_a_frame_stays_until_the_next_is_asked_for(small):
    keys, _ = stream(small, np.random.default_rng(5), 900)
    start(small, keys, idle=100, events=300)
    small.finish()
    for _ in range(2):
        assert next(read(small)).info.start == 0
    assert [frame.info.start for frame in itertools.islice(read(small), 2)] == [0, 300]
    assert next(read(small)).info.start == 300


def test_a_link_that_loses_writes_and_garbles_words_changes_nothing(small):
    rng     = np.random.default_rng(6)
    keys, _ = stream(small, rng, 12_000)
    window  = small.get("page_address") + 4*RING_WINDOW
    faults  = []

    def garble(address, words):
        if rng.random() < (0.2 if address == window else 0.05):
            faults.append(address)
            words[rng.integers(len(words))] = int(rng.integers(2**32))

    start(small, keys, idle=60, events=400)
    driver = TrackerDriver(tap := Tap(small), small.csr_map)
    tap.on_read, tap.on_write = garble, lambda *_: "lose" if rng.random() < 0.1 else None
    assert_slices(small, list(read(small, driver)), keys)
    assert faults.count(window) > 3


def test_a_frame_that_never_reads_back_right_is_not_freed(small):
    start(small, np.arange(100), events=50)
    small.finish()
    window = small.get("page_address") + 4*RING_WINDOW
    spoilt = Tap(small, on_read=lambda address, words: address == window and [words[0], words[1] ^ 1, *words[2:]])
    with pytest.raises(LinkError, match="did not match its checksum"):
        next(read(small, TrackerDriver(spoilt, small.csr_map)))
    assert_slices(small, list(read(small)), np.arange(100))


@pytest.mark.parametrize("rival, error, text", [
    (lambda bench: next(read(bench)), BusyError, "another reader"),
    (lambda bench: bench.reset(),     CoreError, "has been reset"),
], ids=["reader", "reset"])
def test_a_reader_notices_that_frames_were_taken_from_it(small, rival, error, text):
    start(small, np.arange(900), idle=100, events=200)
    small.finish()
    with pytest.raises(error, match=text):
        for _ in read(small):
            rival(small)


def test_a_new_reader_goes_on_after_what_the_old_one_has_still_saved(small):
    start(small, np.arange(900), idle=100, events=100)
    small.finish()
    old, new = read(small), read(small)
    starts   = {next(old).info.start, next(new).info.start}
    with pytest.raises(BusyError):
        for frame in old:
            starts.add(frame.info.start)
    starts |= {frame.info.start for frame in new}
    assert starts == set(range(0, 1000, 100))


def test_a_stale_or_wild_write_frees_nothing(small):
    start(small, np.arange(900), idle=100, events=300)
    small.finish()
    first = small.get("ring_tail")
    next(itertools.islice(read(small), 1, None))
    tail, head = small.get("ring_tail"), small.get("ring_head")
    for position in (first, head + 1, head + 2**31):
        small.set("ring_free", position % 2**32)
        assert small.get("ring_tail") == tail != first

# Other commands -----------------------------------------------------------------------------------

def test_frames_keep_snapshots_and_inits_out(small):
    small.driver.frames.start(clocks=5000)
    for _ in range(40):
        small.run(151)
        assert {small.command(Command.TAKE), small.command(Command.INIT)} == {Refusal.STATE}
    for job in (small.histogram, small.driver.init):
        with pytest.raises(BusyError, match="cutting frames"):
            job()
    with pytest.raises(BusyError, match="running already"):
        small.driver.frames.start(events=10)
    list(read(small, until=lambda: True))
    small.hold()
    with pytest.raises(BusyError, match="holds a snapshot"):
        small.driver.frames.start(events=10)


def test_a_take_over_at_any_moment_leaves_each_event_in_the_ring_or_in_the_table(bench):
    rng           = np.random.default_rng(7)
    keys, weights = stream(bench, rng, 30_000)
    total         = np.zeros(2**bench.system.config.key_width, np.uint64)
    bench.play(keys, weights, 20*period(bench)*bench.system.config.sink_events//len(keys))
    while not bench.get("rig_done"):
        bench.driver.frames.start(clocks=int(rng.integers(1, 2000)))
        bench.run(int(rng.integers(period(bench)//4)))
        if rng.random() < 0.7: # As an older driver does, which does not stop the frames first.
            bench.command(Command.ADOPT)
        if rng.random() < 0.5:
            total += bench.histogram(take_over=True, clear=True)
        else:
            assert bench.driver.release()
        assert not bench.driver.frames.status().running
        total += sum(frame.to_numpy() for frame in read(bench, until=lambda: True))
    total += bench.histogram()
    assert np.array_equal(total, count(bench, *accepted(bench, keys, weights)))


def test_frames_that_were_taken_over_leave_no_flag_behind(small):
    small.driver.frames.start(clocks=50)
    small.play(np.arange(50_000) % 999, idle=3)
    small.until(lambda: small.fields("frame_status")["full"], step=1000)
    small.driver.init(take_over=True)
    small.driver.frames.discard()
    Replay(small.driver).snapshot_at(0)
    with small.driver.snapshot(take_over="trigger") as snapshot:
        assert not snapshot.info.late

    small.driver.frames.start(clocks=50)
    small.play(np.arange(50_000) % 999, idle=3)
    small.until(lambda: small.fields("frame_status")["full"], step=1000)
    small.driver.release()
    small.driver.frames.discard()
    small.driver.frames.start(clocks=10**6)
    assert not any(frame.info.late for frame in read(small, until=lambda: True))


def test_frames_without_an_event_clock_say_so_and_can_be_ended(small):
    notes  = []
    driver = TrackerDriver(small, small.csr_map, timeout=3, notify=notes.append)
    small.set_clock("event", 0)
    driver.frames.start(clocks=100)
    with pytest.raises(BusyError, match="cutting frames"), driver.snapshot():
        pass
    with pytest.raises(CoreError, match="waiting for the last frame"):
        list(read(small, driver, until=lambda: True))
    assert "event clock has stopped" in notes[0]
    assert driver.release() and not driver.frames.status().running


def test_bad_lengths_are_refused():
    with open_bench(SYSTEMS["log"]) as bench:
        with pytest.raises(CoreError, match="not initialised"):
            bench.driver.frames.start(events=4)
        for length in ({}, {"clocks": 0}, {"events": 3}, {"clocks": 5, "marker": True}, {"events": 2**64}):
            with pytest.raises(UsageError):
                bench.driver.frames.start(**length)
