# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Choosing the log engine: in `add_tracker`, in `gen` and on the command line, and what each of them refuses."""

import json
import re

import numpy as np
import pytest
from litex.soc.interconnect.axi import AXIInterface
from migen import run_simulation

from litex_conflation.cli.main import make_parser
from litex_conflation.cli.stream import open_job
from litex_conflation.common import Config, UsageError
from litex_conflation.engines.log import LogConfig, LogEngine, make_plan
from litex_conflation.frontend import Bundler, add_random_source
from litex_conflation.gen.files import generate
from litex_conflation.gen.reference import list_registers
from litex_conflation.gen.settings import load_settings
from litex_conflation.host.views.text import describe_core, status_rows
from litex_conflation.memory.axi import AXIMemory
from litex_conflation.memory.litedram import LiteDRAMMemory
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.sim.bench._design import BenchSoC
from litex_conflation.sim.models.memories import add_dram
from litex_conflation.sim.soc import Simulation, build_system
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.system import System
from litex_conflation.soc import add_tracker
from test.helpers import systems
from test.helpers.bench import open_bench
from test.helpers.commands import command
from test.helpers.dram import make_soc

MIB = 2**20

# The plan -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("per_clock, megahertz, sorters", [
    (1, 50, 1), (1, 125, 1), (1, 126, 2), (1, 375, 4), (1, 900, 4), (2, 20, 2), (2, 250, 4), (4, 375, 4)])
def test_sorters_follow_the_clocks(per_clock, megahertz, sorters):
    config = LogConfig(events_per_clock=per_clock).for_clocks(clk_freq=125e6, event_clk_freq=megahertz*1e6)
    assert config.sorters == sorters


@pytest.mark.parametrize("word_width, cells", [(64, 1), (128, 1), (512, 4), (1024, 16), (4096, 64)])
def test_every_plan_covers_the_keys_and_fits_its_log(word_width, cells):
    for key_width in range(1, 29):
        for weight_width in (0, 1, 16, 32):
            config = LogConfig(key_width=key_width, weight_width=weight_width, events_per_clock=4)
            plan   = make_plan(config, word_width=word_width, cells=cells)
            assert plan.range_width + plan.tile_width >= key_width and plan.tile_words >= 2
            assert plan.payload_width < plan.entry_width <= word_width
            if key_width < 26 and word_width <= 1024:
                assert plan.capacity > 0.9*16*2**key_width
            assert 0.9 < plan.pages*plan.page_words*word_width/8/config.log_bytes <= 1

# add_tracker --------------------------------------------------------------------------------------

@pytest.mark.parametrize("engine", ["log", LogEngine], ids=["name", "class"])
def test_the_log_is_reserved_beside_the_table(engine):
    soc = make_soc(dram=True)
    add_tracker(soc, engine=engine)
    assert (soc.tracker.config.key_width, soc.tracker.config.log_bytes) == (15, 2*MIB)
    assert (soc.constants["TRACKER_TABLE_OFFSET"], soc.constants["TRACKER_TABLE_SIZE"]) == (5.5*MIB, 2.5*MIB)
    assert soc.bus.regions["main_ram"].size == 4*MIB


def test_a_default_log_shrinks_to_the_dram_with_a_warning(caplog):
    soc = make_soc(dram=True)
    add_tracker(soc, engine="log", key_width=17)
    assert soc.tracker.config.log_size == 4*MIB and "room for a log of only 4,194,304 bytes" in caplog.text


@pytest.mark.parametrize("given, key_width, log_bytes", [
    ({"key_width": 14},                      14, MIB),
    ({"key_width": 14, "counter_width": 16}, 14, MIB),
    ({"key_width": 14, "counter_width": 64}, 14, 2*MIB),
    ({"key_width": 14, "counter_width": 64, "log_size": MIB}, 14, MIB),
    ({"counter_width": 64},                  15, 3*MIB), # The key width, and the main_ram, of release 0.2.
    ({"key_width": 14, "counter_width": 64, "main_ram": 4*MIB, "origin": 13*MIB//2}, 14, MIB),
], ids=str)
def test_the_default_log_grows_with_the_cells(given, key_width, log_bytes):
    add_tracker(soc := make_soc(dram=True, main_ram=given.pop("main_ram", None)), engine="log", **given)
    assert soc.bus.regions["main_ram"].size == 4*MIB
    assert (soc.tracker.config.key_width, soc.tracker.config.log_bytes) == (key_width, log_bytes)


@pytest.mark.parametrize("with_masks, size, log_bytes", [
    (True, None, 4*MIB), (False, None, 16*MIB), (False, 12*MIB, 8*MIB)])
def test_so_it_does_on_a_memory_without_masks(with_masks, size, log_bytes):
    soc = make_soc()
    soc.mem_map = soc.mem_map | {"main_ram": 0x4000_0000}
    add_dram(soc, LogConfig(key_width=16), "ddr4", clk_freq=125e6, l2_cache_size=0)
    add_tracker(soc, engine="log", key_width=16, with_masks=with_masks, size=size)
    assert soc.tracker.config.log_bytes == log_bytes


def test_both_engines_have_the_same_registers():
    """So one firmware serves both, and it can tell them apart by `log_capacity`."""
    soc = make_soc(dram=True)
    add_tracker(soc, name="direct", engine="conflation", key_width=8, schedule="0-2")
    add_tracker(soc, name="logged", engine="log", key_width=8)
    direct, logged = ([each[:3] for each in list_registers(tracker.registers)] for tracker in (soc.direct, soc.logged))
    assert direct == logged
    assert soc.direct.registers.log_capacity.status.reset.value == 0
    assert soc.logged.registers.log_capacity.status.reset.value > 0


def test_sources_side_by_side():
    soc  = make_soc()
    axi  = AXIInterface(data_width=64)
    sink = add_tracker(soc, engine="log", key_width=9, weight_width=2, events_per_clock=2,
        memory=lambda config: AXIMemory(config, axi))
    assert [name for name, _ in sink.description.payload_layout] == ["key0", "weight0", "key1", "weight1", "mask"]
    assert Bundler(soc.tracker.config).source.connect(sink) and add_random_source(soc).connect(sink)


@pytest.mark.parametrize("arguments, message", [
    ({"engine": "lag"},                               "engine must be one of conflation, log"),
    ({"engine": 3},                                   "engine must be one of conflation, log"),
    ({"engine": "conflation", "events_per_clock": 2}, "events_per_clock = 2 needs the log engine"),
    ({"engine": "conflation", "log_size": MIB},       "log_size = 1048576 needs the log or hash engine"),
    ({"events_per_clock": 3},                         "must be 1, 2 or 4, not 3"),
    ({"events_per_clock": 4, "sorters": 2},           "need as many sorters"),
    ({"intake_depth": 100},                           "intake_depth must be a power of two"),
    ({"key_width": 29},                               "from 1 to 28"),
    ({"log_size": 0},                                 "the log's size"),
    ({"log_size": 100},                               "a log of 100 bytes is too small"),
    ({"log_size": 7*MIB, "key_width": 8},             "or a smaller log"),
    ({"key_width": 19},                               "DRAM is too small"),
    ({"memory": "onchip"},                            "a log would only slow it down"),
    ({"memory": lambda config: OnChipMemory(Config(key_width=8))},     "no room for the log"),
    ({"key_width": 12, "memory": lambda config: MemoryPort(LogConfig(key_width=8), depth=8)}, "no room for the table"),
    ({"memory": lambda config: MemoryPort(config, depth=8, channels=2)}, "one channel"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_bad_arguments(arguments, message):
    with pytest.raises(UsageError, match=message):
        add_tracker(make_soc(dram=True), **{"engine": "log"} | arguments)


@pytest.mark.parametrize("version, lengths", [("axi4", [32]), ("axi3", [16, 16])])
def test_bursts_are_no_longer_than_the_interface_allows(version, lengths):
    axi    = AXIInterface(data_width=64, version=version)
    memory = AXIMemory(LogConfig(key_width=8), axi)
    read   = memory.channels[0].read
    seen   = []

    def read_16_words():
        yield axi.ar.ready.eq(1)
        for clock in range(20):
            yield [read.valid.eq(clock < 16), read.address.eq(clock)]
            yield
            if (yield axi.ar.valid):
                seen.append((yield axi.ar.len) + 1)

    run_simulation(memory, read_16_words())
    assert seen == lengths


def test_the_back_end_for_scattered_words_is_refused():
    with pytest.raises(UsageError, match="needs LiteDRAMBurstMemory"):
        LiteDRAMMemory(LogConfig(key_width=8), make_soc(dram=True).sdram, offset=0)


def test_a_simulation_has_room_for_a_log_that_has_grown():
    system = System(LogConfig(key_width=19, counter_width=64), "ddr3", 100e6)
    assert BenchSoC(system).tracker.config.log_bytes == 64*MIB

# gen ----------------------------------------------------------------------------------------------

def test_the_reference_has_settings_that_give_the_same_core(tmp_path):
    (tmp_path/"a.yml").write_text("key_width: 8\nschedule: 0-2\nlog_size: 16 KiB\nevent_clk_freq: 150e6\n")
    settings  = load_settings(tmp_path/"a.yml", engine="log")
    reference = generate(settings)["conflation.md"]
    (tmp_path/"b.yml").write_text(re.search(r"(?s)```yaml\n(.*?)```", reference)[1])
    assert load_settings(tmp_path/"b.yml").config == LogConfig(key_width=8, log_size=16384, sorters=2)
    assert "The table and the log take 0x5000 bytes" in reference and "`log_fill`" in reference


@pytest.mark.parametrize("address_width, log_bytes", [(31, 1024*MIB), (30, 512*MIB)])
def test_a_file_of_release_0_2_still_fits_its_addresses(tmp_path, address_width, log_bytes):
    (tmp_path/"a.yml").write_text(f"engine: log\ncounter_width: 64\naxi_address_width: {address_width}\n")
    assert load_settings(tmp_path/"a.yml").config.log_bytes == log_bytes


@pytest.mark.parametrize("text, message", [
    ("engine: log\ncore: queue",                  "line 1: engine has no meaning for core: queue"),
    ("engine: log\nmemory: onchip",               "a log would only slow it down"),
    ("engine: log\nlog_size: lots",               "line 2: log_size must be a whole number"),
    ("engine: log\naxi_address_width: 29",        "key_width, log_size, axi_origin and axi_address_width do not fit"),
    ("events_per_clock: 2",                       "needs the log engine"),
])
def test_bad_files(tmp_path, text, message):
    (tmp_path/"a.yml").write_text(text)
    with pytest.raises(UsageError, match=message):
        generate(load_settings(tmp_path/"a.yml"))

# The command line ---------------------------------------------------------------------------------

def bench(folder, *options):
    result = command("bench", *options, "--output", "h.csv", "--report", "r.json", cwd=folder)
    assert result.returncode == 0, result.stderr
    counts = np.loadtxt(folder/"h.csv", np.int64, delimiter=",", skiprows=1, ndmin=2)
    return result, json.loads((folder/"r.json").read_text()), counts


def test_a_rate_is_offered_evenly_and_reported(tmp_path):
    result, report, counts = bench(tmp_path, *systems.LOG_TINY_OPTIONS, "--queue", "cam", "--rate", 0.3,
        "--count", 30_000, "--snapshot-at", 9000)
    (keys, weights), = make_pattern("uniform", count=30_000, key_width=11, weight_width=3)
    assert np.array_equal(counts[:, 1], np.bincount(keys, weights)[counts[:, 0]]) and len(counts) == 2048
    assert (report["events"], report["dropped"], report["log_capacity"]) == (30_000, 0, 2**20)
    assert 0 < report["log_peak"] < 30_000 and 100_000 <= report["cycles"] < 115_000
    snapshot, = report["snapshots"]
    assert 9000 <= snapshot["events"] < 9010 and 2048 < snapshot["wait_cycles"] < 20_000
    assert "--queue is ignored" in result.stderr and "Remedy" not in result.stdout


@pytest.mark.parametrize("events, limit", [(1000, "not known"), (300_000, "none: the core kept up")])
def test_only_a_long_stream_shows_that_the_core_keeps_up(tmp_path, events, limit):
    result, _, _ = bench(tmp_path, *systems.LOG_TINY_OPTIONS, "--rate", 0.3, "--count", events)
    assert f"Limit      {limit}" in result.stdout


@pytest.mark.full
def test_a_stream_that_fits_the_buffers_on_chip_is_too_short(tmp_path):
    options = ("--engine log --memory sdram --key-width 3 --weight-width 32 --events-per-clock 4 --rate 4 "
        "--log-size 4096")
    (short, report, _), (_, long, _) = (bench(tmp_path, *options.split(), "--count", n) for n in (30_000, 300_000))
    assert report["events"] > 10*report["log_peak"] and "Limit      not known" in short.stdout and long["dropped"]


@pytest.mark.full
def test_drops_leave_the_histogram_of_the_accepted_events_and_name_the_remedy(tmp_path):
    """The conflation engine on DDR3. Each key is sent once, so every count is 1 and the rest were dropped."""
    np.savetxt(tmp_path/"keys.txt", np.random.default_rng(1).permutation(16384), "%d")
    result, report, counts = bench(tmp_path, "--memory", "ddr3", "--schedule", "0-2", "--events", "keys.txt",
        "--rate", 0.5, "--snapshot-at", 12_000)
    assert report["dropped"] > 500 and report["events"] + report["dropped"] == 16384
    assert len(counts) == counts[:, 1].sum() == report["events"]
    assert (report["log_capacity"], report["log_peak"]) == (0, 0)
    assert "--engine log" in result.stdout and "of the accepted events" in result.stdout


def test_the_smallest_log_that_an_error_names_suits_the_event_files_widths(tmp_path):
    (tmp_path/"events").write_text(f"{2**19},{2**31}\n")

    def open_with(log_size):
        words = ["bench", "--engine", "log", "--events", str(tmp_path/"events"), "--log-size", log_size]
        with open_job(make_parser().parse_args(words)) as job:
            return job.system.config

    with pytest.raises(UsageError, match="too small") as error:
        open_with("100")
    assert open_with(re.search(r"at least ([\d,]+),", str(error.value))[1].replace(",", "")).weight_width == 32


@pytest.mark.parametrize("words, cause", [
    ("bench --engine log --memory onchip",                  "use the conflation engine"),
    ("sim --engine log --memory rldram3",                   "use the conflation engine"),
    ("bench --engine log --log-size 1k --count 1e10",       "too small"),
    ("bench --engine log --log-size 40M --memory sdram",    "sdram has room for a log of"),
    ("bench --engine log --log-size 4x",                    "a number of bytes"),
    ("bench --events-per-clock 4",                          "needs the log engine"),
    ("bench --engine log --rate 1.5",                       "--events-per-clock"),
    ("bench --rate 0",                                      "--rate must be"),
    ("bench --rate nan",                                    "--rate must be"),
    ("resources --engine log",                              "the log engine has none"),
])
def test_bad_options(tmp_path, words, cause):
    result = command(*words.split(), cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1) and cause in result.stderr, result.stderr


def test_status_shows_how_full_the_log_is():
    with open_bench(systems.LOG_TINY) as simulated:
        simulated.restart()
        simulated.set("memory_latency", 4000)
        simulated.play(np.arange(20_000) % 2048)
        simulated.run(3000)
        status, config = simulated.driver.status(), simulated.driver.config
    assert 2000 < status.log_fill <= status.log_peak < 4000
    assert f"full: {status.log_fill:,} of 1,048,576 events" in dict(status_rows(status, status, config))["log"]
    assert "log engine" in describe_core("tracker", config)


@pytest.mark.full
def test_the_whole_soc_with_its_firmware(tmp_path):
    """DDR3 after the BIOS's own calibration, two events a clock, and the host through litex_server."""
    options = ["--engine", "log", "--events-per-clock", 2, "--key-width", 10, "--memory", "ddr3"]
    result  = command("sim", *options, "--rate", 1.2, "--count", 50_000, "--snapshot-at", 20_000, "--report", "r.json",
        cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    report = json.loads((tmp_path/"r.json").read_text())
    assert (report["events"], report["dropped"], report["keys"]) == (50_000, 0, 1024)

    system = System(LogConfig(key_width=10, events_per_clock=2), "ddr3", with_backpressure=False)
    with Simulation(build_system(system, tmp_path/"soc")) as sim:
        assert "Self-test passed." in sim.console.command("selftest 2000")
        assert re.search(r"log +0% full, at most \d+%", sim.console.command("status"))
        shown = command("status", "--json", "--port", sim.port, "--csr-csv", sim.csr_csv, cwd=tmp_path).stdout
        assert '"log_capacity": 524288' in shown
