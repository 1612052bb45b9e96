# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`add_tracker`: the README's snippet, its defaults, what it refuses, and two trackers on one DRAM."""

import dataclasses
import functools
import re
from collections import Counter

import numpy as np
import pytest
from litex.soc.integration import builder
from litex.soc.integration.soc import SoCRegion
from migen import ClockDomain

from litex_conflation.common import Config, UsageError
from litex_conflation.frontend import Binner, RandomSource, add_random_source
from litex_conflation.gen.reference import list_registers
from litex_conflation.host import CSRMap, TrackerDriver
from litex_conflation.host.sequence import source_events
from litex_conflation.sim.bench import Bench, harness
from litex_conflation.sim.bench import _design as bench_design
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from litex_conflation.soc import add_tracker
from litex_conflation.toolchain import tools
from test.helpers.dram import MAIN_RAM, add_small_dram, make_soc
from test.helpers.manual import code_blocks, run_example

MIB = 2**20


def table(soc, name="tracker"):
    return soc.constants[f"{name.upper()}_TABLE_OFFSET"], soc.constants[f"{name.upper()}_TABLE_SIZE"]

# The README's snippet -----------------------------------------------------------------------------

@pytest.mark.parametrize("with_software", [False, pytest.param(True, marks=pytest.mark.full)])
def test_readme_snippet(tmp_path, monkeypatch, with_software):
    pytest.importorskip("litex_boards")
    snippet = code_blocks("README.md", "python")[0]
    assert len(snippet.splitlines()) <= 10 and "litex_boards.targets.digilent_arty" in snippet
    tools.use_own_scripts()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(builder, "Builder", functools.partial(builder.Builder, compile_software=with_software))
    names = run_example(snippet)

    build   = tmp_path/"build"/"digilent_arty"
    csr_map = CSRMap.load(tmp_path/"csr.csv")
    assert csr_map.trackers == ["tracker"] and "tracker_interrupt" in csr_map.constants
    assert (build/"gateware"/"digilent_arty.v").read_text().count("\nDSP48E1 ") in range(45, 50)
    assert (build/"gateware"/"digilent_arty.tcl").exists()
    assert (build/"software"/"bios"/"bios.bin").exists() == with_software
    linker = (build/"software"/"include"/"generated"/"regions.ld").read_text()
    assert int(re.search(r"main_ram : .* LENGTH = (\w+)", linker)[1], 0) <= csr_map.constants["tracker_table_offset"]

    # The reference's offsets are those of a real SoC.
    base = csr_map.register("tracker_identity").address
    for register in list_registers(names["soc"].tracker.registers):
        assert csr_map.register(f"tracker_{register.name}") == (base + register.offset, register.words)

# Defaults -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("device, queue, budget", [
    ("xc7a35ticsg324-1L",    "dsp48e1", 45),
    ("xc7k325t-ffg900-2",    "dsp48e1", None),
    ("xcvu9p-flga2104-2-e",  "dsp48e2", None),
    ("LFE5U-85F-6BG381C",    "fabric",  None),
    ("10M50DAF484C7G",       "fabric",  None),
])
def test_device_defaults(device, queue, budget):
    soc = make_soc(device)
    assert add_tracker(soc) is soc.tracker.sink
    assert soc.tracker.config == Config(key_width=10, queue=queue, dsp_budget=budget, schedule="0-5")


def test_the_schedule_follows_the_event_clock():
    soc = make_soc()
    add_tracker(soc, clock_domain="adc", event_clk_freq=150e6)
    assert soc.tracker.config.schedule.gap == 30


def test_trackers_share_a_small_devices_dsp_budget():
    soc = make_soc("xc7a35ticsg324-1L")
    for name in "abc":
        add_tracker(soc, name=name, schedule="0-6-30")
    assert [getattr(soc, name).config.dsp_budget for name in "abc"] == [45, 15, 0]


def test_default_tables_leave_the_cpu_half():
    soc = make_soc(dram=True)
    add_tracker(soc)
    assert (soc.tracker.config.key_width, table(soc), soc.bus.regions["main_ram"].size) == (18, (4*MIB, 4*MIB), 4*MIB)
    add_tracker(soc, name="b")
    assert (soc.b.config.key_width, table(soc, "b"), soc.bus.regions["main_ram"].size) == (17, (2*MIB, 2*MIB), 2*MIB)


@pytest.mark.parametrize("options", [{}, {"bus_standard": "axi-lite"}, {"bus_data_width": 64}])
def test_the_page_keeps_clear_of_the_csrs_without_a_cpu(options):
    soc = make_soc(**options)
    add_tracker(soc)
    soc.finalize()
    page, csrs = soc.bus.regions["tracker_page"], soc.bus.regions["csr"]
    assert not page.cached and not csrs.origin <= page.origin < csrs.origin + csrs.size

# Refusals -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("arguments, message", [
    ({"name": "My tracker"},                          "lower-case identifier"),
    ({"name": "bus"},                                 "already has a 'bus'"),
    ({"keywidth": 8},                                 "no parameter 'keywidth'"),
    ({"key_width": 25},                               "up to 24 bits"),
    ({"clock_domain": "adc"},                         "give event_clk_freq"),
    ({"clock_domain": ClockDomain("adc")},            "a domain's name"),
    ({"clock_domain": "adc", "event_clk_freq": 125},  "must be in Hz"),
    ({"memory": "ddr4"},                              "memory must be"),
    ({"memory": "litedram"},                          "no LiteDRAM core"),
    ({"memory": lambda config: None},                 "must return a MemoryPort"),
    ({"origin": 0},                                   "mean nothing for this memory"),
    ({"with_masks": False},                           "for LiteDRAM, and nothing else"),
    ({"queue": "bloom"},                              "baseline"),
])
def test_bad_arguments(arguments, message):
    with pytest.raises(UsageError, match=message):
        add_tracker(make_soc(), **arguments)


@pytest.mark.parametrize("options, message",
    [({"csr_data_width": 8}, "32-bit CSRs"), ({"csr_ordering": "little"}, "upper word")])
def test_csrs_that_the_drivers_cannot_use(options, message):
    with pytest.raises(UsageError, match=message):
        add_tracker(make_soc(**options))


def test_bad_regions():
    soc = make_soc(dram=True, main_ram=4*MIB)
    add_tracker(soc, name="first", key_width=16, origin=5*MIB)
    for arguments, message in [
        ({"size": MIB//2},            "too small: its table takes 0x100000 bytes"),
        ({"key_width": 19},           "the DRAM is too small"),
        ({"origin": 3*MIB + 4096},    "overlaps main_ram"),
        ({"origin": 4*MIB + 4096},    "overlaps first"),
        ({"origin": 6*MIB - 4096},    "overlaps first"),
        ({"origin": 6*MIB + 16},      "must start at a multiple of 0x1000"),
        ({"origin": 7*MIB + 4096},    "end within the DRAM"),
        ({"origin": MAIN_RAM},        "end within the DRAM"),
        ({"origin": -4096},           "origin must be a whole number"),
        ({"size": 2e6},               "size must be a whole number"),
    ]:
        with pytest.raises(UsageError, match=message):
            add_tracker(soc, **{"key_width": 16} | arguments)

    # The refusals have left nothing behind, and regions may touch.
    add_tracker(soc, key_width=16, origin=4*MIB)
    assert (table(soc), soc.bus.regions["main_ram"].size) == ((4*MIB, MIB), 4*MIB)


def add_frame_buffer(soc, offset, *, with_region):
    """What LiteX's `add_video_framebuffer` records. It adds no region if `mem_map` has placed it."""
    if with_region:
        soc.bus.add_region("video_framebuffer", SoCRegion(origin=MAIN_RAM + offset, size=MIB, linker=True))
    for name, value in {"BASE": MAIN_RAM + offset, "HRES": 512, "VRES": 512, "DEPTH": 32}.items():
        soc.add_constant(f"VIDEO_FRAMEBUFFER_{name}", value)


@pytest.mark.parametrize("offset, with_region, message", [
    (7*MIB, True,  "overlaps video_framebuffer"),
    (7*MIB, False, "overlaps video_framebuffer"),
    (5*MIB, True,  "cuts off video_framebuffer"),
])
def test_frame_buffer_in_the_way(offset, with_region, message):
    soc = make_soc(dram=True)
    add_frame_buffer(soc, offset, with_region=with_region)
    with pytest.raises(UsageError, match=message):
        add_tracker(soc, key_width=16)


def test_frame_buffer_that_comes_later():
    soc = make_soc(dram=True)
    add_tracker(soc, key_width=16, schedule="0-2")
    add_frame_buffer(soc, 7*MIB, with_region=True)
    with pytest.raises(UsageError, match="overlaps video_framebuffer"):
        soc.finalize()


def test_frame_buffer_out_of_the_way():
    soc = make_soc(dram=True)
    add_frame_buffer(soc, 3*MIB, with_region=True)
    add_tracker(soc, key_width=16)
    assert table(soc) == (7*MIB, MIB)

# Two trackers -------------------------------------------------------------------------------------

@dataclasses.dataclass(frozen=True)
class TwoTrackers(System):
    """A class of this file, so that the build cache looks at this file too."""


def add_two_trackers(soc, _system, **_options):
    """One counts keys in `sys`. The other, in a clock of its own, adds up weights for binned samples."""
    add_small_dram(soc)
    sink = add_tracker(soc, key_width=9, counter_width=16, schedule="0-2-8")
    soc.comb += add_random_source(soc).connect(sink)

    sink = add_tracker(soc, name="other", key_width=8, counter_width=40, weight_width=4, schedule="0-2-8",
        clock_domain="event", event_clk_freq=73e6)
    soc.other_source = RandomSource(Config(key_width=30, weight_width=4), clock_domain="event")
    soc.binner       = Binner(soc.other.config, sample_width=30, signed=True, with_csr=True, clock_domain="event")
    soc.comb += [
        soc.other_source.source.connect(soc.binner.sink, omit={"key"}),
        soc.binner.sink.sample.eq(soc.other_source.source.key),
        soc.binner.source.connect(sink),
    ]


def check_snapshot(driver, events):
    with driver.snapshot() as snapshot:
        found = {int(key): int(count) for page in snapshot.pages() for key, count in zip(*page, strict=True)}
    expected = Counter()
    for key, weight in zip(*(column[:snapshot.events].tolist() for column in events), strict=True):
        expected[key] += weight
    assert found == +expected
    return snapshot.events


@pytest.mark.full
def test_two_trackers_on_one_dram(monkeypatch):
    monkeypatch.setattr(bench_design, "add_simulated_tracker", add_two_trackers)
    monkeypatch.setattr(harness, "TrackerDriver", functools.partial(TrackerDriver, name="tracker"))
    count, offset, shift, seeds = 30_000, -300_000_000, 21, {"tracker": 1234567, "other": 7654321}
    raw, weights = source_events(seed=seeds["other"], count=count, key_width=30, weight_width=4)
    samples      = (raw.astype(np.int64) ^ 2**29) - 2**29
    events       = {
        "tracker": source_events(seed=seeds["tracker"], count=count, key_width=9),
        "other":   (np.digitize(samples, offset + 2**shift*np.arange(255)), weights),
    }
    with temporary_spool([]) as spool, Bench(TwoTrackers(Config(key_width=9), "sdram", 73e6), spool) as soc:
        # The CPU's lowest words, and those that would be the tables' if an address bit were lost.
        random = np.random.default_rng(1)
        blocks = {address: random.integers(2**32, size=2048).tolist()
            for address in (MAIN_RAM, MAIN_RAM + 4*MIB - 8192)}
        for address, words in blocks.items():
            soc.write(address, words)

        for register, value in {"offset": offset % 2**30, "shift": shift, "apply": 1}.items():
            soc.csr_map.write(soc, f"binner_{register}", value)
        drivers = {name: TrackerDriver(soc, soc.csr_map, name=name) for name in events}
        for name, driver in drivers.items():
            driver.init() # The second while the first counts.
            for register, value in {"seed": seeds[name], "count": count, "control": 1}.items():
                soc.csr_map.write(soc, f"{name}_source_{register}", value)

        blocks[MAIN_RAM][:16] = range(16)
        soc.write(MAIN_RAM, blocks[MAIN_RAM][:16])
        for name, driver in drivers.items():
            assert 0 < check_snapshot(driver, events[name]) < count
        for _ in range(1000):
            soc.run(1000)
            if all(driver.status().events == count for driver in drivers.values()):
                break
        assert [check_snapshot(driver, events[name]) for name, driver in drivers.items()] == [count, count]
        for address, words in blocks.items():
            assert soc.read(address, len(words)) == words
