# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A folder read back as frames, and drawn as a waterfall."""

import numpy as np
import pytest

from litex_conflation.cli.main import main
from litex_conflation.formats.snapshots.series import Series
from litex_conflation.host import Axis
from litex_conflation.host.views import waterfall
from test.helpers.saved import save_frames, snapshot

TABLE = np.random.default_rng(5).integers(1, 50, (4, 8))


def drawn(folder, **options):
    """The waterfall's own plot, its cells by [time, key], and their edges in x and in time."""
    series = Series(folder, with_lead_in=False)
    plot   = waterfall.draw(series, series, **options).axes[0]
    mesh   = plot.collections[0]
    return plot, mesh.get_array(), mesh.get_coordinates()[0, :, 0], mesh.get_coordinates()[:, 0, 1]


def at(cells, times, seconds):
    return cells[np.searchsorted(times, seconds) - 1]

# Reading ------------------------------------------------------------------------------------------

def test_snapshots_that_were_not_cleared_become_what_each_adds(tmp_path):
    for number, counts in enumerate(TABLE.cumsum(axis=0), 8): # The numbers grow by a digit.
        snapshot(counts, serial=number, end_clock=100*number, live_clocks=50*number).save(
            tmp_path/f"tracker-run001-snapshot{number}.npz")
    frames = list(series := Series(tmp_path))
    assert [frame.histogram.to_numpy().tolist() for frame in frames] == TABLE.tolist()
    assert [frame[1:4] for frame in frames] == [(0, 800, 400), (800, 900, 50), (900, 1000, 50), (1000, 1100, 50)]
    assert (series.info.event_count, series.info.times) == (TABLE.sum(), (1.1, 0.55, 0.55))


def test_a_missing_frame_is_reported_and_other_files_are_passed_over(tmp_path):
    save_frames(tmp_path, TABLE, changes={0: {"dropped": 2}, 3: {"dropped": 3}})
    (tmp_path/"tracker-run001-frame0000000002.npz").unlink()
    for name in ("sum2.npz", "notes.txt", ".tracker-run001-frame0000000009.npz.1234.partial"):
        (tmp_path/name).write_text("not a frame")
    assert len(list(series := Series(tmp_path))) == 3
    assert series.warnings == [
        "5 dropped events are not in the counts", f"the folder lacks {TABLE[2].sum()} events between its files"]


def test_a_new_run_carries_on_in_time(tmp_path):
    save_frames(tmp_path, TABLE[:2])
    save_frames(tmp_path, TABLE[2:], run=2)
    assert [(frame.start, frame.new_run) for frame in Series(tmp_path)] == [
        (0, False), (1000, False), (2000, True), (3000, False)]

KEV = Axis(bits=3, calibration=(0, 2), unit="keV")


@pytest.mark.parametrize("earlier, later", [([KEV], []), ([], [KEV]), ([Axis(bits=3, unit="keV")], [KEV])], ids=str)
def test_what_only_some_files_say_of_the_axes_applies_to_all(tmp_path, earlier, later):
    save_frames(tmp_path, TABLE, axes=earlier, changes={2: {"axes": later}, 3: {"axes": later}})
    assert Series(tmp_path).first.info.axes == (KEV,) and len(list(Series(tmp_path))) == 4


def test_files_that_contradict_each_other_need_the_option_that_settles_it(tmp_path):
    save_frames(tmp_path/"f", TABLE, axes=[KEV], changes={2: {"axes": [Axis(bits=3, unit="MeV")]}})
    assert [main(["plot", str(tmp_path/"f"), *options]) for options in ([], ["--label", "E"], ["--unit", "eV"])] == [
        2, 2, 0]


def test_an_export_says_that_it_joins_two_runs(tmp_path, capsys):
    for run in (1, 2):
        save_frames(tmp_path/"f", TABLE, run=run)
        assert main(["export", str(tmp_path/"f"), "-o", str(tmp_path/"f.spe")]) == 0
        assert ("the folder has 2 runs" in capsys.readouterr().err) == (run == 2)

# Drawing ------------------------------------------------------------------------------------------

def test_colour_is_the_rate_in_live_time(tmp_path):
    axis = Axis(bits=3, flow=True, calibration=(100, 10), unit="keV")
    save_frames(tmp_path, TABLE, axes=[axis], changes={
        1: {"live_clocks": 250}, 2: {"clocks": 2000, "late": True}, 3: {"gap": 3000}})
    plot, cells, edges, times = drawn(tmp_path, axes=[axis])
    assert edges.tolist() == list(range(100, 161, 10)) and (times[0], times[-1]) == (0, 8)
    for counts, seconds, live in zip(TABLE, (0.5, 1.5, 3, 7.5), (1, 0.25, 2, 1), strict=True):
        assert at(cells, times, seconds).tolist() == pytest.approx(counts[1:-1]/live)
    assert at(cells, times, 5.5).mask.all()
    assert [text.get_text() for text in plot.get_legend().texts] == ["late", "no live time"]
    heading, durations, outliers = plot.get_title("left").splitlines()
    assert heading.startswith(f"4 frames with a total of {TABLE[:, 1:-1].sum()}; 1 late")
    assert durations.startswith("real time 5 s, live time 4.25 s, dead time 15.0 %")
    assert outliers == f"not drawn: underflow {TABLE[:, 0].sum()}, overflow {TABLE[:, -1].sum()}"


def test_the_pause_before_a_late_last_cut_is_grey(tmp_path):
    save_frames(tmp_path, TABLE, real_clocks=1000, changes={3: {"clocks": 5000, "live_clocks": 1000, "late": True}})
    _, cells, _, times = drawn(tmp_path)
    assert at(cells, times, 3.5).tolist() == pytest.approx(TABLE[3]) and times[-1] == 8
    assert at(cells, times, 4.5).mask.all() and at(cells, times, 7.9).mask.all()


def test_what_was_counted_before_the_recording_is_left_out(tmp_path):
    save_frames(tmp_path, TABLE, changes={0: {"clocks": 10**9, "partial": True}, 3: {"clocks": 500, "partial": True}})
    plot, cells, _, times = drawn(tmp_path)
    assert (times[0], times[-1]) == (0, 2.5) and at(cells, times, 0.5).tolist() == pytest.approx(TABLE[1])
    assert f"left out: {TABLE[0].sum()} events from before the first frame" in plot.get_title("left")


def test_no_count_is_lost_when_frames_and_keys_share_cells(tmp_path):
    """The first frame is short and narrow, so the picture must grow both ways, and to both sides."""
    random = np.random.default_rng(6)
    table  = random.integers(0, 9, (12, 4096))
    table[0, :2000] = table[0, 2010:] = table[1, :900] = 0
    lengths = [1, *random.integers(1, 900, 11).tolist()]
    save_frames(tmp_path, table, clock_frequency=1, changes={n: {"clocks": each} for n, each in enumerate(lengths)})
    _, cells, edges, times = drawn(tmp_path, scale="linear")
    assert max(cells.shape) <= 512 and times[-1] == sum(lengths)
    counts = cells*np.diff(edges)*np.diff(times)[:, None]
    assert counts.sum(axis=0).tolist() == pytest.approx(table.sum(axis=0).reshape(512, 8).sum(axis=1))


def test_two_axes_are_summed_over_y_and_csv_is_drawn_by_frame(tmp_path):
    save_frames(tmp_path, TABLE, suffix=".csv")
    plot, cells, _, times = drawn(tmp_path, axes=[Axis(bits=2), Axis(bits=1, label="row")])
    assert plot.get_ylabel() == "frame" and "summed over row" in plot.get_title("left")
    assert np.allclose(at(cells, times, np.arange(4) + 0.5), TABLE[:, :4] + TABLE[:, 4:])


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("table, options", [(TABLE, ["--unit", "$^$", "--scale", "log"]), (0*TABLE, [])])
def test_the_command(tmp_path, capsys, monkeypatch, table, options):
    monkeypatch.chdir(tmp_path)
    save_frames(tmp_path/"run.1", table, changes={3: {"clocks": 0, "dropped": 1}})
    save_frames(tmp_path/"run.1", table, name="other")
    assert main(["plot", "run.1/", "--tracker", "tracker", *options]) == 0
    assert capsys.readouterr() == ("run.1.png\n", "warning: 1 dropped event is not in the counts\n")
    assert (tmp_path/"run.1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("frames, changes, options, message", [
    (0, {},                            [],                 "has no numbered snapshots"),
    (4, {},                            ["--top", "3"],     "--top is for one snapshot"),
    (4, {},                            ["--tracker", "b"], "has no files of 'b', only of 'tracker'"),
    (4, {2: {"name": "b"}},            [],                 "choose one with --tracker: 'b', 'tracker'"),
    (4, {2: {"axes": [Axis(bits=3, flow=True)]}}, [],      "frame0000000002.npz differ in their axes"),
    (4, {2: {"gap": -1}},              [],                 "frame0000000002.npz starts before the end of"),
])
def test_what_is_no_series(tmp_path, capsys, frames, changes, options, message):
    save_frames(tmp_path/"frames", TABLE[:frames], changes=changes)
    assert main(["plot", str(tmp_path/"frames"), *options]) == 2
    assert message in capsys.readouterr().err and not (tmp_path/"frames.png").exists()
