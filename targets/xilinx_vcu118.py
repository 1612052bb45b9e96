#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The paper's board: 2^24 counters in the VCU118's DDR4 or RLDRAM 3, for events at 375 MHz."""

import contextlib
import io
import sys
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from litedram.modules import EDY4016A
from litedram.phy.usddrphy import USPDDRPHY
from litex.gen import LiteXModule
from litex.soc.cores.clock import USPMMCM
from litex.soc.cores.led import LedChaser
from litex.soc.integration.soc_core import SoCCore
from litex_boards.targets.xilinx_vcu118 import _CRG as DDR4CRG
from migen import ClockDomain, ResetSignal, Signal

from litex_conflation.boards._crossings import add_jtag_constraints
from litex_conflation.boards.rld3 import RLDRAM3Controller
from litex_conflation.boards.target import _add_ethernet, add_counting, check_pll
from litex_conflation.boards.vcu118 import Platform
from litex_conflation.cli.main import guarded
from litex_conflation.cli.options import frequency, whole_number
from litex_conflation.cli.target import TargetParser
from litex_conflation.common import ToolError, UsageError
from litex_conflation.engines.reset import RegisteredReset
from litex_conflation.links import add_pcie_stream
from litex_conflation.memory.rldram3 import RLDRAM3Memory
from litex_conflation.toolchain.bitstream import Vivado

MEMORIES         = ("ddr4", "rldram3")
PAPER            = {"key_width": 24, "queue": "dsp48e2", "schedule": "0-6-250"}
SYS_CLK_FREQ     = 125e6
EVENT_CLK_FREQ   = 375e6
RLDRAM3_CLK_FREQ = 133.25e6
RLDRAM3_PART     = "MT44K32M36RB-093E"
JTAG_CLK_FREQ    = 20e6
PCIE_CLK_FREQ    = 250e6 # The user clock that LitePCIe asks of the IP.
BAR0_MIB         = 1     # The least that it asks for.
QSFP_CLK_FREQ    = 156.25e6
ETH_IP           = "192.168.1.50"

# Clocks -------------------------------------------------------------------------------------------

def _mmcm() -> USPMMCM:
    mmcm = USPMMCM(speedgrade=-2)
    mmcm.vco_freq_range = (800e6, 1500e6) # LiteX picks the highest. 1500 MHz needs no fractional divider.
    return mmcm


class _CRG(LiteXModule):
    """`sys` alone, for a SoC without the DDR4."""
    def __init__(self, platform: Platform, sys_clk_freq: float) -> None:
        self.rst    = Signal()
        self.cd_sys = ClockDomain("sys")

        # # #

        self.pll = pll = _mmcm()
        self.comb += pll.reset.eq(platform.request("cpu_reset") | self.rst)
        pll.register_clkin(platform.request("clk125"), 125e6)
        pll.create_clkout(self.cd_sys, sys_clk_freq, margin=1e-3)
        platform.add_crossing_constraints((self.cd_sys.clk, sys_clk_freq), (pll.clkin, 125e6)) # For `rst`.


class _EventCRG(LiteXModule):
    """`event`, from an oscillator of its own, as a real source would have. Every `sys` reset resets it."""
    def __init__(self, platform: Platform, event_clk_freq: float) -> None:
        self.cd_event = ClockDomain("event")

        # # #

        self.pll = pll = _mmcm()
        pll.register_clkin(platform.request("clk250", 0), 250e6)
        pll.create_clkout(self.cd_event, event_clk_freq, margin=1e-3, with_reset=False)
        self.reset = RegisteredReset(self.cd_event, ~pll.locked | ResetSignal("sys"))

# SoC ----------------------------------------------------------------------------------------------

class BaseSoC(SoCCore):
    """`core` holds the core options that differ from the paper's. The other arguments are `SoCCore`'s."""
    def __init__(self, *, memory: str = "ddr4", core: Mapping[str, Any] | None = None,
        sys_clk_freq: float = SYS_CLK_FREQ, event_clk_freq: float = EVENT_CLK_FREQ,
        rldram3_clk_freq: float = RLDRAM3_CLK_FREQ, rldram3_part: str = RLDRAM3_PART,
        rldram3_ref_period: int | None = None, with_pcie: bool = False, with_etherbone: bool = False,
        eth_ip: str = ETH_IP, **kwargs: Any) -> None:
        if memory not in MEMORIES:
            raise UsageError(f"the VCU118's memory must be {' or '.join(MEMORIES)}, not {memory!r}")
        platform = Platform()

        # Clocks.
        self.crg       = (DDR4CRG if memory == "ddr4" else _CRG)(platform, sys_clk_freq)
        self.event_crg = _EventCRG(platform, event_clk_freq)
        check_pll(self.crg.pll,       "--sys-clk-freq",   sys_clk_freq)
        check_pll(self.event_crg.pll, "--event-clk-freq", event_clk_freq)
        sys_clk = (self.crg.cd_sys.clk, sys_clk_freq)
        platform.add_crossing_constraints(sys_clk, (self.event_crg.cd_event.clk, event_clk_freq))

        # CPU, console and host links.
        SoCCore.__init__(self, platform, sys_clk_freq, **{"ident": "litex_conflation on VCU118", **kwargs})
        add_jtag_constraints(self, JTAG_CLK_FREQ)
        with_dma = with_pcie and bool((core or {}).get("with_stream"))
        if with_pcie:
            self._add_pcie(with_dma=with_dma)
        if with_etherbone:
            self._add_etherbone(eth_ip)
        self.leds = LedChaser(pads=platform.request_all("user_led"), sys_clk_freq=sys_clk_freq)

        # Memory.
        table: Any
        if memory == "ddr4":
            self.ddrphy = USPDDRPHY(platform.request("ddram"),
                memtype          = "DDR4",
                sys_clk_freq     = sys_clk_freq,
                iodelay_clk_freq = 500e6)
            self.add_sdram("sdram",
                phy           = self.ddrphy,
                module        = EDY4016A(sys_clk_freq, "1:4"),
                size          = 0x40000000,
                l2_cache_size = kwargs.get("l2_size", 8192))
            table = "litedram"
        else:
            self.rldram3 = RLDRAM3Controller(platform,
                pads         = platform.request("rldram3"),
                ref_clk      = platform.request("clk300"),
                ref_clk_freq = 300e6,
                clk_freq     = rldram3_clk_freq,
                part         = rldram3_part,
                ref_period   = rldram3_ref_period)
            platform.add_crossing_constraints(sys_clk, (self.rldram3.cd_rldram3.clk, self.rldram3.clk_freq))
            table = partial(RLDRAM3Memory, ui=self.rldram3.ui)

        # Tracker, source and firmware.
        config = ({} if (core or {}).get("engine") == "hash" else PAPER) | dict(core or {})
        add_counting(self, memory=table, clock_domain="event", event_clk_freq=event_clk_freq, **config)
        self.comb += self.tracker.clock_locked.eq(self.event_crg.pll.locked)
        if with_dma:
            add_pcie_stream(self)

    def _add_etherbone(self, eth_ip: str) -> None:
        """1000BASE-X on the first lane of QSFP1. LiteEth 2024.12 has no PHY for the board's RJ45 port."""
        from liteeth.phy.usp_gty_1000basex import USP_GTY_1000BASEX
        pads = self.platform.request("qsfp_lane")
        try:
            with contextlib.redirect_stdout(io.StringIO()): # It prints its PLL's settings.
                phy = USP_GTY_1000BASEX(SimpleNamespace(p=pads.clk_p, n=pads.clk_n), pads, self.sys_clk_freq,
                    refclk_freq=QSFP_CLK_FREQ)
        except ImportError:
            raise ToolError("--with-etherbone needs LiteICLink; install liteiclink with pip") from None
        self.comb += [pads.rst_n.eq(1), pads.low_power.eq(0)]
        self.platform.add_period_constraint(pads.clk_p, 1e9/QSFP_CLK_FREQ)
        _add_ethernet(self, phy, eth_ip)

    def _add_pcie(self, *, with_dma: bool) -> None:
        """Gen 3 on four lanes. The host reads and writes the bus through BAR0."""
        try:
            from litepcie.phy.usppciephy import USPPCIEPHY
        except ImportError:
            raise ToolError("--with-pcie needs LitePCIe; install litepcie with pip") from None
        self.pcie_phy = phy = USPPCIEPHY(self.platform, self.platform.request("pcie"),
            speed      = "gen3",
            data_width = 128,
            bar0_size  = BAR0_MIB*2**20)
        phy.update_config({
            "pf0_bar0_size":   BAR0_MIB, # LitePCIe would write "1.0".
            "mode_selection":  "Advanced",
            "en_gt_selection": True,
            "pcie_blk_locn":   "X1Y2",
            "select_quad":     "GTY_Quad_227",
        })
        self.add_pcie(phy=phy, ndmas=int(with_dma), with_msi=with_dma)
        self.platform.add_crossing_constraints((self.crg.cd_sys.clk, self.sys_clk_freq),
            (phy.cd_pcie.clk, PCIE_CLK_FREQ))

# Build --------------------------------------------------------------------------------------------

def main() -> None:
    parser = TargetParser(platform=Platform, description=__doc__, queues=("dsp48e2", "fabric", "cam"),
        sys_clk_freq=SYS_CLK_FREQ, baudrate=921600)
    add = parser.add_target_argument
    add("--memory",           choices=MEMORIES, default="ddr4", help="Where the counters are.")
    add("--event-clk-freq",   type=frequency, metavar="HZ", default=EVENT_CLK_FREQ, help="The events' clock.")
    add("--rldram3-clk-freq", type=frequency, metavar="HZ", default=RLDRAM3_CLK_FREQ,
        help="The RLDRAM 3 controller's user clock.")
    add("--rldram3-part",     metavar="PART", default=RLDRAM3_PART, help="The memory's name in the controller IP.")
    add("--rldram3-ref-period", type=whole_number, metavar="PS",
        help="The reference clock's period in the controller IP, if it refuses the one that is worked out.")
    add("--with-pcie",        action="store_true", help="Add PCIe, and with --with-stream its DMA.")
    add("--with-etherbone",   action="store_true", help="Add Etherbone, on gigabit Ethernet in QSFP1.")
    add("--eth-ip",           metavar="ADDRESS", default=ETH_IP, help="The board's IPv4 address.")
    parser.set_defaults(jtagbone_chain=2) # Vivado's debug hub, which comes with the controller IP, takes chain 1.
    parser.run(BaseSoC, flow=Vivado(), options=("memory", "event_clk_freq", "rldram3_clk_freq", "rldram3_part",
        "rldram3_ref_period", "with_pcie", "with_etherbone", "eth_ip"))


if __name__ == "__main__":
    sys.exit(guarded(main))
