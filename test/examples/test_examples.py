# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The demo and the decay, run as a user would run them."""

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

# Decay --------------------------------------------------------------------------------------------

@pytest.mark.full
def test_the_frames_show_the_parents_lifetime(tmp_path):
    assert "80 frames" in run("decay.py", cwd=tmp_path).stdout and (tmp_path/"build/decay/waterfall.png").exists()
    frames = [Histogram.load(path) for path in sorted((tmp_path/"build/decay/frames").iterdir())]
    assert {(frame.info.real_clocks, frame.info.late) for frame in frames} == {(20_000, False)}
    line = np.array([frame.to_numpy()[100:127].sum()/frame.info.times.live for frame in frames]) # Around 340 keV.
    line = line[line.argmax() + 1:][:25] - line[-10:].mean()
    assert -200e-6/np.polyfit(np.arange(25), np.log(line), 1)[0] == pytest.approx(2.5e-3, rel=0.1)
