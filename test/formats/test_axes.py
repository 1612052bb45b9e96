# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Axes in saved files, in the UHI view and on plots."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from uhi.typing.plottable import PlottableHistogram

from litex_conflation.cli.main import main
from litex_conflation.common import UsageError
from litex_conflation.host import Axis, Histogram
from litex_conflation.host.views import plot
from test.helpers.manual import code_blocks, run_example
from test.helpers.paths import ROOT
from test.helpers.saved import snapshot

# Its six bins start at the samples -8, -4, ... 12.
ENERGY = Axis(bits=3, flow=True, offset=-8, shift=2, calibration=(10, 0.5), label="energy", unit="keV")
DELAY  = Axis(bits=2, calibration=(0, 1, 1), label='Δt, "late"', unit="µs")
EDGES  = [6, 8, 10, 12, 14, 16, 18]
IMAGE  = np.arange(1, 33).reshape(4, 8) # By [y, x].

# Files --------------------------------------------------------------------------------------------

@pytest.mark.parametrize("suffix", [".npz", ".json"])
@pytest.mark.parametrize("axes", [(), (ENERGY, DELAY), (Axis(bits=5, flow=True, offset=2**64 - 1, shift=63),)])
def test_axes_are_saved(tmp_path, suffix, axes):
    (saved := snapshot(IMAGE.ravel(), axes=axes)).save(path := tmp_path/f"h{suffix}")
    assert Histogram.load(path).info == saved.info
    assert ("axes" in (np.load(path) if suffix == ".npz" else json.loads(path.read_text()))) == bool(axes)


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_the_first_files_with_axes_go_on_opening(suffix):
    histogram = Histogram.load(ROOT/"test"/"data"/f"snapshot_v1_axes{suffix}")
    assert histogram.info.axes == (ENERGY, DELAY) and histogram.to_numpy().tolist() == IMAGE.ravel().tolist()


def with_axes(tmp_path, axes):
    snapshot(IMAGE[0]).save(path := tmp_path/"h.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"axes": axes}))
    return path


def test_fields_of_an_axis_may_be_left_out_or_added(tmp_path):
    path = with_axes(tmp_path, [{"bits": 3.0, "unit": " V ", "of a later release": 1}])
    assert Histogram.load(path).info.axes == (Axis(bits=3, unit="V"),)


@pytest.mark.parametrize("axes, message", [
    ("energy",                                      "must be a list of objects"),
    ([{"unit": "V"}],                               "each with its bits"),
    ([{"bits": 4}],                                 "take 4 bits, but a key has only 3"),
    ([{"bits": 1}]*3,                               "one axis or two"),
    ([{"bits": 3, "flow": "yes"}],                  "true or false"),
    ([{"bits": 3, "shift": 64}],                    "shift must be"),
    ([{"bits": 3, "unit": "a\nb"}],                 "one line of text"),
    ([{"bits": 3, "label": 5}],                     "one line of text"),
    ([{"bits": 3, "calibration": [1]}],             "2 to 6 finite numbers"),
    ([{"bits": 3, "calibration": [0, float("nan")]}], "2 to 6 finite numbers"),
    ([{"bits": 3, "calibration": [9, -1]}],         "must rise"),
])
def test_damaged_axes(tmp_path, axes, message):
    with pytest.raises(UsageError, match=f"h.json: .*{message}"):
        Histogram.load(with_axes(tmp_path, axes))


def test_axes_that_would_not_load_cannot_be_saved():
    for axes, message in (((Axis(bits=4),), "take 4 bits"), (ENERGY, "a tuple or a list of Axis")):
        with pytest.raises(UsageError, match=message):
            snapshot(IMAGE[0], axes=axes)

# The UHI view -------------------------------------------------------------------------------------

def test_one_dimension():
    view = snapshot(IMAGE[0], axes=[ENERGY]).binned()
    assert isinstance(view, PlottableHistogram) and view.axes[0].label == "energy (keV)"
    assert list(view.axes[0]) == list(zip(EDGES, EDGES[1:], strict=False)) and view.axes[0][-1] == (16, 18)
    assert view.values().tolist() == view.variances().tolist() == view.counts().tolist() == [2, 3, 4, 5, 6, 7]
    assert view.values(flow=True).tolist() == IMAGE[0].tolist()
    part = snapshot(IMAGE[0], axes=[ENERGY], weight_width=4).binned(first=3, last=4)
    assert (part.axes[0].edges.tolist(), part.values().tolist(), part.variances()) == ([10, 12, 14], [4, 5], None)


def test_two_dimensions():
    histogram = snapshot(IMAGE.ravel(), axes=(ENERGY, DELAY))
    view      = histogram.binned()
    assert isinstance(view, PlottableHistogram)
    assert [axis.edges.tolist() for axis in view.axes] == [EDGES, [0, 2, 6, 12, 20]]
    assert np.array_equal(view.values(), IMAGE[:, 1:-1].T)
    assert np.array_equal(view.values(flow=True), np.pad(IMAGE.T, ((0, 0), (1, 1))))
    assert np.array_equal(histogram.binned(first=8, last=23).values(), IMAGE[1:3, 1:-1].T)
    assert len(histogram.axes) == 1 and len(histogram.values()) == 32 # The histogram's own view is still by key.
    with pytest.raises(UsageError, match="not whole rows of 8 keys"):
        histogram.binned(first=3)


def test_a_csv_is_given_axes_and_its_last_row_is_completed():
    view = Histogram([1, 9], [5, 7]).binned([Axis(bits=2), Axis(bits=8)])
    assert view.values().T.tolist() == [[0, 5, 0, 0], [0, 0, 0, 0], [0, 7, 0, 0]]
    with pytest.raises(UsageError, match="key 9 has a count, but does not fit the 3 bits"):
        Histogram([1, 9], [5, 7]).binned([Axis(bits=3)])


def test_the_manuals_example():
    assert run_example(*code_blocks("docs/axes.md", "python"))["view"].values()[1, 3] == 7


def test_samples_beyond_the_digits_of_a_float_keep_their_bins():
    axis = Axis(bits=2, offset=2**63 + 1, calibration=(-2.0**63, 1))
    assert Histogram([3], [1]).binned([axis]).axes[0].edges.tolist() == [1, 2, 3, 4, 5]


def test_a_curve_may_be_used_up_to_where_it_turns():
    histogram = snapshot(IMAGE[0], axes=[Axis(bits=3, calibration=(0, 10, -1))])
    assert histogram.binned(last=4).axes[0].edges.tolist() == [0, 9, 16, 21, 24, 25]
    with pytest.raises(UsageError, match="stops rising near bin 5, at 25"):
        list(histogram.binned().axes[0])

# Plots --------------------------------------------------------------------------------------------

def test_a_spectrum_is_drawn_at_its_calibrated_places():
    drawn, = plot.draw(snapshot([9, 1, 1, 50, 1, 1, 1, 4], axes=[ENERGY])).axes
    assert [(bar.get_center()[0], bar.get_height()) for bar in drawn.patches] == [
        (pytest.approx(centre), count) for centre, count in zip(range(7, 18, 2), [1, 1, 50, 1, 1, 1], strict=True)]
    assert drawn.get_xlabel() == "energy (keV)"
    assert [(text.get_text(), text.xy) for text in drawn.texts] == [("11 keV", (11, 50))]
    assert drawn.get_title("left").splitlines()[1:] == [
        "real time 20 s, live time 15 s, dead time 25.0 %; 3.4 events/s, or 4.53 for each live second",
        "6 bins with a total of 55; not drawn: underflow 9, overflow 4"]


def test_two_axes_are_drawn_as_an_image():
    drawn = plot.draw(snapshot(IMAGE.ravel(), axes=(ENERGY, DELAY))).axes[0]
    mesh, = drawn.collections
    assert np.array_equal(mesh.get_array(), IMAGE[:, 1:-1])
    assert mesh.get_coordinates()[0, :, 0].tolist() == EDGES
    assert mesh.get_coordinates()[:, 0, 1].tolist() == [0, 2, 6, 12, 20]
    assert f"not drawn: {IMAGE[:, [0, -1]].sum()} outside the bins" in drawn.get_title("left")


@pytest.mark.parametrize("options, texts", [
    (["--calibration", "-1.5,0.25"],                  {r"$\x$ <b> ($^$)"}),
    (["--calibration", "0,10", "--top", "1"],         {r"$\x$ <b> ($^$)", "95 $^$"}),
    (["--pack", "row:4,x:2", "--y-unit", "$_$"],      {r"$\x$ <b> ($^$)", "row ($_$)"}),
])
def test_labels_and_units_stay_text(tmp_path, options, texts):
    (tmp_path/"h.csv").write_text("1,1\n2,1\n9,50\n")
    assert main(["plot", str(tmp_path/"h.csv"), "-o", str(tmp_path/"h.svg"), "--label", r"$\x$ <b>", "--unit", "$^$",
        *options]) == 0
    assert texts <= set(ElementTree.parse(tmp_path/"h.svg").getroot().itertext())


@pytest.mark.parametrize("options, message", [
    (["--calibration", "1;2"],         "must be numbers and commas"),
    (["--calibration", "0.5"],         "2 to 6 finite numbers"),
    (["--calibration", "0,1e308,1e308"], "too large for a float"),
    (["--y-unit", "s"],                "--y-unit needs two axes"),
    (["--pack", "y:1,x:2"],            "a binner made them"),
    (["--hex", "--unit", "V"],         "draw plain keys"),
    (["--tracker", "a"],               "is not one"),
])
def test_bad_options(tmp_path, capsys, options, message):
    snapshot(IMAGE[0], axes=[ENERGY]).save(tmp_path/"h.npz")
    assert main(["plot", str(tmp_path/"h.npz"), *options]) == 2
    assert message in capsys.readouterr().err and not (tmp_path/"h.png").exists()
