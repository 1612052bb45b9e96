# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The defaults for a device and a memory."""

import pytest

from litex_conflation.common import MAX_GAP, UsageError
from litex_conflation.queue.planner import plan_queue, plan_schedule
from litex_conflation.sizing._devices import plan_dsp_budget


@pytest.mark.parametrize(("latency", "clk_freq", "schedule"), [
    (1e-12,     50e6,  "0-1"),
    (120e-9,    50e6,  "0-6"),
    (121e-9,    50e6,  "0-6-7"),
    (400e-9,    250e6, "0-6-100"),
    (250/375e6, 375e6, "0-6-250"),
    (1e-6,      375e6, "0-6-32-375"),
    (1e300,     1e300, f"0-6-32-{MAX_GAP}"),
])
def test_the_schedule_covers_the_latency(latency, clk_freq, schedule):
    assert str(plan_schedule(latency=latency, clk_freq=clk_freq)) == schedule


@pytest.mark.parametrize("value", [0, -1e-6, float("nan"), float("inf"), "1e-6", None, True])
def test_a_bad_figure_is_refused_by_name(value):
    with pytest.raises(UsageError, match="memory latency"):
        plan_schedule(latency=value, clk_freq=1e8)
    with pytest.raises(UsageError, match="clock frequency"):
        plan_schedule(latency=1e-6, clk_freq=value)


@pytest.mark.parametrize(("device", "queue", "budget"), [
    ("xcvu9p-flga2104-2-e",    "dsp48e2", None),
    ("XCKU040-FFVA1156-2-E",   "dsp48e2", None),
    ("xcu250-figd2104-2L-e",   "dsp48e2", None),
    ("xck26-sfvc784-2lv-c",    "dsp48e2", None),
    ("xczu2cg-sfvc784-1-e",    "dsp48e2", 120),
    ("xczu28dr-ffvg1517-2-e",  "dsp48e2", None),
    ("xc7a35ticsg324-1L",      "dsp48e1", 45),
    ("xc7a100t-csg324-1",      "dsp48e1", 120),
    ("xc7z010clg400-1",        "dsp48e1", 40),
    ("xc7k325t-ffg900-2",      "dsp48e1", None),
    ("xc6slx45-csg324-3",      "fabric",  None),
    ("xcvc1902-vsva2197-2MP",  "fabric",  None),
    ("LFE5U-85F-6BG381C",      "fabric",  None),
    ("SIM",                    "fabric",  None),
    ("",                       "fabric",  None),
])
def test_the_queue_is_of_what_the_device_has(device, queue, budget):
    assert (plan_queue(device), plan_dsp_budget(device)) == (queue, budget)
