# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What all the pictures share: colours, scales, ticks and captions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.text.cells import printable
from litex_conflation.host.views.text import metric

DARK, LIGHT, RED, GREY, EMPTY = "#1f5c99", "#8fbbe0", "#c0281c", "#555555", "#f2f2f2"

COLOURS = matplotlib.colormaps["viridis"].with_extremes(bad=EMPTY)

_LOG_RATIO = 100 # From this ratio of the highest count to the median, a linear scale hides most keys.


def group_size(span: int, most: int) -> int:
    """How many keys to group, for at most `most` groups. A power of two, so that groups line up with bit fields."""
    return 1 << max(math.ceil(math.log2(span/most)), 0)

# Scales and ticks ---------------------------------------------------------------------------------

def use_log(scale: str, values: np.ndarray) -> bool:
    return scale == "log" or scale == "auto" and values.max() >= _LOG_RATIO*np.median(values)


def colour_scale(scale: str, filled: np.ndarray) -> colors.Normalize:
    """For an image whose cells above 0 are `filled`."""
    if use_log(scale, filled):
        return colors.LogNorm(filled.min(), max(filled.max(), 2*filled.min()))
    return colors.Normalize(0, filled.max())


def count_ticks() -> ticker.Formatter:
    return ticker.FuncFormatter(
        lambda value, _: f"{value:g}" if value < 100 else f"{value:,.0f}" if value < 1e6 else metric(value))


def key_ticks(axis: Axis, hexadecimal: bool) -> None:
    low, high = axis.get_view_interval()
    if hexadecimal:
        axis.set_major_locator(ticker.MultipleLocator(group_size(math.ceil(high - low), 9)))
    else:
        axis.set_major_locator(ticker.MaxNLocator(integer=True, nbins=7, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(ticker.FuncFormatter(
        lambda value, _: "" if value < 0 else f"{round(value):#x}" if hexadecimal else f"{round(value):,}"))

# Text ---------------------------------------------------------------------------------------------

def say_no_counts(plot: Axes) -> None:
    plot.text(0.5, 0.5, "no counts", ha="center", va="center", color=GREY, transform=plot.transAxes)
    plot.set(xticks=[], yticks=[])


def add_headings(figure: Figure, plot: Axes, *, title: str, caption: Sequence[str], warnings: Sequence[str]) -> None:
    figure.suptitle(printable(title), x=0.01, ha="left", fontweight="bold", parse_math=False)
    plot.set_title("\n".join(filter(None, caption)), loc="left", fontsize=9, color=GREY, parse_math=False)
    if warnings:
        figure.supxlabel("\n".join(f"Warning: {each}" for each in warnings), x=0.01, ha="left", fontsize=10, color=RED)


def describe_part(info: SnapshotInfo | None) -> list[str]:
    """What the reader left out."""
    parts = []
    if info and (info.first, info.last) != (0, 2**info.key_width - 1):
        parts.append(f"only keys {info.first} to {info.last} were read")
    if info and info.min_count > 1:
        parts.append(f"only counts from {info.min_count:,} were read")
    return parts


def time_unit(seconds: float) -> tuple[float, str]:
    """A factor and its unit, in which this time is at least 1."""
    return next(((scale, unit) for scale, unit in ((1, "s"), (1e3, "ms"), (1e6, "µs")) if seconds*scale >= 1),
        (1e9, "ns") if seconds else (1, "s"))
