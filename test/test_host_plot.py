# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Plots: what is drawn, and that users' text stays text."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from litex_conflation.cli.main import main
from litex_conflation.host import Histogram
from litex_conflation.host.views import plot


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
