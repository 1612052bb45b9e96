# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A series of frames as one picture: keys across, time upwards, and the rate as colour."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib import patches, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.series import Frame, Series
from litex_conflation.formats.text.cells import plural
from litex_conflation.host.views import _calibrated as calibrated
from litex_conflation.host.views import _style as style
from litex_conflation.host.views.text import describe_times, metric

# Fewer than the picture has pixels, so that no row or column is lost when it is drawn.
_ROWS    = 512
_COLUMNS = 512


class _Grid:
    """Adds frames into a table of fixed size, whose cells double in height or width whenever a frame does not fit.

    A row is `height` clocks. A frame is shared among the rows that it overlaps, in
    proportion. A column is `width` keys, and starts at a multiple of that.
    """
    def __init__(self, first: Frame) -> None:
        self.counts  = np.zeros((_ROWS, _COLUMNS))
        self.live    = np.zeros(_ROWS)
        self.late    = np.zeros(_ROWS, bool)
        self.new_run = np.zeros(_ROWS, bool)
        self.end     = 0
        self.height  = max(first.end, 1)/_ROWS # So frames as long as the first fill whole rows.
        self.width   = 1
        self.keys    = range(0)

    def cover(self, low: int, high: int) -> None:
        """Make room for the keys from `low` to `high`."""
        old, old_width = self.keys, self.width
        self.keys = range(min(low, old.start), max(high + 1, old.stop)) if old else range(low, high + 1)
        while self.keys[-1]//self.width - self.keys.start//self.width >= _COLUMNS:
            self.width *= 2
        if old and (self.width, self.keys.start//self.width) != (old_width, old.start//old_width):
            starts = np.arange(old.start//old_width, old[-1]//old_width + 1)*old_width
            counts, self.counts = self.counts, np.zeros_like(self.counts)
            np.add.at(self.counts.T, self._column(starts), counts.T[:len(starts)])

    def add(self, frame: Frame, keys: np.ndarray, counts: np.ndarray) -> None:
        start, end = frame.start, _end_of_counting(frame)
        self.end   = frame.end
        while self.end > _ROWS*self.height:
            self.height *= 2
            for table in (self.counts, self.live, self.late, self.new_run):
                table[:_ROWS//2], table[_ROWS//2:] = table[::2] + table[1::2], 0
        bottom = min(int(start/self.height), _ROWS - 1)
        top    = max(int(np.ceil(end/self.height)), bottom + 1)
        shares = np.ones(1)
        if top > bottom + 1:
            shares = np.diff(np.clip(np.arange(bottom, top + 1)*self.height, start, end))/(end - start)
        if len(keys):
            self.cover(int(keys.min()), int(keys.max()))
            self.counts[bottom:top] += np.outer(shares, np.bincount(self._column(keys), counts, _COLUMNS))
        self.live[bottom:top] += shares*frame.live
        self.late[bottom:top] |= frame.late
        self.new_run[bottom]  |= frame.new_run

    def _column(self, keys: np.ndarray) -> np.ndarray:
        return keys//self.width - self.keys.start//self.width

    def row_edges(self) -> np.ndarray:
        """In clocks, for the rows that are in use."""
        length = max(self.end, 1)
        return np.minimum(np.arange(np.ceil(length/self.height) + 1)*self.height, length)

    def column_edges(self) -> np.ndarray:
        """In keys, for the columns that are in use."""
        columns = np.arange(self.keys.start//self.width, self.keys[-1]//self.width + 2)
        return np.clip(columns*self.width, self.keys.start, self.keys.stop)


def _end_of_counting(frame: Frame) -> int:
    """A frame may be cut long after its gate has closed, if it is late or the last. That pause is no part of it."""
    info = frame.histogram.info
    if info and info.clock_frequency and info.real_clocks is not None and (info.late or info.partial):
        return min(frame.start + info.real_clocks, frame.end)
    return frame.end


def draw(series: Series, frames: Iterable[Frame], *, title: str = "", first: int | None = None,
    last: int | None = None, hex_keys: bool = False, scale: str = "auto", axes: Sequence[Axis] = ()) -> Figure:
    """`frames` iterates over `series`. With two axes, each frame is summed over y."""
    grid, total, under, over = None, 0, 0, 0
    for frame in frames:
        shown, below, above = calibrated.split_outliers(frame.histogram._between(first, last), axes)
        total, under, over  = total + shown.total, under + below, over + above
        grid = grid or _Grid(frame)
        keys = shown.keys.astype(np.int64)
        grid.add(frame, keys % 2**axes[0].bits if len(axes) == 2 else keys, shown.counts.astype(np.float64))
    assert grid

    figure = Figure(figsize=(9, 6.5), dpi=150, layout="constrained")
    if not (grid.counts[grid.live > 0] > 0).any():
        style.say_no_counts(plot := figure.add_subplot())
    else:
        if len(axes) < 2:
            grid.cover(*calibrated.span(axes, first, last, default=grid.keys))
        plot, side = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1))
        _draw_grid(plot, side, grid, series.clock_frequency, axes, scale)
        if not axes:
            style.key_ticks(plot.xaxis, hex_keys)

    heading = f"{plural(len(series), 'frame')} with a total of {total:,}"
    if series.late:
        heading += f"; {series.late:,} late"
    if info := series.info:
        heading += f"; until {info.time:%Y-%m-%d %H:%M:%S %Z}"
    parts = [f"summed over {each.title}" for each in axes[1:]]
    parts += calibrated.describe_outliers(axes, under, over) + style.describe_part(info)
    if series.left_out:
        parts.append(f"left out: {plural(series.left_out, 'event')} from before the first frame")
    style.add_headings(figure, plot, title=title, warnings=series.warnings,
        caption=[heading, *(describe_times(info) if info else []), "; ".join(parts)])
    return figure


def _draw_grid(plot: Axes, side: Axes, grid: _Grid, frequency: int, axes: Sequence[Axis], scale: str) -> None:
    columns, rows = grid.column_edges(), grid.row_edges()
    used          = slice(len(rows) - 1)
    # Divide by the live time, so that neither a long frame nor dead time changes the colour.
    live  = np.ma.masked_equal(grid.live[used], 0)/(frequency or 1)
    rates = grid.counts[used, :len(columns) - 1]/live[:, None]
    cells = rates/np.diff(columns)
    if frequency:
        factor, unit = style.time_unit(rows[-1]/frequency)
        rows, label, per = rows/frequency*factor, f"time ({unit})", "counts/s"
    else:
        label, per = "frame", "counts/frame"
        plot.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))

    norm = style.colour_scale(scale, cells.compressed()[cells.compressed() > 0])
    # A log scale cannot place 0, which would then look like a gap.
    mesh = plot.pcolormesh(calibrated.field_edges(axes[0], columns) if axes else columns - 0.5, rows,
        np.ma.maximum(cells, norm.vmin or 0), norm=norm, cmap=style.COLOURS, rasterized=True)
    plot.set(xlabel="key", ylabel=label)
    if axes:
        calibrated.label_axis(plot.xaxis, axes[0])
    noun = "bin" if axes else "key"
    side.figure.colorbar(mesh, ax=side, format=style.count_ticks(), aspect=30, fraction=0.25,
        label=f"{per}{' of live time' if frequency else ''} in a {noun}"
            + (f", as the mean of {grid.width:,} {noun}s" if grid.width > 1 else ""))

    totals = rates.sum(axis=1).filled(0)
    side.stairs(totals, rows, orientation="horizontal", fill=True, color=style.DARK)
    side.set(xlabel=f"all {per}", xlim=(0, 1.25*totals.max()))
    side.xaxis.set(major_locator=ticker.MaxNLocator(2), major_formatter=lambda value, _: metric(value))
    side.spines[["top", "right"]].set_visible(False)
    _mark_rows(plot, side, grid, rows)


def _mark_rows(plot: Axes, side: Axes, grid: _Grid, rows: np.ndarray) -> None:
    used = slice(len(rows) - 1)
    legend: list[Artist] = []
    if grid.late.any():
        changes = rows[np.flatnonzero(np.diff(grid.late[used], prepend=False, append=False))]
        for start, end in changes.reshape(-1, 2):
            side.axhspan(start, end, xmin=0.9, color=style.RED, linewidth=0.5)
        legend.append(patches.Patch(color=style.RED, label="late"))
    if not grid.live[used].all():
        legend.append(patches.Patch(facecolor=style.EMPTY, edgecolor=style.GREY, label="no live time"))
    if grid.new_run.any():
        legend.append(plot.hlines(rows[:-1][grid.new_run[used]], *plot.get_xlim(), colors="darkorange",
            linestyles="dashed", label="new run"))
    if legend:
        plot.legend(handles=legend, loc="upper right", bbox_to_anchor=(1, -0.09), ncols=3, frameon=False, fontsize=9,
            borderaxespad=0)
