# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The boards' constraints for signals that cross clocks."""

from litex.build.xilinx import XilinxPlatform
from litex.soc.integration.soc import LiteXSoC
from migen import Signal

from litex_conflation.toolchain._crossings import add_crossing_constraints


class BoundedCrossings(XilinxPlatform):
    """A first base class for a board's platform, which then has `add_crossing_constraints` as a method."""
    def add_crossing_constraints(self, *clocks: tuple[Signal, float]) -> None:
        if len(clocks) > 1:
            add_crossing_constraints(self, *clocks)


def add_jtag_constraints(soc: LiteXSoC, clk_freq: float) -> None:
    """Declare JTAGBone's clock and its crossings, if the SoC has that link."""
    if hasattr(soc, "jtagbone"):
        tck = soc.jtagbone.phy.cd_jtag.clk
        soc.platform.add_period_constraint(tck, 1e9/clk_freq)
        soc.platform.add_crossing_constraints((soc.crg.cd_sys.clk, soc.sys_clk_freq), (tck, clk_freq))
