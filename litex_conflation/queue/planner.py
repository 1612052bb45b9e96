# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Defaults for a device and a memory: the kind of queue, and its schedule."""

import math
import re

from litex_conflation.common import MAX_GAP, Schedule, UsageError

FIRST_GAP = 6 # A first stage has no clock to spare for gathering its hits, so they must fit one LUT.

_ULTRASCALE = r"x[caq]r?(([kva]u|zu)\d+|u\d+|k2[46])"
_SERIES_7   = r"x[caq]7[aksvz]"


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
