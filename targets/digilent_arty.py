#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A small board with a fast link: counters in the Arty A7's DDR3 at 100 MHz, read over Ethernet."""

import sys
from collections.abc import Mapping
from typing import Any

from litedram.modules import MT41K128M16
from litedram.phy.s7ddrphy import A7DDRPHY
from liteeth.phy.mii import LiteEthPHYMII
from litex.soc.cores.led import LedChaser
from litex.soc.integration.soc_core import SoCCore
from litex_boards.targets.digilent_arty import _CRG

from litex_conflation.boards._crossings import add_jtag_constraints
from litex_conflation.boards.arty import Platform
from litex_conflation.boards.target import _add_ethernet, add_counting, check_pll
from litex_conflation.cli.main import guarded
from litex_conflation.cli.target import TargetParser
from litex_conflation.toolchain.bitstream import Vivado

CORE          = {"key_width": 20}
VARIANT       = "a7-100"
SYS_CLK_FREQ  = 100e6
JTAG_CLK_FREQ = 25e6
ETH_IP        = "192.168.1.50"

# SoC ----------------------------------------------------------------------------------------------

class BaseSoC(SoCCore):
    """`core` holds `add_tracker`'s core options. The other arguments are `SoCCore`'s."""
    def __init__(self, *, variant: str = VARIANT, core: Mapping[str, Any] | None = None,
        sys_clk_freq: float = SYS_CLK_FREQ, with_etherbone: bool = True, eth_ip: str = ETH_IP, **kwargs: Any) -> None:
        platform = Platform(variant=variant)

        # Clocks.
        self.crg = _CRG(platform, sys_clk_freq)
        check_pll(self.crg.pll, "--sys-clk-freq", sys_clk_freq)

        # CPU, console and host links.
        SoCCore.__init__(self, platform, sys_clk_freq, **{"ident": "litex_conflation on Arty A7", **kwargs})
        add_jtag_constraints(self, JTAG_CLK_FREQ)
        if with_etherbone:
            phy = LiteEthPHYMII(platform.request("eth_clocks"), platform.request("eth"))
            for clk, clk_freq in _add_ethernet(self, phy, eth_ip):
                platform.add_period_constraint(clk, 1e9/clk_freq)
        self.leds = LedChaser(pads=platform.request_all("user_led"), sys_clk_freq=sys_clk_freq)

        # Memory.
        self.ddrphy = A7DDRPHY(platform.request("ddram"),
            memtype      = "DDR3",
            nphases      = 4,
            sys_clk_freq = sys_clk_freq)
        self.add_sdram("sdram",
            phy           = self.ddrphy,
            module        = MT41K128M16(sys_clk_freq, "1:4"),
            l2_cache_size = kwargs.get("l2_size", 8192))

        # Tracker, source and firmware.
        config: dict[str, Any] = ({} if (core or {}).get("engine") == "hash" else CORE) | dict(core or {})
        add_counting(self, memory="litedram", **config)

# Build --------------------------------------------------------------------------------------------

def main() -> None:
    parser = TargetParser(platform=Platform, description=__doc__, queues=("dsp48e1", "fabric", "cam"),
        sys_clk_freq=SYS_CLK_FREQ, baudrate=1000000)
    add = parser.add_target_argument
    add("--variant",        choices=("a7-35", "a7-100"), default=VARIANT, help="Board variant.")
    add("--with-etherbone", action="store_true", default=True,            help="Add Etherbone, for the host's --udp.")
    add("--no-etherbone",   action="store_false", dest="with_etherbone",  help="Leave it out.")
    add("--eth-ip",         metavar="ADDRESS", default=ETH_IP,            help="The board's IPv4 address.")
    parser.run(BaseSoC, flow=Vivado(), options=("variant", "with_etherbone", "eth_ip"))


if __name__ == "__main__":
    sys.exit(guarded(main))
