# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The stream port: its packets, what ends a train, and the driver's reads through it."""

import contextlib
import dataclasses
import json

import numpy as np
import pytest
from litex.soc.interconnect import stream

from litex_conflation.cli.main import main
from litex_conflation.common import Config, UsageError
from litex_conflation.engines.log import LogConfig
from litex_conflation.host import BusyError, FrameLog, Histogram, LinkError, TrackerDriver
from litex_conflation.memory import OnChipMemory
from litex_conflation.protocol import Command, Refusal, State
from litex_conflation.sim.system import System
from litex_conflation.tracker import Tracker
from test.helpers import frames as framing
from test.helpers import systems, tiny_hash
from test.helpers.bench import TOKEN, count, dense, open_bench
from test.helpers.packets import FaultyPackets, ask, items_in, received
from test.helpers.second_engine import OneAtATime, SerialConfig

full = pytest.mark.full


def streaming(system):
    return dataclasses.replace(system, with_stream=True)


# The first has four counts in a memory word, and its ring in the DRAM. The second has eight channels of such words.
LOG     = streaming(System(LogConfig(key_width=14, weight_width=32, events_per_clock=4), "ddr4", with_frames=True,
    ring_size=2**20, with_backpressure=False))
SYSTEMS = {
    "log":     LOG,
    "ddr4":    streaming(System(Config(key_width=13, weight_width=32, counter_width=40, schedule="0-6-20"), "ddr4")),
    "narrow":  streaming(System(Config(key_width=13, weight_width=3, counter_width=4, schedule="0-4"), "ddr4")),
    "onchip":  streaming(System(Config(key_width=13, weight_width=32, counter_width=64, schedule="0-4"), "onchip",
        with_frames=True)),
    "rldram3": streaming(systems.RLDRAM3_SHORT),
    "second":  streaming(systems.SECOND_ENGINE),
    "3 bits":  streaming(System(Config(key_width=3, weight_width=9, schedule="0-4"), "ddr3")),
}
FLOWS = streaming(tiny_hash.FLOWS)


@contextlib.contextmanager
def opened(system):
    with open_bench(system) as bench:
        bench.restart()
        bench.receive_packets(0)
        yield bench


@pytest.fixture
def bench():
    with opened(LOG) as bench:
        yield bench


@pytest.fixture(params=[pytest.param(name, marks=[full]*(name != "log")) for name in SYSTEMS])
def any_bench(request):
    with opened(SYSTEMS[request.param]) as bench:
        yield bench


def fill(bench, keys, weights=None):
    """Returns numpy's count."""
    weights = np.ones(len(keys), np.int64) if weights is None else weights
    bench.play(keys, weights, rate=None if bench.system.with_backpressure else 0.5)
    bench.finish()
    return count(bench, keys, weights)


def fill_unevenly(bench, seed=0):
    """Dense, sparse and empty stretches, with counts of every length. Gaps of every size lie between the last keys."""
    config, rng = bench.system.config, np.random.default_rng(seed)
    size        = 2**config.key_width
    keys        = np.concatenate([np.arange(size//8), rng.integers(size//4, size=size//16), [size - 1]*300,
        size//4 + np.cumsum([16*n + 7 for n in (1, 2, 15, 16, 30, 31, 32, 33, 63, 64, 65)])]) % size
    weights     = rng.integers(config.max_weight + 1, size=len(keys)) >> 8*rng.integers(5, size=len(keys))
    weights[keys == size - 1] = config.max_weight
    return fill(bench, keys, weights if config.weight_width else None)


def as_items(counts, first=0, last=2**32, least=1):
    return {key: value for key, value in enumerate(counts.tolist()) if first <= key <= last and value >= least}

# Packets ------------------------------------------------------------------------------------------

@pytest.mark.parametrize("stall", [0, 200])
def test_one_write_sends_the_whole_snapshot(any_bench, stall):
    bench, expected = any_bench, fill_unevenly(any_bench, stall)
    bench.hold()
    bench.set("rig_stall", stall)
    bench.set("stream_send", TOKEN << 4)
    packets = received(bench)
    assert items_in(packets) == as_items(expected)
    assert (packets[0].start, packets[-1].end) == (0, packets[0].planes*2**28)
    assert [each.ending for each in packets] == [1]*(len(packets) - 1) + [2]
    assert {(each.kind, each.boot_id, each.run, each.serial) for each in packets} == {
        (0, bench.get("boot_id"), bench.get("run"), 0)}


def test_words_that_are_about_the_longest_step_apart(bench):
    """A group has eight addresses, so these are 256, 257, 255, 258 and 254 apart."""
    expected = fill(bench, 16*32*np.arange(6), np.array([1, 1, 256, 1, 2**16, 1]))
    bench.hold()
    bench.set("stream_send", TOKEN << 4)
    assert items_in(received(bench)) == as_items(expected)


def test_any_part_can_be_asked_for_again(any_bench):
    bench, expected, rng = any_bench, fill_unevenly(any_bench), np.random.default_rng(1)
    bench.hold()
    for tag, least in enumerate([0, 1, 2, 300, 2**33, 2**63, 0, 0, 0, 0]):
        first, last = sorted(rng.integers(int(len(expected)*1.2), size=2).tolist())
        ask(bench, first=first, last=last, min=least, tag=tag)
        packets = received(bench)
        assert items_in(packets) == as_items(expected, first & ~15, last | 15, max(least, 1))
        assert (packets[0].start, packets[-1].end) == (first//16*packets[0].planes, (last//16 + 1)*packets[0].planes)
        assert {each.tag for each in packets} == {tag}


@pytest.mark.parametrize("most, words", [(255, 1024), (2**16 - 1, 2048), (0, 0)])
def test_counts_take_the_bytes_that_they_need(bench, most, words):
    fill(bench, np.arange(2**14), np.random.default_rng(2).integers(most//2, most + 1, 2**14))
    bench.hold()
    ask(bench)
    packets = received(bench)
    assert (sum(each.words for each in packets), len(packets)) == (words, words//58 + 1)


def test_a_train_has_no_more_packets_than_were_asked_for(bench):
    expected = fill(bench, np.arange(2**14))
    bench.hold()
    for most in (1, 2, 5):
        ask(bench, packets=most)
        packets = received(bench)
        assert [each.ending for each in packets] == [1]*(most - 1) + [2]
        assert items_in(packets) == as_items(expected, last=most*58*16 - 1)


def test_a_request_needs_the_snapshots_token_and_else_disturbs_nothing(bench):
    expected = fill(bench, np.arange(2**14))
    for request in ({"token": 0}, {}, {"ring": True}):
        ask(bench, **request)
        assert not received(bench) and bench.fields("stream_status")["refused"]
    bench.hold()
    ask(bench)
    assert not bench.fields("stream_status")["refused"]
    ask(bench, token=TOKEN + 1, last=0)
    assert bench.fields("stream_status") == {"busy": 1, "refused": 1}
    assert items_in(received(bench)) == as_items(expected)


@pytest.mark.parametrize("stall", [0, 128, 256])
def test_a_train_that_is_cut_off_tells_the_truth_and_holds_nothing_up(any_bench, stall):
    """With a stall of 256, the port takes nothing until the core has obeyed."""
    bench, expected, rng = any_bench, fill_unevenly(any_bench), np.random.default_rng(stall)
    for command in [Command.SCAN, Command.ADOPT, Command.RELEASE, None]*4 + [Command.CLEAR]:
        bench.hold()
        serial = bench.get("serial")
        bench.set("rig_stall", stall)
        ask(bench, tag=1)
        bench.run(int(600**rng.random()))
        if command:
            assert bench.command(command, TOKEN + (command == Command.ADOPT)) == Refusal.NONE
            bench.until(lambda: bench.state != State.RELEASING and not bench.fields("page")["busy"], limit=50_000)
        else:
            ask(bench, tag=2)
        if command == Command.SCAN:
            assert bench.fields("page")["entries"] == min(np.count_nonzero(expected), 1020)
        bench.set("rig_stall", 0)
        packets = received(bench)
        if cut := [each for each in packets if each.tag == 1]:
            group, plane = divmod(cut[-1].end, cut[-1].planes)
            told         = np.concatenate([expected[:16*group], expected[16*group:][:16] & np.uint64(256**plane - 1)])
            assert items_in(cut) == as_items(told) and {each.serial for each in cut if each.words} <= {serial}
        assert command or items_in(packets[len(cut):]) == as_items(expected)
        bench.driver.release()
    assert not bench.histogram().any()

# The driver ---------------------------------------------------------------------------------------

def test_the_driver_reads_through_the_port(any_bench):
    bench, expected = any_bench, fill_unevenly(any_bench)
    with bench.driver.snapshot() as snapshot:
        told, top = [], len(expected) - 1
        assert np.array_equal(dense(snapshot, progress=lambda *both: told.append(both)), expected)
        assert told[-1] == (top + 1, top + 1) and not bench.fields("page")["entries"]
        for first, last, least in [(1, top - 1, 1), (top//3, top//3, 1), (0, top, 3), (0, top, 2**64 - 1)]:
            assert dict(snapshot.read(first=first, last=last, min_count=least).items()) == as_items(expected, first,
                last, least)
        assert snapshot.top(3) == snapshot.read().top(3)


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_it_asks_again_for_packets_that_are_lost_or_damaged(bench, share):
    rng, link = np.random.default_rng(3), FaultyPackets(bench, share)
    for _ in range(3): # Late packets of one snapshot come while the next is read.
        expected = fill(bench, keys := rng.integers(2**14, size=20_000), rng.integers(2**20, size=len(keys)))
        with TrackerDriver(link, bench.csr_map).snapshot(clear=True) as snapshot:
            assert np.array_equal(dense(snapshot), expected)
    assert len(set(link.fates)) == 5


def test_a_link_that_loses_every_packet_is_an_error(bench):
    link                 = FaultyPackets(bench, 0)
    link.receive_packets = lambda seconds: bench.receive_packets(seconds)[:0]
    with pytest.raises(LinkError, match="lost or damaged"), TrackerDriver(link, bench.csr_map).snapshot() as snapshot:
        snapshot.read()
    assert bench.state == State.COUNTING


def test_a_minimum_that_someone_else_has_written_is_noticed(bench):
    expected, link, rivals = fill_unevenly(bench), FaultyPackets(bench, 0), [300, 2**40]

    def write(address, words):
        if address == bench.csr_map.register("tracker_stream_send").address and rivals:
            bench.set("stream_min", rivals.pop())
        bench.write(address, words)

    link.write = write
    with TrackerDriver(link, bench.csr_map).snapshot() as snapshot:
        assert np.array_equal(dense(snapshot), expected) and not rivals


def test_the_user_is_told_of_a_sink_that_is_never_ready(bench, monkeypatch):
    monkeypatch.setattr("litex_conflation.host.driver._trains._SUSPICIOUS", 0.02)
    expected, told = fill_unevenly(bench), []
    bench.set("rig_stall", 256)
    driver = TrackerDriver(bench, bench.csr_map, notify=lambda text: (told.append(text), bench.set("rig_stall", 0)))
    with driver.snapshot() as snapshot:
        assert np.array_equal(dense(snapshot), expected)
    assert len(told) == 1 and "its sink may not be ready" in told[0]


@pytest.mark.parametrize("says_so", [False, True])
def test_an_engine_with_entries_of_its_own_must_say_that_they_wait(says_so):
    class Filtered(OneAtATime):
        scan_can_wait = says_so

        def __init__(self, config, port, **options):
            super().__init__(config, port, **options)
            self.entries = stream.Endpoint(self.entries.description)

    config = SerialConfig(key_width=4)
    with contextlib.nullcontext() if says_so else pytest.raises(UsageError, match="those of Filtered do"):
        Tracker(config, OnChipMemory(config), event_clk_freq=10**8, engine=Filtered, with_stream=True)


@pytest.mark.parametrize("pages", [1, 5])
def test_a_take_over_is_noticed(bench, pages):
    """After the fifth part, all the packets have come."""
    fill(bench, np.arange(2**14))
    with TrackerDriver(FaultyPackets(bench, 0, room=4), bench.csr_map).snapshot() as snapshot:
        parts = snapshot.pages()
        for _ in range(pages):
            next(parts)
        bench.driver.release()
        with pytest.raises(BusyError):
            list(parts)


def test_frames_come_in_batches_that_stay_in_the_ring_until_the_next(bench, tmp_path):
    """The ring's positions wrap within these frames."""
    keys, weights = framing.stream(bench, np.random.default_rng(4), 6000)
    framing.start(bench, keys, weights, rate=0.02, events=500)
    bench.finish()
    bench.driver.frames.stop()
    bench.until(lambda: not bench.fields("frame_status")["running"])
    driver = TrackerDriver(FaultyPackets(bench, 0.1), bench.csr_map)
    first  = next(driver.frames.batches())
    log    = FrameLog(tmp_path)
    log.save_all(first[:5]) # Then its reader dies.
    paths  = [path for batch in driver.frames.batches() for path in log.save_all(batch)]
    assert len(first) >= 12 and paths == sorted(tmp_path.iterdir()) and not driver.frames.status().stored_words
    framing.assert_slices(bench, [Histogram.load(path) for path in paths], keys, weights)


@pytest.mark.parametrize("name", ["log", pytest.param("onchip", marks=full)])
def test_the_rings_window_can_be_read_beside_a_train(name):
    with opened(SYSTEMS[name]) as bench:
        framing.start(bench, np.arange(1500), np.arange(1500) + 7, rate=0.1, events=500)
        bench.finish()
        bench.driver.frames.stop()
        bench.until(lambda: not bench.fields("frame_status")["running"])
        first = bench.get("ring_tail") - 32
        bench.set("ring_window", first)
        ask(bench, ring=True, token=0, first=first, last=first + 1023)
        window = bench.read(bench.get("page_address") + 0x3000, 1024)
        assert items_in(received(bench)) == {first + n: word for n, word in enumerate(window) if word}
        assert not any(window[:32]) and any(window)

# Rates --------------------------------------------------------------------------------------------

@pytest.mark.parametrize("rate, weight, least", [(0.25, 1, 2.8), (0.25, 2**32 - 1, 2.3), (3, 1, 0)])
def test_a_full_table_leaves_quickly_beside_a_source_that_cannot_wait(bench, rate, weight, least):
    """In keys a clock. With so few keys, the request and the polls count for much."""
    keys    = np.concatenate([np.arange(2**14), np.random.default_rng(5).integers(2**14, size=int(200_000*rate))])
    weights = np.full(len(keys), weight)
    bench.play(keys, weights, rate=rate)
    bench.until(lambda: bench.get("rig_sent") > 2**14 + 20_000*rate, step=1000)
    with bench.driver.snapshot() as snapshot:
        start, counts = bench.cycles, dense(snapshot)
        assert 2**14/(bench.cycles - start) > least and not bench.get("rig_done")
    bench.finish()
    assert counts.all() and np.array_equal(counts, count(bench, keys, weights, slice(snapshot.events)))
    assert not bench.get("dropped")

# Records ------------------------------------------------------------------------------------------

@pytest.mark.parametrize("system", [FLOWS, pytest.param(streaming(tiny_hash.TINY), marks=full)], ids=["flows", "tiny"])
def test_records_and_their_frames(system):
    with tiny_hash.started(system) as bench:
        bench.driver = TrackerDriver(link := FaultyPackets(bench, 0.05), bench.csr_map)
        with bench.driver.snapshot() as snapshot:
            assert len(snapshot.read()) == 0
        chunk     = tiny_hash.awkward(system.config, np.random.default_rng(6), 8000, 200)
        reference = tiny_hash.play(bench, chunk, rate=0.1)
        bench.run(40_000)
        with bench.driver.snapshot(clear=True) as snapshot:
            reference.check(whole := snapshot.read())
            assert snapshot.read(min_count=40).items() == [item for item in whole.items() if item[1] >= 40]
        assert link.fates and not bench.fields("page")["entries"]
        bench.driver.frames.start(clocks=15_000)
        for frame in framing.read(bench):
            reference.clear()
            reference.check(frame)
        assert frame.info.events == 8000


def test_bench_reads_through_the_port_and_reports_the_clocks(tmp_path):
    options = ["--engine", "log", "--key-width", "14", "--weight-width", "32", "--events-per-clock", "4", "--rate", "1",
        "--with-frames", "--ring-size", "1M", "--with-stream", "--pattern", "sweep", "--count", "40000"]
    assert main(["bench", *options, "--snapshot-at", "20000", "--report", str(tmp_path/"r.json")]) == 0
    report = json.loads((tmp_path/"r.json").read_text())
    for each in (report, *report["snapshots"]):
        assert 2**14/4 < each["read_cycles"] < 2**14/1.5
