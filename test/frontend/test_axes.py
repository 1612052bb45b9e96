# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A binner's settings on their way from simulated gateware, through csr.csv and the driver, into saved files."""

import dataclasses
import json
import re
from urllib.parse import unquote

import numpy as np
import pytest
from litex.soc.integration import export

from litex_conflation.cli.main import main
from litex_conflation.common import Config, UsageError
from litex_conflation.frontend import Binner, Binner2D, RandomSource, add_axes
from litex_conflation.host import Axis, BuildMismatchError, Histogram, TrackerDriver
from litex_conflation.host.sequence import source_events
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench import _design as bench_design
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from litex_conflation.soc import add_tracker
from test.helpers.dram import make_soc
from test.helpers.host import Server, Tap

LABEL = 'Δ "A", \\ */ %41 #'
COUNT = 2000


@dataclasses.dataclass(frozen=True)
class WithBinner(System):
    """A class of this file, so that the build cache looks at this file too."""


def add_binned_tracker(soc, _system, **_options):
    """The source's low 10 bits are a signed x, and its high 8 bits are y."""
    sink = add_tracker(soc, key_width=7, counter_width=16, schedule="0-2", clock_domain="event", event_clk_freq=73e6,
        with_frames=True)
    soc.random = RandomSource(Config(key_width=18), clock_domain="event")
    soc.binner = binner = Binner2D(soc.tracker.config, sample_width=(10, 8), signed=(True, False), offset=(-448, 30),
        shift=(6, 5), with_csr=True, clock_domain="event")
    soc.comb += [
        soc.random.source.connect(binner.sink, omit={"key"}),
        binner.sink.x.eq(soc.random.source.key[:10]),
        binner.sink.y.eq(soc.random.source.key[10:]),
        binner.source.connect(sink),
    ]
    add_axes(soc, binner, label=LABEL, unit="mV", calibration=(1, 0.25))


@pytest.fixture(scope="module")
def built():
    with (pytest.MonkeyPatch.context() as patch, temporary_spool([]) as spool):
        patch.setattr(bench_design, "add_simulated_tracker", add_binned_tracker)
        with Bench(WithBinner(Config(key_width=7), "onchip", 73e6), spool) as bench:
            yield bench


@pytest.fixture
def bench(built):
    built.reset()
    built.warnings = []
    built.driver   = TrackerDriver(built, built.csr_map, timeout=10, notify=built.warnings.append)
    built.driver.init()
    return built


def write(bench, **registers):
    for name, value in registers.items():
        bench.csr_map.write(bench, name, value)


def send(bench, seed):
    """Send some pairs of samples. Returns their calibrated x, and their y."""
    write(bench, random_control=0)
    write(bench, random_seed=seed, random_count=COUNT, random_control=1)
    bench.run(10*COUNT)
    raw = source_events(seed=seed, count=COUNT, key_width=18)[0].astype(np.int64)
    return 1 + 0.25*((raw % 1024 ^ 512) - 512), raw >> 10


def measure(bench, seed, **options):
    x, y = send(bench, seed)
    with bench.driver.snapshot(**options) as snapshot:
        return snapshot.read(), x, y


def check_against_numpy(histogram, x, y):
    view  = histogram.binned()
    edges = [[-np.inf, *axis.edges, np.inf] for axis in view.axes]
    assert np.array_equal(view.values(flow=True), np.histogram2d(x, y, edges)[0])
    assert histogram.total == COUNT and view.values().sum() > COUNT/20


def test_the_axes_follow_what_was_applied(bench):
    write(bench, binner_x_offset=-100 % 1024, binner_x_shift=5, binner_y_offset=150, binner_y_shift=4) # Not yet.
    histogram, x, y = measure(bench, 11, clear=True)
    assert histogram.info.axes == (
        Axis(bits=4, flow=True, offset=-448, shift=6, calibration=(1, 0.25), label=LABEL, unit="mV"),
        Axis(bits=3, flow=True, offset=30, shift=5, label="y"))
    check_against_numpy(histogram, x, y)

    write(bench, binner_apply=1)
    histogram, x, y = measure(bench, 12)
    assert [(axis.offset, axis.shift) for axis in histogram.info.axes] == [(-100, 5), (150, 4)]
    check_against_numpy(histogram, x, y)
    assert bench.warnings == []


@pytest.mark.parametrize("remedy", ["clear", "init"])
def test_counts_of_mixed_settings_get_no_axes(bench, remedy):
    measure(bench, 13)
    write(bench, binner_apply=1) # This changes nothing.
    assert measure(bench, 14)[0].info.axes
    write(bench, binner_y_shift=4, binner_apply=1)
    assert measure(bench, 15)[0].info.axes == measure(bench, 16, clear=remedy == "clear")[0].info.axes == ()
    assert [line.split(", so")[0] for line in bench.warnings] == [
        "the binner's settings changed at event 4,000 of run 2"]
    if remedy == "init":
        bench.driver.init()
    check_against_numpy(*measure(bench, 17))


@pytest.mark.parametrize("with_init", [False, True])
def test_a_frame_never_gets_settings_that_came_after_it(bench, with_init):
    def cut_a_frame(seed):
        bench.driver.frames.start(events=COUNT)
        pairs = send(bench, seed)
        bench.driver.frames.stop()
        bench.run(5000)
        return pairs

    cut_a_frame(19)
    if with_init:
        bench.driver.init()
    write(bench, binner_x_shift=5, binner_apply=1)
    pairs    = cut_a_frame(20)
    old, new = (frame for frame in bench.driver.frames if frame.total)
    assert old.info.axes == () and len(bench.warnings) == 1
    check_against_numpy(new, *pairs)


@pytest.mark.filterwarnings("ignore:setDaemon")
def test_the_commands_save_a_calibration_with_the_binners_settings(bench, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x, y   = send(bench, 21)
    server = Server(bench)
    try:
        options = [*server.options, "--calibration", "-1,2", "--unit", "V", "--y-label", "row"]
        assert main(["snapshot", "--clear", "-o", "h.csv", *options]) == 2
        assert "a CSV has no room" in capsys.readouterr().err
        for words in (["snapshot", "-o", "h.json"], ["watch", "--rounds", "1", "--log", "log"],
            ["record", "frames", "--frame-clocks", "5000", "--count", "1"]):
            assert main([*words, *options]) == 0
    finally:
        server.stop()
    for path in ("h.json", *tmp_path.glob("log/*.npz"), min(tmp_path.glob("frames/*.npz"))):
        histogram = Histogram.load(path)
        assert [axis.title for axis in histogram.info.axes] == [f"{LABEL} (V)", "row"]
        check_against_numpy(histogram, -1 + 2*(x - 1)/0.25, y)


def test_one_wrong_reply_does_not_reach_the_axes(bench):
    address, replies = bench.csr_map.register("tracker_axes_since_run").address, iter([0xffffffff, 0xffffffff, 3])
    bus = Tap(bench, on_read=lambda at, words: at == address and (word := next(replies, 0)) and [word]*len(words))
    with TrackerDriver(bus, bench.csr_map).snapshot() as snapshot:
        assert snapshot.info.axes == bench.driver.axes and next(replies, None) is None


def test_a_csr_csv_with_other_axes_is_refused(bench):
    constants = dict(bench.csr_map.constants)
    constants["tracker_axes"] = constants["tracker_axes"].replace("448", "447")
    with pytest.raises(BuildMismatchError, match="other axes"):
        TrackerDriver(bench, dataclasses.replace(bench.csr_map, constants=constants))


def test_axes_that_are_not_the_binners_are_refused(bench):
    bench.driver.axes = (Axis(bits=7),)
    with pytest.raises(UsageError, match="must keep their bits"):
        measure(bench, 18)
    assert not bench.driver.status().held

# The build ----------------------------------------------------------------------------------------

def soc_with_binner():
    add_tracker(soc := make_soc(), key_width=4, schedule="0-2")
    soc.binner = Binner(soc.tracker.config, sample_width=8, offset=3)
    return soc


def test_fixed_settings_need_one_constant_register_and_text_stays_text_in_c():
    add_axes(soc := soc_with_binner(), soc.binner, label=LABEL)
    assert [csr.name for csr in soc.tracker_axes.get_csrs()] == ["check"]
    text, = re.findall(r'(?m)^#define TRACKER_AXES "([a-z0-9%]+)"$', export.get_soc_header(soc.constants))
    assert [(axis["offset"], axis["label"]) for axis in json.loads(unquote(text))] == [(3, LABEL)]


def test_bad_calls():
    soc = soc_with_binner()
    for binner, options, message in (
        (soc.binner,                                   {"name": "other"}, "has no tracker 'other'"),
        (soc.tracker,                                  {},                "needs a Binner"),
        (Binner(Config(key_width=5), sample_width=8),  {},                "keys of 5 bits, but 'tracker' takes 4"),
        (soc.binner,                                   {"y_unit": "s"},   "need a Binner2D"),
        (soc.binner,                                   {"calibration": 2}, "a calibration must be"),
    ):
        with pytest.raises(UsageError, match=message):
            add_axes(soc, binner, **options)
    add_axes(soc, soc.binner)
    with pytest.raises(UsageError, match="has its axes already"):
        add_axes(soc, soc.binner)
