# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Finding the highest peaks of a histogram, and finding room for their labels in its plot."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axes import Axes

from litex_conflation.formats.snapshots.histogram import Histogram

LABELS = 5

_SIGNIFICANT = 4.5 # Standard deviations. Chance gives so many to about one bin in 300,000.

# Sizes as shares of the axes.
_CHARACTER = 0.0095
_LINE      = 0.055
_GAP       = 0.006

_Box = tuple[float, float, float] # A label's left end, right end and foot.


def label_peaks(axes: Axes, histogram: Histogram, label: Callable[[int], str], named: Iterable[int], *,
    color: str, places: np.ndarray | None = None, bin_width: float = 1) -> None:
    """Mark the hottest keys that have a name, or else the highest peaks. A crowded label moves, and gets a line.

    On a calibrated axis, `places` has where each key is drawn, and `bin_width` the mean distance from one to the next.
    """
    keys, counts = histogram.keys, np.asarray(histogram.counts)
    places       = keys if places is None else places
    to_axes      = axes.transData + axes.transAxes.inverted()
    low, high    = axes.get_xlim()
    # The highest key of each narrow strip of the plot.
    strips  = np.split(np.arange(len(keys)), np.searchsorted(places, np.linspace(low, high, 200)))
    tops    = np.array([strip[counts[strip].argmax()] for strip in strips if len(strip)])
    skyline = to_axes.transform(np.column_stack((places[tops], counts[tops])).astype(np.float64))
    chosen  = np.flatnonzero(np.isin(keys, np.fromiter(named, np.int64)))
    if not len(chosen):
        near   = max(0.012, 1.5*bin_width/(high - low))
        broad  = tops[[skyline[abs(skyline[:, 0] - x) < near, 1].max() == y for x, y in skyline]]
        chosen = np.union1d(broad, _spikes(keys, counts))
        chosen = chosen[counts[chosen] > 2*np.median(counts)] # Nothing stands out of a flat histogram.
        chosen = _distinct(histogram, chosen)

    taken: list[_Box] = []
    for index in chosen[_highest(counts[chosen], LABELS)]:
        point = (float(places[index]), float(counts[index]))
        text  = label(int(keys[index]))
        x, y  = to_axes.transform(point)
        taken.append(box := _find_room(x, y, _CHARACTER*len(text), skyline, taken))
        is_right = box[0] >= x
        anchor   = (box[0] if is_right else box[1], box[2])
        line     = {"arrowstyle": "-", "color": "#888888", "linewidth": 0.6, "relpos": (0 if is_right else 1, 0.5)}
        axes.plot(*point, "o", markersize=3, color=color)
        axes.annotate(text, point, anchor, textcoords="axes fraction", fontsize=8.5, va="bottom", parse_math=False,
            ha         = "left" if is_right else "right",
            arrowprops = line if np.hypot(anchor[0] - x, anchor[1] - y) > 0.02 else None,
            bbox       = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}).set_in_layout(False)


def _highest(counts: np.ndarray, number: int) -> np.ndarray:
    """The indices of the highest counts, highest first. Among equal counts the first comes first."""
    least = np.partition(counts, -number)[-number] if len(counts) > number else 0
    among = np.flatnonzero(counts >= least)
    return among[np.argsort(~counts[among], kind="stable")[:number]]


def _spikes(keys: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The hottest keys that are no shoulder of a hotter one, however near: between them, the counts fall by half."""
    spikes: list[int] = []
    hotter: list[int] = []
    for index in _highest(counts, 40*LABELS).tolist():
        place = bisect.bisect(hotter, index)
        hotter.insert(place, index)
        spans = itertools.pairwise(hotter[max(place - 1, 0):place + 2]) # To the nearest hotter key on either side.
        if all(keys[end] - keys[start] > end - start or counts[start:end + 1].min() <= counts[index]//2
            for start, end in spans):
            spikes.append(index)
    return np.array(spikes, np.intp)


def _distinct(histogram: Histogram, candidates: np.ndarray) -> np.ndarray:
    """Those that chance does not explain: each stands out of the valleys between it and the higher ones beside it."""
    keys, info = histogram.keys.astype(np.int64), histogram.info
    # Chance goes by the number of events, and not by the sum of their weights.
    weight = max(histogram.total/max(info.event_count, 1), 1) if info and info.weight_width else 1
    events = np.asarray(histogram.counts, np.float64)/weight
    sums   = np.concatenate([[0], np.cumsum(events)])

    def valley(left: int, right: int) -> float:
        """The lowest mean of a fifth of the keys between two others. One key's count would be too noisy."""
        edges = np.unique(np.linspace(left + 1, right, 6).astype(np.int64))
        return float(min(np.diff(sums[np.searchsorted(keys, edges)])/np.diff(edges), default=np.inf))

    found: list[int] = []
    for index in candidates[_highest(np.asarray(histogram.counts)[candidates], len(candidates))].tolist():
        place = bisect.bisect(found, index)
        spans = itertools.pairwise(keys[[*found[:place][-1:], index, *found[place:][:1]]].tolist())
        level = max((valley(*span) for span in spans), default=float(np.median(events)))
        if 2*(np.sqrt(events[index]) - np.sqrt(level)) >= _SIGNIFICANT: # The root of a count varies by about 1/2.
            found.insert(place, index)
        if len(found) == LABELS:
            break
    return np.array(found, np.intp)


def _find_room(x: float, y: float, size: float, skyline: np.ndarray, taken: list[_Box]) -> _Box:
    """The nearest place for a label that covers no other label and, if that can be had, no counts."""
    def cost(box: _Box) -> float:
        left, right, foot = box
        under  = (left <= skyline[:, 0]) & (skyline[:, 0] <= right) & (abs(skyline[:, 0] - x) > 0.008)
        hides  = np.any(skyline[under, 1] > foot + 0.01)
        clash  = any(left < end + _GAP and start < right + _GAP and abs(foot - level) < 0.99*_LINE
            for start, end, level in taken)
        beyond = left < 0 or right > 1 or not 0 <= foot <= 1 - 0.8*_LINE
        return 100*(clash or beyond) + 10*hides + min(abs(left - x), abs(right - x)) + abs(foot - y)/3

    # A label that moves up or down also moves aside, so that its line can be told from the peak.
    moves = [(0, 0.0), *itertools.product(range(-LABELS, LABELS + 1), (0.03, 0.08, 0.16, 0.32))]
    return min(((left, left + size, y + 0.004 + lines*_LINE)
        for lines, aside in moves for left in (x + _GAP + aside, x - _GAP - aside - size)), key=cost)
