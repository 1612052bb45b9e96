# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Types into the real firmware's console, on the simulated CPU."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from litex.soc.integration.builder import Builder
from litex.soc.interconnect.csr import CSRStorage
from migen import If

from litex_conflation.common import UsageError
from litex_conflation.firmware import FirmwareBuilder, add_firmware
from litex_conflation.frontend.source import DEFAULT_SEED, add_random_source
from litex_conflation.host import BusyError
from litex_conflation.host.sequence import source_events
from litex_conflation.sim.models.memories import IdealMemory
from litex_conflation.sim.soc import SimulatedSoC
from litex_conflation.sim.soc.build import build_soc
from litex_conflation.sim.soc.simulation import Simulation
from litex_conflation.soc import add_tracker
from test.helpers.soc import replay

TIMEOUT = 120


def ask(sim, line):
    return sim.console.command(line, timeout=TIMEOUT)


def rows(printed):
    """A chart's rows, each as its numbers."""
    return [tuple(map(int, row.split())) for row in re.findall(r"(?m)^([ \d]*\d)[ +]#*$", printed)]


def events_in(printed):
    return int(re.search(r"Snapshot \d+: (\d+) events", printed)[1])


def run_source(sim, arguments):
    assert ask(sim, f"start {arguments}") == "Started.\n"
    for _ in range(1000):
        if "source   stopped" in ask(sim, "status"):
            return
    raise TimeoutError


def ranked(counts, number):
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:number]

# One tracker --------------------------------------------------------------------------------------

def test_firmware_initialises_the_counters_and_lists_its_commands(soc):
    assert "tracker: counting 4096 keys" in soc.boot_log
    assert "All counts are 0." in ask(soc, "top")
    listed = [line.split()[0] for line in ask(soc, "help").splitlines()]
    assert {"status", "init", "snapshot", "top", "bars", "start", "stop", "selftest", "adopt", "release"} < set(listed)
    for command in listed:
        assert "no command" not in ask(soc, command)


def test_charts_equal_an_independent_count(soc):
    rng  = np.random.default_rng(1)
    keys = np.concatenate([rng.zipf(1.3, 3000) % 4096, rng.integers(0, 4096, 3000), [0, 4095]*400])
    replay(soc, keys)
    counts = np.bincount(keys, minlength=4096)
    assert np.count_nonzero(counts) > 2*1020 # Three pages.

    printed = ask(soc, "snapshot")
    assert rows(printed) == [(i, i + 255, counts[i:i + 256].sum()) for i in range(0, 4096, 256)]
    assert events_in(printed) == len(keys) and "warning" not in printed
    assert rows(ask(soc, "top 32")) == ranked(Counter(keys.tolist()), 32)
    assert rows(ask(soc, "bars")) == list(enumerate(counts[:32]))
    assert rows(ask(soc, "bars 0xFfa")) == [(key, counts[key]) for key in range(4090, 4096)]
    assert rows(ask(soc, "bars 7 7")) == [(7, counts[7])]
    assert rows(ask(soc, "bars 010 100")) == [
        (i, min(i + 3, 100), counts[i:min(i + 4, 101)].sum()) for i in range(10, 101, 4)]
    assert ask(soc, "init") == "All counts are 0.\n"
    assert events_in(ask(soc, "snapshot")) == 0


def test_intervals_under_load_add_up(soc):
    ask(soc, "start 0 15 3 77")
    total, events = Counter(), 0
    for last in (False, False, False, True):
        if last:
            sent = int(re.search(r"stopped, (\d+) sent", ask(soc, "stop"))[1])
        held = events_in(ask(soc, "hold"))
        first, again = rows(ask(soc, "bars 0 15")), rows(ask(soc, "bars 0 15"))
        assert first == again and sum(count for _, count in first) == held > 0
        assert ask(soc, "release clear") == "Cleared.\n"
        total.update(dict(first))
        events += held
        assert total == Counter(source_events(seed=77, count=events, key_width=4)[0].tolist())
    assert events == sent


def test_snapshot_clear_removes_what_it_showed(soc):
    run_source(soc, "500")
    assert re.search(r"500 events\nReal time .*\nCleared", ask(soc, "snapshot clear"))
    run_source(soc, "7 0")
    printed = ask(soc, "top")
    assert rows(printed) == [(0, 7)] and "in interval 1, after 500 cleared" in printed


def test_console_and_host_take_turns(soc):
    run_source(soc, "300 3")
    expected = ranked(Counter(source_events(seed=DEFAULT_SEED, count=300, key_width=2)[0].tolist()), 4)
    with soc.connect() as tracker:
        with tracker.snapshot() as snapshot:
            for command in ("snapshot", "snapshot clear", "top", "bars", "hold", "release", "init", "selftest"):
                assert ask(soc, command).startswith("error: busy")
            assert "held by a host" in ask(soc, "status")
            assert snapshot.top(4) == expected

        ask(soc, "hold")
        with pytest.raises(BusyError, match="firmware"), tracker.snapshot():
            pass
        assert tracker.release()
        assert ask(soc, "release clear") == ask(soc, "adopt") == "error: no snapshot is held\n"

        # The console takes over from a host that seems dead, and gets its snapshot and not a new one.
        with pytest.raises(BusyError), tracker.snapshot(clear=True):
            run_source(soc, "100")
            assert events_in(ask(soc, "adopt")) == 300
        assert rows(ask(soc, "top")) == expected
        assert ask(soc, "release") == "Released.\n"
        assert events_in(ask(soc, "top")) == 400


def test_racing_readers_each_get_a_right_snapshot_or_busy(soc):
    ask(soc, "start 0 7 20 5")
    outcomes = Counter()

    def check(counts, events):
        assert counts == Counter(source_events(seed=5, count=events, key_width=3)[0].tolist())

    with soc.connect() as tracker:
        for attempt in range(30):
            soc.console.write("top\n")
            tracker.bus.pause(attempt % 6*0.004)
            try:
                with tracker.snapshot(take_over=attempt % 3 == 0) as snapshot:
                    check(dict(snapshot.read().items()), snapshot.events)
                outcomes["host"] += 1
            except BusyError:
                pass
            printed = soc.console.expect(timeout=TIMEOUT)
            if "error: busy" not in printed and "error: no snapshot" not in printed:
                check(dict(rows(printed)), events_in(printed))
                outcomes["console"] += 1
    assert outcomes and "held" not in ask(soc, "status")


def test_bad_commands_change_nothing(soc):
    run_source(soc, "50")
    for line, cause in {
        "frobnicate":               "no command 'frobnicate'",
        "top 0":                    "N must be a whole number from 1 to 32",
        "top 33":                   "not '33'",
        "top -1":                   "not '-1'",
        "top 1.5":                  "not '1.5'",
        "top 0x":                   "not '0x'",
        "top 1f":                   "not '1f'",
        "top 1é":                   "not '1??'",
        "top 18446744073709551617": "N must be",
        "top 1 2":                  "unexpected '2'",
        "bars 4096":                "FIRST must be a whole number from 0 to 4095",
        "bars 9 8":                 "LAST must be a whole number from 9",
        "start 4294967296":         "COUNT must be",
        "start 1 1 65536":          "PACE must be",
        "start 1 1 1 0":            "SEED must be",
        "snapshot claer":           "unexpected 'claer'",
        "init now":                 "unexpected 'now'",
        "selftest 0":               "COUNT must be",
        "use %s%n":                 "no tracker '%s%n'",
        "init" + " "*300 + "x":     "at most 79 characters",
    }.items():
        printed = ask(soc, line)
        assert printed.startswith("error: ") and cause in printed and printed.count("\n") == 1, line
    assert events_in(ask(soc, "top")) == 50


def test_line_editing(soc):
    for typed in (b"uxx\x7f\bse\r", b"junk\x15 \tuse \r\n", b"\x1b[A\x1bOBu\x1b[1;5Cse\n", b"\x7f\x7fuse\r"):
        soc.console.write(typed)
        assert soc.console.expect(timeout=TIMEOUT).endswith("\n* tracker\n")
    soc.console.write(b"init\x03")
    assert soc.console.expect(timeout=TIMEOUT) == "init^C\n"


def test_selftest_passes_from_under_load(soc):
    ask(soc, "start")
    printed = ask(soc, "selftest 300")
    assert printed.count("300 events") == printed.count(": exact") == 4 and printed.endswith("Self-test passed.\n")
    assert events_in(ask(soc, "top")) == 0

# Several trackers ---------------------------------------------------------------------------------

class ThreeTrackers(SimulatedSoC):
    """No tracker is called `tracker`. `wide` fills all planes of the page, `lossy` saturates, and both can drop."""
    def __init__(self):
        SimulatedSoC.__init__(self, clocks={"fast": 375e6})
        add_firmware(self)
        fast  = {"with_backpressure": False, "clock_domain": "fast", "event_clk_freq": 375e6}
        wide  = add_tracker(self, name="wide", key_width=16, weight_width=32, counter_width=64, **fast)
        lossy = add_tracker(self, name="lossy", key_width=10, counter_width=8, schedule="0-2", auto_init=False, **fast)
        add_tracker(self, name="bare", key_width=6, schedule="0-2")

        self.fault = CSRStorage(1, name="fault")
        self.comb += [
            add_random_source(self, name="lossy", clock_domain="fast").connect(lossy),
            (source := add_random_source(self, name="wide", clock_domain="fast")).connect(wide),
            If(self.fault.storage & (source.key == 9), wide.key.eq(8)),
        ]


@pytest.fixture(scope="module")
def three_build(tmp_path_factory):
    return build_soc(ThreeTrackers, tmp_path_factory.mktemp("three trackers"))


@pytest.fixture
def three(three_build):
    with Simulation(three_build) as simulation:
        yield simulation


def choose(sim, name):
    assert ask(sim, f"use {name}") == "" and sim.console.transcript.endswith(f"{name}> ")


@pytest.mark.full
def test_each_tracker_has_its_own_counts(three):
    assert sorted(ask(three, "use").replace("*", "").split()) == ["bare", "lossy", "wide"]
    with three.connect(name="wide") as tracker:
        assert tracker.status().run == 1 # It initialised itself, and the firmware left it alone.

    choose(three, "wide")
    counts = Counter()
    for count, mask, pace in [(3000, 0xff00, 7), (140_000, 0, 1)]:
        run_source(three, f"{count} {mask} {pace}")
        keys, weights = source_events(seed=DEFAULT_SEED, count=count, mask=mask, key_width=16, weight_width=32)
        for key, weight in zip(keys.tolist(), weights.tolist(), strict=True):
            counts[key] += weight
        assert rows(ask(three, "top 20")) == ranked(counts, 20)
    assert counts[0] << 16 > 2**64

    choose(three, "bare")
    assert events_in(ask(three, "snapshot")) == 0
    for command in ("start", "stop", "selftest"):
        assert ask(three, command) == "error: bare has no built-in source\n"


@pytest.mark.full
def test_saturation_and_drops_show_in_every_view(three):
    choose(three, "lossy")
    run_source(three, "20000")
    run_source(three, "400 0 9")
    with three.connect(name="lossy") as tracker:
        dropped = tracker.status().dropped
    assert dropped
    for command in ("status", "snapshot", "top", "bars", "hold"):
        printed = ask(three, command)
        assert "counts have saturated" in printed and f"{dropped} events were dropped" in printed, command
    assert re.search(r"(?m)^ +0 +255\+#{32}$", ask(three, "top 1"))


@pytest.mark.full
def test_selftest_avoids_saturation_and_drops_and_notices_a_fault(three):
    choose(three, "lossy")
    assert re.fullmatch(r"(254 events, .*: exact\n){4}Self-test passed.\n", ask(three, "selftest"))

    choose(three, "wide")
    printed = ask(three, "selftest 2000")
    assert re.match("2000 events, mask 0xffff, pace [1-9]", printed) and printed.endswith("Self-test passed.\n")
    with three.connect(name="wide") as tracker:
        tracker.csr_map.write(tracker.bus, "main_fault", 1)
        tracker.status()
    assert ask(three, "selftest 200").endswith("WRONG\nerror: the counts are wrong\n")

@pytest.mark.full
def test_the_hash_engine_beside_another(tmp_path):
    class TwoEngines(SimulatedSoC):
        def __init__(self):
            SimulatedSoC.__init__(self)
            add_firmware(self)
            add_tracker(self, name="first", key_width=6, schedule="0-2")
            sink = add_tracker(self, name="flows", engine="hash", memory=IdealMemory, key_width=70, capacity=600)
            self.comb += add_random_source(self, name="flows").connect(sink)

    with Simulation(build_soc(TwoEngines, tmp_path)) as sim:
        assert "first: counting 64 keys" in sim.boot_log and "flows: counting up to 600 keys of 70 bits" in sim.boot_log
        choose(sim, "flows")
        run_source(sim, "5000")
        keys, _ = source_events(seed=DEFAULT_SEED, count=5000, mask=511, key_width=32, weight_width=0)
        listed  = re.findall(r"(?m)^(0x[0-9a-f]{18}) +(\d+) ", ask(sim, "top 9"))
        assert [(int(key, 16), int(count)) for key, count in listed] == ranked(Counter(keys.tolist()), 9)
        assert "table    512 records, with room for 600 keys" in ask(sim, "status")
        assert "type top" in ask(sim, "bars")
        assert re.fullmatch(r"600 events, .*\n(1000 events, .*: exact\n){3}Self-test passed.\n", ask(sim, "selftest"))

# Building -----------------------------------------------------------------------------------------

def test_firmware_refuses_what_it_cannot_run_on(tmp_path):
    for name, value, cause in [("cpu_type", None, "CPU"), ("csr_data_width", 8, "32-bit"), ("with_uart", 0, "UART")]:
        with pytest.raises(UsageError, match=cause):
            add_firmware(SimulatedSoC(**{name: value}))
    with pytest.raises(UsageError, match="main.c: no such"):
        add_firmware(SimulatedSoC(), sources=[tmp_path/"main.c"])


@pytest.mark.parametrize("builder, warns", [(Builder, True), (FirmwareBuilder, False)])
def test_a_builder_that_leaves_the_rom_empty_is_named(builder, warns, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(SimulatedSoC, "build", lambda *_, **__: None) # Writing the Verilog would only take time.
    soc = SimulatedSoC()
    add_tracker(soc, key_width=2, schedule="0-1")
    add_firmware(soc)
    builder(soc, output_dir=str(tmp_path), compile_software=False, compile_gateware=False).build()
    assert ("use litex_conflation.firmware.FirmwareBuilder" in caplog.text) == warns


def test_a_debugger_finds_the_firmwares_sources(soc_build):
    """The image names each folder that it was compiled in, followed by a zero."""
    folders = set(re.findall(rb"(/[ -~]*/firmware)\0", soc_build.firmware_elf.read_bytes()))
    assert folders and all((Path(folder.decode())/"driver"/"conflation.c").is_file() for folder in folders)
