# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The profiler's plain port."""

import pytest
from litex.build.lattice import LatticeECP5Platform
from litex.soc.integration.soc_core import SoCMini
from migen import run_simulation

from litex_conflation.common import UsageError
from litex_conflation.frontend import Trace
from litex_conflation.frontend._runs import RunFinder
from litex_conflation.meters import add_flow_meter, add_profiler

TOP = 2**40


def test_runs_end_at_jumps_and_at_traps():
    # Each instruction's address and size, or a trap's address alone. None is a clock without either.
    steps = [(TOP, 4), (TOP + 4, 2), None, (TOP + 6, 2), (TOP + 10, 4), (TOP + 10, 4), (8, 4), (12,), (80,), (96, 4),
        (12, 4), (16, 4), (64,), (96, 4), (0, 4)]
    trace, events = Trace(41), []
    finder        = RunFinder(trace)

    def play():
        for step in [*steps, None, None, None]:
            pc, size = (*(step or (77,)), 0)[:2]
            yield from (signal.eq(value) for signal, value in
                [(trace.valid, step is not None), (trace.pc, pc), (trace.size, size), (trace.is_trap, size == 0)])
            yield
            if (yield finder.source.valid):
                key = yield finder.source.key
                events.append((*(key >> shift & 2**41 - 1 for shift in (83, 42, 1)), key & 1,
                    (yield finder.source.weight)))

    run_simulation(finder, play())
    assert events == [(TOP, TOP + 6, TOP + 10, 1, 3), (TOP + 10, TOP + 10, TOP + 10, 1, 1),
        (TOP + 10, TOP + 10, 8, 1, 1), (8, 8, 12, 0, 1), (96, 96, 12, 1, 1), (12, 16, 64, 1, 2), (96, 96, 0, 1, 1)]


@pytest.mark.parametrize("add, cause", [
    (add_profiler,                                                   "drive a `Trace`"),
    (lambda soc: add_profiler(soc, trace=Trace(), key_width=8),      "key_width follows from the front end"),
    (lambda soc: add_flow_meter(soc, data_width=8, memory="onchip"), "needs a DRAM"),
])
def test_what_cannot_be_added(add, cause):
    with pytest.raises(UsageError, match=cause):
        add(SoCMini(LatticeECP5Platform("LFE5U-85F-6BG381C", [], toolchain="trellis"), clk_freq=int(50e6)))
