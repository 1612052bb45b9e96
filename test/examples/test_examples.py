# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The demo, the profiler and the decay, run as a user would run them."""

import re

import numpy as np
import pytest

from litex_conflation.host import Histogram
from test.helpers.commands import python
from test.helpers.paths import ROOT

EXAMPLES = ROOT/"examples"


def run(script, *arguments, cwd, status=0):
    return python(EXAMPLES/script, *arguments, cwd=cwd, status=status)


@pytest.mark.full
def test_demo_shows_the_same_chart_twice(tmp_path):
    printed = run("demo.py", cwd=tmp_path).stdout
    rows    = [row.split() for row in re.findall(r"(?m)^ *\d+ +\d+ +\d+.*", printed)]
    assert len(rows) == 32 and rows[:16] == rows[16:]
    assert sum(int(row[2]) for row in rows[:16]) == 70_000
    assert "Both agree" in printed

# Profiler -----------------------------------------------------------------------------------------

# Each loop ends its function, so the CPU's look-ahead reaches into the next one.
WORKLOAD = """
void workload(void);
#define SPIN(name) __attribute__((noipa)) static void name(int n) { while (n--) __asm__ volatile(""); }
SPIN(first) SPIN(second) SPIN(third)
void workload(void) { first(2000); second(20000); third(5000); }
"""


def profile(*arguments, cwd):
    result = run("profiler.py", *arguments, cwd=cwd)
    assert "warning" not in result.stderr
    return {name: int(count) for count, name in re.findall(r"(?m)^ *(\d+) +[\d.]+% +(.+)$", result.stdout)}


@pytest.mark.full
def test_profiler_names_the_function_that_was_made_slow(tmp_path):
    (tmp_path/"spin.c").write_text(WORKLOAD)
    fetches = profile("spin.c", cwd=tmp_path)
    assert list(fetches)[:3] == ["second", "third", "first"]
    assert fetches["second"]/sum(fetches.values()) == pytest.approx(20_000/27_000, rel=0.05)
    assert fetches.get("workload", 0) < 100


@pytest.mark.full
def test_profiler_on_its_own_workload(tmp_path):
    assert next(iter(profile(cwd=tmp_path))) == "bubble_sort"


@pytest.mark.full
def test_profiler_names_a_compiler_error(tmp_path):
    (tmp_path/"broken.c").write_text("void workload(void) { nonsense }\n")
    last = run("profiler.py", "broken.c", cwd=tmp_path, status=1).stderr.splitlines()[-1]
    assert re.match(r"error: firmware does not build: broken.c:1:\d+: error: .*nonsense", last)

# Decay --------------------------------------------------------------------------------------------

@pytest.mark.full
def test_the_frames_show_the_parents_lifetime(tmp_path):
    assert "80 frames" in run("decay.py", cwd=tmp_path).stdout and (tmp_path/"build/decay/waterfall.png").exists()
    frames = [Histogram.load(path) for path in sorted((tmp_path/"build/decay/frames").iterdir())]
    assert {(frame.info.real_clocks, frame.info.late) for frame in frames} == {(20_000, False)}
    line = np.array([frame.to_numpy()[100:127].sum()/frame.info.times.live for frame in frames]) # Around 340 keV.
    line = line[line.argmax() + 1:][:25] - line[-10:].mean()
    assert -200e-6/np.polyfit(np.arange(25), np.log(line), 1)[0] == pytest.approx(2.5e-3, rel=0.1)
