# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The driver against the simulated tracker, with faults on the bus and rival readers."""

import contextlib
import dataclasses
import itertools

import numpy as np
import pytest

from litex_conflation import protocol
from litex_conflation.common import Config, UsageError
from litex_conflation.host import BuildMismatchError, BusyError, CoreError, LinkError, TrackerDriver
from litex_conflation.host.driver.snapshot import decode_planes
from litex_conflation.protocol import Command, State
from litex_conflation.sim.system import System
from test.helpers.host import LOSSY, PLAIN, Tap, counted, replay, started

KEYS = np.concatenate([[0, 2**14 - 1], np.random.default_rng(1).zipf(1.2, 12_000)*37 % 2**14])


class Died(BaseException):
    pass


@pytest.fixture
def bench():
    with started(PLAIN) as bench:
        yield bench


@pytest.fixture
def loaded(bench):
    replay(bench, KEYS)
    return bench


def tapped(bench, **hooks):
    driver = TrackerDriver(tap := Tap(bench), bench.csr_map, timeout=600)
    vars(tap).update(hooks)
    return driver


def read(driver, **options):
    with driver.snapshot(**options) as snapshot:
        return snapshot.read()


def command(bench, opcode, token):
    bench.csr_map.write(bench, "tracker_command", protocol.pack("command", opcode=opcode, token=token))
    bench.run(1000)


def in_page(bench, address):
    return 0 <= address - bench.csr_map.regions["tracker_page"] < protocol.PAGE_BYTES

# Finding the core ---------------------------------------------------------------------------------

def test_configuration_and_status(loaded):
    config, status = loaded.driver.config, loaded.driver.status()
    assert (config.key_width, config.weight_width, config.counter_width) == (14, 0, 48)
    assert (config.engine, config.depth, config.backpressure, config.version[0]) == ("fabric", 6, True, 1)
    assert (status.state, status.events, status.dropped, status.run) == (State.COUNTING, len(KEYS), 0, 1)


def test_several_trackers(bench):
    def doubled(table):
        return {**table, **{name.replace("tracker_", "other_"): value for name, value in table.items()}}

    csr_map = dataclasses.replace(bench.csr_map, registers=doubled(bench.csr_map.registers),
        constants=doubled(bench.csr_map.constants))
    assert TrackerDriver(bench, csr_map, name="other").name == "other"
    with pytest.raises(UsageError, match="--name: other, tracker"):
        TrackerDriver(bench, csr_map)
    with pytest.raises(UsageError, match="no tracker 'third'"):
        TrackerDriver(bench, csr_map, name="third")


def test_csr_csv_of_another_build(bench):
    with started(LOSSY, init=False) as other, pytest.raises(BuildMismatchError, match="from another build"):
        TrackerDriver(bench, other.csr_map)
    moved = {name: old._replace(address=old.address + 4) for name, old in bench.csr_map.registers.items()}
    with pytest.raises(BuildMismatchError, match="no tracker where"):
        TrackerDriver(tap := Tap(bench), dataclasses.replace(bench.csr_map, registers=moved))
    assert [length for _, length in tap.reads] == [1]


def test_later_major_version(bench):
    def later(_address, words):
        if len(words) > 1:
            words[1] += 0x200

    with pytest.raises(BuildMismatchError, match=rf"version 3\.{protocol.VERSION_MINOR} "):
        TrackerDriver(Tap(bench, on_read=later), bench.csr_map)


def test_snapshot_before_init():
    with started(PLAIN, init=False) as bench, pytest.raises(CoreError, match="not initialised"):
        read(bench.driver)

# Reading ------------------------------------------------------------------------------------------

def test_filters_and_top(loaded):
    expected = counted(KEYS)
    assert len(expected) > 2*protocol.PAGE_ENTRIES
    with loaded.driver.snapshot() as snapshot:
        assert snapshot.read().items() == expected and snapshot.info.complete
        for first, last, lowest in [(0, 0, 1), (2**14 - 1, None, 0), (37, 9000, 1), (5, None, 3), (0, None, 2**64 - 1)]:
            assert snapshot.read(first=first, last=last, min_count=lowest).items() == [
                (key, count) for key, count in expected if first <= key <= (2**14 if last is None else last)
                and count >= lowest]
        assert not snapshot.info.complete
        for count in (1, 10, 1500, 20_000):
            assert snapshot.top(count) == sorted(expected, key=lambda item: -item[1])[:count]
        for options in ({"last": 2**14}, {"first": 5, "last": 4}, {"min_count": -1}):
            with pytest.raises(UsageError):
                snapshot.pages(**options)
    with pytest.raises(BusyError, match="no longer held"):
        snapshot.read()


def test_two_read_outs_side_by_side(loaded):
    with loaded.driver.snapshot() as snapshot:
        low, whole = snapshot.pages(last=7), snapshot.pages()
        assert [sum(counts.sum() for _, counts in pages) for pages in (low, whole)] == [np.sum(KEYS <= 7), len(KEYS)]


@pytest.mark.parametrize("entries", [0, 1019, 1020, 1021, 2040])
def test_page_boundaries(bench, entries):
    for keys in (np.arange(entries), 2**14 - 1 - np.arange(entries)):
        replay(bench, keys)
        assert read(bench.driver, clear=True).items() == counted(keys)


def test_three_planes():
    entry  = (2**64 - 2) << 32 | 7
    planes = np.array([[entry >> 32*plane & 0xffffffff] for plane in range(3)], np.uint64)
    assert [array.tolist() for array in decode_planes(planes, 32)] == [[7], [2**64 - 2]]


@pytest.mark.full
def test_a_count_that_needs_the_third_plane():
    with started(System(Config(key_width=16, weight_width=32, counter_width=64, schedule="0-3"), "ideal")) as bench:
        replay(bench, [5] + [2**16 - 1]*70_000, np.full(70_001, 2**32 - 1))
        assert read(bench.driver).items() == [(5, 2**32 - 1), (2**16 - 1, 70_000*(2**32 - 1))]


def test_drops_and_saturation_stay_with_their_interval():
    with started(LOSSY, init=False) as bench:
        replay(bench, [1]*25, np.ones(25))
        dropped = bench.driver.status().dropped
        bench.driver.init()
        replay(bench, [3]*20 + [255, 9], np.array([2**32 - 1]*21 + [5]), idle=8)
        result = read(bench.driver, clear=True)
        assert result.items() == [(3, 2**36 - 1), (9, 5), (255, 2**32 - 1)]
        assert (dropped, result.info.dropped, result.info.saturated, len(result.info.warnings)) == (25, 25, True, 2)
        assert read(bench.driver).info.warnings == []


def cost(bench, keys):
    """The round trips of a whole session without repeated polls, its bytes, and the page's bursts."""
    replay(bench, keys)
    driver = tapped(bench)
    with bench.without_events():
        assert read(driver).items() == counted(keys)
    scans  = [access for access, _ in itertools.groupby(driver.bus.reads)]
    polls  = sum(min(len(list(same)), 3) - 1 for _, same in itertools.groupby(driver.bus.reads))
    bursts = [min(length - offset, 255) for address, length in scans if in_page(bench, address)
        for offset in range(0, length, 255)]
    others = [length for address, length in scans if not in_page(bench, address)]
    return len(bursts) + len(others) + polls, 4*(sum(bursts) + sum(others) + polls*max(others)), bursts


def test_dense_read_out_is_in_full_bursts(bench):
    _, size, bursts = cost(bench, np.arange(16*protocol.PAGE_ENTRIES))
    assert set(bursts) == {255} and size <= 5*16*protocol.PAGE_ENTRIES


@pytest.mark.parametrize("width", [14, pytest.param(24, marks=pytest.mark.full)])
def test_sparse_read_out_takes_few_round_trips(width):
    keys = np.random.default_rng(2).choice(2**width, 1000, replace=False)
    with started(System(Config(key_width=width, schedule="0-6"), "ideal")) as bench:
        assert cost(bench, np.concatenate([keys, [keys[0]]*300]))[0] <= 40


def test_top_leaves_most_counters_in_the_core(bench):
    keys = np.concatenate([np.arange(2**14), [9000]*5, [16_000]*3])
    replay(bench, keys)
    with (driver := tapped(bench)).snapshot() as snapshot:
        assert snapshot.top(3) == [(9000, 6), (16_000, 4), (0, 1)]
    assert sum(length for address, length in driver.bus.reads if in_page(bench, address)) == protocol.PAGE_ENTRIES + 2

# Readers that fail, and rivals --------------------------------------------------------------------

def test_an_exception_releases_and_never_clears(loaded):
    with pytest.raises(KeyboardInterrupt), loaded.driver.snapshot(clear=True) as snapshot:
        snapshot.read()
        raise KeyboardInterrupt
    assert loaded.driver.status().state == State.COUNTING
    assert read(loaded.driver, clear=True).items() == counted(KEYS)
    after = read(loaded.driver)
    assert (len(after), after.info.interval, after.info.start) == (0, 1, len(KEYS))


def test_death_at_every_access(bench):
    """Under load, and with no chance to clean up. The last file of each interval counts."""
    keys  = np.random.default_rng(3).integers(0, 1500, 100_000)
    saved = {}
    replay(bench, keys, idle=30, wait=False)
    for lifetime in itertools.count():
        def live(*_, left=iter(range(lifetime))): # noqa: B008
            if next(left, None) is None:
                raise Died

        with contextlib.suppress(Died):
            with tapped(bench, on_read=live, on_write=live).snapshot(clear=True, take_over=True) as snapshot:
                saved[snapshot.info.interval] = snapshot.read()
            break
    assert lifetime > 15 and len(saved) > 1 and not bench.csr_map.read(bench, "rig_done")
    last = read(bench.driver, take_over=True)
    saved[last.info.interval] = last
    assert np.array_equal(sum(map(np.asarray, saved.values())), np.bincount(keys[:last.info.events], minlength=2**14))


@pytest.mark.parametrize("token, holder", [(protocol.TOKEN_FIRMWARE, "the firmware"), (0x1234, "a host")])
def test_a_held_snapshot_is_busy_until_taken_over(loaded, token, holder):
    command(loaded, Command.TAKE, token)
    replay(loaded, [1, 2, 3])
    for attempt in (lambda: read(loaded.driver), loaded.driver.init):
        with pytest.raises(BusyError, match=f"busy: {holder}.* holds"):
            attempt()
    assert loaded.driver.status().owner == token
    assert read(loaded.driver, take_over=True).items() == counted(KEYS)
    command(loaded, Command.TAKE, token)
    assert [loaded.driver.release(), loaded.driver.release()] == [True, False]
    assert read(loaded.driver).total == len(KEYS) + 3
    command(loaded, Command.TAKE, token)
    loaded.driver.init(take_over=True)
    assert read(loaded.driver).items() == []


@pytest.mark.parametrize("rival", ["takes", "takes over", "takes over and releases", "scribbles"])
def test_a_rival_at_every_access(bench, rival):
    keys, outcomes = np.arange(1100), set()
    for moment in itertools.count():
        def interfere(*_, moment=moment, clock=(clock := itertools.count())): # noqa: B008
            if next(clock) != moment:
                return
            if rival != "scribbles":
                command(bench, Command.TAKE if rival == "takes" else Command.ADOPT, 0x999)
            bench.csr_map.write(bench, "tracker_scan_first", 500)
            command(bench, Command.SCAN, 0x999)
            if rival == "takes over and releases":
                command(bench, Command.RELEASE, 0x999)

        replay(bench, keys)
        try:
            assert read(tapped(bench, on_read=interfere, on_write=interfere), clear=True).items() == counted(keys)
            outcomes.add("read")
            assert read(bench.driver, take_over=True).items() == []
        except BusyError:
            outcomes.add("busy")
            assert read(bench.driver, take_over=True, clear=True).items() == counted(keys)
        if next(clock) <= moment:
            break
    assert outcomes == ({"read"} if rival == "scribbles" else {"read", "busy"})

# Faulty links -------------------------------------------------------------------------------------

def test_lost_writes(loaded):
    seen = set()

    def lose_the_first_of_each(address, words):
        if (address, *words) not in seen:
            seen.add((address, *words))
            return "lose"

    driver = tapped(loaded, on_write=lose_the_first_of_each)
    assert read(driver, clear=True).items() == counted(KEYS)
    driver.init()
    assert driver.status().run == 2
    with pytest.raises(CoreError, match="did not carry out TAKE"):
        read(tapped(loaded, on_write=lambda *_: "lose"))


def test_one_bus_time_out_at_every_read(bench):
    replay(bench, keys := np.arange(1100))
    for moment in itertools.count():
        def time_out(_address, words, moment=moment, clock=(clock := itertools.count())): # noqa: B008
            return [0xffffffff]*len(words) if next(clock) == moment else None

        assert read(tapped(bench, on_read=time_out)).items() == counted(keys)
        if next(clock) <= moment:
            break


@pytest.mark.parametrize("word", [0, 0xffffffff])
@pytest.mark.parametrize("page_only", [False, True])
def test_a_dead_bus_is_never_a_count(loaded, word, page_only):
    def dead(address, words):
        return [word]*len(words) if in_page(loaded, address) or not page_only else None

    with pytest.raises(LinkError):
        read(tapped(loaded, on_read=dead), clear=True)
    assert read(loaded.driver).items() == counted(KEYS)


def test_a_flipped_bit_clears_nothing(loaded):
    def flip(address, words):
        if in_page(loaded, address):
            words[3] ^= 1 << 25

    with pytest.raises(LinkError, match="did not read back"):
        read(tapped(loaded, on_read=flip), clear=True)
    assert read(loaded.driver).items() == counted(KEYS)


def test_a_core_without_page_checks_must_still_add_up(loaded):
    """It poses as one of version 1.0."""
    def older(address, words):
        if in_page(loaded, address):
            words[3] ^= 1 << 25
        elif len(words) > 1:
            words[1] &= ~0xff

    with pytest.raises(CoreError, match="the counts add up to"):
        read(TrackerDriver(Tap(loaded, on_read=older), loaded.csr_map), clear=True)


def test_a_csr_csv_without_the_newer_registers_is_refused(bench):
    registers = {name: register for name, register in bench.csr_map.registers.items() if "boot_id" not in name}
    with pytest.raises(BuildMismatchError, match="from another build"):
        TrackerDriver(bench, dataclasses.replace(bench.csr_map, registers=registers))


@pytest.mark.parametrize("fault", ["repeats the last reply", "comes from the last snapshot"])
@pytest.mark.parametrize("plane", [0, 1])
def test_a_wrong_reply_from_the_page_is_read_again(plane, fault):
    """With weights, no total gives it away."""
    rng, replies = np.random.default_rng(4), []

    def record(address, words):
        if in_page(bench, address):
            replies.append(words)
            if len(replies) == 3 + plane:
                return replies[-2] if fault == "repeats the last reply" else replies[-3]

    with started(LOSSY) as bench:
        driver = tapped(bench, on_read=record)
        for _ in range(2):
            replay(bench, np.arange(256), weights := rng.integers(2**24, 2**32, size=256), idle=8)
            assert read(driver, clear=True).items() == list(enumerate(weights.tolist()))
    assert len(replies) == 6


def test_one_wrong_word_at_every_place_changes_nothing():
    """Over UDP, a late reply can answer any request. Here it is a 0, or a state with every flag set."""
    weights = np.random.default_rng(5).integers(2**24, 2**32, size=4)
    with started(LOSSY) as bench:
        replay(bench, np.arange(4), weights, idle=8)
        right = read(bench.driver).info
        for wrong in (0, 0x7c):
            for moment in itertools.count():
                def spoil(_address, words, wrong=wrong, moment=moment, clock=(clock := itertools.count())): # noqa: B008
                    return [wrong if next(clock) == moment else word for word in words]

                with contextlib.suppress(BuildMismatchError): # The very first word is read only once.
                    found = read(TrackerDriver(Tap(bench, on_read=spoil), bench.csr_map), take_over=True)
                    assert found.items() == list(enumerate(weights.tolist())), moment
                    end, live = (bench.csr_map.read(bench, f"tracker_snapshot_{n}") for n in ("end_clock", "live"))
                    assert found.info == dataclasses.replace(right, time=found.info.time, serial=found.info.serial,
                        end_clock=end, live_clocks=live), moment
                if next(clock) <= moment:
                    break


def test_a_repeated_take_does_not_get_an_unsaved_snapshot_cleared(loaded):
    def repeat_the_take(_address, words):
        fields = protocol.unpack("command", words[0])
        if fields["opcode"] == Command.CLEAR and not loaded.driver.status().interval:
            command(loaded, Command.CLEAR, fields["token"])
            replay(loaded, [1, 2, 3])
            command(loaded, Command.TAKE, fields["token"])
            return "lose"

    assert read(tapped(loaded, on_write=repeat_the_take), clear=True).items() == counted(KEYS)
    assert read(loaded.driver).items() == counted([1, 2, 3])


def test_another_readers_clear_is_not_taken_for_ours(loaded):
    def overtake(_address, words):
        if protocol.unpack("command", words[0])["opcode"] == Command.CLEAR:
            command(loaded, Command.ADOPT, 0x999)
            command(loaded, Command.CLEAR, 0x999)

    with pytest.raises(BusyError, match="taken over"):
        read(tapped(loaded, on_write=overtake), clear=True)


def test_a_stopped_event_clock_leaves_no_snapshot_owned(loaded, caplog):
    loaded.set_clock("event", 0)
    with pytest.raises(CoreError, match="after 3 s of waiting for the snapshot's last .*: the event clock has stopped"):
        read(TrackerDriver(loaded, loaded.csr_map, timeout=3))
    assert loaded.driver.status().owner == 0
    assert caplog.text.count("the event clock has stopped") == 1

    command(loaded, Command.TAKE, 0x999) # A reader that is then killed.
    assert loaded.driver.release() and not loaded.driver.status().held
    loaded.set_clock("event", 125e6)
    assert read(loaded.driver).items() == counted(KEYS)


def test_a_count_that_carries_between_its_words(bench):
    base   = bench.csr_map.register("tracker_identity").address
    index  = (bench.csr_map.register("tracker_events").address - base)//4
    bursts = iter([(0, 2), (1, 7), (1, 9)]) # The first has the upper word from before the carry.

    def carry(_address, words):
        words[index:index + 2] = next(bursts)

    assert tapped(bench, on_read=carry).status().events == 2**32 + 7
