# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Plots: what is drawn, and that users' text stays text."""

import itertools
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.font_manager import fontManager
from matplotlib.image import imread
from matplotlib.text import Text

from litex_conflation.cli.main import main
from litex_conflation.host import Histogram
from litex_conflation.host.views import plot
from litex_conflation.host.views.fonts import add_fallback_fonts


def test_one_hot_key_among_millions_stays_visible():
    counts = np.full(2**16, 2)
    counts[777] = 10**6
    size, edges, highest, mean = plot.key_columns(Histogram(np.arange(2**16)*256, counts), 0, 2**24 - 1)
    assert (size, len(highest)) == (2**15, plot.MAX_COLUMNS)
    assert np.flatnonzero(highest == 10**6).tolist() == [777*256//size]
    assert (mean*np.diff(edges)).sum() == counts.sum()


def test_columns_at_the_ends_hold_fewer_keys():
    _, edges, _, mean = plot.key_columns(Histogram(np.arange(3, 5001), np.full(4998, 7)), 3, 5000)
    assert (edges[0], edges[-1]) == (2.5, 5000.5) and set(mean) == {7}


def test_a_broad_peak_has_one_label():
    keys   = np.arange(4096)
    counts = (10 + 900*np.exp(-((keys - 1000)/9)**2) + 300*np.exp(-((keys - 3000)/9)**2)).astype(int)
    for names, labels in (({}, ["1000", "3000"]), ({3001: "line"}, ["line"])):
        assert [text.get_text() for text in plot.draw(Histogram(keys, counts), names=names).axes[0].texts] == labels


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("background, height", [(0.2, 30), (3, 60), (0, 3000)])
def test_noise_gets_no_label_and_a_noisy_peak_only_one(seed, background, height):
    keys   = np.arange(4096)
    mean   = background + height*(np.exp(-((keys - 1000)/150)**2) + np.exp(-((keys - 3000)/20)**2)/2)
    axes   = plot.draw(Histogram(keys, np.random.default_rng(seed).poisson(mean))).axes[0]
    assert sorted(round(int(text.get_text()), -3) for text in axes.texts) == [1000, 3000]


def test_the_caption_of_a_part():
    axes = plot.draw(Histogram([1, 2, 9], [500, 1200, 2]), last=5).axes[0]
    assert axes.get_title("left") == "2 of the 3 saved keys, with a total of 1,700"


def labels_of(counts, **options):
    """The labels in a plot, which must all lie inside it and must not cover each other."""
    figure = plot.draw(Histogram(np.arange(len(counts)), counts), **options)
    figure.draw_without_rendering()
    axes  = figure.axes[0]
    boxes = [Text.get_window_extent(label) for label in axes.texts] # Without the lines that lead to them.
    assert all(axes.bbox.padded(3).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    return [label.get_text() for label in axes.texts]


@pytest.mark.parametrize("start", [0, 30_000, 65_500])
def test_the_highest_peaks_are_labelled_even_where_they_crowd(start):
    counts = np.ones(2**16, int)
    counts[5000::10_000] = 500 # There is plenty of room for labels on these.
    crowd  = start + np.array([12, 3, 30, 7, 21])
    counts[crowd] = [9000, 8900, 8800, 8700, 8600]
    assert labels_of(counts) == [str(key) for key in crowd]
    names = {key: f"/a/rather/long/name/{key}" for key in range(2**16)}
    assert labels_of(counts, names=names) == [names[key] for key in crowd]


@pytest.mark.parametrize("name, suffix, is_missing", [
    ("Zähler, Ωμέγα", ".png", False),
    ("\u2312",        ".png", False), # DejaVu Sans lacks it, and another of matplotlib's own fonts has it.
    ("\U00013000",    ".png", True),
    ("\U00013000",    ".svg", False),
])
def test_a_name_gets_a_font_or_a_warning(tmp_path, capsys, monkeypatch, name, suffix, is_missing):
    own = [font for font in fontManager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)
    (tmp_path/"h.csv").write_text("1,5\n9,2\n")
    (tmp_path/"names").write_text(f"1,{name}\n", "utf-8")
    for view in ([], ["--top", "2"], ["--title", name, "--x-bits", "2"]):
        assert main(["plot", str(tmp_path/"h.csv"), "-o", str(tmp_path/f"h{suffix}"), "--names", str(tmp_path/"names"),
            *view]) == 0
        warnings = capsys.readouterr().err.splitlines()
        assert [name in line and "no installed font" in line for line in warnings] == [True]*is_missing


@pytest.mark.filterwarnings("error:Glyph")
def test_another_font_draws_what_the_usual_one_lacks():
    figure = plot.draw(Histogram([1], [5]), names={1: "\u2312"}, title="\u2312", top=1)
    with pytest.raises(UserWarning, match="Glyph"):
        figure.draw_without_rendering()
    assert add_fallback_fonts(figure) == ""
    figure.draw_without_rendering()


def test_image_cells():
    cells, origin, sizes = plot.image_cells(Histogram([2*640 + 5, 4*640 + 6], [3, 9]), 640)
    assert (cells.tolist(), origin, sizes) == ([[3, 0], [0, 0], [0, 9]], [5, 2], [1, 1])
    cells, origin, sizes = plot.image_cells(Histogram([0, 1, 2**32 - 1], [1, 2, 4]), 2**16)
    assert (cells.shape, sizes, cells[0, 0], cells[-1, -1]) == ((512, 512), [128, 128], 3, 4)


@pytest.mark.parametrize("rows, options", [
    ("",                                    []),
    ("5,1\n",                               ["--scale", "log"]),
    (f"0,1\n{2**32 - 1},{2**64 - 1}\n",     ["--hex"]),
    (f"0,1\n{2**32 - 1},{2**64 - 1}\n",     ["--x-bits", "16"]),
    (f"0,1\n{2**32 - 1},{2**64 - 1}\n",     ["--top", "5"]),
    ("5,1\n",                               ["--row-length", "3", "--scale", "log"]),
    ("5,1\n900,4\n",                        ["--first", "6", "--last", "1000"]),
], ids=range(7))
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_extremes(tmp_path, rows, options):
    (tmp_path/"h.csv").write_text("key,count\n" + rows)
    assert main(["plot", str(tmp_path/"h.csv"), *options]) == 0
    pixels = imread(tmp_path/"h.png")
    assert (np.ptp(pixels[..., :3], axis=2) > 0.2).any() == bool(rows) # Only data has colour.


@pytest.mark.parametrize("options", [[], ["--top", "2"]])
def test_names_stay_text(tmp_path, options):
    name = r"<b>$\x$ & 漢"
    (tmp_path/"h.csv").write_text("1,5\n9,2\n")
    (tmp_path/"names").write_text(f"1,{name}\n", "utf-8")
    assert main(["plot", str(tmp_path/"h.csv"), "-o", str(tmp_path/"h.svg"), "--names", str(tmp_path/"names"),
        "--title", "$a^$", *options]) == 0
    assert {name, "$a^$"} <= set(ElementTree.parse(tmp_path/"h.svg").getroot().itertext())


@pytest.mark.parametrize("options, message", [
    (["-o", "h.gif"],                 ".png or .svg"),
    (["--x-bits", "40"],              "--x-bits must be"),
    (["--top", "3", "--x-bits", "4"], "not allowed with"),
    (["--first", "9", "--last", "1"], "above the last"),
])
def test_bad_usage(tmp_path, capsys, options, message):
    (tmp_path/"h.csv").write_text("1,5\n")
    assert main(["plot", str(tmp_path/"h.csv"), *options]) == 2
    assert message in capsys.readouterr().err and not (tmp_path/"h.png").exists()
