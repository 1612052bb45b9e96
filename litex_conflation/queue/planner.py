# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Defaults for a device and a memory: the kind of queue, its share of the DSP slices, and its schedule."""

import math
import re

from litex_conflation.common import MAX_GAP, Schedule, UsageError

FIRST_GAP = 6 # A first stage has no clock to spare for gathering its hits, so they must fit one LUT.

_ULTRASCALE   = r"x[caq]r?(([kva]u|zu)\d+|u\d+|k2[46])"
_SERIES_7     = r"x[caq]7[aksvz]"

# How many DSP slices the small parts have: those where a queue of 250 would take too many of them.
_SMALL_PARTS = {
    "7s6":   10, "7s15":  20, "7s25":   80, "7s50":  120, "7s75":  140, "7s100": 160,
    "7a12":  40, "7a15":  45, "7a25":   80, "7a35":   90, "7a50":  120, "7a75":  180, "7a100": 240,
    "7z007": 66, "7z010": 80, "7z012": 120, "7z014": 170, "7z015": 160, "7z020": 220, "7z030": 400,
    "7k70": 240, "zu1":  216, "zu2":   240, "zu3":   360, "au7":   216, "au10":  400, "k24":   360,
}


def plan_schedule(*, latency: float, clk_freq: float) -> Schedule:
    """The shortest schedule that keeps equal keys `latency` seconds apart at `clk_freq`, up to `MAX_GAP`.

    `latency` is the time from a read until its write is safe. The gap decides only the rate: a tracker
    whose memory is slower than planned waits, and stays exact.
    """
    for name, value in (("memory latency", latency), ("clock frequency", clk_freq)):
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
            raise UsageError(f"{name} must be a number above 0, not {value!r}")
    gap = max(math.ceil(round(min(latency*clk_freq, MAX_GAP), 6)), 1) # 400e-9*250e6 is not quite 100.
    if gap <= FIRST_GAP:
        return Schedule((0, gap))
    if gap <= FIRST_GAP + FIRST_GAP*42:
        return Schedule((0, FIRST_GAP, gap))
    # The last stage has more than six segments. A middle stage widens its input gap, so that every link
    # between them can have a register.
    return Schedule((0, FIRST_GAP, 32, gap))


def plan_queue(device: str) -> str:
    """The DSP kind that `device`, a platform's part name, has; `fabric` for any other device."""
    if re.match(_ULTRASCALE, device.lower()):
        return "dsp48e2"
    if re.match(_SERIES_7, device.lower()):
        return "dsp48e1"
    return "fabric"


def plan_dsp_budget(device: str) -> int | None:
    """Half of a small part's DSP slices, leaving the others to the CPU and the user; None on other parts."""
    part = re.match(r"x[caq]([0-9]?[a-z]+[0-9]+)", device.lower())
    return _SMALL_PARTS[part[1]]//2 if part and part[1] in _SMALL_PARTS else None
