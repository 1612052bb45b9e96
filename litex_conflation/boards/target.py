# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What every board target adds to its SoC."""

from typing import Any

from litex.soc.cores.uart import UARTCrossover
from litex.soc.integration.soc import LiteXSoC

from litex_conflation.common import UsageError
from litex_conflation.firmware import add_firmware
from litex_conflation.frontend.source import add_random_source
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


def check_pll(pll: Any, option: str, clk_freq: float) -> None:
    """Refuse a frequency that a PLL cannot make. LiteX would notice only at the end, with a traceback."""
    try:
        pll.compute_config()
    except ValueError:
        raise UsageError(f"the board's PLL cannot make the clocks for {option} {clk_freq:g}") from None
