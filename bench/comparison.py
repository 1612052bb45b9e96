# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Both engines beside the baselines: a table and a chart of the other benchmarks' rows."""

from bench import chart, log_rates, rates
from bench.page import DOCS, table
from bench.rows import Benchmark, Results
from litex_conflation.common import BASELINES


def _tables(results: Results) -> dict[str, str]:
    direct, rows = rates.matrix(results), []
    for case in log_rates.CASES:
        if not case.system.config.weight_width:
            memory, megahertz = case.system.memory, case.system.event_freq/1e6
            others = [f"{direct[memory, queue]['uniform'].rate*megahertz:.1f}" for queue in (*BASELINES, "fabric")]
            log    = f"{case.rate*megahertz:.1f}" if log_rates.is_sustained(case, results) else "not sustained"
            rows.append([case.title, *others, log])
    return {"engines": table(["memory", *(f"`{name}`" for name in BASELINES), "conflation", "log"], rows)}


def _draw(results: Results) -> None:
    chart.draw(rates.matrix(results), {case.system.memory: case.rate for case in log_rates.CASES
        if log_rates.is_sustained(case, results) and case.system.config.sink_events == 1}, DOCS/"images"/"rates.png")


def benchmark() -> Benchmark:
    return Benchmark([], _tables, _draw)
