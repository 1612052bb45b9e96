# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The commands for a gate and frames: `gate`, `record`, and `bench --frames`."""

import dataclasses
import itertools
import json
import os
import signal

import numpy as np
import pytest

from litex_conflation.cli.main import main
from litex_conflation.common import ConflationError
from litex_conflation.formats.snapshots.series import Series
from litex_conflation.host import FrameLog, Histogram
from litex_conflation.sim.streams.replay import Replay
from test.helpers import manual
from test.helpers.bench import open_bench
from test.helpers.frames import SYSTEMS, accepted, assert_slices, read, start, stream, whole
from test.helpers.host import PLAIN, commands, started

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("litex.tools.litex_server.print", lambda *_: None, raising=False)
    monkeypatch.chdir(tmp_path)
    with open_bench(SYSTEMS["conflation"]) as bench, commands(bench, capsys) as run:
        bench.restart()
        yield run


def saved(folder):
    return [Histogram.load(os.path.join(folder, name)) for name in sorted(os.listdir(folder))]


def trickle(bench, events=20_000, idle=99):
    keys, _ = stream(bench, np.random.default_rng(1), events)
    bench.play(keys, idle=idle)
    return keys


def on_save(monkeypatch, number, action):
    """Do something once `record` has saved that many frames."""
    save, calls = FrameLog.save_all, []

    def counting(log, frame):
        calls.append(file := save(log, frame))
        if len(calls) == number:
            action()
        return file

    monkeypatch.setattr(FrameLog, "save_all", counting)

# gate ---------------------------------------------------------------------------------------------

def test_a_measurement_of_a_preset_live_time(run):
    trickle(run.bench)
    out, _ = run("gate", "open", "--init", "--live-time", 0.0008, "--wait")
    assert out == "tracker: the gate is closed by its preset of 800 us of live time, and events are discarded\n"
    _, err = run("snapshot", "--output", "h.json")
    assert "real time 800 us, live time 800 us, dead time 0.0 %; 1.25 M events/s" in err
    histogram = Histogram.load("h.json")
    assert (histogram.total, histogram.info.live_clocks, histogram.info.clock_frequency) == (1000, 100_000, 125_000_000)
    assert "closed by its preset" in run("status")[0]
    assert json.loads(run("status", "--json")[0])["tracker"]["gate"]["expired"] is True
    assert "switched off" in run("gate", "close")[0] and run("gate", "open")[0] == "tracker: the gate is open\n"


def test_the_json_of_status_has_the_elapsed_times_beside_the_preset(run):
    trickle(run.bench)
    run("gate", "open", "--init", "--live-time", 1)
    run("gate", "close")
    run("snapshot", "--output", "h.json")
    info, fields = Histogram.load("h.json").info, json.loads(run("status", "--json")[0])["tracker"]
    assert 0 < info.live_clocks < fields["gate"]["live_clocks"] == 125_000_000
    assert (fields["gate_real"], fields["gate_live"]) == (info.real_clocks, info.live_clocks)
    assert fields["gate_discarded"] > 0


def test_a_core_without_them_says_how_to_get_them(capsys, tmp_path):
    with started(PLAIN) as bench, commands(bench, capsys) as run:
        assert "--with-gate" in run("gate", status=2)[1]
        assert "--with-frames" in run("record", tmp_path/"frames", "--frame-time", 1, status=2)[1]
    assert not list(tmp_path.iterdir())

# record -------------------------------------------------------------------------------------------

def test_record_ends_with_its_preset(run):
    trickle(run.bench)
    out, err = run("record", "frames", "--init", "--frame-time", 0.0004, "--real-time", 0.0018)
    frames   = saved("frames")
    assert [(frame.total, frame.info.real_clocks) for frame in frames] == [(500, 50_000)]*4 + [(250, 25_000)]
    assert out.startswith("saved to frames: 5 frames (1 partial) with 2,250 events\nreal time 1.8 ms")
    assert "warning" not in err and "stopped; the ring is empty" in run("status")[0]


def test_a_later_recording_keeps_the_folders_axes(run):
    for options in (["--unit", "keV", "--calibration", "0,2"], [], ["--label", "energy"]):
        trickle(run.bench, 2000)
        run("record", "frames", "--frame-time", 0.0004, "--count", 1, *options)
    assert {(frame.info.axes[0].unit, frame.info.axes[0].calibration) for frame in saved("frames")} == {("keV", (0, 2))}
    assert Series("frames").first.info.axes[0].title == "energy (keV)"


def test_a_second_recorder_names_the_one_frame_that_both_may_have(run, monkeypatch):
    def take_over():
        said.append(run("record", "second", "--stop")[1])

    trickle(run.bench, 3000)
    run.bench.driver.frames.start(clocks=50_000)
    run.bench.finish()
    on_save(monkeypatch, 2, take_over)
    said = []
    run("record", "first", status=1)
    both, = set(os.listdir("first")) & set(os.listdir("second"))
    assert f"may have saved {both} too" in said[0]


def test_record_carries_on_where_a_killed_one_stopped(run, monkeypatch):
    def kill():
        raise SystemExit(137)

    keys = trickle(run.bench, 5000)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        on_save(patch, 3, kill)
        run("record", "frames", "--frame-events", 400)
    with run.server.lock:
        run.bench.finish()
    assert "cut every 400 events" in run("status")[0] and "cutting frames" in run("top", status=1)[1]
    assert "every 400 events; end those first" in run("record", "frames", "--frame-events", 9, status=2)[1]
    assert "carrying on" in run("record", "frames", "--frame-events", 400, "--count", 2)[1]
    assert_slices(run.bench, frames := saved("frames"), keys)
    assert {info.event_count % 400 for info in whole(frames)} == {0}
    assert "no frames are running" in run("record", "frames", status=2)[1]
    assert run("record", "frames", "--stop")[0] == "saved to frames: no frames\n"


def test_a_record_that_was_killed_as_it_started_is_mended_by_the_next(run):
    run.bench.driver.gate.close()
    run.bench.driver.frames.start(clocks=50_000)
    trickle(run.bench)
    _, err = run("record", "frames", "--init", "--frame-clocks", 50_000, "--real-time", 0.0008)
    assert "opening their gate" in err and "closed by its preset of 800 us" in err
    assert [info.event_count for info in whole(saved("frames"))] == [500, 500]


def test_frames_of_an_earlier_recording_are_saved_but_not_counted(run):
    trickle(run.bench)
    run.bench.driver.gate.open(real_clocks=10**9)
    run.bench.driver.frames.start(clocks=20_000)
    run.bench.run(150_000)
    run.bench.driver.frames.stop()
    run.bench.run(20_000)
    out, err = run("record", "frames", "--frame-clocks", 50_000, "--count", 3)
    lengths  = [frame.info.real_clocks for frame in saved("frames")]
    assert lengths.count(20_000) == 7 and lengths.count(50_000) >= 3
    assert "from an earlier recording" in out and "with a preset of 8 s of real time" in err


def test_a_length_that_is_refused_zeroes_nothing(capsys, tmp_path):
    with open_bench(SYSTEMS["log"]) as bench, commands(bench, capsys) as run:
        bench.restart()
        assert "--frame-events" in run("record", tmp_path, "--init", "--frame-events", 3, status=2)[1]
        assert bench.get("run") == 1


def test_ctrl_c_stops_the_frames_and_saves_the_rest(run, monkeypatch):
    keys = trickle(run.bench)
    on_save(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    run("record", "frames", "--frame-clocks", 60_000)
    with run.server.lock:
        run.bench.finish()
    run("snapshot", "--output", "rest.npz")
    frames = saved("frames")
    assert len(frames) >= 4 and frames[-1].info.partial
    assert_slices(run.bench, [*frames, Histogram.load("rest.npz")], keys)


def test_ctrl_c_while_earlier_frames_are_saved_starts_nothing(run, monkeypatch):
    with run.server.lock:
        run.bench.driver.frames.start(events=500)
        keys = trickle(run.bench, 1200, idle=30)
        run.bench.finish()
        run.bench.driver.frames.stop()
        run.bench.run(50_000)
    on_save(monkeypatch, 1, lambda: signal.raise_signal(signal.SIGINT))
    _, err = run("record", "frames", "--init", "--frame-clocks", 5000, "--count", 1)
    assert "has not been started" in err and run.bench.driver.status().run == 1
    assert_slices(run.bench, saved("frames"), keys)


@pytest.mark.parametrize("options, text", [
    (["--frame-clocks", 0],                      "at least 1"),
    (["--frame-clocks", 5, "--frame-events", 5], "not allowed with"),
    (["--frame-time", "nan"],                    "seconds"),
    (["--live-time", 1],                         "no frames are running"),
    (["--stop", "--frame-marker"],               "takes no option"),
])
def test_bad_options_leave_the_core_as_it_is(run, options, text):
    assert text in run("record", "frames", *options, status=2)[1]
    assert run.bench.driver.gate.status().open and not run.bench.driver.frames.status().running


def test_a_start_that_fails_opens_the_gate_again(run):
    run.bench.hold()
    assert "holds a snapshot" in run("record", "frames", "--frame-marker", "--live-time", 1, status=1)[1]
    assert "holds a snapshot" in run("record", "frames", "--frame-marker", "--init", status=2)[1]
    assert run.bench.driver.gate.status().open


def test_watch_goes_on_taking_over_the_triggers_snapshots(run, monkeypatch):
    keys = trickle(run.bench, 6000, idle=9)

    def trigger(*_):
        with run.server.lock:
            Replay(run.bench.driver).snapshot_at(0)
            run.bench.run(500)

    monkeypatch.setattr("litex_conflation.cli.host.time", type("time", (), {"sleep": trigger, "monotonic": float}))
    out, _ = run("watch", "--take-over", "--clear", "--log", "log", "--rounds", 4)
    assert "busy" not in out and out.count("real time") == 4
    logged = saved("log")
    assert len(logged) == 4 and sum(frame.total for frame in logged) == logged[-1].info.events
    assert np.array_equal(sum(frame.to_numpy() for frame in logged),
        np.bincount(accepted(run.bench, keys)[0][:logged[-1].info.events], minlength=2048))

# The folder ---------------------------------------------------------------------------------------

def test_a_folder_keeps_runs_apart_and_tells_what_it_lacks(tmp_path):
    with open_bench(SYSTEMS["conflation"]) as bench:
        bench.restart()
        start(bench, np.arange(400), idle=100, events=100)
        frames = [frame for frame in read(bench) if frame.total]
    warnings = []

    def save(frame, **changes):
        changed = Histogram(frame.keys, frame.counts, info=dataclasses.replace(frame.info, **changes))
        return FrameLog(tmp_path, notify=warnings.append).save(changed)

    first = save(frames[0])
    assert save(frames[0]) == first and not warnings
    save(frames[2])
    assert "lack events 100 to 199" in warnings.pop()
    assert "-run002-" in save(frames[0], boot_id=5).name and "reset or initialised" in warnings.pop()
    assert "-run001-" in save(frames[3]).name and not warnings

    first.write_bytes(b"not a frame")
    with pytest.raises(ConflationError, match="in the way"):
        save(frames[0])
    assert first.read_bytes() == b"not a frame"

# sim and bench ------------------------------------------------------------------------------------

OPTIONS = ["--memory", "onchip", "--key-width", "6", "--schedule", "0-6", "--events", "keys.txt"]
KEYS    = np.random.default_rng(2).integers(1, 64, size=10_500)


@pytest.fixture
def stream_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    KEYS[[1999, 7000]] = 0
    np.savetxt("keys.txt", KEYS, "%d")


@pytest.mark.parametrize("command", ["bench", pytest.param("sim --with-etherbone", marks=pytest.mark.full)])
@pytest.mark.parametrize("options, ends", [
    (["--frame-events", "2500"], [2500, 5000, 7500, 10_000, 10_500]),
    (["--frame-events", "3500"], [3500, 7000, 10_500]),
    (["--frame-clocks", "8000"], [4000, 8000, 10_500]),
    (["--frame-marker", "0"],    [2000, 7001, 10_500]),
])
def test_a_stream_is_saved_in_frames(stream_file, command, options, ends):
    assert main([*command.split(), *OPTIONS, "--rate", "0.5", *options, "--frames", "frames", "--output", "sum.npz",
        "--report", "r.json"]) == 0
    frames = saved("frames")
    assert [frame.info.events for frame in frames] == ends and not any(frame.info.late for frame in frames)
    for frame, keys in zip(frames, np.split(KEYS, ends[:-1]), strict=True):
        assert np.array_equal(frame, np.bincount(keys, minlength=64))
    total = Histogram.load("sum.npz")
    assert np.array_equal(total, np.bincount(KEYS)) and 0 <= total.info.real_clocks - (2*len(KEYS) - 1) < 20
    with open("r.json") as file:
        report = json.load(file)
    assert (report["frames"], report["late_frames"], report["events"]) == (len(ends), 0, len(KEYS))


def test_bench_says_that_frames_were_late(stream_file, capsys):
    assert main(["bench", *OPTIONS, "--rate", "0.5", "--frame-events", "10"]) == 0
    assert "of them grew" in capsys.readouterr().out


@pytest.mark.parametrize("options, text", [
    (["--frames", "frames"],                             "needs --frame-clocks"),
    (["--frame-events", "9", "--snapshot-at", "5"],      "does not go with frames"),
    (["--frame-marker", "64"],                           "--frame-marker"),
    (["--frame-events", "9", "--ring-size", "3000"],     "power of two"),
    (["--ring-size", "4K"],                              "needs with_frames"),
    (["--frame-events", "9", "--frames", "keys.txt"],    "cannot make the folder"),
    (["--frame-events", "9", "--frames", "."],           "has frames already"),
])
def test_bad_frames_are_refused_before_a_build(stream_file, capsys, options, text):
    with open("tracker-run001-frame0000000002.npz", "w"):
        assert main(["bench", *OPTIONS, *options]) == 2
    assert text in capsys.readouterr().err

# The manual ---------------------------------------------------------------------------------------

def test_the_manuals_commands(run):
    """Its times are made 100,000 times shorter, and its bench shares the build of the tests above."""
    trickle(run.bench)
    for name, *words in manual.commands("docs/frames.md"):
        words = [word + "e-5"*before.endswith("-time") for before, word in itertools.pairwise(["", *words])]
        if name in ("bench", "plot"):
            assert main([name, *words, *[*OPTIONS[:-2], "--rate", "0.5", "--count", "9000"]*(name == "bench")]) == 0
        else:
            run(name, *words)
    assert Histogram.load("spectrum.npz").info.live_clocks == 75_000 and os.path.exists("frames.png")


def test_the_manuals_host_example(run):
    trickle(run.bench)
    code = manual.code_blocks("docs/frames.md", "python")[1]
    manual.run_example(code.replace("1234", str(run.server.port)).replace("build/sim", str(run.bench.folder)))
    assert [info.event_count for info in whole(saved("frames"))] == [125]*5
