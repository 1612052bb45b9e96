# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Nothing fails silently, and no reader can do harm: flags, drops, refusals, interrupts and resets."""

import numpy as np
import pytest
from migen import ClockDomain, Memory, run_simulation

from litex_conflation.common import Config
from litex_conflation.engines.event_side import EventSide
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.protocol import PAGE_ENTRIES, Command, Refusal, State
from litex_conflation.tracker import Tracker
from litex_conflation.tracker.page import Page
from test.helpers import systems
from test.helpers.bench import TOKEN, count, dense, mixed, open_bench
from test.helpers.host import page_check

READY, HELD, SCANNED, FAULT = 1, 2, 4, 8


@pytest.fixture(params=["TINY", "LOG_TINY"])
def tiny(request):
    with open_bench(getattr(systems, request.param)) as bench:
        yield bench


def small_tracker():
    config  = Config(key_width=2, schedule="0-1")
    tracker = Tracker(config, port := OnChipMemory(config), event_clk_freq=1e6)
    tracker.submodules += port
    return tracker, port


def add(bench, key, total):
    """Add `total` to one counter, and let it reach the memory."""
    bench.play(np.full(total, key))
    bench.finish()
    bench.run(100)

# Saturation ---------------------------------------------------------------------------------------

def test_counts_saturate_and_raise_a_flag(tiny):
    rng = np.random.default_rng(1)
    keys, weights = mixed(rng, 11, 9000), rng.integers(8, size=9000)
    tiny.restart()
    tiny.play(keys, weights)
    tiny.finish()
    with tiny.driver.snapshot() as snapshot:
        expected = count(tiny, keys, weights)
        assert 0 < np.count_nonzero(expected == 255) < np.count_nonzero(expected)
        assert np.array_equal(dense(snapshot), expected) and snapshot.info.saturated


def test_a_full_count_is_not_yet_saturated(tiny):
    tiny.restart()
    add(tiny, 5, 255)
    assert tiny.histogram()[5] == 255 and not tiny.driver.status().saturated
    add(tiny, 5, 1)
    assert tiny.histogram(clear=True)[5] == 255 and tiny.get("ev_pending") & FAULT
    assert not tiny.driver.status().saturated


@pytest.mark.parametrize("clear", [False, True])
@pytest.mark.parametrize("master, shadow", [(300, 1), (1, 300), (200, 200)])
def test_the_flag_belongs_to_the_interval_that_saturated(tiny, master, shadow, clear):
    tiny.restart()
    add(tiny, 9, master)
    with tiny.driver.snapshot(clear=clear) as snapshot:
        add(tiny, 9, shadow)
        assert (dense(snapshot)[9], snapshot.info.saturated) == (min(master, 255), master > 255)
    total = shadow + (0 if clear else master)
    with tiny.driver.snapshot() as snapshot:
        assert (dense(snapshot)[9], snapshot.info.saturated) == (min(total, 255), total > 255)

# Drops --------------------------------------------------------------------------------------------

def test_a_source_that_cannot_wait_has_its_drops_counted(tiny):
    """Events come three times as fast as the memory takes them. Each key is sent once."""
    keys = np.random.default_rng(2).permutation(2048)
    tiny.restart(375e6)
    tiny.play(keys)
    tiny.finish()
    with tiny.driver.snapshot(clear=True) as snapshot:
        counts = dense(snapshot)
        assert 1000 < snapshot.info.dropped == np.count_nonzero(counts == 0)
        assert counts.max() == 1 and counts.sum() == snapshot.events
    assert tiny.get("ev_pending") & FAULT
    with tiny.driver.snapshot() as snapshot:
        assert snapshot.info.dropped == 0


def test_each_interval_interrupts_for_its_own_first_drop(tiny):
    def overload():
        tiny.play(np.arange(2048))
        tiny.finish()
        tiny.run(200)

    def interrupted():
        pending = tiny.get("ev_pending")
        tiny.set("ev_pending", pending)
        return bool(pending & FAULT)

    tiny.restart(375e6)
    overload()
    with tiny.driver.snapshot(clear=True):
        overload()
        assert interrupted() and not interrupted()
    assert interrupted()
    tiny.histogram(clear=True)
    tiny.driver.init()
    assert not interrupted()


def test_a_reset_shows_no_old_counts_while_the_event_clock_stands(tiny):
    tiny.restart()
    for delay in range(8): # Wherever the FIFOs' pointers are.
        add(tiny, 1, 20 + delay)
        tiny.set_clock("event", 0)
        tiny.reset()
        tiny.run(50)
        assert (tiny.get("events"), tiny.get("reads")) == (0, 0)
        tiny.restart()


def test_events_before_and_during_init_count_as_dropped(tiny):
    tiny.restart()
    tiny.reset()
    tiny.play(np.arange(6000) % 2048)
    tiny.run(500)
    assert tiny.driver.status().dropped > 400
    tiny.driver.init()
    tiny.finish()
    with tiny.driver.snapshot() as snapshot:
        assert snapshot.info.dropped > 2048 and snapshot.info.dropped + snapshot.events == 6000
        assert np.array_equal(dense(snapshot), count(tiny, np.arange(6000) % 2048, part=slice(-snapshot.events, None)))


def test_events_before_init_wait(ideal):
    keys = np.array([0, 4095, 0, 4095, 7])
    ideal.reset()
    ideal.play(keys)
    ideal.run(1000)
    assert ideal.get("rig_sent") == 0
    ideal.driver.init()
    ideal.finish()
    assert np.array_equal(ideal.histogram(), count(ideal, keys))


@pytest.mark.parametrize("system", ["SDRAM", "LOG_SDRAM"])
def test_dram_must_be_calibrated_and_stay_so(system):
    with open_bench(getattr(systems, system)) as bench:
        bench.reset(calibrate=False)
        assert bench.command(Command.INIT) == Refusal.NOT_READY
        bench.restart()
        assert not bench.driver.status().memory_error
        for hardware_control in (0, 1):
            bench.set("sdram_dfii_control", hardware_control)
        assert bench.driver.status().memory_error
        bench.driver.init()
        assert not bench.driver.status().memory_error

# Commands -----------------------------------------------------------------------------------------

def test_commands_in_the_wrong_state_are_refused(ideal):
    def refuses_all_but(state, *allowed):
        for command in set(Command) - set(allowed):
            assert (ideal.command(command), ideal.state) == (Refusal.STATE, state), command
        for opcode, token in [(0, TOKEN), (7, TOKEN), (15, TOKEN), *((command, 0) for command in Command)]:
            assert (ideal.command(opcode, token), ideal.state) == (Refusal.INVALID, state)

    ideal.restart()
    ideal.reset()
    refuses_all_but(State.UNINITIALISED, Command.INIT)
    ideal.command(Command.INIT)
    refuses_all_but(State.INITIALISING)
    ideal.until(lambda: ideal.state == State.COUNTING)
    refuses_all_but(State.COUNTING, Command.INIT, Command.TAKE)
    ideal.set_clock("event", 0)
    ideal.command(Command.TAKE)
    refuses_all_but(State.FREEZING, Command.ADOPT, Command.RELEASE)
    assert (ideal.command(Command.RELEASE, TOKEN + 1), ideal.get("owner")) == (Refusal.NOT_OWNER, TOKEN)
    ideal.set_clock("event", 125e6)
    ideal.until(lambda: ideal.state == State.HELD)
    refuses_all_but(State.HELD, *set(Command) - {Command.TAKE})
    for command in (Command.INIT, Command.SCAN, Command.RELEASE, Command.CLEAR):
        assert (ideal.command(command, TOKEN + 1), ideal.get("owner")) == (Refusal.NOT_OWNER, TOKEN)
    assert [ideal.command(Command.SCAN) for _ in range(2)] == [Refusal.NONE, Refusal.STATE]


@pytest.mark.parametrize("then", [None, Command.TAKE, Command.INIT], ids=str)
def test_a_snapshot_can_be_given_up_while_the_event_clock_stands(ideal, then):
    keys = np.arange(100)
    ideal.restart()
    ideal.histogram(clear=True)
    ideal.play(keys)
    ideal.finish()
    ideal.set_clock("event", 0)
    for _ in range(3):
        assert [ideal.command(command) for command in (Command.TAKE, Command.RELEASE)] == [Refusal.NONE]*2
        assert (ideal.state, ideal.get("owner")) == (State.COUNTING, 0)
    ideal.set("ev_pending", HELD)
    assert then is None or ideal.command(then) == Refusal.NONE
    ideal.set_clock("event", 125e6)
    ideal.run(30_000)
    assert bool(ideal.get("ev_pending") & HELD) == (ideal.state == State.HELD) == (then == Command.TAKE)
    assert np.array_equal(ideal.histogram(take_over=True), count(ideal, keys[:0] if then == Command.INIT else keys))


def test_a_snapshot_can_be_given_up_at_any_moment(ideal):
    """Each snapshot after it is a new one, and so has at least the events that had come before its TAKE."""
    rng  = np.random.default_rng(5)
    keys = rng.integers(64, size=3_000_000)
    ideal.restart(latency=3)
    ideal.play(keys, rate=0.3)
    start = ideal.cycles
    ideal.hold()
    ideal.command(Command.RELEASE)
    for delay in np.unique(np.linspace(0, 1.2*(ideal.cycles - start), 400).astype(int)).tolist():
        ideal.until(lambda: ideal.state == State.COUNTING, step=1)
        ideal.command(Command.TAKE)
        ideal.run(delay)
        assert ideal.command(Command.RELEASE) == Refusal.NONE
        before = ideal.get("events")
        with ideal.driver.snapshot(clear=True) as snapshot:
            assert snapshot.events >= before
            expected = count(ideal, keys, part=slice(snapshot.start, snapshot.events))
            assert np.array_equal(dense(snapshot, last=63), expected)
    assert not ideal.get("rig_done")


def test_boot_id_stays_until_a_reset(ideal):
    seen = set()
    for wait in range(3): # Always with the same token.
        ideal.restart()
        ideal.run(100*wait)
        assert ideal.get("boot_id") == 0
        ideal.hold()
        seen.add(boot_id := ideal.get("boot_id"))
        ideal.driver.init(take_over=True)
        with ideal.driver.snapshot() as snapshot:
            assert snapshot.info.boot_id == boot_id != 0
    assert len(seen) == 3


def test_readers_that_die_or_babble_cost_no_event(ideal):
    rng  = np.random.default_rng(3)
    keys = mixed(rng, 12, 300_000)
    ideal.restart(stall=30)
    ideal.play(keys)
    harmless = [opcode for opcode in range(8) if opcode not in (Command.INIT, Command.CLEAR)]
    for _ in range(12):
        for _ in range(rng.integers(40)):
            ideal.command(int(rng.choice(harmless)), int(rng.integers(TOKEN, TOKEN + 2)))
            ideal.set(str(rng.choice(["scan_first", "scan_last", "scan_min"])), int(rng.choice([0, 3, 3000, 2**31])))
            ideal.run(int(rng.choice([0, 20, 300])))
        with ideal.driver.snapshot(take_over=True) as snapshot:
            assert np.array_equal(dense(snapshot, last=99)[:100], count(ideal, keys, part=slice(snapshot.events))[:100])
    assert snapshot.events < len(keys)
    ideal.finish()
    assert np.array_equal(ideal.histogram(), count(ideal, keys))


def test_reads_have_no_side_effects(ideal):
    ideal.restart()
    ideal.play(np.arange(3000))
    ideal.finish()
    ideal.hold()
    ideal.command(Command.SCAN)
    ideal.until(lambda: ideal.fields("page")["valid"])

    def everything():
        names = [name for name in ideal.csr_map.registers if name.startswith("tracker_") and name != "tracker_clocks"]
        return [ideal.get(name) for name in names], ideal.read(ideal.get("page_address"), 4096)

    assert everything() == everything()


@pytest.mark.parametrize("first, last, least, entries, more", [
    (0, 4095, 0, PAGE_ENTRIES, 1), (0, PAGE_ENTRIES - 1, 1, PAGE_ENTRIES, 0), (2990, 2**32 - 1, 1, 10, 0),
    (9, 8, 1, 0, 0), (4096, 2**32 - 1, 1, 0, 0), (0, 4095, 2, 0, 0), (0, 4095, 2**48 + 1, 0, 0),
])
def test_scan_limits(ideal, first, last, least, entries, more):
    ideal.restart()
    ideal.play(np.arange(3000))
    ideal.finish()
    ideal.hold()
    for name, value in [("scan_first", first), ("scan_last", last), ("scan_min", least)]:
        ideal.set(name, value)
    ideal.command(Command.SCAN)
    ideal.until(lambda: not ideal.fields("page")["busy"])
    assert ideal.fields("page") == {"entries": entries, "planes": int(entries > 0), "busy": 0, "valid": 1, "more": more}
    ideal.set("scan_first", first)
    assert not ideal.fields("page")["valid"]


def test_the_page_check_covers_all_three_planes():
    rng     = np.random.default_rng(6)
    entries = list(zip(rng.integers(2**32, size=20).tolist(), rng.integers(2**64, size=20, dtype="u8").tolist(),
        strict=True))
    page    = Page(Config(key_width=32, counter_width=64))

    def fill():
        for key, total in entries:
            yield [page.sink.valid.eq(1), page.sink.key.eq(key), page.sink.count.eq(total)]
            yield
        yield page.sink.valid.eq(0)
        yield
        assert (yield page.check) == page_check(entries, 32)

    run_simulation(page, fill())


def test_interrupts(ideal):
    ideal.restart()
    for expected, action in [(READY, lambda: None), (HELD, ideal.hold), (SCANNED, lambda: ideal.command(Command.SCAN))]:
        action()
        ideal.run(5000)
        assert ideal.get("ev_pending") == expected
        ideal.set("ev_pending", expected)


@pytest.mark.parametrize("event_clk_freq", [125e6, 17e6, 400e6])
def test_a_reset_in_mid_stream_leaves_nothing_behind(ideal, event_clk_freq):
    keys = mixed(np.random.default_rng(4), 12, 8000)
    ideal.restart(event_clk_freq)
    ideal.play(keys)
    ideal.run(1200)
    ideal.reset()
    ideal.command(Command.INIT)
    ideal.finish()
    with ideal.driver.snapshot() as snapshot:
        assert 0 < snapshot.events < len(keys)
        assert np.array_equal(dense(snapshot), count(ideal, keys, part=slice(-snapshot.events, None)))


def test_a_reset_of_one_clock_at_the_end_of_another():
    """The core must not seem awake for a clock in between, and lose the order of an init that starts then."""
    side = EventSide(Config(key_width=2), clock_domain="event", with_backpressure=True, name="core")
    side.cd_sys, side.cd_event = ClockDomain("sys"), ClockDomain("event")

    def resets():
        for gap in range(14):
            for level in [1, *[0]*gap, 1]:
                yield side.cd_sys.rst.eq(level)
                yield
            yield side.cd_sys.rst.eq(0)
            awake = []
            for _ in range(20):
                yield
                awake.append((yield side.awake))
            assert awake == sorted(awake) and awake[-1], gap

    run_simulation(side, resets(), clocks={"sys": 20, "core_sys": 20, "event": 4, "core_event": 4})


@pytest.mark.parametrize("serial, error", [(0, 0), (1, 1), (2**31, 1)])
def test_garbage_from_the_memory_raises_a_flag(serial, error):
    tracker, port = small_tracker()
    ram, = (special for special in port._fragment.specials if isinstance(special, Memory))

    def bench():
        for clock in range(100):
            if clock == 60:
                yield ram[3].eq(serial << 96)
                yield [tracker.sink.key.eq(3), tracker.sink.valid.eq(1)]
            yield
        assert (yield tracker.registers.writes.status) > 0
        assert (yield tracker.registers.status.fields.memory_error) == error

    run_simulation(tracker, bench())


def test_snapshot_numbers_never_wrap():
    tracker, _ = small_tracker()
    registers  = tracker.registers

    def take(serial):
        yield tracker.engine.serial.eq(serial)
        yield registers.command.fields.opcode.eq(int(Command.TAKE))
        yield registers.command.fields.token.eq(TOKEN)
        for strobe in (1, 0, 0):
            yield registers.command.re.eq(strobe)
            yield
        return (yield registers.status.fields.state), (yield registers.refused.fields.reason)

    def bench():
        for _ in range(60):
            yield
        assert (yield from take(2**32 - 1)) == (State.COUNTING, Refusal.EXHAUSTED)
        assert (yield from take(2**32 - 2))[0] == State.FREEZING

    run_simulation(tracker, bench())
