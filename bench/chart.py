# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The chart of docs/performance.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.measure import Result

_SERIES   = {"fabric": ("conflation", "#1f6fb2"), "stall": ("stall", "#e08a2e"), "bloom": ("Bloom filter", "#999")}
_MEMORIES = {"ddr4": "DDR4, 125 MHz", "ddr3": "DDR3, 100 MHz", "sdram": "SDRAM, 50 MHz",
    "rldram3": "RLDRAM 3, events at 375 MHz"}


def draw(results: dict[tuple[str, str], dict[str, Result]], log_rates: dict[str, float], path: Path) -> None:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    for axes, (memory, title) in zip(figure.subplots(1, len(_MEMORIES), sharey=True), _MEMORIES.items(), strict=True):
        for offset, (queue, (label, colour)) in enumerate(_SERIES.items(), -1):
            runs   = results[memory, queue]
            places = np.arange(len(runs)) + 0.27*offset
            axes.barh(places, [run.rate for run in runs.values()], 0.27, color=colour, label=label)
            axes.plot([run.bound for run in runs.values()], places, "k|", markersize=7,
                label="the memory's bound" if queue == "bloom" else None)
        if memory in log_rates:
            axes.axvline(log_rates[memory], color="#2a9d4a", linewidth=2.5, label="log engine, one event a clock")
        axes.set_yticks(range(len(runs)), list(runs))
        axes.set(title=title, xlabel="events a clock", xlim=(0, 1.03), ylim=(len(runs) - 0.5, -0.5))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
