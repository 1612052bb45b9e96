# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Pictures of a histogram. Time and memory depend on the number of non-zero counters, not on the key width."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from litex_conflation.common import UsageError
from litex_conflation.common._flows import are_of_flows
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.formats.output import replacing
from litex_conflation.formats.snapshots._flows import flow_name
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.text.cells import quoted
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.views import _calibrated as calibrated
from litex_conflation.host.views import _style as style
from litex_conflation.host.views.fonts import add_fallback_fonts
from litex_conflation.host.views.peaks import label_peaks
from litex_conflation.host.views.text import describe_snapshot, describe_times, format_key, plural

Label = Callable[[int], str]

# Fewer than the picture has pixels, so that no column or cell is lost when it is drawn.
MAX_COLUMNS = 512
MAX_CELLS   = 512

_WIDE_BARS = 20 # Wide keys have no view but the hottest ones.


def draw(histogram: Histogram, *, title: str = "", first: int | None = None, last: int | None = None,
    names: Mapping[int, str] | None = None, hex_keys: bool = False, scale: str = "auto", top: int | None = None,
    row_length: int | None = None, axes: Sequence[Axis] | None = None) -> Figure:
    """Count by key; or with `top`, a bar for each hottest key; or with `row_length` or two axes, an image.

    `axes` default to the histogram's own. `row_length` and `hex_keys` ask for plain keys, and leave them out.
    """
    info   = histogram.info
    axes   = () if row_length or hex_keys else info.axes if axes is None and info else axes or ()
    fields = parse_key_fields(key_fields := info.key_fields if info and not hex_keys else "")
    if isinstance(histogram, WideHistogram):
        if row_length or axes:
            raise UsageError("the hash engine's keys have no axes and make no image; they are drawn as --top bars")
        width, top = histogram.key_width, top or _WIDE_BARS
    else:
        width = info.key_width if info else max(histogram.key_range[-1].bit_length(), 1)
    chosen = histogram._between(first, last)
    shown, under, over = calibrated.split_outliers(chosen, axes)
    if len(axes) == 2 and not top:
        row_length = 2**axes[0].bits

    def label(key: int) -> str:
        name = (names or {}).get(key, "")
        text = "  ".join(field.spell(key) for field in fields) or (
            calibrated.describe_key(axes, key) if axes else format_key(key, width, hex_keys))
        if are_of_flows(key_fields):
            text = flow_name(key, key_fields)
        return (name if len(name) <= 32 else name[:31] + "…") or (
            text if len(text) <= 80 else f"{text[:40]}…{text[-39:]}")

    height = 7.5 if row_length else max(1.6 + 0.25*min(top, len(shown)), 3) if top else 4.6
    figure = Figure(figsize=(9, height), dpi=150, layout="constrained")
    plot   = figure.add_subplot()
    if not len(shown):
        style.say_no_counts(plot)
    elif row_length:
        _draw_image(figure, plot, shown, row_length, scale, axes)
    elif top:
        _draw_top(plot, shown.top(top), label, scale)
        titles = ["flow"] if are_of_flows(key_fields) else [field.name for field in fields]
        plot.set_ylabel("; ".join([axis.title for axis in axes] + titles) or "key", parse_math=False)
    else:
        first, last = calibrated.span(axes, first, last, default=range(int(shown.keys[0]), int(shown.keys[-1]) + 1))
        _draw_keys(plot, shown, first, last, scale, axes)
        label_peaks(plot, shown, label, names or {}, color=style.DARK,
            places    = calibrated.field_centres(axes[0], shown.keys) if axes else None,
            bin_width = float(np.ptp(plot.get_xlim()))/(last - first + 1) if axes else 1)
        if not axes:
            style.key_ticks(plot.xaxis, hex_keys)
    style.add_headings(figure, plot, title=title, warnings=info.warnings if info else [],
        caption=_caption(histogram, shown, axes, calibrated.describe_outliers(axes, under, over),
            is_part=len(chosen) < len(histogram)))
    return figure


def save(figure: Figure, path: FilePath) -> list[str]:
    """Write a .png or .svg. Returns warnings for the user."""
    kind    = Path(path).suffix.lower()[1:]
    missing = add_fallback_fonts(figure)
    # An SVG keeps its text as text, so it can be searched, and a viewer finds fonts for any script.
    with replacing(path) as file, matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=kind)
    if not missing or kind == "svg":
        return []
    return [f"no installed font has the characters {quoted(missing)}, so {path} shows boxes in their place; install "
        "one, or save as .svg, which keeps them as text"]


def _caption(histogram: Histogram, shown: Histogram, axes: Sequence[Axis], outliers: list[str], *,
    is_part: bool) -> list[str]:
    noun   = "bin" if axes else "key"
    which  = f"{len(shown):,} of the {len(histogram):,} saved {noun}s," if is_part else plural(len(shown), noun)
    totals = f"{which} with a total of {shown.total:,}"
    info  = histogram.info
    lines = ["; ".join([totals, *outliers, *style.describe_part(info)])]
    if info:
        return [f"{describe_snapshot(info)}, {info.time:%Y-%m-%d %H:%M:%S %Z}", *describe_times(info), *lines]
    return lines

# Count by key -------------------------------------------------------------------------------------

def key_columns(histogram: Histogram, first: int, last: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Returns the number of keys in a column, the columns' edges, and each column's highest and mean count."""
    size    = style.group_size(last - first + 1, MAX_COLUMNS)
    number  = last//size - first//size + 1
    edges   = np.clip((first//size + np.arange(number + 1))*size, first, last + 1)
    column  = histogram.keys.astype(np.int64)//size - first//size
    counts  = histogram.counts.astype(np.float64)
    starts  = np.flatnonzero(np.diff(column, prepend=-1))
    highest = np.zeros(number)
    highest[column[starts]] = np.maximum.reduceat(np.asarray(counts), starts)
    return size, edges - 0.5, highest, np.bincount(column, counts, number)/np.diff(edges)


def _draw_keys(plot: Axes, histogram: Histogram, first: int, last: int, scale: str, axes: Sequence[Axis]) -> None:
    size, edges, highest, mean = key_columns(histogram, first, last)
    peak = highest.max()
    if axes:
        edges = calibrated.field_edges(axes[0], edges + 0.5)
    if len(highest) <= 64:
        plot.bar((edges[:-1] + edges[1:])/2, highest, width=0.85*np.diff(edges), color=style.DARK)
    elif size == 1:
        plot.stairs(highest, edges, fill=True, color=style.DARK)
    else:
        # A mean alone would flatten one hot key among thousands to nothing.
        each = f"{size:,} {'bins' if axes else 'keys'}"
        plot.stairs(highest, edges, fill=True, color=style.LIGHT, label=f"highest of each {each}")
        plot.stairs(mean,    edges, fill=True, color=style.DARK,  label="their mean")
        plot.legend(loc="upper right", bbox_to_anchor=(1, -0.09), ncols=2, frameon=False, fontsize=9, borderaxespad=0,
            handlelength=1, columnspacing=1)
    if style.use_log(scale, histogram.counts):
        floor = max(min(mean[mean > 0].min(), 1)/2, 1e-4)
        plot.set(yscale="log", ylim=(floor, peak*max((peak/floor)**0.12, 1.5)))
    else:
        plot.set(ylim=(0, 1.12*peak))
        plot.yaxis.set_major_locator(ticker.MaxNLocator(integer=True, nbins=8, steps=[1, 2, 5, 10]))
    margin = 0.01*(edges[-1] - edges[0])
    plot.set(xlim=(edges[0] - margin, edges[-1] + margin), xlabel="key", ylabel="count", axisbelow=True)
    if axes:
        calibrated.label_axis(plot.xaxis, axes[0])
    plot.yaxis.set_major_formatter(style.count_ticks())
    plot.yaxis.set_minor_formatter(ticker.NullFormatter())
    plot.grid(axis="y", color="#e4e4e4")
    plot.spines[["top", "right"]].set_visible(False)

# Other views --------------------------------------------------------------------------------------

def _draw_top(plot: Axes, best: list[tuple[int, int]], label: Label, scale: str) -> None:
    bars = plot.barh(range(len(best)), [float(count) for _, count in best], color=style.DARK, log=scale == "log")
    plot.bar_label(bars, [f"{count:,}" for _, count in best], padding=3, fontsize=8.5)
    plot.set_yticks(range(len(best)), [label(key) for key, _ in best], parse_math=False)
    plot.set(ylim=(len(best) - 0.4, -0.6), xlabel="count", xmargin=0.12)
    plot.xaxis.set_major_formatter(style.count_ticks())
    plot.spines[["top", "right"]].set_visible(False)


def image_cells(histogram: Histogram, row_length: int) -> tuple[np.ndarray, list[int], list[int]]:
    """Returns the occupied part of the image as sums by [y, x], its lowest x and y, and a cell's width and height."""
    y, x = np.divmod(histogram.keys.astype(np.int64), row_length)
    sizes   = [style.group_size(int(np.ptp(values)) + 1, MAX_CELLS) for values in (x, y)]
    origins = [int(values.min())//size*size for values, size in zip((x, y), sizes, strict=True)]
    column, row = (x - origins[0])//sizes[0], (y - origins[1])//sizes[1]
    shape = (int(row.max()) + 1, int(column.max()) + 1)
    cells = np.bincount(row*shape[1] + column, histogram.counts.astype(np.float64), shape[0]*shape[1])
    return cells.reshape(shape), origins, sizes


def _draw_image(figure: Figure, plot: Axes, histogram: Histogram, row_length: int, scale: str,
    axes: Sequence[Axis]) -> None:
    cells, (left, bottom), (across, up) = image_cells(histogram, row_length)
    width, height = cells.shape[1]*across, cells.shape[0]*up
    filled = np.ma.masked_equal(cells, 0)
    norm   = style.colour_scale(scale, filled.compressed())
    if axes:
        x = calibrated.field_edges(axes[0], np.arange(left, left + width + 1, across))
        y = calibrated.field_edges(axes[1], np.arange(bottom, bottom + height + 1, up))
        image: ScalarMappable = plot.pcolormesh(x, y, filled, norm=norm, cmap=style.COLOURS, rasterized=True)
        width, height = np.ptp(x), np.ptp(y)
        for side, axis in zip((plot.xaxis, plot.yaxis), axes, strict=True):
            calibrated.label_axis(side, axis)
    else:
        image = plot.imshow(filled, origin="lower", norm=norm, interpolation="nearest", cmap=style.COLOURS,
            extent=(left - 0.5, left + width - 0.5, bottom - 0.5, bottom + height - 0.5))
        plot.set(xlabel=f"x = key mod {row_length:,}", ylabel=f"y = key div {row_length:,}")
        for side in (plot.xaxis, plot.yaxis):
            style.key_ticks(side, False)
    square = 1/3 <= width/height <= 3 and len({axis.unit for axis in axes}) < 2
    if square:
        figure.set_figheight(min(1.5 + 6.8*height/width, 8))
    plot.set_aspect("equal" if square else "auto")
    figure.colorbar(image, cax=plot.inset_axes((1.02, 0, 0.03, 1)), format=style.count_ticks(),
        label="count" if across == up == 1 else f"count in each {across:,} × {up:,} {'bins' if axes else 'keys'}")
