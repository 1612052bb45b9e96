# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What every board target adds to its SoC."""

import ipaddress
from typing import Any

from litex.soc.cores.uart import UARTCrossover
from litex.soc.integration.soc import LiteXSoC

from litex_conflation.common import UsageError
from litex_conflation.firmware import add_firmware
from litex_conflation.frontend.source import add_random_source
from litex_conflation.links import add_etherbone
from litex_conflation.soc import add_tracker

# Seconds after which console output that nobody reads is dropped. A terminal that polls is much faster than this.
CONSOLE_PATIENCE = 0.5


def add_counting(soc: LiteXSoC, *, clock_domain: str = "sys", **tracker: Any) -> None:
    """Add a tracker that the random source feeds, and the firmware. The arguments are `add_tracker`'s."""
    sink      = add_tracker(soc, clock_domain=clock_domain, **tracker)
    soc.comb += add_random_source(soc, clock_domain=clock_domain).connect(sink)
    add_firmware(soc)
    if isinstance(soc.uart, UARTCrossover):
        # Without this the BIOS would wait for a terminal to read its banner, and never calibrate the DRAM.
        soc.uart.add_auto_tx_flush(soc.sys_clk_freq, timeout=CONSOLE_PATIENCE)


def _add_ethernet(soc: LiteXSoC, phy: Any, eth_ip: str) -> list[tuple[Any, float]]:
    """Add Etherbone, and bound the delays to and from its clocks. Returns those, with their frequencies."""
    try:
        ipaddress.IPv4Address(eth_ip)
    except ValueError:
        raise UsageError(f"--eth-ip must be an IPv4 address such as 192.168.1.50, not {eth_ip!r}") from None
    soc.ethphy = phy
    add_etherbone(soc, phy, ip_address=eth_ip, with_timing_constraints=False) # Those would be false paths.
    crg    = getattr(phy, "crg", phy)
    clocks = [(crg.cd_eth_rx.clk, phy.rx_clk_freq), (crg.cd_eth_tx.clk, phy.tx_clk_freq)]
    soc.platform.add_crossing_constraints((soc.crg.cd_sys.clk, soc.sys_clk_freq), *clocks)
    return clocks


def check_pll(pll: Any, option: str, clk_freq: float) -> None:
    """Refuse a frequency that a PLL cannot make. LiteX would notice only at the end, with a traceback."""
    try:
        pll.compute_config()
    except ValueError:
        raise UsageError(f"the board's PLL cannot make the clocks for {option} {clk_freq:g}") from None
