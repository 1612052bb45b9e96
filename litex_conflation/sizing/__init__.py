# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Everything about sizes. Users reach it through `add_tracker` and `litex_conflation resources`.

Estimates, which `add_tracker` makes in an instant:

    _devices.py      How much the usual FPGAs hold.
    cost.py          Counts the RAM, the flip-flops and the DSP slices in a Migen description.
    defaults.py      Chooses the options that the user left out.
    fit.py           Refuses what the FPGA cannot hold.
    report.py        Logs what was chosen, and what it costs.

Measurements, for which `resources` runs Yosys:

    _queue.py        A queue alone.
    _measure.py      A whole tracker, in the SoC of _design.py, for one of the families of _families.py.
    _attribution.py  Tells which part of the tracker each cell belongs to.
"""

__all__: list[str] = []
